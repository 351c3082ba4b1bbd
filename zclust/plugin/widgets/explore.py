"""The Explore section: other models, single pixels, and the user's own edits."""

from functools import partial

from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QCheckBox, QGridLayout, QSlider

from zclust.plugin.layers.result import EVIDENCE, ResultLayers
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.parts import (
    Attempt,
    Choice,
    Fold,
    WheelGuard,
    button,
    label,
    menu_button,
    row,
    tip,
)
from zclust.plugin.widgets.plots import Curve, Traces
from zclust.plugin.widgets.table import ClusterTable
from zclust.result import Result

_EVIDENCE_HELP = {
    "confidence": ("Confidence", "Show the posterior probability of each pixel's label."),
    "r_squared": ("R²", "Show the share of each trace's variance that its fitted curve explains."),
}
# The merge slider counts hundredths down from a correlation of 1, at which nothing is merged.
_MERGE_STEPS = 100
_MOST_CURVES = 8


class ExploreSection(Fold):
    said = Signal(str)

    def __init__(self, session: Session, layers: ResultLayers, attempt: Attempt) -> None:
        super().__init__("Explore", "Try other models, look at pixels, and merge or name clusters.")
        self.session, self.layers = session, layers
        self.exploration = state = session.exploration
        self.g = _slider("The number of mixture components. Every one is fitted already.")
        self.g.valueChanged.connect(lambda g: attempt(lambda: state.set_g(g)))
        self.merge = _slider("Join components whose time courses correlate above this level.")
        self.merge.setRange(0, _MERGE_STEPS)
        self.merge.valueChanged.connect(lambda step: attempt(lambda: self._set_merge(step)))
        self.g_value, self.merge_value = label(), label()
        self.g_value.setMinimumWidth(self.fontMetrics().horizontalAdvance("−0.000"))
        help = "Return to the model that the criterion chose."
        self.best = button("Best", help, lambda: state.set_g(None), attempt)
        help = "Let zclust choose the merge level."
        self.auto = button("Auto", help, lambda: state.set_merge("auto"), attempt)
        sliders = QGridLayout()
        sliders.setSpacing(4)
        sliders.setColumnStretch(1, 1)
        first = label("Components"), self.g, self.g_value, self.best
        second = label("Merge"), self.merge, self.merge_value, self.auto
        for place, widget in enumerate((*first, *second)):
            sliders.addWidget(widget, *divmod(place, len(first)))
        self.traces = Traces()
        self.traces.dragged.connect(layers.movies.go_to)
        self.table = ClusterTable(state, attempt)
        help = "The stimulus or behaviour whose correlation with each cluster is in column r."
        self.stimulus = Choice(help, self._show_stimulus, attempt)
        self.stimulus_caption = label("r is with")
        self.stability = label(wrap=True, name="quiet")
        self.isolate = button("Isolate", "Show only the selected clusters.", self._isolate, attempt)
        self.isolate.setCheckable(True)
        self.join = button(
            "Merge", "Make one of the selected clusters.", state.join_selected, attempt
        )
        self.rename = button(
            "Name", "Name the selected cluster.", self.table.name_selected, attempt
        )
        self.undo = button("Undo", "Take back the last change in Explore.", state.undo, attempt)
        self.redo = button("Redo", "Make the change again.", state.redo, attempt)
        self.evidence = {role: self._evidence_box(role, attempt) for role in EVIDENCE}
        help = "Copy the label map to a layer that later runs leave alone, for comparison."
        self.keep = button("Keep", help, self._keep, attempt)
        views = {
            "Map": partial(layers.figures.zoom_to, "clusters"),
            "Mean functions": partial(layers.figures.zoom_to, "panels"),
            "Criterion curve": partial(layers.figures.zoom_to, "criterion"),
            "All three": partial(layers.figures.zoom_to, "clusters", "panels", "criterion"),
        }
        self.zoom = menu_button("Zoom to", "Fill the canvas with one part.", {**views}, attempt)
        self.add(sliders, self.traces, self.table)
        self.add(row(self.stimulus_caption, self.stimulus, stretch=[1]))
        self.add(row(self.isolate, self.join, self.rename, self.undo, self.redo))
        self.add(row(*self.evidence.values(), self.zoom, self.keep, stretch=[2, 3]), self.stability)
        state.changed.connect(self.refresh)
        session.settings_changed.connect(self._show_count)
        session.masking.changed.connect(self._show_count)
        state.selection_changed.connect(self._show_selection)
        state.pixel_changed.connect(self._show_selection)
        layers.changed.connect(self._show_evidence)
        layers.movies.changed.connect(self._show_evidence)
        layers.shelf.listen(layers.viewer.dims.events.point, self._move_cursor)
        self.refresh()

    def refresh(self) -> None:
        result = self.session.result
        self.body.setEnabled(result is not None)
        self._show_count()
        columns = [] if result is None else [*result.fit.stimulus]
        if columns and self.table.rows.stimulus not in columns:
            self._show_stimulus(columns[0])
        self.stimulus.offer([(name, name) for name in columns], self.table.rows.stimulus)
        for widget in (self.stimulus, self.stimulus_caption):
            widget.setVisible(bool(columns))
        self.stability.setText("" if result is None else _stability(result))
        self.stability.setVisible(bool(self.stability.text()))
        if result is not None:
            self._show_sliders(result)
        self._show_selection()

    def _show_count(self) -> None:
        result = self.session.result
        count = 0 if result is None else result.n_clusters
        text = f"{count} cluster{'s' * (count > 1)}{', out of date' * self.session.stale}"
        self.remark.setText(text if count else "")

    def _show_sliders(self, result: Result) -> None:
        level = result.merge_level
        step = 0 if level is None else round((1 - level) * _MERGE_STEPS)
        fitted = result.fit.components
        for slider, value in ((self.g, result.g), (self.merge, step)):
            slider.blockSignals(True)
            if slider is self.g:
                slider.setRange(min(fitted), max(fitted))
            if not slider.isSliderDown():
                slider.setValue(value)
            slider.blockSignals(False)
        self.g_value.setText(str(result.g))
        self.merge_value.setText("off" if level is None else f"{level:.2f}")
        self.best.setEnabled(result.g != result.fit.selection.g)
        self.auto.setEnabled(result.settings.merge != "auto")

    def _show_selection(self) -> None:
        state, result = self.exploration, self.session.result
        self.isolate.setEnabled(bool(state.selected or state.isolated))
        self.isolate.setChecked(bool(state.isolated))
        self.join.setEnabled(len(state.selected) > 1)
        self.rename.setEnabled(len(state.selected) == 1)
        self.undo.setEnabled(state.can_undo)
        self.redo.setEnabled(state.can_redo)
        if result is None:
            self.traces.placeholder = "Run first."
            self.traces.update()
            return
        unit = result.fit.time_unit
        self.traces.show_curves(self._curves(result), result.times, unit, result.signal_name)
        self._move_cursor()

    def _curves(self, result: Result) -> list[Curve]:
        state, pixel = self.exploration, self.exploration.pixel
        alone = len(state.selected) == 1
        curves = []
        if alone and pixel is None:
            curves.append(Curve("mean trace", result.traces[state.selected[0] - 1], opacity=0.5))
        if alone and pixel is not None and pixel.trace is not None:
            curves.append(Curve("pixel", pixel.trace, opacity=0.35))
        for label_ in state.selected[:_MOST_CURVES]:
            name = f"cluster {label_}" if alone else str(label_)
            color: QColor = QColor.fromRgbF(*state.colors[label_ - 1])
            curves.append(Curve(name, result.mean_functions[label_ - 1], color, 2.5))
        if alone and pixel is not None:
            curves.insert(-1, Curve("its fit", pixel.fitted, width=1.2))
        return curves

    def _move_cursor(self, event: object = None) -> None:
        self.traces.time = self.layers.movies.time()
        self.traces.update()

    def _set_merge(self, step: int) -> None:
        self.exploration.set_merge(round(1 - step / _MERGE_STEPS, 2) if step else "none")

    def _keep(self) -> None:
        if (layer := self.layers.keep()) is not None:
            self.said.emit(
                f"The copy is the hidden layer “{layer.name}”. Its eye lays it over the map, and "
                "choosing it under Movie brings it back here."
            )

    def _isolate(self) -> None:
        self.exploration.isolate(() if self.exploration.isolated else self.exploration.selected)

    def _show_stimulus(self, name: str) -> None:
        self.table.rows.stimulus = name
        self.table.rows.reload()

    def _evidence_box(self, role: str, attempt: Attempt) -> QCheckBox:
        title, help = _EVIDENCE_HELP[role]
        box = QCheckBox(title)
        box.setToolTip(tip(help))
        box.clicked.connect(lambda on: attempt(partial(self.layers.show_evidence, role, on)))
        return box

    def _show_evidence(self) -> None:
        for role, box in self.evidence.items():
            box.setChecked(self.layers.shelf.get(role) is not None)


def _slider(help: str) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setToolTip(tip(help))
    slider.setPageStep(1)
    WheelGuard(slider)
    return slider


def _stability(result: Result) -> str:
    if (found := result.stability) is None:
        measured = result.fit.stability
        return "" if measured is None else "Stability was measured for another labelling."
    seeds = ", ".join(f"{value:.2f}" for value in found.seeds)
    return (
        f"Stability, from 0 (chance) to 1: {seeds} with other seeds; "
        f"{found.halves:.2f} between odd and even frames."
    )
