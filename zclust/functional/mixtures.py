"""From coefficients to mixtures: the way that the pipeline and the estimator both take."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.functional.basis import Projection
from zclust.mixture import Sweep, fit_sweep


@dataclass(frozen=True, eq=False)
class Features:
    """What mixtures are fitted to.

    Attributes
    ----------
    points : (n, k)
        The coefficients of n traces, or what smoothing or reduction has made of them.
    noise_variance
        That of each coordinate, if it is known.
    projection
        The basis of the points, while they are still coefficients.
    """

    points: NDArray[Any]
    noise_variance: float | None
    projection: Projection | None


@dataclass(frozen=True, eq=False)
class FittedMixtures:
    """A Gaussian mixture of the features for each number of components (section 3.1)."""

    features: Features
    sweep: Sweep

    @classmethod
    def of(cls, features: Features, counts: Iterable[int], **options: Any) -> Self:
        """Fit the mixtures, with the options of :func:`zclust.mixture.fit_sweep`."""
        noise = features.noise_variance
        return cls(features, fit_sweep(features.points, counts, noise_variance=noise, **options))

    @property
    def log_jacobian(self) -> float:
        """What to add to a log-density for that of the OLS coefficients; 0 for other features.

        It is taken within the directions in which the coefficients vary, as the densities are.
        """
        if self.features.projection is None:
            return 0.0
        span = self.sweep.axes / np.linalg.norm(self.sweep.axes, axis=0)
        stretches = np.linalg.svd(span.T @ self.features.projection.to_basis, compute_uv=False)
        return float(-np.log(stretches).sum())

    def allocate(self, g: int) -> NDArray[Any]:
        """Return each trace's most probable component among g: equation 9."""
        return self.sweep.allocate(self.features.points, g)
