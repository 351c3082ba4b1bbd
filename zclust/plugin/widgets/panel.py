"""The dock widget, which ties the model, the layers and the sections together."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils.events import Event
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QApplication, QLineEdit, QSizePolicy, QWidget

from zclust.plugin.layers.managed import ManagedLayers
from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.placement import prepare_units
from zclust.plugin.layers.result import ResultLayers
from zclust.plugin.model.opening import Opener, only_for_panel
from zclust.plugin.model.runner import warm_up
from zclust.plugin.model.session import Session
from zclust.plugin.model.study import StudyDesk
from zclust.plugin.model.unsaved import is_saved
from zclust.plugin.model.worker import Mailbox, Worker
from zclust.plugin.widgets.closing import CloseGuard
from zclust.plugin.widgets.cluster import ClusterSection
from zclust.plugin.widgets.dock import PlotDock
from zclust.plugin.widgets.drops import DropTarget
from zclust.plugin.widgets.explore import ExploreSection
from zclust.plugin.widgets.export import ExportSection
from zclust.plugin.widgets.mask import MaskSection
from zclust.plugin.widgets.movie import MovieSection
from zclust.plugin.widgets.opengl import guard_removals
from zclust.plugin.widgets.parts import Guard, Scroller, button, column
from zclust.plugin.widgets.plot import restyle
from zclust.plugin.widgets.status import Status
from zclust.plugin.widgets.study import StudySection
from zclust.result import Result

_STYLE = """
QLabel, QPushButton, QComboBox, QCheckBox, QLineEdit, QTableView, QHeaderView
    {{ font-size: {font_size}; }}
