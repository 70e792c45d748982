"""The width of the PSF.

The power spectrum gives it whatever the light, but gives some width for any image, noise included. So a width is
believed if the image has lines of about that width, or else if it has bright detail and the width is a usual one.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.noise_spectrum import skewness
from linesr._imaging.observation import Observation, observe
from linesr._imaging.psf import Psf
from linesr._imaging.repair import repair
from linesr._imaging.sections import Sections, measure_sections
from linesr._imaging.smoothing import smooth_mean
from linesr._imaging.spectrum import radial_spectrum
from linesr._runtime.threads import Pool

USUAL_SIGMA = 1.5  # px; what a well-sampled microscope gives
USUAL_RANGE = 0.75, 2.5  # px; a wider source with no lines in it may be haze
STARTS = 1.5, 3.0, 6.0, 12.0  # px; the fit to the spectrum finds a width within a factor of about two of its start
FIELD_OF_VIEW = 6  # sigmas that the shorter side must span; in less, a fold of haze looks like a line
SAME_WIDTH = 0.6, 1.6  # of the PSF's; bundles and defocus add to a line's width
CHANCE = 0.73  # the share of a patch that a line explains at the better crests of smooth noise
LEAST_EVIDENCE = 8.0  # nats; blurred noise and crowded puncta reach about 4
LEAST_SKEWNESS = 0.2  # of the detail; counted photons have less
PSF_SCATTER = 0.08  # relative; how much the widths of thin lines differ across a real image


def estimate_psf_sigma(image: ArrayLike, *, mask: ArrayLike | None = None, black_ridges: bool = False) -> float:
    """Estimate the Gaussian PSF's standard deviation, in pixels, from how the lines' power falls with frequency.

    If most lines are wider than the PSF, or run in bundles, the estimate is off. Measure a bead then.

    Parameters
    ----------
    image : (rows, cols) array
    mask : (rows, cols) array of bool, optional
        True where a pixel is to be used.
    black_ridges : bool
        Whether the lines are darker than the background.

    Raises
    ------
    ValueError
        If no line stands out clearly enough to be measured.

    Examples
    --------
    >>> image, _ = linesr.simulate.draw_lines([(0.3, 30, 400)], (64, 64), 1.8, noise=2, rng=0)
    >>> round(linesr.estimate_psf_sigma(image), 1)
    1.8
    """
    with Pool() as pool:
        return _known(measure_sigma(repair(observe(image, mask, black_ridges)).observation, pool))


def measure_thinnest_lines(image: ArrayLike, mask: ArrayLike | None, black_ridges: bool) -> float:
    """The commonest width among the thinner lines. It needs more light, but bundles do not sway it."""
    observation = repair(observe(image, mask, black_ridges)).observation
    with Pool() as pool:
        batches = _sections(observation, _known(measure_sigma(observation, pool)), pool)
        logs = np.log([width for explained, widths in batches for width in widths[explained > CHANCE]])
    if not len(logs):
        return _known(None)
    mode = np.quantile(logs, 0.25)
    for _ in range(10):
        mode = np.average(logs, weights=np.exp(-0.5 * ((logs - mode) / PSF_SCATTER) ** 2) + 1e-300)
    return float(np.exp(mode))


def guess_psf(observation: Observation, pool: Pool) -> Psf:
    """The measured PSF, or the usual one if nothing is clear enough; a faint line is found with either."""
    return Psf.gaussian(measure_sigma(observation, pool) or USUAL_SIGMA)


def measure_sigma(observation: Observation, pool: Pool) -> float | None:
    image, used = observation.planes[0], observation.used[0]
    spectrum = radial_spectrum(image, used, pool)
    tried: list[float] = []
    if not len(spectrum.powers):  # the used pixels are a mere fringe
        return None
    for start in STARTS:
        sigma = spectrum.fit_sigma(start)
        is_new = not np.isclose(sigma, tried, rtol=0.1).any()
        if is_new and FIELD_OF_VIEW * sigma < min(image.shape) and _has_lines(observation, sigma, pool):
            return sigma
        tried.append(sigma)
    sigma = tried[0]
    if USUAL_RANGE[0] < sigma < USUAL_RANGE[1]:
        detail = smooth_mean(image, None, sigma, pool) - smooth_mean(image, None, 3 * sigma, pool)
        if skewness(detail[used]) > LEAST_SKEWNESS + 10 * sigma / np.sqrt(used.sum() + 1):  # three standard errors
            return sigma
    return None


def _has_lines(observation: Observation, sigma: float, pool: Pool) -> bool:
    """Whether some run of places, in order of strength, is more like lines than chance makes it."""
    evidence = 0.0
    for explained, widths in _sections(observation, sigma, pool):
        explained = np.minimum(explained, 0.999) * (widths > SAME_WIDTH[0] * sigma) * (widths < SAME_WIDTH[1] * sigma)
        for gain in np.log(np.maximum((1 - CHANCE) / (1 - explained), CHANCE)):  # a miss may be a crossing or a bend
            if (evidence := max(evidence + gain, 0.0)) > LEAST_EVIDENCE:
                return True
    return False


def _sections(observation: Observation, sigma: float, pool: Pool) -> Iterator[Sections]:
    """Wide lines are measured on binned pixels."""
    factor = max(int(sigma / USUAL_SIGMA), 1)
    binned = observation.binned(factor)
    for explained, widths in measure_sections(binned.planes[0], binned.used[0], max(sigma / factor, 1.0), pool):
        yield Sections(explained, np.sqrt(np.maximum((widths * factor) ** 2 - (factor**2 - 1) / 12, 0.01)))


def _known(sigma: float | None) -> float:
    if sigma is None:
        raise ValueError(
            "image shows no line that is clear enough to measure the PSF. If its lines are dark, set black_ridges. "
            "Otherwise take sigma from a bead, or as 0.21 * wavelength / (NA * pixel size)."
        )
    return sigma
