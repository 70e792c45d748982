"""Finding tracks in what the model leaves: the likeliest paths of constant-velocity runs, by dynamic programming.

No spot has to be found in its own row, so a track may be too dim for that, or so fast that its spots do not touch.
A path gains its spots' scores, and pays START_COST once, `run_cost` at each turn, and a cost for each row that depends
on its velocity.
"""

import numpy as np
from scipy import ndimage

from linesr._imaging.interpolation import resample
from linesr._kymographs.evidence import (
    DARK_COST,
    DIMMEST,
    FLANKS,
    LEAST_PROMINENCE,
    MODEL_ERROR,
    UNSEEN_COST,
    least_evidence,
    spot_scores,
)
from linesr._kymographs.motion import SHORTEST_RUN, TURN_COST, run_cost
from linesr._kymographs.noise import light_map
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import ROOT_TWO_PI, blurred_width, draw, new_track
from linesr._runtime.compiled import kernel

WIDTHS = np.array([1.0, 1.8, 3.2])  # sigmas at which spots are sought, since the exposure widens a fast one
NEARBY = 3.0  # widths within which the error of a brighter spot's model counts
CELL = 0.4  # sigmas between the positions that are tried
FASTEST = 16.0  # sigmas per row
SLOW_STEP = 0.07  # sigmas per row between the slow velocities that are tried
FAST_STEP = 0.05  # relative, between the fast ones
START_COST = 10.0  # nats; a path is also cut where it has lost this much, as a new one is then cheaper
TRAVEL_COST = 0.04  # nats per sigma travelled; in clutter, unrelated spots could be strung together at a high speed
TAKEN_REACH = 1.5  # widths around a track, within which it can be crossed but not followed

# For each cell, the best path that ends there. Its last run has this velocity and began in the row `start`.
ENDING = np.dtype([("score", "f4"), ("start", "i4"), ("velocity", "i2"), ("turned", "?")], align=True)


def find_tracks(scene: Scene) -> list[np.ndarray]:
    """New tracks, with rough positions and no light yet."""
    sigma, (rows, cols) = scene.sigma, scene.image.shape
    cells = int(np.ceil(cols / (CELL * sigma)))
    cell_width, velocities = cols / cells, _velocities(sigma, cols)
    widths, speeds = blurred_width(sigma, velocities), abs(velocities) / sigma
    # For each velocity: the nearest of WIDTHS, the cells that it has come by each row, and its costs.
    layers = abs(np.log(widths[:, None] / (sigma * WIDTHS))).argmin(axis=1)
    shifts = np.rint(np.arange(-1, rows)[:, None] * velocities / cell_width).astype(np.int64)
    row_costs = (DIMMEST * scene.noise.stripes_at(speeds) + TRAVEL_COST * speeds).astype(np.float32)
    scores, endings = _score_cells(scene, cells), np.zeros((rows, cells), ENDING)
    _best_paths(scores, layers, shifts, row_costs, run_cost(speeds).astype(np.float32), endings)
    least = least_evidence(scene)
    ends = np.argwhere(endings["score"] > least - START_COST)
    ends = ends[np.argsort(-endings["score"][tuple(ends.T)], kind="stable")]
    reaches = np.rint(TAKEN_REACH * sigma * WIDTHS[layers] / cell_width).astype(np.int64)
    paths = _trace_back(ends, endings, scores, layers, shifts, row_costs, reaches, least)
    return [new_track(path[:, 0], (path[:, 1] + 0.5) * cell_width - 0.5, widths[path[:, 2]]) for path in paths]


def _velocities(sigma: float, cols: int) -> np.ndarray:
    """In px per row, slowest first. A sinh has even steps at first, and then relative ones."""
    knee = SLOW_STEP / FAST_STEP
    speeds = sigma * knee * np.sinh(np.arange(FAST_STEP, np.arcsinh(FASTEST / knee) + FAST_STEP, FAST_STEP))
    speeds = speeds[speeds * SHORTEST_RUN < cols]  # a run must fit into the image
    return np.r_[0, np.outer(speeds, (1, -1)).ravel()]


def _score_cells(scene: Scene, cells: int) -> np.ndarray:
    """(WIDTHS, rows, cells) scores for a further spot."""
    (rows, cols), weights = scene.image.shape, scene.noise.weights
    is_unseen = _taken_pixels(scene) | ~scene.used
    scores = np.empty((len(WIDTHS), rows, cells), np.float32)
    for layer, width in enumerate(WIDTHS * scene.sigma):
        light, precision = light_map(scene.signal - scene.model, weights, width)
        all_light = np.maximum(light, 0) + light_map(scene.model, weights, width)[0]
        nearby = ndimage.maximum_filter1d(all_light * scene.used, 2 * round(NEARBY * width) + 1, axis=1)
        light = np.minimum(light, _most_light(scene.smoothed, width) + precision**-0.5)  # give or take its error
        at_pixels = spot_scores(scene, light, 1 / precision, MODEL_ERROR * nearby, stripes=0)  # see `row_costs`
        at_pixels[is_unseen] = -UNSEEN_COST
        scores[layer] = resample(at_pixels.astype(np.float32), (1, cells / cols), (rows, cells))
    return scores


def _taken_pixels(scene: Scene) -> np.ndarray:
    """Those within TAKEN_REACH of a track, found by drawing each with the height 1."""
    heights = np.zeros(scene.image.shape)
    for track in scene.tracks:
        draw(track, track["width"] * ROOT_TWO_PI, heights)
    return heights > np.exp(-0.5 * TAKEN_REACH**2)


