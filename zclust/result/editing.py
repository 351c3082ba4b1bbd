"""Merging, naming, rejecting and isolating clusters by hand."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.result.edits import partition_digest
from zclust.result.labelling import Labelling
from zclust.result.matching import matching_clusters
from zclust.settings import Edit
from zclust.wording import listing


class Editing(Labelling):
    """The part of :class:`Result` that records the user's edits in its settings."""

    @cached_property
    def joined(self) -> NDArray[np.bool_]:
        """Whether each cluster was merged by hand, so that :meth:`with_unjoined` would part it."""
        pairs = np.unique([self.component_labels, self._unedited.component_labels], axis=1)
        return np.bincount(pairs[0], minlength=self.n_clusters + 1)[1:] > 1

    @property
    def n_rejected(self) -> int:
        """The number of clusters that the user has rejected."""
        return sum(edit.rejected for edit in self._applicable)

    @property
    def recommended_after_edits(self) -> int:
        """The number of clusters that ``with_n_clusters(None)`` shows, after merges by hand."""
        return self.with_n_clusters(None).n_clusters

    def with_joined(self, labels: Iterable[int]) -> Self:
        """Return the result in which these clusters are one, under the first name among them.

        Parameters
        ----------
        labels
            The clusters, from 1.

        Returns
        -------
        Result
        """
        chosen = [self._checked(label) for label in labels]
        name = next((self.names[k - 1] for k in chosen if self.names[k - 1]), "")
        return self._joined(chosen, name) if chosen else self

    def with_unjoined(self, label: int) -> Self:
        """Return the result with a merge by hand undone. The largest part keeps the name.

        Parameters
        ----------
        label
            A cluster that is marked in ``joined``.

        Returns
        -------
        Result
        """
        inside = self.component_labels == self._checked(label)
        parted = self._with(edits=self._edits_outside([label]))
        largest = np.bincount(
            parted.component_labels[inside], self.component_sizes[inside]
        ).argmax()
        name = self.names[label - 1]
        return parted.with_name(int(largest), name) if name else parted

    def with_name(self, label: int, name: str) -> Self:
        """Return the result with a cluster named. It stays whole as the merge level moves.

        Parameters
        ----------
        label, name
            The cluster, from 1, and its name. "" removes a name.

        Returns
        -------
        Result
        """
        return self._joined([self._checked(label)], name)

    def with_rejected(self, labels: Iterable[int]) -> Self:
        """Return the result without these clusters. Their members get 0, and the rest renumber.

        Parameters
        ----------
        labels
            The clusters, from 1. :meth:`with_restored` brings them back.

        Returns
        -------
        Result
        """
        chosen = sorted({self._checked(label) for label in labels})
        edits = [self._edit([label], self.component_labels, rejected=True) for label in chosen]
        return self._with(edits=(*self.settings.edits, *edits))

    def with_restored(self) -> Self:
        """Return the result with every rejected cluster back."""
        return self._with(edits=tuple(edit for edit in self.settings.edits if not edit.rejected))

    def with_isolated(self, labels: Iterable[int]) -> Self:
        """Return the result with these clusters marked as isolated, and no others.

        Parameters
        ----------
        labels
            The clusters to show alone. An empty list shows all.

        Returns
        -------
        Result
        """
        edits = [edit for edit in self.settings.edits if not edit.isolated]
        if chosen := [self._checked(label) for label in labels]:
            edits.append(self._edit(chosen, self.component_labels[: self.g], isolated=True))
        return self._with(edits=tuple(edits))

    def with_edits_from(self, old: "Editing") -> Self:
        """Return the result with the names, merges and rejections of an earlier run.

        They replace its own, and go to the clusters that match. :meth:`unmatched_edits` names the
        ones that have no match.

        Parameters
        ----------
        old
            A result of the same movie or table. Its mask, binning and crop may differ.

        Returns
        -------
        Result
        """
        return self._carried(old)[0]

    def unmatched_edits(self, old: "Editing") -> tuple[str, ...]:
        """Describe the edits of an earlier run that :meth:`with_edits_from` cannot carry."""
        return self._carried(old)[1]

    def _carried(self, old: "Editing") -> tuple[Self, tuple[str, ...]]:
        plain, whole, edits, lost = self._unedited, old.with_restored(), [], []
        if not old._applicable:
            return plain, ()
        match, parts_of = matching_clusters(old._unedited, plain), old._unedited.component_labels
        heads, own = plain.component_labels[: plain.g], set(whole.names) - set(old._unedited.names)
        for label, name in enumerate(whole.names, 1):
            parts = np.unique(parts_of[whole.component_labels == label]).tolist()
            found, named = [match[k] for k in parts if k in match], name in own and bool(name)
            if named and not found:
                lost.append(f"the name {name!r}")
            if len(parts) > 1 and len(found) < len(parts):
                lost.append(f"the merge of clusters {listing(parts)}")
            if len(found) > 1 or (named and found):
                edits.append(plain._edit(found, heads, name=name * named))
        for part in sorted(set(parts_of[old.component_labels == 0].tolist()) - {0}):
            if part in match:
                edits.append(plain._edit([match[part]], plain.component_labels, rejected=True))
            else:
                lost.append(f"the rejection of cluster {part}")
        return self._with(edits=tuple(edits)), tuple(lost)

    @cached_property
    def _unedited(self) -> Self:
        return self._with(edits=())

    def _edit(self, labels: list[int], clusters: NDArray[np.intp], **facts: Any) -> Edit:
        """In the tree, the first g leaves stand for their clusters, which may then still split."""
        components = tuple(np.flatnonzero(np.isin(clusters, labels)).tolist())
        digest = partition_digest(self.partition.members)
        return Edit(partition=digest, components=components, **facts)

    def _joined(self, labels: list[int], name: str) -> Self:
        # A cluster whose first leaf is rejected is known by its others.
        known = np.isin(labels, self.component_labels[: self.g]).all()
        new = self._edit(labels, self.component_labels[: self.g if known else None], name=name)
        return self._with(edits=(*self._edits_outside(labels), new))

    def _edits_outside(self, labels: list[int]) -> tuple[Edit, ...]:
        """Return the edits but for the merges and names within these clusters."""
        within = [
            edit
            for edit, own in self._applicable.items()
            if edit.joins and np.isin(self.component_labels[list(own.components)], labels).any()
        ]
        return tuple(edit for edit in self.settings.edits if edit not in within)
