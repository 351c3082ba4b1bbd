"""The small pieces that the sections are built from."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QApplication,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from zclust.errors import ZclustError

_LAYOUT_DEPTH = 4
_BAR_WIDTH = 20  # at least, for a style sheet can make a scroll bar wider than it says

Attempt = Callable[[Callable[[], object]], bool]
"""Does what the user asked and says whether it worked; if not, the panel says why."""


def tip(text: str) -> str:
    """Return a tooltip that wraps, and in which users' text stays text."""
    return f"<p>{html.escape(text)}</p>"


def wrappable(text: str) -> str:
    """Let a long path break after its separators, for it has no spaces to break at."""
    return "".join(char + "\u200b" * (char in "/\\_") for char in text)


def label(text: str = "", *, wrap: bool = False, name: str = "") -> QLabel:
    """Return a plain-text label. One that wraps never widens the panel."""
    widget = QLabel(text)
    widget.setObjectName(name)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    if wrap:
        widget.setWordWrap(True)
        widget.setMinimumWidth(1)
        widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


def button(text: str, help: str, action: Callable[[], object], attempt: Attempt) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tip(help))
    widget.clicked.connect(lambda: attempt(action))
    return widget


def menu_button(
    text: str, help: str, entries: dict[str, Callable[[], object]], attempt: Attempt
) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tip(help))
    menu = QMenu(widget)
    for title, action in entries.items():
        menu.addAction(title, partial(attempt, action))
    widget.setMenu(menu)
    return widget


