"""The drift of the stage: the shift that all filaments share.

Gliding and growth move a filament along its own path, and only drift moves it sideways. So a shift d moves a point
with the normal n sideways by n . d, and d is the robust least-squares solution of these equations over all tracks.
Where the filaments are nearly parallel, that leaves d open along them, and there their tips decide.
"""

from typing import NamedTuple

import numpy as np

from linesr._motion.frames import LONGEST_GAP
from linesr._motion.paths import sideways_from, tips_seen
from linesr._motion.rates import MAD_TO_SIGMA
from linesr._results.filaments import Filaments

MOST_FILAMENTS = 50  # of a frame, the longest; more would cost time and add little
POINT_STEP = 3  # points along a path; nearer ones share their errors
PARALLEL = 0.01  # least over greatest variance of the normals: directions within about 6 degrees
PARALLEL_SHARE = 0.25  # of the frames; if the filaments are parallel in more, the user is told
SMALL_SHIFT = 0.3  # px; after a larger shift, the points of a bent path are matched again
MOST_ROUNDS = 5  # of such matching
CAUCHY_SCALE = 2.385  # scatters at which a weight is halved, which is 95% efficient on normal noise
REWEIGHTINGS = 8
LEAST_SCATTER = 1e-3  # px; spares a division by 0
# Drift is evident if it explains most of the sideways motion of several tracks, by more than chance.
FEWEST_TRACKS = 3
LASTING = 0.25  # of the longest track's duration; briefer tracks say little
MOST_UNEXPLAINED = 0.6  # of the median sideways motion may be left once the drift is taken out
FALSE_ALARMS = 0.02  # the share of movies without drift in which chance would explain as much
LEAST_DRIFT = 0.5  # px over the movie; less hardly exceeds a rate's error


class _LastSeen(NamedTuple):
    number: int  # among the frames that have filaments
    t: int
    offset: np.ndarray
    path: np.ndarray  # with the offset taken out
    tips_seen: np.ndarray


