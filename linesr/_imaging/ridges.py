"""Telling a ridge from a row of spots, and from an edge, on whose bright side a fit likes to put a line."""

import numpy as np

from linesr._imaging.interpolation import sample_lines

OFFSETS = np.array([-5.0, -2.5, 0.0, 2.5, 5.0])  # widths; the crest, its two feet, and the ground beyond them
CREST_BLUR = 0.6  # sigmas; just enough smoothing to show the shape of a crest
ARCH_OFFSETS, ARCH = np.array([-1.0, 0.0, 1.0]), np.array([-0.5, 1.0, -0.5])  # widths, and the weights of an arch
ROUNDNESS = 0.3  # the arch along a line over that across it; 0.2 for a short filament, and 0.6 for a spot
LONGEST_BEADS = 25.0  # sigmas; a longer row of spots is taken for an unevenly labelled filament
LEAST_DROP = 0.35  # of the fitted height, on both sides


def sample_across(
    image: np.ndarray, points: np.ndarray, normals: np.ndarray, widths: np.ndarray, offsets: np.ndarray = OFFSETS
) -> np.ndarray:
    """Cross-sections with a row per point. `offsets` are in widths."""
    return sample_lines(image, points, widths[:, None] * normals, offsets).T


def drop_beside(sections: np.ndarray) -> np.ndarray:
    """How far cross-sections at OFFSETS fall on their higher side, allowing for a slope that both sides share."""
    far_left, left, crest, right, far_right = np.moveaxis(sections, -1, 0)
    one, other = left - far_left, far_right - right
    common_slope = np.clip(0, np.minimum(one, other), np.maximum(one, other))  # the lesser, if they have one sign
    return crest - np.maximum(left + common_slope, right - common_slope)


def is_ridge(ground: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """Whether lines of this height stand out on both sides. `ground` is cross-sections of the image without them."""
    return drop_beside(ground) + height > LEAST_DROP * height


def roundness(
    crests: np.ndarray, points: np.ndarray, normals: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per point, a score whose sum along a line is positive if it only strings spots together, and the height.

    `crests` is the image without its background, smoothed by CREST_BLUR.
    """
    along, across = (
        sample_across(crests, points, axis, widths, ARCH_OFFSETS) for axis in (normals[:, ::-1] * [1, -1], normals)
    )
    heights = np.maximum(along[:, 1], 0)
    return heights**2 * (along @ ARCH - ROUNDNESS * across @ ARCH), heights
