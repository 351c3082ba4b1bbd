"""NWB export through pynwb: the clusters as a plane segmentation, and their traces."""

import importlib.util
import io
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, Field, field_validator

from zclust.errors import OutputError, SettingsError
from zclust.export.archive import inputs_of
from zclust.export.atomic import replacing
from zclust.export.nwb_rois import cell_segmentation, cluster_segmentation, nwb_axes
from zclust.export.trace_tables import FULL_RATE_UNITS, full_rate_suffix
from zclust.figures.methods import methods_paragraph
from zclust.figures.table import SIGNAL_UNITS
from zclust.responses import Event
from zclust.responses.sampling import frame_step
from zclust.result import Result
from zclust.result.full_rate import BASELINE_PERCENTILE
from zclust.settings.options import Options
from zclust.text import read_toml

_FULL_RATE = {
    "raw": "mean intensity",
    "dff": f"change of intensity over its {BASELINE_PERCENTILE}th percentile",
    "neuropil": "surroundings' mean intensity",
}


def _text(title: str, description: str) -> Any:
    return Field(pattern=r"\S", title=title, description=description)


def _wavelength(title: str) -> Any:
    description = f"The {title.lower()} wavelength in nanometres, from 100 to 3000."
    return Field(ge=100, le=3000, title=f"{title} (nm)", description=description)


class NwbMetadata(Options):
    """What NWB requires and a movie does not say, then what data archives ask of the subject."""

    session_description: str = _text("Session", "What was recorded, in a sentence.")
    session_start_time: AwareDatetime = Field(
        title="Start time",
        description="When the first frame was taken, or the session's start if the movie is an NWB "
        "file, with its time zone, such as 2026-03-01T14:30:00+01:00.",
    )
    device: str = _text("Microscope", "The microscope, in a few words.")
    indicator: str = _text("Indicator", "The calcium indicator, such as GCaMP6s.")
    location: str = _text("Location", "The brain area or tissue that was imaged.")
    excitation_lambda: float = _wavelength("Excitation")
    emission_lambda: float = _wavelength("Emission")
    frame_interval: float | None = Field(
        default=None,
        gt=0,
        title="Frame interval (s)",
        description="Seconds per unbinned frame, above 0. Used if the result does not know it.",
    )
    identifier: str | None = Field(
        default=None, title="Identifier", description="A unique name. Default: a random UUID."
    )
    subject_id: str | None = Field(default=None, title="Subject", description="The animal's name.")
    species: str | None = Field(
        default=None, title="Species", description="Its Latin name, such as Danio rerio."
    )
    age: str | None = Field(
        default=None,
        pattern=r"^P\S+$",
        title="Age",
        description="Its age as an ISO 8601 duration, such as P6D for six days.",
    )
    sex: Literal["M", "F", "U", "O"] | None = Field(
        default=None, title="Sex", description="'M', 'F', 'U' (unknown) or 'O' (other)."
    )

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        missing = [k for k, field in fields.items() if field.is_required() and k not in values]
        if missing and values.keys() <= fields.keys():
            wanted = "".join(f"\n  {name}: {fields[name].description}" for name in missing)
            raise SettingsError(f"NWB requires more metadata. Please give:{wanted}")
        super().__init__(**values)

    @field_validator("session_start_time", mode="before")
    @classmethod
    def _parse_time(cls, value: Any) -> datetime:
        # pydantic would read 20260301 as seconds since 1970.
        return datetime.fromisoformat(str(value).strip())


def load_nwb_metadata(path: str | os.PathLike[str]) -> NwbMetadata:
    """Read the metadata from a TOML file of ``name = value`` lines."""
    _require_pynwb()
    values = read_toml(Path(path), "NWB metadata file")
    try:
        return NwbMetadata(**values)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def check_nwb(metadata: NwbMetadata, time_unit: str, *, has_pixels: bool = True) -> None:
    """Raise if a result with times in this unit cannot be exported."""
    _require_pynwb()
    if not has_pixels:
        raise OutputError(
            "NWB needs the pixels of each cell, and a table of traces has none. Leave out --nwb, "
            "or analyse the movie with --rois."
        )
    if time_unit != "s" and metadata.frame_interval is None:
        raise OutputError(
            "NWB needs times in seconds, and the frame rate is unknown. Give the frame interval."
        )


def _require_pynwb() -> None:
    if importlib.util.find_spec("pynwb") is None:
        raise OutputError("NWB export needs pynwb. Install it with: pip install pynwb")


def write(result: Result, path: str | os.PathLike[str], metadata: NwbMetadata) -> None:
    """Write a new NWB file, which replaces any earlier one only when it is complete."""
    check_nwb(metadata, result.fit.time_unit, has_pixels=result.has_pixels)
    import h5py
    from pynwb import NWBHDF5IO

    # HDF5 does not recover from a full disk, so it writes to memory.
    content = io.BytesIO()
    with h5py.File(content, "w") as file, NWBHDF5IO(file=file, mode="w") as writer:
        writer.write(_session(result, metadata))
    with replacing(path, inputs=inputs_of(result)) as temporary:
        temporary.write_bytes(content.getvalue())


