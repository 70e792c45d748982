"""The three solvers, as they propose strands for a window. They propose generously, since the polish only removes."""

from collections.abc import Callable

import numpy as np

from linesr._profiles.window import Strands, Window, gaussians
from linesr.spectral._atomic import decompose
from linesr.spectral._problem import Intervals, Problem
from linesr.spectral._reweighted import Reweighting

PROPOSAL = 1.5  # noise levels that a strand must reach to be proposed; the polish asks for about 4
NOISE_RANGE = (3e-4, 0.05)  # of the profile's range. Crowded strands pass for noise, so it is capped.
DIFFERENCES = 6  # of this order, strands hardly show and noise does
GRID_STEP = 0.5  # sigmas between the atoms that reweighting starts from
BAND = 3.5  # radians per sigma; the PSF passes 0.2% there
PADDING = 8.0  # sigmas between the two ends on the circle
ADMM_TOLERANCE = 1e-4
ADMM_ITERATIONS = 400
LEAST_TONE = 0.02  # noise levels; less is the solver's error
ENVELOPE_ROUNDS = 15
PIECE = 6.0  # sigmas; on this length, a Gaussian is a polynomial of degree 2 * PIECE_ORDER to 1e-5
PIECE_ORDER = 8

Solver = Callable[[Window, Intervals], np.ndarray]


def by_reweighting(window: Window, intervals: Intervals) -> np.ndarray:
    """Reweighted least squares, with blurred strands as the dictionary."""
    strands = Strands(window, np.eye(len(window.places)), intervals)
    step = GRID_STEP * window.sigma
    grid = np.concatenate([np.linspace(low, high, int((high - low) / step) + 2) for low, high in intervals])
    solver = Reweighting(strands, PROPOSAL**2, _rough_noise(window), positive=True)
    return solver.solve(_heights(window)[:, None], grid).positions


def by_soft_thresholding(window: Window, intervals: Intervals) -> np.ndarray:
    """Atomic soft thresholding of the Fourier transform, in which each strand is a tone damped by the PSF."""
    from linesr.spectral._admm import solve_admm  # Numba loads only when it is needed

    sigma, first, last = window.sigma, window.places[0], window.places[-1]
    period = int(last - first + PADDING * sigma) + 2
    middle = (first + last) / 2
    circle = middle + np.arange(period) - (period - 1) / 2
    beyond = (circle - np.clip(circle, first, last)) / sigma
    heights = np.interp(circle, window.places, _heights(window)) * np.exp(-0.5 * beyond**2)
    highest = min(int(BAND * period / (2 * np.pi * sigma)), period // 2)
    turns = np.arange(-highest, highest + 1)
    transfer = np.exp(-0.5 * (2 * np.pi * sigma * turns / period) ** 2)
    tones = np.exp(2j * np.pi * np.outer(turns, circle - middle) / period) @ heights / transfer
    noise = _rough_noise(window) * np.sqrt(period * transfer @ transfer)
    whole = intervals == (window.bounds,)
    bands = () if whole else tuple(((low - middle) / period, (high - middle) / period) for low, high in intervals)
    problem = Problem(tones[:, None], turns, transfer**2, PROPOSAL * noise, bands)
    solution = solve_admm(problem, ADMM_TOLERANCE, ADMM_ITERATIONS)
    least = LEAST_TONE * noise / (transfer @ transfer)
    return middle + period * np.concatenate([decompose(matrix, least) for matrix in solution.toeplitz])


def by_moments(window: Window, intervals: Intervals) -> np.ndarray:
    """The moment relaxation for a nonnegative measure, of which each sample is a noisy polynomial moment."""
    from linesr.moments._noisy import fit_points  # SciPy's sparse matrices load only when they are needed

    edges = [np.linspace(low, high, int((high - low) / (PIECE * window.sigma)) + 2) for low, high in intervals]
    pieces = np.concatenate([np.column_stack([ends[:-1], ends[1:]]) for ends in edges])
    size = (2 * np.sqrt(np.pi) * window.sigma) ** -0.5  # the norm of a strand
    samples, penalty = _heights(window), PROPOSAL * _rough_noise(window)
    if np.linalg.norm(samples) <= penalty:
        return np.empty(0)
    return fit_points(
        lambda at: gaussians(window.places, at, window.sigma)[0] / size, samples, pieces, PIECE_ORDER, penalty
    )


SOLVERS: dict[str, Solver] = {
    "auto": by_reweighting,
    "ast": by_soft_thresholding,
    "reweighted": by_reweighting,
    "moments": by_moments,
}


def _rough_noise(window: Window) -> float:
    order = min(DIFFERENCES, len(window.values) // 4)
    gain = np.linalg.norm(np.diff(np.eye(order + 1), order))
    return float(np.clip(np.median(np.abs(np.diff(window.values, order))) / (0.6745 * gain), *NOISE_RANGE))


def _heights(window: Window) -> np.ndarray:
    """The samples less a rough background: a fit in which samples far above it count little."""
    envelope, noise = np.zeros_like(window.values), _rough_noise(window)
    for _ in range(ENVELOPE_ROUNDS):
        roots = 1 / np.hypot(1, np.maximum(window.values - envelope, 0) / noise)
        envelope = window.backgrounds @ np.linalg.lstsq(window.backgrounds * roots[:, None], window.values * roots)[0]
    return window.values - envelope
