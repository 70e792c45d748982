"""Fitting each track to the kymograph less all the others: its path, light, width and ends."""

import numpy as np

from linesr._imaging.variance import robust_variance
from linesr._kymographs.evidence import BREAK_COST, DARK_COST, presence
from linesr._kymographs.motion import (
    OWN_WANDER_COST,
    SHORTEST_RUN,
    WANDERS,
    choose_motion,
    choose_turns,
    most_wander,
    smooth_path,
)
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import blurred_width, concatenate, crowding, new_track, split_runs, typical_light
from linesr._linalg.banded import solve_banded

MOST_USUAL_WANDER = 0.06  # sigmas^2 per row; more would make it cheap to string unrelated particles together
MOST_TRACK_COST = 8.0  # nats that one track can hold against it, since a track may have a wander of its own
WIDTH_RANGE = 0.6, 2.0  # times what the PSF and the speed suggest
WIDTH_SPREAD = 0.15  # relative; the prior of a run's width
END_ROWS = 8  # rows that tell how bright a track is near its end
END_REACH = 30  # rows by which an end may move in one step
LEAST_DRIFT = 1e-4  # per row; lets the light change by 10% in 100 rows
DRIFT_LAG = 6  # rows over which a change of light is told from noise
ALONE = 0.1  # the crowding below which a row shows a track's own light
FEWEST_CHANGES = 30  # to measure a variance within a quarter
DRIFT_MARGIN = 1.65  # standard errors, which a steady light exceeds in one kymograph of 20
LIGHT_FLOOR = 0.05  # of a track's typical light; no row has less, so that its share of a pixel is defined
STUDENT = 4  # degrees of freedom of the errors in light, since particles blink and cross
REWEIGHTINGS = 3  # of least squares, to fit with such errors


def fit_path(scene: Scene, track: np.ndarray) -> None:
    _, track["turn"], wander = choose_motion(track, scene.wander, scene.sigma)
    smooth_path(track, wander, scene.sigma)


def fit_tracks(scene: Scene, move_ends: bool = True) -> None:
    """One sweep over the tracks. One that has nothing left is dropped."""
    kept = []
    for track in scene.tracks:
        scene.remove(track)
        if not track["light"].any():  # it is new, and positions cannot be measured without its light
            _fit_light(scene, scene.measure(track))
        fit_path(scene, scene.measure(track))
        _fit_widths(scene, scene.measure(track))
        _fit_light(scene, scene.measure(track))
        if move_ends:
            track = _move_end(scene, _move_end(scene, track, 1), -1)
        if len(track) >= SHORTEST_RUN and track["light"].any():
            scene.add(track)
            kept.append(track)
    scene.tracks = kept


def _move_end(scene: Scene, track: np.ndarray, direction: int) -> np.ndarray:
    """Put the last end (direction 1) or the first (-1) where the light stops, going straight on if it does not.

    The likeliest end is where the summed log likelihood ratio of the rows before it peaks.
    """
    spots = track[::direction]
    light = typical_light(spots[-END_ROWS:]) or typical_light(spots)
    if len(spots) < SHORTEST_RUN or not light:
        return track[:0]
    settled, last = spots[:-END_ROWS], spots[-END_ROWS:]
    candidates = concatenate([last, _continuation(scene, spots[-1], direction, light)])
    totals = np.r_[0, np.cumsum(_end_gains(scene, candidates, light))]
    is_broken = np.maximum.accumulate(totals) - totals > BREAK_COST
    is_broken[: len(last)] = False  # only a gap beyond the present end stops it
    count = totals[~np.logical_or.accumulate(is_broken)].argmax()
    return concatenate([settled, candidates[:count]])[::direction].copy()


def _continuation(scene: Scene, end: np.void, direction: int, light: float) -> np.ndarray:
    """The measured spots that follow an end if it goes straight on."""
    steps = direction * np.arange(1, END_REACH + 1)
    rows, positions = end["row"] + steps, end["position"] + end["velocity"] * steps
    inside = (rows >= 0) & (rows < len(scene.image))
    spots = scene.measure(new_track(rows[inside], positions[inside], end["width"], light))
    spots["velocity"], spots["velocity_variance"] = end["velocity"], end["velocity_variance"]
    return spots


