"""Systems of basis functions, and least squares in them (the paper's equations 4 and 5)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import InputError, SettingsError

Matrix = NDArray[np.float64]

_DEGREE = 3
_MOST_POWERS = 20  # Soon after, the powers fall below the rank tolerance.
_RANK_TOLERANCE = 1e-10  # A smaller singular value would leave its coefficient under six digits.


def _bspline(n_basis: int, times: Matrix, start: float, stop: float) -> Matrix:
    """Cubic B-splines on equally spaced knots, by the Cox-de Boor recursion.

    SciPy has them too, but importing ``scipy.interpolate`` takes a tenth of a small movie's run.
    """
    if n_basis <= _DEGREE:
        raise SettingsError(f"Cubic B-splines need n_basis of at least 4, not {n_basis}.")
    knots = np.pad(np.linspace(start, stop, n_basis - _DEGREE + 1), _DEGREE, mode="edge")
    interval = np.searchsorted(knots, times, side="right").clip(max=n_basis) - 1
    values: Matrix = (interval[:, None] == np.arange(len(knots) - 1)).astype(np.float64)
    for degree in range(1, _DEGREE + 1):
        first, last = knots[:-degree], knots[degree:]
        shares = np.divide(values, last - first, out=np.zeros_like(values), where=last > first)
        rising, falling = shares * (times[:, None] - first), shares * (last - times[:, None])
        values = rising[:, :-1] + falling[:, 1:]
    return values


def _fourier(n_basis: int, times: Matrix, start: float, stop: float) -> Matrix:
    """1, sin, cos, sin 2, cos 2, ... over one period from ``start`` to ``stop``."""
    column = np.arange(n_basis)
    angles = np.outer(2 * np.pi * (times - start) / (stop - start), (column + 1) // 2)
    values: Matrix = np.where(column % 2 == 1, np.sin(angles), np.cos(angles))
    return values


def _polynomial(n_basis: int, times: Matrix, start: float, stop: float) -> Matrix:
    """1, t, t^2, ... with the span mapped to [-1, 1], so that the unit of time does not matter.

    Rounding cannot tell high powers apart, so Legendre's polynomials stand in for a long list.
    """
    x = 2 * (times - start) / (stop - start) - 1
    if n_basis > _MOST_POWERS:
        return np.asarray(np.polynomial.legendre.legvander(x, n_basis - 1), np.float64)
    return np.vander(x, n_basis, increasing=True)


BASES: dict[str, Callable[[int, Matrix, float, float], Matrix]] = {
    "bspline": _bspline,
    "fourier": _fourier,
    "polynomial": _polynomial,
}


def design_matrix(kind: str, n_basis: int, times: ArrayLike) -> Matrix:
    """Evaluate d basis functions at m times: the paper's X, of shape (m, d).

    Parameters
    ----------
    kind
        A name in ``BASES``.
    times : (m,)
        They need not be evenly spaced, sorted or distinct.
    """
    if kind not in BASES:
        raise SettingsError(f"There is no basis {kind!r}. Use one of {', '.join(BASES)}.")
    if isinstance(n_basis, bool) or not isinstance(n_basis, int | np.integer) or n_basis < 1:
        raise SettingsError(f"n_basis must be a whole number from 1, not {n_basis!r}.")
    at = np.asarray(times, dtype=np.float64)
    if at.ndim != 1 or not at.size or not np.isfinite(at).all():
        raise InputError("The times must be a list of finite numbers, one for each sample.")
    start, stop = at.min(), at.max()
    if not stop > start:
        raise InputError("All samples have the same time. Give at least two different times.")
    return BASES[kind](int(n_basis), at, start, stop)


@dataclass(frozen=True, eq=False)
class Projection:
    """Least squares in a design of rank r, through an orthonormal basis of its columns.

    There the noise is isotropic, and distance between coefficients is distance between curves.
    In zclust, "coefficients" are always in that basis, and "OLS coefficients" in the design's own.

    Attributes
    ----------
    orthonormal : (m, r)
        ``traces @ orthonormal`` are the coefficients.
    to_basis : (r, d)
        Coefficients times this are the OLS coefficients of equation 5, through the
        pseudo-inverse where the design is singular (Remark 3).
    """

    orthonormal: Matrix
    to_basis: Matrix

    @classmethod
    def of(cls, design: ArrayLike) -> Self:
        """Orthonormalise a design, keeping each function as near to its original as can be.

        B-splines thus stay local in time, which gives diagonal covariances a meaning.
        """
        matrix = np.asarray(design, dtype=np.float64)
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        rank = int(np.sum(values > _RANK_TOLERANCE * values[0]))
        left, values, right = left[:, :rank], values[:rank], right[:rank]
        turn = right if rank == matrix.shape[1] else np.eye(rank)
        return cls(left @ turn, ((right.T / values) @ turn).T)
