"""The noise of an image: a pixel's variance, which grows with the signal, and a spectrum."""

from dataclasses import dataclass

import numpy as np

from linesr._imaging.noise_spectrum import NoiseSpectrum, fit_noise_spectrum
from linesr._imaging.smoothing import smooth_mean
from linesr._imaging.variance import PixelVariance, fit_pixel_variance
from linesr._runtime.threads import Pool

LEVEL_SCALE = 0.7  # sigmas; smoothed this much, the image shows the light that each pixel expects
WHITENING_SCALE = 4.0  # sigmas; a variance that followed each crest would flatten it, and so change the spectrum


@dataclass(frozen=True)
class Noise:
    pixels: PixelVariance
    spectrum: NoiseSpectrum
    sigma: float  # of the lines that feel it

    @property
    def excess(self) -> float:
        """By what factor a line feels more variance than single pixels suggest."""
        return self.spectrum.felt(self.sigma)

    def variance(self, level: np.ndarray) -> np.ndarray:
        """That of the white noise which would disturb a line as much, in the mean over its directions."""
        return self.pixels.times(self.excess).variance(level)

    def pixel_deviation(self, level: np.ndarray) -> np.ndarray:
        """The standard deviation of single pixels, with all that they share with their neighbours."""
        frequencies = (np.arange(64) - 31.5) / 64
        return np.sqrt(self.pixels.times(float(self.spectrum.on_grid(frequencies, frequencies).mean())).variance(level))

    def across(self, normals: np.ndarray) -> np.ndarray:
        """The factor on that variance for lines with these unit normals."""
        return self.spectrum.power(normals[:, -2:] / self.sigma) / self.excess


def estimate_noise(image: np.ndarray, used: np.ndarray, sigma: float, pool: Pool) -> Noise:
    """Before any line has been fitted."""
    return _estimate(image, None, _expected_light(image, sigma, pool), used, sigma, pool)


def variance_map(image: np.ndarray, used: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    """For straight lines, before any has been fitted. Clutter counts as noise for them."""
    noise = estimate_noise(image, used, sigma, pool)
    return noise.pixels.times(noise.spectrum.clutter).variance(_expected_light(image, sigma, pool))


def estimate_noise_of_fit(
    image: np.ndarray, residual: np.ndarray, level: np.ndarray, used: np.ndarray, sigma: float, pool: Pool
) -> Noise:
    """From what a fit leaves, and the smooth `level` that it expects. What it has not explained counts as noise."""
    return _estimate(image, residual, level, used, sigma, pool)


def _expected_light(image: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    return smooth_mean(image, None, LEVEL_SCALE * sigma, pool)


def _estimate(
    image: np.ndarray, residual: np.ndarray | None, level: np.ndarray, used: np.ndarray, sigma: float, pool: Pool
) -> Noise:
    is_residual, rest = residual is not None, image if residual is None else residual
    # Slices are separate exposures, so a stack is as good as one tall plane.
    image, rest, level, used = (each.reshape(-1, each.shape[-1]) for each in (image, rest, level, used))
    pixels, scale = fit_pixel_variance(image, rest, level, used), max(sigma, 1.0)
    deviations = np.sqrt(smooth_mean(pixels.variance(level), None, WHITENING_SCALE * scale, pool))
    spectrum = fit_noise_spectrum(rest.astype(np.float32, copy=False), deviations, used, scale, is_residual, pool)
    return Noise(pixels, spectrum, scale)
