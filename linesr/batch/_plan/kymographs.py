"""An input of `linesr kymograph` as series whose planes are kymographs.

In their calibration, the spacing is a column's width and the frame interval is the time between rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from linesr._imaging.limits import SMALLEST_SIDE
from linesr.batch._plan.loaded_settings import LoadedSettings
from linesr.batch._plan.selection import ChosenPlanes, Selection, select_planes
from linesr.batch._plan.settings import Settings
from linesr.io._calibration import Calibration
from linesr.io._formats.axes import LINE_SCAN
from linesr.io._kymographs import DrawnLine, StoredScale, stored_scale
from linesr.io._stack import ImageFile, PlaneIndex, Series

UNEVEN = 0.25  # of the mean interval; a frame that is further from its row's time is worth a warning


@dataclass(frozen=True)
class Sampled(Series):
    """The kymographs of a movie along one line."""

    line: DrawnLine | None = None


def as_stored(file: ImageFile, path: Path, settings: Settings) -> ImageFile:
    """For a file that is a kymograph, or a stack of them."""
    in_units = stored_scale(path)

    def scaled(series: Series) -> Series:
        stored, notes = in_units, [note for note in series.notes if note != LINE_SCAN]
        if scan := series.line_scan:
            stored = StoredScale(scan.spacing[1] if scan.spacing else None, scan.frame_interval)
        if stored and stored.is_transposed != settings.transpose:
            runs, remedy = ("across the columns", "give") if stored.is_transposed else ("down the rows", "leave out")
            notes.append(f"The file says that time runs {runs}. If it does, {remedy} --transpose.")
            stored = StoredScale()
        size = settings.pixel_size or (stored and stored.width) or series.calibration.spacing
        width = size[0 if settings.transpose else 1] if isinstance(size, tuple) else size
        interval = settings.frame_interval or (stored.interval if stored else None)
        if (count := series.sizes[0] * series.sizes[1]) > 1:
            notes.append(f"Each of the {count} planes was taken for a kymograph. If the file is a movie, give --rois.")
        elif not interval and (interval := series.calibration.frame_interval):
            notes.append(
                f"{'Columns' if settings.transpose else 'Rows'} were taken to be the file's frame interval apart, "
                f"{interval:g} s. If not, give --frame-interval."
            )
        if LINE_SCAN in series.notes and not (width and interval):
            notes.append("The scale of this line scan could not be read. Give --pixel-size and --frame-interval.")
        return replace(series, calibration=_scale(width, interval), notes=tuple(notes))

    return replace(file, series=[scaled(series) for series in file.series])


def along_lines(movie: ImageFile, loaded: LoadedSettings) -> ImageFile:
    """A series for each line of --rois, in each series of the movie."""
    planes, series, left_out = ChosenPlanes(movie, loaded), [], []
    if loaded.other_rois:
        left_out.append(f"ROIs that are no lines were left out: {loaded.other_rois}.")
    for selection in select_planes(movie, loaded):
        if selection.indices():
            series += _sample(planes, selection, left_out)
        else:
            left_out += selection.notes
    if not series:
        raise ValueError(f"No kymograph can be made. {' '.join(left_out)}")
    series[0] = replace(series[0], notes=(*series[0].notes, *left_out))
    return replace(movie, series=series)


def _sample(planes: ChosenPlanes, selection: Selection, left_out: list[str]) -> list[Series]:
    """The series of one movie. What cannot be sampled is named in `left_out`."""
    slices_are_frames = selection.sizes[0] == 1  # Fiji saves a plain movie as slices
    frames, spacing = selection.chosen[slices_are_frames], selection.calibration.spacing
    if len(frames) < SMALLEST_SIDE:
        left_out.append(
            f"Series {selection.series} has too few frames: {len(frames)}, and a kymograph needs {SMALLEST_SIDE}. "
            "If it is a kymograph itself, leave out --rois."
        )
        return []
    if len(set(np.diff(frames))) > 1:
        raise ValueError("A kymograph needs evenly spaced frames. Give --frames as one range, such as 0-99 or 0:100:2.")
    from linesr._kymographs.sample import lie_inside, points_along, sample_plane  # Numba is slow to import

    lines, points = [], []
    for line in planes.loaded.lines:
        own = points_along(line.points, line.width, spacing or (1, 1))
        if lie_inside(own, selection.plane_shape).any(axis=0).sum() >= SMALLEST_SIDE:
            lines.append(line)
            points.append(own)
        else:
            left_out.append(f"ROI {line.number} has fewer than {SMALLEST_SIDE} px inside the image, and was left out.")

    @cache
    def sample_all(z: int, c: int) -> list[np.ndarray]:
        """One pass through the movie serves all lines."""
        kymographs = [np.full((len(frames), own.shape[1]), np.nan, np.float32) for own in points]
        for row, frame in enumerate(frames):
            if plane := planes.read(
                PlaneIndex(selection.series, *((0, frame) if slices_are_frames else (frame, z)), c)
            ):
                image = plane[0] if plane[1] is None else np.ma.array(plane[0], mask=~plane[1])
                for kymograph, own in zip(kymographs, points, strict=True):
                    kymograph[row] = sample_plane(image, own)
        return kymographs

    def reader(number: int) -> Callable[[int, int, int], np.ndarray]:
        return lambda t, z, c: sample_all(z, c)[number]

    interval, notes = row_interval(selection.calibration, frames, slices_are_frames, planes.loaded.settings)
    sampled = partial(
        Sampled,
        sizes=(1, 1 if slices_are_frames else selection.sizes[1], selection.sizes[2]),
        dtype=np.dtype(np.float32),
        calibration=_scale(spacing[1] if spacing else None, interval),
        notes=(*planes.file.series[selection.series].notes, *notes),
    )
    return [
        sampled(plane_shape=(len(frames), points[k].shape[1]), read=reader(k), line=line)
        for k, line in enumerate(lines)
    ]


def row_interval(
    calibration: Calibration, frames: list[int], slices_are_frames: bool, settings: Settings
) -> tuple[float | None, list[str]]:
    """The mean time between the frames, and a warning if they are uneven."""
    if slices_are_frames:
        step = settings.frame_interval or calibration.frame_interval
        note = f"The file calls its planes slices, and they were taken as frames, {step or 0:g} s apart."
        return step and step * (frames[1] - frames[0]), [note] if step and not settings.frame_interval else []
    if calibration.time_of(0) is None:
        return None, []
    times = np.array([calibration.time_of(frame) for frame in frames])
    interval = float(times[-1] - times[0]) / (len(frames) - 1)
    worst = abs(times - np.linspace(times[0], times[-1], len(frames))).max()
    note = (
        f"The frames are up to {worst:.3g} s off even spacing, and velocities assume the mean interval of "
        f"{interval:.4g} s. Choose an evenly spaced part with --frames."
    )
    return interval or None, [note] if worst > UNEVEN * interval else []


def _scale(width: float | None, interval: float | None) -> Calibration:
    return Calibration((width, width) if width else None, interval)
