"""A line as a record. The optimiser sees the same memory as a vector of numbers.

A fit moves the angle, the shift and the amplitudes, and those features that are switched on: an end that is finite,
and any other that is not exactly zero.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from linesr._geometry.angles import chord, direction_of, normal_of
from linesr._imaging.psf import Psf
from linesr._runtime.compiled import inner

Line = np.void

ORDERS = 4  # of the modulation
ON = 1e-12  # switches a feature on without changing the line
TINY = 1e-12  # keeps a divisor from being zero
WIDEST = 4.0  # sigmas; anything wider is background
SPOT_LENGTH = 4.0  # widths; anything shorter is a spot, or two that touch
LARGEST_HALO = 0.6  # share of the light; with more, the halo would be the line
LARGEST_BEND = 1.5  # sigmas; a line that sags more is not straight
LARGEST_MODULATION = 1.5  # per coefficient; enough for a line that fades to nothing
END_ERROR = 4.0  # sigmas; a first estimate of an end is no surer than this


@cache
def line_type(channels: int, number: type = float) -> np.dtype:
    return np.dtype(
        [
            ("anchor", number, (2,)),  # the (row, col) from which distances along and across the line count
            ("span", number),  # px; the half-length over which the bend and the modulation are defined
            ("angle", number),
            ("shift", number),  # px across
            ("start", number),  # px along
            ("end", number),
            ("extra_variance", number),  # px^2 by which the line is wider than the PSF
            ("halo", number),  # the share of the light that lies in wide tails
            ("bend", number),  # px by which the line sags over its span
            ("modulation", number, (ORDERS,)),  # Legendre coefficients of the brightness along it, from the tilt on
            ("amplitudes", number, (channels,)),
        ]
    )


# Kernels are compiled once for any number of channels, so their records show the first amplitude only.
_VALUES, _INDICES = line_type(1), line_type(1, np.int64)
_FIELDS = _VALUES.itemsize // 8


@inner
def named(vector: np.ndarray) -> Any:
    """In a kernel, a view of a line's vector as its record."""
    return vector[:_FIELDS].view(_VALUES)[0]


@inner
def named_indices(vector: np.ndarray) -> Any:
    """The same for a vector with an integer per parameter."""
    return vector[:_FIELDS].view(_INDICES)[0]


@inner
def amplitude_of(vector: np.ndarray, channel: int) -> Any:
    """The entry of either kind of vector for any channel's amplitude."""
    return vector[_FIELDS - 1 + channel]


