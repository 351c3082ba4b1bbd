"""The paper's method on pixels or cells: fit a mixture of each size, and select."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Clustering, Repeat
from zclust.clustering.sweep import MixtureSweep
from zclust.functional.basis import Projection
from zclust.functional.mixtures import Features, FittedMixtures
from zclust.functional.reduction import leading_components
from zclust.imaging.smoothing import smooth, smooth_shapes
from zclust.mixture import Mixture, select
from zclust.pipeline.cache import StageCache
from zclust.pipeline.checks import AUTO_DIMENSIONS
from zclust.pipeline.curves import FittedCurves, MaskedPixels, curves_of
from zclust.pipeline.evidence import acts_together
from zclust.pipeline.found import Found, Reruns, other_seeds
from zclust.pipeline.notices import basis_notices
from zclust.progress import Progress
from zclust.settings import Settings

REPEATED_PIXELS = 20_000  # enough to place every boundary that the whole has
REPEATED_COMPONENTS = 30  # larger models take most of the time, so only those in use are repeated
HALVES = (1, -1)  # the sign of the difference in the even frames, and in the odd ones


@dataclass(frozen=True, eq=False)
class SplitCurves:
    """The fits of n units, in all frames and in each half of them.

    Attributes
    ----------
    coefficients, difference : (n, r)
        Those of all frames, and half the difference between the even and the odd frames'.
    mask
        Where the units lie, if they are pixels.
    """

    coefficients: NDArray[np.float32]
    difference: NDArray[np.float32]
    noise_variance: NDArray[np.float32]
    projection: Projection
    mask: NDArray[np.bool_] | None = None


def by_sweep(
    cached: StageCache,
    pixels: MaskedPixels,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None = None,
) -> Found:
    """Cluster the masked pixels. If none act together, they are left as one cluster."""
    curves = curves_of(cached, pixels, settings, progress)
    together = cached(acts_together, curves, settings, progress=progress)
    if not together:
        settings = settings.updated(stability=False)
    if not together and settings.sweep_range[0] == 1:
        settings = settings.updated(clusters=1, criterion="bic", pick=None)
    split = cached(_split, curves)
    clustering, reruns = sweep_clustering(cached, split, settings, progress, on_fit)
    notices = *basis_notices(pixels, curves.stored, settings), *clustering.notices
    return Found(clustering, curves.stored, curves.signal, together, notices, reruns)


def _split(curves: FittedCurves) -> SplitCurves:
    parts = curves.coefficients, curves.difference, curves.noise_variance
    return SplitCurves(*parts, curves.projection, curves.pixels.mask)


def sweep_clustering(
    cached: StageCache,
    curves: SplitCurves,
    settings: Settings,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None,
) -> tuple[Clustering, Reruns | None]:
    """Fit a mixture of each size and let the criterion choose, as the paper does."""
    features = cached(features_of, curves, settings, progress=progress)
    fitted = cached(fit_mixtures, features, settings, progress=progress, on_fit=on_fit)
    most = max(select(fitted.sweep_, settings.criterion).g, settings.pick or 0, REPEATED_COMPONENTS)
    halves = cached(fit_halves, curves, fitted, most, settings, progress=progress)
    clustering = cached(select_mixture, features, fitted, halves, settings)
    if not settings.stability:
        return clustering, None
    fits = cached(refit, curves, features, settings, progress=progress)
    again = tuple(_as_shown(each, settings) for each in fits)
    return clustering, Reruns(again[:-2], again[-2:])


def features_of(
    curves: SplitCurves, settings: Settings, half: int = 0, *, progress: Progress
) -> Features:
    """Return the coefficients of all frames or of one of the ``HALVES``, reduced and smoothed."""
    points = coefficients = _coefficients(curves, settings, half)
    noise = (2 if half else 1) * curves.noise_variance
    if settings.n_basis == "auto":
        points = leading_components(points, float(noise.mean()), AUTO_DIMENSIONS)
    if settings.smoothing and curves.mask is not None:
        method = smooth_shapes if settings.signal == "zscore" and points.shape[1] > 2 else smooth
        tick = partial(progress, "Smoothing", 0, 1)
        smoothed, left = method(points, noise, curves.mask, settings.smoothing, tick)
        # A mask of one small patch is averaged into a single point, which no mixture fits.
        if np.ptp(smoothed, axis=0).max() > 1e-4 * np.abs(smoothed[0]).max():
            points, noise = smoothed, left
    projection = curves.projection if points is coefficients else None
    return Features(points, float(noise.mean()), projection)


def fit_mixtures(
    features: Features,
    settings: Settings,
    *,
    progress: Progress,
    on_fit: Callable[[Mixture], None] | None = None,
) -> MixtureSweep:
    """Fit a mixture of each size, and allocate the units."""
    sweep = _estimator(settings)
    return sweep.fit(features.points, features.noise_variance, progress=progress, on_fit=on_fit)


def fit_halves(
    curves: SplitCurves, whole: MixtureSweep, most: int, settings: Settings, *, progress: Progress
) -> tuple[MixtureSweep, ...]:
    """Fit the mixtures up to ``most`` components to the even and to the odd frames."""
    step, halves = 1 if curves.mask is None else -(-len(curves.difference) // REPEATED_PIXELS), []
    counts = [g for g in whole.sweep_.mixtures if g <= most]
    for index, half in enumerate(HALVES):

        def report(stage: str, done: int, total: int, index: int = index) -> None:
            progress("Repeating on odd and even frames", index * total + done, 2 * total)

        features = features_of(curves, settings, half, progress=report)
        features = replace(features, points=features.points[::step].copy())
        seed = (settings.seed + 1 + index) % 2**32
        sweep = MixtureSweep(counts, whole.sweep_.covariance, seed=seed)
        halves.append(sweep.fit(features.points, features.noise_variance, progress=report))
    return tuple(halves)


def select_mixture(
    features: Features, whole: MixtureSweep, halves: tuple[MixtureSweep, ...], settings: Settings
) -> Clustering:
    """Apply the criterion, and put trees over the selected mixture and over its repeats."""
    finest, log_jacobian = (
        settings.n_clusters or 0,
        FittedMixtures(features, whole.sweep_).log_jacobian,
    )
    clustering = whole.clustering(settings.criterion, finest, log_jacobian)
    assert clustering.mixtures is not None
    g = clustering.mixtures.selection.g
    return replace(clustering, repeats=tuple(half.repeat(g, finest) for half in halves))


def refit(
    curves: SplitCurves, features: Features, settings: Settings, *, progress: Progress
) -> tuple[MixtureSweep, ...]:
    """Fit all the units again: from other seeds, and then on each of the ``HALVES``."""
    runs = [*((seed, 0) for seed in other_seeds(settings)), *((settings.seed, h) for h in HALVES)]
    fits: list[MixtureSweep] = []

    def report(*_: object) -> None:
        progress("Measuring stability", len(fits), len(runs))

    for seed, half in runs:
        own = features_of(curves, settings, half, progress=report) if half else features
        sweep = replace(_estimator(settings), seed=seed)
        fits.append(sweep.fit(own.points, own.noise_variance, progress=report))
    report()
    return tuple(fits)


def _estimator(settings: Settings) -> MixtureSweep:
    low, high = settings.sweep_range
    return MixtureSweep(range(low, high + 1), settings.covariance, settings.restarts, settings.seed)


def _as_shown(fitted: MixtureSweep, settings: Settings) -> Repeat:
    """Return the one mixture of a rerun that the same settings would show."""
    g = min(settings.pick or select(fitted.sweep_, settings.criterion).g, max(fitted.components_))
    repeat = fitted.repeat(g, settings.n_clusters or 0)
    return replace(repeat, components={g: fitted.components_[g]})


def _coefficients(curves: SplitCurves, settings: Settings, half: int) -> NDArray[np.float32]:
    if not half:
        return curves.coefficients
    difference = curves.difference
    if not settings.keeps_level:
        # For a centred signal, each half's own mean is only noise that is opposite in the other.
        basis = curves.projection.orthonormal
        constant = (basis.sum(axis=0) / np.sqrt(len(basis))).astype(np.float32)
        difference = difference - np.outer(difference @ constant, constant)
    return (np.add if half > 0 else np.subtract)(curves.coefficients, difference)
