"""Make `Filaments` and `Lines` again from their tables, and the few facts about a plane that no table holds."""

from typing import Any

import numpy as np

from linesr._results.filaments import Filaments
from linesr._results.lines import Lines
from linesr._results.residual import Absent
from linesr.io._csv import Table
from linesr.io._tables import AXES, ENDPOINT_COLUMNS, ENDS, Tables, group_rows

Facts = dict[str, Any]
RECORDED_FACTS = ("sigma", "area", "notes", "method", "converged", "voxel_size")


# The names under which release 0.2 pickled results that it had read back.
StoredFilaments, StoredLines, _Absent = Filaments, Lines, Absent


def facts_of(result: Filaments | Lines) -> Facts:
    """Plain values, under `RECORDED_FACTS`."""
    voxel_size = result._spacing if isinstance(result, Filaments) else None
    sigmas = np.broadcast_to(np.asarray(result.sigma, float), 3 if voxel_size else 2)
    facts: Facts = {"sigma": sigmas.tolist() if np.isfinite(sigmas).all() else None}
    facts["notes"] = list(result._notes)
    if isinstance(result, Filaments):
        return facts | {"area": int(result._area_used)} | ({"voxel_size": list(voxel_size)} if voxel_size else {})
    if hasattr(result, "method"):
        facts |= {"method": result.method, "converged": bool(result.converged)}
    return facts


def rebuild(tables: Tables, facts: Facts, shape: tuple[int, ...], black_ridges: bool) -> Filaments | Lines:
    """In the order of the table's rows, with no residual. Columns that an earlier release did not write are NaN."""
    *z, row, col = facts["sigma"] or (np.nan,) * len(shape)
    shared: dict[str, Any] = {"sigma": (*z, row, col) if z or abs(row - col) > 0 else row, "residual": None}
    shared |= {"_shape": shape, "_notes": tuple(facts.get("notes", ()))}
    if "filaments" in tables:
        shared["_area"] = facts.get("area", shape[0] * shape[1])
        shared["_spacing"] = tuple(facts["voxel_size"]) if z else None
        return Filaments(**_filament_fields(tables, AXES[-len(shape) :]), **shared, _black_ridges=black_ridges)
    if "lines" in tables:
        solver: dict[str, Any] = {name: facts.get(name) for name in ("method", "converged")}
        return Lines(**_line_fields(tables["lines"]), **shared, **solver)
    raise ValueError(f"These results hold neither filaments nor lines. Read {next(iter(tables))}.csv as a table.")


def _column(table: Table, name: str) -> np.ndarray:
    return np.array(table[name], float) if name in table else np.full(len(table["id"]), np.nan)


def _filament_fields(tables: Tables, axes: tuple[str, ...]) -> dict[str, Any]:
    table, points = tables["filaments"], tables["points"]
    rows_of = {number: rows for (number,), rows in group_rows(points, ["id"])}
    rows = [rows_of[number] for number in table["id"].tolist()]
    columns = {f"{name}s": _column(points, name) for name in ("position_error", "amplitude", "width", "curvature")}
    columns["paths"] = np.column_stack([points[axis] for axis in axes])
    if "z" in axes:
        columns["_z_errors"] = _column(points, "z_error")
    cut = np.column_stack([_column(table, f"{end}_end_is_cut") for end in ENDS])
    return {name: [column[own] for own in rows] for name, column in columns.items()} | {
        "lengths": _column(table, "length"),
        "significances": _column(table, "significance"),
        "_cut_ends": np.where(np.isnan(cut), _column(table, "leaves_image")[:, None], cut) > 0,
        "_tip_errors": np.column_stack([_column(table, f"{end}_end_error") for end in ENDS]),
        "_edited": _column(table, "edited") > 0,
    }


def _line_fields(table: Table) -> dict[str, Any]:
    names = "angle", "dist", "amplitude", "width", "angle_error", "position_error", "amplitude_error"
    fields: dict[str, Any] = {f"{name}s": _column(table, name) for name in names}
    ends = np.column_stack([table[name] for name in ENDPOINT_COLUMNS]).reshape(-1, 2, 2)
    strokes = [np.column_stack([pair, [light] * 2]) for pair, light in zip(ends, fields["amplitudes"], strict=True)]
    return fields | {"endpoints": ends, "_strokes": strokes, "_channel_axis": None}
