"""One Gauss-Newton step of each curve against the residual of all.

All curves step at once, each with a banded system of its own, so the work can be shared out and its result does not
depend on how. A curve steps less far where others overlap it, and momentum makes up for that.

The turn, the amplitude and the width each change along a curve as a random walk, whose step size is estimated from
the fit itself (Fellner and Schall's update): the data choose the smoothing.
"""

from typing import NamedTuple

import numpy as np

from linesr._filaments.curves import (
    AMPLITUDE,
    AMPLITUDE_DRIFT,
    BENDING,
    COL,
    COLUMNS,
    CROWDING,
    DRIFT,
    EXTRA,
    EXTRA_DRIFT,
    FEWEST_NODES,
    FLICKER,
    PRECISION,
    ROW,
    SURPLUS,
    SWELLING,
    VARIANCE,
    length_of,
    respace,
)
from linesr._linalg.banded import invert_in_band, solve_banded
from linesr._linalg.compiled import any_int, inner, kernel
from linesr._model.spots import SMALLEST_VARIANCE, SPOT_COL, SPOT_EXTRA, SPOT_LIGHT, SPOT_ROW, fill_bell

REACH = 3.7  # sigmas; a spot has 0.04% of its light beyond
MOMENTUM = 0.4
MOST_CROWDING = 3.0
LONGEST_MOVE, LONGEST_GROWTH = 0.6, 1.2  # sigmas per step, across a curve and at its ends
SHORTEST = 0.6  # sigmas; a curve that shrinks to this is a spot
PAST_BORDER = 2.5  # sigmas by which a curve that leaves the image is continued, for the light that it sheds inside
RING_OVERLAP = 30  # nodes; a ring is solved as an open curve that goes round and this much further, both ways
USUAL_TURN = 0.4  # radians per node, r.m.s.; a weak prior that keeps short, faint curves from curling
USUAL_EXTRA = 3.0  # sigmas^2 per node, r.m.s.; a weak prior that keeps faint curves thin
CROWDED_EXTRA = 0.3  # the same where a width cannot be measured, for the light of other curves
BENDING_MEMORY = 0.95  # per node; a sharp bend loosens only the stretch around it
STIFFEST, MOST_BENDING = 0.4, 0.09  # of the image's usual bending, and radians per node
# (least, usual, most) r.m.s. change per node, relative to the amplitude and to the variance
FLICKER_RANGE, SWELLING_RANGE = (0.004, 0.015, 0.15), (0.003, 0.01, 0.12)
TIP_LINKS, TIP_ROUGHNESS = 2, 0.003  # steps at each end, and the change that they allow
MOST_FREEDOM = 0.4  # degrees of freedom per node; the blur allows no more
PRIOR_WEIGHT = 0.7  # degrees of freedom that the usual value counts for

# Columns of the measures at a node: its normal, then the gradient and the information for the three parameters.
NORMAL_ROW, NORMAL_COL, PULL, AMPLITUDE_PULL, EXTRA_PULL, FIRMNESS, EXTRA_FIRMNESS, COUPLING, TURN = range(9)


class View(NamedTuple):
    """What a curve sees of the image. `weighted` is the residual times `weights`, which are 1 / variance."""

    weighted: np.ndarray
    weights: np.ndarray
    model: np.ndarray
    psf: np.ndarray
    sigma: float
    spacing: float  # px between nodes
    least_extra: float
    most_extra: float
    distrust: float  # how steeply the evidence on a width is discounted as other curves crowd in
    usual_bending: float  # radians per node
    gain: float  # by how much a step is lengthened for what the background takes over
    light_gain: float  # the same for the amplitude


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
        _measure(view, curve, closed[k], spacing, bells, measures)
        moved = curve.copy()
        _step_across(view, moved, closed[k], spacing, measures, not move)
        if move:
            if view.most_extra > 0:
                _step_along(view, moved, closed[k], measures, any_int(EXTRA))
            _step_along(view, moved, closed[k], measures, any_int(AMPLITUDE))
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


