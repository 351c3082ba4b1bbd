"""A methods paragraph that says what this run did, for a paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zclust.clustering.reproducibility import FOUND_AGAIN, STABLE
from zclust.evidence.chance import ERROR_RATE
from zclust.figures.style import time_unit
from zclust.imaging.defects.bad_frames import MIN_FRAMES
from zclust.result import Result
from zclust.result.full_rate import BASELINE_PERCENTILE
from zclust.result.partitions import Level
from zclust.wording import counted

_WORKS = {
    "Baudry et al., 2010": "Baudry JP, Maugis C and Michel B (2010). Slope heuristic: overview and "
    "implementation. Technical Report hal-00461639, INRIA.",
    "Biernacki et al., 2000": "Biernacki C, Celeux G and Govaert G (2000). Assessing a mixture "
    "model for clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
    "Analysis and Machine Intelligence 22, 719–725.",
    "Nguyen et al. (2017)": "Nguyen HD, McLachlan GJ, Ullmann JFP and Janke AL (2017). Faster "
    "Functional Clustering via Gaussian Mixture Models.",
    "Schwarz, 1978": "Schwarz G (1978). Estimating the dimension of a model. Annals of Statistics "
    "6, 461–464.",
}
_BAD_FRAMES = {"by_hand": "named by the user", "not_finite": "with missing values"}
_IMAGES = {
    "mean": "mean intensity",
    "sd": "standard deviation over time",
    "max": "maximum intensity",
    "correlation": "mean correlation with their four neighbours",
    "activity": "activity score (slow changes relative to noise)",
    "coactivity": "coactivity score (correlation with their surroundings, in standard errors)",
}
BACKGROUNDS = {
    "none": "no shared background was removed",
    "global": "the mask's mean time course was regressed out of each pixel's",
    "local": "the mask's mean time course was regressed out of each pixel's, and the mean of its "
    "surroundings was subtracted",
}
_BASES = {
    "bspline": "cubic B-splines with equally spaced knots",
    "fourier": "Fourier functions",
    "polynomial": "polynomial terms",
}
_COVARIANCES = {
    "full": "unrestricted covariance matrices",
    "tied": "one shared covariance matrix",
    "diag": "diagonal covariance matrices",
    "spherical": "spherical covariance matrices",
    "mixed": "mixed-effects covariance matrices (eigenvalues no lower than the noise variance)",
}
_CRITERIA = {
    "ddse": "The slope heuristic (data-driven slope estimation; Baudry et al., 2010)",
    "bic": "The Bayesian information criterion (BIC; Schwarz, 1978)",
    "icl": "The integrated completed likelihood (ICL; Biernacki et al., 2000)",
}


def references(paragraph: str) -> list[str]:
    """Return the works that a paragraph cites."""
    return [work for citation, work in _WORKS.items() if citation in paragraph]


def methods_paragraph(result: Result) -> str:
    """Return the analysis in prose, with its values."""
    parts = (
        _movie,
        _frames,
        _motion,
        _mask,
        _signal,
        _curves,
        _mixtures,
        _spatial_mixture,
        _clusters,
        _reproducibility,
        _full_rate,
        _responses,
    )
    return " ".join(sentence for part in parts for sentence in part(result))


def _movie(result: Result) -> list[str]:
    fit, grid, settings = result.fit, result.fit.grid, result.settings
    frames, *planes, height, width = grid.movie_shape
    size = f"{frames:,} frames of {height} × {width} pixels"
    if planes:
        size = f"{frames:,} volumes of {counted(planes[0], 'plane')} of {height} × {width} pixels"
    details = [size]
    chosen = {name: getattr(settings, name) for name in ("channel", "plane", "position", "cycle")}
    numbers = [f"{name} {value}" for name, value in chosen.items() if isinstance(value, int)]
    if numbers := numbers + [f"from frame {grid.first_frame}"] * bool(settings.frames):
        details.append(f"{', '.join(numbers)}, counting from 0")
    if settings.crop:
        details.append(f"cropped from row {grid.origin[0]} and column {grid.origin[1]}")
    if grid.pixel_size:
        details.append(f"pixels of {grid.pixel_size[0]:.3g} × {grid.pixel_size[1]:.3g} µm")
    if planes and grid.plane_spacing:
        details.append(f"planes {grid.plane_spacing:.3g} µm apart")
    if grid.frame_interval:
        details.append(f"{1 / grid.frame_interval:.4g} Hz")
    how = "using" if fit.evidence is None else "which builds on"
    sentences = [
        f"Pixels were clustered by their time courses with zclust {fit.versions['zclust']}, {how} "
        "the functional Gaussian mixture method of Nguyen et al. (2017)."
    ]
    blocks = [f"blocks of {grid.bin} × {grid.bin} pixels"] * (grid.bin > 1)
    blocks += [f"runs of {grid.time_bin} frames"] * (grid.time_bin > 1)
    binning = f"was averaged over {' and '.join(blocks)}" if blocks else "was not binned"
    joint = ", and its planes were clustered jointly" if planes else ""
    sentences.append(f"The recording ({'; '.join(details)}) {binning}{joint}.")
    return sentences


def _frames(result: Result) -> list[str]:
    quality, sentences = result.fit.quality, []
    if quality is None:
        return []

    def listed(frames: Mapping[Any, tuple[int, ...]]) -> str:
        causes = (f"{len(each):,} {_BAD_FRAMES.get(k, k)}" for k, each in frames.items())
        return f"{counted(sum(map(len, frames.values())), 'frame')} ({', '.join(causes)})"

    if result.settings.bad_frames != "off" and result.fit.grid.movie_shape[0] >= MIN_FRAMES:
        sentences.append("Frames were screened for blanks, darkness, tears and flashes.")
    if quality.left_out:
        sentences.append(f"The analysis left out {listed(quality.left_out)}.")
    if bad := {cause: each for cause, each in quality.kept.items() if cause != "ambiguous"}:
        sentences.append(f"It kept {listed(bad)} that had been flagged.")
    elif sentences and not quality.left_out:
        sentences.append("None was left out.")
    if quality.levelled:
        steps = sum(step.certain for step in quality.steps)
        undone = [counted(steps, "step")] * bool(steps) + ["fading"] * (quality.fading is not None)
        sentences.append(
            f"A gain and an offset per frame undid {' and '.join(undone)} of the whole field's "
            "brightness."
        )
    return sentences


def _motion(result: Result) -> list[str]:
    shifts, quality = result.fit.shifts, result.fit.quality
    kind = quality.motion_correction if quality else "rigid"
    if shifts is None or kind == "none":
        return ["No motion correction was applied in zclust."]  # It may have been before.
    frame = "time bin" if result.fit.grid.time_bin > 1 else "frame"
    return [
        f"Motion within the plane was corrected by {kind} translation of each {frame}, with "
        f"{'mean ' * (kind != 'rigid')}shifts of at most {np.hypot(*shifts.T).max():.1f} pixels."
    ]


def _mask(result: Result) -> list[str]:
    fit, settings, rule = result.fit, result.settings, result.settings.threshold
    kept = counted(result.n_pixels, "binned pixel" if fit.grid.bin > 1 else "pixel")
    if fit.threshold is None:
        return [f"A mask supplied by the user selected {kept}."]
    if result.n_pixels + sum(fit.left_out.values()) >= fit.mask.size:
        return [f"The mask held all {kept} that could be analysed."]
    if not isinstance(rule, str):
        how = ""
    elif rule == "auto":
        how = " (chosen automatically)"
    elif rule.endswith("%"):
        how = f" (percentile {rule[:-1]})"
    else:
        how = f" (by the {rule if rule in ('triangle', 'mean') else rule.title()} method)"
    image = _IMAGES[settings.mask_by]
    specks = f", in patches of at least {settings.min_area} pixels" * (settings.min_area > 1)
    return [f"The mask held the {kept} whose {image} exceeded {fit.threshold:.4g}{how}{specks}."]


def _signal(result: Result) -> list[str]:
    settings, sentences = result.settings, []
    causes = {
        "constant": "constant",
        "nan": "with missing values",
        "border": "in a padded border",
        "baseline": "with a baseline near or below zero",
    }
    left = [f"{n:,} {causes.get(cause, cause)}" for cause, n in result.fit.left_out.items() if n]
    if left:
        sentences.append(f"Unusable pixels were left out ({', '.join(left)}).")
    if settings.offset and settings.signal != "zscore":
        sentences.append(f"A camera offset of {settings.offset:g} was subtracted.")
    if result.fit.bleaching.any():
        sentences.append(
            "Bleaching was corrected by regressing an exponential, fitted to the mask's mean "
            "trace, out of each trace."
        )
    if settings.signal == "dff":
        sentences.append("Traces were converted to ΔF/F, with each pixel's mean over time as F.")
    elif settings.signal == "zscore":
        sentences.append("Each trace was z-scored over time.")
    return sentences


def _curves(result: Result) -> list[str]:
    fit, settings = result.fit, result.settings
    chosen = ""
    if settings.n_basis == "auto":
        chosen = ", a number chosen by generalised cross-validation and a check of the residuals"
    sentences = [
        f"Each {'raw ' * (settings.signal == 'raw')}trace was fitted by least squares with "
        f"{fit.n_basis} {_BASES[settings.basis]}{chosen} "
        f"(median R² {np.median(fit.r_squared):.2f})."
    ]
    if fit.points.shape[1] < fit.coefficients.shape[1]:
        sentences.append(
            f"For clustering, the coefficients were reduced to {fit.points.shape[1]} principal "
            "components."
        )
    if settings.smoothing and fit.features is not None:
        rescaled = settings.signal == "zscore" and fit.points.shape[1] > 2
        sentences.append(
            "The coefficients were smoothed adaptively, averaging each pixel with those of a "
            f"similar time course within {counted(settings.smoothing, 'pixel')} in its plane"
            f"{', and scaled to unit length' * rescaled}."
        )
    return sentences


def _mixtures(result: Result) -> list[str]:
    fit, settings = result.fit, result.settings
    if fit.sweep is None or fit.selection is None:
        return []
    low, high = min(fit.sweep.mixtures), max(fit.sweep.mixtures)
    silent = any(notice.code in ("no_activity", "no_structure") for notice in fit.notices)
    if silent and high == 1:
        return [
            "No activity beyond noise was found to be shared, so the pixels were not divided into "
            "clusters."
        ]
    family = _COVARIANCES[fit.sweep.covariance]
    if settings.covariance == "auto":
        family += " (a family chosen automatically)"
    models = f"Gaussian mixtures with {low} to {high} components and {family} were"
    if low == high:
        models = f"A Gaussian mixture with {counted(low, 'component')} and {family} was"
    starts = f", best of {settings.restarts} starts" * (settings.restarts > 1)
    sentences = ["No activity beyond noise was found to be shared."] * silent
    sentences.append(f"{models} fitted by the EM algorithm (seed {settings.seed}{starts}).")
    if any(notice.code == "sampled" for notice in fit.sweep.notices):
        fitted = round(fit.sweep.n_effective)
        sentences.append(f"The fit used a random sample of {fitted:,} distinct traces.")
    if any(notice.code == "outliers" for notice in fit.sweep.notices):
        sentences.append("Pixels extremely far from the rest took no part in the fit.")
    if low < high:
        chosen = counted(fit.selection.g, "component")
        other = f", but the model with {result.g} was used"
        other *= result.g != fit.selection.g and not isinstance(result.partition, Level)
        sentences.append(f"{_CRITERIA[fit.selection.criterion]} selected {chosen}{other}.")
    return [*sentences, "Each pixel was allocated to its most probable component."]


def _spatial_mixture(result: Result) -> list[str]:
    if (evidence := result.fit.evidence) is None:
        return []
    sentences = [
        "For clustering, the fitted curves lost their mean and the tissue's fading, and were "
        f"divided by their noise, as measured between odd and even frames; "
        f"{BACKGROUNDS[evidence.background]}."
    ]
    model = (
        "a mixture of time courses with an amplitude for each pixel and a Potts prior on "
        "neighbours, fitted by the EM algorithm"
    )
    tests = (
        f"were kept if they beat curves rotated in time (false discovery rate {ERROR_RATE:g}; "
        f"seed {result.settings.seed}), were found again in the odd and in the even frames alone "
        f"(mean Dice index of {FOUND_AGAIN:g} or more), and if a match formed on one half held its "
        "time course in the other"
    )
    alike = f"their time courses correlated at {evidence.level:.2g} or more, corrected for noise"
    if evidence.cell_diameter is None:
        sentences.append(
            f"Pixels were allocated by {model}. Components were merged while {alike}. They {tests}."
        )
        if evidence.background == "local":
            sentences.append("Those skewed the other way from most of the activity were dropped.")
    else:
        size = "as given" if result.settings.cell_diameter else "estimated from the movie"
        bodies = " and from cell bodies in the mean image" * result.settings.silent_cells
        sentences.append(
            f"Cells of about {evidence.cell_diameter:.3g} pixels across ({size}) were outlined by "
            f"{model} from peaks of transient activity{bodies}. They {tests}. This gave "
            f"{counted(int(result.cells_active.sum()), 'active cell')}. Cells were grouped while "
            f"{alike}."
        )
    if evidence.n_silent:
        sentences.append(
            f"One more group held {counted(evidence.n_silent, 'disc')} placed on cell-like shapes "
            "in the mean image, where no activity was detected."
        )
    if evidence.gradual:
        sentences.append(
            "Activity varied smoothly across the tissue, so the clusters are a coarse division of "
            "it and their number is no estimate of a true one."
        )
    return [*sentences, f"In the mask, {counted(result.n_unlabelled, 'pixel')} had no label."]


def _clusters(result: Result) -> list[str]:
    sentences, nested = [], isinstance(result.partition, Level)
    if nested and result.g != result.fit.levels.count:
        how = "split by 2-means" if result.g > result.fit.levels.count else "joined by Ward's rule"
        sentences.append(f"Clusters were {how}, from {result.fit.levels.count} to {result.g}.")
    by_evidence = nested and result.settings.merge == "auto"
    if result.merge_level is not None and result.g > 1 and not by_evidence:
        how = " (a level chosen automatically)" * (result.settings.merge == "auto")
        sentences.append(
            "Components were merged hierarchically while their mean functions correlated at "
            f"{result.merge_level:.3g} or more{how}."
        )
    if result.settings.edits:
        unedited = Result(result.fit, result.settings.updated(edits=())).n_clusters
        if unedited != result.n_clusters:
            sentences.append(f"Of the {unedited} clusters found, some were merged by the user.")
    raw = result.settings.signal == "raw"
    order = "the average of their mean function" if raw else "the time of their peak"
    numbered = f", numbered by {order}" * (result.n_clusters > 1)
    return [*sentences, f"The final map had {counted(result.n_clusters, 'cluster')}{numbered}."]


def _reproducibility(result: Result) -> list[str]:
    sentences = []
    if (scores := result.reproducibility[np.isfinite(result.reproducibility)]).size:
        repeat = result.fit.repeats[0]
        details = [f"on {len(repeat.levels.leaves):,} evenly spaced pixels"]
        details *= len(repeat.levels.leaves) < result.n_pixels
        if not isinstance(result.partition, Level) and result.g > max(repeat.components):
            details.append(f"with only {counted(max(repeat.components), 'component')}")
        sentences.append(
            "Reproducibility, the Dice index of a cluster with its matches in analyses of the odd "
            f"and of the even frames{''.join(f' ({each})' for each in details)}, had a median of "
            f"{np.median(scores):.2f} (lowest {scores.min():.2f}; "
            f"{np.count_nonzero(scores < STABLE)} of {len(scores)} under {STABLE:g})."
        )
    if (stability := result.stability) is not None:
        seeds = " and ".join(f"{index:.2f}" for index in stability.seeds)
        sentences.append(
            f"The adjusted Rand index of these labels with those from other seeds was {seeds}, and "
            f"that between separate analyses of the odd and the even frames {stability.halves:.2f}."
        )
    return sentences


def _full_rate(result: Result) -> list[str]:
    if (full_rate := result.full_rate) is None or not result.n_clusters:
        return []
    each = "cluster" if full_rate.cell_raw is None else "cluster and cell"
    offset = f"a camera offset of {full_rate.offset:g}" if full_rate.offset else "no camera offset"
    return [
        f"The mean intensity F of each {each} was also measured at the recording's own frame rate, "
        f"with {offset} subtracted, and expressed as ΔF/F with its {BASELINE_PERCENTILE}th "
        "percentile over the recording as the baseline."
    ]


def _responses(result: Result) -> list[str]:
    if not result.fit.stimulus or not result.n_clusters:
        return []
    lags = np.concatenate([[0], *(best.lags for best in result.responses.values())])
    reach = f"{lags.min():z.4g} to {lags.max():.4g} {time_unit(result)}".replace("-", "−")
    sentences = [
        "Each cluster's unsmoothed mean trace was compared with the stimulus or behaviour "
        f"variables by Pearson's correlation, without lag and at the best of the lags within "
        f"{reach}. Two-sided p-values were computed from the ranks of the detrended trace, "
        "allowing for its autocorrelation and for the search over lags, and were not corrected for "
        "the number of clusters or variables."
    ]
    if result.events:
        sentences.append(
            f"Traces were aligned on the onsets of {counted(len(result.events), 'event')} and "
            "averaged for each kind, after subtracting each trial's mean before its onset."
        )
    return sentences
