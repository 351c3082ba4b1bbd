"""What was found wrong with a movie, and what was done about it."""

from dataclasses import dataclass
from typing import Literal

from zclust.imaging.defects.bad_frames import Cause
from zclust.imaging.defects.nuisance import Nuisance
from zclust.imaging.defects.steps import Step

MotionCorrection = Literal["none", "rigid", "piecewise"]


@dataclass(frozen=True)
class Quality:
    """Plain values that JSON can hold. Frames are the recording's, and pixels are unbinned.

    Attributes
    ----------
    brightness_frames, brightness
        The mean of the frames as recorded, bad ones included; None where none is finite. A long
        movie gives, for each stretch, the frame that departs most from its median.
    motion_frames, motion
        The distance from the usual position before correction: in each binned frame if motion
        was corrected, and otherwise in a sample of them. None where nothing could be measured.
    left_out
        The frames left out, by cause.
    kept
        The frames that are doubtful, or bad, but were kept, by cause.
    steps
        The lasting jumps of brightness.
    fading
        The share of its contrast that the picture has left at the end, if the field fades.
    levelled
        Whether steps that are certain, or fading, were undone.
    remaining_motion
        The largest distance measured in the frames that are analysed; None if none could be.
    nuisances
        The time courses of the artefacts that were found.
    field_changes
        The frames from which the picture is another one.
    """

    brightness_frames: tuple[int, ...]
    brightness: tuple[float | None, ...]
    motion_frames: tuple[float, ...]
    motion: tuple[float | None, ...]
    left_out: dict[Cause, tuple[int, ...]]
    kept: dict[Cause, tuple[int, ...]]
    steps: tuple[Step, ...]
    fading: float | None
    levelled: bool
    motion_correction: MotionCorrection
    remaining_motion: float | None
    nuisances: tuple[Nuisance, ...] = ()
    field_changes: tuple[int, ...] = ()
