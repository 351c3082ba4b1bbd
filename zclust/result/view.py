"""One labelling of a fit: a count, a merge level and the user's edits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.activity.grouping import Grouping, group_components
from zclust.activity.measures import agreement, correlations
from zclust.errors import Notice, SettingsError
from zclust.evidence.lattice import spread
from zclust.evidence.reproducibility import reproducibility
from zclust.result.doubts import doubts
from zclust.result.fit import Fit, Stability
from zclust.result.partitions import (
    Level,
    Model,
    partition_digest,
    partition_of,
    recommended_count,
    weighted_means,
)
from zclust.settings import Edit, Settings
from zclust.wording import counted

SIGNAL_NAMES = {"raw": "intensity", "dff": "ΔF/F", "zscore": "z-score"}
SPARE_SHARE = 2 / 3


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The clusters of a movie. It never changes: the methods return new results, at once.

    Clusters count from 1 in order of the average of their mean function, and row ``k - 1`` of each
    per-cluster array is cluster ``k``. Images are on the binned grid.

    Attributes
    ----------
    settings
        Those that give this very result, the choice of g, the merge level and edits included.
    """

    fit: Fit
    settings: Settings

    def __post_init__(self) -> None:
        _ = self.partition  # refuses a count that the fit does not have

    def __repr__(self) -> str:
        name = self.fit.source.name
        facts = f"{counted(self.n_clusters, 'cluster')} of {self.n_pixels} pixels"
        warned = "".join(f"; warning: {notice.code}" for notice in self.warnings)
        return f"<Result for {name!r}: {facts}{warned}>"

    @cached_property
    def partition(self) -> Model | Level:
        """What the clusters are put together from."""
        return partition_of(self.fit, self.settings)

    @property
    def g(self) -> int:
        """The number of mixture components."""
        return self.partition.g

    @property
    def n_clusters(self) -> int:
        """The number of clusters: groups of components that hold at least one pixel."""
        return len(self._grouping.coefficients)

    @property
    def recommended_clusters(self) -> int:
        """The number of clusters that the evidence or the criterion chose."""
        return recommended_count(self.fit, self.settings)

    @property
    def max_clusters(self) -> int:
        """The most clusters that :meth:`with_n_clusters` can give."""
        return len(self.fit.levels.parents)

    @property
    def n_unlabelled(self) -> int:
        """The number of pixels in the mask that belong to no cluster."""
        return self.n_pixels - int(self.sizes.sum())

    @property
    def n_pixels(self) -> int:
        """The number of pixels in the mask."""
        return len(self.fit.coefficients)

    @property
    def merge_level(self) -> float | None:
        """The correlation above which components are merged, with "auto" resolved."""
        if self.fit.evidence is not None and self.settings.merge == "auto":
            return self.fit.evidence.level
        return self._grouping.level

    @property
    def component_labels(self) -> NDArray[np.intp]:
        """The cluster of each of the partition's components; 0 for one that holds no pixel."""
        return self._grouping.labels

    @cached_property
    def pixel_labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The cluster of each masked pixel, or 0."""
        lookup = self.component_labels.astype(np.min_scalar_type(self.n_clusters))
        return spread(self.partition.members, lookup)

    @cached_property
    def labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The label map, 0 outside the mask and where a pixel belongs to no cluster."""
        return self._image(self.pixel_labels, 0)

    @cached_property
    def confidence(self) -> NDArray[np.float32]:
        """An image of how far to trust each pixel's label, from 0 to 1; NaN outside the mask.

        It is the label's posterior probability times its cluster's reproducibility.
        """
        weights = np.nan_to_num(self.reproducibility) if self.fit.repeats else np.ones(self.g)
        weights = spread(self._from_zero, weights.astype(np.float32))
        return self._image(self.partition.probability(self.component_labels) * weights, np.nan)

    @cached_property
    def reproducibility(self) -> NDArray[np.float64]:
        """How well each cluster is found again from the odd or the even frames alone, from 0 to 1.

        It is the Dice overlap with its best match, averaged over the two. It measures noise, not
        whether another recording would agree. NaN for silent cells, and where it was not measured.
        """
        scores, repeats = np.full(self.n_clusters, np.nan), self.fit.repeats
        if repeats and self.n_clusters:
            others = [self.partition.counterpart(repeat) for repeat in repeats]
            labels = self._from_zero[:: -(-self.n_pixels // len(others[0]))]
            measured = reproducibility(labels, others, self.n_components > 1)
            scores[: len(measured)] = measured
            scores[np.arange(1, self.n_clusters + 1) == self.silent_cluster] = np.nan
        return scores

    @cached_property
    def n_components(self) -> NDArray[np.intp]:
        """How many of the g components each cluster was merged from."""
        return np.bincount(self.component_labels[: self.g], minlength=self.n_clusters + 1)[1:]

    @property
    def background(self) -> NDArray[np.float64]:
        """The signal that the mask's pixels share, which is their mean, at ``times``."""
        return self.fit.background.astype(np.float64)

    @cached_property
    def cells(self) -> NDArray[np.unsignedinteger[Any]] | None:
        """A label map of the cells, from 1, if they were looked for."""
        if self.fit.cells is None:
            return None
        numbers = self.fit.cells + 1
        return self._image(numbers.astype(np.min_scalar_type(numbers.max())), 0)

    @property
    def cell_traces(self) -> NDArray[np.float32] | None:
        """Each cell's unsmoothed mean signal at ``times``: (n_cells, m)."""
        return self.fit.cell_traces

    @cached_property
    def cell_clusters(self) -> NDArray[np.intp]:
        """The cluster of each cell."""
        cells = np.full(self.n_pixels, -1) if self.fit.cells is None else self.fit.cells
        clusters = np.zeros(cells.max() + 2, np.intp)
        clusters[cells] = self.pixel_labels
        return clusters[:-1]

    @cached_property
    def cells_active(self) -> NDArray[np.bool_]:
        """Whether each cell was found by its activity, and not from the mean image alone."""
        silent = self.fit.evidence.n_silent if self.fit.evidence else 0
        return np.arange(len(self.cell_clusters)) < len(self.cell_clusters) - silent

    @cached_property
    def silent_cluster(self) -> int:
        """The label that holds the cells without activity, and nothing else; or 0."""
        active = self.cells_active
        return int(np.setdiff1d(self.cell_clusters[~active], self.cell_clusters[active]).sum())

    @cached_property
    def r_squared(self) -> NDArray[np.float32]:
        """An image of the share of each trace's variance that its fit explains."""
        return self._image(self.fit.r_squared, np.nan)

    @property
    def times(self) -> NDArray[np.float64]:
        """The middle of each binned frame, in seconds if known and otherwise in frames."""
        return self.fit.times

    @property
    def signal_name(self) -> str:
        """What the mean functions and traces measure, for an axis label."""
        return SIGNAL_NAMES[self.settings.signal]

    @cached_property
    def mean_functions(self) -> NDArray[np.float64]:
        """Each cluster's estimated mean function at ``times``: (n_clusters, m)."""
        return self._grouping.coefficients @ self.fit.basis.T

    @cached_property
    def sizes(self) -> NDArray[np.intp]:
        """Each cluster's number of binned pixels."""
        return np.bincount(self.pixel_labels, minlength=self.n_clusters + 1)[1:]

    @property
    def areas(self) -> NDArray[np.float64] | None:
        """Each cluster's area in square micrometres, summed over planes, if known."""
        size = self.fit.grid.binned_pixel_size
        return None if size is None else self.sizes * np.float64(size[0] * size[1])

    @cached_property
    def traces(self) -> NDArray[np.float64]:
        """Each cluster's unsmoothed mean signal at ``times``: (n_clusters, m)."""
        partition = self.partition
        sizes = np.bincount(partition.members + 1, minlength=len(partition.traces) + 1)[1:]
        return weighted_means(self.component_labels, sizes, partition.traces)

    @cached_property
    def agreement(self) -> NDArray[np.float64]:
        """Each cluster's mean correlation of a member's fitted curve with the other members'."""
        rows = self.pixel_labels > 0
        return agreement(self.fit.coefficients[rows], self.fit.basis, self._from_zero[rows])

    @cached_property
    def stimulus_correlations(self) -> dict[str, NDArray[np.float64]]:
        """For each column of the stimulus table, its Pearson correlation with each trace."""
        columns = self.fit.stimulus
        return {name: correlations(self.traces, column) for name, column in columns.items()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each cluster's name; empty where the user gave none."""
        names = ["silent cells" * (k == self.silent_cluster) for k in range(1, self.n_clusters + 1)]
        # Where named clusters come together at a coarser level, the larger one's name stays.
        order = sorted(self._edits, key=lambda edit: -min(edit.components))
        for edit in order if isinstance(self.partition, Level) else self._edits:
            if edit.name:
                names[self.component_labels[edit.components[0]] - 1] = edit.name
        return tuple(names)

    @cached_property
    def isolated(self) -> tuple[int, ...]:
        """The clusters that the user chose to see alone. The labels still hold all the others."""
        marked = [k for edit in self._applicable if edit.isolated for k in edit.components]
        return tuple(sorted(set(self.component_labels[marked].tolist()) - {0}))

    @property
    def stability(self) -> Stability | None:
        """The agreement between repeated analyses, if it was measured for this labelling."""
        found = self.fit.stability
        joined = any(len(edit.components) > 1 for edit in self._edits)
        if found is None or joined or (found.g, found.merge_level) != (self.g, self.merge_level):
            return None
        return found

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The reasons to doubt this result."""
        # Where merging leaves many components to spare, more of them would find nothing new.
        spare = self._grouping.level is not None and self.n_clusters <= SPARE_SHARE * self.g
        moot = {"criterion_at_limit", "sweep_truncated"} if spare else set()
        notices = [notice for notice in self.fit.notices if notice.code not in moot]
        return (
            *notices,
            *doubts(self.fit, self.reproducibility, self.stability, self.silent_cluster),
        )

    def member_curves(self, label: int, count: int = 100) -> NDArray[np.float64]:
        """Return the fitted curves of up to ``count`` random members of a cluster: (count, m)."""
        members = np.flatnonzero(self.pixel_labels == self._checked(label))
        chosen = np.random.default_rng(self.settings.seed).permutation(members)[:count]
        return np.asarray(self.fit.coefficients[chosen] @ self.fit.basis.T)

    def with_n_clusters(self, count: int | None) -> "Result":
        """Return the map with this many clusters; None is the recommended one.

        The maps nest: one more cluster splits one in two. A merge level is dropped.
        """
        merge = self.settings.merge if isinstance(self.settings.merge, str) else "none"
        return self._with(n_clusters=count, pick=None, merge=merge)

    def with_g(self, g: int | None) -> "Result":
        """Return the labelling of another fitted model; None is the criterion's choice."""
        chosen = self.fit.selection.g if self.fit.selection else self.recommended_clusters
        return self._with(pick=None if g == chosen else g, n_clusters=None)

    def with_merge(self, level: float | Literal["auto", "none"]) -> "Result":
        """Return the labelling with components merged above another correlation."""
        return self._with(merge=level)

    def with_joined(self, labels: Iterable[int]) -> "Result":
        """Return the labelling in which these clusters are one, under the first name among them."""
        chosen = [self._checked(label) for label in labels]
        name = next((self.names[k - 1] for k in chosen if self.names[k - 1]), "")
        return self._edited(chosen, name) if chosen else self

    def with_name(self, label: int, name: str) -> "Result":
        """Return the labelling with a cluster named. It stays whole as the merge level moves."""
        return self._edited([self._checked(label)], name)

    def with_isolated(self, labels: Iterable[int]) -> "Result":
        """Return the labelling with these clusters marked as isolated, and no others."""
        edits = [edit for edit in self.settings.edits if not edit.isolated]
        if chosen := [self._checked(label) for label in labels]:
            edits.append(self._edit(chosen, isolated=True))
        return self._with(edits=tuple(edits))

    def _edit(self, labels: list[int], **facts: Any) -> Edit:
        members = tuple(np.flatnonzero(np.isin(self.component_labels[: self.g], labels)).tolist())
        return Edit(partition=partition_digest(self.partition.members), components=members, **facts)

    def _edited(self, labels: list[int], name: str) -> "Result":
        new = self._edit(labels, name=name)

        def replaced(edit: Edit) -> bool:
            own = self.partition.own((edit,))
            return bool(own) and not edit.isolated and own[0].components[0] in new.components

        return self._with(
            edits=(*(edit for edit in self.settings.edits if not replaced(edit)), new)
        )

    def _with(self, **changes: Any) -> "Result":
        other = Result(self.fit, self.settings.updated(**changes))
        if (type(other.partition), other.g) == (type(self.partition), self.g):
            vars(other)["partition"] = self.partition  # with all that it has computed
        return other

    @cached_property
    def _from_zero(self) -> NDArray[np.intp]:
        return self.pixel_labels.astype(np.intp) - 1

    def _checked(self, label: int) -> int:
        if not 1 <= label <= self.n_clusters:
            raise SettingsError(f"There is no cluster {label}. Choose from 1 to {self.n_clusters}.")
        return int(label)

    def _image(self, values: NDArray[Any], outside: float) -> NDArray[Any]:
        image = np.full(self.fit.mask.shape, outside, values.dtype)
        image[self.fit.mask] = values
        return image

    @property
    def _edits(self) -> list[Edit]:
        return [edit for edit in self._applicable if not edit.isolated]

    @cached_property
    def _applicable(self) -> list[Edit]:
        if not self.settings.edits:
            return []
        edits = self.partition.own(self.settings.edits)
        if any(max(edit.components) >= len(self.partition.traces) for edit in edits):
            raise SettingsError("An edit names a component that does not exist. Remove the edit.")
        return edits

    @cached_property
    def _grouping(self) -> Grouping:
        partition, merge = self.partition, self.settings.merge
        if merge == "auto":  # The levels of the tree are merged as far as they should be already.
            nested = isinstance(partition, Level)
            merge = "none" if nested else self.fit.saved_levels.get(self.g, "auto")
        joins = [edit.components for edit in self._edits]
        return group_components(*partition.moments, self.fit.basis, partition.groups, merge, joins)
