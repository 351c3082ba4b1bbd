"""The Cluster section: the preset, Run, the count, and what to make of the outcome."""

from zclust.plugin.model.masking import MASK_SETTINGS
from zclust.plugin.model.session import Session
from zclust.plugin.widgets.count import CountControl
from zclust.plugin.widgets.form import SettingLine, SettingsFold, setting_choice
from zclust.plugin.widgets.movie import MOVIE_SETTINGS
from zclust.plugin.widgets.notices import Notices
from zclust.plugin.widgets.parts import Attempt, Fold, button, label, row
from zclust.settings import Settings
from zclust.wording import counted

_ELSEWHERE = {*MOVIE_SETTINGS, *MASK_SETTINGS, "preset", "n_clusters"}
_PRESET_NOTES = {
    "activity": "Finds regions whose activity rises and falls together. Start here.",
    "cells": "Outlines each cell, then groups the cells that fire together. For movies in which "
    "you can see cell bodies.",
    "paper": "Groups pixels by brightness as well as by slow changes, as published. It smooths "
    "brief responses away.",
}


class ClusterSection(Fold):
    def __init__(self, session: Session, attempt: Attempt) -> None:
        super().__init__("Cluster", "Group the masked pixels by their time course.")
        self.session = session
        self.preset = setting_choice(session, "preset", attempt)
        self.run = button("Run", "Cluster the masked pixels.", self._run, attempt)
        self.run.setObjectName("run")
        self.note = label(wrap=True, name="quiet")
        # Whatever has no control of its own lands here, so no setting can lack one.
        rare = [name for name in Settings.flag_names() if name not in _ELSEWHERE]
        self.more = SettingsFold("Advanced settings", session, rare, attempt)
        self.count = CountControl(session, attempt)
        self.notices = Notices(session, attempt)
        self.warnings = Fold("Warnings", "Reasons to doubt this result.", main=False)
        self.warnings.add(self.notices)
        self.warnings.set_open(True)
        top = row(self.preset, self.run)
        top.setStretch(0, 5)
        top.setStretch(1, 2)
        self.add(top, self.note, self.more, self.count, self.warnings)
        runner, state = session.runner, session.exploration
        for signal in (runner.worker.changed, runner.movie_changed, state.changed):
            signal.connect(self.refresh)
        session.settings_changed.connect(self._show_preset)
        state.hidden_changed.connect(self.refresh)
        session.result_leaving.connect(self._reopen_warnings)
        self.refresh()

    def refresh(self) -> None:
        session, result = self.session, self.session.result
        self.run.setEnabled(session.input is not None and not session.runner.running)
        self._show_preset()
        said = () if session.movie is None else session.movie.notices
        warnings = [] if result is None else [one for one in result.warnings if one not in said]
        self.notices.show_notices(warnings)
        self.warnings.setVisible(bool(warnings))
        self.remark.setText(counted(len(warnings), "warning") if warnings else "")

    def _reopen_warnings(self) -> None:
        self.warnings.set_open(True)

    def _show_preset(self) -> None:
        preset, result = self.session.settings.preset, self.session.result
        self.note.setText(_PRESET_NOTES[preset])
        self.note.setVisible(result is None or result.settings.preset != preset)

    def _run(self) -> None:
        # On macOS a button takes no focus, so a half-typed setting would not be passed on.
        window = self.window()
        typing = None if window is None else window.focusWidget()
        if not isinstance(typing, SettingLine) or typing.commit():
            self.session.runner.run()
