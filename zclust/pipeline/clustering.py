"""From coefficients to fitted mixtures, and how well the labels repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.evidence.grouping import group_components
from zclust.evidence.lattice import count_of, renumbered
from zclust.evidence.levels import SPARE_LEVELS, Levels
from zclust.evidence.measures import adjusted_rand_index
from zclust.functional.reduction import leading_components
from zclust.imaging.smoothing import smooth, smooth_shapes
from zclust.mixture import Mixture, Selection, Sweep, fit_sweep, select
from zclust.mixture.threads import serial_blas
from zclust.pipeline.checks import AUTO_DIMENSIONS
from zclust.pipeline.curves import Curves
from zclust.pipeline.evidence import OTHER_SEEDS
from zclust.progress import Progress
from zclust.result import Repeat, Result, Stability
from zclust.result.posterior import Posterior
from zclust.settings import Settings

REPEATED_PIXELS = 20_000  # enough to place every boundary that the whole has
REPEATED_COMPONENTS = 30  # larger models take most of the time, so only those in use are repeated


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
    curves: Curves,
    points: NDArray[np.float32],
    settings: Settings,
    tick: Callable[[], None],
    noisier: int = 1,
) -> tuple[NDArray[np.float32], float]:
    """Return what the mixtures are fitted to, and the variance of its noise."""
    noise = noisier * curves.noise_variance
    if settings.n_basis == "auto":
        points = leading_components(points, float(noise.mean()), AUTO_DIMENSIONS)
    if settings.smoothing:
        method = smooth_shapes if settings.signal == "zscore" and points.shape[1] > 2 else smooth
        smoothed, left = method(points, noise, curves.mask, settings.smoothing, tick)
        # A mask of one small patch is averaged into a single point, which no mixture fits.
        if np.ptp(smoothed, axis=0).max() > 1e-4 * np.abs(smoothed[0]).max():
            points, noise = smoothed, left
    return points, float(noise.mean())


def nested(found: Clustering, components: NDArray[Any], finest: int) -> Levels:
    """Return the tree over the components of one model."""
    labels = renumbered(components.astype(np.intp))
    with serial_blas():
        return Levels.of(labels, found.points, max(finest, count_of(labels) + SPARE_LEVELS))


def repeat_on_halves(
    curves: Curves, found: Clustering, finest: int, settings: Settings, progress: Progress
) -> tuple[Repeat, ...]:
    """Fit the same models to the even and to the odd frames, each from another seed."""
    step, repeats = -(-len(curves.centred) // REPEATED_PIXELS), []
    most = max(found.selection.g, settings.pick or 0, REPEATED_COMPONENTS)
    counts = [g for g in found.sweep.mixtures if g <= most]
    for half, sign in enumerate((1, -1)):

        def report(stage: str, done: int, total: int, half: int = half) -> None:
            progress("Repeating on odd and even frames", half * total + done, 2 * total)

        coefficients = found.coefficients + sign * _difference(curves, settings)
        points, noise = _features(curves, coefficients, settings, partial(report, "", 0, 1), 2)
        points = points[::step]
        sweep = fit_sweep(
            points,
            counts,
            covariance=found.sweep.covariance,
            noise_variance=noise,
            seed=(settings.seed + 1 + half) % 2**32,
            progress=report,
        )
        components = sweep.allocate_all(points, partial(_still, report))
        g = min(components, key=lambda g: abs(g - found.selection.g))
        levels = nested(replace(found, points=points), components[g], finest)
        repeats.append(Repeat(levels, components))
    return tuple(repeats)


def _still(report: Progress, stage: str, done: int, total: int) -> None:
    report(stage, 1, 1)


def measure_stability(
    result: Result, curves: Curves, settings: Settings, progress: Progress, client: Any
) -> Stability:
    """Repeat the clustering of the same pixels with other seeds, and on odd and even frames."""

    def report(stage: str, done: int, total: int) -> None:
        progress("Measuring stability", len(runs), OTHER_SEEDS + 2)

    def repeat(coefficients: NDArray[np.float32], seed: int) -> None:
        found = cluster(curves, coefficients, settings.updated(seed=seed), report, client)
        g = min(settings.pick or found.selection.g, max(found.sweep.mixtures))
        components = found.sweep.allocate(found.points, g)
        if settings.n_clusters:
            runs.append(nested(found, components, settings.n_clusters).labels(settings.n_clusters))
            return
        moments = Posterior(found.sweep, g, found.points, coefficients, components).moments
        grouping = group_components(*moments, fit.basis, np.arange(g), settings.merge, ())
        runs.append(grouping.labels[components])

    runs: list[NDArray[np.intp]] = []
    fit = result.fit
    for step in range(1, OTHER_SEEDS + 1):
        repeat(fit.coefficients, (settings.seed + step) % 2**32)
    for sign in (1, -1):
        repeat(fit.coefficients + sign * _difference(curves, settings), settings.seed)
    report("", 0, 0)
    unedited = Result(fit, result.settings.updated(edits=()))
    seeds = tuple(adjusted_rand_index(unedited.pixel_labels, run) for run in runs[:OTHER_SEEDS])
    return Stability(result.g, result.merge_level, seeds, adjusted_rand_index(*runs[OTHER_SEEDS:]))


def _difference(curves: Curves, settings: Settings) -> NDArray[np.float32]:
    """Return what the even frames add to the coefficients, and the odd frames take away."""
    if settings.signal == "raw":
        return curves.difference
    # For a centred signal, each half's own mean is only noise that is opposite in the other half.
    basis = curves.projection.orthonormal
    constant = (basis.sum(axis=0) / np.sqrt(len(basis))).astype(np.float32)
    return np.asarray(curves.difference - np.outer(curves.difference @ constant, constant))
