"""The search for the most likely mixture of each size: grow by splitting, then regroup."""

from collections.abc import Callable, Iterator

import numpy as np

from zclust.mixture.em import EM, TOLERANCE, State
from zclust.mixture.families import Array
from zclust.mixture.regrouping import regroupings
from zclust.mixture.resident import Resident
from zclust.mixture.splitting import Splitter
from zclust.mixture.threads import Crew

ROUNDING = 1e-5
"""Mean log-likelihoods that differ by less than this are equal."""

_ATTEMPTS = 16
_ATOMS, _OVERSHOOT = 28, 12
_ALWAYS_REGROUP = 12


class Search:
    """The best states found so far for one family, by their number of components.

    Parameters
    ----------
    sample
        The points on which splits are looked for: all of them, unless they are very many.
    whole : (1, F)
        The statistics of all the points.
    counts
        The numbers of components that are wanted, ascending.
    """

    def __init__(
        self, em: EM, sample: Resident, whole: Array, counts: list[int], crew: Crew
    ) -> None:
        self._em, self._sample, self._counts, self._crew = em, sample, counts, crew
        self.best = {1: em.start(whole)}
        # Each g carries on the iterations of the one before, so a few lone ones need more.
        self._tolerance = TOLERANCE * min(1, len(counts) / 30) ** 1.5
        extra = 0 if len(counts) >= _ATOMS or counts == [1] else min(counts[-1] + 2, _OVERSHOOT)
        self.ceiling = counts[-1] + extra

    def explore(
        self, rng: np.random.Generator, on_state: Callable[[State], None], *, bold: bool = False
    ) -> None:
        """Search once from one component upwards, keeping whatever beats the best so far."""
        splitter = Splitter(self._em.family, self._sample, self._crew, rng, bold=bold)
        atoms = state = self.best[1]
        on_state(state)
        while state.g < self.ceiling and (grown := self._grow(state, splitter)):
            state = grown
            atoms = state if state.g <= max(_ATOMS, self._counts[0] + _OVERSHOOT) else atoms
            self._offer(state)
            on_state(state)
        self._regroup(atoms, rng)
        self._mend(splitter)

    def _offer(self, state: State) -> None:
        known = self.best.get(state.g)
        if state.sound and (known is None or state.log_likelihood > known.log_likelihood):
            self.best[state.g] = state

    def _tolerance_at(self, g: int) -> float:
        return self._tolerance if g in self._counts else 3 * TOLERANCE

    def _run(self, statistics: Array) -> State:
        return self._em.run(self._em.start(statistics), self._tolerance_at(len(statistics)))

    def _grow(self, start: State, splitter: Splitter) -> State | None:
        """Return a sound state with one more component and no lower likelihood, if there is one."""
        state = start
        for _ in range(_ATTEMPTS):
            component, split = splitter.best(state)
            if split.odds is None or split.gain == -np.inf:
                if state is start:
                    return None
                state = start
                continue
            split.gain = -np.inf
            for trial in self._trials(state, component, split.odds):
                if trial.sound and trial.g <= start.g:
                    state = trial
                    break
                if trial.sound and trial.log_likelihood > start.log_likelihood - ROUNDING:
                    splitter.forget(component)
                    return trial
            else:
                state = start
        return None

    def _trials(self, state: State, component: int, odds: Array) -> Iterator[State]:
        """Yield the outcome of a split, then of the remedies for its failure."""
        for firmness in (1, 0.2, 0.01, 0.0005):
            weighted = (firmness * odds).astype(state.coefficients.dtype)
            parts = self._em.passes.divide(state.coefficients, component, weighted)
            if parts[:, -1].min() < self._em.family.min_support - 0.5:
                return
            tolerance = self._tolerance_at(state.g + 1)
            trial = self._em.run(self._em.split(state, component, parts, tolerance), tolerance)
            yield trial
            if trial.starved[[component, -1]].any():
                return
            if not trial.sound:
                # An older component has lost its points: go on without it.
                yield self._run(self._without_starved(trial))
                return
            # The likelihood fell. It cannot fall far if the two parts start nearly alike.

    def _without_starved(self, state: State) -> Array:
        kept = state.coefficients[~state.starved]
        return self._em.passes.step(kept).statistics

    def _regroup(self, atoms: State, rng: np.random.Generator) -> None:
        family = self._em.family.separable(atoms.components)
        fewest = max(2, self._counts[0])
        for statistics in regroupings(family, atoms.statistics, fewest, rng, self._crew.tick):
            g = len(statistics)
            if g in self._counts and (
                g <= _ALWAYS_REGROUP
                or family.score(statistics).sum() > family.score(self.best[g].statistics).sum() + 1
            ):
                self._offer(self._run(statistics))

    def _mend(self, splitter: Splitter) -> None:
        """Grow again from each mixture that has overtaken the next; stop where that fails."""
        last = min(max(self.best), self._counts[-1])
        for g in range(self._counts[0], last):
            if self.best[g + 1].log_likelihood < self.best[g].log_likelihood - ROUNDING:
                grown = self._grow(self.best[g], splitter)
                if grown is None:
                    self.best = {size: state for size, state in self.best.items() if size <= g}
                    return
                self._offer(grown)
