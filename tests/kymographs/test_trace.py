import pickle

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.kymograph_scenes import expected_photons, match_runs, traffic
from linesr import make_kymograph, trace_kymograph
from linesr._kymographs.spot_width import estimate_spot_width

ONE = [([10, 90], [20, 100])]
CROSSING = [([5, 40, 65, 95], [20, 55, 55, 25]), ([0, 99], [110, 11])]
ROWS, COLS = np.mgrid[:100, :128]


def film(particles, seed=0, **options):
    return np.random.default_rng(seed).poisson(expected_photons(particles, **options))


def assert_found(runs, particles):
    """Every run, no other, each particle in a track of its own, and the velocities within their errors."""
    velocities, found = zip(*match_runs([np.array(each) for each in particles], runs.endpoints), strict=True)
    assert None not in found and len(runs) == len(found)
    assert (abs(runs.velocities[list(found)] - velocities) < 4 * runs.velocity_errors[list(found)]).all()
    owners = np.repeat(range(len(particles)), [len(rows) - 1 for rows, _ in particles])
    assert len(set(zip(owners, runs.ids[list(found)], strict=True))) == len(particles) == len(set(runs.ids))


@pytest.fixture(scope="module")
def crossing():
    return trace_kymograph(film(CROSSING))


def test_runs_and_a_pause_are_followed_through_a_crossing(crossing):
    assert_found(crossing, CROSSING)
    assert crossing.amplitudes == pytest.approx(40 * 1.4 * np.sqrt(2 * np.pi), rel=0.1)
    duration, displacement = np.diff(crossing.endpoints, axis=1)[:, 0].T
    assert displacement / duration == pytest.approx(crossing.velocities, abs=1e-6)


@pytest.mark.parametrize("velocity", [0, 0.02, -0.5, 4, -11])
def test_stationary_slow_and_fast_particles_are_found(velocity):
    half = min(55 / max(abs(velocity), 0.1), 45)
    particle = [([50 - half, 50 + half], [64 - velocity * half, 64 + velocity * half])]
    assert_found(trace_kymograph(film(particle, height=80)), particle)


@pytest.mark.parametrize(
    "options",
    [
        {"height": 7},
        {"height": 20000},
        {"height": 3, "background": 0.1},
        {"sigma": 0.7},
        {"sigma": 4},
    ],
    ids=str,
)
def test_it_needs_no_setting_for_light_or_width(options):
    assert_found(trace_kymograph(film(ONE, **options)), ONE)


def test_an_image_without_noise_is_traced():
    assert trace_kymograph(expected_photons(ONE, background=0)).velocities == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("shift", [0, 50])
def test_evenly_spaced_particles_are_not_taken_for_noise_or_strung_together(shift):
    runs = trace_kymograph(film([([-1, 100], [col, col + shift]) for col in range(5 - shift, 128, 10)]))
    assert len(runs) >= 13 and runs.velocities == pytest.approx(shift / 101, abs=0.06)


def test_rows_that_are_brighter_or_blank_change_nothing():
    lamp = np.ones((100, 1))
    lamp[[20, 50, 51, 52]], lamp[70:80], lamp[35] = 3, 2, 0
    rng = np.random.default_rng(0)
    assert_found(trace_kymograph(rng.poisson(lamp * expected_photons(ONE))), ONE)
    assert not len(trace_kymograph(rng.poisson(lamp * (20 + COLS))))


EMPTY = {
    "photons": lambda rng: rng.poisson(20, COLS.shape),
    "few photons": lambda rng: rng.poisson(0.1, COLS.shape),
    "multiplied electrons": lambda rng: rng.gamma(rng.poisson(0.5, COLS.shape), 30) + rng.normal(0, 3, COLS.shape),
    "smoothed": lambda rng: ndimage.gaussian_filter(rng.normal(size=COLS.shape), 1),
    "smoothed and short": lambda rng: ndimage.gaussian_filter(rng.normal(size=(20, 128)), 1),
    "smoothed in time and narrow": lambda rng: ndimage.gaussian_filter(rng.normal(size=(100, 24)), (2, 0)),
    "interpolated, with holes": lambda rng: np.where(
        rng.random(COLS.shape) < 0.2, np.nan, ndimage.uniform_filter1d(rng.normal(size=COLS.shape), 2)
    ),
    "faint stripes": lambda rng: rng.normal(size=COLS.shape) + 0.6 * rng.normal(size=128),
    "a moving edge": lambda rng: rng.poisson(20 + 80 * (COLS > 30 + ROWS / 2)),
    "a hump": lambda rng: rng.poisson(200 + 5000 * np.exp(-0.5 * ((COLS - 64) / 30) ** 2)),
    "flat": lambda rng: np.ones(COLS.shape),
    "tiny": lambda rng: rng.poisson(20, (8, 8)),
}


