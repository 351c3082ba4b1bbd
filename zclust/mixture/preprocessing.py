"""A first look at the points: the space that they span, their outliers and their copies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.mixture.families import Array, Floats
from zclust.mixture.threads import ThreadPool

_Out = TypeVar("_Out")

_OUTLIER_RATIO = 10
"""An outlier is this many times as far out as the next r points. No Gaussian's tail comes near."""

_WINSOR_QUANTILE, _WINSOR_FACTOR = 0.8, 5
"""For the principal axes, distances are capped so far out that only outliers are affected."""

_NEIGHBOURS = 1000
"""The most far points among which each one looks for a neighbour, so that the cost is linear."""


@dataclass(frozen=True, eq=False)
class PreparedPoints:
    """Points (n, d) that span r dimensions.

    Attributes
    ----------
    points
        Without the outliers.
    centre, directions, deviations : (d,), (d, r), (r,)
        Winsorised principal axes.
    mean, scatter : (d,), (d, d)
        The means of the points' offsets from the centre, and of their outer products.
    support : (n,)
        What each point counts for: k copies of one point share one unit.
    """

    points: Floats
    centre: Array
    directions: Array
    deviations: Array
    mean: Array
    scatter: Array
    support: NDArray[np.float32]

    def axes(self, coordinates: str) -> Array:
        """The map (d, r) to working coordinates of about unit variance, as a family allows it."""
        if coordinates == "whitened":
            return self.directions / self.deviations
        if coordinates == "isotropic":
            return self.directions / float(np.sqrt(np.mean(self.deviations**2)))
        # The orthonormal basis of the span that is nearest to r of the original axes.
        r = len(self.deviations)
        kept = np.sort(np.argsort(-(self.directions**2).sum(1), kind="stable")[:r])
        left, _, right = np.linalg.svd(self.directions[kept].T)
        turn = left @ right
        axes: Array = self.directions @ turn / np.sqrt(self.deviations**2 @ turn**2)
        return axes


def prepare_points(points: Floats, pool: ThreadPool, *, shared: bool) -> PreparedPoints:
    """Find the span of the points, and set aside those few that no component could hold.

    ``shared`` says that all components will have one covariance.
    """
    centre, directions, deviations = _principal_axes(points, pool)
    axes = directions / deviations

    def measure(rows: slice) -> tuple[Array, Array, NDArray[np.uint64]]:
        offsets = points[rows] - centre
        return _norms(offsets), _norms(offsets @ axes), _digests(points[rows])

    plain, whitened, digests = map(
        np.concatenate, zip(*by_chunk(measure, len(points), pool), strict=True)
    )
    r = len(deviations)
    far = _extreme_outliers(plain, r) | _extreme_outliers(whitened, r)
    if shared:
        far |= _isolated(points, plain, pool)
    if far.any() and np.ptp(digests[~far]):
        points, digests = points[~far], digests[~far]
        centre, directions, deviations = _principal_axes(points, pool)

    def moments(rows: slice) -> Array:
        offsets = points[rows] - centre
        return np.vstack([offsets.sum(0), offsets.T @ offsets])

    means = np.sum(by_chunk(moments, len(points), pool), axis=0) / len(points)
    support = _support(digests, len(deviations))
    return PreparedPoints(points, centre, directions, deviations, means[0], means[1:], support)


def by_chunk(
    function: Callable[[slice], _Out], n: int, pool: ThreadPool, size: int = 8192
) -> list[_Out]:
    """What a function makes of each of the consecutive slices of n rows."""
    return list(pool.map(function, [slice(i, i + size) for i in range(0, n, size)]))


