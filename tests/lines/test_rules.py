"""A scene for each threshold and special case of the fit, which comes out wrong without it."""

import numpy as np
import pytest
from scipy import ndimage, special

from benchmarks.row_column_scenes import move_origin, random_lines
from linesr import detect_lines, simulate
from linesr._imaging.observation import observe
from linesr._imaging.psf import Psf
from linesr._lines import groups, moves, pairs, polish, search
from linesr._lines.find import FIRST_BACKGROUND
from linesr._lines.parameters import ending_at, new_line
from linesr._lines.scene import Scene
from linesr._runtime.threads import Pool
from tests.lines.scenes import COLS, FAST, NOISE, ROWS, SHAPE, assert_is, photograph, through_centre

SIGMA = 1.4


def detect(image, sigma=SIGMA, **options):
    return detect_lines(image, sigma, **(FAST | options))


def drawn(*lines, sigma=SIGMA):
    return simulate.draw_lines(lines, SHAPE, sigma)[0]


def filament(path, amplitude):
    return simulate.draw_filaments([np.array(path, float)], SHAPE, SIGMA, amplitudes=amplitude)[0]


def spot(row, col, height, sigma=SIGMA):
    return height * np.exp(-0.5 * (np.hypot(ROWS - row, COLS - col) / sigma) ** 2)


def uneven_segment(seed):
    """It is 40 px long, its brightness varies by a quarter, and it strays from the straight by a third of a pixel."""
    rng, cols = np.random.default_rng(seed), np.arange(20.0, 61, 2)
    path = np.column_stack([22 + 0.8 * ndimage.gaussian_filter(rng.normal(size=len(cols)), 2), cols])
    steps = [path[k : k + 2] for k in range(len(cols) - 1)]
    amplitudes = 1000 * np.exp(0.25 * rng.normal(size=len(steps)))
    return simulate.draw_filaments(steps, SHAPE, SIGMA, amplitudes=amplitudes)[0] + 2 * NOISE


ONE_LINE = {
    "uneven, and not two that meet in a kink": uneven_segment(4),
    "uneven, and not three with spots between them": uneven_segment(6),
    "uneven, and not two on top of each other": uneven_segment(1),
    "slightly kinked, and not two that bend and fade": filament([(22, 10), (24, 40), (22, 70)], 1000) + 2 * NOISE,
    "slightly flat on top": drawn(through_centre(0.4, -0.8, 3000), through_centre(0.4, 0.8, 3000)) + NOISE,
    "a long row of spots": sum(spot(22, col, 15) for col in range(10, 70, 6)) + 3 * NOISE,
}


@pytest.mark.parametrize("name", ONE_LINE)
def test_what_is_one_line(name):
    assert len(detect(ONE_LINE[name])) == 1


def test_a_beaded_line_is_one_with_fixed_width_too():
    image = drawn(through_centre(0.4, amplitude=3000)) * (1 + 0.1 * np.sin(ROWS / 2)) + NOISE
    assert len(detect(image, fixed_width=True)) == 1


def test_a_psf_that_is_3_percent_too_narrow_splits_no_line():
    assert len(detect(drawn(through_centre(0.4, amplitude=3000), sigma=1.44) + NOISE, fixed_width=True)) == 1


NO_LINE = {
    "a short row of spots": sum(spot(22, col, 30) for col in range(30, 54, 6)) + 3 * NOISE,
    "the overshoot of an edge": 50 * special.erf((COLS - 45) / 2) + drawn((0, 47.5, 80)) + NOISE,
}


@pytest.mark.parametrize("name", NO_LINE)
def test_what_is_no_line(name):
    assert len(detect(NO_LINE[name])) == 0


def test_lines_in_a_bundle_are_visible_though_the_image_falls_only_beyond_it():
    bundle = drawn(*(through_centre(0.4, offset) for offset in (-2.8, 0, 2.8)))
    assert len(detect(bundle + NOISE, fixed_width=True)) == 3


def test_a_faint_segment_that_leaves_a_bright_line_at_a_right_angle_is_not_its_model_error():
    assert len(detect(drawn(through_centre(0, amplitude=3000)) + filament([(22, 42), (22, 50)], 100) + NOISE)) == 2


def test_a_faint_segment_that_the_solver_finds_as_a_whole_line_gets_its_ends():
    found = detect(filament([(22, 30), (23, 42)], 30) + 2 * NOISE, method="row-column")
    np.testing.assert_allclose(np.sort(found.endpoints[..., 1], axis=None), [30, 42], atol=SIGMA)


def test_lines_that_pass_for_noise_at_first_are_found_once_the_brighter_are_fitted():
    lines = [through_centre(-1.4 + 0.2 * k, (-1) ** k * (3 + k), 2000 * 0.7**k) for k in range(14)]
    assert len(detect(drawn(*lines) + ndimage.gaussian_filter(NOISE, 0.6))) == 14


def test_a_bright_line_gets_no_width_for_a_fault_of_the_psf_of_2_in_1000():
    assert detect(drawn(through_centre(0.4, amplitude=30000), sigma=1.403) + NOISE).widths == pytest.approx([SIGMA])


