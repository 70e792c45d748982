import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linesr.moments._chebyshev import Basis, products
from linesr.moments._extraction import extract_points

quickly = settings(derandomize=True, deadline=None, max_examples=20)
bases = st.builds(Basis, st.integers(1, 3), st.integers(1, 4))


def points_for(basis, count=4):
    return np.random.default_rng(len(basis)).uniform(-1, 1, (count, basis.dimension))


@quickly
@given(bases, st.integers(0, 3))
def test_products_multiply_the_values(left, degree):
    points, right = points_for(left), left.up_to(degree)
    expected = (left.values(points)[:, None] * right.values(points)).reshape(-1, 4)
    assert_allclose(products(left, right) @ left.up_to(left.degree + degree).values(points), expected, atol=1e-12)


@quickly
@given(bases)
def test_monomials_keep_their_values(basis):
    points, (centre, radius) = points_for(basis), 2 + points_for(basis, 2)
    rows = basis.from_monomials(list(map(tuple, basis.exponents)), centre, radius)
    expected = np.prod((centre + radius * points) ** basis.exponents[:, None], axis=2)
    assert_allclose(rows @ basis.values(points), expected, atol=1e-9)


@quickly
@given(bases)
def test_slopes_match_differences(basis):
    points, step = points_for(basis), 1e-6 * np.eye(basis.dimension)[-1]
    differences = (basis.values(points + step) - basis.values(points - step)) / 2e-6
    assert_allclose(basis.values(points, basis.dimension - 1), differences, atol=1e-6)


def test_extraction_inverts_the_moments_of_few_points_and_flags_many():
    basis = Basis(2, 6)
    points = points_for(basis)
    found, flat = extract_points(basis.values(points) @ [1, 2, 3, 4], basis, 1, 1e-9)
    assert flat
    assert_allclose(sorted(found.tolist()), sorted(points.tolist()), atol=1e-9)
    assert not extract_points(basis.values(points_for(basis, 30)).sum(axis=1), basis, 1, 1e-9)[1]
