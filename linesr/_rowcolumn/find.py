"""From an image to its lines: solve the convex problem, extract candidates, and keep those that the image supports."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linesr._linalg.threads import Pool
from linesr._model.psf import Psf
from linesr._rowcolumn.background import Background
from linesr._rowcolumn.constraints import Constraints
from linesr._rowcolumn.extraction import propose_lines
from linesr._rowcolumn.family import Family, choose_families
from linesr._rowcolumn.refit import choose, draw, refit_amplitudes, threshold
from linesr._rowcolumn.regression import regress
from linesr._rowcolumn.settings import RowColumn, check_size
from linesr._rowcolumn.solvers import Problem, Solution, solve

TOLERANCE = 3e-3
ROUGH_TOLERANCE = 1e-2
MOST_ITERATIONS = {"admm": 500, "chambolle-pock": 5000, "condat-vu": 20000}
ROUGH_SHARE = 0.1  # of those iterations, when a polish follows
PENALTY = 4.0  # standard deviations of the noise's correlation with one line
LEAST_NOISE = 0.02  # of the image's r.m.s. contrast, for the penalty; a smaller one slows the solver
ROUNDING = 1e-12  # of the image's largest value; contrast below it is rounding error
FAINTEST_TONE = 0.2  # of the mass of a line at the limit of detection, as the solver shrinks it
FAINTEST_SHARE = 0.005  # of the mass of all lines
ROUNDS = 4  # of extraction, each on what the lines so far leave of the solution
SWEEPS = 4
SOLVER_SHARE = 0.95  # of the time


@dataclass(frozen=True)
class Found:
    """`lines` has a row (angle, dist, amplitude) per line, the most significant first."""

    lines: np.ndarray
    converged: bool


def find_lines(
    image: np.ndarray,
    used: np.ndarray,
    psf: Psf,
    settings: RowColumn,
    *,
    noise: float,
    wrap: bool,
    angle_range: tuple[float, float] | None,
    num_lines: int | None,
    rough: bool,
    pool: Pool,
    progress: Callable[[float], object],
) -> Found:
    """Find bright lines on a plane of unknown height and tilt, in the `used` pixels.

    `noise` is a pixel's standard deviation. `rough` says that a polish follows, so that less accuracy will do.
    """
    check_size(image.shape)
    constraints = _constraints(image.shape, psf, wrap, None if angle_range is None else tuple(angle_range))
    background = Background(used)
    values = np.where(used, image, 0.0).ravel()
    unit = float(np.abs(values).max()) or 1.0
    data = background.remove(values / unit)
    unit *= (scale := max(estimate_mass(data, background, psf), ROUNDING))
    data, noise = data / scale, max(noise / unit, ROUNDING / scale)
    problem = pose(constraints, background, data, noise, None if settings.mass is None else settings.mass / unit)
    tol = settings.tol or (ROUGH_TOLERANCE if rough else TOLERANCE)
    most = settings.max_num_iter or round(MOST_ITERATIONS[settings.solver] * (ROUGH_SHARE if rough else 1))
    solution = solve(problem, settings.solver, tol, most, pool, lambda done: progress(SOLVER_SHARE * done))
    lines = extract(problem, solution, noise, num_lines, not rough, lambda: progress(SOLVER_SHARE))
    progress(1.0)
    return Found(lines * [1, 1, unit], solution.converged)


@lru_cache(maxsize=4)
def _constraints(shape: tuple[int, int], psf: Psf, wrap: bool, angle_range: tuple[float, float] | None) -> Constraints:
    """Kept, since all patches of an image share them."""
    return Constraints(choose_families(shape, psf, wrap, angle_range))


def estimate_mass(data: np.ndarray, background: Background, psf: Psf) -> float:
    """The paper's estimate of c (Remark 7), the mean sum of a row, above the level of the darker pixels."""
    values = data[background.used.ravel()]
    return float(np.maximum(values - np.quantile(values, 0.25), 0).mean() * math.sqrt(data.size))


