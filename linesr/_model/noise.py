"""The variance of single pixels, which grows with the signal."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

FLOOR = 3e-4  # of the image's range; no image is trusted to be more exact than this
COARSE = 0.15  # grey levels^2; where most pixels count no photon, a few that do are no surprise
MOST_SAMPLES = 10_000  # enough to know a variance to 1.5%
LEVEL_EDGES = np.array([0, 0.15, 0.35, 0.55, 0.72, 0.85, 0.93, 0.97, 0.99, 1])  # quantiles; bright pixels are rare
FEWEST_IN_BIN = 25
CLIP = 3.0  # standard deviations beyond which a sample is structure, not noise
CLIPPED_SHARE = 0.9733  # the variance of a normal distribution that is cut there
CAUTION = 0.5  # standard errors added to a growth, since too little noise on bright lines invents detail
SURE = 2.5  # standard errors by which growth must show before it is believed


@dataclass(frozen=True)
class Noise:
    """A pixel's variance is `base + growth * level`, and at least `least`."""

    base: float
    growth: float
    least: float

    def variance(self, level: np.ndarray) -> np.ndarray:
        return np.maximum(self.base + self.growth * level, self.least)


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


def estimate_noise(image: np.ndarray, residual: np.ndarray, level: np.ndarray, used: np.ndarray) -> Noise:
    """Measure the variance from pixel to pixel in a fit's `residual`, against the smooth `level` that it expects."""
    step = int(np.sqrt(residual.size / MOST_SAMPLES)) + 1
    gaps = np.diff(np.unique(image[::step, ::step]))
    floor = max(FLOOR**2, COARSE * float(gaps.min()) ** 2 if len(gaps) else 0.0)
    rows, cols = ([slice(k, size - 2 + k, step) for k in range(3)] for size in residual.shape)
    bends = [residual[row, cols[0]] - 2 * residual[row, cols[1]] + residual[row, cols[2]] for row in rows]
    detail = (bends[0] - 2 * bends[1] + bends[2]) / 6
    whole = np.all([used[row, col] for row in rows for col in cols], axis=0)
    if whole.sum() < 4 * FEWEST_IN_BIN:  # a scattered mask: differences between used pixels are all there is
        variance = max(robust_variance(np.diff(residual[used])) / 2, floor)
        return Noise(variance, 0.0, variance)
    levels = level[rows[1], cols[1]][whole]
    order = np.argsort(levels)
    levels, detail = levels[order], detail[whole][order]
    edges = (LEVEL_EDGES * len(levels)).astype(int)
    edges = np.append(edges[edges <= len(levels) - FEWEST_IN_BIN], len(levels))
    bins = [slice(start, stop) for start, stop in pairwise(edges)]
    variances = np.maximum([robust_variance(detail[part]) for part in bins], floor)
    independent = np.diff(edges) * min(step / 3.8, 1)  # neighbouring samples share pixels
    return _fit_growth(np.array([levels[part].mean() for part in bins]), variances, independent / 2)


def _fit_growth(levels: np.ndarray, variances: np.ndarray, precisions: np.ndarray) -> Noise:
    """Fit a straight line to variances whose relative errors are `precisions ** -0.5`."""
    flat = float(np.average(variances, weights=precisions))
    noise = Noise(flat, 0.0, flat)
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
        noise = Noise(float(base), float(growth), float(least))
    return noise
