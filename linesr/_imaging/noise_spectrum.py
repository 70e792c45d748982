"""How the noise's power depends on frequency and direction. Scanning, resampling, SIM and denoising all colour it.

The image is cut into tiles. A line has power in few tiles, and there in one direction, so at each frequency k the
median over the tiles is mostly free of lines. Where the specimen is everywhere it is not, so that median is fitted by

    specimen * exp(-(sigma k)^2) / k + noise * exp(-k' C k)

The first term has passed through the optics, and the second reaches beyond them. Noise that was smoothed as much as
the specimen passes for the first term. It is known by tiles with as many troughs as crests, and is fitted in those.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from linesr._imaging.smoothing import smooth_mean
from linesr._imaging.spectrum import BAND, SCATTER, fit_two_sources
from linesr._runtime.threads import Pool

TILE = 16  # sigmas; long enough to resolve the frequencies of a line
SMALLEST_IMAGE = 20  # sigmas; a narrower one is mirrored, so that it holds several tiles of half that length
FEWEST_TILES, MOST_TILES = 9, 1000
TREND = 3.0  # sigmas; smoother light is taken out, or it would leak into all frequencies
LINE_BAND = 0.4, 0.7, 1.8, 2.5  # k sigma; the frequencies that a line feels, fading in and out
INDEPENDENT = 25  # frequencies; real spectra stray from the model in about this many independent ways
LOPSIDED = 0.2  # the skewness of a tile's detail; noise has 0, and a dense mesh 0.25 or more
SKEWNESS_ERROR = 0.4  # of one tile
QUIET = 2.0  # times the power of the quietest tenth; nearly all tiles of pure noise have less
DOMINANT = 8.0  # times white noise; a weaker specimen may be too faint to look lopsided
MOST_RISE = 3.0  # in the logarithm; sharpened noise rises with the frequency, but not without bound
IMPLAUSIBLE = 0.5  # times white noise; a fit that leaves less has taken noise for the specimen
TILE_ERROR = 0.8  # relative, of the power that a line feels in one tile
SURE = 3.0  # standard errors by which colour must show before it is believed


@dataclass(frozen=True)
class NoiseSpectrum:
    """The power at k radians per px, over that of white noise with the same pixel variance: gain * exp(-k' C k)."""

    gain: float
    colour: np.ndarray  # C, in px^2: the covariance of the blur that would give white noise this spectrum
    clutter: float = 1.0  # all power that a line feels in tiles with no line, that of steps and ripples too

    @classmethod
    def white(cls) -> "NoiseSpectrum":
        return cls(1.0, np.zeros((2, 2)))

    def power(self, k: np.ndarray) -> np.ndarray:
        """At frequencies whose last axis is (row, col)."""
        return self.gain * np.exp(-np.einsum("...i,...i", k @ self.colour, k))

    def on_grid(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """At all pairs of these frequencies, in cycles per px."""
        (a, b), (_, c) = self.colour * (2 * np.pi) ** 2
        exponent = np.add.outer(a * down**2, c * across**2) + np.outer(2 * b * down, across)
        return self.gain * np.exp(-np.clip(exponent, -MOST_RISE, 50))

    def felt(self, sigma: float) -> float:
        """By a line of this width, as a geometric mean over its directions."""
        return float(self.gain * np.exp(-np.trace(self.colour) / (2 * sigma**2)))

    def most_felt(self, sigma: float) -> float:
        """By a line of this width in the worst direction."""
        return float(self.gain * np.exp(-np.linalg.eigvalsh(self.colour)[0] / sigma**2))


def fit_noise_spectrum(
    image: np.ndarray, deviations: np.ndarray, used: np.ndarray, sigma: float, is_residual: bool, pool: Pool
) -> NoiseSpectrum:
    """`deviations` are those of single pixels. In a fit's residual, whatever is left counts as noise."""
    if 2 * min(image.shape) < SMALLEST_IMAGE * sigma:  # a single line fills such an image, and would pass for noise
        return NoiseSpectrum.white()
    detail = image - smooth_mean(image, used, TREND * sigma, pool)
    detail *= used / deviations
    margins = [(0, max(int(SMALLEST_IMAGE * sigma) - size, 0)) for size in image.shape]
    if np.any(margins):
        detail, used = (np.pad(each, margins, "symmetric") for each in (detail, used))
    side = 2 * round(min(TILE * sigma, min(used.shape) / 2.5) / 2)
    corners = _tile_corners(used, side)
    if len(corners[0]) < FEWEST_TILES:
        return NoiseSpectrum.white()
    tiles = sliding_window_view(detail, (side, side))[corners]
    spectrum = _fit(tiles, sigma, has_specimen=not is_residual, pool=pool)
    clutter = spectrum.clutter if is_residual else 1.0
    if not is_residual and (empty := _empty_tiles(tiles, sigma)).sum() >= FEWEST_TILES:
        alone = _fit(tiles[empty], sigma, has_specimen=False, pool=pool)
        clutter = alone.clutter
        if alone.felt(sigma) > DOMINANT or spectrum.felt(sigma) < IMPLAUSIBLE:
            spectrum = alone
    chance = TILE_ERROR / np.sqrt(len(tiles) * image.size / used.size)
    if np.log(spectrum.most_felt(sigma)) < SURE * np.hypot(chance, SCATTER):  # a PSF that is no Gaussian fakes some
        spectrum = NoiseSpectrum.white()
    has_clutter = np.log(clutter) > SURE * np.hypot(chance, SCATTER / 3)
    return replace(spectrum, clutter=max(clutter if has_clutter else 1.0, spectrum.felt(sigma)))


def _empty_tiles(tiles: np.ndarray, sigma: float) -> np.ndarray:
    """The tiles that are alike to the quietest, if those have as many troughs as crests."""
    fine = _blurred(tiles, sigma / 2)
    fine -= _blurred(fine, sigma)
    powers = np.mean(np.square(fine), axis=(1, 2))
    quiet = powers <= QUIET * np.quantile(powers, 0.1)
    error = SKEWNESS_ERROR / np.sqrt(quiet.sum())
    return quiet & (np.mean(skewness(fine[quiet], axis=(1, 2))) + error < LOPSIDED)


def _blurred(tiles: np.ndarray, sigma: float) -> np.ndarray:
    """Tiles are so small that a matrix is the quickest filter."""
    blur = ndimage.gaussian_filter1d(np.eye(tiles.shape[-1], dtype=tiles.dtype), sigma)
    return blur.T @ tiles @ blur


def skewness(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    """Of values whose mean is 0."""
    squares = np.square(values)
    return np.mean(squares * values, axis, float) / (np.mean(squares, axis, float) ** 1.5 + 1e-300)


def _tile_corners(used: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """Of tiles that overlap by up to a half, and have nearly all their pixels in use. They mirror with the image."""
    stride = max(side / 2, np.sqrt(used.size / MOST_TILES))
    axes = []
    for size in used.shape:
        half = np.linspace(0, size - side, 2 * int((size - side) / stride / 2) + 2)
        half = half[: len(half) // 2].astype(int)
        axes.append(np.concatenate([half, size - side - half]))
    rows, cols = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    whole = sliding_window_view(used, (side, side))[rows, cols].mean(axis=(1, 2)) > 0.9
    return rows[whole], cols[whole]


def _median_spectrum(tiles: np.ndarray, trend: float, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of a half plane, and the logarithm of the power at each, as it was with the trend."""
    side = tiles.shape[-1]
    window = np.hanning(side + 2)[1:-1].astype(np.float32)
    window /= np.linalg.norm(window)
    powers = np.square(abs(fft.rfft2(tiles * np.outer(window, window), workers=pool.workers)))
    powers = np.sort(np.moveaxis(powers, 0, -1).copy())  # several times quicker than `median`
    powers = (powers[..., len(tiles) // 2] + powers[..., (len(tiles) - 1) // 2]) / (2 * np.log(2))
    k = 2 * np.pi * np.stack(np.meshgrid(fft.fftfreq(side), fft.rfftfreq(side), indexing="ij"), axis=-1)
    kept = ((k[..., 1] > 0) | (k[..., 0] > 0)) & (abs(k).max(axis=-1) < 0.999 * np.pi)
    transfer = np.expm1(-0.5 * trend**2 * np.sum(k[kept] ** 2, axis=-1))
    return k[kept], np.log(powers[kept] / transfer**2 + 1e-30)


def _fit(tiles: np.ndarray, sigma: float, has_specimen: bool, pool: Pool) -> NoiseSpectrum:
    k, logs = _median_spectrum(tiles, TREND * sigma, pool)
    k, variances = k * sigma, np.full(len(k), SCATTER**2 + 4 / len(tiles))
    radii, pairs = np.linalg.norm(k, axis=1), list(combinations_with_replacement(range(k.shape[1]), 2))
    shares = np.interp(radii, BAND if has_specimen else LINE_BAND, (0, 1, 1, 0)) / radii**2  # alike for each octave
    terms = np.column_stack([k[:, a] * k[:, b] * (1 if a == b else np.sqrt(2)) for a, b in pairs])
    fit = fit_two_sources(radii, terms, logs, variances, INDEPENDENT * shares / shares.sum(), has_specimen)
    colour = np.zeros((k.shape[1],) * 2)
    for (a, b), value in zip(pairs, fit.colours, strict=True):
        colour[a, b] = colour[b, a] = value * sigma**2 / (1 if a == b else np.sqrt(2))
    response = np.exp(-(radii**2)) * np.expm1(-1.5 * radii**2) ** 2  # of a line, less its background
    return NoiseSpectrum(fit.noise, colour, float(np.average(np.exp(logs), weights=response)))