def row(*widgets: QWidget, stretch: Sequence[int] = ()) -> QHBoxLayout:
    """Lay widgets side by side; those at the places in ``stretch`` take the spare width."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for place, widget in enumerate(widgets):
        layout.addWidget(widget, int(place in stretch))
    return layout


def column(parent: QWidget, *items: QWidget | QLayout, margin: int = 0) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    extend(layout, *items)
    return layout


def extend(layout: QVBoxLayout, *items: QWidget | QLayout) -> None:
    for item in items:
        if isinstance(item, QWidget):
            layout.addWidget(item)
        else:
            layout.addLayout(item)


class WheelGuard(QObject):
    """Lets the wheel scroll the panel, and not change the control that passes under it."""

    def __init__(self, control: Any) -> None:
        super().__init__(control)
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        control.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


class Choice(QComboBox):
    """A drop-down list of values that is never wider than its room."""

    def __init__(self, help: str, chosen: Callable[[Any], object], attempt: Attempt) -> None:
        super().__init__()
        self._values: list[Any] = []
        self.setToolTip(tip(help))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(3)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.activated.connect(lambda index: attempt(lambda: chosen(self._values[index])))
        WheelGuard(self)

    def offer(self, items: Sequence[tuple[str, Any]], current: Any) -> None:
        """List these (text, value) pairs, and show the one whose value is ``current``."""
        texts, self._values = [text for text, _ in items], [value for _, value in items]
        if texts != [self.itemText(index) for index in range(self.count())]:
            self.clear()
            self.addItems(texts)
        self.setCurrentIndex(self._values.index(current) if current in self._values else -1)


class Fold(QWidget):
    """A heading that shows or hides what is under it, with room for a short remark.

    superqt's QCollapsible caps the height of its content, so the table could not fill the panel.
    """

    def __init__(self, title: str, help: str, *, main: bool = True) -> None:
        super().__init__()
        self.title = title
        self.header = QToolButton()
        self.header.setToolTip(tip(help))
        self.header.setCheckable(True)
        self.header.toggled.connect(self._toggled)
        self.remark = label(name="quiet")
        self.remark.setMinimumWidth(1)
        self.remark.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.header.setObjectName("section" if main else "fold")
        self.header.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.remark.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.name = label(name="heading" if main else "quiet")
        self.name.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.header.setAccessibleName(title)
        heading = row(self.name, self.remark, stretch=[1])
        heading.setContentsMargins(4 * main, 0, 4, 0)
        self.header.setLayout(heading)
        self.header.setFixedHeight(self.fontMetrics().height() + (9 if main else 3))
        self.body = QWidget()
        self.content = column(self.body)
        self.content.setContentsMargins(3 * main, 0, 3 * main, 2 * main)
        column(self, self.header, self.body).setSpacing(3)
        self.set_open(main)
        self._toggled(main)

    def add(self, *items: QWidget | QLayout) -> None:
        extend(self.content, *items)

    def set_open(self, wanted: bool) -> None:
        self.header.setChecked(wanted)

    def _toggled(self, wanted: bool) -> None:
        self.name.setText(f"{'▾' if wanted else '▸'} {self.title}")
        self.body.setVisible(wanted)


class Scroller(QScrollArea):
    """Asks for the height of what it holds, and scrolls where it is given less."""

    def __init__(self, *items: QWidget) -> None:
        super().__init__()
        self.page = QWidget()
        column(self.page, *items).addStretch(1)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self.setWidget(self.page)

    def sizeHint(self) -> QSize:
        # As if the scroll bar were there: otherwise its coming and going would change the answer.
        bar: Any = self.verticalScrollBar()
        room = self.maximumViewportSize()
        width = room.width() - max(bar.sizeHint().width(), _BAR_WIDTH)
        height = max(self.page.heightForWidth(width), self.page.minimumSizeHint().height())
        return QSize(width, height + self.height() - room.height())

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().event(event)


def tab_bar(help: str, *titles: str) -> QTabBar:
    bar = QTabBar()
    bar.setToolTip(tip(help))
    bar.setExpanding(False)
    bar.setDrawBase(False)
    bar.setElideMode(Qt.TextElideMode.ElideNone)
    bar.setUsesScrollButtons(True)
    for title in titles:
        bar.addTab(title)
    return bar


def copy_text(text: str) -> None:
    if (clipboard := QApplication.clipboard()) is not None:
        clipboard.setText(text)


def settle() -> None:
    """Lay the widgets out now, without handling any other event."""
    for _ in range(_LAYOUT_DEPTH):  # Each level of layouts asks the next to follow.
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)


def reveal(widget: QWidget) -> None:
    """Unfold and scroll until a widget is in sight."""
    parent: QWidget | None = widget
    while parent is not None:
        if isinstance(parent, Fold) and parent.body.isAncestorOf(widget):
            parent.set_open(True)
        if isinstance(parent, QScrollArea):
            settle()
            parent.ensureWidgetVisible(widget)
        parent = parent.parentWidget()


class Banner(QFrame):
    """A message with a coloured edge, and perhaps buttons that act on it."""

    def __init__(self, kind: str, attempt: Attempt) -> None:
        super().__init__()
        self.setObjectName(kind)
        self.attempt = attempt
        self.buttons: list[QPushButton] = []
        self._actions: list[Callable[[], object]] = []
        self.text = label(wrap=True)
        self._column = column(self, self.text)
        self._column.setContentsMargins(7, 3, 3, 3)
        self.hide()

    @property
    def button(self) -> QPushButton:
        return self.buttons[0]

    def say(
        self, text: str, offer: str = "", action: Callable[[], object] | None = None, help: str = ""
    ) -> None:
        """Show a message, or with an empty one disappear."""
        self.ask(text, {} if action is None else {offer: action}, help)

    def ask(self, text: str, choices: Mapping[str, Callable[[], object]], help: str = "") -> None:
        """Show a message with a button for each choice."""
        self.text.setText(wrappable(text))
        # Pressing a button takes its message down, before its action is called.
        self._actions = list(choices.values()) or self._actions
        while len(self.buttons) < len(choices):
            self.buttons.append(button("", "", partial(self._act, len(self.buttons)), self.attempt))
            self.buttons[-1].setMinimumWidth(1)
            self._column.addWidget(self.buttons[-1])
        for widget, words in zip_longest(self.buttons, choices, fillvalue=""):
            assert isinstance(widget, QPushButton)
            widget.setText(words.replace("&", "&&"))
            widget.setToolTip(tip(help or words))
            widget.setVisible(bool(words))
        self.setVisible(bool(text))

    def _act(self, place: int) -> None:
        self._actions[place]()


class Guard:
    """An :data:`Attempt`: it turns the errors that a user can put right into a message."""

    started = Signal()
    failed = Signal(Exception)

    def __call__(self, action: Callable[[], object]) -> bool:
        self.started.emit()
        try:
            action()
        except (ZclustError, OSError) as error:
            self.failed.emit(error)
            return False
        return True
