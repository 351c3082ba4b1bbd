"""Warnings, each with a button that applies its remedy."""

from collections.abc import Callable, Sequence
from functools import partial

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QWidget

from zclust.errors import Notice
from zclust.plugin.model.opening import Opener
from zclust.plugin.widgets.form import in_panel_words, settings_named, title
from zclust.plugin.widgets.parts import Attempt, Banner, column, reveal, tab_bar

Remedy = tuple[str, Callable[[], object] | None, str]
"""A button's words, action and tooltip."""

# The map itself may be false.
_GRAVE = ("alternating_frames", "denoised", "field_changed", "movement_artefact")
_TITLES = {
    "taken_as_dff": "Taken as ΔF/F",
    "unstable": "Doubtful clusters",
    "no_true_count": "No true number",
    "denoised": "Denoised movie",
}


class Notices(QWidget):
    """Warnings, with a tab for each. They take the room of one, and of none while there is none."""

    def __init__(self, remedy: Callable[[Notice], Remedy], attempt: Attempt) -> None:
        super().__init__()
        self._remedy = remedy
        self.notices: list[Notice] = []
        self.tabs = tab_bar("Reasons for doubt. Click one to read it.")
        self.tabs.setObjectName("warnings")
        self.tabs.currentChanged.connect(self._show)
        self.banner = Banner("warning", attempt)
        column(self, self.tabs, self.banner).setSpacing(0)
        self.hide()

    def show_notices(self, notices: Sequence[Notice]) -> None:
        before = [notice.code for notice in self.notices]
        self.notices = sorted(notices, key=_rank)
        if (codes := [notice.code for notice in self.notices]) != before:
            with QSignalBlocker(self.tabs):
                while self.tabs.count():
                    self.tabs.removeTab(0)
                for code in codes:
                    self.tabs.addTab(_TITLES.get(code, code.replace("_", " ").capitalize()))
        self._show()
        self.setVisible(bool(notices))

    def _show(self) -> None:
        if self.notices:
            notice = self.notices[self.tabs.currentIndex()]
            self.banner.say(in_panel_words(notice.message), *self._remedy(notice))


def _rank(notice: Notice) -> int:
    """Put doubts about the map first, and remarks on how a table was read last."""
    return 0 if notice.code in _GRAVE else 1 + notice.code.startswith("table_")


def remedy_in_panel(opener: Opener, section: QWidget, notice: Notice) -> Remedy:
    """Return the button that applies a warning's remedy, or leads to the choice that is needed."""
    session = opener.session
    state = session.exploration
    if notice.remedy:
        words = ", ".join(_in_words(*change) for change in notice.remedy.items())
        apply = partial(opener.with_input, partial(session.remedy, notice))
        return words, apply, f"{words}, and run again."
    if notice.code == "unstable" and state.doubtful.any() and not state.hides_doubtful:
        help = "Take them off the map, the table and the plots. Exports still hold them."
        return "Hide the doubtful clusters", partial(state.hide_doubtful, True), help
    if names := [name for name in settings_named(notice.message) if name != "preset"]:
        return f"Go to “{title(names[0])}”", partial(_go_to, section, names[0]), ""
    return "", None, ""


def _go_to(section: QWidget, name: str) -> None:
    parent: QWidget | None = section
    while parent is not None:
        if (control := parent.findChild(QWidget, name)) is not None:
            reveal(control)
            control.setFocus()
            return
        parent = parent.parentWidget()


def _in_words(name: str, value: object) -> str:
    words = title(name).lower()
    if isinstance(value, bool):
        return title(name) if value else f"Do not {words}"
    return f"Clear {words}" if value is None else f"Set {words} to {value}"
