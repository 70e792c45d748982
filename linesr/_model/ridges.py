"""Telling a ridge from an edge. A smooth background cannot follow an edge, so a fit puts a line on its bright side."""

import numpy as np
from scipy import ndimage

OFFSETS = np.array([-5.0, -2.5, 0.0, 2.5, 5.0])  # widths; the crest, its two feet, and the ground beyond them
LEAST_DROP = 0.35  # of the fitted height, on both sides


def sample(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The image between its pixels, at points whose last axis is (row, col)."""
    return ndimage.map_coordinates(image, np.moveaxis(points, -1, 0), order=1, mode="nearest")


def sample_across(
    image: np.ndarray, points: np.ndarray, normals: np.ndarray, widths: np.ndarray, offsets: np.ndarray = OFFSETS
) -> np.ndarray:
    """Cross-sections with a row per point. `offsets` are in widths."""
    return sample(image, points[:, None] + (widths[:, None] * offsets)[..., None] * normals[:, None])


def drop_beside(sections: np.ndarray) -> np.ndarray:
    """How far cross-sections at OFFSETS fall on their higher side, allowing for a slope that both sides share."""
    far_left, left, crest, right, far_right = np.moveaxis(sections, -1, 0)
    outer = np.stack([left - far_left, far_right - right])
    common_slope = np.where(outer[0] * outer[1] > 0, np.sign(outer[0]) * abs(outer).min(axis=0), 0.0)
    return crest - np.maximum(left + common_slope, right - common_slope)


def is_ridge(ground: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """Whether lines of this height stand out on both sides. `ground` is cross-sections of the image without them."""
    return drop_beside(ground) + height > LEAST_DROP * height
