"""Bring each row of a study to its sources, whatever becomes of the others."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from zclust.batch import Batch
from zclust.batch.jobs import Job, absolute, name_jobs
from zclust.errors import Notice, describe_failure
from zclust.export.archive import load_result
from zclust.paths import folded_name
from zclust.progress import Progress
from zclust.result import Result
from zclust.settings import Settings
from zclust.study.model import StudyRecording
from zclust.study.sources import Sources, sources_of_result, sources_of_table
from zclust.study.table import Row
from zclust.wording import listing

Found = list[tuple[StudyRecording, Sources | None]]

RESULT_FILE = "result.zclust"
_DEBUG = "zclust run on this recording alone, with --debug, prints them all."


@dataclass(frozen=True)
class Entry:
    """A row, with its folder and its settings."""

    row: Row
    job: Job
    settings: Settings
    holds: Literal["movie", "result", "traces"]


def plan(
    rows: Sequence[Row], settings: Settings, output: Path, reserved: Sequence[str]
) -> list[Entry]:
    """Name a folder for each row. Rows that take parts of one file are numbered."""
    paths = [tuple(map(absolute, row.paths)) for row in rows]
    # Every saved result has the same name, and its folder has the recording's.
    named = [(each[0].parent,) if each[0].name == RESULT_FILE else each for each in paths]
    folders = {job.paths: job.folder for job in name_jobs(named, output, reserved)}
    taken = {folded_name(folder.name) for folder in folders.values()}
    entries = []
    for index, row in enumerate(rows):
        first = folder = folders[named[index]]
        number = 1
        while named[index] in named[:index] and folded_name(folder.name) in taken:
            number += 1
            folder = first.with_name(f"{first.name}_{number}")
        taken.add(folded_name(folder.name))
        own = row.applied_to(settings)
        job = Job(paths[index], folder, own)
        entries.append(Entry(row, job, own, _content(job, own)))
    return entries


def _content(job: Job, settings: Settings) -> Literal["movie", "result", "traces"]:
    if job.paths[0].suffix == ".zclust" or (job.paths[0] / RESULT_FILE).is_file():
        return "result"
    return "traces" if job.holds_traces(settings) else "movie"


def gather(
    entries: Sequence[Entry], batch: Batch, scheduler: str | None, scratch: Path, progress: Progress
) -> Iterator[tuple[StudyRecording, Sources | None]]:
    """Analyse the movies that are not finished, and yield each row's sources or error."""
    title = ""

    def report(stage: str, done: int, total: int) -> None:
        progress(f"{title}: {stage}", done, total)

    movies = [each.job for each in entries if each.holds == "movie"]
    with closing(batch.run_jobs(movies, scheduler, report)) as outcomes:
        for index, entry in enumerate(entries):
            row, job = entry.row, entry.job
            title = f"{job.folder.name} ({index + 1} of {len(entries)})"
            report("Opening", 0, 1)
            recording = StudyRecording(
                job.folder.name, row.animal, row.condition, job.paths, job.folder
            )
            if entry.holds == "movie" and (outcome := next(outcomes)).error:
                error = describe_failure(outcome.fault, _DEBUG) if outcome.fault else outcome.error
                yield replace(recording, error=error), None
                continue
            result = {"movie": job.folder, "result": job.paths[0]}.get(entry.holds)
            try:
                sources = _sources(entry, result, scratch / f"{index}.npy")
            except Exception as failure:
                yield replace(recording, error=describe_failure(failure, _DEBUG)), None
            else:
                yield replace(recording, result=result), sources


def in_one_unit(entries: Sequence[Entry], found: Found) -> Found:
    """Where some tables are plainly raw, read the doubtful ones as raw too.

    Judged one by one, the fainter animals would be in other units than the rest.
    """
    tables = {k: own for k, (_, own) in enumerate(found) if own and entries[k].holds == "traces"}
    relative = [k for k, own in tables.items() if "taken_as_dff" in (n.code for n in own.warnings)]
    found = list(found)
    for k in relative if len(relative) < len(tables) else ():
        path, settings = entries[k].job.paths[0], entries[k].settings
        again = sources_of_table(path, settings, tables[k].traces_file, prefer_raw=True)
        found[k] = found[k][0], again
    return found


def _sources(entry: Entry, path: Path | None, traces_file: Path) -> Sources:
    if path is None:
        return sources_of_table(entry.job.paths[0], entry.settings, traces_file)
    result = load_result(path)
    if entry.holds == "movie":
        return sources_of_result(result, traces_file)
    if entry.settings.stimulus is not None:
        result = result.with_stimulus(entry.settings.stimulus)
    sources = sources_of_result(result, traces_file)
    return replace(sources, warnings=(*sources.warnings, *_unused(entry, result)))


def _unused(entry: Entry, result: Result) -> Iterator[Notice]:
    given = [name for name in entry.row.changes if name not in entry.settings.files()]
    given += ["rois"] * ("rois" in entry.row.changes and result.settings.rois is None)
    if unused := [n for n in given if getattr(entry.settings, n) != getattr(result.settings, n)]:
        yield Notice(
            "settings_unused",
            f"A saved result keeps its own settings, so {listing(unused)} in its row had no "
            "effect. List the movie itself to analyse it again.",
        )
