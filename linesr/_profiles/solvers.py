"""The three solvers, as they propose strands for a window. They propose generously, since the polish only removes."""

from collections.abc import Callable
from math import comb

import numpy as np

from linesr._imaging.variance import robust_variance
from linesr._profiles.window import Strands, Window, gaussians
from linesr.spectral._problem import Intervals
from linesr.spectral._reweighted import Reweighting

PROPOSAL = 1.5  # noise levels that a strand must reach to be proposed; the polish asks for about 4
NOISE_RANGE = (3e-4, 0.05)  # of the profile's range. Crowded strands pass for noise, so it is capped.
DIFFERENCES = 6  # of this order, strands hardly show and noise does
GRID_STEP = 0.5  # sigmas between the atoms that reweighting starts from
ADMM_TOLERANCE = 1e-4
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
    from linesr.spectral._spikes import locate_spikes  # Numba loads only when it is needed

    bands = () if intervals == (window.bounds,) else intervals
    noise = _rough_noise(window)
    return locate_spikes(window.places, _heights(window), window.sigma, noise, PROPOSAL, ADMM_TOLERANCE, bands)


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
    gain = comb(2 * order, order)  # of such differences, on the variance of white noise
    return float(np.clip(np.sqrt(robust_variance(np.diff(window.values, order)) / gain), *NOISE_RANGE))


def _heights(window: Window) -> np.ndarray:
    """The samples less a rough background: a fit in which samples far above it count little."""
    envelope, noise = np.zeros_like(window.values), _rough_noise(window)
    for _ in range(ENVELOPE_ROUNDS):
        roots = 1 / np.hypot(1, np.maximum(window.values - envelope, 0) / noise)
        envelope = window.backgrounds @ np.linalg.lstsq(window.backgrounds * roots[:, None], window.values * roots)[0]
    return window.values - envelope
