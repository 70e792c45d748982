"""Small images of lines, and what the tests ask of the lines found in them."""

import numpy as np

from linesr import simulate

SHAPE = (48, 80)
CENTRE = (np.array(SHAPE) - 1) / 2
FAST = {"method": "frank-wolfe"}
ROWS, COLS = np.indices(SHAPE)
NOISE = np.random.default_rng(0).normal(size=SHAPE)


def through_centre(angle, offset=0.0, amplitude=400.0):
    return angle, CENTRE @ [np.sin(angle), np.cos(angle)] + offset, amplitude


def photograph(*lines, sigma=1.4, noise=4, rng=0):
    return simulate.draw_lines(lines, SHAPE, sigma, background=100, noise=noise, rng=rng)[0]


def distance(found, line):
    """The farthest that an endpoint of each found line is from the true line."""
    return abs(found.endpoints @ [np.sin(line[0]), np.cos(line[0])] - line[1]).max(axis=1)


def assert_is(found, line, tolerance=0.1):
    assert len(found) == 1
    assert distance(found, line)[0] < tolerance
