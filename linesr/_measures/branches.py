"""The network as a graph: nodes at junctions and free ends, and a branch for each stretch of filament between two."""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from linesr._geometry.polylines import arc_lengths, is_ring, points_at, unit_vectors
from linesr._measures.contacts import SHORTEST_LOOP
from linesr._measures.junctions import TOUCH

STUB = 2.0  # sigmas; a filament that ends this close past a junction ends in it, as no shorter arm can be seen
AXES = ("z", "row", "col")

Stop = tuple[float, int]  # a distance along a path, and the node there


def branch_table(
    paths: Sequence[np.ndarray],
    junctions: np.ndarray,
    members: np.ndarray,
    sigma: float,
    to_ball: np.ndarray,
    scales: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """`members` pairs a junction with a path in it. Junctions keep their numbers as nodes, and free ends follow.

    Points times `to_ball` lie in a space where the PSF is a ball of `sigma`. `scales` has the size of a pixel or voxel
    for each column of lengths.
    """
    axes, sigma, free_nodes = junctions.shape[1], max(sigma, 1.0), count(len(junctions))
    rows, ends = [], [np.empty((0, 2, axes))]
    for number, in_voxels in enumerate(paths):
        path, own = in_voxels * to_ball, members[members[:, 1] == number, 0].tolist()
        stops = sorted((at, node) for node in own for at in _passes(path, junctions[node] * to_ball, sigma))
        arc, scaled_arcs = arc_lengths(path), [arc_lengths(in_voxels * scale) for scale in scales.values()]
        stops = _closed(stops, arc[-1], free_nodes) if is_ring(path) else _ended(stops, arc[-1], sigma, free_nodes)
        for (start, first), (stop, second) in pairwise(stops):
            # The last branch of a ring runs past its first point.
            laps, rest = np.divmod([start, stop], arc[-1] or 1.0) if is_ring(path) else (0, np.array([start, stop]))
            lengths = [np.ptp(laps * scaled[-1] + np.interp(rest, arc, scaled)) for scaled in scaled_arcs]
            rows.append((number, first, second, *lengths))
            ends.append(points_at(path, rest)[None] / to_ball)
    ids, firsts, seconds, *columns = np.reshape(rows, (-1, 3 + len(scales))).T
    measured = dict(zip(scales, columns, strict=True))
    table = {"id": ids.astype(int), "length": measured["length"]}
    table |= {"node_0": firsts.astype(int), "node_1": seconds.astype(int)}
    for end, points in enumerate(np.concatenate(ends).transpose(1, 2, 0)):
        table |= {f"node_{end}_{axis}": values for axis, values in zip(AXES[-axes:], points, strict=True)}
    return table | measured


def _passes(path: np.ndarray, junction: np.ndarray, sigma: float) -> list[float]:
    """The distances along a path at which it passes a junction: two if it crosses itself there."""
    arc, headings = arc_lengths(path), unit_vectors(np.diff(path, axis=0))
    advances = np.clip(np.sum((junction - path[:-1]) * headings, axis=1), 0, np.diff(arc))
    gaps = np.linalg.norm(path[:-1] + advances[:, None] * headings - junction, axis=1)
    along = arc[:-1] + advances
    near, passes = gaps <= gaps.min() + TOUCH * sigma, []
    while near.any():
        passes.append(float(along[near][gaps[near].argmin()]))
        apart = abs(along - passes[-1])
        near &= (np.minimum(apart, arc[-1] - apart) if is_ring(path) else apart) > SHORTEST_LOOP * sigma
    return passes


def _ended(stops: list[Stop], length: float, sigma: float, free_nodes: Iterator[int]) -> list[Stop]:
    """With both ends of an open path. An end near a junction takes its place, so that no length is lost."""
    stops = list(stops)
    reach = min(STUB * sigma, length / 2)
    first = stops.pop(0)[1] if stops and stops[0][0] <= reach else next(free_nodes)
    last = stops.pop()[1] if stops and stops[-1][0] >= length - reach else next(free_nodes)
    return [(0.0, first), *stops, (length, last)]


def _closed(stops: list[Stop], length: float, free_nodes: Iterator[int]) -> list[Stop]:
    """Once round a ring. One that meets nothing is a loop on a node of its own."""
    stops = stops or [(0.0, next(free_nodes))]
    return [*stops, (stops[0][0] + length, stops[0][1])]
