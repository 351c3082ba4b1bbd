"""The clusters that the evidence supports, with as little background removed as will do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from zclust.clustering.labels import Labels, Rows, count_of, keeping, sizes_of, totals, unit
from zclust.evidence.background import (
    SURROUND,
    TRANSIENT_SKEW,
    Background,
    has_sharp_borders,
    has_sharp_edges,
    separated,
    transient_skew,
)
from zclust.evidence.chance import NullDistribution
from zclust.evidence.halves import FEWEST_AXES, MOST_AXES, Halves, shared_axes
from zclust.evidence.lattice import Lattice
from zclust.evidence.outlines import in_focus, trimmed
from zclust.evidence.search import (
    GRADIENTS,
    REGIONS,
    SOURCES,
    TissueModel,
    beyond_chance,
    confirmed,
    patch_evidence,
    search,
)
from zclust.evidence.spatial_mixture import Allocation, SpatialMixture

ONE_OBJECT = 0.95  # where one time course holds this much of the signal, it is the finding


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """The masked pixels' curves, in an orthonormal ``basis`` (m, r) without their means.

    ``n_usable`` counts the pixels that the mask was chosen from, and ``n_active`` those of them
    that vary as much as its own do: each is a chance of a false cluster.
    """

    curves: Halves
    lattice: Lattice
    basis: Rows
    n_usable: int
    n_active: int
    seed: int
    tick: Callable[[], None]


@dataclass(frozen=True, eq=False)
class LabelMap:
    """A label for each pixel, and the points (n, k) by which its cluster may be split or joined."""

    labels: Labels
    points: Rows


@dataclass(frozen=True, eq=False)
class Clusters:
    """What was found.

    Attributes
    ----------
    repeats
        The same search on the even and on the odd frames.
    probability
        The posterior probability of each pixel's label.
    level
        The correlation above which components were merged.
    gradual
        Whether the clusters shade into one another, so that no count is the true one.
    """

    map: LabelMap
    repeats: list[LabelMap]
    probability: Rows
    background: Background
    level: float
    gradual: bool = False


@dataclass(frozen=True, eq=False)
class ClusterSearch:
    """The search under one model of the background and of the tissue."""

    field: FieldOfView
    background: Background
    tissue: TissueModel
    radius: int = SURROUND
    blurred: bool = False

    @cached_property
    def prepared(self) -> tuple[SpatialMixture, NullDistribution, Rows]:
        """The mixture, what it finds by chance, and its axes as functions of time."""
        field = self.field
        field.tick()
        curves = separated(field.curves, field.lattice, self.background, self.radius)
        field.tick()
        # Each cell has a time course of its own, so cells need many axes.
        axes = shared_axes(curves, field.lattice, FEWEST_AXES if self.tissue.filled else MOST_AXES)
        chance = NullDistribution.of(
            curves, field.basis, axes, self.tissue.share, field.n_active, field.seed
        )
        mixture = self.tissue.mixture(curves.map(lambda rows: rows @ axes), field.lattice)
        return mixture, chance, field.basis @ axes

    @cached_property
    def found(self) -> Allocation:
        mixture, chance, _ = self.prepared
        found = search(mixture, self.tissue, chance, self.field.tick)
        return beyond_chance(self.field.lattice, found, chance)

    @property
    def count(self) -> int:
        return count_of(self.found.labels)

    @cached_property
    def sharp(self) -> bool:
        """Whether the clusters lie in patches beyond chance, with sharp borders between them."""
        (mixture, chance, _), lattice, labels = self.prepared, self.field.lattice, self.found.labels
        if not self.tissue.filled:
            return has_sharp_edges(mixture.shapes, lattice, labels)
        solid = patch_evidence(lattice, self.found) > chance.rare
        if 2 * solid.sum() < np.count_nonzero(labels >= 0):
            return False
        return has_sharp_borders(mixture.curves, lattice, np.where(solid, labels, -1))

    @cached_property
    def skew(self) -> tuple[Rows, Rows]:
        return transient_skew(self.prepared[0].curves, self.found.labels, self.prepared[2])

    @property
    def transient(self) -> bool:
        """Whether most of the clusters' energy is in transients, which go one way."""
        skew, energy = self.skew
        return bool(2 * energy[skew > TRANSIENT_SKEW].sum() > energy.sum())

    @property
    def n_labelled(self) -> int:
        return int(np.count_nonzero(self.found.labels >= 0))

    def clusters(self) -> Clusters:
        """Repeat the search on each half of the frames, and keep what is confirmed."""
        (mixture, chance, _), field, found = self.prepared, self.field, self.found
        labels, probability, repeats = self._trimmed(mixture, found.labels), found.probability, []
        for half in (0, 1):
            again = self.tissue.mixture(mixture.curves.half(half), field.lattice)
            other = search(again, self.tissue, chance, field.tick).labels if self.count else labels
            repeats.append(LabelMap(self._trimmed(again, other), _points(again)))
        kept = confirmed(mixture.shapes, labels, [repeat.labels for repeat in repeats])
        if not self.tissue.filled or (self.background != "none" and self.sharp and self.transient):
            # Subtracting a background leaves inverted copies of the sources, and blurred fragments.
            out_of_focus = self.blurred & ~in_focus(mixture, found.labels)
            kept &= self.skew[0] > np.where(out_of_focus, TRANSIENT_SKEW, 0)
        labels = keeping(labels, kept)
        if self.tissue.filled:  # the pixels that were pruned may belong to a cluster that is left
            found = mixture.fit(mixture.restart(labels))
            labels, probability = found.labels, found.probability
        gradual = self.tissue is GRADIENTS and count_of(labels) > 0
        level = self.tissue.levels[-1]
        return Clusters(
            LabelMap(labels, _points(mixture)),
            repeats,
            probability,
            self.background,
            level,
            gradual,
        )

    def _trimmed(self, mixture: SpatialMixture, labels: Labels) -> Labels:
        return trimmed(mixture, labels) if self.blurred else labels


