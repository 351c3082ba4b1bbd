"""Moments at which the picture is replaced by another, as when two animals are joined in time."""

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.artefacts.linear import fine_detail
from zclust.imaging.artefacts.terms import Array
from zclust.imaging.defects.robust import runs

STRETCHES = 80  # into which the movie is cut
HALVES = (2, 6, 18)  # stretches in half of a side: short for a brief field, and long for a dim one
STEADY = 0.5  # the correlation of a side's halves: slow activity without anatomy stays below it
LOST = 0.5  # of the anatomy: activity adds to a picture, and takes none of it away
ABRUPT = 0.9  # of the change's variance, which one step must explain: of a steady drift it is 0.75
MIN_BLOCKS = 100  # then a correlation by chance stays far below STEADY


def find_field_changes(blocks: Array) -> list[int]:
    """Return the frames of a coarse movie (m, planes, rows, columns) that begin another field.

    The fine detail of the picture must hold on both sides of a change, and be lost in one step.
    """
    edges = np.linspace(0, len(blocks), min(STRETCHES, len(blocks)) + 1).astype(int)
    means = np.add.reduceat(blocks, edges[:-1])
    means /= np.diff(edges)[:, None, None, None]
    varies = np.ptp(means, axis=0) > 0
    if varies.sum() < MIN_BLOCKS:
        return []
    details = fine_detail(means, varies).reshape(len(means), -1)
    details /= max(np.abs(details).max(), 1e-30)
    products, changes = (details @ details.T).astype(float), []
    for half in HALVES:
        lost = np.array([_is_lost(products, middle, half) for middle in range(len(means))])
        for run in runs(lost):
            first, last = max(run.start - half, 0), min(run.stop + half, len(means))
            change = details[run.stop : last].mean(axis=0) - details[first : run.start].mean(axis=0)
            course = blocks[edges[first] : edges[last]].reshape(-1, len(change)) @ change
            if (step := _step(course)) is not None:
                changes.append(int(edges[first]) + step)
        if changes:
            break
    return changes


def _is_lost(products: NDArray[np.float64], middle: int, half: int) -> bool:
    """Compare two halves before a stretch with two after it. Their products hold no noise."""
    offsets = np.arange(len(products)) - middle
    reach = np.minimum(half, np.where(offsets < 0, middle, len(products) - 1 - middle) // 2)
    if reach.min() < HALVES[0] or middle == 0:
        return False
    parts = np.sign(offsets) * -(-np.abs(offsets) // reach)
    weights = (parts == np.array([[-2], [-1], [1], [2]])) / reach
    sums = weights @ products @ weights.T
    held, norms = sums.diagonal(1)[::2], np.sqrt(sums.diagonal())
    steady = (held > STEADY * norms[::2] * norms[1::2]).all()
    return bool(steady and np.abs(sums[:2, 2:]).max() < LOST * held.min())


def _step(course: Array) -> int | None:
    """Return where a series steps, by least squares; None if no step describes it."""
    centred, before = course.astype(float) - course.mean(), np.arange(1, len(course))
    explained = np.cumsum(centred)[:-1] ** 2 * len(course) / (before * before[::-1])
    return int(explained.argmax()) + 1 if explained.max() > ABRUPT * (centred @ centred) else None
