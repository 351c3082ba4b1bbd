"""The choice of a covariance family by BIC, without sweeping those that cannot win."""

from collections.abc import Callable

import numpy as np

from zclust.mixture.model import Mixture, Sweep
from zclust.mixture.problem import Problem, SweepRequest
from zclust.mixture.selection import bic

_RIVALS = ("diag", "spherical", "tied")
"""Not "mixed": it constrains "full" and saves no parameters, so it never has the lower BIC."""

_SMALL = 40_000
"""Points times components, up to which every family is swept."""

_FEW = 100
"""Points per component, up to which EM often stalls on a component that is too small."""

_HOPELESS = 0.2
"""A first estimate that is behind by this much, per point and dimension, does not catch up."""


def best_family(request: SweepRequest, on_fit: Callable[[Mixture], None] | None) -> Sweep:
    """Sweep with full covariances, then with each simpler family that might have a lower BIC."""
    best = Problem(request, "full").sweep(on_fit)
    for name in _RIVALS:
        problem = Problem(request, name)
        if _might_win(problem, best):
            best = min(best, problem.sweep(), key=lambda sweep: _rank(sweep, request.counts))
        del problem
    return best


def _rank(sweep: Sweep, counts: list[int]) -> tuple[int, float]:
    """Lower is better: first by coming near to a wanted number of components, then by BIC."""
    scores = [bic(mixture, sweep.n_effective) for mixture in sweep.mixtures.values()]
    return max(0, counts[0] - max(sweep.mixtures, default=0)), min(scores, default=np.inf)


def _might_win(problem: Problem, best: Sweep) -> bool:
    """Whether a family, started from the best sweep's mixtures, comes near its lowest BIC."""
    counts, n, reached = problem.request.counts, best.n_effective, max(best.mixtures, default=0)
    if n * counts[-1] <= _SMALL or reached < max(counts[0], counts[-1] / 2):
        return True
    favourite = min(best.mixtures, key=lambda g: bic(best.mixtures[g], n))
    target = bic(best.mixtures[favourite], n)
    for g in sorted({favourite, reached}):
        gaps = ((bic(mixture, n) - target) / (2 * n) for mixture in problem.warm_starts(best, g))
        first = next(gaps)
        if first < _HOPELESS * problem.family.r:
            gap = next(gaps)
            # A search of its own is allowed as much again as the iterations have gained. It adds
            # less to them, the more points each component has.
            if gap < (first - gap) * min(1, _FEW * g / n):
                return True
    return False
