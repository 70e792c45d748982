"""The image of a blurred line in one block of pixels, and its derivatives."""

import math

import numpy as np

from linesr._linalg.compiled import inner
from linesr._lines.parameters import AMPLITUDE, ANGLE, BEND, COL, END, EXTRA, HALO, ROW, SHIFT, SPAN, START, TILT
from linesr._lines.pixels import CENTRE_COL, CENTRE_ROW, CHANNEL, COLS, RADIUS, ROWS, WEIGHTS, Pixels

HALO_VARIANCE = 8.0  # times the line's own; the tails of a widefield PSF are about three times as wide as its core
REACH = 6.0  # sigmas; beyond this a line is below 2e-8 of its height
HALO_REACH = 3.5  # of its own sigmas; a halo is a rough model anyway
MOST_TURNS = 8  # to each side, for a line that wraps
BEYOND_SPAN = 1.2  # spans; polynomials along the line are held constant from here on

# Rows of the work array. Those from MODEL on hold the weighted model, and then a derivative each.
ACROSS, ALONG, PLACE, ENVELOPE, BELL, MODEL = range(6)


@inner
def add_line(pixels: Pixels, block: int, line: np.ndarray, rows: np.ndarray, work: np.ndarray, dry: bool) -> bool:
    """Add a line to the model, and its derivative by parameter p to `work[rows[p]]`, where that is not 0.

    Return whether the line reaches the block. With `dry`, only find that out.
    """
    sin, cos = np.sin(line[ANGLE]), np.cos(line[ANGLE])
    steep = abs(cos) >= abs(sin)
    step_row, step_col = (0.0, pixels.periods[1]) if steep else (pixels.periods[0], 0.0)
    turns = MOST_TURNS if pixels.periods[0] else 0
    reached = False
    for turn in range(-turns, turns + 1):
        for part in range(len(pixels.psf)):
            row = line[ROW] + pixels.psf[part, 1] + turn * step_row
            col = line[COL] + pixels.psf[part, 2] + turn * step_col
            y, x = pixels.blocks[block, CENTRE_ROW] - row, pixels.blocks[block, CENTRE_COL] - col
            along = y * cos - x * sin
            away = max(abs(y * sin + x * cos - line[SHIFT]) - abs(line[BEND]), line[START] - along, along - line[END])
            for halo in range(2 if line[HALO] else 1):
                widening = HALO_VARIANCE if halo else 1.0
                variance = widening * (max(pixels.psf[part, 3], pixels.psf[part, 4]) ** 2 + line[EXTRA])
                if away < pixels.blocks[block, RADIUS] + (HALO_REACH if halo else REACH) * np.sqrt(variance):
                    if dry:
                        return True
                    reached = True
                    _add_stripe(pixels, block, line, part, halo, row, col, sin, cos, rows, work)
    return reached


