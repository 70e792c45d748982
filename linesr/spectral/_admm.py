"""ADMM for the atomic-norm problem, in its Douglas-Rachford form.

The state V holds, for each interval, the bordered matrix `[[T, sqrt(N) X], [sqrt(N) X^H, N W]]` and the matrix of the
interval's inequality. One step is

    Z = the projection of V on the positive semidefinite cone
    M = the structured matrices that minimise N * objective + |M - (2 Z - V)|**2 / (2 * step)
    V += RELAXATION * (M - Z)

`(Z - V) / step` is the dual variable, so these are also the iterates of ADMM on the dual problem, which is the one that
Ferreira Da Costa and Dai state. The factor sqrt(N) gives both diagonal blocks the same trace.
"""

import math

import numpy as np

from linesr._linalg.compiled import kernel
from linesr._linalg.psd import project_psd
from linesr._linalg.threads import Pool
from linesr._linalg.toeplitz import fill_toeplitz, interval_adjoint, interval_column, toeplitz_adjoint
from linesr.spectral._anderson import Anderson
from linesr.spectral._problem import Problem, Solution

RELAXATION = 1.6
# Steps for samples scaled so that T has a trace near 1. They took the fewest iterations on random tones.
NOISY_STEP = 0.04
EXACT_STEP = 0.15
LIMIT_WEIGHT = 0.5  # of an interval's matrix against T; narrow intervals, whose matrices are small, get more
MAX_ITERATIONS = 2000


