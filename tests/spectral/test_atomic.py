from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from linesr.spectral._admm import solve_admm
from linesr.spectral._atomic import MAX_GAP, decompose, dual_frequencies, duality_gap, find_support
from linesr.spectral._conic import solve_conic
from linesr.spectral._denoise import soft_threshold
from linesr.spectral._problem import Problem, Solution
from linesr.spectral._prony import wrap

GAPPED = np.array([0, 1, 3, 5, 6, 7, 9, 11, 12])  # Figure 1 of Ferreira Da Costa and Dai
exactly = partial(solve_admm, tol=1e-6)


@pytest.mark.parametrize("tau", [0.0, 1.5])
@pytest.mark.parametrize("snapshots", [1, 3])
@pytest.mark.parametrize("form", ["compact", "full", "one interval", "two intervals"])
def test_admm_reaches_the_optimum_of_cvxpy(tones, form, snapshots, tau):
    intervals = {"one interval": ((-0.3, 0.25),), "two intervals": ((-0.3, -0.1), (0.05, 0.25))}.get(form, ())
    samples = tones([-0.2, 0.1, 0.2], GAPPED, 0.2 * tau, (snapshots,))
    problem = Problem(samples, GAPPED, 1.0 + GAPPED % 2, tau, intervals)
    problem = problem if form == "compact" else problem.full()
    ours, theirs = exactly(problem), solve_conic(problem)
    assert ours.converged
    assert ours.value == pytest.approx(theirs.value, rel=2e-4)
    assert_allclose(ours.denoised[problem.weights > 0], theirs.denoised[problem.weights > 0], atol=2e-3)


@pytest.mark.parametrize("solve", [exactly, solve_conic])
def test_the_dual_polynomial_and_the_toeplitz_matrix_show_the_tones(tones, solve):
    truth, times = [-0.31, 0.02, 0.27], np.arange(16)
    problem = Problem(tones(truth, times)[:, None], times, np.ones(16), 0.0)
    solution = solve(problem)
    assert solution.value == pytest.approx(3, rel=1e-4)
    assert np.vdot(solution.dual, problem.samples).real == pytest.approx(3, rel=1e-4)
    assert np.abs(np.fft.fft(solution.dual[:, 0], 4096)).max() < 1.001
    assert_allclose(np.sort(wrap(dual_frequencies(problem, solution))), truth, atol=1e-4)
    assert_allclose(decompose(solution.toeplitz[0], 1e-4), truth, atol=1e-4)


def test_the_compact_form_can_fall_below_the_full_one_which_then_takes_over(tones):
    problem = Problem(tones(np.random.default_rng(1).random(8), GAPPED)[:, None], GAPPED, np.ones(9), 0.0)
    compact, full = solve_conic(problem), solve_conic(problem.full())
    assert compact.value < 0.995 * full.value
    assert duality_gap(problem, compact, dual_frequencies(problem, compact)) > MAX_GAP
    support = find_support(problem, exactly)
    amplitudes = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(GAPPED, support.frequencies)), problem.samples)[0]
    assert support.form == "full"
    assert np.abs(amplitudes).sum() == pytest.approx(full.value, rel=2e-3)


def test_the_compact_form_is_kept_where_it_is_tight(tones):
    support = find_support(Problem(tones([0.1, 0.4], GAPPED)[:, None], GAPPED, np.ones(9), 0.0), exactly)
    assert support.form == "compact"
    assert_allclose(np.sort(support.frequencies), [0.1, 0.4], atol=1e-4)


def test_a_dual_polynomial_that_touches_nowhere_proves_nothing_of_a_signal(tones):
    problem = Problem(tones([0.1], GAPPED)[:, None], GAPPED, np.ones(9), 0.1)
    loose = Solution(problem.samples, np.zeros((1, 9, 9)), problem.samples / 18, 0.5, True, 1)
    assert duality_gap(problem, loose, np.empty(0)) > MAX_GAP


def test_sensors_that_are_blind_to_a_sector(tones):
    times, truth = np.arange(16), [-0.3, 0.2]
    visible = np.array([times % 3 != 0, times % 4 != 1])
    samples = sum(seen * tones([frequency], times) for seen, frequency in zip(visible, truth, strict=True))
    solution = exactly(Problem(samples[:, None], times, np.ones(16), 0.0, ((-0.4, -0.1), (0.1, 0.4)), visible))
    assert_allclose([decompose(matrix, 1e-3) for matrix in solution.toeplitz], [[-0.3], [0.2]], atol=1e-4)


def test_soft_thresholding_shrinks_one_tone_by_the_known_amount(tones):
    samples = tones([0.123], np.arange(32))
    assert_allclose(soft_threshold(samples, 0.5), samples * (1 - 0.5 * np.sqrt(np.log(32) / 32)), atol=0.01)


def test_soft_thresholding_removes_noise(tones):
    clean, noise = tones([0.1, -0.2], np.arange(64)), tones([], np.arange(64), 0.5)
    assert np.linalg.norm(soft_threshold(clean + noise, 0.5) - clean) < 0.6 * np.linalg.norm(noise)
