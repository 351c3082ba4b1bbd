"""How soon a large input shows its first frame, and how fast it streams.

    python benchmarks/reading.py [write | open | disk | cache | clean] ...

With no argument, does them all. The inputs take 8 GB in the scratch folder. Linux only.
"""

import os
import shutil
import statistics
import sys
import time
from functools import partial

import numpy as np
import tifffile
from common import SCRATCH, run_measured, table

from zclust.readers import open_movie

FOLDER = SCRATCH / "reading"
IMAGEJ, PLAIN, PAGES = (FOLDER / f"{name}.tif" for name in ("imagej", "plain", "pages"))
FRAMES = FOLDER / "frames"

FIRST_FRAME = """
import sys, time
start = time.perf_counter()
from zclust.readers import open_movie
imported = time.perf_counter()
movie = open_movie(sys.argv[1])
opened = time.perf_counter()
movie.data[0].compute()
shown = time.perf_counter()
movie.data[len(movie.data) // 2].compute()
print(len(movie.data), opened - imported, shown - start, time.perf_counter() - shown)
"""


def write():
    FRAMES.mkdir(parents=True, exist_ok=True)
    frame = np.random.default_rng(0).integers(0, 4096, (512, 512), dtype=np.uint16)

    def stack(path, length, **options):
        frames = (frame for _ in range(length))
        tifffile.imwrite(path, frames, shape=(length, 512, 512), dtype=frame.dtype, **options)

    # As ImageJ saves a large stack: big-endian, with one directory.
    stack(IMAGEJ, 8600, imagej=True, truncate=True, byteorder=">", metadata={"axes": "TYX"})
    stack(PLAIN, 2000)
    with tifffile.TiffWriter(PAGES) as writer:
        for _ in range(10_000):
            writer.write(frame[:256, :256], metadata=None)
    tifffile.imwrite(first := FRAMES / "frame1.tif", frame[:128, :128])
    content = first.read_bytes()
    for number in range(2, 20_001):
        (FRAMES / f"frame{number}.tif").write_bytes(content)


def evict(path):
    """Drop an input from the page cache."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with file.open("rb") as handle:
            os.fdatasync(handle.fileno())
            os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def first_frames():
    def rows():
        for path in (IMAGEJ, PAGES, FRAMES):
            evict(path)
            run = run_measured("-c", FIRST_FRAME, path)
            length, *seconds = run.output.split()
            yield path.name, length, *map(float, seconds), run.megabytes

    header = (
        "Input",
        "Frames",
        "Open (s)",
        "First frame, with imports (s)",
        "Another (s)",
        "Peak MB",
    )
    table(header, rows())


def read_plainly(path):
    buffer = bytearray(2**23)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def corner(block):
    return block[:1, :1, :1].copy()


def timed(function, path, cold):
    if cold:
        evict(path)
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def streaming(cold):
    """Time reading every chunk through dask's threads, in turn with a plain read."""

    def rows():
        for path in (IMAGEJ, PLAIN, PAGES):
            data = open_movie(path).data
            stream = data.map_blocks(corner, chunks=(1, 1, 1), meta=data._meta).compute
            read = partial(read_plainly, path)
            if not cold:
                read()
            rounds = [[timed(way, path, cold) for way in (read, stream)] for _ in range(3)]
            plain, ours = map(statistics.median, zip(*rounds, strict=True))
            yield path.name, path.stat().st_size / 1e9, plain, ours, ours / plain

    source = "Input, from disk" if cold else "Input, from the page cache"
    table((source, "GB", "Plain read (s)", "Streamed (s)", "Ratio"), rows())


def clean():
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    steps = {
        "write": write,
        "open": first_frames,
        "disk": partial(streaming, cold=True),
        "cache": partial(streaming, cold=False),
        "clean": clean,
    }
    for step in sys.argv[1:] or steps:
        steps[step]()
