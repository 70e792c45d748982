"""Which stretch of a host a filament that runs into it is taken to share."""

import numpy as np
import pytest

from linesr._filaments.curves import Curves, new_nodes, put_points, starts_of
from linesr._filaments.joint import JointFit
from linesr._filaments.link import link_through_bundles
from linesr._imaging.model import model_image
from linesr._runtime.threads import Pool
from tests.filaments.scenes import SIGMA, photograph

JOINS_AT, SHARED_LENGTH = 70, 20  # px


@pytest.mark.parametrize(
    ("brightness", "leaves_image", "goes_on"),
    [(2.0, False, True), (1.0, True, False), (2**0.5, True, True), (2**0.5, False, False)],
)
def test_where_the_brightness_is_undecided_a_guest_goes_on_only_out_of_the_image(brightness, leaves_image, goes_on):
    end = JOINS_AT + SHARED_LENGTH
    empty = photograph([], shape=(48, end - 1 if leaves_image else end + 30))
    fit = JointFit(model_image(empty, SIGMA, None, None, False, Pool(1)), False, Pool(1))
    host, guest = np.arange(end, 5, -fit.spacing)[::-1], np.arange(JOINS_AT, 5, -fit.spacing)[::-1]
    cols, nodes = np.concatenate([host, guest]), new_nodes(len(host) + len(guest))
    put_points(nodes, np.column_stack([np.r_[np.full(len(host), 30), 28 - 0.2 * (JOINS_AT - guest)], cols]))
    nodes["amplitude"], nodes["crowding"] = np.where(cols > JOINS_AT - 2, brightness, 1.0), 1
    nodes["amplitude"][len(host) :] = 1
    linked = link_through_bundles(
        Curves(nodes, starts_of(np.array([len(host), len(guest)])), np.zeros(2, bool), 2), fit
    )
    assert np.count_nonzero(abs(linked.points[:, 1] - (end - 4 * fit.spacing)) < 0.5) == 1 + goes_on
