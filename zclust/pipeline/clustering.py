"""From coefficients to fitted mixtures, and how well their labels repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.grouping import group_components
from zclust.clustering.labels import count_of, renumbered
from zclust.clustering.levels import SPARE_LEVELS, Levels
from zclust.clustering.measures import adjusted_rand_index
from zclust.functional.mixtures import Features, FittedMixtures
from zclust.functional.reduction import leading_components
from zclust.imaging.smoothing import smooth, smooth_shapes
from zclust.mixture import Mixture, select
from zclust.pipeline.checks import AUTO_DIMENSIONS
from zclust.pipeline.curves import FittedCurves
from zclust.pipeline.evidence import other_seeds
from zclust.progress import Progress
from zclust.result import Repeat, Result, Stability
from zclust.result.posterior import Posterior
from zclust.settings import Settings

REPEATED_PIXELS = 20_000  # enough to place every boundary that the whole has
REPEATED_COMPONENTS = 30  # larger models take most of the time, so only those in use are repeated
HALVES = (1, -1)  # the sign of the difference in the even frames, and in the odd ones


@dataclass(frozen=True, eq=False)
class Clustering:
    """Fitted mixtures, and each point's most probable component in every one of them."""

    mixtures: FittedMixtures
    components: dict[int, NDArray[Any]]

    @classmethod
    def of(cls, mixtures: FittedMixtures, progress: Progress) -> "Clustering":
        return cls(mixtures, mixtures.sweep.allocate_all(mixtures.features.points, progress))


def features_of(
    curves: FittedCurves, settings: Settings, half: int = 0, *, progress: Progress
) -> Features:
    """Return the coefficients of all frames or of one of the ``HALVES``, reduced and smoothed."""
    points = coefficients = _coefficients(curves, settings, half)
    noise = (2 if half else 1) * curves.noise_variance
    if settings.n_basis == "auto":
        points = leading_components(points, float(noise.mean()), AUTO_DIMENSIONS)
    if settings.smoothing:
        method = smooth_shapes if settings.signal == "zscore" and points.shape[1] > 2 else smooth
        tick = partial(progress, "Smoothing", 0, 1)
        smoothed, left = method(points, noise, curves.pixels.mask, settings.smoothing, tick)
        # A mask of one small patch is averaged into a single point, which no mixture fits.
        if np.ptp(smoothed, axis=0).max() > 1e-4 * np.abs(smoothed[0]).max():
            points, noise = smoothed, left
    projection = curves.projection if points is coefficients else None
    return Features(points, float(noise.mean()), projection)


def cluster(
    features: Features,
    settings: Settings,
    *,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None,
) -> Clustering:
    """Fit a mixture of each size, and allocate the pixels."""
    mixtures = _fit(features, settings, settings.seed, progress=progress, on_fit=on_fit)
    return Clustering.of(mixtures, progress)


def nest_components(found: Clustering, g: int, finest: int) -> Levels:
    """Return the tree over the components of one mixture."""
    return _nested(found.components[g], found.mixtures.features, finest)


def cluster_halves(
    curves: FittedCurves, found: Clustering, most: int, settings: Settings, *, progress: Progress
) -> tuple[Clustering, ...]:
    """Fit the mixtures up to ``most`` components to the even and to the odd frames."""
    step, sweep, halves = -(-len(curves.centred) // REPEATED_PIXELS), found.mixtures.sweep, []
    for index, half in enumerate(HALVES):

        def report(stage: str, done: int, total: int, index: int = index) -> None:
            progress("Repeating on odd and even frames", index * total + done, 2 * total)

        features = features_of(curves, settings, half, progress=report)
        mixtures = FittedMixtures.of(
            replace(features, points=features.points[::step].copy()),
            [g for g in sweep.mixtures if g <= most],
            covariance=sweep.covariance,
            seed=(settings.seed + 1 + index) % 2**32,
            progress=report,
        )
        del features
        halves.append(Clustering.of(mixtures, lambda *_: report("", 1, 1)))
    return tuple(halves)


def nest_halves(halves: tuple[Clustering, ...], g: int, finest: int) -> tuple[Repeat, ...]:
    """Return each half's tree over the mixture that is nearest in size to the chosen one."""
    nearest = (min(half.components, key=lambda size: abs(size - g)) for half in halves)
    return tuple(
        Repeat(nest_components(half, size, finest), half.components)
        for half, size in zip(halves, nearest, strict=True)
    )


def refit(
    curves: FittedCurves, features: Features, settings: Settings, *, progress: Progress
) -> tuple[FittedMixtures, ...]:
    """Fit all the pixels again: from other seeds, and then on each of the ``HALVES``."""
    runs = [*((seed, 0) for seed in other_seeds(settings)), *((settings.seed, h) for h in HALVES)]
    fits: list[FittedMixtures] = []

    def report(*_: object) -> None:
        progress("Measuring stability", len(fits), len(runs))

    for seed, half in runs:
        own = features_of(curves, settings, half, progress=report) if half else features
        fits.append(_fit(own, settings, seed, progress=report))
    report()
    return tuple(fits)


def measure_stability(
    result: Result, curves: FittedCurves, fits: tuple[FittedMixtures, ...]
) -> Stability:
    """Label the fits of :func:`refit` as the result is labelled, and compare them."""
    settings = result.settings

    def labels(mixtures: FittedMixtures, half: int = 0) -> NDArray[np.intp]:
        sweep, features = mixtures.sweep, mixtures.features
        g = min(settings.pick or select(sweep, settings.criterion).g, max(sweep.mixtures))
        components = mixtures.allocate(g)
        if settings.n_clusters:
            return _nested(components, features, settings.n_clusters).labels(settings.n_clusters)
        coefficients = _coefficients(curves, settings, half)
        moments = Posterior(sweep, g, features.points, coefficients, components).moments
        grouping = group_components(*moments, result.fit.basis, np.arange(g), settings.merge, ())
        return np.asarray(grouping.labels[components])

    unedited = Result(result.fit, settings.updated(edits=())).pixel_labels
    seeds = tuple(adjusted_rand_index(unedited, labels(each)) for each in fits[:-2])
    halves = adjusted_rand_index(*map(labels, fits[-2:], HALVES))
    return Stability(result.g, result.merge_level, seeds, halves)


def _fit(features: Features, settings: Settings, seed: int, **options: Any) -> FittedMixtures:
    low, high = settings.sweep_range
    options |= {"covariance": settings.covariance, "restarts": settings.restarts, "seed": seed}
    return FittedMixtures.of(features, range(low, high + 1), **options)


def _nested(components: NDArray[Any], features: Features, finest: int) -> Levels:
    labels = renumbered(components.astype(np.intp))
    return Levels.of(labels, features.points, max(finest, count_of(labels) + SPARE_LEVELS))


def _coefficients(curves: FittedCurves, settings: Settings, half: int) -> NDArray[np.float32]:
    if not half:
        return curves.coefficients
    difference = curves.difference
    if not settings.keeps_level:
        # For a centred signal, each half's own mean is only noise that is opposite in the other.
        basis = curves.projection.orthonormal
        constant = (basis.sum(axis=0) / np.sqrt(len(basis))).astype(np.float32)
        difference = difference - np.outer(difference @ constant, constant)
    return (np.add if half > 0 else np.subtract)(curves.coefficients, difference)
