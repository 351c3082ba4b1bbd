"""From a table of recordings to a study, and its files."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.batch import Batch
from zclust.errors import InputError, SettingsError
from zclust.export.outputs import FIGURE_FORMATS
from zclust.paths import with_home
from zclust.progress import Progress, silent
from zclust.responses.protocol import Protocol
from zclust.responses.sampling import frame_step
from zclust.responses.saved_types import SavedTypes, load_types, types_file
from zclust.settings import Settings
from zclust.settings.options import suggestion
from zclust.study import notices, outputs
from zclust.study.checks import default_settings, refuse_mistakes
from zclust.study.comparisons import compare, contrasts
from zclust.study.findings import findings, methods_paragraph
from zclust.study.gathering import Found, gather, in_one_unit, plan
from zclust.study.measures import MEASURES
from zclust.study.model import Choices, Study, StudyRecording
from zclust.study.pooling import Pooled, apply_types, fit_types
from zclust.study.sources import Sources
from zclust.study.summary import summarise
from zclust.study.table import Row, read_rows, rows_from_columns

Table = str | os.PathLike[str] | pd.DataFrame | Iterable[Row]


def analyze_study(
    table: Table,
    output: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    control: str | None = None,
    n_types: int | None = None,
    center_animals: bool = False,
    overwrite: bool = False,
    figure_format: str = "png",
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Find the response types that many animals share, and compare conditions, animal by animal.

    Parameters
    ----------
    table
        A CSV file, a workbook or a DataFrame with a row per recording, and the columns
        ``recording``, ``animal`` and ``condition``. ``stimulus``, ``rois`` and any other setting
        may be columns too. A recording is a movie, a saved result or a table of traces.
    output
        The folder to write to. Movies that are finished there are not analysed again.
    settings
        For the cells that the table leaves blank; by default the activity preset. With ``types``,
        those of an earlier study are applied, and none are fitted.
    control
        Compare only with this condition. By default, every pair of conditions is compared.
    n_types
        The number of types. By default it is chosen from the data.
    center_animals
        Subtract each recording's mean response before finding types, but not for measuring them.
        It is the remedy for the warning ``types_follow_animals``.
    overwrite
        Replace a study, or a movie's result, that came from other rows or settings.
    figure_format, scheduler, progress
        As in :func:`write_outputs` and :func:`analyze`.

    Returns
    -------
    Study
        Read its ``warnings``, which name any recording that failed, and then its ``findings``.

    Raises
    ------
    InputError
        If the table has mistakes, which are all listed, or no recording can be analysed.

    Examples
    --------
    >>> import tempfile, zclust
    >>> from zclust.simulation import simulate_study
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = simulate_study(f"{folder}/data", animals=2, movies=False, size=40)
    ...     study = zclust.analyze_study(table, f"{folder}/out", n_types=4)
    >>> study
    <Study of 4 types in 4 animals; warning: too_few_animals>
    >>> study.types["n_animals"].tolist()
    [4, 4, 4, 4]
    """
    rows, settings = _rows(table), default_settings(settings)
    refuse_mistakes(rows, settings)
    _check_options(rows, settings, control, n_types, figure_format)
    saved = load_types(settings.types) if settings.types else None
    choices = Choices(
        center_animals=saved.centered if saved else center_animals,
        n_types=n_types,
        control=control,
        saved_types=str(settings.types.absolute()) if settings.types else "",
        seed=settings.seed,
    )
    folder = Path(with_home(output)).resolve()
    reserved = *outputs.OWN_NAMES, outputs.FIGURE_FOLDER
    entries = plan(rows, settings.updated(types=None), folder, reserved)
    inputs = [
        path for each in entries for path in (*each.job.paths, *each.settings.files().values())
    ]
    inputs += [Path(with_home(table))] if isinstance(table, str | os.PathLike) else []
    inputs += [types_file(settings.types)] if settings.types else []
    outputs.check_output(folder, rows, choices, inputs, overwrite)
    batch = Batch(settings, folder, overwrite, figure_format)
    with tempfile.TemporaryDirectory(prefix=".zclust-", dir=folder) as scratch:
        found = list(gather(entries, batch, scheduler, Path(scratch), progress))
        found = _comparable(in_one_unit(entries, found), saved)
        study, saved = _pool(folder, rows, choices, found, saved, progress)
    grids = {each.name: own.image.grid for each, own in found if own and own.image}
    outputs.write_study(
        study, saved, grids, inputs=inputs, figure_format=figure_format, progress=progress
    )
    return study


