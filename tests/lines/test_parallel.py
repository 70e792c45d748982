"""Fields full of parallel lines."""

import numpy as np
import pytest
from scipy import ndimage

from linesr import detect_lines, simulate
from linesr._geometry.angles import chord, normal_of
from linesr._imaging.observation import observe
from linesr._lines.parallel import find_parallel_lines
from linesr._lines.projection import common_angles, project
from linesr._lines.spikes import read_peaks, solve_spikes
from linesr.spectral import _spikes

SHAPE, SIGMA = (64, 32), 1.3


def streaks(angle, shape=SHAPE, pulse=0.0, seed=0):
    """The light of lines 3.5 to 7 px apart, the lines, and which of them are long enough to be sure of."""
    rng = np.random.default_rng(seed)
    reach = np.hypot(*shape) / 2 + 8
    offsets = np.cumsum(rng.uniform(3.5, 7, int(reach))) - reach
    offsets = offsets[offsets < reach]
    angles = angle + pulse * np.sin(offsets / 50) + rng.normal(0, 0.005, len(offsets))
    towards = np.array([1 / np.sin(angle), 0]) if pulse else normal_of(angle)
    points = (np.array(shape) - 1) / 2 + offsets[:, None] * towards
    lines = np.column_stack([angles, (points * normal_of(angles)).sum(axis=1), rng.uniform(120, 280, len(angles))])
    long = np.array([np.diff(chord(*pair, shape, -2))[0] > 15 for pair in zip(points, angles, strict=True)])
    return simulate.draw_lines(lines, shape, SIGMA)[0], lines, long


def parallel_lines_of(image):
    return find_parallel_lines(observe(image, None, False))


def assert_found(found, lines, long, share=1.0):
    distances = abs(found.endpoints.mean(axis=1) @ normal_of(lines[:, 0]).T - lines[:, 1])
    assert (distances.min(axis=0)[long] < 0.5).mean() >= share
    assert distances.min(axis=1).max() < 1
    assert len(set(distances.argmin(axis=1))) == len(found)


def photons(light):
    return np.random.default_rng(1).poisson(light)


@pytest.mark.parametrize(("angle", "dark"), [(0.8, True), (-1.2, True), (0.0, False), (np.pi / 2, False)])
def test_streaks_with_no_background_between_them(angle, dark):
    light, lines, long = streaks(angle)
    found = detect_lines(photons(300 - light if dark else 20 + light), black_ridges=dark)
    assert found.method == "parallel"
    assert found.sigma == pytest.approx(SIGMA, rel=0.12)
    assert_found(found, lines, long)


def test_a_long_scan_whose_flow_pulses():
    light, lines, long = streaks(1.0, (250, 24), pulse=0.15)
    assert_found(detect_lines(photons(300 - light), black_ridges=True), lines, long, 0.95)


def test_uneven_light_and_a_mask():
    light, lines, long = streaks(0.9)
    lit, mask = np.exp(-(np.linspace(-1, 1, SHAPE[1]) ** 2)), np.ones(SHAPE, bool)
    mask[30:38, 10:16] = False
    assert_found(detect_lines(photons(2 * (300 - light) * lit) * mask, black_ridges=True, mask=mask), lines, long, 0.8)


def test_the_offsets_come_from_the_admm_unless_a_method_is_named(monkeypatch):
    solutions, solve = [], _spikes.solve_admm
    monkeypatch.setattr(_spikes, "solve_admm", lambda *given: solutions.append(solve(*given)) or solutions[-1])
    light, lines, long = streaks(0.7)
    for method in ("frank-wolfe", "row-column"):
        found = detect_lines(photons(20 + light), method=method)
        assert (found.method, solutions) == (method, [])
        assert_found(found, lines, long, 0.8)
    assert detect_lines(photons(20 + light)).method == "parallel"
    assert len(solutions) == 1


def test_the_admm_finds_a_line_that_has_no_peak():
    dists = np.array([6, 13, 20, 23.2, 30, 37, 44])
    lines = np.column_stack([np.zeros(7), dists, [200, 200, 260, 130, 200, 200, 200]])
    image = simulate.draw_lines(lines, (40, 50), SIGMA, noise=3, rng=0)[0]
    projection = project(image, np.ones(image.shape, bool), 0.0)
    peaks = read_peaks(projection, projection.means)
    assert len(peaks.offsets) == 6
    assert solve_spikes(projection, peaks, SIGMA).offsets + 25 == pytest.approx(dists, abs=0.3)


