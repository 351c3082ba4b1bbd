"""What a run was given, so as to tell when its result is out of date."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.settings import VIEW_SETTINGS, Settings

EVIDENCE_SETTINGS = frozenset({"stability", "stimulus"})
"""A change to these leaves the fitted models as they are, and with them the user's count."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """Settings, and the mask if they alone do not give it."""

    settings: Settings
    mask: NDArray[np.bool_] | None

    def changes(self, now: "Recipe") -> set[str]:
        """Return what differs in another recipe, but for what needs no new run."""
        changed = differences(self.settings, now.settings) - {*VIEW_SETTINGS, "preset"}
        if self.mask is None or now.mask is None:
            same_mask = self.mask is now.mask
        else:
            same_mask = np.array_equal(self.mask, now.mask)
        return changed if same_mask else {*changed, "mask"}


def differences(first: Settings, second: Settings) -> set[str]:
    """Return the names of the settings that differ."""
    return {name for name, value in first if value != getattr(second, name)}
