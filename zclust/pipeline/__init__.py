"""The whole analysis, from an input to a result."""

import os
from typing import Any

from zclust.errors import SettingsError
from zclust.pipeline.scheduler import check_workers, cluster_failures, connected
from zclust.pipeline.stages import Pipeline
from zclust.progress import Progress, silent
from zclust.readers import open_movie
from zclust.result import Result
from zclust.settings import Settings

__all__ = ["Pipeline", "analyze", "with_stimulus"]


def with_stimulus(result: Result, path: str | os.PathLike[str] | None) -> Result:
    """Return ``result.with_stimulus(path)``."""
    return result.with_stimulus(path)


def analyze(
    source: Any,
    settings: Settings | None = None,
    *,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Cluster the pixels of a movie by their time courses.

    Parameters
    ----------
    source
        A :class:`Movie`, anything that :func:`open_movie` opens, or a NumPy or dask array of
        shape (T, Y, X) or (T, Z, Y, X).
    settings
        By default, the paper's recipe.
    scheduler
        The address of a dask scheduler. By default an active ``dask.distributed`` client is used
        if there is one, and otherwise this machine's threads.
    progress
        Called as ``progress(stage, done, total)``. An exception from it stops the work.

    Returns
    -------
    Result
        Read its ``warnings`` before you trust its ``labels``.
    """
    if settings is None:
        settings = Settings()
    if not isinstance(settings, Settings):
        raise SettingsError("The settings must be a zclust.Settings, such as Settings(n_basis=20).")
    movie = open_movie(source, **settings.reading())
    with connected(scheduler) as client, cluster_failures(client):
        if client is not None:
            check_workers(client, movie)
        with Pipeline(movie, client) as pipeline:
            return pipeline.run(settings, progress=progress)
