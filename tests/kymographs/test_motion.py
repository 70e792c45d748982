import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linesr._kymographs import motion
from linesr._kymographs.track import new_track


def least_squares(measured, variance, turn, wander):
    """The same model as one dense problem, in every position and the two velocities. Sigma is 1."""
    count = len(measured)
    unit = np.eye(count + 2)
    equations = [(unit[t], measured[t], variance[t]) for t in range(count)]
    equations += [(unit[count + run], 0, motion.VELOCITY_SPREAD**2) for run in (0, 1)]
    for t in range(1, count):
        slip = motion.TURN_SLIP**2 * (t == turn)
        equations.append((unit[t] - unit[t - 1] - unit[count + (t >= turn)], 0, wander + slip))
    rows, values, variances = map(np.array, zip(*equations, strict=True))
    covariance = np.linalg.inv(rows.T / variances @ rows)
    return covariance @ (rows.T @ (values / variances)), np.diag(covariance)


@given(st.integers(0, 1000), st.integers(4, 26), st.sampled_from([1e-4, 0.01, 0.3]))
def test_the_smoother_agrees_with_dense_least_squares(seed, turn, wander):
    rng, rows = np.random.default_rng(seed), np.arange(30)
    track = new_track(rows, 10 + 0.5 * abs(rows - turn + 1) + rng.uniform(-0.1, 0.1, 30), 1.0)
    track["variance"], track["turn"][turn] = rng.uniform(0.02, 0.2, 30), True
    track["variance"][rng.integers(30)] = np.inf
    solution, variances = least_squares(track["measured"], track["variance"], turn, wander)
    motion.smooth_path(track, wander, 1.0)
    np.testing.assert_allclose(track["position"], solution[:30], atol=1e-3)
    np.testing.assert_allclose(track["velocity"][[0, -1]], solution[30:], atol=1e-3)
    np.testing.assert_allclose(track["velocity_variance"][[0, -1]], variances[30:], rtol=1e-2)


@pytest.mark.parametrize("turns", [[], [40], [20, 30, 70]])
def test_turns_are_found_where_they_are_and_an_outlier_is_none(turns):
    rows = np.arange(90)
    positions = np.cumsum(np.searchsorted(turns, rows, side="right") % 2 * 1.5)
    track = new_track(rows, positions + np.random.default_rng(0).normal(0, 0.2, 90), 1.4)
    track["variance"] = 0.04
    track["measured"][55] += 4
    assert np.flatnonzero(motion.choose_turns(track, 0.0, 1.4)[1]) == pytest.approx(turns, abs=1)


def test_a_sharp_turn_survives_a_long_run_and_a_vague_first_row():
    rng, rows = np.random.default_rng(0), np.arange(80)
    for _ in range(40):
        track = new_track(rows, 2.5 * abs(rows - 49.5), 1.4)
        track["variance"] = np.where(abs(rows - 49.5) < 1, 0.5, 0.035)
        track["measured"] += rng.normal(0, 0.2, 80)
        assert np.flatnonzero(motion.choose_turns(track, 0.0, 1.25)[1]) == pytest.approx([50], abs=1)


def random_walk(seed, step, light):
    """A track of 200 rows, whose positions are measured to 0.1 px and whose light has the error 1."""
    rng = np.random.default_rng(seed)
    track = new_track(np.arange(200), np.cumsum(rng.normal(0, step, 200)) + rng.normal(0, 0.1, 200), 1.0, light)
    track["variance"], track["light_variance"] = 0.1**2, 1
    return track


def test_a_track_too_dim_to_see_in_one_row_may_not_wander():
    bright, dim = (motion.choose_motion(random_walk(0, 0.25, light), 0.0, 1.0)[2] for light in (20, 1.5))
    assert bright == pytest.approx(0.25**2, rel=0.1) and dim == 0


def test_the_wander_behind_the_errors_is_not_rounded_to_one_that_is_tried():
    tracks = [random_walk(seed, 0.35, 20) for seed in range(10)]  # halfway between two of them
    wanders = [motion.expected_wander(track, motion.choose_motion(track, 0.0, 1.0)[2], 1.0) for track in tracks]
    assert wanders == pytest.approx([0.35**2] * 10, rel=0.4)  # three standard errors