@inner
def _measure(
    view: View, curve: np.ndarray, closed: bool, spacing: float, bells: np.ndarray, measures: np.ndarray
) -> None:
    count, (height, width) = len(curve), view.weights.shape
    for i in range(count):
        before, after = ((i - 1) % count, (i + 1) % count) if closed else (max(i - 1, 0), min(i + 1, count - 1))
        row, col, amplitude = curve[i, ROW], curve[i, COL], curve[i, AMPLITUDE]
        y0, x0, y1, x1 = (
            row - curve[before, ROW],
            col - curve[before, COL],
            curve[after, ROW] - row,
            curve[after, COL] - col,
        )
        size = np.sqrt((y0 + y1) ** 2 + (x0 + x1) ** 2) + 1e-12
        normal_row, normal_col = -(x0 + x1) / size, (y0 + y1) / size
        measures[i, NORMAL_ROW], measures[i, NORMAL_COL] = normal_row, normal_col
        measures[i, TURN] = 4 * (y0 * x1 - x0 * y1) / max(size, spacing) ** 2  # twice the tangent of half the turn
        share = spacing if before != i != after else spacing / 2

        light, by_row, by_col, by_extra = _spot_moments(view, row, col, curve[i, EXTRA], bells)
        measures[i, AMPLITUDE_PULL], measures[i, EXTRA_PULL] = share * light, share * amplitude * by_extra
        measures[i, PULL] = share * amplitude * (normal_row * by_row + normal_col * by_col)

        # The information of a straight line, from the weights across it.
        variance = view.sigma**2 + curve[i, EXTRA]
        blur, m0, m2, m4, bell, ratio = np.sqrt(variance), 0.0, 0.0, 0.0, np.exp(-(2.1**2)), np.exp(0.84 * 3.36)
        for sample in range(6):
            u = 0.84 * (sample - 2.5)
            y, x = row + u * blur * normal_row + 0.5, col + u * blur * normal_col + 0.5
            if 0 <= y < height and 0 <= x < width:
                weight = bell * view.weights[np.uint64(y), np.uint64(x)]
                m0, m2, m4 = m0 + weight, m2 + weight * u * u, m4 + weight * u**4
            bell, ratio = bell * ratio, ratio * np.exp(-2 * 0.84**2)
        unit = share * 0.84 / (2 * np.pi * blur)
        curve[i, PRECISION] = unit * m0
        curve[i, SURPLUS] = share * light / (unit * m0) if m0 > 0 else 0.0
        measures[i, FIRMNESS] = unit * m2 * amplitude**2 / variance
        measures[i, EXTRA_FIRMNESS] = unit * (m4 - 2 * m2 + m0) * (amplitude / (2 * variance)) ** 2
        measures[i, COUPLING] = unit * (m2 - m0) * amplitude / (2 * variance)
        y, x = min(max(int(row + 0.5), 0), height - 1), min(max(int(col + 0.5), 0), width - 1)
        curve[i, CROWDING] = max(view.model[y, x] * np.sqrt(2 * np.pi * variance) / amplitude, 1.0)


@inner
def _spot_moments(
    view: View, row: float, col: float, extra: float, bells: np.ndarray
) -> tuple[float, float, float, float]:
    """The weighted residual times a unit spot, and the derivatives of that by row, col and extra variance."""
    image, psf = view.weighted, view.psf
    light = by_row = by_col = by_extra = 0.0
    for part in range(len(psf)):
        y, x = row + psf[part, 1], col + psf[part, 2]
        row_variance = max(psf[part, 3] ** 2 + extra, SMALLEST_VARIANCE)
        col_variance = max(psf[part, 4] ** 2 + extra, SMALLEST_VARIANCE)
        top, rows = fill_bell(bells[0], y, row_variance, REACH, image.shape[0])
        left, cols = fill_bell(bells[1], x, col_variance, REACH, image.shape[1])
        m0 = my = mx = myy = mxx = 0.0
        offset = np.float32(left - x)
        for i in range(rows):
            s0 = s1 = s2 = np.float32(0)
            for j in range(cols):
                value, v = bells[1, j] * image[np.uint64(top + i), np.uint64(left + j)], np.float32(j) + offset
                s0, s1, s2 = s0 + value, s1 + value * v, s2 + value * v * v
            u, bell = top + i - y, bells[0, i]
            m0, mx, mxx = m0 + bell * s0, mx + bell * s1, mxx + bell * s2
            my, myy = my + bell * s0 * u, myy + bell * s0 * u * u
        weight = psf[part, 0]
        light, by_row, by_col = (
            light + weight * m0,
            by_row + weight * my / row_variance,
            by_col + weight * mx / col_variance,
        )
        by_extra += weight * ((myy / row_variance - m0) / row_variance + (mxx / col_variance - m0) / col_variance) / 2
    return light, by_row, by_col, by_extra