QLabel {{ background: transparent; }}
QPushButton {{ padding: 4px 6px; }}
QLineEdit {{ min-height: 17px; }}
QToolButton#section {{ background: {foreground}; border-radius: 3px; }}
QToolButton#section:hover, QToolButton#fold:hover {{ background: {primary}; }}
QLabel#heading {{ font-weight: bold; }}
QLabel#quiet {{ color: {icon}; }}
QLabel#drop {{ border: 2px dashed {secondary}; border-radius: 6px; padding: 18px 4px; }}
QPushButton#run:enabled {{ background: {current}; font-weight: bold; }}
QFrame#warning, QFrame#error, QFrame#advice {{ background: {foreground}; border-radius: 2px; }}
QFrame#warning {{ border-left: 3px solid {warning}; }}
QFrame#error {{ border-left: 3px solid #e5484d; }}
QFrame#advice {{ border-left: 3px solid {current}; }}
QProgressBar::chunk {{ background: {current}; }}
QScrollArea {{ border: 0; padding: 0; }}
QTabBar::tab {{ padding: 2px 6px; }}
QTabBar#warnings::tab:selected {{ background: {foreground}; border-bottom: 2px solid {warning}; }}
QTabBar#warnings::tab:!selected {{ background: transparent; border: 0; color: {warning}; }}
QTableView::item:selected {{ background: {current}; color: {text}; }}
"""
_MAIL = QEvent.Type.User
_COLORS = ("foreground", "primary", "secondary", "icon", "current", "warning", "text")


class Workbench(QWidget):
    """The zclust panel: Movie, Mask, Cluster, Explore, Export."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers would never be identical to the real ones.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.mailbox = Mailbox(self._wake)
        self.session = session = Session(self.mailbox)
        self.desk = StudyDesk(session)
        self.opener = Opener(session, self.desk)
        self.attempt = attempt = Guard()
        self.managed = ManagedLayers(self.viewer, self.mailbox)
        self.movie_layers = MovieLayers(self.managed, self.opener)
        self.mask_layers = MaskLayers(self.managed, session, self.movie_layers)
        self.result_layers = ResultLayers(self.managed, session, self.mask_layers)
        self.study = StudySection(self.desk, attempt)
        self.movie = MovieSection(session, self.mask_layers, attempt)
        self.mask_section = MaskSection(session, self.mask_layers, attempt)
        self.cluster = ClusterSection(self.opener, attempt)
        self.explore = ExploreSection(session, self.result_layers, attempt)
        self.export = ExportSection(session, self.movie_layers, attempt)
        self.plots = PlotDock(session, self.result_layers, attempt)
        panels = self.result_layers.panels
        panels.pixel_ratio = self.devicePixelRatioF
        warmer = Worker(self.mailbox)
        others = (
            warmer,
            panels.worker,
            self.desk.worker,
            self.movie_layers.checker,
            self.export.worker,
        )
        self.workers = (*session.workers, *others)
        self.status = Status(
            self.opener,
            (
                session.opening,
                session.runner.worker,
                session.exploration.editor,
                self.desk.worker,
                self.export.worker,
            ),
            attempt,
        )
        self.run = button("Run", "Cluster the masked pixels.", self.cluster.run.click, attempt)
        self.run.setObjectName("run")
        self.run.hide()
        self._lay_out()
        self._had_result = False
        self._closed = False
        self._canvas_drops: Any = None
        self._guard: CloseGuard | None = None
        session.confirm = self._may_discard
        self.desk.confirm = self.study.may_discard_table

        attempt.started.connect(self.status.clear)
        for source in (attempt, session, *others):
            source.failed.connect(self.status.report)
        self.export.said.connect(self._announce)
        self.explore.said.connect(self._announce)
        self.explore.plots_wanted.connect(self.plots.bring_back)
        session.exploration.changed.connect(self._rearrange)
        session.runner.worker.changed.connect(self._offer_run)
        self.managed.listen(self.viewer.events.theme, self._restyle)
        self.managed.listen(self.viewer.layers.events, self._layers_changed)
        # Files that are being written are left to finish.
        self._stoppable = self.workers[:-1]
        self.destroyed.connect(
            partial(_shut_down, self._stoppable, self.managed, self.result_layers)
        )
        app: Any = QApplication.instance()
        app.aboutToQuit.connect(self.stop)
        # While the user is still looking for a file.
        prepare_units()
        warmer.start("Starting", lambda job: warm_up(), lambda _: None)
        self._restyle()
        self._rearrange(force=True)
        attempt(self.movie_layers.adopt_present)

    @property
    def idle(self) -> bool:
        """Whether all background work is done and shown."""
        return all(worker.idle for worker in self.workers) and self.mailbox.empty

    def stop(self) -> None:
        """Stop whatever is being computed."""
        self.session.runner.cancel()
        for worker in self._stoppable:
            worker.cancel()

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 700)

    def event(self, event: QEvent | None) -> bool:
        if event is not None and hasattr(self, "_stoppable"):
            if event.type() == _MAIL and not self._closed:
                self.mailbox.deliver()
            elif event.type() == QEvent.Type.ParentChange and self.parent() is None:
                # The dock's close button: napari will make a new panel next time.
                self._closed = True
                if self._guard is not None:
                    self._guard.ask_panel = None
                self.plots.close()
                self.movie_layers.hand_over()
                if self._canvas_drops is not None:
                    self._canvas_drops.deleteLater()
                _shut_down(self._stoppable, self.managed, self.result_layers)
            elif event.type() == QEvent.Type.Show:
                guard_removals(self.viewer, _outermost(self))
                self._catch_canvas_drops()
                self._guard_closing()
            elif event.type() == QEvent.Type.Hide and not _outermost(self).isVisible():
                self.stop()
        return super().event(event)

    def _lay_out(self) -> None:
        # The table, Export and the progress stay in sight, however much the rest has to say.
        self.scroller = Scroller(self.study, self.movie, self.mask_section, self.cluster)
        self._column = column(self, self.scroller, self.explore, self.export, margin=2)
        self._column.addWidget(self.run)
        self._column.addWidget(self.status)
        bar: Any = self.scroller.verticalScrollBar()
        bar.rangeChanged.connect(self._offer_run)
        self.explore.header.toggled.connect(self._share_height)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        DropTarget(self, self._open)
        for line in self.findChildren(QLineEdit):
            line.setAcceptDrops(False)

    def _open(self, paths: list[Path]) -> None:
        self.attempt(lambda: self.opener.open(paths))

    def _catch_canvas_drops(self) -> None:
        """napari has no use for tables, settings or a study, so take those from its canvas too."""
        for widget in _outermost(self).findChildren(QWidget):
            if type(widget).__name__ == "QtViewer" and self._canvas_drops is None:
                self._canvas_drops = DropTarget(widget, self._open, only_for_panel)
                self._canvas_drops.setParent(self)

    def _may_discard(self, result: Result) -> bool:
        return self.result_layers.kept(result) is not None or self.export.may_discard(result)

    def _guard_closing(self) -> None:
        window = _outermost(self)
        self._guard = window.findChild(CloseGuard) or CloseGuard(window, self.viewer)
        self._guard.ask_panel = self._may_close

    def _may_close(self) -> bool:
        """Ask about all that is unsaved. A layer that keeps a result closes with the window."""
        session, result = self.session, self.session.exploration.wanted
        return (
            (result is None or is_saved(result) or self.export.may_discard(result))
            and (not session.mask_is_unsaved or self.export.may_discard_mask())
            and self.study.may_discard_table()
        )

    def _offer_run(self) -> None:
        """Put a second Run at the foot, while the first may have been scrolled out of sight."""
        bar: Any = self.scroller.verticalScrollBar()
        first = self.session.result is None and self.cluster.run.isEnabled()
        self.run.setVisible(first and bar.maximum() > 0)

    def _share_height(self) -> None:
        """Give the spare height to the table while there is one."""
        exploring = self.explore.header.isChecked()
        self._column.setStretchFactor(self.explore, int(exploring))
        self._column.setStretchFactor(self.scroller, int(not exploring))

    def _rearrange(self, *, force: bool = False) -> None:
        """Open the sections that are of use now, as the first result comes or the last goes."""
        has_result = self.session.result is not None
        if has_result != self._had_result or force:
            self._had_result = has_result
            self.movie.set_open(not has_result)
            self.mask_section.set_open(not has_result)
            self.cluster.set_open(self.desk.recording is None)
            self.study.set_open(self.desk.recording is not None)
            self.explore.set_open(has_result)
            self.export.set_open(has_result)

    def _announce(self, text: str) -> None:
        self.status.news.say(text)

    def _layers_changed(self, event: Event) -> None:
        if event.type == "name":
            self.movie_layers.changed.emit()

    def _restyle(self, event: object = None) -> None:
        theme = get_theme(self.viewer.theme)
        colors = {name: getattr(theme, name).as_hex() for name in _COLORS}
        self.setStyleSheet(_STYLE.format(font_size=theme.font_size, **colors))
        restyle(self, theme)
        self.setMinimumWidth(44 * self.movie.reading.fontMetrics().horizontalAdvance("0"))

    def _wake(self) -> None:
        with suppress(RuntimeError):  # The window has gone, and nobody is left to tell.
            QApplication.postEvent(self, QEvent(_MAIL))


def _shut_down(workers: tuple[Worker, ...], managed: ManagedLayers, layers: ResultLayers) -> None:
    """Stop the work and let go of the viewer, without touching a widget: they may be gone."""
    for worker in workers:
        with worker.changed.blocked():
            worker.cancel()
    managed.close()
    layers.close()


def _outermost(widget: QWidget) -> QWidget:
    while (parent := widget.parentWidget()) is not None:
        widget = parent
    return widget
