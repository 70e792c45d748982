"""The nearest place on a path in a plane. This needs Numba, which the helpers of `polylines` do without."""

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
    for j in range(len(path) - 1):
        down, right = path[j + 1, 0] - path[j, 0], path[j + 1, 1] - path[j, 1]
        size = np.sqrt(down**2 + right**2)
        for i in range(len(points)):
            row, col = points[i, 0] - path[j, 0], points[i, 1] - path[j, 1]
            share = min(max((row * down + col * right) / size**2, 0.0), 1.0) if size > 0 else 0.0
            square = (row - share * down) ** 2 + (col - share * right) ** 2
            if square < squares[i]:
                places[i], squares[i] = arc + share * size, square
        arc += size
    return places, np.sqrt(squares)
