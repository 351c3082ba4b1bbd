"""The dock's tabs, and its place in napari's window."""

from contextlib import suppress
from functools import partial
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QMainWindow, QStackedWidget, QWidget

from zclust.plugin.layers.result import ResultLayers
from zclust.plugin.model.maps import has_map
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.dock.averages import AveragePlot
from zclust.plugin.widgets.dock.conditions import ConditionPlot
from zclust.plugin.widgets.dock.quality import QualityPlot
from zclust.plugin.widgets.dock.raster import RasterPlot
from zclust.plugin.widgets.dock.time_plot import TimePlot
from zclust.plugin.widgets.dock.traces import SOURCES, TracePlot
from zclust.plugin.widgets.drops import DropTarget
from zclust.plugin.widgets.parts import Attempt, Choice, column, row, settle, tab_bar
from zclust.plugin.widgets.plot import restyle

_PLOTS = {
    "Traces": TracePlot,
    "Raster": RasterPlot,
    "Event averages": AveragePlot,
    "Quality": QualityPlot,
    "Conditions": ConditionPlot,
}
_HEIGHT = 0.34  # of the window
_REST = 100  # milliseconds after the last change of size


class PlotTabs(QWidget):
    """Draws only the tab on show, and makes each when it is first wanted."""

    def __init__(self, session: Session, layers: ResultLayers, attempt: Attempt) -> None:
        super().__init__()
        self.exploration, self.movies = session.exploration, layers.movies
        self.viewer, self.desk = layers.viewer, layers.desk
        self._plots: dict[str, TimePlot] = {}
        self.bar, self._pages = tab_bar("What to plot along time.", *_PLOTS), QStackedWidget()
        self.bar.setTabVisible(self.bar.count() - 1, False)
        self.bar.currentChanged.connect(self._turn)
        help = "The signal that was clustered, or the intensity at the recording's own frame rate."
        self.source = Choice(help, self._set_source, attempt)
        self.kind = Choice("The kind of event to average over.", self._set_kind, attempt)
        top = row(self.bar, self.source, self.kind, stretch=[0])
        for choice in (self.source, self.kind):
            choice.setMinimumContentsLength(14)
        column(self, top, self._pages, margin=2).setStretch(1, 1)
        self._resized = QTimer(self)
        self._resized.setSingleShot(True)
        self._resized.timeout.connect(self.refresh)
        self.setMinimumHeight(150)

    @property
    def plot(self) -> TimePlot:
        """The plot on show."""
        name = self.bar.tabText(self.bar.currentIndex())
        if name not in self._plots:
            plot = self._plots[name] = _PLOTS[name](self.exploration)
            plot.time_chosen.connect(self.movies.go_to)
            plot.resize(self._pages.size())
            self._pages.addWidget(plot)
            restyle(self, get_theme(self.viewer.theme))
        return self._plots[name]

    def refresh(self) -> None:
        study, last = self.desk.study if self.desk.recording else None, self.bar.count() - 1
        if self.bar.isTabVisible(last) != (study is not None):
            self.bar.setTabVisible(last, study is not None)
            self.bar.setCurrentIndex(0 if study is None else last)
        plot, result = self.plot, self.exploration.result
        self.source.setVisible(isinstance(plot, TracePlot))
        kinds = [*dict.fromkeys(event.name for event in result.events)] if result else []
        if isinstance(plot, ConditionPlot):
            plot.study, kinds = study, [*study.protocol.kinds] if study and study.protocol else []
        self.kind.setVisible(isinstance(plot, AveragePlot | ConditionPlot) and bool(kinds))
        if isinstance(plot, TracePlot):
            self.source.offer([(words, name) for name, words in SOURCES.items()], plot.source)
        elif isinstance(plot, AveragePlot | ConditionPlot):
            plot.kind = plot.kind if plot.kind in kinds else next(iter(kinds), "")
            self.kind.offer([(kind, kind) for kind in kinds], plot.kind)
        plot.refresh()
        self.move_cursor()

    def move_cursor(self) -> None:
        self.plot.show_time(self.movies.time())

    def sizeHint(self) -> QSize:
        return QSize(600, 240)

    def resizeEvent(self, event: Any) -> None:
        self._resized.start(_REST)  # Another number of rows may fit.

    def _turn(self) -> None:
        last: Any = self._pages.currentWidget()
        plot = self.plot
        self._pages.setCurrentWidget(plot)
        self.refresh()
        if last is not None and last.span == plot.span:
            plot.box.setXRange(*last.box.viewRange()[0], padding=0)

    def _set_source(self, name: str) -> None:
        if isinstance(plot := self.plot, TracePlot):
            plot.source = name
        self.refresh()

    def _set_kind(self, name: str) -> None:
        if isinstance(plot := self.plot, AveragePlot | ConditionPlot):
            plot.kind = name
        self.refresh()


