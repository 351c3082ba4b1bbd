"""The EM algorithm (the paper's section 3.1), from statistics to statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.families import Array, Family
from zclust.mixture.passes import Passes

TOLERANCE = 1e-3
"""EM stops when an M-step would raise its lower bound by less than this per point."""

_MEAN_ERROR, _WORST_ERROR = 1e-3, 0.05
"""The most that float32 may move the mean log-density, and that of the smallest component."""

_STEPS_LEFT = 5
"""The gains of EM shrink so fast that they seldom add up to this many times the next."""

_SLACK = 1e-2  # For sums of support in float32.


@dataclass(frozen=True, eq=False)
class State:
    """A mixture, and what an E-step found of it.

    Attributes
    ----------
    source, natural : (g, F)
        The statistics from which an M-step gives this mixture, and its natural parameters.
    log_likelihood, entropy
        Means over the points, in working coordinates.
    statistics : (g, F)
        Under this mixture's responsibilities: the input of the next M-step.
    gains : (g,)
        What that step would add to the log-likelihood for each component, at the least.
    members, undersized : (g,)
        The support of the points allocated to each component, and whether it is too little.
    """

    source: Array
    natural: Array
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
        return not np.count_nonzero(self.undersized)


class EM:
    """EM for one family on one set of points: in float32, until that would lose too much.

    An M-step passes over the components that have next to nothing to gain, so that the next E-step
    need not evaluate them. The likelihood still rises.
    """

    def __init__(self, family: Family, passes: Passes) -> None:
        self.family, self.passes = family, passes

    def start(self, statistics: Array) -> State:
        """An M-step on these statistics for every component, then an E-step."""
        natural = self.family.best_natural_parameters(statistics)
        self._raise_precision(natural, statistics)
        return self._expect(statistics, natural)

    def split(self, state: State, component: int, parts: Array, tolerance: float | None) -> State:
        """Put two components with these statistics (2, F) in one's place, and at the end.

        With no ``tolerance``, the other components stay as they are.
        """
        rows, pair = np.append(np.arange(state.g), component), np.array([component, state.g])
        source, statistics, gains = state.source[rows], state.statistics[rows], state.gains[rows]
        source[pair] /= 2
        statistics[pair], gains[pair] = parts, np.inf
        moving = pair if tolerance is None else self._moving(gains, tolerance)
        source, natural = self._maximise(source, state.natural[rows], statistics, moving)
        self._raise_precision(natural, source)
        return self._expect(source, natural)

    def run(
        self, state: State, tolerance: float = TOLERANCE, limit: int = 100, rival: float = -np.inf
    ) -> State:
        """Iterate until little is left to gain; return the last valid state, if there was one.

        EM also stops when it is too slow to reach the log-likelihood of a ``rival``.
        """
        kept, last = state if state.valid else None, state
        for _ in range(limit):
            gain = last.gains.sum() / self.family.n
            if gain < tolerance or last.log_likelihood + _STEPS_LEFT * gain < rival:
                break
            moving = self._moving(last.gains, tolerance)
            last = self._expect(*self._maximise(last.source, last.natural, last.statistics, moving))
            kept = last if last.valid else kept
        if last is not state and self._raise_precision(last.natural, last.source):
            return self.run(self._expect(state.source, state.natural), tolerance, limit, rival)
        return kept or last

    def _moving(self, gains: Array, tolerance: float) -> NDArray[np.intp]:
        """The components to update: all but those that together have half the tolerance to gain."""
        order = gains.argsort(kind="stable")
        return order[gains[order].cumsum() > tolerance * self.family.n / 2]

    def _maximise(
        self, source: Array, natural: Array, statistics: Array, moving: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """The source and the natural parameters after an M-step on the moving components."""
        if self.family.shared or len(moving) == len(statistics):
            return statistics, self.family.best_natural_parameters(statistics)
        # Together they keep their weight, since the others keep theirs.
        moved = statistics[moving]
        moved *= source[moving, 0].sum() / moved[:, 0].sum()
        source, natural = source.copy(), natural.copy()
        source[moving], natural[moving] = moved, self.family.best_natural_parameters(moved)
        return source, natural

    def _raise_precision(self, natural: Array, source: Array) -> bool:
        """Change to float64 if this mixture needs it, and return whether that was a change."""
        errors, n = self.family.rounding_errors(natural, source), self.family.n
        rough = errors @ source[:, 0] > _MEAN_ERROR * n or errors.max() > _WORST_ERROR
        return bool(rough) and self.passes.use_float64()

    def _expect(self, source: Array, natural: Array) -> State:
        family, n = self.family, self.family.n
        statistics, members, total, entropy = self.passes.step(natural, source)
        common, sizes = family.common_term(source), statistics[:, 0]
        # A single component was not picked by a search, so it need only span the space.
        fewest = family.min_support if len(source) > 1 else min(family.min_support, family.r + 1)
        undersized = statistics[:, -1] <= fewest - 0.5
        if np.count_nonzero(undersized):
            gains = np.zeros(len(source))  # No M-step is taken on too few points.
        else:
            gains = family.score(statistics) - np.einsum("gf,gf->g", natural, statistics)
            # The weights' part adds up to 0, and makes each gain positive.
            gains += source[:, 0] - sizes * (1 + common)
        undersized |= np.minimum(members, source[:, 0]) < fewest - _SLACK
        log_likelihood, entropy = total / n + common, max(0.0, entropy / n)
        return State(
            source, natural, log_likelihood, entropy, statistics, gains, members, undersized
        )
