"""What all the plots share: napari's theme, a message in place of data, and the mouse."""

import html
from typing import Any

import pyqtgraph as pg
from psygnal import Signal
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QMouseEvent
from qtpy.QtWidgets import QWidget

from zclust.plugin.widgets.parts import column, label, tip

ACCENT = QColor(47, 143, 224)
AMBER = QColor(240, 165, 20)
GREY = QColor(140, 140, 140)


class ThemedPlot(QWidget):
    """A pyqtgraph plot in napari's colours.

    Attributes
    ----------
    axes, box
        Its PlotItem and its ViewBox.
    ink
        The colour of text.
    """

    def __init__(self, help: str) -> None:
        super().__init__()
        self.surface = pg.PlotWidget(enableMenu=False)
        self.axes = self.surface.getPlotItem()
        self.box = self.axes.getViewBox()
        self.ink = QColor(GREY)
        self.axes.hideButtons()
        self.surface.setStyleSheet("padding: 0; border: 0")
        self.surface.setAcceptDrops(False)
        self.message = label(wrap=True, name="quiet")
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setToolTip(tip(help))
        for side in ("left", "bottom"):
            self.axes.getAxis(side).enableAutoSIPrefix(False)
        column(self, self.surface, self.message)
        self.say("")

    def say(self, text: str) -> None:
        """Show a message instead of the plot, or with an empty one the plot."""
        self.message.setText(text)
        self.message.setVisible(bool(text))
        self.surface.setVisible(not text)

    def name_axis(self, side: str, text: str) -> None:
        """Label an axis. pyqtgraph would read the text as HTML."""
        axis = self.axes.getAxis(side)
        if axis.labelText != (escaped := html.escape(text)):
            axis.setLabel(escaped, **axis.labelStyle)

    def point(self, x: float, y: float) -> QPointF:
        """Return where a pair of values lies on the surface."""
        return QPointF(self.surface.viewportTransform().map(self.box.mapViewToScene(QPointF(x, y))))

    def set_theme(self, theme: Any) -> None:
        self.ink = QColor(theme.text.as_hex())
        self.surface.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            axis = self.axes.getAxis(side)
            axis.setPen(GREY)
            axis.setTextPen(self.ink)
            axis.setStyle(maxTickLevel=1)


class DragPlot(ThemedPlot):
    """A small plot that does not zoom: pressing or dragging on it chooses a value of x."""

    dragged = Signal(float)

    def __init__(self, help: str, height: int) -> None:
        super().__init__(help)
        self.setFixedHeight(height)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.surface.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.surface.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.axes.hideAxis("left")
        self.box.disableAutoRange()

    @property
    def x_limits(self) -> tuple[float, float]:
        low, high = self.box.viewRange()[0]
        return low, high

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        pressed = event is not None and event.buttons() & Qt.MouseButton.LeftButton
        if event is not None and pressed and not self.message.text():
            low, high = self.x_limits
            x = self.box.mapSceneToView(event.position()).x()
            self.dragged.emit(min(max(x, low), high))


def restyle(parent: QWidget, theme: Any) -> None:
    """Give all the plots in a widget the colours of a napari theme."""
    for plot in parent.findChildren(ThemedPlot):
        plot.set_theme(theme)
