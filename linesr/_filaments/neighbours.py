"""Finding the nodes of other curves near given nodes."""

import numpy as np

from linesr._filaments.curves import Curves, starts_of
from linesr._linalg.compiled import kernel

LOOP = 10  # nodes; a curve needs more to come round and run beside itself
ALIGNED = 0.85  # the cosine above which two curves run together


def near(curves: Curves, nodes: np.ndarray, reach: float, aligned: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each of these nodes, paired with every node within `reach` px that is not its neighbour on one curve."""
    if not len(nodes):
        return nodes, nodes
    top, left = curves.points[:, 0].min() - reach, curves.points[:, 1].min() - reach
    rows, cols = (
        ((curves.points[:, axis] - low) / reach + 0.01).astype(np.int64) for axis, low in enumerate((top, left))
    )
    across = int(cols.max()) + 2
    cells = rows * across + cols
    cell_starts = starts_of(np.bincount(cells, minlength=(rows.max() + 2) * across))
    geometry = curves.points, curves.tangents, curves.owners, curves.closed
    pairs = _pairs(nodes, *geometry, cells, cell_starts, across, reach, ALIGNED if aligned else -1.0)
    return pairs[:, 0], pairs[:, 1]


@kernel
def _pairs(
    nodes: np.ndarray,
    points: np.ndarray,
    tangents: np.ndarray,
    owners: np.ndarray,
    closed: np.ndarray,
    cells: np.ndarray,
    cell_starts: np.ndarray,
    across: int,
    reach: float,
    least_cosine: float,
) -> np.ndarray:
    members, filled, room = np.empty(len(cells), np.int64), cell_starts.copy(), 0
    for node in range(len(cells)):
        members[filled[cells[node]]] = node
        filled[cells[node]] += 1
    for node in nodes:
        for middle in range(cells[node] - across, cells[node] + 2 * across, across):
            room += cell_starts[middle + 2] - cell_starts[middle - 1]
    pairs, count = np.empty((room, 2), np.int64), 0
    for node in nodes:
        for middle in range(cells[node] - across, cells[node] + 2 * across, across):
            for member in range(cell_starts[middle - 1], cell_starts[middle + 2]):
                other = members[member]
                if owners[other] == owners[node] and (abs(other - node) <= LOOP or closed[owners[node]]):
                    continue
                distance = (points[other, 0] - points[node, 0]) ** 2 + (points[other, 1] - points[node, 1]) ** 2
                cosine = tangents[other, 0] * tangents[node, 0] + tangents[other, 1] * tangents[node, 1]
                if distance < reach * reach and abs(cosine) > least_cosine:
                    pairs[count, 0], pairs[count, 1] = node, other
                    count += 1
    return pairs[:count]
