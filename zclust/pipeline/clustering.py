"""From coefficients to fitted mixtures, and how well the labels repeat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.activity.grouping import group_components
from zclust.activity.measures import adjusted_rand_index
from zclust.activity.posterior import Posterior
from zclust.activity.reduction import leading_components
from zclust.activity.smoothing import smooth, smooth_shapes
from zclust.functional.basis import Projection, design_matrix
from zclust.mixture import Mixture, Selection, Sweep, fit_sweep, select
from zclust.pipeline.checks import AUTO_DIMENSIONS
from zclust.pipeline.curves import Curves
from zclust.progress import Progress
from zclust.result import Result, Stability
from zclust.settings import Settings

OTHER_SEEDS = 2


@dataclass(frozen=True, eq=False)
class Clustering:
    """The sweep over ``points``, which are ``coefficients`` unless smoothed or reduced."""

    coefficients: NDArray[np.float32]
    points: NDArray[np.float32]
    sweep: Sweep
    selection: Selection


def cluster(
    curves: Curves,
    coefficients: NDArray[np.float32],
    settings: Settings,
    progress: Progress,
    client: Any,
    on_fit: Callable[[Mixture], None] | None = None,
) -> Clustering:
    """Fit the mixtures, and choose among them."""
    points, noise = _features(curves, coefficients, settings, partial(progress, "Smoothing", 0, 1))
    sweep = fit_sweep(
        points,
        range(settings.clusters[0], settings.clusters[1] + 1),
        covariance=settings.covariance,
        noise_variance=noise,
        seed=settings.seed,
        restarts=settings.restarts,
        progress=progress,
        on_fit=on_fit,
        client=client,
    )
    return Clustering(coefficients, points, sweep, select(sweep, settings.criterion))


def _features(
    curves: Curves, points: NDArray[np.float32], settings: Settings, tick: Callable[[], None]
) -> tuple[NDArray[np.float32], float]:
    """Return what the mixtures are fitted to, and the variance of its noise."""
    noise = curves.noise_variance
    if settings.n_basis == "auto":
        points = leading_components(points, float(noise.mean()), AUTO_DIMENSIONS)
    if settings.smoothing:
        method = smooth_shapes if settings.signal == "zscore" and points.shape[1] > 2 else smooth
        smoothed, left = method(points, noise, curves.mask, settings.smoothing, tick)
        # A mask of one small patch is averaged into a single point, which no mixture fits.
        if np.ptp(smoothed, axis=0).max() > 1e-4 * np.abs(smoothed[0]).max():
            points, noise = smoothed, left
    return points, float(noise.mean())


def measure_stability(
    result: Result, curves: Curves, settings: Settings, progress: Progress, client: Any
) -> Stability:
    """Repeat the clustering of the same pixels with other seeds, and on odd and even frames."""

    def report(stage: str, done: int, total: int) -> None:
        progress("Measuring stability", len(runs), OTHER_SEEDS + 2)

    def repeat(coefficients: NDArray[np.float32], basis: NDArray[np.float64], seed: int) -> None:
        found = cluster(curves, coefficients, settings.updated(seed=seed), report, client)
        g = min(settings.pick or found.selection.g, max(found.sweep.mixtures))
        components = found.sweep.allocate(found.points, g)
        posterior = Posterior(found.sweep, g, found.points, coefficients, components)
        runs.append(group_components(posterior, basis, settings.merge, ()).labels[components])

    runs: list[NDArray[np.intp]] = []
    fit = result.fit
    for step in range(1, OTHER_SEEDS + 1):
        repeat(fit.coefficients, fit.basis, (settings.seed + step) % 2**32)
    for half in (slice(0, None, 2), slice(1, None, 2)):
        times = fit.times[half]
        count = max(min(fit.n_basis, len(times) // 2), min(fit.n_basis, 4))
        basis = Projection.of(design_matrix(settings.basis, count, times)).orthonormal
        columns = np.zeros((len(fit.times), basis.shape[1]))
        columns[half] = basis
        centred = curves.signal.centred_coefficients(
            curves.traces.project(columns, report), columns
        )
        # Each half's own mean would only add noise that is opposite in the other half.
        constant = (basis.sum(axis=0) / np.sqrt(len(basis))).astype(np.float32)
        if settings.signal != "raw":
            centred -= np.outer(centred @ constant, constant)
        repeat(curves.signal.with_level(centred, columns), basis, settings.seed)
    report("", 0, 0)
    unedited = Result(fit, result.settings.updated(edits=()))
    seeds = tuple(adjusted_rand_index(unedited.pixel_labels, run) for run in runs[:OTHER_SEEDS])
    return Stability(result.g, result.merge_level, seeds, adjusted_rand_index(*runs[OTHER_SEEDS:]))