@kernel
def _step_across(
    view: View, curve: np.ndarray, closed: bool, spacing: float, measures: np.ndarray, errors_only: bool
) -> None:
    count = len(curve)
    pad = RING_OVERLAP if closed else 0
    size, lever = count + 2 * pad, 1 / spacing
    band, move = np.zeros((size, 4)), np.empty(size)
    for m in range(size):
        i = _wrapped(m - pad, count)
        band[m, 0] += measures[i, FIRMNESS] * (
            1.0 if errors_only else min(curve[i, CROWDING], MOST_CROWDING) / view.gain
        )
        band[m, 0] += (0.001 if errors_only else 0.05) / view.sigma**2
        move[m] = measures[i, PULL]
    for m in range(1, size - 1):
        i, j = _wrapped(m - pad, count), _wrapped(m + 1 - pad, count)
        _penalise(band, move, m - 1, (lever, -2 * lever, lever, 0.0), measures[i, TURN], USUAL_TURN**-2)
        if m < size - 2:
            change = measures[j, TURN] - measures[i, TURN]
            _penalise(band, move, m - 1, (-lever, 3 * lever, -3 * lever, lever), change, curve[i, BENDING] ** -2)
    solve_banded(band, move)
    if errors_only:
        inverse = np.empty((size, 4))
        invert_in_band(band, inverse)
        for i in range(count):
            curve[i, VARIANCE] = inverse[i + pad, 0]
        return
    limit = LONGEST_MOVE * view.sigma
    for i in range(count):
        curve[i, DRIFT] = min(max(move[i + pad] + MOMENTUM * curve[i, DRIFT], -limit), limit)
        curve[i, ROW] += curve[i, DRIFT] * measures[i, NORMAL_ROW]
        curve[i, COL] += curve[i, DRIFT] * measures[i, NORMAL_COL]
    _update_bending(view, curve, pad, lever, measures, move)


@inner
def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


@inner
def _penalise(
    band: np.ndarray,
    pull: np.ndarray,
    first: int,
    stencil: tuple[float, float, float, float],
    value: float,
    weight: float,
) -> None:
    """Add weight * (value + stencil . step[first:])^2 to the system."""
    for a in range(min(4, len(pull) - first)):
        pull[first + a] -= weight * stencil[a] * value
        for b in range(a + 1):
            band[first + a, a - b] += weight * stencil[a] * stencil[b]


@kernel
def _update_bending(
    view: View, curve: np.ndarray, pad: int, lever: float, measures: np.ndarray, move: np.ndarray
) -> None:
    """Set the r.m.s. change of the turn to what the fit shows per degree of freedom, in a window around each node."""
    count = len(curve)
    sums, allowed = np.zeros((count, 4)), (STIFFEST * view.usual_bending, view.usual_bending, MOST_BENDING)
    for i in range(count):
        m = i + pad
        if 1 <= m < len(move) - 2:
            change = measures[_wrapped(i + 1, count), TURN] - measures[i, TURN]
            sums[i, 0] = (change + lever * (move[m + 2] - 3 * move[m + 1] + 3 * move[m] - move[m - 1])) ** 2
            looseness = np.float32(measures[i, FIRMNESS] * (curve[i, BENDING] / lever) ** 2)
            sums[i, 1] = min(float(looseness ** np.float32(1 / 6)) / 3, MOST_FREEDOM)
    squares = freedom = 0.0
    for i in range(count):
        sums[i, 2], sums[i, 3] = squares, freedom
        squares, freedom = BENDING_MEMORY * (squares + sums[i, 0]), BENDING_MEMORY * (freedom + sums[i, 1])
    squares = freedom = 0.0
    for i in range(count - 1, -1, -1):
        squares, freedom = BENDING_MEMORY * squares + sums[i, 0], BENDING_MEMORY * freedom + sums[i, 1]
        curve[i, BENDING] = _step_size(squares + sums[i, 2], freedom + sums[i, 3], allowed)


