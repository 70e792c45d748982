from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from linesr import simulate, trace_filaments, trace_kymograph
from linesr._geometry.angles import fold_angle
from linesr._imaging.background import fit_background
from linesr._imaging.defects import PADDING_FRINGE
from linesr._imaging.noise import estimate_noise
from linesr._imaging.observation import fill_holes, observe
from linesr._imaging.psf import Psf
from linesr._imaging.scan_lines import find_scars
from linesr._imaging.smoothing import smooth
from linesr._linalg.viterbi import best_runs
from linesr._runtime.threads import Pool

SHAPE = (160, 160)
ALL = np.ones(SHAPE, bool)


@given(st.floats(-20, 20))
def test_folding_keeps_the_orientation(angle):
    folded = fold_angle(angle)
    assert -np.pi / 2 <= folded < np.pi / 2
    assert abs(np.sin(folded - angle)) < 1e-12


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=8), st.floats(0, 3))
def test_runs_are_as_good_as_exhaustive_search(gains, switch):
    def score(lit):
        return np.dot(gains, lit) - switch * np.count_nonzero(np.diff(lit))

    found = best_runs(np.array(gains), np.array([0, len(gains)]), switch)
    assert score(found) == pytest.approx(max(map(score, product([False, True], repeat=len(gains)))), abs=1e-9)


@pytest.mark.parametrize("shape", [(9, 200), (130, 70)])
def test_smoothing_matches_scipy(shape):
    image = np.random.default_rng(0).normal(size=shape)
    with Pool(2) as pool:
        ours = smooth(image, (2, 4), pool)
    np.testing.assert_allclose(ours, ndimage.gaussian_filter(image, (2, 4), mode="constant", truncate=3.5), atol=1e-6)


def test_a_measured_psf_is_reproduced_about_its_own_centre():
    rows, cols = np.mgrid[-12:13, -12:13]
    bead = sum(height * np.exp(-0.5 * (rows**2 + cols**2) / width**2) for height, width in [(1, 1.2), (0.1, 3)])
    psf = Psf.measured(100 + 50 * np.roll(bead, 1, axis=0))
    np.testing.assert_allclose(psf.sampled(12), bead / bead.sum(), atol=2e-4)


def test_a_drawn_filament_equals_the_analytic_line():
    line, _ = simulate.draw_lines([(np.pi / 4, 30 * np.sqrt(2), 100)], (60, 60), 1.3)
    path, _ = simulate.draw_filaments([[(-20, 80), (80, -20)]], (60, 60), 1.3, amplitudes=100)
    np.testing.assert_allclose(path, line, atol=1e-3)


def test_the_background_continues_a_slope_under_a_mask():
    ramp = np.fromfunction(lambda row, col: 3 + 0.1 * row - 0.05 * col, SHAPE)
    used = np.ones(SHAPE, bool)
    used[40:90, :60] = False
    with Pool(1) as pool:
        np.testing.assert_allclose(fit_background(np.where(used, ramp, 99), used, 6, pool), ramp, atol=1e-2)


def noise_of(image):
    with Pool(1) as pool:
        return estimate_noise(image.astype(np.float32), np.ones(image.shape, bool), 1.5, pool)


def test_noise_that_grows_with_the_signal_is_measured():
    image = np.random.default_rng(0).poisson(np.tile(np.linspace(20, 400, 160), (160, 1)))
    np.testing.assert_allclose(noise_of(image).variance(np.array([50, 300])), [50, 300], rtol=0.2)


@pytest.mark.parametrize(("blur", "filaments"), [(0, 0), (0, 25), (0.7, 0), (0.7, 25), (1.5, 0), ((0.6, 2), 3)])
def test_the_noise_that_a_line_feels_is_the_spectrum_across_it(blur, filaments):
    image = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), blur)
    noise = noise_of(image + simulate.draw_filaments(filaments, SHAPE, 1.5, amplitudes=30, rng=1)[0])
    felt = noise.variance(np.zeros(1)) * noise.across(np.eye(2))
    np.testing.assert_allclose(np.log(felt), -np.square(np.broadcast_to(blur, 2) / 1.5), atol=0.5)