def _norms(rows: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return norms


def _principal_axes(points: Floats, pool: ThreadPool) -> tuple[Array, Array, Array]:
    n, rounding = len(points), float(np.finfo(points.dtype).eps)
    middle = np.median(points[:: 1 + n // 2000], axis=0).astype(np.float64)
    radii = np.concatenate(by_chunk(lambda rows: _norms(points[rows] - middle), n, pool))
    apart = radii[radii > 8 * rounding * np.linalg.norm(middle)]
    reach = (
        _WINSOR_FACTOR * np.quantile(apart, _WINSOR_QUANTILE, method="lower") if len(apart) else 1
    )
    pull = reach / np.maximum(radii, reach)

    def moments(rows: slice) -> Array:
        drawn_in = np.column_stack([pull[rows], (points[rows] - middle) * pull[rows, None]])
        return np.asarray(drawn_in.T @ drawn_in)

    total = np.sum(by_chunk(moments, n, pool), axis=0)
    shift, second = total[0, 1:] / total[0, 0], total[1:, 1:] / total[0, 0]
    variances, directions = np.linalg.eigh(second - np.outer(shift, shift))
    deviations = np.sqrt(np.maximum(variances, 0))
    magnitude = np.abs(middle).max() + deviations[-1]
    # Below these, a deviation is the rounding of the eigenvalues, or of the points.
    real = deviations > max(1e-7 * deviations[-1], 4 * rounding * magnitude)
    if not real.any():
        raise InputError(
            "All the traces have the same fit, so there is nothing to cluster. Use more traces, "
            "or more basis functions."
        )
    # Centring or detrending in float32 leaves a trace of the direction or two that it removed:
    # far smaller than the largest, and than the next.
    sizes = deviations[real]
    for k in range(1, min(2, len(sizes) // 3) + 1):
        if sizes[k - 1] < min(1e-4 * sizes[-1], 1e-2 * sizes[k]):
            real &= deviations > sizes[k - 1]
    return middle + shift, directions[:, real], deviations[real]


def _extreme_outliers(radii: Array, r: int) -> NDArray[np.bool_]:
    """Mark groups of points that lie far beyond all others and are too few to be a component."""
    most = min(len(radii) // 10, 10 * r)  # More than that could be a component, or the bulk.
    largest = np.sort(np.partition(radii, -most - 1)[-most - 1 :])[::-1]
    count = 0
    while count < most:
        bound = _OUTLIER_RATIO * largest[min(count + r, most)]
        beyond = int(np.sum(largest > bound))
        if beyond <= count or bound == 0:
            break
        count = beyond
    return np.asarray(radii > largest[count])


def _isolated(points: Floats, radii: Array, pool: ThreadPool) -> NDArray[np.bool_]:
    """Mark points that are farther from the bulk, and from each other, than the bulk is wide.

    A component with its own covariance widens to hold them all. A shared covariance would widen
    too, and hide the groups in the bulk. The bulk is the nine tenths nearest to the centre.
    """
    from scipy.spatial.distance import cdist  # Slow to import.

    bulk = np.quantile(radii, 0.9, method="higher")
    isolated: NDArray[np.bool_] = radii > 3 * bulk  # A diameter beyond its edge.
    far = np.flatnonzero(isolated)
    others = far[:: 1 + len(far) // _NEIGHBOURS]

    def alone(rows: slice) -> None:
        near = cdist(points[far[rows]], points[others]) <= 2 * bulk
        isolated[far[rows]] = ~(near & (far[rows, None] != others)).any(1)

    by_chunk(alone, len(far), pool)
    return isolated


def _digests(points: Floats) -> NDArray[np.uint64]:
    """Hashes of the leading digits, which copies share though rounding made them differ."""
    mantissas, exponents = np.frexp(points)
    words = (mantissas * 2**22).round().astype(np.int64) * 4099 + exponents
    keys = np.random.default_rng(0).integers(2**63, size=points.shape[1]) | 1
    digests: NDArray[np.uint64] = (words @ keys).view(np.uint64)
    return digests


def _support(digests: NDArray[np.uint64], r: int) -> NDArray[np.float32]:
    """Count copies once, as they say nothing of a covariance, unless they are a point mass."""
    ordered = np.sort(digests)
    if (ordered[1:] != ordered[:-1]).all():
        return np.ones(len(digests), np.float32)
    _, which, copies = np.unique(digests, return_inverse=True, return_counts=True)
    usual = np.median(copies) if len(copies) > r + 1 else 1
    return np.where(copies > (r + 1) * usual, 1 / usual, 1 / copies).astype(np.float32)[which]
