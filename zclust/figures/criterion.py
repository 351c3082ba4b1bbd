"""The values behind the choice of a count, for its figure, its table and the window."""

from zclust.figures.per_result import per_result
from zclust.result import Result
from zclust.result.partitions import Level, reproducibility_by_count

CRITERION_NAMES = {"ddse": "slope heuristic", "bic": "BIC", "icl": "ICL", "evidence": "evidence"}


def log_likelihoods(result: Result) -> dict[int, float]:
    """Return each fitted g's mean log-density of the coefficients, in the basis as given."""
    mixtures = result.fit.sweep.mixtures if result.fit.sweep else {}
    return {g: mixtures[g].log_likelihood + result.fit.log_jacobian for g in sorted(mixtures)}


@per_result
def criterion_values(result: Result) -> dict[int, float]:
    """Return each fitted g's criterion, from those likelihoods. The default is equation 10.

    Where the evidence chose the clusters, return each count's mean reproducibility instead.
    """
    fit = result.fit
    if fit.sweep is None or fit.selection is None:
        return reproducibility_by_count(fit, (result.recommended_clusters, result.g))
    shift = fit.log_jacobian * (
        1 if fit.selection.criterion == "ddse" else 2 * fit.sweep.n_effective
    )
    return {g: value - shift for g, value in sorted(fit.selection.values.items())}


def count_in_use(result: Result) -> int:
    """Return the point of the curve behind the labels. Nested maps grow from the chosen mixture."""
    selection = result.fit.selection
    return selection.g if selection and isinstance(result.partition, Level) else result.g


def count_chosen(result: Result) -> int:
    """Return the point of the curve that the criterion or the evidence chose."""
    return result.fit.selection.g if result.fit.selection else result.recommended_clusters
