"""Tables of traces: assemblies and the raster's order on real cells, and the memory of a large one.

    python benchmarks/tables.py assemblies TRACES
    python benchmarks/tables.py raster TRACES      # needs: pip install rastermap
    python benchmarks/tables.py large [CELLS FRAMES]

TRACES is the folder of real traces that docs/recordings.md describes.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import run_measured, table
from scipy.stats import zscore

import zclust

ROTATIONS = 20


def assemblies(folder: Path) -> None:
    """Compare with the published assemblies, and count those of traces rotated in time."""
    data = np.load(folder / "tectum_spontaneous.npz")
    traces, published, rng = data["traces"], data["assemblies"], np.random.default_rng(0)
    found = zclust.analyze_traces(traces, preset="activity")
    members = found.cell_clusters == np.arange(1, found.n_clusters + 1)[:, None]
    jaccard = (published[:, None] & members).sum(-1) / (published[:, None] | members).sum(-1)
    false = 0
    for _ in range(ROTATIONS):
        rotated = np.array([np.roll(row, rng.integers(len(row))) for row in traces])
        false += zclust.analyze_traces(rotated, preset="activity", n_basis=20).n_clusters
    header = "Assemblies", "Mean Jaccard index", f"Assemblies in {ROTATIONS} rotations"
    table(header, [(found.n_clusters, float(jaccard.max(axis=1).mean()), false)])


def raster(folder: Path) -> None:
    """Sort by the first half of each recording, and correlate nearby rows in the second."""
    from rastermap import Rastermap

    rows = []
    for name in "tectum_spontaneous", "tectum_evoked", "retina":
        first, second = np.array_split(np.load(folder / f"{name}.npz")["traces"], 2, axis=1)
        first, n = first.astype(np.float32), len(first)
        result = zclust.analyze_traces(first, preset="activity")
        sorter = Rastermap(n_clusters=min(n // 3, 50), n_PCs=min(n // 2, 200), verbose=False)
        theirs = sorter.fit(first).isort
        orders = result.raster(n).indices, theirs, np.argsort(first.argmax(axis=1))
        for reach in 1, 10:
            scores = (nearby_correlation(second[order], reach) for order in orders)
            rows.append((name, reach, *scores, nearby_correlation(second, n)))
    table(("Traces", "Rows apart, up to", "zclust", "Rastermap", "Time of peak", "Any pair"), rows)


def nearby_correlation(traces: np.ndarray, reach: int) -> float:
    scores = zscore(traces, axis=1)
    distance = np.subtract.outer(*[np.arange(len(scores))] * 2)
    return float((scores @ scores.T)[(distance > 0) & (distance <= reach)].mean() / scores.shape[1])


def large(cells: str = "50000", frames: str = "10000") -> None:
    measured = run_measured(__file__, "analyse", cells, frames)
    header = "Cells", "Frames", "Peak MB, with the table", "Assemblies found; CPU seconds"
    table(header, [(cells, frames, round(measured.megabytes), measured.output)])


def analyse(cells: str, frames: str) -> None:
    """Analyse and export simulated cells, of which half are in 50 assemblies."""
    rng, n, t = np.random.default_rng(0), int(cells), int(frames)
    decay = 0.9 ** np.arange(40)
    shared = [np.convolve(rng.random(t) < 0.005, decay)[:t] * (k < 50) for k in range(100)]
    traces = np.empty((n, t), np.float32)
    for row, trace in enumerate(traces):
        trace[:] = 200 * (1 + shared[row % 100]) + 20 * rng.standard_normal(t, np.float32)
    start = time.process_time()
    result = zclust.analyze_traces(traces, preset="activity", frame_interval=0.1)
    analysed = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        zclust.write_outputs(result, folder)
    writing = time.process_time() - analysed
    print(f"{result.n_clusters}; {analysed - start:.0f} to analyse, {writing:.0f} to write")


if __name__ == "__main__":
    what, *arguments = sys.argv[1:]
    if what in ("large", "analyse"):
        globals()[what](*arguments)
    else:
        {"assemblies": assemblies, "raster": raster}[what](Path(arguments[0]))
