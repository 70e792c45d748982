"""Fitting each track to the kymograph less all the others: its path, light, width and ends."""

import numpy as np

from linesr._imaging.variance import robust_variance
from linesr._kymographs.evidence import BREAK_COST, DARK_COST, DIMMEST, OTHERS_ERROR, presence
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
WANDER_ROW_COST = 0.01  # nats per row that it must gain; crossings and turns alone make tracks seem to wander a little
MOST_TRACK_COST = 8.0  # nats that one track can hold against it, since a track may have a wander of its own
WIDTH_RANGE = 0.6, 2.0  # times what the PSF and the speed suggest
WIDTH_SPREAD = 0.15  # relative; the prior of a run's width
NARROWEST = 0.5  # px; a narrower spot falls between the pixels
END_ROWS = 8  # rows that tell how bright a track is near its end
END_REACH = 30  # rows by which an end may move in one step
END_ROW_COST = 0.05  # nats, so that a row that says nothing is left out
LEAST_DRIFT = 1e-4  # per row; lets the light change by 10% in 100 rows
DRIFT_LAG = 6  # rows over which a change of light is told from noise
ALONE = 0.1  # the crowding below which a row shows a track's own light
FEWEST_CHANGES = 30  # to measure a variance within a quarter
LIGHT_FLOOR = 0.05  # of a track's typical light; no row's is known better, or is less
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
        if not track["light"].any():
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
    """Put the last end (direction 1) or the first (-1) where the light stops, going straight on if it does not."""
    spots = track[::direction]
    if len(spots) < SHORTEST_RUN or not (light := typical_light(spots[-END_ROWS:]) or typical_light(spots)):
        return track[:0]
    end, (height, width) = spots[-1], scene.image.shape
    steps = direction * np.arange(1, END_REACH + 1)
    rows, positions = end["row"] + steps, end["position"] + end["velocity"] * steps
    inside = (rows >= 0) & (rows < height)
    beyond = scene.measure(new_track(rows[inside], positions[inside], end["width"], light))
    beyond["velocity"], beyond["velocity_variance"] = end["velocity"], end["velocity_variance"]
    spots, count = concatenate([spots, beyond]), len(spots)
    start = max(count - END_ROWS, 0)
    if (noise := np.sqrt(spots["light_variance"][start:].min())) < np.inf:
        # A row counts as lit from half of `light`, and that must lie above the stripes.
        light = max(light, (DIMMEST + 2 * scene.noise.stripes) * noise)
    gains = presence(spots[start:], light) - END_ROW_COST
    gains[abs(spots["position"][start:] - (width - 1) / 2) > width / 2] = -DARK_COST
    totals = np.r_[0, np.cumsum(gains)]
    is_broken = np.maximum.accumulate(totals) - totals > BREAK_COST
    is_broken[: count - start] = False  # only a gap beyond the present end stops it
    stop = start + totals[~np.logical_or.accumulate(is_broken)].argmax()
    return spots[:stop][::direction].copy()


def _fit_light(scene: Scene, track: np.ndarray) -> None:
    """Smooth the measured light as a random walk. Rows that others cover, or that stand out, count for little."""
    typical = typical_light(track)
    if not typical:
        track["light"] = 0
        return
    light = track["light"].copy() if track["light"].any() else np.full(len(track), typical)
    stiffness = 1 / (scene.light_drift * typical**2)
    variance = track["light_variance"] + (OTHERS_ERROR * track["other_light"]) ** 2 + (LIGHT_FLOOR * typical) ** 2
    for _ in range(REWEIGHTINGS):
        weights = 1 / (variance + (track["measured_light"] - light) ** 2 / STUDENT)
        band = np.column_stack([weights + 2 * stiffness, np.full(len(track), -stiffness)])
        band[0, 0] -= stiffness
        band[-1, 0] -= stiffness
        light = weights * track["measured_light"]
        solve_banded(band, light)
    track["light"] = np.maximum(light, LIGHT_FLOOR * typical)


def _fit_widths(scene: Scene, track: np.ndarray) -> None:
    """One width per run: the weighted mean of those that its rows measure, and of the one that its speed suggests."""
    for run in split_runs(track):
        expected = blurred_width(scene.sigma, run["velocity"][0])
        weights, widths = run["widening_weight"], run["width"] * (1 + np.clip(run["widening"], -1, 1))
        width = (weights @ widths + expected / WIDTH_SPREAD**2) / (weights.sum() + 1 / WIDTH_SPREAD**2)
        run["width"] = np.clip(width, max(WIDTH_RANGE[0] * expected, NARROWEST), WIDTH_RANGE[1] * expected)


def estimate_light_drift(scene: Scene) -> float:
    """The relative change of light over n rows has the variance 2 * noise + n * drift, so two lags give the drift."""
    changes: dict[int, list[float]] = {1: [], DRIFT_LAG: []}
    for track in scene.tracks:
        is_clear = (crowding(track) < ALONE) & np.isfinite(track["variance"])
        light = track["measured_light"] / track["light"].mean()
        for lag, pooled in changes.items():
            pooled.extend((light[lag:] - light[:-lag])[is_clear[lag:] & is_clear[:-lag]])
    if min(map(len, changes.values())) < FEWEST_CHANGES:
        return scene.light_drift
    short, long = (robust_variance(np.array(pooled)) for pooled in changes.values())
    return max((long - short) / (DRIFT_LAG - 1), LEAST_DRIFT)


def estimate_wander(scene: Scene) -> float:
    """The usual wander: the one at which all tracks together cost least."""
    wanders = WANDERS[WANDERS <= MOST_USUAL_WANDER] * scene.sigma**2
    totals = (wanders > 0) * (OWN_WANDER_COST + WANDER_ROW_COST * sum(map(len, scene.tracks)))
    for track in scene.tracks:
        allowed = np.minimum(wanders, most_wander(track, scene.sigma))
        costs = np.array([choose_turns(track, wander, scene.sigma)[0] for wander in allowed])
        totals += np.minimum(costs - costs.min(), MOST_TRACK_COST)
    return float(wanders[totals.argmin()])
