"""The atomic-norm problem that the ADMM and the conic solver share, and its solution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainccinv

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Problem:
    """Minimise `sum(weights * |samples - X|**2) / (2 * tau) + |X|_atomic`. With `tau = 0`, X must equal the samples.

    The atomic norm is the least `(t[0] + trace(W)) / 2` for which `[[T, X], [X^H, W]]` is positive semidefinite, with
    `T[i, j] = t[indices[i] - indices[j]]`. Where the indices have gaps this is the compact form of Ferreira Da Costa
    and Dai, which is a lower bound; `full` closes the gaps. X is a sum with one term per interval, and intervals need
    the full form.
    """

    samples: np.ndarray  # complex, a row per index and a column per snapshot
    indices: np.ndarray  # increasing integers
    weights: np.ndarray  # 0 where there is no sample
    tau: float
    intervals: Intervals = ()
    visible: np.ndarray | None = None  # (interval, index): False where a sensor is blind to an interval

    @property
    def span(self) -> int:
        return int(self.indices[-1] - self.indices[0]) + 1

    @property
    def is_full(self) -> bool:
        return self.span == len(self.indices)

    @property
    def gains(self) -> np.ndarray:
        """How much of each term of X each sample sees."""
        shape = (max(len(self.intervals), 1), len(self.indices))
        return np.ones(shape) if self.visible is None else self.visible.astype(float)

    def lags(self) -> np.ndarray:
        """For each entry of T, the rank of its lag among the lags that occur."""
        differences = np.abs(self.indices[:, None] - self.indices)
        return np.unique(differences, return_inverse=True)[1].reshape(differences.shape)

    def full(self) -> "Problem":
        """The same problem on every index of its span."""
        rows = self.indices - self.indices[0]
        samples, weights = np.zeros((self.span, self.samples.shape[1]), complex), np.zeros(self.span)
        gains = np.ones((len(self.gains), self.span))
        samples[rows], weights[rows], gains[:, rows] = self.samples, self.weights, self.gains
        indices = self.indices[0] + np.arange(self.span)
        return replace(self, samples=samples, indices=indices, weights=weights, visible=gains > 0)


@dataclass(frozen=True)
class Solution:
    denoised: np.ndarray  # X as the sensors see it
    toeplitz: np.ndarray  # T, for each interval
    dual: np.ndarray  # coefficients of the dual polynomial, shaped as the samples
    value: float
    converged: bool
    iterations: int


def automatic_tau(noise: float, total_weight: float, span: int, snapshots: int = 1) -> float:
    """The height that the spectrum of noise alone exceeds about once: `noise * sqrt(N * log(span))` for a vector."""
    return noise * float(np.sqrt(total_weight * gammainccinv(snapshots, 1 / max(span, 2))))
