"""The variance of single pixels, which grows with the signal."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from linesr._runtime.compiled import lean_kernel

FLOOR = 3e-4  # of the image's range; no image is trusted to be more exact than this
COARSE = 0.15  # grey levels^2; where most pixels count no photon, a few that do are no surprise
MOST_SAMPLES = 1_000_000  # up to this many, every pixel counts, so that a mirrored image has the same noise
LEVEL_EDGES = np.array([0, 0.15, 0.35, 0.55, 0.72, 0.85, 0.93, 0.97, 0.99, 1])  # quantiles; bright pixels are rare
FEWEST_IN_BIN = 25
DEPENDENT_PIXELS = 3.8  # neighbouring samples share pixels, so this many count as one
CLIP = 3.0  # standard deviations beyond which a sample is structure, not noise
CLIPPED_SHARE = 0.9733  # the variance of a normal distribution that is cut there
ROOT_MEAN = 0.457  # the fourth power of the mean root of a normal variable's size, over its variance
LINEARITY = 0.03  # relative; no bin is trusted to lie closer to the straight line
CAUTION = 0.5  # standard errors added to a growth, since too little noise on bright lines invents detail
SURE = 2.5  # standard errors by which growth must show before it is believed


@dataclass(frozen=True)
class PixelVariance:
    """A pixel's variance is `base + growth * level`, and at least `least`."""

    base: float
    growth: float
    least: float

    def variance(self, level: np.ndarray) -> np.ndarray:
        return np.maximum(self.base + self.growth * level, self.least)

    def times(self, factor: float) -> "PixelVariance":
        return PixelVariance(self.base * factor, self.growth * factor, self.least * factor)


def robust_variance(samples: np.ndarray) -> float:
    """The mean square of centred samples, without outliers. Unlike a median, it copes with coarse integer values."""
    squares = np.square(samples)
    nonzero = squares[squares > 0]
    if not len(nonzero):
        return 0.0
    variance = float(np.partition(nonzero, len(nonzero) // 2)[len(nonzero) // 2]) / 0.455
    for _ in range(3):
        variance = float(squares[squares <= CLIP**2 * variance].mean()) / CLIPPED_SHARE
    return variance


def fit_pixel_variance(image: np.ndarray, residual: np.ndarray, level: np.ndarray, used: np.ndarray) -> PixelVariance:
    """Measure the variance from pixel to pixel in a fit's `residual`, against the smooth `level` that it expects."""
    step = int(np.sqrt(residual.size / MOST_SAMPLES)) + 1
    gaps = np.diff(np.sort(image[::step, ::step], axis=None))
    floor = max(FLOOR**2, COARSE * float(gaps.min(where=gaps > 0, initial=gaps.max())) ** 2)
    residual, level = (np.ascontiguousarray(plane, np.float32) for plane in (residual, level))
    samples = np.empty((2, used[1:-1:step, 1:-1:step].size), np.float32)
    levels, squares = samples[:, : _sample_detail(residual, level, used, step, samples)]
    if len(levels) < 4 * FEWEST_IN_BIN:  # a scattered mask: differences between used pixels are all there is
        variance = max(robust_variance(np.diff(residual[used])) / 2, floor)
        return PixelVariance(variance, 0.0, variance)
    edges = (LEVEL_EDGES * len(levels)).astype(int)
    edges = np.sort(levels)[edges[edges <= len(levels) - FEWEST_IN_BIN][1:]]
    counts, means, variances = _bin_variances(levels, squares, edges)
    independent = counts * min(step / DEPENDENT_PIXELS, 1)
    return _fit_growth(means, np.maximum(variances, floor), np.minimum(independent / 2, LINEARITY**-2))


@lean_kernel
def _sample_detail(image: np.ndarray, level: np.ndarray, used: np.ndarray, step: int, samples: np.ndarray) -> int:
    """List the level, and the square of the second difference both ways, wherever all nine pixels are used."""
    count = 0
    for i in range(1, image.shape[0] - 1, step):
        for j in range(1, image.shape[1] - 1, step):
            detail, whole = 0.0, True
            for y in range(i - 1, i + 2):
                whole &= used[y, j - 1] & used[y, j] & used[y, j + 1]
                detail += (np.float64(image[y, j - 1]) + image[y, j + 1] - 2 * image[y, j]) * (-2 if y == i else 1)
            samples[0, count], samples[1, count] = level[i, j], (detail / 6) ** 2
            count += whole
    return count


def _bin_variances(levels: np.ndarray, squares: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each bin of the level that is not empty: the count, the mean level, and the mean square without outliers."""
    rows = []
    for low, high in pairwise([-np.inf, *edges, np.inf]):
        members = np.flatnonzero((levels > low) & (levels <= high))
        if len(members):
            own = squares[members]
            variance = (np.sqrt(np.sqrt(own)).sum() / max(np.count_nonzero(own > 1e-14), 1)) ** 4 / ROOT_MEAN
            for _ in range(3):
                inside = own <= CLIP**2 * variance
                variance = (own * inside).sum() / max(np.count_nonzero(inside), 1) / CLIPPED_SHARE
            rows.append((len(own), levels[members].mean(), variance))
    return np.array(rows, float).T


def _fit_growth(levels: np.ndarray, variances: np.ndarray, precisions: np.ndarray) -> PixelVariance:
    """Fit a straight line to variances whose relative errors are `precisions ** -0.5`."""
    flat = float(np.average(variances, weights=precisions))
    noise = PixelVariance(flat, 0.0, flat)
    for attempt in range(4):
        weights = precisions / noise.variance(levels) ** 2
        centre = np.average(levels, weights=weights)
        spread = weights @ (levels - centre) ** 2
        growth = weights @ ((levels - centre) * variances) / spread if spread > 0 else 0.0
        if abs(growth) * np.sqrt(spread) <= (0 if attempt else SURE):
            break
        growth += CAUTION / np.sqrt(spread) * (growth > 0)
        base = np.average(variances, weights=weights) - growth * centre
        least = max((base + growth * levels).min(), 0.7 * variances.min())
        noise = PixelVariance(float(base), float(growth), float(least))
    return noise
