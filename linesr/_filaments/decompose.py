"""The segments that the convex problem gives any weight: the pieces from which filaments are made."""

import mmap
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linesr._filaments.crests import DIRECTION_UNIT, SEGMENT, TURNS, faintest_per_contrast
from linesr._imaging.checks import Progress
from linesr._imaging.model import ImageModel
from linesr._imaging.smoothing import ROWS_PER_SLICE, as_stack
from linesr._runtime.compiled import inner, lean_kernel
from linesr._runtime.threads import Pool
from linesr._segments.atoms import directions
from linesr._segments.problem import Settings
from linesr._segments.tiles import Tile, solve_in_tiles

IN_PLANE = Settings(
    zoom=1,
    length=1.6,  # longer ones cut the corners of a network, and shorter ones follow the noise
    noise_penalty=0.67,  # faint filaments are judged later, as wholes
    misfit_penalty=0.04,
    rho=0.1,
    iterations=9,  # fewer lose faint filaments, and more gain little
)
# In a stack, noise has more directions to fit, and each iteration costs far more.
IN_STACK = replace(IN_PLANE, noise_penalty=1.0, rho=0.08, iterations=8)
NEGLIGIBLE = 0.02  # of the faintest crest; weights below this are many, and move no crest
ADJACENT = 1.25  # of the usual step between directions; a peak exceeds the directions within this angle


class _Layout(NamedTuple):
    """Where the listed part of a tile lies, and what its atoms are."""

    start: tuple[int, int, int]  # in the tile's arrays
    corner: tuple[int, ...]  # in the image
    heights: np.ndarray  # z for each slice of the atoms' grid
    headings: np.ndarray  # of each direction, as a SEGMENT holds it
    adjacent: np.ndarray  # for each pair of directions
    gain: float


def decompose(imaging: ImageModel, pool: Pool, progress: Progress) -> list[np.ndarray]:
    """SEGMENT records, tile by tile."""
    space, units = imaging.space, directions(imaging.space.ndim)
    headings = np.rint(DIRECTION_UNIT * np.pad(units, [(0, 0), (3 - space.ndim, 0)])).astype(np.int8)
    adjacent = abs(units @ units.T) > np.cos(ADJACENT * TURNS[space.ndim])

    def list_segments(tile: Tile, threads: Pool) -> np.ndarray:
        zoom, gain, excess = tile.problem.sampling.zooms[0], tile.problem.gain, as_stack(tile.excess, 4)
        least = np.float32(NEGLIGIBLE * faintest_per_contrast(imaging) / gain) * as_stack(imaging.contrast[tile.window])
        (z, row, col), corner = ((0, *(span.start for span in window))[-3:] for window in (tile.inside, tile.window))
        heights = ((np.arange(len(least) * zoom) + 0.5) / zoom - 0.5 + corner[0]) * space.z_scale
        layout = _Layout((z * zoom, row, col), corner, heights, headings, adjacent, gain)
        counts = np.empty(least.shape[1], np.int64)
        threads.run(_count_segments, len(counts), excess, least, layout, counts, grain=ROWS_PER_SLICE)
        segments, starts = _room_for_segments(int(counts.sum())), np.cumsum(counts) - counts

        def list_rows(first: int, stop: int) -> None:
            _list_segments(first, stop, excess, least, layout, np.empty(least.shape[2], int), segments[starts[first] :])

        threads.run(list_rows, len(counts), grain=ROWS_PER_SLICE)
        return segments

    return solve_in_tiles(imaging, IN_PLANE if space.ndim == 2 else IN_STACK, list_segments, pool, progress)


def _room_for_segments(count: int) -> np.ndarray:
    """Pages that go back to the system once they are used up. A thread's heap would keep those of many tiles."""
    return np.frombuffer(mmap.mmap(-1, (count + 1) * SEGMENT.itemsize), SEGMENT, count)


@inner
def _row_of(excess: np.ndarray, least: np.ndarray, layout: _Layout, a: int, z: int, i: int) -> tuple[np.ndarray, ...]:
    """The weights of one direction along a listed row, and the least that count."""
    start = layout.start
    return excess[a, start[0] + z, start[1] + i, start[2] :], least[z * len(least) // len(layout.heights), i]


@lean_kernel
def _count_segments(
    first: int, stop: int, excess: np.ndarray, least: np.ndarray, layout: _Layout, counts: np.ndarray
) -> None:
    for i in range(first, stop):
        count = 0
        for z in range(len(layout.heights)):
            for a in range(len(layout.headings)):
                weights, bounds = _row_of(excess, least, layout, a, z, i)
                for j in range(len(bounds)):
                    count += weights[j] > bounds[j]
        counts[i] = count


@lean_kernel
def _list_segments(
    first: int,
    stop: int,
    excess: np.ndarray,
    least: np.ndarray,
    layout: _Layout,
    cols: np.ndarray,
    segments: np.ndarray,
) -> None:
    count, (start, corner, heights, headings, adjacent, gain) = 0, layout
    for i in range(first, stop):
        for z in range(len(heights)):
            for a in range(len(headings)):
                (weights, bounds), found = _row_of(excess, least, layout, a, z, i), 0
                for j in range(len(bounds)):  # without a branch, which could not be predicted
                    cols[np.uint64(found)] = j
                    found += weights[j] > bounds[j]
                for k in range(found):
                    j, segment = cols[k], segments[count + k]
                    segment.z, segment.row, segment.col = heights[z], corner[1] + i, corner[2] + j
                    segment.up, segment.down, segment.right = headings[a, 0], headings[a, 1], headings[a, 2]
                    segment.light = gain * (weights[j] - bounds[j])
                    segment.is_peak = _is_peak(excess, adjacent, a, start[0] + z, start[1] + i, start[2] + j)
                count += found


@inner
def _is_peak(excess: np.ndarray, adjacent: np.ndarray, a: int, z: int, i: int, j: int) -> bool:
    """Whether no adjacent voxel and direction has a higher weight. A tile's overlap provides them at its edge."""
    weight, plane = excess[a, z, i, j], excess[a, z]
    if max(max(plane[i, j - 1], plane[i, j + 1]), max(plane[i - 1, j], plane[i + 1, j])) > weight:
        return False  # nearly all end here
    for b in range(len(adjacent)):
        if adjacent[a, b]:
            for up in range(max(z - 1, 0), min(z + 2, excess.shape[1])):
                for y in range(i - 1, i + 2):
                    if max(max(excess[b, up, y, j - 1], excess[b, up, y, j + 1]), excess[b, up, y, j]) > weight:
                        return False
    return True
