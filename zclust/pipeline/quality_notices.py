"""What to tell the user of a movie's defects, each with its remedy."""

from collections.abc import Iterator

from zclust.errors import Notice
from zclust.imaging.defects.bad_frames import Cause
from zclust.imaging.defects.quality import Quality
from zclust.settings.frame_numbers import format_frames

FADING_LIMIT = 0.5  # the contrast left, below which fading outweighs most activity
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
