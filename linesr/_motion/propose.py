"""Where a filament lies in a frame, put together from the traces there and from its path in a neighbouring frame.

The predicted path is matched to the traces. The gaps between the matched stretches are bridged where the image is
bright, and each end then follows its trace, unless the rest of that trace belongs to another filament.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import box_of, is_ring, length_of, resampled, stretches_where
from linesr._geometry.projection import distances_to
from linesr._motion.frames import SAME_LENGTH, SAME_PLACE, SHORTEST_PIECE, Detection, Frame
from linesr._motion.match import Match, Stretch, match
from linesr._motion.paths import POINT_SPACING, bent_to_join

LEAST_GAIN = 0.22  # of the predicted length; a filament that broke in half, or has swung aside, still gains this much
TIP_HEIGHT = 0.5  # of a ridge's height, which the blur leaves at its tip; where the image is darker, it has ended
MOST_PREDICTED_FRAMES = 5  # in which an end without a trace is carried on, so that a mistake does not last for ever
FEWEST_AGREEING_FRAMES = 2  # for a filament to claim a part of a trace; one frame may have been traced wrongly

UsedPoints = dict[Detection, np.ndarray]  # for each point of some detections, whether it was taken


class Proposal(NamedTuple):
    """`whole` is the detection that is the filament as it stands. Without one, `path` is made of the `used` points."""

    path: np.ndarray
    used: UsedPoints
    whole: Detection | None
    full_path: np.ndarray | None = None  # if an end had no trace: the path, with that end as it was predicted
    rival_frames: int = 0  # the `agreeing_frames` of another filament, to which a part of a trace was left


class _End(NamedTuple):
    points: np.ndarray  # outwards
    predicted: np.ndarray | None = None  # if the trace stops short
    is_traced: bool = True
    rival_frames: int = 0


def propose(
    predicted: np.ndarray, known: Detection, source: Frame, frame: Frame, candidates: list[Detection]
) -> Proposal | None:
    """`known` is the filament in the frame `source`, and `candidates` are the detections of `frame` it may take."""
    found = match(predicted, [candidate.path for candidate in candidates], frame.sigma)
    if found.gain < LEAST_GAIN * length_of(predicted):
        return None
    largest = candidates[max(found.stretches, key=lambda stretch: stretch.steps).trace]
    if frame.is_final or (is_ring(known.path) and is_ring(largest.path)):  # neither can be cut or joined
        return Proposal(largest.path, {}, largest)
    return _PathBuilder(found, candidates, known, source, frame).build()


def leftovers(detection: Detection, used: np.ndarray, rival_frames: int) -> list[Detection]:
    """The parts of a detection that a proposal did not take, if they are long enough to be filaments."""
    parts = [detection.path[stretch] for stretch in stretches_where(~used)]
    agreeing_frames = max(rival_frames, detection.agreeing_frames)
    return [
        Detection(part, detection.sigma, None, detection.shares_of(len(part)), agreeing_frames)
        for part in parts
        if len(part) * POINT_SPACING > SHORTEST_PIECE * detection.sigma
    ]


class _PathBuilder:
    """Turns matched stretches into one path. What lies between and beyond them must show in the image."""

    def __init__(self, found: Match, candidates: list[Detection], known: Detection, source: Frame, frame: Frame):
        self._predicted, self._stretches = found.predicted, found.stretches
        self._candidates, self._known, self._source, self._frame = candidates, known, source, frame
        self._used: UsedPoints = {}

    def build(self) -> Proposal | None:
        stretches, middle = self._longest_unbroken_part()
        for stretch in stretches:
            trace = self._candidates[stretch.trace]
            self._used.setdefault(trace, np.zeros(len(trace.path), bool))[stretch.indices] = True
        start, stop = ends = self._end(stretches[0], -1), self._end(stretches[-1], 1)
        path, full_path = np.concatenate([start.points[::-1], middle, stop.points]), None
        if start.predicted is not None or stop.predicted is not None:
            first, last = (end.points if end.predicted is None else end.predicted for end in ends)
            full_path = resampled(np.concatenate([first[::-1], middle, last]), POINT_SPACING)
        trace = self._candidates[stretches[0].trace]
        if len(stretches) == 1 and start.is_traced and stop.is_traced and self._used[trace].all():
            return Proposal(path, self._used, trace, full_path)
        if length_of(path) < SHORTEST_PIECE * self._frame.sigma:
            return None
        rival_frames = max(start.rival_frames, stop.rival_frames)
        return Proposal(resampled(path, POINT_SPACING), self._used, None, full_path, rival_frames)

    def _longest_unbroken_part(self) -> tuple[list[Stretch], np.ndarray]:
        """Its stretches, and their points with the bridges between them. A dark bridge is a true break."""
        parts = [([self._stretches[0]], [self._points(self._stretches[0])])]
        for before, after in pairwise(self._stretches):
            behind, ahead = self._points(before), self._points(after)
            bridge = bent_to_join(self._predicted[before.stop : after.start + 1], behind[-1], ahead[0])
            if self._are_bright(bridge, np.concatenate([behind, ahead])).all():
                stretches, points = parts[-1]
                stretches.append(after)
                points += [bridge[1:-1], ahead]
            else:
                parts.append(([after], [ahead]))
        stretches, points = max(parts, key=lambda part: part[0][-1].stop - part[0][0].start)
        return stretches, np.concatenate(points)

    def _end(self, stretch: Stretch, side: int) -> _End:
        """What lies beyond the outermost stretch, before it for the `side` -1 and after it for 1.

        That is the rest of its trace. Where the trace stops short, it is the rest of the predicted path, as far as the
        image is bright.
        """
        trace, tolerance = self._candidates[stretch.trace], SAME_LENGTH * self._frame.sigma
        index, own = (stretch.last, stretch.stop) if side > 0 else (stretch.first, stretch.start)
        rest, rival_frames = self._take_rest(trace, index, side * stretch.direction)
        traced_length = len(rest) * POINT_SPACING
        predicted = self._predicted[own::side] - self._predicted[own] + trace.path[index]
        stops_short = length_of(predicted) >= traced_length + tolerance
        if not stops_short or self._known.predicted_frames >= MOST_PREDICTED_FRAMES:
            return _End(rest, rival_frames=rival_frames)
        predicted = resampled(predicted, POINT_SPACING)
        bright = predicted[np.minimum.accumulate(self._are_bright(predicted, self._points(stretch)))][1:]
        if traced_length < tolerance and len(bright) * POINT_SPACING > traced_length + tolerance:
            return _End(bright, predicted[1:], False, rival_frames)
        return _End(rest, predicted[1:], True, rival_frames)

    def _take_rest(self, trace: Detection, index: int, direction: int) -> tuple[np.ndarray, int]:
        """The free points of a trace beyond one of them, or none if a rival has them; and that rival's frames."""
        outwards = np.arange(len(trace.path))[index::direction][1:]
        outwards = outwards[~np.maximum.accumulate(self._used[trace][outwards])]
        if rival_frames := self._rival_frames(trace, trace.path[outwards]):
            return trace.path[:0], rival_frames
        self._used[trace][outwards] = True
        return trace.path[outwards], 0

    def _rival_frames(self, trace: Detection, rest: np.ndarray) -> int:
        """The `agreeing_frames` of another filament that lay where most of `rest` is, or 0.

        That rival counts only if as many frames show it by itself as show the trace as one filament.
        """
        reach = SAME_PLACE * self._frame.sigma
        if len(rest) * POINT_SPACING < SAME_LENGTH * self._frame.sigma or trace.is_steady:
            return 0
        others = [other for other in self._source.near(box_of(rest), reach) if other is not self._known]
        own_distances = np.minimum(distances_to(rest, self._known.path), reach)
        rivals = [other for other in others if np.mean(distances_to(rest, other.path) < own_distances) > 1 / 2]
        frames = max((rival.agreeing_frames for rival in rivals), default=0)
        return frames if frames >= max(trace.agreeing_frames, FEWEST_AGREEING_FRAMES) else 0

    def _points(self, stretch: Stretch) -> np.ndarray:
        return self._candidates[stretch.trace].path[stretch.indices]

    def _are_bright(self, points: np.ndarray, traced: np.ndarray) -> np.ndarray:
        """Whether the filament goes on at these points, judged by its height at the `traced` ones."""
        heights = self._frame.ridge_heights(np.concatenate([points, traced]))
        return heights[: len(points)] > TIP_HEIGHT * np.median(heights[len(points) :])
