"""The width of a spot at rest, from single rows. The imaging model's PSF would not do, as time is not blurred."""

import numpy as np
from scipy import ndimage

from linesr._imaging.variance import FLOOR
from linesr._kymographs.noise import change_variance

SCALES = 0.7 * 2 ** (np.arange(9) / 2)  # px; the widths that are tried
OUTER_SCALE = 1.6  # over the inner one, in a difference of Gaussians that stands for the curvature
SCALE_EXPONENT = 0.17  # the response to a spot grows with about this power of the scale, at the spot's own width
LEAST_SNR = 4.0  # noise levels, from which a single spot tells its width
FEWEST_SPOTS, FEWEST_PER_PIXEL = 10, 1e-3  # noise alone gives fewer
PEAK_WINDOW = 5  # px, within which only the strongest response is a spot
TYPICAL_SHARES = 0.1, 0.5  # of the spots by width; narrower ones are specks, and wider ones fast or overlapping


def estimate_spot_width(image: np.ndarray, used: np.ndarray) -> float | None:
    """From the scale at which each clear spot's curvature peaks. None if there are too few."""
    best, widths, snr = np.zeros((3, *image.shape))
    for scale in SCALES:
        inner, outer = (ndimage.gaussian_filter1d(image, scale * f, axis=1, mode="nearest") for f in (1, OUTER_SCALE))
        curvature = inner - outer
        response, noise = curvature / scale**SCALE_EXPONENT, np.sqrt(change_variance(curvature, used)) + FLOOR
        better = response > best
        best[better], widths[better], snr[better] = response[better], scale, curvature[better] / noise
    is_peak = best == ndimage.maximum_filter1d(best, PEAK_WINDOW, axis=1)
    is_spot = used & is_peak & (snr > LEAST_SNR) & (widths < SCALES[-1])  # what peaks at no scale is background
    found = np.sort(widths[is_spot])
    if len(found) < max(FEWEST_SPOTS, FEWEST_PER_PIXEL * used.sum()):
        return None
    start, stop = (int(share * len(found)) for share in TYPICAL_SHARES)
    return float(found[start:stop].mean())
