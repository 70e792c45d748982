"""From weighted segments to pieces of filament, along their crests in place and direction.

The segments are a cloud of light in (place, direction). Smoothed by a kernel, it has a crest along each filament, and
mean shift climbs onto it. Filaments that cross have different directions, so their crests do not touch there.
"""

from typing import Any, NamedTuple

import numpy as np

from linesr._filaments.curves import FEWEST_NODES, WIDEST, Curves, new_nodes
from linesr._geometry.neighbours import Grid, count_strips, make_grid, members
from linesr._geometry.vectors import Vector, dot, moved, unit
from linesr._imaging.model import HAZE, ImageModel
from linesr._imaging.smoothing import as_stack, smooth_mean
from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.lanes import LANES, load, magnitude, ramp, spread, store, total, unless_negative
from linesr._runtime.threads import Pool

# The direction is a unit vector times DIRECTION_UNIT: segments are many, and a degree is precise enough.
# A crest is sought from each that `is_peak`.
SEGMENT = np.dtype(
    [(name, np.float32) for name in ("z", "row", "col", "light")]
    + [(name, np.int8) for name in ("up", "down", "right")]
    + [("is_peak", bool)]
)
DIRECTION_UNIT = 127

# The kernel is a triweight, which ends, so that no result depends on the cells of the grid.
KERNEL_LENGTH, KERNEL_BREADTH = 2.5, 1.51  # sigmas at which it ends, along the crest and across it
KERNEL_TURN = 2.75  # likewise, in TURNS
KERNEL_AREA = 32 / 35  # under the triweight, per unit of its radius
TURNS = {2: 0.28, 3: 0.42}  # radians, by the number of axes: about the step between directions
FAINTEST = 0.32  # of the contrast around it; a lower crest is what the PSF's tails leave of its neighbours
THICK = 1.8  # sigmas; a wider fibre decomposes into many strands, so the kernel widens to take them as one
WIDENING_RATE = 4.0  # per sigma of width beyond that
WIDENING_PER_WIDTH = 1.5  # per sigma, at most; the kernel then spans the whole fibre
MOST_TURN_WIDENING = 2.0  # a wide fibre's segments stray further in direction too, but only so far

CLAIM_LENGTH, CLAIM_BREADTH, CLAIM_TURN = 0.7, 1.1, 2.0  # steps, steps and TURNS within which a crest claims segments
MOSTLY_CLAIMED = 0.7  # of the light; a crest ends where it has run into one that was followed before
OWN_STEPS = 8  # steps within which a crest does not count as meeting itself
CLOCK_PERIOD = 2**23  # steps; single precision counts no further than twice this
SEGMENTS_PER_SLICE = 200_000

_POINT = np.dtype([(name, np.float32) for name in ("z", "row", "col", "amplitude", "widening")])


class _Segments(NamedTuple):
    """In the order of their grid, and by columns, so that many are summed at once."""

    places: np.ndarray  # (3, n)
    directions: np.ndarray  # (3, n)
    lights: np.ndarray
    claims: np.ndarray  # the step at which a crest passed over each, or 0


class _Terrain(NamedTuple):
    """What a crest depends on besides the segments."""

    sigma: float
    turn: float
    slice_step: float  # px
    faintest: float  # the amplitude of the faintest crest, per unit of contrast
    contrast: np.ndarray
    coarseness: np.ndarray
    widths: np.ndarray  # a table of the width in sigmas, in its second row, against the coarseness


def faintest_per_contrast(imaging: ImageModel) -> float:
    """The amplitude of the faintest crest, per unit of contrast."""
    return float(FAINTEST / imaging.space.height(2 * imaging.scale**2))


