"""Find the unbinned frames that show something other than the tissue."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.defects.confirmation import Criteria, Verdict, judge
from zclust.imaging.defects.light import STRAY_ON_BACKGROUND, Tiles
from zclust.imaging.defects.robust import runs
from zclust.imaging.defects.screening import EDGE, LONGEST, blackouts, disruptions, excursions
from zclust.imaging.defects.survey import STAGE, Survey
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Source
from zclust.progress import Progress

Cause = Literal["by_hand", "not_finite", "blank"] | Verdict

MIN_FRAMES = 8  # fewer say too little of what is usual
FEW_PHOTONS = 20  # a frame that should catch more is empty by chance once in 500 million
LOST = 0.7  # the share of its detail that a frame must lose: more than an indicator goes down
GONE = 0.9  # and where it could be the rest before a strong response
TOGETHER = 4  # suspects held in memory by one task


def not_finite(survey: Survey, used: NDArray[np.intp]) -> list[int]:
    """Return the frames whose missing values are better lost with the frame than with the pixel.

    A pixel that is ever missing cannot be analysed, so the worst k frames go, for the k that
    loses least: k / T of the frames, and about the next frame's share of the pixels.
    """
    order = used[np.argsort(-survey.missing[used], kind="stable")]
    left = (1 - np.arange(len(order)) / len(order)) * (1 - survey.missing[order])
    return sorted(order[: left.argmax()].tolist()) if len(order) else []


def find_bad_frames(
    frames: BinnedMovie, survey: Survey, used: NDArray[np.intp], progress: Progress
) -> dict[int, Cause]:
    """Return the cause of each bad or ambiguous frame among the finite frames ``used``."""
    blank = survey.varied[used] == 0
    if blank.all() or np.median(survey.varied[used][~blank]) <= FEW_PHOTONS:
        return {}
    found: dict[int, Cause] = dict.fromkeys(used[blank].tolist(), "blank")
    used = used[~blank]
    if len(used) < MIN_FRAMES:
        return found

    dark = blackouts(survey.contrast[used], survey.level[used].mean(axis=1))
    dark = [(run, whole) for run, whole in dark if not _has_picture(survey, used, run)]
    # Most of a movie is likelier to be its baseline, and a response scatters some light afar.
    mostly = 2 * sum(len(run) for run, _ in dark) > len(used)
    criteria = Criteria(GONE, dimmed=STRAY_ON_BACKGROUND if mostly else 0)
    cases = [
        ([int(used[run[len(run) // 2]])], _flanks(used, whole), criteria) for run, whole in dark
    ]
    for (_, whole), verdict in zip(dark, _verdicts(frames, cases, progress), strict=True):
        if verdict and not (verdict == "ambiguous" and mostly):
            found |= dict.fromkeys(
                used[whole].tolist(), "ambiguous" if verdict == "ambiguous" else "dark"
            )
    used = np.setdiff1d(used, list(found)).astype(np.intp)
    if len(used) < MIN_FRAMES:
        return found

    brief = excursions(survey.level[np.ix_(used, ~survey.padded)])
    criteria = Criteria(LOST, Tiles.of(survey, used[~brief]))
    found |= _examine(frames, used, brief, criteria, progress)
    used = np.setdiff1d(
        used, [frame for frame, cause in found.items() if cause != "ambiguous"]
    ).astype(np.intp)

    # A change from a frame that is gone says nothing.
    follows = np.diff(used, prepend=-1)[:, None] == 1
    disrupted = disruptions(survey.change[np.ix_(used, ~survey.padded)] * follows)
    return found | _examine(frames, used, disrupted, Criteria(LOST), progress)


def _has_picture(survey: Survey, used: NDArray[np.intp], run: range) -> bool:
    """Say whether a long run of faint frames shows something, such as a dimmer animal."""
    variance = np.median(survey.contrast[used[run]]) ** 2
    lasting = variance - np.median(survey.change[used[run]].mean(axis=1)) / 2
    usual = np.quantile(survey.contrast[used], 0.9)
    return len(run) > LONGEST and bool(lasting > max(variance / 4, ((1 - GONE) * usual) ** 2))


def _examine(
    frames: BinnedMovie,
    used: NDArray[np.intp],
    suspect: NDArray[np.bool_],
    criteria: Criteria,
    progress: Progress,
) -> dict[int, Cause]:
    """Compare each suspect with the nearest frames that are none."""
    good = used[~suspect]
    if len(good) < 2:
        return {}
    cases = []
    for run in runs(suspect):
        place = int(np.searchsorted(good, used[run.start]))
        between = 0 < place < len(good) and len(run) <= LONGEST + EDGE
        flanks = _flanks(good, range(place, place))
        for group in np.split(used[run], range(TOGETHER, len(run), TOGETHER)):
            cases.append(
                (
                    group.tolist(),
                    flanks,
                    criteria if between else replace(criteria, lost=GONE, dimmed=0),
                )
            )
    verdicts = zip(used[suspect].tolist(), _verdicts(frames, cases, progress), strict=True)
    return {frame: verdict for frame, verdict in verdicts if verdict}


def _flanks(used: NDArray[np.intp], run: range) -> list[int]:
    """Return the frames on both sides of a run, or two on one side at an end of the movie."""
    before, after = used[: run.start][-2:].tolist(), used[run.stop :][:2].tolist()
    return [before[-1], after[0]] if before and after else [*before, *after]


def _verdicts(
    frames: BinnedMovie, cases: list[tuple[list[int], list[int], Criteria]], progress: Progress
) -> list[Verdict | None]:
    jobs = []
    for suspects, flanks, criteria in cases:
        order = sorted([*suspects, *flanks])
        places = order.index(flanks[0]), order.index(flanks[-1])
        function = partial(judge, flanks=places, bin=frames.grid.bin, criteria=criteria)
        sources: list[Source] = [(frame,) for frame in order]
        jobs.append((function, sources))
    return [verdict for each in frames.inspect(jobs, STAGE, progress) for verdict in each]
