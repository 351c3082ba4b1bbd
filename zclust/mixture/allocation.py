"""Each point's most probable component (equation 9), under many mixtures at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import compiled
from zclust.mixture.compiled import empty_table
from zclust.mixture.families import Array, Components, Family, Floats
from zclust.mixture.threads import ThreadPool

Labels = NDArray[np.unsignedinteger[Any]]

_CHUNK = 4096
_FAR = 1e6  # The products of larger coordinates could overflow in float32.


def allocate(
    family: Family,
    mixtures: list[Components],
    points: Floats,
    working: Callable[[Floats], Array],
    pool: ThreadPool,
) -> list[Labels]:
    """Allocate in float32, then again in float64 wherever rounding could have decided.

    ``working`` takes points to the mixtures' coordinates.
    """
    pool.report("Allocating", 0, 1)
    r, counts = family.r, np.array([len(mixture.weights) for mixture in mixtures])
    natural = list(pool.map(family.natural_parameters, mixtures))
    margins = np.array([_margin(family, *pair) for pair in zip(mixtures, natural, strict=True)])
    # Mixtures of neighbouring sizes share most of their components.
    every, seen = np.concatenate(natural), dict[bytes, int]()
    firsts = [seen.setdefault(row.tobytes(), index) for index, row in enumerate(every)]
    distinct, rows = np.unique(firsts, return_inverse=True)
    centres = empty_table(len(distinct), r, np.float32)
    centres[: len(distinct), 1 : r + 1] = np.concatenate([m.means for m in mixtures])[distinct]
    shared = r, every[distinct], centres, rows, counts, margins
    labels = [np.empty(len(points), np.min_scalar_type(g)) for g in counts]

    def roughly(start: int) -> None:
        part = working(points[start : start + _CHUNK])
        table = empty_table(len(part), r, np.float32)
        table[: len(part), 1 : r + 1] = part.clip(-_FAR, _FAR)
        found = compiled.most_probable(table, *shared)[:, : len(part)]
        if max(part.max(), -part.min()) > _FAR:
            found[:, np.abs(part).max(1) > _FAR] = counts[:, None]
        for out, row in zip(labels, found, strict=True):
            out[start : start + _CHUNK] = row

    def exactly(index: int) -> None:
        doubtful = np.flatnonzero(labels[index] == counts[index])
        for chosen in np.array_split(doubtful, 1 + len(doubtful) // family.chunk_size):
            joint = natural[index] @ family.features(working(points[chosen]))
            labels[index][chosen] = joint.argmax(0)

    starts = range(0, len(points), _CHUNK)
    for done, _ in enumerate(pool.map(roughly, starts, per_report=2), 1):
        pool.report("Allocating", done, len(starts))
    list(pool.map(exactly, range(len(mixtures)), per_report=1))
    return labels


def _margin(family: Family, mixture: Components, natural: Array) -> float:
    """A generous bound on float32's error in a log-density, relative to its size plus r."""
    statistics = family.statistics(mixture.weights, mixture.means, family.covariances(mixture))
    errors = family.rounding_errors(natural, statistics)
    return 16 * float(errors.max() / family.r + np.finfo(np.float32).eps)
