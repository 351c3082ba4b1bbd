"""The search for the most likely mixture of each size: grow by splitting, then regroup."""

from collections.abc import Callable, Iterator

import numpy as np

from zclust.mixture.duplicates import with_duplicates
from zclust.mixture.em import EM, TOLERANCE, State
from zclust.mixture.families import Array
from zclust.mixture.kmeans import kmeans_rules
from zclust.mixture.regrouping import regroupings
from zclust.mixture.splitting import Splitter
from zclust.mixture.threads import ThreadPool

_ROUNDING = 1e-5
"""Mean log-likelihoods that differ by less than this are equal."""

_ATTEMPTS = 16
_REGROUPED = 28
"""The size of the mixture that is regrouped. A range of at least so many sizes is a long one."""

_OVERSHOOT = 12
_ALWAYS_REGROUP = 12
_SEARCH_OPTIMISM = 0.25
"""The log-likelihood per parameter that splitting and regrouping can find in noise alone."""


def largest_size(counts: list[int]) -> int:
    """How far to grow: going past the end of a short range gives regrouping something to use."""
    short = len(counts) < _REGROUPED and counts != [1]
    return counts[-1] + (min(counts[-1] + 1, _OVERSHOOT) if short else 0)


class Search:
    """The best states found so far for one family, by their number of components.

    Parameters
    ----------
    whole : (1, F)
        The statistics of all the points.
    most
        The most components to fit.
    counts
        The numbers of components that are wanted, ascending.
    """

    def __init__(
        self, em: EM, whole: Array, most: int, counts: list[int], pool: ThreadPool
    ) -> None:
        self._em, self._most, self._counts, self._pool = em, most, counts, pool
        self.best = {1: em.start(whole)}
        self._restarted = False
        self._support = float(self.best[1].members[0])

    def explore(self, rng: np.random.Generator, on_state: Callable[[State], None]) -> None:
        """Search once from one component upwards, keeping whatever beats the best so far."""
        splitter = Splitter(
            self._em.family, self._em.passes, self._pool, rng, randomised=self._restarted
        )
        large = state = self.best[1]
        on_state(state)
        while state.g < self._most and (grown := self._grow(state, splitter)):
            state = grown
            large = state if state.g <= max(_REGROUPED, self._counts[0] + _OVERSHOOT) else large
            self._offer(state)
            on_state(state)
        self._regroup(large, rng)
        self._try_kmeans(rng)
        if len(self._counts) < _REGROUPED:
            # In a long sweep each g carries on the iterations of the last. These need their own.
            for g in self.best.keys() & self._counts:
                self._offer(self._em.run(self.best[g], TOLERANCE * len(self._counts) / 100))
        self._regrow(splitter)
        self._restarted = True

    def complete(self, on_state: Callable[[State], None]) -> None:
        """Go on with duplicate components where it was structure that ran out, and not points."""
        last = self.best[max(self.best)]
        if self._support < last.g * max(20, 5 * self._em.family.min_support):
            return
        for g in (g for g in self._counts if last.g < g <= self._most):
            fits = (state for state in with_duplicates(self._em, last, g) if _no_worse(state, last))
            if (state := next(fits, None)) is None:
                return
            self._offer(state)
            on_state(state)

    def _offer(self, state: State, head_start: float = 0) -> None:
        if not state.valid:
            return
        known = self.best.setdefault(state.g, state)
        if self._restarted and state.log_likelihood < known.log_likelihood:
            return
        if self._merit(state) + head_start > self._merit(known):
            self.best[state.g] = state

    def _merit(self, state: State) -> float:
        family = self._em.family
        return (
            state.log_likelihood - float(family.optimism(state.statistics[:, -1]).sum()) / family.n
        )

    def _tolerance(self, g: int) -> float:
        return TOLERANCE if g <= self._counts[-1] else 3 * TOLERANCE

    def _run(self, statistics: Array, rival: float = -np.inf) -> State:
        tolerance = self._tolerance(len(statistics))
        return self._em.run(self._em.start(statistics), tolerance, rival=rival)

    def _from_rule(self, natural: Array, source: Array, rival: float = -np.inf) -> Iterator[State]:
        """Yield what EM makes of an E-step under these parameters, if no part is undersized."""
        statistics = self._em.passes.step(natural, source).statistics
        if statistics[:, -1].min() > self._em.family.min_support - 0.5:
            yield self._run(statistics, rival)

    def _grow(self, start: State, splitter: Splitter) -> State | None:
        """Return a valid state with one more component and no lower likelihood, if any."""
        state = start
        for _ in range(_ATTEMPTS):
            choice = splitter.take(state)
            if choice is None and state is start:
                return None
            trials, state = self._trials(state, *choice) if choice else (), start
            for trial in trials:
                if trial.g > start.g and _no_worse(trial, start):
                    splitter.accept()
                    return trial
                if trial.g <= start.g and trial.valid:
                    state = trial
        return None

    def _trials(self, state: State, component: int, odds: Array) -> Iterator[State]:
        """Yield the outcome of a split, then of the remedies for its failure."""
        em, tolerance = self._em, self._tolerance(state.g + 1)
        for temperature in (1, 10, 200):
            parts = em.passes.divide(state.natural, state.source, component, odds / temperature)
            if parts[:, -1].min() < em.family.min_support - 0.5:
                return
            yield (trial := em.run(em.split(state, component, parts, tolerance), tolerance))
            if trial.undersized[[component, -1]].any():
                return
            if not trial.valid:
                # An older component has lost its points. Leave it as it was, or go without it.
                if not em.family.shared:
                    yield em.split(state, component, parts, tolerance=None)
                kept = ~trial.undersized
                yield from self._from_rule(trial.natural[kept], trial.source[kept])
                return
            # The likelihood fell. It cannot fall far if the parts start nearly alike: soften them.

    def _regroup(self, large: State, rng: np.random.Generator) -> None:
        family = self._em.family.separable(large.source)
        fewest = max(2, self._counts[0])
        for statistics in regroupings(family, large.statistics, fewest, rng, self._pool.tick):
            g = len(statistics)
            if g in self._counts and (
                g <= _ALWAYS_REGROUP
                or family.score(statistics).sum() > family.score(self.best[g].statistics).sum() + 1
            ):
                self._offer(self._run(statistics, self.best[g].log_likelihood))

    def _try_kmeans(self, rng: np.random.Generator) -> None:
        family, counts = self._em.family, self._counts
        if len(counts) >= _REGROUPED:
            # On many points a long sweep does better by regrouping, unless its covariance is tied.
            helps = family.shared or family.n < 100 * family.r
            counts = [g for g in counts if helps and g <= _ALWAYS_REGROUP]
        counts = [g for g in counts if 1 < g <= self._most]
        for rule in kmeans_rules(family, self._em.passes.table, counts, rng) if counts else ():
            if (g := len(rule)) == self._counts[0] or g - 1 in self.best:
                head_start = _SEARCH_OPTIMISM * family.n_parameters(g) / family.n
                rival = self._merit(self.best[g]) - head_start if g in self.best else -np.inf
                for state in self._from_rule(rule, self.best[1].source.repeat(g, axis=0), rival):
                    self._offer(state, head_start)

    def _regrow(self, splitter: Splitter) -> None:
        """Grow again from each mixture that has overtaken the next; stop where that fails."""
        for g in range(self._counts[0], min(max(self.best), self._counts[-1])):
            if not _no_worse(self.best[g + 1], self.best[g]):
                grown = self._grow(self.best[g], splitter)
                if grown is None:
                    self.best = {size: state for size, state in self.best.items() if size <= g}
                    return
                self.best[g + 1] = grown


def _no_worse(state: State, other: State) -> bool:
    return state.valid and state.log_likelihood > other.log_likelihood - _ROUNDING
