"""Texture holds no line, and hides none that stands out from it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from linesr import detect_lines
from linesr._lines import significance
from tests.lines.scenes import FAST, assert_is

SIGMA = 1.4


def offsets(side):
    return np.indices((side, side)) - (side - 1) / 2


def grains(rng, side, blur):
    texture = gaussian_filter(rng.normal(size=(side, side)), blur)
    return texture / texture.std()


def ellipse(rng, side, long, short):
    (rows, cols), turn = offsets(side), rng.uniform(0, 3)
    along, across = rows * np.cos(turn) + cols * np.sin(turn), cols * np.cos(turn) - rows * np.sin(turn)
    return np.hypot(along / long, across / short) < 1


def nucleus(rng, long, short, contrast):
    light = ellipse(rng, 44, long, short) * (40 + contrast * grains(rng, 44, 1.5))
    return gaussian_filter(light, SIGMA) + rng.normal(0, 3, light.shape)


def cluster_of_puncta(rng):
    light = 250.0 * rng.poisson(0.08, (40, 40)) * ellipse(rng, 40, 14, 10)
    return gaussian_filter(light, 2) + rng.normal(0, 2, light.shape)


# In each of these, the fit covers the object with lines that leave little residual.
NO_LINES = {
    "a round nucleus": nucleus(np.random.default_rng(5), 16, 13, 12),
    "a long nucleus": nucleus(np.random.default_rng(1), 17, 7, 6),
    "puncta": cluster_of_puncta(np.random.default_rng(4)),
}


@pytest.mark.parametrize("name", NO_LINES)
def test_texture_holds_no_line(name):
    assert len(detect_lines(NO_LINES[name], SIGMA, **FAST)) == 0


def ridge(side, height, width=SIGMA):
    """The image of a line through the centre, and the line."""
    (rows, cols), angle = offsets(side), 0.5
    image = height * np.exp(-0.5 * ((rows * np.sin(angle) + cols * np.cos(angle)) / width) ** 2)
    return image, (angle, (side - 1) / 2 * (np.sin(angle) + np.cos(angle)))


@pytest.mark.parametrize("name", ["a round nucleus", "puncta"])
def test_a_line_as_bright_as_the_texture_that_it_crosses_is_kept(name):
    image, line = ridge(len(NO_LINES[name]), 40)
    assert_is(detect_lines(NO_LINES[name] + image, SIGMA, **FAST), line, SIGMA)


@pytest.mark.parametrize("spoilt", ["masked beside it", "saturated"])
def test_pixels_that_are_left_out_are_no_texture(spoilt):
    rng = np.random.default_rng(0)
    image, line = ridge(44, 60 if spoilt == "masked beside it" else 900, 1.2 * SIGMA)
    image += 1000 + 3 * grains(rng, 44, 0.8) + rng.normal(0, 2, image.shape)
    mask = np.ones(image.shape, bool)
    mask[10:30, 24:] = spoilt == "saturated"
    assert_is(detect_lines(np.minimum(image, 1300), SIGMA, mask=mask, **FAST), line, 0.5)


def test_faint_lines_in_correlated_noise_need_their_gain_and_no_more(monkeypatch):
    rngs = map(np.random.default_rng, range(12))
    images = [ridge(72, 4)[0] + 3 * grains(rng, 72, 0.6) + rng.normal(0, 2, (72, 72)) for rng in rngs]
    counts = [len(detect_lines(image, SIGMA, **FAST)) for image in images]
    monkeypatch.setattr(significance, "scores_against_texture", lambda *given: np.inf)
    assert counts == [len(detect_lines(image, SIGMA, **FAST)) for image in images]
    assert any(counts)
