"""The rank test on a moment matrix, and the points of the measure behind it."""

import numpy as np

from linesr.moments._chebyshev import Basis, products


def moment_matrix(moments: np.ndarray, half: Basis) -> np.ndarray:
    entries = products(half, half)
    return (entries @ moments[: entries.shape[1]]).reshape(len(half), len(half))


def extract_points(moments: np.ndarray, basis: Basis, step: int, least: float) -> tuple[np.ndarray, bool]:
    """The points of a nonnegative measure, and whether its rank stays the same over `step` orders.

    Eigenvalues below `least` count as 0. The highest moments are the least constrained, so any order may pass.
    """
    halves = [basis.up_to(order) for order in range(basis.degree // 2 + 1)]
    ranks = [np.count_nonzero(np.linalg.eigvalsh(moment_matrix(moments, half)) > least) for half in halves]
    flat = [order for order in range(step, len(halves)) if ranks[order] == ranks[order - step]]
    order = flat[-1] if flat else len(halves) - 1
    return _points(moments, halves[order], int(ranks[order - 1])), bool(flat)


def _points(moments: np.ndarray, half: Basis, rank: int) -> np.ndarray:
    """On the moment matrix's range, multiplying by a coordinate has the points' coordinates as eigenvalues."""
    lower = half.up_to(half.degree - 1)
    values, vectors = np.linalg.eigh(moment_matrix(moments, lower))
    whitening = vectors[:, len(values) - rank :] / np.sqrt(values[len(values) - rank :])
    multiplications = []
    for coordinate in np.eye(half.dimension + 1)[1:]:
        shift = half.up_to(2 * lower.degree).times(coordinate, 1)
        multiplications.append(whitening.T @ moment_matrix(shift @ moments[: shift.shape[1]], lower) @ whitening)
    # They share their eigenvectors, which a mixture in irrational proportions tells apart.
    mixture = np.tensordot(np.cos(np.arange(1, half.dimension + 1)), multiplications, 1)
    shared = np.linalg.eigh(mixture)[1]
    return np.einsum("ik,aij,jk->ka", shared, np.array(multiplications), shared)
