"""What the lines found so far leave of a large image, and how much light it holds along a given line.

A line that is taken is subtracted, and its core is masked. So it is not found twice, and neither its own unevenness
nor the error of its position can pass for another line.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from linesr._imaging.psf import Psf
from linesr._rowcolumn.course import Course
from linesr._rowcolumn.selection import least_strength
from linesr._runtime.compiled import inner, kernel

REACH = 4.0  # widths to each side, over which a line is compared with its background
CORE = 2.5  # widths; beyond them, an error of a tenth of a width leaves 1% of the line's height
FAINTEST = 1e-3  # of the strongest line's strength; less may be what is left of that line beyond its core
UNSURE_END = 3.0  # sigmas; this near to a border, the filter sees too little of a line to tell that it has ended
STRETCH_FITS = 3  # each finds the lit rows for the last amplitude, and then the amplitude on those rows
LEAST_RESPONSE = 1e-3  # of a profile's energy; a row whose mask leaves less cannot tell a line from its background

Frame = tuple[int, int, int, int, bool]  # height, width, the strides of rows and columns, and whether it wraps


class Profile(NamedTuple):
    """A Gaussian of `width` px along each row of a frame, centred on the column ``position + slope * row``."""

    slope: float
    position: float
    width: float


class Remainder:
    """`values` and `variance` are flattened, and the variance is 0 at masked pixels. `lines` are those taken."""

    def __init__(self, image: np.ndarray, variance: np.ndarray, psf: Psf, wrap: bool) -> None:
        self.values, self.variance = np.where(variance > 0, image, 0.0).ravel(), variance.flatten()
        self._seen = variance > 0
        self.shape: tuple[int, int] = image.shape
        self.psf, self.wrap = psf, wrap
        self.lines: list[Course] = []
        self.least_strength = least_strength(np.count_nonzero(variance) / psf.sigma**2)

    def frame(self, flat: bool) -> Frame:
        """For kernels: the image, transposed for a `flat` line."""
        height, width = self.shape
        return (width, height, 1, width, self.wrap) if flat else (height, width, width, 1, self.wrap)

    def width_of(self, line: Course) -> float:
        """The standard deviation of a thin line's profile along a row of its frame, in px."""
        sigma_row, sigma_col = self.psf.sigmas[::-1] if line.flat else self.psf.sigmas
        return math.hypot(sigma_col, line.slope * sigma_row)

    def measure(self, line: Course, blur: float = 0.0) -> Course:
        """The line with the rows on which it is lit, and its amplitude and strength there.

        The stretch overlaps the given one, and may be longer. `blur`, in px, allows for a position that is not exact.
        """
        whole = line.whole(self.shape, self.wrap)
        top = math.ceil(whole.first)
        match, energy, variance = sums = np.zeros((3, max(math.floor(whole.last) + 1 - top, 0)))
        profile = Profile(line.slope, line.position, math.hypot(self.width_of(line), blur))
        _match_rows(self.values, self.variance, self.frame(line.flat), profile, top, sums)
        given = run = slice(max(math.ceil(line.first) - top, 0), max(math.floor(line.last) + 1 - top, 0))
        for _ in range(STRETCH_FITS):
            if match[run].sum() <= 0:
                return line._replace(amplitude=0.0, strength=0.0)
            run = _best_run(match - match[run].sum() / energy[run].sum() / 2 * energy, given)
        return line._replace(
            first=top + run.start - 0.5,
            last=top + run.stop - 0.5,
            amplitude=match[run].sum() / energy[run].sum() / line.secant,
            strength=match[run].sum() / math.sqrt(variance[run].sum()),
        )

    def lit_share(self, line: Course) -> float:
        """The share of the line's length from border to border that lies in its stretch. Only used pixels count."""
        whole, seen = line.whole(self.shape, self.wrap), self._seen.T if line.flat else self._seen
        rows = np.arange(math.ceil(whole.first), math.floor(whole.last) + 1)
        rows = rows[seen[rows, np.rint(line.position + line.slope * rows).astype(int) % seen.shape[1]]]
        before, after = int(np.count_nonzero(rows < line.first)), int(np.count_nonzero(rows > line.last))
        dark = sum(count for count in (before, after) if count > UNSURE_END * self.psf.sigma)
        return max(len(rows) - dark, 1) / max(len(rows), 1)

    def take(self, line: Course) -> None:
        self.lines.append(line)
        self.least_strength = max(self.least_strength, FAINTEST * line.strength)
        self._add(line, -1.0, CORE)

    @contextmanager
    def without(self, lines: list[Course]) -> Iterator[None]:
        """Subtract these lines for a while."""
        for line in lines:
            self._add(line, -1.0, 0.0)
        yield
        for line in lines:
            self._add(line, 1.0, 0.0)

    def _add(self, line: Course, sign: float, core: float) -> None:
        frame, psf = self.frame(line.flat), self.psf.transposed() if line.flat else self.psf
        top, bottom = max(math.ceil(line.first), 0), min(math.floor(line.last) + 1, frame[0])
        for weight, row, col, sigma_row, sigma_col in psf.components.tolist():
            width = math.hypot(sigma_col, line.slope * sigma_row)
            profile = Profile(line.slope, line.position + col - line.slope * row, width)
            mass = sign * weight * line.amplitude * line.secant
            _add_rows(self.values, self.variance, frame, profile, top, bottom, mass, core * self.width_of(line))


