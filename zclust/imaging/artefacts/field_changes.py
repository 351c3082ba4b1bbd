"""Moments at which the picture is replaced by another, as when two animals are joined in time."""

import numpy as np
from scipy import ndimage

from zclust.imaging.artefacts.terms import Array
from zclust.imaging.defects.robust import runs

STRETCHES = 40  # so a field is noticed if it lasts a twentieth of the movie
STEADY = 0.3  # the correlation of neighbouring stretches, below which there is no anatomy to lose
LOST = 0.5  # of the anatomy: activity adds to a picture, and takes none of it away
MIN_BLOCKS = 100  # then a correlation by chance stays under STEADY


def find_field_changes(blocks: Array) -> list[int]:
    """Return the frames of a coarse movie (m, planes, rows, columns) that begin another field.

    The fine detail of each stretch's mean must hold for two stretches on both sides of a change,
    and must be lost across it, whichever side is regressed on the other.
    """
    edges = np.linspace(0, len(blocks), min(STRETCHES, len(blocks)) + 1).astype(int)
    means = (
        np.add.reduceat(blocks, edges[:-1]) / np.diff(edges).astype(np.float32)[:, None, None, None]
    )
    varies = ndimage.minimum_filter(np.ptp(means, axis=0) > 0, 3, axes=(1, 2))
    if varies.sum() < MIN_BLOCKS:
        return []
    details = (means - ndimage.uniform_filter(means, 3, axes=(2, 3)))[:, varies].astype(float)
    products = details @ details.T
    norms = np.sqrt(products.diagonal())
    # Products of different stretches hold no noise. The change may lie in the middle of five.
    neighbours = products.diagonal(1)
    steady = neighbours > STEADY * norms[1:] * norms[:-1]
    lost = products.diagonal(2)[1:-1] < LOST * np.minimum(neighbours[:-3], neighbours[3:])
    changes = []
    for run in runs(steady[:-3] & steady[3:] & lost):
        before, after = run.start + 1, run.stop + 2
        start, stop = edges[before], edges[after + 1]
        course = blocks[start:stop][:, varies] @ (details[after] - details[before])
        changes.append(int(start + 1 + np.cumsum(course - course.mean())[:-1].argmin()))
    return changes
