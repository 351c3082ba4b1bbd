"""The tables of clusters and of cells."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    Qt,
)
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from zclust.plugin.model.columns import Measure
from zclust.plugin.widgets.parts import tip
from zclust.plugin.widgets.plot import AMBER

_ROLE = Qt.ItemDataRole
_NAME = "Name"
_ROOT = QModelIndex()
_ROWS_MEASURED = 300  # for the widths of the columns


def _swatch(color: QColor) -> QIcon:
    """Return a square that keeps its colour in a selected row, where Qt would tint it."""
    square, icon = QPixmap(14, 14), QIcon()
    square.fill(color)
    for mode in (QIcon.Mode.Normal, QIcon.Mode.Selected):
        icon.addPixmap(square, mode)
    return icon


def _sort_key(value: Any) -> Any:
    """Put "cell 9" before "cell 10"."""
    return re.sub(r"\d+", lambda run: run[0].zfill(12), value) if isinstance(value, str) else value


class Rows(QAbstractTableModel):
    """A row for each cluster or cell, in the order that the user sorted them.

    Attributes
    ----------
    labels
        The cluster or the cell in each row, from 1.
    sorting
        The heading that they are sorted by, if any, and whether downwards.
    """

    renamed = Signal(int, str)

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[int] = []
        self.columns: list[Measure] = []
        self.colors: NDArray[np.float64] = np.empty((0, 3))
        self.sorting = "", False

    def load(
        self, labels: Sequence[int], columns: Sequence[Measure], colors: NDArray[np.float64]
    ) -> None:
        self.beginResetModel()
        self.labels, self.columns, self.colors = sorted(labels), list(columns), colors
        heading, descending = self.sorting
        for keys in (one.values for one in self.columns if one.heading == heading):
            # What is unknown, or unnamed, comes last either way.
            known = [k for k in self.labels if keys[k - 1] == keys[k - 1] != ""]
            rest = sorted({*self.labels} - {*known})
            known.sort(key=lambda k: _sort_key(keys[k - 1]), reverse=descending)
            self.labels = known + rest
        self.endResetModel()

    def sort_by(self, column: int) -> None:
        """Sort by a column, and the other way round the second time."""
        heading = self.columns[column].heading
        self.sorting = heading, self.sorting == (heading, False)
        self.load(self.labels, self.columns, self.colors)

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.labels)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        heading, help, *_ = self.columns[section]
        if role == _ROLE.DisplayRole:
            return heading + "▴▾"[self.sorting[1]] * (heading == self.sorting[0])
        return tip(help) if role == _ROLE.ToolTipRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        label, measure = self.labels[index.row()], self.columns[index.column()]
        if role in (_ROLE.DisplayRole, _ROLE.EditRole):
            return measure.text(label)
        if role == _ROLE.ForegroundRole and measure.doubtful is not None:
            return AMBER if measure.doubtful[label - 1] else None
        if role == _ROLE.ToolTipRole and measure.form == "s":
            return tip(text) if (text := measure.text(label)) else None
        if role == _ROLE.DecorationRole:
            colors = measure.colors if index.column() else self.colors
            known = colors is not None and np.isfinite(colors[label - 1]).all()
            return _swatch(QColor.fromRgbF(*colors[label - 1])) if known else None
        if role == _ROLE.TextAlignmentRole and index.column() and measure.heading != _NAME:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        named = index.isValid() and self.columns[index.column()].heading == _NAME
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if named else flags

    def setData(self, index: QModelIndex, value: Any, role: int = 0) -> bool:
        self.renamed.emit(self.labels[index.row()], str(value))
        return True


class ResultTable(QTableView):
    """Tells ``select`` of the rows that the user selects, and follows ``selected``."""

    def __init__(
        self, selected: Callable[[], Sequence[int]], select: Callable[[list[int]], object]
    ) -> None:
        super().__init__()
        self._selected, self._select = selected, select
        self.rows = Rows()
        self._following = False
        self.setModel(self.rows)
        self.setToolTip(tip("Click to highlight, with Ctrl or Shift for several."))
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setEditTriggers(QAbstractItemView.EditTrigger.EditKeyPressed)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        top, side = self.horizontalHeader(), self.verticalHeader()
        assert top is not None and side is not None  # noqa: PT018
        side.hide()
        side.setMinimumSectionSize(1)
        side.setDefaultSectionSize(self.fontMetrics().height() + 4)
        top.setMinimumSectionSize(34)
        top.setHighlightSections(False)
        self._top = top
        self.setMinimumHeight(7 * side.defaultSectionSize())
        top.sectionClicked.connect(self.rows.sort_by)
        self.doubleClicked.connect(self.name_selected)
        self.rows.modelReset.connect(self._reloaded)

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def name_selected(self) -> None:
        if self._selected() and self._wide_column():
            self.setFocus()
            row = self.rows.labels.index(self._selected()[-1])
            self.edit(self.rows.index(row, self._wide_column()))

    def selectionChanged(self, selected: QItemSelection, deselected: QItemSelection) -> None:
        super().selectionChanged(selected, deselected)
        if not self._following:
            self._select(self._marked())

    def follow(self) -> None:
        """Mark the rows of what is selected, and scroll to the last."""
        selected, model = self._selected(), self.selectionModel()
        if model is None or set(selected) == set(self._marked()):
            return
        places = {label: row for row, label in enumerate(self.rows.labels)}
        indexes = [self.rows.index(places[label], 0) for label in selected if label in places]
        rows, flag = QItemSelection(), QItemSelectionModel.SelectionFlag
        for index in indexes:
            rows.select(index, index)
        self._following = True
        try:
            model.select(rows, flag.ClearAndSelect | flag.Rows)
        finally:
            self._following = False
        if indexes:
            model.setCurrentIndex(indexes[-1], flag.NoUpdate)
            self.scrollTo(indexes[-1])

    def _marked(self) -> list[int]:
        return [*dict.fromkeys(self.rows.labels[index.row()] for index in self.selectedIndexes())]

    def _wide_column(self) -> int:
        """Return the column of names, or else the first."""
        return next((k for k, one in enumerate(self.rows.columns) if one.heading == _NAME), 0)

    def _reloaded(self) -> None:
        labels = self.rows.labels
        for column, measure in enumerate(self.rows.columns):
            if column == self._wide_column():
                self._top.setSectionResizeMode(column, QHeaderView.ResizeMode.Stretch)
            else:
                self._top.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
                heading = self.rows.headerData(column, Qt.Orientation.Horizontal)
                texts = map(measure.text, labels[:: 1 + len(labels) // _ROWS_MEASURED])
                width = self.fontMetrics().horizontalAdvance
                swatch = 21 * (not column or measure.colors is not None)
                entries = swatch + width(max(texts, key=len, default=""))
                self.setColumnWidth(column, max(width(heading), entries) + 9)
        self.follow()
