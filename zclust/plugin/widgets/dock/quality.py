"""The Quality tab: the movie's brightness, motion, artefacts and bad frames along time."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qtpy.QtGui import QColor

from zclust.imaging.defects.nuisance import Nuisance
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.dock.time_plot import Curve, TimePlot, TimeSpans, event_shadings
from zclust.plugin.widgets.plot import AMBER, GREY
from zclust.result import Fit, Result


class QualityPlot(TimePlot):
    def __init__(self, exploration: Exploration) -> None:
        help = "Brightness and motion as recorded, before any correction. Click to see a frame."
        super().__init__(exploration, help)

    def draw(self, result: Result) -> None:
        fit = result.fit
        if not result.has_pixels:
            self.say("A table of traces has no frames to check.")
            return
        if (quality := fit.recording.quality) is None:
            self.say("This result was saved without a check of its frames. Run again for one.")
            return
        light, motion = (np.array(each, float) for each in (quality.brightness, quality.motion))
        # Less than a pixel of motion should look as small as it is.
        most = float(np.nanmax(np.append(motion, 1)))
        self.stack(
            [
                Curve("brightness", _times(fit, quality.brightness_frames), light, self.ink),
                Curve("motion", _times(fit, quality.motion_frames), motion, GREY, 1.5, (0, most)),
                *(_nuisance_curve(result, each) for each in result.nuisances),
            ]
        )
        self.span_recording(result)
        marks = [
            _marks(fit, "left out", chain(*quality.left_out.values()), QColor("#ff3040")),
            _marks(fit, "in doubt, but kept", chain(*quality.kept.values()), AMBER),
            _marks(fit, "step", (step.frame for step in quality.steps), QColor("#00c890")),
        ]
        self.shade([*(each for each in marks if len(each.spans)), *event_shadings(result)])
        notes = [f"Brightness {np.nanmin(light):.4g} to {np.nanmax(light):.4g}."]
        if np.isfinite(motion).any():
            notes.append(f"Motion up to {np.nanmax(motion):.1f} pixels.")
        else:
            notes.append("Motion could not be measured.")
        self.explain([], *notes, "No frame was left out." * (not len(marks[0].spans)))


def _nuisance_curve(result: Result, nuisance: Nuisance) -> Curve:
    name = f"{nuisance.name}{' (removed)' * nuisance.removed}"
    return Curve(name, result.times, np.array(nuisance.trace), GREY if nuisance.removed else AMBER)


def _times(fit: Fit, frames: ArrayLike) -> NDArray[np.float64]:
    numbers = fit.grid.first_frame + np.arange(len(fit.recording.frame_times))
    return np.asarray(np.interp(np.asarray(frames, float), numbers, fit.recording.frame_times))


def _marks(fit: Fit, name: str, frames: Iterable[int], color: QColor) -> TimeSpans:
    spans = _times(fit, np.fromiter(frames, float)[:, None] + [-0.5, 0.5])
    return TimeSpans(f"{name}: {len(spans):,}", spans, color, strong=True)
