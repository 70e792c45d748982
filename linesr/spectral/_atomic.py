"""Frequencies from the atomic-norm problem: the compact form first, and the full form if that proves too low."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linesr.spectral._dictionary import refit
from linesr.spectral._problem import Problem, Solution
from linesr.spectral._prony import subspace_frequencies
from linesr.spectral._tones import Tones

MAX_FULL_SPAN = 512  # grid points; one iteration of the full form then takes a good part of a second
CONTACT = 0.99  # height at which the dual polynomial counts as touching 1
LIKELY = 0.7  # of its highest peak; where the polynomial proves nothing, lower peaks are not worth a refit
MAX_GAP = 2e-3  # relative; well above the solvers' tolerance
LEAST_WEIGHT = 1e-6  # of the samples' size; smaller terms of a Toeplitz matrix are the solver's error

Solver = Callable[[Problem], Solution]


@dataclass(frozen=True)
class Support:
    frequencies: np.ndarray
    converged: bool
    form: str  # "compact" or "full"


def find_support(problem: Problem, solve: Solver) -> Support:
    """The frequencies of the solution to the full problem."""
    if not problem.is_full and not problem.intervals:
        solution = solve(problem)
        frequencies = dual_frequencies(problem, solution)
        if duality_gap(problem, solution, frequencies) < MAX_GAP:
            return Support(frequencies, solution.converged, "compact")
        if problem.span > MAX_FULL_SPAN:
            return Support(_centred(problem).peaks(solution.dual, LIKELY)[0], False, "compact")
    solution = solve(problem.full())
    least = LEAST_WEIGHT * np.abs(problem.samples).max()
    frequencies = np.concatenate([decompose(matrix, least) for matrix in solution.toeplitz])
    return Support(frequencies, solution.converged, "full")


def dual_frequencies(problem: Problem, solution: Solution) -> np.ndarray:
    """The frequencies at which the dual polynomial reaches 1."""
    frequencies, heights = _centred(problem).peaks(solution.dual, 0.9 * CONTACT)
    return frequencies[heights > CONTACT]


def duality_gap(problem: Problem, solution: Solution, frequencies: np.ndarray) -> float:
    """How far tones near `frequencies` are from proving that the solution is optimal for the full problem too.

    Any dual polynomial bounded by 1 gives a lower bound on the atomic norm of X. The tones give an upper bound,
    because the atomic norm of what they leave is at most its Euclidean norm.
    """
    fit = refit(_centred(problem), solution.denoised, frequencies)
    upper = np.sqrt(fit.powers).sum() + np.sqrt(fit.misfit)
    lower = np.vdot(solution.dual, solution.denoised).real
    return float((upper - lower) / solution.value)


def decompose(toeplitz: np.ndarray, least: float) -> np.ndarray:
    """The frequencies in a positive semidefinite Toeplitz matrix whose weights exceed about `least`."""
    values, vectors = np.linalg.eigh(toeplitz)
    rank = min(int(np.sum(values > least * len(values))), len(values) - 1)
    return subspace_frequencies(vectors[:, len(values) - rank :])


def _centred(problem: Problem) -> Tones:
    return Tones(problem.indices - (problem.indices[0] + problem.indices[-1]) // 2, problem.intervals)
