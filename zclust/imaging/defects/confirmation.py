"""Compare a suspect frame with two good ones."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.chunks import Binned
from zclust.imaging.defects.light import BRIGHT, DIM, STRAY_ON_TISSUE, Tiles
from zclust.imaging.defects.matching import Matcher, detail
from zclust.imaging.defects.robust import OUTLYING
from zclust.imaging.defects.shifts import uncovered_margins, warp
from zclust.imaging.defects.survey import BANDS, MAX_SHIFT
from zclust.imaging.tiles import tile_sums

Verdict = Literal["dark", "torn", "flash", "ambiguous"]
Image = NDArray[np.float32]

STRIPS = (1, 2, 4, 8)  # how finely a frame is cut, since a tear can spoil an eighth or all of it
CONFIRMED = 4.0  # standard errors, in a frame that the survey has already singled out
# A pixel is ranked by its neighbours, since its own noise is in its change too.
AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
SCALES = (1, 3)  # pixels: the detail of small cells, and of large or noisy ones


@dataclass(frozen=True)
class Criteria:
    """What makes a frame bad.

    Attributes
    ----------
    lost
        The share of its detail that it has lost.
    tiles
        What the light in the field is like. None ignores changes of brightness.
    dimmed
        The share of the bright parts' loss that the dim parts must exceed in a dark frame, or
        else it could be the rest between responses. None does not ask for that.
    """

    lost: float
    tiles: Tiles | None = None
    dimmed: float | None = None


def judge(
    binned: Binned, flanks: tuple[int, int], bin: int, criteria: Criteria
) -> list[Verdict | None]:
    """Return what is wrong with each frame but the two good ones, which lie at ``flanks``."""
    frames, margins = binned
    planes = frames.reshape(len(frames), -1, *frames.shape[-2:])
    # Wider padding than a registration leaves is a frame cut short.
    depths = -(-margins // bin)
    depths *= depths <= MAX_SHIFT * np.repeat(frames.shape[-2:], 2) + 1
    verdicts = []
    for index in np.delete(np.arange(len(frames)), flanks).tolist():
        trio = [index, *flanks]
        found = [
            _judge_plane(*_inside(planes[trio, plane], depths[trio, plane].max(axis=0)), criteria)
            for plane in range(planes.shape[1])
        ]
        verdicts.append(next((each for each in get_args(Verdict) if each in found), None))
    return verdicts


def _inside(images: Image, depths: NDArray[np.intp]) -> tuple[Image, Image, Image]:
    """Crop three images to what all of them show."""
    top, bottom, left, right = depths
    inner = images[:, top : images.shape[1] - bottom, left : images.shape[2] - right]
    known = np.isfinite(inner).all(axis=0)
    frame, before, after = np.where(known, inner, inner[1][known].mean() if known.any() else 0)
    return frame, before, after


def _judge_plane(frame: Image, before: Image, after: Image, criteria: Criteria) -> Verdict | None:
    if frame.size < BANDS:
        return None
    shape = frame.shape
    frame, before, after = _aligned(frame, before, after)
    unwritten = (np.ptp(frame, axis=1) == 0) & (
        ((frame != before) & (frame != after)).mean(1) > 0.5
    )
    if unwritten.mean() > MAX_SHIFT:
        return "flash" if frame[unwritten].mean() > before[unwritten].mean() else "torn"
    for scale in SCALES:
        height, width = (side - side % scale for side in frame.shape)
        images = tile_sums(np.stack([frame, before, after])[:, :height, :width], scale)
        if images[0].size >= BANDS and (damage := _damage(images, criteria.lost)):
            rests = criteria.dimmed is not None and not _dimmed(
                frame, before, after, criteria.dimmed
            )
            return "ambiguous" if rests else damage
    if criteria.tiles is None:
        return None
    verdict = _stray_light(frame, before, after, criteria.tiles)
    # Motion carries tissue between lines, which is reason enough for their level to jump.
    return None if verdict == "ambiguous" and frame.shape != shape else verdict


def _aligned(frame: Image, before: Image, after: Image) -> tuple[Image, Image, Image]:
    """Undo a sudden shift, which is motion and no fault of the frame."""
    images = np.stack([frame, before, after])
    details = np.stack([detail(image) for image in images])
    shifts = Matcher(details[[1, 1]]).match(details[[0, 2]])[0].round()
    shifts *= (np.abs(shifts) <= MAX_SHIFT * np.array(frame.shape)).all(axis=1, keepdims=True)
    fields = shifts[:, None, None]
    images[0], images[2] = warp(frame, fields[0], 0), warp(after, fields[1], 0)
    return _inside(images, uncovered_margins(fields).max(axis=0))


def _damage(images: Image, lost: float) -> Verdict | None:
    """Say whether, in some strip of lines, an image has lost the detail that two others share.

    Activity and stray light add to a picture, and leave its covariance with the others as it is.
    """
    own, first, second = (detail(ndimage.gaussian_filter(image, 1)) for image in images)
    # Bounded weights, so that no one bright cell decides.
    bound = np.quantile(np.abs(first), BRIGHT)
    weights = first.clip(-bound, bound), second.clip(-bound, bound)
    shared = weights[0] * second + weights[1] * first
    loss = shared - sum(weights) * own
    heights = [-(-len(own) // count) for count in STRIPS]
    for rows in (slice(y, y + h) for h in heights for y in range(0, len(own), -(-h // 2))):
        # The blur leaves one independent product in 2 pi pixels.
        error = np.sqrt(2 * np.pi * loss[rows].size) * loss[rows].std()
        if loss[rows].sum() > max(lost * shared[rows].sum(), CONFIRMED * error):
            faint = own[rows].std() < first[rows].std() / 2
            return "dark" if faint else "torn"
    return None


def _dimmed(frame: Image, before: Image, after: Image, share: float) -> bool:
    """Say whether the dim parts of a frame have lost light, as they do when a shutter closes."""
    usual = (before + after) / 2
    rank, loss = ndimage.convolve(usual, AROUND), usual - frame
    dim, bright = loss[rank <= np.median(rank)], loss[rank >= np.quantile(rank, BRIGHT)]
    return bool(dim.mean() > max(CONFIRMED * dim.std() / np.sqrt(dim.size), share * bright.mean()))


def _stray_light(frame: Image, before: Image, after: Image, tiles: Tiles) -> Verdict | None:
    """Say whether the lines that changed did so evenly, or only where there is tissue."""
    usual = (before + after) / 2
    change = frame - usual
    bands = np.array_split(np.arange(len(frame)), min(BANDS, len(frame)))
    means = np.array([change[rows].mean() for rows in bands])
    errors = np.array([change[rows].std() / np.sqrt(change[rows].size) for rows in bands])
    drifts = np.array([(after[rows] - before[rows]).mean() for rows in bands])
    changed = np.abs(means) > np.maximum(OUTLYING * errors, np.abs(drifts))
    if not changed.any():
        return None
    sign = np.sign(means[changed][np.abs(means[changed]).argmax()])
    lines = change.mean(axis=1) * sign
    within = np.concatenate([rows for rows, flag in zip(bands, changed, strict=True) if flag])
    lit = within[lines[within] >= lines[within].max() / 2]
    around = ndimage.convolve(usual, AROUND)
    rank = around[lit]
    bright = (change[lit][rank >= np.quantile(rank, BRIGHT)] * sign).mean()
    # The dimmest pixels of these lines, and those of the frame that lie in them.
    for among, share in ((rank, STRAY_ON_TISSUE), (around, tiles.stray)):
        dim = rank <= np.quantile(among, DIM)
        if dim.mean() < DIM / 2:
            continue
        # Against each good frame, or a step between them would pass for half a flash.
        least = min(np.median((frame - good)[lit][dim] * sign) for good in (before, after))
        noise = CONFIRMED * change[lit][dim].std() / np.sqrt(dim.sum())
        if least > max(share * bright, share * lines[lit].mean(), tiles.swing, noise):
            return "flash" if sign > 0 else "dark"
    return "ambiguous"
