"""The EM algorithm (the paper's section 3.1), from statistics to statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.families import Array, Components, Family
from zclust.mixture.kernel import Floats, rounding_error
from zclust.mixture.passes import Passes

TOLERANCE = 1e-3
"""EM stops when an M-step would raise its lower bound by less than this per point."""

_FLOAT32_ERROR = 2e-3
_FLOAT32_REACH = 100
_SLACK = 1e-2  # For sums of support in float32.


@dataclass(frozen=True, eq=False)
class State:
    """A mixture, and what a pass over the points found of it.

    Attributes
    ----------
    exact, natural : (g, F)
        The natural parameters in float64, and in the precision of the pass.
    log_likelihood, entropy
        Means over the points, in working coordinates.
    statistics : (g, F)
        Under this mixture's posteriors: the input of the next M-step.
    gains : (g,)
        What that step would add to the log-likelihood for each component, at the least.
    members, undersized : (g,)
        The support of the points allocated to each component, and whether it is too little.
    """

    components: Components
    exact: Array
    natural: Floats
    log_likelihood: float
    entropy: float
    statistics: Array
    gains: Array
    members: Array
    undersized: NDArray[np.bool_]

    @property
    def g(self) -> int:
        return len(self.undersized)

    @property
    def valid(self) -> bool:
        return not self.undersized.any()


class EM:
    """EM for one family on one set of points: in float32, until that would lose too much.

    Where that leaves the next E-step less to redo, an M-step passes over the components that have
    next to nothing to gain. The likelihood still rises.
    """

    def __init__(self, family: Family, passes: Passes, reach: float = 0) -> None:
        """``reach`` is the largest coordinate of any point."""
        self.family, self.passes = family, passes
        self.dtype: type[np.floating] = np.float32 if reach < _FLOAT32_REACH else np.float64

    def start(self, statistics: Array) -> State:
        """An M-step on these statistics for every component, then an E-step."""
        components = self.family.maximise(statistics)
        return self.expect(components, self.family.natural_parameters(components), statistics)

    def split(self, state: State, component: int, parts: Array, tolerance: float | None) -> State:
        """Put two components with these statistics (2, F) in one's place, and at the end.

        With no ``tolerance``, the other components stay as they are.
        """
        statistics = np.vstack([state.statistics, parts[1]])
        statistics[component] = parts[0]
        if self.family.shared:
            return self.start(statistics)
        rows = np.r_[: state.g, component]
        components = Components(*(array[rows] for array in state.components))
        components.weights[[component, -1]] /= 2
        gains = state.gains[rows]
        gains[[component, -1]] = np.inf
        moving = (
            np.array([component, state.g]) if tolerance is None else self._moving(gains, tolerance)
        )
        return self._improve(components, state.exact[rows], statistics, moving)

    def run(self, state: State, tolerance: float = TOLERANCE, limit: int = 100) -> State:
        """Iterate until little is left to gain; return the last valid state, if there was one."""
        kept = state if state.valid else None
        for _ in range(limit):
            if state.gains.sum() < tolerance * self.family.n:
                break
            moving = self._moving(state.gains, tolerance)
            state = self._improve(state.components, state.exact, state.statistics, moving)
            kept = state if state.valid else kept
        return kept or state

    def _moving(self, gains: Array, tolerance: float) -> NDArray[np.intp]:
        """The components to update: all but those that together have half the tolerance to gain."""
        order = np.argsort(gains)
        moving = order[np.cumsum(gains[order]) > tolerance * self.family.n / 2]
        return moving if self.passes.incremental and 0 < len(moving) <= len(gains) / 2 else order

    def _improve(
        self, old: Components, exact: Array, statistics: Array, moving: NDArray[np.intp]
    ) -> State:
        if self.family.shared or len(moving) == len(statistics):
            return self.start(statistics)
        moved = self.family.maximise(statistics[moving])
        moved.weights[:] *= old.weights[moving].sum() / moved.weights.sum()
        components, exact = Components(*(array.copy() for array in old)), exact.copy()
        for array, rows in zip(components, moved, strict=True):
            array[moving] = rows
        exact[moving] = self.family.natural_parameters(moved)
        return self.expect(components, exact, statistics)

    def expect(self, components: Components, exact: Array, source: Array) -> State:
        """An E-step, in the precision that points with the statistics ``source`` would need."""
        family, n = self.family, self.family.n
        if rounding_error(exact, source) > _FLOAT32_ERROR:
            self.dtype = np.float64
        rounded = exact.astype(self.dtype)
        statistics, members, total = self.passes.step(rounded)
        expected = np.einsum("gf,gf->g", exact, statistics)
        entropy = float(total) - float(np.vdot(rounded, statistics))
        common, sizes = family.common_term(components), statistics[:, 0]
        # A single component was not picked by a search, so it need only span the space.
        fewest = family.min_support if len(exact) > 1 else min(family.min_support, family.r + 1)
        supported = statistics[:, -1] > fewest - 0.5
        gains = np.zeros(len(exact))  # No M-step is taken on too few points.
        if supported.all():
            gains = family.score(statistics) - expected - sizes * common
            gains += components.weights * n - sizes  # Adds up to 0, and makes each gain positive.
        return State(
            components,
            exact,
            rounded,
            # In this form, the rounding of the parameters cancels to first order.
            (float(expected.sum()) + entropy) / n + common,
            max(0.0, entropy / n),
            statistics,
            gains,
            members,
            ~supported | (np.minimum(members, components.weights * n) < fewest - _SLACK),
        )