def _session(result: Result, metadata: NwbMetadata) -> Any:
    from pynwb import NWBFile
    from pynwb.file import Subject
    from pynwb.ophys import DfOverF, Fluorescence, ImageSegmentation

    subject = metadata.model_dump(
        include={"subject_id", "species", "age", "sex"}, exclude_none=True
    )
    session = NWBFile(
        session_description=metadata.session_description,
        identifier=metadata.identifier or str(uuid.uuid4()),
        session_start_time=metadata.session_start_time,
        subject=Subject(**subject) if subject else None,
        notes="\n".join(f"zclust warning {n.code}: {n.message}" for n in result.warnings) or None,
        was_generated_by=[[name, version] for name, version in result.fit.versions.items()],
    )
    module = session.create_processing_module("ophys", methods_paragraph(result))
    plane = _imaging_plane(session, result, metadata)
    seconds = 1 if result.fit.time_unit == "s" else metadata.frame_interval or 0

    def clock(times: Any) -> Any:
        return times * seconds + result.fit.grid.start_time

    if result.events:
        _add_events(session, result.events, clock, frame_step(result.fit.recording.frame_times))
    tables = {"cluster": cluster_segmentation(result, plane)} if result.n_clusters else {}
    if result.n_cells:
        tables["cell"] = cell_segmentation(result, plane)
    if not tables:  # NWB has no empty table of ROIs. The notes say why.
        return session
    module.add(ImageSegmentation(plane_segmentations=list(tables.values())))
    containers: dict[bool, Any] = {}
    for series in (each for each in _series(result) if each.of in tables):
        relative, table = series.unit == "dF/F", tables[series.of]
        if relative not in containers:
            containers[relative] = DfOverF() if relative else Fluorescence()
            module.add(containers[relative])
        containers[relative].create_roi_response_series(
            name=series.name,
            description=f"Each {series.of}'s {series.meaning}.",
            data=series.traces.T,
            unit=series.unit,
            rois=table.create_roi_table_region(f"All {series.of}s.", list(range(len(table)))),
            **_timing(clock(series.times)),
        )
    return session


class _Series(NamedTuple):
    name: str
    of: str
    meaning: str
    traces: NDArray[Any]
    times: NDArray[np.float64]
    unit: str


def _series(result: Result) -> Iterator[_Series]:
    binned = result.times, SIGNAL_UNITS[result.settings.signal]
    mean = "unsmoothed mean signal, at the middle of each binned frame"
    fitted = "estimated mean function, at the middle of each binned frame"
    yield _Series("RoiResponseSeries", "cluster", mean, result.traces, *binned)
    yield _Series("MeanFunctions", "cluster", fitted, result.mean_functions, *binned)
    if result.cell_traces is not None:
        yield _Series("CellTraces", "cell", mean, result.cell_traces, *binned)
    if (full_rate := result.full_rate) is None:
        return
    for kind, unit in FULL_RATE_UNITS.items():
        # The file is put together in memory, which the longest traces of cells would fill.
        if full_rate_suffix(result, kind) == "csv":
            name, of = kind.title().replace("_", ""), "cell" if "cell" in kind else "cluster"
            meaning = f"{_FULL_RATE[kind.removeprefix('cell_')]}, in each unbinned frame"
            traces = getattr(full_rate, kind)
            yield _Series(f"FullRate{name}", of, meaning, traces, full_rate.times, unit)


def _timing(times: NDArray[np.float64]) -> dict[str, Any]:
    steps = np.diff(times)
    if np.ptp(steps) < 1e-9 * steps[0]:
        return {"starting_time": float(times[0]), "rate": float(1 / steps.mean())}
    return {"timestamps": times}


def _add_events(
    session: Any, events: Sequence[Event], clock: Callable[[float], float], step: float
) -> None:
    meaning = "The events of the stimulus table. One without a duration is given that of a frame."
    table = session.create_time_intervals("stimulus_events", meaning)
    table.add_column("kind", "What happened.")
    for event in events:
        offset = event.offset if event.offset > event.onset else event.onset + step
        start, stop = float(clock(event.onset)), float(clock(offset))
        table.add_row(start_time=start, stop_time=stop, kind=event.name)


def _imaging_plane(session: Any, result: Result, metadata: NwbMetadata) -> Any:
    from pynwb.ophys import OpticalChannel

    grid = result.fit.grid
    known: dict[str, Any] = {}
    if interval := grid.frame_interval or metadata.frame_interval:
        known["imaging_rate"] = 1 / interval
    if size := grid.pixel_size if grid.nwb_axes else grid.binned_pixel_size:
        steps = {"Y": size[0], "X": size[1], "Z": grid.plane_spacing}
        spacing = list(takewhile(bool, (steps[axis] or 0 for axis in nwb_axes(grid))))
        if len(spacing) > 1:
            known["grid_spacing"] = [1e-6 * step for step in spacing]
    channel = OpticalChannel(
        name="OpticalChannel",
        description="The analysed channel.",
        emission_lambda=metadata.emission_lambda,
    )
    return session.create_imaging_plane(
        name="ImagingPlane",
        description=f"The plane of {result.fit.source.name}, analysed as {grid.describe()}",
        optical_channel=channel,
        device=session.create_device(name="Microscope", description=metadata.device),
        excitation_lambda=metadata.excitation_lambda,
        indicator=metadata.indicator,
        location=metadata.location,
        **known,
    )
