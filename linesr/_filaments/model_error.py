"""The error of the model itself, as a part of each pixel's variance, and all that follows from its size.

A real PSF has tails, and a real cell has haze and filaments that were not traced. In a dim image the noise hides that.
In a bright one it is most of the residual, and unlike noise it does not average out along a filament.
"""

from dataclasses import dataclass

import numpy as np

from linesr._filaments.gradient import spot_overlap
from linesr._filaments.smoother import MOST_ROUGHNESS, USUAL_ROUGHNESS
from linesr._imaging.model import HAZE, NEIGHBOURHOOD, ImageModel
from linesr._imaging.smoothing import smooth, smooth_mean
from linesr._runtime.threads import Pool

# By the number of axes, since a Gaussian describes the PSF of a stack less well.
LARGEST_ERRORS = {2: 0.06, 3: 0.15}  # of the local signal; more is missing filaments
ERROR_SHARES = {2: 0.3, 3: 0.6}  # of the residual's excess over the noise; the rest the fit has yet to explain
CHANCE_EXCESS = 1.5 / NEIGHBOURHOOD  # the relative scatter of a neighbourhood's power in noise alone

SUPPLEST, STIFFEST = 1.4, 3.5  # sigmas, of the background's smoother
CREST_WEIGHT = 3.0  # of the information on a node's place
DOUBLING_COST = 20.0  # nats


@dataclass(frozen=True)
class Caution:
    """How the tracer allows for the model's error. Each figure goes from its value in noise alone to its opposite."""

    # In noise a stiff background costs faint filaments least. A supple one takes up haze and the tails of the PSF.
    haze: float  # sigmas
    # The segments explain all the light, so the error misleads them less than it does the fit.
    crest_weight: float
    # The error makes curves seem rougher, and a prior that denies it would push them off their crests.
    turn_roughness: float
    # It also changes amplitudes as a second filament would, and headings as a kink would, so such changes say less.
    detail_weight: float
    doubling_cost: float  # nats, of taking one stretch for two filaments

    @classmethod
    def at(cls, noise_share: float) -> "Caution":
        """Where this share of the variance on the filaments is noise."""
        error = (1 - noise_share) ** 2  # it matters once it is the greater part
        return cls(
            haze=SUPPLEST + (STIFFEST - SUPPLEST) * noise_share**2,
            crest_weight=CREST_WEIGHT * error**2,
            turn_roughness=USUAL_ROUGHNESS + MOST_ROUGHNESS * error,
            detail_weight=(1 - error) ** 2,
            doubling_cost=DOUBLING_COST * error**2,
        )


def largest_error(imaging: ImageModel) -> np.ndarray:
    """As the variance of the white noise that would have the same contrast."""
    per_power = 1 / spot_overlap(2 * imaging.scale**2, (HAZE * imaging.scale) ** 2)
    return np.square(imaging.contrast) * np.float32(LARGEST_ERRORS[imaging.space.ndim] ** 2 * per_power)


def measure_error(residual: np.ndarray, noise: np.ndarray, haze: float, imaging: ImageModel, pool: Pool) -> np.ndarray:
    """From the residual's power on the scale of the PSF, beyond what this `noise` would give. It is used up."""
    residual /= np.sqrt(noise)
    detail = smooth(residual, imaging.scale, pool)
    nearby = imaging.space.slab(NEIGHBOURHOOD * imaging.scale)
    error = smooth_mean(np.square(detail, out=detail), imaging.used, nearby, pool, residual)
    del detail
    error *= np.float32(1 / spot_overlap(2 * imaging.scale**2, haze**2))  # now 1 in noise alone
    error -= 1 + CHANCE_EXCESS
    error *= noise
    error *= ERROR_SHARES[imaging.space.ndim]
    return np.minimum(np.maximum(error, 0, out=error), largest_error(imaging), out=error)
