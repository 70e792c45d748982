"""One Gauss-Newton step of each curve against the residual of all.

All curves step at once, so the work can be shared out and its result does not depend on how. A curve steps less far
where others overlap it, and momentum makes up for that.
"""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from linesr._filaments.curves import (
    FEWEST_NODES,
    FIELD_COUNT,
    NODE,
    Curves,
    as_table,
    measure_steps,
    place_of,
    ranges,
    respace,
    starts_of,
)
from linesr._filaments.gradient import ACROSS, GRADIENT, View, measure_gradient
from linesr._filaments.smoother import CHANGES, RING_OVERLAP, Priors, step_across, step_profile
from linesr._imaging.spots import IN_PLANE, RUN, room_for_bells
from linesr._runtime.compile_ahead import compiling_ahead
from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.threads import Pool

LONGEST_GROWTH = 1.2  # widths per step; the residual at a tip says nothing about light further off
PAST_BORDER = 2.5  # widths by which a curve that leaves the image is continued, for the light that it sheds inside
GRAZING = 0.133  # the sine of the angle at which a curve runs along the border rather than out of the image
SLACK = 0.7  # steps by which a curve grows or shrinks before it gains or loses a node, so that the count does not flip
NODES_PER_SLICE = 600
BLOCK = 2000  # nodes that are copied at once
PARABOLA_REACH = 1.5  # steps from its middle node; a tip that grows further runs out straight


class Moving(NamedTuple):
    """Curves while they are fitted. Each is a RUN of nodes, with room to grow up to the next of `starts`."""

    nodes: np.ndarray
    table: np.ndarray  # the same nodes, by `as_table`
    starts: np.ndarray
    runs: np.ndarray
    closed: np.ndarray

    @classmethod
    def of(cls, curves: Curves, steps: np.ndarray, room: int = 0) -> "Moving":
        """With these many even steps along each curve, and room for this many more."""
        counts, runs = steps + ~curves.closed, np.empty(len(curves), RUN)
        starts = starts_of(counts + room)
        runs["first"], runs["count"], nodes = starts[:-1], counts, curves.respaced_nodes(starts, counts)
        moving = cls(nodes, as_table(nodes), starts, runs, curves.closed)
        _light_all(moving, np.empty(counts.max(initial=0)))
        return moving

    def as_curves(self, ndim: int) -> Curves:
        """The gaps are closed in place, since the nodes of a large image take as much memory as its pixels."""
        index = ranges(self.runs["first"], self.runs["count"])
        for first in range(0, len(index), BLOCK):
            block = index[first : first + BLOCK]
            self.table[first : first + len(block)] = self.table.take(block, axis=0)
        return Curves(self.nodes[: len(index)], starts_of(self.runs["count"]), self.closed, ndim)


class _Scratch(NamedTuple):
    """What one thread works in."""

    bells: np.ndarray
    gradient: np.ndarray
    across: np.ndarray
    bands: np.ndarray
    vector: np.ndarray
    changes: np.ndarray
    slid: np.ndarray


def step_curves(view: View, priors: Priors, moving: Moving, move: bool, pool: Pool) -> None:
    """Measure the curves, and perhaps move them."""
    longest = int(moving.runs["count"].max(initial=0))
    size = 2 * (longest + 2 * RING_OVERLAP)

    def step(first: int, stop: int) -> None:
        gradients = np.empty(longest, GRADIENT), np.empty((view.normals, longest), ACROSS)
        systems = np.empty((size, 4)), np.empty(size), np.empty(size, CHANGES)
        scratch = _Scratch(room_for_bells(view.pull.shape), *gradients, *systems, np.empty((longest, FIELD_COUNT)))
        _step(first, stop, view, priors, moving, move, scratch)

    pool.run(step, len(moving.nodes), grain=NODES_PER_SLICE)


def compiling_step(pool: Pool) -> AbstractContextManager[None]:
    """The step is nearly half of all that a first trace compiles, and is not needed until there are curves."""
    return compiling_ahead(_step, step_no_curves, pool.workers)


def step_no_curves() -> None:
    image, nodes = np.zeros((1, 1, 1), np.float32), np.empty(0, NODE)
    view = View(image, image, image, np.zeros((1, 5)), IN_PLANE, 1, 1.0, 1.0)
    moving = Moving(nodes, as_table(nodes), np.zeros(1, np.int64), np.empty(0, RUN), np.empty(0, bool))
    step_curves(view, Priors(*[1.0] * len(Priors._fields)), moving, True, Pool(1))