def solve_admm(problem: Problem, tol: float = 1e-4, max_num_iter: int = MAX_ITERATIONS) -> Solution:
    """Iterate until M and Z differ by less than `tol`, relative to the samples."""
    count, snapshots = problem.samples.shape
    gains, bounds = problem.gains, np.array(problem.intervals, float).reshape(-1, 2)
    seen = problem.weights / problem.weights.max()
    scale = math.sqrt(seen @ np.sum(np.abs(problem.samples) ** 2, axis=1) / seen.sum()) * count or 1.0
    samples = np.ascontiguousarray(problem.samples * (math.sqrt(count) / scale), complex)
    step = NOISY_STEP if problem.tau else EXACT_STEP
    pull = step * problem.weights / 2
    slack = problem.tau / scale
    lags = problem.lags()
    strengths = LIMIT_WEIGHT / np.sin(np.pi / 2 * np.clip(bounds[:, 1] - bounds[:, 0], 1 / count, 1))
    inverses = np.array([_lag_inverse(count, *bound, s) for bound, s in zip(bounds, strengths, strict=True)])
    inverses = inverses.reshape(len(bounds), 2 * count, 2 * count)

    shapes = (len(gains), count + snapshots, count + snapshots), (len(bounds), count - 1, count - 1)
    split = math.prod(shapes[0])
    state = np.zeros(split + math.prod(shapes[1]), complex)
    cone, structured = np.empty_like(state), np.empty_like(state)
    dual = np.empty_like(samples)

    def parts(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return flat[:split].reshape(shapes[0]), flat[split:].reshape(shapes[1])

    mixer = Anderson(2 * len(state))
    converged, iterations = False, 0
    with Pool(1):
        while not converged and iterations < max_num_iter:
            iterations += 1
            for arrays in zip(parts(state), parts(cone), parts(structured), strict=True):
                _reflect(*arrays)
            _fit_toeplitz(*parts(structured), lags, bounds, strengths, inverses, step)
            _fit_border(parts(structured)[0], samples, gains, pull, slack, step, dual)
            change = (structured - cone).view(float)
            converged = bool(change @ change < tol**2)
            state = mixer.advance(state.view(float), RELAXATION * change).view(complex)

    bordered = parts(structured)[0] * scale
    denoised = np.einsum("bi,bis->is", gains, bordered[:, :count, count:]) / math.sqrt(count)
    dual /= math.sqrt(count)
    value = np.einsum("bii->", bordered).real / (2 * count)
    if problem.tau:
        value += problem.weights @ np.sum(np.abs(problem.samples - denoised) ** 2, axis=1) / (2 * problem.tau)
    return Solution(denoised, parts(cone)[0][:, :count, :count] * scale, dual, float(value), converged, iterations)


def _lag_inverse(count: int, low: float, high: float, strength: float) -> np.ndarray:
    """Invert the normal equations that tie T to the interval's matrix, as a map of real and imaginary parts."""
    repeats = np.arange(count, 0, -1)
    normal = np.empty((2 * count, count), complex)
    shorter = np.empty(count - 1, complex)
    for unit, image in zip(np.eye(2 * count).view(complex), normal, strict=True):
        interval_column(unit, low, high, shorter)
        interval_adjoint(shorter * repeats[1:] * strength**2, low, high, image)
        image += repeats * unit
    return np.linalg.inv(normal.view(float).T)


@kernel
def _reflect(state: np.ndarray, cone: np.ndarray, reflected: np.ndarray) -> None:
    size = state.shape[1]
    for block in range(len(state)):
        for i in range(size):
            for j in range(size):
                cone[block, i, j] = state[block, i, j]
        project_psd(cone[block])
        for i in range(size):
            for j in range(size):
                reflected[block, i, j] = 2 * cone[block, i, j] - state[block, i, j]


@kernel
def _fit_toeplitz(
    bordered: np.ndarray,
    limits: np.ndarray,
    lags: np.ndarray,
    bounds: np.ndarray,
    strengths: np.ndarray,
    inverses: np.ndarray,
    step: float,
) -> None:
    """Replace T, and the interval's matrix if there is one, by the best that one column of lags gives."""
    count = len(lags)
    if len(limits) == 0:
        _average_lags(bordered[0], lags, step / 2)
    sums, back = np.empty(count, np.complex128), np.empty(count, np.complex128)
    shorter = np.empty(count - 1, np.complex128)
    for block in range(len(limits)):
        low, high = bounds[block, 0], bounds[block, 1]
        toeplitz_adjoint(bordered[block], sums)
        toeplitz_adjoint(limits[block], shorter)
        interval_adjoint(shorter, low, high, back)
        for lag in range(count):
            sums[lag] += strengths[block] * back[lag]
        sums[0] -= count * step / 2
        column = np.dot(inverses[block], sums.view(np.float64)).view(np.complex128)
        fill_toeplitz(column, bordered[block])
        interval_column(column, low, high, shorter)
        for lag in range(count - 1):
            shorter[lag] *= strengths[block]
        fill_toeplitz(shorter, limits[block])


@kernel
def _average_lags(matrix: np.ndarray, lags: np.ndarray, shrink: float) -> None:
    """Replace each entry of T by the mean of those with the same lag, less `shrink` on the diagonal."""
    count = len(lags)
    sums, repeats = np.zeros(lags[count - 1, 0] + 1, np.complex128), np.zeros(lags[count - 1, 0] + 1)
    for i in range(count):
        for j in range(i + 1):
            sums[lags[i, j]] += matrix[i, j]
            repeats[lags[i, j]] += 1
    for i in range(count):
        matrix[i, i] = sums[0].real / count - shrink
        for j in range(i):
            matrix[i, j] = sums[lags[i, j]] * (1 / repeats[lags[i, j]])
            matrix[j, i] = matrix[i, j].conjugate()


@kernel
def _fit_border(
    bordered: np.ndarray,
    samples: np.ndarray,
    gains: np.ndarray,
    pull: np.ndarray,
    slack: float,
    step: float,
    dual: np.ndarray,
) -> None:
    """Move X towards the samples and shrink W. What X moves by is the dual polynomial's coefficient."""
    count, snapshots = samples.shape
    for i in range(count):
        for s in range(snapshots):
            misfit, stiffness = samples[i, s], slack
            for block in range(len(bordered)):
                misfit -= gains[block, i] * bordered[block, i, count + s]
                stiffness += pull[i] * gains[block, i] ** 2
            move = misfit * (pull[i] / stiffness) if stiffness > 0 else 0j
            dual[i, s] = move * (2 / step)
            for block in range(len(bordered)):
                bordered[block, i, count + s] += gains[block, i] * move
                bordered[block, count + s, i] = bordered[block, i, count + s].conjugate()
    for block in range(len(bordered)):
        for s in range(count, count + snapshots):
            bordered[block, s, s] -= step / 2
