"""Gaussian mixtures of several sizes, and their posterior probabilities for the units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows

if TYPE_CHECKING:
    from zclust.mixture import Selection, Sweep

Components = dict[int, NDArray[np.unsignedinteger[Any]]]
"""For each number of components g, each unit's most probable component, from 0."""

Moments = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Each component's weight (g,) and mean coefficients (g, r)."""


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The mixtures of a sweep. A user may show any of them in place of the selected one.

    Attributes
    ----------
    points : (n, k)
        What they were fitted to.
    log_jacobian
        Add it to the sweep's log-likelihoods for those of the coefficients in the basis as given.
        It is 0 where the points were smoothed or reduced.
    """

    sweep: "Sweep"
    selection: "Selection"
    points: Rows
    components: Components
    log_jacobian: float = 0.0

    def moments(self, g: int, coefficients: Rows) -> Moments:
        """Average the units' coefficients (n, r), weighted by their responsibilities.

        A component that is the most probable for no unit has the weight 0.
        """
        centre = coefficients.mean(axis=0, dtype=np.float64).astype(np.float32)

        def sums_of(rows: slice, log_joint: NDArray[np.float64]) -> NDArray[np.float64]:
            shares = _responsibilities(log_joint)
            sizes = shares.sum(axis=1, dtype=np.float64)
            return np.column_stack([sizes, shares @ (coefficients[rows] - centre)])

        totals = np.sum(self.sweep.map_log_joint(sums_of, self.points, g), axis=0)
        weights, sums = totals[:, 0], totals[:, 1:]
        occupied = np.bincount(self.components[g], minlength=g) > 0
        return weights * occupied, centre + sums / weights[:, None]

    def probability(self, clusters: Labels) -> Rows:
        """Return the posterior probability of each unit's cluster, given each component's."""
        g, together = len(clusters), (clusters[:, None] == clusters).astype(np.float32)

        def own(rows: slice, log_joint: NDArray[np.float64]) -> Rows:
            shares = _responsibilities(log_joint)
            return np.asarray(np.einsum("ki,ik->i", shares, together[self.components[g][rows]]))

        return np.concatenate(self.sweep.map_log_joint(own, self.points, g)).clip(0, 1)


def _responsibilities(log_joint: NDArray[np.float64]) -> Rows:
    relative = (log_joint - log_joint.max(axis=0)).astype(np.float32)
    odds = np.exp(relative.clip(-60))  # denormal numbers are slow
    return np.asarray(odds / odds.sum(axis=0))
