"""The window in which a study is set up and run: a grid with a row for each recording."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor, QKeyEvent, QKeySequence
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QFileDialog,
    QHeaderView,
    QPushButton,
    QTableView,
    QWidget,
)

from zclust.plugin.model.study import StudyDesk
from zclust.plugin.widgets.dialogs import ask_file, confirm
from zclust.plugin.widgets.drops import DropTarget
from zclust.plugin.widgets.form import PRESET_NAMES, title
from zclust.plugin.widgets.parts import Banner, Choice, Guard, button, column, label, row, tip
from zclust.plugin.widgets.status import Progress, explain
from zclust.settings import Settings
from zclust.study import is_study, write_rows

_ROLE = Qt.ItemDataRole
_ROOT = QModelIndex()
_FILES = ("recording", "stimulus", "rois")
_WRONG = QColor(229, 72, 77, 90)
_PROBLEMS_SHOWN = 3
_HELP = (
    "Give each recording its animal and its condition. What you type goes into all the selected "
    "cells, and you can paste from a spreadsheet."
)


class StudyRows(QAbstractTableModel):
    """The desk's rows. A cell with a problem is red, and its tooltip says why."""

    def __init__(self, desk: StudyDesk) -> None:
        super().__init__()
        self.desk, self.columns, self.count = desk, desk.columns, len(desk.rows)
        desk.table_changed.connect(self._reload)

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else self.count

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if role != _ROLE.DisplayRole:
            return None
        if orientation == Qt.Orientation.Vertical:
            return section + 1
        name = self.columns[section]
        return title(name) if name in Settings.model_fields else name.capitalize()

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        cell = index.row(), self.columns[index.column()]
        text = self.desk.text(*cell)
        wrong = [one.message for one in self.desk.problems if (one.row, one.column) == cell]
        if role == _ROLE.DisplayRole:
            return Path(text).name if cell[1] in _FILES else text
        if role == _ROLE.BackgroundRole:
            return _WRONG if wrong else None
        if role == _ROLE.ToolTipRole:
            return tip(" ".join(wrong) or text) if wrong or text else None
        return text if role == _ROLE.EditRole else None

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if index.column() else flags

    def _reload(self) -> None:
        shape = self.desk.columns, len(self.desk.rows)
        if shape == (self.columns, self.count):  # A reset would lose the user's place.
            last = self.index(self.count - 1, len(self.columns) - 1)
            self.dataChanged.emit(self.index(0, 0), last)
            return
        self.beginResetModel()
        self.columns, self.count = shape
        self.endResetModel()


class StudyGrid(QTableView):
    """Edits many cells at once, by typing, pasting or deleting."""

    def __init__(self, desk: StudyDesk) -> None:
        super().__init__()
        self.desk, self.rows = desk, StudyRows(desk)
        self.setModel(self.rows)
        self.setWordWrap(False)
        if (top := self.horizontalHeader()) is not None:
            top.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        if (side := self.verticalHeader()) is not None:
            side.setDefaultSectionSize(self.fontMetrics().height() + 8)

    def selected_rows(self) -> set[int]:
        return {index.row() for index in self.selectedIndexes()}

    def commitData(self, editor: Any) -> None:
        if editor.isModified():
            editor.setModified(False)
            self._fill_selected(editor.text())

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        clipboard = QApplication.clipboard()
        if event is not None and event.matches(QKeySequence.StandardKey.Paste) and clipboard:
            self._paste([line.split("\t") for line in clipboard.text().splitlines()])
        elif event is not None and event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._fill_selected("")
        else:
            super().keyPressEvent(event)

    def _fill_selected(self, text: str) -> None:
        now = self.currentIndex()
        # Only the column that is being typed in: a click on a row's number selects all of them.
        rows = {index.row() for index in self.selectedIndexes() if index.column() == now.column()}
        if now.isValid():
            name = self.rows.columns[now.column()]
            self.desk.fill({(place, name): text for place in rows or {now.row()}})

    def _paste(self, lines: list[list[str]]) -> None:
        if len(lines) == 1 == len(lines[0]):
            self._fill_selected(lines[0][0])
        elif indexes := self.selectedIndexes():
            top, left = min((index.row(), index.column()) for index in indexes)
            texts = {
                (place, name): text
                for place, line in zip(range(top, self.rows.count), lines, strict=False)
                for name, text in zip(self.rows.columns[left:], line, strict=False)
            }
            self.desk.fill(texts)


