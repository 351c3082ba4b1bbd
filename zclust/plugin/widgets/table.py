"""The table of clusters."""

from typing import Any

import numpy as np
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

from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.parts import Attempt, tip

_ROLE = Qt.ItemDataRole
_NUMBER, _NAME = 0, 1
_ROOT = QModelIndex()


def _swatch(color: QColor) -> QIcon:
    """Return a square that keeps its colour in a selected row, where Qt would tint it."""
    square, icon = QPixmap(14, 14), QIcon()
    square.fill(color)
    for mode in (QIcon.Mode.Normal, QIcon.Mode.Selected):
        icon.addPixmap(square, mode)
    return icon


class ClusterRows(QAbstractTableModel):
    """A row per cluster, in the order that the user sorted them.

    Attributes
    ----------
    labels
        The cluster in each row.
    stimulus
        The column of the stimulus table whose correlations are shown.
    """

    renamed = Signal(int, str)

    def __init__(self, exploration: Exploration) -> None:
        super().__init__()
        self.exploration = exploration
        self.labels: list[int] = []
        self.stimulus = ""
        # Each is a heading, a tooltip, a format, and the values by cluster.
        self._columns: list[tuple[str, str, str, Any]] = []
        self._sorting = _NUMBER, False

    def reload(self) -> None:
        self.beginResetModel()
        self._columns, self.labels = [], []
        if (result := self.exploration.result) is not None:
            numbers = range(1, result.n_clusters + 1)
            agree = "The mean correlation of a member's fitted curve with the other members'."
            self._columns = [
                ("#", "The cluster's label and colour.", "d", numbers),
                ("Name", "Double-click to name a cluster.", "s", result.names),
                ("Pixels", "How many binned pixels it has.", ",d", result.sizes),
                ("Agree", agree, ".2f", result.agreement),
            ]
            if result.areas is not None:
                self._columns.insert(3, ("µm²", "Its area, over all planes.", ",.0f", result.areas))
            if (values := result.stimulus_correlations.get(self.stimulus)) is not None:
                help = f"The correlation of the cluster's mean trace with {self.stimulus}."
                self._columns.append(("r", help, "+.2f", values))
            column, descending = self._sorting
            keys = self._columns[column if column < len(self._columns) else _NUMBER][3]
            keys = np.nan_to_num(keys, nan=-np.inf) if isinstance(keys, np.ndarray) else keys
            self.labels = sorted(numbers, key=lambda k: keys[k - 1], reverse=descending)
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = max(column, 0), order == Qt.SortOrder.DescendingOrder
        self.reload()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.labels)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self._columns):
            return None
        heading, help, *_ = self._columns[section]
        return (
            heading
            if role == _ROLE.DisplayRole
            else tip(help)
            if role == _ROLE.ToolTipRole
            else None
        )

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        label, column = self.labels[index.row()], index.column()
        if role in (_ROLE.DisplayRole, _ROLE.EditRole):
            *_, form, values = self._columns[column]
            value = values[label - 1]
            return "–" if value != value else format(value, form)
        if role == _ROLE.DecorationRole and column == _NUMBER:
            colors = self.exploration.colors
            return _swatch(QColor.fromRgbF(*colors[label - 1])) if label <= len(colors) else None
        if role == _ROLE.TextAlignmentRole and column > _NAME:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if index.column() == _NAME else flags

    def setData(self, index: QModelIndex, value: Any, role: int = 0) -> bool:
        self.renamed.emit(self.labels[index.row()], str(value))
        return True


class ClusterTable(QTableView):
    """Selecting rows selects clusters, and the other way round."""

    def __init__(self, exploration: Exploration, attempt: Attempt) -> None:
        super().__init__()
        self.exploration = exploration
        self.rows = ClusterRows(exploration)
        self._following = False
        self.setModel(self.rows)
        self.setToolTip(
            tip("Click to highlight, with Ctrl or Shift for several. Double-click to name.")
        )
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setEditTriggers(QAbstractItemView.EditTrigger.EditKeyPressed)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        top, side = self.horizontalHeader(), self.verticalHeader()
        assert top is not None and side is not None  # noqa: PT018
        side.hide()
        side.setMinimumSectionSize(1)
        side.setDefaultSectionSize(self.fontMetrics().height() + 4)
        top.setMinimumSectionSize(24)
        top.setHighlightSections(False)
        self._top = top
        self.setMinimumHeight(7 * side.defaultSectionSize())
        self.sortByColumn(_NUMBER, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        top.setSortIndicatorShown(False)
        self.doubleClicked.connect(lambda index: self.edit(index.siblingAtColumn(_NAME)))
        self.rows.renamed.connect(lambda k, name: attempt(lambda: exploration.rename(k, name)))
        self.rows.modelReset.connect(self._reloaded)
        exploration.changed.connect(self.rows.reload)
        exploration.selection_changed.connect(self._follow)

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def name_selected(self) -> None:
        row = self.rows.labels.index(self.exploration.selected[0])
        self.setFocus()
        self.edit(self.rows.index(row, _NAME))

    def selectionChanged(self, selected: QItemSelection, deselected: QItemSelection) -> None:
        super().selectionChanged(selected, deselected)
        if not self._following:
            self.exploration.select(self._selected())

    def _selected(self) -> list[int]:
        return list(
            dict.fromkeys(self.rows.labels[index.row()] for index in self.selectedIndexes())
        )

    def _reloaded(self) -> None:
        for column in range(self.rows.columnCount()):
            if column == _NAME:
                self._top.setSectionResizeMode(column, QHeaderView.ResizeMode.Stretch)
            else:
                self._top.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
                texts = [self.rows.headerData(column, Qt.Orientation.Horizontal)]
                texts += [self.rows.index(r, column).data() for r in range(self.rows.rowCount())]
                width = self.fontMetrics().horizontalAdvance(max(texts, key=len))
                self.setColumnWidth(column, width + (34 if column == _NUMBER else 14))
        self._follow()

    def _follow(self) -> None:
        selected, model = self.exploration.selected, self.selectionModel()
        if model is None or set(selected) == set(self._selected()):
            return
        indexes = [self.rows.index(self.rows.labels.index(label), 0) for label in selected]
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
