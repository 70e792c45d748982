import numpy as np
import pytest
from scipy.spatial import KDTree

from linesr import simulate, trace_filaments
from linesr._filaments import decompose
from linesr._imaging.model import model_image
from linesr._runtime.threads import Pool
from linesr._segments import tiles
from tests.filaments.scenes import SIGMA, assert_traces, photograph, ray


@pytest.mark.parametrize("degrees", [10, 50, 95, 140])
def test_the_segments_of_a_line_have_its_place_and_its_angle(degrees):
    path = ray(degrees, -30, 30)
    with Pool() as pool:
        (segments,) = decompose.decompose(model_image(photograph([path]), SIGMA, None, None, False, pool), pool, bool)
    misses = KDTree(path).query(np.column_stack([segments["row"], segments["col"]]))[0]
    assert np.average(misses < SIGMA, weights=segments["light"]) > 0.75
    angles = np.arctan2(segments["down"], segments["right"], dtype=float)
    assert len(set(angles)) <= 12
    mean = np.angle(np.sum(segments["light"] * np.exp(2j * (angles - np.radians(degrees))))) / 2
    assert abs(mean) < 0.02


def test_no_seam_shows_between_tiles(monkeypatch):
    paths = [ray(degrees, -85, 85, (96, 96 + degrees / 9)) for degrees in (0, 30, 75, 130)]
    paths[0] = ray(0, -85, 85, (63.5, 96))  # along a seam
    image = photograph(paths, shape=(192, 192))
    whole = trace_filaments(image)
    monkeypatch.setitem(tiles.LARGEST_TILES, 2, (64, 64))
    tiled = trace_filaments(image)
    assert_traces(tiled, paths)
    tree = KDTree(np.concatenate([np.linspace(path[:-1], path[1:], 200).reshape(-1, 2) for path in whole.paths]))
    assert np.mean(tree.query(np.concatenate(tiled.paths))[0] < np.concatenate(tiled.position_errors)) > 0.98


def test_workers_do_not_change_a_tiled_result(monkeypatch):
    monkeypatch.setitem(tiles.LARGEST_TILES, 2, (64, 64))
    image = simulate.draw_filaments(8, (150, 150), background=40, poisson=True, rng=0)[0]
    alone, shared = (np.concatenate(trace_filaments(image, workers=workers).paths) for workers in (1, 3))
    np.testing.assert_array_equal(alone, shared)
