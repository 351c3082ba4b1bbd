"""A simulated recording whose true assemblies are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError

FRAME_INTERVAL = 1.0
PIXEL_SIZE = 4.0
CAMERA_OFFSET = 100
STRAY_LIGHT = 10.0
PIXELS_PER_CELL = 14

# Ellipses of the left half of a larval brain, seen from above with the head up, as the centre and
# half-axes (y, x, y, x) in units of the frame: forebrain, tectum, cerebellum, hindbrain.
_REGIONS = (
    (0.16, 0.06, 0.11, 0.075),
    (0.38, 0.14, 0.15, 0.145),
    (0.55, 0.07, 0.07, 0.13),
    (0.73, 0.03, 0.22, 0.095),
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated movie and its truth.

    Attributes
    ----------
    movie : uint16 array of shape (T, Y, X) or (T, Z, Y, X)
    labels : array of shape (Y, X) or (Z, Y, X)
        Each pixel's assembly, from 1; 0 outside the brain.
    """

    movie: NDArray[np.uint16]
    labels: NDArray[np.uint16]


def simulate(
    *,
    frames: int = 240,
    size: int = 128,
    planes: int = 1,
    assemblies: int = 8,
    photons: float = 60,
    seed: int = 0,
) -> Simulation:
    """Simulate calcium imaging of a zebrafish-like brain.

    Cells of unequal brightness belong to assemblies that are mirrored across the midline. Each
    assembly fires its own bursts, which an indicator smooths. The dye bleaches, and the camera
    adds an offset to the Poisson counts of ``photons`` per resting pixel and frame.

    Examples
    --------
    >>> simulate(frames=50, size=32).movie.shape
    (50, 32, 32)
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    brain = _brain(max(size, 1), max(planes, 1))
    voxels = np.argwhere(brain)
    n_cells = len(voxels) // PIXELS_PER_CELL
    if min(frames - 1, planes, assemblies) < 1 or n_cells < assemblies or not 0 < photons <= 5000:
        raise SettingsError(
            "A simulation needs at least 2 frames, a plane, an assembly, 0 to 5000 photons, and "
            "room for a cell of each assembly. Raise the size, or lower the assemblies."
        )
    voxels = voxels * (4, 1, 1)  # planes lie further apart than pixels
    somata = rng.permutation(voxels)[:n_cells]
    cell = KDTree(somata).query(voxels)[1]
    mirrored = np.abs(somata - (0, 0, (size - 1) / 2))
    hubs = mirrored[_spread(mirrored, assemblies)]
    assembly = KDTree(hubs).query(mirrored + rng.normal(0, size / 90, mirrored.shape))[1]

    response = _bursts(rng, assemblies, frames)[assembly] * rng.uniform(0.5, 1.2, (n_cells, 1))
    resting = photons * rng.lognormal(0, 0.25, n_cells)[cell]
    movie = np.empty((frames, *brain.shape), np.uint16)
    light = np.full(brain.shape, STRAY_LIGHT)
    for t, fading in enumerate(np.geomspace(1, 0.9, frames)):
        light[brain] = STRAY_LIGHT + fading * resting * (1 + response[cell, t])
        movie[t] = CAMERA_OFFSET + rng.poisson(light)
    labels = np.zeros(brain.shape, np.uint16)
    labels[brain] = assembly[cell] + 1
    return Simulation(movie[:, 0], labels[0]) if planes == 1 else Simulation(movie, labels)


def _brain(size: int, planes: int) -> NDArray[np.bool_]:
    y = (np.arange(size)[:, None] + 0.5) / size
    x = np.abs(y.T - 0.5)
    depth = ((np.arange(planes) + 0.5) / planes - 0.5)[:, None, None]
    distances = [((y - cy) / ry) ** 2 + ((x - cx) / rx) ** 2 for cy, cx, ry, rx in _REGIONS]
    return np.asarray(np.min(distances, axis=0) + 2 * depth**2 < 1)


def _spread(points: NDArray[np.float64], count: int) -> list[int]:
    """Pick points one by one, each the furthest from those before."""
    chosen = [0]
    distance = np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return chosen


def _bursts(rng: np.random.Generator, count: int, frames: int) -> NDArray[np.float64]:
    """Return (count, frames) responses with a peak of 1: alpha functions at random times."""
    lag = (np.linspace(0, 1, frames) - rng.uniform(-0.03, 0.95, (count, 5, 1))).clip(0) / 0.025
    calcium = (rng.uniform(0.4, 1, (count, 5, 1)) * lag * np.exp(-lag)).sum(axis=1)
    return np.asarray(calcium / calcium.max(axis=1, keepdims=True))
