"""The values of a plane or a stack between its pixels, by linear interpolation."""

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.smoothing import as_stack
from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.threads import Pool

POINTS_PER_SLICE = 20_000


def sample(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A plane or a stack between its pixels, at points whose last axis is (row, col) or (z, row, col)."""
    listed = np.reshape(points, (-1, image.ndim))
    return sample_lines(image, listed, listed, np.zeros(1)).reshape(points.shape[:-1])


def sample_lines(
    image: np.ndarray, points: np.ndarray, steps: np.ndarray, offsets: np.ndarray, pool: Pool | None = None
) -> np.ndarray:
    """At each of the points plus each offset times its step. The result has a row per offset."""
    values, stack = np.empty((len(offsets), len(points))), as_stack(np.ascontiguousarray(image, np.float32))
    arrays = stack, *(np.require(each, float, ["C", "W"]) for each in (points, steps, offsets)), values
    if pool:
        pool.run(_interpolate, len(points), *arrays, grain=POINTS_PER_SLICE // len(offsets))
    else:
        _interpolate(0, len(points), *arrays)
    return values


@lean_kernel
def _interpolate(
    first: int,
    stop: int,
    stack: np.ndarray,
    points: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    values: np.ndarray,
) -> None:
    for k in range(first, stop):
        point, step = points[k], steps[k]
        for m in range(len(offsets)):
            row, col = point[-2] + offsets[m] * step[-2], point[-1] + offsets[m] * step[-1]
            values[m, k] = value_at(stack, point[0] + offsets[m] * step[0] if len(point) > 2 else 0.0, row, col)


@inner
def value_at(stack: np.ndarray, z: float, row: float, col: float) -> float:
    """Beyond the border, it is that of the nearest place inside."""
    lower, upper, up = _neighbours(z, stack.shape[0])
    top, bottom, down = _neighbours(row, stack.shape[1])
    left, right, across = _neighbours(col, stack.shape[2])

    def in_slice(k: np.uint64) -> float:
        above = stack[k, top, left] + across * (stack[k, top, right] - stack[k, top, left])
        below = stack[k, bottom, left] + across * (stack[k, bottom, right] - stack[k, bottom, left])
        return float(above + down * (below - above))

    value = in_slice(lower)
    return value + up * (in_slice(upper) - value) if up else value


@inner
def _neighbours(place: float, size: int) -> tuple[np.uint64, np.uint64, float]:
    """The two pixels around a place along one axis, and the share of the second."""
    inside = min(place, size - 1.0) if place > 0 else 0.0
    first = as_int(inside)
    return np.uint64(first), np.uint64(min(first + 1, size - 1)), inside - first


def resample(image: np.ndarray, zooms: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The first `shape` pixels of a grid that is `zooms` times finer. With no zoom, they are the image itself."""
    for axis, (zoom, size) in reversed(list(enumerate(zip(np.broadcast_to(zooms, image.ndim), shape, strict=True)))):
        if zoom != 1 or size != image.shape[axis]:
            places = np.clip((np.arange(size) + 0.5) / zoom - 0.5, 0, image.shape[axis] - 1)
            shares = (places % 1).astype(np.float32).reshape(-1, *[1] * (image.ndim - 1 - axis))
            image, change = (image.take(side(places).astype(int), axis) for side in (np.floor, np.ceil))
            change -= image
            change *= shares
            image += change
    return image
