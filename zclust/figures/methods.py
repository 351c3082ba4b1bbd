"""A methods paragraph that says what this run did, for a paper."""

import numpy as np

from zclust.evidence.chance import ERROR_RATE
from zclust.evidence.reproducibility import FOUND_AGAIN
from zclust.figures.style import time_unit
from zclust.result import Result
from zclust.result.full_rate import BASELINE_PERCENTILE
from zclust.result.partitions import Level
from zclust.wording import counted

CITATION = (
    "Nguyen HD, McLachlan GJ, Ullmann JFP and Janke AL (2017). Faster Functional Clustering via "
    "Gaussian Mixture Models."
)
_SLOPE_CITATION = (
    "Baudry JP, Maugis C and Michel B (2010). Slope heuristic: overview and implementation. "
    "Technical Report hal-00461639, INRIA."
)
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
    "bic": "The Bayesian information criterion (BIC)",
    "icl": "The integrated completed likelihood (ICL)",
}


def references(result: Result) -> list[str]:
    """Return the works that the paragraph cites."""
    slope = result.fit.selection and result.fit.selection.criterion == "ddse"
    return [_SLOPE_CITATION, CITATION] if slope else [CITATION]


def methods_paragraph(result: Result) -> str:
    """Return the analysis in prose, with its values."""
    parts = (
        _movie,
        _defects,
        _mask,
        _signal,
        _curves,
        _mixtures,
        _spatial_mixture,
        _clusters,
        _evidence,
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
    if settings.frames:
        details.append(f"from frame {grid.first_frame}, counting from 0")
    if settings.crop:
        details.append(f"cropped from row {grid.origin[0]} and column {grid.origin[1]}")
    if grid.pixel_size:
        details.append(f"pixels of {grid.pixel_size[0]:.3g} × {grid.pixel_size[1]:.3g} µm")
    if planes and grid.plane_spacing:
        details.append(f"planes {grid.plane_spacing:.3g} µm apart")
    if grid.frame_interval:
        details.append(f"{1 / grid.frame_interval:.4g} Hz")
    sentences = [
        f"Pixels were clustered by their time courses with zclust {fit.versions['zclust']}, using "
        "the functional Gaussian mixture method of Nguyen et al. (2017)."
    ]
    blocks = [f"blocks of {grid.bin} × {grid.bin} pixels"] * (grid.bin > 1)
    blocks += [f"runs of {grid.time_bin} frames"] * (grid.time_bin > 1)
    binning = f"was averaged over {' and '.join(blocks)}" if blocks else "was not binned"
    joint = ", and its planes were clustered jointly" if planes else ""
    sentences.append(f"The recording ({'; '.join(details)}) {binning}{joint}.")
    return sentences


def _defects(result: Result) -> list[str]:
    fit, quality, sentences = result.fit, result.fit.quality, []
    if quality and (count := sum(map(len, quality.left_out.values()))):
        causes = ", ".join(cause.replace("_", " ") for cause in quality.left_out)
        sentences.append(f"The analysis left out {counted(count, 'frame')} ({causes}).")
    if quality and quality.levelled:
        sentences.append(
            "Steps and fading of the whole field were undone by a gain and an offset per frame."
        )
    if fit.shifts is not None:
        how = "piecewise" if quality and quality.motion_correction == "piecewise" else "rigid"
        sentences.append(
            f"Motion was corrected by {how} translation of each frame, by at most "
            f"{np.hypot(*fit.shifts.T).max():.1f} pixels{' on average' * (how != 'rigid')}."
        )
    return sentences


def _mask(result: Result) -> list[str]:
    fit, settings = result.fit, result.settings
    kept = counted(result.n_pixels, "pixel")
    if fit.threshold is None:
        return [f"A mask supplied by the user selected {kept}."]
    rule = settings.threshold
    if not isinstance(rule, str):
        how = ""
    elif rule == "auto":
        how = " (chosen automatically)"
    elif rule.endswith("%"):
        how = f" (percentile {rule[:-1]})"
    else:
        how = f" (by the {rule if rule in ('triangle', 'mean') else rule.title()} method)"
    image = _IMAGES[settings.mask_by]
    if rule == "auto" and settings.find_cells:
        return [f"Cells were looked for in all {kept} that were usable."]
    whole = result.n_pixels + sum(fit.left_out.values()) >= fit.mask.size
    if whole and not (fit.images[settings.mask_by][fit.mask] > np.float64(fit.threshold)).all():
        return [f"No region stood out by its {image}, so all {kept} that were usable were kept."]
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
            "Bleaching was corrected by regressing an exponential, fitted to the tissue's mean "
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
    if settings.smoothing and fit.sweep is not None:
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
    if low < high:
        chosen = counted(fit.selection.g, "component")
        other = f", but the model with {result.g} was used"
        other *= result.g != fit.selection.g and not isinstance(result.partition, Level)
        sentences.append(f"{_CRITERIA[fit.selection.criterion]} selected {chosen}{other}.")
    return [*sentences, "Each pixel was allocated to its most probable component."]


def _spatial_mixture(result: Result) -> list[str]:
    if (evidence := result.fit.evidence) is None:
        return []
    sentences = [f"For clustering, {BACKGROUNDS[evidence.background]}."]
    model = "a mixture of time courses with an amplitude for each pixel and a Potts prior"
    unit = "Components"
    if evidence.cell_diameter is None:
        sentences.append(f"The coefficients were fitted by the EM algorithm with {model}.")
    else:
        unit = "Cells"
        sentences.append(
            f"Cells of about {evidence.cell_diameter:.3g} pixels across were sought with {model}, "
            "started from peaks of transient activity."
        )
    sentences.append(
        f"{unit} were merged while their time courses correlated at {evidence.level:.2g} or more, "
        f"corrected for noise. They were kept if they beat traces rotated in time (false discovery "
        f"rate {ERROR_RATE:g}; seed {result.settings.seed}), were found again in the odd and the "
        f"even frames alone (mean Dice index of {FOUND_AGAIN:g} or more), and held their time "
        f"course on the frames that had not formed them. This left {result.n_unlabelled:,} pixels "
        "of the mask unlabelled."
    )
    if evidence.n_silent:
        sentences.append(
            f"Another {counted(evidence.n_silent, 'cell')} without detected activity, outlined as "
            "rings in the mean image, made up one more group."
        )
    return sentences


def _clusters(result: Result) -> list[str]:
    sentences, nested = [], isinstance(result.partition, Level)
    if nested and result.g != result.fit.levels.count:
        how = "split by 2-means" if result.g > result.fit.levels.count else "joined by Ward's rule"
        sentences.append(f"The {result.fit.levels.count} clusters were {how} to give {result.g}.")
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
    return [*sentences, f"This gave {counted(result.n_clusters, 'cluster')}{numbered}."]


def _evidence(result: Result) -> list[str]:
    sentences = []
    if (scores := result.reproducibility[np.isfinite(result.reproducibility)]).size:
        sentences.append(
            "The clusters' Dice index with their matches in analyses of the odd and of the even "
            f"frames had a median of {np.median(scores):.2f} (lowest {scores.min():.2f})."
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
