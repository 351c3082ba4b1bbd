"""Small movies of cells or regions whose truth is known."""

import numpy as np
from scipy import ndimage, signal


def transients(rng, count, frames, decay=5.0):
    events = rng.random((count, frames)) < 0.03
    events[np.arange(count), rng.integers(frames, size=count)] = True
    return signal.lfilter([1], [1, -np.exp(-1 / decay)], events)


def cells(diameter=7, frames=300, strength=4.0, assemblies=4, neuropil=1.0, seed=0):
    """Return a movie of twelve discs in a smooth, changing background, its cells and assemblies."""
    rng, pitch = np.random.default_rng(seed), 3 * diameter
    y, x = np.indices((3 * pitch, 4 * pitch))
    inside = np.hypot(y % pitch - pitch // 2, x % pitch - pitch // 2) <= diameter / 2
    cell = inside * (1 + 4 * (y // pitch) + x // pitch)
    assembly = inside * (1 + rng.permutation(12)[cell - 1] % assemblies)
    courses = np.vstack([np.zeros(frames), transients(rng, assemblies, frames)])
    patterns = ndimage.gaussian_filter(rng.normal(size=(8, *y.shape)), (0, pitch, pitch))
    waves = ndimage.gaussian_filter1d(rng.normal(size=(frames, 8)), 3, axis=0)
    glow = np.tensordot(waves, patterns, 1)
    movie = rng.normal(100, 1, (frames, *y.shape)) + neuropil * glow / glow.std()
    return movie + strength * courses.T[:, assembly], cell, assembly


def regions(truth, frames=200, strength=4.0, decay=5.0, seed=0):
    """Return a movie in which each label of an image has its own transients."""
    rng = np.random.default_rng(seed)
    courses = np.vstack([np.zeros(frames), transients(rng, truth.max(), frames, decay)])
    return rng.normal(100, 1, (frames, *truth.shape)) + strength * courses.T[:, truth]


def stripes(*widths, height=24, margin=8):
    row = np.repeat(np.arange(1, len(widths) + 1), widths)
    return np.pad(np.tile(row, (height, 1)), margin)


def rotated(movie, seed=0):
    """Rotate each pixel in time by its own amount."""
    shifts = np.random.default_rng(seed).integers(len(movie), size=movie.shape[1:])
    frames = (np.arange(len(movie))[:, None, None] + shifts) % len(movie)
    return np.take_along_axis(movie, frames, 0)


def codes(result):
    return [notice.code for notice in result.warnings]


def jaccard(labels, truth):
    """Return the worst, over the true groups, of the best overlap with any label."""
    return min(
        max(
            np.sum((labels == k) & (truth == t)) / np.sum((labels == k) | (truth == t))
            for k in range(1, max(int(labels.max()), 1) + 1)
        )
        for t in range(1, truth.max() + 1)
    )
