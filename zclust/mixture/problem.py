"""One covariance family on one set of points: from working coordinates to a finished sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from zclust.mixture.compiled import empty_table
from zclust.mixture.em import EM, State
from zclust.mixture.families import FAMILIES, Family, Floats
from zclust.mixture.model import Mixture, Sweep, log_volume
from zclust.mixture.passes import Passes
from zclust.mixture.search import Search, largest_size
from zclust.mixture.survey import PointSurvey, by_chunk
from zclust.mixture.threads import ThreadPool

_FLOAT32_REACH = 1e12
"""The largest mean square of a coordinate for which no product can overflow."""


@dataclass(frozen=True)
class SweepRequest:
    """What :func:`fit_sweep` was asked to do."""

    survey: PointSurvey
    counts: list[int]
    noise_variance: float
    seed: int
    restarts: int
    pool: ThreadPool


class Problem:
    """The points in the working coordinates of one family."""

    def __init__(self, request: SweepRequest, covariance: str) -> None:
        self.request, kind, survey = request, FAMILIES[covariance], request.survey
        self.axes, n = survey.axes(kind.coordinates), len(survey.points)
        self.mean, scatter = survey.mean @ self.axes, self.axes.T @ survey.scatter @ self.axes
        scale = 1 / np.linalg.norm(self.axes, axis=0)
        self.family: Family = kind(scale, n, scatter, request.noise_variance)

    def mixture(self, state: State) -> Mixture:
        weights, means, _ = components = self.family.maximise(state.source)
        covariances = self.family.covariances(components)
        log_likelihood = state.log_likelihood + log_volume(self.axes)
        parameters = self.family.n_parameters(state.g)
        return Mixture(
            weights, means.copy(), covariances, log_likelihood, state.entropy, parameters
        )

    def sweep(self, on_fit: Callable[[Mixture], None] | None = None) -> Sweep:
        request, family, announced = self.request, self.family, set[int]()
        stage, rounds = f"Fitting mixtures ({family.name})", request.restarts

        def announce(done: int, state: State) -> None:
            # A pass costs in proportion to g, so the work done grows as its square.
            work = min(share, state.g * (state.g + 20))
            request.pool.report(stage, done * share + work, rounds * share)
            if on_fit and state.g in request.counts and state.g not in announced:
                announced.add(state.g)
                on_fit(self.mixture(state))

        support = float(request.survey.support.sum(dtype=np.float64))
        most = min(largest_size(request.counts), family.most_components(support))
        spread = family.scatter - np.outer(self.mean, self.mean)
        whole = family.statistics(np.ones(1), self.mean[None], spread[None])
        search = Search(self._em(most), whole, most, request.counts, request.pool)
        share = int(1.1 * most * (most + 20))
        for restart in range(rounds):
            rng = np.random.default_rng([request.seed, restart])
            search.explore(rng, partial(announce, restart))
        search.complete(partial(announce, rounds - 1))
        request.pool.report(stage, rounds * share, rounds * share)
        mixtures = {}
        for g in [g for g in request.counts if g in search.best] or [max(search.best)]:
            request.pool.tick()
            if (state := search.best.pop(g)).valid:
                mixtures[g] = self.mixture(state)
        return Sweep(mixtures, family.name, family.n, support, request.survey.centre, self.axes)

    def warm_starts(self, other: Sweep, g: int) -> Iterator[Mixture]:
        """From a mixture of another family, yield this family's first estimate, then a better."""
        means = (other.means(g) - self.request.survey.centre) @ self.axes
        covariances = self.axes.T @ other.covariances(g) @ self.axes
        em = self._em(g)
        state = em.start(self.family.statistics(other.mixtures[g].weights, means, covariances))
        yield self.mixture(state)
        yield self.mixture(em.run(state, limit=8))

    def _em(self, most: int) -> EM:
        passes = Passes(self._table, self.family.r, most, self.request.pool)
        if self.family.scatter.max() > _FLOAT32_REACH:
            passes.use_float64()
        return EM(self.family, passes)

    def _table(self, dtype: DTypeLike) -> Floats:
        survey, n, r = self.request.survey, self.family.n, self.family.r
        table = empty_table(n, r, dtype)

        def fill(rows: slice) -> None:
            part = table[:n][rows]
            part[:, 0], part[:, r + 1] = 1, survey.support[rows]
            part[:, 1 : r + 1] = (survey.points[rows] - survey.centre) @ self.axes

        by_chunk(fill, n, self.request.pool)
        return table
