"""The settings that say how an input is read."""

from pydantic import Field

from zclust.options import Options


class Reading(Options):
    """Which part of an input is the movie, and what to believe instead of its metadata."""

    channel: int | None = Field(
        default=None, ge=0, title="Channel", description="Channel, from 0. Default: the first."
    )
    plane: int | None = Field(
        default=None, ge=0, title="Plane", description="Plane, from 0. Default: all planes."
    )
    position: int | None = Field(
        default=None,
        ge=0,
        title="Position",
        description="Stage position, from 0. Default: the first.",
    )
