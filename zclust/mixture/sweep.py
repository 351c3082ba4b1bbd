"""The sweep over the number of components, and the choice of a covariance family."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zclust.errors import InputError, Notice, SettingsError
from zclust.mixture.cluster import passes_on_workers
from zclust.mixture.em import EM, State
from zclust.mixture.families import FAMILIES, Array, Family
from zclust.mixture.kernel import Floats, tile_size
from zclust.mixture.model import Mixture, Sweep, log_volume
from zclust.mixture.passes import Passes, Resident, Streamed, Table
from zclust.mixture.search import Search
from zclust.mixture.selection import bic
from zclust.mixture.survey import Survey, survey
from zclust.mixture.threads import Crew, crew_for, thread_count
from zclust.progress import Progress, silent

_RIVALS = ("tied", "diag", "spherical")
_SAMPLE_POINTS, _SAMPLE_BYTES = 100_000, 250_000_000
_CHUNK = 8192


def fit_sweep(
    points: Floats,
    counts: Iterable[int],
    *,
    covariance: str = "auto",
    noise_variance: float | None = None,
    seed: int = 0,
    restarts: int = 1,
    progress: Progress = silent,
    on_fit: Callable[[Mixture], None] | None = None,
    client: Any = None,
) -> Sweep:
    """Fit a Gaussian mixture of each size to the points.

    Parameters
    ----------
    points : (n, d)
        Coefficients in an orthonormal basis.
    counts
        The numbers of components. Where the points cannot support them all, the sweep holds those
        that they can (or else the largest mixture that they can) and a "sweep_truncated" notice.
    covariance
        A name in ``FAMILIES``, or "auto" for the family that reaches the lowest BIC.
    noise_variance
        The variance of the measurement error, which "mixed" needs.
    restarts
        The number of searches (Remark 8). Each g keeps its most likely fit.
    on_fit
        Called with each wanted mixture as it is first fitted. The sweep may end with a better one.
    client
        A dask.distributed client, whose workers make the passes if the points are many enough.
    """
    wanted = _checked(counts, covariance, noise_variance, restarts)
    points = np.asarray(points)
    if points.ndim != 2 or len(points) < 2 or not points.shape[1]:
        raise InputError(f"Clustering needs at least two traces, not an array {points.shape}.")
    points = points if points.dtype == np.float32 else np.asarray(points, np.float64)
    with crew_for(progress) as crew:
        job = _Job(
            survey(points, crew), wanted, noise_variance or 0.0, seed, restarts, crew, client
        )
        if covariance == "auto":
            sweep = _best_family(job, on_fit)
        else:
            sweep = _Problem(job, covariance).sweep(on_fit)
    if not sweep.mixtures:
        raise InputError(
            f"The traces are too few or too alike for {sweep.covariance!r} covariances. Use more "
            "traces, or fewer basis functions."
        )
    return replace(sweep, n_samples=len(points), notices=_notices(sweep, wanted, len(points)))


def estimate_memory(n: int, d: int, g_max: int) -> int:
    """About the most bytes that fitting and allocating n points need, besides the points."""
    n_features, components = (d + 1) * (d + 2) // 2 + 1, g_max * (g_max + 1) // 2
    sample = _sample_size(n, d, g_max, n_features)
    per_point = 8 * d + 60 + g_max * (1 if g_max < 256 else 2)
    tile = min(n, tile_size(n_features))
    scratch = thread_count() * tile * (n_features * (24 + g_max // 8) + 24 * g_max)
    models = components * 8 * (3 * d * d + 2 * n_features)
    return n * per_point + sample * (8 * n_features + 16 * g_max) + scratch + models


def _sample_size(n: int, r: int, g_max: int, n_features: int) -> int:
    affordable = min(_SAMPLE_POINTS, _SAMPLE_BYTES // (4 * n_features))
    return min(n, max(affordable, 4 * g_max * (r + 1)))


def _checked(
    counts: Iterable[int], covariance: str, noise_variance: float | None, restarts: int
) -> list[int]:
    def whole(value: object) -> bool:
        return isinstance(value, int | np.integer) and not isinstance(value, bool) and value >= 1

    given = list(counts)
    if not given or not all(map(whole, given)):
        raise SettingsError(f"The numbers of components must be whole and from 1, not {given}.")
    if not whole(restarts):
        raise SettingsError(f"restarts must be a whole number from 1, not {restarts!r}.")
    if covariance not in ("auto", *FAMILIES):
        names = ", ".join(FAMILIES)
        raise SettingsError(f"There is no covariance {covariance!r}. Use auto or one of {names}.")
    if covariance == "mixed" and (noise_variance is None or not 0 <= noise_variance < np.inf):
        raise SettingsError(
            "The 'mixed' covariance needs the noise variance, which takes more samples than basis "
            "functions to estimate. Use fewer basis functions, or 'full'."
        )
    return sorted({int(g) for g in given})


def _notices(sweep: Sweep, wanted: list[int], n: int) -> tuple[Notice, ...]:
    notices, reached, outliers = [], max(sweep.mixtures), n - sweep.n_samples
    if reached < wanted[-1]:
        message = (
            f"The sweep stopped at {reached} of {wanted[-1]} components: with more, some would "
            f"have too few traces to support a {sweep.covariance!r} covariance. To fit more, use "
            "more traces, fewer basis functions or a simpler covariance."
        )
        notices.append(Notice("sweep_truncated", message))
    if outliers:
        message = (
            f"{outliers} of the traces lie extremely far from all others and are too few to form a "
            "cluster. They were left out of the fit and its likelihood, then given to the most "
            "probable cluster. Check them for artefacts, such as hot pixels."
        )
        notices.append(Notice("outliers", message))
    return tuple(notices)


@dataclass(frozen=True)
class _Job:
    survey: Survey
    counts: list[int]
    noise_variance: float
    seed: int
    restarts: int
    crew: Crew
    client: Any


class _Problem:
    """The points in the working coordinates of one family."""

    def __init__(self, job: _Job, covariance: str) -> None:
        self.job, kind = job, FAMILIES[covariance]
        self.axes = job.survey.axes(kind.coordinates)
        n, r = len(job.survey.points), self.axes.shape[1]
        self.table: Table = np.empty((r + 1, n), np.float32)
        self.table[-1] = job.survey.support
        moments = np.sum(list(job.crew.map(self._fill, range(0, n, _CHUNK))), axis=0) / n
        self.mean, scatter = moments[0, 1:], moments[1:, 1:]
        scale = 1 / np.linalg.norm(self.axes, axis=0)
        self.family: Family = kind(scale, n, scatter, job.noise_variance)

    def _fill(self, start: int) -> Array:
        rows, points = slice(start, start + _CHUNK), self.job.survey.points
        working = self.axes.T @ (points[rows] - self.job.survey.centre).T
        self.table[:-1, rows] = working
        extended = np.vstack([np.ones(working.shape[1]), self.table[:-1, rows]])
        return extended @ extended.T

    @cached_property
    def sample(self) -> Resident:
        family, table = self.family, self.table
        size = _sample_size(family.n, family.r, self.job.counts[-1], family.n_features)
        if size < family.n:
            chosen = np.random.default_rng(self.job.seed).choice(family.n, size, replace=False)
            table = table.take(np.sort(chosen), axis=1)
        return Resident(table, family.n_features, self.job.crew)

    def local_passes(self) -> Passes:
        if self.sample.table is self.table:
            return self.sample
        return Streamed(self.table, self.family.n_features, self.job.crew)

    def mixture(self, state: State, at_least: float = -np.inf) -> Mixture:
        weights, means, spread = state.components
        upper = np.triu(self.family.matrices(spread))
        covariances = np.broadcast_to(upper + np.triu(upper, 1).mT, (*means.shape, self.family.r))
        log_likelihood = max(at_least, state.log_likelihood + log_volume(self.axes))
        parameters = self.family.n_parameters(state.g)
        return Mixture(
            weights, means.copy(), covariances, log_likelihood, state.entropy, parameters
        )

    def sweep(self, on_fit: Callable[[Mixture], None] | None = None) -> Sweep:
        job, family, announced = self.job, self.family, set()
        spread = family.scatter - np.outer(self.mean, self.mean)
        whole = family.statistics(np.ones(1), self.mean[None], spread[None])
        stage = f"Fitting mixtures ({family.name})"

        def on_state(state: State) -> None:
            # A pass costs in proportion to g, so the work done grows as its square.
            job.crew.report(stage, restart * share + state.g * (state.g + 20), job.restarts * share)
            if on_fit and state.g in job.counts and state.g not in announced:
                announced.add(state.g)
                on_fit(self.mixture(state))

        with passes_on_workers(job.client, self.table, family.n_features, job.crew) as remote:
            em = EM(family, remote or self.local_passes())
            search = Search(em, self.sample, whole, job.counts, job.crew)
            share = int(1.1 * search.ceiling * (search.ceiling + 20))
            for restart in range(job.restarts):
                search.explore(
                    np.random.default_rng([job.seed, restart]), on_state, bold=restart > 0
                )
            job.crew.report(stage, job.restarts * share, job.restarts * share)
        mixtures, floor = {}, -np.inf
        for g in [g for g in job.counts if g in search.best] or [max(search.best)]:
            job.crew.tick()
            if (state := search.best.pop(g)).sound:
                # The search lets the likelihood fall by rounding alone; that is not reported.
                mixtures[g] = self.mixture(state, floor)
                floor = mixtures[g].log_likelihood
        effective = float(job.survey.support.sum(dtype=np.float64))
        return Sweep(mixtures, family.name, family.n, effective, job.survey.centre, self.axes)

    def glimpse(self, other: Sweep, g: int) -> Mixture:
        """A few iterations in this family, from a mixture of another."""
        means = (other.means(g) - self.job.survey.centre) @ self.axes
        covariances = self.axes.T @ other.covariances(g) @ self.axes
        statistics = self.family.statistics(other.mixtures[g].weights, means, covariances)
        return self.mixture(EM(self.family, self.local_passes()).run(statistics, limit=2))


def _best_family(job: _Job, on_fit: Callable[[Mixture], None] | None) -> Sweep:
    """Sweep with full covariances, then with each simpler family that might have a lower BIC."""
    best = full = _Problem(job, "full").sweep(on_fit)
    for name in _RIVALS:
        problem = _Problem(job, name)
        if _might_win(problem, full, best):
            best = min(best, problem.sweep(), key=lambda sweep: _rank(sweep, job.counts))
        del problem
    return best


def _rank(sweep: Sweep, counts: list[int]) -> tuple[int, float]:
    """Lower is better: first by coming near to a wanted number of components, then by BIC."""
    scores = [bic(mixture, sweep.n_effective) for mixture in sweep.mixtures.values()]
    return max(0, counts[0] - max(sweep.mixtures, default=0)), min(scores, default=np.inf)


def _might_win(problem: _Problem, full: Sweep, best: Sweep) -> bool:
    """Whether a family, on the partitions that full covariances found, comes near the best BIC."""
    counts, n = problem.job.counts, full.n_effective
    if counts[-1] not in full.mixtures:
        return True
    favourite = min(full.mixtures, key=lambda g: bic(full.mixtures[g], n))
    reached = min(bic(problem.glimpse(full, g), n) for g in {favourite, counts[-1]})
    gap = (reached - _rank(best, counts)[1]) / (2 * n)
    return gap < 0.1 * problem.family.r
