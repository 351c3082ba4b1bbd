"""What a result's clusters are put together from: one mixture, or one level of the tree."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, indicator, renumbered, sizes_of, totals
from zclust.clustering.reproducibility import reproducibility
from zclust.errors import SettingsError
from zclust.imaging.grid import Grid
from zclust.result.fit import Fit, Recorded, Repeat
from zclust.result.posterior import Posterior
from zclust.settings import Edit, Settings
from zclust.wording import counted

CURVE_POINTS, CURVE_PIXELS = 60, 50_000

Moments = tuple[NDArray[np.float64], NDArray[np.float64]]


def partition_digest(components: NDArray[Any]) -> str:
    """Return a short name for an allocation of pixels to components."""
    return hashlib.sha256(components.astype("<u2").tobytes()).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class Model:
    """The g components of one fitted mixture."""

    fit: Fit
    g: int

    @cached_property
    def members(self) -> Labels:
        """Each pixel's component."""
        return self.fit.components[self.g].astype(np.intp)

    @property
    def groups(self) -> Labels:
        """The component that names each component's first group."""
        return np.arange(self.g)

    @property
    def traces(self) -> NDArray[np.float32]:
        return self.fit.component_traces[self.g]

    def has_raw(self, recorded: Recorded, settings: Settings) -> bool:
        """Say whether the components' intensity in the unbinned frames was kept."""
        kept = self._is_chosen or self.g in recorded.components
        return kept or is_intensity(self.fit.grid, settings)

    def raw(self, recorded: Recorded, settings: Settings) -> NDArray[np.float32]:
        """Return that intensity: (g, t)."""
        fit = self.fit
        if self.g in recorded.components:
            return recorded.components[self.g]
        if is_intensity(fit.grid, settings):
            return self.traces + np.float32(settings.offset)
        sizes = sizes_of(fit.levels.leaves.astype(np.intp)).astype(np.float32)
        shares = indicator(self._of_leaves, self.g).T * sizes
        return np.asarray(shares @ recorded.leaves / shares.sum(axis=1).clip(1)[:, None])

    @property
    def moments(self) -> Moments:
        """Each component's weight and mean coefficients."""
        return self._posterior.moments

    def probability(self, component_labels: Labels) -> NDArray[np.float32]:
        """Return the posterior probability of each pixel's cluster."""
        return self._posterior.confidence(component_labels)

    def counterpart(self, repeat: Repeat) -> Labels:
        """Return the labelling of a repeat that corresponds to this one."""
        g = min(repeat.components, key=lambda g: abs(g - self.g))
        return renumbered(repeat.components[g].astype(np.intp))

    def own(self, edits: tuple[Edit, ...]) -> list[Edit]:
        """Return the edits made on these components, or on the tree that grew from them."""
        tree = [(self.fit.levels.leaves, self._of_leaves)] if self._is_chosen else []
        return _edits_on(self.members, edits, tree)

    @property
    def _is_chosen(self) -> bool:
        return self.fit.selection is not None and self.g == self.fit.selection.g

    @cached_property
    def _of_leaves(self) -> Labels:
        """The component that each leaf of the tree lies in, if this mixture is the chosen one."""
        owners = np.zeros(len(self.fit.levels.parents), np.intp)
        owners[self.fit.levels.leaves] = self.members
        return owners

    @cached_property
    def _posterior(self) -> Posterior:
        fit = self.fit
        assert fit.sweep is not None
        return Posterior(fit.sweep, self.g, fit.points, fit.coefficients, fit.components[self.g])


@dataclass(frozen=True, eq=False)
class Level:
    """The leaves of the tree, as grouped at the level of g clusters. See :class:`Model`."""

    fit: Fit
    g: int

    @cached_property
    def members(self) -> Labels:
        return self.fit.levels.leaves.astype(np.intp)

    @property
    def groups(self) -> Labels:
        return self.fit.levels.groups(self.g)

    @property
    def traces(self) -> NDArray[np.float32]:
        return self.fit.leaf_traces

    def has_raw(self, recorded: Recorded, settings: Settings) -> bool:
        return True

    def raw(self, recorded: Recorded, settings: Settings) -> NDArray[np.float32]:
        return recorded.leaves

    @cached_property
    def moments(self) -> Moments:
        sizes = sizes_of(self.members).astype(np.float64)
        return sizes, totals(self.members, self.fit.coefficients) / sizes[:, None]

    def probability(self, component_labels: Labels) -> NDArray[np.float32]:
        """Return that of each pixel's recommended cluster, which a finer level does not test."""
        fit = self.fit
        if fit.probability is not None:
            return fit.probability
        return self._chosen.probability(np.append(component_labels, 0)[self.of_components])

    def counterpart(self, repeat: Repeat) -> Labels:
        # Half of the frames may support fewer clusters, and its others should then stay whole.
        levels = repeat.levels
        return levels.labels(round(self.g * levels.count / max(self.fit.levels.count, 1)))

    def own(self, edits: tuple[Edit, ...]) -> list[Edit]:
        """Return the edits made on the leaves, or on the components that the tree grew from."""
        chosen = [(self._chosen.members, self.of_components)] if self.fit.components else []
        return _edits_on(self.members, edits, chosen)

    @cached_property
    def of_components(self) -> Labels:
        """The cluster in the tree of each component of the chosen mixture; -1 for an empty one."""
        levels, clusters = self.fit.levels, np.full(self._chosen.g, -1)
        clusters[self._chosen.members] = levels.labels(levels.count)
        return clusters

    @cached_property
    def _chosen(self) -> Model:
        assert self.fit.selection is not None
        return Model(self.fit, self.fit.selection.g)


