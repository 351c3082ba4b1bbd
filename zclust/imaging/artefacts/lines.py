"""Noise that a whole row or column of a frame shares, as from an amplifier or a flickering lamp.

Such noise is the same at both ends of a line and differs from line to line. Activity is either
local, and then differs between the ends, or broad, and then changes along the line as much as
across it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, ndimage

from zclust.imaging.artefacts.linear import (
    MIN_FRAMES,
    STAGE,
    leading_eigenvectors,
    orthonormal,
    partial_out,
)
from zclust.imaging.artefacts.terms import AlongLines, Array
from zclust.imaging.defects.robust import OUTLYING
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.span import Span
from zclust.imaging.summary import PixelSummary, summarise
from zclust.progress import Progress

MIN_SIDE = 24  # pixels: the ends of a shorter line can lie in one cell
ACROSS = 15  # lines: what is broader than this is not evidence of noise along lines
LAYERS = 8  # lines to a layer of tissue, at least
LASTING = 0.05  # the correlation of a line's ends a frame apart: real recordings reach 0.03
LARGE = 0.02  # of a pixel's variance: noise that does not last makes no cluster, and can stay
STRIPES = 0.1  # of the power in which a line's ends differ: real cameras leave a tenth of it
MIN_CYCLES = 2  # of stripes in a frame: a wave of activity can be as straight, but is longer
EVEN = 0.4  # of its mean power, in four lines of five: a standing wave has 0.2, a travelling one 1
COHERENT = 200  # values in which a transient repeats, unlike noise: about 20 pixels by 10 frames
ANISOTROPY = 8.0  # times the power along the lines: broad activity seldom has more across them
SAME = 2.5  # the factor by which equal powers of slow noise differ by chance
ANGLES = np.linspace(0, np.pi / 2, 181)[:-1]  # from an offset to a gain, in steps of 1% of a line


@dataclass(frozen=True)
class Lines:
    """The rows of one plane, or else its columns."""

    plane: int
    are_rows: bool

    def of(self, images: Array) -> Array:
        """Return this plane of images (..., planes, Y, X), with its lines as rows."""
        return self.as_rows(images[..., self.plane, :, :])

    def as_rows(self, images: Array) -> Array:
        """Transpose images (..., Y, X) if the lines are columns."""
        return images if self.are_rows else images.swapaxes(-1, -2)


def shared_by_lines(ends: Array, length: int, known: Array) -> Array | None:
    """Return the noise (m, lines) that the ends (m, lines, 2) of most lines share, if they do.

    The lines have ``length`` pixels. The ``known`` time courses (m, k) are no evidence of such
    noise, and nor is the frame's mean.
    """
    m, count, _ = ends.shape
    if m < MIN_FRAMES or min(count, length) < MIN_SIDE:
        return None
    rest = partial_out(orthonormal(ends.mean(axis=(1, 2))[:, None]), ends)
    found = _in_each_line(rest, length, known) or _in_stripes(ends - ends.mean(axis=0))
    return rest.mean(axis=2) if found else None


def _in_each_line(ends: Array, length: int, known: Array) -> bool:
    """Say whether the lines have noise of their own, which lasts or is large."""
    m, count, _ = ends.shape
    fine = ends - ndimage.uniform_filter1d(ends, ACROSS, axis=1)
    basis = orthonormal(np.column_stack([known, _layers(fine)]))
    first, last = np.moveaxis(partial_out(basis, fine), -1, 0)
    at_once = _median_correlation(first, last)
    lasting = (
        _median_correlation(first[1:], last[:-1]) + _median_correlation(first[:-1], last[1:])
    ) / 2
    error = np.sqrt(np.pi / 2 / (max(m - basis.shape[1], 1) * count))  # of a median
    share = at_once / (1 - at_once + 1e-6) / (length // 3)
    return at_once > OUTLYING * error and (
        lasting > max(LASTING, OUTLYING * error) or share > LARGE
    )


def _layers(series: Array) -> Array:
    """Return the main time courses of series (m, lines, 2): layers of tissue have only a few."""
    m, flat = len(series), series.reshape(len(series), -1)
    count = min(series.shape[:2]) // LAYERS
    return leading_eigenvectors(lambda x: flat @ (flat.T @ x), m, count)[1]


def _in_stripes(ends: Array) -> bool:
    """Say whether a sine wave travels across the lines, as the hum of the mains does.

    Bands of tissue differ in two ways. Each only brightens, so their spectrum falls from the
    longest waves on. And they stand still, so a wave that describes them has nodes.
    """
    waves = fft.dct(ends, axis=1, norm="ortho")
    shared, other = (
        np.square(waves @ np.array([1, sign], np.float32)).mean(axis=0) for sign in (1, -1)
    )
    around = np.maximum(ndimage.median_filter(shared, ACROSS), ndimage.maximum_filter1d(other, 3))
    numbers = np.arange(len(shared))
    peaks = (shared > ANISOTROPY * around) & (numbers >= 2 * MIN_CYCLES)
    if shared[peaks].sum() <= STRIPES * other.sum():
        return False
    top = int((shared * peaks).argmax())
    near = np.abs(numbers - top) <= 3  # a sine wave between two of these spreads so far
    power = np.square(fft.idct(waves.sum(axis=2) * near, axis=1)).mean(axis=0)
    falls = SAME * shared[1 : top // 2 + 1].max() > shared[top]
    return bool(not falls and np.quantile(power, 0.2) > EVEN * power.mean())


def _median_correlation(first: Array, second: Array) -> float:
    """Return the median over lines of the correlation of two centred series (m, lines)."""
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return float(np.median(np.vecdot(first.T, second.T) / np.where(norms > 0, norms, 1)))


def line_terms(frames: BinnedMovie, found: list[Lines], progress: Progress) -> list[AlongLines]:
    """Estimate the noise of these lines, from the pixels in which nothing else happens.

    Those pixels show only once the noise is gone, so it is estimated twice.
    """
    terms: list[AlongLines] = []
    for weigh_activity in (False, True):
        summary = summarise(frames.less(terms), progress=progress)
        images = _weighted_images(summary, weigh_activity=weigh_activity)
        parts = frames.map(partial(_line_sums, found, images), STAGE, progress)
        sums = [np.concatenate(each) for each in zip(*parts, strict=True)]
        terms = [_term(*each, images) for each in zip(found, sums, strict=True)]
    return terms


def _weighted_images(summary: PixelSummary, *, weigh_activity: bool) -> Array:
    """Return each pixel's mean, its weight, and its mean as a z-score: (3, planes, Y, X)."""
    usable, shape = summary.usable, summary.grid.planes_shape
    mean = np.nan_to_num(summary.image("mean"))
    variance = np.where(usable, summary.noise, 0)
    variance = ndimage.uniform_filter(variance, 3, axes=(-2, -1))
    weights = usable / (variance / np.median(variance[usable]) + 1)
    if weigh_activity:
        # The correlation of neighbours is the share of their variance that is activity.
        shared = np.nan_to_num(summary.image("correlation"))
        chance = max(np.median(shared[usable]), 0) + 1 / np.sqrt(summary.grid.n_frames)
        shared = ndimage.uniform_filter(shared, 3, axes=(-2, -1))
        excess = ndimage.maximum_filter(shared - chance, 3, axes=(-2, -1)).clip(0)
        weights = weights / (1 + COHERENT * excess) ** 2
    score = (mean - mean[usable].mean()) / max(mean[usable].std(), 1e-30)
    return np.stack([mean, weights, score * usable], dtype=np.float32).reshape(3, *shape)


