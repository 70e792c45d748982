import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linesr import ConvergenceWarning
from linesr.spectral import estimate_spectrum
from linesr.spectral._prony import matrix_pencil, prony, wrap

METHODS = ["prony", "ast", "sdp", "reweighted"]
TRUTH = np.array([-0.31, 0.02, 0.27])
TIMES = np.arange(24)


@pytest.mark.parametrize("method", METHODS)
def test_exact_samples_give_exact_frequencies_and_amplitudes(method):
    amplitudes, times = np.array([1, 0.3j, -2]), TIMES + 100
    found = estimate_spectrum(np.exp(2j * np.pi * np.outer(times, TRUTH)) @ amplitudes, times, method=method)
    assert found.converged
    assert_allclose(found.frequencies, TRUTH, atol=1e-9)
    assert_allclose(found.amplitudes, amplitudes, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("snapshots", [(), (4,)])
def test_noisy_samples(tones, method, snapshots):
    found = estimate_spectrum(tones(TRUTH, TIMES, 0.1, snapshots), method=method)
    assert_allclose(found.frequencies, TRUTH, atol=2e-3)
    assert_allclose(np.abs(found.amplitudes), np.ones((3, *snapshots)), atol=0.08)


@pytest.mark.parametrize("method", ["prony", "ast", "reweighted"])
def test_noise_alone_gives_no_tone(tones, method):
    assert not any(len(estimate_spectrum(tones([], TIMES, 1.0), method=method)) for _ in range(15))


@pytest.mark.parametrize("method", ["ast", "reweighted"])
def test_unsorted_repeated_and_nan_samples(tones, method):
    times = np.random.default_rng(0).choice(40, 36)
    samples = tones(TRUTH, times, 0.02)
    samples[[2, 7]] = np.nan, np.inf
    assert_allclose(estimate_spectrum(samples, times, method=method).frequencies, TRUTH, atol=3e-4)


@pytest.mark.parametrize("method", ["ast", "sdp", "reweighted"])
def test_an_interval_through_one_half_resolves_aliasing(tones, method):
    times = 2 * np.arange(8)
    found = estimate_spectrum(tones([0.42, 0.56], times), times, method=method, noise=0, intervals=(0.35, 0.65))
    assert_allclose(found.frequencies, [-0.44, 0.42], atol=1e-7)


@pytest.mark.parametrize("method", ["ast", "reweighted"])
def test_frequencies_stay_in_a_wrong_interval_with_a_warning(tones, method):
    with pytest.warns(ConvergenceWarning):
        found = estimate_spectrum(tones([0.1], np.arange(12)), method=method, noise=0, intervals=(0.3, 0.4))
    assert not found.converged
    assert np.all(np.abs(found.frequencies - 0.35) < 0.0501)


def test_a_grid_too_long_for_the_full_form_still_gives_the_tones(tones):
    times = np.random.default_rng(0).choice(2000, 40, replace=False)
    with pytest.warns(ConvergenceWarning, match="proven optimum"):
        found = estimate_spectrum(tones(TRUTH, times, 0.05), times)
    assert_allclose(found.frequencies, TRUTH, atol=1e-5)


def test_num_frequencies_keeps_the_strongest(tones):
    samples = tones([0.1], TIMES) + 0.2 * tones([-0.2], TIMES, 0.1)
    assert_allclose(estimate_spectrum(samples, num_frequencies=1).frequencies, [0.1], atol=2e-3)


def test_zeros_give_an_empty_spectrum():
    assert estimate_spectrum(np.zeros((10, 2))).amplitudes.shape == (0, 2)


def test_the_result_is_read_only_after_pickling(tones):
    found = pickle.loads(pickle.dumps(estimate_spectrum(tones(TRUTH, TIMES))))
    assert repr(found) == "Spectrum(3 tones, converged=True)"
    assert not found.frequencies.flags.writeable


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-0.5, 0.5), st.integers(-100, 100), st.sampled_from(["prony", "ast", "reweighted"]))
def test_modulating_and_scaling_the_samples_only_shifts_the_frequencies(shift, exponent, method):
    samples = 10.0**exponent * np.exp(2j * np.pi * np.outer(TIMES, TRUTH + shift)).sum(axis=1)
    found = estimate_spectrum(samples, method=method).frequencies
    assert np.all((found >= -0.5) & (found < 0.5))
    assert_allclose(np.sort(wrap(found - shift)), TRUTH, atol=1e-8)


@pytest.mark.parametrize("solve", [prony, matrix_pencil])
def test_twice_as_many_samples_as_tones_suffice(tones, solve):
    assert_allclose(solve(tones(TRUTH, np.arange(6)), 3), TRUTH, atol=1e-10)


@pytest.mark.parametrize(
    ("samples", "options", "error", "cause"),
    [
        ([1.0], {}, ValueError, "Too few samples"),
        ([np.nan] * 8, {}, ValueError, "Too few samples"),
        (np.ones(8), {"num_frequencies": 5}, ValueError, "Too few samples"),
        (np.ones(8), {"intervals": [(0.2, 0.2)]}, ValueError, "empty"),
        (np.ones(8), {"intervals": [(10, 20)]}, ValueError, "cycles per sample"),
        (np.ones(8), {"indices": np.arange(8) / 2}, ValueError, "whole numbers"),
        (np.ones(8), {"indices": np.arange(7)}, ValueError, "each of the 8"),
        (np.ones(8), {"indices": 3 * np.arange(8)}, ValueError, "multiples of 3"),
        ([1, 2, 3, 4], {"indices": [0, 0, 1, 2], "noise": 0}, ValueError, "Repeated"),
        ([1, np.nan, 3, 4], {"method": "prony"}, ValueError, "consecutive"),
        (np.ones(8), {"noise": -1}, ValueError, "noise"),
        (np.ones(8), {"method": "music"}, ValueError, "method"),
        (np.ones(600), {}, ValueError, "too many"),
        (np.ones((4, 2, 2)), {}, ValueError, "shape"),
        (["a", "b"], {}, TypeError, "numbers"),
    ],
)
def test_bad_input_names_its_cause(samples, options, error, cause):
    with pytest.raises(error, match=cause):
        estimate_spectrum(samples, **options)


def test_only_the_conic_solver_needs_the_extra(tones, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    assert len(estimate_spectrum(tones(TRUTH, TIMES))) == 3
    with pytest.raises(ImportError, match=r"\[sdp\]"):
        estimate_spectrum(tones(TRUTH, TIMES), method="sdp")


def test_importing_loads_nothing_slow():
    code = "import sys, linesr.spectral; assert not {'cvxpy', 'numba', 'scipy.optimize'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
