"""Gaussian smoothing that runs on a pool's threads."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from linesr._runtime.compiled import lean_kernel
from linesr._runtime.lanes import WIDE_LANES, load_wide, spread_wide, store
from linesr._runtime.threads import Pool

REACH = 3.5  # sigmas
ROWS_PER_SLICE = 128  # fewer rows cost more to hand to a thread than to smooth

Sigmas = float | tuple[float, ...]  # in pixels per axis; a number smooths within each slice


@lru_cache(maxsize=64)
def gaussian_taps(sigma: float) -> np.ndarray:
    radius = int(np.ceil(REACH * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def as_stack(array: np.ndarray, ndim: int = 3) -> np.ndarray:
    """A view in which a plane has one slice."""
    return array if array.ndim == ndim else array[..., None, :, :]


def smooth(image: np.ndarray, sigma: Sigmas, pool: Pool, out: np.ndarray | None = None) -> np.ndarray:
    """Convolve with a Gaussian, taking everything outside the image as zero."""
    return _smooth(image, sigma, False, pool, out)


def smooth_mean(
    image: np.ndarray, used: np.ndarray | None, sigma: Sigmas, pool: Pool, out: np.ndarray | None = None
) -> np.ndarray:
    """A Gaussian mean of the used pixels (None for all), which does not sag at the border."""
    if used is None or used.all():
        return _smooth(image, sigma, True, pool, out)
    result, cover = smooth(image * used, sigma, pool, out), smooth(used, sigma, pool)
    cover += np.float32(1e-12)
    return np.divide(result, cover, out=result)


def mean_gains(used: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    """Per used pixel, the factor that makes a mean of the smoothed used pixels; 0 at the others."""
    if used.all():
        down, across = (_filter(sigma, size, True)[1] for size in used.shape[-2:])
        return np.multiply(down[:, None], across, out=np.empty(used.shape, np.float32))
    cover = smooth(used, sigma, pool)
    cover += np.float32(1e-6)
    return np.divide(used, cover, out=cover)


def smooth_rows(first: int, stop: int, image: np.ndarray, sigma: Sigmas, out: np.ndarray, mean: bool = False) -> None:
    """Within each slice, for the rows in this range. They are numbered through all slices."""
    (height, width), (*_, by_row, by_col) = image.shape[-2:], _per_axis(sigma)
    (down, row_gains), (across, col_gains) = _filter(by_row, height, mean), _filter(by_col, width, mean)
    padded = np.zeros(width + len(across) + WIDE_LANES, np.float32)
    _convolve(first, stop, as_stack(image), down, across, row_gains, col_gains, padded, as_stack(out))


def _smooth(image: np.ndarray, sigma: Sigmas, mean: bool, pool: Pool, given: np.ndarray | None) -> np.ndarray:
    source, out = np.ascontiguousarray(image, np.float32), np.empty(image.shape, np.float32) if given is None else given
    pool.run(smooth_rows, image.size // image.shape[-1], source, sigma, out, mean, grain=ROWS_PER_SLICE)
    if len(_per_axis(sigma)) == 3:
        taps, gains = _filter(_per_axis(sigma)[0], len(image), mean)
        mixing = gains[:, None] * ndimage.correlate1d(np.eye(len(image), dtype=np.float32), taps, mode="constant")

        def mix_slices(top: int, bottom: int) -> None:
            for row in range(top, bottom):
                out[:, row] = mixing @ out[:, row]

        pool.run(mix_slices, image.shape[1])
    return out


@lru_cache(maxsize=128)
def _filter(sigma: float, size: int, mean: bool) -> tuple[np.ndarray, np.ndarray]:
    """The taps along one axis, and per pixel the gain that makes up, for a `mean`, for those beyond the border."""
    taps = gaussian_taps(sigma)
    cover = np.convolve(np.ones(size), taps)[len(taps) // 2 :][:size] if mean else np.ones(size)
    return taps.astype(np.float32), (1 / cover).astype(np.float32)


def _per_axis(sigma: Sigmas) -> tuple[float, ...]:
    return sigma if isinstance(sigma, tuple) else (sigma, sigma)


def band_pass(whitened: np.ndarray, sigma: float, pool: Pool) -> np.ndarray:
    """Keep what varies on the scale of the PSF, scaled so that white noise keeps its variance."""
    fine, coarse = gaussian_taps(sigma), gaussian_taps(2 * sigma)
    shared = np.pad(fine, (len(coarse) - len(fine)) // 2) @ coarse
    gain = np.sqrt((fine @ fine) ** 2 + (coarse @ coarse) ** 2 - 2 * shared**2)
    return (smooth(whitened, sigma, pool) - smooth(whitened, 2 * sigma, pool)) / np.float32(gain)


@lean_kernel
def _convolve(
    first: int,
    stop: int,
    stack: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    row_gains: np.ndarray,
    col_gains: np.ndarray,
    padded: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each row is smoothed down the columns into `padded`, between zeros, and from there along itself."""
    _, height, width = stack.shape
    above, beside = len(down) // 2, len(across) // 2
    for number in range(first, stop):
        z, i = number // height, number % height
        for j in range(0, width, WIDE_LANES):
            total = spread_wide(0.0)
            for y in range(max(i - above, 0), min(i + above + 1, height)):
                total += load_wide(stack[np.uint64(z), np.uint64(y)], j) * down[np.uint64(y - i + above)]
            store(padded, beside + j, total * row_gains[i])
        for j in range(0, width, WIDE_LANES):
            total = spread_wide(0.0)
            for k in range(len(across)):
                total += load_wide(padded, j + k) * across[k]
            store(out[z, i], j, total * load_wide(col_gains, j))
