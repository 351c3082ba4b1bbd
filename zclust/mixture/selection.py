"""The choice of the number of components: the slope heuristic, BIC and ICL."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from zclust.errors import Notice, SettingsError
from zclust.mixture.families import Array
from zclust.mixture.model import Mixture, Sweep

CRITERIA = ("ddse", "bic", "icl")

# The defaults of DDSE in the R package capushe.
_FEWEST_MODELS, _SHORTEST_RUN = 10, 0.15
# Overfitting alone gives a slope of about 0.5, so a much lower one means that the fits stall.
_FLAT, _LEAST_SLOPE = 0.01, 0.25
_NO_RISE = "the likelihood hardly rises over the larger models"


@dataclass(frozen=True)
class Selection:
    """A chosen number of components.

    Attributes
    ----------
    criterion
        The one that chose: "bic" where "ddse" was asked for and does not apply.
    values
        The criterion for each g; lower is better. DDSE is per point, as in equation 10.
    slope
        The slope k in ``(-log L + 2 k parameters) / n``, if DDSE chose.
    """

    g: int
    criterion: str
    values: dict[int, float]
    slope: float | None = None
    notices: tuple[Notice, ...] = ()


def bic(mixture: Mixture, n: float) -> float:
    """Schwarz's criterion, ``-2 log L + parameters log n``."""
    return float(-2 * n * mixture.log_likelihood + mixture.n_parameters * np.log(n))


def icl(mixture: Mixture, n: float) -> float:
    """BIC plus twice the entropy of the responsibilities, which penalises overlap."""
    return bic(mixture, n) + 2 * n * mixture.entropy


def robust_slope(x: Array, y: Array) -> float:
    """The slope of Tukey's bisquare line, by reweighted least squares from the ordinary line.

    The constants are the standard ones: 0.6745 makes the median deviation a standard deviation,
    and 4.685 gives 95% efficiency for Gaussian errors.
    """

    def line(weights: Array) -> tuple[float, Array]:
        dx, dy = x - weights @ x / weights.sum(), y - weights @ y / weights.sum()
        slope = float((weights * dx) @ dy / ((weights * dx) @ dx))
        return slope, dy - slope * dx

    slope, residuals = line(np.ones_like(x))
    for _ in range(20):
        scale = float(np.median(np.abs(residuals))) / 0.6745
        if scale == 0:
            break
        weights = (1 - np.minimum(1, np.abs(residuals) / (4.685 * scale)) ** 2) ** 2
        if np.count_nonzero(weights) < 2:
            break
        before = residuals
        slope, residuals = line(weights)
        if np.sum((residuals - before) ** 2) <= 1e-8 * max(1e-20, float(before @ before)):
            break
    return slope


def slope_path(x: Array, contrast: Array) -> tuple[Array, list[int]]:
    """For each p, the slope over models p..M and the index of the model that it would choose.

    ``x`` is the number of parameters over n, ascending, and ``contrast`` is ``-log L / n``.
    """
    slopes = np.array([robust_slope(x[p:], -contrast[p:]) for p in range(len(x) - 1)])
    return slopes, np.argmin(contrast + 2 * np.outer(slopes, x), axis=1).tolist()


def ddse(x: Array, contrast: Array) -> float | str:
    """Return the slope of the last long run of equal choices, or the reason that there is none."""
    if len(x) < _FEWEST_MODELS:
        return f"it needs at least {_FEWEST_MODELS} fitted models, and there are {len(x)}"
    # Larger models that are only the same density again say nothing of the slope.
    rising = 1 + int(np.argmax(contrast - contrast[-1] <= _FLAT * (x[-1] - x)))
    if rising < _FEWEST_MODELS:
        return _NO_RISE
    x, contrast = x[:rising], contrast[:rising]
    slopes, choices = slope_path(x, contrast)
    runs = [list(run) for _, run in groupby(range(len(choices)), choices.__getitem__)]
    long = [run for run in runs if len(run) >= _SHORTEST_RUN * len(choices)]
    if not long:
        return "its choice does not settle as the smaller models are left out"
    slope = float(slopes[long[-1][len(long[-1]) // 2]])
    return slope if slope > _LEAST_SLOPE else _NO_RISE


def check_criterion(criterion: str) -> None:
    """Raise if there is no such criterion."""
    if criterion not in CRITERIA:
        raise SettingsError(
            f"There is no criterion {criterion!r}. Use one of {', '.join(CRITERIA)}."
        )


def select(sweep: Sweep, criterion: str = "ddse") -> Selection:
    """Choose among a sweep's mixtures by "ddse", "bic" or "icl"."""
    check_criterion(criterion)
    n, counts = sweep.n_effective, sorted(sweep.mixtures)
    mixtures = [sweep.mixtures[g] for g in counts]
    values = np.array([(icl if criterion == "icl" else bic)(m, n) for m in mixtures])
    slope, notices = None, []
    if criterion == "ddse":
        x = np.array([m.n_parameters / n for m in mixtures])
        contrast = np.array([-m.log_likelihood for m in mixtures])
        outcome = ddse(x, contrast)
        if isinstance(outcome, str):
            criterion = "bic"
            if len(counts) > 1:
                message = f"BIC chose the number of components, not the slope heuristic: {outcome}."
                notices.append(Notice("criterion_fallback", message))
        else:
            slope, values = outcome, contrast + 2 * outcome * x
    g = counts[int(np.argmin(values))]
    notices += _at_limit(g, counts, any(n.code == "sweep_truncated" for n in sweep.notices))
    return Selection(
        g, criterion, dict(zip(counts, values.tolist(), strict=True)), slope, tuple(notices)
    )


def _at_limit(g: int, counts: list[int], truncated: bool) -> list[Notice]:
    low, high = counts[0], counts[-1]
    if low == high or low < g < high or g == 1:
        return []
    end, beyond = ("most", "more") if g == high else ("fewest", "fewer")
    message = f"The criterion chose {g} components, the {end} fitted, so {beyond} may be better. "
    if g == high and truncated:
        message += "To fit more, use more traces, fewer basis functions or a simpler covariance."
        return [Notice("criterion_at_limit", message)]
    wider = f"{low}:{max(high, min(2 * high, 1000))}" if g == high else f"1:{high}"
    return [Notice("criterion_at_limit", f"{message}Try the range {wider}.", {"clusters": wider})]
