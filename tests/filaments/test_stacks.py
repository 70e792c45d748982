"""Tracing and restoring z-stacks."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from linesr import fit_filaments, restore_filaments, simulate, trace_filaments
from tests.filaments.scenes import gap

SHAPE, SPACING, SIGMA = (24, 48, 56), (0.2, 0.1, 0.1), (1.3, 1.2, 1.2)
IN_PX = np.array([2.0, 1, 1])
TURN = np.linspace(0, 2.5 * np.pi, 2000)
HELIX = np.column_stack([4 + 2 * TURN, 24 + 14 * np.sin(TURN), 28 + 14 * np.cos(TURN)])


def line(start, stop):
    return np.linspace(start, stop, 2000)


def photograph(paths, sigma=SIGMA):
    options = {"spacing": SPACING, "amplitudes": 700, "background": 30, "poisson": True, "rng": 0}
    return simulate.draw_filaments(paths, SHAPE, sigma, **options)[0]


STACK = photograph([HELIX])


@pytest.fixture(scope="module")
def helix():
    return trace_filaments(STACK, spacing=SPACING)


def test_a_helix_has_its_length_its_light_and_the_psf(helix):
    assert helix.lengths == pytest.approx([2.5 * np.pi * np.hypot(14, 4)], rel=0.02)
    assert np.median(helix.amplitudes[0]) == pytest.approx(700, rel=0.1)
    assert helix.sigma == pytest.approx(SIGMA, rel=0.15)
    assert np.nanstd(helix.residual) == pytest.approx(np.sqrt(30), rel=0.1)


def test_most_points_lie_within_twice_their_errors(helix):
    path = helix.paths[0]
    misses = path - HELIX[KDTree(HELIX * IN_PX).query(path * IN_PX)[1]]
    assert np.mean(np.hypot(*misses.T[1:]) < 2 * helix.position_errors[0]) > 0.85
    assert np.mean(abs(misses[:, 0]) < 2 * helix.z_errors[0]) > 0.85
    assert np.median(helix.position_errors[0]) < 0.15


def test_a_stack_that_is_mirrored_in_z_gives_the_mirrored_filament(helix):
    mirrored = trace_filaments(STACK[::-1], spacing=SPACING).paths
    assert len(mirrored) == 1 and gap(mirrored[0] * [-1, 1, 1] + [23, 0, 0], helix.paths[0]) < 0.5


def test_workers_do_not_change_the_result(helix):
    np.testing.assert_array_equal(trace_filaments(STACK, spacing=SPACING, workers=1).paths[0], helix.paths[0])


def test_a_vertical_filament_is_one():
    truth = line((3, 24.3, 27.6), (20, 24.3, 27.6))
    found = trace_filaments(photograph([truth]), SIGMA, spacing=SPACING)
    assert len(found) == 1 and gap(found.paths[0], truth) < 1


def test_filaments_that_cross_at_different_depths_do_not_meet():
    paths = [line((8, 24, 5), (8, 25, 50)), line((14, 5, 26), (14, 43, 30))]
    found = trace_filaments(photograph(paths), SIGMA, spacing=SPACING)
    assert len(found) == 2 and not len(found.junctions)
    assert max(map(gap, found.paths, paths)) < 1


def test_rough_clicks_are_fitted():
    truth = line((6, 15, 8), (15, 30, 48))
    found = fit_filaments(photograph([truth]), [[(6.8, 16, 9), (14, 29, 47)]], SIGMA, spacing=SPACING)
    assert gap(found.paths[0], truth) < 1 and found.significances[0] > 5


def test_the_restoration_is_sharper_in_z_too():
    stack = photograph([line((12, 24, 5), (12, 24, 50))])
    sharp = restore_filaments(stack, SIGMA, spacing=SPACING)
    assert sharp.shape == (24, 96, 112)
    before, after = (
        each[:, middle, 15:40].mean(axis=(1, 2)) - 30 for each, middle in ((stack, [24]), (sharp, [48, 49]))
    )
    assert after.argmax() == 12 and after[14] / after[12] < before[14] / before[12] / 2


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (np.zeros((20, 20, 3)), {"spacing": SPACING}, "RGB"),
        (np.zeros((20, 20, 3)), {}, "RGB"),
        (np.zeros((9, 20, 20)), {}, "spacing="),
        (np.zeros((3, 20, 20)), {"spacing": SPACING}, "3 slices"),
        (np.zeros((20, 20)), {"spacing": SPACING}, "z-stack"),
        (np.zeros((9, 20, 20)), {"spacing": (0, 1, 1)}, "positive"),
        (np.zeros((9, 20, 20)), {"spacing": SPACING, "method": "frank-wolfe"}, "plane only"),
        (np.broadcast_to(0, (70, 2048, 2048)), {"spacing": SPACING}, "limit"),
    ],
)
def test_what_is_no_usable_stack_is_named(image, options, words):
    with pytest.raises(ValueError, match=words):
        trace_filaments(image, **options)


def test_a_blank_stack_has_no_filament():
    found = trace_filaments(np.zeros((6, 20, 20)), spacing=SPACING)
    assert len(found) == 0 and found.to_points_table()["z"].size == 0


@pytest.mark.parametrize("kind", ["ribbon", "saturated"])
@pytest.mark.parametrize("radius", [2.5, 3.5, 4.5])
def test_a_thick_fibre_is_one_filament(kind, radius):
    z, row, col = np.indices((24, 56, 100))
    body = np.hypot(2 * (z - 8 - col / 14) / (1.6 if kind == "ribbon" else 1), row - 20 - col / 7) < radius
    stack = np.random.default_rng(1).poisson(5 + 2000 * ndimage.gaussian_filter(1.0 * body, (0.7, 1, 1)))
    found = trace_filaments(stack.clip(0, 900) if kind == "saturated" else stack, (1.0, 1.1, 1.1), spacing=SPACING)
    assert len(found) == 1 and found.lengths[0] == pytest.approx(102, rel=0.1)


def test_a_short_rung_between_two_filaments_is_kept():
    rails = [line((12, row, -5), (12, row, 60)) for row in (18, 29)]
    assert len(trace_filaments(photograph([*rails, line((12, 18, 28), (12, 29, 28))]), spacing=SPACING)) == 3
