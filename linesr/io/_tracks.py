"""Tracks in a results folder: the `track` column and tracks.csv. A frame is held at a time."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linesr._motion.tables import MEASUREMENT, SlideMeter, tip_table, track_table
from linesr._results.filaments import Filaments
from linesr.io._calibration import Calibration
from linesr.io._csv import Table, write_numbers
from linesr.io._export import Writers, series_name
from linesr.io._stack import PlaneIndex
from linesr.io._tables import Tables, tabulate

ReadFrame = Callable[[PlaneIndex], tuple[Filaments, np.ndarray]]  # with the track of each filament


class StoredMovie(NamedTuple):
    """The planes of one series, slice and channel, in the order of time. `frames` numbers them as the file does."""

    indices: list[PlaneIndex]
    frames: list[int]
    place: dict[str, int]  # what its planes share
    calibration: Calibration

    def times(self) -> np.ndarray | None:
        """In seconds. Recorded times that do not rise give no rate."""
        if "z" not in self.place and not self.calibration.frame_interval:
            return None
        calibration = self.calibration if "z" in self.place else Calibration(None, self.calibration.frame_interval)
        times = np.array([calibration.time_of(frame) for frame in self.frames], float)
        return times if np.isfinite(times).all() and (np.diff(times) > 0).all() else None


def split_into_movies(
    indices: Iterable[PlaneIndex], sizes: Sequence[tuple[int, int, int]], calibrations: Sequence[Calibration]
) -> list[StoredMovie]:
    """In a series without a time axis the slices are the frames, since Fiji saves a plain movie so."""
    movies: dict[tuple[int, ...], StoredMovie] = {}
    for index in sorted(indices):
        place = index._asdict()
        frame = place.pop("z" if sizes[index.series][0] == 1 < sizes[index.series][1] else "t")
        movie = movies.setdefault(tuple(place.values()), StoredMovie([], [], place, calibrations[index.series]))
        movie.indices.append(index)
        movie.frames.append(frame)
    return list(movies.values())


def tabulate_tracked(filaments: Filaments, ids: np.ndarray, index: PlaneIndex, calibration: Calibration) -> Tables:
    """The tables of a frame, with each filament's track and tips."""
    tables = tabulate(filaments, index, calibration)
    tables["filaments"] |= tip_table(filaments, calibration.spacing)
    for stem, table in tables.items():
        place = {name: table[name] for name in (*PlaneIndex._fields, "id")}
        tables[stem] = place | {"track": np.asarray(ids, int)[table["id"]]} | table
    return tables


def track_ids(tables: Tables, index: PlaneIndex) -> np.ndarray:
    ids = tables["filaments"].get("track")
    if ids is None or not np.array_equal(ids, np.round(ids)) or len(np.unique(ids)) < len(ids):
        raise ValueError(f"The column track of filaments.csv must give each filament of {index} its own whole number.")
    return ids.astype(int)


def track_writers(movies: list[StoredMovie], read: ReadFrame, removes_drift: bool) -> Writers:
    """tracks.csv, and a picture for each movie."""
    from linesr.io._track_picture import write_track_picture  # Matplotlib is slow to import

    writers: Writers = {"tracks.csv": partial(_write_track_table, movies, read, removes_drift)}
    for number, movie in enumerate(movies):
        title = ", ".join(f"{axis} {at}" for axis, at in movie.place.items()) if len(movies) > 1 else ""
        options = movie.indices, movie.frames, movie.times(), movie.calibration.spacing, read, title
        writers[series_name("tracks.png", number)] = partial(write_track_picture, *options)
    return writers


def _write_track_table(movies: list[StoredMovie], read: ReadFrame, removes_drift: bool, path: Path) -> None:
    columns = dict.fromkeys(["series", "z", "c"])
    for movie in movies:
        columns |= dict.fromkeys(_rows(movie, np.empty(0, MEASUREMENT), movie.times() is not None))
    rows = (row for movie in movies for row in _track_rows(movie, read, removes_drift, path.parent))
    write_numbers(path, list(columns), rows)


def _rows(movie: StoredMovie, measurements: np.ndarray, has_times: bool) -> Table:
    table = track_table(measurements, movie.calibration.spacing is not None, has_times)
    return {axis: np.full(len(table["track"]), movie.place.get(axis, 0)) for axis in ("series", "z", "c")} | table


def _track_rows(movie: StoredMovie, read: ReadFrame, removes_drift: bool, folder: Path) -> Iterator[Table]:
    """The measurements are sorted by track through a file, so that only one track's are ever in memory."""
    counts = Counter(track for index in movie.indices for track in read(index)[1].tolist())
    tracks, times, meter = sorted(counts), movie.times(), SlideMeter(movie.calibration.spacing, removes_drift)
    ends = dict(zip(tracks, np.cumsum([counts[track] for track in tracks]).tolist(), strict=True))
    left = counts.copy()
    with tempfile.TemporaryFile(dir=folder) as file:
        for number, (index, frame) in enumerate(zip(movie.indices, movie.frames, strict=True)):
            filaments, ids = read(index)
            measurements = meter.read(filaments, ids, frame, np.nan if times is None else times[number])
            for track, measurement in zip(ids.tolist(), measurements, strict=True):
                file.seek((ends[track] - left[track]) * MEASUREMENT.itemsize)
                file.write(measurement.tobytes())
                left[track] -= 1
            meter.forget(track for track in ids.tolist() if not left[track])
        file.seek(0)
        for track in tracks:
            own = np.frombuffer(file.read(counts[track] * MEASUREMENT.itemsize), MEASUREMENT)
            yield _rows(movie, own, times is not None)
