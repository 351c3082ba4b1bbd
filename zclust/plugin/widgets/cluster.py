"""The Cluster section: the preset, Run, the count, and what to make of the outcome."""

from functools import partial

from zclust.plugin.model.masking import MASK_SETTINGS
from zclust.plugin.model.opening import Opener
from zclust.plugin.widgets.count import CountControl
from zclust.plugin.widgets.form import SettingLine, SettingsFold, setting_choice
from zclust.plugin.widgets.movie import MOVIE_SETTINGS
from zclust.plugin.widgets.notices import Notices, remedy_in_panel
from zclust.plugin.widgets.parts import Attempt, Fold, button, label, row
from zclust.settings import Settings
from zclust.wording import counted

_ELSEWHERE = {*MOVIE_SETTINGS, *MASK_SETTINGS, "preset", "n_clusters", "rois"}
_PRESET_NOTES = {
    "activity": "Finds regions whose activity rises and falls together. Start here.",
    "cells": "Outlines each cell, then groups the cells that fire together. For movies in which "
    "you can see cell bodies.",
    "types": "Sorts cells or pixels by the shape of their response, wherever they lie. Best with "
    "a table of repeated events.",
    "paper": "Groups pixels by brightness as well as by slow changes, as published. It smooths "
    "brief responses away.",
}


class ClusterSection(Fold):
    def __init__(self, opener: Opener, attempt: Attempt) -> None:
        super().__init__("Cluster", "Group the masked pixels by their time course.")
        self.session = session = opener.session
        self.preset = setting_choice(session, "preset", attempt)
        self.run = button("Run", "Cluster the masked pixels.", self._run, attempt)
        self.run.setObjectName("run")
        self.note = label(wrap=True, name="quiet")
        # Whatever has no control of its own lands here, so no setting can lack one.
        rare = [name for name in Settings.flag_names() if name not in _ELSEWHERE]
        self.more = SettingsFold("Advanced settings", session, rare, attempt)
        self.count = CountControl(session, attempt)
        self.notices = Notices(partial(remedy_in_panel, opener, self), attempt)
        help = "Open the movie that this result came from, to run again or to see pixels' traces."
        self.source = button("Open movie", help, opener.with_input, attempt)
        top = row(self.preset, self.run, self.source)
        for place, share in enumerate((5, 2, 2)):
            top.setStretch(place, share)
        self.add(top, self.note, self.more, self.notices, self.count)
        runner, state = session.runner, session.exploration
        for signal in (
            runner.worker.changed,
            runner.movie_changed,
            state.changed,
            state.editor.changed,
        ):
            signal.connect(self.refresh)
        session.settings_changed.connect(self._show_preset)
        state.hidden_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        session, result = self.session, self.session.result
        busy = session.runner.running or session.exploration.editor.job is not None
        self.run.setEnabled(session.input is not None and not busy)
        self._show_preset()
        reopened = session.input is None and bool(session.source_paths)
        self.run.setVisible(not reopened)
        self.source.setVisible(reopened)
        warnings = () if result is None else result.warnings
        self.notices.show_notices(warnings)
        self.remark.setText(counted(len(warnings), "warning") if warnings else "")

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
