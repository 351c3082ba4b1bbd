"""The defects of real recordings, to add to a simulated movie. Its true labels stay the same."""

import numpy as np
from scipy import ndimage

from zclust.simulation import CAMERA_OFFSET


def scale_light(movie, gain, rng):
    """Multiply the light by one gain per frame, keeping the shot noise right where it dims."""
    photons, gain = (movie - CAMERA_OFFSET).clip(0), gain[:, None, None]
    return CAMERA_OFFSET + (
        rng.binomial(photons.astype(int), gain) if gain.max() <= 1 else photons * gain
    )


def wander(frames, reach, rng):
    path = ndimage.gaussian_filter1d(rng.normal(size=(frames, 2)), 2, axis=0)
    path -= np.median(path, 0)
    return path * reach / abs(path).max()


def shutter(movie, rng):
    """The shutter opens five frames late."""
    movie[:5] = rng.normal(CAMERA_OFFSET, 1, movie[:5].shape)
    return movie


def dropped(movie, rng):
    """One frame in a hundred is stored as zeros."""
    movie[rng.choice(len(movie), len(movie) // 100, replace=False)] = 0
    return movie


def nan_frame(movie, rng):
    """Registration failed on one frame, and left NaN."""
    movie[rng.integers(len(movie))] = np.nan
    return movie


def flashes(movie, rng):
    """Stimulation light reaches the detector for two frames in every fifty."""
    for t in range(25, len(movie), 50):
        movie[t : t + 2] += rng.poisson(200, movie[t : t + 2].shape)
    return movie


def bands(movie, rng):
    """A flash shorter than a frame brightens only the lines being scanned."""
    for t in range(25, len(movie), 50):
        top = rng.integers(movie.shape[1] - 30)
        movie[t, top : top + 30] += rng.poisson(200, (30, movie.shape[2]))
    return movie


def step(movie, rng):
    """Two trials are joined, and the second is 30% brighter."""
    return scale_light(movie, np.where(np.arange(len(movie)) < len(movie) // 2, 1, 1.3), rng)


def bleaching(movie, rng):
    """The whole field, background too, fades to a quarter."""
    return scale_light(movie, 0.25 + 0.75 * np.exp(-np.arange(len(movie)) / 120), rng)


def neuropil(movie, rng):
    """One slow signal, twice the assemblies' size, is added to all the tissue."""
    trace = ndimage.gaussian_filter1d(rng.normal(size=len(movie)), 4)
    light = ndimage.gaussian_filter(movie.mean(0) - CAMERA_OFFSET, 3)
    trace = (trace - trace.min()) / np.ptp(trace)
    return movie + rng.poisson(60 * trace[:, None, None] * (light / light.max()).clip(0))


def shaking(movie, rng):
    """The whole frame moves by up to three pixels."""
    path = wander(len(movie), 3, rng)
    return np.array(
        [
            ndimage.shift(frame, move, order=1, mode="nearest")
            for frame, move in zip(movie, path, strict=True)
        ]
    )


def warping(movie, rng):
    """Parts of the frame move against each other by up to three pixels."""
    rows, columns = np.indices(movie.shape[1:])
    down, across = (
        np.sin(2 * np.pi * columns / movie.shape[2]),
        np.sin(2 * np.pi * rows / movie.shape[1]),
    )
    return np.array(
        [
            ndimage.map_coordinates(
                frame, [rows + a * down, columns + b * across], order=1, mode="nearest"
            )
            for frame, (a, b) in zip(movie, wander(len(movie), 3, rng), strict=True)
        ]
    )


IN_TIME = (shutter, dropped, nan_frame, flashes, bands, step, bleaching, neuropil)
DEFECTS = {defect.__name__: defect for defect in (*IN_TIME, shaking, warping)}


def spoil(movie, name, seed=0):
    spoiled = DEFECTS[name](movie.astype(np.float32), np.random.default_rng(seed))
    return spoiled if np.isnan(spoiled).any() else np.rint(spoiled).clip(0, 65535).astype(np.uint16)