@inner
def copy_vectors(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        for p in range(source.shape[1]):
            target[k, p] = source[k, p]


def as_vectors(lines: np.ndarray) -> np.ndarray:
    """A view with a further axis in place of the fields, to pass to a kernel."""
    return lines.view(lines.dtype["angle"]).reshape(*lines.shape, lines.itemsize // 8)


class Bounds(NamedTuple):
    """A vector each. `long_step` is about the farthest that a linearisation in each parameter holds."""

    lowest: np.ndarray
    highest: np.ndarray
    long_step: np.ndarray


def new_line(point: np.ndarray, angle: float, span: float, amplitudes: np.ndarray) -> Line:
    """A thin, straight, endless line."""
    line = np.zeros(1, line_type(len(amplitudes)))[0]
    line["anchor"], line["span"], line["angle"], line["amplitudes"] = point, span, angle, amplitudes
    line["start"], line["end"] = -np.inf, np.inf
    return line


def most_extra_variance(psf: Psf, widest: float = WIDEST) -> float:
    return (widest**2 - 1) * psf.sigma**2


def bounds_for(psf: Psf, channels: int, widest: float = WIDEST, least_extra_variance: float = ON) -> Bounds:
    """`widest` is in sigmas."""
    sigma = psf.sigma
    bounds = np.array([-np.inf, np.inf, np.inf]).astype(line_type(channels))
    lowest, highest, long_step = bounds
    lowest["extra_variance"], highest["extra_variance"] = least_extra_variance, most_extra_variance(psf, widest)
    lowest["halo"], highest["halo"] = ON, LARGEST_HALO
    lowest["bend"], highest["bend"] = -LARGEST_BEND * sigma, LARGEST_BEND * sigma
    lowest["modulation"], highest["modulation"] = -LARGEST_MODULATION, LARGEST_MODULATION
    long_step["angle"] = 0.5  # rad
    long_step["shift"] = 2 * sigma  # from the crest to its foot
    long_step["start"] = long_step["end"] = 3 * sigma  # the length over which an end fades
    long_step["extra_variance"] = (2 * sigma) ** 2
    long_step["bend"] = sigma
    long_step["halo"], long_step["modulation"] = 0.5, 1.0  # most of their ranges
    if channels == 1:  # one channel of several may be empty, and a bound would bias its amplitude
        lowest["amplitudes"] = ON
    return Bounds(*as_vectors(bounds))


def point_on(line: Line, along: np.ndarray | float = 0.0) -> np.ndarray:
    """The points of the straight line at these distances from the anchor."""
    foot = line["anchor"] + line["shift"] * normal_of(line["angle"])
    return foot + np.multiply.outer(along, direction_of(line["angle"]))


def extent_of(line: Line, shape: tuple[int, int]) -> tuple[float, float]:
    """Where the line starts and ends inside the image."""
    enter, leave = chord(point_on(line), line["angle"], shape)
    start = max(line["start"], enter)
    return start, max(min(line["end"], leave), start)


def endpoints_of(line: Line, shape: tuple[int, int]) -> np.ndarray:
    return point_on(line, np.array(extent_of(line, shape)))


def crossing_axis(line: Line) -> int:
    """The image axis that runs most nearly across the line, and along which it wraps."""
    return int(abs(np.cos(line["angle"])) >= abs(np.sin(line["angle"])))


def width_of(line: Line, psf: Psf) -> float:
    """The standard deviation of its cross-section, in px."""
    return float(np.sqrt(psf.width_across(np.sin(line["angle"]), np.cos(line["angle"])) ** 2 + line["extra_variance"]))


def height_of(line: Line, psf: Psf) -> float:
    """Of the crest, in all channels together."""
    return float(line["amplitudes"].sum() / (np.sqrt(2 * np.pi) * width_of(line, psf)))


def is_spot(line: Line, psf: Psf) -> bool:
    return bool(line["end"] - line["start"] < SPOT_LENGTH * width_of(line, psf))


def centred(line: Line, shape: tuple[int, int]) -> Line:
    """The line anchored at its midpoint. Its bend and modulation then apply to its new span."""
    start, end = extent_of(line, shape)
    middle, moved = (start + end) / 2, line.copy()
    moved["anchor"], moved["span"], moved["shift"] = point_on(line, middle), max((end - start) / 2, 1.0), 0.0
    moved["start"] -= middle
    moved["end"] -= middle
    return moved


def ending_at(line: Line, ends: np.ndarray, shape: tuple[int, int], psf: Psf) -> Line:
    """The line between two (row, col) points on it. It runs on past one that is at the image's border."""
    start, end = np.sort((ends - point_on(line)) @ direction_of(line["angle"]))
    enter, leave = chord(point_on(line), line["angle"], shape)
    cut = line.copy()
    cut["start"] = start if start > enter + END_ERROR * psf.sigma else -np.inf
    cut["end"] = end if end < leave - END_ERROR * psf.sigma else np.inf
    return cut


def endless(line: Line, shape: tuple[int, int], wrap: bool) -> Line:
    """The line without ends. If it wraps, its anchor moves to the turn that crosses the image's middle."""
    whole = line.copy()
    whole["anchor"], whole["shift"], whole["start"], whole["end"] = point_on(line), 0.0, -np.inf, np.inf
    if wrap:
        axis, normal, centre = crossing_axis(line), normal_of(line["angle"]), (np.array(shape) - 1) / 2
        offset, period = (point_on(line) - centre) @ normal / normal[axis], shape[axis]
        whole["anchor"] = centre + np.eye(2)[axis] * ((offset + period / 2) % period - period / 2)
        whole["span"] = shape[1 - axis] / 2 / abs(normal[axis])
    return whole


def plain(line: Line) -> Line:
    """The line with no feature but its ends."""
    bare = line.copy()
    bare["extra_variance"] = bare["halo"] = bare["bend"] = bare["modulation"] = 0
    return bare
