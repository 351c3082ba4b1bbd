"""The traces that the engine's benchmarks fit, and the machine's speed at matrix products."""

import time
from pathlib import Path

import numpy as np
import tifffile
from common import SCRATCH, standard_recording

from zclust.functional.basis import Projection, design_matrix

COUNTS = range(1, 61)


def traces_of(name: str) -> np.ndarray:
    """The tissue of "standard" or "seed1", or the most variable 40% of a TIFF movie."""
    if name in ("standard", "seed1"):
        folder = standard_recording() if name == "standard" else standard_recording(seed=1)
        return tifffile.imread(folder / "movie.tif")[:, tifffile.imread(folder / "truth.tif") > 0].T
    movie = tifffile.imread(name)
    traces = movie.reshape(len(movie), -1).T
    deviations = traces.std(1)
    return traces[deviations > np.quantile(deviations, 0.6)]


def workload(name: str = "standard", d: int = 20) -> tuple[np.ndarray, Projection]:
    """Return raw traces' orthonormal B-spline coefficients in float32, as the pipeline has them."""
    path = SCRATCH / f"coefficients-{Path(name).stem}-{d}.npz"
    if not path.exists():
        traces = traces_of(name)
        frames = np.arange(traces.shape[1])
        basis = Projection.of(design_matrix("bspline", d, frames)).orthonormal
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, points=(traces @ basis).astype(np.float32), frames=frames)
    with np.load(path) as saved:
        return saved["points"], Projection.of(design_matrix("bspline", d, saved["frames"]))


def enlarged(n: int, d: int) -> np.ndarray:
    """Return n points: the standard recording's, drawn again with fresh brightness and noise."""
    points, rng = workload(d=d)[0], np.random.default_rng(0)
    if n == len(points):
        return points
    out = np.empty((n, d), np.float32)
    for part in np.array_split(out, 1 + n // 50_000):
        part[:] = points[np.sort(rng.integers(len(points), size=len(part)))]
        part *= rng.lognormal(0, 0.05, (len(part), 1))
        part += rng.normal(0, 10, part.shape)
    return out


def peak_gflops() -> float:
    """The best rate of a large float32 matrix product on all cores."""
    matrix, times = np.ones((2000, 2000), np.float32), []
    for _ in range(8):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times) / 1e9
