"""Odd and even frames as two noisy copies of one signal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, dots, totals
from zclust.evidence.lattice import Lattice

FEWEST_AXES = 24  # in fewer dimensions, unrelated curves often correlate by chance
MOST_AXES = 64  # more cost time, and add little to telling curves apart
KEPT_SIGNAL = 0.95


@dataclass(frozen=True, eq=False)
class Halves:
    """Coefficients (n, r) of curves, in units of their noise.

    ``signal`` is the mean of the fits to the odd and to the even frames, and ``noise`` is half
    their difference: an independent draw of the noise in ``signal``, with the same correlation
    between pixels. A product of signals less the same product of noises is thus free of noise.
    """

    signal: Rows
    noise: Rows

    @classmethod
    def standardised(cls, signal: Rows, noise: Rows) -> Self:
        """Divide each row by the size of its noise, or of its rounding where it has none."""
        squares = np.maximum(dots(noise, noise), 1e-8 * dots(signal, signal)).clip(1e-30)
        size = np.sqrt(squares / signal.shape[1])[:, None]
        return cls(signal / size, noise / size)

    def map(self, function: Callable[[Rows], Rows]) -> Self:
        """Apply one linear map to both."""
        return type(self)(function(self.signal), function(self.noise))

    def half(self, index: int) -> Self:
        """Return the curves of the even (0) or of the odd (1) frames alone."""
        fit = self.signal - self.noise if index else self.signal + self.noise
        return type(self)(fit / np.float32(np.sqrt(2)), self.noise)

    def summed(self, labels: Labels) -> Self:
        """Return the sum of each group's curves."""
        return self.map(lambda rows: totals(labels, rows))

    def lengths(self) -> Rows:
        """Return what to divide by for shapes. A pixel may be constant in one half of the frames,
        and its noise must not then outweigh that of all the others."""
        squares = np.maximum(dots(self.signal, self.signal), dots(self.noise, self.noise) / 2)
        return np.asarray(np.sqrt(squares).clip(1e-20))

    def products(self, first: NDArray[Any], second: NDArray[Any]) -> Rows:
        """Return the products of the curves in these rows, less those of their noise."""
        signal, noise = self.signal, self.noise
        return np.asarray(dots(signal[first], signal[second]) - dots(noise[first], noise[second]))

    def energy(self) -> Rows:
        """Return each curve's sum of squares, less that of its noise."""
        return np.asarray(dots(self.signal, self.signal) - dots(self.noise, self.noise))


def shared_axes(curves: Halves, lattice: Lattice, fewest: int = FEWEST_AXES) -> Rows:
    """Return the principal axes (r, k) of what neighbours share beyond their noise."""
    r = curves.signal.shape[1]
    shared = np.zeros((r, r))
    for sign, rows in ((1, curves.signal), (-1, curves.noise)):
        shared += sign * (rows.T @ (lattice.adjacency @ rows))
    values, axes = np.linalg.eigh(shared + shared.T)
    # Noise spreads the eigenvalues but leaves their sum, so the axes of noise are not reached.
    count = 1 + np.argmax(np.cumsum(values[::-1]) >= KEPT_SIGNAL * values.sum())
    return axes[:, ::-1][:, : np.clip(count, fewest, MOST_AXES)].astype(np.float32)
