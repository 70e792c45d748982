import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from linesr._linalg.toeplitz import fill_toeplitz, interval_adjoint, interval_column, toeplitz_adjoint

quick = settings(max_examples=25, deadline=None, derandomize=True)


def random_column(rng, size):
    column = rng.normal(size=size) + 1j * rng.normal(size=size)
    column[0] = column[0].real
    return column


def inner(first, second):
    return 2 * np.vdot(first, second).real - first[0].real * second[0].real


@quick
@given(st.integers(1, 12), st.integers(0, 99))
def test_toeplitz_fills_a_corner_and_has_its_adjoint(size, seed):
    rng = np.random.default_rng(seed)
    column, matrix, sums = random_column(rng, size), np.zeros((size + 1, size + 1), complex), np.empty(size, complex)
    fill_toeplitz(column, matrix)
    np.testing.assert_array_equal(matrix, np.pad(toeplitz(column), (0, 1)))
    other = rng.normal(size=matrix.shape) + 1j * rng.normal(size=matrix.shape)
    other += other.conj().T
    toeplitz_adjoint(other, sums)
    assert np.vdot(matrix, other).real == pytest.approx(inner(column, sums))


@quick
@given(st.integers(2, 12), st.floats(-0.5, 0.5), st.floats(0, 1))
def test_interval_has_its_adjoint(size, low, width):
    rng = np.random.default_rng(size)
    column, other = random_column(rng, size), random_column(rng, size - 1)
    shorter, back = np.empty_like(other), np.empty_like(column)
    interval_column(column, low, low + width, shorter)
    interval_adjoint(other, low, low + width, back)
    assert inner(shorter, other) == pytest.approx(inner(column, back))


@pytest.mark.parametrize(("frequency", "inside"), [(0.31, True), (-0.41, True), (0.29, False), (-0.39, False)])
def test_interval_matrix_is_semidefinite_only_for_frequencies_inside(frequency, inside):
    column = np.exp(2j * np.pi * np.outer(np.arange(8), [0.45, frequency])).sum(axis=1)
    shorter = np.empty(7, complex)
    interval_column(column, 0.3, 0.6, shorter)
    assert (np.linalg.eigvalsh(toeplitz(shorter))[0] > -1e-9) == inside
