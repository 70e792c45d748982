"""From traced frames to tracks, looking at a window of frames at a time.

Frames are linked where they plainly agree (`assign`). Tracks are then carried through the rest (`extend`), and the
paths that this changed are fitted to their images (`confirm`).
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import length_of
from linesr._motion.assign import assign
from linesr._motion.confirm import Fit, confirm_repairs
from linesr._motion.extend import Window, extend_tracks
from linesr._motion.frames import LONGEST_GAP, Frame, Track
from linesr._motion.paths import extrapolated, runs_against, tips_seen
from linesr._motion.splice import turned
from linesr._results.filaments import Filaments

WINDOW = 32  # frames that are open to repair at once
LOOK_AHEAD = 12  # of those stay open, so that every frame is judged with its future in view


class Traced(NamedTuple):
    image: np.ndarray
    mask: np.ndarray | None
    filaments: Filaments


class Linked(NamedTuple):
    filaments: Filaments
    ids: np.ndarray
    is_repaired: bool


def link_frames(frames: Iterable[Traced], fit: Fit, min_length: float | None = None) -> Iterator[Linked]:
    """Each frame once it is final. Tracks are counted from 0, in the order in which they appear."""
    window: Window = {}
    finisher, first_open = _Finisher(fit, min_length or 0.0), 0
    for number, traced in enumerate(frames):
        if number - first_open == WINDOW:
            extend_tracks(window)
            for closing in range(first_open, number - LOOK_AHEAD):
                yield finisher.finish(window[closing])
                _forget(window, closing - LONGEST_GAP - 1)
            first_open = number - LOOK_AHEAD
        window[number] = Frame(number, *traced)
        if number:
            assign(window[number - 1], window[number])
    if window:
        extend_tracks(window)
    for frame in window.values():
        if not frame.is_final:
            yield finisher.finish(frame)


def _forget(window: Window, number: int) -> None:
    for detection in window.pop(number).detections if number in window else []:
        del detection.track.detections[number]


def _with_hidden_tips(filaments: Filaments, frame: Frame) -> Filaments:
    """A tip is placed by the fall of the light beyond it. Where that is out of sight, the filament may go on."""
    beyond = [extrapolated(path, np.array([-frame.sigma, length_of(path) + frame.sigma])) for path in filaments.paths]
    is_hidden = ~frame.are_visible(np.reshape(beyond, (-1, 2))).reshape(-1, 2)
    return filaments._replace(_cut_ends=filaments._cut_ends | (is_hidden & tips_seen(filaments)))


class _LastSeen(NamedTuple):
    frame: int
    path: np.ndarray


class _Finisher:
    """Makes frames final, in order. Each filament gets the id and the direction that its track had last."""

    def __init__(self, fit: Fit, min_length: float) -> None:
        self._fit, self._min_length = fit, min_length
        self._new_ids = itertools.count()
        self._last_seen: dict[int, _LastSeen] = {}  # by id

    def finish(self, frame: Frame) -> Linked:
        is_repaired = any(detection.is_repair for detection in frame.detections)
        filaments, detections = confirm_repairs(frame, self._fit, self._min_length)
        ids, are_reversed = [], []
        for path, detection in zip(filaments.paths, detections, strict=True):
            known_id = self._id_of(detection.track) if detection else None
            is_reversed = known_id is not None and runs_against(path, self._last_seen[known_id].path, frame.sigma)
            track_id = next(self._new_ids) if known_id is None else known_id
            self._last_seen[track_id] = _LastSeen(frame.number, path[::-1] if is_reversed else path)
            if detection:
                detection.track_id = track_id
            ids.append(track_id)
            are_reversed.append(is_reversed)
        self._last_seen = {k: last for k, last in self._last_seen.items() if frame.number - last.frame <= LONGEST_GAP}
        frame.is_final = True
        return Linked(turned(_with_hidden_tips(filaments, frame), are_reversed), np.array(ids, int), is_repaired)

    def _id_of(self, track: Track) -> int | None:
        """The one that it had in its latest final frame, unless that is too long ago or another track has it now."""
        final = [(number, each.track_id) for number, each in track.detections.items() if each.track_id is not None]
        if not final:
            return None
        number, track_id = max(final)
        return track_id if track_id in self._last_seen and self._last_seen[track_id].frame == number else None
