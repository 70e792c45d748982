"""What the lines found so far show of the image itself: its noise, its background and its PSF."""

import numpy as np

from linesr._imaging.noise import estimate_noise_of_fit
from linesr._imaging.psf import SMALLEST_SIGMA, Psf
from linesr._imaging.smoothing import smooth_mean
from linesr._lines.groups import MOST_JOINT
from linesr._lines.parameters import ON, bounds_for, is_spot, width_of
from linesr._lines.pixels import PLANE, QUADRIC
from linesr._lines.scene import BackgroundModel, Scene

BACKGROUNDS = (BackgroundModel(48, 48, PLANE), *(BackgroundModel(side, side, QUADRIC) for side in (32, 16, 10)))
# In a line scan the light varies quickly along the scanned line, and slowly in time.
LINE_SCAN_BACKGROUNDS = (BackgroundModel(48, 6, QUADRIC), BackgroundModel(6, 48, QUADRIC))
TERM_COST = 4.0  # chi-square per term of the background; twice Akaike's, since a finer one takes light from the lines
LEVEL_BLUR = 2.0  # sigmas; smooths the noise out of the level that sets each pixel's variance
NARROWEST = 0.5  # of the first estimate of sigma, which is not off by more
WIDTH_ERROR = 1.5  # the relative error of a line's width, times the root of its gain
SURE = 2.0  # standard errors
SAME_WIDTH = 0.1  # relative; lines this close to the thinnest are taken to be as thin


def measure_noise(scene: Scene, psf: Psf) -> tuple[np.ndarray, float]:
    """Each pixel's variance as the residual shows it, and the dispersion: how many times more of it a line feels."""
    observation, drawn, residual = scene.observation, scene.lines_image(scene.lines), scene.unweighted_residual()
    variance, dispersions = np.empty(residual.shape), []
    for channel, (plane, used) in enumerate(zip(observation.planes, observation.used, strict=True)):
        level = drawn[channel] + smooth_mean(plane - drawn[channel], used, LEVEL_BLUR * psf.sigma, scene.pool)
        noise = estimate_noise_of_fit(plane, residual[channel], level, used, psf.sigma, scene.pool)
        variance[channel] = noise.pixels.variance(level)
        dispersions.append(noise.spectrum.clutter)
    return variance, float(np.mean(dispersions))


def with_best_background(scene: Scene, variance: np.ndarray, psf: Psf, dispersion: float, crowded: bool) -> Scene:
    """A scene of the same lines, with this variance and PSF, whose background explains most for its number of terms."""
    lines = scene.lines.copy()
    same_width = np.maximum(lines["extra_variance"] + scene.psf.sigma**2 - psf.sigma**2, ON)
    lines["extra_variance"] = np.where(lines["extra_variance"], same_width, 0)

    def scene_with(background: BackgroundModel) -> Scene:
        trial = Scene(scene.observation, variance, psf, background, scene.wrap, scene.pool)
        trial.put(lines)
        return trial

    def cost(trial: Scene) -> float:
        terms = len(trial.pixels.basis) * len(trial.pixels.blocks)
        return float(trial.residual @ trial.residual + TERM_COST * dispersion * terms)

    return min(map(scene_with, BACKGROUNDS + LINE_SCAN_BACKGROUNDS if crowded else BACKGROUNDS), key=cost)


def psf_of_thinnest(scene: Scene) -> Psf:
    """The PSF whose sigma is the weighted mean width of the lines that are not surely wider than another."""
    indices = [index for index, line in enumerate(scene.lines) if not is_spot(line, scene.psf)]
    if not 0 < len(indices) <= MOST_JOINT:  # among many, the thinnest are flukes, and the first estimate is better
        return scene.psf
    narrowest = max(NARROWEST * scene.psf.sigma, SMALLEST_SIGMA)
    any_width = bounds_for(scene.psf, len(scene.weights), least_extra_variance=narrowest**2 - scene.psf.sigma**2)
    logs, errors = np.empty((2, len(indices)))
    for k, index in enumerate(indices):
        line = scene.lines[index].copy()
        line["extra_variance"] = line["extra_variance"] or ON
        with scene.set_aside([index]):
            fit = scene.fit(line, bounds=any_width)
        logs[k], errors[k] = np.log(width_of(fit.lines[0], scene.psf)), WIDTH_ERROR / np.sqrt(max(fit.gain, 1.0))
    thin = logs - SURE * errors <= (logs + SURE * errors).min() + SAME_WIDTH
    return Psf.gaussian(np.exp(np.average(logs[thin], weights=errors[thin] ** -2)))
