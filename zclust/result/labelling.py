"""One labelling of a fit: a count, a merge level and the user's edits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Partition
from zclust.clustering.grouping import Grouping, group_components
from zclust.clustering.labels import spread
from zclust.errors import SettingsError
from zclust.result.edits import translated
from zclust.result.fit import Fit
from zclust.settings import Edit, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Labelling:
    """Which unit is in which cluster, and the ways to change that. See :class:`Result`."""

    fit: Fit
    settings: Settings

    def __post_init__(self) -> None:
        _ = self.partition  # refuses a count that the fit does not have

    @cached_property
    def partition(self) -> Partition:
        """What the clusters are put together from."""
        settings = self.settings
        return self.fit.clustering.partition(settings.n_clusters, settings.pick, settings.clusters)

    @property
    def nested(self) -> bool:
        """Whether the count is a cut of the tree of nested maps, and not one fitted mixture."""
        return self.partition.nested

    @property
    def g(self) -> int:
        """The number of mixture components, or of clusters in the tree, before any merging."""
        return self.partition.g

    @property
    def n_clusters(self) -> int:
        """The number of clusters: groups of components that hold at least one unit."""
        return len(self._grouping.coefficients)

    @property
    def recommended_clusters(self) -> int:
        """The number of clusters that the evidence or the criterion chose."""
        return self.fit.clustering.recommended(self.settings.clusters)

    @property
    def max_clusters(self) -> int:
        """The most clusters that :meth:`with_n_clusters` can give."""
        return self.fit.clustering.tree.n_leaves

    @property
    def has_pixels(self) -> bool:
        """Whether a movie was analysed. A table of traces has no pixels, so no images."""
        return self.fit.mask.size > 0

    @property
    def unit_name(self) -> Literal["pixel", "cell"]:
        """What was clustered."""
        return "cell" if self.fit.rois and self.fit.rois.are_units else "pixel"

    @property
    def n_units(self) -> int:
        """The number of pixels or cells that were clustered."""
        return len(self.partition.members)

    @property
    def n_pixels(self) -> int:
        """The number of pixels in the mask."""
        return len(self.fit.pixels.baseline)

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.cell_clusters)

    @property
    def n_unlabelled(self) -> int:
        """The number of pixels in the mask, or of cells in a table, that belong to no cluster."""
        return (self.n_pixels or self.n_units) - int(self.sizes.sum())

    @property
    def merging(self) -> float | Literal["none", "auto"]:
        """The merging that is left to do. The clusters of the tree need none by default."""
        if self.settings.merge != "auto":
            return self.settings.merge
        return "none" if self.nested else self.fit.saved_merges.get(self.g, "auto")

    @property
    def merge_level(self) -> float | None:
        """The correlation above which components are merged, with "auto" resolved."""
        if self.settings.merge == "auto" and self.nested:
            return self.fit.clustering.merge_level
        return self._grouping.level

    @property
    def component_labels(self) -> NDArray[np.intp]:
        """The cluster of each of the partition's components; 0 for an empty or a rejected one."""
        return self._grouping.labels

    @cached_property
    def component_sizes(self) -> NDArray[np.intp]:
        """The number of units in each of the partition's components."""
        return np.bincount(self.partition.members + 1, minlength=len(self.partition.groups) + 1)[1:]

    @cached_property
    def unit_labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The cluster of each unit, or 0."""
        lookup = self.component_labels.astype(np.min_scalar_type(self.n_clusters))
        return spread(self.partition.members, lookup)

    @cached_property
    def pixel_labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The cluster of each masked pixel, or 0."""
        return self._on_pixels(self.unit_labels, 0)

    @cached_property
    def labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The label map, 0 outside the mask and where a pixel belongs to no cluster."""
        return self._image(self.pixel_labels, 0)

    @cached_property
    def sizes(self) -> NDArray[np.intp]:
        """Each cluster's number of binned pixels or, in a table of traces, of cells."""
        labels = self.pixel_labels if self.has_pixels else self.unit_labels
        return np.bincount(labels, minlength=self.n_clusters + 1)[1:]

    @cached_property
    def n_components(self) -> NDArray[np.intp]:
        """How many of the g components each cluster was merged from."""
        return np.bincount(self.component_labels[: self.g], minlength=self.n_clusters + 1)[1:]

    @cached_property
    def cells(self) -> NDArray[np.unsignedinteger[Any]] | None:
        """A label map of the cells, if there are cells and pixels. Cell k is row k - 1."""
        if self.fit.rois is None or not self.has_pixels:
            return None
        numbers = self.fit.rois.labels + 1
        return self._image(numbers.astype(np.min_scalar_type(self.n_cells)), 0)

    @cached_property
    def cell_clusters(self) -> NDArray[np.intp]:
        """The cluster of each cell, or 0 for none."""
        if (rois := self.fit.rois) is None:
            return np.zeros(0, np.intp)
        if rois.are_units:
            return self.unit_labels.astype(np.intp)
        clusters = np.zeros(len(rois.ids) + 1, np.intp)
        clusters[rois.labels] = self.unit_labels
        return clusters[:-1]

    @cached_property
    def cells_active(self) -> NDArray[np.bool_]:
        """Whether each cell takes part in the clustering: all but those of the mean image alone."""
        return self.fit.rois.active if self.fit.rois else np.zeros(0, bool)

    @cached_property
    def silent_cluster(self) -> int:
        """The label that holds the cells without activity, and nothing else; or 0."""
        active = self.cells_active
        return int(np.setdiff1d(self.cell_clusters[~active], self.cell_clusters[active]).sum())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each cluster's name; empty where the user gave none."""
        names = [f"type {number}" * bool(number) for number in self.cluster_types.tolist()]
        if self.silent_cluster:
            names[self.silent_cluster - 1] = "silent cells"
        # Where named clusters come together at a coarser count, the larger one's name stays.
        order = sorted(self._joins, key=lambda edit: -min(edit.components))
        for edit in order if self.nested else self._joins:
            if edit.name and (label := self.component_labels[list(edit.components)].max()):
                names[label - 1] = edit.name
        return tuple(names)

    @cached_property
    def cluster_types(self) -> NDArray[np.intp]:
        """Each cluster's number among the saved types; 0 without those, or if it holds several."""
        types = np.zeros(self.n_clusters + 1, np.intp)
        if self.fit.clustering.leaf_types:
            types[self.component_labels] = self.fit.clustering.leaf_types
            types[np.bincount(self.component_labels, minlength=len(types)) > 1] = 0
        return types[1:]

    @cached_property
    def isolated(self) -> tuple[int, ...]:
        """The clusters that the user chose to see alone. The labels still hold all the others."""
        marked = [k for edit in self._applicable.values() if edit.isolated for k in edit.components]
        return tuple(sorted(set(self.component_labels[marked].tolist()) - {0}))

    def with_n_clusters(self, count: int | None) -> Self:
        """Return the result with this many clusters.

        The maps nest: one more cluster splits one in two. A merge level is dropped.

        Parameters
        ----------
        count
            From 1 to ``max_clusters``. None is the recommended number.

        Returns
        -------
        Result
        """
        merge = self.settings.merge if isinstance(self.settings.merge, str) else "none"
        return self._with(n_clusters=count, pick=None, merge=merge)

    def with_g(self, g: int | None) -> Self:
        """Return the result that shows another of the sweep's mixtures.

        Parameters
        ----------
        g
            Its number of components. None is the criterion's choice.

        Returns
        -------
        Result
        """
        mixtures = self.fit.clustering.mixtures
        chosen = mixtures.selection.g if mixtures else self.recommended_clusters
        return self._with(pick=None if g == chosen else g, n_clusters=None)

    def with_merge(self, level: float | Literal["auto", "none"]) -> Self:
        """Return the result with components merged above another correlation.

        Parameters
        ----------
        level
            From -1 to 1, or "auto" or "none".

        Returns
        -------
        Result
        """
        return self._with(merge=level)

    def _with(self, **changes: Any) -> Self:
        return type(self)(self.fit, self.settings.updated(**changes))

    def _checked(self, label: int) -> int:
        if not 1 <= label <= self.n_clusters:
            raise SettingsError(f"There is no cluster {label}. Choose from 1 to {self.n_clusters}.")
        return int(label)

    def _image(self, values: NDArray[Any], outside: float) -> NDArray[Any]:
        image = np.full(self.fit.mask.shape, outside, values.dtype)
        image[self.fit.mask] = values
        return image

    def _on_pixels(self, values: NDArray[Any], none: float) -> NDArray[Any]:
        """Give each masked pixel the value of its unit."""
        if self.fit.rois is None or not self.fit.rois.are_units:
            return values
        return np.append(values, values.dtype.type(none))[self.fit.rois.labels]

    @property
    def _joins(self) -> list[Edit]:
        return [edit for edit in self._applicable.values() if edit.joins]

    @cached_property
    def _applicable(self) -> dict[Edit, Edit]:
        return translated(self.fit.clustering, self.partition, self.settings.edits)

    @cached_property
    def _grouping(self) -> Grouping:
        weights, means = self.fit.moments(self.partition)
        rejected = [k for e in self._applicable.values() if e.rejected for k in e.components]
        return group_components(
            weights * ~np.isin(np.arange(len(weights)), rejected),
            means,
            self.fit.curves.basis,
            self.partition.groups,
            self.merging,
            [edit.components for edit in self._joins],
            self.fit.clustering.leaf_types,
        )
