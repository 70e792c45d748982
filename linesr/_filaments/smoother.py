"""The priors along a curve, and the banded solves that weigh them against the image.

The turn, the amplitude and the width each change from node to node as a random walk. The size of its steps, the
roughness, is estimated from the fit in a window around each node (Fellner and Schall's update), so the data choose
the smoothing: a kink or a bead loosens only the stretch around it.
"""

from typing import Any, NamedTuple

import numpy as np

from linesr._filaments.curves import place_of
from linesr._geometry.vectors import Vector, dot, moved
from linesr._linalg.banded import factor_and_solve, invert_in_band
from linesr._runtime.compiled import as_double, inner

USUAL_TURN = 0.5  # radians per node, r.m.s.; a weak prior that keeps short, faint curves from curling
USUAL_EXTRA, CROWDED_EXTRA = 3.0, 0.15  # sigmas^2 per node, r.m.s., alone and where width trades against distance
USUAL_ROUGHNESS = 0.015  # per node: radians of turn, and relative in amplitude and in variance
MOST_ROUGHNESS = 0.12  # likewise; rougher curves would take their neighbours' light
MOST_TURN_ROUGHNESS = 0.36
MEMORY = 0.95  # per node, of the window in which the roughness is estimated
MOST_FREEDOM = 0.4  # degrees of freedom per node; the blur allows no more
TIP_NODES = 4  # a tip's amplitude and width are held over these, or it would dim in place of moving to its end
TIP_STIFFNESS = 100.0  # times all else that acts on them
RING_OVERLAP = 30  # nodes; a ring is solved as an open curve that goes round and this much further, both ways

MOMENTUM = 0.4  # the share of its last step that a node repeats; more would ring
LONGEST_MOVE = 0.6  # sigmas per step; the residual is linear in a move only this far
DIMMEST = 0.02  # of its curve's mean amplitude; a dark node could not be moved again
# Where the image says nothing, these keep the systems regular. They are precisions, per sigma^2 or per amplitude^2.
STEP_RIDGE, ERROR_RIDGE, AMPLITUDE_RIDGE = 0.05, 0.001, 0.01

# Per node and quantity: the squares of its changes, the degrees of freedom that they had, and both summed from behind.
CHANGES = np.dtype([(name, float) for name in ("square", "freedom", "square_behind", "freedom_behind", "roughness")])


class Priors(NamedTuple):
    sigma: float
    spacing: float  # px between nodes
    least_extra: float
    most_extra: float
    turn_roughness: float  # that is usual
    crest_weight: float  # of the information, with which a node is held to the crest that it started on