def _segments(length: int) -> Array:
    """Return the indicators (length, 4) of the quarters of a line."""
    return np.eye(4, dtype=np.float32)[np.arange(length) * 4 // length]


def _line_sums(found: list[Lines], images: Array, span: Span) -> list[Array]:
    """Return the weighted sums of each quarter of a line, plain and times the z-score."""
    sums = []
    for lines in found:
        mean, weights, score = lines.of(images)
        factors = np.stack([weights, weights * score], axis=-1)[..., None]
        factors = (factors * _segments(mean.shape[1])[:, None]).reshape(*mean.shape, -1)
        changes = np.where(weights > 0, lines.as_rows(span.plane(lines.plane)) - mean, 0)
        products = changes.swapaxes(0, 1) @ factors
        # A copy has the layout that a cluster would send, and so is summed in the same order.
        sums.append(products.swapaxes(0, 1).copy().reshape(len(changes), len(mean), 2, 4))
    return sums


def _term(lines: Lines, sums: Array, images: Array) -> AlongLines:
    """Fit the lines' footprint and time courses to the sums (m, lines, 2, quarters)."""
    _, weights, score = lines.of(images)
    regressors = np.stack([np.ones_like(score), score])
    squares = (regressors[:, None] * regressors * weights) @ _segments(score.shape[1])
    mixture = _mixture(sums.sum(axis=3), squares.sum(axis=3))
    products = np.einsum("tlaq,a->tlq", sums, mixture)
    norms = np.einsum("ablq,a,b->lq", squares, mixture, mixture)

    def estimate(quarters: list[int]) -> Array:
        return np.asarray(products[..., quarters].sum(-1) / norms[:, quarters].sum(-1).clip(1e-20))

    contrasts = [estimate(a) - estimate(b) for a, b in (([0, 1], [2, 3]), ([0, 3], [1, 2]))]
    traces = _without_activity(estimate([0, 1, 2, 3]), np.stack(contrasts) / 2)
    footprint = np.tensordot(mixture, regressors, 1) * (weights > 0)
    if lines.are_rows:
        return AlongLines(lines.plane, traces[:, :, None], footprint)
    return AlongLines(lines.plane, traces[:, None], np.ascontiguousarray(footprint.T))


def _mixture(sums: Array, squares: Array) -> Array:
    """Return the mixture of an offset and a gain that explains most, by least squares."""
    mixtures = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    # Activity of the whole field is a gain too, and must not count.
    sums = partial_out(orthonormal(sums[..., :1].sum(axis=1)), sums)
    moments = np.einsum("tla,tlb->abl", sums, sums, dtype=float)
    explained, norms = (
        np.einsum("ka,abl,kb->kl", mixtures, x, mixtures) for x in (moments, squares)
    )
    return np.asarray(mixtures[(explained / norms.clip(1e-20)).sum(axis=1).argmax()], np.float32)


def _without_activity(means: Array, contrasts: Array) -> Array:
    """Keep those cosine waves across the lines' means (m, lines) that are noise along lines.

    The ``contrasts`` between parts of each line hold all else that the means hold, but none of it.
    """
    waves = fft.dct(means - means.mean(axis=0), axis=1, norm="ortho")
    other = np.square(fft.dct(contrasts, axis=2, norm="ortho")).mean(axis=(0, 1))
    power = np.square(waves).mean(axis=0)
    # The frame's mean is noise only if it is no larger than the waves next to it.
    level_is_noise = power[0] < SAME * np.median(power[1:9])
    if not level_is_noise:
        waves = partial_out(orthonormal(waves[:, :1]), waves)
        power = np.square(waves).mean(axis=0)
    nearby = ndimage.maximum_filter1d(other, 3)
    # A wave goes if it holds no activity, or less than the usual noise, or far less than noise.
    quiet = nearby < SAME * np.median(other)
    usual = (power > 2 * nearby) & (power < SAME * np.median(power))
    noise = quiet | usual | (power > ANISOTROPY * nearby)
    noise[0] = level_is_noise
    return np.asarray(fft.idct(waves * noise, axis=1, norm="ortho"), np.float32)
