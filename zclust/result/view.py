"""What is measured on the clusters of a labelling."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Stability
from zclust.clustering.labels import spread, weighted_means
from zclust.clustering.measures import agreement, correlations
from zclust.clustering.reproducibility import reproducibility
from zclust.clustering.seriation import seriate
from zclust.errors import Notice, SettingsError
from zclust.imaging.defects.nuisance import Nuisance, follows_movement, movement_notices
from zclust.responses import (
    Event,
    EventAverage,
    EventResponses,
    LaggedCorrelation,
    Transients,
    event_averages,
    event_responses,
    lagged_correlation,
    transients,
)
from zclust.responses.sampling import row_blocks
from zclust.result.cells import CellFacts
from zclust.result.editing import Editing
from zclust.result.full_rate import FullRate, full_rate_of, missing_traces
from zclust.result.method import MethodFacts
from zclust.result.notices import cluster_notices
from zclust.result.raster import Raster, raster_of
from zclust.result.stimulus import read_stimulus, with_protocol
from zclust.settings.options import suggestion
from zclust.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Table = Literal["clusters", "cells", "traces", "mean_functions", "cell_traces"]

SIGNAL_NAMES = {"raw": "intensity", "dff": "ΔF/F", "zscore": "z-score", "ratio": "ratio"}
SPARE_SHARE = 2 / 3  # with fewer clusters than this share of g, a wider sweep finds nothing new
_OTHER_EVENTS = Notice(
    "table_not_clustered",
    "The types were found before these events were given. Run again to find them from the "
    "responses to these.",
)
_Measures = TypeVar("_Measures", EventResponses, Transients)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Editing, MethodFacts, CellFacts):
    """The clusters of a movie or of a table of traces. It never changes.

    :func:`analyze`, :func:`analyze_traces` and :func:`load_result` return one. The ``with_``
    methods return another labelling of the same fit, at once.

    Clusters count from 1, and row ``k - 1`` of each per-cluster array is cluster ``k``. They are in
    order of the time of their mean function's peak or, for raw intensity and ratios, of its
    average. Saved types are in the order of their numbers. Images are on the binned grid.

    Attributes
    ----------
    settings
        Those that give this very result, the number of clusters and the edits included.

    Examples
    --------
    >>> import zclust
    >>> movie = zclust.simulate(frames=100, size=48, assemblies=3).movie
    >>> result = zclust.analyze(movie, preset="activity")
    >>> result.n_clusters, result.traces.shape
    (3, (3, 100))
    >>> edited = result.with_joined([1, 2]).with_name(1, "tectum")
    >>> edited.n_clusters, result.n_clusters
    (2, 3)
    >>> result.with_n_clusters(5).n_clusters
    5
    """

    def __repr__(self) -> str:
        name = self.fit.source.name
        facts = f"{counted(self.n_clusters, 'cluster')} of {counted(self.n_units, self.unit_name)}"
        warned = "".join(f"; warning: {notice.code}" for notice in self.warnings)
        return f"<Result for {name!r}: {facts}{warned}>"

    @cached_property
    def confidence(self) -> NDArray[np.float32]:
        """An image of how far to trust each pixel's label, from 0 to 1; NaN outside the mask.

        It is the label's posterior probability times its cluster's reproducibility.
        """
        return self._image(self._on_pixels(self._confidence, 0), np.nan)

    @cached_property
    def mean_confidence(self) -> NDArray[np.float64]:
        """Each cluster's mean ``confidence``."""
        return self._cluster_means(self._confidence)

    @cached_property
    def reproducibility(self) -> NDArray[np.float64]:
        """How well each cluster is found again from each half of the data, from 0 to 1.

        The halves are the odd and the even frames or, for types, two sets of the events' repeats.
        It is the Dice overlap with the best match, averaged over the two. It measures noise, not
        whether another recording would agree. NaN for silent cells, and where it was not measured.
        """
        scores, found = np.full(self.n_clusters, np.nan), self.fit.clustering
        if found.repeats and self.n_clusters:
            others = [found.counterpart(each, self.g, nested=self.nested) for each in found.repeats]
            labels = self._from_zero[:: -(-self.n_units // len(others[0]))]
            measured = reproducibility(labels, others, self.n_components > 1)
            scores[: len(measured)] = measured
            scores[np.arange(1, self.n_clusters + 1) == self.silent_cluster] = np.nan
        return scores

    @property
    def background(self) -> NDArray[np.float64]:
        """The signal that the mask's pixels share, which is their mean, at ``times``."""
        return self.fit.traces.background.astype(np.float64)

    @property
    def cell_traces(self) -> NDArray[np.float32] | None:
        """Each cell's unsmoothed mean signal at ``times``: (n_cells, m)."""
        return None if self.fit.rois is None else self.fit.rois.traces

    @cached_property
    def r_squared(self) -> NDArray[np.float32]:
        """An image of the share of each trace's variance that its fit explains."""
        return self._image(self._on_pixels(self.fit.curves.r_squared, np.nan), np.nan)

    @cached_property
    def mean_r_squared(self) -> NDArray[np.float64]:
        """Each cluster's mean ``r_squared``."""
        return self._cluster_means(self.fit.curves.r_squared)

    @property
    def times(self) -> NDArray[np.float64]:
        """The middle of each binned frame, in seconds if known and otherwise in frames."""
        return self.fit.recording.times

    @property
    def signal_name(self) -> str:
        """What the mean functions and traces measure, for an axis label."""
        return SIGNAL_NAMES[self.settings.signal]

    @cached_property
    def mean_functions(self) -> NDArray[np.float64]:
        """Each cluster's estimated mean function at ``times``: (n_clusters, m)."""
        return self._grouping.coefficients @ self.fit.curves.basis.T

    @property
    def areas(self) -> NDArray[np.float64] | None:
        """Each cluster's area in square micrometres, summed over planes, if known."""
        size = self.fit.grid.binned_pixel_size
        known = size is not None and self.has_pixels
        return self.sizes * np.prod(size or 0, dtype=np.float64) if known else None

    @cached_property
    def traces(self) -> NDArray[np.float64]:
        """Each cluster's unsmoothed mean signal at ``times``: (n_clusters, m)."""
        rows = self.fit.component_traces(self.partition)
        return weighted_means(self.component_labels - 1, self.component_sizes, rows)

    @cached_property
    def agreement(self) -> NDArray[np.float64]:
        """Each cluster's mean correlation of a member's fitted curve with the other members'."""
        curves, values = self.fit.curves, np.full(self.n_clusters, np.nan)
        labels = curves.sampled(self._from_zero)
        measured = agreement(curves.coefficients[labels >= 0], curves.basis, labels[labels >= 0])
        values[: len(measured)] = measured
        return values

    @cached_property
    def stimulus_correlations(self) -> dict[str, NDArray[np.float64]]:
        """For each column of the stimulus table, its Pearson correlation with each trace."""
        columns = self.fit.protocol.columns
        return {name: correlations(self.traces, column) for name, column in columns.items()}

    @cached_property
    def responses(self) -> dict[str, LaggedCorrelation]:
        """For each column of the stimulus table, each trace's best correlation over lags."""
        return {
            name: lagged_correlation(self.traces, column, self.times, events=self.events)
            for name, column in self.fit.protocol.columns.items()
        }

    @property
    def events(self) -> tuple[Event, ...]:
        """The stimulus table's events, by onset, in the unit of ``times``."""
        return self.fit.protocol.events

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

    @cached_property
    def event_responses(self) -> dict[str, EventResponses]:
        """For each kind of event, each cluster's peak dF/F, area, latency and reliability."""
        found = self.full_rate
        return {} if found is None else event_responses(found.dff, found.times, self.events)

    @cached_property
    def cell_event_responses(self) -> dict[str, EventResponses]:
        """As ``event_responses``, for each cell."""
        found = self.full_rate
        if found is None or not self.events:
            return {}
        parts = [event_responses(dff, found.times, self.events) for dff in _cell_blocks(found)]
        return {kind: _stacked([part[kind] for part in parts]) for kind in next(iter(parts), ())}

    @cached_property
    def transients(self) -> Transients | None:
        """The rate, size and duration of each cluster's transients, from ``full_rate``."""
        found = self.full_rate
        return None if found is None else transients(found.dff, found.times)

    @cached_property
    def cell_transients(self) -> Transients | None:
        """As ``transients``, for each cell."""
        found = self.full_rate
        if found is None or found.cell_raw is None:
            return None
        return _stacked([transients(dff, found.times) for dff in _cell_blocks(found)])

    @property
    def nuisances(self) -> tuple[Nuisance, ...]:
        """The traces, at ``times``, of motion and other artefacts that were found in the movie."""
        quality = self.fit.recording.quality
        return () if quality is None else quality.nuisances

    @cached_property
    def follows_movement(self) -> NDArray[np.bool_]:
        """Whether each cluster's trace is mostly explained by movement, and so is suspect."""
        return follows_movement(self.traces, self.nuisances)

    @property
    def stability(self) -> Stability | None:
        """The agreement between repeated analyses, if it was measured for this labelling."""
        found = self.fit.clustering.stability
        joined = self.n_rejected or any(len(edit.components) > 1 for edit in self._joins)
        if found is None or joined or (found.g, found.merge_level) != (self.g, self.merge_level):
            return None
        return found

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The reasons to doubt this result."""
        spare = self._grouping.level is not None and self.n_clusters <= SPARE_SHARE * self.g
        moot = {"criterion_at_limit", "sweep_truncated"} if spare else set()
        notices = [notice for notice in self.fit.notices if notice.code not in moot]
        return (
            *notices,
            *cluster_notices(self.fit, self.reproducibility, self.stability, self.silent_cluster),
            *movement_notices(self.follows_movement),
            *missing_traces(self),
        )

    def member_curves(self, label: int, count: int = 100) -> NDArray[np.float64]:
        """Return the fitted curves of up to ``count`` random members of a cluster.

        Parameters
        ----------
        label
            The cluster, from 1.

        Returns
        -------
        ndarray of shape (members, len(times))
        """
        curves = self.fit.curves
        members = np.flatnonzero(curves.sampled(self.unit_labels) == self._checked(label))
        chosen = np.random.default_rng(self.settings.seed).permutation(members)[:count]
        return np.asarray(curves.coefficients[chosen] @ curves.basis.T)

    def with_stimulus(self, path: str | os.PathLike[str] | None) -> Self:
        r"""Return the result with another stimulus table, or with none. The movie is not needed.

        Parameters
        ----------
        path
            A table of events, or of values by frame or by time.

        Returns
        -------
        Result
            It has the same clusters, with their ``responses`` and ``event_responses``.

        Examples
        --------
        >>> import pathlib, tempfile, zclust
        >>> movie = zclust.simulate(frames=60, size=32).movie
        >>> result = zclust.analyze(movie, clusters=2, frame_interval=0.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     table = pathlib.Path(folder, "events.csv")
        ...     _ = table.write_text("onset (s),duration (s),name\n5,2,tone\n20,2,tone")
        ...     list(result.with_stimulus(table).event_responses)
        ['tone']
        """
        fit = with_protocol(self.fit, read_stimulus(path, self.fit.recording))
        by_events = self.settings.method == "types" or self.settings.types
        if by_events and (fit.protocol.events != self.events or _OTHER_EVENTS in self.fit.notices):
            fit = replace(fit, notices=(*fit.notices, _OTHER_EVENTS))
        return type(self)(fit, self.settings.updated(stimulus=path))

    @cached_property
    def cluster_order(self) -> NDArray[np.intp]:
        """The labels, in an order in which neighbours have similar traces."""
        return seriate(self.traces) + 1

    def raster(self, max_rows: int = 1000) -> Raster:
        """Return the cells' traces or, without cells, pixels' fitted curves, sorted by likeness.

        Parameters
        ----------
        max_rows
            Of more cells or pixels than this, every cluster shows an evenly spaced share.

        Returns
        -------
        Raster
            Its ``values`` are z-scores, with each row's cluster in ``clusters``.
        """
        return raster_of(self, self.cluster_order, max_rows)

    def to_dataframe(self, what: Table = "clusters") -> "DataFrame":
        """Return one of the result's tables.

        Parameters
        ----------
        what : {"clusters", "cells", "traces", "mean_functions", "cell_traces"}
            The first two have the rows and columns of clusters.csv and cells.csv. The others have
            the binned ``times`` as their index, and a column for each cluster's label or cell's id.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import zclust
        >>> movie = zclust.simulate(frames=100, size=48, assemblies=3).movie
        >>> result = zclust.analyze(movie, preset="activity")
        >>> result.to_dataframe()["cluster"].tolist()
        [1, 2, 3]
        >>> result.to_dataframe("traces").shape
        (100, 3)
        """
        from pandas import DataFrame, Index

        from zclust.figures.table import cell_table, cluster_table

        if what not in get_args(Table):
            raise SettingsError(
                f"There is no table {what!r}. {suggestion(str(what), get_args(Table))}"
            )
        if what.startswith("cell") and self.fit.rois is None:
            raise SettingsError("This result has no cells. Use the preset 'cells', or give rois.")
        if what in ("clusters", "cells"):
            table = cluster_table if what == "clusters" else cell_table
            return DataFrame({column.header: column.values for column in table(self)})
        columns = Index(range(1, self.n_clusters + 1), name="cluster")
        if what == "cell_traces":
            columns = Index(self.cell_ids, name="cell")
        times = Index(self.times, name="time (s)" if self.fit.time_unit == "s" else "frame")
        return DataFrame(getattr(self, what).T, times, columns, copy=True)

    def plot(self, clusters: Iterable[int] | None = None) -> "Figure":
        """Draw the map over the anatomy, beside the clusters' traces and the stimulus.

        Parameters
        ----------
        clusters
            The labels of those to draw. By default, as many as stay legible.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook, and ``savefig`` writes it to a file.

        Examples
        --------
        >>> import io, zclust
        >>> movie = zclust.simulate(frames=100, size=48, assemblies=3).movie
        >>> figure = zclust.analyze(movie, preset="activity").plot([1, 3])
        >>> figure.savefig(io.BytesIO(), format="pdf")
        """
        from zclust.figures.overview import overview_figure

        return overview_figure(
            self, None if clusters is None else list(map(self._checked, clusters))
        )

    def _repr_html_(self) -> str:
        from zclust.figures.report import notebook_view

        return notebook_view(self)

    @cached_property
    def _from_zero(self) -> NDArray[np.intp]:
        return self.unit_labels.astype(np.intp) - 1

    @cached_property
    def _confidence(self) -> NDArray[np.float32]:
        found, weights = self.fit.clustering, np.nan_to_num(self.reproducibility)
        weights = (weights if found.repeats else weights + 1).astype(np.float32)
        probabilities = found.probabilities(self.partition, self.component_labels)
        return np.asarray(probabilities * spread(self._from_zero, weights))

    def _cluster_means(self, values: NDArray[Any]) -> NDArray[np.float64]:
        return weighted_means(self._from_zero, np.ones(len(values)), values[:, None])[:, 0]


def _cell_blocks(found: FullRate) -> Iterator[NDArray[np.float32]]:
    """Yield the cells' dF/F in blocks of rows, since all of it may not fit beside the traces."""
    if found.cell_raw is not None:
        for rows in row_blocks(*found.cell_raw.shape):
            yield found.dff_of(found.cell_raw[rows])


def _stacked(parts: list[_Measures]) -> _Measures:
    """Join the measures of several blocks of rows."""
    names = (field.name for field in fields(parts[0]) if field.name not in ("onsets", "window"))
    rows: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
    return replace(parts[0], **rows)
