"""The rows of the table: a few of the measurements, in the units that people use."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt

from linesr_napari._colours import figure, in_units

PLANE_TIPS = {"series": "series", "t": "frame", "z": "slice", "c": "channel"}


class Measurements(QAbstractTableModel):
    """`shapes` has the number of the shape in each row."""

    def __init__(self) -> None:
        super().__init__()
        self.shapes = np.empty(0, int)
        self._columns: list[tuple[str, str, np.ndarray]] = []  # title, tooltip, values
        self._sorted_by: tuple[str, Qt.SortOrder] | None = None

    def load(self, rows: pd.DataFrame) -> None:
        self.beginResetModel()
        self._columns = _columns(rows)
        self._natural = np.lexsort([rows[name] for name in reversed([*PLANE_TIPS, "id"])])
        self._arrange()
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._columns):
            self.beginResetModel()
            self._sorted_by = self._columns[column][0], order
            self._arrange()
            self.endResetModel()

    def _arrange(self) -> None:
        self.shapes = self._natural
        for title, _, values in self._columns:
            if self._sorted_by and title == self._sorted_by[0]:
                sign = 1 if self._sorted_by[1] == Qt.SortOrder.AscendingOrder else -1
                self.shapes = self._natural[np.argsort(sign * values[self._natural], kind="stable")]

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.shapes)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return figure(self._columns[index.column()][2][self.shapes[index.row()]])
        return Qt.AlignmentFlag.AlignCenter if role == Qt.ItemDataRole.TextAlignmentRole else None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self._columns):
            return None
        title, tip, _ = self._columns[section]
        return title if role == Qt.ItemDataRole.DisplayRole else tip if role == Qt.ItemDataRole.ToolTipRole else None


def _columns(rows: pd.DataFrame) -> list[tuple[str, str, np.ndarray]]:
    columns = [(name, f"The {word}, from 0.", rows[name]) for name, word in PLANE_TIPS.items() if rows[name].any()]
    length, long_unit = (rows["length_um"], "µm") if "length_um" in rows else (rows["length"], "px")
    (widths, unit), (errors, _) = in_units(rows, "width"), in_units(rows, "position_error")
    columns += [
        ("id", "Its number in the exported files.", rows["id"]),
        (f"Length\n{long_unit}", "The length inside the part of the image that was used.", length),
        ("Bright-\nness", "The summed intensity above the background, per pixel of length.", rows["amplitude"]),
        (f"Width\n{unit}", "The standard deviation across it, the blur included.", widths),
        (f"Error\n{unit}", "How uncertain its position is: one standard deviation, across it.", errors),
    ]
    return [(title, tip, np.asarray(values, float)) for title, tip, values in columns]