@pytest.mark.parametrize("other", [drawn(through_centre(-0.6, 0, 900), sigma=2.5), spot(10, 10, 300, 0.8)])
def test_neither_a_wide_line_nor_a_sharp_spot_sets_the_psf(other):
    assert detect(drawn(through_centre(0.4)) + other + 2 * NOISE, None).sigma == pytest.approx(SIGMA, rel=0.03)


def test_fixed_width_does_not_hold_lines_to_the_first_estimate_of_the_psf():
    line = through_centre(0.4, amplitude=2000)
    assert_is(detect(drawn(line, sigma=3) + NOISE, None, fixed_width=True), line)


def test_an_estimated_psf_adds_to_the_error_of_the_amplitude():
    """For a Gaussian, freeing the width raises the variance of the area by a half."""
    image = photograph(through_centre(0.4))
    ratio = detect(image, None).amplitude_errors / detect(image).amplitude_errors
    assert ratio == pytest.approx([np.sqrt(1.5)], rel=0.05)


def test_an_unsure_angle_does_not_widen_the_range_without_limit():
    image = filament([(20, 40), (28, 40 - 8 * np.tan(0.15))], 50) + 2 * NOISE
    assert len(detect(image)) == 1
    assert len(detect(image, angle_range=(-0.5, 0))) == 0


def test_a_fit_that_creeps_on_by_amounts_that_do_not_matter_has_converged(monkeypatch):
    monkeypatch.setattr(groups, "FINAL_TOLERANCE", 0.0)
    assert detect(photograph(through_centre(0.4))).converged


FAINT = photograph(through_centre(0.4, amplitude=14))
TWO = drawn(through_centre(0.4), through_centre(-0.5, amplitude=20)) + 4 * NOISE
SHORTCUTS = {
    "a poor candidate": (moves, "FIRST_FIT_SHARE", 0.0, TWO),
    "a candidate on one that was tried": (search, "LEAST_UNTRIED", -1e9, TWO),
    "a line too faint to be two": (pairs, "WEAKEST_PAIR", 0, FAINT),
    "a poor pair": (pairs, "FEATURES_SHARE", np.inf, drawn(through_centre(0.4, 0, 1000), sigma=4) + NOISE),
}


@pytest.fixture
def fits(monkeypatch):
    """A list that grows by one with each fit."""
    calls, fit = [], Scene.fit
    monkeypatch.setattr(Scene, "fit", lambda *given, **named: calls.append(None) or fit(*given, **named))
    return calls


@pytest.mark.parametrize("name", SHORTCUTS)
def test_giving_up_early_saves_fits_and_changes_no_line(name, fits, monkeypatch):
    module, constant, never, image = SHORTCUTS[name]
    quick, quick_fits = detect(image), len(fits)
    monkeypatch.setattr(module, constant, never)
    fits.clear()
    np.testing.assert_allclose(detect(image).endpoints, quick.endpoints, atol=0.01)
    assert quick_fits < len(fits)


def test_candidates_on_an_edge_get_no_features(monkeypatch):
    monkeypatch.setattr(moves, "fit_features", lambda *given: pytest.fail("A line was fitted to the edge."))
    assert len(detect(50 * special.erf((COLS + 0.3 * ROWS - 45) / 2) + NOISE)) == 0


def test_the_search_stops_at_the_number_of_lines_that_the_area_allows(monkeypatch):
    monkeypatch.setattr(polish, "AREA_PER_LINE", np.inf)
    image = drawn(*(through_centre(angle, 8 * angle) for angle in np.linspace(-1.3, 1.3, 6))) + NOISE
    assert len(detect(image)) == polish.SPARE_LINES


def test_no_line_is_split_in_an_image_of_curves(monkeypatch):
    monkeypatch.setattr(polish, "MOST_MODULATED", 0)
    monkeypatch.setattr(moves, "split", lambda *given: pytest.fail("A split was tried."))
    assert len(detect(drawn(through_centre(0.4)) * (1 + ROWS / 48) + NOISE)) == 1


@pytest.mark.parametrize("seed", [2, 5, 9])
def test_a_line_is_not_left_in_pieces_by_those_that_cross_it(seed):
    truth = move_origin(random_lines(14, 65, (100, 255), seed), (65, 65), 1)
    image = simulate.draw_lines(truth, (65, 65), 1.3, noise=15, rng=0)[0]
    assert len(detect(image, 1.3)) == len(truth)


@pytest.mark.parametrize(("gap", "is_masked", "neighbours"), [(4, False, [0]), (30, False, []), (30, True, [0])])
def test_pieces_in_line_are_neighbours_unless_they_are_seen_to_be_far_apart(gap, is_masked, neighbours):
    observation = observe(NOISE, abs(COLS - 40) > gap / 2 if is_masked else None, False)
    scene = Scene(observation, np.ones((1, *SHAPE)), Psf.gaussian(SIGMA), FIRST_BACKGROUND, False, Pool(1))
    whole = new_line(np.array([24.0, 40]), np.pi / 2, 40.0, np.ones(1))
    left, right = (
        ending_at(whole, np.array([(24, 40 + side * gap / 2), (24, 40 + side * 38)]), SHAPE, scene.psf)
        for side in (-1, 1)
    )
    scene.put(np.array([left]))
    assert groups.neighbours_of(scene, right) == neighbours
