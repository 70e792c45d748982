"""The operators against their adjoints, and the ADMM against CVXPY."""

import cvxpy as cp
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from linesr._imaging.model import model_image
from linesr._runtime.lanes import WIDE_LANES, load_wide, store
from linesr._runtime.threads import Pool
from linesr._segments.atoms import directions, locate_taps, make_atoms, sum_taps
from linesr._segments.problem import Problem, Settings, as_stack
from tests.filaments.scenes import photograph, ray

POOL = Pool(1)


@numba.njit
def fill_sums(sums, stack, atoms, atom, places):
    flat, (depth, height, width) = stack.ravel(), stack.shape
    for z, i in np.ndindex(depth, height):
        locate_taps(places, stack.shape, z, i, atoms, atom)
        row = sums[z, i, : width - atoms.margin]
        for j in range(atoms.margin, len(row), WIDE_LANES):
            centre = load_wide(stack[z, i], j) * atoms.centres[atom]
            store(row, j, sum_taps(flat, places, j, atoms, atom, centre, np.bool_(False)))


def sums_under(atoms, atom, image):
    sums = np.zeros(image.shape, np.float32)
    fill_sums(as_stack(sums), as_stack(image), atoms, atom, atoms.room_for_taps())
    return sums


@given(st.floats(1, 2.7), st.integers(0, 40), st.sampled_from([(40, 44), (9, 20, 44)]))
def test_an_atoms_taps_and_its_spectrum_are_one_filter_of_unit_sum(sigma, number, shape):
    atoms, image = make_atoms((sigma,) * len(shape), 1.6), np.random.default_rng(0).normal(size=shape).astype("f4")
    number %= len(atoms.centres)
    spectrum = atoms.spectrum(number, [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])])
    inside = np.s_[..., atoms.margin : -atoms.margin]
    filtered = fft.irfftn(fft.rfftn(image) * spectrum)
    np.testing.assert_allclose(sums_under(atoms, number, image)[inside], filtered[inside], atol=1e-4)
    assert spectrum.flat[0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_directions_leave_no_gap_and_mirror_onto_themselves(ndim):
    own, others = directions(ndim), np.random.default_rng(0).normal(size=(500, ndim))
    assert abs(others @ own.T / np.linalg.norm(others, axis=1, keepdims=True)).max(axis=1).min() > np.cos(0.4)
    for flip in 1 - 2 * np.eye(ndim):
        np.testing.assert_allclose(abs((own * flip) @ own.T).max(axis=1), 1)


def pose(shape, zoom, iterations=0):
    centre = np.divide(shape, 2)
    image = photograph([ray(20, -3, 3, centre), ray(100, -3, 3, centre - 0.6)], sigma=1.0, shape=shape)
    imaging = model_image(image, 1.0, None, None, False, POOL)
    return Problem(imaging, Settings(zoom, 1.0, 3.0, 0.04, 0.02, iterations), shape, POOL), imaging


def adjoint(problem, image):
    pull = problem.backward(fft.rfft2(image.astype(np.float32)), POOL)
    return np.array([sums_under(problem.atoms, atom, pull) for atom in range(len(problem.costs))])


@pytest.mark.parametrize(("shape", "zoom"), [((20, 24), 1), ((20, 24), 2), ((21, 25), 2), ((20, 25), 3)])
def test_the_backward_operator_is_the_adjoint(shape, zoom):
    problem, rng = pose(shape, zoom)[0], np.random.default_rng(0)
    image = rng.normal(size=shape)
    back = adjoint(problem, image)
    weights = np.float32(rng.random(back.shape) < 0.05)
    weights[..., : 2 * problem.atoms.margin] = weights[..., -2 * problem.atoms.margin :] = 0
    forth = fft.irfft2(problem.forward(weights, POOL), shape)
    assert np.sum(forth * image) == pytest.approx(np.sum(back * weights), rel=1e-3)


@pytest.mark.parametrize("zoom", [1, 2])
def test_the_admm_reaches_the_optimum_of_cvxpy(zoom):
    shape = (8, 24)
    problem, imaging = pose(shape, zoom, 1500)
    detail = fft.irfft2(fft.rfft2(imaging.image) * problem.high_pass)
    penalty = problem.penalty(np.full(shape, 4e-4, np.float32), imaging.contrast)
    weights = problem.solve(detail, penalty, imaging.used, POOL, lambda: None).clip(0).ravel()
    matrix = np.array([adjoint(problem, pixel.reshape(shape)).ravel() for pixel in np.eye(detail.size)], float)
    costs = np.multiply.outer(problem.costs, penalty).ravel()
    # The dual has one unknown per pixel, and the same optimum.
    misfit = cp.Variable(detail.size)
    dual = cp.Maximize(detail.ravel() @ misfit - cp.sum_squares(misfit) / 2)
    best = cp.Problem(dual, [matrix.T @ misfit <= costs]).solve("CLARABEL")
    assert best < np.sum(detail**2) / 4
    assert np.sum((matrix @ weights - detail.ravel()) ** 2) / 2 + costs @ weights == pytest.approx(best, rel=2e-3)
