"""A line as a row of numbers.

Distances along and across a line count from its anchor (ROW, COL). A fit moves ANGLE, SHIFT and the amplitudes, and
those features that are switched on: an end that is finite, and any other that is not exactly zero.
"""

import numpy as np

from linesr._model.geometry import chord, direction_of, normal_of
from linesr._model.psf import Psf

ROW, COL = 0, 1
SPAN = 2  # px; the half-length over which BEND and the modulation are defined
ANGLE, SHIFT = 3, 4
START, END = 5, 6
EXTRA = 7  # px^2; the variance by which the line is wider than the PSF
HALO = 8  # the share of the light that lies in wide tails
BEND = 9  # px; how far the line sags over its span
TILT = 10  # the first of the Legendre coefficients that modulate the brightness along the line
AMPLITUDE = 14  # the first of the amplitudes, one per channel

ON = 1e-12  # switches a feature on without changing the line
WIDEST = 4.0  # sigmas; anything wider is background
SPOT = 4.0  # widths; anything shorter is a spot, or two that touch
LARGEST_HALO = 0.6

LOWEST, HIGHEST, STRIDE = range(3)  # rows of the bounds; STRIDE is a long step for a parameter that the data leave open


def new_line(point: np.ndarray, angle: float, span: float, amplitudes: np.ndarray) -> np.ndarray:
    """A thin, straight, endless line."""
    line = np.zeros(AMPLITUDE + len(amplitudes))
    line[[ROW, COL, SPAN, ANGLE, START, END]] = *point, span, angle, -np.inf, np.inf
    line[AMPLITUDE:] = amplitudes
    return line


def bounds_for(psf: Psf, channels: int, widest: float, largest_bend: float) -> np.ndarray:
    """`widest` and `largest_bend` are in sigmas."""
    sigma = psf.sigma
    bounds = np.tile([[-np.inf], [np.inf], [np.inf]], AMPLITUDE + channels)
    bounds[STRIDE, [ANGLE, SHIFT, START, END]] = 0.5, 2 * sigma, 3 * sigma, 3 * sigma
    bounds[:, EXTRA] = ON, (widest**2 - 1) * sigma**2, 4 * sigma**2
    bounds[:, HALO] = ON, LARGEST_HALO, 0.5
    bounds[:, BEND] = -largest_bend * sigma, largest_bend * sigma, sigma
    bounds[:, TILT:AMPLITUDE] = [[-1.5], [1.5], [1.0]]
    if channels == 1:  # one channel of several may be empty, and a bound would bias its amplitude
        bounds[LOWEST, AMPLITUDE] = ON
    return bounds


def point_on(line: np.ndarray, along: np.ndarray | float = 0.0) -> np.ndarray:
    """The points of the straight line at these distances from the anchor."""
    foot = line[[ROW, COL]] + line[SHIFT] * normal_of(line[ANGLE])
    return foot + np.multiply.outer(along, direction_of(line[ANGLE]))


def extent_of(line: np.ndarray, shape: tuple[int, int], margin: float = 0.0) -> tuple[float, float]:
    """Where the line starts and ends inside the image."""
    enter, leave = chord(point_on(line), line[ANGLE], shape, margin)
    start = max(line[START], enter)
    return start, max(min(line[END], leave), start)


def width_of(line: np.ndarray, psf: Psf) -> float:
    return float(np.sqrt(psf.width_across(np.sin(line[ANGLE]), np.cos(line[ANGLE])) ** 2 + line[EXTRA]))


def height_of(line: np.ndarray, psf: Psf) -> float:
    """Of the crest, in all channels together."""
    return float(line[AMPLITUDE:].sum() / (np.sqrt(2 * np.pi) * width_of(line, psf)))


def is_spot(line: np.ndarray, psf: Psf) -> bool:
    return bool(line[END] - line[START] < SPOT * width_of(line, psf))


def centred(line: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The line anchored at its midpoint. Its bend and modulation then apply to its new span."""
    start, end = extent_of(line, shape)
    middle, moved = (start + end) / 2, line.copy()
    moved[[ROW, COL, SPAN, SHIFT]] = *point_on(line, middle), max((end - start) / 2, 1.0), 0.0
    moved[[START, END]] -= middle
    return moved


def plain(line: np.ndarray) -> np.ndarray:
    """The line with no feature but its ends."""
    bare = line.copy()
    bare[EXTRA:AMPLITUDE] = 0
    return bare
