"""Which way paths run, and how a change of scale alters their bends. Paths have two or three axes of one unit."""

import numpy as np

from linesr._geometry.angles import fold_angle
from linesr._geometry.polylines import tangent_angles, tangents, unit_vectors


def plane_angles(path: np.ndarray) -> np.ndarray:
    """The direction at each point as seen from above, without jumps. NaN where the path runs along z."""
    headings = tangents(path)
    is_vertical = headings.any(axis=1) & ~headings[:, -2:].any(axis=1)
    return np.where(is_vertical, np.nan, tangent_angles(path[:, -2:]))


def mean_plane_angle(angles: np.ndarray, path: np.ndarray) -> float:
    """The mean orientation of a path with these angles. A steep stretch counts by its length as seen from above."""
    weights = np.linalg.norm(tangents(path)[:, -2:], axis=1)
    if not weights.any():
        return np.nan
    return float(fold_angle(np.arctan2(weights @ np.sin(2 * angles), weights @ np.cos(2 * angles)) / 2))


def mean_elevation(path: np.ndarray) -> float:
    """The mean angle between a path in space and the slices: 0 within a slice, and pi / 2 along z."""
    headings = tangents(path)
    return float(np.arctan2(abs(headings[:, 0]), np.linalg.norm(headings[:, 1:], axis=1)).mean())


def curvature_factors(path: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """By how much the curvature at each point of a path in space changes when its axes are multiplied by `scale`.

    With the tangent t, the normal n and the scaling S, it is |St x Sn| / |St|^3.
    """
    headings = tangents(path)
    binormals = unit_vectors(np.cross(headings, np.gradient(headings, axis=0)))
    along = np.linalg.norm(headings * scale, axis=1)
    area = scale.prod() * np.linalg.norm(binormals / scale, axis=1)
    return np.where(area > 0, area, along**2) / along**3  # a straight stretch has no normal
