"""Gaussian smoothing that runs on a pool's threads."""

from functools import lru_cache

import numpy as np

from linesr._linalg.compiled import kernel
from linesr._linalg.threads import Pool

REACH = 3.5  # sigmas
ROWS_PER_SLICE = 128  # fewer rows cost more to hand to a thread than to smooth


@lru_cache(maxsize=64)
def gaussian_taps(sigma: float) -> np.ndarray:
    radius = int(np.ceil(REACH * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def smooth(image: np.ndarray, sigma: float | tuple[float, float], pool: Pool) -> np.ndarray:
    """Convolve with a Gaussian, taking everything outside the image as zero."""
    down, across = (gaussian_taps(width) for width in (sigma if isinstance(sigma, tuple) else (sigma, sigma)))
    result = np.empty(image.shape, np.float32)
    source = np.ascontiguousarray(image, np.float32)
    taps = down.astype(np.float32), across.astype(np.float32)
    pool.run(_convolve, len(image), source, *taps, result, grain=ROWS_PER_SLICE)
    return result


def smooth_mean(image: np.ndarray, used: np.ndarray | None, sigma: float, pool: Pool) -> np.ndarray:
    """A Gaussian mean of the used pixels (None for all), which does not sag at the border."""
    if used is None or used.all():
        taps = gaussian_taps(sigma)
        down, across = (
            np.convolve(np.ones(size), taps)[len(taps) // 2 :][:size].astype(np.float32) for size in image.shape
        )
        result = smooth(image, sigma, pool)
        result /= down[:, None]
        result /= across
        return result
    return smooth(image * used, sigma, pool) / (smooth(used, sigma, pool) + np.float32(1e-12))


@kernel
def _convolve(top: int, bottom: int, image: np.ndarray, down: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    height, width = image.shape
    above, beside = len(down) // 2, len(across) // 2
    padded = np.zeros(width + 2 * beside, np.float32)
    middle = padded[beside : beside + width]
    for i in range(top, bottom):
        target = out[i]
        for j in range(width):
            middle[j] = target[j] = 0
        for k in range(max(above - i, 0), min(len(down), height + above - i)):
            source, tap = image[i + k - above], down[k]
            for j in range(width):
                middle[j] += tap * source[j]
        for k in range(len(across)):
            shifted, tap = padded[k:], across[k]
            for j in range(width):
                target[j] += tap * shifted[j]
