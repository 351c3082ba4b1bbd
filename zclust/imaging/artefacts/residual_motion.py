"""Motion by fractions of a pixel, found and removed through the gradient of the mean image.

A frame that is shifted by s differs from the mean image M by -s·∇M + s·(∇²M)·s / 2. Each tile's
product with ∇M is thus a score for its shift (Lucas and Kanade 1981). Activity moves those scores
too, but in unrelated directions, whereas motion is alike in nearby tiles. So the time courses of
motion are those along which nearby tiles covary most, as in maximum autocorrelation factors. That
covers shifts, rotation and smooth deformation alike.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.imaging.artefacts.linear import (
    MIN_FRAMES,
    fine_detail,
    leading_eigenvectors,
    partial_out,
)
from zclust.imaging.artefacts.lines import Lines
from zclust.imaging.artefacts.probes import gradient, scores_of_rows, tile_side
from zclust.imaging.artefacts.projections import Projections, thirds
from zclust.imaging.artefacts.terms import Array, LowRank
from zclust.imaging.defects.nuisance import SQUARED
from zclust.imaging.defects.robust import OUTLYING
from zclust.imaging.tiles import tile_sums

MAX_TRACES = 6  # those of an affine motion
NEARBY = 2.0  # tiles: the SD of the Gaussian weights with which tiles are compared
WINDOW = 1.0  # tiles: the SD of the Gaussian window in which a shift is fitted
TWICINGS = 10  # then a wave of deformation 8 tiles long is fitted to within 1%
MIN_MORAN = 4.0  # standard errors under random signs: 3 in 100,000 by chance
ABOVE_CHANCE = 1.5  # times the eigenvalue under random signs, which varies by about a tenth
STRONG = 0.1  # of the largest eigenvalue: about what random signs leave of it
SMALLEST = 0.02  # pixels: the waves of a real widefield recording pass for half of this
EXPLAINED = 0.1  # of a footprint's detail: activity that passes for motion reaches half of it
FEW = 0.001  # of the pixels: noise alone puts about so many in a mask
MODEL_ERROR = 0.3  # of the largest change predicted near a pixel: the error of a discrete gradient


@dataclass(frozen=True, eq=False)
class PlaneMotion:
    """The shift of each tile of one plane in each frame, as ``traces`` times ``fields``.

    Attributes
    ----------
    traces : (m, k)
        Uncorrelated, of mean 0 and variance 1.
    fields : (k, 2, rows, columns)
        In binned pixels, along y and x.
    sizes : (k,)
        The root mean square of each field, over the tiles that have edges to show it.
    """

    traces: Array
    fields: Array
    sizes: Array

    def only(self, kept: NDArray[np.bool_]) -> "PlaneMotion":
        """Return the motion along some of the traces."""
        return PlaneMotion(self.traces[:, kept], self.fields[kept], self.sizes[kept])

    def design(self) -> Array:
        """Return the columns of a Taylor series: the traces, their squares and their cubes."""
        traces = self.traces.T
        squares = combinations_with_replacement(traces[:SQUARED], 2)
        cubes = combinations_with_replacement(traces[:2], 3)
        return np.column_stack([*traces, *(np.prod(each, axis=0) for each in (*squares, *cubes))])

    def footprints(self, mean: Array, *, squares: bool = True) -> Array:
        """Return what the mean image predicts for the traces, and for their squares: (k, Y, X)."""
        down, across = (_between_centres(each, tile_side(mean.shape)) for each in mean.shape)
        shifts, slope = down @ self.fields @ across.T, gradient(mean)
        first: Array = -np.einsum("kiyx,iyx->kyx", shifts, slope)
        if not squares:
            return first
        bent = np.einsum("kiyx,ijyx->kjyx", shifts[:SQUARED], gradient(slope))
        pairs = combinations_with_replacement(range(len(bent)), 2)
        return np.stack(
            [*first, *((bent[j] * shifts[k]).sum(0) / (1 + (j == k)) for j, k in pairs)]
        )


def find_motion(
    seen: Projections, probes: Array, noisy: list[Lines], plane: int
) -> PlaneMotion | None:
    """Return the motion of one plane, if any has the footprint that the anatomy predicts.

    What the ``noisy`` lines share is ignored.
    """
    mean, scores = seen.mean[plane], seen.scores[:, plane]
    slope = gradient(mean)
    for lines in (each for each in noisy if each.plane == plane):
        turn = lines.as_rows
        ends = (seen.rows if lines.are_rows else seen.columns)[:, plane].mean(axis=2)
        shared = scores_of_rows(turn(probes[plane]), ends - ends.mean(axis=0))
        scores = scores - turn(shared) * (scores != 0)
        slope = slope - turn((turn(slope) @ thirds(turn(slope).shape[-1])).mean(-1, keepdims=True))
    scores = scores - scores.mean(axis=0)
    if len(scores) < MIN_FRAMES or not (traces := _shared_traces(scores)).size:
        return None
    motion = _fitted(traces, scores, probes[plane], slope)
    predicted = tile_sums(motion.footprints(mean, squares=False), seen.block)
    kept = _as_predicted(motion.traces, seen.blocks[:, plane], predicted) & (
        motion.sizes > SMALLEST
    )
    return motion.only(kept) if kept.any() else None


def _as_predicted(traces: Array, blocks: Array, predicted: Array) -> NDArray[np.bool_]:
    """Say which traces have the predicted footprints (k, rows, columns) in the movie of blocks.

    Only their fine detail is compared, since broad activity often coincides with movement.
    """
    blocks = blocks - blocks.mean(axis=0)
    spread = np.sqrt(np.einsum("tyx,tyx->yx", blocks, blocks))
    weights = 1 / np.where(spread > 0, spread, np.inf)
    measured, expected = (
        (fine_detail(each, spread > 0) * weights).reshape(len(each), -1)
        for each in (np.tensordot(traces.T / len(traces), blocks, 1), predicted)
    )
    agreement, energy = np.vecdot(expected, measured), np.vecdot(expected, expected)
    needed = max(EXPLAINED, OUTLYING**2 / max(int(np.count_nonzero(spread)), 1))
    explained = agreement**2 > needed * energy * np.vecdot(measured, measured)
    # Beyond a slope of a half, subtracting the prediction takes more away than it adds.
    return np.asarray(explained & (agreement > energy / 2))


def _fitted(traces: Array, scores: Array, probes: Array, slope: Array) -> PlaneMotion:
    """Fit the fields to the tiles' centred scores, and refine the orthonormal traces."""
    m = len(scores)
    information = tile_sums(probes[:, None] * slope, tile_side(slope.shape)) * np.expand_dims(
        scores.any(axis=0), 1
    )
    flat = scores.reshape(m, -1)
    # Generalised least squares: tiles with sharp edges and little activity count most.
    for _ in range(2):
        fields = _fields(np.tensordot(traces.T, scores, 1), information)
        loadings = -np.einsum("ijyx,kjyx->kiyx", information, fields).reshape(len(fields), -1)
        variance = np.square(partial_out(traces, flat)).sum(axis=0)
        weighted = loadings / np.where(variance > 0, variance, np.inf)
        traces = np.linalg.qr(flat @ (np.linalg.pinv(weighted @ loadings.T) @ weighted).T)[0]
    traces = traces * np.float32(np.sqrt(m))
    fields = _fields(np.tensordot(traces.T / m, scores, 1), information)
    edges = np.trace(information).clip(0)
    sizes = np.sqrt((fields**2 * edges).sum(axis=(1, 2, 3)) / max(edges.sum(), 1e-30))
    return PlaneMotion(traces, fields, sizes)


