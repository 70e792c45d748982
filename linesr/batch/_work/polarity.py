"""Tell whether an image's fine structure is bright or dark, to catch a forgotten --black-ridges."""

import math

import numpy as np
from scipy import ndimage

LINE_BOX, SURROUND_BOX = 2, 8  # sigmas; the mean over a line's width is compared with that over its surroundings
TAIL_PERCENT = 1.0  # of pixels; a few hot pixels fill little of it
LOPSIDED = 1.3  # ratio of the two tails beyond which they differ; noise and step edges give about 1
FEWEST_PIXELS = 400  # with fewer, a tail is a handful of noise
MOST_PIXELS = 1024**2  # of a larger image, the middle tells


def polarity(image: np.ndarray, used: np.ndarray, sigma: float) -> int:
    """1 for bright lines, -1 for dark ones, and 0 if it is not clear.

    Lines are narrow and strong, and the dips beside them are wide and weak, so they skew the band-passed image.
    A z-stack is judged by the slice with the most contrast.
    """
    if image.ndim == 3:
        z = np.argmax([plane[own].std() if own.any() else 0 for plane, own in zip(image, used, strict=True)])
        image, used = image[z], used[z]
    if image.size > MOST_PIXELS:
        rows = MOST_PIXELS // min(image.shape[1], math.isqrt(MOST_PIXELS))
        sides = zip(image.shape, (rows, MOST_PIXELS // min(rows, len(image))), strict=True)
        middle = tuple(slice(max(size - side, 0) // 2, (size + side) // 2) for size, side in sides)
        image, used = image[middle], used[middle]
    if np.count_nonzero(used) < FEWEST_PIXELS:
        return 0
    values = np.where(used, image - image[used].mean(dtype=float), 0)

    def local_mean(sigmas: float) -> np.ndarray:
        size = 2 * max(round(sigmas * sigma / 2), 1) + 1
        return ndimage.uniform_filter(values, size)[used] / ndimage.uniform_filter(used, size, output=float)[used]

    detail = local_mean(LINE_BOX) - local_mean(SURROUND_BOX)
    # The r.m.s. value of each tail, since the dips beside a sparse line can fill more of it than the line does.
    low, high = np.percentile(detail, [TAIL_PERCENT, 100 - TAIL_PERCENT])
    dark, bright = (np.sqrt(np.mean(np.square(tail))) for tail in (detail[detail <= low], detail[detail >= high]))
    return int(bright > LOPSIDED * dark) - int(dark > LOPSIDED * bright)