def _best_run(gains: np.ndarray, given: slice) -> slice:
    """The run with the highest sum among the given rows, continued beyond them as far as that raises its sum."""
    sums = np.concatenate([[0.0], np.cumsum(gains)])
    inside = sums[given.start : given.stop + 1]
    end = given.start + 1 + int(np.argmax(inside[1:] - np.minimum.accumulate(inside[:-1])))
    return slice(end - 1 - int(sums[:end][::-1].argmin()), end + int(sums[end:].argmax()))


@inner
def _columns_near(frame: Frame, centre: float, width: float) -> tuple[int, int]:
    """The first column within REACH of a profile's centre, and the one after the last."""
    _, cols, _, _, wrap = frame
    first, stop = math.floor(centre - REACH * width), math.ceil(centre + REACH * width) + 1
    return (first, stop) if wrap else (max(first, 0), min(stop, cols))


@inner
def _index_of(frame: Frame, row: int, col: int) -> int:
    _, cols, row_stride, col_stride, wrap = frame
    return row * row_stride + (col % cols if wrap else col) * col_stride


@kernel
def _match_rows(
    values: np.ndarray, variance: np.ndarray, frame: Frame, profile: Profile, top: int, sums: np.ndarray
) -> None:
    """Per row from `top` on: a filter's response to the image, its response to a unit mass, and its variance.

    The filter is the line's profile, less the straight line that fits it best, so it is blind to a background.
    """
    slope, position, width = profile
    for k in range(sums.shape[1]):
        centre = position + slope * (top + k)
        count = places = squares = bells = moment = noise = 0.0
        light = light_moment = product = energy = 0.0
        for col in range(*_columns_near(frame, centre, width)):
            pixel = _index_of(frame, top + k, col)
            if variance[pixel] > 0:
                place, value = col - centre, values[pixel]
                bell = math.exp(-0.5 * (place / width) ** 2) / (width * math.sqrt(2 * math.pi))
                count, places, squares = count + 1, places + place, squares + place * place
                bells, moment, energy = bells + bell, moment + bell * place, energy + bell * bell
                light, light_moment, product = light + value, light_moment + value * place, product + value * bell
                noise += bell * bell * variance[pixel]
        if count > 2:
            tilt = (count * moment - places * bells) / (count * squares - places**2)
            level = (bells - tilt * places) / count
            response = energy - level * bells - tilt * moment
            if response > LEAST_RESPONSE * energy:
                sums[0, k] = product - level * light - tilt * light_moment
                sums[1, k], sums[2, k] = response, response * noise / energy


@kernel
def _add_rows(
    values: np.ndarray,
    variance: np.ndarray,
    frame: Frame,
    profile: Profile,
    top: int,
    bottom: int,
    mass: float,
    core: float,
) -> None:
    """Add a Gaussian profile to each row, and mask the pixels within `core` px of its centre."""
    slope, position, width = profile
    peak = mass / (width * math.sqrt(2 * math.pi))
    for row in range(top, bottom):
        centre = position + slope * row
        for col in range(*_columns_near(frame, centre, width)):
            pixel = _index_of(frame, row, col)
            values[pixel] += peak * math.exp(-0.5 * ((col - centre) / width) ** 2)
            if abs(col - centre) < core:
                variance[pixel] = 0.0
