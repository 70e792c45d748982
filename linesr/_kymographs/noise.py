"""The imaging model's noise, as a track feels it.

A spot of the width w sums the frequencies k along a row with the weight exp(-(w k)^2), and a track at rest sums its
spots at the temporal frequency 0. Stripes and skewness are measured here, since the imaging model has neither: the one
lasts through time, and the other matters only where a few spots decide.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from linesr._imaging.noise import estimate_noise, estimate_noise_of_fit
from linesr._imaging.noise_spectrum import SMALLEST_IMAGE, NoiseSpectrum, skewness
from linesr._imaging.smoothing import REACH
from linesr._imaging.variance import FLOOR, robust_variance
from linesr._kymographs.track import ROOT_TWO_PI
from linesr._runtime.threads import Pool

LEVEL_ROWS = 3  # over which the fit is averaged, for the light that a pixel expects
SPOT_PIXELS = 2.7  # per sigma; a spot's light is as skewed as the mean of this many pixels
STRIPE_ROWS = 16  # a stripe lasts at least this long
STRIPE_SPEED = 0.3  # sigmas per row; a faster track soon leaves a stripe
STRONGEST_STRIPES = 0.7  # noise levels; stronger ones are particles at rest
SKEWNESS_CLIP = 0.999  # the quantile of the pixels beyond which they are specks, not noise


@dataclass(frozen=True)
class TrackNoise:
    weights: np.ndarray  # one over each pixel's variance, as white noise that would disturb a track at rest as much
    skewness: float  # of the noise in a spot's light
    stripes: float  # noise levels; the height of faint stripes that last, and so do not average out

    def stripes_at(self, speeds: np.ndarray) -> np.ndarray:
        """As tracks with these speeds, in sigmas per row, feel them."""
        return self.stripes / np.hypot(1, speeds / STRIPE_SPEED)


def smooth_rows(image: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(image, sigma, axis=1, mode="constant", truncate=REACH)


def light_map(image: np.ndarray, weights: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares light of a spot of this width at each pixel, and the inverse of its variance."""
    # The square of a Gaussian is a narrower one, of this area.
    area = 1 / (np.sqrt(2) * ROOT_TWO_PI * width)
    precision = area * smooth_rows(weights, width / np.sqrt(2)) + 1e-12
    return smooth_rows(weights * image, width) / precision, precision


def measure_noise(image: np.ndarray, residual: np.ndarray, used: np.ndarray, sigma: float, fitted: bool) -> TrackNoise:
    """Once the tracks are `fitted`, all clutter in the residual counts as noise. Before that, crowded ones would."""
    level = ndimage.uniform_filter1d(image - residual, LEVEL_ROWS, axis=0)
    part = _part_for_spectrum(used, sigma)
    with Pool(1) as pool:
        if fitted:
            noise = estimate_noise_of_fit(image[part], residual[part], level[part], used[part], sigma, pool)
        else:
            noise = estimate_noise(image[part], used[part], sigma, pool)
    variance = noise.pixels.variance(level)
    light, precision = light_map(residual, used / variance, sigma)
    snr = light * np.sqrt(precision)
    # Single spots also show the colour that is too weak, or too much masked, to show in the spectrum.
    of_spots = change_variance(snr, used) if fitted else 0.0
    of_rounding = FLOOR**2 / variance.min()  # all that is left in an image without noise
    excess = max(_power_at_rest(noise.spectrum, sigma), of_spots, of_rounding)  # over the variance of white noise
    return TrackNoise(
        weights=used / (variance * excess),
        skewness=_pixel_skewness(residual / np.sqrt(variance), used) / np.sqrt(SPOT_PIXELS * sigma),
        stripes=min(_stripe_height(snr / np.sqrt(excess), used), STRONGEST_STRIPES),
    )


def change_variance(image: np.ndarray, used: np.ndarray) -> float:
    """The variance of white noise that would change as much from one used row to the next."""
    image, used = (values[used.any(axis=1)] for values in (image, used))
    return robust_variance(np.diff(image, axis=0)[used[1:] & used[:-1]]) / 2


def _part_for_spectrum(used: np.ndarray, sigma: float) -> tuple[np.ndarray, ...]:
    """An index of the rows and columns in use. Too few are mirrored, or the imaging model would take them as white."""
    least = round(SMALLEST_IMAGE * max(sigma, 1))
    axes = (np.flatnonzero(used.any(axis=other)) for other in (1, 0))
    return np.ix_(*(np.pad(axis, (0, max(least - len(axis), 0)), "symmetric") for axis in axes))


def _power_at_rest(spectrum: NoiseSpectrum, sigma: float) -> float:
    frequencies = np.linspace((0, 0), (0, np.pi), 64)
    return float(np.average(spectrum.power(frequencies), weights=np.exp(-((sigma * frequencies[:, 1]) ** 2))))


def _stripe_height(snr: np.ndarray, used: np.ndarray) -> float:
    """The standard deviation of what lasts in `snr`, from how much more than noise their long means vary."""
    rows = min(STRIPE_ROWS, len(snr))
    blocks, whole = (part[: len(part) // rows * rows].reshape(-1, rows, part.shape[1]) for part in (snr, used))
    means = blocks.mean(axis=1)[whole.all(axis=1)]
    variance = robust_variance(means - np.median(means)) if len(means) else 0.0
    return float(np.sqrt(max(variance - 1 / rows, 0)))


def _pixel_skewness(whitened: np.ndarray, used: np.ndarray) -> float:
    """From each pixel less the mean of its two neighbours, which has 1 / sqrt(6) of it, and hardly any of a spot."""
    detail = -np.diff(whitened, 2, axis=1)[used[:, 2:] & used[:, 1:-1] & used[:, :-2]]
    if not detail.any():
        return 0.0
    limit = np.quantile(abs(detail), SKEWNESS_CLIP) or np.inf
    return max(float(np.sqrt(6) * skewness(np.clip(detail, -limit, limit))), 0.0)
