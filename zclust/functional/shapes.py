"""The shapes of responses, as a few coordinates each."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.functional.basis import Matrix

_USUAL_AXES = 12
"""A weak axis costs little, since the mixture learns its noise. Many more would need more units."""

_STRONG_AXIS = 0.02
"""Further axes are kept if each holds this share of the variance, as with many kinds of event."""

_UNITS_PER_AXIS = 5
"""The usual least for the estimate of a covariance matrix."""


def unit_length(vectors: NDArray[Any]) -> Matrix:
    """Scale each row to length 1. A row of zeros stays as it is."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def standardised(responses: NDArray[Any]) -> Matrix:
    """Centre each row and scale it to length 1, so that products of rows are correlations.

    Missing samples become 0, and so does a flat row.
    """
    present = np.isfinite(responses)
    values = np.where(present, responses, 0).astype(np.float64)
    size = np.abs(values).max(axis=-1, keepdims=True)
    values -= values.sum(axis=-1, keepdims=True) / present.sum(axis=-1, keepdims=True).clip(1)
    values *= present
    return unit_length(values * (np.abs(values).max(axis=-1, keepdims=True) > 1e-12 * size))


@dataclass(frozen=True, eq=False)
class ShapeAxes:
    """The principal axes (m, k) of standardised responses, and the variances (k,) along them."""

    axes: Matrix
    variances: Matrix

    @classmethod
    def of(cls, first: NDArray[Any], second: NDArray[Any]) -> Self:
        """Find the axes of what two measurements (n, m) of the same responses share.

        This is cross-validated PCA: noise that is independent in the two adds no variance. Give
        the same responses twice for ordinary PCA.
        """
        products = standardised(first).T @ standardised(second) / len(first)
        variances, axes = np.linalg.eigh((products + products.T) / 2)
        variances, axes = variances[::-1], axes[:, ::-1]
        strong = int(np.sum(variances > _STRONG_AXIS * np.abs(variances).sum()))
        k = min(max(_USUAL_AXES, strong), max(2, len(first) // _UNITS_PER_AXIS), len(axes))
        # The sign of an eigenvector is arbitrary, and differs between LAPACK builds.
        signs = np.sign(axes[np.abs(axes[:, :k]).argmax(axis=0), np.arange(k)])
        return cls(axes[:, :k] * signs, variances[:k])

    def completed(self, responses: NDArray[Any]) -> Matrix:
        """Standardise responses (n, m), each missing sample at its most probable value.

        That is the conditional mean in probabilistic PCA, with a free constant.
        """
        shapes, present = standardised(responses), np.isfinite(responses)
        if len(gappy := np.flatnonzero(~present.all(axis=1) & shapes.any(axis=1))):
            m, basis = len(self.axes), np.column_stack([self.axes, np.ones(len(self.axes))])
            noise = max(1 - self.variances.sum(), 1e-6) / m
            prior = np.diag([*(noise / self.variances.clip(noise)), 0])
            products = (basis[:, :, None] * basis[:, None]).reshape(m, -1)
            gram = (present[gappy] @ products).reshape(-1, *prior.shape) + prior
            fitted = np.linalg.solve(gram, (shapes[gappy] @ basis)[..., None])[..., 0] @ basis.T
            shapes[gappy] = standardised(np.where(present[gappy], shapes[gappy], fitted))
        return shapes

    def coordinates(self, shapes: Matrix) -> Matrix:
        """Project shapes (n, m), and restore length 1: noise must not move a unit off its type."""
        return unit_length(shapes @ self.axes)
