"""Linking pieces into tracks, by position, direction and brightness.

A Kalman filter of (offset, heading, curvature) walks from a clean piece to both sides, and coasts through crossings.
Inside the kernels, lengths are in scales.
"""

from typing import NamedTuple

import numpy as np

from linesr._filaments.pieces import AMPLITUDE, ANGLE, COL, DOUBT, EXTRA, GAIN, ROW
from linesr._linalg.compiled import inner, kernel

LONGEST_STEP = 8.0  # scales; enough to pass through a crossing
BLIND_STEP = 3.0  # scales; a longer step needs light all along it
LEAST_LIGHT = 0.4  # of the track's own height
SHORTEST_STEP = 0.3  # scales
LEAST_FACING = 0.6  # the cosine between a track and a piece that is worth a closer look
CELL = 4.0  # scales; the side of the cells that index the pieces
GATE = 14.0  # squared standard deviations
STEP_COST = 1.2  # squared standard deviations per scale of a step
OFFSET_FLOOR, ANGLE_FLOOR = 0.15, 0.08  # scales and radians; how well the brightest piece is known
FIRST_CURVATURE = 0.08  # 1 / scales, r.m.s.
WANDER = 2e-4  # variance that the curvature gains per scale
BRIGHTNESS_SCATTER, LARGEST_BRIGHTNESS_COST = 0.3, 5.0  # in the logarithm, and in squared standard deviations
MEMORY = 0.25  # the weight of a new piece in the track's amplitude and width
CLAIM_REACH, CLAIM_ANGLE = 0.9, 0.5  # scales and radians within which a thin piece belongs to a track
SEED_GAIN = 16.0  # chi-square
FEWEST_PIECES = 2

RING_POINTS, RING_GAP = 10, 2.5  # a track of so many points that ends this near its start has come round

CLAIMED = -1  # a piece's mark; until then it is the number of the last track that stepped on it


class _Field(NamedTuple):
    pieces: np.ndarray  # sorted by cell
    directions: np.ndarray
    cell_starts: np.ndarray
    cells_across: int
    marks: np.ndarray
    light: np.ndarray  # the smoothed image without its background, in amplitude units
    scale: float


