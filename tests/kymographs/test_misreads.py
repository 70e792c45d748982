"""Kymographs that are not as the tracer expects them."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import linesr
from benchmarks.kymograph_scenes import expected_photons, traffic
from linesr._kymographs.input_warnings import ACROSS, input_warnings

SCENES = {
    "traffic": traffic(np.random.default_rng(0), 10),
    "at rest": [([-1, 200], [col, col]) for col in (40, 100, 170)],
    "slow": [([-1, 200], [20, 180]), ([-1, 200], [240, 140]), ([-1, 200], [60, 120])],
}


def doubts(image):
    return input_warnings(image.astype(float), np.ones(image.shape, bool), False, "turn it")


@pytest.mark.parametrize("scene", SCENES)
def test_only_an_inverted_or_transposed_kymograph_is_doubted(scene):
    rng = np.random.default_rng(0)
    image = rng.poisson(expected_photons(SCENES[scene], (200, 256)) * rng.normal(1, 0.1, (200, 1)))  # it flickers
    assert doubts(image) == [] and doubts(image.T) == [ACROSS.format("turn it")]
    (doubt,) = doubts(255 - image)
    assert doubt.startswith("The tracks look dark")


def test_noise_flicker_and_a_dark_frame_are_not_doubted():
    rng = np.random.default_rng(0)
    image = rng.poisson(np.outer(rng.uniform(0.5, 2, 100), np.arange(20, 148)))
    image[40] //= 4
    assert doubts(image) == []


def test_hot_pixels_beside_moving_particles_are_not_doubted():
    photons = expected_photons([([-1, 200], [20, 230]), ([-1, 200], [240, 30])], (200, 256))
    photons[:, [60, 190]] += 100
    assert doubts(np.random.default_rng(0).poisson(photons)) == []


def test_a_flash_of_one_row_is_not_doubted():
    photons = np.full((100, 256), 20.0)
    photons[[30, 70]] *= 3
    photons[30, 128:] = photons[70, :128] = 20  # each lights half of the field, so that it is no flicker of the lamp
    assert doubts(np.random.default_rng(0).poisson(photons)) == []


def test_the_chance_valleys_of_a_small_image_are_not_doubted():
    assert not any(doubts(np.random.default_rng(seed).normal(size=(12, 12))) for seed in range(30))


def test_black_rows_between_those_of_a_channel_are_passed_over():
    image = np.random.default_rng(0).poisson(expected_photons([([-1, 100], [9, 110])], height=60)).astype(np.uint16)
    image[np.arange(100) % 5 > 0] = 0
    assert linesr.trace_kymograph(image).velocities == pytest.approx([1], abs=0.02)


def test_the_manuals_recipe_for_an_edge_works_on_16_bit_data():
    manual = (Path(__file__).parents[2] / "docs" / "kymographs.md").read_text("utf-8")
    recipe = re.search(r"`(-scipy\.ndimage\.gaussian_filter1d\(.*?)`", manual)[1]
    rows, cols = np.mgrid[:80, :100]
    kymograph = np.random.default_rng(0).poisson(100 + 60 * scipy.special.erfc((cols - 20 - 0.6 * rows) / 2))
    ridge = eval(recipe, {"scipy": scipy, "kymograph": kymograph.astype(np.uint16)})
    assert linesr.trace_kymograph(ridge).velocities == pytest.approx([0.6], abs=0.02)
