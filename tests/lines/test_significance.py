"""What is made of fitted lines, on scenes whose lines are given and need no search."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf
from linesr._lines.calibration import psf_of_thinnest
from linesr._lines.criteria import Criteria
from linesr._lines.parameters import new_line
from linesr._lines.pixels import PLANE
from linesr._lines.scene import BackgroundModel, Scene
from linesr._lines.significance import assess
from linesr._lines.texture import scores_against_texture
from linesr._runtime.threads import Pool

SHAPE, SIGMA = (60, 60), 1.2
CRITERIA = Criteria(chance_gain=40.0, dispersion=1.0, fixed_width=False, crowded=False)


def segment(middle, angle, length, gain):
    """One whose chi-square in noise of variance 1 is about `gain`."""
    amplitude = np.sqrt(gain * 2 * np.sqrt(np.pi) * SIGMA / length)
    line = new_line(np.array(middle, float), angle, length / 2, np.array([amplitude]))
    line["start"], line["end"] = -length / 2, length / 2
    return line


def scene_of(image, mask=True):
    used = np.ones(image.shape, bool) & mask
    observation = Observation(image, used, np.zeros_like(used), 0.0, 1.0)
    return Scene(observation, np.ones(image.shape), Psf.gaussian(SIGMA), BackgroundModel(99, 99, PLANE), False, Pool(1))


def scene_with(lines, ground=0.0, mask=True):
    scene = scene_of(scene_of(np.zeros((1, *SHAPE))).lines_image(np.array(lines)) + ground, mask)
    scene.put(np.array(lines))
    return scene


def assessed(lines, ground=0.0):
    return assess(scene_with(lines, ground), CRITERIA, psf_is_known=True)


@pytest.mark.parametrize(("gain", "stands_out"), [(80, False), (2000, True)])
def test_texture_counts_against_a_line_even_if_the_fit_has_covered_it_with_lines(gain, stands_out):
    line = segment((30, 30), 0.0, 48, gain)
    texture = [segment((row, col), np.pi / 2, 6, 36) for row in range(6, 56, 7) for col in (25, 35)]
    alone, among = assessed([line]), assessed([line, *texture])
    assert alone.real.tolist() == [True]
    assert among.real.tolist() == [stands_out] + [False] * len(texture)
    assert among.strengths[0] < alone.strengths[0]


def test_the_score_in_gaussian_texture_is_chi_square():
    """Only a positive curvature scores, so the mean is 1/2. That of 200 scores has the standard error 0.08."""
    scene = scene_of(gaussian_filter(np.random.default_rng(0).normal(size=(1, 400, 400)), (0, SIGMA, SIGMA)))
    lines = np.array([segment((row, col), 0.1, 70, 0) for row in range(40, 400, 80) for col in range(5, 400, 10)])
    assert scores_against_texture(scene, lines, lines).mean() == pytest.approx(0.5, abs=3 * 0.08)


@pytest.mark.parametrize(("extra_variance", "stands_out"), [(0.0, True), (0.5, False)])
def test_a_shoulder_stands_out_only_beside_a_line_whose_cross_section_is_known(extra_variance, stands_out):
    lines = np.array([segment((30, 33), 0.0, 48, 200), segment((30, 30), 0.0, 48, 20000)])
    lines["extra_variance"][1] = extra_variance
    grains = gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), SIGMA)
    scene = scene_with(lines, grains)
    assert (scores_against_texture(scene, lines[:1], lines)[0] > CRITERIA.chance_gain) == stands_out


def test_the_rim_of_a_mask_is_no_texture():
    lines, mask = np.array([segment((30, 30), 0.0, 48, 200)]), np.ones(SHAPE, bool)
    mask[20:40, 32:] = mask[20:40, :29] = False
    ground = 1000 + gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), SIGMA)
    assert scores_against_texture(scene_with(lines, ground, mask), lines, lines)[0] > CRITERIA.chance_gain


def test_a_chance_excess_of_noise_around_a_line_is_no_texture():
    """Noise exceeds its power by two standard errors about once in 25 times."""
    line, noises = segment((30, 30), 0.0, 48, 1.1 * CRITERIA.chance_gain), np.random.default_rng(0).normal
    assert sum(assessed([line], noises(size=SHAPE)).real[0] for _ in range(40)) >= 35


def test_among_many_lines_the_thinnest_does_not_set_the_psf():
    lines = np.array([segment((row, col), 0.0, 12, 5000) for row in (10, 30, 50) for col in range(6, 55, 6)])
    lines["extra_variance"][0] = -0.5 * SIGMA**2
    assert psf_of_thinnest(scene_with(lines)).sigma == pytest.approx(SIGMA)
