"""Which component to split next, and how: two-component EM on each component's own points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.e_step import EStep, Subset
from zclust.mixture.em import EMState
from zclust.mixture.families import SUPPORT_ROUNDING, Array, Family
from zclust.mixture.threads import ThreadPool

_SURVIVORS = (4, 2, 1, 1, 1, 1, 1, 1)
"""Successive halving: how many starts go on after each iteration. Full EM then finishes the job."""

_CONVERGED = 0.02
"""A gain that grows by less than this share is known well enough to rank the components."""

_MOST_TURNOVER = 0.4
"""A split is sought anew when this share of its points has changed. Sooner gains nothing."""

_FEWEST_SAMPLED, _SAMPLED_PER_DIMENSION = 1500, 50
"""A large component is split on a sample, which is ample for two covariance matrices."""

_LEAST_RANDOM_FACTOR = 0.2
"""A restart scales each gain by a random factor from this to 1, so a good split may wait."""

_HARD_ASSIGNMENT = 30
"""Scales the log-odds under a fixed covariance, where soft parts would drift together."""


@dataclass(frozen=True, eq=False)
class Split:
    """A way to split one component.

    Attributes
    ----------
    sample, size
        The indices of the points that it was found on, and the component's support at the time.
    trimmed
        Whether the farthest of them were ignored, as they are once a split has failed.
    gain
        The rise in the total log-likelihood that it promises.
    log_odds : (F,)
        Times the features, the log-odds of one part against the other. None if there is no split.
    """

    sample: NDArray[np.intp]
    size: float
    trimmed: bool
    gain: float = -np.inf
    log_odds: Array | None = None


class Splitter:
    """Memoizes a split for each component, until the component's points change."""

    def __init__(
        self,
        family: Family,
        e_step: EStep,
        pool: ThreadPool,
        rng: np.random.Generator,
        *,
        randomised: bool,
    ) -> None:
        self._family, self._e_step, self._pool = family, e_step, pool
        self._rng, self._randomised = rng, randomised
        self._splits: dict[int, Split] = {}
        self._offered = 0

    def next_split(self, state: EMState) -> tuple[int, Array] | None:
        """Return the component that gains most, and the log-odds. Each split is offered once."""
        family, splits = self._family.decoupled(state.fitted_to), self._splits
        labels, sizes = self._e_step.labels(state.natural, state.fitted_to), state.members.tolist()

        def find(components: list[int], *, trimmed: bool) -> None:
            def one(task: tuple[int, np.random.Generator]) -> Split:
                return self._find(family, state, labels, *task, trimmed)

            tasks = list(zip(components, self._rng.spawn(len(components)), strict=True))
            found = self._pool.map_points(one, tasks, sum(sizes[c] for c in components), family.r)
            splits.update(zip(components, found, strict=True))

        find([c for c, n in enumerate(sizes) if not self._is_current(c, labels, n)], trimmed=False)
        failed = [c for c in range(state.g) if splits[c].log_odds is None and not splits[c].trimmed]
        find(failed, trimmed=True)
        self._offered = max(range(state.g), key=lambda c: splits[c].gain)
        split = splits[self._offered]
        splits[self._offered] = Split(split.sample, split.size, split.trimmed)
        return None if split.log_odds is None else (self._offered, split.log_odds)

    def accept(self) -> None:
        """Note that the split last offered was made."""
        del self._splits[self._offered]

    def _is_current(self, component: int, labels: NDArray[np.uint16], size: float) -> bool:
        if (split := self._splits.get(component)) is None:
            return False
        if size == split.size:
            return True
        stayed = np.count_nonzero(labels.take(split.sample) == component) * split.size
        return bool(stayed >= (1 - _MOST_TURNOVER) * max(size, split.size) * len(split.sample))

    def _find(
        self,
        family: Family,
        state: EMState,
        labels: NDArray[np.uint16],
        component: int,
        rng: np.random.Generator,
        trimmed: bool,
    ) -> Split:
        sample, size = np.flatnonzero(labels == component), float(state.members[component])
        if len(sample) < 2 * family.min_support:
            return Split(sample, size, trimmed=True)
        if len(sample) > (most := max(_FEWEST_SAMPLED, _SAMPLED_PER_DIMENSION * family.r)):
            sample = np.sort(rng.choice(sample, most, replace=False))
        table = self._e_step.table
        points = table[sample, 1 : family.r + 1] * family.scale
        kept = _without_outliers(points) if trimmed else slice(None)
        subset = Subset(table, family.r, sample[kept])
        parts = subset.partition(initial_partitions(points[kept], rng), state.fitted_to[component])
        gain, log_odds = best_split(family, subset, parts)
        gain *= max(1, state.statistics[component, 0] / len(sample))
        gain *= rng.uniform(_LEAST_RANDOM_FACTOR, 1) if self._randomised else 1
        return Split(sample, size, trimmed, gain, log_odds)


