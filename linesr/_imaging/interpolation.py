"""The values of a plane or a stack between its pixels, by linear interpolation."""

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.smoothing import as_stack
from linesr._runtime.compiled import kernel


def sample(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A plane or a stack between its pixels, at points whose last axis is (row, col) or (z, row, col)."""
    values, stack = np.empty(points.shape[:-1]), as_stack(np.ascontiguousarray(image, np.float32))
    _interpolate(stack, np.ascontiguousarray(points, float).reshape(-1, image.ndim), values.reshape(-1))
    return values


@kernel
def _interpolate(stack: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    depth, height, width = stack.shape
    for k in range(len(points)):
        z = min(max(0.0, points[k, 0]), depth - 1.0)
        y, x = min(max(0.0, points[k, -2]), height - 1.0), min(max(0.0, points[k, -1]), width - 1.0)
        top, left, value = np.uint64(y), np.uint64(x), 0.0
        bottom, right = np.uint64(min(y + 1, height - 1.0)), np.uint64(min(x + 1, width - 1.0))
        for near in range(np.uint64(z), np.uint64(min(z + 2, depth))):
            upper = stack[near, top, left] + (x - left) * (stack[near, top, right] - stack[near, top, left])
            lower = stack[near, bottom, left] + (x - left) * (stack[near, bottom, right] - stack[near, bottom, left])
            value += (1 - abs(z - near)) * (upper + (y - top) * (lower - upper))
        values[k] = value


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
