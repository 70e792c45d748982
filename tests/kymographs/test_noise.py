"""What the tracer learns before it looks for tracks: defects, noise and the width of a spot."""

import numpy as np
import pytest

from benchmarks.kymograph_scenes import expected_photons
from linesr._kymographs.defects import find_dead_columns, mask_blank_rows
from linesr._kymographs.evidence import spot_scores
from linesr._kymographs.noise import light_map
from linesr._kymographs.scene import Scene
from linesr._kymographs.spot_width import estimate_spot_width

USED = np.ones((200, 256), bool)


def photons(expected):
    return np.random.default_rng(0).poisson(expected, USED.shape).astype(float)


def test_the_empty_rows_of_a_drawing_are_not_blank_frames():
    drawing = expected_photons([([20, 80], [20, 100])])
    drawing[50] = 0
    assert np.flatnonzero(np.ma.getmaskarray(mask_blank_rows(drawing)).any(axis=1)).tolist() == [50]


@pytest.mark.parametrize("background", [0.1, 3])
def test_pixels_without_a_photon_are_not_dead(background):
    assert not find_dead_columns(photons(background), USED).any()


def test_scores_are_likelihood_ratios_in_skewed_noise():
    """Where there is no particle, such a ratio has the mean 1. A heavier tail would give false tracks."""
    rng = np.random.default_rng(0)
    multiplied_electrons = rng.gamma(photons(0.5), 30) + rng.normal(0, 3, USED.shape)
    scene = Scene(multiplied_electrons, USED, 1.4)
    light, precision = light_map(scene.signal, scene.noise.weights, 1.4)
    assert np.exp(spot_scores(scene, light, 1 / precision, 0 * light, stripes=0)).mean() < 1.2


def test_a_few_specks_do_not_make_the_noise_skewed():
    image = photons(1000)
    image[::50, ::64] += 1000
    assert Scene(image, USED, 1.4).noise.skewness < 0.05  # that of these photons is 0.016


def test_neither_noise_nor_a_hump_has_a_spot_width():
    hump = 500 * np.exp(-0.5 * ((np.arange(256) - 128) / 25) ** 2)
    assert estimate_spot_width(photons(20), USED) is None
    assert estimate_spot_width(photons(20) + hump, USED) is None
