"""The convex problem for one image, in units in which its lines have a mass of about 1."""

import math
from dataclasses import dataclass

import numpy as np

from linesr._rowcolumn.background import Background
from linesr._rowcolumn.constraints import Constraints

PENALTY = 2.5  # standard deviations of the noise's pull on one line; more would lose faint lines
LEAST_NOISE = 0.02  # of the image's r.m.s. contrast, for the penalty; a smaller one slows the solver
ROUNDING = 1e-12  # of the image's largest value; contrast below it is rounding error
LOOSEST_BOUND = 30.0  # times the estimated mass; a looser bound binds nothing, and would drown the residuals
DARK_SHARE = 0.25  # of the pixels are taken to lie below the background


@dataclass(frozen=True)
class Problem:
    """`data` is the flattened image after `background.remove`. It, `noise` and `bound` are in multiples of `unit`.

    If `bound` is given it is each family's mass: with an unknown background, less mass never fits better.
    The penalty then only sets the size of the solver's steps.
    """

    constraints: Constraints
    background: Background
    data: np.ndarray
    noise: float
    bound: float | None
    unit: float

    @property
    def sigma(self) -> float:
        return self.constraints.families[0].psf.sigma

    @property
    def line_norm(self) -> float:
        """The norm of the image of a line of unit mass that crosses the used pixels."""
        return math.sqrt(math.sqrt(self.background.count) / (2 * math.sqrt(math.pi) * self.sigma))

    @property
    def penalty(self) -> float:
        """The price of mass."""
        contrast = float(np.linalg.norm(self.data)) / math.sqrt(self.background.count)
        return PENALTY * max(self.noise, LEAST_NOISE * contrast) * self.line_norm


def pose(
    image: np.ndarray, constraints: Constraints, background: Background, noise: float, mass: float | None
) -> Problem:
    values = np.where(background.used, image, 0.0).ravel()
    largest = float(np.abs(values).max()) or 1.0
    data = background.remove(values / largest)
    scale = max(estimate_mass(data, background), ROUNDING)
    unit = largest * scale
    noise = max(noise / unit, ROUNDING / scale)
    bound = None if mass is None else min(mass, LOOSEST_BOUND * unit) / unit
    return Problem(constraints, background, data / scale, noise, bound, unit)


def estimate_mass(data: np.ndarray, background: Background) -> float:
    """The paper's estimate of c (Remark 7), the mean sum of a row, with the darker pixels as the background."""
    values = data[background.used.ravel()]
    dark = np.partition(values, rank := int(DARK_SHARE * len(values)))[rank]
    return float(np.maximum(values - dark, 0).mean() * math.sqrt(data.size))
