"""What each command does."""

import json
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from zclust.cli.arguments import STUDY_PRESET
from zclust.cli.console import print_notices, print_result, progress_bars
from zclust.cli.inputs import input_paths, settings_from
from zclust.errors import InputError, Notice, fault_report
from zclust.imaging.grid import Grid, frame_times
from zclust.imaging.movie import Movie
from zclust.pipeline import analyze, open_input
from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES
from zclust.readers.traces import CellTraces
from zclust.settings import Settings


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
    movie = _opened(input_paths(arguments), settings)
    if isinstance(movie, CellTraces):
        _print_table_info(movie, arguments.json)
        return 0
    grid = Grid.of(movie, settings.bin, settings.time_bin)
    if not arguments.json:
        _print_reading(movie, settings)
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
        "warnings": _as_json(movie.notices),
    }
    print(json.dumps(facts, indent=2))
    return 0


def _print_table_info(table: CellTraces, as_json: bool) -> None:
    if not as_json:
        print(f"{table.name}: {table.description}")
        print_notices(table.notices)
        return
    facts = {
        "name": table.name,
        "description": table.description,
        "n_cells": len(table.values),
        "n_frames": table.values.shape[1],
        "frame_interval": table.frame_interval,
        "has_timestamps": table.timestamps is not None,
        "has_positions": table.positions is not None,
        "warnings": _as_json(table.notices),
    }
    print(json.dumps(facts, indent=2))


def _as_json(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [{"code": each.code, "message": each.message} for each in notices]


def run(arguments: Namespace) -> int:
    """Analyse one recording and write its outputs."""
    settings, folder = settings_from(arguments), Path(arguments.output)
    opened = _opened(input_paths(arguments), settings)
    if isinstance(opened, CellTraces):
        settings = settings_from(arguments, of_traces=True)
    from zclust.export.nwb import check_nwb, load_nwb_metadata
    from zclust.export.outputs import check_output, telling_outcome, write_outputs

    nwb = load_nwb_metadata(arguments.nwb) if arguments.nwb else None
    if nwb is not None and isinstance(opened, CellTraces):
        check_nwb(nwb, "s", has_pixels=False)
    elif nwb is not None and isinstance(opened, Movie):
        check_nwb(nwb, frame_times(opened)[1])
    inputs = *opened.paths, *opened.files, *settings.files().values()
    check_output(folder, overwrite=arguments.overwrite, inputs=inputs)
    _print_reading(opened, settings)
    with telling_outcome(folder):
        with progress_bars() as progress:
            result = analyze(opened, settings, scheduler=arguments.scheduler, progress=progress)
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
    from zclust.batch.jobs import plan_jobs

    folder = Path(arguments.output)
    work = Batch(settings_from(arguments), folder, arguments.overwrite, arguments.figure_format)
    jobs = [
        replace(job, settings=settings_from(arguments, of_traces=True))
        if job.holds_traces(work.settings)
        else job
        for job in plan_jobs(input_paths(arguments), folder)
    ]
    statuses: Counter[str] = Counter()
    with progress_bars() as progress:
        for outcome in work.run_jobs(jobs, arguments.scheduler, progress):
            statuses[outcome.status] += 1
            stream = sys.stderr if outcome.status == "failed" else sys.stdout
            if arguments.debug and outcome.fault is not None:
                print(fault_report(outcome.fault, arguments.line), file=stream)
            print(outcome.describe(), file=stream, flush=True)
    counts = ", ".join(f"{statuses[status]} {status}" for status in ("done", "skipped", "failed"))
    print(f"\n{counts}. The table is {folder / TABLE}")
    return 1 if statuses["failed"] else 0


def study(arguments: Namespace) -> int:
    """Pool many recordings, and compare their conditions."""
    from zclust.study import analyze_study

    if not arguments.settings:
        vars(arguments).setdefault("preset", STUDY_PRESET)
    options = "control", "n_types", "center_animals", "overwrite", "figure_format", "scheduler"
    with progress_bars() as progress:
        found = analyze_study(
            arguments.inputs[0],
            arguments.output,
            settings_from(arguments),
            **{name: getattr(arguments, name) for name in options},
            progress=progress,
        )
    print("", *found.findings, sep="\n")
    print_notices(found.warnings)
    print(
        f"Results are in {arguments.output}. Start with {Path(arguments.output, found.report.name)}"
    )
    return 1 if any(each.error for each in found.recordings) else 0


def _opened(paths: list[Path], settings: Settings) -> Movie | CellTraces:
    try:
        return open_input(paths, settings)
    except InputError:
        if paths[0].suffix.lower() in TABLE_SUFFIXES:
            from zclust.study import is_study_table

            if is_study_table(paths[0]):
                message = f"{paths[0].name} lists the recordings of a study. Use zclust study."
                raise InputError(message) from None
        raise


def _print_reading(opened: Movie | CellTraces, settings: Settings) -> None:
    print(f"{opened.name}: {opened.description}", flush=True)
    if isinstance(opened, Movie):
        grid = Grid.of(opened, settings.bin, settings.time_bin)
        print(f"To analyse: {grid.describe()}", flush=True)


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "view": view,
    "info": info,
    "run": run,
    "batch": batch,
    "study": study,
}
