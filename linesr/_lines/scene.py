"""An image, the lines fitted to it so far, and what they leave unexplained."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from linesr._geometry.angles import direction_of, normal_of
from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf
from linesr._lines.fit import fit_lines
from linesr._lines.normal_equations import draw_lines
from linesr._lines.parameters import ON, TINY, Bounds, Line, as_vectors, bounds_for, crossing_axis, line_type, point_on
from linesr._lines.pixels import cut_into_blocks, remove_background
from linesr._runtime.threads import Pool

TOLERANCE = 0.2  # chi-square; far below any gain that is tested
RELATIVE_TOLERANCE = 2e-4  # by this share the tolerance grows per unit of gain, as a bright line's model is inexact
MOST_STEPS = 15


class BackgroundModel(NamedTuple):
    """A background that is a polynomial of `terms` terms in blocks of `height` by `width` sigmas."""

    height: float
    width: float
    terms: int


class Fit(NamedTuple):
    """Fitted lines, and the drop in chi-square that they bring."""

    lines: np.ndarray
    gain: float
    converged: bool
    normal: np.ndarray  # the lower triangle of the Fisher information J'J, above a last row that holds J'r
    slots: np.ndarray  # records like `lines`: each parameter's index in `normal`, or -1 if it is fixed

    def own_gain(self, index: int = 0) -> float:
        """The chi-square of one line's light, whatever the others could take over."""
        slots = self.slots["amplitudes"][index]
        return float(self.lines["amplitudes"][index] ** 2 @ self.normal[slots, slots])


class Strip(NamedTuple):
    """The pixels near a line: their indices in a plane, and their places relative to the line's anchor."""

    where: tuple[np.ndarray, np.ndarray]
    along: np.ndarray
    across: np.ndarray


class Scene:
    """`residual` holds the used pixels in block order, weighted, without the background and without `lines`."""

    def __init__(
        self,
        observation: Observation,
        variance: np.ndarray,
        psf: Psf,
        background: BackgroundModel,
        wrap: bool,
        pool: Pool,
    ) -> None:
        self.observation, self.psf, self.wrap, self.pool = observation, psf, wrap, pool
        self.shape = observation.shape
        self.weights = observation.used / np.sqrt(variance)
        self.summed = observation.planes.sum(axis=0, dtype=np.float32)  # over the channels
        self.seen = np.max(observation.used | observation.saturated, axis=0)
        self.bounds = bounds_for(psf, len(variance))
        sides = background.height * psf.sigma, background.width * psf.sigma
        self.pixels, self._places = cut_into_blocks(self.weights, sides, background.terms, psf, wrap)
        self._columns = np.full(variance.shape, -1)
        self._columns.ravel()[self._places] = np.arange(len(self._places))
        self.residual = observation.planes.ravel()[self._places] * self.pixels.weights
        remove_background(self.pixels, self.residual)
        self.lines = np.empty(0, line_type(len(variance)))

    def put(self, lines: np.ndarray) -> None:
        self._add_to_residual(lines, -1.0)
        self.lines = np.concatenate([self.lines, lines])

    def take(self, indices: list[int]) -> np.ndarray:
        """Give these lines back to the residual, and return them."""
        taken, self.lines = self.lines[indices], np.delete(self.lines, indices)
        self._add_to_residual(taken, 1.0)
        return taken

    @contextmanager
    def set_aside(self, indices: list[int]) -> Iterator[np.ndarray]:
        """Give these lines back to the residual for a while. They return to their places, with any changes."""
        lines = self.lines[indices]
        self._add_to_residual(lines, 1.0)
        yield lines
        self._add_to_residual(lines, -1.0)
        self.lines[indices] = lines

    def fit(
        self,
        lines: np.ndarray | Line,
        tolerance: float = TOLERANCE,
        most_steps: int = MOST_STEPS,
        bounds: Bounds | None = None,
    ) -> Fit:
        """Fit further lines to the residual, without keeping them."""
        moved = np.array(lines, ndmin=1)
        if not len(moved):
            return Fit(moved, 0.0, True, np.empty((0, 0)), np.empty(0, int))
        limits = bounds or self.bounds, tolerance, RELATIVE_TOLERANCE * tolerance, most_steps
        gain, converged, normal, slots = fit_lines(self.pixels, self.residual, as_vectors(moved), *limits)
        return Fit(moved, gain, converged, normal, slots.view(line_type(len(self.weights), np.int64))[:, 0])

    def evaluate(self, lines: np.ndarray | Line) -> Fit:
        """As `fit`, with the lines left where they are."""
        return self.fit(lines, most_steps=0)

    def with_amplitudes(self, line: Line) -> Line:
        """A further line with the amplitudes that fit the residual best where it lies."""
        line = line.copy()
        line["amplitudes"] = 0
        fit = self.evaluate(line)
        slots = fit.slots["amplitudes"][0]
        line["amplitudes"] = np.maximum(fit.normal[-1, slots] / (fit.normal[slots, slots] + TINY), ON)
        return line

    def residual_image(self) -> np.ndarray:
        """The weighted residual as (channels, rows, cols), with zeros where pixels are left out."""
        return self._as_image(self.residual)

    def unweighted_residual(self) -> np.ndarray:
        return self._as_image(self.residual / self.pixels.weights)

    def lines_image(self, lines: np.ndarray) -> np.ndarray:
        """These lines alone, as (channels, rows, cols) in the units of the observation."""
        values = np.zeros_like(self.residual)
        draw_lines(self.pixels, values, as_vectors(lines), 1.0, 0)
        return self._as_image(values / self.pixels.weights)

    def without(self, lines: np.ndarray) -> np.ndarray:
        """The sum of the channels, less these lines."""
        return self.summed - self.lines_image(lines).sum(axis=0, dtype=np.float32)

    def residual_at(self, strip: Strip) -> np.ndarray:
        columns = self._columns[:, *strip.where]
        return np.where(columns >= 0, self.residual[columns], 0.0)

    def strip(self, line: Line, reach: float) -> Strip:
        """The pixels within `reach` px of the line, continued to the borders."""
        normal, foot = normal_of(line["angle"]), point_on(line)
        fast = crossing_axis(line)
        steps = np.arange(self.shape[1 - fast])
        crossings = foot[fast] - (steps - foot[1 - fast]) * normal[1 - fast] / normal[fast]
        half = int(reach / abs(normal[fast]) + 0.5)
        near = np.rint(crossings).astype(int)[:, None] + np.arange(-half, half + 1)
        inside = (near >= 0) & (near < self.shape[fast])
        slow = np.broadcast_to(steps[:, None], near.shape)
        index = (slow[inside], near[inside]) if fast else (near[inside], slow[inside])
        offsets = np.column_stack(index) - foot
        return Strip(index, offsets @ direction_of(line["angle"]), offsets @ normal)

    def _add_to_residual(self, lines: np.ndarray, sign: float) -> None:
        draw_lines(self.pixels, self.residual, as_vectors(lines), sign, len(self.pixels.basis))

    def _as_image(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self.weights.shape)
        image.ravel()[self._places] = values
        return image
