"""Positive definite banded systems. `band[i, k]` is the entry k places left of the diagonal in row i."""

import numpy as np

from linesr._runtime.compiled import inner, lean_kernel


@lean_kernel
def solve_banded(band: np.ndarray, vector: np.ndarray) -> None:
    """`factor_and_solve`, for callers outside a kernel."""
    factor_and_solve(band, vector)


@inner
def factor_and_solve(band: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with the solution, and `band` with L of L D L', with 1 / D in place of its diagonal."""
    size, width = len(vector), band.shape[1]
    for i in range(size):
        reach = min(i, width - 1)
        for k in range(reach, 0, -1):  # entries of L D, until the row is complete
            for m in range(k + 1, reach + 1):
                band[i, k] -= band[i, m] * band[i - k, m - k]
        pivot = band[i, 0]
        for k in range(1, reach + 1):
            entry = band[i, k] * band[i - k, 0]
            pivot -= entry * band[i, k]
            band[i, k] = entry
            vector[i] -= entry * vector[i - k]
        band[i, 0] = 1 / pivot
    for i in range(size - 1, -1, -1):
        vector[i] *= band[i, 0]
        for k in range(1, min(size - i, width)):
            vector[i] -= band[i + k, k] * vector[i + k]


@inner
def invert_in_band(factor: np.ndarray, inverse: np.ndarray) -> None:
    """The entries of the inverse inside the band, from that factor (Takahashi's recurrence).

    `inverse[i, k]` is the entry k places right of the diagonal in row i.
    """
    size, width = factor.shape
    for i in range(size - 1, -1, -1):
        reach = min(size - i, width)
        for k in range(reach - 1, -1, -1):
            total = 0.0 if k else factor[i, 0]
            for m in range(1, reach):
                total -= factor[i + m, m] * inverse[i + min(k, m), abs(k - m)]
            inverse[i, k] = total
