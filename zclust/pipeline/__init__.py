"""The whole analysis, from an input to a result."""

import os
from typing import Any

from numpy.typing import ArrayLike

from zclust.errors import SettingsError
from zclust.imaging.movie import Movie
from zclust.pipeline.correcting import edit_cells, edits_between
from zclust.pipeline.scheduler import check_workers, cluster_failures, connected
from zclust.pipeline.stages import Pipeline
from zclust.pipeline.tables import TracePipeline, prepare_table
from zclust.progress import Progress, silent
from zclust.readers import open_movie
from zclust.readers.traces import CellTraces, content_of, read_traces, traces_from_array
from zclust.result import Result
from zclust.settings import Settings

__all__ = [
    "Pipeline",
    "TracePipeline",
    "analyze",
    "analyze_traces",
    "edit_cells",
    "edits_between",
    "open_input",
    "pipeline_for",
    "prepare_table",
    "with_stimulus",
]


def analyze(
    source: Any,
    settings: Settings | None = None,
    *,
    scheduler: str | None = None,
    progress: Progress = silent,
    **changes: Any,
) -> Result:
    """Cluster the pixels or the cells of a movie by their time courses.

    Parameters
    ----------
    source
        A :class:`Movie`, anything that :func:`open_movie` opens, or a NumPy or dask array of
        shape (T, Y, X) or (T, Z, Y, X). It may also be a file of traces: see
        :func:`analyze_traces`.
    settings
        By default, the paper's recipe; for a table or with ``rois``, the activity preset.
    scheduler
        The address of a dask scheduler. By default an active ``dask.distributed`` client is used
        if there is one, and otherwise this machine's threads.
    progress
        Called as ``progress(stage, done, total)``. An exception from it stops the work.
    **changes
        Any field of :class:`Settings`, such as ``preset="cells"``. They overrule ``settings``.
        ``mask`` and ``rois`` may be arrays: a mask, and a label image.

    Returns
    -------
    Result
        Read its ``warnings`` before you trust its ``labels``.

    Examples
    --------
    >>> import zclust
    >>> movie = zclust.simulate(frames=100, size=48, assemblies=3).movie
    >>> result = zclust.analyze(movie, preset="activity")
    >>> result.n_clusters, result.labels.shape
    (3, (48, 48))
    """
    images = {k: changes.pop(k) for k in ("mask", "rois") if hasattr(changes.get(k), "shape")}
    opened = open_input(source, _settings(settings, changes, of_cells=False))
    of_cells = isinstance(opened, CellTraces) or "rois" in images or bool(changes.get("rois"))
    settings = _settings(settings, changes, of_cells=of_cells)
    if isinstance(opened, CellTraces):
        return TracePipeline(opened).run(settings, progress=progress, **images)
    with connected(scheduler) as client, cluster_failures(client):
        if client is not None:
            check_workers(client, opened)
        with Pipeline(opened, client) as pipeline:
            return pipeline.run(settings, progress=progress, **images)


def analyze_traces(
    traces: Any,
    times: ArrayLike | None = None,
    *,
    settings: Settings | None = None,
    progress: Progress = silent,
    **changes: Any,
) -> Result:
    """Cluster cells by their traces, with no movie.

    Parameters
    ----------
    traces : array or DataFrame of shape (cells, frames), or a path
        Raw fluorescence or dF/F, with NaN where a sample is missing. A DataFrame's index names
        the cells. A path leads to a table, a .npy file, suite2p's folder, CaImAn's HDF5 file or
        an NWB file.
    times : array of shape (frames,), optional
        Each frame's time in seconds. For evenly spaced frames, ``frame_interval`` will do.
    settings, progress, **changes
        As in :func:`analyze`. The default preset, "activity", finds the cells that act together.
        ``preset="types"`` finds kinds of response.

    Returns
    -------
    Result
        ``cell_clusters`` has each cell's cluster, or 0 for none. There are no images.

    Examples
    --------
    >>> import numpy as np, zclust
    >>> rng = np.random.default_rng(0)
    >>> events = np.repeat(rng.random((2, 600)) < 0.05, 5, axis=0)
    >>> traces = 100 + 20 * events + rng.normal(size=(10, 600))
    >>> result = zclust.analyze_traces(traces, frame_interval=0.1)
    >>> result.cell_counts
    array([5, 5])
    """
    settings = _settings(settings, changes, of_cells=True)
    if not isinstance(traces, str | os.PathLike):
        table = traces_from_array(traces, times, settings)
    elif times is None:
        table = read_traces(traces, settings)
    else:
        raise SettingsError("A file has its own times. Leave out times, or set frame_interval.")
    return TracePipeline(table).run(settings, progress=progress)


def open_input(source: Any, settings: Settings) -> Movie | CellTraces:
    """Open a movie or a table of traces, whichever the source holds."""
    if isinstance(source, CellTraces):
        return source
    one = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    is_path = isinstance(one, str | os.PathLike) and os.fspath(one)
    # The reader of traces explains what is wrong with a table that holds none.
    if is_path and content_of(one, settings) in ("traces", "table", "stimulus"):
        return read_traces(one, settings)
    return open_movie(source, **settings.reading())


def pipeline_for(opened: Movie | CellTraces, client: Any = None) -> Pipeline | TracePipeline:
    """Return the pipeline for what :func:`open_input` opened."""
    return TracePipeline(opened) if isinstance(opened, CellTraces) else Pipeline(opened, client)


def with_stimulus(result: Result, path: str | os.PathLike[str] | None) -> Result:
    """Return ``result.with_stimulus(path)``."""
    return result.with_stimulus(path)


def _settings(settings: object, changes: dict[str, Any], *, of_cells: bool) -> Settings:
    if settings is None:
        return Settings(**{"preset": "activity" if of_cells else "paper", **changes})
    if not isinstance(settings, Settings):
        raise SettingsError("The settings must be a zclust.Settings, such as Settings(n_basis=20).")
    return settings.updated(**changes) if changes else settings
