"""Lasting jumps in the brightness of the whole field, as between joined trials."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.chunks import Binned
from zclust.imaging.defects.light import Tiles
from zclust.imaging.defects.robust import OUTLYING, robust_sd, runs, standardised
from zclust.imaging.defects.screening import ABRUPT, EDGE, LONGEST, RETURNED
from zclust.imaging.defects.survey import STAGE, THUMBNAILS, Survey, thumbnail
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Source
from zclust.progress import Progress

SIDE = 3  # frames compared on each side: more would let activity in
NEAR = 12  # thumbnails: a tenth of the movie, in which fading does little
UNUSUAL = 3.0  # times the jump that tissue exceeds in one frame of 20; 6 SD, were it normal
FAINT = 0.04  # the least share of the bright parts' change that a step gives the dim parts
ALIKE = 0.25  # of the change, left in the median tile: a response leaves more
MAX_GAIN = 10.0  # beyond this, one side has no picture to measure a gain by


@dataclass(frozen=True)
class Step:
    """From ``frame`` on, each pixel reads ``gain`` times what it would have, plus ``offset``.

    Attributes
    ----------
    certain
        False if it could be a lasting response of the tissue, and so is never undone.
    """

    frame: int
    gain: float
    offset: float
    certain: bool


def find_steps(
    frames: BinnedMovie, survey: Survey, used: NDArray[np.intp], tiles: Tiles, progress: Progress
) -> list[Step]:
    """Return the steps among the frames in use, in order."""
    level = survey.level[np.ix_(used, ~survey.padded)]
    if not (tiles.usable.any() and level.size and len(used) > 2 * SIDE):
        return []
    edges = _edges(level)
    bounds = [0, *(run.stop for run in edges)], [*(run.start + 1 for run in edges), len(used)]
    stretches = [used[start:stop] for start, stop in zip(*bounds, strict=True)]
    jobs = []
    for before, after in pairwise(stretches):
        if min(len(before), len(after)) < 2:
            continue
        earlier, later = (survey.thumbnails[np.isin(survey.pictured, s)] for s in (before, after))
        lasting = [
            np.median(later[:count], axis=0) - np.median(earlier[-count:], axis=0)
            for count in (NEAR, THUMBNAILS)
            if len(earlier) and len(later)
        ]
        sides = before[-SIDE:].tolist(), after[:SIDE].tolist()
        function = partial(_measure, len(sides[0]), int(after[0]), tiles, lasting)
        sources: list[Source] = [(frame,) for side in sides for frame in side]
        jobs.append((function, sources))
    if frames.grid.bin > 1:  # the tiles are those of unbinned frames
        frames = replace(frames, grid=replace(frames.grid, bin=1), store=None)
    return [step for step in frames.inspect(jobs, STAGE, progress) if step is not None]


def _edges(level: NDArray[np.float32]) -> list[range]:
    """Return the runs of frame intervals in which the level jumps abruptly, and unusually far."""
    # The median band: activity moves some bands, and a step moves them all.
    jumps = np.diff(level, axis=0)
    jumps = np.median(jumps / robust_sd(jumps), axis=1)
    jumps -= ndimage.median_filter(jumps, 2 * LONGEST + 1, mode="mirror")
    unusual = np.abs(jumps) > UNUSUAL * np.quantile(np.abs(jumps), 0.95)
    scores = standardised(jumps[:, None])[:, 0]
    edges = []
    for run in (run for sign in (1, -1) for run in runs(sign * scores > OUTLYING / 2)):
        sizes = np.abs(scores[run])
        steep = np.flatnonzero(sizes >= RETURNED * sizes.max())
        abrupt = steep[-1] - steep[0] < EDGE and sizes[steep].sum() >= ABRUPT * sizes.sum()
        if abrupt and unusual[run].any() and sizes.max() > OUTLYING:
            edges.append(run[steep[0] : steep[-1] + 1])
    return sorted(edges, key=lambda run: run.start)


def _measure(
    count: int, frame: int, tiles: Tiles, lasting: list[NDArray[np.float64]], binned: Binned
) -> Step | None:
    """Measure a jump after the first ``count`` frames. Return None if it is the tissue's.

    ``lasting`` is each tile's change between the near stretches on both sides, and the whole ones.
    """
    pictures = np.array([thumbnail(each) for each in binned[0]], np.float64)
    known = tiles.usable & np.isfinite(pictures).all(axis=0)
    dim, bright = tiles.dim & known, tiles.bright & known
    if not (dim.any() and bright.any()):
        return None
    sides = pictures[:count], pictures[count:]
    before, after = (side.mean(axis=0) for side in sides)
    change = after - before
    # What each tile's change would be without a step, by noise and activity.
    noise = np.sqrt(sum(side.var(axis=0, ddof=1) / len(side) for side in sides))
    dim_error, bright_error = (np.linalg.norm(noise[each]) / each.sum() for each in (dim, bright))

    old, new = (image[bright].mean() - image[dim].mean() for image in (before, after))
    gain = 1.0
    if min(old, new) > OUTLYING * np.hypot(dim_error, bright_error):
        # The median tile of tissue, between the nearest frames, is the least swayed by activity.
        last, first = sides[0][-1] - before[dim].mean(), sides[1][0] - after[dim].mean()
        lit = known & (last / old + first / new > 1 / 2)
        gain = np.tan(np.median(np.arctan2(first[lit], last[lit]))) if lit.any() else new / old
    offset = after[dim].mean() - gain * before[dim].mean()

    on_dim, on_bright = abs(change[dim].mean()), abs(change[bright].mean())
    # Fading changes the dim tiles too, but not all at once.
    sudden = abs((sides[1][0] - sides[0][-1])[dim].mean()) > on_dim / 2
    reaches_dim = sudden and on_dim > max(OUTLYING * dim_error, FAINT * on_bright)
    stray = reaches_dim and on_dim >= tiles.stray * on_bright
    # A change that could be fluorescence must not decay, however slowly.
    judged = dim if stray or (reaches_dim and tiles.background) else bright
    jump = change[judged].mean()
    stays = [each[judged].mean() * jump > ABRUPT * jump**2 for each in lasting]
    lasts = bool(stays) and (stays[0] if stray else all(stays))
    # One gain and offset must explain all the tissue, as they would not its response.
    tissue = known & ~dim
    left = np.median(np.abs(after - gain * before - offset)[tissue]) if tissue.any() else 0
    alike = left <= ALIKE * np.median(np.abs(change[known])) + np.median(noise[known])
    if tiles.background:
        certain = stray or (reaches_dim and lasts)
    else:
        certain = reaches_dim and lasts and alike
    if not (certain or any(stays) or (stray and alike)):
        return None
    return Step(frame, float(gain), float(offset), bool(certain and 1 / MAX_GAIN < gain < MAX_GAIN))


def step_levels(steps: list[Step], count: int) -> NDArray[np.float64]:
    """Return the gain and offset, (2, count), that the certain steps give each frame."""
    levels = np.array([np.ones(count), np.zeros(count)])
    for step in steps:
        if step.certain:
            levels[:, step.frame :] *= step.gain
            levels[1, step.frame :] += step.offset
    return levels