def _line_norm(background: Background, psf: Psf) -> float:
    """The norm of the image of a line of unit mass that crosses the used pixels."""
    return math.sqrt(math.sqrt(background.mask.sum()) / (2 * math.sqrt(math.pi) * psf.sigma))


def pose(
    constraints: Constraints, background: Background, data: np.ndarray, noise: float, bound: float | None
) -> Problem:
    """Penalise the mass by about as much as noise can pull on it."""
    contrast = float(np.linalg.norm(data)) / math.sqrt(background.mask.sum())
    penalty = PENALTY * max(noise, LEAST_NOISE * contrast) * _line_norm(background, constraints.families[0].psf)
    return Problem(constraints, background, data, penalty, bound)


def extract(
    problem: Problem,
    solution: Solution,
    noise: float,
    num_lines: int | None,
    denoise: bool,
    report: Callable[[], object],
) -> np.ndarray:
    """Algorithm 4, repeated on what is left of the solution while that yields more lines."""
    families, background, data = problem.constraints.families, problem.background, problem.data
    psf = families[0].psf
    limit = threshold(background, psf.sigma) * noise / _line_norm(background, psf)
    faintest = max(FAINTEST_TONE * limit, FAINTEST_SHARE * solution.masses.sum())
    if num_lines is not None:
        faintest = min(faintest, solution.masses.sum() / (10 * max(num_lines, 1)))
    most = int(background.mask.sum()) // 3 if num_lines is None else num_lines
    lines, left = np.empty((0, 3)), list(solution.spectra)  # rows (family, slope, position)
    spare = lines
    for round_ in range(ROUNDS):
        report()
        proposed = [
            propose_lines(f, rest, faintest, denoise and not round_) for f, rest in zip(families, left, strict=True)
        ]
        new = np.vstack([np.insert(own, 0, index, axis=1) for index, own in enumerate(proposed)])
        if not len(new):
            break
        candidates = np.vstack([lines, _regress(families, left, new)[0]])
        chosen = choose(_draw(families, candidates), background, data, psf.sigma, noise, most, False)
        spare = np.vstack([spare, np.delete(candidates, chosen, axis=0)])
        if max(chosen, default=-1) < len(lines):
            break
        lines, left = _regress(families, solution.spectra, candidates[chosen])
    report()
    if num_lines is None or len(lines) < num_lines:
        candidates = lines if num_lines is None else np.vstack([lines, spare])
        lines = candidates[
            choose(_draw(families, candidates), background, data, psf.sigma, noise, most, num_lines is not None)
        ]
    if num_lines is not None and len(lines) < num_lines:
        lines = np.vstack([lines, _evenly_spaced(families[0], num_lines - len(lines))])
    result = np.empty((len(lines), 3))
    for index, family in enumerate(families):
        result[lines[:, 0] == index, :2] = family.to_normal_form(lines[lines[:, 0] == index, 1:])
    result[:, 2] = refit_amplitudes(_draw(families, lines), background, data)
    return result


def _regress(
    families: list[Family], spectra: list[np.ndarray], lines: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    lines, left = lines.copy(), []
    for index, family in enumerate(families):
        own = lines[:, 0] == index
        lines[own, 1:], rest = regress(family, spectra[index], lines[own, 1:], SWEEPS)
        left.append(rest)
    return lines, left


def _draw(families: list[Family], lines: np.ndarray) -> np.ndarray:
    images = np.empty((len(lines), 3, math.prod(families[0].shape)))
    for index, family in enumerate(families):
        images[lines[:, 0] == index] = draw(family, lines[lines[:, 0] == index, 1:])
    return images


def _evenly_spaced(family: Family, count: int) -> np.ndarray:
    """Lines to make up a number that the solution does not hold. The refit gives them the amplitude that they have."""
    positions = family.shape[1] * ((np.arange(count) + 0.5) / count - 0.5)
    return np.column_stack([np.zeros(count), np.full(count, np.mean(family.slopes or 0.0)), positions])
