"""Analyse each recording that is not finished, whatever becomes of the others."""

import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from zclust.batch import ledger
from zclust.batch.jobs import TABLE, Job, plan_jobs
from zclust.errors import OutputError, ZclustError, describe_failure
from zclust.export.atomic import explained, replacing
from zclust.export.outputs import check_output, write_outputs
from zclust.export.tables import write_csv
from zclust.imaging.movie import Movie
from zclust.pipeline import open_input, pipeline_for
from zclust.pipeline.scheduler import check_workers, cluster_failures, connected
from zclust.progress import Cancelled, Progress, silent
from zclust.readers.traces import CellTraces
from zclust.result import Result
from zclust.settings import Settings
from zclust.wording import counted

SUMMARY_COLUMNS = ("n_pixels", "n_clusters", "n_basis", "covariance", "criterion")


@dataclass(frozen=True)
class Outcome:
    """What became of a job: a row of the table. ``fault`` is an unexpected error."""

    job: Job
    status: Literal["done", "skipped", "failed", "not run"]
    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    fault: Exception | None = None

    @classmethod
    def failure(cls, job: Job, error: Exception) -> "Outcome":
        """Return the outcome of a job that raised an error."""
        traceback.clear_frames(error.__traceback__)  # They may hold a whole movie.
        fault = None if isinstance(error, ZclustError) else error
        return cls(job, "failed", error=describe_failure(error), fault=fault)

    @property
    def warnings(self) -> str:
        """The codes of the result's warnings."""
        return " ".join(warning["code"] for warning in self.summary.get("warnings", ()))

    def describe(self) -> str:
        """Return a line for the user."""
        detail = self.error or f"{counted(self.summary['n_clusters'], 'cluster')}."
        warned = f" Warnings: {self.warnings}" if self.warnings else ""
        return f"{self.job.folder.name}: {self.status}. {detail}{warned}"


@dataclass(frozen=True)
class Batch:
    """The choices that all the recordings share."""

    settings: Settings
    output: Path
    overwrite: bool = False
    figure_format: str = "png"

    def run(
        self, inputs: Iterable[Path], scheduler: str | None = None, progress: Progress = silent
    ) -> Iterator[Outcome]:
        """Yield each recording's outcome in turn, keeping the table up to date.

        On a cluster each worker takes a whole recording. The files are written from here.
        """
        return self.run_jobs(plan_jobs(inputs, self.output), scheduler, progress)

    def run_jobs(
        self, jobs: Sequence[Job], scheduler: str | None = None, progress: Progress = silent
    ) -> Generator[Outcome, None, None]:
        """As :meth:`run`, for recordings that have their folders. Outcomes come in their order."""
        rows = {job: Outcome(job, "not run") for job in jobs}
        self._check_table()
        with connected(scheduler) as client:
            if client is not None:
                check_workers(client)
            self._write_table(rows.values())
            waiting = deque(jobs)
            started: deque[tuple[Job, Callable[[], Outcome]]] = deque()
            while waiting or started:
                width = 1 if client is None else 1 + len(client.nthreads())
                while waiting and len(started) < width:
                    job = waiting.popleft()
                    started.append((job, self._start(job, client, progress)))
                job, finish = started.popleft()
                try:
                    with cluster_failures(client):
                        rows[job] = finish()
                except Cancelled:
                    raise
                except Exception as error:
                    rows[job] = Outcome.failure(job, error)
                # On Windows, a user who follows the table in Excel locks it.
                with suppress(OutputError):
                    self._write_table(rows.values())
                yield rows[job]
        self._write_table(rows.values())

    def _start(self, job: Job, client: Any, progress: Progress) -> Callable[[], Outcome]:
        """Set a job going on the cluster, if any, and return the function that completes it."""
        settings = job.settings or self.settings
        try:
            opened = open_input(job.source, settings)
            request = ledger.request_digest(opened, settings, self.figure_format)
            if ledger.is_finished(job.folder, request):
                return partial(Outcome, job, "skipped", ledger.summary_in(job.folder))
            if ledger.owner(job.folder) and ledger.summary_in(job.folder) and not self.overwrite:
                raise OutputError(
                    f"{job.folder} holds a result that is incomplete, or from other settings or an "
                    "input that has since changed. Replace it with --overwrite, or choose another "
                    "output folder."
                )
            inputs = *opened.paths, *opened.files, *settings.files().values()
            check_output(job.folder, overwrite=self.overwrite, inputs=inputs)
            if client is None or isinstance(opened, CellTraces):  # A table is read already.
                compute = partial(_analysed, opened, settings, progress)
            else:
                check_workers(client, opened)
                compute = client.submit(
                    _opened_and_analysed, job, _portable(settings), pure=False
                ).result
        except Exception as error:
            return partial(Outcome.failure, job, error)

        def finish() -> Outcome:
            result = compute()
            if ledger.owner(job.folder) is None:
                ledger.record(job.folder, job.paths)
            write_outputs(
                result,
                job.folder,
                overwrite=self.overwrite,
                figure_format=self.figure_format,
                progress=progress,
            )
            ledger.record(job.folder, job.paths, request)
            return Outcome(job, "done", ledger.summary_in(job.folder))

        return finish

    def _check_table(self) -> None:
        table = self.output / TABLE
        with explained(self.output):
            self.output.mkdir(parents=True, exist_ok=True)
            if table.exists() and b"n_clusters" not in table.read_bytes()[:200]:
                raise OutputError(f"{table} is not zclust's. Move it, or choose another folder.")

    def _write_table(self, outcomes: Iterable[Outcome]) -> None:
        rows = list(outcomes)
        columns: dict[str, list[Any]] = {
            "name": [row.job.folder.name for row in rows],
            "input": [str(row.job.paths[0]) for row in rows],
            "status": [row.status for row in rows],
            **{name: [row.summary.get(name, "") for row in rows] for name in SUMMARY_COLUMNS},
            "warnings": [row.warnings for row in rows],
            "error": [row.error for row in rows],
        }
        with replacing(self.output / TABLE) as temporary:
            write_csv(temporary, columns)


def _analysed(opened: Movie | CellTraces, settings: Settings, progress: Progress) -> Result:
    with pipeline_for(opened) as pipeline:
        return pipeline.run(settings, progress=progress)


def _opened_and_analysed(job: Job, settings: Settings) -> Result:
    return _analysed(open_input(job.source, settings), settings, silent)


def _portable(settings: Settings) -> Settings:
    """Return settings whose paths hold in a worker's working folder too."""
    return settings.updated(**{name: path.absolute() for name, path in settings.files().items()})