def follow_crests(parts: list[np.ndarray], imaging: ImageModel, pool: Pool) -> Curves:
    """Each crest is followed both ways from its brightest segment, until it fades or runs into a brighter one.

    The list of SEGMENT records is used up, since they can take more memory than all images together.
    """
    segments, grid, seeds = _sorted_into_grid(parts, 2 * imaging.scale, pool)
    seeds = seeds[np.argsort(-segments.lights[seeds])]
    # No crest has more points than segments, and only the part that is filled takes memory.
    points, starts = np.empty(len(grid.order), _POINT), np.zeros(len(seeds) + 1, np.int64)
    count = _follow_all(segments, grid, seeds, _survey(imaging, pool), points, starts)
    del segments, grid
    points, nodes = points[: starts[count]], new_nodes(starts[count])
    for name in ("z", "row", "col", "amplitude"):
        nodes[name] = points[name]
    nodes["on_crest"] = points["widening"] == 1
    nodes["extra"] = np.maximum((points["widening"] / WIDENING_PER_WIDTH) ** 2 - 1, 0) * imaging.scale**2
    return Curves(nodes, starts[: count + 1], np.zeros(count, bool), imaging.space.ndim)


def _sorted_into_grid(parts: list[np.ndarray], cell: float, pool: Pool) -> tuple[_Segments, Grid, np.ndarray]:
    """Also the indices of the peaks."""
    count = stop = sum(map(len, parts))
    places, directions = np.empty((3, count), np.float32), np.empty((3, count), np.int8)
    columns = dict(zip(("z", "row", "col", "up", "down", "right"), (*places, *directions), strict=True))
    columns |= {"light": np.empty(count, np.float32), "is_peak": np.empty(count, bool)}
    while parts:
        part = parts.pop()
        for name, column in columns.items():
            column[stop - len(part) : stop] = part[name]
        stop -= len(part)
    grid = make_grid(columns, cell)

    def put_in_order(first: int, stop: int, column: np.ndarray, unsorted: np.ndarray) -> None:
        for start in range(first, stop, SEGMENTS_PER_SLICE):  # `take` copies its index, at 8 bytes per item
            own = slice(start, min(start + SEGMENTS_PER_SLICE, stop))
            unsorted.take(grid.order[own], out=column[own], mode="clip")

    for column in columns.values():
        pool.run(put_in_order, count, column, column.copy(), grain=SEGMENTS_PER_SLICE)
    segments = _Segments(places, directions, columns["light"], np.zeros(count, np.float32))
    return segments, grid, np.flatnonzero(columns["is_peak"])


def _survey(imaging: ImageModel, pool: Pool) -> _Terrain:
    """The coarseness is the power in a coarse band over that in a fine one. It rises with the lines' width."""
    space, widths = imaging.space, np.linspace(1, WIDEST, 31)

    def power(blur: float) -> np.ndarray:
        band = smooth_mean(imaging.image, None, blur * imaging.scale, pool)
        band -= smooth_mean(band, None, blur * imaging.scale, pool)
        return smooth_mean(np.square(band, out=band), imaging.used, space.slab(WIDEST * imaging.scale), pool)

    def power_of_lines(blur: float) -> np.ndarray:
        return (2 * widths[:, None] ** 2 + np.array([2, 3, 4]) * blur**2) ** -0.5 @ [1, -2, 1]

    maps = as_stack(imaging.contrast), as_stack(power(HAZE) / (power(1) + np.float32(1e-30)))
    table = np.array([power_of_lines(HAZE) / power_of_lines(1), widths])
    return _Terrain(imaging.scale, TURNS[space.ndim], space.z_scale, faintest_per_contrast(imaging), *maps, table)


