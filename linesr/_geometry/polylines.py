"""Paths as rows of (row, col) or (z, row, col) points."""

import numpy as np

SAME_POINT = 1e-9  # px; what rounding may leave between the two ends of a ring


def arc_lengths(path: np.ndarray) -> np.ndarray:
    """The distance along a path from its first point to each point."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))])


def length_of(path: np.ndarray) -> float:
    return float(arc_lengths(path)[-1])


def is_ring(path: np.ndarray) -> bool:
    """A closed path repeats its first point last."""
    return len(path) > 2 and bool(abs(path[0] - path[-1]).max() <= SAME_POINT)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """A vector of no length stays as it is."""
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(sizes > 0, sizes, 1)


def tangents(path: np.ndarray) -> np.ndarray:
    """The unit vector along a path at each point."""
    return unit_vectors(np.gradient(path, axis=0))


def tangent_angles(path: np.ndarray) -> np.ndarray:
    """The direction of a path at each point, as `direction_of` takes it. It never jumps by a whole turn."""
    steps = np.gradient(path, axis=0)
    return np.unwrap(np.arctan2(-steps[:, 1], steps[:, 0]))


def points_at(path: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The points at these distances along a path."""
    arc = arc_lengths(path)
    return np.column_stack([np.interp(distances, arc, coordinate) for coordinate in path.T])


def resampled(path: np.ndarray, step: float) -> np.ndarray:
    """The same path, from end to end, with evenly spaced points about `step` apart."""
    length = length_of(path)
    return points_at(path, np.linspace(0, length, max(round(length / step), 1) + 1))


def stretches_where(is_true: np.ndarray) -> list[slice]:
    """Each unbroken stretch of points at which something holds."""
    edges = np.flatnonzero(np.diff(is_true, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def box_of(points: np.ndarray) -> np.ndarray:
    """The least and the greatest of each coordinate."""
    return np.array([points.min(axis=0), points.max(axis=0)])


def depth(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How far inside the image the points are."""
    rows, cols = points[..., 0] + 0.5, points[..., 1] + 0.5
    return np.minimum(np.minimum(rows, shape[0] - rows), np.minimum(cols, shape[1] - cols))
