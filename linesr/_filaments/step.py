"""One step of each curve against the residual of all.

All curves step at once, so the work can be shared out and its result does not depend on how. A curve steps less far
where others overlap it, and momentum makes up for that.
"""

import numpy as np

from linesr._filaments.curves import (
    AMPLITUDE,
    AMPLITUDE_DRIFT,
    COL,
    COLUMNS,
    CROWDING,
    EXTRA,
    FEWEST_NODES,
    ROW,
    SURPLUS,
    VARIANCE,
    length_of,
    respace,
)
from linesr._filaments.measure import MOST_CROWDING, NORMAL_COL, NORMAL_ROW, TURN, View, measure
from linesr._filaments.walks import step_across, step_along
from linesr._linalg.compiled import any_int, inner, kernel
from linesr._model.spots import SPOT_COL, SPOT_EXTRA, SPOT_LIGHT, SPOT_ROW

LONGEST_GROWTH = 1.2  # widths per step
SHORTEST = 0.6  # sigmas; a curve that shrinks to this is a spot
PAST_BORDER = 2.5  # sigmas by which a curve that leaves the image is continued, for the light that it sheds inside


@kernel
def step_curves(
    first: int,
    stop: int,
    view: View,
    nodes: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
    closed: np.ndarray,
    spots: np.ndarray,
    move: bool,
) -> None:
    """Measure the curves that start in this range of nodes, and perhaps move them. Each may grow up to the next."""
    bells = np.empty((2, max(view.weights.shape)), np.float32)
    for k in range(len(counts)):
        if not first <= starts[k] < stop:
            continue
        room = nodes[starts[k] : starts[k + 1]]
        curve = room[: counts[k]]
        measures, spacing = np.empty((len(curve), TURN + 1)), length_of(curve, closed[k]) / (len(curve) - 1 + closed[k])
        measure(view, curve, closed[k], spacing, bells, measures)
        moved = curve.copy()
        step_across(view, moved, closed[k], spacing, measures, not move)
        if move:
            if view.most_extra > 0:
                step_along(view, moved, closed[k], measures, any_int(EXTRA))
            step_along(view, moved, closed[k], measures, any_int(AMPLITUDE))
            if not closed[k]:
                _move_ends(view, moved, spacing, measures)
            steps = length_of(moved, closed[k]) / view.spacing
            if abs(steps - (len(curve) - 1 + closed[k])) > 0.7:
                counts[k] = min(max(int(steps + 0.5) + 1 - closed[k], FEWEST_NODES), len(room))
            respace(moved, closed[k], room[: counts[k]])
            fill_spots(room[: counts[k]], closed[k], spots[starts[k] : starts[k + 1]])
        else:
            for i in range(len(curve)):
                curve[i, VARIANCE] = moved[i, VARIANCE]


@inner
def fill_spots(curve: np.ndarray, closed: bool, spots: np.ndarray) -> None:
    """The curve's spots, followed by unlit ones. Gregory's weights at the ends keep short lengths unbiased."""
    spacing = length_of(curve, closed) / (len(curve) - 1 + closed)
    for i in range(len(spots)):
        spots[i, SPOT_LIGHT] = 0.0
        if i < len(curve):
            spots[i, SPOT_ROW], spots[i, SPOT_COL], spots[i, SPOT_EXTRA] = curve[i, ROW], curve[i, COL], curve[i, EXTRA]
            last = len(curve) - 1
            ends = 0.0 if closed else ((i == 1) + (i == last - 1) - 7 * (i == 0 or i == last)) / 12
            spots[i, SPOT_LIGHT] = curve[i, AMPLITUDE] * spacing * (1 + ends)


@kernel
def _move_ends(view: View, curve: np.ndarray, spacing: float, measures: np.ndarray) -> None:
    """Lengthen or shorten each end by the light that the residual has there."""
    count, (height, width) = len(curve), view.weights.shape
    length = spacing * (count - 1)
    growths = np.empty(2)
    for side in range(2):
        end, sign = (count - 1, 1.0) if side else (0, -1.0)
        row, col, blur = curve[end, ROW], curve[end, COL], np.sqrt(view.sigma**2 + curve[end, EXTRA])
        surplus = curve[end, SURPLUS] - curve[end, AMPLITUDE_DRIFT] / 2
        growth = view.tip_gain * 2 * np.sqrt(np.pi) * blur * surplus / curve[end, AMPLITUDE]
        growth /= min(curve[end, CROWDING], MOST_CROWDING) + 2 * blur / max(length, blur)
        ahead_row, ahead_col = sign * measures[end, NORMAL_COL], -sign * measures[end, NORMAL_ROW]
        for at, ahead, size in ((row, ahead_row, height), (col, ahead_col, width)):
            outside = max(-0.5 - at, at - size + 0.5)
            if outside > 0 and ahead * (at - size / 2) > 0.15 * abs(at - size / 2):
                growth = (PAST_BORDER * blur - outside) / abs(ahead)
        growths[side] = min(
            max(growth, -LONGEST_GROWTH * blur, (SHORTEST * view.sigma - length) / 2), LONGEST_GROWTH * blur
        )
    # Slide every node along the curve, so that they stay evenly spaced.
    old = curve.copy()
    for i in range(count):
        place = i + (growths[1] * i - growths[0] * (count - 1 - i)) / ((count - 1) * spacing)
        j = min(max(int(place + 0.5), 1), count - 2)
        t = place - j
        curved = min(max(t, -1.5), 1.5)
        for p in (ROW, COL):
            bend = old[j + 1, p] - 2 * old[j, p] + old[j - 1, p]
            curve[i, p] = old[j, p] + t * (old[j + 1, p] - old[j - 1, p]) / 2 + bend * curved * (t - curved / 2)
        j = min(max(int(place), 0), count - 2)
        t = min(max(place - j, 0.0), 1.0)
        for p in range(AMPLITUDE, COLUMNS):
            curve[i, p] = old[j, p] + t * (old[j + 1, p] - old[j, p])
