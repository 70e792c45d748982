"""The test of fitted lines against their surroundings, on scenes whose lines leave no residual."""

import numpy as np
import pytest

from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf
from linesr._lines.criteria import Criteria
from linesr._lines.parameters import new_line
from linesr._lines.pixels import PLANE
from linesr._lines.scene import BackgroundModel, Scene
from linesr._lines.significance import assess
from linesr._runtime.threads import Pool

SHAPE, SIGMA = (60, 60), 1.2
CRITERIA = Criteria(chance_gain=40.0, dispersion=1.0, fixed_width=False, crowded=False)


def segment(middle, angle, length, gain):
    """One whose chi-square in noise of variance 1 is about `gain`."""
    amplitude = np.sqrt(gain * 2 * np.sqrt(np.pi) * SIGMA / length)
    line = new_line(np.array(middle, float), angle, length / 2, np.array([amplitude]))
    line["start"], line["end"] = -length / 2, length / 2
    return line


def scene_of(image):
    used = np.ones(image.shape, bool)
    observation = Observation(image, used, ~used, 0.0, 1.0)
    return Scene(observation, np.ones(image.shape), Psf.gaussian(SIGMA), BackgroundModel(99, 99, PLANE), False, Pool(1))


def assessed(lines):
    scene = scene_of(scene_of(np.zeros((1, *SHAPE))).lines_image(np.array(lines)))
    scene.put(np.array(lines))
    return assess(scene, CRITERIA, psf_is_known=True)


@pytest.mark.parametrize(("gain", "stands_out"), [(80, False), (2000, True)])
def test_texture_counts_against_a_line_even_if_the_fit_has_covered_it_with_lines(gain, stands_out):
    line = segment((30, 30), 0.0, 48, gain)
    texture = [segment((row, col), np.pi / 2, 6, 36) for row in range(6, 56, 7) for col in (25, 35)]
    alone, among = assessed([line]), assessed([line, *texture])
    assert alone.real.tolist() == [True]
    assert among.real.tolist() == [stands_out] + [False] * len(texture)
    assert among.strengths[0] < alone.strengths[0]
