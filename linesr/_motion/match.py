"""Lay a predicted path on the paths that were traced in a frame, however those are broken or connected.

Each point of the predicted path is paired with one traced point or with none, in order. A pair at the distance d,
whose tangents differ by the angle a, gains

    cos(a)^2 - FAR_COST * d / (d + HALF_FAR * sigma)

per px of path. From one pair to the next, the match either follows a trace, and pays for the difference between the
two paths' arc lengths, or it jumps, and pays JUMP_COST plus the change of the offset between the paths. Dynamic
programming finds the chain of pairs with the largest gain. Gains and costs are in px of path.
"""

from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import arc_lengths, length_of, resampled, tangents
from linesr._motion.paths import POINT_SPACING
from linesr._runtime.compiled import kernel

REACH = 5.0  # sigmas by which a point may have moved sideways
STEP = 1.4  # sigmas between the points of the predicted path; nearer ones would cost time and add little
FAR_COST = 0.7  # per px, for a trace that is far to the side; below 1, since filaments do swing
HALF_FAR = 2.0  # sigmas to the side at which half of that is paid
STRETCH_COST = 0.5  # per px by which a trace is longer or shorter than the path that it matches
JUMP_COST = 2.5  # sigmas, to pass from one trace to another
LONGEST_SKIP = 14  # steps without a trace between two that have one


class Stretch(NamedTuple):
    """The points `first` to `last` of one trace, in either direction, match `start` to `stop` of the predicted path."""

    trace: int
    first: int
    last: int
    direction: int
    start: int
    stop: int

    @property
    def indices(self) -> np.ndarray:
        """Of its points in the trace."""
        return np.arange(self.first, self.last + self.direction, self.direction)

    @property
    def steps(self) -> int:
        return self.stop - self.start


class Match(NamedTuple):
    predicted: np.ndarray  # the points that `stretches` count
    stretches: list[Stretch]
    gain: float  # px


def match(predicted: np.ndarray, traces: list[np.ndarray], sigma: float) -> Match:
    predicted = resampled(predicted, STEP * sigma)
    step = length_of(predicted) / (len(predicted) - 1)
    offsets = predicted[:, None] - np.concatenate(traces)
    distances = np.hypot(offsets[..., 0], offsets[..., 1])
    own, traced = pairs = np.nonzero(distances < REACH * sigma)

    def of_pairs(per_trace: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(per_trace)[traced]

    numbers = of_pairs([np.full(len(trace), k) for k, trace in enumerate(traces)])
    indices = of_pairs([np.arange(len(trace)) for trace in traces])
    arcs = of_pairs(list(map(arc_lengths, traces)))
    cosines = np.sum(tangents(predicted)[own] * of_pairs(list(map(tangents, traces))), axis=1)
    directions = np.where(cosines < 0, -1, 1)
    sideways_cost = FAR_COST * distances[pairs] / (distances[pairs] + HALF_FAR * sigma)
    gains = step * (cosines**2 - sideways_cost)
    totals, before, jumps = _best_chains(own, numbers, directions, arcs, offsets[pairs], gains, step, sigma)
    if not len(totals) or totals.max() <= 0:
        return Match(predicted, [], 0.0)

    stretches, last = [], int(totals.argmax())
    while last >= 0:
        first = last
        while before[first] >= 0 and not jumps[first]:
            first = before[first]
        fields = numbers[first], indices[first], indices[last], directions[first], own[first], own[last]
        stretches.append(Stretch(*map(int, fields)))
        last = before[first]
    return Match(predicted, _without_repeats(stretches), float(totals.max()))


def _without_repeats(stretches: list[Stretch]) -> list[Stretch]:
    """In the order of the predicted path, and with no part of a trace taken twice.

    A chain does not remember where it has been, so it may match a hook by running back along the same trace. A
    stretch is dropped if a longer one has most of its points.
    """
    kept: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda stretch: -stretch.steps):
        longer = (other for other in kept if other.trace == stretch.trace)
        if not any(np.isin(stretch.indices, other.indices).mean() > 1 / 2 for other in longer):
            kept.append(stretch)
    return sorted(kept, key=lambda stretch: stretch.start)


@kernel
def _best_chains(
    own: np.ndarray,
    traces: np.ndarray,
    directions: np.ndarray,
    arcs: np.ndarray,
    offsets: np.ndarray,
    gains: np.ndarray,
    step: float,
    sigma: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of points, in the order of `own`: the gain of the best chain that ends in it, the pair before,
    and whether the chain jumps between the two."""
    totals, before, jumps = gains.copy(), np.full(len(own), -1), np.zeros(len(own), np.bool_)
    for j in range(len(own)):
        for i in range(j - 1, -1, -1):
            steps = own[j] - own[i]
            if steps > LONGEST_SKIP:
                break
            if steps == 0 or totals[i] + gains[j] <= totals[j]:
                continue
            offset_change = np.sqrt((offsets[j, 0] - offsets[i, 0]) ** 2 + (offsets[j, 1] - offsets[i, 1]) ** 2)
            cost, is_jump = JUMP_COST * sigma + offset_change, True
            along_trace = (arcs[j] - arcs[i]) * directions[j]
            if traces[i] == traces[j] and directions[i] == directions[j] and along_trace >= 0:
                # The nearest point of a trace may be half a spacing off.
                mismatch = max(abs(along_trace - steps * step) - POINT_SPACING / 2, 0.0)
                if STRETCH_COST * mismatch < cost:
                    cost, is_jump = STRETCH_COST * mismatch, False
            if totals[i] + gains[j] - cost > totals[j]:
                totals[j], before[j], jumps[j] = totals[i] + gains[j] - cost, i, is_jump
    return totals, before, jumps
