"""The time and peak memory of `zclust run` on large simulated recordings.

python benchmarks/large.py [long] [raw] [volume]

The files, made once from the standard recording, take 15 GB in the scratch folder.
"""

import json
import os
import sys
import time

import numpy as np
import tifffile
from common import SCRATCH, run_measured, standard_recording, table

CASES = ("long", "raw", "volume")


def enlarged(name, repeats, zoom):
    """Interpolate the standard recording in time and repeat its pixels, with a little fresh noise.

    Repeated frames would not do: each change between them looks like a defect, and is examined.
    """

    def frames(movie):
        rng = np.random.default_rng(0)
        size = movie[0].size * zoom**2
        noise = rng.integers(0, 8, 2 * size, np.uint16)
        for frame, following in zip(movie, [*movie[1:], movie[-1]], strict=True):
            for step, start in enumerate(rng.integers(0, size, repeats)):
                blend = frame + (following.astype(np.float32) - frame) * (step / repeats)
                large = blend.astype(np.uint16).repeat(zoom, axis=0).repeat(zoom, axis=1)
                yield large + noise[start : start + size].reshape(large.shape)

    return written(name, frames, (500 * repeats, 512 * zoom, 512 * zoom), "TYX")


def volume(planes):
    """Stack noisy copies of the tissue, 23,406 pixels to a plane, over 100 frames."""

    def frames(movie):
        rng = np.random.default_rng(0)
        for frame in movie[::5, 140:410, 140:372]:
            for _ in range(planes):
                noise = np.sqrt(frame - 99.0) * rng.standard_normal(frame.shape, np.float32)
                yield (frame + noise).astype(np.uint16)

    return written(f"volume{planes}", frames, (100, planes, 270, 232), "TZYX")


def written(name, frames, shape, axes):
    path = SCRATCH / f"{name}.tif"
    if not path.exists():
        movie = tifffile.imread(standard_recording() / "movie.tif")
        options = {"shape": shape, "dtype": np.uint16, "bigtiff": True, "ome": True}
        partial = path.with_suffix(".part")
        tifffile.imwrite(partial, frames(movie), metadata={"axes": axes}, **options)
        partial.rename(path)
        os.sync()  # or writing it out slows the first run
    return path


def evict(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_seconds(path):
    buffer, start = bytearray(2**23), time.perf_counter()
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.perf_counter() - start


def row(name, path, *flags, cold=False):
    prepare = evict if cold else read_seconds
    prepare(path)
    read = read_seconds(path)
    prepare(path)
    out = SCRATCH / "large-output"
    run = run_measured("-m", "zclust", "run", path, "-o", out, "--overwrite", *flags)
    pixels = json.loads((out / "summary.json").read_bytes())["n_pixels"]
    return [name, path.stat().st_size / 1e9, f"{pixels:,}", read, run.seconds, run.megabytes]


def rows(cases):
    standard = standard_recording() / "movie.tif"
    base = row("standard", standard)
    yield base
    yield row("standard, activity preset", standard, "--preset", "activity")
    if "long" in cases:
        path = enlarged("long", 10, 1)
        yield row("5000 x 512 x 512", path)
        yield row("the same, --time-bin 1", path, "--time-bin", 1)
    if "raw" in cases:
        path = enlarged("raw", 10, 2)
        yield row("5000 x 1024 x 1024, cached", path)
        if hasattr(os, "posix_fadvise"):
            yield row("the same, from disk", path, cold=True)
    if "volume" in cases:
        for planes in (22, 86):
            yield row(f"100 x {planes} x 270 x 232", volume(planes))


def with_ratio(measured):
    base = None
    for *facts, seconds, megabytes in measured:
        base = base or seconds
        yield *facts, seconds, seconds / base, round(megabytes)


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(CASES):
        sys.exit(f"Choose among {', '.join(CASES)}.")
    times = ["Read (s)", "Run (s)", "Over standard"]
    header = ["Recording", "GB", "Masked pixels", *times, "Peak memory (MB)"]
    table(header, with_ratio(rows(sys.argv[1:] or CASES)))
