"""One covariance family on one set of points: from working coordinates to a finished sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from zclust.mixture.cluster import passes_on_workers
from zclust.mixture.em import EM, State
from zclust.mixture.families import FAMILIES, Array, Family
from zclust.mixture.model import Mixture, Sweep, log_volume
from zclust.mixture.passes import Passes, Streamed, Table
from zclust.mixture.resident import Resident
from zclust.mixture.search import Search
from zclust.mixture.survey import PointSurvey
from zclust.mixture.threads import ThreadPool

_SAMPLE_POINTS, _SAMPLE_BYTES = 300_000, 300_000_000
_CHUNK = 8192


def sample_size(n: int, r: int, g_max: int, n_features: int) -> int:
    """How many points have their features kept in memory, and guide the splits."""
    affordable = min(_SAMPLE_POINTS, _SAMPLE_BYTES // (4 * (n_features + g_max)))
    return min(n, max(affordable, 4 * g_max * (r + 1)))


@dataclass(frozen=True)
class SweepRequest:
    """What :func:`fit_sweep` was asked to do."""

    survey: PointSurvey
    counts: list[int]
    noise_variance: float
    seed: int
    restarts: int
    pool: ThreadPool
    client: Any


class Problem:
    """The points in the working coordinates of one family."""

    def __init__(self, request: SweepRequest, covariance: str) -> None:
        self.request, kind = request, FAMILIES[covariance]
        self.axes = request.survey.axes(kind.coordinates)
        n, r = len(request.survey.points), self.axes.shape[1]
        self.table: Table = np.empty((r + 1, n), request.survey.points.dtype)
        self.table[-1] = request.survey.support
        moments = np.sum(list(request.pool.map(self._fill, range(0, n, _CHUNK))), axis=0) / n
        self.mean, scatter = moments[0, 1:], moments[1:, 1:]
        self.reach = float(max(self.table.max(), -self.table.min()))
        scale = 1 / np.linalg.norm(self.axes, axis=0)
        self.family: Family = kind(scale, n, scatter, request.noise_variance)

    def _fill(self, start: int) -> Array:
        rows, points = slice(start, start + _CHUNK), self.request.survey.points
        working = self.axes.T @ (points[rows] - self.request.survey.centre).T
        self.table[:-1, rows] = working
        extended = np.vstack([np.ones(working.shape[1]), self.table[:-1, rows]])
        return np.asarray(extended @ extended.T)

    @cached_property
    def sample(self) -> Resident:
        family, table = self.family, self.table
        size = sample_size(family.n, family.r, self.request.counts[-1], family.n_features)
        if size < family.n:
            chosen = np.random.default_rng(self.request.seed).choice(family.n, size, replace=False)
            table = table.take(np.sort(chosen), axis=1)
        return Resident(table, family.n_features, self.request.pool)

    def local_passes(self) -> Passes:
        if self.sample.table is self.table:
            return self.sample
        return Streamed(self.table, self.family.n_features, self.request.pool)

    def mixture(self, state: State) -> Mixture:
        weights, means, spread = state.components
        upper = np.triu(self.family.matrices(spread))
        covariances = np.broadcast_to(upper + np.triu(upper, 1).mT, (*means.shape, self.family.r))
        log_likelihood = state.log_likelihood + log_volume(self.axes)
        parameters = self.family.n_parameters(state.g)
        return Mixture(
            weights, means.copy(), covariances, log_likelihood, state.entropy, parameters
        )

    def sweep(self, on_fit: Callable[[Mixture], None] | None = None) -> Sweep:
        request, family, announced = self.request, self.family, set[int]()
        sampled = self.sample.table is not self.table
        stage, rounds = f"Fitting mixtures ({family.name})", request.restarts + sampled

        def report(done: int, state: State) -> None:
            # A pass costs in proportion to g, so the work done grows as its square.
            work = min(share, state.g * (state.g + 20))
            request.pool.report(stage, done * share + work, rounds * share)

        def announce(done: int, state: State) -> None:
            report(done, state)
            if on_fit and state.g in request.counts and state.g not in announced:
                announced.add(state.g)
                on_fit(self.mixture(state))

        # Points that fit in memory are faster there, and labels must not depend on the client.
        client = request.client if sampled else None
        with passes_on_workers(client, self.table, family.n_features, request.pool) as remote:
            search = self._search(family, self.mean, remote or self.local_passes())
            on_sample = self._search(*self._of_sample(), self.sample) if sampled else search
            share = int(1.1 * search.ceiling * (search.ceiling + 20))
            for restart in range(request.restarts):
                on_state = partial(report if sampled else announce, restart)
                on_sample.explore(np.random.default_rng([request.seed, restart]), on_state)
            if sampled:
                search.adopt(
                    on_sample, np.random.default_rng(request.seed), partial(announce, rounds - 1)
                )
            search.complete(partial(announce, rounds - 1))
            request.pool.report(stage, rounds * share, rounds * share)
        mixtures = {}
        for g in [g for g in request.counts if g in search.best] or [max(search.best)]:
            request.pool.tick()
            if (state := search.best.pop(g)).valid:
                mixtures[g] = self.mixture(state)
        effective = float(request.survey.support.sum(dtype=np.float64))
        return Sweep(mixtures, family.name, family.n, effective, request.survey.centre, self.axes)

    def _search(self, family: Family, mean: Array, passes: Passes) -> Search:
        spread = family.scatter - np.outer(mean, mean)
        whole = family.statistics(np.ones(1), mean[None], spread[None])
        em = EM(family, passes, self.reach)
        return Search(em, self.sample, whole, self.request.counts, self.request.pool)

    def _of_sample(self) -> tuple[Family, Array]:
        """The family on the sample alone, and the sample's mean."""
        working = self.sample.table[:-1].astype(np.float64)
        n, scale = working.shape[1], 1 / np.linalg.norm(self.axes, axis=0)
        family = type(self.family)(scale, n, working @ working.T / n, self.request.noise_variance)
        return family, working.mean(axis=1)

    def warm_starts(self, other: Sweep, g: int) -> Iterator[Mixture]:
        """From a mixture of another family, yield this family's first estimate, then a better."""
        means = (other.means(g) - self.request.survey.centre) @ self.axes
        covariances = self.axes.T @ other.covariances(g) @ self.axes
        statistics = self.family.statistics(other.mixtures[g].weights, means, covariances)
        em = EM(self.family, self.local_passes(), self.reach)
        state = em.start(statistics)
        yield self.mixture(state)
        yield self.mixture(em.run(state, limit=8))
