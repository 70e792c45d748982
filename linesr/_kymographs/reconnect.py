"""Deciding which piece of track continues which: joins across gaps, exchanges at crossings, and cuts.

Each change is judged by one cost: that of the motion, of starting a track, of dark rows, and of a jump in light.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from linesr._geometry.polylines import stretches_where
from linesr._kymographs.evidence import DARK_COST, presence
from linesr._kymographs.fit import END_ROWS, STUDENT, fit_path
from linesr._kymographs.motion import SHORTEST_RUN, choose_motion
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import concatenate, new_track, split_runs, typical_light
from linesr._runtime.compiled import kernel

TRACK_COST = 7.0  # nats for one more track, beyond the freedom of its position and velocity
STUB_COST = 0.5  # nats at least for each row of a stub that is left out
LONGEST_GAP = 40  # rows
MEETING = 2.5  # sigmas; tracks that come this close may have been mixed up
CONTEXT = 40  # rows before and after a change that are compared
LONGEST_HOP = 16  # rows; a longer run is no hop from one particle to another
JUMP_ROWS = 16  # rows on each side that measure a jump in light
JUMP_SPREAD = 0.25  # the usual log ratio of a track's light before and after a given row
LEAST_GAIN = 0.5  # nats; a smaller one may be undone by the next fit
MOST_ROUNDS = 12  # of changes, in case some undo each other

Change = tuple[float, tuple[int, ...], list[np.ndarray]]  # the gain, the tracks that go, and those that replace them


def reconnect(scene: Scene) -> int:
    """Make the best changes that share no track, until none is left. Return how many were made."""
    made, fresh = 0, set(range(len(scene.tracks)))
    for _ in range(MOST_ROUNDS):
        changes = [change for change in _changes(scene, fresh) if change[0] > LEAST_GAIN]
        removed: set[int] = set()
        added = []
        for _, old, new in sorted(changes, key=lambda change: -change[0]):
            if removed.isdisjoint(old):
                removed.update(old)
                added += new
                made += 1
        if not removed:
            break
        for k in removed:
            scene.remove(scene.tracks[k])
        added = [track.copy() for track in added if len(track) >= SHORTEST_RUN]
        for track in added:
            fit_path(scene, track)
            scene.add(track)
        scene.tracks = added + [track for k, track in enumerate(scene.tracks) if k not in removed]
        fresh = set(range(len(added)))
    return made


def _changes(scene: Scene, fresh: set[int]) -> Iterator[Change]:
    """All changes that involve one of the `fresh` tracks."""
    tracks = scene.tracks
    first, last = (np.array([track["row"][end] for track in tracks]) for end in (0, -1))
    extended = [_extended(track) for track in tracks]
    left, right = (np.array([side(positions) for positions in extended]) for side in (np.min, np.max))
    margin = MEETING * scene.sigma
    for i in sorted(fresh):
        yield from _cuts(scene, i)
        close = (first <= last[i] + LONGEST_GAP) & (last >= first[i] - LONGEST_GAP)
        for j in np.flatnonzero(close & (left < right[i] + margin) & (right > left[i] - margin)).tolist():
            if j > i or j not in fresh:  # each pair once
                rows = np.arange(max(first[i], first[j]) - LONGEST_GAP, min(last[i], last[j]) + LONGEST_GAP + 1)
                a, b = (extended[k][rows - first[k] + LONGEST_GAP] for k in (i, j))
                share_a_row = first[i] <= last[j] and first[j] <= last[i]
                yield from (_exchanges if share_a_row else _joins)(scene, i, j, rows, a - b)


def _extended(track: np.ndarray) -> np.ndarray:
    """The positions, continued straight on for LONGEST_GAP rows each way."""
    steps, (first, last) = np.arange(1, LONGEST_GAP + 1), track[[0, -1]]
    before, after = first["position"] - first["velocity"] * steps[::-1], last["position"] + last["velocity"] * steps
    return np.concatenate([before, track["position"], after])


def _are_near(apart: np.ndarray, sigma: float) -> np.ndarray:
    """For each row, whether two tracks that are so far `apart` meet. Fast ones may do so between two rows."""
    return abs(apart) < MEETING * sigma + abs(np.gradient(apart))


def _joins(scene: Scene, i: int, j: int, rows: np.ndarray, apart: np.ndarray) -> Iterator[Change]:
    """Let the later track continue the earlier, if their extensions, which are so far `apart`, meet near the gap."""
    early, late = sorted((scene.tracks[i], scene.tracks[j]), key=lambda track: track["row"][0])
    end, resume = early["row"][-1], late["row"][0]
    around_gap = (rows >= end - END_ROWS) & (rows <= resume + END_ROWS)
    if _are_near(apart, scene.sigma)[around_gap].any():
        joined = _join(scene, early, late)
        yield _gain(scene, [early, late], [joined], end, resume) - _jump_cost(early, late), (i, j), [joined]


def _exchanges(scene: Scene, i: int, j: int, rows: np.ndarray, apart: np.ndarray) -> Iterator[Change]:
    """Where two tracks meet, let each continue as the other. They are so far `apart` in these `rows`."""
    a, b = scene.tracks[i], scene.tracks[j]
    first, last = max(a["row"][0], b["row"][0]), min(a["row"][-1], b["row"][-1])
    near = _are_near(apart, scene.sigma) & (rows >= first - SHORTEST_RUN) & (rows <= last + SHORTEST_RUN)
    for stretch in stretches_where(near):
        meeting, closest = rows[stretch], rows[stretch][abs(apart[stretch]).argmin()]
        events = np.r_[a["row"][a["turn"]], b["row"][b["turn"]], first, last + 1]  # turns and ends
        events = events[(events >= meeting[0] - SHORTEST_RUN) & (events <= meeting[-1] + SHORTEST_RUN)]
        if not len(events):  # two tracks that pass straight through each other cannot be bettered
            continue
        for row in {closest, *np.clip(events, meeting[0], meeting[-1] + 1)}:
            (a_head, a_tail), (b_head, b_tail) = _split(a, row), _split(b, row)
            if not (len(a_head) or len(b_head)) or not (len(a_tail) or len(b_tail)):
                continue  # the tracks would only swap their names
            new = [_join(scene, a_head, b_tail), _join(scene, b_head, a_tail)]
            old_jumps = _jump_cost(a_head, a_tail) + _jump_cost(b_head, b_tail)
            new_jumps = _jump_cost(a_head, b_tail) + _jump_cost(b_head, a_tail)
            yield _gain(scene, [a, b], new, meeting[0], meeting[-1]) + old_jumps - new_jumps, (i, j), new


def _cuts(scene: Scene, i: int) -> Iterator[Change]:
    """Cut a track at a turn, or take out a short run by which it hops from one particle to another."""
    track = scene.tracks[i]
    turns = [run["row"][0] for run in split_runs(track)[1:]]
    hops = [(row, resume) for row, resume in pairwise(turns) if resume - row <= LONGEST_HOP]
    for row, resume in sorted([(row, row) for row in turns] + hops):
        head, rest = _split(track, row)
        hop, tail = _split(rest, resume)
        light = min(typical_light(head[-END_ROWS:]), typical_light(tail[:END_ROWS]))
        seen = hop[np.isfinite(hop["variance"])]
        lost_evidence = np.maximum(presence(seen, light), -DARK_COST).sum() if light else 0.0
        gain = _gain(scene, [track], [head, tail], row, resume) + _jump_cost(head, tail) - lost_evidence
        yield gain, (i,), [head, tail]


def _split(track: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray]:
    index = max(row - track["row"][0], 0)
    return track[:index], track[index:]


def _join(scene: Scene, head: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """One track from two, with the light that is found between them.

    Tracks that cover the gap were fitted without this particle. They hold from none to all of the light that they
    share with it, so half is given back.
    """
    if not len(head) or not len(tail) or tail["row"][0] == head["row"][-1] + 1:
        return concatenate([head, tail])
    ends = concatenate([head[-1:], tail[:1]])
    rows = np.arange(ends["row"][0] + 1, ends["row"][1])
    positions = np.interp(rows, ends["row"], ends["position"])
    gap = scene.measure(new_track(rows, positions, ends["width"].mean(), ends["light"].min()))
    gap["measured_light"] += np.minimum(gap["other_light"], gap["light"]) / 2
    gap["variance"] = np.inf  # its positions are guesses, and must not bend the path
    return concatenate([head, gap, tail])


def _jump_cost(head: np.ndarray, tail: np.ndarray) -> float:
    """The cost of the change in light from one to the other, whose log ratio has Student's distribution."""
    before, after = typical_light(head[-JUMP_ROWS:]), typical_light(tail[:JUMP_ROWS])
    jump = np.log(before / after) / JUMP_SPREAD if before and after else 0.0
    return (STUDENT + 1) / 2 * np.log1p(jump**2 / STUDENT)


