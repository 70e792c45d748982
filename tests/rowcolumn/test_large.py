"""The solver from coarse to fine. Without the polish, only the solver and Prony's method can have found the lines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from linesr import ConvergenceWarning, RowColumn, detect_lines, restore_lines, simulate
from linesr._geometry.angles import direction_of, normal_of
from linesr._imaging.psf import Psf
from linesr._rowcolumn import view_solver
from linesr._rowcolumn.coarse_to_fine import SAMPLES, Wanted, find_lines_at_any_size
from linesr._rowcolumn.remainder import Remainder
from linesr._rowcolumn.view import View
from linesr._runtime.threads import Pool
from linesr.simulate import draw_filaments, draw_lines

SHAPE, SIGMA, NOISE = (260, 300), 1.5, 10.0
FOUR = np.array([(-0.6, 35, 150), (0.2, -48, 120), (1.2, 23, 200), (-1.3, -56, 100)])


def placed(lines, shape=SHAPE):
    """From rows of (angle, distance from the image's middle, amplitude)."""
    lines = np.array(lines, float)
    lines[:, 1] += normal_of(lines[:, 0]) @ (np.array(shape) - 1) / 2
    return lines


def scene(lines, shape=SHAPE, sigma=SIGMA, **options):
    return draw_lines(placed(lines, shape), shape, sigma, **{"noise": NOISE, "rng": 0, **options})[0]


def unpolished(image, **options):
    return detect_lines(image, SIGMA, refine=False, **options)


def find(image, variance=NOISE**2, psf=None, used=None, progress=lambda done: None, **wanted):
    used = np.ones(image.shape, bool) if used is None else used
    psf, variance = psf or Psf.gaussian(SIGMA), np.broadcast_to(variance, image.shape)
    with Pool(1) as pool:
        return find_lines_at_any_size(image, used, psf, RowColumn(), variance, Wanted(**wanted), pool, progress)


def assert_finds(found, lines, shape=SHAPE, within=SIGMA / 2, light=0.15):
    """Each true line has a found one that stays `within` px of it across the image, and there are no others."""
    table = found.lines if hasattr(found, "lines") else np.c_[found.angles, found.dists, found.amplitudes]
    assert len(table) == len(lines)
    pixels = np.argwhere(np.ones(shape, bool))
    for angle, dist, amplitude in placed(lines, shape):
        off = pixels @ normal_of(angle) - dist
        points = (pixels - np.outer(off, normal_of(angle)))[abs(off) <= 0.5]
        apart = abs(points @ normal_of(table[:, 0]).T - table[:, 1]).max(axis=0)
        assert apart.min() < within
        assert table[apart.argmin(), 2] == pytest.approx(amplitude, rel=light)


def test_lines_are_found_at_full_precision_from_small_problems_alone(monkeypatch):
    sides, solve = [], view_solver.find_lines
    monkeypatch.setattr(view_solver, "find_lines", lambda *a, **k: sides.append(max(a[0].shape)) or solve(*a, **k))
    lines, shape = FOUR * [1, 2, 1], (700, 800)
    assert_finds(unpolished(scene(lines, shape), method="row-column"), lines, shape, within=0.3)
    assert max(sides) == SAMPLES
    assert len(sides) < 5 * len(lines)


def test_it_is_the_default_and_the_polish_agrees_with_frank_wolfe():
    image = scene(FOUR)
    ours, theirs = detect_lines(image, SIGMA), detect_lines(image, SIGMA, method="frank-wolfe")
    assert ours.method == "row-column"
    assert_finds(ours, FOUR)
    assert (abs(ours.angles - theirs.angles) < 0.1 * ours.angle_errors).all()
    clean = scene(FOUR, noise=0)
    assert np.linalg.norm(restore_lines(image, SIGMA, output_sigma=SIGMA) - clean) < 0.15 * np.linalg.norm(clean)


def test_the_polish_completes_a_line_that_the_reduced_image_drowns():
    lines, shape = [(0.3, 20, 200), (-1.0, -40, 8.5)], (512, 512)
    assert len(find(scene(lines, shape), rough=True).lines) == 1
    assert_finds(detect_lines(scene(lines, shape), SIGMA), lines, shape, within=2 * SIGMA, light=0.4)


def test_lines_that_merge_in_the_reduced_image_come_apart():
    lines, shape = [(0.4, -2.5, 300), (0.4, 2.5, 200), (-0.9, 60, 200)], (512, 512)
    assert_finds(unpolished(scene(lines, shape)), lines, shape)


def test_short_segments_are_found_on_tiles_with_their_ends():
    middles, angles, lengths = np.array([(60, 70), (180, 90), (120, 230)]), np.array([0.3, -1.2, 0.9]), [14, 24, 90]
    paths = middles[:, None] + np.outer(lengths, [-0.5, 0.5])[..., None] * direction_of(angles)[:, None]
    image = draw_filaments(list(paths), SHAPE, SIGMA, noise=5, rng=0)[0]
    found = find(image, 5**2, rough=True)
    assert len(found.lines) == len(find(image, 5**2).lines) == 3
    for path in paths:
        assert min(abs(ends[::way] - path).max() for ends in found.ends for way in (1, -1)) < 1.5 * SIGMA


def test_segments_on_one_line_give_one_endless_line_with_their_light():
    image = scene([(0.0, 10, 300)], noise=0)
    image[65:195] = 0
    image += np.random.default_rng(0).normal(0, NOISE, SHAPE)
    assert_finds(find(image), [(0.0, 10, 150)], within=SIGMA)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_long_narrow_image(transposed):
    lines, shape = np.array([(1.56, 2, 150), (0.2, -150, 200), (-0.9, 100, 200)]), (30, 500)
    image = scene(lines, shape)
    if transposed:
        image, shape, lines = image.T, shape[::-1], np.c_[np.pi / 2 - lines[:, 0], lines[:, 1:]]
    assert_finds(unpolished(image), lines, shape)


@pytest.mark.parametrize("kind", ["square", "random", "all but a part"])
def test_masked_pixels_are_never_read(kind):
    lines, used = FOUR, np.random.default_rng(0).random(SHAPE) < 0.4
    if kind != "random":
        used[:] = kind == "square"
        used[60:200, 80:220] = kind != "square"
    assert_finds(find(np.where(used, scene(lines), np.nan), used=used), lines, within=SIGMA)


def test_the_papers_model_with_its_bound_on_the_mass():
    lines = np.array([(-0.6, 35, 150), (0.2, -48, 120), (0.7, 80, 200)])
    method, steep = RowColumn(mass=(lines[:, 2] / np.cos(lines[:, 0])).sum()), (-np.pi / 4, np.pi / 4)
    assert_finds(unpolished(scene(lines, boundary="wrap"), boundary="wrap", angle_range=steep, method=method), lines)


def test_lines_of_both_families_wrap():
    assert_finds(unpolished(scene(FOUR, boundary="wrap"), boundary="wrap"), FOUR)


@pytest.mark.parametrize(("angle_range", "inside"), [((-0.8, 0.4), [0, 1]), ((1.0, -1.1), [2, 3]), ((0.4, 1.0), [])])
def test_angle_range_selects_lines(angle_range, inside):
    assert_finds(unpolished(scene(FOUR), angle_range=angle_range), FOUR[inside])


def test_num_lines_takes_the_strongest_even_if_noise_explains_them():
    assert_finds(unpolished(scene(FOUR), num_lines=2), FOUR[[0, 2]])
    assert len(unpolished(scene(FOUR[:1]), num_lines=3)) == 3


def test_channels_share_the_lines():
    image = np.stack([scene(FOUR), scene(FOUR * [1, 1, 0.5], rng=1)])
    found = unpolished(image, channel_axis=0)
    np.testing.assert_allclose(np.sort(found.amplitudes, axis=0), np.outer(np.sort(FOUR[:, 2]), [1, 0.5]), rtol=0.1)


def test_a_measured_psf_gives_the_true_position_and_amplitude(lopsided_psf):
    image = sum(
        scene(
            np.c_[FOUR[:, 0], FOUR[:, 1] + normal_of(FOUR[:, 0]) @ row[1:3], row[0] * FOUR[:, 2]],
            sigma=tuple(row[3:]),
            noise=0,
        )
        for row in lopsided_psf.components
    )
    assert_finds(find(image, 1.0, lopsided_psf), FOUR, within=0.2)


def test_uneven_light_hides_no_line():
    glow = 500 * np.exp(-0.5 * (np.hypot(*(np.indices(SHAPE) - 120)) / 90) ** 2)
    assert_finds(unpolished(scene(FOUR, background=glow)), FOUR)


def test_noise_spots_and_an_edge_give_no_line():
    rng, (rows, cols) = np.random.default_rng(0), np.indices((110, 110))
    spots = np.zeros(rows.shape)
    spots[20::40, 30::50] = 3000
    images = [np.full(rows.shape, 7.0), rng.normal(rows, NOISE), rng.normal(0, NOISE, (20, 150))]
    images.append(rng.poisson(5 + 500 * np.exp(-0.5 * (np.hypot(rows - 45, cols - 60) / 30) ** 2)))
    images.append(rng.normal(ndimage.gaussian_filter(spots, SIGMA), NOISE))
    images.append(rng.normal(ndimage.gaussian_filter(40.0 * (cols + 0.3 * rows > 70), SIGMA), NOISE))
    assert [len(unpolished(image)) for image in images] == [0] * len(images)


def test_progress_only_rises_and_too_few_iterations_are_reported():
    seen = []
    with pytest.warns(ConvergenceWarning):
        unpolished(scene(FOUR[:1], (100, 100)), method=RowColumn(max_num_iter=3), progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize("flat", [False, True])
def test_a_sheared_view_shows_a_line_where_and_as_bright_as_it_says(flat):
    line = placed([(1.1 if flat else 0.4, 5, 200)])
    remainder = Remainder(draw_lines(line, SHAPE, SIGMA)[0], np.ones(SHAPE), Psf.gaussian(SIGMA), False)
    view = View((12, 40), (9.5, 3.0), 60.0, 130.0, -0.3, flat)
    samples = view.sample(remainder)
    mass = samples.image.sum(axis=1)[1:-1]
    slope, position = np.polyfit(np.arange(1, 11), (samples.image @ np.arange(40))[1:-1] / mass, 1)
    angle = -np.arctan(slope)
    seen = view.to_image(np.array([angle, position * np.cos(angle), mass.mean() * np.cos(angle)]))
    np.testing.assert_allclose([*seen.normal_form(), seen.amplitude], line[0], rtol=1e-3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.sampled_from([(8, 130), (97, 9), (100, 100)]),
    st.sampled_from([0.3, 1, (0.5, 4), 40]),
    st.sampled_from([0.002, 0.1, 1]),
    st.sampled_from([None, (0.3, 0.31), (1.5, -1.5)]),
    st.sampled_from([None, 1, 4]),
    st.booleans(),
    st.booleans(),
)
def test_degenerate_problems_give_finite_bright_lines(shape, sigma, share, angle_range, num_lines, wrap, rough):
    used = np.random.default_rng(shape).random(shape) < share
    used[0, 0] = True
    options = {"angle_range": angle_range, "num_lines": num_lines, "wrap": wrap, "rough": rough}
    lines = find(scene([(0.3, 0, 100)], shape), psf=Psf.gaussian(sigma), used=used, **options).lines
    assert np.isfinite(lines).all()
    assert (lines[:, 2] > 0).all()
    assert rough or len(lines) <= (num_lines or np.inf)


@pytest.mark.parametrize(("gap", "seed", "refine"), [(5, 2, False), (5, 5, False), (2.6, 0, True)])
def test_a_close_pair_is_two_lines(gap, seed, refine):
    lines = [(0.4, 332.33, 400), (0.4, 332.33 + gap, 400), (-0.9, 18.68, 200)]
    clean = simulate.draw_lines(lines, (512, 512), 1.5)[0]
    image = clean + np.random.default_rng(seed).normal(0, 10, clean.shape)
    assert len(detect_lines(image, 1.5, refine=refine)) == 3
