"""Tracks that the search has got wrong, and how fitting and reconnecting put them right."""

import numpy as np
import pytest

from benchmarks.kymograph_scenes import expected_photons
from linesr._kymographs.fit import estimate_light_drift, fit_tracks
from linesr._kymographs.reconnect import reconnect
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import new_track


def fitted(photons, *paths):
    """A scene with a track along each (rows, cols) polyline."""
    scene = Scene(np.random.default_rng(0).poisson(photons) / photons.max(), np.ones(photons.shape, bool), 1.4)
    for times, places in paths:
        rows = np.arange(times[0], times[-1] + 1)
        scene.tracks.append(new_track(rows, np.interp(rows, times, places), 1.4))
    for _ in range(2):
        fit_tracks(scene, move_ends=False)
        scene.fit_background()
    return scene


def spans(scene):
    return np.array(sorted(track["row"][[0, -1]].tolist() for track in scene.tracks))


def test_a_hop_from_one_particle_to_another_is_cut_out():
    photons = expected_photons([([-1, 45.5], [40, 40]), ([52.5, 100], [80, 80])])
    scene = fitted(photons, ([0, 45, 53, 99], [40, 40, 80, 80]))
    reconnect(scene)
    assert spans(scene) == pytest.approx(np.array([[0, 45], [53, 99]]), abs=2)


def test_the_first_run_of_a_pruned_track_is_no_hop():
    path = [20, 30, 70], [20, 50, 50]
    scene = fitted(expected_photons([path], height=100), path)
    scene.tracks[0]["turn"][0] = True  # as when the run before it has been pruned
    assert not reconnect(scene)


def test_two_pieces_that_overlap_are_joined():
    scene = fitted(expected_photons([([5, 95], [10, 100])]), ([5, 54], [10, 59]), ([48, 95], [53, 100]))
    reconnect(scene)
    assert [5, 95] in spans(scene).tolist()


def test_particles_that_pause_together_are_told_apart_by_their_light():
    rows = [0, 40, 55, 99]
    bright, dim = (rows, [24, 64, 64, 20]), (rows, [104, 64, 64, 108])
    photons = expected_photons([bright], height=200) + expected_photons([dim], height=50, background=0)
    scene = fitted(photons, (rows, [24, 64, 64, 108]), (rows, [104, 64, 64, 20]))
    reconnect(scene)
    ends = sorted(track["position"][[0, -1]].tolist() for track in scene.tracks)
    assert np.array(ends) == pytest.approx(np.array([[24, 20], [104, 108]]), abs=1)


def test_the_drift_of_light_is_measured():
    paths = [([0, 299], [col, col]) for col in (20, 50, 80, 110)]
    walks = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, (4, 300, 1)), axis=1))
    spots = [expected_photons([path], (300, 128), height=2000, background=0) for path in paths]
    assert estimate_light_drift(fitted(20 + np.sum(walks * spots, axis=0), *paths)) == pytest.approx(0.02**2, rel=0.4)


def test_an_end_does_not_move_across_the_dark_to_another_particle():
    first, second = ([5, 40], [10, 45]), ([50, 95], [55, 100])
    scene = fitted(expected_photons([first, second], height=100), first)
    fit_tracks(scene)
    assert spans(scene) == pytest.approx(np.array([[5, 40]]), abs=1)
