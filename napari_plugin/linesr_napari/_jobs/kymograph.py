"""A kymograph and its runs: that of a movie along one path, or an image that is one."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import linesr
from linesr_napari._jobs.runner import Worker
from linesr_napari._library import (
    SMALLEST_SIDE,
    Settings,
    StoredScale,
    Table,
    as_stored,
    collecting_warnings,
    find_runs,
    kymograph_pictures,
    length_of,
    open_file,
    points_along,
    row_interval,
    sample_plane,
    write_kymograph,
    write_numbers,
    writing,
)
from linesr_napari._viewer.area import box_around
from linesr_napari._viewer.lazy import LazyList
from linesr_napari._viewer.raster import Position
from linesr_napari._viewer.source import AS_TYPED, Source
from linesr_napari._words import counted, in_plain_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARGIN = 8  # px around the path that are read
READING_SHARE = 0.5  # of the time


class Timing(NamedTuple):
    """Of an image that is a kymograph."""

    is_transposed: bool  # whether time runs across the columns
    typed_interval: float | None  # s
    of_layer: StoredScale | None


@dataclass(frozen=True)
class Kymograph:
    name: str
    image: np.ndarray
    runs: "linesr.Runs"
    spacing: float | None  # um per column
    interval: float | None  # s per row
    notes: list[str]
    is_stored: bool = False  # the user has it already

    def table(self) -> Table:
        return self.runs.to_table(self.spacing, self.interval)

    def describe(self) -> str:
        found = f"{counted(len(self.runs), 'run')} in {counted(len(np.unique(self.runs.ids)), 'track')}."
        if not len(self.runs):
            check = "which way time runs" if self.is_stored else "that the path follows the filament"
            found = f"No track was found in the kymograph. Check {check}, and “Dark lines”."
        return " ".join([found, *map(in_plain_words, self.notes)])

    def colours(self) -> np.ndarray:
        """Of each run, as in the picture."""
        colours = kymograph_pictures().COLOURS
        return colours[self.runs.ids % len(colours)] / 255

    def draw(self, figure: "Figure") -> None:
        pictures, axes = kymograph_pictures(), figure.add_subplot()
        pictures.draw_kymograph(axes, self.image, self.spacing, self.interval)
        pictures.draw_runs(axes, self.runs, self.spacing, self.interval)

    def writers(self) -> dict[str, Callable[[Path], None]]:
        image = {
            "kymograph.tif": partial(write_kymograph, image=self.image, spacing=self.spacing, interval=self.interval)
        }
        return {
            **({} if self.is_stored else image),
            "kymograph.png": self._write_picture,
            "runs.csv": lambda path: write_numbers(path, list(self.table()), [self.table()]),
        }

    def _write_picture(self, path: Path) -> None:
        with writing(path) as file:
            file.write(
                kymograph_pictures().kymograph_picture(self.image, self.runs, self.spacing, self.interval, self.name)
            )


def kymograph_along(source: Source, path: np.ndarray, black_ridges: bool, worker: Worker) -> Kymograph:
    """`source` has been examined, and `path` is in its pixels."""
    positions, box, spacing = source.movie(), box_around(path, source.shape, MARGIN), source.calibration.spacing
    if min(len(positions), length_of(path)) < SMALLEST_SIDE:
        raise ValueError(f"A kymograph needs at least {SMALLEST_SIDE} frames, and a path of {SMALLEST_SIDE} px.")

    def read(position: Position) -> np.ndarray:
        worker.progress(READING_SHARE * position[source.time_axis] / len(positions))
        return source.read(position, box)

    def progress(done: float) -> None:
        worker.progress(READING_SHARE + (1 - READING_SHARE) * done)

    movie, inside = LazyList(positions, read), path - [side.start for side in box]
    if spacing and spacing[0] != spacing[1]:  # steps of one pixel would be uneven in the specimen
        points = points_along(inside, spacing=spacing)
        image = np.array([sample_plane(plane, points) for plane in movie])
    else:
        image = linesr.make_kymograph(movie, inside)
    with collecting_warnings() as doubts:
        runs = find_runs(image, None, black_ridges, progress, if_across=None)  # time is known to run down
    interval, notes = row_interval(source.calibration, list(range(len(movie))), "t" not in source.roles, Settings())
    kymograph_pictures()  # loaded here, off the GUI thread
    return Kymograph(source.name, image, runs, spacing[1] if spacing else None, interval, doubts + notes)


def kymograph_as_stored(source: Source, timing: Timing, black_ridges: bool, worker: Worker) -> Kymograph:
    """Of the plane on screen. `source` has been examined."""
    image = source.read(source.here, (slice(None), slice(None)))
    image = image.T if timing.is_transposed else image
    remedy = f"{'untick' if timing.is_transposed else 'tick'} “Time runs across”"
    with collecting_warnings() as doubts:
        runs = find_runs(image, None, black_ridges, worker.progress, if_across=remedy)
    width, interval, notes = _stored_scale(source, timing)
    kymograph_pictures()  # loaded here, off the GUI thread
    return Kymograph(source.name, image, runs, width, interval, doubts + notes, is_stored=True)


def _stored_scale(source: Source, timing: Timing) -> tuple[float | None, float | None, list[str]]:
    """The um between positions, the s between times, and notes: as typed, or else from the layer, or its file."""
    is_transposed, interval, own = timing
    spacing = source.calibration.spacing
    width = spacing[0 if is_transposed else 1] if spacing else None
    if own and own.is_transposed != is_transposed:
        runs, remedy = ("across the columns", "tick") if own.is_transposed else ("down the rows", "untick")
        return width, interval, [f"The layer says that time runs {runs}. If it does, {remedy} “Time runs across”."]
    if own:
        return width if source.calibrated_by == AS_TYPED else own.width or width, interval or own.interval, []
    if source.path is None:
        return width, interval, []
    settings = replace(source.as_settings(Settings()), transpose=is_transposed, frame_interval=interval)
    with closing(open_file(source.path)) as file:
        series = as_stored(file, source.path, settings).series[source.fixed.series]
    spacing = series.calibration.spacing
    return spacing[1] if spacing else None, series.calibration.frame_interval, list(series.notes)
