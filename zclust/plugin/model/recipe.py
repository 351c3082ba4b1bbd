"""What a run was given, so as to tell when its result is out of date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.settings import VIEW_SETTINGS, Settings

EVIDENCE_SETTINGS = frozenset({"stability", "stimulus"})
"""A change to these leaves the fitted models as they are, and with them the user's count."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """Settings, and the mask and the outlines of cells if they alone do not give those."""

    settings: Settings
    mask: NDArray[np.bool_] | None
    outlines: NDArray[Any] | None = None

    def changes(self, now: "Recipe") -> set[str]:
        """Return what differs in another recipe, but for what needs no new run."""
        changed = differences(self.settings, now.settings) - {*VIEW_SETTINGS, "preset"}
        images = {"mask": (self.mask, now.mask), "rois": (self.outlines, now.outlines)}
        return changed | {name for name, pair in images.items() if not _same(*pair)}


def _same(first: NDArray[Any] | None, second: NDArray[Any] | None) -> bool:
    return first is second if first is None or second is None else np.array_equal(first, second)


def differences(first: Settings, second: Settings) -> set[str]:
    """Return the names of the settings that differ."""
    return {name for name, value in first if value != getattr(second, name)}
