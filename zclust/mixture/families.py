"""Covariance families: each one's M-step, and its log-density as a linear form in features.

Statistics have the shape (..., g, F), so that several mixtures can be handled at once.
"""

from abc import ABC, abstractmethod
from copy import copy
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import compiled

Array = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]
Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]

RIDGE = 1e-11
"""Added to every variance, in units of the data's own, so that a point mass has a density."""

SUPPORT_ROUNDING = 1e-2
"""The error of a sum of supports in float32."""

_ROUNDING = 1e-12  # Relative to a moment: a generous bound on float64's error in a long sum.
_FLOAT32 = float(np.finfo(np.float32).eps)
_LOG_2PI = float(np.log(2 * np.pi))


class Components(NamedTuple):
    """Weights (g,), means (g, r) and covariances, (g, r, r) or in a family's compact form."""

    weights: Array
    means: Array
    spread: Array


class Family(ABC):
    """The shape that the components' covariances may take, for n points in r dimensions.

    Parameters
    ----------
    scale : (r,)
        The length of each working coordinate's unit in the data's own units.
    n, scatter : int, (r, r)
        The number of points and the mean of their outer products.
    noise_variance
        The variance of the measurement error, in the data's own units.
    """

    name: ClassVar[str]
    coordinates: ClassVar[str] = "whitened"
    """The most that the points may be standardised: "whitened", "scaled" or "isotropic"."""
    shared: ClassVar[bool] = False
    """Whether all components have one covariance."""

    def __init__(
        self, scale: Array, n: int = 1, scatter: Array | None = None, noise_variance: float = 0
    ) -> None:
        self.r, self.n, self.scale, self.noise_variance = len(scale), n, scale, noise_variance
        self.scatter = np.eye(self.r) if scatter is None else scatter
        self.pairs = self._pairs()
        self.n_features = self.r + len(self.pairs[0]) + 2
        self._squares = self.r + 1 + np.flatnonzero(np.equal(*self.pairs))

    @property
    def min_support(self) -> int:
        """The fewest points that a component may have."""
        return 2

    def supports(self, statistics: Array) -> NDArray[np.bool_]:
        """Which components' responsibilities add up to enough points, to the nearest whole."""
        return np.asarray(statistics[..., -1] > self.min_support - 0.5)

    def most_components(self, support: float) -> int:
        """The most components that so many points could support."""
        return max(1, int((support + 0.5) / self.min_support))

    @abstractmethod
    def n_parameters(self, g: int) -> int: ...

    @abstractmethod
    def matrices(self, spread: Array) -> Array:
        """Covariances as (g, r, r), or a shared one as (r, r)."""

    @abstractmethod
    def compact(self, matrices: Array) -> Array:
        """The inverse of :meth:`matrices`."""

    @abstractmethod
    def _pairs(self) -> Pairs:
        """Which products y_i y_j are among the features."""

    @abstractmethod
    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        """The most likely covariances, given each component's mean products."""

    @abstractmethod
    def _invert(self, spread: Array, means: Array) -> tuple[Array, Array, Array]:
        """Log-determinants, precision times mean, and the factors of the products."""

    def covariances(self, components: Components) -> Array:
        """Each component's covariance (g, r, r), also where they share one."""
        return np.broadcast_to(self.matrices(components.spread), (*components.means.shape, self.r))

    def maximise(self, statistics: Array) -> Components:
        """The M-step of the paper's section 3.1."""
        moments = statistics / statistics[..., :1]
        weights, means = statistics[..., 0] / self.n, moments[..., 1 : self.r + 1]
        products = moments[..., self.r + 1 : -1]
        return Components(weights, means, self._spread(weights, means, products))

    def natural_parameters(self, components: Components) -> Array:
        """The logarithm of a weight times equation 3, expanded in powers of y."""
        weights, means, spread = components
        log_det, linear, quadratic = self._invert(spread, means)
        rows = np.zeros((*weights.shape, self.n_features))
        rows[..., 0] = (
            np.log(weights) - (self.r * _LOG_2PI + log_det + (linear * means).sum(-1)) / 2
        )
        rows[..., 1 : self.r + 1] = linear
        rows[..., self.r + 1 : -1] = quadratic
        return rows

    def best_natural_parameters(self, statistics: Array) -> Array:
        """The natural parameters that an M-step gives."""
        return self.natural_parameters(self.maximise(statistics))

    def rounding_errors(self, natural: Array, statistics: Array) -> Array:
        """About how far off float32 would be in the log-density of each component's points.

        It grows with a component's distance from the origin over its width in the narrowest
        direction.
        """
        sizes = statistics[:, :1]
        means = statistics[:, 1 : self.r + 1] / sizes
        if not len(self._squares):
            return np.asarray(np.abs(natural[:, 1 : self.r + 1] * means).sum(1) * _FLOAT32)
        squares = statistics.take(self._squares, 1) / sizes
        terms = np.abs(squares - means * means) * squares * natural.take(self._squares, 1) ** 2
        return np.asarray(np.sqrt(terms.sum(1) * (self.r * _FLOAT32**2)))

    @property
    def chunk_size(self) -> int:
        """How many points' features to form at a time."""
        return max(512, 750_000 // self.n_features)  # About 6 MB.

    def features(self, points: Array) -> Array:
        """The features (F, n) of points (n, r), each with a support of 1."""
        out = np.empty((self.n_features, len(points)))
        out[0], out[1 : self.r + 1], out[-1] = 1, points.T, 1
        for row, i, j in zip(out[self.r + 1 :], *self.pairs, strict=False):
            np.multiply(out[i + 1], out[j + 1], out=row)
        return out

    def common_term(self, statistics: Array) -> float:
        """The mean over the points of what the natural parameters omit from every log-density."""
        return 0.0

    def statistics(self, weights: Array, means: Array, covariances: Array) -> Array:
        """The statistics of points that have these moments."""
        i, j = self.pairs
        products = covariances[:, i, j] + means[:, i] * means[:, j]
        ones = np.ones((len(weights), 1))
        sums: Array = np.hstack([ones, means, products, ones]) * (self.n * weights[:, None])
        return sums

    def complete_log_likelihood(self, statistics: Array) -> Array:
        """Each component's complete log-likelihood, at its best parameters."""
        scores: Array = (self.best_natural_parameters(statistics) * statistics).sum(-1)
        scores += statistics[..., 0] * self.common_term(statistics)
        return scores

    def optimism(self, sizes: Array) -> Array:
        """The log-likelihood that a covariance gains by overfitting so few points.

        Without this allowance the search is drawn to components that are barely supported.
        """
        return np.zeros_like(sizes)

    def decoupled(self, statistics: Array) -> Self:
        """A family in which components can be split and merged with no regard to the others."""
        return self


def _from_eigenvalues(values: Array, vectors: Array) -> Array:
    matrices: Array = (vectors * values[..., None, :]) @ vectors.mT
    return (matrices + matrices.mT) / 2


def cholesky(covariances: Array) -> Array:
    """Factorise covariances, first repairing in place any that rounding made indefinite."""
    try:
        return np.linalg.cholesky(covariances).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariances)
        values = np.maximum(np.abs(values), RIDGE + _ROUNDING * np.abs(values).max(-1)[..., None])
        covariances[...] = _from_eigenvalues(values, vectors)
        return np.linalg.cholesky(covariances).astype(np.float64, copy=False)


