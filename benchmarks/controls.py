"""Real anatomy with a common artefact, once with no activity and once with six known assemblies.

    python benchmarks/controls.py MOVIE.tif [KIND ...] [--preset NAME] [--seed N]

The anatomy is the movie's mean image, as if it held GFP in place of an indicator. Without activity
every cluster is false. With it, a cluster is false if it lies mostly outside the assemblies.
"""

import argparse
import io

import numpy as np
import tifffile
from common import table
from scipy import ndimage, signal
from scoring import recovery

import zclust

PHOTONS = 60
FRAMES = 400


def anatomy_of(movie):
    """The middle of the mean image, at most 128 pixels a side, in photons."""
    mean = ndimage.gaussian_filter(movie.mean(0), 0.7)
    top, left = (max(0, (side - 128) // 2) for side in mean.shape)
    mean = mean[top : top + 128, left : left + 128]
    mean = mean - np.percentile(mean, 1) * 0.5
    return (mean / mean.mean() * PHOTONS).clip(0.5)


def with_assemblies(light, rng, assemblies=6, cells=4, radius=4):
    """Add round cells whose transients peak at three times the shot noise; return their labels."""
    rows, columns = np.indices(light.shape[1:])
    free = ndimage.binary_erosion(np.ones(light.shape[1:], bool), iterations=radius + 4)
    truth, noise = np.zeros(free.shape, int), np.sqrt(light[0])
    for assembly in range(1, assemblies + 1):
        events = np.zeros(len(light))
        events[rng.choice(len(light), len(light) // 50, replace=False)] = 1
        trace = signal.lfilter([1], [1, -np.exp(-1 / 6)], events)
        for _ in range(cells):
            y, x = rng.choice(np.argwhere(free))
            distance = np.hypot(rows - y, columns - x)
            free &= distance > 2 * radius + 2
            truth[distance <= radius] = assembly
            light[:, distance <= radius] += 3 * trace[:, None] * noise[distance <= radius]
    return truth


def wander(rng, size, memory):
    """A random walk that returns to 0, with this standard deviation."""
    walk = signal.lfilter([1], [1, -memory], rng.standard_normal(FRAMES))
    return size * walk / walk.std()


# Each kind takes the expected photons, a function that records them, and the artefact's generator.
def still(light, record, rng):
    """Shot noise alone."""
    return record(light)


def smoothed(light, record, rng):
    """Filtered in space and time before it was saved, as by Fiji's Gaussian Blur 3D."""
    return ndimage.gaussian_filter(record(light), 1)


def rolling(light, record, rng):
    """Registered by interpolation, and saved as a rolling average of three frames."""
    return ndimage.uniform_filter1d(
        ndimage.shift(record(light), (0, 0.5, 0.5), order=1, mode="nearest"), 3, axis=0
    )


def low_rank(light, record, rng):
    """Denoised patch by patch, by a truncated SVD with smooth factors."""
    movie = record(light)
    mean = movie.mean(0)
    for top in range(0, mean.shape[0], 16):
        for left in range(0, mean.shape[1], 16):
            patch = np.s_[top : top + 16, left : left + 16]
            smooth = ndimage.gaussian_filter(movie[:, *patch] - mean[patch], (2, 0.7, 0.7))
            u, s, vt = np.linalg.svd(smooth.reshape(len(movie), -1), full_matrices=False)
            movie[:, *patch] = mean[patch] + ((u[:, :4] * s[:4]) @ vt[:4]).reshape(smooth.shape)
    return movie


def compressed(light, record, rng):
    """Once saved as H.264 video, as some cameras do, and since converted. Needs av."""
    import av

    movie, buffer = (
        (record(light) * 200 / light[0].max()).clip(0, 255).astype(np.uint8),
        io.BytesIO(),
    )
    with av.open(buffer, "w", format="mp4") as video:
        stream = video.add_stream("libx264", 30, options={"crf": "26"})
        stream.height, stream.width = movie.shape[1:]
        for frame in movie:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        video.mux(stream.encode())
    buffer.seek(0)
    with av.open(buffer) as video:
        return np.stack([frame.to_ndarray(format="gray") for frame in video.decode(video=0)])


def trembling(light, record, rng):
    """Motion of a third of a pixel, as registration often leaves, in a bright recording."""
    shifts = np.column_stack([wander(rng, 0.33, 0.9), wander(rng, 0.33, 0.9)])
    return record(
        3
        * np.stack(
            [
                ndimage.shift(frame, by, mode="nearest")
                for frame, by in zip(light, shifts, strict=True)
            ]
        )
    )


def refocusing(light, record, rng):
    """The tissue moves along the optical axis, so some structures fade as others appear."""
    rest = np.median(light, axis=0)
    return record(
        3
        * (light + wander(rng, 0.08, 0.97)[:, None, None] * (np.roll(rest, (5, -7), (0, 1)) - rest))
    )


def rippling(light, record, rng):
    """The amplifier's offset wanders, line by line."""
    lines = signal.lfilter([1], [1, -0.8], rng.standard_normal(light.shape[:2]), axis=0)
    return record(light) + (30 + 4 * lines[:, :, None]).astype(np.float32)


def alternating(light, record, rng):
    """Every second frame is taken at a reference wavelength, and the file does not say so."""
    movie = np.repeat(light, 2, axis=0)
    movie[1::2] = 0.5 * np.median(light, axis=0)
    return record(movie)


def rounded(light, record, rng):
    """As smoothed, but saved as whole numbers."""
    return smoothed(light, record, rng).round()


def recursive(light, record, rng):
    """A running exponential mean, as by a Kalman stack filter, after a slight blur."""
    change = ndimage.gaussian_filter(record(light) - light[0], (0, 0.7, 0.7))
    return (light[0] + signal.lfilter([0.2], [1, -0.8], change, axis=0)).astype(np.float32)


def median(light, record, rng):
    """A median of 3 x 3 x 3."""
    return ndimage.median_filter(record(light), 3)


FILTERS = smoothed, rounded, rolling, recursive, median, low_rank, compressed
KINDS = {f.__name__: f for f in (still, *FILTERS, trembling, refocusing, rippling, alternating)}


def control(artefact, anatomy, active, seed=0):
    """Return a movie and the labels of its assemblies. Active or not, it has the same artefact."""
    light = np.repeat(anatomy_of(anatomy)[None], FRAMES, axis=0)
    truth = (
        with_assemblies(light, np.random.default_rng([seed, 0]))
        if active
        else np.zeros(light.shape[1:], int)
    )
    shot = np.random.default_rng([seed, 1, active])
    return artefact(
        light,
        lambda photons: shot.poisson(photons.clip(0)).astype(np.float32),
        np.random.default_rng([seed, 2]),
    ), truth


def judge(labels, truth):
    """The assemblies' mean Jaccard index, and the clusters that lie mostly outside all of them."""
    near = ndimage.binary_dilation(truth > 0, iterations=3)
    false = sum(near[labels == label].mean() < 0.5 for label in np.unique(labels[labels > 0]))
    return (recovery(labels, truth).mean() if truth.any() else 0.0), int(false)


def row(kind, anatomy, arguments):
    scores, codes = [], set()
    for active in (False, True):
        movie, truth = control(KINDS[kind], anatomy, active, arguments.seed)
        result = zclust.analyze(movie, preset=arguments.preset)
        labels = np.where(result.labels == result.silent_cluster, 0, result.labels)
        scores.append(judge(labels, truth))
        codes |= {notice.code for notice in result.warnings}
    named = sorted(codes - {"no_activity", "no_structure", "unstable", "silent_cells"})
    (_, silent), (jaccard, false) = scores
    return kind, silent, false, f"{jaccard:.2f}", ", ".join(f"`{code}`" for code in named)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("anatomy", type=tifffile.imread)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--preset", default="activity")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    header = ["Control", "False, silent", "False, active", "Jaccard", "Warnings"]
    table(header, (row(kind, given.anatomy, given) for kind in given.kinds))
