"""Link the filaments that two successive frames show alike, as a linear assignment."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from linesr._motion.frames import SAME_LENGTH, SAME_PLACE, Frame, Track
from linesr._motion.paths import align

UNLINKED_COST = 8.0  # sigmas; more than any allowed link costs
STEADY_FRAMES = 4  # two filaments that pass each other do not keep their summed length for so long
STEADY_FRAMES_AT_EDGE = 2  # for a track that may go on beyond the frames at hand


def assign(earlier: Frame, later: Frame) -> None:
    """Only links that are beyond doubt are made, so a track stops wherever a frame was traced differently."""
    sigma, columns = later.sigma, {detection: k for k, detection in enumerate(later.detections)}
    costs = np.full((len(earlier.detections), len(columns)), UNLINKED_COST * sigma)
    for row, detection in enumerate(earlier.detections):
        for other in later.near(detection.box, SAME_PLACE * sigma):
            if abs(detection.length - other.length) < SAME_LENGTH * sigma:
                alignment = align(detection.steps, other.steps, sigma)
                if alignment.worst_distance < SAME_PLACE * sigma:
                    costs[row, columns[other]] = alignment.cost
    for row, column in zip(*linear_sum_assignment(costs), strict=True):
        if costs[row, column] < UNLINKED_COST * sigma:
            earlier.detections[row].track.add(later.number, later.detections[column])


def record_agreement(track: Track, edges: tuple[int, int]) -> None:
    """Tell a track's traces how well the frames agree on them. `edges` are the first and the last frame at hand."""
    if not (traces := track.traces()):
        return
    is_at_edge = any(edge in track.detections for edge in edges)
    is_long = len(traces) >= (STEADY_FRAMES_AT_EDGE if is_at_edge else STEADY_FRAMES)
    keeps_length = bool(np.ptp([trace.length for trace in traces]) < SAME_LENGTH * traces[0].sigma)
    for trace in traces:
        trace.agreeing_frames, trace.is_steady = max(trace.agreeing_frames, len(traces)), is_long and keeps_length
