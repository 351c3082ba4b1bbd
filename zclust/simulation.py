"""Simulated recordings whose true assemblies are known: a scene of cells, and a camera."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.errors import SettingsError

FRAME_INTERVAL = 1.0
PIXEL_SIZE = 4.0
CAMERA_OFFSET = 100
STRAY_LIGHT = 10.0
PIXELS_PER_CELL = 14
STANDARD_SECONDS = 500.0  # however many frames there are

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


@dataclass(frozen=True, eq=False)
class Scene:
    """Cells that give off light, and the camera that counts it.

    Attributes
    ----------
    labels : array of shape (Y, X) or (Z, Y, X)
        Each pixel's assembly, from 1; 0 outside the tissue.
    cell, resting : arrays of shape (pixels,)
        For each pixel of the tissue, its cell, and its photons per frame at rest.
    response : array of shape (cells, T)
        dF/F.
    fading : array of shape (T,)
        The share of the dye that has not bleached.
    stray_light : float
        Photons per frame that reach every pixel.
    noise : Generator
        The source of photon noise.
    """

    labels: NDArray[np.uint16]
    cell: NDArray[np.intp]
    resting: NDArray[np.float64]
    response: NDArray[np.float64]
    fading: NDArray[np.float64]
    stray_light: float
    noise: np.random.Generator

    def frames(self) -> Iterator[NDArray[np.uint16]]:
        """Yield the frames one by one, for movies larger than memory. Each call gives the same."""
        noise, tissue = deepcopy(self.noise), self.labels > 0
        light = np.full(tissue.shape, self.stray_light)
        for fading, response in zip(self.fading, self.response.T, strict=True):
            light[tissue] = self.stray_light + fading * self.resting * (1 + response[self.cell])
            yield (CAMERA_OFFSET + noise.poisson(light)).astype(np.uint16)

    def record(self) -> Simulation:
        frame = np.dtype((np.uint16, self.labels.shape))
        return Simulation(np.fromiter(self.frames(), frame, len(self.fading)), self.labels)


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
    labels = _paint(brain[0] if planes == 1 else brain, assembly[cell])
    fading = np.geomspace(1, 0.9, frames)
    return Scene(labels, cell, resting, response, fading, STRAY_LIGHT, rng).record()


def standard_scene(
    *, frames: int = 500, size: int = 512, assemblies: int = 20, photons: float = 100, seed: int = 0
) -> Scene:
    """Return the scene of the benchmarks, whose defaults give the standard recording.

    It is as large as the paper's recording, and harder than the scene of `simulate`: each cell
    also has events of its own, and all share neuropil. Its traces follow no Gaussian mixture.

    Examples
    --------
    >>> int(np.count_nonzero(standard_scene().labels))
    23406
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    tissue = _lobes(size)
    pixels = np.argwhere(tissue)
    n_cells = max(10 * assemblies, 900)
    if len(pixels) < n_cells:
        raise SettingsError(f"The tissue has no room for {n_cells} cells. Raise the size.")
    somata = pixels[rng.choice(len(pixels), n_cells, replace=False)]
    cell = KDTree(somata).query(pixels)[1]
    assembly = KDTree(somata[:assemblies]).query(somata + rng.normal(0, size / 40, somata.shape))[1]

    response = _transients(rng, assemblies, frames)[assembly] * rng.gamma(6, 0.12, (n_cells, 1))
    response += 0.08 * _transients(rng, n_cells, frames)
    neuropil = gaussian_filter1d(response.mean(axis=0), frames / 200)
    response += rng.uniform(0.2, 0.8, (n_cells, 1)) * neuropil
    resting = photons * rng.lognormal(0, 0.4, n_cells)[cell] * rng.lognormal(0, 0.15, len(pixels))
    fading = np.exp(-0.15 * np.linspace(0, 1, frames))
    return Scene(_paint(tissue, assembly[cell]), cell, resting, response, fading, 15.0, rng)


def _paint(tissue: NDArray[np.bool_], assembly: NDArray[np.intp]) -> NDArray[np.uint16]:
    labels = np.zeros(tissue.shape, np.uint16)
    labels[tissue] = assembly + 1
    return labels


def _lobes(size: int) -> NDArray[np.bool_]:
    """Two lobes and a hindbrain."""
    y, x = (np.indices((size, size)) + 0.5) / size - 0.5
    lobes = ((abs(x) - 0.11) / 0.095) ** 2 + ((y + 0.1) / 0.105) ** 2 < 1
    return np.asarray(lobes | ((x / 0.06) ** 2 + ((y - 0.14) / 0.141) ** 2 < 1))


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


def _transients(rng: np.random.Generator, count: int, frames: int) -> NDArray[np.float64]:
    """Return (count, frames) responses with a peak of 1: eight events that rise and decay."""
    rise, decay = 3, 12  # seconds
    onsets = rng.uniform(-decay, STANDARD_SECONDS, (count, 8, 1))
    lag = (np.linspace(0, STANDARD_SECONDS, frames) - onsets).clip(0)
    events = rng.gamma(3, 1, onsets.shape) * (1 - np.exp(-lag / rise)) * np.exp(-lag / decay)
    calcium = events.sum(axis=1)
    return np.asarray(calcium / calcium.max(axis=1, keepdims=True))
