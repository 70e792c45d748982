"""What the residual says about each node of a curve: the gradient of the misfit, and the Fisher information.

A curve moves along its normals, of which it has one in a plane and two in a stack. Images are (slice, row, col).
"""

from typing import NamedTuple

import numpy as np

from linesr._filaments.curves import place_of
from linesr._geometry.vectors import Vector, cross, dot, level_normal, moved, unit
from linesr._imaging.interpolation import value_at
from linesr._imaging.spots import SMALLEST_VARIANCE, Axial, bell, bell_span, fill_bell, fill_slices
from linesr._runtime.compiled import as_int, inner
from linesr._runtime.lanes import LANES, load, prefetch, ramp, spread, total

REACH = 3.7  # widths; a spot has 0.04% of its light beyond
FLANK = 1.2  # widths from the crest, where a line's slope tells most about its place
CREST_SHARE = 0.75  # of what is known of an amplitude, once the background is taken out; the rest is on the flanks
DAMPING = 1.5  # times the information, since the weights vary and neighbours also couple through the background
MOST_OVERLAPS = 3.0  # curves that can answer one residual at once, and so the most that a step is damped
LOOK_AHEAD = 3  # nodes; their work takes about as long as a read from memory
# The background B is a Gaussian mean, so two lines overlap through (1 - B)^2: these weights on 0, 1 and 2 passes of it.
HIGH_PASS = 1.0, -2.0, 1.0

_FIELDS = (
    *("amplitude_pull", "extra_pull", "amplitude_information", "extra_information", "coupling"),
    "tip_reach",  # px that a tip would grow if the whole of its amplitude were left in the residual
    "damping",
)
GRADIENT = np.dtype([(name, float) for name in _FIELDS])
# Per normal and node: the unit vector, the curve's turn towards it, and the pull and the information along it.
ACROSS = np.dtype([(name, float) for name in ("z", "row", "col", "turn", "pull", "information")])


class View(NamedTuple):
    """What a curve sees of the image. `pull` is minus the gradient of the misfit by each pixel of the model."""

    pull: np.ndarray
    weights: np.ndarray  # 1 / variance
    model: np.ndarray
    psf: np.ndarray
    axial: Axial
    normals: int
    sigma: float
    haze: float  # px^2, the variance of the background's smoother


class _Overlap(NamedTuple):
    """Of a unit line with itself, once the background has taken its share, and what follows from it."""

    value: float
    slope: float  # the first derivative by one line's variance
    bend: float  # and the second
    level_move: float  # the information on a move along the normal that lies in the slice
    steep_move: float  # and along the other
    spot: float  # the overlap of two unit spots
    height: float
    width: float


def spot_overlap(variance: float, haze: float) -> float:
    """In a plane, that of two unit spots whose variances sum to this, less the background's share of each."""
    return sum(sign / (2 * np.pi * (variance + passes * haze)) for passes, sign in enumerate(HIGH_PASS))


@inner
def overlaps(variance: float, haze: float) -> tuple[float, float, float, float]:
    """In a plane, the overlap of two unit lines whose variances sum to this, less the background's share of each.

    Also its first two derivatives by that variance, and the `spot_overlap`.
    """
    value = slope = bend = spot = 0.0
    for passes in range(3):
        sign, inverse = HIGH_PASS[passes], 1 / (variance + passes * haze)
        term = sign * np.sqrt(inverse / (2 * np.pi))
        value, slope, bend = value + term, slope - term * inverse / 2, bend + 0.75 * term * inverse**2
        spot += sign * inverse / (2 * np.pi)
    return value, slope, bend, spot


