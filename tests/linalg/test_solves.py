import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from linesr._linalg.banded import invert_in_band, solve_banded
from linesr._linalg.cholesky import solve_positive
from linesr._runtime.threads import Pool, limited_to


@given(st.integers(1, 12), st.integers(0, 99))
def test_dense_solve_matches_lapack(size, seed):
    rng = np.random.default_rng(seed)
    root, vector = rng.normal(size=(size, size + 2)), rng.normal(size=size)
    expected = np.linalg.solve(root @ root.T, vector)
    assert solve_positive(np.tril(root @ root.T), vector)
    np.testing.assert_allclose(vector, expected, rtol=1e-7)


def test_dense_solve_refuses_an_indefinite_matrix():
    assert not solve_positive(np.array([[1.0, 2], [2, 1]]), np.ones(2))


@numba.njit
def invert(band, inverse):
    invert_in_band(band, inverse)


@given(st.integers(1, 15), st.integers(1, 4), st.integers(0, 99))
def test_banded_solve_and_inverse_match_lapack(size, width, seed):
    rng = np.random.default_rng(seed)
    root = np.triu(np.tril(rng.normal(size=(size, size))), 1 - width) + 4 * np.eye(size)
    matrix, vector = root @ root.T, rng.normal(size=size)
    band = np.array([[matrix[i, i - k] if k <= i else 0 for k in range(width)] for i in range(size)])
    expected, inverse = np.linalg.solve(matrix, vector), np.zeros((size, width))
    solve_banded(band, vector)
    invert(band, inverse)
    np.testing.assert_allclose(vector, expected, atol=1e-10)
    for k in range(min(width, size)):
        np.testing.assert_allclose(inverse[: size - k, k], np.diag(np.linalg.inv(matrix), k), atol=1e-10)


@given(st.integers(0, 100), st.integers(1, 5), st.integers(1, 9))
def test_pool_visits_each_item_once(count, workers, grain):
    visits = np.zeros(count, int)
    with Pool(workers) as pool:
        pool.run(lambda start, stop: np.add.at(visits, np.arange(start, stop), 1), count, grain=grain)
    assert (visits == 1).all()


def test_a_limit_sets_only_the_default_size():
    with limited_to(7):
        assert (Pool().workers, Pool(3).workers) == (7, 3)
