"""Warnings, each with a button that applies its remedy."""

from collections.abc import Callable, Sequence
from functools import partial

from qtpy.QtWidgets import QWidget

from zclust.errors import Notice
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.form import in_panel_words, settings_named, title
from zclust.plugin.widgets.parts import Attempt, Banner, column, reveal


class Notices(QWidget):
    """A list of warnings, which takes no room while it is empty."""

    def __init__(self, session: Session, attempt: Attempt) -> None:
        super().__init__()
        self.session, self.attempt = session, attempt
        self.banners: list[Banner] = []
        self._layout = column(self)
        self.hide()

    def show_notices(self, notices: Sequence[Notice]) -> None:
        while len(self.banners) < len(notices):
            self.banners.append(Banner("warning", self.attempt))
            self._layout.addWidget(self.banners[-1])
        for banner in self.banners[len(notices) :]:
            banner.say("")
        for banner, notice in zip(self.banners, notices, strict=False):
            banner.say(in_panel_words(notice.message), *self._remedy(notice))
        self.setVisible(bool(notices))

    def _remedy(self, notice: Notice) -> tuple[str, Callable[[], object] | None, str]:
        """Return a button's words, action and tooltip. It leads to any choice that is needed."""
        state = self.session.exploration
        if notice.remedy:
            words = ", ".join(_in_words(*change) for change in notice.remedy.items())
            return words, partial(self.session.remedy, notice), f"{words}, and run again."
        if notice.code == "unstable" and state.doubtful.any() and not state.hides_doubtful:
            help = "Take them off the map, the table and the plots. Exports still hold them."
            return "Hide the doubtful clusters", partial(state.hide_doubtful, True), help
        if names := [name for name in settings_named(notice.message) if name != "preset"]:
            return f"Go to “{title(names[0])}”", partial(self._go_to, names[0]), ""
        return "", None, ""

    def _go_to(self, name: str) -> None:
        parent: QWidget | None = self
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
