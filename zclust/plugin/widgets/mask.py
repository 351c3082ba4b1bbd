"""The Mask section: which pixels are analysed."""

import math
from functools import partial

import numpy as np

from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.model.masking import PAINT_IN, PAINT_OUT
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.form import SettingLine, SettingsFold, caption, setting_choice
from zclust.plugin.widgets.histogram import Histogram
from zclust.plugin.widgets.parts import Attempt, Choice, Fold, button, label, row
from zclust.wording import counted

_BRUSHES = {
    PAINT_IN: ("Paint in", "Paint pixels into the mask, whatever the threshold."),
    PAINT_OUT: ("Paint out", "Paint pixels out of the mask, whatever the threshold."),
    0: ("Erase", "Erase paint, so that the threshold decides again."),
}
_CAUSES = {"nan": "not finite", "border": "on a padded border"}


class MaskSection(Fold):
    def __init__(self, session: Session, layers: MaskLayers, attempt: Attempt) -> None:
        super().__init__("Mask", "Choose the pixels to cluster.")
        self.session, self.layers = session, layers
        self._image: object = None
        self.by = setting_choice(session, "mask_by", attempt)
        self.threshold = SettingLine(session, "threshold", attempt)
        self.threshold.setMaximumWidth(68)
        self.auto = button("Auto", "Let zclust choose the threshold.", self._set_auto, attempt)
        self.histogram = Histogram()
        self.histogram.dragged.connect(lambda level: attempt(lambda: self._set_level(level)))
        self.count = label(wrap=True, name="quiet")
        self.brushes = {
            value: button(*words, partial(self._toggle_brush, value), attempt)
            for value, words in _BRUSHES.items()
        }
        for brush in self.brushes.values():
            brush.setCheckable(True)
        help = "Erase all the paint. Ctrl+Z on the painted layer brings it back."
        self.clear = button("Clear", help, layers.clear_paint, attempt)
        help = "Keep the mask inside the shapes or the labels of another layer."
        self.region = Choice(help, layers.restrict, attempt)
        help = "Draw an outline on the movie, to keep the mask inside it."
        self.draw = button("Draw", help, layers.draw_region, attempt)
        self.more = SettingsFold("More mask settings", session, ("min_area", "mask"), attempt)
        self.add(
            row(
                caption("mask_by"), self.by, label("above"), self.threshold, self.auto, stretch=[1]
            ),
            self.histogram,
            self.count,
            row(*self.brushes.values(), self.clear),
            row(label("Only inside"), self.region, self.draw, stretch=[1]),
            self.more,
        )
        session.masking.changed.connect(self.refresh)
        for signal in (
            session.runner.worker.changed,
            session.runner.movie_changed,
            session.exploration.changed,
        ):
            signal.connect(self.refresh)
        layers.changed.connect(self.refresh_tools)
        layers.movies.changed.connect(self.refresh_tools)
        layers.managed.listen(layers.viewer.layers.selection.events.active, self.refresh_tools)
        self.refresh()
        self.refresh_tools()

    def refresh(self) -> None:
        session, masking = self.session, self.session.masking
        summary, mask = masking.summary, masking.mask
        self.setVisible(not session.holds_traces)
        if summary is None:
            self._image = None
            waiting = session.movie is not None and session.runner.worker.job is not None
            self.histogram.say("Reading the movie…" if waiting else "No histogram yet.")
        elif (image := summary.image(session.settings.mask_by)) is not self._image:
            self._image = image
            self.histogram.show_image(image)
        self.histogram.show_level(masking.level)
        count = "" if mask is None else counted(int(np.count_nonzero(mask)), "pixel")
        self.remark.setText(count)
        self.count.setText(self._account())
        self.count.setVisible(mask is not None)
        for widget in (*self.brushes.values(), self.draw, self.region):
            widget.setEnabled(mask is not None)
        self.clear.setEnabled(masking.has_strokes)

    def refresh_tools(self, event: object = None) -> None:
        for value, brush in self.brushes.items():
            brush.setChecked(self.layers.brush == value)
        items = [(layer.name, layer) for layer in self.layers.regions()]
        self.region.offer([("the whole frame", None), *items], self.layers.region)

    def _account(self) -> str:
        masking = self.session.masking
        if masking.mask is None or masking.summary is None:
            return ""
        if masking.level is not None:
            source = f"above {masking.level:.4g}"
        else:
            source = "from the result" if masking.saved is not None else "from the mask image"
        edited = ", edited" if masking.custom and masking.saved is None else ""
        text = f"{masking.mask.mean():.0%} of all, {source}{edited}."
        if self.session.runner.estimated:
            return f"{text} An estimate from a sample of frames, until all have been read."
        left_out = masking.summary.left_out.items()
        causes = [f"{count:,} {_CAUSES.get(cause, cause)}" for cause, count in left_out if count]
        return f"{text} Left out: {', '.join(causes)}." if causes else text

    def _set_level(self, level: float) -> None:
        # As many digits as the mouse can mean, so that the settings file stays readable.
        low, high = self.histogram.x_limits
        level = round(level, 3 - math.floor(math.log10(high - low) + 0.5))
        self.session.set_level(level)

    def _set_auto(self) -> None:
        self.session.edit(threshold="auto", mask=None)

    def _toggle_brush(self, value: int) -> None:
        self.layers.take_brush(None if self.layers.brush == value else value)
