"""The sweep over the number of components: the way in to this package."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from zclust.errors import InputError, Notice, SettingsError
from zclust.mixture import compiled
from zclust.mixture.auto import best_family
from zclust.mixture.families import FAMILIES, Floats
from zclust.mixture.family_sweep import FamilySweep, SweepRequest
from zclust.mixture.model import Mixture, Sweep
from zclust.mixture.preprocessing import prepare_points
from zclust.mixture.threads import thread_count, thread_pool
from zclust.progress import Progress, silent

_SAMPLE, _POINTS_PER_DIMENSION = 300_000, 100
"""The most points to fit: so many, or so many per dimension and component. See sample_size."""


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
) -> Sweep:
    """Fit a Gaussian mixture of each size to the points.

    Parameters
    ----------
    points : (n, d)
        Coefficients in an orthonormal basis. Of very many, a random sample is fitted, which the
        likelihoods and a "sampled" notice then describe.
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
    """
    wanted = checked_counts(counts)
    _check_options(covariance, noise_variance, restarts)
    points = np.asarray(points)
    if points.ndim != 2 or len(points) < 2 or not points.shape[1]:
        raise InputError(f"Clustering needs at least two traces, not an array {points.shape}.")
    points = points if points.dtype == np.float32 else np.asarray(points, np.float64)
    if not np.isfinite([points.min(), points.max()]).all():
        raise InputError("Some traces have NaN or infinite coefficients. Leave them out.")
    n, size = len(points), sample_size(len(points), points.shape[1], wanted[-1])
    if size < n:
        points = points[np.sort(np.random.default_rng(seed).choice(n, size, replace=False))]
    compiled.prepare(progress)
    with thread_pool(progress) as pool:
        shared = covariance != "auto" and FAMILIES[covariance].shared
        prepared = prepare_points(points, pool, shared=shared)
        request = SweepRequest(prepared, wanted, noise_variance or 0.0, seed, restarts, pool)
        if covariance == "auto":
            sweep = best_family(request, on_fit)
        else:
            sweep = FamilySweep(request, covariance).sweep(on_fit)
    if not sweep.mixtures:
        raise InputError(
            f"The traces are too few or too alike for {sweep.covariance!r} covariances. Use more "
            "traces, or fewer basis functions."
        )
    return replace(sweep, n_samples=n, notices=_notices(sweep, wanted, n, size))


def sample_size(n: int, d: int, g_max: int) -> int:
    """How many of n points are fitted. More would gain about 0.02 per point in log-likelihood."""
    return min(n, max(_SAMPLE, _POINTS_PER_DIMENSION * d * g_max))


def estimate_memory(n: int, d: int, g_max: int) -> int:
    """About the most bytes that fitting and allocating n points need, besides the points."""
    n_features, components = (d + 1) * (d + 2) // 2 + 1, g_max * (g_max + 1) // 2
    per_point = 12 * d + 80 + 4 * g_max  # The table, two copies, and the log-densities.
    scratch = thread_count() * 2**23
    fitting, labels = sample_size(n, d, g_max) * per_point, n * g_max * (1 if g_max < 256 else 2)
    return max(fitting, labels) + scratch + components * 8 * (2 * d * d + 4 * n_features)


def checked_counts(counts: Iterable[int]) -> list[int]:
    """Return the numbers of components, ascending, or raise if one is impossible."""
    given = list(counts)
    if not given or not all(map(_is_count, given)):
        raise SettingsError(f"The numbers of components must be whole and from 1, not {given}.")
    return sorted({int(g) for g in given})


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and value is not True and int(value) >= 1


def _check_options(covariance: str, noise_variance: float | None, restarts: int) -> None:
    if not _is_count(restarts):
        raise SettingsError(f"restarts must be a whole number from 1, not {restarts!r}.")
    if covariance not in ("auto", *FAMILIES):
        names = ", ".join(FAMILIES)
        raise SettingsError(f"There is no covariance {covariance!r}. Use auto or one of {names}.")
    if covariance == "mixed" and (noise_variance is None or not 0 <= noise_variance < np.inf):
        raise SettingsError(
            "The 'mixed' covariance needs the noise variance, which takes more samples than basis "
            "functions to estimate. Use fewer basis functions, or 'full'."
        )


def _notices(sweep: Sweep, wanted: list[int], n: int, size: int) -> tuple[Notice, ...]:
    notices, reached, outliers = [], max(sweep.mixtures), size - sweep.n_samples
    if reached < wanted[-1]:
        message = (
            f"The sweep stopped at {reached} of {wanted[-1]} components: with more, some would "
            f"have too few traces to support a {sweep.covariance!r} covariance. To fit more, use "
            "more traces, fewer basis functions or a simpler covariance."
        )
        notices.append(Notice("sweep_truncated", message))
    if size < n:
        message = (
            f"The mixtures were fitted to {size:,} of the {n:,} traces, chosen at random, and "
            "all were then allocated. A group with too few traces in that sample gets no "
            "component. To look for very small groups, analyse a part of the recording."
        )
        notices.append(Notice("sampled", message))
    if outliers:
        message = (
            f"The fit and its likelihood leave out {outliers} of the traces: extremely far from "
            "the rest, and too few or too scattered to form a cluster. Each was then given to its "
            "most probable cluster. Check for artefacts, such as hot pixels."
        )
        notices.append(Notice("outliers", message))
    return tuple(notices)