def _edits_on(
    members: Labels, edits: tuple[Edit, ...], relatives: list[tuple[NDArray[Any], Labels]]
) -> list[Edit]:
    """Return the edits made on an allocation, or on a relative whose components map onto its."""
    digest, own = partition_digest(members), []
    maps = {partition_digest(other): onto for other, onto in relatives}
    for edit in edits:
        if edit.partition == digest:
            own.append(edit)
        elif max(edit.components) < len(onto := maps.get(edit.partition, np.zeros(0, np.intp))):
            mapped = tuple(onto[list(edit.components)].tolist())
            own.append(edit.model_copy(update={"partition": digest, "components": mapped}))
    return own


def is_intensity(grid: Grid, settings: Settings) -> bool:
    """Say whether a fit's traces are those of the recording already, less the camera offset."""
    corrected = settings.bleach_correction or settings.level_correction
    return grid.time_bin == 1 and settings.keeps_level and not corrected


def partition_of(fit: Fit, settings: Settings) -> Model | Level:
    """Return the mixture or the level that the settings choose."""
    if fit.selection is not None and settings.n_clusters is None:
        g = settings.pick or fit.selection.g
        if g not in fit.components:
            raise SettingsError(
                f"No model with {counted(g, 'component')} was fitted. "
                f"Pick one from {min(fit.components)} to {max(fit.components)}."
            )
        return Model(fit, g)
    most, wanted = len(fit.levels.parents), settings.n_clusters or settings.pick
    if wanted and wanted > most:
        choice = f"Choose from 1 to {most}" if most else "Nothing acts together in this result"
        raise SettingsError(f"There is no map of {counted(wanted, 'cluster')}. {choice}.")
    return Level(fit, wanted or recommended_count(fit, settings))


def recommended_count(fit: Fit, settings: Settings) -> int:
    """Return the count that the evidence gives, within any range that the user has set."""
    if fit.evidence is None or settings.clusters is None:
        return fit.levels.count
    return min(int(np.clip(fit.levels.count, *settings.clusters)), len(fit.levels.parents))


def reproducibility_by_count(fit: Fit, counts: Iterable[int]) -> dict[int, float]:
    """Return the mean reproducibility of the labelled pixels at these and a spread of levels.

    Silent cells have none, and do not count.
    """
    most, leaves = len(fit.levels.parents), fit.levels.leaves
    if fit.cells is not None and fit.evidence is not None:
        leaves = np.where(fit.cells > fit.cells.max() - fit.evidence.n_silent, -1, leaves)
    if not (leaves >= 0).any() or not fit.repeats:
        return {}
    spaced = np.geomspace(1, most, CURVE_POINTS).round().astype(int).tolist()
    step = 1 + int(np.count_nonzero(leaves >= 0)) // CURVE_PIXELS
    # Pixels that have a label nowhere make no difference, and may be most of the mask.
    trees = [replace(fit.levels, leaves=leaves), *(each.levels for each in fit.repeats)]
    rows = np.flatnonzero(np.max([tree.leaves for tree in trees], axis=0) >= 0)[::step]
    thin, *others = (replace(tree, leaves=tree.leaves[rows]) for tree in trees)
    few, means = [Repeat(tree, {}) for tree in others], {}
    for count in sorted({*spaced, *counts}):
        labels = renumbered(thin.labels(count))
        scores = reproducibility(labels, [Level(fit, count).counterpart(each) for each in few])
        means[count] = float(np.average(scores, weights=sizes_of(labels)))
    return means


def weighted_means(
    labels: Labels, weights: NDArray[Any], rows: NDArray[Any]
) -> NDArray[np.float64]:
    """Average the components' rows over each cluster, where clusters count from 1."""
    shares = indicator(labels - 1).T * weights.astype(np.float64)
    return np.asarray(shares @ rows / shares.sum(axis=1)[:, None])
