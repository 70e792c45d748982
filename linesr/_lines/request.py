"""The checked arguments of one search for straight lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linesr._geometry.angles import fold_angle
from linesr._imaging.checks import Progress, check_choice, check_count, check_progress, check_psf
from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf
from linesr._imaging.repair import mend_scan_lines
from linesr._rowcolumn.settings import RowColumn

LARGEST_ANGLE = np.pi / 2 + 1e-3  # rad; lets pi/2 be typed as 1.571
RANGE_ERRORS, WIDEST_MARGIN = 3, 0.05  # standard errors, and at most rad, by which an angle may miss the range
ROUNDING = 1e-9  # rad


@dataclass(frozen=True)
class Request:
    observation: Observation
    notes: tuple[str, ...]  # on what was mended in it
    given_psf: Psf | None
    solver: RowColumn | None  # None for Frank-Wolfe
    auto: bool  # whether the method was left open
    angle_range: tuple[float, float] | None
    wrap: bool
    progress: Progress
    num_lines: int | None

    def allows(self, angle: float, error: float = 0.0) -> bool:
        """A line that lies on a limit of the range is measured outside it half of the time, hence the `error`."""
        if self.angle_range is None:
            return True
        low, high = self.angle_range
        half = (high - low + (np.pi if low > high else 0.0)) / 2
        margin = min(RANGE_ERRORS * error, WIDEST_MARGIN) + ROUNDING
        return bool(abs(fold_angle(angle - low - half)) <= half + margin)


def check_request(
    observation: Observation,
    sigma: Any,
    psf: Any,
    method: Any,
    angle_range: Any,
    boundary: Any,
    progress: Any,
    num_lines: Any = None,
) -> Request:
    """Also mend the observation's scars and stripes."""
    given_psf = check_psf(sigma, psf, observation.shape)
    check_choice("boundary", boundary, ("open", "wrap"))
    return Request(
        *mend_scan_lines(observation, given_psf),
        given_psf=given_psf,
        solver=_check_method(method),
        auto=method == "auto",
        angle_range=_check_angle_range(angle_range),
        wrap=boundary == "wrap",
        progress=check_progress(progress),
        num_lines=None if num_lines is None else check_count("num_lines", num_lines),
    )


def _check_method(method: Any) -> RowColumn | None:
    if isinstance(method, RowColumn):
        return method
    check_choice("method", method, ("auto", "row-column", "frank-wolfe"))
    return None if method == "frank-wolfe" else RowColumn()


def _check_angle_range(angle_range: Any) -> tuple[float, float] | None:
    if angle_range is None:
        return None
    try:
        low, high = (float(angle) for angle in angle_range)
    except (TypeError, ValueError):
        raise TypeError(f"angle_range must be a (low, high) pair in radians, not {angle_range!r}.") from None
    if not (max(abs(low), abs(high)) <= LARGEST_ANGLE and low != high and np.isfinite(low + high)):
        raise ValueError(
            f"angle_range must be two different angles from -pi/2 to pi/2, not {angle_range!r}. They are in radians: "
            "convert degrees with np.radians. For near-horizontal lines, pass low > high, such as (1.4, -1.4)."
        )
    return low, high
