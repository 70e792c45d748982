"""The lines of a projection, as Gaussians of one width on a smooth background."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from linesr._lines.profile import normal_density
from linesr._lines.projection import LIGHT_DEGREE, Projection

BLURS = (0.7, 1.4, 2.8)  # px; peaks are sought at each, to suit lines of any width
PROMINENCE = 4.0  # noise levels by which a peak must stand out to count as a line
FEWEST_PEAKS = 4  # fewer leave enough background
CHORDS_PER_PEAK = 3  # at least: a crest and its two sides
THIN_PEAKS = 0.4  # the quantile of the peaks' widths that is taken for a line's; the widest are pairs
# Between dense lines the valleys are shallow, so peaks look narrower than they are, and show only part of a blur.
BLUR_SHOWN = 0.5  # of its variance
NARROWEST = 0.5  # of a blurred peak's width; a thinner line would have been found at a finer blur
ENVELOPE_GAPS = 2.5  # distances between peaks, within which the profile comes down to its background once
ENVELOPE_BLUR = 1 / 3  # of that span; rounds off the steps that the opening leaves
THRESHOLD = 3.0  # noise levels that a line must reach to be proposed; the polish asks for about 6
LEAST_NOISE = 0.02  # of the highest line; less would slow the ADMM, and propose lines for the model's own error
TOLERANCE = 1e-3  # of the ADMM; the polish does the fine work
WIDTH_RANGE = 1.5  # the factor by which one fit may change the width
FIT_TOLERANCE, MOST_STEPS = 1e-2, 20  # of the least-squares fit; the polish does the fine work here too
FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in sigmas
# The width trades against the background under dense lines, so it is held near that of the peaks at half height.
WIDTH_SCATTER = 0.12  # relative


class Spikes(NamedTuple):
    """Lines across a projection, in px, with the standard deviation that they share."""

    offsets: np.ndarray
    amplitudes: np.ndarray
    width: float

    @property
    def gap(self) -> float:
        return float(np.median(np.diff(self.offsets)))


def read_peaks(projection: Projection, raw_means: np.ndarray) -> Spikes | None:
    """The prominent peaks as they stand, or None if they are few.

    `raw_means` still have the uneven light. Taking it from a row of edges leaves peaks too, but those have none.
    """
    if len(projection.offsets) < CHORDS_PER_PEAK * FEWEST_PEAKS:
        return None
    spikes, blur = max(((_peaks_at(projection, blur), blur) for blur in BLURS), key=lambda pair: len(pair[0].offsets))
    raw = _peaks_at(projection._replace(means=raw_means), blur)
    return spikes if len(spikes.offsets) >= FEWEST_PEAKS and len(raw.offsets) >= FEWEST_PEAKS / 2 else None


def solve_spikes(projection: Projection, peaks: Spikes, width: float) -> Spikes:
    """The lines that the atomic-norm ADMM finds above the profile's lower envelope."""
    from scipy.optimize import nnls  # these imports are slow, and most images need none of them

    from linesr.spectral._spikes import locate_spikes

    size = int(ENVELOPE_GAPS * peaks.gap) | 1
    valleys = ndimage.grey_opening(ndimage.gaussian_filter1d(projection.means, width / 2), size)
    heights = projection.means - ndimage.gaussian_filter1d(valleys, ENVELOPE_BLUR * size)
    noise = max(projection.noise(width) / np.sqrt(np.median(projection.lengths)), LEAST_NOISE * heights.max())
    offsets = np.sort(locate_spikes(projection.offsets, heights, width, noise, THRESHOLD, TOLERANCE))
    if not len(offsets):
        return Spikes(offsets, offsets, width)
    columns = normal_density(projection.offsets[:, None] - offsets, width)
    amplitudes = nnls(columns, heights, maxiter=30 * len(offsets))[0]
    return Spikes(offsets[amplitudes > 0], amplitudes[amplitudes > 0], width)