@inner
def _add_stripe(
    pixels: Pixels,
    block: int,
    line: np.ndarray,
    part: int,
    halo: int,
    row: float,
    col: float,
    sin: float,
    cos: float,
    rows: np.ndarray,
    work: np.ndarray,
) -> None:
    """One Gaussian of the PSF, or its halo, drawn along the line through the anchor (row, col)."""
    low, count = np.uint64(pixels.starts[block]), pixels.starts[block + 1] - pixels.starts[block]
    table, channel = pixels.table, AMPLITUDE + int(pixels.blocks[block, CHANNEL])
    widening, share = (HALO_VARIANCE, line[HALO]) if halo else (1.0, 1 - line[HALO])
    by_row, by_col = widening * pixels.psf[part, 3] ** 2, widening * pixels.psf[part, 4] ** 2
    variance = by_row * sin * sin + by_col * cos * cos + widening * line[EXTRA]
    covariance = (by_row - by_col) * sin * cos
    amplitude, shift, bend, per_span = line[channel], line[SHIFT], line[BEND], 1 / line[SPAN]
    tilt, second, third, fourth = line[TILT], line[TILT + 1], line[TILT + 2], line[TILT + 3]
    height, sharpness = share * pixels.psf[part, 0] / np.sqrt(2 * np.pi * variance), 1 / variance

    for i in range(count):
        work[ALONG, i] = (table[ROWS, low + np.uint64(i)] - row) * cos - (table[COLS, low + np.uint64(i)] - col) * sin
    for i in range(count):
        work[PLACE, i] = min(max(work[ALONG, i] * per_span, -BEYOND_SPAN), BEYOND_SPAN)
    for i in range(count):
        straight = (table[ROWS, low + np.uint64(i)] - row) * sin + (table[COLS, low + np.uint64(i)] - col) * cos
        work[ACROSS, i] = straight - shift - bend * (work[PLACE, i] ** 2 - 1 / 3)
    for i in range(count):
        work[BELL, i] = height * table[WEIGHTS, low + np.uint64(i)] * _decay(0.5 * sharpness * work[ACROSS, i] ** 2)
    for i in range(count):
        work[ENVELOPE, i] = 1 + _legendre(work[PLACE, i], tilt, second, third, fourth)

    if line[START] > -np.inf or line[END] < np.inf:
        lengthwise = by_row + by_col + 2 * widening * line[EXTRA] - variance - covariance**2 * sharpness
        _cut_ends(line, amplitude, np.sqrt(variance), lengthwise, covariance * sharpness, widening, count, rows, work)

    for order in range(AMPLITUDE - TILT):
        target = rows[TILT + order]
        if target:
            a, b, c, d = 1.0 * (order == 0), 1.0 * (order == 1), 1.0 * (order == 2), 1.0 * (order == 3)
            for i in range(count):
                work[target, i] += amplitude * work[BELL, i] * _legendre(work[PLACE, i], a, b, c, d)
    for i in range(count):
        work[BELL, i] *= work[ENVELOPE, i]
    for i in range(count):
        work[MODEL, i] += amplitude * work[BELL, i]
    if not rows[channel]:
        return
    _add_scaled(work, rows[channel], 1.0, count)
    if rows[HALO]:
        _add_scaled(work, rows[HALO], (amplitude if halo else -amplitude) / share, count)
    # An elliptical PSF makes the width depend on the angle.
    for target, scale in ((rows[EXTRA], widening), (rows[ANGLE], 2 * covariance)):
        if target and scale:
            factor = 0.5 * scale * amplitude * sharpness
            for i in range(count):
                work[target, i] += factor * work[BELL, i] * (sharpness * work[ACROSS, i] ** 2 - 1)
    for i in range(count):
        work[BELL, i] *= work[ACROSS, i]
    _add_scaled(work, rows[SHIFT], amplitude * sharpness, count)
    target = rows[ANGLE]
    for i in range(count):
        work[target, i] -= amplitude * sharpness * work[BELL, i] * work[ALONG, i]
    target = rows[BEND]
    if target:
        for i in range(count):
            work[target, i] += amplitude * sharpness * work[BELL, i] * (work[PLACE, i] ** 2 - 1 / 3)


@inner
def _cut_ends(
    line: np.ndarray,
    amplitude: float,
    width: float,
    variance: float,
    skew: float,
    widening: float,
    count: int,
    rows: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fade the bell out at the line's ends, over the blur's `variance` along the line."""
    blur, first, last = np.sqrt(variance), line[START], line[END]
    for i in range(count):
        along, lit = work[ALONG, i] - skew * work[ACROSS, i], 0.0
        if abs(work[ACROSS, i]) > REACH * width or not first - REACH * blur < along < last + REACH * blur:
            work[BELL, i] = 0.0
            continue
        for end, sign in ((START, 1.0), (END, -1.0)):
            z = (along - line[end]) / blur
            if z >= REACH:
                lit += sign
            elif z > -REACH:
                lit += sign * 0.5 * (1 + math.erf(z / np.sqrt(2)))
                if rows[end]:
                    slope = sign * amplitude * work[ENVELOPE, i] * work[BELL, i] * _decay(0.5 * z * z)
                    slope /= np.sqrt(2 * np.pi) * blur
                    work[rows[end], i] -= slope
                    work[rows[ANGLE], i] -= slope * (work[ACROSS, i] + line[SHIFT])
                    if rows[EXTRA]:
                        work[rows[EXTRA], i] -= slope * widening * z / (2 * blur)
        work[BELL, i] *= lit


@inner
def _add_scaled(work: np.ndarray, target: int, scale: float, count: int) -> None:
    for i in range(count):
        work[target, i] += scale * work[BELL, i]


@inner
def _legendre(x: float, first: float, second: float, third: float, fourth: float) -> float:
    even = second * (1.5 * x * x - 0.5) + fourth * ((4.375 * x * x - 3.75) * x * x + 0.375)
    return even + x * (first + third * (2.5 * x * x - 1.5))


@inner
def _decay(x: float) -> float:
    """exp(-x) for x >= 0, to within 1e-9. Unlike the library's, it vectorises."""
    y = min(x, 40.0) * (-1 / 64)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y