def _without_outliers(points: Array) -> NDArray[np.bool_]:
    """Leave out the farthest tenth: a few outliers attract every split, and support none."""
    radius = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return np.asarray(radius <= np.quantile(radius, 0.9, method="higher"))


def initial_partitions(points: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Projection pursuit: partitions (7, m) of points (m, r), each for one way not to be Gaussian.

    The directions of least and most kurtosis are eigenvectors of the matrix of fourth moments.
    """
    (m, r), centred = points.shape, np.ascontiguousarray(points.T)
    centred = centred - centred.sum(1, keepdims=True) / m
    variances, directions = np.linalg.eigh(centred @ centred.T / m)
    white = (directions / np.sqrt(np.maximum(variances, 1e-9 * variances[-1]) + 1e-300)).T @ centred
    radius = np.einsum("ij,ij->j", white, white)
    weighted = white * radius
    light_tailed, heavy_tailed = np.linalg.eigh(weighted @ white.T)[1].T[[0, -1]] @ white
    at_random = (centred[:, rng.integers(m)] - centred[:, rng.integers(m)]) @ centred
    return np.array(
        [
            white[-1] > 0,  # The first two principal axes.
            white[max(-2, -r)] > 0,
            weighted.sum(1) @ white > 0,  # Skewness: a small group beside a large one.
            light_tailed > 0,  # Two equal groups.
            heavy_tailed * np.sign(heavy_tailed @ heavy_tailed**2) > 0.5,  # The longer tail.
            radius > np.partition(radius, m // 2)[m // 2],  # A narrow group within a wide one.
            at_random > np.partition(at_random, (m - 1) // 2)[(m - 1) // 2],
        ]
    )


def best_split(family: Family, points: Subset, parts: Array) -> tuple[float, Array | None]:
    """Run two-component EM from k starts (k, 2, F). Return the best one's gain and log-odds."""
    whole = parts[0].sum(0, keepdims=True)
    unsplit = float(family.complete_log_likelihood(whole)[0] - family.optimism(whole[0, -1:])[0])
    hardness = _HARD_ASSIGNMENT if family.shared else 1
    best: tuple[float, Array | None] = -np.inf, None
    for survivors in _SURVIVORS:
        parts = parts[parts[..., -1].min(1) > family.min_support - SUPPORT_ROUNDING]
        if not len(parts):
            break
        natural = family.best_natural_parameters(parts)
        log_odds = (natural[:, 0] - natural[:, 1]) * hardness
        updated, softplus, has_first = points.split(log_odds, parts)
        # log(a + b) = log b + log(1 + a / b), summed over the points.
        gains = natural[:, 1] @ whole[0] + softplus / hardness - unsplit
        gains -= family.optimism(parts[..., -1]).sum(1)
        order = (-gains).argsort(kind="stable")
        leader, gain = order[0], float(gains[order[0]])
        converged = len(parts) == 1 and gain < best[0] + _CONVERGED * abs(best[0])
        if gain > best[0]:
            # Starts that end in one split, either way round, tie but for rounding. The part with
            # the first point comes first, so that rounding does not number the components.
            best = gain, log_odds[leader] if has_first[leader] else -log_odds[leader]
        if converged:
            break
        parts = updated[order[:survivors]]
    return best