def test_the_slope_and_the_noise_are_measured_along_the_lines():
    light = streaks(0.6, (96, 96))[0]
    image = light - light.mean() + np.random.default_rng(0).normal(0, 8, light.shape)
    (angle,) = common_angles(image)
    assert angle == pytest.approx(0.6, abs=0.005)
    assert project(image, np.ones(image.shape, bool), angle).noise(SIGMA) == pytest.approx(8, rel=0.2)


ROWS, COLS = np.indices((64, 40))
NOISE = np.random.default_rng(0).normal(size=ROWS.shape)
LONG_FLIGHT = np.add.outer(0.4 * np.arange(128), np.arange(120))
NO_LINES = {
    "stairs": NOISE + 10 * ndimage.gaussian_filter((COLS + 0.4 * ROWS) // 9, SIGMA),
    "a long flight of stairs": np.tile(NOISE, (2, 3)) + 10 * ndimage.gaussian_filter(LONG_FLIGHT // 9, SIGMA),
    "noise that a slow detector has smeared": ndimage.gaussian_filter(NOISE, (1.3, 4)),
    "every other row brighter": NOISE + ROWS % 2,
}


@pytest.mark.parametrize("name", NO_LINES)
def test_other_patterns_with_one_direction_hold_no_line(name):
    assert len(detect_lines(NO_LINES[name])) == 0


def test_a_flickering_scan_is_no_field_of_lines():
    assert detect_lines(NOISE + 2 * NOISE[:, :1]).method != "parallel"


def test_a_grid_has_lines_of_both_directions():
    sets = parallel_lines_of(photons(20 + streaks(0.7, (48, 48))[0] + streaks(-0.8, (48, 48))[0])).sets
    assert sorted(each.projection.angle for each in sets) == pytest.approx([-0.8, 0.7], abs=0.02)


def test_lines_too_far_apart_for_a_small_tile_get_a_larger_one():
    image = simulate.draw_lines([(0.0, dist, 900) for dist in range(20, 280, 45)], (280, 280), 8, noise=4, rng=0)[0]
    assert parallel_lines_of(image).psf.sigma == pytest.approx(8, rel=0.12)


NOT_FULL_OF_LINES = {
    "sparse": simulate.draw_lines([(0.2, dist, 300) for dist in range(12, 128, 17)], (64, 128), noise=4, rng=0)[0],
    "stripes sharper than any PSF": NOISE + 3 * NOISE.ravel()[ROWS + COLS],
    "streaks that come and go": ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), (1.3, 12)),
}


@pytest.mark.parametrize("name", NOT_FULL_OF_LINES)
def test_not_every_image_with_one_direction_is_full_of_lines(name):
    assert parallel_lines_of(NOT_FULL_OF_LINES[name]) is None


def test_light_that_varies_quickly_along_the_scanned_line():
    light, lines, long = streaks(1.2, seed=2)
    lit = 1 + 0.4 * np.sin(np.arange(SHAPE[1]) / 3)
    assert_found(detect_lines(photons((300 - light) * lit), black_ridges=True), lines, long, 0.8)


def test_a_shoulder_on_another_line_is_found():
    lines = np.column_stack([np.zeros(7), [6, 13, 20, 23.2, 30, 37, 44], [200, 200, 400, 100, 200, 200, 200]])
    found = detect_lines(simulate.draw_lines(lines, (40, 50), SIGMA, noise=3, rng=0)[0], SIGMA)
    assert_found(found, lines, np.ones(7, bool))


def test_the_admm_proposes_no_lines_for_its_own_error_in_an_image_without_noise():
    image = simulate.draw_lines([(0.0, dist, 200) for dist in range(3, 40, 6)], (48, 40), SIGMA)[0]
    assert len(parallel_lines_of(image).solved(None, lambda done: None).lines(1)) == 7


def test_bands_far_wider_than_the_psf_are_no_field_of_lines():
    image = simulate.draw_lines([(0.1, dist, 2000) for dist in range(6, 80, 14)], (32, 80), 3.5, noise=1, rng=0)[0]
    assert parallel_lines_of(image) is not None
    assert detect_lines(image, 1.0).method != "parallel"


def test_masked_tiles_have_no_say_in_whether_lines_fill_the_image():
    mask = np.zeros((1200, 32), bool)
    mask[:64] = True
    image = np.resize(photons(20 + streaks(0.8)[0]), mask.shape)
    assert find_parallel_lines(observe(image, mask, False)) is not None


def test_an_image_a_little_longer_than_a_tile_is_one_tile():
    assert len(parallel_lines_of(photons(20 + streaks(0.8, (72, 32))[0])).sets) == 1
