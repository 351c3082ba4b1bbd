"""What to tell the user of a movie's defects, each with its remedy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from zclust.errors import Notice
from zclust.imaging.defects.alternation import Alternation
from zclust.imaging.defects.bad_frames import Cause
from zclust.imaging.defects.quality import Quality
from zclust.imaging.movie import Movie
from zclust.settings.frame_numbers import format_frames
from zclust.settings.options import flag

FADING_LIMIT = 0.5  # the contrast left, below which fading outweighs most activity
NOTABLE_SHIFT = 0.15  # pixels: well registered recordings keep about 0.1
LISTED = 12  # runs of frames in a message

_CAUSES: dict[Cause, str] = {
    "not_finite": "not finite",
    "blank": "blank",
    "dark": "dark",
    "torn": "torn",
    "flash": "flashed",
}


def quality_notices(quality: Quality, *, moves: bool, correct_motion: bool) -> Iterator[Notice]:
    """Yield the notices that apply. ``moves`` is whether the motion that remains matters."""
    yield from _frames(quality)
    yield from _levels(quality)
    yield from _motion(quality, moves, correct_motion)
    yield from _artefacts(quality, moves)


def alternation_notice(alternation: Alternation, movie: Movie) -> Notice:
    """Return the warning for alternating frames, with the reading options that split them."""
    period, reading = alternation.period, movie.reading
    fact = (
        f"The frames alternate between {period} kinds, such as wavelengths or planes, and were "
        "analysed as one. Do not use this result."
    )
    if not alternation.regular:
        advice = "Their order changes, as after a dropped frame: split them before you open them."
        return Notice("alternating_frames", f"{fact} {advice}")
    if movie.choices.get("channel", 1) > 1 or reading.plane is not None or reading.axes:
        advice = "Give the true layout with --n-channels, --n-planes and --axes."
        return Notice("alternating_frames", f"{fact} {advice}")
    channel = (movie.first_frame + alternation.liveliest) % period
    remedy: dict[str, Any] = {"n_channels": period, "channel": channel}
    if movie.data.ndim > 3:
        remedy["axes"] = "TCZYX"
    if (movie.recorded_frames or len(movie.data)) % period:
        remedy["allow_incomplete"] = True
    if reading.frames:
        remedy["frames"] = ":".join(
            "" if end is None else str(end // period) for end in reading.frames
        )
    if reading.frame_interval:
        remedy["frame_interval"] = reading.frame_interval * period
    # A flag is named even where it has its default, since the channel is a guess.
    flags = " ".join(
        flag(name) + f" {value}" * (value is not True) for name, value in remedy.items()
    )
    advice = (
        f"Split them with {flags}, which picks the kind that changes most. Give a reference "
        "wavelength as --reference-channel, or use --n-planes if they are planes."
    )
    return Notice("alternating_frames", f"{fact} {advice}", remedy)


def _frames(quality: Quality) -> Iterator[Notice]:
    sentences = []
    if listed := _listed(quality.left_out):
        sentences.append(f"Bad frames were left out ({listed}).")
    if listed := _listed(quality.kept):
        sentences.append(
            f"Bad frames were kept ({listed}), and can spoil the mask and the clusters. Leave "
            "them out with --bad-frames drop."
        )
    if sentences:
        yield Notice("bad_frames", " ".join(sentences), {"bad_frames": "drop"} if listed else {})
    if doubtful := quality.kept.get("ambiguous"):
        yield Notice(
            "doubtful_frames",
            f"The brightness jumps and returns without a decay in frames "
            f"{format_frames(doubtful, LISTED)}. That may be activity, so they were kept. Look at "
            "them, and if it is not, leave them out with --exclude-frames.",
        )


def _listed(frames: dict[Cause, tuple[int, ...]]) -> str:
    return "; ".join(
        f"{words}: {format_frames(frames[cause], LISTED)}"
        for cause, words in _CAUSES.items()
        if cause in frames
    )


def _levels(quality: Quality) -> Iterator[Notice]:
    certain, doubtful = (
        format_frames([step.frame for step in quality.steps if step.certain is wanted], LISTED)
        for wanted in (True, False)
    )
    advice, remedy = "Use --level-correction.", {"level_correction": True}
    if certain:
        fact = f"The brightness of the whole field steps at frame {certain}, as between trials."
        if quality.levelled:
            undone = "This was undone. If it is a response, use --no-level-correction."
            yield Notice("steps", f"{fact} {undone}")
        else:
            yield Notice("steps", f"{fact} The step can pass for activity. {advice}", remedy)
    if doubtful:
        yield Notice(
            "doubtful_steps",
            f"The tissue's brightness jumps at frame {doubtful} and stays there. That may be a "
            "response, so it was kept. If trials were joined there, analyse each with --frames.",
        )
    if quality.fading is not None and quality.fading < FADING_LIMIT and not quality.levelled:
        fact = f"The picture fades to {quality.fading:.0%} of its contrast"
        yield Notice("fading", f"{fact}, which can pass for activity. {advice}", remedy)


def _motion(quality: Quality, moves: bool, corrected: bool) -> Iterator[Notice]:
    distance = quality.remaining_motion
    if distance is None and corrected:
        yield Notice(
            "motion_unknown",
            "Many frames show too little lasting detail to measure motion by, so it may remain. "
            "If the movie is dim, raise --bin or --time-bin.",
        )
    if not moves:
        return
    moved = f"The tissue moves by up to {distance:.1f} pixels"
    effect = "so clusters may trace edges rather than activity"
    if corrected:
        advice = "Leave out the worst frames with --exclude-frames, or register the movie first."
        yield Notice("motion", f"{moved} even after correction, {effect}. {advice}")
    else:
        advice = "Use --motion-correction, or register the movie first."
        yield Notice("motion", f"{moved}, {effect}. {advice}", {"motion_correction": True})


def _artefacts(quality: Quality, moves: bool) -> Iterator[Notice]:
    if quality.field_changes:
        yield Notice(
            "field_changed",
            f"The picture is another one from frame {format_frames(quality.field_changes, LISTED)} "
            "on, as when two animals are joined or the tissue jumps. A pixel is then not one place "
            "in the tissue, and the clusters mean nothing. Analyse each part with --frames.",
        )
    remedy = {"remove_artefacts": True}
    advice = "That can pass for activity. Use --remove-artefacts."
    motion = [each for each in quality.nuisances if each.kind == "motion" and not each.removed]
    size = math.hypot(*(np.std(each.trace) for each in motion))
    if size > NOTABLE_SHIFT and not moves:
        fact = f"The tissue trembles by {size:.2f} pixels (root mean square)."
        yield Notice("residual_motion", f"{fact} {advice}", remedy)
    if lines := [each for each in quality.nuisances if each.kind == "lines"]:
        fact = f"Whole {' and '.join(each.name for each in lines)} of a frame share their noise."
        if lines[0].removed:
            yield Notice(
                "line_noise", f"{fact} It was subtracted. Check the detector and the lamp."
            )
        else:
            yield Notice("line_noise", f"{fact} {advice}", remedy)
