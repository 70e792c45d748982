"""The standard errors of a fitted line, from the inverse of the Fisher information."""

import numpy as np

from linesr._lines.parameters import TINY, as_vectors, extent_of
from linesr._lines.scene import Fit, Scene

PRIOR_STEPS = 10  # long steps; the deviation of a prior that only bounds the errors of what the data leave open
SINGULAR = 1e-14  # of the largest eigenvalue; smaller ones are rounding


def error_type(channels: int) -> np.dtype:
    """The standard deviations of a line's angle, of its position at its midpoint, and of its amplitudes."""
    return np.dtype([("angle", float), ("position", float), ("amplitudes", float, (channels,))])


def errors_of(scene: Scene, fit: Fit, dispersion: float) -> tuple[np.ndarray, ...]:
    """Those of a fit's first line, as in `error_type`. Its position, s px from the anchor, is shift - s * angle."""
    free = as_vectors(fit.slots) >= 0
    prior = (PRIOR_STEPS * np.broadcast_to(scene.bounds.long_step, free.shape)[free]) ** -2.0 + TINY
    lower = np.tril(fit.normal[:-1, :-1])
    information = lower + np.tril(lower, -1).T + np.diag(prior)
    scales = np.sqrt(np.outer(np.diag(information), np.diag(information)))  # the parameters' units differ widely
    covariance = dispersion * np.linalg.pinv(information / scales, SINGULAR, hermitian=True) / scales
    slots, middle = fit.slots[0], np.mean(extent_of(fit.lines[0], scene.shape))
    angle, shift = slots["angle"], slots["shift"]
    position = covariance[shift, shift] - 2 * middle * covariance[shift, angle] + middle**2 * covariance[angle, angle]
    variances = covariance[angle, angle], position, np.diag(covariance)[slots["amplitudes"]]
    return tuple(np.sqrt(abs(variance)) for variance in variances)
