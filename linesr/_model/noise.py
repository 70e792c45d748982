"""Noise that grows with the signal and may be correlated between pixels."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from linesr._linalg.threads import Pool
from linesr._model.smoothing import gaussian_taps, smooth, smooth_mean

FLOOR = 3e-4  # of the image's range; no image is trusted to be more exact than this
MOST_SAMPLES = 20_000  # enough to know a variance to 1%
LEVEL_EDGES = np.array([0, 0.15, 0.35, 0.55, 0.72, 0.85, 0.93, 0.97, 0.99, 1])  # quantiles; bright pixels are rare
FEWEST_IN_BIN = 25
CLIP = 3.0  # standard deviations beyond which a sample is structure, not noise
CLIPPED_SHARE = 0.9733  # the variance of a normal distribution that is cut there
CAUTION = 0.5  # standard errors added to a growth, since too little noise on bright lines invents detail
SURE = 2.5  # standard errors by which growth or correlation must show before it is believed
TILE = 14  # sigmas; correlation is measured in tiles, so that those with structure can be set aside
QUIET = 0.3  # the quantile of the tiles that counts as free of structure
LARGEST_SURVEYED = 4.0  # in an image that is full of lines, they would pass for correlated noise
TILE_SCATTER = 0.25  # relative standard deviation of a tile's variance in pure noise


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


def estimate_noise(residual: np.ndarray, level: np.ndarray, used: np.ndarray) -> Noise:
    """Measure the variance from pixel to pixel against `level`, a smooth image of the expected intensity."""
    step = int(np.sqrt(residual.size / MOST_SAMPLES)) + 1
    rows, cols = ([slice(k, size - 2 + k, step) for k in range(3)] for size in residual.shape)
    bends = [residual[row, cols[0]] - 2 * residual[row, cols[1]] + residual[row, cols[2]] for row in rows]
    detail = (bends[0] - 2 * bends[1] + bends[2]) / 6
    whole = np.all([used[row, col] for row in rows for col in cols], axis=0)
    if whole.sum() < 4 * FEWEST_IN_BIN:  # a scattered mask: differences between used pixels are all there is
        variance = max(robust_variance(np.diff(residual[used])) / 2, FLOOR**2)
        return Noise(variance, 0.0, variance)
    levels = level[rows[1], cols[1]][whole]
    order = np.argsort(levels, kind="stable")
    levels, detail = levels[order], detail[whole][order]
    edges = (LEVEL_EDGES * len(levels)).astype(int)
    edges = np.append(edges[edges <= len(levels) - FEWEST_IN_BIN], len(levels))
    bins = [slice(start, stop) for start, stop in pairwise(edges)]
    variances = np.maximum([robust_variance(detail[part]) for part in bins], FLOOR**2)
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


def band_pass(whitened: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    """Keep what varies on the scale of the PSF, scaled so that white noise keeps its variance."""
    fine, coarse = gaussian_taps(sigma), gaussian_taps(2 * sigma)
    shared = np.pad(fine, (len(coarse) - len(fine)) // 2) @ coarse
    gain = np.sqrt((fine @ fine) ** 2 + (coarse @ coarse) ** 2 - 2 * shared**2)
    return (smooth(whitened, sigma, pool) - smooth(whitened, 2 * sigma, pool)) / np.float32(gain)


def estimate_correlation(whitened: np.ndarray, used: np.ndarray, sigma: float, pool: Pool) -> float:
    """By what factor the variance at the PSF's scale exceeds that of white noise; 1 unless it surely does.

    `whitened` is a residual in units of each pixel's standard deviation.
    """
    power = np.square(band_pass(whitened * used, sigma, pool)) * used
    counts = [max(round(size / (TILE * sigma)), 1) for size in used.shape]
    rows, cols = (np.arange(count) * size // count for count, size in zip(counts, used.shape, strict=True))
    sums, pixels = (np.add.reduceat(np.add.reduceat(image, cols, 1, float), rows, 0) for image in (power, used))
    filled = pixels >= max(0.5 * pixels.max(), 1)
    if not filled.any():
        return 1.0
    tiles = sums[filled] / pixels[filled]
    quiet = np.quantile(tiles, QUIET)
    factor = float(tiles[tiles <= quiet * (1 + 4 * TILE_SCATTER)].mean())
    return factor if factor > 1 + SURE * TILE_SCATTER / np.sqrt(len(tiles)) else 1.0


def survey_noise(image: np.ndarray, used: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    """Each pixel's variance as a line of width `sigma` feels it, before any line has been fitted."""
    level = smooth_mean(image, np.ones_like(used), sigma, pool)
    variance = estimate_noise(image, level, used).variance(level)
    detail = image - smooth_mean(image, used, 3 * sigma, pool)
    factor = estimate_correlation(detail / np.sqrt(variance), used, sigma, pool)
    return variance * np.float32(min(factor, LARGEST_SURVEYED))