def _log_det(roots: Array) -> Array:
    """The log-determinants of covariances, from their Cholesky factors."""
    result: Array = 2 * np.log(roots.diagonal(0, -2, -1)).sum(-1)
    return result


@cache
def _optimism_table(r: int) -> tuple[Array, Array]:
    """From the expected log-determinant of a Wishart matrix, less its limit for many points."""
    sizes = np.geomspace(r + 1, 1000 * (r + 1), 200)
    half = (sizes[:, None] - 1 - np.arange(r)) / 2
    # The asymptotic series, which spares the import of scipy.special.
    digamma = np.log(half + 0.5) + 1 / (24 * (half + 0.5) ** 2) - 1 / half
    optimism = -sizes / 2 * (digamma - np.log(sizes[:, None] / 2)).sum(1)
    return sizes, optimism - optimism[-1]


class Full(Family):
    """Each component has any covariance: the paper's model (Remark 2)."""

    name = "full"

    @property
    def min_support(self) -> int:
        # Any r + 1 points have a covariance, but a search always finds some that lie almost in a
        # plane. Their likelihood wins the criterion, and their thickness is lost in rounding.
        return self.r + 2

    def n_parameters(self, g: int) -> int:
        return g * (1 + self.r + self.r * (self.r + 1) // 2) - 1

    def matrices(self, spread: Array) -> Array:
        return spread

    def compact(self, matrices: Array) -> Array:
        return matrices

    def optimism(self, sizes: Array) -> Array:
        return np.interp(sizes, *_optimism_table(self.r))

    def maximise(self, statistics: Array) -> Components:
        components = super().maximise(statistics)
        if self._compiled(statistics, statistics.shape[:-1]) is None:
            cholesky(components.spread)
        return components

    def best_natural_parameters(self, statistics: Array) -> Array:
        natural = self._compiled(statistics, statistics.shape)
        return super().best_natural_parameters(statistics) if natural is None else natural

    def complete_log_likelihood(self, statistics: Array) -> Array:
        scores = self._compiled(statistics, statistics.shape[:-1])
        return super().complete_log_likelihood(statistics) if scores is None else scores

    def _compiled(self, statistics: Array, shape: tuple[int, ...]) -> Array | None:
        """Scores or natural parameters, by their shape, or None if a covariance is indefinite."""
        out, rows = np.empty(shape), statistics.reshape(-1, self.n_features)
        flat = out.reshape(len(rows), -1)
        done = compiled.maximise_full(rows, self.r, self.n, RIDGE, 1 + _ROUNDING, flat)
        return out if done else None

    def _pairs(self) -> Pairs:
        # The features, less the last, are the upper triangle of (1, y) (1, y)^T.
        i, j = np.triu_indices(self.r + 1)
        self._position = np.empty((self.r + 1, self.r + 1), np.intp)
        self._position[i, j] = self._position[j, i] = np.arange(len(i))
        square = np.append((i == j) & (i > 0), False)
        self._inflation, self._ridge = 1 + _ROUNDING * square, RIDGE * square
        i, j = np.triu_indices(self.r)
        self._flat, self._factor = i * self.r + j, np.where(i == j, -0.5, -1)
        return i, j

    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        first = self.r + 1
        products = products * self._inflation[first:-1] + self._ridge[first:-1]
        spread: Array = products.take(self._position[1:, 1:] - first, axis=-1)
        spread -= np.einsum("...i,...j->...ij", means, means)
        return spread

    def _invert(self, spread: Array, means: Array) -> tuple[Array, Array, Array]:
        log_det, precisions = _log_det(cholesky(spread)), np.linalg.inv(spread)
        precisions = (precisions + precisions.mT) / 2
        upper = precisions.reshape(*means.shape[:-1], -1).take(self._flat, axis=-1)
        return log_det, (precisions @ means[..., None])[..., 0], upper * self._factor


class Mixed(Full):
    """The mixture of linear mixed-effects models: equation 6, in an orthonormal basis.

    The most likely covariance of the form V + noise_variance * I, with V positive semi-definite,
    is the ordinary one with its eigenvalues floored at the noise variance.
    """

    name = "mixed"

    def n_parameters(self, g: int) -> int:
        return super().n_parameters(g) + 1

    def _compiled(self, *_: object, **__: object) -> None:
        """The compiled M-step knows no floor."""

    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        units = np.outer(self.scale, self.scale)
        values, vectors = np.linalg.eigh(super()._spread(weights, means, products) * units)
        floored = np.maximum(values, self.noise_variance)
        spread: Array = _from_eigenvalues(floored, vectors) / units
        return spread


class Tied(Family):
    """All components share one covariance, so no products are needed to tell them apart."""

    name = "tied"
    shared = True
    _fixed: tuple[Array, Array, Array] | None = None

    def most_components(self, support: float) -> int:
        # The residuals must span the space, with some to spare.
        return super().most_components(support - self.r)

    def n_parameters(self, g: int) -> int:
        return g * (1 + self.r) + self.r * (self.r + 1) // 2 - 1

    def matrices(self, spread: Array) -> Array:
        return spread

    def compact(self, matrices: Array) -> Array:
        return np.asarray(matrices[0])

    def common_term(self, statistics: Array) -> float:
        if self._fixed:
            return 0.0
        return float(-np.trace(np.linalg.solve(self.maximise(statistics).spread, self.scatter)) / 2)

    def decoupled(self, statistics: Array) -> Self:
        fixed = copy(self)
        fixed._fixed = self._factorised(self.maximise(statistics).spread)
        return fixed

    def _pairs(self) -> Pairs:
        return np.arange(0), np.arange(0)

    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        if self._fixed:
            return self._fixed[0]
        ridge = np.diag(RIDGE + _ROUNDING * self.scatter.diagonal())
        spread: Array = self.scatter - (means.T * weights) @ means + ridge
        spread = (spread + spread.T) / 2
        cholesky(spread)
        return spread

    def _invert(self, spread: Array, means: Array) -> tuple[Array, Array, Array]:
        _, log_det, precision = self._fixed or self._factorised(spread)
        return log_det, means @ precision, means[..., :0]

    @staticmethod
    def _factorised(spread: Array) -> tuple[Array, Array, Array]:
        return spread, _log_det(cholesky(spread)), np.asarray(np.linalg.inv(spread), np.float64)


class Diagonal(Family):
    """Each component has its own variance along each axis."""

    name = "diag"
    coordinates = "scaled"

    @property
    def min_support(self) -> int:
        # Two points that nearly agree in one of the r coordinates would be all too common.
        return min(self.r + 2, 5)

    def n_parameters(self, g: int) -> int:
        return g * (1 + 2 * self.r) - 1

    def matrices(self, spread: Array) -> Array:
        return spread[..., None] * np.eye(self.r)

    def compact(self, matrices: Array) -> Array:
        return matrices.diagonal(0, 1, 2)

    def _pairs(self) -> Pairs:
        return np.arange(self.r), np.arange(self.r)

    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        spread: Array = np.abs(products - means**2) + RIDGE + _ROUNDING * products
        return spread

    def _invert(self, spread: Array, means: Array) -> tuple[Array, Array, Array]:
        return np.log(spread).sum(-1), means / spread, -0.5 / spread


class Spherical(Diagonal):
    """Each component has one variance, the same in every direction."""

    name = "spherical"
    coordinates = "isotropic"

    @property
    def min_support(self) -> int:
        return 3  # Two points that nearly coincide would have an unbounded likelihood.

    def n_parameters(self, g: int) -> int:
        return g * (2 + self.r) - 1

    def _spread(self, weights: Array, means: Array, products: Array) -> Array:
        spread = super()._spread(weights, means, products)
        spread[:] = spread.mean(-1, keepdims=True)
        return spread


FAMILIES: dict[str, type[Family]] = {
    "full": Full,
    "tied": Tied,
    "diag": Diagonal,
    "spherical": Spherical,
    "mixed": Mixed,
}
