"""The Explore section: the tables, the view on the canvas, and the user's own edits."""

from collections.abc import Callable
from functools import partial
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QWidget

from zclust.plugin.layers.cells import TOOLS
from zclust.plugin.layers.result import ResultLayers
from zclust.plugin.model.columns import Topic, cell_columns, cluster_columns, topics, with_types
from zclust.plugin.model.session import Session
from zclust.plugin.model.study import StudyDesk
from zclust.plugin.widgets.parts import (
    Attempt,
    Banner,
    Choice,
    Fold,
    button,
    column,
    label,
    menu_button,
    row,
    tab_bar,
)
from zclust.plugin.widgets.table import ResultTable
from zclust.result import Result
from zclust.wording import counted, listing


class ClusterPage(QWidget):
    """The table of clusters, and what can be done to them."""

    def __init__(self, desk: StudyDesk, attempt: Attempt) -> None:
        super().__init__()
        self.desk = desk
        self.exploration = state = desk.session.exploration
        self.table = ResultTable(lambda: state.selected, state.select)
        self.table.rows.renamed.connect(lambda k, name: attempt(lambda: state.rename(k, name)))
        self.table.rows.modelReset.connect(lambda: state.set_order(self.table.rows.labels))
        self.isolate = button("Isolate", "Show only the selected clusters.", self._isolate, attempt)
        self.isolate.setCheckable(True)
        help = "Make one of the selected clusters, or part one that you merged."
        self.join = button("Merge", help, self._join, attempt)
        self.rename = button("Name", "Name the cluster.", self.table.name_selected, attempt)
        help = "Take the selected clusters off the map and out of the exports."
        self.reject = button("Reject", help, state.reject_selected, attempt)
        help = "Bring back the clusters that you rejected."
        self.restore = button("Restore", help, state.restore, attempt)
        column(
            self, self.table, row(self.isolate, self.join, self.rename, self.reject, self.restore)
        )
        state.selection_changed.connect(self._show_selection)

    def load(self, topic: Topic) -> None:
        state = self.exploration
        columns = []
        if (result := state.result) is not None:
            types = self.desk.types_in(result, cells=False)
            columns = with_types(cluster_columns(result, topic), types, self.desk.colors)
        self.table.rows.load(state.listed, columns, state.colors)
        self.restore.setVisible(state.result is not None and state.result.n_rejected > 0)
        self._show_selection()

    def _show_selection(self) -> None:
        state = self.exploration
        self.table.follow()
        self.isolate.setEnabled(bool(state.selected or state.isolated))
        self.isolate.setChecked(bool(state.isolated))
        self.join.setText("Unmerge" if state.can_unjoin else "Merge")
        self.join.setEnabled(len(state.selected) > 1 or state.can_unjoin)
        self.rename.setEnabled(len(state.selected) == 1)
        self.reject.setEnabled(bool(state.selected))

    def _join(self) -> None:
        state = self.exploration
        (state.unjoin_selected if state.can_unjoin else state.join_selected)()

    def _isolate(self) -> None:
        self.exploration.isolate(() if self.exploration.isolated else self.exploration.selected)


class CellPage(QWidget):
    """The table of cells, and the tools that correct them."""

    def __init__(self, layers: ResultLayers, attempt: Attempt) -> None:
        super().__init__()
        self.layers, self.opener = layers, layers.movies.opener
        self.exploration = state = layers.exploration
        self.table = ResultTable(lambda: state.cells, state.select_cells)
        help = "Take the selected cells out of the analysis."
        self.reject = button("Reject", help, state.reject_cells, attempt)
        merge = partial(self.opener.with_input, state.merge_cells)
        self.merge = button("Merge", "Make one of the selected cells.", merge, attempt)
        self.tools = {
            tool: button(tool, help, partial(self._toggle, tool), attempt)
            for tool, help in TOOLS.items()
        }
        for each in self.tools.values():
            each.setCheckable(True)
        column(self, self.table, row(self.reject, self.merge, *self.tools.values()))
        for signal in (state.pixel_changed, layers.cells.changed):
            signal.connect(self._show_selection)

    def load(self, topic: Topic) -> None:
        state, result = self.exploration, self.exploration.result
        if result is not None:
            types = self.layers.desk.types_in(result, cells=True)
            columns = with_types(cell_columns(result, topic), types, self.layers.desk.colors)
            self.table.rows.load(range(1, result.n_cells + 1), columns, state.cell_colors)
        self._show_selection()

    def _show_selection(self) -> None:
        state, in_hand = self.exploration, self.layers.cells.tool
        drawable = state.result is not None and state.result.has_pixels
        self.table.follow()
        self.reject.setEnabled(bool(state.cells))
        self.merge.setEnabled(drawable and len(state.cells) > 1)
        for tool, each in self.tools.items():
            each.setEnabled(drawable and (tool in ("Add", in_hand) or len(state.cells) == 1))
            each.setChecked(tool == in_hand)

    def _toggle(self, tool: str) -> None:
        def take() -> None:
            if self.layers.view != "cells":
                self.layers.show_view("cells")
            self.layers.cells.take(None if self.layers.cells.tool == tool else tool)

        self.opener.with_input(take)
        self._show_selection()


