"""The methods paragraph's account of the clustering.

A method describes itself in ``Clustering.description``. Results of the sweep, and of the search by
evidence before it had sources, hold no such text, so theirs is put together here.
"""

from zclust.clustering.reproducibility import FOUND_AGAIN
from zclust.figures.table import median_r_squared
from zclust.result import Result
from zclust.wording import counted

_ERROR_RATE = 0.01  # of the tests in results without a description
_BACKGROUNDS = {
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


def clustering_sentences(result: Result) -> list[str]:
    """Say how the clusters were found."""
    found = result.fit.clustering
    if found.description:
        fits = f"{result.fit.curves.n_basis} {_BASES[result.settings.basis]}"
        return [found.description, f"Mean functions are least-squares fits with {fits}."]
    return [*_curves(result), *(_mixtures(result) if found.mixtures else _spatial_mixture(result))]


def _curves(result: Result) -> list[str]:
    fit, settings, mixtures = result.fit, result.settings, result.fit.clustering.mixtures
    chosen = ""
    if settings.n_basis == "auto":
        chosen = ", a number chosen by generalised cross-validation and a check of the residuals"
    sentences = [
        f"Each {'raw ' * (settings.signal == 'raw')}trace was fitted by least squares with "
        f"{fit.curves.n_basis} {_BASES[settings.basis]}{chosen} "
        f"(median R² {median_r_squared(result):.2f})."
    ]
    points = mixtures.points if mixtures else fit.curves.coefficients
    if points.shape[1] < fit.curves.coefficients.shape[1]:
        sentences.append(
            f"For clustering, the coefficients were reduced to {points.shape[1]} principal "
            "components."
        )
    if settings.smoothing and points is not fit.curves.coefficients:
        rescaled = settings.signal == "zscore" and points.shape[1] > 2
        sentences.append(
            "The coefficients were smoothed adaptively, averaging each pixel with those of a "
            f"similar time course within {counted(settings.smoothing, 'pixel')} in its plane"
            f"{', and scaled to unit length' * rescaled}."
        )
    return sentences


def _mixtures(result: Result) -> list[str]:
    fit, settings, mixtures = result.fit, result.settings, result.fit.clustering.mixtures
    assert mixtures is not None
    sweep, selection, unit = mixtures.sweep, mixtures.selection, result.unit_name
    low, high = min(sweep.mixtures), max(sweep.mixtures)
    silent = any(notice.code in ("no_activity", "no_structure") for notice in fit.notices)
    if silent and high == 1:
        return [
            f"No activity beyond noise was found to be shared, so the {unit}s were not divided "
            "into clusters."
        ]
    family = _COVARIANCES[sweep.covariance]
    if settings.covariance == "auto":
        family += " (a family chosen automatically)"
    models = f"Gaussian mixtures with {low} to {high} components and {family} were"
    if low == high:
        models = f"A Gaussian mixture with {counted(low, 'component')} and {family} was"
    starts = f", best of {settings.restarts} starts" * (settings.restarts > 1)
    sentences = ["No activity beyond noise was found to be shared."] * silent
    sentences.append(f"{models} fitted by the EM algorithm (seed {settings.seed}{starts}).")
    if any(notice.code == "sampled" for notice in sweep.notices):
        fitted = round(sweep.n_effective)
        sentences.append(f"The fit used a random sample of {fitted:,} distinct traces.")
    if any(notice.code == "outliers" for notice in sweep.notices):
        sentences.append(
            f"{unit.capitalize()}s extremely far from the rest took no part in the fit."
        )
    if low < high:
        chosen = counted(selection.g, "component")
        other = f", but the model with {result.g} was used"
        other *= result.g != selection.g and not result.nested
        sentences.append(f"{_CRITERIA[selection.criterion]} selected {chosen}{other}.")
    return [*sentences, f"Each {unit} was allocated to its most probable component."]


def _spatial_mixture(result: Result) -> list[str]:
    evidence, silent = result.fit.clustering, result.cell_found_by.count("mean image")
    sentences = [
        "For clustering, the fitted curves lost their mean and the tissue's fading, and were "
        f"divided by their noise, as measured between odd and even frames; "
        f"{_BACKGROUNDS[evidence.background]}."
    ]
    model = (
        "a mixture of time courses with an amplitude for each pixel and a Potts prior on "
        "neighbours, fitted by the EM algorithm"
    )
    tests = (
        f"were kept if they beat curves rotated in time (false discovery rate {_ERROR_RATE:g}; "
        f"seed {result.settings.seed}), were found again in the odd and in the even frames alone "
        f"(mean Dice index of {FOUND_AGAIN:g} or more), and if a match formed on one half held its "
        "time course in the other"
    )
    level = evidence.merge_level or 0
    alike = f"their time courses correlated at {level:.2g} or more, corrected for noise"
    if result.cell_diameter is None:
        sentences.append(
            f"Pixels were allocated by {model}. Components were merged while {alike}. They {tests}."
        )
        if evidence.background == "local":
            sentences.append("Those skewed the other way from most of the activity were dropped.")
    else:
        size = "as given" if result.settings.cell_diameter else "estimated from the movie"
        bodies = " and from cell bodies in the mean image" * result.settings.silent_cells
        sentences.append(
            f"Cells of about {result.cell_diameter:.3g} pixels across ({size}) were outlined by "
            f"{model} from peaks of transient activity{bodies}. They {tests}. This gave "
            f"{counted(int(result.cells_active.sum()), 'active cell')}. Cells were grouped while "
            f"{alike}."
        )
    if silent:
        sentences.append(
            f"One more group held {counted(silent, 'disc')} placed on cell-like shapes "
            "in the mean image, where no activity was detected."
        )
    if evidence.gradual:
        sentences.append(
            "Activity varied smoothly across the tissue, so the clusters are a coarse division of "
            "it and their number is no estimate of a true one."
        )
    return [*sentences, f"In the mask, {counted(result.n_unlabelled, 'pixel')} had no label."]
