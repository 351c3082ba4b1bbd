"""The search for sources in one tile: start from local peaks, then merge, refit and prune."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import (
    Labels,
    Rows,
    count_of,
    keeping,
    largest,
    regrouped,
    renumbered,
    sizes_of,
    spread,
    totals,
)
from zclust.clustering.reproducibility import FOUND_AGAIN, best_matches, reproducibility
from zclust.sources import background
from zclust.sources.chance import NullDistribution, holds_out, mostly_positive, stands_out
from zclust.sources.halves import FEWEST_AXES, MOST_AXES, Halves, shared_axes
from zclust.sources.lattice import Lattice
from zclust.sources.merging import merge_touching
from zclust.sources.outlines import SMALLEST_PATCH, in_focus, trimmed
from zclust.sources.spatial_mixture import Allocation, SpatialMixture
from zclust.sources.time_basis import TimeBasis
from zclust.sources.tissue import TissueModel

SPARSE_SKEWNESS = 1.5  # of a signal at rest for 4/5 of the time; waves have 1, and cells over 2
PLACEBO_SHIFTS = [(k / 8, 3 * k % 8 / 8) for k in range(1, 8)]  # spread evenly over the tile


@dataclass(frozen=True, eq=False)
class SharedField:
    """What the searches of all tiles have in common.

    Attributes
    ----------
    mean_curve : (r,)
        The mean of the masked pixels' curves.
    n_active
        How many pixels of the frame vary as much as the masked ones do. Each of them is a chance
        of a false source, whether or not it passed the threshold.
    """

    basis: TimeBasis
    mean_curve: Rows
    n_masked: int
    n_active: int
    seed: int = 0


class TileSearch:
    """One tile under one model of the tissue.

    Attributes
    ----------
    curves
        The curves that were given, from which the background has been taken in place.
    axes : (r, d)
        The principal axes on which the mixtures see them.
    """

    def __init__(
        self, field: SharedField, model: TissueModel, curves: Halves, lattice: Lattice
    ) -> None:
        self.field, self.model, self.curves, self.lattice = field, model, curves, lattice
        if model.background == "global":
            background.regress_out(curves, field.mean_curve)
        elif model.background == "local":
            background.regress_out(curves, background.median_curve(curves))
            background.subtract_surroundings(curves, lattice, model.surround)
        # Each cell has a time course of its own, so cells need many axes.
        self.axes = shared_axes(curves, lattice, FEWEST_AXES if model.filled else MOST_AXES)
        self.mixture = self._mixture(curves.map(lambda rows: rows @ self.axes))

    def mixture_of(self, half: int | None) -> SpatialMixture:
        """Return the mixture of the even (0) or of the odd (1) frames alone, or of all."""
        return self.mixture if half is None else self._mixture(self.mixture.curves.half(half))

    @cached_property
    def null(self) -> NullDistribution:
        """What the mixture finds by chance."""
        field, share = self.field, self.model.share
        n_pixels = self.lattice.n * field.n_active // field.n_masked
        basis = field.basis.functions
        return NullDistribution.of(self.curves, basis, self.axes, share, n_pixels, field.seed)

    def search(self, mixture: SpatialMixture, half: int | None = None) -> Allocation:
        """Return the components that are left once those that chance often gives are pruned."""
        model, found = self.model, mixture.fit(mixture.start())
        for turn, min_correlation in enumerate(model.merge_schedule):
            labels = self._merged(mixture, found.labels, min_correlation)
            if model.filled and turn:
                labels = renumbered(mixture.allocate(mixture.means(labels)))
            elif turn == 1 and not model.blurred:
                labels = mixture.start(labels)
            found = self.pruned(mixture, mixture.fit(labels))
        labels = self._merged(mixture, found.labels, model.merge_schedule[-1])
        # Patches that do not touch may have one label by coincidence, which only a join may decide.
        return found.relabelled(labels if model.gradual else self.lattice.pieces(labels))

    def pruned(self, mixture: SpatialMixture, found: Allocation) -> Allocation:
        """Drop specks, and the components that are mostly noise or no stronger than chance."""
        evidence, threshold = self.patch_evidence(found), self.null.threshold
        kept = largest(found.labels, evidence) > threshold
        kept &= mixture.shapes.summed(found.labels).reliability() > 1 / 2
        # A patch needs less evidence to join a known component than to found one.
        return found.relabelled(keeping(np.where(evidence > threshold / 2, found.labels, -1), kept))

    def patch_evidence(self, found: Allocation) -> Rows:
        """Give each pixel the evidence of its whole connected patch."""
        patches = self.lattice.pieces(found.labels)
        evidence = totals(patches, found.evidence) * (sizes_of(patches) >= SMALLEST_PATCH)
        return spread(patches, evidence)

    def beyond_chance(self, found: Allocation) -> Allocation:
        """Keep the components whose strongest patch passes the test against rotated curves."""
        evidence = largest(found.labels, self.patch_evidence(found))
        return found.keeping(self.null.exceeded_by(evidence))

    def is_clear(self, found: Allocation) -> bool:
        """Say whether some patch is beyond what chance gives anywhere in the whole field."""
        needed = self.null.omnibus_value(max(self.field.n_masked / self.lattice.n, 1))
        return bool(self.patch_evidence(found).max(initial=0) > needed)

    def confirmed(self, labels: Labels, repeats: list[Labels]) -> NDArray[np.bool_]:
        """Mark the sources that one half of the frames finds again, and the other bears out."""
        held = np.zeros(count_of(labels), bool)
        for repeat in repeats:
            match, dice = best_matches(labels, repeat)
            held |= (dice >= FOUND_AGAIN) & spread(match, holds_out(self.sums(repeat)))
        return np.asarray(held & (reproducibility(labels, repeats) >= FOUND_AGAIN))

    def distinct(self, labels: Labels) -> NDArray[np.bool_]:
        """Mark the compact sources that have transients or a sharp edge, or repeat unusually well.

        Noise that a filter has smoothed, and what is left of a background, have none of these.
        """
        if self.model.filled:
            return np.ones(count_of(labels), bool)
        skewness = self.skewness(labels)[0]
        kept = (np.abs(skewness) > SPARSE_SKEWNESS) | in_focus(self.mixture, labels)
        # Among blurred sources, blood vessels repeat well too, but they go both ways.
        calm = self.model.blurred & (np.abs(skewness) < SPARSE_SKEWNESS / 2)
        kept |= self._stand_out(labels) & ~calm
        kept[~kept] = mostly_positive(skewness[~kept])
        return np.asarray(kept)

    def _stand_out(self, labels: Labels) -> NDArray[np.bool_]:
        """Test the groups against their own outlines in other places."""
        if not (count := count_of(labels)):
            return np.zeros(0, bool)
        placebos = [self.sums(self.lattice.moved(labels, shift), count) for shift in PLACEBO_SHIFTS]
        return stands_out(self.sums(labels), placebos)

    def skewness(self, labels: Labels) -> tuple[Rows, Rows]:
        """Return each group's skewness over time, and its energy."""
        basis = self.field.basis.functions @ self.axes
        return background.transient_skewness(self.mixture.curves.signal, labels, basis)

    def outlined(self, mixture: SpatialMixture, found: Allocation) -> Allocation:
        """Return the sources without the faint rims that blurring gives them."""
        if self.model.gradual:
            return found
        return found.relabelled(trimmed(mixture, found.labels, blurred=self.model.blurred))

    def sums(self, labels: Labels, count: int = 0) -> Halves:
        """Return each group's sum of curves in the whole basis, weighted as the mixture does."""
        weights = 1 / self.mixture.lengths
        return self.curves.map(lambda rows: totals(labels, rows, weights, count))

    def _mixture(self, curves: Halves) -> SpatialMixture:
        return SpatialMixture(curves, self.lattice, self.model.share, self.model.standard_errors)

    def _merged(self, mixture: SpatialMixture, labels: Labels, min_correlation: float) -> Labels:
        sums, touching = mixture.shapes.summed(labels), self.lattice.touching(labels)
        return regrouped(labels, merge_touching(sums, touching, min_correlation))
