"""The one value that every clustering method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from zclust.clustering.labels import Labels, Rows, renumbered
from zclust.clustering.mixtures import Components, Mixtures
from zclust.clustering.tree import Tree
from zclust.errors import Notice, SettingsError
from zclust.wording import counted


@dataclass(frozen=True, eq=False)
class Repeat:
    """The same method on half of the data, or from another seed. It may hold every k-th unit."""

    tree: Tree
    components: Components = field(default_factory=dict)


@dataclass(frozen=True)
class Stability:
    """Adjusted Rand indices between repeated analyses: 1 is identical and 0 is chance.

    Attributes
    ----------
    g, merge_level
        The labelling that was tested.
    seeds
        Between that labelling and each one from another seed.
    halves
        Between the labellings from the two halves of the data.
    """

    g: int
    merge_level: float | None
    seeds: tuple[float, ...]
    halves: float


@dataclass(frozen=True, eq=False)
class Partition:
    """The units in g groups, before any merging by correlation or by hand.

    Attributes
    ----------
    nested
        Whether it is a cut of the tree, whose *components* are the tree's leaves. Otherwise it is
        one mixture, with g components.
    members : (n,)
        Each unit's component, or -1.
    groups : (components,)
        Each component's group, named by one of its components.
    """

    g: int
    nested: bool
    members: Labels
    groups: Labels


@dataclass(frozen=True, eq=False)
class Clustering:
    """The clusters of n units, the other counts on offer, and how far to trust them.

    Attributes
    ----------
    tree
        Nested clusterings, with the method's own at ``tree.count``.
    criterion
        What chose that count, such as "bic" or "evidence".
    scores
        The criterion's value by count, lower being better, if it has values.
    probability : (n,)
        That of each unit's label, if the method gives one and keeps no ``mixtures``.
    repeats, halves
        The method on two disjoint halves of the data, and whether those are the odd and the even
        "frames" or the "repeats" of a stimulus. Empty where no such test is valid.
    mixtures
        Flat clusterings that do not nest, if the method keeps them.
    description
        The method in sentences for a paper. Empty for methods that the report describes itself.
    background
        The shared signal that the method set aside first.
    merge_level
        The correlation above which the method itself merged, if it has such a threshold.
    gradual
        Whether the clusters shade into one another, so that no count is the true one.
    leaf_types
        The number of the saved type that each leaf is, if saved types were assigned.
    notices
        Those of the fit's warnings that are about this clustering alone.
    """

    tree: Tree
    criterion: str
    scores: dict[int, float] = field(default_factory=dict)
    probability: Rows | None = None
    repeats: tuple[Repeat, ...] = ()
    halves: Literal["frames", "repeats"] = "frames"
    stability: Stability | None = None
    mixtures: Mixtures | None = None
    description: str = ""
    background: Literal["none", "global", "local"] = "none"
    merge_level: float | None = None
    gradual: bool = False
    leaf_types: tuple[int, ...] = ()
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(
        cls,
        labels: Labels,
        points: Rows,
        criterion: str,
        *,
        repeats: Sequence[tuple[Labels, Rows]] = (),
        finest: int = 0,
        **facts: Any,
    ) -> Self:
        """Return the clustering with these labels, from 0 or -1 for none. See :meth:`Tree.of`."""
        trees = tuple(Repeat(Tree.of(*repeat, finest)) for repeat in repeats)
        return cls(Tree.of(labels, points, finest), criterion, repeats=trees, **facts)

    @property
    def labels(self) -> Labels:
        """Each unit's cluster at the recommended count, from 0, or -1."""
        return self.tree.labels(self.tree.count)

    @property
    def components(self) -> Components:
        """Each unit's component in each of the ``mixtures``, if there are any."""
        return self.mixtures.components if self.mixtures else {}

    def recommended(self, bounds: tuple[int, int] | None) -> int:
        """Return the method's count. A sweep kept within the ``bounds`` already."""
        if bounds is None or self.scores:
            return self.tree.count
        return min(int(np.clip(self.tree.count, *bounds)), self.tree.n_leaves)

    def partition(
        self, n_clusters: int | None, pick: int | None, bounds: tuple[int, int] | None
    ) -> Partition:
        """Return a cut of the tree or else, if there are mixtures, the picked or selected one."""
        if self.mixtures and n_clusters is None:
            g = pick or self.mixtures.selection.g
            if g not in self.components:
                raise SettingsError(
                    f"No model with {counted(g, 'component')} was fitted. "
                    f"Pick one from {min(self.components)} to {max(self.components)}."
                )
            return Partition(g, False, self.components[g].astype(np.intp), np.arange(g))
        g, most = n_clusters or pick or self.recommended(bounds), self.tree.n_leaves
        if g > most:
            choice = f"Choose from 1 to {most}" if most else "Nothing acts together in this result"
            raise SettingsError(f"There is no map of {counted(g, 'cluster')}. {choice}.")
        return Partition(g, True, self.tree.leaves.astype(np.intp), self.tree.groups(g))

    def counterpart(self, repeat: Repeat, g: int, *, nested: bool) -> Labels:
        """Return the labelling of a repeat that corresponds to this one's with g groups."""
        if nested:
            # Half of the data may support fewer clusters, and its others should then stay whole.
            return repeat.tree.labels(round(g * repeat.tree.count / max(self.tree.count, 1)))
        nearest = min(repeat.components, key=lambda size: abs(size - g))
        return renumbered(repeat.components[nearest].astype(np.intp))

    def probabilities(self, partition: Partition, clusters: Labels) -> Rows:
        """Return that of each unit's label, given the cluster of each of a partition's components.

        Splitting a cluster in the tree tests nothing, so its parts keep its probability.
        """
        if self.mixtures is None:
            known = self.probability
            return np.ones(len(self.tree.leaves), np.float32) if known is None else known
        if partition.nested:
            clusters = np.append(clusters, 0)[self.component_leaves]
        return self.mixtures.probability(clusters)

    def translations(self, partition: Partition) -> list[tuple[Labels, Labels]]:
        """Return other allocations of the units, each with its components' place in a partition.

        The tree grows from the selected mixture, so those two translate into one another.
        """
        if self.mixtures is None:
            return []
        if partition.nested:
            return [(self._selected, self.component_leaves)]
        selected = partition.g == self.mixtures.selection.g
        return [(self.tree.leaves.astype(np.intp), self.leaf_components)] if selected else []

    @cached_property
    def leaf_components(self) -> Labels:
        """The component of the selected mixture that each leaf lies in."""
        components = np.zeros(self.tree.n_leaves, np.intp)
        components[self.tree.leaves] = self._selected
        return components

    @cached_property
    def component_leaves(self) -> Labels:
        """The first leaf of each component of the selected mixture; -1 for an empty one."""
        assert self.mixtures is not None
        leaves = np.full(self.mixtures.selection.g, -1)
        leaves[self._selected] = self.labels
        return leaves

    @property
    def _selected(self) -> Labels:
        assert self.mixtures is not None
        return self.components[self.mixtures.selection.g].astype(np.intp)