def _most_light(image: np.ndarray, width: float) -> np.ndarray:
    """That a spot can have and still be prominent, given how far the image falls. So no path follows an edge."""
    half = round(FLANKS[-1] * width / 2)
    left, right = (ndimage.minimum_filter1d(image, 2 * half + 1, mode="nearest", origin=side) for side in (half, -half))
    height = (image - np.maximum(left, right)) / LEAST_PROMINENCE
    return height * ROOT_TWO_PI * width


@kernel
def _best_paths(
    scores: np.ndarray,
    layers: np.ndarray,
    shifts: np.ndarray,
    row_costs: np.ndarray,
    run_costs: np.ndarray,
    endings: np.ndarray,
) -> None:
    """Viterbi's algorithm on (velocity, cell). `shifts[t + 1, v]` is how far velocity v has come by row t.

    A path has a `total`, a `slack` that it may still lose before it is cut, and an `origin`, which is twice the first
    row of its last run, plus 1 if that began with a turn. Each is kept for this row and the last.
    """
    rows, cells = endings.shape
    lost, start_cost = np.float32(-1e9), np.float32(START_COST)
    total, slack = np.full((2, len(layers), cells), lost), np.zeros((2, len(layers), cells), np.float32)
    origin = np.zeros((2, len(layers), cells), np.int32)
    # Per cell, the best path whose last run is long enough to end.
    best, best_slack = np.full((2, cells), lost), np.zeros((2, cells), np.float32)
    best_velocity, turned_here = np.zeros(cells, np.int32), np.zeros(cells, np.int32)
    for t in range(rows):
        now, then = t % 2, 1 - t % 2
        best[now], turned_here[:] = lost, 2 * t + 1
        leader, leader_slack = best[now], best_slack[now]
        too_recent = 2 * (t - SHORTEST_RUN + 2)  # the first origin of a run that is still too short to end
        for v in range(len(layers)):
            step = shifts[t + 1, v] - shifts[t, v]
            low, high = max(step, 0), cells + min(step, 0)
            here, before = slice(low, high), slice(low - step, high - step)
            # A path starts here, goes straight on, or turns from the best one of the last row.
            totals, slacks, origins = total[now, v], slack[now, v], origin[now, v]
            totals[:], slacks[:], origins[:] = -start_cost, start_cost, 2 * t
            paths = totals[here], slacks[here], origins[here]
            _keep_better(paths, total[then, v, before], slack[then, v, before], origin[then, v, before], np.float32(0))
            _keep_better(paths, best[then, before], best_slack[then, before], turned_here[before], run_costs[v])
            score, row_cost = scores[layers[v], t], row_costs[v]
            for j in range(cells):
                totals[j] += score[j] - row_cost
                slacks[j] = min(slacks[j] + score[j] - row_cost, start_cost)
            for j in range(cells):
                leads = (totals[j] > leader[j]) & (origins[j] < too_recent)
                leader[j] = totals[j] if leads else leader[j]
                leader_slack[j] = slacks[j] if leads else leader_slack[j]
                best_velocity[j] = v if leads else best_velocity[j]
        for j in range(cells):
            ending, first = endings[t, j], origin[now, best_velocity[j], j]
            ending.score, ending.velocity = leader[j], best_velocity[j]
            ending.start, ending.turned = first // 2, first % 2


@kernel
def _keep_better(paths: tuple, total: np.ndarray, slack: np.ndarray, origin: np.ndarray, cost: np.float32) -> None:
    """Replace each of the `paths` by the one given, if that can pay the `cost` and is then still better."""
    totals, slacks, origins = paths
    for j in range(len(total)):
        better = (slack[j] > cost) & (total[j] - cost > totals[j])
        totals[j] = total[j] - cost if better else totals[j]
        slacks[j] = slack[j] - cost if better else slacks[j]
        origins[j] = origin[j] if better else origins[j]


@kernel
def _trace_back(
    ends: np.ndarray,
    endings: np.ndarray,
    scores: np.ndarray,
    layers: np.ndarray,
    shifts: np.ndarray,
    row_costs: np.ndarray,
    reaches: np.ndarray,
    least: float,
) -> list[np.ndarray]:
    """Follow paths back from their ends, best first, and return them as (row, cell, velocity).

    Each is scored anew, with the cells that better ones have taken as dark. It starts where that score peaks.
    """
    taken = np.zeros(endings.shape, np.bool_)
    path, paths = np.empty((len(endings), 3), np.int64), []
    for last, cell in ends:
        ending = endings[last, cell]
        if taken[last, cell] or scores[layers[ending.velocity], last, cell] <= 0:
            continue
        total, best, first = 0.0, 0.0, last
        for t in range(last, -1, -1):
            v = ending.velocity
            path[t, 0], path[t, 1], path[t, 2] = t, cell, v
            total += -DARK_COST if taken[t, cell] else scores[layers[v], t, cell] - row_costs[v]
            if total > best:
                best, first = total, t
            cell -= shifts[t + 1, v] - shifts[t, v]
            if total < best - START_COST or total < 0 or (t == ending.start and not ending.turned):
                break
            if t == ending.start:
                total, ending = total - TURN_COST, endings[t - 1, cell]
        if best > least:
            paths.append(path[first : last + 1].copy())
            for t, cell, v in path[first : last + 1]:
                taken[t, max(cell - reaches[v], 0) : cell + reaches[v] + 1] = True
    return paths
