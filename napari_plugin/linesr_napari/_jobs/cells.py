"""The figures of each cell."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import linesr
from linesr_napari._library import Progress, Table, collecting_warnings, placed, write_text_rows
from linesr_napari._results.findings import Findings
from linesr_napari._viewer.cells import Cells
from linesr_napari._viewer.raster import Position


class CellFigures(NamedTuple):
    table: Table  # that of `to_region_table`, with napari's numbers as `region`
    names: list[str]
    notes: list[str]


def cell_figures(findings: Findings, position: Position, cells: Cells) -> CellFigures:
    filaments = _with_mask(findings, findings.traced(position))
    marked = cells.on(findings.grid.slices(position), findings.grid.box)
    with collecting_warnings() as notes:
        parts = [filaments.to_region_table(labels, findings.calibration.spacing) for labels in marked.images]
    order = np.argsort(np.concatenate([part["region"] for part in parts]))
    table = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    table["region"] -= marked.first
    if findings.grid.shape != findings.plane_shape or not table["area"].all():
        notes.append("Only the part of a cell that was traced counts, also in its area.")
    return CellFigures(
        table, [cells.names.get(k, str(k)) for k in table["region"].tolist()], list(dict.fromkeys(notes))
    )


def export_cells(findings: Findings, cells: Cells, path: Path, progress: Progress) -> int:
    """A row for each traced plane and cell, with the columns of the command's fields.csv. It returns how many."""
    file, rows = findings.path.name if findings.path else findings.name, []
    for done, position in enumerate(sorted(findings.planes)):
        progress(done / len(findings.planes))
        table, names, _ = cell_figures(findings, position, cells)
        table = placed({"cells": table}, findings.indices[position], findings.calibration, findings.grid.has_volumes)[
            "cells"
        ]
        for row, name in zip(pd.DataFrame(table).to_dict("records"), names, strict=True):
            rows.append({"file": file} | {key: None if pd.isna(row[key]) else row[key] for key in table})
            rows[-1]["region"] = name
    write_text_rows(path, ["file", *table], rows)
    return len(rows)


def _with_mask(findings: Findings, position: Position) -> "linesr.Filaments":
    """Those on show. They tell by their residual where they were sought, and those of an opened folder have none."""
    filaments = findings.shown(position).filaments
    if filaments._residual is not None or findings.read is None:
        return filaments
    plane = findings.read(position)
    return filaments if plane.mask is None else filaments._replace(residual=np.where(plane.mask, 0.0, np.nan))
