"""Algorithm 4: from the convex solution to the number of lines and their parameters.

Here a line is a row (family, slope, position), with the family's index.
"""

import math
from collections.abc import Callable

import numpy as np

from linesr._rowcolumn.candidates import propose_lines
from linesr._rowcolumn.family import Family
from linesr._rowcolumn.problem import Problem
from linesr._rowcolumn.refit import choose, draw, refit_amplitudes, threshold
from linesr._rowcolumn.regression import regress
from linesr._rowcolumn.solvers import Solution

FAINTEST_TONE = 0.5  # of the mass of a line at the limit of detection, since the solver shrinks it
FAINTEST_MASS = 0.005  # of the mass of all lines; less is the solver's own error
SEARCH_DEPTH = 0.3  # factor on both, each time that fewer lines turn up than were asked for
ROUNDS = 4  # each looks at what the lines so far leave of the solution
FIRST_SWEEPS = 2  # of the regression, for all candidates
LAST_SWEEPS = 4  # for the chosen ones


def extract(
    problem: Problem, solution: Solution, num_lines: int | None, rough: bool, report: Callable[[], object]
) -> np.ndarray:
    """Rows (angle, dist, amplitude), the most significant first. `rough` stops at the first complete answer."""
    families = problem.constraints.families
    limit = threshold(problem) * problem.noise / problem.line_norm
    faintest = max(FAINTEST_TONE * limit, FAINTEST_MASS * solution.masses.sum())
    lines = rejected = np.empty((0, 3))
    left = solution.spectra
    for round_ in range(ROUNDS):
        report()
        new = _propose(families, left, faintest, denoise=not (rough or round_))
        candidates = np.vstack([lines, _regress(families, left, new, FIRST_SWEEPS)[0]])
        chosen = choose(problem, _draw(families, candidates), num_lines) if len(new) else list(range(len(lines)))
        rejected = np.vstack([rejected, np.delete(candidates, chosen, axis=0)])
        gained = max(chosen, default=-1) >= len(lines)
        if gained:
            lines, left = _regress(families, solution.spectra, candidates[chosen], LAST_SWEEPS)
        if num_lines is not None and len(lines) < num_lines:
            faintest *= SEARCH_DEPTH
        elif rough or not gained:
            break
    report()
    images = _draw(families, lines)
    if num_lines is None:  # the regression may have moved two lines onto one
        chosen = choose(problem, images, None)
        lines, images = lines[chosen], images[chosen]
    elif len(lines) < num_lines:
        lines = np.vstack([lines, rejected])
        lines = lines[choose(problem, _draw(families, lines), num_lines, force=True)]
        lines = np.vstack([lines, _evenly_spaced(families[0], num_lines - len(lines))])
        images = _draw(families, lines)
    result = np.empty((len(lines), 3))
    for index, family in enumerate(families):
        result[lines[:, 0] == index, :2] = family.to_normal_form(lines[lines[:, 0] == index, 1:])
    result[:, 2] = refit_amplitudes(problem, images)
    return result


def _propose(families: list[Family], spectra: list[np.ndarray], faintest: float, denoise: bool) -> np.ndarray:
    proposed = [propose_lines(*pair, faintest, denoise) for pair in zip(families, spectra, strict=True)]
    return np.vstack([np.column_stack([np.full(len(own), index), own]) for index, own in enumerate(proposed)])


def _regress(
    families: list[Family], spectra: list[np.ndarray], lines: np.ndarray, sweeps: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    lines, left = lines.copy(), list(spectra)
    for index, family in enumerate(families):
        if (own := lines[:, 0] == index).any():
            lines[own, 1:], left[index] = regress(family, spectra[index], lines[own, 1:], sweeps)
    return lines, left


def _draw(families: list[Family], lines: np.ndarray) -> np.ndarray:
    images = np.empty((len(lines), 3, math.prod(families[0].shape)))
    for index, family in enumerate(families):
        if (own := lines[:, 0] == index).any():
            images[own] = draw(family, lines[own, 1:])
    return images


def _evenly_spaced(family: Family, count: int) -> np.ndarray:
    """Lines to make up a number that the solution does not hold. The refit shows that they have no amplitude."""
    positions = family.shape[1] * (np.linspace(-0.5, 0.5, count + 2)[1:-1])
    return np.column_stack([np.zeros(count), np.full(count, np.mean(family.slopes or 0.0)), positions])
