"""The EM algorithm (the paper's section 3.1), from statistics to statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.e_step import EStep
from zclust.mixture.families import SUPPORT_ROUNDING, Array, Family

TOLERANCE = 1e-3
"""EM stops when an M-step would raise its lower bound by less than this per point, as
scikit-learn's does."""

_MEAN_ERROR, _WORST_ERROR = 1e-3, 0.05
"""The most that float32 may move the mean log-density, and that of the smallest component:
the tolerance, and a 5% change in a point's odds."""

_STEPS_LEFT = 5
"""The gains of EM shrink so fast that they seldom add up to this many times the next."""


@dataclass(frozen=True, eq=False)
class EMState:
    """A mixture, and what an E-step found of it.

    Attributes
    ----------
    fitted_to, natural : (g, F)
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

    fitted_to: Array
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

    It is a generalised EM: an M-step skips the components that have next to nothing to gain, so
    that the next E-step need not evaluate them. The likelihood still rises.
    """

    def __init__(self, family: Family, e_step: EStep) -> None:
        self.family, self.e_step = family, e_step

    def start(self, statistics: Array) -> EMState:
        """An M-step on these statistics for every component, then an E-step."""
        natural = self.family.best_natural_parameters(statistics)
        self._raise_precision(natural, statistics)
        return self._expect(statistics, natural)

    def split(
        self, state: EMState, component: int, parts: Array, tolerance: float | None
    ) -> EMState:
        """Put two components with these statistics (2, F) in one's place, and at the end.

        With no ``tolerance``, the other components stay as they are.
        """
        rows, pair = np.append(np.arange(state.g), component), np.array([component, state.g])
        fitted_to, statistics, gains = (
            state.fitted_to[rows],
            state.statistics[rows],
            state.gains[rows],
        )
        fitted_to[pair] /= 2
        statistics[pair], gains[pair] = parts, np.inf
        updated = pair if tolerance is None else self._to_update(gains, tolerance)
        fitted_to, natural = self._maximise(fitted_to, state.natural[rows], statistics, updated)
        self._raise_precision(natural, fitted_to)
        return self._expect(fitted_to, natural)

    def run(
        self,
        state: EMState,
        tolerance: float = TOLERANCE,
        limit: int = 100,
        to_beat: float = -np.inf,
    ) -> EMState:
        """Iterate until little is left to gain; return the last valid state, if there was one.

        EM also stops when it is too slow to reach the log-likelihood ``to_beat``.
        """
        kept, last = state if state.valid else None, state
        for _ in range(limit):
            gain = last.gains.sum() / self.family.n
            if gain < tolerance or last.log_likelihood + _STEPS_LEFT * gain < to_beat:
                break
            updated = self._to_update(last.gains, tolerance)
            last = self._expect(
                *self._maximise(last.fitted_to, last.natural, last.statistics, updated)
            )
            kept = last if last.valid else kept
        if last is not state and self._raise_precision(last.natural, last.fitted_to):
            return self.run(self._expect(state.fitted_to, state.natural), tolerance, limit, to_beat)
        return kept or last

    def _to_update(self, gains: Array, tolerance: float) -> NDArray[np.intp]:
        """The components to update: all but those that together have half the tolerance to gain."""
        order = gains.argsort(kind="stable")
        return order[gains[order].cumsum() > tolerance * self.family.n / 2]

    def _maximise(
        self, fitted_to: Array, natural: Array, statistics: Array, updated: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """An M-step on some components: the new ``fitted_to`` and natural parameters."""
        if self.family.shared or len(updated) == len(statistics):
            return statistics, self.family.best_natural_parameters(statistics)
        # Together they keep their weight, since the others keep theirs.
        moved = statistics[updated]
        moved *= fitted_to[updated, 0].sum() / moved[:, 0].sum()
        fitted_to, natural = fitted_to.copy(), natural.copy()
        fitted_to[updated], natural[updated] = moved, self.family.best_natural_parameters(moved)
        return fitted_to, natural

    def _raise_precision(self, natural: Array, fitted_to: Array) -> bool:
        """Change to float64 if this mixture needs it, and return whether that was a change."""
        errors, n = self.family.rounding_errors(natural, fitted_to), self.family.n
        rough = errors @ fitted_to[:, 0] > _MEAN_ERROR * n or errors.max() > _WORST_ERROR
        return bool(rough) and self.e_step.use_float64()

    def _expect(self, fitted_to: Array, natural: Array) -> EMState:
        family, n = self.family, self.family.n
        statistics, members, total, entropy = self.e_step.run(natural, fitted_to)
        common, sizes = family.common_term(fitted_to), statistics[:, 0]
        # A single component was not picked by a search, so it need only span the space.
        fewest = family.min_support if len(fitted_to) > 1 else min(family.min_support, family.r + 1)
        undersized = statistics[:, -1] <= fewest - 0.5
        if np.count_nonzero(undersized):
            gains = np.zeros(len(fitted_to))  # No M-step is taken on too few points.
        else:
            gains = family.complete_log_likelihood(statistics) - np.einsum(
                "gf,gf->g", natural, statistics
            )
            # The weights' part adds up to 0, and makes each gain positive.
            gains += fitted_to[:, 0] - sizes * (1 + common)
        undersized |= np.minimum(members, fitted_to[:, 0]) < fewest - SUPPORT_ROUNDING
        log_likelihood, entropy = total / n + common, max(0.0, entropy / n)
        return EMState(
            fitted_to, natural, log_likelihood, entropy, statistics, gains, members, undersized
        )