def _end_gains(scene: Scene, spots: np.ndarray, light: float) -> np.ndarray:
    """Each row's log likelihood ratio for a particle with this light. One that has left the image counts as dark."""
    is_inside = (spots["position"] >= -0.5) & (spots["position"] <= scene.image.shape[1] - 0.5)
    return np.where(is_inside, presence(spots, light), -DARK_COST)


def _fit_light(scene: Scene, track: np.ndarray) -> None:
    """Smooth the measured light as a random walk, by reweighted least squares.

    It minimises sum(weights * (light - measured)^2) + stiffness * sum(diff(light)^2), a tridiagonal system.
    Rows that stand out get little weight.
    """
    typical = typical_light(track)
    if not typical:
        track["light"] = 0
        return
    light = track["light"].copy() if track["light"].any() else np.full(len(track), typical)
    stiffness = 1 / (scene.light_drift * typical**2)
    neighbours = np.full(len(track), 2)
    np.subtract.at(neighbours, [0, -1], 1)
    for _ in range(REWEIGHTINGS):
        weights = 1 / (track["light_variance"] + (track["measured_light"] - light) ** 2 / STUDENT)
        band = np.column_stack([weights + neighbours * stiffness, np.full(len(track), -stiffness)])
        light = weights * track["measured_light"]
        solve_banded(band, light)
    track["light"] = np.maximum(light, LIGHT_FLOOR * typical)


def _fit_widths(scene: Scene, track: np.ndarray) -> None:
    """One width per run: the weighted mean of those that its rows measure, and of the one that its speed suggests."""
    for run in split_runs(track):
        expected = blurred_width(scene.sigma, run["velocity"][0])
        weights, widths = run["widening_weight"], run["width"] * (1 + run["widening"])
        width = (weights @ widths + expected / WIDTH_SPREAD**2) / (weights.sum() + 1 / WIDTH_SPREAD**2)
        run["width"] = np.clip(width, WIDTH_RANGE[0] * expected, WIDTH_RANGE[1] * expected)


def estimate_light_drift(scene: Scene) -> float:
    """The relative change of light over n rows has the variance 2 * noise + n * drift, so two lags give the drift.

    Only what exceeds the error of their difference counts, since a track whose light may drift can take up the light of
    a particle that runs beside it.
    """
    changes: dict[int, list[float]] = {1: [], DRIFT_LAG: []}
    for track in scene.tracks:
        is_clear = (crowding(track) < ALONE) & np.isfinite(track["variance"])
        light = track["measured_light"] / track["light"].mean()
        for lag, pooled in changes.items():
            pooled.extend((light[lag:] - light[:-lag])[is_clear[lag:] & is_clear[:-lag]])
    count = len(changes[DRIFT_LAG])
    if count < FEWEST_CHANGES:
        return scene.light_drift
    short, long = (robust_variance(np.array(pooled)) for pooled in changes.values())
    error = np.hypot(short, long) * np.sqrt(2 / count)  # of the difference between two sample variances
    return max((long - short - DRIFT_MARGIN * error) / (DRIFT_LAG - 1), LEAST_DRIFT)


def estimate_wander(scene: Scene) -> float:
    """The usual wander: the one at which all tracks together cost least."""
    wanders = WANDERS[WANDERS <= MOST_USUAL_WANDER] * scene.sigma**2
    totals = np.where(wanders > 0, OWN_WANDER_COST, 0)
    for track in scene.tracks:
        allowed = np.minimum(wanders, most_wander(track, scene.sigma))
        costs = np.array([choose_turns(track, wander, scene.sigma)[0] for wander in allowed])
        totals += np.minimum(costs - costs.min(), MOST_TRACK_COST)
    return float(wanders[totals.argmin()])