@inner
def measure_gradient(
    view: View,
    curve: np.ndarray,
    closed: bool,
    spacing: float,
    bells: np.ndarray,
    gradient: np.ndarray,
    across: np.ndarray,
) -> None:
    """Fill in `gradient` and `across`, and each node's precision, surplus and crowding."""
    count, normal = len(curve), (0.0, 0.0, 0.0)
    for i in range(count):
        _prefetch_around(view, place_of(curve[min(i + LOOK_AHEAD, count - 1)]))
        before, after = i - 1 if i or closed else 0, i + 1 if i + 1 < count else 0 if closed else i
        node, at, place = curve[i], gradient[i], place_of(curve[i])
        back, ahead = moved(place, place_of(curve[before]), -1.0), moved(place_of(curve[after]), place, -1.0)
        chord = moved(back, ahead, 1.0)
        tangent = unit(chord)
        level = level_normal(tangent)
        # In a stack the normals must not twist about the curve, or the moves of neighbours would not compare.
        normal = unit(moved(normal, tangent, -dot(normal, tangent))) if i and view.normals > 1 else level
        length = spacing if before != i != after else spacing / 2  # that the node stands for

        light, by_place, by_extra = _spot_moments(view, place, node.extra, bells)
        at.amplitude_pull, at.extra_pull = length * light, length * node.amplitude * by_extra

        # The information is that of a straight line, with the weights on its crest and its flanks.
        line = _in_plane(view, level, node.extra) if view.normals == 1 else _in_stack(view, tangent, node.extra)
        crest = flanks = 0.0
        for side in range(-1, 2):
            weight = sample_at(view.weights, moved(place, level, side * FLANK * line.width), view.axial[0])
            crest, flanks = (crest, flanks + weight / 2) if side else (weight, flanks)
        for axis in range(view.normals):
            own, direction = across[axis, i], cross(tangent, normal) if axis else normal
            own.z, own.row, own.col = direction
            # Twice the tangent of half the turn.
            own.turn = 4 * dot(cross(back, ahead), cross(tangent, direction)) / max(dot(chord, chord), spacing**2)
            own.pull, levelness = length * node.amplitude * dot(direction, by_place), dot(direction, level) ** 2
            information = levelness * line.level_move + (1 - levelness) * line.steep_move
            own.information = length * flanks * information * node.amplitude**2
        weight = length * (crest + flanks) / 2
        at.amplitude_information, at.coupling = weight * line.value, weight * line.slope * node.amplitude
        at.extra_information, at.tip_reach = weight * line.bend * node.amplitude**2, line.value / line.spot
        node.precision = (CREST_SHARE * crest + (1 - CREST_SHARE) * flanks) * line.value
        node.surplus = at.amplitude_pull / at.amplitude_information if weight > 0 else 0.0
        node.crowding = max(sample_at(view.model, place, view.axial[0]) / (line.height * node.amplitude), 1.0)
        at.damping = min(node.crowding, MOST_OVERLAPS) * DAMPING


@inner
def _prefetch_around(view: View, place: Vector) -> None:
    """A curve crosses the rows in an order that the processor cannot foresee, so it would wait for each."""
    (depth, height, _), row, col = view.pull.shape, as_int(place[1]), as_int(place[2])
    z = min(max(as_int(place[0] / view.axial[0]), 0), depth - 1)
    flank, reach = as_int(FLANK * view.sigma) + 1, as_int(REACH * view.sigma)
    for i in range(max(row - flank, 0), min(row + flank + 2, height)):
        prefetch(view.weights[z, i], col)
        prefetch(view.model[z, i], col)
    for i in range(max(row - reach, 0), min(row + reach + 2, height)):
        prefetch(view.pull[z, i], col - reach)
        prefetch(view.pull[z, i], col + reach)


@inner
def _in_plane(view: View, normal: Vector, extra: float) -> _Overlap:
    value = slope = bend = spot = height = 0.0
    for p in range(len(view.psf)):
        one = _variance_across(view.psf[p], normal, extra)
        height += view.psf[p, 0] / np.sqrt(2 * np.pi * one)
        for q in range(len(view.psf)):
            parts = overlaps(one + _variance_across(view.psf[q], normal, extra), view.haze)
            weight = view.psf[p, 0] * view.psf[q, 0]
            value, slope = value + weight * parts[0], slope + weight * parts[1]
            bend, spot = bend + weight * parts[2], spot + weight * parts[3]
    return _Overlap(value, slope, bend, -2 * slope, 0.0, spot, height, 1 / (np.sqrt(2 * np.pi) * height))