@pytest.mark.parametrize("kind", EMPTY)
def test_what_is_no_particle_gives_no_run(kind):
    runs = trace_kymograph(EMPTY[kind](np.random.default_rng(0)))
    assert runs.endpoints.shape == (0, 2, 2) and not len(runs.to_table(0.1, 2)["velocity_um_per_s"])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("height", "width"), [(5000, 30), (2000, 21), (500, 13)])
def test_the_top_of_a_hump_is_no_particle(height, width, seed):
    hump = height * np.exp(-0.5 * ((COLS - 64) / width) ** 2)
    assert not len(trace_kymograph(np.random.default_rng(seed).poisson(20 + hump)))


def test_a_track_is_followed_behind_a_mask_whose_pixels_do_not_count():
    mask = (abs(ROWS - 40) > 5) & (abs(COLS - 80) > 3)
    runs = trace_kymograph(np.where(mask, film(ONE), film(CROSSING, height=900)), mask=mask)
    assert_found(runs, ONE)
    np.testing.assert_array_equal(trace_kymograph(np.where(mask, film(ONE), np.nan)).endpoints, runs.endpoints)


@pytest.mark.parametrize("place", [np.s_[70:73, 80:83], np.s_[80:, 108:]], ids=["cluster", "corner"])
@pytest.mark.parametrize("value", [65535, 0, -9999])
def test_defects_change_nothing_elsewhere(crossing, place, value):
    image = film(CROSSING)
    image[place] = value
    np.testing.assert_allclose(trace_kymograph(image).endpoints, crossing.endpoints, atol=0.05)


@pytest.mark.parametrize("value", [65535, 0, -9999])
def test_defects_of_the_movie_are_no_particle_at_rest(value):
    movie = np.random.default_rng(0).poisson(np.repeat(expected_photons(ONE)[:, None], 12, axis=1))
    movie[:, 4:9, 110:114] = value
    assert_found(trace_kymograph(make_kymograph(movie, [(5.2, 0.4), (6.6, 127)])), ONE)


def test_two_particles_on_one_line_are_not_joined_across_the_dark():
    particles = [([2, 35], [12, 45]), ([65, 98], [75, 108])]
    assert_found(trace_kymograph(film(particles)), particles)


def test_two_particles_on_one_line_are_not_joined_behind_a_long_mask():
    particles = [([2, 25], [12, 35]), ([75, 98], [85, 108])]
    assert_found(trace_kymograph(film(particles), mask=abs(ROWS - 50) > 22), particles)


def test_a_dim_particle_is_followed_across_a_very_bright_one():
    bright, dim = ([-1, 100], [40, 90]), ([-1, 100], [90, 40])
    photons = expected_photons([bright], height=600) + expected_photons([dim], height=15, background=0)
    assert_found(trace_kymograph(np.random.default_rng(0).poisson(photons)), [bright, dim])


def test_dim_particles_at_rest_are_not_taken_for_stripes():
    particles = [([-1, 100], [col, col]) for col in range(5, 128, 10)]
    assert len(trace_kymograph(film(particles, height=15))) == len(particles)


def test_faint_stripes_do_not_hide_a_dim_particle_that_crosses_them():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        noise = 4.5 * (rng.normal(size=COLS.shape) + 0.6 * rng.normal(size=128))
        runs = trace_kymograph(noise + expected_photons([([10, 60], [10, 110])], height=6))
        assert (abs(runs.velocities - 2) < 0.1).any()


def test_a_run_stops_where_its_particle_leaves_the_image():
    (((_, _), (row, col)),) = trace_kymograph(film([([10, 99], [20, 198])])).endpoints
    assert row == 63 and col == pytest.approx(126, abs=0.5)


def test_a_turn_is_placed_between_two_rows():
    runs = trace_kymograph(film([([10, 42.2, 74], [10, 106.6, 11.2])], height=200))
    assert runs.endpoints[0, 1] == pytest.approx([42.2, 106.6], abs=0.1)


def test_the_runs_of_a_wandering_particle_stay_on_its_path():
    rows, path = np.arange(100), 64 + np.cumsum(np.random.default_rng(0).normal(0, 0.5, 100))
    corners = trace_kymograph(film([(rows, path)], height=200)).endpoints.reshape(-1, 2)
    assert np.interp(rows, *corners.T) == pytest.approx(path, abs=1.5 * 1.4)


def test_the_velocities_of_a_diffusing_particle_are_0_within_their_errors():
    deviations = []
    for seed in range(12):
        path = 64 + np.cumsum(np.random.default_rng(seed).normal(0, 0.5, 100))
        runs = trace_kymograph(film([(np.arange(100), path)], seed=seed, height=200))
        deviations += list(runs.velocities / runs.velocity_errors)
    assert np.sqrt(np.mean(np.square(deviations))) == pytest.approx(1, abs=3 / np.sqrt(2 * len(deviations)))


