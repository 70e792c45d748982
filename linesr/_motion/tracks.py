"""The result of `track_filaments`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr._motion.drift import DriftMeter, drift_table
from linesr._motion.tables import SlideMeter, tip_table, track_table
from linesr._results.filaments import Filaments
from linesr._results.frozen import Frozen


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(Frozen):
    """Filaments followed through a movie. ``len(tracks)`` is the number of tracks.

    Attributes
    ----------
    frames : list of Filaments
        One for each frame. A path keeps its direction throughout its track: its first point is tip 0.
    ids : list of (K,) ndarray of int
        For each frame, the track of each of its filaments.
    """

    frames: list[Filaments]
    ids: list[np.ndarray]
    _removes_drift: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "frames", list(self.frames))
        object.__setattr__(self, "ids", [np.array(ids, int) for ids in self.ids])
        if not self.frames or len(self.frames) != len(self.ids):
            raise ValueError(f"ids must have an entry for each frame, not {len(self.ids)} for {len(self.frames)}.")
        for t, (filaments, ids) in enumerate(zip(self.frames, self.ids, strict=True)):
            if ids.shape != (len(filaments),) or len(np.unique(ids)) < len(ids):
                raise ValueError(f"ids must give each of the {len(filaments)} filaments in frame {t} its own track.")
        super().__post_init__()

    def __len__(self) -> int:
        return len(np.unique(np.concatenate(self.ids)))

    def __repr__(self) -> str:
        return f"<Tracks: {len(self)} in {len(self.frames)} frames, sigma {np.round(self.frames[0].sigma, 2)} px>"

    def to_table(
        self, spacing: float | tuple[float, float] | None = None, times: ArrayLike | None = None
    ) -> dict[str, np.ndarray]:
        """A dict of columns with a row per filament and frame: `t`, `track`, those of `Filaments`, and both tips.

        An end on the border or on the mask's edge is no tip, and is NaN. `spacing`, the pixel size in um, adds
        columns in um. `times`, each frame's time or the interval in seconds, adds `time_s`. If the drift was
        removed, `drift_row` and `drift_col` give it; the positions are still those in the image.
        """
        seconds, tables, drift = check_times(times, len(self.frames)), [], DriftMeter()
        for t, (filaments, ids) in enumerate(zip(self.frames, self.ids, strict=True)):
            table = {"t": np.full(len(ids), t), "track": ids} | filaments.to_table(spacing)
            table |= tip_table(filaments, spacing)
            if self._removes_drift:
                table |= drift_table(drift.read(filaments, ids, t), len(ids))
            tables.append(table if seconds is None else table | {"time_s": np.full(len(ids), seconds[t])})
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    def to_track_table(
        self, spacing: float | tuple[float, float] | None = None, times: ArrayLike | None = None
    ) -> dict[str, np.ndarray]:
        """A dict of columns with a row per track. Rates are in px per frame, and each has an `_error`.

        `speed` is the motion along the filament's own path, and is never negative. `growth_rate` is that of its
        length. `tip_0_rate` and `tip_1_rate` are positive outwards. A rate is NaN unless the tips that it needs are
        seen in two frames. With `spacing` and `times`, as for `to_table`, each gains a twin such as `speed_um_per_s`.
        """
        seconds = check_times(times, len(self.frames))
        return track_table(self._measurements(spacing, seconds), spacing is not None, seconds is not None)

    def _measurements(self, spacing: Any, seconds: np.ndarray | None) -> np.ndarray:
        meter = SlideMeter(spacing, self._removes_drift)
        clock = np.full(len(self.frames), np.nan) if seconds is None else seconds
        return np.concatenate([meter.read(self.frames[t], self.ids[t], t, time) for t, time in enumerate(clock)])


def check_times(times: Any, count: int) -> np.ndarray | None:
    """The time of each of `count` frames."""
    if times is None:
        return None
    try:
        seconds = np.asarray(times, float)
    except (TypeError, ValueError):
        raise TypeError(f"times must be each frame's time in seconds, or the interval, not {times!r}.") from None
    if seconds.ndim == 0:
        if not 0 < seconds < np.inf:
            raise ValueError(f"times, as an interval in seconds, must be positive and finite, not {times!r}.")
        return seconds * np.arange(count)
    if seconds.shape != (count,):
        raise ValueError(f"times must have a value for each of the {count} frames, not the shape {seconds.shape}.")
    if not (np.isfinite(seconds).all() and (np.diff(seconds) > 0).all()):
        raise ValueError("times must be finite, and rise from each frame to the next. Pass None if they are unknown.")
    return seconds
