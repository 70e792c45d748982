"""Solving the problem on overlapping tiles, so that the time and the memory grow only with the pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import chain, pairwise, product
from typing import TypeVar

import numpy as np
from scipy import fft

from linesr._imaging.checks import Progress
from linesr._imaging.model import ImageModel
from linesr._runtime.threads import Pool
from linesr._segments.problem import Problem, Settings

Result = TypeVar("Result")
Window = tuple[slice, ...]

# By the number of axes. In a stack the atoms are many, and the margins would outweigh the tile.
OVERLAPS = {2: (12, 12), 3: (4, 8, 8)}  # sigmas around a tile, beyond which its atoms feel nothing
LARGEST_TILES = {2: (640, 640), 3: (96, 160, 160)}  # fine pixels, so that the state stays near the processor's cache
WORTH_HALVING = 20  # overlaps along an axis; threads gain far more from tiles of their own than from sharing one
FADE = 0.4, 0.9  # of the overlap; the FFT joins opposite sides, so the image fades out between these


@dataclass(frozen=True)
class Tile:
    """The solution on the `window` of the image, which lies at `inside` among the tile's own pixels."""

    problem: Problem
    excess: np.ndarray
    window: Window
    inside: Window
    index: list[np.ndarray]  # per axis, the image's index of each of those pixels

    def part_of(self, image: np.ndarray) -> np.ndarray:
        return _take(image, self.index)


def solve_in_tiles(
    imaging: ImageModel, settings: Settings, use: Callable[[Tile, Pool], Result], pool: Pool, progress: Progress
) -> list[Result]:
    """What `use` makes of each tile's solution. It is called from several threads."""
    ndim, haze = imaging.image.ndim, imaging.haze(pool)
    overlaps = np.maximum(np.multiply(OVERLAPS[ndim], imaging.scales).astype(int), 2)
    counts = np.ceil(np.multiply(imaging.shape, settings.zooms(imaging)) / LARGEST_TILES[ndim]).astype(int)
    counts = np.maximum(counts, 1 + (imaging.shape >= WORTH_HALVING * overlaps))
    cuts = [np.rint(np.linspace(0, size, n + 1)).astype(int) for size, n in zip(imaging.shape, counts, strict=True)]
    sizes = np.array([np.diff(cut).max() for cut in cuts]) + 2 * overlaps
    # Only the columns need the atoms' margin, but with the same for the rows a transposed image has the same result.
    sizes[-2:] += 2 * (settings.atoms(imaging).margin // settings.zoom + 1)
    problem = Problem(imaging, settings, tuple(fft.next_fast_len(int(size), True) for size in sizes), pool)
    windows = list(product(*([slice(*pair) for pair in pairwise(cut.tolist())] for cut in cuts)))

    def solve(window: Window, threads: Pool) -> Result:
        inside = tuple(map(_centred, window, problem.shape))
        index = list(map(_mirrored, window, inside, problem.shape, imaging.shape))
        image, level, contrast, used = (
            _take(each, index) for each in (imaging.image, haze, imaging.contrast, imaging.used)
        )
        fade = reduce(np.multiply.outer, map(_fade, inside, problem.shape, overlaps))
        penalty = problem.penalty(imaging.noise.pixels.variance(level), contrast)
        excess = problem.solve((image - level) * fade, penalty, used, threads, lambda: progress(done / len(windows)))
        return use(Tile(problem, excess, window, inside, index), threads)

    done = 0
    if len(windows) == 1:
        return [solve(windows[0], pool)]
    results: list[Result] = []
    for done in range(0, len(windows), 4 * pool.workers):
        batch = windows[done : done + 4 * pool.workers]
        results += chain(*pool.gather(lambda a, b, own: [solve(each, Pool(1)) for each in own[a:b]], len(batch), batch))
    return results


def _centred(span: slice, size: int) -> slice:
    first = (size - span.stop + span.start) // 2
    return slice(first, first + span.stop - span.start)


def _mirrored(span: slice, inside: slice, count: int, size: int) -> np.ndarray:
    """The image's index of each of a tile's pixels, reflected at the image's borders."""
    index = (np.arange(count) + span.start - inside.start) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)


def _take(image: np.ndarray, index: list[np.ndarray]) -> np.ndarray:
    image = image[tuple(slice(own.min(), own.max() + 1) for own in index)]
    for axis, own in enumerate(index):
        image = image.take(own - own.min(), axis)
    return image


def _fade(inside: slice, size: int, overlap: int) -> np.ndarray:
    outside = np.maximum(inside.start - 0.5 - np.arange(size), np.arange(size) - inside.stop + 0.5) / overlap
    return np.square(np.cos(np.pi / 2 * np.interp(outside, FADE, (0, 1)))).astype(np.float32)
