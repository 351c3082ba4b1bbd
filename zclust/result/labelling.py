"""One labelling of a fit: a count, a merge level and the user's edits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.grouping import Grouping, group_components
from zclust.clustering.labels import spread
from zclust.errors import SettingsError
from zclust.result.fit import Fit
from zclust.result.partitions import Level, Model, partition_digest, partition_of, recommended_count
from zclust.settings import Edit, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Labelling:
    """Which pixel is in which cluster, and the ways to change that. See :class:`Result`."""

    fit: Fit
    settings: Settings

    def __post_init__(self) -> None:
        _ = self.partition  # refuses a count that the fit does not have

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
    def sizes(self) -> NDArray[np.intp]:
        """Each cluster's number of binned pixels."""
        return np.bincount(self.pixel_labels, minlength=self.n_clusters + 1)[1:]

    @cached_property
    def n_components(self) -> NDArray[np.intp]:
        """How many of the g components each cluster was merged from."""
        return np.bincount(self.component_labels[: self.g], minlength=self.n_clusters + 1)[1:]

    @cached_property
    def cells(self) -> NDArray[np.unsignedinteger[Any]] | None:
        """A label map of the cells, from 1, if they were looked for."""
        if self.fit.cells is None:
            return None
        numbers = self.fit.cells + 1
        return self._image(numbers.astype(np.min_scalar_type(numbers.max())), 0)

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

    def with_n_clusters(self, count: int | None) -> Self:
        """Return the map with this many clusters; None is the recommended one.

        The maps nest: one more cluster splits one in two. A merge level is dropped.
        """
        merge = self.settings.merge if isinstance(self.settings.merge, str) else "none"
        return self._with(n_clusters=count, pick=None, merge=merge)

    def with_g(self, g: int | None) -> Self:
        """Return the labelling of another fitted model; None is the criterion's choice."""
        chosen = self.fit.selection.g if self.fit.selection else self.recommended_clusters
        return self._with(pick=None if g == chosen else g, n_clusters=None)

    def with_merge(self, level: float | Literal["auto", "none"]) -> Self:
        """Return the labelling with components merged above another correlation."""
        return self._with(merge=level)

    def with_joined(self, labels: Iterable[int]) -> Self:
        """Return the labelling in which these clusters are one, under the first name among them."""
        chosen = [self._checked(label) for label in labels]
        name = next((self.names[k - 1] for k in chosen if self.names[k - 1]), "")
        return self._edited(chosen, name) if chosen else self

    def with_name(self, label: int, name: str) -> Self:
        """Return the labelling with a cluster named. It stays whole as the merge level moves."""
        return self._edited([self._checked(label)], name)

    def with_isolated(self, labels: Iterable[int]) -> Self:
        """Return the labelling with these clusters marked as isolated, and no others."""
        edits = [edit for edit in self.settings.edits if not edit.isolated]
        if chosen := [self._checked(label) for label in labels]:
            edits.append(self._edit(chosen, isolated=True))
        return self._with(edits=tuple(edits))

    def _edit(self, labels: list[int], **facts: Any) -> Edit:
        members = tuple(np.flatnonzero(np.isin(self.component_labels[: self.g], labels)).tolist())
        return Edit(partition=partition_digest(self.partition.members), components=members, **facts)

    def _edited(self, labels: list[int], name: str) -> Self:
        new = self._edit(labels, name=name)

        def replaced(edit: Edit) -> bool:
            own = self.partition.own((edit,))
            return bool(own) and not edit.isolated and own[0].components[0] in new.components

        return self._with(
            edits=(*(edit for edit in self.settings.edits if not replaced(edit)), new)
        )

    def _with(self, **changes: Any) -> Self:
        other = type(self)(self.fit, self.settings.updated(**changes))
        if (type(other.partition), other.g) == (type(self.partition), self.g):
            vars(other)["partition"] = self.partition  # with all that it has computed
        return other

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