@inner
def _in_stack(view: View, tangent: Vector, extra: float) -> _Overlap:
    """The background is smooth within each slice only, so it takes more of a steep line's two normals."""
    z_scale, z_variance, z_growth = view.axial
    lateral, axial, steep = view.sigma**2 + extra, z_variance + z_growth * extra, tangent[0] ** 2
    growth = z_growth * (1 - steep) + steep  # of the variance along the second normal, per unit of `extra`
    value = slope = bend = level_move = steep_move = spot = 0.0
    for passes in range(3):
        sign, first = HIGH_PASS[passes], 2 * lateral + passes * view.haze  # the summed variances along each normal
        second = 2 * axial * (1 - steep) + first * steep
        term, trace = sign * z_scale / (2 * np.pi * np.sqrt(first * second)), 1 / first + growth / second
        value, slope = value + term, slope - term * trace / 2
        bend += term * (trace**2 / 4 + (first**-2 + (growth / second) ** 2) / 2)
        level_move, steep_move = level_move + term / first, steep_move + term / second
        spot += sign * z_scale / (2 * np.pi * first * np.sqrt(4 * np.pi * axial))
    height = z_scale / (2 * np.pi * np.sqrt(lateral * (axial * (1 - steep) + lateral * steep)))
    return _Overlap(value, slope, bend, level_move, steep_move, spot, height, np.sqrt(lateral))


@inner
def _variance_across(component: np.ndarray, normal: Vector, extra: float) -> float:
    return max((component[3] * normal[1]) ** 2 + (component[4] * normal[2]) ** 2 + extra, SMALLEST_VARIANCE)


@inner
def sample_at(image: np.ndarray, place: Vector, z_scale: float) -> float:
    """It fades to 0 over the voxel beyond the border."""
    (depth, height, width), z, row, col = image.shape, place[0] / z_scale, place[1], place[2]
    return value_at(image, z, row, col) * _fade(z, depth) * _fade(row, height) * _fade(col, width)


@inner
def _fade(place: float, size: int) -> float:
    return max(min(min(place + 1, size - place), 1.0), 0.0)


@inner
def _spot_moments(view: View, place: Vector, extra: float, bells: np.ndarray) -> tuple[float, Vector, float]:
    """The pull on a unit spot, and the derivatives of that by its place and by its extra variance.

    For a Gaussian of variance s, they are the pull's moments: u / s by its place, and (u^2 / s - 1) / 2s by s.
    """
    image, psf, (z_scale, z_variance, z_growth), up, down = view.pull, view.psf, view.axial, bells[0], bells[1]
    first_slice, stop_slice = fill_slices(up, place[0], extra, view.axial, REACH, image.shape[0])
    per_z = 1 / (z_variance + z_growth * extra) if view.normals > 1 else 0.0
    light = by_z = by_row = by_col = by_extra = 0.0
    one = np.float32(1)
    for part in range(len(psf)):
        row, row_variance = place[1] + psf[part, 1], max(psf[part, 3] ** 2 + extra, SMALLEST_VARIANCE)
        col, col_variance = place[2] + psf[part, 2], max(psf[part, 4] ** 2 + extra, SMALLEST_VARIANCE)
        first_row, stop_row = fill_bell(down, row, row_variance, REACH, image.shape[1])
        first_col, stop_col = bell_span(col, col_variance, REACH, image.shape[2])
        per_row, per_col = 1 / row_variance, 1 / col_variance
        for left in range(first_col, stop_col, LANES):
            zeroth = first = second = first_in_z = second_in_z = spread(0.0)  # moments down each column
            for z in range(first_slice, stop_slice):
                in_slice, u = spread(0.0), np.float32(first_row - row)
                for i in range(first_row, stop_row):
                    pulls = load(image[np.uint64(z), np.uint64(i)], left)
                    pulls = pulls * (up[np.uint64(z - first_slice)] * down[np.uint64(i - first_row)])
                    in_slice, first, second, u = in_slice + pulls, first + pulls * u, second + pulls * (u * u), u + one
                rise = (z * z_scale - place[0]) * per_z
                zeroth, first_in_z = zeroth + in_slice, first_in_z + in_slice * rise
                second_in_z += in_slice * (rise**2 - per_z)
            offsets = ramp(left - col)
            across, slopes = bell(offsets, col_variance, REACH) * psf[part, 0], offsets * per_col
            bends = second * per_row**2 + zeroth * (slopes * slopes - (per_row + per_col)) + second_in_z * z_growth
            light, by_z = light + total(across * zeroth), by_z + total(across * first_in_z)
            by_row, by_col = by_row + total(across * first) * per_row, by_col + total(across * zeroth * slopes)
            by_extra += total(across * bends) / 2
    return light, (by_z, by_row, by_col), by_extra
