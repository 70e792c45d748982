"""The image of a blurred line in one block of pixels, and its derivatives.

A pixel lies s along the line from its anchor and d across it, and u = s / span. Each Gaussian of the PSF adds

    amplitude * brightness(u) * N(across; variance) * (Phi((s - start) / blur) - Phi((s - end) / blur)),
    across = d - shift - bend * (u^2 - 1/3),

where N and Phi are the normal density and its integral, and the brightness is 1 plus the modulation's Legendre series.
`variance` and `blur`^2 are the Gaussian's variances across and along the line, each with the line's extra variance.
A halo moves its share of the light into a wider copy of each Gaussian.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from linesr._lines.parameters import ORDERS, amplitude_of, named, named_indices
from linesr._lines.pixels import Pixels
from linesr._runtime.compiled import inner

HALO_VARIANCE = 8.0  # times the line's own; the tails of a widefield PSF are about three times as wide as its core
REACH = 6.0  # sigmas; beyond this a line is below 2e-8 of its height
HALO_REACH = 3.5  # of its own sigmas; a halo is a rough model anyway
UNDERFLOW = 40.0  # exp(-x) is lost in rounding from here on
MOST_TURNS = 8  # to each side, for a line that wraps
BEYOND_SPAN = 1.2  # spans; polynomials along the line are held constant from here on
MEAN_SQUARE = 1 / 3  # of u over the span; taking it from u^2 keeps a bend from shifting the line


class Workspace(NamedTuple):
    """Values per pixel of one block, for the Gaussian that is being drawn."""

    across: np.ndarray
    along: np.ndarray
    u: np.ndarray
    brightness: np.ndarray
    unit: np.ndarray  # the weighted image of a line of unit amplitude, built up factor by factor
    sums: np.ndarray  # over all Gaussians: the weighted model, and then a row per derivative


def normal_density(across: np.ndarray, width: float) -> np.ndarray:
    """The cross-section of a plain line of unit amplitude."""
    return np.exp(-0.5 * (across / width) ** 2) / (np.sqrt(2 * np.pi) * width)


@inner
def add_line(pixels: Pixels, block: int, vector: np.ndarray, rows: np.ndarray, work: Workspace, probe: bool) -> bool:
    """Add a line to the model, and its derivative by parameter p to `work.sums[rows[p]]`, where `rows[p]` is not 0.

    Return whether the line reaches the block. With `probe`, only find that out.
    """
    line, circle = named(vector), pixels.blocks[block]
    sin, cos = np.sin(line.angle), np.cos(line.angle)
    steep = abs(cos) >= abs(sin)
    step_row, step_col = (0.0, pixels.periods[1]) if steep else (pixels.periods[0], 0.0)
    turns = MOST_TURNS if pixels.periods[0] else 0
    reached = False
    for turn in range(-turns, turns + 1):
        for part in range(len(pixels.psf)):
            _, offset_row, offset_col, sigma_row, sigma_col = pixels.psf[part]
            row, col = line.anchor[0] + offset_row + turn * step_row, line.anchor[1] + offset_col + turn * step_col
            y, x = circle.row - row, circle.col - col
            along = y * cos - x * sin
            distance = max(abs(y * sin + x * cos - line.shift) - abs(line.bend), line.start - along, along - line.end)
            for halo in range(2 if line.halo else 1):
                widening = HALO_VARIANCE if halo else 1.0
                variance = widening * (max(sigma_row, sigma_col) ** 2 + line.extra_variance)
                if distance < circle.radius + (HALO_REACH if halo else REACH) * np.sqrt(variance):
                    if probe:
                        return True
                    reached = True
                    _add_gaussian(pixels, block, vector, part, halo, row, col, sin, cos, rows, work)
    return reached


@inner
def _add_gaussian(
    pixels: Pixels,
    block: int,
    vector: np.ndarray,
    part: int,
    halo: int,
    row: float,
    col: float,
    sin: float,
    cos: float,
    rows: np.ndarray,
    work: Workspace,
) -> None:
    """One Gaussian of the PSF, or its halo, drawn along the line through the anchor (row, col)."""
    low, count = np.uint64(pixels.starts[block]), pixels.starts[block + 1] - pixels.starts[block]
    line, targets, channel = named(vector), named_indices(rows), pixels.blocks[block].channel
    weight, _, _, sigma_row, sigma_col = pixels.psf[part]
    widening, share = (HALO_VARIANCE, line.halo) if halo else (1.0, 1 - line.halo)
    by_row, by_col = widening * sigma_row**2, widening * sigma_col**2
    variance = by_row * sin * sin + by_col * cos * cos + widening * line.extra_variance
    covariance = (by_row - by_col) * sin * cos
    amplitude, shift, bend, per_span = amplitude_of(vector, channel), line.shift, line.bend, 1 / line.span
    tilt, second, third, fourth = line.modulation
    height, precision = share * weight / np.sqrt(2 * np.pi * variance), 1 / variance

    for i in range(count):
        work.along[i] = (pixels.rows[low + np.uint64(i)] - row) * cos - (pixels.cols[low + np.uint64(i)] - col) * sin
    for i in range(count):
        work.u[i] = min(max(work.along[i] * per_span, -BEYOND_SPAN), BEYOND_SPAN)
    for i in range(count):
        straight = (pixels.rows[low + np.uint64(i)] - row) * sin + (pixels.cols[low + np.uint64(i)] - col) * cos
        work.across[i] = straight - shift - bend * (work.u[i] ** 2 - MEAN_SQUARE)
    for i in range(count):
        work.unit[i] = (
            height * pixels.weights[low + np.uint64(i)] * _exp_of_minus(0.5 * precision * work.across[i] ** 2)
        )
    for i in range(count):
        work.brightness[i] = 1 + _legendre(work.u[i], tilt, second, third, fourth)

    if line.start > -np.inf or line.end < np.inf:
        # An elliptical Gaussian that lies askew is blurred along the line about a centre that moves with `across`.
        variance_along = by_row + by_col + 2 * widening * line.extra_variance - variance
        skew = covariance * precision
        blur = np.sqrt(variance_along - skew * covariance)
        _fade_ends(line, amplitude, np.sqrt(variance), blur, skew, widening, count, targets, work)

    for order in range(ORDERS):
        target = targets.modulation[order]
        if target:
            a, b, c, d = 1.0 * (order == 0), 1.0 * (order == 1), 1.0 * (order == 2), 1.0 * (order == 3)
            for i in range(count):
                work.sums[target, i] += amplitude * work.unit[i] * _legendre(work.u[i], a, b, c, d)
    for i in range(count):
        work.unit[i] *= work.brightness[i]
    for i in range(count):
        work.sums[0, i] += amplitude * work.unit[i]
    if not amplitude_of(rows, channel):
        return
    _add_scaled(work, amplitude_of(rows, channel), 1.0, count)
    if targets.halo:
        _add_scaled(work, targets.halo, (amplitude if halo else -amplitude) / share, count)
    # dN/d(variance) = N (across^2 / variance - 1) / (2 variance). With an elliptical PSF the angle changes it too.
    for target, scale in ((targets.extra_variance, widening), (targets.angle, 2 * covariance)):
        if target and scale:
            factor = 0.5 * scale * amplitude * precision
            for i in range(count):
                work.sums[target, i] += factor * work.unit[i] * (precision * work.across[i] ** 2 - 1)
    # dN/d(across) = -N across / variance, and the shift, the angle and the bend each move `across`.
    for i in range(count):
        work.unit[i] *= work.across[i]
    _add_scaled(work, targets.shift, amplitude * precision, count)
    target = targets.angle
    for i in range(count):
        work.sums[target, i] -= amplitude * precision * work.unit[i] * work.along[i]
    target = targets.bend
    if target:
        for i in range(count):
            work.sums[target, i] += amplitude * precision * work.unit[i] * (work.u[i] ** 2 - MEAN_SQUARE)


@inner
def _fade_ends(
    line: Any,
    amplitude: float,
    width: float,
    blur: float,
    skew: float,
    widening: float,
    count: int,
    targets: Any,
    work: Workspace,
) -> None:
    """Multiply `work.unit` by the difference of the two Phi, and add the derivatives that come from that factor."""
    first, last = line.start, line.end
    for i in range(count):
        along, lit = work.along[i] - skew * work.across[i], 0.0
        if abs(work.across[i]) > REACH * width or not first - REACH * blur < along < last + REACH * blur:
            work.unit[i] = 0.0
            continue
        for end, target, sign in ((first, targets.start, 1.0), (last, targets.end, -1.0)):
            z = (along - end) / blur
            if z >= REACH:
                lit += sign
            elif z > -REACH:
                lit += sign * 0.5 * (1 + math.erf(z / np.sqrt(2)))
                if target:
                    slope = sign * amplitude * work.brightness[i] * work.unit[i] * _exp_of_minus(0.5 * z * z)
                    slope /= np.sqrt(2 * np.pi) * blur
                    work.sums[target, i] -= slope
                    work.sums[targets.angle, i] -= slope * (work.across[i] + line.shift)
                    if targets.extra_variance:
                        work.sums[targets.extra_variance, i] -= slope * widening * z / (2 * blur)
        work.unit[i] *= lit


@inner
def _add_scaled(work: Workspace, target: int, scale: float, count: int) -> None:
    for i in range(count):
        work.sums[target, i] += scale * work.unit[i]


@inner
def _legendre(x: float, first: float, second: float, third: float, fourth: float) -> float:
    """The sum of the Legendre polynomials of orders 1 to 4, with these coefficients."""
    even = second * (1.5 * x * x - 0.5) + fourth * ((4.375 * x * x - 3.75) * x * x + 0.375)
    return even + x * (first + third * (2.5 * x * x - 1.5))


@inner
def _exp_of_minus(x: float) -> float:
    """exp(-x) for x >= 0, to within 1e-9. Unlike the library's, it vectorises.

    It is the Taylor series of exp(-x / 64), squared six times.
    """
    y = min(x, UNDERFLOW) * (-1 / 64)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y
