"""The Conditions tab: each type's mean response in each condition of a study."""

import numpy as np
from qtpy.QtGui import QColor

from zclust.figures.style import shortened
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.dock.time_plot import Curve, TimePlot, TimeSpans
from zclust.plugin.widgets.plot import GREY
from zclust.result import Result
from zclust.study import Study

_COLORS = "#b0b0b0", "#f07820", "#40a0f0", "#30c090", "#e080c0", "#e0d040"
_SLOT = 0.9  # of the distance between two types, for one's curves


class ConditionPlot(TimePlot):
    """The types of ``study`` side by side on one scale, for the events called ``kind``."""

    def __init__(self, exploration: Exploration) -> None:
        super().__init__(exploration, "Each type's response, averaged over the animals.")
        self.study: Study | None = None
        self.kind = ""

    def show_time(self, time: float | None) -> None:
        """Times since an onset have no frame of their own."""

    def draw(self, result: Result) -> None:
        if (study := self.study) is None or (protocol := study.protocol) is None:
            self.say("The recordings share no events, so there are no types. See the report.")
            return
        table = study.curves[study.curves["event"] == self.kind]
        names, ends = list(dict.fromkeys(table["type"])), protocol.lags[[0, -1]]
        # A column of NaN after each type breaks the lines there.
        slot = np.append(np.interp(protocol.lags, ends, (0, _SLOT)), _SLOT)
        places = np.add.outer(np.arange(len(names)), slot).ravel()
        curves, edges = [], []
        for number, (condition, own) in enumerate(table.groupby("condition", sort=False)):
            mean, error = (
                np.pad(
                    100 * own[key].to_numpy(float).reshape(len(names), -1),
                    ((0, 0), (0, 1)),
                    constant_values=np.nan,
                ).ravel()
                for key in ("mean", "sem")
            )
            color = QColor(_COLORS[number % len(_COLORS)])
            curves.append(Curve(shortened(str(condition)), places, mean, color, 1.5))
            edges += self.band(curves[-1], error)
        self.overlay(curves, "ΔF/F (%)", *edges)
        unit = "s" if study.time_unit == "s" else "frames"
        span = f"{ends[0]:.3g} to {ends[1]:.3g} {unit}"
        self.set_span(0, len(names), f"Types, each from {span} since the onset")
        self.axes.getAxis("bottom").setTicks(
            [[(k + _SLOT / 2, str(n)) for k, n in enumerate(names)]]
        )
        during = np.interp(
            [0, protocol.durations[protocol.kinds.index(self.kind)]], ends, (0, _SLOT)
        )
        self.explain(curves, "Mean ± SEM over animals. The event is shaded in each type's colour.")
        colors = [GREY, *(QColor(*color.tolist()) for color in study.colors)]
        self.shade([TimeSpans("", k + during[None], color) for k, color in enumerate(colors)])
