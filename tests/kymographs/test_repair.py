"""Tracks that the search has got wrong, and how fitting and reconnecting put them right."""

import numpy as np
import pytest

from benchmarks.kymograph_scenes import expected_photons
from linesr._kymographs.evidence import least_evidence
from linesr._kymographs.fit import LEAST_DRIFT, estimate_light_drift, estimate_wander, fit_tracks
from linesr._kymographs.prune import prune
from linesr._kymographs.reconnect import reconnect
from linesr._kymographs.scene import Scene
from linesr._kymographs.trace import _fit_and_repair
from linesr._kymographs.track import concatenate, new_track

ALONG = [5, 95], [10, 100]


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


def test_two_pieces_that_are_each_too_weak_are_kept_until_they_are_joined():
    pieces = ([30, 34], [40, 44]), ([41, 45], [51, 55])
    scene = fitted(expected_photons([([29.5, 34.5], [39.5, 44.5]), ([40.5, 45.5], [50.5, 55.5])], height=13), *pieces)
    _fit_and_repair(scene)
    assert spans(scene) == pytest.approx(np.array([[30, 45]]), abs=2)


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


def test_the_noise_of_a_steady_light_is_no_drift():
    paths = [([0, 99], [col, col]) for col in (20, 50, 80, 110)]
    drifts = [estimate_light_drift(fitted(expected_photons(paths, height=h), *paths)) for h in range(20, 40, 2)]
    assert drifts.count(LEAST_DRIFT) >= 8  # each has a chance of 95%


def test_a_few_rows_do_not_tell_the_drift_of_light():
    path = [40, 55], [20, 35]
    scene = fitted(expected_photons([path]), path)
    assert estimate_light_drift(scene) == scene.light_drift


def test_an_end_does_not_move_across_the_dark_to_another_particle():
    first, second = ([5, 40], [10, 45]), ([50, 95], [55, 100])
    scene = fitted(expected_photons([first, second], height=100), first)
    fit_tracks(scene)
    assert spans(scene) == pytest.approx(np.array([[5, 40]]), abs=1)


def test_of_two_tracks_on_one_particle_one_is_pruned():
    scene = fitted(expected_photons([ALONG], height=100), ALONG)
    scene.tracks[0]["light"] /= 2
    scene.tracks.append(scene.tracks[0].copy())
    prune(scene, least_evidence(scene))
    assert spans(scene).tolist() == [[5, 95]]


def test_a_run_without_light_is_pruned_though_it_is_too_short_for_a_break():
    scene = fitted(expected_photons([([5, 45, 85.5], [20, 60, 60])]), ([5, 45, 85], [20, 60, 60]))
    (track,) = scene.tracks
    dark = new_track(np.arange(86, 90), 60 + 3 * np.arange(1, 5), 1.4, track["light"][-1])
    dark["turn"][0] = True
    scene.add(dark)
    scene.tracks = [concatenate([track, dark])]
    prune(scene, least_evidence(scene))
    assert spans(scene).tolist() == [[5, 85]]


def test_a_pause_under_another_particle_is_not_pruned():
    resting, pausing = ([0, 99], [64, 64]), ([0, 40, 55, 99], [104, 64, 64, 108])
    scene = fitted(expected_photons([resting, pausing], height=100), resting, pausing)
    prune(scene, least_evidence(scene))
    assert spans(scene).tolist() == [[0, 99], [0, 99]]


def test_two_pieces_are_joined_under_a_track_that_has_taken_their_light():
    other, path = ([0, 99], [55, 65]), ([0, 99], [45, 75])
    scene = fitted(expected_photons([other, path]), other, ([0, 38], [45, 56.5]), ([62, 99], [63.8, 75]))
    for _ in range(3):
        fit_tracks(scene, move_ends=False)
    reconnect(scene)
    assert spans(scene).tolist() == [[0, 99], [0, 99]]


def test_a_short_run_that_has_light_is_no_hop():
    path = [0, 45, 50, 99], [40, 40, 60, 60]
    photons = expected_photons([path], height=100, background=0) * np.where(np.arange(100) < 48, 1, 0.4)[:, None]
    assert not reconnect(fitted(20 + photons, path))


def test_a_flash_beyond_a_dim_track_does_not_draw_its_end_there():
    dim = [5, 40], [10, 45]
    flash = expected_photons([([43.5, 44.5], [49, 49])], height=150, background=0)
    scene = fitted(expected_photons([dim], height=8) + flash, dim)
    fit_tracks(scene)
    assert spans(scene) == pytest.approx(np.array([[5, 40]]), abs=2)


def test_a_flash_on_a_track_does_not_change_its_light():
    flash = expected_photons([([49.5, 51.5], [55, 56])], height=400, background=0)
    scene = fitted(expected_photons([ALONG], height=100) + flash, ALONG)
    assert scene.tracks[0]["light"] == pytest.approx(np.median(scene.tracks[0]["light"]), rel=0.15)


def wandering(steps, cols):
    """A fitted scene of particles whose random steps have these standard deviations."""
    walks = np.cumsum(np.random.default_rng(0).normal(size=(len(steps), 100)), axis=1)
    paths = [(np.arange(100), col + step * walk) for col, step, walk in zip(cols, steps, walks, strict=True)]
    return fitted(expected_photons(paths, (100, 256), height=200), *paths)


def test_the_usual_wander_is_that_of_most_tracks():
    cols = range(30, 256, 40)
    assert estimate_wander(wandering([0.3, 0, 0], cols[:3])) == 0
    assert 1 / 4 < estimate_wander(wandering([0.2] * 6, cols)) / 0.2**2 < 4  # the step between those that are tried


def test_the_usual_wander_is_not_that_of_diffusing_particles():
    assert estimate_wander(wandering([0.8] * 4, range(40, 256, 60))) < 0.8**2 / 4
