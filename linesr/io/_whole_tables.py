"""Put sorted tables in order again, and tell those that were cut short from those whose rows were deleted."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from linesr._geometry.polylines import length_of
from linesr._measures.voxels import voxel_in_px
from linesr.io._stack import PlaneIndex
from linesr.io._table_file import TableFile
from linesr.io._tables import AXES, Tables, polylines, select_ids, take_rows

LENGTH_TOLERANCE = 0.3  # px; less than a lost point takes from a path, and more than rounding to a decimal does
ROUNDING_EXCESS = 0.01  # of a path's length, which rounded positions add to it
RESTORE = "Put back the file that linesr wrote, or process the image again."


def note_on_lost_end(file: TableFile, written: Mapping[PlaneIndex, int]) -> str | None:
    """A warning if the table has all the rows that were `written` up to some place, and none after it."""
    counts = file.counts()
    short = sorted(index for index, count in written.items() if counts.get(index, 0) < count)
    if not short or any(index > short[0] for index in counts):
        return None
    ids = file.read(short[0])["id"]
    if len(ids) and ids.max() >= len(ids):
        return None
    lost = sum(written[index] - counts.get(index, 0) for index in short)
    return f"{file.path} lacks its last rows: {lost}. Unless you deleted them, it is cut short. {RESTORE}"


def whole_paths(
    tables: Tables, file: TableFile, index: PlaneIndex, voxel_size: Sequence[float] | None = None
) -> Tables:
    """With the points from `file` in order along each filament. They must add up to its length.

    In a z-stack, z counts by the `voxel_size`.
    """
    points, ids = tables["points"], tables["filaments"]["id"]
    along = np.nan_to_num(points.get("arc_length", np.zeros(len(points["id"]))))  # release 0.1.0 has none
    tables = tables | {"points": take_rows(points, np.lexsort((along, points["id"])))}
    voxel = voxel_in_px(voxel_size)
    paths = {number: path * voxel for number, path in polylines(tables, AXES[-len(voxel) :]).items()}
    if lost := sorted(set(ids.tolist()) - paths.keys()):
        problem = f"{file.path} has no points for the id {lost[-1]} of {index}"
        if lost[-1] > max(paths, default=-1) and not any(other > index for other in file.counts()):
            raise ValueError(
                f"{problem}, so it is cut short. {RESTORE} To drop a filament, delete it in filaments.csv."
            )
        warnings.warn(f"{problem}. Filaments without points are left out: {len(lost)}.", stacklevel=2)
    lengths = tables["filaments"].get("length", np.full(len(ids), np.nan))
    for number, length in zip(ids.tolist(), lengths, strict=True):
        if number in paths and not _has_length(paths[number], length):
            raise ValueError(
                f"{file.path}: the points with the id {number} of {index} make a path of "
                f"{length_of(paths[number]):.1f} px, and filaments.csv gives it {length:.1f} px. The table "
                f"is cut short, or its points were deleted, rounded, or sorted without arc_length. {RESTORE}"
            )
    return select_ids(tables, [number for number in ids.tolist() if number in paths])


def _has_length(path: np.ndarray, length: float) -> bool:
    """A length may have been rounded to whole pixels, or its column deleted."""
    excess, tolerance = length_of(path) - length, LENGTH_TOLERANCE + (0.5 if length % 1 == 0 else 0)
    return len(path) > 1 and not (excess < -tolerance or excess > tolerance + ROUNDING_EXCESS * length)
