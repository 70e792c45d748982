"""What an image's power spectrum says about its PSF.

Thin lines have the power exp(-sigma^2 k^2) / k at the frequency k, however they lie and however faint each is, and
noise adds a floor. No line is picked out, so dim light does not favour the wide ones.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from linesr._imaging.psf import SMALLEST_SIGMA
from linesr._imaging.smoothing import smooth, smooth_mean
from linesr._runtime.compiled import lean_kernel
from linesr._runtime.threads import Pool

LARGEST_TILE = 1024  # px a side; a larger plane is averaged over tiles
BINS_PER_OCTAVE = 10
LOWEST = 0.02  # radians per px
TAPER = 3.0  # px over which the image fades at borders and masks, whose edges would otherwise have power too
TREND = 6.0  # px; smoother light is taken out first, for the same reason
BAND = 0.7, 1.0, 3.5, 4.5  # k sigma; the fit fades in above the haze, and out where only noise has long been left
SCATTER = 0.15  # of the logarithm; how far real spectra stray from the model
MOST_STEPS = 60
USUAL_COLOUR, COLOUR_FREEDOM = 0.04, 6  # sigmas^2, of Student's prior; most noise is white
NARROWEST = 0.7  # the specimen's variance, in sigmas^2, is at least this; a sharper source is noise


@dataclass(frozen=True)
class RadialSpectrum:
    """The mean power in rings of frequency. White noise has its variance as its power."""

    frequencies: np.ndarray
    powers: np.ndarray
    counts: np.ndarray  # independent samples per ring

    def fit_sigma(self, start: float) -> float:
        """The PSF's width. The band that is fitted follows it, until the two agree."""
        logs, variances, sigma = np.log(self.powers + 1e-30), 2 / self.counts + SCATTER**2, start
        for _ in range(MOST_STEPS):
            k = self.frequencies * sigma
            width = fit_two_sources(k, k[:, None] ** 2, logs, variances, np.interp(k, BAND, (0, 1, 1, 0)), True).width
            sigma = max(sigma * min(width, 1.5), SMALLEST_SIGMA)
            if abs(width - 1) < 1e-3 or sigma == SMALLEST_SIGMA:
                break
        return sigma


class Sources(NamedTuple):
    width: float  # of the specimen's blur, in sigmas
    noise: float  # its power at the frequency 0
    colours: np.ndarray


def radial_spectrum(image: np.ndarray, used: np.ndarray, pool: Pool) -> RadialSpectrum:
    sums, weights = np.zeros((3, int(BINS_PER_OCTAVE * np.log2(4.5 / LOWEST)) + 2)), []
    for window in product(*map(_tiles, image.shape)):
        cover = smooth(used[window], TAPER, pool)
        if not cover.any():
            continue
        taper = np.square(np.maximum(cover * np.float32(2 / cover.max()) - 1, 0))
        detail = (image[window] - smooth_mean(image[window], used[window], TREND, pool)) * taper
        shape = [2 * fft.next_fast_len(max(size // 2 + 1, 96), True) for size in detail.shape]
        spectrum = fft.rfft2(detail.astype(np.float32), shape, workers=pool.workers)
        _add_rings(spectrum, detail.size / spectrum.size / 2, sums)
        weights.append(np.square(taper).sum(dtype=float))
    counts, frequencies, powers = sums[:, sums[0] > 0]
    frequencies, powers = frequencies / counts, powers / counts / np.mean(weights or [1.0])
    return RadialSpectrum(frequencies, powers / np.expm1(-0.5 * (TREND * frequencies) ** 2) ** 2, counts)


def _tiles(size: int) -> list[slice]:
    count = -(-size // LARGEST_TILE)
    length = size // count
    return [slice(start, start + length) for start in np.rint(np.linspace(0, size - length, count)).astype(int)]


@lean_kernel
def _add_rings(spectrum: np.ndarray, share: float, sums: np.ndarray) -> None:
    """Each frequency is shared between its two nearest rings, so that no sum jumps with the image's size."""
    rows, cols = spectrum.shape
    for i in range(rows // 2 + 1):
        for j in range(cols):
            k = np.pi * np.sqrt((2 * i / rows) ** 2 + (j / (cols - 1)) ** 2)
            if k > LOWEST:
                one, other = spectrum[i, j], spectrum[-i, j]
                power = (one.real**2 + one.imag**2 + other.real**2 + other.imag**2) / 2
                count = 4 * share * (1 if 0 < i < rows // 2 else 0.5) * (1 if 0 < j < cols - 1 else 0.5)
                place = BINS_PER_OCTAVE * np.log2(k / LOWEST)
                for ring, part in ((int(place), 1 - place % 1), (int(place) + 1, place % 1)):
                    sums[0, ring] += count * part
                    sums[1, ring] += count * part * k
                    sums[2, ring] += count * part * power


def fit_two_sources(
    k: np.ndarray, terms: np.ndarray, logs: np.ndarray, variances: np.ndarray, shares: np.ndarray, has_specimen: bool
) -> Sources:
    """Fit the power specimen * exp(-(width k)^2) / k + noise * exp(-terms @ colours), by robust Gauss-Newton.

    `k` is in radians per sigma. Each of the `logs` of the power has one of `variances`, and counts by its share.
    """
    low, high = (np.average(logs, weights=np.exp(-4 * np.log(k / at) ** 2) + 1e-300) for at in (1, 4))
    specimen, noise = np.column_stack([np.ones_like(k), -(k**2)]), np.column_stack([np.ones_like(k), -terms])
    values = np.zeros(3 + terms.shape[1])
    values[:3] = (low + 1, 1, high) if has_specimen else (-np.inf, 1, low)
    prior = np.zeros(len(values))
    for _ in range(MOST_STEPS):
        prior[3:] = has_specimen / (USUAL_COLOUR**2 + values[3:] @ values[3:] / COLOUR_FREEDOM)
        lines = specimen @ values[:2] - np.log(k)
        model = np.logaddexp(lines, noise @ values[2:])
        share, misfit = np.exp(lines - model)[:, None], logs - model
        weights = shares / (variances + misfit**2 / 4)
        slopes = np.hstack([share * specimen, (1 - share) * noise])
        normal, pull = slopes.T * weights @ slopes, slopes.T @ (weights * misfit) - prior * values.clip(-1e3)
        step = np.linalg.solve(normal + np.diag(prior + 1), pull)
        step /= max(1, abs(step).max(), 4 * abs(step[1]))
        before, values = values, values + step
        values[1] = max(values[1], NARROWEST)
        if abs(values[1:] - before[1:]).max() < 1e-4:
            break
    return Sources(float(np.sqrt(values[1])), float(np.exp(values[2])), values[3:])
