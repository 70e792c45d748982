"""The tables of a movie: its tips frame by frame, and the rates of each track."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from linesr._geometry.polylines import length_of, unit_vectors
from linesr._imaging.checks import check_spacing
from linesr._motion.drift import DriftMeter
from linesr._motion.paths import slide, tips_seen
from linesr._motion.rates import UNKNOWN, Rate, fit_rate
from linesr._results.filaments import Filaments

Table = dict[str, np.ndarray]

RATES = ("speed", "growth_rate", "tip_0_rate", "tip_1_rate")
CLEAR_GROWTH = 3.0  # errors by which a growth rate must differ from 0 for the filament to count as growing

# Where a filament is along its own path: `start` is the arc length of its first point, counted from where that was
# when the track began.
EXTENT = np.dtype([("start", float), ("length", float), ("tip_errors", float, 2)])
# One filament in one frame.
MEASUREMENT = np.dtype(
    [("track", int), ("t", int), ("time", float), ("tips_seen", bool, 2), ("px", EXTENT), ("um", EXTENT)]
)


def tip_table(filaments: Filaments, spacing: Any) -> Table:
    """Both tips of each filament, and their errors along it. NaN where an end is no tip."""
    seen = tips_seen(filaments)
    tips = np.where(seen[..., None], np.reshape([path[[0, -1]] for path in filaments.paths], (-1, 2, 2)), np.nan)
    errors = np.where(seen, filaments._tip_errors, np.nan)
    table: Table = {}
    for tip in (0, 1):
        table |= {f"tip_{tip}_row": tips[:, tip, 0], f"tip_{tip}_col": tips[:, tip, 1]}
        table[f"tip_{tip}_error"] = errors[:, tip]
    if spacing is not None:
        sizes = check_spacing(spacing)
        errors = errors * np.reshape([_um_per_px_at_tips(path, sizes) for path in filaments.paths], (-1, 2))
        for tip in (0, 1):
            table |= {f"tip_{tip}_y_um": tips[:, tip, 0] * sizes[0], f"tip_{tip}_x_um": tips[:, tip, 1] * sizes[1]}
            table[f"tip_{tip}_error_um"] = errors[:, tip]
    return table


def _um_per_px_at_tips(path: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Along the path, which matters where pixels are not square."""
    directions = unit_vectors(path[[1, -1]] - path[[0, -2]])
    return np.hypot(*(directions * sizes).T)


class SlideMeter:
    """Measures how far each filament has slid along its own path, frame by frame.

    It keeps only the last path of each track.
    """

    def __init__(self, spacing: Any, removes_drift: bool) -> None:
        self._drift = DriftMeter() if removes_drift else None
        self._sizes = None if spacing is None else check_spacing(spacing)
        self._last: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the path, and its start in px and in um

    def read(self, filaments: Filaments, ids: np.ndarray, t: int, time: float) -> np.ndarray:
        measurements: np.ndarray = np.zeros(len(ids), MEASUREMENT)
        measurements["track"], measurements["t"], measurements["time"] = ids, t, time
        measurements["tips_seen"] = tips_seen(filaments)
        offset = self._drift.read(filaments, ids, t) if self._drift else 0.0
        paths = [path - offset for path in filaments.paths]
        for measurement, track, path, errors in zip(
            measurements, ids.tolist(), paths, filaments._tip_errors, strict=True
        ):
            start = np.zeros(2)
            if track in self._last:
                start = self._last[track][1] + self._slides(self._last[track][0], path)
            self._last[track] = path, start
            measurement["px"] = start[0], length_of(path), errors
            if self._sizes is not None:
                errors = errors * _um_per_px_at_tips(path, self._sizes)
                measurement["um"] = start[1], length_of(path * self._sizes), errors
        return measurements

    def forget(self, tracks: Iterable[int]) -> None:
        for track in tracks:
            del self._last[track]

    def _slides(self, earlier: np.ndarray, later: np.ndarray) -> tuple[float, float]:
        """In px and in um."""
        pixels, sizes = slide(earlier, later), self._sizes
        if sizes is None:
            return pixels, 0.0
        return pixels, pixels * sizes[0] if sizes[0] == sizes[1] else slide(earlier * sizes, later * sizes)


def track_table(measurements: np.ndarray, has_spacing: bool, has_times: bool) -> Table:
    """A row for each track. Its measurements must be in the order of time."""
    measurements = measurements[np.argsort(measurements["track"], kind="stable")]
    ids, starts = np.unique(measurements["track"], return_index=True)
    tracks = np.split(measurements, starts[1:]) if len(ids) else []
    table = {"track": ids, "first_frame": measurements["t"][starts]}
    table["last_frame"] = np.array([track["t"][-1] for track in tracks], int)
    table["frames"] = np.array([len(track) for track in tracks], int)
    table["length"] = np.array([_typical_length(track, "px") for track in tracks])
    table |= _rate_columns([_rates(track, "t", "px") for track in tracks], "")
    if has_spacing:
        table["length_um"] = np.array([_typical_length(track, "um") for track in tracks])
    if has_times:
        table["duration_s"] = np.array([np.ptp(track["time"]) for track in tracks])
    if has_spacing or has_times:
        unit = "um" if has_spacing else "px"
        clock, time_unit = ("time", "s") if has_times else ("t", "frame")
        table |= _rate_columns([_rates(track, clock, unit) for track in tracks], f"_{unit}_per_{time_unit}")
    return table


def _typical_length(track: np.ndarray, unit: str) -> float:
    """The median over the frames that show it whole, or else the most that was seen of it."""
    lengths, is_whole = track[unit]["length"], track["tips_seen"].all(axis=1)
    return float(np.median(lengths[is_whole]) if is_whole.any() else lengths.max())


def _rate_columns(rates: list[list[Rate]], suffix: str) -> Table:
    values = np.reshape(np.array(rates, float), (-1, len(RATES), 2))
    return {
        f"{name}{kind}{suffix}": values[:, k, part]
        for k, name in enumerate(RATES)
        for part, kind in enumerate(("", "_error"))
    }


def _rates(track: np.ndarray, clock: str, unit: str) -> list[Rate]:
    """In the order of `RATES`. A tip's rate is positive outwards, where it makes the filament longer."""
    times, extent, seen = track[clock].astype(float), track[unit], track["tips_seen"]
    start = np.where(seen[:, 0], extent["start"], np.nan)
    stop = np.where(seen[:, 1], extent["start"] + extent["length"], np.nan)
    start_errors, stop_errors = extent["tip_errors"].T
    length_errors = np.hypot(start_errors, stop_errors)
    first = fit_rate(times, -start, start_errors)
    last = fit_rate(times, stop, stop_errors)
    growth = fit_rate(times, stop - start, length_errors)
    middle = fit_rate(times, (start + stop) / 2, length_errors / 2)
    return [_speed(first, last, growth, middle), growth, first, last]


def _speed(first: Rate, last: Rate, growth: Rate, middle: Rate) -> Rate:
    """The motion that both tips share, so that a filament which only grows has none.

    At a constant length, that is the motion of the middle. Otherwise it is that of the slower tip, if both go one way.
    """
    if np.isnan(middle.value):
        return UNKNOWN
    if not abs(growth.value) > CLEAR_GROWTH * growth.error:
        return Rate(abs(middle.value), middle.error)
    slower = min(first, last, key=lambda rate: abs(rate.value))
    go_one_way = first.value * last.value < 0  # one outwards, and the other inwards
    return Rate(abs(slower.value) if go_one_way else 0.0, slower.error)
