"""A checked image, in the units that the fits work in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from linesr._imaging.defects import find_clusters, find_lone_pixels, find_padding, find_saturated
from linesr._imaging.limits import SMALLEST_SIDE, check_plane_size

FEW_HOLES = 2000  # pixels


@dataclass(frozen=True)
class Observation:
    """Planes (channels, rows, cols) with bright lines, scaled so that the usable values span 0 to 1.

    The image is `offset + scale * planes`. Where `used` is False, a saturated pixel keeps its value, and any other
    has that of the nearest used pixel, so that filters can run over it.
    """

    planes: np.ndarray
    used: np.ndarray
    saturated: np.ndarray
    offset: float
    scale: float
    had_clusters: bool = False  # of defects, which are left out
    is_stack: bool = False  # whether the planes are slices, and not channels

    @property
    def image(self) -> np.ndarray:
        """The stack, or the first channel."""
        return self.planes if self.is_stack else self.planes[0]

    @property
    def usable(self) -> np.ndarray:
        return self.used if self.is_stack else self.used[0]

    @property
    def shape(self) -> tuple[int, int]:
        return self.planes.shape[1], self.planes.shape[2]

    def residual(self, model: np.ndarray) -> np.ndarray:
        """The image minus a model of the planes, in the image's units."""
        return np.where(self.used, (self.planes - model) * self.scale, np.nan).astype(np.float32)

    def merged(self) -> "Observation":
        """The mean of the channels."""
        if len(self.planes) == 1:
            return self
        used, saturated = np.min(self.used, axis=0)[None], np.max(self.saturated, axis=0)[None]
        return Observation(self.planes.mean(axis=0, keepdims=True), used, saturated, self.offset, self.scale)

    def binned(self, factor: int) -> "Observation":
        """Means over `factor` x `factor` pixels. A bin is used if most of it is."""
        if factor == 1:
            return self
        rows, cols = (np.arange(0, size, factor) for size in self.shape)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(np.add.reduceat(values, cols, 2, float), rows, 1) / factor**2

        inside = mean(np.ones((1, *self.shape), bool))
        saturated = mean(self.saturated) > 0.25
        used = (mean(self.used) > 0.25) & (inside > 0.99) & ~saturated
        return replace(self, planes=mean(self.planes) / inside, used=used, saturated=saturated)


def observe(
    image: ArrayLike, mask: ArrayLike | None, black_ridges: bool, channel_axis: Any = None, is_stack: bool = False
) -> Observation:
    planes = _check_image(image, 0 if is_stack else channel_axis)
    mask_shape = planes.shape if is_stack and np.ndim(np.asarray(mask)) == 3 else planes.shape[1:]
    used = _check_mask(mask, mask_shape) & ~np.ma.getmaskarray(planes)
    planes = np.array(np.ma.getdata(planes), float, order="C")
    used = np.ascontiguousarray(used & np.isfinite(planes))
    if not used.any():
        raise ValueError("image has no finite pixel to use. Check the image for NaN, and the mask.")
    saturated, had_clusters = np.zeros(planes.shape, bool), False
    for plane, usable, clipped in zip(planes, used, saturated, strict=True):
        fill_holes(plane, usable)
        _leave_out(find_padding, plane, usable)
        has_clusters = _leave_out(find_clusters, plane, usable)
        if _leave_out(find_lone_pixels, plane, usable) or has_clusters:  # one defect can hide another
            has_clusters |= _leave_out(find_clusters, plane, usable)
        had_clusters |= has_clusters
        clipped |= find_saturated(plane, usable)
        usable &= ~clipped
    low, high = float(planes.min()), float(planes.max())
    offset, scale = (high, low - high or -1.0) if black_ridges else (low, high - low or 1.0)
    planes -= offset
    planes /= scale
    return Observation(planes, used, saturated, offset, scale, had_clusters, is_stack)


def _leave_out(find: Callable[[np.ndarray, np.ndarray], np.ndarray], plane: np.ndarray, usable: np.ndarray) -> bool:
    """Return whether there were any such pixels."""
    if (faulty := find(plane, usable) & usable).any():
        usable &= ~faulty
        fill_holes(plane, usable)
    return bool(faulty.any())


def fill_holes(plane: np.ndarray, known: np.ndarray) -> None:
    if not known.any():
        plane[:] = 0
    elif np.count_nonzero(~known) < FEW_HOLES and _fill_from_neighbours(plane, known):
        return
    else:
        plane[:] = plane[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]


def _fill_from_neighbours(plane: np.ndarray, known: np.ndarray) -> bool:
    """The quick way, for a few lone pixels. False if some have no known neighbour."""
    holes = np.argwhere(~known)
    around = tuple(np.clip(holes[:, None] + [(0, -1), (0, 1), (-1, 0), (1, 0)], 0, np.subtract(plane.shape, 1)).T)
    plane[tuple(holes.T)] = plane[around][known[around].argmax(axis=0), np.arange(len(holes))]
    return bool(known[around].any(axis=0).all())


def _check_image(image: ArrayLike, channel_axis: Any) -> np.ndarray:
    """The image as (channels, rows, cols), not yet copied."""
    array = image if isinstance(image, np.ma.MaskedArray) else np.asarray(image)
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"image must be an array of real numbers, not {type(image).__name__} with dtype {array.dtype}. "
            "Read a file first, with tifffile.imread or linesr.io.open_stack."
        )
    if channel_axis is not None:
        if array.ndim != 3 or channel_axis not in range(-3, 3) or not array.shape[channel_axis]:
            raise ValueError(
                f"channel_axis={channel_axis!r} does not fit an image of shape {array.shape}. "
                "It names the axis of a 3-D array that holds the channels; leave it out for a single plane."
            )
        planes = np.moveaxis(array, channel_axis, 0)
    elif array.ndim == 2:
        planes = array[None]
    else:
        remedy = (
            "To trace or restore a z-stack, pass its voxel size as spacing=(z, row, col). For a movie use "
            "track_filaments, or pass one plane at a time, such as image[0]."
        )
        if array.ndim == 3 and array.shape[-1] in (3, 4):
            remedy = "For RGB, pass one channel, such as image[..., 1], or give detect_lines channel_axis=-1."
        elif array.ndim < 2:
            remedy = "For a 1-D profile, use resolve_profile."
        raise ValueError(f"image must be 2-D, but its shape is {array.shape}. {remedy}")
    check_plane_size(planes.shape[1:])
    return planes


def _check_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    if mask is None:
        return np.ones(shape, bool)
    array = np.asarray(mask)
    if array.dtype.kind not in "buif":
        raise TypeError(f"mask must be an array that is True where a pixel is to be used, not of dtype {array.dtype}.")
    if array.shape != shape:
        raise ValueError(f"mask has the shape {array.shape}, but the image has {shape}. Pass a mask of the same size.")
    used = array > 0
    if np.count_nonzero(used) < SMALLEST_SIDE**2 / 2:
        raise ValueError(
            f"mask leaves {np.count_nonzero(used)} pixels, too few to hold a line. "
            "It must be True where a pixel is to be used: enlarge it, or invert it with ~mask."
        )
    return used
