"""What a single row says about a spot, and how far that is believed."""

import numpy as np
import pytest

from linesr._kymographs.track import measure_spots, new_track

COLS = np.arange(32)


def spot(position, light):
    return light / (1.4 * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((COLS - position) / 1.4) ** 2)


def measured(row, light, others=0 * COLS):
    """Of a spot with this light that is expected at column 16, where the noise is 1."""
    track = new_track(np.arange(1), [16.0], 1.4, light)
    measure_spots(track, 1.0 * row[None], 1.0 * others[None], np.ones((1, 32)))
    return track[0]


def miss_in_errors(found):
    return abs(found["measured"] - 16) / np.sqrt(found["variance"])


def test_a_row_in_which_a_particle_blinks_says_little_about_its_position():
    assert measured(0 * COLS, 1000)["variance"] > 0.5**2


def test_the_error_of_a_very_bright_spot_allows_for_a_shape_that_is_not_quite_gaussian():
    assert miss_in_errors(measured(spot(16, 1e5) + spot(18, 2e3), 1e5)) < 2


def test_the_error_of_a_spot_allows_for_that_of_a_neighbour_which_overlaps_it():
    assert miss_in_errors(measured(spot(16, 1000) + spot(18, 1200), 1000, others=spot(18, 1000))) < 2


def test_a_bright_spot_on_the_flank_does_not_throw_a_position_beyond_itself():
    assert measured(spot(16, 10) + spot(21, 1000), 10)["measured"] == pytest.approx(16, abs=2.5)
