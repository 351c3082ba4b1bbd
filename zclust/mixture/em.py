"""The EM algorithm (the paper's section 3.1), from statistics to statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.families import Array, Components, Family
from zclust.mixture.kernel import Floats, rounding_error
from zclust.mixture.passes import Passes

TOLERANCE = 1e-3
"""EM stops when an iteration raises its lower bound by less than this per point."""

_FLOAT32_ERROR = 2e-3
_SLACK = 1e-2  # For sums of support in float32.


@dataclass(frozen=True, eq=False)
class State:
    """A mixture, and what a pass over the points found of it.

    Attributes
    ----------
    log_likelihood, entropy
        Means over the points, in working coordinates.
    statistics : (g, F)
        Under this mixture's posteriors: the input of the next M-step.
    starved : (g,)
        The components that have too few points for their covariance.
    """

    components: Components
    coefficients: Floats
    log_likelihood: float
    entropy: float
    statistics: Array
    starved: NDArray[np.bool_]

    @property
    def g(self) -> int:
        return len(self.starved)

    @property
    def sound(self) -> bool:
        return not self.starved.any()


class EM:
    """EM for one family on one set of points: in float32, until that would lose too much."""

    def __init__(self, family: Family, passes: Passes) -> None:
        self.family, self.passes = family, passes
        self.dtype: type[np.floating] = np.float32

    def run(self, statistics: Array, tolerance: float = TOLERANCE, limit: int = 100) -> State:
        """Iterate from the M-step on these statistics; return the last sound state, if any."""
        family, kept = self.family, None
        components = family.maximise(statistics)
        coefficients = family.coefficients(components)
        for left in reversed(range(limit)):
            if rounding_error(coefficients, statistics) > _FLOAT32_ERROR:
                self.dtype = np.float64
            state = self._evaluate(components, coefficients)
            kept = state if state.sound else kept
            statistics = state.statistics
            if not left or statistics[:, -1].min() < family.min_support - 0.5:
                break
            before = self._bound(components, coefficients, statistics)
            components = family.maximise(statistics)
            coefficients = family.coefficients(components)
            if self._bound(components, coefficients, statistics) - before < tolerance:
                break
        return kept or state

    def _bound(self, components: Components, coefficients: Array, statistics: Array) -> float:
        """The expected complete-data log-likelihood per point, which the M-step maximises."""
        expected = float(np.vdot(coefficients, statistics)) / self.family.n
        return expected + self.family.common_term(components)

    def _evaluate(self, components: Components, coefficients: Array) -> State:
        family, rounded = self.family, coefficients.astype(self.dtype)
        statistics, members, total = self.passes.step(rounded)
        expected = float(np.vdot(rounded, statistics))
        # Rounding the coefficients shifts the likelihood by an amount that is known to first order.
        exact = float(total) + float(np.vdot(coefficients, statistics)) - expected
        return State(
            components,
            rounded,
            exact / family.n + family.common_term(components),
            max(0.0, (float(total) - expected) / family.n),
            statistics,
            np.minimum(members, components.weights * family.n) < family.min_support - _SLACK,
        )
