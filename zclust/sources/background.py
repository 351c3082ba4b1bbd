"""Signal that crosses the borders of sources: neuropil, scattered light, flicker."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.clustering.assemblies import ALIKE
from zclust.clustering.labels import Labels, Rows, count_of, dots, totals, unit
from zclust.jit import kernel
from zclust.jit.loops import add_scaled
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice, Pairs, Table

Background = Literal["none", "global", "local"]
BACKGROUNDS = get_args(Background)

SURROUND = 7.0  # the SD of the local mean, in pixels: wide enough to spare cells of twice that
SHARP_EDGE = 0.35  # as ALIKE, but lower, since a pixel is unlabelled because it shares less
TOLERATED = 0.25  # the excess of a pixel's variance that quarters its weight; noise alone gives 0.1
SAMPLE = 2**14  # pairs, for a mean to about 1%
MEDIAN_SAMPLE = 2**10  # pixels, for a median with a thirtieth of one pixel's noise


def regress_out(curves: Halves, trace: Rows) -> None:
    """Take one curve out of all the others by least squares, in place."""
    along = unit(trace[None]).astype(np.float32)
    for rows in (curves.signal, curves.noise):
        _subtract_mixtures(rows, np.zeros((len(rows), 1), np.int32), rows @ along.T, along)


def median_curve(curves: Halves) -> Rows:
    """Return what most pixels share. Unlike the mean, it leaves out sources that are sparse."""
    return np.asarray(np.median(curves.signal[:: 1 + len(curves.signal) // MEDIAN_SAMPLE], axis=0))


def subtract_surroundings(curves: Halves, lattice: Lattice, sigma: float) -> None:
    """Subtract a robust local mean from each curve, in place.

    A plain mean would leave an inverted copy of each source on the pixels around it. So pixels are
    weighted by how little they depart from the plain mean: one step of iteratively reweighted least
    squares, with the weights of Geman and McClure.
    """
    mean = LocalMean(lattice, sigma)
    rest = curves.signal.copy()
    mean.subtract(rest)
    squares = lattice.pooled(dots(rest, rest)) / (lattice.degree + 1)
    del rest
    typical = float(np.median(squares))
    weights = 1 / (1 + (squares / max(typical, 1e-20) - 1).clip(0) / TOLERATED) ** 2
    for rows in (curves.signal, curves.noise):
        mean.subtract(rows, weights.astype(np.float32))


class LocalMean:
    """A Gaussian-weighted mean over the mask, computed on a grid of nodes one SD apart."""

    def __init__(self, lattice: Lattice, sigma: float) -> None:
        spacing, (planes, *sides) = max(sigma, 1), lattice.mask.shape
        self._shape = planes, *(int(side / spacing) + 2 for side in sides)
        offsets, corners = np.modf(lattice.places[:, 1:].T / spacing)
        corner = np.ravel_multi_index((lattice.places[:, 0], *corners.astype(np.intp)), self._shape)
        across = self._shape[2]
        self._nodes = (corner[:, None] + [0, 1, across, across + 1]).astype(np.int32)
        down, right = offsets.astype(np.float32)
        shares = (1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right
        self._shares = np.column_stack(shares)

    def at_nodes(self, values: Rows, weights: Rows | None = None) -> Rows:
        """Return the means of (n, k) values at the nodes."""
        return self._smoothed(self._gathered(values, weights), 1)

    def at_two_scales(self, values: Rows) -> tuple[Rows, Rows]:
        """Return the means at the nodes, and those with twice the SD."""
        gathered = self._gathered(values, None)
        return self._smoothed(gathered, 1), self._smoothed(gathered, 2)

    def at_pixels(self, values: Rows, pixels: Labels | slice = slice(None)) -> Rows:
        """Interpolate (nodes, k) values."""
        return np.asarray(
            np.einsum("ij,ijk->ik", self._shares[pixels], values[self._nodes[pixels]])
        )

    def subtract(self, values: Rows, weights: Rows | None = None) -> None:
        """Subtract the means from (n, k) values, in place."""
        _subtract_mixtures(values, self._nodes, self._shares, self.at_nodes(values, weights))

    def _gathered(self, values: Rows, weights: Rows | None) -> Rows:
        shares = self._shares if weights is None else self._shares * weights[:, None]
        gathered = np.zeros((np.prod(self._shape), values.shape[1] + 1), np.float32)
        _add_to_nodes(values, self._nodes, shares, gathered)
        return gathered

    def _smoothed(self, gathered: Rows, steps: float) -> Rows:
        # Bilinear weights, to the nodes and back, supply a variance of a third of a step squared.
        sigma, (planes, rows, columns) = np.sqrt(steps**2 - 1 / 3), self._shape
        sums = _gaussian(columns, sigma) @ gathered.reshape(planes * rows, columns, -1)
        sums = (_gaussian(rows, sigma) @ sums.reshape(planes, rows, -1)).reshape(gathered.shape)
        return np.asarray(sums[:, :-1] / sums[:, -1:].clip(1e-20))


@lru_cache(64)
def _gaussian(size: int, sigma: float) -> Rows:
    """Return a Gaussian filter as a matrix: on so few nodes, a product is the faster."""
    identity = np.eye(size, dtype=np.float32)
    return np.asarray(ndimage.gaussian_filter1d(identity, sigma, mode="constant", truncate=2.5))


@kernel("float32[:, :], int32[:, :], float32[:, :], float32[:, :]")
def _add_to_nodes(values: Rows, nodes: Table, shares: Rows, sums: Rows) -> None:
    """The last column of ``sums`` takes the shares alone."""
    for pixel in range(len(values)):
        for term in range(nodes.shape[1]):
            node, share = sums[nodes[pixel, term]], shares[pixel, term]
            add_scaled(node[:-1], share, values[pixel])
            node[-1] += share


@kernel("float32[:, :], int32[:, :], float32[:, :], float32[:, :]")
def _subtract_mixtures(values: Rows, rows: Table, weights: Rows, curves: Rows) -> None:
    for pixel in range(len(values)):
        for term in range(rows.shape[1]):
            add_scaled(values[pixel], -weights[pixel, term], curves[rows[pixel, term]])


def has_sharp_borders(curves: Halves, lattice: Lattice, labels: Labels) -> bool:
    """Say whether pixels share much less across a border than within the weaker group at it.

    By the weaker one, so that a few bright cells cannot vouch for patches of background.
    """
    first, second = _pairs_where(lattice, labels, lambda a, b: (a == b) & (a >= 0))
    sums, counts = (
        np.bincount(labels[first], values, count_of(labels))
        for values in (curves.products(first, second), None)
    )
    within = sums / counts.clip(1)
    first, second = _pairs_where(lattice, labels, lambda a, b: (a != b) & (a >= 0) & (b >= 0))
    weaker = np.minimum(within[labels[first]], within[labels[second]])
    return bool(curves.products(first, second).sum() <= ALIKE * weaker.sum())


def has_sharp_edges(shapes: Halves, lattice: Lattice, labels: Labels) -> bool:
    """Say whether pixels correlate much less across the edge of a group than within one."""
    inside = _pairs_where(lattice, labels, lambda a, b: (a == b) & (a >= 0))
    across = _pairs_where(lattice, labels, lambda a, b: a != b)
    if not (len(inside[0]) and len(across[0])):
        return True
    return bool(shapes.products(*across).mean() < SHARP_EDGE * shapes.products(*inside).mean())


def reaches_far(curves: Halves, lattice: Lattice) -> bool:
    """Say whether pixels a surround apart share a good part of what neighbours do."""
    near, far = (curves.products(*lattice.in_line(n, SAMPLE)) for n in (1, round(SURROUND)))
    return bool(len(far) and far.mean() > ALIKE**2 * near.mean())


def is_islands(lattice: Lattice) -> bool:
    """Say whether the surroundings of a typical masked pixel lie mostly outside the mask."""
    share = ndimage.gaussian_filter(lattice.mask.astype(np.float32), SURROUND, axes=(1, 2))
    return bool(np.median(share[lattice.mask]) < 1 / 2)


def _pairs_where(
    lattice: Lattice, labels: Labels, wanted: Callable[[Labels, Labels], NDArray[np.bool_]]
) -> Pairs:
    """Sample pixels two steps apart, as the one between them may straddle a border."""
    first, second = lattice.pairs(2)
    pairs = np.flatnonzero(wanted(labels[first], labels[second]))
    pairs = pairs[:: 1 + len(pairs) // SAMPLE]
    return first[pairs], second[pairs]


def transient_skewness(curves: Rows, labels: Labels, basis: Rows) -> tuple[Rows, Rows]:
    """Return each group's skewness over time, and its energy.

    Most indicators go up, but some go down: positive is the way of most of the energy.
    """
    sums = totals(labels, curves)
    energy = dots(sums, sums) / totals(labels, np.ones(len(labels), np.float32))
    traces = unit(sums @ basis.T)
    skewness = np.sqrt(len(basis)) * dots(traces * traces, traces)
    return (-skewness if skewness @ energy < 0 else skewness).astype(np.float32), energy
