"""The dock widget, which ties the model, the layers and the sections together."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils.events import Event
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import QApplication, QLineEdit, QScrollArea, QSizePolicy, QWidget

from zclust.plugin.layers.managed import ManagedLayers
from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.layers.result import ResultLayers
from zclust.plugin.model.opening import accompanies
from zclust.plugin.model.session import Session
from zclust.plugin.model.worker import Mailbox, Worker
from zclust.plugin.widgets.cluster import ClusterSection
from zclust.plugin.widgets.dock import PlotDock
from zclust.plugin.widgets.drops import DropTarget
from zclust.plugin.widgets.explore import ExploreSection
from zclust.plugin.widgets.export import ExportSection
from zclust.plugin.widgets.mask import MaskSection
from zclust.plugin.widgets.movie import MovieSection
from zclust.plugin.widgets.opengl import guard_removals
from zclust.plugin.widgets.parts import Guard, column
from zclust.plugin.widgets.plot import restyle
from zclust.plugin.widgets.status import Status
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
        self.attempt = attempt = Guard()
        self.managed = ManagedLayers(self.viewer)
        self.movie_layers = MovieLayers(self.managed, session)
        self.mask_layers = MaskLayers(self.managed, session, self.movie_layers)
        self.result_layers = ResultLayers(self.managed, session, self.mask_layers)
        self.movie = MovieSection(session, self.movie_layers, attempt)
        self.mask_section = MaskSection(session, self.mask_layers, attempt)
        self.cluster = ClusterSection(session, attempt)
        self.explore = ExploreSection(session, self.result_layers, attempt)
        self.export = ExportSection(session, self.movie_layers, attempt)
        self.plots = PlotDock(session, self.result_layers, attempt)
        panels = self.result_layers.panels
        panels.pixel_ratio = self.devicePixelRatioF
        others = panels.worker, panels.resizer, self.movie_layers.checker, self.export.worker
        self.workers = (*session.workers, *others)
        self.status = Status(
            session, (session.opener.worker, session.runner.worker, self.export.worker), attempt
        )
        self._lay_out()
        self._had_result = False
        self._closed = False
        self._canvas_drops: Any = None
        session.opener.confirm = self._may_discard

        attempt.started.connect(self.status.clear)
        for source in (attempt, session, *others):
            source.failed.connect(self.status.report)
        self.export.said.connect(self._announce)
        self.explore.said.connect(self._announce)
        self.explore.plots_wanted.connect(self.plots.bring_back)
        session.exploration.changed.connect(self._rearrange)
        self.managed.listen(self.viewer.events.theme, self._restyle)
        self.managed.listen(self.viewer.layers.events, self._layers_changed)
        # Files that are being written are left to finish.
        self._stoppable = self.workers[:-1]
        self.destroyed.connect(
            partial(_shut_down, self._stoppable, self.managed, self.result_layers)
        )
        app: Any = QApplication.instance()
        app.aboutToQuit.connect(self.stop)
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
                self.plots.close()
                self.movie_layers.hand_over()
                if self._canvas_drops is not None:
                    self._canvas_drops.deleteLater()
                _shut_down(self._stoppable, self.managed, self.result_layers)
            elif event.type() == QEvent.Type.Show:
                guard_removals(self.viewer, _outermost(self))
                self._catch_canvas_drops()
                window: Any = _outermost(self)
                window.installEventFilter(self)
            elif event.type() == QEvent.Type.Hide and not _outermost(self).isVisible():
                self.stop()
        return super().event(event)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Ask about an unsaved result when the user, and not a script, closes the window."""
        if event is None or event.type() != QEvent.Type.Close or not event.spontaneous():
            return False
        if self._closed or self.session.opener.may_replace(self.export.ask_to_save):
            return False
        event.ignore()
        return True

    def _lay_out(self) -> None:
        page = QWidget()
        sections = self.movie, self.mask_section, self.cluster, self.explore, self.export
        self._page = column(page, *sections)
        self._page.addStretch(1)
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setWidget(page)
        column(self, self.scroller, self.status, margin=2).setStretch(0, 1)
        self.explore.header.toggled.connect(self._share_height)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        DropTarget(self, self._open)
        for line in self.findChildren(QLineEdit):
            line.setAcceptDrops(False)

    def _open(self, paths: list[Path]) -> None:
        self.attempt(lambda: self.session.opener.open(paths))

    def _catch_canvas_drops(self) -> None:
        """napari has no use for a stimulus table or settings, so take those from its canvas too."""
        for widget in _outermost(self).findChildren(QWidget):
            if type(widget).__name__ == "QtViewer" and self._canvas_drops is None:
                self._canvas_drops = DropTarget(widget, self._open, accompanies)
                self._canvas_drops.setParent(self)

    def _may_discard(self, result: Result) -> bool:
        return self.result_layers.is_kept(result) or self.export.ask_to_save(result)

    def _share_height(self, exploring: bool) -> None:
        self._page.setStretchFactor(self.explore, 1000 * exploring)

    def _rearrange(self, *, force: bool = False) -> None:
        """Open the sections that are of use now, as the first result comes or the last goes."""
        has_result = self.session.result is not None
        if has_result != self._had_result or force:
            self._had_result = has_result
            self.movie.set_open(not has_result or self.session.input is None)
            self.mask_section.set_open(not has_result)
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
