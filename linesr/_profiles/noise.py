"""The kinds of noise that a profile may have, weighed by their likelihood.

The imaging model is not used, as one row has too few samples to fix a spectrum: errors must allow for every kind.
"""

import numpy as np

from linesr._profiles.window import Window

GROWTHS = np.array([0, 1.5, 5, 15, 50, 200])  # the variance that the brightest sample has beyond the darkest's 1
CORRELATIONS = np.array([0, 0.25, 0.45, 0.65, 0.8, 0.9])  # of neighbours; it falls off as a Gaussian
INTERPOLATION = 0.5  # the correlation that sampling between pixels can give
WIDEST_BLUR = 0.7  # sigmas; noise that is blurred more than this cannot be told from strands
WHITE_SHARE = 0.004  # of correlated noise, as rounding leaves
PRIOR_COST = 1.5  # log-likelihood that growth or correlation must gain to be preferred; more for steep growth


class NoiseKinds:
    """Every pairing of a correlation with a growth, numbered in that order."""

    def __init__(self, window: Window) -> None:
        most = max(INTERPOLATION, np.exp(-1 / (2 * WIDEST_BLUR * window.sigma) ** 2))
        correlations = CORRELATIONS[most >= CORRELATIONS]
        squares = np.subtract.outer(window.places, window.places) ** 2
        covariances = (1 - WHITE_SHARE) * correlations[:, None, None] ** squares + WHITE_SHARE * np.eye(len(squares))
        factors = np.linalg.cholesky(covariances)
        self._decorrelations = np.linalg.inv(factors)
        self._costs = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1) + PRIOR_COST * (correlations > 0)

    def whitening(self, kind: int, curve: np.ndarray) -> np.ndarray:
        """The matrix that makes this kind of noise white, where the expected intensity is `curve`."""
        correlation, growth = divmod(kind, len(GROWTHS))
        return self._decorrelations[correlation] / _deviations(curve)[growth]

    def whiten(self, columns: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """The columns after each kind's whitening."""
        evened = columns / _deviations(curve)[:, :, None]
        return (self._decorrelations[:, None] @ evened).reshape(-1, *columns.shape)

    def costs(self, curve: np.ndarray) -> np.ndarray:
        """The part of each kind's negative log-likelihood that does not depend on the residual."""
        growth_costs = np.log(_deviations(curve)).sum(axis=1) + PRIOR_COST * np.sqrt(np.arange(len(GROWTHS)))
        return np.add.outer(self._costs, growth_costs).ravel()


def _deviations(curve: np.ndarray) -> np.ndarray:
    """For each growth, the samples' standard deviations, up to a common factor."""
    return np.sqrt(1 + np.outer(GROWTHS, curve - curve.min()) / (np.ptp(curve) or 1))
