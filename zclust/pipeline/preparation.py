"""From a movie to frames that are clean: no bad frames, steps, fading, motion or artefacts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice, SettingsError
from zclust.imaging.artefacts.removal import remove_artefacts
from zclust.imaging.defects.alternation import find_alternation
from zclust.imaging.defects.bad_frames import Cause, find_bad_frames, not_finite
from zclust.imaging.defects.correction import Correction
from zclust.imaging.defects.fading import fading_levels
from zclust.imaging.defects.light import Tiles
from zclust.imaging.defects.motion import Motion, estimate_fields, measure_motion, sample_indices
from zclust.imaging.defects.quality import MotionCorrection, Quality
from zclust.imaging.defects.steps import Step, find_steps, step_levels
from zclust.imaging.defects.survey import STAGE, Survey, survey
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.moments import first_frame
from zclust.imaging.movie import Movie
from zclust.imaging.preview import estimate_summary
from zclust.imaging.ratio import ratio_movie
from zclust.imaging.summary import PixelSummary
from zclust.pipeline.cache import StageCache
from zclust.pipeline.quality_notices import alternation_notice, quality_notices
from zclust.progress import Progress
from zclust.readers.traces import CellTraces
from zclust.settings import Settings
from zclust.settings.frame_numbers import format_frames, parse_frames

BRIGHTNESS_POINTS = 2000  # more than a strip can show


@dataclass(frozen=True, eq=False)
class Prepared:
    """Clean frames, whose grid leaves out the bad ones, and what to tell the user of them."""

    frames: BinnedMovie
    quality: Quality
    notices: tuple[Notice, ...]


def prepare_movie(
    cached: StageCache, movie: Movie, client: Any, settings: Settings, progress: Progress
) -> Prepared:
    """Run the stages that lead from a movie to clean frames."""
    grid, known = Grid.of(movie, settings.bin, settings.time_bin), len(movie.notices)
    by_hand = excluded_by_hand(movie, grid, settings)
    is_ratio = settings.signal == "ratio"
    if is_ratio:
        movie = cached(ratio_movie, movie, settings.offset, client, progress=progress)
    frames = cached(BinnedMovie.of, movie, grid, client)
    surveyed = cached(survey, frames, progress=progress)
    notices = movie.notices[known:]
    return cached(
        prepare, movie, frames, surveyed, by_hand, is_ratio, notices, settings, progress=progress
    )


def preview_movie(
    movie: Movie, client: Any, settings: Settings, progress: Progress
) -> PixelSummary | None:
    """Estimate the summary images from a sample of frames; None if that would save no time."""
    if settings.signal == "ratio":
        movie = ratio_movie(movie, settings.offset, client, progress=progress)
    frames = BinnedMovie.of(movie, Grid.of(movie, settings.bin, settings.time_bin), client)
    return estimate_summary(frames, progress=progress)


def excluded_by_hand(movie: Movie | CellTraces, grid: Grid, settings: Settings) -> list[int]:
    """Return the frames that the settings name and the grid uses, counted from its first."""
    recorded = movie.recorded_frames or movie.first_frame + grid.movie_shape[0]
    named = np.zeros(recorded, bool)
    for start, stop in parse_frames(settings.exclude_frames or ""):
        if start >= recorded:
            raise SettingsError(
                f"Frame {start} cannot be excluded: the recording has frames 0 to {recorded - 1}. "
                "Correct --exclude-frames."
            )
        named[start:stop] = True
    return np.flatnonzero(named[grid.first_frame :][: grid.n_frames * grid.time_bin]).tolist()


def prepare(
    movie: Movie,
    frames: BinnedMovie,
    survey: Survey,
    by_hand: list[int],
    is_ratio: bool,
    notices: tuple[Notice, ...],
    settings: Settings,
    *,
    progress: Progress,
) -> Prepared:
    """Find the defects, and leave out or undo those that the settings ask for."""
    first, every = frames.grid.first_frame, np.arange(len(survey.level))
    alternation = find_alternation(survey)
    found: dict[int, Cause] = dict.fromkeys(by_hand, "by_hand")
    found |= dict.fromkeys(not_finite(survey, np.setdiff1d(every, by_hand)), "not_finite")
    if settings.bad_frames != "off" and alternation is None:  # or one kind would pass for bad
        found |= find_bad_frames(frames, survey, _rest(every, list(found)), progress)
    bad = [frame for frame, cause in found.items() if cause != "ambiguous"]
    dropped = {"off": ("by_hand",), "warn": ("by_hand", "not_finite")}.get(settings.bad_frames)
    excluded = [frame for frame in bad if dropped is None or found[frame] in dropped]
    frames = frames.without(excluded)
    grid = frames.grid
    if grid.n_frames < 2:
        raise InputError(
            f"Too few frames are left without {format_frames([first + n for n in excluded], 10)}, "
            "which are excluded or bad. Exclude fewer, or turn off the search for bad frames."
        )

    good = _rest(every, bad)
    steps, fading, levels = _levels(frames, survey, good, progress)
    if settings.level_correction and levels is not None:
        frames = frames.corrected(_levelling(frames, levels, progress))

    reference = None
    if movie.reference is not None:
        reference = BinnedMovie.of(replace(movie, data=movie.reference), grid, frames.chunks.client)
    change, correct_motion = _change(grid, survey, good), settings.motion_correction
    fields, course, remaining = _registration(reference or frames, change, correct_motion, progress)
    if fields is not None:
        frames = frames.corrected(replace(frames.correction, fields=fields))
        reference = reference and reference.corrected(Correction(fields=fields))

    regressed = None if is_ratio else reference
    cleaned = remove_artefacts(
        frames,
        regressed,
        remove=settings.remove_artefacts,
        offset=settings.offset if regressed else 0,
        progress=progress,
    )

    shown = _shown(np.where(survey.missing < 1, survey.level.mean(axis=1), np.nan))
    quality = Quality(
        brightness_frames=tuple(first + frame for frame in shown),
        brightness=_plain(np.array(list(shown.values()))),
        motion_frames=tuple(grid.bin_frames(first + every.astype(float))[course.indices].tolist()),
        motion=_plain(course.distances * grid.bin),
        left_out=_by_cause(found, excluded, first),
        kept=_by_cause(found, list(found.keys() - set(excluded)), first),
        steps=tuple(replace(step, frame=first + step.frame) for step in steps),
        fading=fading,
        levelled=frames.correction.levels is not None,
        motion_correction=_kind(frames.correction),
        remaining_motion=None if remaining.largest is None else remaining.largest * grid.bin,
        nuisances=cleaned.nuisances,
        field_changes=tuple(first + frames.sources[index][0] for index in cleaned.field_changes),
    )
    if alternation is not None:
        notices += (alternation_notice(alternation, movie),)
    notices += tuple(
        quality_notices(quality, moves=remaining.matters, correct_motion=correct_motion)
    )
    return Prepared(cleaned.frames, quality, notices)


def _registration(
    frames: BinnedMovie, change: NDArray[np.float64], correct: bool, progress: Progress
) -> tuple[NDArray[np.float32] | None, Motion, Motion]:
    """Return the shifts to apply if any, the motion as recorded, and the motion that remains."""
    motion = measure_motion(frames, sample_indices(change, thorough=correct), progress)
    if not correct or motion.largest is None:
        return None, motion, motion
    fields = estimate_fields(frames, motion, progress)
    if not fields.any():
        return fields, motion, motion
    distances = np.linalg.norm(fields, axis=-1).mean(axis=(1, 2, 3), dtype=float)
    course = Motion(list(range(len(fields))), distances, np.zeros(len(fields)))
    moved = frames.corrected(replace(frames.correction, fields=fields))
    indices = sorted({*motion.indices, *np.argsort(distances)[-2:].tolist()})
    return fields, course, measure_motion(moved, indices, progress)


def _rest(every: NDArray[np.intp], gone: list[int]) -> NDArray[np.intp]:
    return every[~np.isin(every, gone)]


def _levels(
    frames: BinnedMovie, survey: Survey, good: NDArray[np.intp], progress: Progress
) -> tuple[list[Step], float | None, NDArray[np.float64] | None]:
    """Return the steps, the contrast that fading leaves, and each frame's gain and offset."""
    tiles = Tiles.of(survey, good)
    if not tiles.usable.any():
        return [], None, None
    steps = find_steps(frames, survey, good, tiles, progress)
    levels = step_levels(steps, len(survey.level))
    shown = np.isin(survey.pictured, good)
    gain, offset = levels[:, survey.pictured[shown], None]
    traces = tiles.levels((survey.thumbnails[shown] - offset) / gain)
    fading = fading_levels(survey.pictured[shown], traces, len(survey.level))
    if fading is None:
        return steps, None, levels if any(step.certain for step in steps) else None
    both = np.stack([levels[0] * fading[0], levels[0] * fading[1] + levels[1]])
    return steps, float(fading[0, -1]), both


