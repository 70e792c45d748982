"""Which fitted lines are real: those that have the shape of a line, and stand out from the texture around them.

A line's strength is its own gain over its dispersion: the power of the texture near it, at the scale of its width, in
units of the noise's. The fit covers a textured object with lines, and so hides the texture from the residual. The test
is therefore made again, with the lines that failed it counted as texture.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from linesr._imaging.smoothing import band_pass
from linesr._lines.criteria import Criteria
from linesr._lines.groups import groups_of
from linesr._lines.parameters import ON, Line, is_spot, width_of
from linesr._lines.scene import Fit, Scene
from linesr._lines.shape import are_edges, have_line_shape
from linesr._lines.uncertainty import error_type, errors_of

TEXTURE_CAUTION = 1.5  # texture has heavier tails than noise, so its share of the variance counts this much more
SCALE_RATIO = np.sqrt(2)  # between the scales at which the texture is measured
BESIDE, BEYOND = 4.0, 3.0  # widths to each side of a line, and past its ends, in which it is measured
SURE = 2.0  # standard errors by which its power must exceed the noise's before that is believed


class Assessment(NamedTuple):
    """An entry per line of the scene."""

    real: np.ndarray
    strengths: np.ndarray
    errors: np.ndarray  # of `error_type`


def assess(scene: Scene, criteria: Criteria, psf_is_known: bool) -> Assessment:
    fits = [_evaluate_group(scene, group, psf_is_known) for group in groups_of(scene)]
    gains = np.array([fit.own_gain() for fit in fits])
    dispersions = _dispersions(scene, scene.lines, criteria.dispersion)
    real = have_line_shape(scene, criteria.crowded) & (gains >= _needed_gains(criteria, dispersions))
    texture = ~real & ~np.array([is_spot(line, scene.psf) for line in scene.lines], bool)  # spots are objects too
    if real.any() and texture.any():
        with scene.set_aside(np.flatnonzero(texture).tolist()):
            dispersions[real] = _dispersions(scene, scene.lines[real], criteria.dispersion)
        real[real] = ~are_edges(scene, scene.lines[real], scene.lines[~texture])
        real &= gains >= _needed_gains(criteria, dispersions)
    errors = [errors_of(scene, *pair) for pair in zip(fits, dispersions, strict=True)]
    return Assessment(real, gains / dispersions, np.array(errors, error_type(len(scene.weights))))


def _evaluate_group(scene: Scene, group: list[int], psf_is_known: bool) -> Fit:
    """If the PSF was estimated from these same lines, the first one's width counts among the unknowns."""
    with scene.set_aside(group) as lines:
        freed = lines.copy()
        if not psf_is_known:
            freed["extra_variance"][0] = lines["extra_variance"][0] or ON
        return scene.evaluate(freed)


def _needed_gains(criteria: Criteria, dispersions: np.ndarray) -> np.ndarray:
    texture = dispersions - 1  # the noise has the variance 1
    return criteria.chance_gain * (dispersions + TEXTURE_CAUTION * texture)


def _dispersions(scene: Scene, lines: np.ndarray, least: float) -> np.ndarray:
    """The power of the scene's residual around each of these lines, and at `least` that of the whole image."""
    planes = scene.residual_image()

    @cache
    def power_at(level: int) -> np.ndarray:
        scale = scene.psf.sigma * SCALE_RATIO**level
        return np.mean([band_pass(plane, scale, scene.pool) ** 2 for plane in planes], axis=0)

    levels = [round(math.log(width_of(line, scene.psf) / scene.psf.sigma, SCALE_RATIO)) for line in lines]
    powers = [_power_around(scene, line, power_at(level)) for line, level in zip(lines, levels, strict=True)]
    return np.maximum(powers, least)


def _power_around(scene: Scene, line: Line, power: np.ndarray) -> float:
    """Its mean near the line; 1, as in noise, unless it is surely more."""
    width = width_of(line, scene.psf)
    strip = scene.strip(line, BESIDE * width)
    near = (strip.along > line["start"] - BEYOND * width) & (strip.along < line["end"] + BEYOND * width)
    values = power[strip.where][near & scene.seen[strip.where]]
    if not len(values):
        return 1.0
    independent_values = len(values) / (2 * np.pi * width**2)
    standard_error = np.sqrt(2 / independent_values)  # of the mean square of that many normal values
    return float(values.mean()) if values.mean() > 1 + SURE * standard_error else 1.0
