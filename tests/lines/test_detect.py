import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special
from skimage.transform import hough_line, hough_line_peaks, rescale

import linesr
from linesr import detect_lines, restore_lines, simulate
from tests.lines.scenes import CENTRE, COLS, FAST, NOISE, ROWS, SHAPE, assert_is, distance, photograph, through_centre

METHODS = pytest.mark.parametrize("method", ["row-column", "frank-wolfe"])


@METHODS
@pytest.mark.parametrize("degrees", [0, 45, -45, 90, 89.9, -89.9])
def test_special_angles_are_found_once(degrees, method):
    line = through_centre(np.radians(degrees), 3.3)
    found = detect_lines(photograph(line), method=method)
    assert_is(found, line)
    assert -np.pi / 2 <= found.angles[0] < np.pi / 2
    assert found.method == method


@pytest.mark.parametrize("angle", [-1.1, 0.4])
def test_the_convention_is_that_of_hough_line(angle):
    image = photograph(through_centre(angle, -5))
    _, angles, dists = hough_line_peaks(*hough_line(image > 190, np.linspace(-np.pi / 2, np.pi / 2, 720)), num_peaks=1)
    found = detect_lines(image)
    assert found.angles == pytest.approx(angles, abs=0.02)
    assert found.dists == pytest.approx(dists, abs=1.2)


@given(st.floats(-np.pi / 2, np.pi / 2), st.floats(-12, 12), st.floats(0.9, 3))
def test_a_noiseless_line_is_recovered_exactly(angle, offset, sigma):
    line = through_centre(angle, offset)
    found = detect_lines(photograph(line, sigma=sigma, noise=0), sigma, **FAST)
    assert_is(found, line, 1e-4)
    assert found.amplitudes[0] == pytest.approx(400, rel=1e-4)


@METHODS
def test_a_saturated_line_is_one_line_and_a_spot_is_none(method):
    line = through_centre(0.3, amplitude=1200)
    image = photograph(line) + 6000 * ndimage.gaussian_filter(np.pad([[1.0]], [(20, 27), (50, 29)]), 1.4)
    found = detect_lines(np.minimum(image, 255).astype(np.uint8), method=method)
    assert_is(found, line, 0.15)
    assert found.amplitudes[0] == pytest.approx(1200, rel=0.1)


def test_units_and_dtypes_change_no_geometry():
    image = np.rint(photograph(through_centre(0.7), through_centre(-0.2, 9, 200)) / 2).astype(np.uint8)
    reference = detect_lines(image, **FAST)
    assert len(reference) == 2
    for variant, gain in [(image / 255, 1 / 255), ((3 * image.astype(int) + 5000).astype(">u2"), 3), (image - 90.0, 1)]:
        before = variant.copy()
        found = detect_lines(variant, **FAST)
        np.testing.assert_allclose(found.endpoints, reference.endpoints, atol=1e-4)
        np.testing.assert_allclose(found.amplitudes, gain * reference.amplitudes, rtol=1e-4)
        np.testing.assert_array_equal(variant, before)


@METHODS
def test_dark_lines_need_black_ridges(method):
    line = through_centre(0.5)
    image = 1000 - photograph(line)
    found = detect_lines(image, black_ridges=True, method=method)
    assert_is(found, line)
    assert found.amplitudes[0] == pytest.approx(400, rel=0.03)
    assert not len(detect_lines(image, method=method))


EMPTY = {
    "constant": np.full(SHAPE, 7),
    "ramp": ROWS + 0.3 * COLS,
    "noisy ramp": ROWS + 3 * NOISE,
    "correlated noise": ndimage.gaussian_filter(NOISE, 1),
    "edge": 50 * special.erf((COLS + 0.3 * ROWS - 45) / 2) + NOISE,
    "spots": 2000 * ndimage.gaussian_filter(1.0 * ((ROWS % 16 == 8) & (COLS % 19 == 9)), 1.4) + NOISE,
    "hot pixel": NOISE + 500 * ((ROWS == 9) & (COLS == 30)),
}


@METHODS
@pytest.mark.parametrize("name", EMPTY)
def test_images_without_lines_give_an_empty_result(name, method):
    found = detect_lines(EMPTY[name], method=method)
    assert len(found) == 0
    assert found.endpoints.shape == (0, 2, 2)
    assert not found.render(2).any()
    assert all(len(column) == 0 for column in found.to_table(0.1).values())


