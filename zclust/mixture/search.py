"""The search for the most likely mixture of each size.

EM finds only the local maximum nearest to its start, so this is a search for starts:

1. *Greedy EM.* Start g + 1 from g, by splitting the component that gains most (``splitting``).
2. *Agglomerative merging.* Start small mixtures from a large one, which undoes early splits.
3. *k-means*, where there are too few points or sizes for the first two.

docs/engine-benchmarks.md has the likelihood that each step adds.
"""

from collections.abc import Callable, Iterator

import numpy as np

from zclust.mixture.duplicates import with_duplicates
from zclust.mixture.em import EM, TOLERANCE, EMState
from zclust.mixture.families import Array
from zclust.mixture.kmeans import kmeans_classifiers
from zclust.mixture.merging import merged_statistics
from zclust.mixture.splitting import Splitter
from zclust.mixture.threads import ThreadPool

_ROUNDING = 1e-5
"""Log-likelihoods that differ by less are equal: it is about the error of float32."""

_MOST_FAILED_SPLITS = 16
"""Each costs a run of EM. When the most promising all fail, the points have run out."""

_TEMPERATURES = (1, 10, 200)
"""A split that lowers the likelihood is tried again with its log-odds divided by the next of these.
Parts that start nearly alike cannot lower it far. Without this, sweeps in one or two dimensions
end as early as at a fifth of the size."""

_MERGE_FROM = 28
"""The size that merging starts from, at a cost that grows as its cube. Fewer counts than this
make a *short range*, which is cheap enough to be searched more thoroughly."""

_SPARE_COMPONENTS = 12
"""A short range is grown this far past its end, to give merging something to start from."""

_FEW_COMPONENTS = 12
"""Up to this size EM is cheap and the start matters most, so every start is tried."""

_SEARCH_OPTIMISM = 0.25
"""The total log-likelihood per parameter that splitting and merging can find in noise alone. A
k-means start does not overfit in that way, so it is preferred unless it trails by more."""

_PLENTY_OF_POINTS = 100
"""With so many for each dimension, splitting and merging seldom lose to k-means."""


def largest_size(counts: list[int]) -> int:
    """The most components that the search will fit."""
    short = len(counts) < _MERGE_FROM and counts != [1]
    return counts[-1] + (min(counts[-1] + 1, _SPARE_COMPONENTS) if short else 0)