def fit_spikes(projection: Projection, spikes: Spikes) -> Spikes:
    """Fit the lines, their common width and the background by least squares, without the lines that are not needed."""
    if not len(spikes.offsets):
        return spikes
    fitted, scores = _fit(projection, spikes, spikes.width)
    while len(scores) > 1 and scores.min() < THRESHOLD:
        kept = np.arange(len(scores)) != scores.argmin()
        fitted, scores = _fit(
            projection, Spikes(fitted.offsets[kept], fitted.amplitudes[kept], fitted.width), spikes.width
        )
    return fitted


def _fit(projection: Projection, spikes: Spikes, expected_width: float) -> tuple[Spikes, np.ndarray]:
    """Also return each amplitude over its error.

    The unknowns x are the offsets, the amplitudes and the logarithm of the width. The background is projected out of
    the misfit, whose last entry is the prior on the width.
    """
    from scipy.optimize import least_squares

    places, count = projection.offsets, len(spikes.offsets)
    noise = max(projection.noise(spikes.width), LEAST_NOISE * np.ptp(projection.means))
    weights = np.sqrt(projection.lengths)[:, None] / noise
    background = np.linalg.qr(weights * legvander(np.interp(places, places[[0, -1]], [-1, 1]), LIGHT_DEGREE))[0]

    def whiten(columns: np.ndarray) -> np.ndarray:
        return weights * columns - background @ (background.T @ (weights * columns))

    def unpack(x: np.ndarray) -> Spikes:
        return Spikes(x[:count], x[count:-1], float(np.exp(x[-1])))

    def misfit(x: np.ndarray) -> np.ndarray:
        offsets, amplitudes, width = unpack(x)
        profile = normal_density(places[:, None] - offsets, width) @ amplitudes
        prior = np.log(width / expected_width) / WIDTH_SCATTER
        return np.append(whiten((profile - projection.means)[:, None]), prior)

    def jacobian(x: np.ndarray) -> np.ndarray:
        offsets, amplitudes, width = unpack(x)
        across = places[:, None] - offsets
        by_amplitude = normal_density(across, width)
        by_offset = by_amplitude * amplitudes * across / width**2
        by_log_width = (by_amplitude * ((across / width) ** 2 - 1)) @ amplitudes
        prior = np.append(np.zeros(2 * count), 1 / WIDTH_SCATTER)
        return np.vstack([whiten(np.column_stack([by_offset, by_amplitude, by_log_width])), prior])

    offsets, amplitudes, width = spikes
    start = np.concatenate([offsets, amplitudes, [np.log(width)]])
    low = np.concatenate([offsets - width, np.zeros(count), [np.log(width / WIDTH_RANGE)]])
    high = np.concatenate([offsets + width, np.full(count, np.inf), [np.log(width * WIDTH_RANGE)]])
    x = least_squares(misfit, start, jacobian, (low, high), ftol=FIT_TOLERANCE, x_scale="jac", max_nfev=MOST_STEPS).x
    columns = jacobian(x)[:, :-1]
    errors = np.sqrt(np.diag(np.linalg.pinv(columns.T @ columns, hermitian=True)))[count:]
    return unpack(x), unpack(x).amplitudes / errors


def _peaks_at(projection: Projection, blur: float) -> Spikes:
    from scipy.signal import find_peaks

    smooth = ndimage.gaussian_filter1d(projection.means, blur, mode="nearest")
    chords_averaged = 2 * np.sqrt(np.pi) * blur
    errors = projection.noise(blur) / np.sqrt(projection.lengths * chords_averaged)
    peaks, shapes = find_peaks(smooth, prominence=PROMINENCE * errors, width=0)
    blurred = np.quantile(shapes["widths"], THIN_PEAKS) / FWHM if len(peaks) else blur
    width = float(max(np.sqrt(max(blurred**2 - BLUR_SHOWN * blur**2, 0)), NARROWEST * blurred))
    return Spikes(projection.offsets[peaks], shapes["prominences"] * np.sqrt(2 * np.pi) * blurred, width)
