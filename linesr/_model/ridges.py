"""Telling a ridge from an edge. A smooth background cannot follow an edge, so a fit puts a line on its bright side."""

import numpy as np
from scipy import ndimage

OFFSETS = np.array([-5.0, -2.5, 0.0, 2.5, 5.0])  # widths; the crest, its two feet, and the ground beyond them
LEAST_DROP = 0.35  # of the fitted height, on both sides


def sample_across(rest: np.ndarray, points: np.ndarray, normals: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Cross-sections of `rest`, the image without its lines, with a row per point."""
    places = points[:, None] + (widths[:, None] * OFFSETS)[..., None] * normals[:, None]
    return ndimage.map_coordinates(rest, np.moveaxis(places, -1, 0), order=1, mode="nearest")


def is_ridge(ground: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """Whether the image falls away on both sides of lines of this height that stand on these mean cross-sections."""
    far_left, left, crest, right, far_right = np.moveaxis(ground, -1, 0)
    outer = np.stack([left - far_left, far_right - right])
    common_slope = np.where(outer[0] * outer[1] > 0, np.sign(outer[0]) * abs(outer).min(axis=0), 0.0)
    return crest + height - np.maximum(left + common_slope, right - common_slope) > LEAST_DROP * height
