import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from linesr._linalg.psd import project_psd
from linesr._linalg.real_toeplitz import entry_weights, fill_real, real_adjoint
from linesr._linalg.symmetric import project_symmetric

quick = settings(max_examples=60, deadline=None, derandomize=True)
seeds = st.integers(0, 999)


def positive_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(0)) @ vectors.conj().T


def assert_projects(matrix):
    result = np.empty_like(matrix)
    project_symmetric(matrix, result)
    assert np.abs(result - positive_part(matrix)).max() <= 1e-5 * np.linalg.norm(matrix, 2)


@quick
@given(st.integers(1, 12), seeds)
def test_hermitian_projection_is_moreaus_decomposition(size, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    matrix += matrix.conj().T
    positive, negative = matrix.copy(), -matrix
    assert project_psd(positive) + project_psd(negative) == size
    np.testing.assert_allclose(positive - negative, matrix, atol=1e-10)
    np.testing.assert_allclose(positive @ negative, 0, atol=1e-10)
    assert np.linalg.eigvalsh(positive)[0] > -1e-10


@quick
@given(st.integers(1, 70), st.floats(-2, 2), st.sampled_from([1e-100, 1, 1e100]), seeds)
def test_symmetric_projection_agrees_with_lapack(size, shift, scale, seed):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    assert_projects(scale * (matrix + matrix.T + shift * np.sqrt(size) * np.eye(size)))


@quick
@given(
    st.lists(st.sampled_from([-1, -1e-9, 0, 1e-9, 1e-4, 1, 1 + 1e-7, 1 + 1e-5, 3]), min_size=1, max_size=40),
    st.booleans(),
    seeds,
)
def test_symmetric_projection_bears_repeated_and_zero_eigenvalues(values, diagonal, seed):
    size = len(values)
    basis = np.eye(size) if diagonal else np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]
    matrix = (basis * values) @ basis.T
    assert_projects((matrix + matrix.T) / 2)


@quick
@given(st.integers(1, 12), st.booleans(), seeds)
def test_real_form_has_its_adjoint_and_a_diagonal_gram_matrix(order, bordered, seed):
    rng = np.random.default_rng(seed)
    weights, size = entry_weights(order, bordered), order + 2 * bordered
    entries, back, matrix = rng.normal(size=len(weights)), np.empty(len(weights)), np.empty((size, size))
    other = rng.normal(size=(size, size))
    other += other.T
    fill_real(entries, matrix)
    real_adjoint(other, back)
    assert np.vdot(matrix, other) == pytest.approx(entries @ back)
    real_adjoint(matrix, back)
    np.testing.assert_allclose(back, weights * entries, atol=1e-10)


@quick
@given(st.integers(1, 12), seeds)
def test_real_form_keeps_the_eigenvalues_and_the_schur_complement(order, seed):
    rng = np.random.default_rng(seed)
    column, border = rng.normal(size=(2, order)) + 1j * rng.normal(size=(2, order))
    column[0] = 4 * order
    matrix = np.empty((order + 2, order + 2))
    fill_real(np.r_[column.view(float), border.view(float), 0, 0, 0], matrix)
    inner, borders = matrix[:order, :order], matrix[:order, order:]
    np.testing.assert_allclose(np.linalg.eigvalsh(inner), np.linalg.eigvalsh(toeplitz(column)))
    least_corner = np.vdot(border, np.linalg.solve(toeplitz(column), border)).real
    assert np.trace(borders.T @ np.linalg.solve(inner, borders)) == pytest.approx(least_corner)
