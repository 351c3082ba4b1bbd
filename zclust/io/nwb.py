"""NWB export through pynwb: the clusters as a plane segmentation, and their traces."""

import importlib.util
import io
import os
import uuid
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, Field, field_validator

from zclust.errors import OutputError, SettingsError
from zclust.imaging.grid import Grid
from zclust.io.archive import inputs_of
from zclust.io.atomic import replacing
from zclust.io.text import read_toml
from zclust.options import Options
from zclust.result import Result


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


def check_nwb(metadata: NwbMetadata, time_unit: str) -> None:
    """Raise if a result with times in this unit cannot be exported."""
    _require_pynwb()
    if time_unit != "s" and metadata.frame_interval is None:
        raise OutputError(
            "NWB needs times in seconds, and the frame rate is unknown. Give the frame interval."
        )


def _require_pynwb() -> None:
    if importlib.util.find_spec("pynwb") is None:
        raise OutputError("NWB export needs pynwb. Install it with: pip install pynwb")


def write(result: Result, path: str | os.PathLike[str], metadata: NwbMetadata) -> None:
    """Write a new NWB file, which replaces any earlier one only when it is complete."""
    check_nwb(metadata, result.fit.time_unit)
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

    from zclust.figures.methods import methods_paragraph
    from zclust.figures.table import SIGNAL_UNITS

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
    if not result.n_clusters:  # NWB has no empty table of ROIs. The notes say why.
        return session
    clusters = _segmentation(result, plane)
    module.add(ImageSegmentation(plane_segmentations=[clusters]))
    responses = DfOverF() if result.settings.signal == "dff" else Fluorescence()
    module.add(responses)
    times = result.times * (1 if result.fit.time_unit == "s" else metadata.frame_interval or 0)
    steps, times = np.diff(times), times + result.fit.grid.start_time
    timing: dict[str, Any] = {"timestamps": times}
    if np.ptp(steps) < 1e-9 * steps[0]:
        timing = {"starting_time": float(times[0]), "rate": float(1 / steps.mean())}
    series = {
        "RoiResponseSeries": (result.traces, "unsmoothed mean signal"),
        "MeanFunctions": (result.mean_functions, "estimated mean function"),
    }
    for name, (curves, meaning) in series.items():
        responses.create_roi_response_series(
            name=name,
            description=f"Each cluster's {meaning}, at the middle of each binned frame.",
            data=curves.T,
            unit=SIGNAL_UNITS[result.settings.signal],
            rois=clusters.create_roi_table_region("All clusters.", list(range(result.n_clusters))),
            **timing,
        )
    return session


def _imaging_plane(session: Any, result: Result, metadata: NwbMetadata) -> Any:
    from pynwb.ophys import OpticalChannel

    grid = result.fit.grid
    known: dict[str, Any] = {}
    if interval := grid.frame_interval or metadata.frame_interval:
        known["imaging_rate"] = 1 / interval
    if size := grid.pixel_size if grid.nwb_axes else grid.binned_pixel_size:
        steps = {"Y": size[0], "X": size[1], "Z": grid.plane_spacing}
        spacing = list(takewhile(bool, (steps[axis] or 0 for axis in _axes(grid))))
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


def _axes(grid: Grid) -> str:
    """Return the movie's axes that are NWB's x, y and z. An NWB source keeps its own order."""
    axes = grid.nwb_axes or "XY"
    return axes + "Z" * (len(grid.shape) == 3 and "Z" not in axes)


def _members(result: Result) -> NDArray[np.void]:
    """Return the clusters' pixels in turn: binned, or those of the source if that is NWB."""
    grid = result.fit.grid
    order = np.argsort(result.pixel_labels, kind="stable")[result.n_unlabelled :]
    *planes, rows, columns = (places[order, None] for places in np.nonzero(result.fit.mask))
    if grid.nwb_axes:
        down, across = np.indices((grid.bin, grid.bin)).reshape(2, -1)
        rows = grid.origin[0] + grid.bin * rows + down
        columns = grid.origin[1] + grid.bin * columns + across
    places = {"Y": rows, "X": columns, "Z": planes[0] if planes else result.settings.plane or 0}
    names = dict(zip("xyz", _axes(grid), strict=False))
    members = np.ones(rows.shape, [*((name, "u4") for name in names), ("weight", "f4")])
    for name, axis in names.items():
        members[name] = places[axis]
    return members.ravel()


def _segmentation(result: Result, plane: Any) -> Any:
    from hdmf.common import VectorData, VectorIndex
    from pynwb.ophys import PlaneSegmentation

    from zclust.figures.table import cluster_table

    grid = result.fit.grid
    members = _members(result)
    kind = "voxel_mask" if len(_axes(grid)) == 3 else "pixel_mask"
    masks = VectorData(name=kind, description="Each cluster's pixels.", data=members)
    ends = np.cumsum(result.sizes * (len(members) // result.sizes.sum()), dtype=np.uint32)
    columns = [masks, VectorIndex(name=f"{kind}_index", data=ends, target=masks)]
    stimuli = 0
    for column in cluster_table(result)[1:]:
        # A table has a name of its own, and a stimulus's may hold what HDF5 forbids.
        stimuli += column.key.startswith("r: ")
        name = f"correlation_{stimuli}" if stimuli else column.key.replace("name", "cluster_name")
        meaning = column.meaning + (f" Unit: {column.unit}." if column.unit else "")
        columns.append(VectorData(name=name, description=meaning, data=column.values))
    where = (
        f"Pixel (x, y) is the block of {grid.bin} x {grid.bin} that begins at column "
        f"{grid.origin[1]} + {grid.bin} x and row {grid.origin[0]} + {grid.bin} y of the movie."
    )
    if grid.nwb_axes:
        where = "The masks index the source series' data as stored, after its axis of frames."
    return PlaneSegmentation(
        name="PlaneSegmentation",
        description=f"Clusters found by zclust. {where}",
        imaging_plane=plane,
        id=list(range(1, result.n_clusters + 1)),
        columns=columns,
    )