def predicted_term(plane: int, motion: PlaneMotion, mean: Array) -> LowRank:
    """Return the change that the anatomy predicts for the motion."""
    footprints = motion.footprints(mean).reshape(-1, mean.size)
    design = motion.design()[:, : len(footprints)]
    return LowRank(plane, design - design.mean(axis=0), footprints)


def needs_regression(term: LowRank, variance: Array) -> bool:
    """Say whether the error of a prediction can exceed that of measuring the footprint instead."""
    energy = np.square(term.traces).sum(axis=0) @ np.square(term.footprints)
    noise = len(term.footprints) * ndimage.uniform_filter(variance, 3).ravel()
    clear = (MODEL_ERROR**2 * energy > noise) & (variance.ravel() > 0)
    return bool(np.count_nonzero(clear) > FEW * variance.size)


def regressed_term(term: LowRank, basis: Array, measured: Array, shape: tuple[int, ...]) -> LowRank:
    """Improve a predicted term by each pixel's ``measured`` products with an orthonormal basis.

    The basis spans the motion's design. A pixel loses what was measured in it only if the anatomy
    predicts that, or more: dust and the rim of a lens do not move. Any other pixel holds activity
    that coincides with the motion, and loses just the prediction.
    """
    predicted = (basis.T @ term.traces) @ term.footprints
    energy, agreement, total = (
        np.einsum("kp,kp->p", a, b)
        for a, b in ((predicted, predicted), (predicted, measured), (measured, measured))
    )
    share = (agreement / energy.clip(1e-30)).clip(0, 1)
    unexplained = total - 2 * share * agreement + share**2 * energy
    nearby = ndimage.maximum_filter(energy.reshape(shape), 5).ravel()
    np.copyto(predicted, measured, where=unexplained <= MODEL_ERROR**2 * nearby)
    return LowRank(term.plane, basis, predicted)


