"""Images full of parallel lines, such as blood cells in a line scan. They leave no background to show the noise.

Tile by tile, the image is averaged along the lines. What remains is a 1-D spike problem for the atomic-norm ADMM.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from linesr._geometry.angles import normal_of
from linesr._imaging.checks import Progress
from linesr._imaging.observation import Observation
from linesr._imaging.psf import SMALLEST_SIGMA, Psf
from linesr._imaging.variance import FLOOR
from linesr._lines.parameters import Line, centred, new_line, point_on
from linesr._lines.projection import Projection, common_angles, is_sparse, project, without_uneven_light
from linesr._lines.spikes import Spikes, fit_spikes, read_peaks, solve_spikes

TILE_SIDES = 64, 128  # px, at least and at most; a slope must hold over a tile, and pulsing flow changes it
TILE_SCALES = 1, 2, 4  # wider lines need larger tiles
TILE_ASPECT = 2  # between those limits, a tile is this many times as long as a narrow scan is wide
LONGEST_UNCUT = 1.25  # sides; two tiles of a shorter image would be nearly the same
LEAST_USED = 0.25  # of a tile's pixels
MOST_PROBES = 9  # tiles that decide whether the image is full of lines
LEAST_SHARE = 1 / 3  # of them must be
WIDEST_GAP = 10.0  # widths; sparser lines leave enough background
SAME_PLACE, SAME_ANGLE = 1.5, 0.3  # widths and rad within which two tiles have found the same line


class Tile(NamedTuple):
    """Tiles overlap by half. Each answers for the lines whose midpoints lie between its `low` and `high` corners."""

    window: tuple[slice, slice]
    low: np.ndarray
    high: np.ndarray

    @property
    def middle(self) -> np.ndarray:
        return np.array([(span.start + span.stop) // 2 for span in self.window])


class ParallelSet(NamedTuple):
    """The lines of one direction in one tile: the projection's peaks as they stand, and the lines fitted to it."""

    tile: Tile
    projection: Projection
    peaks: Spikes
    fitted: Spikes


@dataclass(frozen=True)
class ParallelLines:
    shape: tuple[int, int]
    sets: list[ParallelSet]

    @property
    def psf(self) -> Psf:
        return Psf.gaussian(max(np.median([each.fitted.width for each in self.sets]), SMALLEST_SIGMA))

    def noise(self, sigma: float) -> float:
        """The standard deviation of a pixel in the channels' mean, as a line of this width feels it."""
        return max(float(np.median([each.projection.noise(sigma) for each in self.sets])), FLOOR)

    def solved(self, given: Psf | None, progress: Progress) -> "ParallelLines":
        """The same with the ADMM's lines, which include those that have no peak of their found."""
        usual = float(np.median([each.peaks.width for each in self.sets]))
        sets: list[ParallelSet] = []
        for found in self.sets:
            progress(len(sets) / len(self.sets))
            width = float(given.width_across(*normal_of(found.projection.angle))) if given else usual
            spikes = solve_spikes(found.projection, found.peaks, width)
            sets.append(found._replace(fitted=fit_spikes(found.projection, spikes)))
        return replace(self, sets=sets)

    def lines(self, channels: int) -> list[Line]:
        """The fitted lines of all tiles, endless and each once."""
        lines: list[Line] = []
        middles, angles = np.empty((0, 2)), np.empty(0)
        for tile, projection, _, (offsets, amplitudes, width) in self.sets:
            angle, normal, reach = projection.angle, normal_of(projection.angle), SAME_PLACE * width
            earlier = middles[abs(np.sin(angles - angle)) < SAME_ANGLE] @ normal
            for offset, amplitude in zip(offsets, amplitudes, strict=True):
                line = new_line(tile.middle + offset * normal, angle, 1.0, np.full(channels, amplitude))
                middle = point_on(line := centred(line, self.shape))
                owned = (middle > tile.low - reach).all() and (middle < tile.high + reach).all()
                if owned and (abs(earlier - middle @ normal) > reach).all():
                    lines.append(line)
                    middles, angles = np.vstack([middles, middle]), np.append(angles, angle)
        return lines


def find_parallel_lines(observation: Observation) -> ParallelLines | None:
    """None unless much of the image is full of parallel lines."""
    merged = observation.merged()
    image, used = merged.planes[0], merged.used[0] | merged.saturated[0]
    for scale in TILE_SCALES:
        tiles = [tile for tile in _tiles(observation.shape, scale) if used[tile.window].mean() > LEAST_USED]
        probes = np.linspace(0, len(tiles) - 1, min(len(tiles), MOST_PROBES)).round().astype(int)
        probed: dict[int, list[ParallelSet]] = {}
        misses_left = len(probes) - max(LEAST_SHARE * len(probes), 1)
        for k in probes:
            if misses_left >= 0:
                probed[k] = _find_sets(image, used, tiles[k])
                misses_left -= not probed[k]
        if misses_left >= 0:
            by_tile = (probed[k] if k in probed else _find_sets(image, used, tile) for k, tile in enumerate(tiles))
            return ParallelLines(observation.shape, [found for sets in by_tile for found in sets])
        if len(tiles) <= 1:
            break
    return None


def _tiles(shape: tuple[int, int], scale: int) -> Iterator[Tile]:
    side = scale * int(np.clip(TILE_ASPECT * min(shape), *TILE_SIDES))
    axes = []
    for size in shape:
        count, length = (1, size) if size <= LONGEST_UNCUT * side else (int(np.ceil(2 * size / side)) - 1, side)
        starts = np.linspace(0, size - length, count).round().astype(int)
        edges = [-np.inf, *((starts[1:] + starts[:-1] + length - 1) / 2), np.inf]
        axes.append([(slice(start, start + length), edges[k], edges[k + 1]) for k, start in enumerate(starts)])
    for (rows, top, bottom), (cols, left, right) in product(*axes):
        yield Tile((rows, cols), np.array([top, left]), np.array([bottom, right]))


def _find_sets(image: np.ndarray, used: np.ndarray, tile: Tile) -> list[ParallelSet]:
    sets, raw, seen = [], image[tile.window], used[tile.window]
    detail = without_uneven_light(raw, seen)
    for angle in common_angles(detail * seen):
        if is_sparse(detail, seen, angle):
            continue
        projection = project(detail, seen, angle)
        if peaks := read_peaks(projection, project(raw, seen, angle).means):
            fitted = fit_spikes(projection, peaks)
            if peaks.gap < WIDEST_GAP * fitted.width and projection.shows_lines(fitted.width):
                sets.append(ParallelSet(tile, projection, peaks, fitted))
    return sets
