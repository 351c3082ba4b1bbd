"""Put traces in an order in which neighbours are alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, renumbered, totals, unit
from zclust.jit import kernel

MAX_ROUNDS = 20  # of 2-opt, which seldom needs ten
MOST_AT_ONCE = 512  # rows: the time grows as their cube


def seriate(traces: NDArray[Any]) -> Labels:
    """Return an order of the rows with a high sum of correlations between neighbours.

    It starts as the order along the Fiedler vector of the graph of correlations (spectral
    seriation), and is improved as a travelling salesman's path is, by reversing stretches (2-opt).
    Of many rows, a sample is ordered so, and each other row joins the sampled one most like it.
    """
    n = len(traces)
    if n < 3:
        return np.arange(n)
    shapes = _shapes(traces)
    if n > MOST_AT_ONCE:
        sample = np.linspace(0, n - 1, MOST_AT_ONCE).astype(np.intp)
        sample = sample[seriate(traces[sample])]
        groups = (shapes @ shapes[sample].T).argmax(axis=1)
        groups[sample] = np.arange(len(sample))
        order = np.argsort(groups, kind="stable")
        return order[seriate_within(traces[order], groups[order])]
    correlations = (shapes @ shapes.T).astype(np.float64)
    weights = correlations.clip(0) ** 2 + 1e-6  # the small term keeps the graph connected
    scale = weights.sum(axis=1) ** -0.5
    fiedler = np.linalg.eigh(weights * scale * scale[:, None])[1][:, -2] * scale
    order = np.argsort(fiedler if fiedler[0] < 0 else -fiedler, kind="stable")
    # One more point, at no distance from any, closes the path and leaves its ends free.
    distances, path = np.pad(1 - correlations, (0, 1)), np.array([n, *order, n])
    _shorten(distances, path)
    return path[1:-1]


@kernel("float64[:, :], intp[:]")
def _shorten(distances: NDArray[np.float64], path: Labels) -> None:
    """2-opt: from each point on, reverse the stretch that shortens the path most."""
    for _ in range(MAX_ROUNDS):
        changed = False
        for i in range(1, len(path) - 2):
            before, first, most, end = distances[path[i - 1]], distances[path[i]], 1e-6, i
            for j in range(i + 1, len(path) - 1):
                gain = before[path[i]] + distances[path[j], path[j + 1]]
                gain -= before[path[j]] + first[path[j + 1]]
                if gain > most:
                    most, end = gain, j
            for k in range((end - i + 1) // 2):
                path[i + k], path[end - k], changed = path[end - k], path[i + k], True
        if not changed:
            return


def seriate_within(traces: NDArray[Any], groups: Labels) -> Labels:
    """Order the rows within each run of equal ``groups``, turned to face the runs beside it."""
    if not len(groups):
        return np.zeros(0, np.intp)
    starts, shapes = np.flatnonzero(np.diff(groups)) + 1, _shapes(traces)
    runs = renumbered(np.searchsorted(starts, np.arange(len(groups)), "right"))
    means, order = np.pad(unit(totals(runs, shapes)), ((1, 1), (0, 0))), []
    for run, rows in enumerate(np.split(np.arange(len(groups)), starts)):
        rows = rows[seriate(traces[rows])]
        towards_next = shapes[rows] @ (means[run + 2] - means[run])
        rising = towards_next @ np.linspace(-1, 1, len(rows)) >= 0
        order.append(rows if rising else rows[::-1])
    return np.concatenate(order)


def _shapes(traces: NDArray[Any]) -> NDArray[np.float32]:
    return unit((traces - traces.mean(axis=1, keepdims=True)).astype(np.float32))
