"""The table of clusters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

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

from zclust.clustering.reproducibility import STABLE
from zclust.plugin.model.exploration import Exploration
from zclust.plugin.widgets.parts import Attempt, tip
from zclust.plugin.widgets.plot import AMBER
from zclust.result import Result

_ROLE = Qt.ItemDataRole
_NUMBER, _NAME = 0, 1
_ROOT = QModelIndex()
_REPEATS = "Repeats"


class Measure(NamedTuple):
    """A column: its heading, its tooltip, a format, and the values by cluster."""

    heading: str
    help: str
    form: str
    values: Any


def _measures(result: Result, stimulus: str) -> Iterator[Measure]:
    """Yield as many columns as fit the panel. The exported table has all."""
    yield Measure("#", "The cluster's label and colour.", "d", np.arange(1, result.n_clusters + 1))
    yield Measure("Name", "Double-click to name a cluster.", "s", result.names)
    response = result.responses.get(stimulus)
    if response is None:
        yield _size(result)
    help = (
        "Reproducibility: how well it is found again from half of the frames, from 0 to 1. "
        f"Under {STABLE} it is doubtful."
    )
    yield Measure(_REPEATS, help, ".2f", result.reproducibility)
    if response is not None:
        help = f"The strongest correlation of its mean trace with {stimulus}, over all delays."
        yield Measure("Best r", help, "+.2f", response.r)
        unit = "seconds" if result.fit.time_unit == "s" else "frames"
        help = f"That delay, in {unit}: positive when the cluster follows."
        yield Measure("Lag", help, "z.3g", response.lag)
        help = (
            "The chance of so strong a correlation, at any delay, if the two are unrelated. It is "
            "not corrected for the number of clusters."
        )
        yield Measure("p", help, ".2g", response.p)
        return
    if result.areas is not None:
        yield Measure("µm²", "Its area, over all planes.", ",.0f", result.areas)
    help = "The mean correlation of a member's fitted curve with the other members'."
    yield Measure("Agree", help, ".2f", result.agreement)


def _size(result: Result) -> Measure:
    if result.cells is None:
        return Measure("Pixels", "How many binned pixels it has.", ",d", result.sizes)
    cells = np.bincount(result.cell_clusters, minlength=result.n_clusters + 1)[1:]
    return Measure("Cells", "How many cells it has.", ",d", cells)


def _text(measure: Measure, label: int) -> str:
    value = measure.values[label - 1]
    return "–" if value != value else format(value, measure.form)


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
        self.columns: list[Measure] = []
        self.sorting = "#", False

    def reload(self) -> None:
        self.beginResetModel()
        result, self.labels = self.exploration.result, self.exploration.listed
        self.columns = [] if result is None else [*_measures(result, self.stimulus)]
        heading, descending = self.sorting
        for keys in (one.values for one in self.columns if one.heading == heading):
            # What is unknown, or unnamed, comes last either way.
            known = [k for k in self.labels if keys[k - 1] == keys[k - 1] != ""]
            rest = sorted({*self.labels} - {*known})
            self.labels = sorted(known, key=lambda k: keys[k - 1], reverse=descending) + rest
        self.endResetModel()

    def sort_by(self, column: int) -> None:
        """Sort by a column, and the other way round the second time."""
        heading = self.columns[column].heading
        self.sorting = heading, self.sorting == (heading, False)
        self.reload()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.labels)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        heading, help, *_ = self.columns[section]
        if role == _ROLE.DisplayRole:
            return heading + "▴▾"[self.sorting[1]] * (heading == self.sorting[0] != "#")
        return tip(help) if role == _ROLE.ToolTipRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        label, column = self.labels[index.row()], index.column()
        if role in (_ROLE.DisplayRole, _ROLE.EditRole):
            return _text(self.columns[column], label)
        if role == _ROLE.ForegroundRole and self.columns[column].heading == _REPEATS:
            return AMBER if self.columns[column].values[label - 1] < STABLE else None
        if role == _ROLE.ToolTipRole and column == _NAME:
            return tip(name) if (name := _text(self.columns[column], label)) else None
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
        self.setMinimumHeight(6 * side.defaultSectionSize())
        top.sectionClicked.connect(self.rows.sort_by)
        self.doubleClicked.connect(lambda index: self.edit(index.siblingAtColumn(_NAME)))
        self.rows.renamed.connect(lambda k, name: attempt(lambda: exploration.rename(k, name)))
        self.rows.modelReset.connect(self._reloaded)
        exploration.changed.connect(self.rows.reload)
        exploration.hidden_changed.connect(self.rows.reload)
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
                texts += [_text(self.rows.columns[column], k) for k in self.rows.labels]
                width = self.fontMetrics().horizontalAdvance(max(texts, key=len))
                self.setColumnWidth(column, width + (30 if column == _NUMBER else 10))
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
