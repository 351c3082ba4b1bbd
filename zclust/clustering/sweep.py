"""The paper's method: a Gaussian mixture of each size, and a criterion to choose among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zclust.clustering.labels import Rows
from zclust.clustering.mixtures import Mixtures
from zclust.clustering.model import Clustering, Repeat
from zclust.clustering.tree import Tree
from zclust.mixture import Mixture, fit_sweep, select
from zclust.progress import Progress, silent


@dataclass(eq=False)
class MixtureSweep:
    """Model-based clustering, as in section 3.1 of Nguyen, McLachlan, Ullmann and Janke (2017).

    The options are those of :func:`zclust.mixture.fit_sweep`. The criterion is applied after the
    fit, so another can be tried at no cost.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(90, 2)) + np.repeat([0, 9, 20], 30)[:, None]
    >>> MixtureSweep(range(1, 7)).fit(points).clustering("bic").tree.count
    3
    """

    counts: Sequence[int]
    covariance: str = "auto"
    restarts: int = 1
    seed: int = 0

    def fit(
        self,
        points: Rows,
        noise_variance: float | None = None,
        *,
        progress: Progress = silent,
        on_fit: Callable[[Mixture], None] | None = None,
    ) -> Self:
        """Fit the mixtures to points (n, k), and allocate each point in each (equation 9)."""
        self.points_ = points
        self.sweep_ = fit_sweep(
            points,
            self.counts,
            covariance=self.covariance,
            restarts=self.restarts,
            seed=self.seed,
            noise_variance=noise_variance,
            progress=progress,
            on_fit=on_fit,
        )
        self.components_ = self.sweep_.allocate_all(points, progress)
        return self

    def clustering(self, criterion: str, finest: int = 0, log_jacobian: float = 0.0) -> Clustering:
        """Return the mixture that "ddse", "bic" or "icl" selects, with all the others on offer."""
        selection = select(self.sweep_, criterion)
        mixtures = Mixtures(self.sweep_, selection, self.points_, self.components_, log_jacobian)
        tree = self.repeat(selection.g, finest).tree
        notices = *self.sweep_.notices, *selection.notices
        return Clustering(
            tree, selection.criterion, selection.values, mixtures=mixtures, notices=notices
        )

    def repeat(self, g: int, finest: int = 0) -> Repeat:
        """Return the mixtures' labels, with a tree over the one that is nearest in size to g."""
        labels = self.components_[min(self.components_, key=lambda size: abs(size - g))]
        return Repeat(Tree.of(labels.astype(np.intp), self.points_, finest), self.components_)