class PlotDock:
    """Puts the tabs under the canvas while there is a result.

    Attributes
    ----------
    tabs
        None until the first result, and after the user has closed them.
    """

    def __init__(self, session: Session, layers: ResultLayers, attempt: Attempt) -> None:
        self.session, self.layers, self.attempt = session, layers, attempt
        self.tabs: PlotTabs | None = None
        self._dock: Any = None
        self._had_result = self._made_way = False
        state, managed = session.exploration, layers.managed
        state.changed.connect(self._result_changed)
        for signal in (state.selection_changed, state.pixel_changed, state.hidden_changed):
            signal.connect(self._refresh_soon)
        layers.panels.changed.connect(self._make_way)
        layers.movies.changed.connect(self._move_cursor)
        managed.listen(layers.viewer.dims.events.point, self._move_cursor)
        managed.listen(layers.viewer.events.theme, self._restyle)

    def bring_back(self) -> None:
        """Show the tabs, and fit the map to the room that is left."""
        if self._open_tabs() is None:
            self._add()
        self._dock.show()
        self._made_way = False
        self._refresh_soon()
        settle()
        self.layers.panels.frame()

    def close(self) -> None:
        """Take the dock away, once napari has finished with whatever it is removing."""
        if self._open_tabs() is not None:
            self._dock.hide()
            QTimer.singleShot(0, partial(_remove, self.layers.viewer, self._dock))
        self.tabs = None

    def _add(self) -> None:
        self.tabs = PlotTabs(self.session, self.layers, self.attempt)
        DropTarget(
            self.tabs, lambda paths: self.attempt(lambda: self.layers.movies.opener.open(paths))
        )
        viewer: Any = self.layers.viewer
        self._dock = viewer.window.add_dock_widget(self.tabs, name="Plots (zclust)", area="bottom")
        if isinstance(window := self._dock.parent(), QMainWindow):
            # The docks at the sides need their whole height on a small screen.
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            height = round(_HEIGHT * window.height())
            window.resizeDocks([self._dock], [height], Qt.Orientation.Vertical)

    def _open_tabs(self) -> PlotTabs | None:
        if self.tabs is not None and self.tabs.parent() is None:
            self.tabs = None
        return self.tabs

    def _result_changed(self) -> None:
        had, self._had_result = self._had_result, self.session.result is not None
        if self._had_result and not had:
            self.bring_back()
        elif not self._had_result and self._open_tabs() is not None:
            self._dock.hide()
            settle()
        self._refresh_soon()

    def _make_way(self) -> None:
        """The mean functions alone get the whole height: they show the same traces."""
        result = self.session.result
        alone = self.layers.panels.arrangement == "alone" and result is not None and has_map(result)
        if self._open_tabs() is not None and alone != self._made_way:
            self._made_way = alone
            self._dock.setVisible(not self._made_way)
            settle()

    def _refresh_soon(self) -> None:
        """One click can change the selection and the pixel, and should draw once."""
        self.session.mailbox.post_once(self._refresh)

    def _refresh(self) -> None:
        if (tabs := self._open_tabs()) is not None:
            tabs.refresh()

    def _move_cursor(self, event: object = None) -> None:
        if (tabs := self._open_tabs()) is not None:
            tabs.move_cursor()

    def _restyle(self, event: object) -> None:
        if (tabs := self._open_tabs()) is not None:
            restyle(tabs, get_theme(self.layers.viewer.theme))
            tabs.refresh()


def _remove(viewer: Any, dock: Any) -> None:
    with suppress(RuntimeError):  # The dock has gone, or the whole window.
        if dock.widget() is not None:
            viewer.window.remove_dock_widget(dock)
