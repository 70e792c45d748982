"""Turn the saved planes of an input into its output files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from linesr.batch._checkpoint import Checkpoint, SavedTables
from linesr.batch._folder import Folder
from linesr.batch._messages import plane_messages
from linesr.batch._selection import Selection
from linesr.io._atomic import writing
from linesr.io._calibration import Calibration
from linesr.io._export import export_writers, series_name
from linesr.io._results import RECORD_NAME, Record, write_record
from linesr.io._stack import PlaneIndex
from linesr.io._superres import compress_plane, write_superres
from linesr.io._tables import main_table


def write_outputs(folder: Folder, begun: Record, selections: list[Selection], only_missing: bool) -> Record:
    """Write the files, then the record that vouches for them, and return that record."""
    checkpoint, settings = Checkpoint(folder.path), begun["settings"]
    chosen = [index for selection in selections for index in selection.indices()]
    saved = [index for index in chosen if checkpoint.has(index)]
    if not saved:
        raise ValueError("No plane has a pixel to use: all are missing, NaN or masked. Check the file and the mask.")
    writers = export_writers(SavedTables(checkpoint, saved), [selection.sizes for selection in selections])
    writers["overlay.png"] = partial(_write_bytes, checkpoint.overlay(saved[0]))
    for selection in selections:
        if settings["render"] and selection.indices():
            name = series_name("superres.tif", selection.series)
            writers[name] = partial(_write_rendering, checkpoint, selection, settings["zoom"])

    facts = [checkpoint.facts(index) for index in saved]
    planes = [_figures(checkpoint, index) | {"sigma": own["sigma"]} for index, own in zip(saved, facts, strict=True)]
    messages = list(dict.fromkeys(note for selection in selections for note in selection.notes))
    count = sum(plane["count"] for plane in planes)
    messages += plane_messages(facts, len(chosen) - len(saved), count, settings["black_ridges"])
    record = begun | {"planes": planes, "outputs": list(writers), "messages": messages}

    if not only_missing:
        # Old and new files must never stand side by side.
        for path in (folder.path / RECORD_NAME, *folder.outputs()):
            path.unlink(missing_ok=True)
    for name, write in writers.items():
        if not (folder.path / name).exists():
            write(folder.path / name)
    write_record(folder.path / RECORD_NAME, record)
    checkpoint.discard()
    return record


def _figures(checkpoint: Checkpoint, index: PlaneIndex) -> dict[str, Any]:
    table = main_table(checkpoint.tables(index))
    lengths = {name: float(table[name].sum()) if name in table else None for name in ("length", "length_um")}
    return index._asdict() | {"count": len(table["id"])} | lengths


def _write_bytes(data: bytes | None, path: Path) -> None:
    with writing(path) as file:
        file.write(data)


def _write_rendering(checkpoint: Checkpoint, selection: Selection, zoom: int, path: Path) -> None:
    indices, (t, z, c) = selection.indices(), selection.chosen
    shape = (selection.plane_shape[0] * zoom, selection.plane_shape[1] * zoom)
    saved = {index for index in indices if checkpoint.has(index)}
    blank = compress_plane(np.zeros(shape, np.float32)) if len(saved) < len(indices) else []
    size = sum(map(checkpoint.size, saved)) + (len(indices) - len(saved)) * sum(map(len, blank))

    def strips() -> Iterator[bytes]:
        for index in indices:
            yield from checkpoint.strips(index) if index in saved else blank

    stored = selection.calibration
    spacing = (stored.spacing[0] / zoom, stored.spacing[1] / zoom) if stored.spacing else None
    calibration = Calibration(spacing, _step(stored.frame_interval, t), _step(stored.slice_spacing, z))
    write_superres(path, strips(), (len(t), len(z), len(c), *shape), calibration, size)


def _step(interval: float | None, chosen: list[int]) -> float | None:
    """The interval between the chosen planes, if they are evenly spaced."""
    steps = set(np.diff(chosen).tolist()) or {1}
    return interval * steps.pop() if interval and len(steps) == 1 else None
