"""The nearest place on a path, in a plane or in space. Unlike the helpers of `polylines`, this needs Numba."""

import numpy as np

from linesr._runtime.compiled import kernel


def project(points: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the arc length of the nearest place on the path, and the distance to it."""
    return _project(np.array(points, float, order="C"), np.array(path, float, order="C"))  # so it is compiled once


def distances_to(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    return project(points, path)[1]


@kernel
def _project(points: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places, squares, arc = np.zeros(len(points)), np.full(len(points), np.inf), 0.0
    axes = range(path.shape[1])
    for j in range(len(path) - 1):
        size_squared = 0.0
        for axis in axes:
            size_squared += (path[j + 1, axis] - path[j, axis]) ** 2
        size = np.sqrt(size_squared)
        for i in range(len(points)):
            product, square = 0.0, 0.0
            for axis in axes:
                product += (points[i, axis] - path[j, axis]) * (path[j + 1, axis] - path[j, axis])
            share = min(max(product / size_squared, 0.0), 1.0) if size_squared > 0 else 0.0
            for axis in axes:
                square += (points[i, axis] - path[j, axis] - share * (path[j + 1, axis] - path[j, axis])) ** 2
            if square < squares[i]:
                places[i], squares[i] = arc + share * size, square
        arc += size
    return places, np.sqrt(squares)
