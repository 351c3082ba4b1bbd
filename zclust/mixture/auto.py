"""The choice of a covariance family by BIC, without sweeping those that cannot win."""

from collections.abc import Callable

import numpy as np

from zclust.mixture.family_sweep import FamilySweep, SweepRequest
from zclust.mixture.model import Mixture, Sweep
from zclust.mixture.selection import bic

_RIVALS = ("diag", "spherical", "tied")
"""Not "mixed": it constrains "full" and saves no parameters, so it never has the lower BIC."""

_SWEEP_ALL = 40_000
"""Points times components, up to which every family is swept: that takes under a second."""

_FEW_POINTS = 100
"""Points per component, up to which EM often stalls on a component that is too small."""

_HOPELESS = 0.2
"""A first estimate that is behind by this much, per point and dimension, does not catch up."""


def best_family(request: SweepRequest, on_fit: Callable[[Mixture], None] | None) -> Sweep:
    """Sweep with full covariances, then with each simpler family that might have a lower BIC."""
    best = FamilySweep(request, "full").sweep(on_fit)
    for name in _RIVALS:
        rival = FamilySweep(request, name)
        if _might_win(rival, best):
            best = min(best, rival.sweep(), key=lambda sweep: _rank(sweep, request.counts))
        del rival
    return best


def _rank(sweep: Sweep, counts: list[int]) -> tuple[int, float]:
    """Lower is better: first by coming near to a wanted number of components, then by BIC."""
    scores = [bic(mixture, sweep.n_effective) for mixture in sweep.mixtures.values()]
    return max(0, counts[0] - max(sweep.mixtures, default=0)), min(scores, default=np.inf)


def _might_win(rival: FamilySweep, best: Sweep) -> bool:
    """Whether a family, started from the best sweep's mixtures, comes near its lowest BIC."""
    counts, n, reached = rival.request.counts, best.n_effective, max(best.mixtures, default=0)
    if n * counts[-1] <= _SWEEP_ALL or reached < max(counts[0], counts[-1] / 2):
        return True  # Too few points for full covariances, so their mixtures are no guide.
    favourite = min(best.mixtures, key=lambda g: bic(best.mixtures[g], n))
    target = bic(best.mixtures[favourite], n)
    for g in sorted({favourite, reached}):
        needed = (rival.family.n_parameters(g) * np.log(n) - target) / (2 * n)
        gaps = (needed - mixture.log_likelihood for mixture in rival.warm_starts(best, g, needed))
        first = next(gaps)
        if first < _HOPELESS * rival.family.r:
            gap = next(gaps)
            # A search of its own is allowed as much again as the iterations have gained. It adds
            # less to them, the more points each component has.
            if gap < (first - gap) * min(1, _FEW_POINTS * g / n):
                return True
    return False
