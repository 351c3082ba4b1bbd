"""Calibration, power and speed of the lagged correlation.

python benchmarks/responses.py [FOLDER]
"""

import argparse
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import table
from scipy import signal, stats
from sklearn.cluster import KMeans

from zclust.responses import lagged_correlation


def decay(rows, frames):
    return signal.lfilter([1], [1, -np.exp(-1 / frames)], rows)


def null_traces(rng, count, frames):
    """Return traces of each kind that know nothing of any stimulus."""

    def noise():
        return rng.normal(size=(count, frames + 200))

    def transients(rate):
        return decay(rng.poisson(rate, (count, frames + 200)) * 8.0, 8) + noise()

    bleaching = 30 * np.exp(-np.arange(-200, frames) / (frames / 2))
    kinds = {
        "white noise": noise(),
        "slow noise": decay(noise(), 20),
        "random walk": noise().cumsum(axis=1) + noise(),
        "frequent transients": transients(0.1),
        "rare transients": transients(0.007),
        "transients, bleaching": transients(0.02) + bleaching,
        "loose rhythm": signal.lfilter([1], [1, -1.8 * np.cos(np.pi / 10), 0.81], noise()),
    }
    return {name: rows[:, 200:] for name, rows in kinds.items()}


def columns(rng, frames):
    index = np.arange(frames)
    return {
        "periodic blocks": index % 20 >= 10,
        "3 blocks": index * 6 // frames % 2,
        "one step": index >= frames // 2,
        "periodic pulses": index % 50 == 25,
        "6 random pulses": np.isin(index, rng.choice(frames, 6, replace=False)),
        "running": np.maximum(decay(rng.normal(size=frames), 15), 0),
    }


def calibration(count, frames, dropped):
    rng = np.random.default_rng(0)
    stimuli = columns(rng, frames)
    kept = rng.random(frames) >= dropped
    times = np.flatnonzero(kept)

    def rates(traces, column):
        p = lagged_correlation(traces[:, kept], column[kept], times).p
        return f"{100 * (p < 0.05).mean():.1f} / {100 * (p < 0.01).mean():.1f}"

    print(f"Per cent below 0.05 / 0.01, of {count} unrelated traces of {frames} frames, ", end="")
    print(f"{dropped:.0%} left out\n")
    table(
        ["Trace", *stimuli],
        (
            [name, *(rates(traces, column) for column in stimuli.values())]
            for name, traces in null_traces(rng, count, frames).items()
        ),
    )


def power(count, frames=600):
    rng = np.random.default_rng(0)
    background = null_traces(rng, count, frames)["frequent transients"]
    background = stats.zscore(background, axis=1)

    def rates(column):
        response = stats.zscore(decay(np.roll(column, 1), 8))
        for size in 0.25, 0.5, 1, 2:
            p = lagged_correlation(background + size * response, column, np.arange(frames)).p
            yield round(100 * (p < 0.05).mean())

    print("Per cent below 0.05, by the response's size over that of the spontaneous activity\n")
    rows = ([name, *rates(column)] for name, column in columns(rng, frames).items())
    table(["Column", "0.25", "0.5", "1", "2"], rows)


def recordings(folder):
    pixels = tifffile.imread(folder / "zebrafish.tif").reshape(240, -1).T.astype(float)
    pixels = stats.zscore(signal.detrend(pixels[pixels.std(axis=1) > 0]), axis=1)
    labels = KMeans(8, n_init=1, random_state=0).fit_predict(pixels)
    traces = np.array([pixels[labels == label].mean(axis=0) for label in range(8)])
    index = np.arange(240)
    found = lagged_correlation(traces, index % 20 >= 10, index)
    plain = np.corrcoef(traces, index % 20 >= 10)[-1, :-1]
    print("zebrafish.tif, eight k-means clusters\n")
    table(["r", "best r", "lag", "p"], zip(plain, found.r, found.lag, found.p, strict=True))


def real_traces(folder):
    """Return cells' traces, and patches of 8 x 8 pixels of movies that had no such stimulus."""
    found = {"tectum": np.load(folder.parent / "traces" / "tectum_spontaneous.npz")["traces"]}
    for name in "cortex_cells", "mouse_cortex", "miniscope", "endoscope", "widefield":
        movie = tifffile.imread(folder / f"{name}.tif")
        frames, side = len(movie), min(movie.shape[1:]) // 8
        patches = movie[:, : 8 * side, : 8 * side].reshape(frames, side, 8, side, 8)
        found[name] = patches.mean(axis=(2, 4)).reshape(frames, -1).T
    return found


def real_calibration(folder, draws=150):
    rng = np.random.default_rng(0)

    def rates(traces, frames):
        index, single, family = np.arange(frames), [], []
        for draw in range(draws):
            period, start = rng.integers(10, frames // 2), rng.integers(traces.shape[1] - frames)
            blocks = (index + rng.integers(period)) % period < period * rng.uniform(0.1, 0.5)
            column = [blocks, *columns(rng, frames).values()][draw % 7]
            chosen = traces[rng.choice(len(traces), 20, replace=False), start : start + frames]
            found = lagged_correlation(chosen, column, index)
            single.extend(found.p[np.isfinite(found.p)] < 0.05)
            family.append((found.p_adjusted < 0.05).any())
        return f"{100 * np.mean(single):.1f} / {100 * np.mean(family):.1f}"

    print("Stretches of 20 real traces against stimuli that were never shown. Per cent of traces")
    print("with p below 0.05 / of stretches with any corrected p below 0.05\n")
    lengths = 50, 100, 240, 400
    table(
        ["Recording", *(f"{frames} frames" for frames in lengths)],
        ([name, *(rates(x, n) for n in lengths)] for name, x in real_traces(folder).items()),
    )


def speed():
    rng = np.random.default_rng(0)
    rows = []
    for count, frames in (60, 600), (2000, 600), (60, 10_000), (2000, 3000):
        traces, column = rng.normal(size=(count, frames)), columns(rng, frames)["running"]
        call = partial(lagged_correlation, traces, column, np.arange(frames))
        rows.append([count, frames, round(1000 * min(timeit.repeat(call, number=1, repeat=5)))])
    table(["Traces", "Frames", "ms"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=2000, help="per simulated case")
    parser.add_argument("folder", type=Path, nargs="?", help="of the real recordings")
    options = parser.parse_args()
    for frames, dropped in (600, 0), (240, 0.1), (100, 0):
        calibration(options.traces, frames, dropped)
    power(options.traces)
    if options.folder:
        recordings(options.folder)
        real_calibration(options.folder)
    speed()