@inner
def step_across(
    priors: Priors,
    curve: np.ndarray,
    closed: bool,
    spacing: float,
    gradient: np.ndarray,
    across: np.ndarray,
    move: bool,
    bands: np.ndarray,
    vector: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Move each node along its normals, or else find the variances of its position."""
    pad = RING_OVERLAP * closed
    size = len(curve) + 2 * pad
    band, inverse, moves = bands[:size], bands[size : 2 * size], vector[:size]
    _clear(changes)
    for axis in range(len(across)):
        _pose_moves(priors, curve, pad, spacing, gradient, across[axis], move, band, moves)
        factor_and_solve(band, moves)
        if move:
            _note_turns(curve, pad, spacing, across[axis], moves, changes)
            _move_nodes(priors, curve, across[axis], axis, moves[pad:])
        else:
            invert_in_band(band, inverse)
            _add_variances(curve, across, axis, inverse[pad:])
    if move:
        _estimate_roughness(changes, priors.turn_roughness, MOST_TURN_ROUGHNESS)
        for i in range(len(curve)):  # a wide fibre bends on the scale of its own width
            curve[i].turn_roughness = changes[i].roughness / max(1 + curve[i].extra / priors.sigma**2, 1.0)


@inner
def _pose_moves(
    priors: Priors,
    curve: np.ndarray,
    pad: int,
    spacing: float,
    gradient: np.ndarray,
    normals: np.ndarray,
    move: bool,
    band: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """The banded system for the moves along one normal."""
    count, size, thin = len(curve), len(pulls), priors.sigma**2
    lever = 1 / spacing  # the turn that a move of 1 px makes
    for m in range(size):
        i = _wrapped(m - pad, count)
        node, at = curve[i], normals[i]
        hold = priors.crest_weight * node.on_crest * at.information if move else 0.0
        own = at.information * gradient[i].damping + STEP_RIDGE / thin if move else at.information + ERROR_RIDGE / thin
        band[m, 0], band[m, 1], band[m, 2], band[m, 3] = own + hold, 0.0, 0.0, 0.0
        pulls[m] = at.pull - hold * dot(_drift_of(node), place_of(at))
    for m in range(1, size - 1):
        i, j = _wrapped(m - pad, count), _wrapped(m + 1 - pad, count)
        weight = (1 + curve[i].extra / thin) / USUAL_TURN**2
        _penalise(band, pulls, m - 1, (lever, -2 * lever, lever), normals[i].turn, weight)
        if m < size - 2:
            weight = 4 / (curve[i].turn_roughness + curve[j].turn_roughness) ** 2
            change = normals[j].turn - normals[i].turn
            _penalise(band, pulls, m - 1, (-lever, 3 * lever, -3 * lever, lever), change, weight)


@inner
def _note_turns(
    curve: np.ndarray, pad: int, spacing: float, normals: np.ndarray, moves: np.ndarray, changes: np.ndarray
) -> None:
    """How the turn changes from node to node after these moves."""
    for m in range(max(pad, 1), min(pad + len(curve), len(moves) - 2)):
        i, j = m - pad, _wrapped(m + 1 - pad, len(curve))
        third_difference = moves[m + 2] - 3 * moves[m + 1] + 3 * moves[m] - moves[m - 1]
        roughness = (curve[i].turn_roughness + curve[j].turn_roughness) / 2
        data_over_prior = (normals[i].information + normals[j].information) / 2 * (roughness * spacing) ** 2
        # Per node, a smoother of the third order has a third of the sixth root of that.
        freedom = as_double(np.float32(data_over_prior) ** np.float32(1 / 6)) / 3
        _note(changes, i, j, normals[j].turn - normals[i].turn + third_difference / spacing, freedom)


@inner
def _move_nodes(priors: Priors, curve: np.ndarray, normals: np.ndarray, axis: int, moves: np.ndarray) -> None:
    longest = LONGEST_MOVE * priors.sigma
    for i in range(len(curve)):
        node, normal = curve[i], place_of(normals[i])
        step = min(max(moves[i] + MOMENTUM * (node.last_rise if axis else node.last_move), -longest), longest)
        node.last_move, node.last_rise = (node.last_move, step) if axis else (step, node.last_rise)
        node.z, node.row, node.col = moved(place_of(node), normal, step)
        node.drift_z, node.drift_row, node.drift_col = moved(_drift_of(node), normal, step)


@inner
def _add_variances(curve: np.ndarray, across: np.ndarray, axis: int, inverse: np.ndarray) -> None:
    """Share the variance along one normal between the level normal and the one that rises."""
    for i in range(len(curve)):
        node, rise = curve[i], across[axis, i].z ** 2
        levelness = 1 - rise / (across[0, i].z ** 2 + across[-1, i].z ** 2 + 1e-12)
        node.variance = (axis > 0) * node.variance + levelness * inverse[i, 0]
        node.z_variance = (axis > 0) * node.z_variance + (1 - levelness) * inverse[i, 0]


@inner
def _drift_of(node: Any) -> Vector:
    return node.drift_z, node.drift_row, node.drift_col


@inner
def step_profile(
    priors: Priors,
    curve: np.ndarray,
    closed: bool,
    gradient: np.ndarray,
    bands: np.ndarray,
    vector: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Step the amplitudes and the widths together. Their unknowns alternate in one banded system."""
    pad, thin, mean = RING_OVERLAP * closed, priors.sigma**2, 0.0
    size = 2 * (len(curve) + 2 * pad)
    for i in range(len(curve)):
        mean += curve[i].amplitude / len(curve)
    _pose_profile(priors, curve, pad, gradient, mean, bands[:size], vector[:size])
    factor_and_solve(bands[:size], vector[:size])
    for i in range(len(curve)):  # neither may fall by more than half, or more than double
        node, m = curve[i], i + pad
        unit = (node.amplitude + mean) / 2
        step = min(max(vector[2 * m] + MOMENTUM * node.last_amplitude, -unit / 2), unit)
        node.last_amplitude = max(step, DIMMEST * mean - node.amplitude)
        unit = thin + node.extra
        step = min(max(vector[2 * m + 1] + MOMENTUM * node.last_extra, -unit / 2), unit)
        node.last_extra = min(max(step, priors.least_extra - node.extra), priors.most_extra - node.extra)
        node.amplitude += node.last_amplitude
        node.extra += node.last_extra
    _update_profile_roughness(curve, closed, gradient, mean, thin, changes)


@inner
def _pose_profile(
    priors: Priors, curve: np.ndarray, pad: int, gradient: np.ndarray, mean: float, band: np.ndarray, pulls: np.ndarray
) -> None:
    count, thin = len(curve), priors.sigma**2
    for m in range(len(pulls) // 2):
        h, i, a, e = _wrapped(m - 1 - pad, count), _wrapped(m - pad, count), 2 * m, 2 * m + 1
        node, before, at = curve[i], curve[h], gradient[i]
        # Among other curves, width trades against distance. So it is measured where a curve lies alone.
        # This is `Curves.isolation`, for a kernel.
        isolation = max(2 - node.crowding, 0.0) ** 4 * (priors.most_extra > 0)
        thinness = 1 / (USUAL_EXTRA * thin) ** 2 + (1 - isolation) / (CROWDED_EXTRA * thin) ** 2
        for k in range(1, band.shape[1]):
            band[a, k] = band[e, k] = 0.0
        band[a, 0], pulls[a] = at.amplitude_information * at.damping + AMPLITUDE_RIDGE / mean**2, at.amplitude_pull
        band[e, 0] = isolation * at.extra_information * at.damping + thinness
        band[e, 1], pulls[e] = isolation * at.coupling * at.damping, isolation * at.extra_pull - thinness * node.extra
        if m:
            stiffness = TIP_STIFFNESS * ((pad == 0) & ((i <= TIP_NODES) | (i >= count - TIP_NODES)))
            usual_rise, usual_widening = _usual_changes(before, node, mean, thin)
            weight = (1 + stiffness) / usual_rise**2 + stiffness * at.amplitude_information
            _tie(band, pulls, a, node.amplitude - before.amplitude, weight)
            weight = (1 + stiffness) / usual_widening**2 + stiffness * at.extra_information
            _tie(band, pulls, e, node.extra - before.extra, weight)


@inner
def _units(before: Any, node: Any, mean: float, thin: float) -> tuple[float, float]:
    """The amplitude and the variance to which the changes between two nodes are relative."""
    return (node.amplitude + before.amplitude + 2 * mean) / 4, thin + (node.extra + before.extra) / 2


@inner
def _usual_changes(before: Any, node: Any, mean: float, thin: float) -> tuple[float, float]:
    """Of the amplitude and of the variance between two nodes, r.m.s."""
    amplitude, variance = _units(before, node, mean, thin)
    rise = amplitude * (node.amplitude_roughness + before.amplitude_roughness) / 2
    return rise, variance * (node.extra_roughness + before.extra_roughness) / 2


@inner
def _update_profile_roughness(
    curve: np.ndarray, closed: bool, gradient: np.ndarray, mean: float, thin: float, changes: np.ndarray
) -> None:
    """A smoother of the first order has half the root of (data over prior) degrees of freedom per node."""
    of_amplitude, of_extra = changes[: len(curve)], changes[len(curve) : 2 * len(curve)]
    _clear(changes[: 2 * len(curve)])
    for i in range(0 if closed else TIP_NODES + 1, len(curve) - (0 if closed else TIP_NODES)):
        h = _wrapped(i - 1, len(curve))
        node, before, at, to = curve[i], curve[h], gradient[i], gradient[h]
        amplitude, variance = _units(before, node, mean, thin)
        usual_rise, usual_widening = _usual_changes(before, node, mean, thin)
        freedom = usual_rise * np.sqrt((at.amplitude_information + to.amplitude_information) / 2) / 2
        _note(of_amplitude, h, i, (node.amplitude - before.amplitude) / amplitude, freedom)
        freedom = usual_widening * np.sqrt((at.extra_information + to.extra_information) / 2) / 2
        _note(of_extra, h, i, (node.extra - before.extra) / variance, freedom)
    _estimate_roughness(of_amplitude, USUAL_ROUGHNESS, MOST_ROUGHNESS)
    _estimate_roughness(of_extra, USUAL_ROUGHNESS, MOST_ROUGHNESS)
    for i in range(len(curve)):
        curve[i].amplitude_roughness, curve[i].extra_roughness = of_amplitude[i].roughness, of_extra[i].roughness


@inner
def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


@inner
def _penalise(
    band: np.ndarray, pulls: np.ndarray, first: int, stencil: tuple[float, ...], value: float, weight: float
) -> None:
    """Add weight * (value + stencil . step[first:])^2 to the system."""
    for a in range(len(stencil)):
        row = np.uint64(first + a)
        pulls[row] -= weight * stencil[a] * value
        for b in range(a + 1):
            band[row, a - b] += weight * stencil[a] * stencil[b]


@inner
def _tie(band: np.ndarray, pulls: np.ndarray, index: int, difference: float, weight: float) -> None:
    """Add weight * (difference + step[index] - step[index - 2])^2 to the system."""
    own, before = np.uint64(index), np.uint64(index - 2)
    band[own, 0], band[before, 0], band[own, 2] = band[own, 0] + weight, band[before, 0] + weight, -weight
    pulls[own], pulls[before] = pulls[own] - weight * difference, pulls[before] + weight * difference


@inner
def _clear(changes: np.ndarray) -> None:
    for i in range(len(changes)):
        changes[i].square = changes[i].freedom = 0.0


@inner
def _note(changes: np.ndarray, i: int, j: int, change: float, freedom: float) -> None:
    """Half of a change between two nodes counts to each."""
    for k in (i, j):
        changes[k].square += change**2 / 2
        changes[k].freedom += min(freedom, MOST_FREEDOM) / 2


@inner
def _estimate_roughness(changes: np.ndarray, usual: float, most: float) -> None:
    """The r.m.s. change per degree of freedom around each node. The usual one counts as one degree."""
    square = freedom = 0.0
    for i in range(len(changes)):
        own = changes[i]
        own.square_behind, own.freedom_behind = square, freedom
        square, freedom = MEMORY * (square + own.square), MEMORY * (freedom + own.freedom)
    square = freedom = 0.0
    for i in range(len(changes) - 1, -1, -1):
        own = changes[i]
        square, freedom = MEMORY * square + own.square, MEMORY * freedom + own.freedom
        own.roughness = min(np.sqrt((square + own.square_behind + usual**2) / (freedom + own.freedom_behind + 1)), most)
