"""Warnings, each with a button that applies its remedy."""

from collections.abc import Sequence
from functools import partial

from qtpy.QtWidgets import QWidget

from zclust.errors import Notice
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.form import in_panel_words
from zclust.plugin.widgets.parts import Attempt, Banner, column
from zclust.settings import Settings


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
            message = in_panel_words(notice.message)
            if notice.remedy:
                words = ", ".join(_in_words(*change) for change in notice.remedy.items())
                help = f"{words}, and run again."
                banner.say(message, words, partial(self.session.remedy, notice), help)
            else:
                banner.say(message)
        self.setVisible(bool(notices))


def _in_words(name: str, value: object) -> str:
    title = Settings.model_fields[name].title or name
    if isinstance(value, bool):
        return title if value else f"Do not {title.lower()}"
    return f"Clear {title.lower()}" if value is None else f"Set {title.lower()} to {value}"
