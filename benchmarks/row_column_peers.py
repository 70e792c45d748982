"""Lines from the peaks of scikit-image's Radon and Hough transforms, under many settings.

Each yields rows (angle, distance from the image's middle, NaN): neither measures an amplitude.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.feature import peak_local_max
from skimage.transform import hough_line, hough_line_peaks, radon

from benchmarks.row_column_scenes import move_origin

DEGREES = np.arange(-90, 90, 0.25)


def radon_lines(image: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Peaks of the sinogram, evened for the length of each chord and refined by parabolas. The sides must be odd."""
    sums, chords = (radon(values, -DEGREES, circle=False) for values in (image - image.mean(), np.ones(image.shape)))
    for power, smoothing, reach in product((0.5, 1), (0.01, 0.5, 1, 2), (1, 3, 6)):
        score = gaussian_filter(sums / np.maximum(chords, len(image) / 2) ** power, (smoothing, 4 * smoothing))
        footprint = np.ones((2 * reach + 1, 8 * reach + 1), bool)
        i, j = peak_local_max(score, footprint=footprint, num_peaks=count).T
        dists = i + _vertex(score[i - 1, j], score[i, j], score[i + 1, j]) - len(score) // 2
        steps = j + _vertex(score[i, j - 1], score[i, j], score[i, j + 1])
        angles = np.radians(np.interp(steps, np.arange(len(DEGREES)), DEGREES))
        yield np.column_stack([angles, dists, np.full(len(i), np.nan)])


def hough_lines(image: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Peaks of the votes of the brightest pixels."""
    for smoothing, share in product((0, 1), (0.03, 0.06, 0.1, 0.2, 0.35)):
        smooth = gaussian_filter(image, smoothing)
        votes = hough_line(smooth > np.quantile(smooth, 1 - share), np.radians(DEGREES))
        for reach in (1, 4, 9):
            _, angles, dists = hough_line_peaks(*votes, min_distance=reach, min_angle=6 * reach, num_peaks=count)
            yield move_origin(np.column_stack([angles, dists, np.full(len(angles), np.nan)]), image.shape, -1)


def _vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    return (after - before) / np.maximum(4 * peak - 2 * before - 2 * after, 1e-12)
