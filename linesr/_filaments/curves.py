"""Many curves in one array, each a row of evenly spaced nodes. A node is drawn as a blurred spot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from linesr._geometry.vectors import Vector, dot, level_normal, moved, unit
from linesr._runtime.compiled import inner, lean_kernel

_FIELDS = (
    *("z", "row", "col"),
    "extra",  # px^2; the variance across the curve beyond the PSF's
    "light",  # of its spot, while it is being fitted
    "amplitude",  # light per px of length
    *("turn_roughness", "amplitude_roughness", "extra_roughness"),  # r.m.s. changes from node to node
    *("last_move", "last_rise", "last_amplitude", "last_extra"),  # the last step of the fit
    *("drift_z", "drift_row", "drift_col"),  # how far the fit has moved it across the curve
    "on_crest",  # 1 if it started on a crest of the segments, and 0 if it was put in later
    "surplus",  # the amplitude that is left in the residual
    "precision",  # 1 / the variance of an amplitude, per px of length
    "crowding",  # the light of all curves at the node, over that of its own
    *("variance", "z_variance"),  # px^2, of the position across the curve in the plane, and in z
    "significance",  # of the whole curve
)
NODE = np.dtype([(name, float) for name in _FIELDS])
FIELD_COUNT = len(_FIELDS)

NODE_SPACING = 1.25  # sigmas; spots this close merge into a line with a ripple below 1e-5
SPAN = 3  # nodes to each side over which a curve's brightness and course are averaged
WIDEST = 4.0  # sigmas; anything wider is haze
FEWEST_NODES = 3
FIRST_ROUGHNESS = 0.06  # a new curve starts supple
LEAST_ISOLATION = 0.0016  # so that a mean over crowded nodes alone is still defined
UNEVEN = 1.5  # a ratio of neighbouring steps beyond which a cubic would overshoot


@dataclass(frozen=True)
class Curves:
    """Curve k has the nodes from `starts[k]` to `starts[k + 1]`. A closed one does not repeat its first node."""

    nodes: np.ndarray
    starts: np.ndarray
    closed: np.ndarray
    ndim: int

    def __len__(self) -> int:
        return len(self.closed)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> np.ndarray:
        """The curve of each node."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def points(self) -> np.ndarray:
        return self._geometry[0]

    @property
    def tangents(self) -> np.ndarray:
        return self._geometry[1]

    @property
    def normals(self) -> np.ndarray:
        """Those that lie in the plane of the slices."""
        return self._geometry[2]

    @property
    def frames(self) -> list[np.ndarray]:
        """All normals: in a stack there is a second one."""
        return [self.normals] if self.ndim == 2 else [self.normals, np.cross(self.tangents, self.normals)]

    @cached_property
    def lengths(self) -> np.ndarray:
        lengths = np.empty(len(self))
        _fill_lengths(as_table(self.nodes), self.starts, self.closed, self._room_for_steps(), lengths)
        return lengths

    @cached_property
    def _geometry(self) -> np.ndarray:
        vectors = np.empty((3, len(self.nodes), self.ndim))
        _fill_geometry(self.nodes, self.starts, self.closed, vectors)
        return vectors

    def _room_for_steps(self) -> np.ndarray:
        return np.empty(self.counts.max(initial=0))

    @cached_property
    def tips(self) -> np.ndarray:
        """The first and the last node of each curve, in turn."""
        return np.column_stack([self.starts[:-1], self.starts[1:] - 1]).ravel()

    @cached_property
    def turns(self) -> np.ndarray:
        """Per node, the square of the change of the tangent over the four steps around it."""
        change = self.tangents.take(self.shifted(2), axis=0) - self.tangents.take(self.shifted(-2), axis=0)
        return np.einsum("ij,ij->i", change, change)

    @cached_property
    def isolation(self) -> np.ndarray:
        """Per node, from 1 where it lies alone to nearly 0 among others, where its share of the light is a guess."""
        return np.square(np.square(np.maximum(2 - self.nodes["crowding"], LEAST_ISOLATION**0.25)))

    @property
    def strengths(self) -> np.ndarray:
        """Per node, the light of its whole curve."""
        return (self.mean(self.nodes["amplitude"]) * self.lengths)[self.owners]

    def walk(self, nodes: np.ndarray, by: np.ndarray | int) -> np.ndarray:
        """The nodes that are `by` places on from these, or the tips of their curves if those come first."""
        owners = self.owners[nodes]
        return np.minimum(np.maximum(nodes + by, self.starts[owners]), self.starts[owners + 1] - 1)

    def shifted(self, by: int) -> np.ndarray:
        """For each node, the index of the one `by` places on. It stops at the end of an open curve."""
        index, counts = np.arange(by, len(self.nodes) + by), self.counts
        for step in range(abs(by)):  # only the last nodes of each curve would run over its end
            own = np.maximum(counts - 1 - step, 0) if by > 0 else np.minimum(step, counts - 1)
            wanted = np.where(self.closed, (own + by) % counts, counts - 1 if by > 0 else 0)
            index[self.starts[:-1] + own] = self.starts[:-1] + wanted
        return index

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts[:-1], axis=-1, dtype=float)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values) / self.counts

    def typical(self, name: str) -> float:
        """A field's mean over all curves, in which the faint count for little."""
        return float(np.average(self.nodes[name], weights=self.nodes["amplitude"] ** 2 + 1e-30))

    def running_mean(self, values: np.ndarray, reach: int) -> np.ndarray:
        """The mean over up to `reach` nodes to each side, along the last axis."""
        rows = np.ascontiguousarray(values, float).reshape(-1, max(len(self.nodes), 1))
        means = np.empty_like(rows)
        _fill_running_means(rows, self.starts, reach, means)
        return means.reshape(values.shape)

    def running_median(self, values: np.ndarray) -> np.ndarray:
        """Over five nodes."""
        a, b, c, d = (values[self.shifted(by)] for by in (-2, -1, 1, 2))
        # The lowest and the highest of these four cannot be the median.
        one, other = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
        return np.clip(values, np.minimum(one, other), np.maximum(one, other))

    def without_lone(self, kept: np.ndarray) -> np.ndarray:
        """Those of these nodes that have another of them next to them."""
        pairs = kept[1:] & kept[:-1] & (self.owners[1:] == self.owners[:-1])
        return np.append(pairs, False) | np.append(False, pairs)

    def keep(self, kept: np.ndarray) -> "Curves":
        """The curves that these nodes form. A curve is cut where nodes are dropped, and lone nodes go too."""
        if kept.all():
            return self
        index = np.flatnonzero(self.without_lone(kept))
        starts = np.append(np.flatnonzero(np.diff(index + self.owners[index], prepend=-2) > 1), len(index))
        owners = self.owners[index[starts[:-1]]]
        return Curves(
            self.nodes.take(index), starts, self.closed[owners] & (np.diff(starts) == self.counts[owners]), self.ndim
        )

    def take(self, order: np.ndarray, backwards: np.ndarray) -> "Curves":
        """These curves, some of them reversed."""
        counts = self.counts[order]
        nodes = self.nodes.take(ranges(self.tips[2 * order + backwards], counts, 1 - 2 * backwards))
        nodes["last_move"] = nodes["last_rise"] = 0  # it was along a normal that may have flipped
        return Curves(nodes, starts_of(counts), self.closed[order], self.ndim)

    def respaced(self, steps: np.ndarray) -> "Curves":
        """With this many even steps along each curve."""
        counts = steps + ~self.closed
        return Curves(self.respaced_nodes(starts_of(counts), counts), starts_of(counts), self.closed, self.ndim)

    def respaced_nodes(self, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each curve has `counts` evenly spaced nodes from `starts` on. Any between the curves are left undefined."""
        nodes, old = np.empty(starts[-1], NODE), (as_table(self.nodes), self.starts, self.closed)
        _respace_all(*old, self._room_for_steps(), as_table(nodes), starts, counts)
        return nodes


def new_nodes(count: int) -> np.ndarray:
    nodes = np.zeros(count, NODE)
    nodes["turn_roughness"] = nodes["amplitude_roughness"] = nodes["extra_roughness"] = FIRST_ROUGHNESS
    return nodes


def as_table(nodes: np.ndarray) -> np.ndarray:
    """A view with a column per field, for what treats all fields alike. The first three are the place."""
    return nodes.view(np.float64).reshape(-1, FIELD_COUNT)


def put_points(nodes: np.ndarray, points: np.ndarray) -> None:
    for name, values in zip(("col", "row", "z"), points.T[::-1], strict=False):
        nodes[name] = values


def starts_of(counts: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=starts[1:])
    return starts


def ranges(firsts: np.ndarray, counts: np.ndarray, ways: np.ndarray | None = None) -> np.ndarray:
    """Runs of `counts` indices from `firsts` on, upwards unless their `ways` are -1, one after the other."""
    starts = starts_of(counts)
    if ways is None:
        return (firsts - starts[:-1]).repeat(counts) + np.arange(starts[-1])
    return (firsts - ways * starts[:-1]).repeat(counts) + ways.repeat(counts) * np.arange(starts[-1])


@lean_kernel
def _fill_running_means(rows: np.ndarray, starts: np.ndarray, reach: int, means: np.ndarray) -> None:
    for row in range(len(rows)):
        for k in range(len(starts) - 1):
            values, own = rows[row, starts[k] : starts[k + 1]], means[row, starts[k] : starts[k + 1]]
            total, count = 0.0, 0
            for i in range(-reach, len(values)):
                if i + reach < len(values):
                    total, count = total + values[np.uint64(i + reach)], count + 1
                if i > reach:
                    total, count = total - values[np.uint64(i - reach - 1)], count - 1
                if i >= 0:
                    own[i] = total / count


@lean_kernel
def _fill_geometry(nodes: np.ndarray, starts: np.ndarray, closed: np.ndarray, vectors: np.ndarray) -> None:
    """`vectors` takes the points, the tangents and the normals."""
    for k in range(len(closed)):
        first, last = starts[k], starts[k + 1] - 1
        for i in range(first, last + 1):
            before = i - 1 if i > first else last if closed[k] else i
            after = i + 1 if i < last else first if closed[k] else i
            tangent = unit(moved(place_of(nodes[after]), place_of(nodes[before]), -1.0))
            place, normal = place_of(nodes[i]), level_normal(tangent)
            for axis in range(vectors.shape[2]):
                own = axis + 3 - vectors.shape[2]
                vectors[0, i, axis], vectors[1, i, axis], vectors[2, i, axis] = place[own], tangent[own], normal[own]


@lean_kernel
def _fill_lengths(
    table: np.ndarray, starts: np.ndarray, closed: np.ndarray, steps: np.ndarray, lengths: np.ndarray
) -> None:
    for k in range(len(closed)):
        lengths[k] = measure_steps(table[starts[k] : starts[k + 1]], closed[k], steps)


@lean_kernel
def _respace_all(
    table: np.ndarray,
    starts: np.ndarray,
    closed: np.ndarray,
    steps: np.ndarray,
    new: np.ndarray,
    new_starts: np.ndarray,
    counts: np.ndarray,
) -> None:
    for k in range(len(closed)):
        curve, first = table[starts[k] : starts[k + 1]], new_starts[k]
        respace(curve, closed[k], steps, measure_steps(curve, closed[k], steps), new[first : first + counts[k]])


@inner
def place_of(node: Any) -> Vector:
    return node.z, node.row, node.col


@inner
def _place_at(table: np.ndarray, i: int) -> Vector:
    return table[np.uint64(i), 0], table[np.uint64(i), 1], table[np.uint64(i), 2]


@inner
def measure_steps(table: np.ndarray, closed: bool, steps: np.ndarray) -> float:
    """Put into `steps` the distance from each node to the next, and from the last to the first. Return the length."""
    length = 0.0
    for i in range(len(table)):
        step = moved(_place_at(table, i + 1 if i + 1 < len(table) else 0), _place_at(table, i), -1.0)
        steps[i] = np.sqrt(dot(step, step)) + 1e-12
        length += steps[i] if closed or i + 1 < len(table) else 0.0
    return length


@inner
def respace(old: np.ndarray, closed: bool, steps: np.ndarray, length: float, new: np.ndarray) -> None:
    """Fill the table `new` with evenly spaced nodes: places by a local cubic, all else linearly.

    `steps` and `length` are those of `measure_steps`.
    """
    count, last_step, spacing = len(old), len(old) - 2 + closed, length / (len(new) - 1 + closed)
    i, passed = 0, 0.0
    for m in range(len(new)):
        while i < last_step and passed + steps[i] < m * spacing:
            i, passed = i + 1, passed + steps[i]
        before, j = i - 1 if i else count - 1, i + 1 if i + 1 < count else 0
        back, step, ahead = steps[before], steps[i], steps[j]
        share, node, start, stop = (m * spacing - passed) / step, new[m], old[i], old[j]
        for p in range(FIELD_COUNT):
            node[p] = start[p] + share * (stop[p] - start[p])
        # The step sags by the bend at either of its nodes, where that is known.
        has_back = (closed | (i > 0)) & (step < back * UNEVEN) & (back < step * UNEVEN)
        has_ahead = (closed | (j <= last_step)) & (step < ahead * UNEVEN) & (ahead < step * UNEVEN)
        weight, sag = ((2 - share) / 3 if has_ahead else 1.0) * has_back, share * (1 - share) * step**2
        by_back, by_ahead = sag * weight / (step + back), sag * (1 - weight) * has_ahead / (step + ahead)
        previous, following = old[before], old[j + 1 if j + 1 < count else 0]
        for p in range(3):
            slope = (stop[p] - start[p]) / step
            node[p] -= by_back * (slope - (start[p] - previous[p]) / back)
            node[p] -= by_ahead * ((following[p] - stop[p]) / ahead - slope)