@inner
def _step_size(squares: float, freedom: float, allowed: tuple[float, float, float]) -> float:
    least, usual, most = allowed
    return min(max(np.sqrt((squares + PRIOR_WEIGHT * usual**2) / (freedom + PRIOR_WEIGHT)), least), most)


@kernel
def _step_along(view: View, curve: np.ndarray, closed: bool, measures: np.ndarray, column: int) -> None:
    """Step the AMPLITUDE or the EXTRA of every node."""
    count, of_width = len(curve), column == EXTRA
    roughness, drift = (SWELLING, EXTRA_DRIFT) if of_width else (FLICKER, AMPLITUDE_DRIFT)
    pad = RING_OVERLAP if closed else 0
    size, mean = count + 2 * pad, 0.0
    for i in range(count):
        mean += curve[i, AMPLITUDE] / count
    band, change, units = np.zeros((size, 2)), np.zeros(size), np.empty(size)
    for m in range(size):
        i = _wrapped(m - pad, count)
        crowding = min(curve[i, CROWDING], MOST_CROWDING) / (view.gain if of_width else view.light_gain)
        units[m] = view.sigma**2 + curve[i, EXTRA] if of_width else (curve[i, AMPLITUDE] + mean) / 2
        if of_width:
            trust = 1 / (1 + view.distrust * (curve[i, CROWDING] - 1) / 4) ** 4
            prior = (USUAL_EXTRA**-2 + (1 - trust) * CROWDED_EXTRA**-2) / view.sigma**4
            band[m, 0] += trust * measures[i, EXTRA_FIRMNESS] * crowding + prior
            change[m] += trust * measures[i, EXTRA_PULL] - prior * curve[i, EXTRA]
        else:
            band[m, 0] += curve[i, PRECISION] * crowding + 0.01 / mean**2
            change[m] += measures[i, AMPLITUDE_PULL] - measures[i, COUPLING] * curve[i, EXTRA_DRIFT]
        if m:
            # A tip that could dim or widen would do that in place of moving to where the filament ends.
            at_tip = not closed and (i <= TIP_LINKS or i >= count - TIP_LINKS)
            weight = ((TIP_ROUGHNESS if at_tip else curve[i, roughness]) * units[m]) ** -2
            pull = weight * (curve[i, column] - curve[_wrapped(i - 1, count), column])
            band[m, 0], band[m - 1, 0], band[m, 1] = band[m, 0] + weight, band[m - 1, 0] + weight, -weight
            change[m], change[m - 1] = change[m] - pull, change[m - 1] + pull
    solve_banded(band, change)
    squares = freedom = 0.0
    for i in range(count):
        value, unit = curve[i, column], units[i + pad]
        new = value + min(max(change[i + pad] + MOMENTUM * curve[i, drift], -unit / 2), unit)
        new = min(max(new, view.least_extra), view.most_extra) if of_width else max(new, 0.02 * mean)
        curve[i, column], curve[i, drift] = new, new - value
        if TIP_LINKS < i < count - TIP_LINKS:
            squares += ((new - curve[i - 1, column]) / unit) ** 2
            firmness = measures[i, EXTRA_FIRMNESS] if of_width else curve[i, PRECISION]
            freedom += min(0.5 * np.sqrt(firmness) * unit * curve[i, roughness], MOST_FREEDOM)
    size_of_steps = _step_size(squares, freedom, SWELLING_RANGE if of_width else FLICKER_RANGE)
    for i in range(count):
        curve[i, roughness] = size_of_steps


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
        growth = 2 * np.sqrt(np.pi) * blur * surplus / curve[end, AMPLITUDE]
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
