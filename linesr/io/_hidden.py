"""The filaments that napari's slider hid when a folder was saved. They have tables of their own, like the main ones."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from linesr.io._csv import Table, write_numbers
from linesr.io._export import Writers
from linesr.io._results import Record, geometry_of
from linesr.io._stack import PlaneIndex
from linesr.io._table_file import TableFile
from linesr.io._tables import Tables, select_ids, take_rows
from linesr.io._whole_tables import whole_paths

HIDDEN_NAMES = {"filaments": "hidden.csv", "points": "hidden_points.csv"}


def hidden_writers(planes: Mapping[PlaneIndex, Tables]) -> Writers:
    """`planes` are those in which something is hidden."""

    def write(stem: str, path: Path) -> None:
        columns = dict.fromkeys(name for tables in planes.values() for name in tables[stem])
        write_numbers(path, list(columns), (planes[index][stem] for index in sorted(planes)))

    return {name: partial(write, stem) for stem, name in HIDDEN_NAMES.items()} if planes else {}


class HiddenTables:
    """Those of a folder. Files that its record does not list are left from an earlier save, and do not count."""

    def __init__(self, folder: Path, record: Record) -> None:
        are_listed = set(HIDDEN_NAMES.values()) <= set(record["outputs"])
        self.are_lost = are_listed and not all((folder / name).is_file() for name in HIDDEN_NAMES.values())
        self._files = {
            stem: TableFile(folder / name, geometry_of(record)[stem])
            for stem, name in HIDDEN_NAMES.items()
            if are_listed and not self.are_lost
        }

    def added_to(self, shown: Tables, index: PlaneIndex, voxel_size: Sequence[float] | None) -> Tables | None:
        """The tables at one index with its hidden filaments, in the order of their ids. None if it has none."""
        if not self._files:
            return None
        tables = {stem: file.read(index) for stem, file in self._files.items()}
        hidden = whole_paths(tables, self._files["points"], index, voxel_size)
        ids = np.setdiff1d(hidden["filaments"]["id"], shown["filaments"]["id"])  # a row may have been copied across
        if not len(ids):
            return None
        return {stem: _merged(shown[stem], table) for stem, table in select_ids(hidden, ids).items()}


def _merged(shown: Table, hidden: Table) -> Table:
    """With the columns of the main table, to which someone may have added."""
    blank = np.full(len(hidden["id"]), np.nan)
    table = {name: np.concatenate([column, hidden.get(name, blank)]) for name, column in shown.items()}
    return take_rows(table, np.argsort(table["id"], kind="stable"))
