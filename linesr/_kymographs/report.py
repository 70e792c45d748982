"""From fitted tracks to runs: where each starts and stops."""

from itertools import pairwise

import numpy as np

from linesr._kymographs.motion import choose_motion, expected_wander, smooth_path, straightening_turns
from linesr._kymographs.runs import Runs
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import split_runs, typical_light

# Factors on a velocity's error, from simulations.
CHOICE_FACTOR = 1.2  # the fit takes its own turns, ends and crossings for certain
DEVIATION_FACTOR = 1.6  # a run that was cut where a wandering track deviates most is no typical stretch of it
TURN_REACH = 1.5  # rows by which a turn may move, to where its two runs meet; under half of the shortest run


def report(scene: Scene, scale: float) -> Runs:
    """`scale` turns the scene's intensities into the image's."""
    tracks = sorted(scene.tracks, key=lambda track: (track["row"][0], -track["light"].sum()))
    errors = [error for track in tracks for error in _fit_runs(scene, track)]
    runs = [run for track in tracks for run in split_runs(track)]
    return Runs(
        endpoints=np.concatenate([np.empty((0, 2, 2)), *map(_endpoints, tracks)]),
        velocities=np.array([run["velocity"][0] for run in runs]),
        velocity_errors=np.array(errors),
        amplitudes=scale * np.array([typical_light(run) for run in runs]),
        ids=np.array([k for k, track in enumerate(tracks) for _ in split_runs(track)], np.int64),
    )


def _fit_runs(scene: Scene, track: np.ndarray) -> list[float]:
    """Give the track its final turns and velocities, and return each run's error."""
    _, turns, wander = choose_motion(track, scene.wander, scene.sigma)
    track["turn"], wander = turns, expected_wander(track, wander, scene.sigma)
    smooth_path(track, wander, scene.sigma)
    track["turn"] = straightening_turns(track, scene.sigma)
    smooth_path(track, wander, scene.sigma)
    added_turns = ~turns[np.flatnonzero(track["turn"])]
    is_added = np.r_[False, added_turns, False]  # for each end of a run
    factors = np.where(is_added[:-1] | is_added[1:], DEVIATION_FACTOR, CHOICE_FACTOR)
    return list(factors * np.sqrt([run["velocity_variance"][-1] for run in split_runs(track)]))


def _endpoints(track: np.ndarray) -> np.ndarray:
    """The (row, col) start and stop of each run. A turn is where the lines of its two runs intersect."""
    runs = split_runs(track)
    rows = [float(track["row"][0])]
    for before, after in pairwise(runs):
        middle, change = after["row"][0] - 0.5, after["velocity"][0] - before["velocity"][-1]
        apart = _position(before[-1], middle) - _position(after[0], middle)
        shift = apart / change if change else 0.0
        rows.append(middle + float(np.clip(shift, -TURN_REACH, TURN_REACH)))
    rows.append(float(track["row"][-1]))
    spans = zip(runs, pairwise(rows), strict=True)
    return np.array([[(a, _position(run[0], a)), (b, _position(run[-1], b))] for run, (a, b) in spans])


def _position(spot: np.void, row: float) -> float:
    return float(spot["position"] + spot["velocity"] * (row - spot["row"]))
