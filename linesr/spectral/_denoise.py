"""Atomic soft thresholding of consecutive samples."""

import numpy as np

from linesr.spectral._admm import solve_admm
from linesr.spectral._problem import Problem, automatic_tau

TOLERANCE = 3e-3  # relative to the samples; noise worth removing is far above it


def soft_threshold(samples: np.ndarray, noise: float) -> np.ndarray:
    """The sum of tones nearest to `samples` (a vector, or a column per snapshot), with each amplitude shrunk.

    `noise` is the standard deviation of one complex sample. Each amplitude loses about `noise * sqrt(log(N) / N)`.
    """
    columns = np.asarray(samples, complex).reshape(len(samples), -1)
    count, snapshots = columns.shape
    problem = Problem(columns, np.arange(count), np.ones(count), automatic_tau(noise, count, count, snapshots))
    return solve_admm(problem, TOLERANCE).denoised.reshape(np.shape(samples))