class Search:
    """Keeps in ``best`` the best mixture so far of each size, for one covariance family.

    Parameters
    ----------
    whole : (1, F)
        The statistics of all the points.
    most
        The most components to fit.
    counts
        The sizes that are wanted, ascending.
    """

    def __init__(
        self, em: EM, whole: Array, most: int, counts: list[int], pool: ThreadPool
    ) -> None:
        self._em, self._family, self._pool = em, em.family, pool
        self._most, self._counts, self._short_range = most, counts, len(counts) < _MERGE_FROM
        self.best = {1: em.start(whole)}
        self._restarted = False

    def run(self, rng: np.random.Generator, on_state: Callable[[EMState], None]) -> None:
        """Search once. A further call is a restart, which chooses its splits partly at random."""
        em, merge_from = self._em, max(_MERGE_FROM, self._counts[0] + _SPARE_COMPONENTS)
        splitter = Splitter(em.family, em.e_step, self._pool, rng, randomised=self._restarted)
        large = state = self.best[1]
        on_state(state)
        while state.g < self._most and (grown := self._add_component(state, splitter)):
            state = grown
            large = state if state.g <= merge_from else large
            self._keep_if_better(state)
            on_state(state)
        self._start_from_merges(large, rng)
        self._start_from_kmeans(rng)
        if self._short_range:
            # In a long range each g carries on the iterations of the last. Here the same effort
            # goes to fewer sizes: a single one is iterated to a hundredth of the tolerance.
            for g in self.best.keys() & self._counts:
                self._keep_if_better(em.run(self.best[g], TOLERANCE * len(self._counts) / 100))
        self._make_likelihoods_rise(splitter)
        self._restarted = True

    def fill_with_duplicates(self, on_state: Callable[[EMState], None]) -> None:
        """Reach the remaining counts, if it was structure that ran out and not points."""
        last = self.best[max(self.best)]
        # With five times the least support in an average component, points are not the limit.
        if self.best[1].members[0] < last.g * max(20, 5 * self._family.min_support):
            return
        for g in (g for g in self._counts if last.g < g <= self._most):
            fits = (state for state in with_duplicates(self._em, last, g) if _no_worse(state, last))
            if (state := next(fits, None)) is None:
                return
            self._keep_if_better(state)
            on_state(state)

    def _add_component(self, start: EMState, splitter: Splitter) -> EMState | None:
        """Return a valid mixture with one more component and no lower likelihood, if any."""
        state = start
        for _ in range(_MOST_FAILED_SPLITS):
            split = splitter.next_split(state)
            if split is None and state is start:
                return None
            outcomes, state = self._outcomes(state, *split) if split else (), start
            for outcome in outcomes:
                if outcome.g > start.g and _no_worse(outcome, start):
                    splitter.accept()
                    return outcome
                if outcome.g <= start.g and outcome.valid:
                    state = outcome  # A starved component has gone, so this needs another split.
        return None

    def _outcomes(self, state: EMState, component: int, log_odds: Array) -> Iterator[EMState]:
        """Yield what EM makes of a split, and then of the remedies for its failure."""
        em, tolerance = self._em, self._tolerance(state.g + 1)
        for temperature in _TEMPERATURES:
            softened = log_odds / temperature
            parts = em.e_step.split(state.natural, state.fitted_to, component, softened)
            if not self._family.supports(parts).all():
                return
            yield (outcome := em.run(em.split(state, component, parts, tolerance), tolerance))
            if outcome.undersized[[component, -1]].any():
                return
            if not outcome.valid:
                # An older component has lost its points. Leave it as it was, or go without it.
                if not self._family.shared:
                    yield em.split(state, component, parts, tolerance=None)
                kept = ~outcome.undersized
                yield from self._start_from_classifier(
                    outcome.natural[kept], outcome.fitted_to[kept]
                )
                return

    def _start_from_merges(self, large: EMState, rng: np.random.Generator) -> None:
        """Run EM from each merged mixture that is small, or that already beats the best."""
        family, fewest = self._family.decoupled(large.fitted_to), max(2, self._counts[0])

        def total(statistics: Array) -> float:
            return float(family.complete_log_likelihood(statistics).sum())

        for merged in merged_statistics(family, large.statistics, fewest, rng, self._pool.tick):
            if (g := len(merged)) in self._counts and (
                # By more than 1, so that rounding does not pass the same mixture for a better.
                g <= _FEW_COMPONENTS or total(merged) > total(self.best[g].statistics) + 1
            ):
                self._keep_if_better(self._run_em(merged, self.best[g].log_likelihood))

    def _start_from_kmeans(self, rng: np.random.Generator) -> None:
        family, counts = self._family, [g for g in self._counts if 1 < g <= self._most]
        if not self._short_range:
            helps = family.shared or family.n < _PLENTY_OF_POINTS * family.r
            counts = [g for g in counts if helps and g <= _FEW_COMPONENTS]
        for natural in kmeans_classifiers(family, self._em.e_step.table, counts, rng):
            if (g := len(natural)) == self._counts[0] or g - 1 in self.best:
                bonus = _SEARCH_OPTIMISM * family.n_parameters(g) / family.n
                to_beat = self._corrected(self.best[g]) - bonus if g in self.best else -np.inf
                centres = self.best[1].fitted_to.repeat(g, axis=0)
                for state in self._start_from_classifier(natural, centres, to_beat):
                    self._keep_if_better(state, bonus)

    def _make_likelihoods_rise(self, splitter: Splitter) -> None:
        """Split again each mixture that has overtaken the next. End the sweep where that fails."""
        for g in range(self._counts[0], min(max(self.best), self._counts[-1])):
            if not _no_worse(self.best[g + 1], self.best[g]):
                grown = self._add_component(self.best[g], splitter)
                if grown is None:
                    self.best = {size: state for size, state in self.best.items() if size <= g}
                    return
                self.best[g + 1] = grown

    def _start_from_classifier(
        self, natural: Array, centres: Array, to_beat: float = -np.inf
    ) -> Iterator[EMState]:
        """Yield what EM makes of an E-step under these parameters, if no part is undersized."""
        statistics = self._em.e_step.run(natural, centres).statistics
        if self._family.supports(statistics).all():
            yield self._run_em(statistics, to_beat)

    def _run_em(self, statistics: Array, to_beat: float) -> EMState:
        tolerance = self._tolerance(len(statistics))
        return self._em.run(self._em.start(statistics), tolerance, to_beat=to_beat)

    def _tolerance(self, g: int) -> float:
        """Spare components are only merged again, so they need not converge as far."""
        return TOLERANCE if g <= self._counts[-1] else 3 * TOLERANCE

    def _keep_if_better(self, state: EMState, bonus: float = 0) -> None:
        if not state.valid:
            return
        known = self.best.setdefault(state.g, state)
        if self._restarted and state.log_likelihood < known.log_likelihood:
            return  # More restarts never give a lower likelihood.
        if self._corrected(state) + bonus > self._corrected(known):
            self.best[state.g] = state

    def _corrected(self, state: EMState) -> float:
        """The log-likelihood, less what small components gain by overfitting."""
        optimism = self._family.optimism(state.statistics[:, -1]).sum()
        return state.log_likelihood - float(optimism) / self._family.n


def _no_worse(state: EMState, other: EMState) -> bool:
    return state.valid and state.log_likelihood > other.log_likelihood - _ROUNDING