def cell():
    return simulate.draw_filaments(12, SHAPE, 1.5, amplitudes=900, background=200, poisson=True, rng=0)[0].astype(float)


@pytest.mark.parametrize(
    ("side", "value"),
    [(2, 65535), (5, 65535), (3, 4095), (4, 0), (30, -9999), (2, [[9000, 30000], [12000, 65535]])],
    ids=["small ray", "large ray", "12 bit", "dead", "fill value", "uneven ray"],
)
def test_a_cluster_of_defects_changes_nothing_elsewhere(side, value):
    spoilt, hole = cell(), np.ones(SHAPE, bool)
    spoilt[70 : 70 + side, 50 : 50 + side], hole[70 : 70 + side, 50 : 50 + side] = value, False
    found, masked = observe(spoilt, None, False), observe(cell(), hole, False)
    np.testing.assert_array_equal(found.used, masked.used)
    np.testing.assert_array_equal(found.planes, masked.planes)


@pytest.mark.parametrize("value", [65535, -9999])
def test_nor_does_it_in_a_kymograph(value):
    rows, cols = np.mgrid[:60, :80]
    image = np.random.default_rng(0).poisson(20 + 60 * np.exp(-0.5 * ((cols - 10 - 0.8 * rows) / 1.5) ** 2)) * 1.0
    image[10:15, 60:65] = value
    assert trace_kymograph(image).velocities == pytest.approx([0.8], abs=0.01)


@pytest.mark.parametrize("kind", ["sharp specks", "blurred noise", "haze"])
def test_a_field_without_lines_is_not_called_undersampled(kind, recwarn):
    rng = np.random.default_rng(0)
    image = {
        "sharp specks": rng.poisson(30 + 600 * ndimage.gaussian_filter(rng.poisson(0.1, SHAPE) * 1.0, 0.5)),
        "blurred noise": ndimage.gaussian_filter(rng.normal(size=SHAPE), (0.5, 2)),
        "haze": rng.poisson(30 * np.exp(25 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 30))),
    }[kind]
    found = trace_filaments(image)
    assert (len(found), found.sigma, len(recwarn)) == (0, 1.5, 0)


def test_defects_are_left_out_and_the_rest_is_kept():
    image = simulate.draw_lines([(0.3, 40, 600)], (64, 80), background=100, noise=3, rng=0)[0]
    image[:, :5], image[10, 70], image[50, 60] = 0, 1e4, np.nan
    expected = np.ones(image.shape, bool)
    expected[:, : 5 + PADDING_FRINGE] = expected[10, 70] = expected[50, 60] = False
    np.testing.assert_array_equal(observe(image, None, False).used[0], expected)


def test_only_a_pile_up_at_the_maximum_is_saturation():
    image = np.rint(simulate.draw_lines([(0.3, 40, 600)], (64, 80), background=100, noise=3, rng=0)[0])
    assert observe(image, None, False).used.all()
    np.testing.assert_array_equal(observe(np.minimum(image, 200), None, False).saturated[0], image >= 200)


def test_smooth_noise_is_measured_in_a_narrow_strip():
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, 200)), 1.0)[20:40]
    assert 0.3 < noise_of(image).variance(np.zeros(1))[0] < 1.3  # 0.64 is true, and single pixels suggest 0.001


@pytest.mark.parametrize("at", [30, 30.2, 30.5])
@pytest.mark.parametrize("apart", [2.8, 3.2, 3.6])
def test_two_close_lines_along_the_rows_are_no_scar(at, apart):
    rows = np.arange(64)[:, None] + np.zeros(64)
    pair = sum(height * np.exp(-0.5 * ((rows - row) / 0.8) ** 2) for height, row in ((1000, at), (800, at - apart)))
    assert not find_scars(np.random.default_rng(0).normal(pair), rows >= 0).any()


def test_the_streaks_that_fill_a_mask_are_no_scars():
    noise, used = np.random.default_rng(0).normal(size=(64, 64)), np.tile(np.arange(64) < 40, (64, 1))
    noise[10, 39] += 12
    noise[25, 5:30] += 12
    fill_holes(noise, used)
    assert set(np.nonzero(find_scars(noise, used))[0]) == {25}
