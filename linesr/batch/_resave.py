"""Write a results folder from results that exist already: corrected ones, or those of a folder that lost a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from linesr._results.filaments import Filaments
from linesr._results.lines import Lines
from linesr._version import __version__
from linesr.batch._plan.fingerprint import fingerprint
from linesr.batch._plan.loaded_settings import LoadedSettings, recorded_settings
from linesr.batch._plan.selection import ChosenPlanes, Selection
from linesr.batch._plan.settings import Settings
from linesr.batch._plan.sharpest import shown_planes
from linesr.batch._store.checkpoint import Checkpoint
from linesr.batch._store.comparison import refresh_comparison
from linesr.batch._store.outputs import plane_records, usual_writers
from linesr.batch._store.results_folder import ResultsFolder
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.batch._work.jobs.job import Task, outcome_of
from linesr.batch._work.jobs.trace import TraceVolumes
from linesr.io._atomic import replace_together, undo_interrupted
from linesr.io._calibration import Calibration
from linesr.io._export import Writers
from linesr.io._open import open_file
from linesr.io._read_results import ByPlane, read_results
from linesr.io._results import RECORD_NAME, UNFINISHED, Record, write_record
from linesr.io._stack import ImageFile, PlaneIndex, Series
from linesr.io._tables import Tables

SAVING = ".saving"  # the subfolder in which the new files are written, while the old ones still stand

Planes = Mapping[PlaneIndex, tuple[Filaments | Lines, Tables]]
SeriesFacts = Sequence[tuple[Sequence[int], Calibration]]  # each series' (t, z, c, row, col) shape and calibration
ReadPlane = Callable[[PlaneIndex], np.ndarray | None]  # with `three_d`, a whole z-stack


def save_results(
    folder: Path,
    planes: Planes,
    series: SeriesFacts,
    settings: Settings,
    read_plane: ReadPlane,
    source: Path | None = None,
    writers: Writers | None = None,
    keys: Record | None = None,
    write_source: Callable[[Path], Path] | None = None,
) -> list[str]:
    """Save a whole folder, marked as corrected. If that fails, the folder is as it was.

    The tables are written as they are given, so they may have any ids and further columns. `writers` add or replace
    files, and `keys` do so in run.json. `source` is the image's file. If it has none, `write_source` may make one
    in the folder that it is given, to be saved with the results. It returns remarks on fields.csv, which it updates.
    """
    if not planes:
        raise ValueError("There are no results to save. Trace an image first.")
    undo_interrupted(folder, RECORD_NAME)
    old = ResultsFolder(folder)
    if old.obstacle:
        raise ValueError(f"{folder} holds files that linesr would replace, but did not write. Choose another folder.")
    keys = keys or {}
    companions, rgb_series = _about(source)
    with _staged(folder, planes, series, rgb_series, settings, read_plane) as saved:
        usual = TraceVolumes().writers(saved) if settings.three_d else usual_writers(saved)
        stage, writers = saved.checkpoint.path, usual | (writers or {})
        copies = [write_source(stage).name] if write_source else []
        if copies:
            image = fingerprint(stage / copies[0], [], stage) | {"path": str(folder.resolve() / copies[0])}
        else:
            image = keys.get("input") or fingerprint(source, companions, folder)
        record = {
            "linesr_version": __version__,
            "job": settings.job,
            "corrected": True,
            "settings": keys.get("settings") or recorded_settings(settings),
            "input": image,
            "series": [selection.recorded() for selection in saved.selections],
            "planes": plane_records(saved),
            "outputs": list(writers),
            "messages": [],
        }
        for name, write in writers.items():
            write(stage / name)
        write_record(stage / RECORD_NAME, record | keys)
        replace_together(stage, folder, [RECORD_NAME, *writers, *copies], [path.name for path in old.outputs()])
    Checkpoint(folder / UNFINISHED).discard()
    return refresh_comparison(folder)


def restore_from_tables(folder: Path, settings: Settings, read_plane: ReadPlane) -> None:
    """Draw the missing pictures and ROIs from the tables, for results that tracing again would not repeat."""
    results = read_results(folder)
    planes = ByPlane(results, lambda index: (results[index], results.planes[index]))
    series = list(zip((each["shape"] for each in results.record["series"]), results.calibrations, strict=True))
    rgb_series = [number for number, each in enumerate(results.record["series"]) if each.get("is_rgb")]
    with _staged(folder, planes, series, rgb_series, settings, read_plane) as saved:
        for name, write in usual_writers(saved).items():
            if name in results.record["outputs"] and not (folder / name).exists():
                write(folder / name)


@contextmanager
def _staged(
    folder: Path, planes: Planes, series: SeriesFacts, rgb_series: list[int], settings: Settings, read_plane: ReadPlane
) -> Iterator[SavedPlanes]:
    indices, checkpoint = sorted(planes), Checkpoint(folder / SAVING)
    selections = [
        replace(_selection(number, *facts, indices), is_rgb=number in rgb_series, has_volumes=settings.three_d)
        for number, facts in enumerate(series)
    ]
    shown = _shown(planes, selections, read_plane) or indices[:1]
    checkpoint.discard()
    checkpoint.path.mkdir(parents=True)
    try:
        for index in indices:
            (result, tables), selection, is_shown = planes[index], selections[index.series], index in shown
            image = read_plane(index) if is_shown else None
            if image is None:
                image = np.broadcast_to(np.uint8(0), selection.shape)
            task = Task(index, image, None, None, selection.calibration, settings, is_shown)
            checkpoint.save(index, outcome_of(result, task, tables))
        yield SavedPlanes(checkpoint, indices, selections, settings, tuple(shown))
    finally:
        checkpoint.discard()


def _shown(planes: Planes, selections: list[Selection], read_plane: ReadPlane) -> list[PlaneIndex]:
    """Those that the command would choose for overlay.png. There are none if the image is gone."""

    def read(series: int, *place: int) -> np.ndarray | None:
        index = PlaneIndex(series, *place)
        return read_plane(index) if index in planes else None

    series = [
        Series(each.sizes, each.plane_shape, np.dtype(float), each.calibration, partial(read, each.series))
        for each in selections
    ]
    return shown_planes(ChosenPlanes(ImageFile(series), LoadedSettings(Settings())), selections)


def _selection(number: int, shape: Sequence[int], calibration: Calibration, indices: list[PlaneIndex]) -> Selection:
    t, z, c = (sorted({int(index[axis]) for index in indices if index.series == number}) for axis in (1, 2, 3))
    frames, slices, channels, rows, cols = map(int, shape)
    return Selection(number, (frames, slices, channels), (rows, cols), calibration, (t, z, c), [])


def _about(source: Path | None) -> tuple[list[Path], list[int]]:
    """The other files of its set, and its RGB series."""
    if source is None:
        return [], []
    with closing(open_file(source, salvages=True)) as file:
        return file.companions, [number for number, series in enumerate(file.series) if series.is_rgb_in_imagej]