@lean_kernel
def _step(first: int, stop: int, view: View, priors: Priors, moving: Moving, move: bool, scratch: _Scratch) -> None:
    """Those that start in this range of nodes."""
    bells, gradient, across, bands, vector, changes, _ = scratch
    for k in range(len(moving.runs)):
        start, count, closed = moving.starts[k], moving.runs[k].count, moving.closed[k]
        if not first <= start < stop:
            continue
        curve, table = moving.nodes[start : start + count], moving.table[start : start + count]
        spacing = measure_steps(table, closed, vector) / (count - 1 + closed)
        measure_gradient(view, curve, closed, spacing, bells, gradient, across)
        step_across(priors, curve, closed, spacing, gradient, across, move, bands, vector, changes[:count])
        if not move:
            continue
        step_profile(priors, curve, closed, gradient, bands, vector, changes)
        back = ahead = 0.0
        if not closed:
            back, ahead = _tip_growths(view, priors, curve, spacing, gradient)
        slid = scratch.slid[:count]
        _slide(table, back / spacing, ahead / spacing, slid)
        length = measure_steps(slid, closed, vector)
        if abs(length / priors.spacing - (count - 1 + closed)) > SLACK:
            count = max(as_int(length / priors.spacing + 0.5) + 1 - closed, FEWEST_NODES)
            count = moving.runs[k].count = min(count, moving.starts[k + 1] - start)
        respace(slid, closed, vector, length, moving.table[start : start + count])
        _light(moving, k, vector)


@lean_kernel
def _light_all(moving: Moving, steps: np.ndarray) -> None:
    for k in range(len(moving.runs)):
        _light(moving, k, steps)


@inner
def _light(moving: Moving, k: int, steps: np.ndarray) -> None:
    """Give each node the light of its share of the length. Gregory's weights at the ends keep short curves unbiased."""
    run, closed = moving.runs[k], moving.closed[k]
    first, last = run.first, run.count - 1
    spacing = measure_steps(moving.table[first : first + last + 1], closed, steps) / (last + closed)
    highest, lowest, extra = np.inf, -np.inf, 0.0
    for i in range(last + 1):
        node = moving.nodes[first + i]
        ends = 0.0 if closed else ((i == 1) + (i == last - 1) - 7 * ((i == 0) | (i == last))) / 12
        node.light = node.amplitude * spacing * (1 + ends)
        highest, lowest, extra = min(highest, node.row), max(lowest, node.row), max(extra, node.extra)
    run.highest, run.lowest, run.extra = highest, lowest, extra


@inner
def _tip_growths(
    view: View, priors: Priors, curve: np.ndarray, spacing: float, gradient: np.ndarray
) -> tuple[float, float]:
    """The px by which each end grows, from the light that the residual has there."""
    length, growths, units = spacing * (len(curve) - 1), (0.0, 0.0), (view.axial[0], 1.0, 1.0)
    for side in range(2):
        end = side * (len(curve) - 1)
        tip, behind, at = curve[end], curve[end + 1 - 2 * side], gradient[end]
        width = np.sqrt(view.sigma**2 + tip.extra)
        unexplained = (tip.surplus - tip.last_amplitude / 2) / tip.amplitude  # the amplitude's own step takes some
        both_tips = 2 * width / max(length, width)  # in a short curve they answer the same light
        growth = at.tip_reach * unexplained / (at.damping + both_tips)
        for axis in range(3):
            place, size = place_of(tip)[axis], view.weights.shape[axis] * units[axis]
            outwards = (place - place_of(behind)[axis]) / spacing * (1.0 if place > 0 else -1.0)
            outside = abs(place - (size - units[axis]) / 2) - size / 2
            if outside > 0 and outwards > GRAZING:
                growth = (PAST_BORDER * width - outside) / outwards
        least = max(-LONGEST_GROWTH * width, (priors.spacing / 2 - length) / 2)
        growths = growths[1], min(max(growth, least), LONGEST_GROWTH * width)
    return growths


@inner
def _slide(old: np.ndarray, back: float, ahead: float, new: np.ndarray) -> None:
    """Slide every node along the curve, so that its ends grow by these many steps and it stays evenly spaced."""
    last = len(old) - 1
    for i in range(len(old)):
        place, node = i + (ahead * i - back * (last - i)) / last, new[i]
        j = min(max(as_int(place), 0), last - 1)
        share, start, stop = min(max(place - j, 0.0), 1.0), old[j], old[j + 1]
        for p in range(FIELD_COUNT):
            node[p] = start[p] + share * (stop[p] - start[p])
        j = min(max(as_int(place + 0.5), 1), last - 1)
        offset, before, middle, after = place - j, old[j - 1], old[j], old[j + 1]
        curved = min(max(offset, -PARABOLA_REACH), PARABOLA_REACH)
        for p in range(3):  # the place follows a parabola
            slope, bend = (after[p] - before[p]) / 2, after[p] - 2 * middle[p] + before[p]
            node[p] = middle[p] + offset * slope + bend * curved * (offset - curved / 2)