class StudyDialog(QDialog):
    """It is not modal, and closing it loses nothing: the desk keeps the table and the run."""

    def __init__(self, parent: QWidget, desk: StudyDesk) -> None:
        super().__init__(parent)
        self.desk, self.attempt = desk, Guard()
        attempt = self.attempt
        self.setWindowTitle("Study (zclust)")
        self.grid = StudyGrid(desk)
        add = button("Add…", "Add recordings. Dropping them does the same.", self._add, attempt)
        self.remove = button("Remove", "Take the selected rows out.", self._remove, attempt)
        help = "Choose the file for the selected rows, or for all if none is selected."
        self.stimulus = button("Stimulus…", help, partial(self._browse, "stimulus"), attempt)
        rois = button("Outlines…", help, partial(self._browse, "rois"), attempt)
        help = "Save the table as a CSV file, which zclust study also reads."
        save = button("Save table…", help, self.save, attempt)
        help = "How each movie is analysed. Other settings are the panel's, as the study began."
        self.preset = Choice(help, desk.set_preset, attempt)
        self.folder = label(wrap=True, name="quiet")
        change = button("Change…", "Choose the folder for the results.", self._ask_folder, attempt)
        help = "Analyse each recording, find the types, and compare. A run that stops can resume."
        self.run = button("Run study", help, self._run, attempt)
        self.run.setObjectName("run")
        self.problems, self.error = Banner("warning", attempt), Banner("error", attempt)
        self.progress = Progress([desk.worker], attempt)
        column(
            self,
            label(_HELP, wrap=True),
            self.grid,
            row(add, self.remove, self.stimulus, rois, save, self.preset, stretch=[5]),
            self.problems,
            self.error,
            row(self.folder, change, self.run, stretch=[0]),
            self.progress,
            margin=8,
        ).setStretch(1, 1)
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Enter ends the editing of a cell, and no more.
        DropTarget(self, lambda paths: attempt(lambda: desk.add(paths)))
        attempt.started.connect(self._clear)
        for failed in (attempt.failed, desk.worker.failed):
            failed.connect(self._report)
        for signal in (desk.table_changed, desk.worker.changed):
            signal.connect(self.refresh)
        self.resize(820, 480)
        self.refresh()

    def refresh(self) -> None:
        desk = self.desk
        self.preset.offer(
            [(words, name) for name, words in PRESET_NAMES.items()], desk.settings.preset
        )
        self.folder.setText(f"Results go to {desk.folder}" if desk.folder else "")
        messages = list(dict.fromkeys(problem.message for problem in desk.problems))
        more = len(messages) - _PROBLEMS_SHOWN
        rest = [f"There are {more:,} more: point at a red cell."] * (more > 0)
        self.problems.say("\n".join(messages[:_PROBLEMS_SHOWN] + rest))
        self.run.setEnabled(bool(desk.rows) and not messages and desk.worker.job is None)

    def save(self) -> bool:
        """Ask for a file and write the table, and say whether that was done."""
        start = Path(f"{self.desk.folder or 'study'}.csv")
        path = ask_file(self, "Save the table", start, "Tables (*.csv)", ".csv")
        if path and self.attempt(lambda: write_rows(self.desk.rows, path)):
            self.desk.unsaved = False
        return not self.desk.unsaved

    def _clear(self) -> None:
        self.error.say("")

    def _report(self, error: Exception) -> None:
        explain(self.error, error, "zclust study")

    def _add(self) -> None:
        paths, _ = QFileDialog.getOpenFileNames(self, "Add recordings", self._start())
        self.desk.add(map(Path, paths))

    def _remove(self) -> None:
        self.desk.remove(self.grid.selected_rows())

    def _browse(self, name: str) -> None:
        path, _ = QFileDialog.getOpenFileName(self, title(name), self._start())
        if path:
            places = self.grid.selected_rows() or range(len(self.desk.rows))
            self.desk.fill({(place, name): path for place in places})

    def _ask_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Folder for the study", self._start()):
            self.desk.folder = Path(path)
            self.refresh()

    def _start(self) -> str:
        return "" if self.desk.folder is None else str(self.desk.folder.parent)

    def _run(self) -> None:
        folder = self.desk.folder
        replace = folder is not None and is_study(folder)
        if not replace or confirm(self, f"{folder} already holds a study. Replace it?"):
            self.desk.run(overwrite=replace)