def link_pieces(pieces: np.ndarray, light: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the tracks' (row, col, amplitude, extra) rows, and the index at which each track starts."""
    down, across = (int(size / (scale * CELL)) + 1 for size in light.shape)
    pieces = pieces / [scale, scale, 1, 1, scale**2, 1, 1]
    cells = np.clip((pieces[:, [ROW, COL]] / CELL).astype(int), 0, [down - 1, across - 1]) @ [across, 1]
    pieces = pieces[np.argsort(cells, kind="stable")]
    cell_starts = np.concatenate([[0], np.cumsum(np.bincount(cells, minlength=down * across))])
    directions = np.column_stack([np.cos(pieces[:, ANGLE]), -np.sin(pieces[:, ANGLE])])
    field = _Field(pieces, directions, cell_starts, across, np.zeros(len(pieces), np.int64), light, scale)
    seeds = np.flatnonzero(pieces[:, GAIN] > SEED_GAIN)
    if len(seeds):
        # Pieces of ordinary brightness go first, since the brightest are where filaments overlap.
        logs = np.log(pieces[seeds, AMPLITUDE])
        clean = pieces[seeds, DOUBT] <= np.median(pieces[seeds, DOUBT])
        seeds = seeds[np.argsort(pieces[seeds, DOUBT] + 1.5 * abs(logs - np.median(logs[clean])), kind="stable")]
    points, starts = np.empty((2 * len(pieces) + 1, 4)), np.zeros(len(seeds) + 1, np.int64)
    count = _link(field, seeds, points, starts)
    return points[: starts[count]] * [scale, scale, 1, scale**2], starts[: count + 1]


@kernel
def _link(field: _Field, seeds: np.ndarray, points: np.ndarray, starts: np.ndarray) -> int:
    count, state, spread = 0, np.empty(6), np.empty((3, 3))
    for seed in seeds:
        first = starts[count]
        if field.marks[seed] == CLAIMED or first + len(field.pieces) >= len(points):
            continue
        piece, stop = field.pieces[seed], first + 1
        field.marks[seed] = seed + 1
        state[0], state[1], state[4], state[5] = piece[ROW], piece[COL], piece[AMPLITUDE], piece[EXTRA]
        points[first, 0], points[first, 1], points[first, 2], points[first, 3] = state[0], state[1], state[4], state[5]
        for side in range(2):
            state[0], state[1], state[2], state[3] = piece[ROW], piece[COL], piece[ANGLE] + side * np.pi, 0.0
            state[4], state[5] = piece[AMPLITUDE], piece[EXTRA]
            for i in range(3):
                for j in range(3):
                    spread[i, j] = 0.0
            spread[0, 0], spread[1, 1] = _errors(piece[GAIN])
            spread[2, 2] = FIRST_CURVATURE**2
            for i in range((stop - first) // 2):  # the seed becomes the last point
                for p in range(4):
                    points[first + i, p], points[stop - 1 - i, p] = points[stop - 1 - i, p], points[first + i, p]
            while not _closes(points, first, stop) and _advance(field, state, spread, seed + 1):
                points[stop, 0], points[stop, 1] = state[0], state[1]
                points[stop, 2], points[stop, 3] = state[4], state[5]
                stop += 1
        if stop - first >= FEWEST_PIECES:
            _claim(field, points[first:stop], seed + 1)
            count += 1
            starts[count] = stop
    return count


@inner
def _closes(points: np.ndarray, first: int, stop: int) -> bool:
    """Whether the track has come round to its first point."""
    gap = np.hypot(points[stop - 1, 0] - points[first, 0], points[stop - 1, 1] - points[first, 1])
    return stop - first > RING_POINTS and gap < RING_GAP


@inner
def _errors(gain: float) -> tuple[float, float]:
    """The variances of a piece's offset and angle."""
    return OFFSET_FLOOR**2 + 4 / gain, ANGLE_FLOOR**2 + 1.5 / gain


@inner
def _advance(field: _Field, state: np.ndarray, spread: np.ndarray, track: int) -> bool:
    """Move the state (row, col, angle, curvature, amplitude, extra) to the best next piece, if there is one."""
    pieces, marks = field.pieces, field.marks
    cos, sin, curvature, amplitude = np.cos(state[2]), np.sin(state[2]), state[3], state[4]
    best, lowest, chosen = -1, np.inf, (0.0, 0.0, 0.0)
    middle = LONGEST_STEP / 2
    top, bottom, left, right = _cells_near(field, state[0] + middle * cos, state[1] - middle * sin, middle + 0.5)
    for row_start in range(top, bottom, field.cells_across):
        for k in range(field.cell_starts[row_start + left], field.cell_starts[row_start + right]):
            y, x = pieces[k, ROW] - state[0], pieces[k, COL] - state[1]
            step, offset = y * cos - x * sin, -(y * sin + x * cos)  # a positive offset lies towards larger angles
            facing = field.directions[k, 0] * cos - field.directions[k, 1] * sin
            if not SHORTEST_STEP < step < min(LONGEST_STEP, lowest / STEP_COST) or abs(facing) < LEAST_FACING:
                continue
            if marks[k] == CLAIMED or marks[k] == track:
                continue
            turn = np.arctan(-(field.directions[k, 0] * sin + field.directions[k, 1] * cos) / facing)
            offset, turn = offset - curvature * step * step / 2, turn - curvature * step
            offset_error, turn_error = _errors(pieces[k, GAIN])
            a, b, c, _, _, _ = _predict(spread, step)
            a, c = a + offset_error, c + turn_error
            misfit = (c * offset * offset - 2 * b * offset * turn + a * turn * turn) / (a * c - b * b)
            if misfit > GATE:
                continue
            jump = min((np.log(pieces[k, AMPLITUDE] / amplitude) / BRIGHTNESS_SCATTER) ** 2, LARGEST_BRIGHTNESS_COST)
            cost = misfit + STEP_COST * step + jump
            if cost < lowest and (step < BLIND_STEP or _is_lit(field, state, k)):
                best, lowest, chosen = k, cost, (step, offset, turn)
    if best < 0:
        return False
    step, offset, turn = chosen
    moved, turned, bent = _update(spread, step, offset, turn, pieces[best, GAIN])
    aside = curvature * step * step / 2 + moved
    state[0], state[1] = state[0] + step * cos - aside * sin, state[1] - step * sin - aside * cos
    state[2], state[3] = state[2] + curvature * step + turned, curvature + bent
    state[4] += MEMORY * (pieces[best, AMPLITUDE] - amplitude)
    state[5] += MEMORY * (pieces[best, EXTRA] - state[5])
    marks[best] = track
    return True


@inner
def _predict(spread: np.ndarray, step: float) -> tuple[float, float, float, float, float, float]:
    """The covariance a step ahead: of offset and heading (three entries), then of all three with the curvature."""
    half = step * step / 2
    with_offset = spread[0, 0] + step * spread[0, 1] + half * spread[0, 2]
    with_heading = spread[0, 1] + step * spread[1, 1] + half * spread[1, 2]
    with_curvature = spread[0, 2] + step * spread[1, 2] + half * spread[2, 2]
    heading_curvature = spread[1, 2] + step * spread[2, 2]
    return (
        with_offset + step * with_heading + half * with_curvature + WANDER * step * half * half / 5,
        with_heading + step * with_curvature + WANDER * half * half / 2,
        spread[1, 1] + step * (spread[1, 2] + heading_curvature) + WANDER * step * half * 2 / 3,
        with_curvature + WANDER * step * half / 3,
        heading_curvature + WANDER * half,
        spread[2, 2] + WANDER * step,
    )


@inner
def _update(spread: np.ndarray, step: float, offset: float, turn: float, gain: float) -> tuple[float, float, float]:
    """Take in one piece, and return the corrections of offset, heading and curvature."""
    a, b, c, d, e, f = _predict(spread, step)
    offset_error, turn_error = _errors(gain)
    by_offset, by_turn = (a, b, d), (b, c, e)
    p, r = a + offset_error, c + turn_error
    determinant = p * r - b * b
    spread[0, 0], spread[0, 1], spread[1, 1], spread[0, 2], spread[1, 2], spread[2, 2] = a, b, c, d, e, f
    for i in range(3):
        for j in range(i, 3):
            product = by_offset[i] * (r * by_offset[j] - b * by_turn[j]) + by_turn[i] * (
                p * by_turn[j] - b * by_offset[j]
            )
            spread[i, j] -= product / determinant
    u, v = (r * offset - b * turn) / determinant, (p * turn - b * offset) / determinant
    return a * u + b * v, b * u + c * v, d * u + e * v


@inner
def _is_lit(field: _Field, state: np.ndarray, k: int) -> bool:
    height, width = field.light.shape
    total = 0.0
    for share in (0.35, 0.5, 0.65):
        row = (state[0] + share * (field.pieces[k, ROW] - state[0])) * field.scale
        col = (state[1] + share * (field.pieces[k, COL] - state[1])) * field.scale
        total += field.light[min(max(int(row + 0.5), 0), height - 1), min(max(int(col + 0.5), 0), width - 1)]
    return total / 3 > LEAST_LIGHT * min(state[4], field.pieces[k, AMPLITUDE]) / np.sqrt(1 + state[5] / 2)


@inner
def _cells_near(field: _Field, row: float, col: float, reach: float) -> tuple[int, int, int, int]:
    """The range of cell rows, each as the index of its first cell, and the range of cell columns."""
    across = field.cells_across
    down = (len(field.cell_starts) - 1) // across
    top, bottom = max(int((row - reach) / CELL), 0), min(int((row + reach) / CELL) + 1, down)
    left = min(max(int((col - reach) / CELL), 0), across)
    return top * across, bottom * across, left, max(min(int((col + reach) / CELL) + 1, across), left)


@inner
def _claim(field: _Field, points: np.ndarray, track: int) -> None:
    """Mark every piece that lies along the track as claimed."""
    pieces = field.pieces
    for i in range(len(points) - 1):
        dy, dx = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
        length, row, col = np.hypot(dy, dx), points[i, 0] + dy / 2, points[i, 1] + dx / 2
        top, bottom, left, right = _cells_near(field, row, col, length / 2 + CELL)
        for row_start in range(top, bottom, field.cells_across):
            for k in range(field.cell_starts[row_start + left], field.cell_starts[row_start + right]):
                y, x = row - pieces[k, ROW], col - pieces[k, COL]
                abreast = abs(y * dy + x * dx) < length * (length / 2 + 0.5)
                near = abs(y * dx - x * dy) < length * (CLAIM_REACH + np.sqrt(max(pieces[k, EXTRA], 0.0)))
                facing = abs(field.directions[k, 0] * dy + field.directions[k, 1] * dx)
                if field.marks[k] == track or (abreast and near and facing > length * np.cos(CLAIM_ANGLE)):
                    field.marks[k] = CLAIMED
