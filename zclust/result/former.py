"""The former fields of a Fit, for code that has not moved to its parts."""

from types import SimpleNamespace
from typing import Any

_PARTS = {
    "recording": ("times", "frame_times", "recorded_frames", "shifts", "quality"),
    "pixels": ("images", "threshold", "left_out", "baseline", "scale", "fading", "bleaching"),
    "curves": ("n_basis", "basis", "coefficients", "r_squared"),
    "clustering": ("repeats", "stability", "probability", "components"),
}


class FormerFields:
    def __getattr__(self, name: str) -> Any:
        for part, names in _PARTS.items():
            if name in names:
                return getattr(getattr(self, part), name)
        if name in ("stimulus", "events", "stimulus_digest"):
            other = {"stimulus": "columns", "stimulus_digest": "digest"}.get(name, name)
            return getattr(self.protocol, other)
        if name in ("sweep", "selection"):
            return getattr(self.clustering.mixtures, name, None)
        if name == "log_jacobian":
            return getattr(self.clustering.mixtures, name, 0.0)
        if name == "points":
            return getattr(self.clustering.mixtures, name, self.coefficients)
        if name == "features":
            return None if self.points is self.coefficients else self.points
        if name == "grid_frames":
            return self.recording.analysed_frames
        if name == "levels":
            return self.clustering.tree
        if name == "cells":
            return self.rois and self.rois.labels
        if name == "evidence":
            found = self.clustering
            return (
                None
                if found.mixtures
                else SimpleNamespace(
                    background=found.background,
                    level=found.merge_level or 0.0,
                    gradual=found.gradual,
                    cell_diameter=self.rois and self.rois.diameter,
                    n_silent=self.rois.found_by.count("mean image") if self.rois else 0,
                )
            )
        raise AttributeError(name)
