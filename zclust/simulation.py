"""Simulated recordings whose true assemblies are known: a scene of cells, and a camera."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zclust.errors import OutputError, SettingsError
from zclust.responses import Event

FRAME_INTERVAL = 1.0
PIXEL_SIZE = 4.0
CAMERA_OFFSET = 100
STRAY_LIGHT = 10.0
PIXELS_PER_CELL = 14
STANDARD_SECONDS = 500.0  # however many frames there are
TRIAL_SECONDS = 12.0
STIMULUS_SECONDS = 3.0
# What drives each type of response: the weights of "light" and "loom", and when, from the onset.
_TYPES = (
    (1.0, 0.0, 0.0, STIMULUS_SECONDS),  # while the light is on
    (0.0, 1.0, 0.0, STIMULUS_SECONDS),  # during the loom
    (1.0, 1.0, 0.0, 0.7),  # briefly, as either begins
    (1.0, 0.0, STIMULUS_SECONDS, STIMULUS_SECONDS + 1),  # as the light goes off
)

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

    def cell_traces(self) -> NDArray[np.float32]:
        """Return each cell's mean photon count in each frame, without the camera's offset."""
        pixels = np.bincount(self.cell)[:, None]
        light = np.bincount(self.cell, self.resting)[:, None] * self.fading * (1 + self.response)
        return (deepcopy(self.noise).poisson(light) / pixels).astype(np.float32)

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
    adds an offset of 100 to the Poisson counts.

    Parameters
    ----------
    frames
        The length of the movie, 2 or more.
    size
        The height and width of a frame, in pixels.
    planes
        More than 1 gives a volume.
    assemblies
        How many groups of cells act together.
    photons
        Per resting pixel and frame, up to 5000. Fewer give a noisier movie.
    seed
        The same seed gives the same movie.

    Returns
    -------
    Simulation
        Its ``movie`` has the axes (T, Y, X) or (T, Z, Y, X). Its ``labels`` hold each pixel's true
        assembly, from 1, with 0 outside the brain.

    Examples
    --------
    >>> truth = simulate(frames=50, size=32, assemblies=3)
    >>> truth.movie.shape, int(truth.labels.max())
    ((50, 32, 32), 3)
    """
    rng = np.random.default_rng(seed)
    return _brain_scene(rng, _bursts, frames, size, planes, assemblies, photons).record()


def _brain_scene(
    rng: np.random.Generator,
    activity: Callable[[np.random.Generator, int, int], NDArray[np.float64]],
    frames: int,
    size: int,
    planes: int,
    assemblies: int,
    photons: float,
) -> Scene:
    """Return a brain whose assemblies have the dF/F ``activity(rng, assemblies, frames)``."""
    from scipy.spatial import KDTree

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

    response = activity(rng, assemblies, frames)[assembly] * rng.uniform(0.5, 1.2, (n_cells, 1))
    resting = photons * rng.lognormal(0, 0.25, n_cells)[cell]
    labels = _paint(brain[0] if planes == 1 else brain, assembly[cell])
    fading = np.geomspace(1, 0.9, frames)
    return Scene(labels, cell, resting, response, fading, STRAY_LIGHT, rng)


def simulate_study(
    folder: str | os.PathLike[str],
    *,
    gains: Mapping[str, Sequence[float]] | None = None,
    animals: int = 6,
    movies: bool = True,
    size: int = 64,
    trials: int = 6,
    photons: float = 60,
    seed: int = 0,
) -> Path:
    """Write a simulated experiment to a new folder, and return the path of its study table.

    Every animal has four types of response to "light" and "loom". Each has its own anatomy, frame
    rate, order of trials and strength of response. Its true types are in ``truth/``.

    Parameters
    ----------
    gains
        For each condition, the factor on each type's response. By default "drug" halves the second
        type's, against "control".
    animals
        In each condition.
    movies
        Write movies, or else tables of the cells' traces.
    size, photons, seed
        As in :func:`simulate`.
    trials
        Of each kind of event.
    """
    import tifffile

    folder = Path(folder)
    if folder.exists() and any(folder.iterdir()):
        raise OutputError(f"{folder} is not empty. Choose a new folder for the simulated study.")
    (folder / "truth").mkdir(parents=True)
    gains = gains or {"control": (1, 1, 1, 1), "drug": (1, 0.5, 1, 1)}
    offset = CAMERA_OFFSET * movies
    lines = ["recording,animal,condition,stimulus,frame_interval,offset"]
    for number, condition in enumerate(np.repeat(list(gains), animals), 1):
        rng, name = np.random.default_rng([seed, number]), f"fish_{number:02}"
        interval = float(rng.choice([0.25, 0.4, 0.5]))
        kinds = enumerate(rng.permutation(["light", "loom"] * trials), 1)
        events = [
            Event(k, n * TRIAL_SECONDS, n * TRIAL_SECONDS + STIMULUS_SECONDS) for n, k in kinds
        ]
        times = np.arange(0, events[-1].onset + TRIAL_SECONDS, interval)
        activity = partial(_evoked, events=events, step=interval, gains=gains[condition])
        scene = _brain_scene(rng, activity, len(times), size, 1, len(_TYPES), photons)
        file = f"{name}.tif" if movies else f"{name}.npy"
        if movies:
            tifffile.imwrite(folder / file, scene.record().movie, metadata={"axes": "TYX"})
            tifffile.imwrite(folder / "truth" / file, scene.labels)
        else:
            first_pixels = np.unique(scene.cell, return_index=True)[1]
            np.save(folder / file, scene.cell_traces())
            np.save(folder / "truth" / file, scene.labels[scene.labels > 0][first_pixels])
        rows = ["onset (s),offset (s),name", *(f"{e.onset},{e.offset},{e.name}" for e in events)]
        (folder / f"{name}_events.csv").write_text("\n".join([*rows, ""]), "utf-8")
        lines.append(f"{file},{name},{condition},{name}_events.csv,{interval},{offset}")
    (folder / "study.csv").write_text("\n".join([*lines, ""]), "utf-8")
    return folder / "study.csv"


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


def _evoked(
    rng: np.random.Generator,
    count: int,
    frames: int,
    *,
    events: Sequence[Event],
    step: float,
    gains: Sequence[float],
) -> NDArray[np.float64]:
    """Return the (count, frames) dF/F of the types. Animals, types and trials vary in strength."""
    decay = 1.2  # seconds
    calcium = np.zeros((count, frames))
    for trace, (light, loom, start, stop) in zip(calcium, _TYPES, strict=True):
        for event in events:
            since = step * np.arange(frames) - event.onset
            pulse = np.exp(-(since - stop).clip(0) / decay) - np.exp(
                -(since - start).clip(0) / decay
            )
            pulse /= 1 - np.exp((start - stop) / decay)
            trace += (light if event.name == "light" else loom) * rng.lognormal(0, 0.15) * pulse
    strengths = 0.6 * rng.lognormal(0, 0.08) * rng.lognormal(0, 0.06, count) * np.asarray(gains)
    return np.asarray(strengths[:, None] * calcium)