def _levelling(frames: BinnedMovie, levels: NDArray[np.float64], progress: Progress) -> Correction:
    """Return the correction to the mean gain and offset, which keeps each pixel's mean."""
    gain, offset = map(frames.grid.bin_frames, levels)
    gain = gain / gain.mean()
    indices = sample_indices(np.abs(np.diff(gain, prepend=gain[0])))
    one, *others = frames.take(indices, first_frame, STAGE, progress)
    constant = np.all([other == one for other in others], axis=0)
    pairs = np.stack([gain, offset - gain * offset.mean()], axis=1, dtype=np.float32)
    return Correction(pairs, constant if constant.any() else None)


def _change(grid: Grid, survey: Survey, good: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return how much the picture changes in each binned frame, bad frames aside."""
    sound = np.isin(np.arange(len(survey.change)), good)
    change = survey.change.mean(axis=1, dtype=float) * (sound & np.roll(sound, 1))
    return grid.bin_frames(change)


def _kind(correction: Correction) -> MotionCorrection:
    if correction.fields is None or not correction.moves:
        return "none"
    return "rigid" if correction.fields.shape[2:4] == (1, 1) else "piecewise"


def _shown(brightness: NDArray[np.floating]) -> dict[int, float]:
    """Return the frame that stands out most in each of a bounded number of stretches."""
    length = -(-len(brightness) // BRIGHTNESS_POINTS)
    stretches = np.pad(np.nan_to_num(brightness), (0, -len(brightness) % length), "edge")
    stretches = stretches.reshape(-1, length)
    places = np.abs(stretches - np.median(stretches, axis=1, keepdims=True)).argmax(axis=1)
    frames = np.arange(len(stretches)) * length + places
    return dict(zip(frames.tolist(), brightness[frames].tolist(), strict=True))


def _plain(values: NDArray[np.float64]) -> tuple[float | None, ...]:
    return tuple(float(f"{value:.6g}") if np.isfinite(value) else None for value in values)


def _by_cause(
    found: dict[int, Cause], frames: list[int], first: int
) -> dict[Cause, tuple[int, ...]]:
    causes = sorted({found[frame] for frame in frames})
    return {
        cause: tuple(first + n for n in sorted(frames) if found[n] == cause) for cause in causes
    }