@lean_kernel
def _follow_all(
    segments: _Segments, grid: Grid, seeds: np.ndarray, terrain: _Terrain, points: np.ndarray, starts: np.ndarray
) -> int:
    """Fill in the points of the crests and where each starts, and return how many crests there are."""
    crests = clock = 0  # the clock counts the steps of all crests
    sigma, turn = terrain.sigma, terrain.turn
    for seed in seeds:
        if segments.claims[seed]:
            continue
        first = count = starts[crests]
        origin = clock = clock % CLOCK_PERIOD + 2 * OWN_STEPS
        start, forwards = _pose_of(segments, seed)
        # The brighter way comes first, so that nothing depends on how the image lies.
        lead = 0.0
        for side in (1.0, -1.0):
            lead += side * _climb(segments, grid, moved(start, forwards, side * sigma), forwards, sigma, turn)[2]
        for way in range(2):
            place, heading, turning_point = start, moved(forwards, forwards, -2.0 * (way != (lead < 0))), count
            while count < len(points):
                clock += 1
                widening, faintest = _look_around(terrain, place)
                step, turns = sigma * widening, turn * min(widening, MOST_TURN_WIDENING)
                amplitude = 0.0
                for _ in range(2):
                    place, heading, amplitude = _climb(segments, grid, place, heading, step, turns)
                mark = origin if way and count - turning_point < OWN_STEPS // 2 else clock
                is_taken = _claim(segments, grid, place, heading, step, turns, mark + 0.0)
                if is_taken or amplitude <= faintest or not _voxel(terrain, place)[1]:
                    break
                point, count = points[count], count + 1
                point.z, point.row, point.col = place
                point.amplitude, point.widening = amplitude, widening
                place = moved(place, heading, step)
            if count == first:  # the seed itself is faint or taken
                break
            if not way:  # the other way begins at the seed again
                _reverse(points[first:count])
                count -= 1
        if count - first >= FEWEST_NODES:
            crests += 1
            starts[crests] = count
    return crests


@inner
def _look_around(terrain: _Terrain, place: Vector) -> tuple[float, float]:
    """The factor by which the kernel widens here, and the amplitude of the faintest crest."""
    voxel, table, k = _voxel(terrain, place)[0], terrain.widths, 1
    coarseness = terrain.coarseness[voxel]
    while k < table.shape[1] - 1 and table[0, k] < coarseness:
        k += 1
    share = min(max((coarseness - table[0, k - 1]) / (table[0, k] - table[0, k - 1]), 0.0), 1.0)
    width = table[1, k - 1] + share * (table[1, k] - table[1, k - 1])
    widening = min(max(1 + WIDENING_RATE * (width - THICK), 1.0), WIDENING_PER_WIDTH * width)
    return widening, terrain.faintest * terrain.contrast[voxel]


@inner
def _climb(
    segments: _Segments, grid: Grid, place: Vector, heading: Vector, sigma: float, turn: float
) -> tuple[Vector, Vector, float]:
    """One mean-shift step across the crest and in direction, and the crest's amplitude."""
    radius, per_across = KERNEL_LENGTH * sigma, 1 / (KERNEL_BREADTH * sigma) ** 2
    per_turn = 2 / (KERNEL_TURN * turn) ** 2  # 2 (1 - cos) is the turn's square
    lights = to_z = to_y = to_x = up = down = right = spread(0.0)
    for strip in range(count_strips(grid, place, radius)):
        first, stop = members(grid, place, radius, strip)
        for k in range(first, stop, LANES):
            light, (z, y, x), direction, along_squared, across_squared, cosine = _relative(
                segments, k, stop, place, heading
            )
            apart = along_squared * (1 / radius**2) + across_squared * per_across
            bell = (magnitude(cosine) - 1.0) * per_turn - apart + 1.0
            light = unless_negative(bell, light * bell * bell * bell)
            lights, to_z, to_y, to_x = lights + light, to_z + light * z, to_y + light * y, to_x + light * x
            signed = unless_negative(cosine, light + light) - light
            up, down, right = up + signed * direction[0], down + signed * direction[1], right + signed * direction[2]
    summed, offset = total(lights), (total(to_z), total(to_y), total(to_x))
    if summed <= 0:
        return place, heading, 0.0
    shift = moved(offset, heading, -dot(offset, heading))
    return (
        moved(place, shift, 1 / summed),
        unit((total(up), total(down), total(right))),
        summed / (KERNEL_AREA * radius),
    )


