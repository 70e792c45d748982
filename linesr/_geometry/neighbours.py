"""Finding the points near a place, inside kernels. Places are (z, row, col), and in a plane z is 0."""

from typing import NamedTuple

import numpy as np

from linesr._geometry.vectors import Vector
from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.threads import Pool

QUERIES_PER_SLICE = 2000
USUAL_PAIRS = 16  # per query; a search that finds more is run again


class Grid(NamedTuple):
    """Cubic cells over the points. `order` lists them cell by cell, and `starts` is where each cell begins."""

    order: np.ndarray
    starts: np.ndarray
    cell: float
    layers: int
    rows: int
    cols: int


def make_grid(points: np.ndarray | dict[str, np.ndarray], cell: float) -> Grid:
    """`points` are records, or columns, with the names z, row and col."""
    cells, counts = np.zeros(len(points["z"]), np.int32), []
    for axis in ("z", "row", "col"):
        counts.append(int(points[axis].max(initial=0) / cell) + 1)
        if counts[-1] > 1:
            cells *= counts[-1]
            index = np.divide(points[axis], cell, out=np.empty_like(cells), casting="unsafe")
            cells += np.clip(index, 0, counts[-1] - 1, out=index)
    order, starts = np.empty(len(cells), np.int32), np.zeros(np.prod(counts) + 2, np.int32)
    _sort_by_cell(cells, order, starts)
    return Grid(order, starts, float(cell), *counts)


@lean_kernel
def _sort_by_cell(cells: np.ndarray, order: np.ndarray, starts: np.ndarray) -> None:
    for k in range(len(cells)):
        starts[cells[k] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for k in range(len(cells)):
        order[starts[cells[k] + 1]] = k
        starts[cells[k] + 1] += 1


def pairs_within(points: np.ndarray, queries: np.ndarray, firsts: np.ndarray, reach: float, pool: Pool) -> np.ndarray:
    """Rows (k, j) for each point j, from `firsts[k]` on, that lies within `reach` of the point `queries[k]`."""
    grid = make_grid(points, 2 * reach)

    def list_pairs(first: int, stop: int) -> np.ndarray:
        room = USUAL_PAIRS * (stop - first)
        while True:
            pairs = np.empty((room, 2), np.int64)
            if (room := _list_pairs(first, stop, grid, points, queries, firsts, reach, pairs)) <= len(pairs):
                return pairs[:room]

    return np.concatenate(pool.gather(list_pairs, len(queries), grain=QUERIES_PER_SLICE))


def nearest_of_each(queries: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Among pairs with these queries and these vectors between them, the index of the closest pair of each query."""
    order = np.lexsort((np.einsum("ij,ij->i", offsets, offsets), queries))
    return order[np.flatnonzero(np.diff(queries[order], prepend=-1))]


@lean_kernel
def _list_pairs(
    first: int,
    stop: int,
    grid: Grid,
    points: np.ndarray,
    queries: np.ndarray,
    firsts: np.ndarray,
    reach: float,
    pairs: np.ndarray,
) -> int:
    """Return how many there are, which may be more than `pairs` can hold."""
    count = 0
    for k in range(first, stop):
        query = points[queries[k]]
        z, row, col = place = query.z, query.row, query.col
        for strip in range(count_strips(grid, place, reach)):
            low, high = members(grid, place, reach, strip)
            for member in range(low, high):
                j = grid.order[member]
                if (
                    j >= firsts[k]
                    and (points[j].z - z) ** 2 + (points[j].row - row) ** 2 + (points[j].col - col) ** 2 <= reach**2
                ):
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = k, j
                    count += 1
    return count


@inner
def count_strips(grid: Grid, place: Vector, reach: float) -> int:
    """A strip is a row of the cells that lie within `reach` of a place."""
    return _span(grid, place[0], reach, grid.layers)[1] * _span(grid, place[1], reach, grid.rows)[1]


@inner
def members(grid: Grid, place: Vector, reach: float, strip: int) -> tuple[int, int]:
    """The range of `order` that holds the points of one of those strips."""
    (row, rows), (col, cols) = _span(grid, place[1], reach, grid.rows), _span(grid, place[2], reach, grid.cols)
    if grid.layers > 1:
        row, strip = row + (_span(grid, place[0], reach, grid.layers)[0] + strip // rows) * grid.rows, strip % rows
    first = (row + strip) * grid.cols + col
    return grid.starts[first], grid.starts[first + cols]


@inner
def _span(grid: Grid, at: float, reach: float, count: int) -> tuple[int, int]:
    """The first cell along one axis, and how many. Points outside the grid count to the outermost ones."""
    first = min(max(as_int((at - reach) / grid.cell), 0), count - 1)
    return first, min(max(as_int((at + reach) / grid.cell), 0), count - 1) - first + 1
