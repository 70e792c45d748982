"""Carry tracks through the frames that were traced differently, the track with the most traced length first.

A track takes only detections that have no past of their own, and none from a track that was extended before it. So
where frames disagree on how filaments are connected, the view that more of them hold is the one that spreads.
"""

import heapq
import itertools
from collections import Counter

import numpy as np

from linesr._geometry.polylines import box_of, is_ring, length_of, stretches_where
from linesr._geometry.projection import distances_to
from linesr._motion.assign import record_agreement
from linesr._motion.frames import LONGEST_GAP, SAME_PLACE, SHORTEST_PIECE, Detection, Frame, Track
from linesr._motion.match import REACH
from linesr._motion.paths import advanced, directed_like, tip_advances
from linesr._motion.propose import TIP_HEIGHT, Proposal, leftovers, propose

RECENT_STEPS = 3  # from which the motion of the tips is predicted; the median of three survives one wrong tip
PIECE_SHARE = 0.6  # of a trace must lie on a filament for it to be a piece of that filament
BRIGHT_SHARE = 0.9  # of a missed filament's path must be bright; noise may darken the rest
FORWARDS_AND_BACK = (1, -1)  # directions in time

Window = dict[int, Frame]  # successive frames, by their number


def extend_tracks(window: Window) -> None:
    """Frames that are final do not change."""
    order = itertools.count()
    queue: list[tuple[float, int, Track]] = []

    def enqueue(track: Track) -> None:
        heapq.heappush(queue, (-sum(trace.length for trace in track.traces()), next(order), track))

    for track in _tracks_in(window):
        track.is_extended = False
        record_agreement(track, (min(window), max(window)))
        enqueue(track)
    while queue:
        if (track := heapq.heappop(queue)[-1]).detections:
            new_tracks = _split_at_long_gaps(track)
            track.is_extended = True
            for direction in FORWARDS_AND_BACK:
                new_tracks += _extend(track, window, direction)
            for other in new_tracks:
                enqueue(other)
    for track in sorted(_tracks_in(window), key=lambda track: -max(each.length for each in track.detections.values())):
        for direction in FORWARDS_AND_BACK:
            _rejoin_pieces(track, window, direction)


def _tracks_in(window: Window) -> list[Track]:
    return list(dict.fromkeys(detection.track for frame in window.values() for detection in frame.detections))


def _split_at_long_gaps(track: Track) -> list[Track]:
    """Leave the track its first part, and return the others. Gaps open where other tracks take its detections."""
    parts: list[Track] = []
    for before, number in itertools.pairwise(sorted(track.detections)):
        if number - before > LONGEST_GAP + 1:
            parts.append(Track())
        if parts:
            parts[-1].add(number, track.detections[number])
    return parts


def _extend(track: Track, window: Window, direction: int) -> list[Track]:
    """Fill the track's gaps and go on beyond its end. Return the tracks of what it left of the traces that it cut."""
    new_tracks: list[Track] = []
    number = last_seen = min(track.detections) if direction > 0 else max(track.detections)
    while (number := number + direction) in window and abs(number - last_seen) <= LONGEST_GAP + 1:
        frame, source = window[number], window[last_seen]
        if number not in track.detections:
            proposal = None if frame.is_final and source.is_final else _look_for(track, source, frame)
            if proposal is None:
                continue
            new_tracks += _accept(proposal, track, source, frame)
            for missed in range(last_seen + direction, number, direction):
                _interpolate(track, source, window[missed], frame)
        last_seen = number
    return new_tracks


def _look_for(track: Track, source: Frame, frame: Frame) -> Proposal | None:
    """The track's filament in `frame`, if its tips have kept the speeds that they had in `source`."""
    known, elapsed = track.detections[source.number], frame.number - source.number

    def free_near(path: np.ndarray, margin: float = 0.0) -> list[Detection]:
        near = _newcomers(frame, source, path, margin)
        return [other for other in near if not other.track.is_extended]

    if not free_near(known.path, known.length):  # most searches end here, and are spared the prediction
        return None
    advances = abs(elapsed) * _tip_speeds(track, source.number, np.sign(elapsed))
    predicted = _visible_part(frame, advanced(known.full_path, advances))
    candidates = free_near(predicted) if length_of(predicted) > frame.sigma else []
    return propose(predicted, known, source, frame, candidates) if candidates else None