class ExploreSection(Fold):
    said = Signal(str)
    plots_wanted = Signal()

    def __init__(self, session: Session, layers: ResultLayers, attempt: Attempt) -> None:
        super().__init__("Explore", "Judge and correct clusters and cells, and choose the view.")
        self.session, self.layers = session, layers
        self.exploration = state = session.exploration
        self.clusters, self.cells = ClusterPage(layers.desk, attempt), CellPage(layers, attempt)
        self.tabs = tab_bar("Which table to show.", "Clusters", "Cells")
        self.tabs.setUsesScrollButtons(False)
        self.tabs.currentChanged.connect(lambda _: attempt(self._turn))
        self._topic: Topic | None = None
        self._topics: list[Topic] = []
        self.topic = Choice("Which measures the table shows.", self._set_topic, attempt)
        self.facts = label(wrap=True, name="quiet")
        help = "Take back the last change to the count, a cluster or a cell."
        self.undo = button("Undo", help, state.undo, attempt)
        self.redo = button("Redo", "Make the change again.", state.redo, attempt)
        self.view = Choice("What fills the canvas.", layers.show_view, attempt)
        entries: dict[str, Callable[[], object]] = {
            "Next page of mean functions": partial(layers.panels.turn, 1),
            "Page before": partial(layers.panels.turn, -1),
            "Bring back the plots": self.plots_wanted.emit,
            "Keep a copy of the map": self._keep,
        }
        self.more = menu_button(
            "More", "Pages, plots, copies and what is hidden.", entries, attempt
        )
        menu: Any = self.more.menu()
        self.doubtful = menu.addAction("Hide doubtful clusters")
        self.doubtful.setCheckable(True)
        self.doubtful.triggered.connect(lambda on: attempt(lambda: state.hide_doubtful(on)))
        self.missing = Banner("advice", attempt)
        self.add(self.missing, row(self.tabs, self.topic, stretch=[1]))
        self.add(self.clusters, self.cells, self.facts)
        self.add(row(self.view, self.undo, self.redo, self.more, stretch=[0]))
        state.changed.connect(self.refresh)
        state.hidden_changed.connect(self.refresh)
        state.editor.changed.connect(self._show_history)
        session.settings_changed.connect(self._show_count)
        session.masking.changed.connect(self._show_count)
        session.edits_left_behind.connect(self._keep_edits)
        layers.changed.connect(self._show_view)
        layers.movies.changed.connect(self._show_view)
        self.refresh()

    @property
    def page(self) -> ClusterPage | CellPage:
        return self.cells if self.tabs.currentIndex() else self.clusters

    def refresh(self) -> None:
        result = self.session.result
        self.setVisible(result is not None)
        if not (has_cells := result is not None and result.n_cells > 0):
            with QSignalBlocker(self.tabs):
                self.tabs.setCurrentIndex(0)
        self.tabs.setVisible(has_cells)
        on_cells = self.page is self.cells
        self.clusters.setVisible(not on_cells)
        self.cells.setVisible(on_cells)
        offered = [Topic("size")] if result is None else topics(result, cells=on_cells)
        if self._topic not in offered or offered[:1] != self._topics[:1]:
            self._topic = offered[0]
        self._topics, topic = offered, self._topic or offered[0]
        self.topic.offer([(one.title, one) for one in offered], topic)
        if on_cells:
            self.cells.load(topic)
        self.clusters.load(Topic("size") if on_cells else topic)
        self.doubtful.setChecked(self.exploration.hides_doubtful)
        self.facts.setText("" if result is None else _stability(result))
        self.facts.setVisible(bool(self.facts.text()))
        self._show_count()
        self._show_history()
        self._show_view()

    def _turn(self) -> None:
        self.refresh()
        if self.page is self.cells and "cells" in self.layers.views():
            self.layers.show_view("cells")
        elif self.layers.view == "cells":
            self.layers.show_view("both")

    def _set_topic(self, topic: Topic) -> None:
        self._topic = topic
        self.page.load(topic)

    def _show_count(self) -> None:
        words = []
        if (result := self.session.result) is not None:
            hidden = result.n_clusters - len(self.exploration.visible)
            words = [
                counted(result.n_clusters, "cluster"),
                counted(result.n_cells, "cell") * bool(result.n_cells),
                f"{hidden:,} hidden" * bool(hidden),
                f"{result.n_rejected:,} rejected" * bool(result.n_rejected),
                "out of date" * self.session.stale,
            ]
        self.remark.setText(", ".join(filter(None, words)))

    def _show_history(self) -> None:
        self.undo.setEnabled(self.exploration.can_undo)
        self.redo.setEnabled(self.exploration.can_redo)

    def _show_view(self) -> None:
        layers = self.layers
        self.view.offer([(words, name) for name, words in layers.views().items()], layers.view)
        gone = self.session.result is not None and layers.managed.get("clusters") is None
        text = "The map's layer was deleted. The result is still here." * gone
        self.missing.say(text, "Bring back the map", lambda: layers.show_view("both"))

    def _keep(self) -> None:
        if (result := self.session.result) is not None:
            self.said.emit(
                f"The copy is the hidden layer “{self.layers.keep(result).name}”. Its eye lays it "
                "over the map, and choosing it under Movie brings it back here."
            )

    def _keep_edits(self, before: Result, lost: tuple[str, ...]) -> None:
        """Names and merges are the user's work, so a result that alone holds some is kept."""
        self.said.emit(
            f"The new map has no match for {listing(lost, 3)}. The last result is kept as the "
            f"hidden layer “{self.layers.keep(before).name}”: choose it under Movie to go back."
        )


def _stability(result: Result) -> str:
    if (found := result.stability) is None:
        measured = result.fit.clustering.stability
        return "" if measured is None else "Stability was measured for another labelling."
    seeds = ", ".join(f"{value:.2f}" for value in found.seeds)
    return (
        f"Stability, from 0 (chance) to 1: {seeds} with other seeds; "
        f"{found.halves:.2f} between odd and even frames."
    )