@inner
def _claim(
    segments: _Segments, grid: Grid, place: Vector, heading: Vector, step: float, turn: float, mark: float
) -> bool:
    """Claim the segments that this step passes over. Return whether most of their light is another crest's."""
    length, breadth, alike = CLAIM_LENGTH * step, CLAIM_BREADTH * step, np.cos(CLAIM_TURN * turn)
    radius, lights, taken = np.sqrt(length**2 + breadth**2), spread(0.0), spread(0.0)
    for strip in range(count_strips(grid, place, radius)):
        first, stop = members(grid, place, radius, strip)
        for k in range(first, stop, LANES):
            light, _, _, along_squared, across_squared, cosine = _relative(segments, k, stop, place, heading)
            under = unless_negative(spread(length**2) - along_squared, spread(1.0))
            under = unless_negative(spread(breadth**2) - across_squared, under)
            under = unless_negative(magnitude(cosine) - alike, under)
            under, claims = unless_negative(spread(stop - k - 1.0) - ramp(0.0), under), load(segments.claims, k)
            claimed = unless_negative(claims - 1.0, under)
            lights += light * under
            taken += unless_negative(magnitude(claims - mark) - (OWN_STEPS + 0.5), light * claimed)
            store(segments.claims, k, claims + (under - claimed) * mark)
    return total(taken) > MOSTLY_CLAIMED * total(lights)


@inner
def _relative(segments: _Segments, k: int, stop: int, place: Vector, heading: Vector) -> tuple[Any, ...]:
    """The segments from k on, as seen from a place and a heading.

    That is their light, which is 0 from `stop` on; their offset; their direction; the squares of the offset along the
    heading and across it; and the cosine between the direction and the heading.
    """
    places, directions = segments.places, segments.directions
    z, y, x = load(places[0], k) - place[0], load(places[1], k) - place[1], load(places[2], k) - place[2]
    direction = load(directions[0], k), load(directions[1], k), load(directions[2], k)
    along = z * heading[0] + y * heading[1] + x * heading[2]
    cosine = (direction[0] * heading[0] + direction[1] * heading[1] + direction[2] * heading[2]) * (1 / DIRECTION_UNIT)
    light = unless_negative(spread(stop - k - 1.0) - ramp(0.0), load(segments.lights, k))
    return light, (z, y, x), direction, along * along, z * z + y * y + x * x - along * along, cosine


@inner
def _pose_of(segments: _Segments, k: int) -> tuple[Vector, Vector]:
    places, directions = segments.places, segments.directions
    heading = unit((directions[0, k] + 0.0, directions[1, k] + 0.0, directions[2, k] + 0.0))
    return (places[0, k] + 0.0, places[1, k] + 0.0, places[2, k] + 0.0), heading


@inner
def _voxel(terrain: _Terrain, place: Vector) -> tuple[tuple[int, int, int], bool]:
    """The nearest one, and whether the place lies in it."""
    (depth, height, width), z = terrain.contrast.shape, place[0] / terrain.slice_step + 0.5
    y, x = place[1] + 0.5, place[2] + 0.5
    voxel = _clamped(z, depth), _clamped(y, height), _clamped(x, width)
    return voxel, (z > 0) & (z < depth) & (y > 0) & (y < height) & (x > 0) & (x < width)


@inner
def _clamped(place: float, size: int) -> int:
    return min(max(as_int(place), 0), size - 1)


@inner
def _reverse(points: np.ndarray) -> None:
    for k in range(len(points) // 2):
        one, other = points[k], points[len(points) - 1 - k]
        one.z, one.row, one.col, other.z, other.row, other.col = other.z, other.row, other.col, one.z, one.row, one.col
        one.amplitude, other.amplitude = other.amplitude, one.amplitude
        one.widening, other.widening = other.widening, one.widening