def _newcomers(frame: Frame, source: Frame, path: np.ndarray, margin: float = 0.0) -> list[Detection]:
    """The detections of `frame` within reach of a path, whose tracks are not in `source`."""
    near = frame.near(box_of(path), REACH * frame.sigma + margin)
    return [other for other in near if source.number not in other.track.detections]


def _tip_speeds(track: Track, number: int, direction: int) -> np.ndarray:
    """How many px per frame each tip of the detection in this frame has lately moved outwards."""
    past = sorted((t for t in track.detections if (number - t) * direction >= 0), key=lambda t: abs(number - t))
    path, sigma, speeds = track.detections[number].full_path, track.detections[number].sigma, []
    for now, before in itertools.pairwise(past[: RECENT_STEPS + 1]):
        earlier = directed_like(track.detections[before].full_path, path, sigma)
        speeds.append(tip_advances(earlier, path) / abs(now - before))
        path = earlier
    return np.median(speeds, axis=0) if speeds and not is_ring(path) else np.zeros(2)


def _visible_part(frame: Frame, path: np.ndarray) -> np.ndarray:
    """The longest one."""
    return max((path[stretch] for stretch in stretches_where(frame.are_visible(path))), key=len, default=path[:0])


def _accept(proposal: Proposal, track: Track, source: Frame, frame: Frame) -> list[Track]:
    """Add the proposed filament to the track. Return the tracks of what is left of the traces that it cuts."""
    known = track.detections[source.number]
    rest: list[Detection] = []
    if (detection := proposal.whole) is None:
        shares: Counter[int] = Counter()
        for trace, used in proposal.used.items():
            shares.update(trace.shares_of(int(used.sum())))
            rest += leftovers(trace, used, proposal.rival_frames)
            frame.remove(trace)
        detection = Detection(proposal.path, frame.sigma, None, dict(shares), known.agreeing_frames)
        frame.add([detection, *rest])
    former_track = detection.track
    track.add(frame.number, detection)
    if proposal.full_path is not None:
        detection.full_path, detection.predicted_frames = proposal.full_path, known.predicted_frames + 1
    else:  # the whole filament was found, so the links from it to further frames hold too
        direction = 1 if frame.number > source.number else -1
        number = frame.number + direction
        while number in former_track.detections and number not in track.detections:
            track.add(number, former_track.detections[number])
            number += direction
    return [other.track for other in rest]


def _interpolate(track: Track, source: Frame, missed: Frame, target: Frame) -> None:
    """Put a filament that the tracer missed where it must have been, if the image is bright there and unexplained."""
    known, found = track.detections[source.number], track.detections[target.number]
    if missed.is_final or is_ring(known.path):
        return
    share_of_time = (missed.number - source.number) / (target.number - source.number)
    advances = -tip_advances(directed_like(found.path, known.path, known.sigma), known.path)
    path = _visible_part(missed, advanced(known.path, share_of_time * advances))
    if length_of(path) < SHORTEST_PIECE * missed.sigma:
        return
    is_explained = np.zeros(len(path), bool)
    for other in missed.near(box_of(path), missed.sigma):
        is_explained |= distances_to(path, other.path) < SAME_PLACE * missed.sigma
    is_bright = missed.ridge_heights(path) > TIP_HEIGHT * np.median(source.ridge_heights(known.path))
    if is_bright.mean() > BRIGHT_SHARE and is_explained.mean() < 1 / 2:
        detection = Detection(path, missed.sigma, None, {}, known.agreeing_frames)
        missed.add([detection])
        track.add(missed.number, detection)


def _rejoin_pieces(track: Track, window: Window, direction: int) -> None:
    """Where a filament loses a part from one frame to the next, and a track begins on that part, the two are one.

    That holds however many frames show them apart: a tracer breaks a filament far more often than a filament breaks
    without a gap.
    """
    for before, number in itertools.pairwise(sorted(track.detections)[::direction]):
        source, frame = window[before], window[number]
        known, own = track.detections[before], track.detections[number]
        if frame.is_final or length_of(known.full_path) < own.length + SHORTEST_PIECE * frame.sigma:
            continue
        others = _newcomers(frame, source, known.full_path)
        proposal = propose(known.full_path, known, source, frame, [own, *others]) if others else None
        if proposal is None or proposal.whole or own not in proposal.used:
            continue
        if all(piece is own or used.mean() > PIECE_SHARE for piece, used in proposal.used.items()):
            _accept(proposal, track, source, frame)
