"""The settings that say how an input is read."""

import re
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, field_serializer, field_validator

from zclust.settings.options import Options

# From a start up to but not including a stop; no stop means the end.
Span = tuple[int, int | None]


class Reading(Options):
    """Which part of an input is the movie, and what to believe instead of its metadata."""

    channel: int | None = Field(
        default=None, ge=0, title="Channel", description="Channel, from 0. Default: the first."
    )
    reference_channel: int | None = Field(
        default=None,
        ge=0,
        title="Reference channel",
        description="A channel without activity, from 0, such as a structural marker or an "
        "isosbestic wavelength. Motion is measured in it, and its changes are regressed out; with "
        "the signal 'ratio' it is the denominator. Default: none.",
    )
    plane: int | None = Field(
        default=None, ge=0, title="Plane", description="Plane, from 0. Default: all planes."
    )
    position: int | None = Field(
        default=None,
        ge=0,
        title="Position",
        description="Stage position, scene or tile, from 0. Default: the first, or the one in the "
        "file opened.",
    )
    cycle: NonNegativeInt | Literal["all"] | None = Field(
        default=None,
        title="Cycle",
        description="Cycle or trial, from 0, or 'all' to join them along time. Default: the first.",
    )
    frames: Span | None = Field(
        default=None,
        title="Frames",
        description="Frames to use, as START:STOP, from 0 and without STOP itself, such as "
        "100:600 or 100:. Default: all.",
    )
    crop: tuple[Span, Span] | None = Field(
        default=None,
        title="Crop",
        description="Rows and columns to use, as TOP:BOTTOM,LEFT:RIGHT in pixels from 0, such as "
        "0:100,20:80. Default: the whole frame.",
    )
    frame_interval: float | None = Field(
        default=None,
        gt=0,
        title="Frame interval (s)",
        description="Seconds per frame, or per volume, above 0. Default: what the file says.",
    )
    pixel_size: tuple[PositiveFloat, PositiveFloat] | None = Field(
        default=None,
        title="Pixel size (µm)",
        description="Micrometres per pixel, above 0: one number, or Y,X with decimal points, such "
        "as 0.5,1.0. Default: what the file says.",
    )
    plane_spacing: float | None = Field(
        default=None,
        gt=0,
        title="Plane spacing (µm)",
        description="Micrometres between planes, above 0. Default: what the file says.",
    )
    axes: str | None = Field(
        default=None,
        title="Axis order",
        description="The stored axes, slowest first, such as TZYX or YXT: T (time), Y and X, with "
        "Z (plane), C (channel) and P (position) if present. Default: what the file says.",
    )
    n_channels: int | None = Field(
        default=None,
        ge=1,
        title="Interleaved channels",
        description="How many channels alternate from image to image, 1 or more. "
        "Default: what the file says.",
    )
    n_planes: int | None = Field(
        default=None,
        ge=1,
        title="Interleaved planes",
        description="How many planes make one volume, 1 or more. Default: what the file says.",
    )
    dataset: str | None = Field(
        default=None,
        title="Dataset",
        description="Name of the movie or the traces inside an HDF5, NWB, MATLAB, Zarr, .npz or "
        "LIF file. Default: the only movie there, or a LIF file's first.",
    )
    cells_in: Literal["rows", "columns"] | None = Field(
        default=None,
        title="Cells are in",
        description="Whether a table of traces has a cell in each of its 'rows' or 'columns'. "
        "Default: what its layout shows.",
    )
    allow_incomplete: bool = Field(
        default=False,
        title="Allow missing frames",
        description="Use the complete frames of a recording that is cut off or has gaps.",
    )

    @field_validator("cycle", mode="before")
    @classmethod
    def _parse_cycle(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("frames", mode="before")
    @classmethod
    def _parse_frames(cls, value: Any) -> Span | None:
        return None if value is None else _span(value)

    @field_validator("crop", mode="before")
    @classmethod
    def _parse_crop(cls, value: Any) -> tuple[Span, Span] | None:
        if value is None:
            return None
        rows, columns = _pair(value, ",")
        return _span(rows), _span(columns)

    @field_validator("pixel_size", mode="before")
    @classmethod
    def _parse_pixel_size(cls, value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, str):
            # With a decimal comma, 1,5 would pass for pixels of 1 by 5.
            if re.fullmatch(r"\d+,\d+", value.strip()):
                raise ValueError
            return _pair(value, ",") if "," in value else (value, value)
        return _pair(value, ",") if hasattr(value, "__len__") else (value, value)

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, value: str | None) -> str | None:
        if value is None:
            return None
        axes = value.strip().upper()
        if len(set(axes)) < len(axes) or not set("TYX") <= set(axes) <= set("TZCPYX"):
            raise ValueError
        return axes

    @field_serializer("frames", when_used="json-unless-none")
    def _frames_text(self, value: Span) -> str:
        return _span_text(value)

    @field_serializer("crop", when_used="json-unless-none")
    def _crop_text(self, value: tuple[Span, Span]) -> str:
        return ",".join(map(_span_text, value))

    @field_serializer("pixel_size", when_used="json-unless-none")
    def _pixel_size_text(self, value: tuple[float, float]) -> float | str:
        return value[0] if value[0] == value[1] else f"{value[0]},{value[1]}"


def _pair(value: Any, separator: str) -> tuple[Any, Any]:
    try:
        first, second = value.split(separator) if isinstance(value, str) else value
    except TypeError:
        raise ValueError from None
    return first, second


def _span(value: Any) -> Span:
    if isinstance(value, slice | range):
        if value.step not in (None, 1):
            raise ValueError
        value = value.start, value.stop
    # Going through text refuses 1.5 and True, which int() would accept.
    start, stop = ("" if end is None else str(end).strip() for end in _pair(value, ":"))
    span = int(start or 0), int(stop) if stop else None
    if span[0] < 0 or (span[1] is not None and span[1] <= span[0]):
        raise ValueError
    return span


def _span_text(span: Span) -> str:
    return f"{span[0]}:{'' if span[1] is None else span[1]}"