def _rows(table: Table) -> list[Row]:
    if isinstance(table, str | os.PathLike):
        return read_rows(table)
    if isinstance(table, pd.DataFrame):
        # A column of whole numbers with a blank has become one of floats.
        cells = table.convert_dtypes().astype(object).fillna("")
        return rows_from_columns({name: list(map(str, cells[name])) for name in cells}, Path.cwd())
    rows = list(table) if isinstance(table, Iterable) else [None]
    if not all(isinstance(row, Row) for row in rows):
        raise InputError("The study table must be the path of a file, or a pandas DataFrame.")
    return [row for row in rows if row]


def _check_options(
    rows: Sequence[Row], settings: Settings, control: str | None, n_types: int | None, form: str
) -> None:
    conditions = {row.condition for row in rows}
    if control is not None and control not in conditions:
        raise SettingsError(f"There is no condition {control!r}. {suggestion(control, conditions)}")
    if n_types is not None and (not isinstance(n_types, int | np.integer) or n_types < 1):
        raise SettingsError(f"The number of types cannot be {n_types!r}. Give 1 or more.")
    if n_types and settings.types:
        raise SettingsError("Saved types have their number. Leave out --n-types or --types.")
    if form not in FIGURE_FORMATS:
        raise SettingsError(f"Figures cannot be {form!r}. Choose 'png', 'svg' or 'pdf'.")


def _comparable(found: Found, saved: SavedTypes | None) -> Found:
    """Fail the recordings that cannot be put on the others' time, or on that of saved types."""
    in_seconds = any(sources and sources.time_unit == "s" for _, sources in found)
    checked: Found = []
    for recording, sources in found:
        try:
            if sources and saved:
                saved.check(sources.events, sources.time_unit)
            elif sources and in_seconds and sources.time_unit != "s":
                raise InputError(
                    "Its frame rate is unknown, so its times cannot be compared with the others'. "
                    "Give its frame_interval in the table."
                )
        except InputError as error:
            recording, sources = replace(recording, error=str(error)), None
        checked.append((recording, sources))
    if not any(sources for _, sources in checked):
        errors = "".join(f"\n  {each.name}: {each.error}" for each, _ in checked)
        raise InputError(f"No recording of the study could be analysed.{errors}")
    return checked


def _pool(
    folder: Path,
    rows: Sequence[Row],
    choices: Choices,
    found: Found,
    saved: SavedTypes | None,
    progress: Progress,
) -> tuple[Study, SavedTypes | None]:
    gathered = {recording: sources for recording, sources in found if sources}
    everyone = list(gathered.values())
    protocol = saved.protocol if saved else _shared_protocol(everyone)
    if saved:
        pooled = apply_types(saved, everyone, progress)
    elif protocol:
        pooled = fit_types(protocol, everyone, [r.animal for r in gathered], choices, progress)
    else:
        pooled = Pooled.without_types(everyone)
    tables = summarise(gathered, pooled, protocol, progress)
    chosen = contrasts(tables["animals"], choices.control)
    labels = dict(zip(gathered, pooled.labels, strict=True))
    recordings = tuple(_typed(each, own, labels[each]) if own else each for each, own in found)
    warnings = (
        *notices.table_notices(rows, recordings),
        *notices.protocol_notices(gathered, protocol),
        *pooled.notices,
        *notices.type_notices(tables["types"], tables["members"], choices),
        *notices.design_notices(chosen, list(gathered), choices.control),
        *notices.recording_notices(gathered),
    )
    study = Study(
        folder=folder,
        rows=tuple(rows),
        choices=choices,
        recordings=recordings,
        protocol=protocol,
        time_unit=everyone[0].time_unit,
        comparisons=compare(tables["animals"], MEASURES, chosen),
        warnings=warnings,
        **tables,
    )
    return replace(study, findings=findings(study), methods=methods_paragraph(study)), pooled.types


def _shared_protocol(recordings: Sequence[Sources]) -> Protocol | None:
    timed = [each for each in recordings if each.events]
    steps = [frame_step(each.times) for each in timed]
    return Protocol.shared_by([each.events for each in timed], steps, recordings[0].time_unit)


def _typed(recording: StudyRecording, sources: Sources, labels: NDArray[np.intp]) -> StudyRecording:
    types, image = labels.astype(np.uint16), sources.image
    return replace(
        recording,
        warnings=sources.warnings,
        source_name=sources.name,
        types=types,
        type_map=np.insert(types, 0, 0)[image.labels] if image else None,
        anatomy=image.anatomy if image else None,
        positions=sources.positions,
    )
