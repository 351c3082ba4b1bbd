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
    products, count = (details @ details.T).astype(float), len(means)
    for half in HALVES:
        changes = {}  # the frame of each, by its stretch
        sides = [(max(i - 2 * half, 0), i, min(i + 1 + 2 * half, count)) for i in range(count)]
        for run in runs(np.array([_is_lost(products, *each) for each in sides])):
            first, last = max(run.start - half, 0), min(run.stop + half, count)
            change = details[run.stop : last].mean(axis=0) - details[first : run.start].mean(axis=0)
            course = blocks[edges[first] : edges[last]].reshape(-1, len(change)) @ change
            if (step := _step(course)) is not None:
                frame = int(edges[first]) + step
                changes[int(np.searchsorted(edges, frame, "right")) - 1] = frame
        if lasting := _lasting(products, sorted(changes)):
            return [changes[middle] for middle in lasting]
    return []


def _lasting(products: NDArray[np.float64], middles: list[int]) -> list[int]:
    """Keep the changes that hold over the whole parts between them.

    Where only activity makes a picture, one set of cells replaces another for a moment.
    """
    bounds = [-1, *middles, len(products)]
    parts = zip(bounds, middles, bounds[2:], strict=False)
    kept = [middle for last, middle, stop in parts if _is_lost(products, last + 1, middle, stop)]
    return kept if kept == middles else _lasting(products, kept)


def _is_lost(products: NDArray[np.float64], start: int, middle: int, stop: int) -> bool:
    """Compare the halves of the sides before and after a stretch. Their products hold no noise."""
    sides = np.arange(start, middle), np.arange(middle + 1, stop)
    if min(map(len, sides)) < 2 * HALVES[0]:
        return False
    weights = np.zeros((4, len(products)))
    for row, part in enumerate(part for side in sides for part in np.array_split(side, 2)):
        weights[row, part] = 1 / len(part)
    sums = weights @ products @ weights.T
    held, norms = sums.diagonal(1)[::2], np.sqrt(sums.diagonal())
    steady = (held > STEADY * norms[::2] * norms[1::2]).all()
    return bool(steady and np.abs(sums[:2, 2:]).max() < LOST * held.min())


def _step(course: Array) -> int | None:
    """Return where a series steps, by least squares; None if no step describes it."""
    centred, before = course.astype(float) - course.mean(), np.arange(1, len(course))
    explained = np.cumsum(centred)[:-1] ** 2 * len(course) / (before * before[::-1])
    return int(explained.argmax()) + 1 if explained.max() > ABRUPT * (centred @ centred) else None
