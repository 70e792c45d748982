"""Read a results folder back."""

import os
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from linesr._results.filaments import Filaments
from linesr._results.lines import Lines
from linesr.io._calibration import Calibration
from linesr.io._rebuild import rebuild
from linesr.io._results import RECORD_NAME, geometry_of, has_volumes, read_record
from linesr.io._stack import PlaneIndex
from linesr.io._table_file import TableFile
from linesr.io._tables import Tables, main_table, take_rows
from linesr.io._whole_tables import note_on_lost_end, whole_paths

Value = TypeVar("Value")


class ByPlane(Mapping[PlaneIndex, Value]):
    """A value for each plane, made when it is asked for."""

    def __init__(self, indices: Collection[PlaneIndex], make: Callable[[PlaneIndex], Value]) -> None:
        self._indices, self._make = dict.fromkeys(indices), make

    def __getitem__(self, index: tuple[int, ...]) -> Value:
        if index not in self._indices:
            raise KeyError(index)
        return self._make(PlaneIndex(*index))

    def __contains__(self, index: object) -> bool:
        return index in self._indices

    def __iter__(self) -> Iterator[PlaneIndex]:
        return iter(self._indices)

    def __len__(self) -> int:
        return len(self._indices)


class Results(ByPlane[Filaments | Lines]):
    """`record` is run.json, and `planes` has each plane's tables, whose rows are in the order of its result."""

    def __init__(self, folder: Path) -> None:
        if not (folder / RECORD_NAME).is_file():
            raise ValueError(
                f"{folder} has no {RECORD_NAME}. Open the folder that is named after an image, or let its run finish."
            )
        self._folder, self.record = folder, read_record(folder / RECORD_NAME)
        self._facts = {
            PlaneIndex(*(plane[name] for name in PlaneIndex._fields)): plane for plane in self.record["planes"]
        }
        self._files = {stem: self._open(stem, columns) for stem, columns in geometry_of(self.record).items()}
        counts = {index: facts["count"] for index, facts in self._facts.items()}
        if note := note_on_lost_end(next(iter(self._files.values())), counts):
            warnings.warn(note, stacklevel=3)
        self.planes = ByPlane(self._facts, self._tables)
        super().__init__(self._facts, self._result)

    def __repr__(self) -> str:
        return f"<Results of linesr {self.record['job']} in {str(self._folder)!r}: {len(self)} planes>"

    @property
    def sizes(self) -> list[tuple[int, int, int]]:
        """The (T, Z, C) of each series of the input."""
        return [tuple(series["shape"][:3]) for series in self.record["series"]]

    @property
    def calibrations(self) -> list[Calibration]:
        """Of each series, as they were used."""
        return [
            Calibration(
                each["pixel_size_um"] and tuple(each["pixel_size_um"]),
                each["frame_interval_s"],
                each.get("slice_spacing_um"),
                each.get("times_s") and tuple(each["times_s"]),
                bool(each.get("z_descends")),
            )
            for each in self.record["series"]
        ]

    def _open(self, stem: str, finite_columns: tuple[str, ...]) -> TableFile:
        path = self._folder / f"{stem}.csv"
        if not path.is_file():
            raise ValueError(f"{path} is missing. Run the same linesr command again to restore it.")
        file = TableFile(path.absolute(), finite_columns)
        if strays := file.counts().keys() - self._facts.keys():
            raise ValueError(f"{path} has rows for {min(strays)}, which {RECORD_NAME} does not list. Delete them.")
        return file

    def _tables(self, index: PlaneIndex) -> Tables:
        tables = {stem: file.read(index) for stem, file in self._files.items()}
        ids, rows, repeats = np.unique(main_table(tables)["id"], return_index=True, return_counts=True)
        if (repeats > 1).any():
            path = next(iter(self._files.values())).path
            raise ValueError(f"{path} has two rows with the id {ids[repeats > 1][0]} for {index}. Delete one.")
        tables[next(iter(tables))] = take_rows(main_table(tables), rows)  # by id, however it was sorted
        if "points" not in tables:
            return tables
        return whole_paths(tables, self._files["points"], index, self._facts[index].get("voxel_size"))

    def _result(self, index: PlaneIndex) -> Filaments | Lines:
        _, slices, _, rows, cols = self.record["series"][index.series]["shape"]
        shape = (slices, rows, cols) if has_volumes(self.record) else (rows, cols)
        black_ridges = bool(self.record["settings"].get("black_ridges"))
        return rebuild(self._tables(index), self._facts[index], shape, black_ridges)


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of one input, as the `linesr` command or the napari plugin saved them.

    Parameters
    ----------
    folder : str or path-like
        The folder that holds run.json.

    Returns
    -------
    Mapping
        From (series, t, z, c) to `Filaments` or `Lines`, for every plane that was processed. Each is read when it is
        asked for, and has what its tables hold, so no `residual`. A filament whose row was deleted is left out.
        The tables may have been sorted: a plane's results come in the order of their ids. A z-stack that was
        traced with ``--3d`` is one result, at z = 0.

    Raises
    ------
    ValueError
        If the folder is unfinished, damaged, or from a later release.

    Examples
    --------
    >>> import tempfile, tifffile, linesr
    >>> image, _ = linesr.simulate.draw_filaments([[(16, 8), (16, 48)]], (32, 56), background=50, poisson=True, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/cell.tif", image)
    ...     _ = linesr.batch.process_files(f"{folder}/cell.tif", folder)
    ...     print(linesr.io.read_results(f"{folder}/cell")[0, 0, 0, 0].lengths.round(-1))
    [40.]
    """
    return Results(Path(folder))
