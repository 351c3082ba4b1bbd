"""What a clustering method is given, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Clustering, Repeat
from zclust.clustering.labels import Labels
from zclust.errors import Notice
from zclust.imaging.signal import Signal
from zclust.pipeline.cache import StageCache
from zclust.pipeline.curves import MaskedPixels
from zclust.progress import Progress
from zclust.result import Curves
from zclust.settings import Settings

OTHER_SEEDS = 2  # each costs a whole fit


@dataclass(frozen=True, eq=False)
class Reruns:
    """For ``--stability``: the method on every unit, from :func:`other_seeds` and on each half."""

    seeds: tuple[Repeat, ...]
    halves: tuple[Repeat, ...]


@dataclass(frozen=True, eq=False)
class FoundCells:
    """Cells that were outlined in the movie.

    Attributes
    ----------
    labels : (n,)
        Each masked pixel's cell, from 0, or -1.
    silent : (n_cells,)
        Whether only the mean image shows it.
    diameter
        That of a typical cell, in unbinned pixels.
    description
        How they were found, in sentences for a paper.
    """

    labels: Labels
    silent: NDArray[np.bool_]
    diameter: float
    description: str = ""
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Found:
    """A method's answer.

    Attributes
    ----------
    signal
        The map from the pixels' traces to what was clustered.
    together
        Whether any units act together beyond chance.
    """

    clustering: Clustering
    curves: Curves
    signal: Signal
    together: bool
    notices: tuple[Notice, ...] = ()
    reruns: Reruns | None = None


Method = Callable[[StageCache, MaskedPixels, Settings, Progress], Found]


def finest_count(settings: Settings) -> int:
    """Return how many clusters a tree without mixtures must offer, to satisfy the settings."""
    bound = settings.clusters[0] if settings.clusters else 0
    return max(settings.n_clusters or settings.pick or 0, bound)


def other_seeds(settings: Settings) -> list[int]:
    """Return the seeds with which stability is measured."""
    return [(settings.seed + step) % 2**32 for step in range(1, OTHER_SEEDS + 1)]
