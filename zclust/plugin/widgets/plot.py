"""A small plot, painted by Qt so that it keeps up with the mouse and follows the theme."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from psygnal import Signal
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from zclust.plugin.widgets.parts import tip

ACCENT = QColor(47, 143, 224)
AMBER = QColor(240, 165, 20)

_ALIGN = Qt.AlignmentFlag


def round_ticks(low: float, high: float, count: int, *, whole: bool = False) -> list[float]:
    """Return at most about ``count`` round numbers between two limits."""
    rough = (high - low) / count
    if not 0 < rough < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(k * power for k in (1, 2, 5, 10) if k * power >= rough), whole)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Plot(QWidget):
    """Axes and a mouse. Subclasses set the limits and draw.

    Attributes
    ----------
    placeholder
        Shown instead of the plot while it is not empty.
    """

    dragged = Signal(float)

    def __init__(self, help: str, height: int) -> None:
        super().__init__()
        self.x_limits, self.y_limits = (0.0, 1.0), (0.0, 1.0)
        self.placeholder = " "
        self.margins = [6, 4, 8]  # left, top, right
        self.setToolTip(tip(help))
        self.setFixedHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def area(self) -> QRectF:
        left, top, right = self.margins
        bottom = self.fontMetrics().height() + 2
        return QRectF(left, top, self.width() - left - right, self.height() - top - bottom)

    def point(self, x: float, y: float) -> QPointF:
        """Return where a pair of values lies in the widget."""
        return self._points([x], [y])[0]

    def ink(self, opacity: float = 1) -> QColor:
        color = QColor(self.palette().color(self.foregroundRole()))
        color.setAlphaF(opacity)
        return color

    def line(
        self, painter: QPainter, x: ArrayLike, y: ArrayLike, color: QColor, width: float
    ) -> None:
        painter.setPen(QPen(color, width))
        points = self._points(x, y)
        # Qt takes far longer to join the segments of a wide line than to draw them apart.
        painter.drawLines([end for pair in pairwise(points) for end in pair])

    def marker(self, painter: QPainter, x: float, color: QColor, width: float = 1.5) -> None:
        self.line(painter, [x, x], self.y_limits, color, width)

    def x_axis(self, painter: QPainter, unit: str = "", *, whole: bool = False) -> None:
        area, metrics = self.area(), painter.fontMetrics()
        painter.setPen(self.ink(0.35))
        painter.drawLine(area.bottomLeft(), area.bottomRight())
        painter.setPen(self.ink(0.75))
        strip = QRectF(0, area.bottom() + 1, self.width() - 2, metrics.height())
        painter.drawText(strip, _ALIGN.AlignRight, unit)
        end = strip.right() - metrics.horizontalAdvance(unit) - 4 * bool(unit)
        for value in round_ticks(*self.x_limits, max(2, self.width() // 55), whole=whole):
            x, text = self.point(value, 0).x(), f"{value:z.6g}"
            half = metrics.horizontalAdvance(text) / 2
            if x - half >= 0 and x + half <= end:
                painter.drawLine(QPointF(x, area.bottom()), QPointF(x, area.bottom() + 2))
                painter.drawText(QRectF(x - 50, strip.top(), 100, 30), _ALIGN.AlignHCenter, text)

    def y_axis(self, painter: QPainter) -> None:
        """Label the vertical axis, and make room for it: call this before drawing anything."""
        ticks = {value: f"{value:z.6g}" for value in round_ticks(*self.y_limits, 4)}
        widths = map(painter.fontMetrics().horizontalAdvance, ticks.values())
        self.margins[0] = max(widths, default=0) + 8
        for value, text in ticks.items():
            self.line(painter, self.x_limits, [value, value], self.ink(0.08), 1)
            box = QRectF(0, self.point(0, value).y() - 15, self.margins[0] - 4, 30)
            painter.setPen(self.ink(0.75))
            painter.drawText(box, _ALIGN.AlignRight | _ALIGN.AlignVCenter, text)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        try:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(self.ink(0.05))
            painter.drawRoundedRect(QRectF(self.rect()), 3, 3)
            if self.placeholder:
                painter.setPen(self.ink(0.6))
                flags = _ALIGN.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
                painter.drawText(self.rect().adjusted(8, 0, -8, 0), flags, self.placeholder)
            else:
                font = painter.font()
                font.setPointSizeF(max(6.0, 0.88 * font.pointSizeF()))
                painter.setFont(font)
                self.draw(painter)
        finally:
            painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if (
            event is not None
            and event.buttons() & Qt.MouseButton.LeftButton
            and not self.placeholder
        ):
            area = self.area()
            x = np.interp(event.position().x(), (area.left(), area.right()), self.x_limits)
            self.dragged.emit(float(x))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[QPointF]:
        area = self.area()
        across = np.interp(np.asarray(x, float), self.x_limits, (area.left(), area.right()))
        down = np.interp(np.asarray(y, float), self.y_limits, (area.bottom(), area.top()))
        return [QPointF(*pair) for pair in zip(across.tolist(), down.tolist(), strict=True)]