class DriftMeter:
    """Takes a movie's frames in order, and keeps only the last path of each track."""

    def __init__(self) -> None:
        self._offset = np.zeros(2)
        self._last: dict[int, _LastSeen] = {}
        self._frames: list[int] = []
        self._parallel_frames = 0
        # By track, the equations A v = b of a steady drift v, as [A | b]. Each step between frames adds the mean over
        # its points of n n^T times the elapsed time to A, and that of n times the sideways motion to b.
        self._equations: dict[int, np.ndarray] = {}

    def read(self, filaments: Filaments, ids: np.ndarray, t: int) -> np.ndarray:
        """The (row, col) by which the field has moved since the first frame."""
        if not len(ids):
            return self._offset
        number, seen = len(self._frames), tips_seen(filaments)
        self._last = {track: last for track, last in self._last.items() if number - last.number <= LONGEST_GAP + 1}
        now = {track: (filaments.paths[k], seen[k]) for k, track in enumerate(ids.tolist())}
        known = [track for track in now if track in self._last][:MOST_FILAMENTS]
        self._follow({track: now[track] for track in known}, float(np.mean(filaments.sigma)), t)
        for track, (path, tips) in now.items():
            self._last[track] = _LastSeen(number, t, self._offset, path - self._offset, tips)
        self._frames.append(t)
        return self._offset

    def warning(self, is_removed: bool, option: str) -> str | None:
        """What a user must know of the frames so far. `option` is how to ask for the drift to be removed."""
        if is_removed and self._parallel_frames > PARALLEL_SHARE * len(self._frames):
            return (
                "The filaments are nearly parallel, so drift along them was measured at their tips. "
                "Any gliding or growth that they share was taken for drift, and is missing from the rates."
            )
        if not is_removed and (speed := self._evident_speed()):
            return (
                f"The whole field drifts by about {speed:.2g} px per frame, and the rates count that as gliding. "
                f"To take it out, give {option}."
            )
        return None

    def _follow(self, now: dict[int, tuple[np.ndarray, np.ndarray]], sigma: float, t: int) -> None:
        """Move the offset until these paths lie on their tracks' last ones."""
        for _ in range(MOST_ROUNDS):
            sides = {
                track: sideways_from(self._last[track].path, path[::POINT_STEP] - self._offset, sigma)
                for track, (path, _) in now.items()
            }
            sides = {track: side for track, side in sides.items() if len(side[1])}
            if not sides:
                return
            normals, distances = map(np.concatenate, zip(*sides.values(), strict=True))
            matched_at, (shift, open_direction) = self._offset, _fit_shift(normals, distances)
            if open_direction is not None:
                shift = shift + open_direction * self._shift_of_tips(now, open_direction)
            self._offset = self._offset + shift
            if np.hypot(*shift) < SMALL_SHIFT:
                break
        self._parallel_frames += open_direction is not None
        for track, (normals, distances) in sides.items():
            last = self._last[track]
            motion_with_drift = distances + normals @ (matched_at - last.offset)
            equations = normals.T @ np.column_stack([normals * (t - last.t), motion_with_drift]) / len(normals)
            self._equations[track] = self._equations.get(track, 0) + equations

    def _shift_of_tips(self, now: dict[int, tuple[np.ndarray, np.ndarray]], direction: np.ndarray) -> float:
        """The motion along `direction` that the tips share."""
        moves = []
        for track, (path, seen) in now.items():
            last = self._last[track]
            moves += list((path[[0, -1]] - self._offset - last.path[[0, -1]])[seen & last.tips_seen] @ direction)
        return float(_robust_solution(np.ones((len(moves), 1)), np.array(moves))[0]) if moves else 0.0

    def _evident_speed(self) -> float | None:
        """Each track gives one equation, across its main direction, since its points do not err independently."""
        equations = np.reshape(list(self._equations.values()), (-1, 2, 3))
        # The leading eigenvector of A is the track's main normal, and its eigenvalue the time for which it had that.
        durations, normals = (part[..., -1] for part in np.linalg.eigh(equations[..., :2]))
        lasting = durations >= LASTING * durations.max(initial=0)
        if lasting.sum() < FEWEST_TRACKS:
            return None
        rows = (durations[:, None] * normals)[lasting]
        moves = (normals * equations[..., 2]).sum(axis=1)[lasting]
        velocity, open_direction = _fit_shift(rows, moves)
        freedoms = len(moves) - (2 if open_direction is None else 1)
        # The F test of two unknowns has the p-value (scatter left / scatter before) ^ freedoms.
        allowed = min(FALSE_ALARMS ** (1 / freedoms), MOST_UNEXPLAINED)
        is_shared = np.median(abs(moves - rows @ velocity)) < allowed * np.median(abs(moves))
        speed = float(np.hypot(*velocity))
        return speed if is_shared and speed * (self._frames[-1] - self._frames[0]) > LEAST_DRIFT else None


def drift_table(offset: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """The columns for the `count` filaments of a frame."""
    return {"drift_row": np.full(count, offset[0]), "drift_col": np.full(count, offset[1])}


def _fit_shift(normals: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The shift, and the direction in which the normals leave it open, if they do. It is 0 in that direction."""
    variances, axes = np.linalg.eigh(normals.T @ normals)
    if variances[0] > PARALLEL * variances[1]:
        return _robust_solution(normals, distances), None
    return axes[:, 1] * _robust_solution(normals @ axes[:, 1:], distances), axes[:, 0]


def _robust_solution(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares, reweighted so that a filament which swings or was traced wrongly has little say."""
    weights = np.ones(len(values))
    for _ in range(REWEIGHTINGS):
        solution = np.linalg.solve((rows.T * weights) @ rows, (rows.T * weights) @ values)
        residuals = values - rows @ solution
        scatter = max(MAD_TO_SIGMA * float(np.median(abs(residuals))), LEAST_SCATTER)
        weights = 1 / (1 + (residuals / (CAUCHY_SCALE * scatter)) ** 2)
    return solution