@METHODS
def test_padding_negative_values_and_nan_do_no_harm(method):
    line = through_centre(0.9)
    padded, negative, holed = photograph(line), photograph(line) - 150, photograph(line)
    padded[:4] = padded[:, -6:] = 0
    holed[24, 40] = holed[3, 3] = np.nan
    for image in (padded, negative, holed):
        assert_is(detect_lines(image, method=method), line)
    np.testing.assert_array_equal(np.isnan(detect_lines(holed, method=method).residual), np.isnan(holed))


@pytest.mark.parametrize(
    ("image", "options", "advice"),
    [
        (np.zeros((20, 20, 3)), {}, "For RGB, pass one channel"),
        (np.zeros((5, 20, 20)), {}, "one plane at a time"),
        (np.zeros((2, 2)), {}, "at least 8 x 8"),
        (NOISE, {"mask": np.zeros(SHAPE, bool)}, "must be True where a pixel is to be used"),
        (NOISE, {"mask": np.ones((3, 3))}, "same size"),
        (NOISE, {"sigma": -1}, "sigma must be positive"),
        (NOISE, {"sigma": 150}, "not in nm"),
        (NOISE, {"sigma": 1, "psf": np.eye(5)}, "Pass one of them"),
        (NOISE, {"angle_range": (-45, 45)}, "np.radians"),
        (NOISE, {"method": "hough"}, "one of 'auto'"),
        (NOISE, {"boundary": "periodic"}, "one of 'open'"),
        (NOISE, {"num_lines": 0}, "at least 1"),
        (NOISE, {"refine": False, **FAST}, "needs the row-column solver"),
        (np.full(SHAPE, np.nan), {}, "no finite pixel"),
    ],
)
def test_bad_input_says_what_to_do(image, options, advice):
    with pytest.raises(ValueError, match=advice):
        detect_lines(image, **options)


@METHODS
def test_a_close_pair_is_separated_only_with_fixed_width(method):
    pair = through_centre(0.4, -0.55), through_centre(0.4, 0.55)
    image = photograph(*pair)
    found = detect_lines(image, 1.4, fixed_width=True, method=method)
    assert len(found) == 2
    assert max(distance(found, line).min() for line in pair) < 0.3
    assert detect_lines(image, 1.4, method=method).widths == pytest.approx([np.hypot(1.4, 0.55)], abs=0.02)


@METHODS
def test_a_defocused_line_is_one_wide_line(method):
    assert detect_lines(photograph(through_centre(1.0), sigma=3), 1.4, method=method).widths == pytest.approx([3], 0.03)


@METHODS
@pytest.mark.parametrize("length", [8, 15, 40])
def test_a_segment_has_its_ends(length, method):
    ends = CENTRE + np.outer([-0.5, 0.5], [0.6, 0.8]) * length
    image = simulate.draw_filaments([ends], SHAPE, amplitudes=700, background=50, poisson=True, rng=length)[0]
    found = detect_lines(image, method=method)
    assert len(found) == 1
    np.testing.assert_allclose(np.sort(found.endpoints[0], axis=0), ends, atol=0.5)


def test_a_bent_uneven_line_with_a_halo_is_one_line():
    along = np.linspace(-1, 1, 13)
    path = np.column_stack([22 + 1.2 * along**2, 40 + 30 * along])
    steps = [path[k : k + 2] for k in range(12)]
    image = simulate.draw_filaments(steps, SHAPE, amplitudes=2000 + 500 * np.sin(np.arange(12)))[0]
    assert len(detect_lines(image + 0.4 * ndimage.gaussian_filter(image, 3.5) + 2 * NOISE, **FAST)) == 1


def test_stated_errors_match_the_scatter():
    line, scores = through_centre(0.6, 4, 200), []
    for seed in range(60):
        found = detect_lines(photograph(line, noise=15, rng=seed), 1.4, **FAST)
        offset = found.endpoints[0].mean(axis=0) @ [np.sin(0.6), np.cos(0.6)] - line[1]
        errors = np.array([found.angles[0] - 0.6, offset, found.amplitudes[0] - 200])
        scores.append(errors / np.concatenate([found.angle_errors, found.position_errors, found.amplitude_errors]))
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.27)