def test_the_turns_of_a_diffusing_particle_leave_each_run_at_least_a_row():
    path = 64 + np.cumsum(np.random.default_rng(2).normal(0, 0.8, 100))
    runs = trace_kymograph(film([(np.arange(100), path)], seed=2, height=200))
    assert runs.to_table()["duration"].min() >= 1


@pytest.mark.parametrize("seed", range(4))
def test_smooth_noise_in_very_few_rows_gives_no_run(seed):
    assert not len(trace_kymograph(ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(10, 128)), 1)))


def test_a_track_that_runs_into_a_bright_edge_does_not_go_on_along_it():
    photons = expected_photons([([10, 24], [70, 112])], height=60) + 60 / (1 + np.exp((114 - COLS) / 2))
    assert trace_kymograph(np.random.default_rng(0).poisson(photons)).velocities == pytest.approx([3], abs=0.1)


@pytest.mark.parametrize("sigma", [1.4, 2.5])
def test_the_width_of_a_spot_is_not_misled_by_the_thin_lines_of_fast_tracks(sigma):
    image = film(traffic(np.random.default_rng(0), 10), shape=(200, 256), sigma=sigma)
    width = estimate_spot_width(image * 1.0, np.ones(image.shape, bool))
    assert abs(np.log2(width / sigma)) < 0.5  # the step between the scales that are tried


def test_dark_scaled_and_mirrored_kymographs_give_the_same_runs(crossing):
    dark = trace_kymograph(1000 - 2.0 * film(CROSSING), black_ridges=True)
    np.testing.assert_allclose(dark.endpoints, crossing.endpoints, atol=1e-3)
    np.testing.assert_allclose(dark.amplitudes, 2 * crossing.amplitudes, rtol=1e-3)
    mirrored = trace_kymograph(film(CROSSING)[:, ::-1])
    np.testing.assert_allclose(mirrored.endpoints * (1, -1) + (0, 127), crossing.endpoints, atol=0.02)


def test_played_backwards_the_velocities_are_opposite(crossing):
    backwards = trace_kymograph(film(CROSSING)[::-1])
    assert np.sort(-backwards.velocities) == pytest.approx(np.sort(crossing.velocities), abs=0.01)


def test_in_traffic_most_runs_are_found_with_honest_errors():
    rng, scores, count = np.random.default_rng(0), [], 0
    for _ in range(2):
        particles = traffic(rng, 10)
        runs = trace_kymograph(rng.poisson(expected_photons(particles, (200, 256))))
        matches = match_runs(particles, runs.endpoints)
        scores += [abs(runs.velocities[k] - true) / runs.velocity_errors[k] for true, k in matches if k is not None]
        count += len(matches)
    assert len(scores) > 0.85 * count and 0.4 < np.median(scores) < 0.9 and np.mean(np.less(scores, 2)) > 0.85


def test_the_error_of_a_stepping_motor_includes_its_randomness():
    steps = np.random.default_rng(1).normal(0.8, 0.3, 100)
    runs = trace_kymograph(film([(np.arange(100), 15 + np.cumsum(steps))], height=200))
    durations = np.ptp(runs.endpoints[:, :, 0], axis=1)
    assert len(set(runs.ids)) == 1 and runs.velocity_errors == pytest.approx(0.3 / np.sqrt(durations), rel=0.4)


def test_the_table_is_calibrated_as_far_as_it_can_be(crossing):
    table = crossing.to_table(spacing=0.1, interval=0.5)
    assert table["velocity_um_per_s"] == pytest.approx(crossing.velocities * 0.2)
    assert table["velocity_error_um_per_s"] == pytest.approx(crossing.velocity_errors * 0.2)
    assert table["displacement_um"] / table["duration_s"] == pytest.approx(table["velocity_um_per_s"], abs=1e-6)
    assert crossing.to_table(interval=0.5)["velocity_px_per_s"] == pytest.approx(crossing.velocities * 2)
    with pytest.raises(ValueError, match="interval must be positive"):
        crossing.to_table(interval=0)


def test_runs_stay_frozen_when_pickled(crossing):
    copy = pickle.loads(pickle.dumps(crossing))
    assert repr(copy) == "<Runs: 4 in 2 tracks>" and not copy.velocities.flags.writeable


def test_progress_rises_to_one():
    fractions = []
    trace_kymograph(film(ONE), progress=fractions.append)
    assert fractions == sorted(fractions) and fractions[0] == 0 and fractions[-1] == 1


def test_a_movie_is_sent_to_make_kymograph():
    with pytest.raises(ValueError, match="make_kymograph"):
        trace_kymograph(np.zeros((9, 9, 9)))
