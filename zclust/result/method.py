"""How the clusters were chosen, in the same terms for every method."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.count_curve import CountCurve, count_curve
from zclust.clustering.lineage import cluster_slots
from zclust.result.labelling import Labelling
from zclust.wording import counted


class MethodFacts(Labelling):
    """The part of :class:`Result` that spares figures and exports from asking which method ran."""

    @property
    def criterion(self) -> str:
        """What chose the number of clusters, such as "ddse", "bic" or "evidence"."""
        return self.fit.clustering.criterion

    @property
    def background_removed(self) -> Literal["none", "global", "local"]:
        """The shared signal that was set aside to find the clusters. The traces still hold it."""
        return self.fit.clustering.background

    @property
    def count_origin(self) -> str:
        """A phrase to follow the number of clusters, such as "as recommended"."""
        mixtures = self.fit.clustering.mixtures
        if mixtures and not self.nested:
            how = "picked" if self.settings.pick else f"chosen by {self.criterion.upper()}"
            covariance = mixtures.sweep.covariance
            return f"from {counted(self.g, 'component')} {how}, {covariance} covariance"
        if self.n_clusters == self.recommended_clusters:
            return "as recommended"
        return f"where the recommended number is {self.recommended_clusters}"

    @cached_property
    def count_curve(self) -> CountCurve:
        """The criterion's value for each count or, where it has none, the mean reproducibility."""
        fit = self.fit
        return count_curve(
            fit.clustering, self.partition, self.recommended_clusters, fit.tested_units
        )

    def with_curve_point(self, count: int) -> Self:
        """Return the labelling that a point of ``count_curve`` stands for."""
        if self.fit.clustering.mixtures:
            return self.with_g(count)
        return self.with_n_clusters(min(count, self.max_clusters))

    @property
    def method_facts(self) -> dict[str, Any]:
        """The method's choices, as they appear in summary.json."""
        mixtures = self.fit.clustering.mixtures
        return {
            "criterion": self.criterion,
            "chosen_components": mixtures.selection.g if mixtures else self.recommended_clusters,
            "covariance": mixtures.sweep.covariance if mixtures else "spherical",
            "slope": mixtures.selection.slope if mixtures else None,
            "background": self.background_removed,
        }

    @cached_property
    def palette_slots(self) -> NDArray[np.intp]:
        """Each cluster's place in a palette, which it keeps as the count or the merging changes."""
        return cluster_slots(self.fit.clustering, self.partition, self.component_labels)

    @property
    def max_label(self) -> int:
        """The highest label that any labelling of this fit can have."""
        return max(self.max_clusters, *self.fit.clustering.components, 0)
