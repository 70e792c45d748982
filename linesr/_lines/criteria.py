"""What a change to the lines must gain to be kept. A gain is the drop in chi-square that the change brings.

Each test is one of likelihood ratios, with a threshold of the form

    dispersion * (the gain that noise reaches by chance) + (relative error of the model)^2 * (the line's own gain).

The dispersion is the residual's variance over the noise model's. The second term matters for bright lines, where the
small faults of the PSF would otherwise be significant.
"""

from dataclasses import dataclass

import numpy as np

from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf

# Gains that noise reaches about once in a thousand tries. That of a new line grows with the places where it could be.
LINE_GAIN, LINE_GAIN_PER_LOG_AREA = 19.0, 2.3  # with the area in sigmas^2
END_GAIN = 10.0
FEATURE_GAIN = 11.0  # one more parameter: a width, a halo or a bend
MODULATION_GAIN = 18.0  # up to four more
SPLIT_GAIN = 14.0  # there are few ways to split a line, so less than a new line needs

FEATURE_ERROR = 0.005  # of a line's image; a feature that changes it less is of no use
THIN_LINE_ERROR, FREE_LINE_ERROR = 0.02, 0.04  # of its cross-section, with and without the promise of `fixed_width`
THIN_CLOSEST, FREE_CLOSEST = 0.4, 1.0  # sigmas, in the same cases; closer lines are one that is wider or uneven


@dataclass(frozen=True)
class Criteria:
    chance_gain: float  # of a new line, in noise that the noise model describes
    dispersion: float
    fixed_width: bool
    crowded: bool  # whether parallel lines fill the image, so that one may be a mere shoulder on another

    @property
    def line_gain(self) -> float:
        return self.chance_gain * self.dispersion

    @property
    def end_gain(self) -> float:
        return END_GAIN * self.dispersion

    @property
    def closest(self) -> float:
        """The least r.m.s. distance of two lines, in sigmas."""
        return THIN_CLOSEST if self.fixed_width else FREE_CLOSEST

    def feature_gain(self, feature: str, own_gain: float) -> float:
        by_chance = MODULATION_GAIN if feature == "modulation" else FEATURE_GAIN
        return by_chance * self.dispersion + FEATURE_ERROR**2 * own_gain

    def split_gain(self, own_gain: float) -> float:
        model_error = THIN_LINE_ERROR if self.fixed_width else FREE_LINE_ERROR
        return SPLIT_GAIN * self.dispersion + model_error**2 * own_gain


def chance_gain(observation: Observation, psf: Psf) -> float:
    """The gain of the best line in one of 1,000 images of noise. A further channel counts as e times the area."""
    area = observation.used.any(axis=0).sum() / psf.sigma**2
    further_channels = len(observation.planes) - 1
    return float(LINE_GAIN + LINE_GAIN_PER_LOG_AREA * (np.log(area) + further_channels))
