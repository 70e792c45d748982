"""Gauss-Newton steps of one curve's position, amplitude and width, each by a banded solve.

The turn, the amplitude and the width each change along a curve as a random walk, whose step size is estimated from
the fit itself (Fellner and Schall's update): the data choose the smoothing.
"""

import numpy as np

from linesr._filaments.curves import (
    AMPLITUDE,
    AMPLITUDE_DRIFT,
    BENDING,
    COL,
    CROWDING,
    DRIFT,
    EXTRA,
    EXTRA_DRIFT,
    FLICKER,
    PRECISION,
    ROW,
    SWELLING,
    VARIANCE,
)
from linesr._filaments.measure import (
    AMPLITUDE_PULL,
    COUPLING,
    EXTRA_FIRMNESS,
    EXTRA_PULL,
    FIRMNESS,
    MOST_CROWDING,
    NORMAL_COL,
    NORMAL_ROW,
    PULL,
    TURN,
    View,
)
from linesr._linalg.banded import invert_in_band, solve_banded
from linesr._linalg.compiled import inner, kernel

MOMENTUM = 0.4  # the share of its last step that a node repeats
LONGEST_MOVE = 0.6  # sigmas per step
CROWDED = 1.4  # the crowding from which a curve may not narrow
RING_OVERLAP = 30  # nodes; a ring is solved as an open curve that goes round and this much further, both ways
USUAL_TURN = 0.4  # radians per node, r.m.s.; a weak prior that keeps short, faint curves from curling
USUAL_EXTRA = 3.0  # sigmas^2 per node, r.m.s.; a weak prior that keeps faint curves thin
CROWDED_EXTRA = 0.3  # the same where a width cannot be measured, for the light of other curves
BENDING_MEMORY = 0.95  # per node; a sharp bend loosens only the stretch around it
STIFFEST, MOST_BENDING = 0.4, 0.09  # of the image's usual bending, and radians per node
# (least, usual, most) r.m.s. change per node, relative to the amplitude and to the variance
FLICKER_RANGE, SWELLING_RANGE = (0.004, 0.015, 0.15), (0.003, 0.01, 0.12)
TIP_LINKS, TIP_STIFFNESS = 4, 100.0  # steps at each end, and how many times firmer they are than prior and data
MOST_FREEDOM = 0.4  # degrees of freedom per node; the blur allows no more
PRIOR_WEIGHT = 0.7  # degrees of freedom that the usual value counts for


@kernel
def step_across(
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


@kernel
def step_along(view: View, curve: np.ndarray, closed: bool, measures: np.ndarray, column: int) -> None:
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
            change[m] += trust * measures[i, EXTRA_PULL] - prior * (curve[i, EXTRA] - view.usual_extra)
        else:
            band[m, 0] += curve[i, PRECISION] * crowding + 0.01 / mean**2
            change[m] += measures[i, AMPLITUDE_PULL] - measures[i, COUPLING] * curve[i, EXTRA_DRIFT]
        if m:
            # A tip that could dim or widen would do that in place of moving to where the filament ends.
            at_tip = not closed and (i <= TIP_LINKS or i >= count - TIP_LINKS)
            weight = (curve[i, roughness] * units[m]) ** -2
            weight += (
                at_tip * TIP_STIFFNESS * (weight + (measures[i, EXTRA_FIRMNESS] if of_width else curve[i, PRECISION]))
            )
            pull = weight * (curve[i, column] - curve[_wrapped(i - 1, count), column])
            band[m, 0], band[m - 1, 0], band[m, 1] = band[m, 0] + weight, band[m - 1, 0] + weight, -weight
            change[m], change[m - 1] = change[m] - pull, change[m - 1] + pull
    solve_banded(band, change)
    squares = freedom = 0.0
    for i in range(count):
        value, unit = curve[i, column], units[i + pad]
        new = value + min(max(change[i + pad] + MOMENTUM * curve[i, drift], -unit / 2), unit)
        # Were crowded curves free to narrow, they would spread apart.
        least = view.usual_extra if curve[i, CROWDING] > CROWDED else view.least_extra
        new = min(max(new, least), view.most_extra) if of_width else max(new, 0.02 * mean)
        curve[i, column], curve[i, drift] = new, new - value
        if TIP_LINKS < i < count - TIP_LINKS:
            squares += ((new - curve[i - 1, column]) / unit) ** 2
            firmness = measures[i, EXTRA_FIRMNESS] if of_width else curve[i, PRECISION]
            freedom += min(0.5 * np.sqrt(firmness) * unit * curve[i, roughness], MOST_FREEDOM)
    size_of_steps = _step_size(squares, freedom, SWELLING_RANGE if of_width else FLICKER_RANGE)
    for i in range(count):
        curve[i, roughness] = size_of_steps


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
