"""What is measured on the clusters of a labelling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import spread
from zclust.clustering.measures import agreement, correlations
from zclust.clustering.reproducibility import reproducibility
from zclust.errors import Notice
from zclust.responses import (
    Event,
    EventAverage,
    LaggedCorrelation,
    event_averages,
    lagged_correlation,
)
from zclust.result.fit import Stability
from zclust.result.full_rate import FullRate, full_rate_of, missing_traces
from zclust.result.labelling import Labelling
from zclust.result.notices import cluster_notices
from zclust.result.partitions import weighted_means
from zclust.result.raster import Raster, raster_of
from zclust.wording import counted

SIGNAL_NAMES = {"raw": "intensity", "dff": "ΔF/F", "zscore": "z-score", "ratio": "ratio"}
SPARE_SHARE = 2 / 3


@dataclass(frozen=True, eq=False, repr=False)
class Result(Labelling):
    """The clusters of a movie. It never changes: the methods return new results, at once.

    Clusters count from 1 in order of the average of their mean function, and row ``k - 1`` of each
    per-cluster array is cluster ``k``. Images are on the binned grid.

    Attributes
    ----------
    settings
        Those that give this very result, the choice of g, the merge level and edits included.
    """

    def __repr__(self) -> str:
        name = self.fit.source.name
        facts = f"{counted(self.n_clusters, 'cluster')} of {counted(self.n_pixels, 'pixel')}"
        warned = "".join(f"; warning: {notice.code}" for notice in self.warnings)
        return f"<Result for {name!r}: {facts}{warned}>"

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

    @property
    def background(self) -> NDArray[np.float64]:
        """The signal that the mask's pixels share, which is their mean, at ``times``."""
        return self.fit.background.astype(np.float64)

    @property
    def cell_traces(self) -> NDArray[np.float32] | None:
        """Each cell's unsmoothed mean signal at ``times``: (n_cells, m)."""
        return self.fit.cell_traces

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
    def responses(self) -> dict[str, LaggedCorrelation]:
        """For each column of the stimulus table, each trace's best correlation over lags."""
        return {
            name: lagged_correlation(self.traces, column, self.times)
            for name, column in self.fit.stimulus.items()
        }

    @property
    def events(self) -> tuple[Event, ...]:
        """The stimulus table's events, by onset, in the unit of ``times``."""
        return self.fit.events

    @cached_property
    def event_averages(self) -> dict[str, EventAverage]:
        """For each kind of event, each of ``traces`` averaged over its trials."""
        return event_averages(self.traces, self.times, self.events)

    @cached_property
    def full_rate(self) -> FullRate | None:
        """The traces at the recording's own frame rate.

        None for a result that was saved without them, and for a mixture whose traces were not kept.
        """
        return full_rate_of(self)

    @cached_property
    def full_rate_averages(self) -> dict[str, EventAverage]:
        """As ``event_averages``, of the dF/F in ``full_rate``; empty without that."""
        found = self.full_rate
        return {} if found is None else event_averages(found.dff, found.times, self.events)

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
            *cluster_notices(self.fit, self.reproducibility, self.stability, self.silent_cluster),
            *missing_traces(self),
        )

    def member_curves(self, label: int, count: int = 100) -> NDArray[np.float64]:
        """Return the fitted curves of up to ``count`` random members of a cluster: (count, m)."""
        members = np.flatnonzero(self.pixel_labels == self._checked(label))
        chosen = np.random.default_rng(self.settings.seed).permutation(members)[:count]
        return np.asarray(self.fit.coefficients[chosen] @ self.fit.basis.T)

    def raster(self, max_rows: int = 1000) -> Raster:
        """Return the cells' traces or, without cells, pixels' fitted curves, sorted by cluster."""
        return raster_of(self, max_rows)

    @cached_property
    def _from_zero(self) -> NDArray[np.intp]:
        return self.pixel_labels.astype(np.intp) - 1
