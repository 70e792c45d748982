from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linesr.spectral import estimate_multirate
from linesr.spectral._multirate import common_grid


@pytest.mark.parametrize("delay", [Fraction(1, 3), 1 / 3])
def test_tones_above_the_nyquist_rate_of_each_sampler(delay):
    truth, amplitudes = np.array([-4.6, 0.9, 5.3]), np.array([1, 2j, -0.5])
    grids = [
        (np.exp(2j * np.pi * np.outer((np.arange(count) - float(lag)) / rate, truth)) @ amplitudes, rate, lag)
        for count, rate, lag in [(15, 3, 0), (20, 4, delay)]
    ]
    found = estimate_multirate(grids)
    assert_allclose(found.frequencies, truth, atol=1e-8)
    assert_allclose(found.amplitudes, amplitudes, atol=1e-7)


sampler = st.tuples(st.integers(2, 6), st.fractions(1, 5, max_denominator=3), st.fractions(-2, 2, max_denominator=4))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(sampler, min_size=1, max_size=3))
def test_the_common_grid_holds_every_sample_and_no_coarser_one_does(samplers):
    grid = common_grid(*zip(*samplers, strict=True))
    for (count, rate, delay), indices in zip(samplers, grid.indices, strict=True):
        assert_allclose(grid.start + indices / grid.rate, (np.arange(count) - float(delay)) / float(rate), atol=1e-9)
    assert np.concatenate(grid.indices).min() == 0
    assert np.gcd.reduce(np.concatenate(grid.indices)) == 1


@pytest.mark.parametrize(
    ("second", "error", "cause"),
    [
        ((np.ones(8), np.sqrt(2), 0), ValueError, "no common grid: their rates"),
        ((np.ones(8), 1, np.pi), ValueError, "no common grid: their delays"),
        ((np.ones(8), Fraction(1000003, 1000000), 0), ValueError, "above the limit"),
        ((np.ones(8), 0, 0), ValueError, "positive"),
        ((np.ones((8, 2)), 2, 0), ValueError, "snapshots"),
        ((np.ones(8), 2), TypeError, "samples, rate, delay"),
    ],
)
def test_bad_samplers_name_their_cause(second, error, cause):
    with pytest.raises(error, match=cause):
        estimate_multirate([(np.ones(8), 1, 0), second])