def test_channels_together_show_a_line_that_is_too_faint_in_each():
    line = through_centre(0.3, amplitude=4.4)
    channels = np.stack([photograph(line, rng=seed) for seed in range(10)], axis=-1)
    assert not any(len(detect_lines(channels[..., c], 1.4, **FAST)) for c in range(10))
    found = detect_lines(channels, 1.4, channel_axis=-1)
    assert_is(found, line, 1.5)
    assert found.amplitudes.shape == (1, 10)
    assert found.amplitudes.mean() == pytest.approx(4.4, rel=0.3)


@pytest.mark.parametrize("refine", [True, False])
def test_each_channel_has_its_own_amplitude(refine):
    channels = np.stack([photograph(through_centre(0.3, amplitude=light), rng=light) for light in (400, 0, 150)])
    found = detect_lines(channels, 1.4, channel_axis=0, refine=refine)
    np.testing.assert_allclose(found.amplitudes, [[400, 0, 150]], atol=8)
    assert found.residual.shape == channels.shape
    assert found.render(2).sum(axis=(1, 2)) / found.render(2).sum() == pytest.approx(
        [400 / 550, 0, 150 / 550], abs=0.02
    )


@METHODS
def test_angle_range_selects_lines_also_through_a_right_angle(method):
    steep, flat = through_centre(0.2), through_centre(-1.5, 6)
    image = photograph(steep, flat)
    assert_is(detect_lines(image, 1.4, angle_range=(-0.5, 0.5), method=method), steep)
    assert_is(detect_lines(image, 1.4, angle_range=(1.3, -1.3), method=method), flat)


@METHODS
@pytest.mark.parametrize("count", [1, 2, 3])
def test_num_lines_is_the_number_returned(count, method):
    bright = through_centre(0.2)
    found = detect_lines(photograph(bright, through_centre(-1, 6, 100)), 1.4, num_lines=count, method=method)
    assert len(found) == count
    assert distance(found, bright)[0] < 1


def test_an_elliptical_psf_is_used():
    lines = through_centre(0.1), through_centre(1.5, 5)
    found = detect_lines(photograph(*lines, sigma=(1.1, 2.2)), (1.1, 2.2), fixed_width=True, **FAST)
    np.testing.assert_allclose(found.amplitudes, [400, 400], rtol=0.02)
    assert found.sigma == (1.1, 2.2)


def test_the_result_is_frozen_and_survives_pickling():
    found = pickle.loads(pickle.dumps(detect_lines(photograph(through_centre(0.2)), **FAST)))
    assert found.to_table(0.5)["length_um"] == pytest.approx(24 / np.cos(0.2), rel=0.01)
    with pytest.raises(ValueError, match="read-only"):
        found.angles[0] = 0


