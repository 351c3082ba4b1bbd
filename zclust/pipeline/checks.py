"""Refuse, before any long work, what cannot succeed."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import dask.array as da
import psutil

from zclust.errors import InputError, SettingsError
from zclust.functional.basis import design_matrix
from zclust.imaging.chunks import TASK_VALUES
from zclust.imaging.graph import n_threads
from zclust.imaging.grid import Grid
from zclust.imaging.movie import Movie
from zclust.mixture import estimate_memory
from zclust.settings import Settings
from zclust.wording import counted

MIN_FRAMES = 8  # so that each half of the frames determines the four fewest B-splines
AUTO_DIMENSIONS = 32  # a full covariance costs the square of this, for each point and component
TILE_PIXELS, MIXTURE_BYTES = 200**2, 3000  # the largest tile, and its spatial mixtures per pixel
LABEL_BYTES = 250  # per pixel, for three maps while they are stitched
SUMMARY_IMAGES = 60  # float32 images alive at once, beside the spans
SHARE_IMAGES = 16  # and those that a task makes


def check_settings(grid: Grid, settings: Settings) -> None:
    """Refuse settings that contradict one another or the number of frames."""
    check_frames(grid, settings)
    if settings.n_basis != "auto":
        design_matrix(settings.basis, settings.n_basis, [0, 1])
    low, high = settings.sweep_range
    if (
        settings.pick is not None
        and settings.method == "sweep"
        and not low <= settings.pick <= high
    ):
        raise SettingsError(
            f"pick is {settings.pick}, but the numbers of components to fit are {low} to {high}. "
            "Change --pick or --clusters."
        )


def check_frames(grid: Grid, settings: Settings | None = None) -> None:
    """Refuse a movie too short to summarise or, given the settings, to fit."""
    needed = (
        2 if settings is None else MIN_FRAMES if settings.n_basis == "auto" else settings.n_basis
    )
    if grid.n_frames >= max(needed, 2):
        return
    binned = f" after time binning by {grid.time_bin}" if grid.time_bin > 1 else ""
    remedies = ["lower --time-bin"] if grid.time_bin > 1 else []
    if settings is not None and grid.n_frames >= 4:
        remedies.append(f"set --n-basis to {grid.n_frames} or fewer")
    fitted = settings is not None and settings.n_basis != "auto" and needed > 1
    wanted = f"the {needed} basis functions" if fitted else f"the {max(needed, 2)} that are needed"
    remedy = ", or ".join([*remedies, "use a longer recording"])
    raise InputError(
        f"The recording has {counted(grid.n_frames, 'frame')}{binned}, fewer than "
        f"{wanted}. {remedy[0].upper()}{remedy[1:]}."
    )


def memory_needed(grid: Grid, settings: Settings, n_pixels: int = 0, rank: int = 0) -> int:
    """Estimate the peak bytes of an analysis of so many masked pixels and coefficients."""
    size = math.prod(grid.shape)
    tasks = n_threads() + 1
    # Each task holds unbinned frames, a span, two corrected planes of that, and its sums.
    unbinned = 2 * max(TASK_VALUES, math.prod(grid.movie_shape[1:]))
    corrected = 2 * math.prod(grid.shape[-2:])
    task = unbinned + 4 * (grid.span_length * (size + corrected) + SHARE_IMAGES * size)
    summary = 4 * size * SUMMARY_IMAGES + tasks * task
    low, high = (1, 1) if settings.by_evidence else settings.sweep_range
    traces = 4 * grid.n_frames * ((high + low) * (high - low + 1) // 2 + 4 * rank)
    if not n_pixels:
        return summary + traces
    if settings.by_evidence:  # each task has one tile's traces, and three arrays of its curves
        tile = min(n_pixels, TILE_PIXELS) * (4 * grid.n_frames + 3 * 4 * rank + MIXTURE_BYTES)
        return traces + max(summary, 40 * size + n_pixels * LABEL_BYTES + tasks * tile)
    d = min(rank, AUTO_DIMENSIONS) if settings.n_basis == "auto" else rank
    pixels = n_pixels * (5 * 4 * rank + 3 * (high - low + 1))
    return traces + max(summary, 40 * size + pixels + estimate_memory(n_pixels, d, high))


def check_memory(grid: Grid, settings: Settings, n_pixels: int = 0, rank: int = 0) -> None:
    """Refuse work that cannot fit in memory, naming the binning that would."""
    available = available_memory()
    needed = memory_needed(grid, settings, n_pixels, rank)
    if needed <= available:
        return
    remedy = "Lower --n-basis or --clusters, raise --time-bin, or choose one plane with --plane."
    for factor in range(grid.bin + 1, min(*grid.movie_shape[-2:], 64 * grid.bin) + 1):
        fewer = math.ceil(n_pixels * (grid.bin / factor) ** 2)
        then = memory_needed(replace(grid, bin=factor), settings, fewer, rank)
        if then <= 0.8 * available:
            remedy = f"With --bin {factor} it would need about {then / 1e9:.1f} GB."
            break
    raise InputError(
        f"This analysis needs about {needed / 1e9:.1f} GB of memory, and "
        f"{available / 1e9:.1f} GB is available. {remedy}"
    )


def check_chunks(movie: Movie) -> None:
    """Refuse a dask array whose chunks are so long that the frames they hold exceed the memory."""
    source = movie.opened_from[0] if movie.opened_from else None
    given = source if isinstance(source, da.Array) else movie.data
    axis = max((movie.reading.axes or "").find("T"), 0) if given is source else 0
    length = min(max(given.chunks[axis]), len(movie.data))
    needed, available = movie.data.nbytes / len(movie.data) * length, available_memory()
    if needed > available:
        raise InputError(
            f"The dask array's chunks span {counted(length, 'frame')}, which need "
            f"{needed / 1e9:.1f} GB of memory at once, and {available / 1e9:.1f} GB is available. "
            "Build it with shorter chunks along time, or give zclust the file itself."
        )


def available_memory() -> int:
    """Return the bytes that this process may use, within any container's or job's limit."""
    held = psutil.Process().memory_info().rss
    return int(min([psutil.virtual_memory().available + held, *_linux_limits()]))


def _linux_limits() -> list[int]:
    limits = []
    if hasattr(psutil, "RLIMIT_AS"):  # ulimit -v, by which some job schedulers grant memory
        limits += [limit for limit in psutil.Process().rlimit(psutil.RLIMIT_AS) if limit > 0]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text("utf-8").splitlines():
            _, controller, name = line.split(":", 2)
            file = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents) if file else ():
                with suppress(OSError, ValueError):
                    path = Path("/sys/fs/cgroup", controller, folder, file or "")
                    limits.append(int(path.read_text("ascii")))
    return limits
