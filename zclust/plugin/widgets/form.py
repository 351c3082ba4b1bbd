"""Controls built from the settings' own titles, descriptions and types.

magicgui has no widget for 9 of the 45 settings, such as a number or "auto", and shows 13 more as 0
or "None" while they are unset.
"""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from qtpy.QtWidgets import QCheckBox, QFileDialog, QFormLayout, QLineEdit, QWidget

from zclust.plugin.model.session import Session
from zclust.plugin.widgets.parts import Attempt, Choice, Fold, button, label, row, tip
from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES
from zclust.settings import Settings
from zclust.settings.options import flag

PRESET_NAMES = {
    "activity": "Regions that act together",
    "cells": "Single cells",
    "types": "Kinds of response",
    "paper": "Published recipe",
}
_WORDS = {
    "sd": "SD",
    "max": "maximum",
    "dff": "ΔF/F",
    "zscore": "z-score",
    "bspline": "B-spline",
    "fourier": "Fourier",
    "ddse": "slope heuristic",
    "bic": "BIC",
    "icl": "ICL",
    "diag": "diagonal",
}
_HINTS = {
    "channel": "the first",
    "plane": "all",
    "position": "as opened",
    "cycle": "the first",
    "dataset": "the only movie",
    "frames": "all",
    "crop": "whole frame",
    "exclude_frames": "none",
    "cell_diameter": "estimated",
    "pick": "by criterion",
    "mask": "none",
    "stimulus": "none",
    "rois": "none",
    "types": "none",
    "reference_channel": "none",
    "clusters": "any",
}
_FILES = {
    "mask": "Images (*.tif *.tiff *.png *.npy)",
    "rois": "Outlines (*.tif *.tiff *.png *.npy *.roi *.zip *.hdf5 *.h5 *.nwb)",
    "types": "Saved types (*.zclust-types)",
    "stimulus": f"Tables (*{' *'.join(TABLE_SUFFIXES)})",
}
_FLAG = re.compile(r"(?<!\S)--[a-z]+(-[a-z]+)*\b")
_FLAGS = {flag(prefix + name): name for name in Settings.flag_names() for prefix in ("", "no_")}


def title(name: str) -> str:
    return Settings.model_fields[name].title or name


def settings_named(message: str) -> list[str]:
    """Return the settings whose flags a message mentions."""
    return [_FLAGS[found[0]] for found in _FLAG.finditer(message) if found[0] in _FLAGS]


def in_panel_words(message: str) -> str:
    """Replace the command line's flags in a message with the titles of their controls."""

    def words(found: re.Match[str]) -> str:
        if (name := _FLAGS.get(found[0])) is None:
            return found[0]
        return f"“{title(name)}”" + " off" * (found[0] != flag(name))

    for preset, called in PRESET_NAMES.items():
        message = message.replace(f"--preset {preset}", f"the preset “{called}”")
    return _FLAG.sub(words, message)


def caption(name: str, words: str = "") -> QWidget:
    widget = label(words or title(name))
    widget.setToolTip(tip(Settings.help(name)))
    return widget


def ask_for(parent: QWidget, name: str, folder: str = "") -> Path | None:
    """Ask for the file that a setting names."""
    kinds = f"{_FILES.get(name, '')};;All files (*)"
    path, _ = QFileDialog.getOpenFileName(parent, title(name), folder, kinds)
    return Path(path) if path else None


def browse(parent: QWidget, session: Session, name: str, folder: str = "") -> None:
    if (path := ask_for(parent, name, folder)) is not None:
        session.edit(**{name: path})


def _bind(control: QWidget, session: Session, name: str, show: Callable[[Any], object]) -> None:
    """Name a control after its setting, and have it show each value that the setting takes."""
    control.setObjectName(name)
    control.setToolTip(tip(Settings.help(name)))
    session.settings_changed.connect(lambda: show(getattr(session.settings, name)))
    show(getattr(session.settings, name))


def setting_choice(session: Session, name: str, attempt: Attempt) -> Choice:
    """Return the control of a setting with a few named values."""
    choice = Choice("", lambda value: session.edit(**{name: value}), attempt)
    values = get_args(Settings.model_fields[name].annotation)
    words = (
        PRESET_NAMES if name == "preset" else {value: _WORDS.get(value, value) for value in values}
    )
    items = [(text, value) for value, text in words.items()]
    _bind(choice, session, name, partial(choice.offer, items))
    return choice


def setting_box(session: Session, name: str, attempt: Attempt) -> QCheckBox:
    """Return the control of a setting that is on or off."""
    box = QCheckBox(title(name))
    box.clicked.connect(lambda on: attempt(lambda: session.edit(**{name: on})))
    _bind(box, session, name, box.setChecked)
    return box


class SettingLine(QLineEdit):
    """A setting typed as on the command line. Emptied, it returns to the preset's value."""

    def __init__(self, session: Session, name: str, attempt: Attempt) -> None:
        super().__init__()
        self.session, self.name, self.attempt = session, name, attempt
        self._value: object = self
        unset = Settings.model_fields[name].default is None
        self.setPlaceholderText(_HINTS.get(name, "from file" * unset))
        self.setMinimumWidth(50)
        self.editingFinished.connect(self.commit)
        _bind(self, session, name, self._show)

    def commit(self) -> bool:
        """Pass on what was typed. What is refused gives way to the value that still holds."""
        if not self.isModified():
            return True
        self.setModified(False)
        usual = Settings(preset=self.session.settings.preset)
        value = self.text().strip() or getattr(usual, self.name)
        accepted = self.attempt(lambda: self.session.edit(**{self.name: value}))
        self.setText(self.session.settings.text(self.name))
        return accepted

    def _show(self, value: object) -> None:
        if value != self._value:  # A change to another setting leaves what is being typed.
            self._value = value
            self.setText(self.session.settings.text(self.name))


def form_layout() -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


class SettingsFold(Fold):
    """Rare settings, folded away. The heading counts those that differ from the preset's."""

    def __init__(
        self, heading: str, session: Session, names: Iterable[str], attempt: Attempt
    ) -> None:
        super().__init__(heading, "Show or hide these settings.", main=False)
        self.session, self.names = session, tuple(names)
        layout = form_layout()
        for name in self.names:
            kind = Settings.model_fields[name].annotation
            if kind is bool:
                layout.addRow(setting_box(session, name, attempt))
            elif get_origin(kind) is Literal:
                layout.addRow(caption(name), setting_choice(session, name, attempt))
            elif Path in get_args(kind):
                line = SettingLine(session, name, attempt)
                ask = button("…", "Choose the file.", partial(browse, self, session, name), attempt)
                layout.addRow(caption(name), row(line, ask, stretch=[0]))
            else:
                layout.addRow(caption(name), SettingLine(session, name, attempt))
        self.add(layout)
        session.settings_changed.connect(self.refresh)

    def refresh(self) -> None:
        settings = self.session.settings
        usual = Settings(preset=settings.preset)
        count = sum(getattr(settings, name) != getattr(usual, name) for name in self.names)
        self.remark.setText(f"{count} changed" if count else "")
