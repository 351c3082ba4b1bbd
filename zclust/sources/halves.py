"""Odd and even frames as two noisy copies of one signal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, dots, paired_dots, totals
from zclust.sources.lattice import Lattice

FEWEST_AXES = 24  # in fewer dimensions, unrelated curves often correlate by chance
MOST_AXES = 64  # more cost time, and add little to telling one tile's curves apart
KEPT_SIGNAL = 0.95  # the usual share for principal components


@dataclass(frozen=True, eq=False)
class Halves:
    """Coefficients (n, r) of curves in an orthonormal basis.

    ``signal`` is the mean of the fits to the odd and to the even frames, and ``noise`` is half
    their difference: an independent draw of the noise in ``signal``, with the same correlation
    between pixels. A product of signals less the same product of noises is thus free of noise.
    """

    signal: Rows
    noise: Rows

    def standardise(self) -> None:
        """Divide each row by the SD of its noise, or of its rounding where it has none."""
        squares = np.maximum(dots(self.noise, self.noise), 1e-8 * dots(self.signal, self.signal))
        size = np.sqrt(squares.clip(1e-30) / self.signal.shape[1])[:, None]
        for rows in (self.signal, self.noise):
            rows /= size

    def map(self, function: Callable[[Rows], Rows]) -> Self:
        """Apply one linear map to both."""
        return type(self)(function(self.signal), function(self.noise))

    def fit(self, half: int | None) -> Rows:
        """Return the fit to the even (0) or the odd (1) frames, or to all, with the same noise."""
        if half is None:
            return self.signal
        fit = self.signal - self.noise if half else self.signal + self.noise
        fit /= np.float32(np.sqrt(2))
        return fit

    def half(self, index: int) -> Self:
        """Return the curves of the even (0) or of the odd (1) frames alone."""
        return type(self)(self.fit(index), self.noise)

    def summed(self, labels: Labels) -> Self:
        """Return the sum of each group's curves."""
        return self.map(lambda rows: totals(labels, rows))

    def lengths(self) -> Rows:
        """Return each signal's norm, but no less than its noise allows.

        A pixel may be constant in one half of the frames, and its noise must not then outweigh
        that of all the others once it is divided by this.
        """
        squares = np.maximum(dots(self.signal, self.signal), dots(self.noise, self.noise) / 2)
        return np.asarray(np.sqrt(squares).clip(1e-20))

    def products(self, first: NDArray[Any], second: NDArray[Any]) -> Rows:
        """Return the inner products of the curves in these rows, less those of their noise."""
        signal, noise = (paired_dots(x, first, x, second) for x in (self.signal, self.noise))
        return np.asarray(signal - noise)

    def energy(self) -> Rows:
        """Return each curve's sum of squares, less that of its noise."""
        return np.asarray(dots(self.signal, self.signal) - dots(self.noise, self.noise))

    def reliability(self) -> Rows:
        """Return the share of each curve's sum of squares that is not noise."""
        return np.asarray(self.energy() / dots(self.signal, self.signal).clip(1e-30))


def shared_axes(curves: Halves, lattice: Lattice, fewest: int) -> Rows:
    """Return the principal axes (r, k) of the covariance between neighbours, less their noise's.

    The pairs are those of one pixel in each block of 2 x 2 with the eight around it.
    """
    centres = np.flatnonzero((lattice.places[:, 1:] % 2 == 0).all(axis=1))
    products = curves.map(lambda rows: rows[centres].T @ lattice.around(centres, rows))
    shared = (products.signal - products.noise).astype(np.float64)
    values, axes = np.linalg.eigh(shared + shared.T)
    # Noise spreads the eigenvalues but leaves their sum, so the axes of noise are not reached.
    count = 1 + np.argmax(np.cumsum(values[::-1]) >= KEPT_SIGNAL * values.sum())
    return np.ascontiguousarray(axes[:, ::-1][:, : np.clip(count, fewest, MOST_AXES)], np.float32)
