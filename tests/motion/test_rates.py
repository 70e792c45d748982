"""Rates and their errors, and the slide of a path along itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linesr._geometry.polylines import length_of
from linesr._motion.paths import runs_against, slide
from linesr._motion.rates import fit_rate
from linesr.simulate import draw_movie


def test_it_is_least_squares_where_no_value_is_an_outlier():
    times, values = np.array([0, 1, 3, 7.0]), np.array([0.1, 0.9, 3.1, 6.95])
    (slope, _), covariance = np.polyfit(times, values, 1, w=np.full(4, 1 / 0.5), cov="unscaled")
    rate = fit_rate(times, values, np.full(4, 0.5))
    assert rate.value == pytest.approx(slope) and 1 <= rate.error / covariance[0, 0] ** 0.5 < 1.4


@pytest.mark.parametrize(
    ("count", "stated", "memory", "outliers"),
    [(30, 1, 0, 0), (4, 1, 0, 0), (30, 0.2, 0, 0), (30, np.nan, 0, 0), (60, 1, 0.7, 0), (30, 1, 0, 3)],
)
def test_the_error_covers_the_truth(count, stated, memory, outliers):
    rng, times, scores = np.random.default_rng(0), np.arange(count, dtype=float), []
    for noise in rng.normal(size=(200, count)):
        for t in range(1, count):
            noise[t] += memory * noise[t - 1]
        noise[rng.choice(count, outliers)] += 40
        rate = fit_rate(times, 0.3 * times + noise, np.full(count, stated))
        scores.append((rate.value - 0.3) / rate.error)
    assert np.mean(np.abs(scores) < 2) > 0.89 and np.std(scores) > 0.65


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 40), st.floats(-5, 5))
def test_a_rate_turns_with_time_and_adds_up(seed, count, added):
    rng = np.random.default_rng(seed)
    times, values, errors = np.cumsum(rng.uniform(0.5, 2, count)), rng.standard_t(2, count), rng.uniform(0.2, 1, count)
    rate = fit_rate(times, values, errors)
    assert fit_rate(-times[::-1], values[::-1], errors[::-1]) == pytest.approx((-rate.value, rate.error))
    assert fit_rate(times, values + added * times, errors) == pytest.approx((rate.value + added, rate.error))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-12, 12), st.floats(-3, 3))
def test_the_slide_of_a_simulated_filament_is_its_speed(seed, speed, growth):
    _, ((earlier,), (later,)) = draw_movie(1, (128, 128), frames=2, speeds=speed, growth_rates=growth, rng=seed)
    assert slide(earlier, later) == pytest.approx(speed, abs=0.02)
    assert length_of(later) - length_of(earlier) == pytest.approx(growth, abs=0.02)
    assert runs_against(later[::-1], earlier, 1.4) and not runs_against(later, earlier, 1.4)