def _points(mixture: SpatialMixture) -> Rows:
    return unit(mixture.lattice.pooled(mixture.shapes.signal))


def find_clusters(field: FieldOfView, background: Background | Literal["auto"]) -> Clusters:
    """Find the clusters. "auto" removes background while signal crosses the clusters' borders."""
    if background == "local":
        return _resized(ClusterSearch(field, "local", SOURCES)).clusters()
    candidate = ClusterSearch(field, "global" if background == "global" else "none", REGIONS)
    settled = not candidate.count or (candidate.count > 1 and candidate.sharp)
    if background == "auto" and not settled:
        shared = ClusterSearch(field, "global", REGIONS)
        divided = shared.count > 2 and shared.sharp and 2 * shared.n_labelled > candidate.n_labelled
        if divided or (shared.count and not _is_one_object(candidate)):
            candidate, local = shared, ClusterSearch(field, "local", SOURCES)
            if not shared.sharp and local.count and (local.sharp or local.transient):
                return _resized(local).clusters()
    return (candidate if candidate.sharp else replace(candidate, tissue=GRADIENTS)).clusters()


def _is_one_object(candidate: ClusterSearch) -> bool:
    """Say whether a small part of the field has one time course, which is then no background."""
    labelled = candidate.found.labels >= 0
    curves = candidate.prepared[0].curves.map(lambda rows: rows[labelled])
    along = curves.map(lambda rows: rows @ unit(curves.signal.mean(axis=0)[None]).T)
    small = 2 * candidate.n_labelled < candidate.field.n_usable
    return bool(small and along.energy().sum() > ONE_OBJECT * curves.energy().sum())


def _resized(candidate: ClusterSearch) -> ClusterSearch:
    """Return the candidate that suits the size and the focus of the sources that this one found."""
    if not candidate.count:
        return candidate
    patches = candidate.field.lattice.pieces(trimmed(candidate.prepared[0], candidate.found.labels))
    weights = totals(patches, candidate.found.evidence).clip(1e-6)
    area = np.quantile(sizes_of(patches), 0.5, weights=weights, method="inverted_cdf")
    diameter = 2 * np.sqrt(area / np.pi)
    if not candidate.sharp:  # blurred sources have a background that is near
        return replace(candidate, radius=round(2 * diameter / 3), blurred=True)
    crowded = replace(candidate, tissue=replace(SOURCES, crowded=True))
    if diameter > 2 * SURROUND:
        return replace(crowded, radius=round(diameter))
    vars(crowded)["prepared"] = candidate.prepared
    return crowded
