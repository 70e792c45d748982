"""Where curves meet, connecting their arms in the way that runs smoothest.

Two curves that cross may only touch, and the reverse. A curve that ends on another may be the one that goes on.
"""

import numpy as np

from linesr._filaments.curves import AMPLITUDE, Curves
from linesr._filaments.join import chain, signed_angle
from linesr._filaments.neighbours import near

MEETING = 2.6  # sigmas between an end and the curve that it meets
TOUCHING = 1.5  # sigmas between two curves
PORT = 4  # nodes from the meeting, where an arm is judged: nearer, a wrong connection has bent it
HEADING_NODES = 3
CUT = 1  # nodes that are dropped to each side of a changed connection
ANGLE_SCATTER, BRIGHTNESS_SCATTER = 0.08, 0.3  # radians, and of the logarithm
LEAST_BENEFIT = 0.3  # squared standard deviations


def reconnect(curves: Curves, sigma: float) -> Curves:
    """The nodes must be evenly spaced."""
    index = np.arange(len(curves.nodes))
    before, after = index - curves.starts[curves.owners], curves.starts[curves.owners + 1] - 1 - index
    is_open = ~curves.closed[curves.owners]
    inner = is_open & (np.minimum(before, after) > PORT)
    tip = is_open & (np.minimum(before, after) == 0) & (before + after > PORT)
    a, b = np.hstack(
        [near(curves, index[tip], MEETING * sigma, False), near(curves, index[inner], TOUCHING * sigma, False)]
    )
    possible = inner[b] & (tip[a] | (a < b))
    a, b = a[possible], b[possible]
    a_way = np.where(before[a] == 0, -1, 1)  # the direction in which a would go on
    b_way = a_way * np.where((curves.tangents[a] * curves.tangents[b]).sum(axis=1) > 0, 1, -1)
    arms = _Arms(curves)
    a_in, a_out, b_in, b_out = (a, -a_way), (a, a_way), (b, -b_way), (b, b_way)
    benefits = arms.cost(b_in, b_out) - arms.cost(a_in, b_out)
    benefits += np.where(tip[a], 0.0, arms.cost(a_in, a_out) - arms.cost(b_in, a_out))

    busy, kept, links = np.zeros(len(index), bool), np.ones(len(index), bool), []
    for k in np.argsort(-benefits, kind="stable")[: np.count_nonzero(benefits > LEAST_BENEFIT)].tolist():
        if busy[a[k]] or busy[b[k]]:
            continue
        for node in (a[k], b[k]):
            busy[node - min(2 * PORT, before[node]) : node + min(2 * PORT, after[node]) + 1] = True
        if tip[a[k]]:  # the arm that is left over keeps its length
            kept[a[k]] = kept[b[k] + b_way[k]] = False
            links.append((a[k] - a_way[k], b[k] + 2 * b_way[k]))
        else:
            kept[a[k] - CUT : a[k] + CUT + 1] = kept[b[k] - CUT : b[k] + CUT + 1] = False
            a_step, b_step = (CUT + 1) * a_way[k], (CUT + 1) * b_way[k]
            links += [(a[k] - a_step, b[k] + b_step), (b[k] - b_step, a[k] + a_step)]
    if not links:
        return curves
    parts = curves.keep(kept)
    nodes = (np.cumsum(kept) - 1)[np.array(links)]
    ends = 2 * parts.owners[nodes] + (nodes > parts.starts[parts.owners[nodes]])
    partners = np.full(2 * len(parts), -1)
    partners[ends] = ends[:, ::-1]
    return chain(parts, partners.tolist(), parts.tips)


class _Arms:
    """An arm is a pair of arrays: the nodes where it starts, and the way (1 or -1) in which it leaves them."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves
        self._brightness = np.log(curves.running_mean(curves.nodes[:, AMPLITUDE], HEADING_NODES))

    def cost(self, first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The bending of a cubic from one arm to the other, and the jump in brightness."""
        (start, back, start_light), (end, ahead, end_light) = self._port(*first), self._port(*second)
        leaving, arriving = signed_angle(end - start, -back), signed_angle(end - start, ahead)
        bending = (leaving**2 + leaving * arriving + arriving**2) / ANGLE_SCATTER**2
        return bending + ((start_light - end_light) / BRIGHTNESS_SCATTER) ** 2

    def _port(self, nodes: np.ndarray, way: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        curves = self._curves
        inner, far = (curves.walk(nodes, way * by) for by in (PORT, PORT + HEADING_NODES))
        return (
            (curves.points[inner] + curves.points[far]) / 2,
            curves.points[far] - curves.points[inner],
            self._brightness[far],
        )
