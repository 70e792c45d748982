"""The machine code of each function on lanes, against what the function says in NumPy."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from linesr._runtime.lanes import (
    LANES,
    exp,
    load,
    load_wide,
    magnitude,
    ramp,
    spread,
    spread_wide,
    store,
    total,
    unless_negative,
)


@numba.njit
def mix(row, small, start, out):
    values = load(row, start) * 2.0 - load(small, start) + ramp(-3.0)
    store(out, start, unless_negative(values, exp(spread(0.0) - magnitude(values))) + values * values)
    return total(values)


@numba.njit
def fill_exp(exponents, out):
    for start in range(0, len(out), LANES):
        store(out, start, exp(load(exponents, start)))


@given(st.integers(1, 40), st.integers(0, 39), st.integers(0, 99))
def test_lanes_compute_as_numpy_does_and_stay_inside_the_row(size, start, seed):
    rng = np.random.default_rng(seed)
    row, small = rng.normal(size=60).astype(np.float32)[:size], rng.integers(-5, 5, 60, np.int8)[:size]
    found, expected = np.full((2, 60), 7, np.float32)
    sums = [job(row, small, start % size, out[:size]) for job, out in ((mix, found), (mix.py_func, expected))]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(*sums, rtol=1e-5, atol=1e-4)


@numba.njit
def mix_wide(row, start, out):
    values = load_wide(row, start) * 2.0 - spread_wide(1.0)
    store(out, start, unless_negative(values, values * values) + magnitude(values))


@given(st.integers(1, 150), st.integers(0, 149))
def test_so_do_wide_lanes(size, start):
    row, (found, expected) = np.random.default_rng(size).normal(size=220).astype("f4"), np.full((2, 220), 7, "f4")
    for job, out in ((mix_wide, found), (mix_wide.py_func, expected)):
        job(row[:size], start % size, out[:size])
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_exp_is_exact_in_single_precision():
    exponents, found = np.linspace(-40, 0, 1001, dtype=np.float32), np.empty(1001, np.float32)
    fill_exp(exponents, found)
    np.testing.assert_allclose(found, np.exp(exponents.astype(float)), rtol=5e-7)
