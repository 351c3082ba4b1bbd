"""The Explore section: the table, the view on the canvas, and the user's own edits."""

from psygnal import Signal
from qtpy.QtWidgets import QCheckBox

from zclust.clustering.reproducibility import STABLE
from zclust.plugin.layers.result import VIEWS, ResultLayers
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.parts import Attempt, Banner, Choice, Fold, button, label, row, tip
from zclust.plugin.widgets.table import ClusterTable
from zclust.result import Result
from zclust.wording import counted


class ExploreSection(Fold):
    said = Signal(str)
    plots_wanted = Signal()

    def __init__(self, session: Session, layers: ResultLayers, attempt: Attempt) -> None:
        super().__init__("Explore", "Judge, merge and name clusters, and choose what is shown.")
        self.session, self.layers = session, layers
        self.exploration = state = session.exploration
        self.table = ClusterTable(state, attempt)
        help = "The stimulus or behaviour that the table gives each cluster's response to."
        self.stimulus = Choice(help, self._show_stimulus, attempt)
        self.stimulus_caption = label("Response to")
        self.doubtful = QCheckBox("Hide doubtful")
        help = (
            f"Hide the clusters whose reproducibility is under {STABLE}. Exports still hold them."
        )
        self.doubtful.setToolTip(tip(help))
        self.doubtful.clicked.connect(lambda on: attempt(lambda: state.hide_doubtful(on)))
        self.facts = label(wrap=True, name="quiet")
        self.isolate = button("Isolate", "Show only the selected clusters.", self._isolate, attempt)
        self.isolate.setCheckable(True)
        help = "Make one of the selected clusters."
        self.join = button("Merge", help, state.join_selected, attempt)
        self.rename = button(
            "Name", "Name the selected cluster.", self.table.name_selected, attempt
        )
        help = "Take back the last change of count, merge, name or isolation."
        self.undo = button("Undo", help, state.undo, attempt)
        self.redo = button("Redo", "Make the change again.", state.redo, attempt)
        self.view = Choice("What fills the canvas.", layers.show_view, attempt)
        help = "Bring back the plots under the map, if you closed them."
        self.plots = button("Plots", help, self.plots_wanted.emit, attempt)
        help = "Copy the label map to a layer that later runs leave alone, for comparison."
        self.keep = button("Keep", help, self._keep, attempt)
        self.missing = Banner("advice", attempt)
        self.add(
            self.missing, row(self.doubtful, self.stimulus_caption, self.stimulus, stretch=[2])
        )
        self.add(self.table, self.facts)
        self.add(row(self.isolate, self.join, self.rename, self.undo, self.redo))
        self.add(row(label("Show"), self.view, self.plots, self.keep, stretch=[1]))
        state.changed.connect(self.refresh)
        state.hidden_changed.connect(self.refresh)
        session.settings_changed.connect(self._show_count)
        session.masking.changed.connect(self._show_count)
        state.selection_changed.connect(self._show_selection)
        layers.changed.connect(self._show_view)
        layers.movies.changed.connect(self._show_view)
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
        self.doubtful.setChecked(self.exploration.hides_doubtful)
        facts = [] if result is None else [_unlabelled(result), _stability(result)]
        self.facts.setText(" ".join(filter(None, facts)))
        self.facts.setVisible(any(facts))
        self._show_selection()
        self._show_view()

    def _show_count(self) -> None:
        words = []
        if (result := self.session.result) is not None:
            hidden = result.n_clusters - len(self.exploration.visible)
            words = [counted(result.n_clusters, "cluster"), f"{hidden:,} hidden" * bool(hidden)]
            words.append("out of date" * self.session.stale)
        self.remark.setText(", ".join(filter(None, words)))

    def _show_selection(self) -> None:
        state = self.exploration
        self.isolate.setEnabled(bool(state.selected or state.isolated))
        self.isolate.setChecked(bool(state.isolated))
        self.join.setEnabled(len(state.selected) > 1)
        self.rename.setEnabled(len(state.selected) == 1)
        self.undo.setEnabled(state.can_undo)
        self.redo.setEnabled(state.can_redo)

    def _show_view(self) -> None:
        layers = self.layers
        self.view.offer([(VIEWS[role], role) for role in layers.views()], layers.view)
        gone = self.session.result is not None and layers.managed.get("clusters") is None
        text = "The map's layer was deleted. The result is still here." * gone
        self.missing.say(text, "Bring back the map", lambda: layers.show_view("clusters"))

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


def _unlabelled(result: Result) -> str:
    if result.cells is not None:
        return f"{counted(len(result.cell_clusters), 'cell')} outlined."
    count = result.n_unlabelled
    return f"In no cluster: {count:,} of {counted(result.n_pixels, 'masked pixel')}." * bool(count)


def _stability(result: Result) -> str:
    if (found := result.stability) is None:
        measured = result.fit.stability
        return "" if measured is None else "Stability was measured for another labelling."
    seeds = ", ".join(f"{value:.2f}" for value in found.seeds)
    return (
        f"Stability, from 0 (chance) to 1: {seeds} with other seeds; "
        f"{found.halves:.2f} between odd and even frames."
    )
