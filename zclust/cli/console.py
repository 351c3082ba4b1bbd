"""What the commands print."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from statistics import median
from typing import TYPE_CHECKING, Any

from zclust.errors import Notice
from zclust.jit.kernels import COMPILING, on_compiling
from zclust.progress import Progress
from zclust.wording import counted

if TYPE_CHECKING:
    from zclust.result import Result

_FINISHED_BARS = (
    8  # A study has hundreds of stages, which would push the current one off the screen.
)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Give a progress callback: a bar per stage on a terminal, and a line per stage in a log."""
    # Any thread may be the first to need a kernel. Bars make room for what is printed.
    say = cache(lambda: print(f"{COMPILING}...", flush=True))
    on_compiling.append(say)
    try:
        with _stages() as progress:
            yield lambda stage, *done: say() if stage == COMPILING else progress(stage, *done)
    finally:
        on_compiling.remove(say)


@contextmanager
def _stages() -> Iterator[Progress]:
    stages: dict[str, Any] = {}
    if not sys.stderr.isatty():

        def log(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = print(f"{stage}...", flush=True)

        yield log
        return

    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    terminal = console.Console(stderr=True)
    with progress.Progress(
        *columns, console=terminal, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bars:

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                for earlier in bars.tasks:
                    bars.update(earlier.id, completed=earlier.total)
                for earlier in bars.tasks[:-_FINISHED_BARS]:
                    bars.update(earlier.id, visible=False)
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total, visible=True)

        yield draw


def print_result(result: "Result") -> None:
    """Print a short summary, and then the warnings."""
    fit, unit = result.fit, result.unit_name
    outside = int((result.unit_labels == 0).sum())
    rest = f"; {outside:,} are in no cluster" * bool(outside)
    clusters = counted(result.n_clusters, "cluster")
    print(f"\n{clusters} in {counted(result.n_units, unit)}, {result.count_origin}{rest}.")
    if not result.nested and result.merge_level is not None:
        print(f"Components that correlate above {result.merge_level:.3g} are merged.")
    if result.cell_diameter is not None:
        active = counted(int(result.cells_active.sum()), "active cell")
        print(f"{active}, about {result.cell_diameter:.3g} pixels across.")
    if result.background_removed != "none":
        print(f"A {result.background_removed} background was set aside to find the clusters.")
    if scores := sorted(score for score in result.reproducibility if score >= 0):
        print(f"Reproducibility: median {median(scores):.2f}, lowest {scores[0]:.2f}.")
    if any(fit.pixels.left_out.values()):
        counts = (f"{count:,} {cause}" for cause, count in fit.pixels.left_out.items() if count)
        print(f"Pixels left out: {', '.join(counts)}.")
    if fit.recording.shifts is not None:
        print(f"Motion corrected by up to {abs(fit.recording.shifts).max():.1f} pixels.")
    if stability := result.stability:
        print(
            f"Stability (adjusted Rand index): {min(stability.seeds):.2f} or more across seeds, "
            f"{stability.halves:.2f} between odd and even frames."
        )
    print_notices(result.warnings)


def print_notices(notices: Iterable[Notice]) -> None:
    """Print warnings on standard error."""
    sys.stdout.flush()
    for notice in notices:
        print(f"Warning ({notice.code}): {notice.message}", file=sys.stderr)
