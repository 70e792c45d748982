import pickle
import sys
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from linesr import ConvergenceWarning
from linesr.moments import recover_measure

H = np.sqrt(0.5)
CIRCLE = {(0, 0): 1, (2, 0): -1, (0, 2): -1}
SPHERE = {(0, 0, 0): 1, (2, 0, 0): -1, (0, 2, 0): -1, (0, 0, 2): -1}
SQUARE = [{(0, 0): 1, (2, 0): -1}, {(0, 0): 1, (0, 2): -1}]
TRIANGLE = [{(1, 0): 1}, {(0, 1): 1}, {(0, 0): 1, (1, 0): -1, (0, 1): -1}]
TWO_INTERVALS = [{(4,): -1, (3,): -0.5, (2,): 1, (1,): 0.5}]


def between(low, high):
    return [{(0,): -low * high, (1,): low + high, (2,): -1}]


def moments_of(points, weights, degree):
    points = np.reshape(points, (len(weights), -1)).astype(float)
    exponents = [powers for powers in product(range(degree + 1), repeat=points.shape[1]) if sum(powers) <= degree]
    return {powers: np.prod(points**powers, axis=1) @ weights for powers in exponents}


def evaluate(polynomial, points):
    return sum(value * np.prod(points**powers, axis=1) for powers, value in polynomial.items())


CASES = {
    "two intervals": ([-0.75, 0.125, 0.5], [1, -1, 1], 9, TWO_INTERVALS, []),
    "square": (
        [[-0.5, 0.5], [0, -0.5], [0, 0], [0.5, -0.5], [0.5, 0], [0.5, 0.5]],
        [1, -1, 1, 1, -1, 1],
        12,
        SQUARE,
        [],
    ),
    "sphere": (
        [[0, 0, 1], [0, H, H], [0, 1, 0], [H, 0, H], [H, H, 0], [1, 0, 0]],
        [1, -1, 1, -1, -1, 1],
        5,
        [],
        [SPHERE],
    ),
    "linear sides": ([[0.2, 0.2], [0.6, 0.1]], [1, -1], 6, TRIANGLE, []),
    "on the boundary": ([-1, 0, 1], [1, -1, 1], 6, between(-1, 1), []),
    "all positive": ([-0.5, 0.1, 0.6], [1, 2, 1], 6, between(-1, 1), []),
    "large": ([200, 700], [1, -2], 8, between(0, 1000), []),
    "small": ([2e-6, 7e-6], [1e-9, -2e-9], 8, between(0, 1e-5), []),
    "off centre": ([10.2, 10.7], [1, -2], 5, between(10, 11), []),
    "a faint point": ([-0.5, 0, 0.3, 0.7], [1, -1, 1, -0.001], 24, between(-1, 1), []),
    "a finite domain": ([-1, 1], [1, -3], 3, [], between(-1, 1)),
}


@pytest.mark.parametrize("name", CASES)
def test_points_and_weights_are_recovered_and_certified(name):
    points, weights, degree, inequalities, equalities = CASES[name]
    found = recover_measure(moments_of(points, weights, degree), inequalities=inequalities, equalities=equalities)
    assert found.certified
    assert_allclose(found.points.ravel(), np.ravel(points), atol=1e-6 * np.abs(points).max())
    assert_allclose(found.weights, weights, rtol=1e-5)
    assert_allclose(evaluate(found.certificate, found.points), np.sign(weights), atol=1e-4)


def test_the_certificate_is_bounded_on_the_domain_only():
    found = recover_measure(moments_of([-0.75, 0.125, 0.5], [1, -1, 1], 9), inequalities=TWO_INTERVALS)
    inside = np.r_[np.linspace(-1, -0.5, 500), np.linspace(0, 1, 500)]
    assert np.abs(evaluate(found.certificate, inside[:, None])).max() < 1 + 1e-6
    assert np.abs(evaluate(found.certificate, np.array([[1.2]]))) > 1


def test_the_total_variation_matches_a_linear_program_on_a_grid():
    moments = {(0,): 0.3, (1,): -0.4, (2,): 0.1, (4,): 0.5, (5,): 0.2}
    powers = np.linspace(-1, 1, 1001) ** np.array(list(moments))
    least = linprog(np.ones(2002), A_eq=np.hstack([powers, -powers]), b_eq=list(moments.values())).fun
    found = recover_measure(moments, inequalities=between(-1, 1))
    assert found.certified
    assert np.abs(found.weights).sum() == pytest.approx(least, rel=1e-4)


def test_the_order_rises_until_the_rank_test_passes():
    moments = moments_of([-1, 0, 1], [1, -2, 1], 2)
    with pytest.warns(ConvergenceWarning, match="order 1: the rank test failed"):
        assert not recover_measure(moments, inequalities=between(-1, 1), order=1).certified
    assert_allclose(recover_measure(moments, inequalities=between(-1, 1)).weights, [1, -2, 1], atol=1e-3)


def test_a_density_is_not_certified():
    with pytest.warns(ConvergenceWarning, match="not certified"):
        found = recover_measure({(n,): 1 / (n + 1) for n in range(7)}, inequalities=between(0, 1))
    assert not found.certified


def test_zero_moments_give_no_points():
    found = pickle.loads(pickle.dumps(recover_measure({(0, 0): 0, (1, 0): 0}, inequalities=CIRCLE)))
    assert repr(found) == "Measure(0 points in 2-D, certified=True)"
    assert not found.points.flags.writeable


@pytest.mark.parametrize(
    ("moments", "options", "error", "cause"),
    [
        (moments_of([[0.5, 0]], [1], 4), {"equalities": [CIRCLE]}, ValueError, "inconsistent"),
        ({(0,): 1}, {}, ValueError, "not bounded"),
        ({(0,): 1}, {"inequalities": [{(1,): 1}]}, ValueError, "not bounded"),
        ({(0,): 1}, {"inequalities": [{(0,): -1, (2,): -1}]}, ValueError, "empty"),
        ({(0,): 1}, {"inequalities": between(0, 1) + between(2, 3)}, ValueError, "empty"),
        ({(0,): 1}, {"equalities": [{(0,): 1}]}, ValueError, "empty"),
        ({(0,): 1}, {"inequalities": [CIRCLE]}, ValueError, "each of 1 axes"),
        ({(0,): np.nan}, {}, ValueError, "finite"),
        ({(0,): 1j}, {}, TypeError, "real"),
        ({(-1,): 1}, {}, ValueError, "0 or more"),
        ({0: 1}, {}, TypeError, "tuple"),
        ({}, {}, ValueError, "empty"),
        ([1, 2], {}, TypeError, "dict"),
        ({(8,): 1}, {"order": 3}, ValueError, "too low"),
        ({(40, 0, 0): 1}, {}, ValueError, "above the limit"),
    ],
)
def test_bad_input_names_its_cause(moments, options, error, cause):
    with pytest.raises(error, match=cause):
        recover_measure(moments, **options)


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"\[sdp\]"):
        recover_measure({(0,): 1}, inequalities=between(0, 1))
