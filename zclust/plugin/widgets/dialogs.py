"""Questions that need an answer before anything else happens."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

_ANSWERS = QMessageBox.StandardButton


def confirm(parent: QWidget, question: str) -> bool:
    offered = _ANSWERS.Yes | _ANSWERS.No
    return QMessageBox.question(parent, "zclust", question, offered, _ANSWERS.No) == _ANSWERS.Yes


def ask_to_save(parent: QWidget, what: str, save: Callable[[], object]) -> bool:
    """Offer to save something, and say whether to go on. ``save`` says whether it did."""
    offered = _ANSWERS.Save | _ANSWERS.Discard | _ANSWERS.Cancel
    question = f"{what} is not saved. Save it first?"
    answer = QMessageBox.question(parent, "zclust", question, offered, _ANSWERS.Save)
    return bool(save()) if answer == _ANSWERS.Save else answer == _ANSWERS.Discard


def ask_file(parent: QWidget, title: str, start: Path, kinds: str, suffix: str) -> Path | None:
    """Return a file to write, with this suffix, that is new or that the user would replace."""
    text, _ = QFileDialog.getSaveFileName(parent, title, str(start), kinds)
    if not text:
        return None
    path = Path(text)
    if path.suffix.lower() != suffix:
        # The dialog has asked about replacing another name than this one.
        path = path.with_name(path.name + suffix)
        if path.exists() and not confirm(parent, f"{path} exists. Replace it?"):
            return None
    return path
