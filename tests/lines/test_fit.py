"""The line kernel against finite differences, a drawing made of spots, and SciPy's least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from linesr import simulate
from linesr._imaging.observation import Observation
from linesr._imaging.psf import Psf
from linesr._lines import parameters as p
from linesr._lines.pixels import PLANE, QUADRIC
from linesr._lines.scene import BackgroundModel, Scene
from linesr._runtime.threads import Pool

SHAPE = (40, 50)


def scene_of(image, sigma=1.4, background=BackgroundModel(99, 99, PLANE), wrap=False):  # noqa: B008
    everywhere = np.ones((1, *image.shape), bool)
    observation = Observation(image[None], everywhere, ~everywhere, 0.0, 1.0)
    return Scene(observation, np.ones(everywhere.shape), Psf.gaussian(sigma), background, wrap, Pool(1))


@given(st.floats(-np.pi, np.pi), st.sampled_from([1.4, (1.1, 1.9)]))
def test_a_segment_equals_a_row_of_spots(angle, sigma):
    line = p.new_line(np.array([20.3, 24.1]), angle, 9, np.array([100.0]))
    line["start"], line["end"] = -6, 11
    spots = simulate.draw_filaments([p.point_on(line, np.linspace(-6, 11, 2))], SHAPE, sigma, amplitudes=100)[0]
    np.testing.assert_allclose(scene_of(spots, sigma).lines_image(np.array([line]))[0], spots, atol=0.25)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("sigma", [1.4, (1.1, 1.9)])
def test_the_gradient_matches_finite_differences(sigma, wrap):
    scene = scene_of(np.random.default_rng(0).normal(size=SHAPE), sigma, BackgroundModel(12, 12, QUADRIC), wrap)
    line = p.new_line(np.array([20.3, 44.1]), 0.4, 15, np.array([10.0]))
    line["extra_variance"], line["halo"], line["bend"], line["modulation"] = 0.5, 0.2, p.ON, p.ON
    if sigma == 1.4 and not wrap:
        line["start"], line["end"] = -9, 12
    trial = scene.fit(line, most_steps=0)
    (slots,) = p.as_vectors(trial.slots)
    for parameter in np.flatnonzero(slots >= 0):
        moved = np.array([line, line])
        p.as_vectors(moved)[:, parameter] += 1e-5, -1e-5
        slope = (scene.fit(moved[0], most_steps=0).gain - scene.fit(moved[1], most_steps=0).gain) / 2e-5
        assert 2 * trial.normal[-1, slots[parameter]] == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_the_fit_reaches_scipys_optimum():
    truth = np.array([(0.3, 25, 60), (0.5, 28, 40)])
    rows, cols = np.indices(SHAPE)
    image = simulate.draw_lines(truth, SHAPE, background=5 + 0.1 * rows, noise=1, rng=0)[0]

    def misfit(x):
        return (simulate.draw_lines(x[:6].reshape(2, 3), SHAPE)[0] + x[6] + x[7] * rows + x[8] * cols - image).ravel()

    expected = least_squares(misfit, [*truth.ravel(), 5, 0.1, 0], xtol=1e-12, ftol=1e-12).x[:6].reshape(2, 3)
    start = [
        p.new_line(np.array([0, dist / np.cos(angle) + 0.5]), angle, 20, np.array([50.0])) for angle, dist, _ in truth
    ]
    fitted = scene_of(image).fit(np.array(start), 1e-9, 100).lines
    dists = [p.point_on(line) @ [np.sin(line["angle"]), np.cos(line["angle"])] for line in fitted]
    np.testing.assert_allclose(np.column_stack([fitted["angle"], dists, fitted["amplitudes"]]), expected, rtol=1e-5)
