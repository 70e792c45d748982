"""Dropping the stretches of track that have too little evidence."""

from itertools import pairwise

import numpy as np

from linesr._geometry.polylines import stretches_where
from linesr._kymographs.evidence import BREAK_COST, track_scores
from linesr._kymographs.motion import SHORTEST_RUN, run_cost, straightening_turns
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import crowding
from linesr._linalg.viterbi import best_runs

COVERED = 0.3  # the mean crowding from which other tracks hide a run's evidence


def prune(scene: Scene, least: float) -> int:
    """Keep the stretches of track that have `least` evidence, and return how many tracks changed.

    The weakest go first, so that of two tracks on one particle the other stays.
    """
    kept, changed = [], 0
    for track in sorted(scene.tracks, key=lambda track: (track["light"] * (1 - crowding(track))).sum()):
        scene.remove(track)
        scores = track_scores(scene, scene.measure(track))
        is_lit = best_runs(scores, np.array([0, len(scores)]), BREAK_COST / 2)  # a break switches off and on
        spans = [span for lit in stretches_where(is_lit) for span in _supported_runs(scene, track, scores, lit)]
        pieces = [track[a:b].copy() for a, b in spans if scores[a:b].sum() > least and b - a >= SHORTEST_RUN]
        changed += [len(piece) for piece in pieces] != [len(track)]
        for piece in pieces:
            scene.add(piece)
        kept += pieces
    scene.tracks = kept[::-1]
    return changed


def _supported_runs(scene: Scene, track: np.ndarray, scores: np.ndarray, stretch: slice) -> list[tuple]:
    """What is left of a stretch without the runs that do not pay their cost, such as a hop between two particles.

    An inner run need not pay where another track covers it.
    """
    start, stop = stretch.start, stretch.stop
    spans, first, turns = [], start, straightening_turns(track[stretch], scene.sigma)
    for a, b in pairwise([start, *np.flatnonzero(turns[1:]) + start + 1, stop]):
        evidence, is_inner = scores[a:b].sum(), first < a and b < stop
        speed = abs(track["position"][b - 1] - track["position"][a]) / (b - a) / scene.sigma
        cost = 0 if is_inner and crowding(track[a:b]).mean() > COVERED else run_cost(speed)
        if evidence < cost:
            spans.append((first, a))
            first = b
    return [*spans, (first, stop)]
