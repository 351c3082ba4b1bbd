"""One labelling of a fit: a number of components, a merge level and the user's edits."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.activity.grouping import Grouping, group_components
from zclust.activity.measures import agreement, correlations
from zclust.activity.posterior import Posterior
from zclust.errors import Notice, SettingsError
from zclust.result.fit import Fit, Stability
from zclust.settings import Edit, Settings

SIGNAL_NAMES = {"raw": "intensity", "dff": "ΔF/F", "zscore": "z-score"}
SPARE_SHARE = 2 / 3
STABLE = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The clusters of a movie. It never changes: the methods return new results, at once.

    Clusters count from 1 in order of the average of their mean function, and row ``k - 1`` of each
    per-cluster array is cluster ``k``. Images are on the binned grid.

    Attributes
    ----------
    settings
        Those that give this very result, the choice of g, the merge level and edits included.
    """

    fit: Fit
    settings: Settings

    def __post_init__(self) -> None:
        fitted = self.fit.components
        if self.g not in fitted:
            raise SettingsError(
                f"No model with {self.g} components was fitted. "
                f"Pick one from {min(fitted)} to {max(fitted)}."
            )

    def __repr__(self) -> str:
        name = self.fit.source.name
        facts = f"{self.n_clusters} clusters of {self.n_pixels} pixels"
        warned = "".join(f"; warning: {notice.code}" for notice in self.warnings)
        return f"<Result for {name!r}: {facts}{warned}>"

    @property
    def g(self) -> int:
        """The number of mixture components."""
        return self.settings.pick or self.fit.selection.g

    @property
    def n_clusters(self) -> int:
        """The number of clusters: groups of components that hold at least one pixel."""
        return len(self._grouping.coefficients)

    @property
    def n_pixels(self) -> int:
        """The number of pixels in the mask."""
        return len(self.fit.coefficients)

    @property
    def merge_level(self) -> float | None:
        """The correlation above which components are merged, with "auto" resolved."""
        return self._grouping.level

    @property
    def component_labels(self) -> NDArray[np.intp]:
        """The cluster of each of the g components; 0 for one that holds no pixel."""
        return self._grouping.labels

    @cached_property
    def pixel_labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The cluster of each masked pixel."""
        lookup = self.component_labels.astype(np.min_scalar_type(self.n_clusters))
        return np.asarray(lookup[self.fit.components[self.g]])

    @cached_property
    def labels(self) -> NDArray[np.unsignedinteger[Any]]:
        """The label map, 0 outside the mask."""
        return self._image(self.pixel_labels, 0)

    @cached_property
    def confidence(self) -> NDArray[np.float32]:
        """An image of the posterior probability of each pixel's label, NaN outside the mask."""
        return self._image(self._posterior.confidence(self.component_labels), np.nan)

    @cached_property
    def r_squared(self) -> NDArray[np.float32]:
        """An image of the share of each trace's variance that its fit explains."""
        return self._image(self.fit.r_squared, np.nan)

    @property
    def times(self) -> NDArray[np.float64]:
        """The middle of each binned frame, in seconds if known and otherwise in frames."""
        return self.fit.times

    @property
    def signal_name(self) -> str:
        """What the mean functions and traces measure, for an axis label."""
        return SIGNAL_NAMES[self.settings.signal]

    @cached_property
    def mean_functions(self) -> NDArray[np.float64]:
        """Each cluster's estimated mean function at ``times``: (n_clusters, m)."""
        return self._grouping.coefficients @ self.fit.basis.T

    @cached_property
    def sizes(self) -> NDArray[np.intp]:
        """Each cluster's number of binned pixels."""
        return np.bincount(self.pixel_labels, minlength=self.n_clusters + 1)[1:]

    @property
    def areas(self) -> NDArray[np.float64] | None:
        """Each cluster's area in square micrometres, summed over planes, if known."""
        size = self.fit.grid.binned_pixel_size
        return None if size is None else self.sizes * np.float64(size[0] * size[1])

    @cached_property
    def traces(self) -> NDArray[np.float64]:
        """Each cluster's unsmoothed mean signal at ``times``: (n_clusters, m)."""
        members = self.component_labels == np.arange(1, self.n_clusters + 1)[:, None]
        weights = members * np.bincount(self.fit.components[self.g], minlength=self.g)
        return np.asarray(weights @ self.fit.component_traces[self.g] / self.sizes[:, None])

    @cached_property
    def agreement(self) -> NDArray[np.float64]:
        """Each cluster's mean correlation of a member's fitted curve with the other members'."""
        return agreement(self.fit.coefficients, self.fit.basis, self.pixel_labels - 1)

    @cached_property
    def stimulus_correlations(self) -> dict[str, NDArray[np.float64]]:
        """For each column of the stimulus table, its Pearson correlation with each trace."""
        columns = self.fit.stimulus
        return {name: correlations(self.traces, column) for name, column in columns.items()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each cluster's name; empty where the user gave none."""
        names = [""] * self.n_clusters
        for edit in self._edits:
            if edit.name:
                names[self.component_labels[edit.components[0]] - 1] = edit.name
        return tuple(names)

    @cached_property
    def isolated(self) -> tuple[int, ...]:
        """The clusters that the user chose to see alone. The labels still hold all the others."""
        marked = [k for edit in self._applicable if edit.isolated for k in edit.components]
        return tuple(sorted(set(self.component_labels[marked].tolist()) - {0}))

    @property
    def stability(self) -> Stability | None:
        """The agreement between repeated analyses, if it was measured for this labelling."""
        found = self.fit.stability
        joined = any(len(edit.components) > 1 for edit in self._edits)
        if found is None or joined or (found.g, found.merge_level) != (self.g, self.merge_level):
            return None
        return found

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The reasons to doubt this result."""
        # Where merging leaves many components to spare, more of them would find nothing new.
        spare = self.merge_level is not None and self.n_clusters <= SPARE_SHARE * self.g
        moot = {"criterion_at_limit", "sweep_truncated"} if spare else set()
        notices = [notice for notice in self.fit.notices if notice.code not in moot]
        if self.stability and (worst := min(self.stability.halves, *self.stability.seeds)) < STABLE:
            message = (
                f"Repeats of the analysis agree only to an adjusted Rand index of {worst:.2f}, so "
                "many boundaries between clusters are arbitrary. Use fewer clusters, by a lower "
                "--merge level, or report only those that recur."
            )
            notices.append(Notice("unstable", message))
        return tuple(notices)

    def member_curves(self, label: int, count: int = 100) -> NDArray[np.float64]:
        """Return the fitted curves of up to ``count`` random members of a cluster: (count, m)."""
        members = np.flatnonzero(self.pixel_labels == self._checked(label))
        chosen = np.random.default_rng(self.settings.seed).permutation(members)[:count]
        return np.asarray(self.fit.coefficients[chosen] @ self.fit.basis.T)

    def with_g(self, g: int | None) -> "Result":
        """Return the labelling of another fitted model; None is the criterion's choice."""
        return self._with(pick=None if g == self.fit.selection.g else g)

    def with_merge(self, level: float | Literal["auto", "none"]) -> "Result":
        """Return the labelling with components merged above another correlation."""
        return self._with(merge=level)

    def with_joined(self, labels: Iterable[int]) -> "Result":
        """Return the labelling in which these clusters are one, under the first name among them."""
        chosen = [self._checked(label) for label in labels]
        name = next((self.names[k - 1] for k in chosen if self.names[k - 1]), "")
        return self._edited(chosen, name) if chosen else self

    def with_name(self, label: int, name: str) -> "Result":
        """Return the labelling with a cluster named. It stays whole as the merge level moves."""
        return self._edited([self._checked(label)], name)

    def with_isolated(self, labels: Iterable[int]) -> "Result":
        """Return the labelling with these clusters marked as isolated, and no others."""
        edits = [edit for edit in self.settings.edits if not edit.isolated]
        if chosen := [self._checked(label) for label in labels]:
            edits.append(self._edit(chosen, isolated=True))
        return self._with(edits=tuple(edits))

    def _edit(self, labels: list[int], **facts: Any) -> Edit:
        members = tuple(np.flatnonzero(np.isin(self.component_labels, labels)).tolist())
        partition = partition_digest(self.fit.components[self.g])
        return Edit(partition=partition, components=members, **facts)

    def _edited(self, labels: list[int], name: str) -> "Result":
        new = self._edit(labels, name=name)
        replaced = [edit for edit in self._edits if edit.components[0] in new.components]
        kept = [edit for edit in self.settings.edits if edit not in replaced]
        return self._with(edits=(*kept, new))

    def _with(self, **changes: Any) -> "Result":
        other = Result(self.fit, self.settings.updated(**changes))
        if other.g == self.g:
            vars(other)["_posterior"] = self._posterior
        return other

    def _checked(self, label: int) -> int:
        if not 1 <= label <= self.n_clusters:
            raise SettingsError(f"There is no cluster {label}. Choose from 1 to {self.n_clusters}.")
        return int(label)

    def _image(self, values: NDArray[Any], outside: float) -> NDArray[Any]:
        image = np.full(self.fit.mask.shape, outside, values.dtype)
        image[self.fit.mask] = values
        return image

    @property
    def _edits(self) -> list[Edit]:
        return [edit for edit in self._applicable if not edit.isolated]

    @cached_property
    def _applicable(self) -> list[Edit]:
        if not self.settings.edits:
            return []
        partition = partition_digest(self.fit.components[self.g])
        edits = [edit for edit in self.settings.edits if edit.partition == partition]
        if any(max(edit.components) >= self.g for edit in edits):
            raise SettingsError("An edit names a component that does not exist. Remove the edit.")
        return edits

    @cached_property
    def _posterior(self) -> Posterior:
        fit = self.fit
        return Posterior(fit.sweep, self.g, fit.points, fit.coefficients, fit.components[self.g])

    @cached_property
    def _grouping(self) -> Grouping:
        joins = [edit.components for edit in self._edits]
        return group_components(self._posterior, self.fit.basis, self.settings.merge, joins)


def partition_digest(components: NDArray[np.unsignedinteger[Any]]) -> str:
    """Return a short name for an allocation of pixels to components."""
    return hashlib.sha256(components.astype("<u2").tobytes()).hexdigest()[:12]
