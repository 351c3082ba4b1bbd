"""What the benchmarks share: the workload, a measured subprocess, and tables.

Run as a script, it writes the standard recording and prints its folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import tifffile

from zclust.simulation import STANDARD_SECONDS, standard_scene

SCRATCH = Path(os.environ.get("ZCLUST_SCRATCH", Path(tempfile.gettempdir()) / "zclust-benchmarks"))

# Linux counts a parent's peak memory into its child's, so a small process does the launching.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def standard_recording(**options: float) -> Path:
    """Return a folder with movie.tif and truth.tif of `standard_scene(**options)`, made once."""
    name = "-".join(f"{key}{value}" for key, value in sorted(options.items())) or "standard"
    folder = SCRATCH / name
    if not (folder / "done").exists():
        scene = standard_scene(**options)
        frames = len(scene.fading)
        folder.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / "truth.tif", scene.labels)
        tifffile.imwrite(
            folder / "movie.tif",
            scene.frames(),
            shape=(frames, *scene.labels.shape),
            dtype="uint16",
            bigtiff=True,
            ome=True,
            metadata={"axes": "TYX", "TimeIncrement": STANDARD_SECONDS / frames},
        )
        (folder / "done").touch()
    return folder


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: str


def run_measured(*arguments: object) -> Measured:
    """Run Python with these arguments; return its time, peak memory and output (POSIX only)."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    seconds = time.perf_counter() - start
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return Measured(seconds, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as it comes."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


if __name__ == "__main__":
    print(standard_recording())
