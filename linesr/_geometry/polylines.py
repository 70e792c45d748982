"""Paths as rows of (row, col) points."""

import numpy as np


def arc_lengths(path: np.ndarray) -> np.ndarray:
    """The distance along a path from its first point to each point."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])


def is_ring(path: np.ndarray) -> bool:
    """A closed path repeats its first point last."""
    return len(path) > 2 and bool(np.allclose(path[0], path[-1], rtol=0, atol=1e-9))


def tangent_angles(path: np.ndarray) -> np.ndarray:
    """The direction of a path at each point, as `direction_of` takes it. It never jumps by a whole turn."""
    steps = np.gradient(path, axis=0)
    return np.unwrap(np.arctan2(-steps[:, 1], steps[:, 0]))


def points_at(path: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The points at these distances along a path."""
    arc = arc_lengths(path)
    return np.column_stack([np.interp(distances, arc, coordinate) for coordinate in path.T])


def depth(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How far inside the image the points are."""
    rows, cols = points[..., 0] + 0.5, points[..., 1] + 0.5
    return np.minimum(np.minimum(rows, shape[0] - rows), np.minimum(cols, shape[1] - cols))
