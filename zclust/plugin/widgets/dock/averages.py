"""The Averages tab: each cluster's response to one kind of event."""

from dataclasses import replace

import numpy as np

from zclust.figures.signals import comparable_signal
from zclust.figures.style import time_label
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.dock.time_plot import TimePlot, event_shadings
from zclust.result import Result
from zclust.wording import counted

_MOST_CLUSTERS = 8


class AveragePlot(TimePlot):
    """Event-triggered averages with their standard errors, for the events called ``kind``."""

    def __init__(self, exploration: Exploration) -> None:
        super().__init__(exploration, "Each cluster's mean trace, averaged over the trials.")
        self.kind = ""

    def show_time(self, time: float | None) -> None:
        """Times since an onset have no frame of their own."""

    def draw(self, result: Result) -> None:
        labels, note = self.chosen_clusters(result, _MOST_CLUSTERS)
        signal = comparable_signal(result)
        if not labels:
            self.say("There is no cluster to show.")
            return
        if (average := signal.averages.get(self.kind)) is None:
            self.say("Drop a table of events, or of a stimulus that is on or off, on the panel.")
            return
        if not average.trials.any():
            self.say(f"No event “{self.kind}” has a frame before it, to serve as its baseline.")
            return
        times, means, errors = (
            average.times,
            signal.factor * average.mean,
            signal.factor * average.sem,
        )
        curves = [self.cluster_curve(k, times, means[k - 1]) for k in labels]
        edges = [
            edge
            for k, one in zip(labels, curves, strict=True)
            for edge in self.band(one, errors[k - 1])
        ]
        # One scale for all kinds of event, so that turning from one to another compares them.
        others = [
            signal.factor * one.mean[k - 1] for one in signal.averages.values() for k in labels
        ]
        self.overlay(curves, signal.label, *edges, *others)
        self.set_span(times[0], times[-1], time_label(result).replace("Time", "Time since onset"))
        (shading,) = (one for one in event_shadings(result) if one.name == self.kind)
        self.shade([replace(shading, spans=np.array([[0, average.duration]]))])
        trials = counted(int(average.trials.max()), "trial")
        self.explain(curves, f"Mean ± SEM of {trials}, less the baseline.", note)