@METHODS
def test_progress_rises_to_one_and_can_cancel(method):
    image, fractions = photograph(through_centre(0.2)), []
    detect_lines(image, method=method, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    with pytest.raises(ZeroDivisionError):
        detect_lines(image, method=method, progress=lambda done: 1 / 0)


def test_an_unconverged_final_answer_warns():
    with pytest.warns(linesr.ConvergenceWarning, match="max_num_iter"):
        found = detect_lines(
            photograph(through_centre(0.2)), 1.4, method=linesr.RowColumn(max_num_iter=2), refine=False
        )
    assert not found.converged


@pytest.mark.parametrize("dark", [False, True])
def test_restoring_inpaints_and_aligns_with_rescale(dark):
    sign, lines = -1 if dark else 1, (through_centre(0.3), through_centre(-0.9, 4))
    clean, mask = sign * photograph(*lines, noise=0), np.ones(SHAPE, bool)
    mask[15:35, 30:50] = False
    image = np.where(mask, sign * photograph(*lines, noise=1), 1e4)
    restored = restore_lines(image, 1.4, mask=mask, black_ridges=dark, zoom=2, output_sigma=1.4)
    np.testing.assert_allclose(restored[6:-6, 6:-6], rescale(clean, 2, order=3, clip=False)[6:-6, 6:-6], atol=2.5)


@pytest.mark.parametrize("sigma", [0.8, 1.5, 3, 6])
def test_the_psf_width_is_measured_at_any_sampling(sigma):
    options = {"amplitudes": 300 * sigma, "background": 30, "poisson": True, "rng": 0}
    image = simulate.draw_filaments(5, (200, 200), sigma, **options)[0]
    assert linesr.estimate_psf_sigma(image) == pytest.approx(sigma, rel=0.06)


def test_the_psf_width_of_an_empty_image_is_refused():
    with pytest.raises(ValueError, match="no line"):
        linesr.estimate_psf_sigma(NOISE)


def test_saturation_is_named():
    image = simulate.draw_lines([(0.3, 30, 900)], (64, 64), 1.5, noise=3, rng=0)[0]
    assert not detect_lines(image, method="frank-wolfe")._notes
    assert "saturation" in detect_lines(np.minimum(image, 200), method="frank-wolfe")._notes[0]


@METHODS
def test_a_bright_spot_on_a_line_does_not_hide_it(method):
    image, _ = simulate.draw_lines([(0.0, 60, 110)], (120, 120), 1.5, noise=10, rng=0)
    image += 500 * np.exp(-0.5 * (np.hypot(*(np.indices(image.shape) - [[[40]], [[60.5]]])) / 1.5) ** 2)
    lines = detect_lines(image, 1.5, method=method)
    assert len(lines) == 1
    assert abs(lines.dists[0] - 60) < 0.5
    assert np.ptp(lines.endpoints[0, :, 0]) > 110


@pytest.mark.parametrize("fault", ["scar", "stripes"])
def test_scars_and_stripes_are_mended_and_named(fault):
    line = through_centre(0.5)
    clean = photograph(line)
    image = clean + np.random.default_rng(0).normal(0, 15, clean.shape[1]) * (fault == "stripes")
    image[20, 10:70] += 200 * (fault == "scar")
    found = detect_lines(image)
    assert_is(found, line, 0.1)
    assert fault in found._notes[0].lower()
    assert abs(linesr.restore_lines(image, 1.4, output_sigma=1.4) - clean).std() < 1.1 * 4  # the noise that `clean` has


@pytest.mark.parametrize("angle_range", [(0.3, 1.0), (0.0, 0.3)])
def test_a_line_on_a_limit_of_the_range_is_reported(angle_range):
    line = through_centre(0.3)
    assert_is(detect_lines(photograph(line), 1.4, angle_range=angle_range, **FAST), line)


def test_num_lines_splits_a_wide_line_if_nothing_else_is_there():
    pair = through_centre(0.4, -0.9, 3000), through_centre(0.4, 0.9, 3000)
    image = photograph(*pair, noise=1)
    assert len(detect_lines(image, 1.4, **FAST)) == 1
    found = detect_lines(image, 1.4, num_lines=2, **FAST)
    assert max(distance(found, line).min() for line in pair) < 0.1


def test_a_band_far_wider_than_the_psf_is_background():
    assert len(detect_lines(photograph(through_centre(0.4, amplitude=3000), sigma=8), 1.4, **FAST)) == 0


def test_the_faults_of_the_psf_beside_a_bright_line_are_no_lines():
    line = through_centre(0.4, amplitude=3000)
    assert_is(detect_lines(photograph(line, sigma=1.43, noise=1), 1.4, fixed_width=True, **FAST), line)


def test_a_line_runs_on_under_a_mask():
    ends = np.array([[23.1, 8], [29.5, 72]])
    image = simulate.draw_filaments([ends], SHAPE, 1.4, amplitudes=400)[0] + 2 * NOISE
    found = detect_lines(image, 1.4, mask=abs(COLS - 40) > 15, **FAST)
    np.testing.assert_allclose(found.endpoints, [ends], atol=0.3)


@pytest.mark.parametrize("amplitude", [60, 400])
@pytest.mark.parametrize("gap", [5, 8])
def test_segments_in_line_with_a_dark_gap_are_two(gap, amplitude):
    cols = np.array([[8, 38 - gap / 2], [38 + gap / 2, 72]])
    ends = np.stack([22.3 + 0.1 * cols, cols], axis=-1)
    image = simulate.draw_filaments(list(ends), SHAPE, 1.4, amplitudes=amplitude)[0] + 2 * NOISE
    found = detect_lines(image, 1.4, **FAST)
    np.testing.assert_allclose(np.sort(found.endpoints[..., 1], axis=None), cols.ravel(), atol=0.7)
