"""What one fitted mixture says of the pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.mixture import Sweep

TILE = 2**15


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mixture of g components on n points, their unsmoothed coefficients and allocation."""

    sweep: Sweep
    g: int
    points: NDArray[np.float32]
    coefficients: NDArray[np.float32]
    components: NDArray[np.unsignedinteger[Any]]

    def _tiles(self) -> Iterator[tuple[slice, NDArray[np.float32]]]:
        for start in range(0, len(self.points), TILE):
            rows = slice(start, start + TILE)
            log_joint = self.sweep.log_joint(self.points[rows], self.g)
            relative = (log_joint - log_joint.max(axis=1, keepdims=True)).astype(np.float32)
            odds = np.exp(relative.clip(-60))  # denormal numbers are slow
            yield rows, odds / odds.sum(axis=1, keepdims=True)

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
        weights, sums = np.zeros(self.g), np.zeros((self.g, len(centre)))
        for rows, probabilities in self._tiles():
            weights += probabilities.sum(axis=0, dtype=np.float64)
            sums += probabilities.T @ (self.coefficients[rows] - centre)
        return weights * (self.sizes > 0), centre + sums / weights[:, None]

    def confidence(self, component_labels: NDArray[np.intp]) -> NDArray[np.float32]:
        """Return the posterior probability of the cluster that each pixel is allocated to."""
        together = (component_labels[:, None] == component_labels).astype(np.float32)
        parts = [
            np.einsum("ik,ik->i", probabilities, together[self.components[rows]])
            for rows, probabilities in self._tiles()
        ]
        return np.concatenate(parts).clip(0, 1)
