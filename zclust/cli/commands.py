"""What each command does."""

import json
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from zclust.cli.console import print_notices, print_result, progress_bars
from zclust.cli.inputs import input_paths, settings_from
from zclust.errors import fault_report
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.movie import Movie
from zclust.readers import files_read, open_movie


def view(arguments: Namespace) -> int:
    """Open napari with the panel."""
    from zclust import plugin

    if not arguments.settings:
        vars(arguments).setdefault("preset", plugin.FIRST_PRESET)
    plugin.view(input_paths(arguments) or None, settings_from(arguments))
    return 0


def info(arguments: Namespace) -> int:
    """Say how an input is read, and what size would be analysed."""
    settings = settings_from(arguments)
    movie = open_movie(input_paths(arguments), **settings.reading())
    grid = Grid.of(movie, settings.bin, settings.time_bin)
    if not arguments.json:
        _print_reading(movie, grid)
        print_notices(movie.notices)
        return 0
    facts = {
        "name": movie.name,
        "description": movie.description,
        "shape": grid.movie_shape,
        "axes": "TYX" if movie.data.ndim == 3 else "TZYX",
        "dtype": str(movie.data.dtype),
        "frame_interval": movie.frame_interval,
        "pixel_size": movie.pixel_size,
        "plane_spacing": movie.plane_spacing,
        "has_timestamps": movie.timestamps is not None,
        "choices": movie.choices,
        "n_files": len(movie.files),
        "bin": grid.bin,
        "time_bin": grid.time_bin,
        "binned_shape": (grid.n_frames, *grid.shape),
        "warnings": [{"code": each.code, "message": each.message} for each in movie.notices],
    }
    print(json.dumps(facts, indent=2))
    return 0


def run(arguments: Namespace) -> int:
    """Analyse one recording and write its outputs."""
    settings, folder = settings_from(arguments), Path(arguments.output)
    movie = open_movie(input_paths(arguments), **settings.reading())
    # These take a second to import, which a wrong path or setting need not wait for.
    from zclust.export.nwb import check_nwb, load_nwb_metadata
    from zclust.export.outputs import check_output, telling_outcome, write_outputs
    from zclust.pipeline import analyze

    nwb = load_nwb_metadata(arguments.nwb) if arguments.nwb else None
    if nwb is not None:
        check_nwb(nwb, frame_times(movie)[1])
    check_output(folder, overwrite=arguments.overwrite, inputs=files_read(movie, settings))
    _print_reading(movie, Grid.of(movie, settings.bin, settings.time_bin))
    with telling_outcome(folder):
        with progress_bars() as progress:
            result = analyze(movie, settings, scheduler=arguments.scheduler, progress=progress)
            write_outputs(
                result,
                folder,
                overwrite=arguments.overwrite,
                figure_format=arguments.figure_format,
                nwb=nwb,
                progress=progress,
            )
        print_result(result)
        print(f"Results are in {folder}. Start with {folder / 'report.html'}")
    return 0


def batch(arguments: Namespace) -> int:
    """Analyse many recordings."""
    from zclust.batch import TABLE, Batch

    folder = Path(arguments.output)
    work = Batch(settings_from(arguments), folder, arguments.overwrite, arguments.figure_format)
    statuses: Counter[str] = Counter()
    with progress_bars() as progress:
        for outcome in work.run(input_paths(arguments), arguments.scheduler, progress):
            statuses[outcome.status] += 1
            stream = sys.stderr if outcome.status == "failed" else sys.stdout
            if arguments.debug and outcome.fault is not None:
                print(fault_report(outcome.fault, arguments.line), file=stream)
            print(outcome.describe(), file=stream, flush=True)
    counts = ", ".join(f"{statuses[status]} {status}" for status in ("done", "skipped", "failed"))
    print(f"\n{counts}. The table is {folder / TABLE}")
    return 1 if statuses["failed"] else 0


def _print_reading(movie: Movie, grid: Grid) -> None:
    print(f"{movie.name}: {movie.description}\nTo analyse: {grid.describe()}", flush=True)


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "view": view,
    "info": info,
    "run": run,
    "batch": batch,
}