def _shared_traces(scores: Array) -> Array:
    """Return orthonormal time courses (m, k) that nearby tiles share with the same sign.

    Without motion a tile's sign is arbitrary, which gives two tests. Moran's I guards against a
    few active cells, and a second search with random signs against a pattern found in noise.
    """
    m, *shape = scores.shape
    flat = scores.reshape(m, -1)
    norms = np.linalg.norm(flat, axis=0)
    scaled = flat / np.where(norms > 0, norms, 1)  # so that no bright cell outweighs other tiles

    def covariance(series: Array, vectors: Array) -> Array:
        loadings = (vectors.T @ series).reshape(-1, *shape)
        others = _smoothed(loadings, NEARBY) - loadings
        return np.asarray(series @ others.reshape(len(others), -1).T)

    values, vectors = leading_eigenvectors(partial(covariance, scaled), m, 2 * MAX_TRACES)
    values, vectors = values[:MAX_TRACES], vectors[:, :MAX_TRACES]
    squares = np.square(vectors.T @ scaled).reshape(-1, *shape)
    pairs = squares * (_smoothed(squares, NEARBY / 2**0.5) - squares)
    found = values > MIN_MORAN * np.sqrt(2 * pairs.sum(axis=(1, 2, 3)).clip(1e-12))
    if found.any():
        # Strong traces would show under any signs, and hide the weak ones.
        rest = partial_out(vectors[:, found & (values > STRONG * values[0])], scaled)
        rest *= np.random.default_rng(0).choice(np.array([-1, 1], np.float32), len(norms))
        chance = leading_eigenvectors(partial(covariance, rest), m, MAX_TRACES)[0][0]
        found &= values > ABOVE_CHANCE * chance
    return vectors[:, found]


def _fields(slopes: Array, information: Array) -> Array:
    """Solve ``slopes = -information @ field`` in a window about each tile, by least squares.

    A window flattens a field, so what it leaves is fitted again, as in Tukey's twicing.
    """
    windows = np.moveaxis(_smoothed(information, WINDOW), (0, 1), (-2, -1))
    # The ridge leaves out a shift along a straight edge, which nothing shows.
    ridge = 0.01 * np.abs(windows).sum(axis=(2, 3), keepdims=True) + np.float32(1e-20)
    inverses = np.linalg.inv(windows + ridge * np.eye(2, dtype=np.float32))
    fields = np.zeros_like(slopes)
    for _ in range(TWICINGS):
        left = slopes + np.einsum("ijyx,kjyx->kiyx", information, fields)
        fields -= np.einsum("yxij,kjyx->kiyx", inverses, _smoothed(left, WINDOW))
    return fields


def _smoothed(tiles: Array, sd: float) -> Array:
    """Sum the tiles about each one, with Gaussian weights that are 1 at the centre."""
    gaps = (np.arange(count)[:, None] - np.arange(count) for count in tiles.shape[-2:])
    # Cut off where weights would be denormal numbers, which are slow.
    down, across = (np.exp(-0.5 * (gap / sd) ** 2) * (np.abs(gap) < 4 * sd) for gap in gaps)
    return np.asarray(down.astype(np.float32) @ tiles @ across.astype(np.float32))


def _between_centres(pixels: int, side: int) -> Array:
    """Return the weights that interpolate linearly from the tiles' centres to the pixels."""
    tiles, places = -(-pixels // side), (np.arange(pixels) + 0.5) / side - 0.5
    before = places.astype(int).clip(0, max(tiles - 2, 0))
    nodes, past = np.eye(tiles), (places - before)[:, None]
    return np.asarray(nodes[before] * (1 - past) + nodes[(before + 1) % tiles] * past, np.float32)
