"""Sampling a movie along a path."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr._geometry.polylines import arc_lengths, points_at
from linesr._imaging.defects import find_clusters
from linesr._imaging.interpolation import sample

LONGEST_PATH = 10**7  # px; longer ones are in the wrong unit
SURROUNDINGS = 24  # px around a path, against which a defect on it stands out


def make_kymograph(movie: Any, path: ArrayLike) -> np.ndarray:
    """Sample a movie along a path: a row per frame, and a column per pixel of the path's length.

    Parameters
    ----------
    movie : (t, row, col) array, or a sequence of planes
        Planes are read one at a time, so it may be lazy.
    path : (N, 2) array
        A polyline of (row, col) points, such as a drawn line or one of `Filaments.paths`.

    Returns
    -------
    (t, length) float32 ndarray
        Column k lies k pixels along the path, and is interpolated bilinearly. It is NaN outside the image, and on
        clusters of saturated or dead pixels and blocks of a fill value.

    Examples
    --------
    >>> make_kymograph(np.ones((5, 20, 30)), [(2, 2), (2, 12), (7, 12)]).shape
    (5, 16)
    """
    points = points_along(path)
    rows: list[np.ndarray] = []
    for plane in _planes(movie):
        if not rows and not lie_inside(points, plane.shape).any():
            raise ValueError(f"path lies outside the movie's planes of {plane.shape} px. Give (row, col) in pixels.")
        rows.append(sample_plane(plane, points))
    return np.array(rows)


def points_along(path: ArrayLike, width: int = 1, spacing: ArrayLike = (1.0, 1.0)) -> np.ndarray:
    """(width, length, 2) points, a pixel apart along and across a polyline.

    Where the (row, col) `spacing` is uneven, they are a column's width apart in the specimen.
    """
    try:
        corners = np.array(path, float)
    except (TypeError, ValueError):
        raise TypeError(f"path must be an (N, 2) array of (row, col) points, not {type(path).__name__}.") from None
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 2:
        raise ValueError(f"path must hold two or more (row, col) points, but its shape is {corners.shape}.")
    if not np.isfinite(corners).all():
        raise ValueError("path has a point that is NaN or infinite. Remove it.")
    aspect = np.divide(spacing, np.asarray(spacing)[1])
    corners *= aspect
    length = arc_lengths(corners)[-1]
    if not 1 <= length <= LONGEST_PATH:
        raise ValueError(f"path is {length:.3g} px long, and must be 1 to {LONGEST_PATH:,} px. Give it in pixels.")
    centre = points_at(corners, np.arange(int(length + 1e-6) + 1))
    tangents = np.gradient(centre, axis=0)
    normals = tangents[:, ::-1] * (1, -1) / np.maximum(np.hypot(*tangents.T), 1e-12)[:, None]
    return (centre + (np.arange(width) - (width - 1) / 2)[:, None, None] * normals) / aspect


def lie_inside(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.min((points >= -0.5) & (points <= np.subtract(shape, 0.5)), axis=-1)


def sample_plane(plane: np.ndarray, points: np.ndarray) -> np.ndarray:
    """One row of a kymograph: the mean across the width of those `points` that lie on finite pixels."""
    places = np.clip(points, 0, np.subtract(plane.shape, 1))
    top, left = np.maximum(np.floor(places.min(axis=(0, 1))).astype(int) - SURROUNDINGS, 0)
    bottom, right = np.ceil(places.max(axis=(0, 1))).astype(int) + SURROUNDINGS + 1
    region, places = _without_defects(plane[top:bottom, left:right]), places - (top, left)
    missing = ~np.isfinite(region)
    usable = lie_inside(points, plane.shape) & (sample(missing, places) == 0)
    values = sample(np.where(missing, 0, region), places)
    with np.errstate(invalid="ignore"):
        return ((values * usable).sum(axis=0) / usable.sum(axis=0)).astype(np.float32)


def _without_defects(plane: np.ndarray) -> np.ndarray:
    """With NaN for masked pixels and clusters of defects. Once interpolated, those would pass for particles at rest."""
    values = np.ma.filled(plane.astype(float), np.nan)
    while (clusters := find_clusters(values, np.isfinite(values))).any():  # one cluster can hide a milder one
        values[clusters] = np.nan
    return values


def _planes(movie: Any) -> Iterator[np.ndarray]:
    if isinstance(movie, str | bytes) or not (isinstance(movie, Iterable) or hasattr(movie, "__getitem__")):
        raise TypeError(
            f"movie must be a (t, row, col) array or a sequence of planes, not {type(movie).__name__}. "
            "Read a file first, with tifffile.imread."
        )
    shape = None
    for frame, item in enumerate(movie):
        plane = np.asanyarray(item)
        if plane.ndim != 2 or not plane.size:
            remedy = "A single image has no motion; if it is a kymograph, pass it to trace_kymograph."
            raise ValueError(
                f"movie must have the axes (t, row, col), but frame {frame} has the shape {plane.shape}. "
                + (remedy if plane.ndim < 2 else "Choose one channel and one z plane.")
            )
        if plane.dtype.kind not in "buif":
            raise TypeError(f"movie must hold real numbers, but frame {frame} has the dtype {plane.dtype}.")
        if plane.shape != (shape := shape or plane.shape):
            raise ValueError(f"movie's frames must have one size, but frame {frame} is {plane.shape}, not {shape}.")
        yield plane
    if shape is None:
        raise ValueError("movie has no frames.")
