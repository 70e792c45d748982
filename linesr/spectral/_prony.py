"""Frequencies from consecutive samples of `sum(amplitude * exp(2j * pi * frequency * n))`, by linear algebra alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def wrap(frequencies: np.ndarray) -> np.ndarray:
    """The same frequencies in [-0.5, 0.5) cycles per sample."""
    wrapped = frequencies - np.floor(frequencies + 0.5)
    return np.where(wrapped < -0.5, wrapped + 1, wrapped)  # the sum above can round up


def prony(samples: np.ndarray, count: int) -> np.ndarray:
    """Sorted frequencies from the roots of a total-least-squares annihilating filter with `count + 1` taps.

    This is Algorithm 3 of Polisano et al. It is exact on exact data, but `matrix_pencil` bears far more noise.
    """
    _check_count(samples, count)
    if count == 0:
        return np.empty(0)
    windows = _windows(samples, count + 1)
    taps = np.linalg.svd(windows, full_matrices=len(windows) <= count)[2][-1].conj()
    roots = np.roots(taps[::-1])
    return _frequencies(np.pad(roots, (0, count - len(roots))))  # a zero leading tap loses a root


def matrix_pencil(samples: np.ndarray, count: int) -> np.ndarray:
    """Sorted frequencies from a pencil of half the length. `samples` is a vector or has a column per snapshot."""
    _check_count(samples, count)
    if count == 0:
        return np.empty(0)
    windows = _windows(samples, len(samples) // 2 + 1)
    # An undamped tone is the same tone when reversed and conjugated, which doubles the windows.
    windows = np.concatenate([windows, windows[:, ::-1].conj()])
    return subspace_frequencies(np.linalg.svd(windows, full_matrices=False)[2][:count].T)


def count_tones(samples: np.ndarray, noise: float) -> int:
    """How many singular values of the pencil exceed the largest that independent noise would give."""
    windows = _windows(samples, len(samples) // 2 + 1)
    values = np.linalg.svd(windows, compute_uv=False)
    return min(int(np.count_nonzero(values > noise * np.sqrt(windows.shape).sum())), len(samples) // 2)


def subspace_frequencies(basis: np.ndarray) -> np.ndarray:
    """Sorted frequencies of the tones that span the columns of `basis`, from its invariance to a shift of one row."""
    shift = np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]
    return _frequencies(np.linalg.eigvals(shift))


def _windows(samples: np.ndarray, length: int) -> np.ndarray:
    return sliding_window_view(np.asarray(samples, complex), length, axis=0).reshape(-1, length)


def _frequencies(roots: np.ndarray) -> np.ndarray:
    return np.sort(wrap(np.angle(roots) / (2 * np.pi)))


def _check_count(samples: np.ndarray, count: int) -> None:
    if not 0 <= 2 * count <= len(samples):
        raise ValueError(
            f"{len(samples)} samples determine from 0 to {len(samples) // 2} frequencies, not {count}. "
            "Ask for fewer frequencies, or give more samples."
        )
