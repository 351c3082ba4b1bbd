"""Work the panel as a user does, with mouse, key and drop events."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget

from zclust.plugin.widgets.parts import reveal

LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
NO_KEY, SHIFT = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier


class User:
    """The hands of someone at a viewer that has the panel open."""

    paints_while_waiting = True

    def __init__(self, viewer):
        self.viewer = viewer
        self.dock, self.panel = viewer.window.add_plugin_dock_widget("zclust")
        self.session = self.panel.session
        self.canvas = viewer.window._qt_viewer.canvas.native

    def wait(self, condition=None, *, paint=None, seconds=180):
        """Let the window run until something holds: by default, that all work is done."""
        deadline = time.monotonic() + seconds
        while True:
            if self.paints_while_waiting if paint is None else paint:
                QApplication.processEvents()
            else:
                QApplication.sendPostedEvents(self.panel)
            if condition is not None and condition():
                return
            if condition is None and self.panel.idle:
                QApplication.processEvents()
                QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
                if self.panel.idle:
                    return
            if time.monotonic() > deadline:
                raise TimeoutError("The panel did not get there.")
            time.sleep(0.005)

    def rest(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def tab(self, name):
        """Turn to a tab of the dock, and return its plot."""
        bar = self.panel.plots.tabs.bar
        index = [bar.tabText(each) for each in range(bar.count())].index(name)
        self.click(bar, bar.tabRect(index).center())
        self.panel.plots.tabs.grab()
        return self.panel.plots.tabs.plot

    def layer(self, role):
        return self.panel.managed.get(role)

    def drop(self, *paths, on=None, wait=True):
        target, data = on or self.panel, QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        offer = Qt.DropAction.CopyAction | Qt.DropAction.MoveAction, data, LEFT, NO_KEY
        QApplication.sendEvent(target, QDragEnterEvent(QPoint(9, 9), *offer))
        QApplication.sendEvent(target, QDropEvent(QPointF(9, 9), *offer))
        if wait:
            self.wait()

    def click(self, widget, point=None, *, keys=NO_KEY, wait=True):
        self.reveal(widget)
        assert widget.isEnabled()
        if point is None:
            point = QPointF(min(10, widget.width() / 2), widget.height() / 2)
        self.drag(widget, [point], keys=keys, wait=wait)

    def drag(self, widget, points, *, keys=NO_KEY, wait=True):
        self.mouse(widget, QEvent.Type.MouseButtonPress, points[0], keys)
        for point in points[1:]:
            time.sleep(0.02)  # The canvas drops moves that come faster than a hand makes them.
            self.mouse(widget, QEvent.Type.MouseMove, point, keys)
            QApplication.processEvents()
        self.mouse(widget, QEvent.Type.MouseButtonRelease, points[-1], keys)
        if wait:
            self.wait()

    def mouse(self, widget, kind, point, keys=NO_KEY):
        point = QPointF(point)
        button = NO_BUTTON if kind == QEvent.Type.MouseMove else LEFT
        held = NO_BUTTON if kind == QEvent.Type.MouseButtonRelease else LEFT
        event = QMouseEvent(kind, point, widget.mapToGlobal(point), button, held, keys)
        QApplication.sendEvent(widget, event)

    def control(self, name):
        """Return a setting's control."""
        return self.panel.findChild(QWidget, name)

    def type(self, name, text):
        """Type a setting, and press Enter."""
        line = self.control(name)
        self.reveal(line)
        line.selectAll()
        QTest.keyClick(line, Qt.Key.Key_Delete)
        QTest.keyClicks(line, text)
        QTest.keyClick(line, Qt.Key.Key_Return)
        self.wait()

    def set_count(self, count):
        """Type a number of clusters, and press Enter."""
        box = self.control("n_clusters")
        self.reveal(box)
        box.selectAll()
        QTest.keyClicks(box, str(count))
        QTest.keyClick(box, Qt.Key.Key_Return)
        self.wait()

    def show(self, view):
        """Choose what fills the canvas."""
        self.choose(self.panel.explore.view, view)

    def column(self, heading):
        """Return the texts in a column of the table, by cluster, in the order of its rows."""
        rows = self.panel.explore.page.table.rows
        place = [measure.heading for measure in rows.columns].index(heading)
        return {label: rows.index(row, place).data() for row, label in enumerate(rows.labels)}

    def sort_by(self, heading):
        table = self.panel.explore.page.table
        place = [measure.heading for measure in table.rows.columns].index(heading)
        top = table.horizontalHeader()
        self.click(top.viewport(), QPointF(top.sectionViewportPosition(place) + 12, 8))

    def opacities(self):
        """Return how opaque each cluster is on the map."""
        labels = np.arange(1, self.session.result.n_clusters + 1)
        return self.layer("clusters").colormap.map(labels)[:, 3]

    def choose(self, choice, text):
        """Pick an entry of a drop-down list."""
        self.reveal(choice)
        index = choice.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, f"{text!r} is not offered"
        choice.setCurrentIndex(index)
        choice.activated.emit(index)
        self.wait()

    def pick(self, button, text):
        """Choose an entry of a button's menu."""
        self.reveal(button)
        (action,) = (one for one in button.menu().actions() if one.text().startswith(text))
        action.trigger()
        self.wait()

    def press(self, banner, text):
        """Press one of the buttons under a message."""
        (button,) = (one for one in banner.buttons if one.text().startswith(text))
        self.click(button)

    def warning(self, code):
        """Turn to one of the result's warnings, and return its banner."""
        notices = self.panel.cluster.notices
        notices.tabs.setCurrentIndex([one.code for one in notices.notices].index(code))
        return notices.banner

    def in_sight(self, widget):
        """Say whether all of a widget is on the screen."""
        return widget.visibleRegion().boundingRect().size() == widget.size()

    def on_screen(self, layer):
        """Say whether all of a flat layer is on the canvas."""
        first, last = (
            self.on_canvas(layer, at) for at in ((0, 0), np.subtract(layer.data.shape[:2], 1))
        )
        inside = min(first.x(), first.y()) >= 0 and last.x() <= self.canvas.width() + 1
        return layer.visible and inside and last.y() <= self.canvas.height() + 1

    def reveal(self, widget):
        """Unfold and scroll until a widget is in sight."""
        reveal(widget)
        assert widget.isVisible()

    def on_canvas(self, layer, index):
        """Return where a point of a layer's data is drawn on the canvas."""
        camera = self.viewer.scene.camera
        world = np.array(layer.data_to_world(index))[-2:]
        y, x = (world - camera.center[-2:]) * camera.zoom
        return QPointF(x + self.canvas.width() / 2, y + self.canvas.height() / 2)

    def click_pixel(self, index, **options):
        self.drag(self.canvas, [self.on_canvas(self.layer("clusters"), index)], **options)

    def stroke(self, layer, *indices):
        self.drag(self.canvas, [self.on_canvas(layer, index) for index in indices])

    def cell(self, label, column=0):
        """Return the table's surface, and the middle of a cluster's cell on it."""
        table = self.panel.explore.page.table
        index = table.rows.index(table.rows.labels.index(label), column)
        self.reveal(table)
        table.scrollTo(index)
        return table.viewport(), table.visualRect(index).center()

    def name(self, label, text):
        """Double-click a cluster in the table, type, and press Enter."""
        surface, point = self.cell(label, 1)
        self.click(surface, point)
        QTest.mouseDClick(surface, LEFT, NO_KEY, point)
        editor = surface.focusWidget()
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)
        QApplication.processEvents()
        self.wait()

    def run(self):
        self.click(self.panel.cluster.run)
        assert not self.error

    @property
    def error(self):
        """The error that the panel shows, if any."""
        banner = self.panel.status.error
        return banner.text.text().replace("\u200b", "") if banner.isVisible() else ""


def inner_pixel(labels, label):
    """Return the pixel of a cluster that lies farthest from its edge."""
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(labels == label)
    return tuple(int(i) for i in np.unravel_index(depth.argmax(), depth.shape))
