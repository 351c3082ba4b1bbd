"""The curve behind the number of clusters: a criterion's values, or else reproducibility."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import renumbered, sizes_of
from zclust.clustering.model import Clustering, Partition, Repeat
from zclust.clustering.reproducibility import reproducibility

CRITERION_NAMES = {"ddse": "slope heuristic", "bic": "BIC", "icl": "ICL"}
CURVE_POINTS = 60  # as many as a figure shows apart
CURVE_UNITS = 50_000  # enough for a mean Dice index to two decimals


@dataclass(frozen=True)
class CountCurve:
    """A score for each count.

    Attributes
    ----------
    name
        The criterion, such as "bic", or "reproducibility".
    chosen, used
        The count that the method chose, and the one behind the labels.
    columns
        The curve as a table, by header.
    """

    name: str
    values: dict[int, float]
    chosen: int
    used: int
    columns: dict[str, list[Any]]

    @property
    def lower_is_better(self) -> bool:
        """Whether the values are those of a criterion that is minimised."""
        return self.name != "reproducibility"

    @property
    def x_label(self) -> str:
        """The title of the axis of counts."""
        return "Number of components, g" if self.lower_is_better else "Number of clusters"

    @property
    def y_label(self) -> str:
        """The title of the axis of values."""
        name = CRITERION_NAMES.get(self.name, self.name)
        return f"Criterion ({name})" if self.lower_is_better else "Mean reproducibility"


def count_curve(
    clustering: Clustering, partition: Partition, recommended: int, tested: NDArray[np.bool_]
) -> CountCurve:
    """Return the criterion's curve or, if it has none, the reproducibility of ``tested`` units."""
    name, values = clustering.criterion, dict(sorted(clustering.scores.items()))
    chosen, used, unit = recommended, partition.g, "nats per pixel"
    if not values:
        name, values = "reproducibility", _reproducibility(clustering, tested, {chosen, used})
    parameters: list[Any] = [None] * len(values)
    likelihoods, header = parameters, name
    if mixtures := clustering.mixtures:
        # Densities are reported for the coefficients in the basis as given, as in the paper.
        shift, fitted = mixtures.log_jacobian, [mixtures.sweep.mixtures[g] for g in values]
        parameters = [mixture.n_parameters for mixture in fitted]
        likelihoods = [mixture.log_likelihood + shift for mixture in fitted]
        shift *= 1 if name == "ddse" else 2 * mixtures.sweep.n_effective
        values = {g: value - shift for g, value in values.items()}
        header = f"{name}, {unit}" if mixtures.selection.slope else name
        chosen = mixtures.selection.g
        used = chosen if partition.nested else used  # the tree grows from the selected mixture
    columns = {
        "g": list(values),
        "n_parameters": parameters,
        f"log_likelihood ({unit})": likelihoods,
        f"criterion ({header})": list(values.values()),
        "chosen": [int(g == chosen) for g in values],
        "used": [int(g == used) for g in values],
    }
    return CountCurve(name, values, chosen, used, columns)


def _reproducibility(
    clustering: Clustering, tested: NDArray[np.bool_], counts: set[int]
) -> dict[int, float]:
    """Return the mean over the labelled units, at these counts and at a spread of others."""
    leaves = np.where(tested, clustering.tree.leaves, -1)
    if not (leaves >= 0).any() or not clustering.repeats:
        return {}
    spaced = np.geomspace(1, clustering.tree.n_leaves, CURVE_POINTS).round().astype(int).tolist()
    step = 1 + int(np.count_nonzero(leaves >= 0)) // CURVE_UNITS
    # Units that have a label nowhere make no difference, and may be most of them.
    trees = [replace(clustering.tree, leaves=leaves), *(each.tree for each in clustering.repeats)]
    rows = np.flatnonzero(np.max([tree.leaves for tree in trees], axis=0) >= 0)[::step]
    own, *others = (replace(tree, leaves=tree.leaves[rows]) for tree in trees)
    means = {}
    for count in sorted({*spaced, *counts}):
        labels = renumbered(own.labels(count))
        repeats = [clustering.counterpart(Repeat(tree), count, nested=True) for tree in others]
        means[count] = float(np.average(reproducibility(labels, repeats), weights=sizes_of(labels)))
    return means
