"""Where to split a mixture next: each component's best division, found on its own points."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.em import State
from zclust.mixture.families import Array, Family
from zclust.mixture.passes import Passes, Subset
from zclust.mixture.threads import ThreadPool

_SURVIVORS = (4, 2, 1, 1, 1, 1, 1, 1)
"""How many of the first cuts stay in the running after each round."""

_SETTLED = 0.02
_STALE = 0.4
_THREADED = 1000  # On fewer points, threads would only wait for the interpreter lock.


@dataclass(frozen=True, eq=False)
class Split:
    """A division of one component.

    Attributes
    ----------
    sample, size
        The indices of the points that it was found on, and the component's support at the time.
    trimmed
        Whether the farthest of them were ignored, as they are once a split has failed.
    gain
        The rise in log-likelihood that it promises.
    odds : (F,)
        The log-odds of one part against the other, as a form in the features; None if no division.
    """

    sample: NDArray[np.intp]
    size: float
    trimmed: bool
    gain: float = -np.inf
    odds: Array | None = None


class Splitter:
    """Keeps a split for each component, and searches again when the component's points change."""

    def __init__(
        self,
        family: Family,
        passes: Passes,
        pool: ThreadPool,
        rng: np.random.Generator,
        *,
        randomised: bool,
    ) -> None:
        """If ``randomised``, the best split is not always taken, so that restarts differ."""
        self._family, self._passes, self._pool = family, passes, pool
        self._rng, self._randomised = rng, randomised
        self._splits: dict[int, Split] = {}
        self._taken = 0

    def take(self, state: State) -> tuple[int, Array] | None:
        """Return the component that gains most by a split, and the odds. Each is offered once."""
        family = self._family.separable(state.source)
        labels = self._passes.labels(state.natural, state.source)
        sizes = state.members.tolist()

        def propose(task: tuple[int, np.random.Generator], trimmed: bool) -> Split:
            members = np.flatnonzero(labels == task[0])
            return self._propose(family, state, task[0], members, task[1], trimmed)

        def renew(due: list[int], trimmed: bool) -> None:
            tasks = list(zip(due, self._rng.spawn(len(due)), strict=True))
            threaded = sum(sizes[c] for c in due) > _THREADED
            each = partial(self._pool.map, per_report=1) if threaded else map
            found = each(partial(propose, trimmed=trimmed), tasks)
            self._splits.update(zip(due, found, strict=True))

        renew([c for c, size in enumerate(sizes) if not self._is_current(c, labels, size)], False)
        if spent := [c for c in range(state.g) if self._is_spent(c)]:
            renew(spent, True)
        self._taken = max(range(state.g), key=lambda c: self._splits[c].gain)
        split = self._splits[self._taken]
        self._splits[self._taken] = Split(split.sample, split.size, split.trimmed)
        return None if split.odds is None else (self._taken, split.odds)

    def accept(self) -> None:
        """Note that the split last taken was made."""
        del self._splits[self._taken]

    def _is_spent(self, component: int) -> bool:
        return self._splits[component].odds is None and not self._splits[component].trimmed

    def _is_current(self, component: int, labels: NDArray[np.uint16], size: float) -> bool:
        if (split := self._splits.get(component)) is None:
            return False
        if size == split.size:
            return True
        stayed = np.count_nonzero(labels.take(split.sample) == component) * split.size
        return bool(stayed >= (1 - _STALE) * max(size, split.size) * len(split.sample))

    def _propose(
        self,
        family: Family,
        state: State,
        component: int,
        members: NDArray[np.intp],
        rng: np.random.Generator,
        trimmed: bool,
    ) -> Split:
        chosen, size = members, float(state.members[component])
        most = max(1500, 50 * family.r)
        if len(members) < 2 * family.min_support:
            return Split(members, size, trimmed=True)
        if len(members) > most:
            chosen = np.sort(rng.choice(members, most, replace=False))
        table = self._passes.table
        points = table[chosen, 1 : family.r + 1] * family.scale
        core = _core(points) if trimmed else slice(None)
        subset = Subset(table, family.r, chosen[core])
        parts = subset.cut(first_cuts(points[core], rng), state.source[component])
        gain, odds = best_division(family, subset, parts)
        gain *= max(1, state.statistics[component, 0] / len(chosen))
        gain *= rng.uniform(0.2, 1) if self._randomised else 1
        return Split(chosen, size, trimmed, gain, odds)


def _core(points: Array) -> NDArray[np.bool_]:
    """Which points (m, r) are not among the tenth that is farthest from their middle."""
    radius = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return np.asarray(radius <= np.quantile(radius, 0.9, method="higher"))


def first_cuts(points: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Ways (cuts, m) to begin dividing points (m, r), each for one way of not being Gaussian."""
    (m, r), centred = points.shape, np.ascontiguousarray(points.T)
    centred = centred - centred.sum(1, keepdims=True) / m
    variances, directions = np.linalg.eigh(centred @ centred.T / m)
    white = (directions / np.sqrt(np.maximum(variances, 1e-9 * variances[-1]) + 1e-300)).T @ centred
    radius = np.einsum("ij,ij->j", white, white)
    weighted = white * radius
    flat, tailed = np.linalg.eigh(weighted @ white.T)[1].T[[0, -1]] @ white
    at_random = (centred[:, rng.integers(m)] - centred[:, rng.integers(m)]) @ centred
    return np.array(
        [
            white[-1] > 0,
            white[max(-2, -r)] > 0,
            weighted.sum(1) @ white > 0,  # Skewed: a small group beside a large one.
            flat > 0,  # Two equal groups.
            tailed * np.sign(tailed @ tailed**2) > 0.5,
            radius > np.partition(radius, m // 2)[m // 2],  # Core and halo.
            at_random > np.partition(at_random, (m - 1) // 2)[(m - 1) // 2],
        ]
    )


def best_division(family: Family, points: Subset, parts: Array) -> tuple[float, Array | None]:
    """Run two-component EM from all starts (k, 2, F), then from the best: its gain and odds."""
    whole = parts[0].sum(0, keepdims=True)
    unsplit = float(family.score(whole)[0] - family.optimism(whole[0, -1:])[0])
    # Under a covariance that is held, soft parts would drift together.
    hardness = 30 if family.shared else 1
    best: tuple[float, Array | None] = -np.inf, None
    for survivors in _SURVIVORS:
        parts = parts[parts[..., -1].min(1) > family.min_support - 0.01]
        if not len(parts):
            break
        natural = family.best_natural_parameters(parts)
        odds = (natural[:, 0] - natural[:, 1]) * hardness
        divided, above_second, leading = points.divide(odds, parts)
        gains = natural[:, 1] @ whole[0] + above_second / hardness - unsplit
        gains -= family.optimism(parts[..., -1]).sum(1)
        order = (-gains).argsort(kind="stable")
        leader, gain = order[0], float(gains[order[0]])
        settled = len(parts) == 1 and gain < best[0] + _SETTLED * abs(best[0])
        if gain > best[0]:
            # Cuts that end in one division, either way round, tie but for rounding. The part with
            # the first point comes first, or rounding would number the components and so deal
            # them other random numbers.
            best = gain, odds[leader] if leading[leader] else -odds[leader]
        if settled:
            break
        parts = divided[order[:survivors]]
    return best
