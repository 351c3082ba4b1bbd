"""What one fitted mixture says of the pixels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import Sweep


def _responsibilities(log_joint: NDArray[np.float64]) -> NDArray[np.float32]:
    relative = (log_joint - log_joint.max(axis=0)).astype(np.float32)
    odds = np.exp(relative.clip(-60))  # denormal numbers are slow
    return np.asarray(odds / odds.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mixture of g components on n points, their unsmoothed coefficients and allocation."""

    sweep: Sweep
    g: int
    points: NDArray[np.float32]
    coefficients: NDArray[np.float32]
    components: NDArray[np.unsignedinteger[Any]]

    @cached_property
    def sizes(self) -> NDArray[np.intp]:
        """The number of pixels allocated to each component."""
        return np.bincount(self.components, minlength=self.g)

    @cached_property
    def moments(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each component's total posterior weight (g,), and weighted mean coefficients (g, r).

        One that is the most probable for no pixel has the weight 0.
        """
        centre = self.coefficients.mean(axis=0, dtype=np.float64).astype(np.float32)

        def sums_of(rows: slice, log_joint: NDArray[np.float64]) -> NDArray[np.float64]:
            shares = _responsibilities(log_joint)
            sizes = shares.sum(axis=1, dtype=np.float64)
            return np.column_stack([sizes, shares @ (self.coefficients[rows] - centre)])

        totals = np.sum(self.sweep.map_log_joint(sums_of, self.points, self.g), axis=0)
        weights, sums = totals[:, 0], totals[:, 1:]
        return weights * (self.sizes > 0), centre + sums / weights[:, None]

    def confidence(self, component_labels: NDArray[np.intp]) -> NDArray[np.float32]:
        """Return the posterior probability of the cluster that each pixel is allocated to."""
        together = (component_labels[:, None] == component_labels).astype(np.float32)

        def own(rows: slice, log_joint: NDArray[np.float64]) -> NDArray[np.float32]:
            shares = _responsibilities(log_joint)
            return np.asarray(np.einsum("ki,ik->i", shares, together[self.components[rows]]))

        return np.concatenate(self.sweep.map_log_joint(own, self.points, self.g)).clip(0, 1)
