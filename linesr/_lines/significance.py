"""Which fitted lines are real: those that have the shape of a line, and stand out from the texture around them.

A line's strength is its own gain over its dispersion: the power of the residual near it, at the scale of its width, in
units of the noise's. Where that power exceeds the noise's there is texture, and the line must also reach a score
against it, which `texture.py` takes from the image itself.

The fit covers a textured object with lines, and so hides the texture from the residual. The lines that fail are
therefore counted as texture, and the test is made again until no more fail.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from linesr._imaging.smoothing import band_pass
from linesr._lines.criteria import Criteria
from linesr._lines.groups import groups_of
from linesr._lines.parameters import ON, Line, is_spot, width_of
from linesr._lines.scene import Fit, Scene
from linesr._lines.shape import are_edges, have_line_shape
from linesr._lines.texture import BESIDE, scale_of, scores_against_texture
from linesr._lines.uncertainty import error_type, errors_of

TEXTURE_CAUTION = 1.5  # texture has heavier tails than noise, so its share of the variance counts this much more
BEYOND = 3.0  # widths past the ends of a line, up to which the residual counts as around it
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
    spots = np.array([is_spot(line, scene.psf) for line in scene.lines], bool)
    while real.any():
        lines, objects = scene.lines[real], real | spots  # all else is texture
        passed = np.ones(len(lines), bool)
        if not objects.all():
            with scene.set_aside(np.flatnonzero(~objects).tolist()):
                dispersions[real] = _dispersions(scene, lines, criteria.dispersion)
            passed &= ~are_edges(scene, lines, scene.lines[objects])
            passed &= gains[real] >= _needed_gains(criteria, dispersions[real])
        if (dispersions[real] > 1).any():
            scores = scores_against_texture(scene, lines, scene.lines[objects])
            passed &= scores >= _needed_scores(scene, criteria, lines, dispersions[real])
        if passed.all():
            break
        real[real] = passed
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


def _needed_scores(scene: Scene, criteria: Criteria, lines: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
    """What the texture's share of the power reaches by chance. Against the noise, the gain is the better test.

    At the scale of a thin line, the dispersion of the whole image may be correlated noise. At larger scales it is the
    specimen, whose bodies are far from Gaussian. So the caution grows with a line's thickness: the share of its
    cross-section's variance that is not the PSF's.
    """
    thickness = lines["extra_variance"] / (lines["extra_variance"] + scene.psf.sigma**2)
    noise = np.where(thickness > 0, 1.0, criteria.dispersion)
    texture_share = 1 - noise / dispersions
    return criteria.chance_gain * texture_share * (1 + TEXTURE_CAUTION * thickness)


def _dispersions(scene: Scene, lines: np.ndarray, least: float) -> np.ndarray:
    """The power of the scene's residual around each of these lines, and at `least` that of the whole image."""
    planes = scene.residual_image()

    @cache
    def power_at(scale: float) -> np.ndarray:
        return np.mean([band_pass(plane, scale, scene.pool) ** 2 for plane in planes], axis=0)

    powers = [_power_around(scene, line, power_at(scale_of(scene, line))) for line in lines]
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