def _gain(scene: Scene, old: list[np.ndarray], new: list[np.ndarray], first: int, last: int) -> float:
    """By how much the cost falls, in and around the rows from `first` to `last`."""
    setting = first - CONTEXT, last + CONTEXT, scene.wander, scene.sigma
    return sum(_cost(track, *setting) for track in old) - sum(_cost(track, *setting) for track in new)


@kernel
def _cost(track: np.ndarray, start: int, stop: int, wander: float, sigma: float) -> float:
    """Of the track between two rows: of its start, its motion, and the rows in which it was not seen.

    A stub, which lies wholly between those rows, may be left out instead. That costs the evidence of its own light.
    """
    part = track[max(start - track[0].row, 0) : max(stop - track[0].row, 0)] if len(track) else track
    if not len(part):
        return 0.0
    kept_cost, left_out_cost = TRACK_COST + choose_motion(part, wander, sigma)[0], 0.0
    evidence = presence(part, part["light"])
    for t in range(len(part)):
        if np.isinf(part[t].variance):
            kept_cost += min(max(-evidence[t], 0.0), DARK_COST)
        own_share = max(1 - part[t].other_light / part[t].light, 0)
        left_out_cost += STUB_COST + max(evidence[t], 0) * own_share**2
    return min(kept_cost, left_out_cost) if len(part) == len(track) else kept_cost
