"""One covariance family on one set of points: from working coordinates to a finished sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from zclust.mixture.compiled import empty_table
from zclust.mixture.e_step import EStep
from zclust.mixture.em import EM, EMState
from zclust.mixture.families import FAMILIES, Family, Floats
from zclust.mixture.model import Mixture, Sweep, log_volume
from zclust.mixture.preprocessing import PreparedPoints, by_chunk
from zclust.mixture.search import Search, largest_size
from zclust.mixture.threads import ThreadPool

_FLOAT32_REACH = 1e12
"""The largest mean square of a coordinate for which no product can overflow."""

_TRIAL_ITERATIONS = 8
"""From a warm start, EM makes most of its gain in as many."""


@dataclass(frozen=True)
class SweepRequest:
    """What :func:`fit_sweep` was asked to do."""

    prepared: PreparedPoints
    counts: list[int]
    noise_variance: float
    seed: int
    restarts: int
    pool: ThreadPool


class FamilySweep:
    """The points in the working coordinates of one family."""

    def __init__(self, request: SweepRequest, covariance: str) -> None:
        self.request, kind, prepared = request, FAMILIES[covariance], request.prepared
        self.axes, n = prepared.axes(kind.coordinates), len(prepared.points)
        self.mean, scatter = prepared.mean @ self.axes, self.axes.T @ prepared.scatter @ self.axes
        scale = 1 / np.linalg.norm(self.axes, axis=0)
        self.family: Family = kind(scale, n, scatter, request.noise_variance)

    def mixture(self, state: EMState) -> Mixture:
        weights, means, _ = components = self.family.maximise(state.fitted_to)
        covariances = self.family.covariances(components)
        log_likelihood = state.log_likelihood + log_volume(self.axes)
        parameters = self.family.n_parameters(state.g)
        return Mixture(
            weights, means.copy(), covariances, log_likelihood, state.entropy, parameters
        )

    def sweep(self, on_fit: Callable[[Mixture], None] | None = None) -> Sweep:
        request, family, announced = self.request, self.family, set[int]()
        stage, rounds = f"Fitting mixtures ({family.name})", request.restarts

        def announce(done: int, state: EMState) -> None:
            # For the progress bar: an E-step costs in proportion to g + 10, and these add up.
            work = min(share, state.g * (state.g + 20))
            request.pool.report(stage, done * share + work, rounds * share)
            if on_fit and state.g in request.counts and state.g not in announced:
                announced.add(state.g)
                on_fit(self.mixture(state))

        support = float(request.prepared.support.sum(dtype=np.float64))
        most = min(largest_size(request.counts), family.most_components(support))
        spread = family.scatter - np.outer(self.mean, self.mean)
        whole = family.statistics(np.ones(1), self.mean[None], spread[None])
        search = Search(self._em(most), whole, most, request.counts, request.pool)
        share = int(1.1 * most * (most + 20))  # A tenth is for the other starts.
        for restart in range(rounds):
            rng = np.random.default_rng([request.seed, restart])
            search.run(rng, partial(announce, restart))
        search.fill_with_duplicates(partial(announce, rounds - 1))
        request.pool.report(stage, rounds * share, rounds * share)
        mixtures = {}
        for g in [g for g in request.counts if g in search.best] or [max(search.best)]:
            request.pool.tick()
            if (state := search.best.pop(g)).valid:
                mixtures[g] = self.mixture(state)
        return Sweep(mixtures, family.name, family.n, support, request.prepared.centre, self.axes)

    def warm_starts(self, other: Sweep, g: int, to_beat: float) -> Iterator[Mixture]:
        """From a mixture of another family, yield this family's first estimate, then a better.

        EM stops early if it could not get even halfway to the log-likelihood ``to_beat``.
        """
        means = (other.means(g) - self.request.prepared.centre) @ self.axes
        covariances = self.axes.T @ other.covariances(g) @ self.axes
        em = self._em(g)
        state = em.start(self.family.statistics(other.mixtures[g].weights, means, covariances))
        yield self.mixture(state)
        halfway = (state.log_likelihood + to_beat - log_volume(self.axes)) / 2
        yield self.mixture(em.run(state, limit=_TRIAL_ITERATIONS, to_beat=halfway))

    def _em(self, most: int) -> EM:
        e_step = EStep(self._table, self.family.r, most, self.request.pool)
        if self.family.scatter.max() > _FLOAT32_REACH:
            e_step.use_float64()
        return EM(self.family, e_step)

    def _table(self, dtype: DTypeLike) -> Floats:
        prepared, n, r = self.request.prepared, self.family.n, self.family.r
        table = empty_table(n, r, dtype)

        def fill(rows: slice) -> None:
            part = table[:n][rows]
            part[:, 0], part[:, r + 1] = 1, prepared.support[rows]
            part[:, 1 : r + 1] = (prepared.points[rows] - prepared.centre) @ self.axes

        by_chunk(fill, n, self.request.pool)
        return table
