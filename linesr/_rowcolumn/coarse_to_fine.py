"""The row-column solver on an image of any size.

Its time grows with the fourth power of the side, so it is only ever given small images:

1. The whole image, reduced to at most 64 x 64 samples, gives candidates for the long lines.
2. A strip along each candidate gives its lines at full resolution, and these are taken out of the image.
3. Where the remainder holds more, ever smaller tiles give further candidates, which get their strips too.

Each view costs about the same, and there are no more of them than the pixels can fill.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from linesr._imaging.psf import Psf
from linesr._rowcolumn.endless import endless_lines
from linesr._rowcolumn.find import Found, find_lines
from linesr._rowcolumn.problem import ROUNDING
from linesr._rowcolumn.remainder import Remainder
from linesr._rowcolumn.settings import RowColumn
from linesr._rowcolumn.strips import follow, insist
from linesr._rowcolumn.tiles import Patches, Window, cover, longer_side
from linesr._rowcolumn.view import View, finest_step
from linesr._rowcolumn.view_solver import ViewSolver
from linesr._runtime.threads import Pool

LARGEST_DIRECT = 96  # px; up to this longer side, the solver takes the image as it is
SAMPLES = 64  # along the longer side of the reduced image
TILE_SAMPLES = 40  # the same for a tile, which holds fewer lines
ROUGH_STEP = 7.0  # px; before a polish the image is reduced this much, if that leaves as many samples as a tile has
LONGEST_WINDOW = 2.0  # times the image's shorter side; a longer image is reduced in parts
MOST_PASSES = 4  # over the reduced image; each sees what brighter lines had hidden
TILE_SHRINK = 2.5  # from one size of tiles to the next
ROUGH_TILES, AREA_PER_ROUGH_TILE = 6, 200**2  # px^2; before a polish, more tiles are spent on what is not straight
PASS_SHARE = 0.5  # of the progress


class Wanted(NamedTuple):
    """Which lines are sought, and how exactly. `find_lines` describes each field."""

    wrap: bool = False
    angle_range: tuple[float, float] | None = None
    num_lines: int | None = None
    rough: bool = False


def find_lines_at_any_size(
    image: np.ndarray,
    used: np.ndarray,
    psf: Psf,
    settings: RowColumn,
    variance: np.ndarray,
    wanted: Wanted,
    pool: Pool,
    progress: Callable[[float], object],
) -> Found:
    """As `find_lines`, but with each pixel's `variance`.

    With `rough`, the lines of a large image come with their ends, and at all angles: the polish chooses among them.
    """
    if max(image.shape) <= LARGEST_DIRECT:
        noise = float(np.sqrt(variance.mean()))
        return find_lines(image, used, psf, settings, noise=noise, pool=pool, progress=progress, **wanted._asdict())
    wrap, angle_range, num_lines, rough = wanted
    if num_lines == 0 or not used.any():
        return Found(np.empty((0, 3)), True)
    rounding = (ROUNDING * (float(np.abs(image[used]).max()) or 1.0)) ** 2
    remainder = Remainder(image, np.where(used, np.maximum(variance, rounding), 0.0), psf, wrap)
    done = _Progress(progress)
    solver = ViewSolver(remainder, settings, rough, pool, done.report)
    parts = _parts(np.ones_like(used) if wrap else used)
    step = _first_step(longer_side(parts[0]), rough)
    views = [View.of_window(*part, step) for part in parts]
    for index, view in enumerate(views):
        done.fraction = PASS_SHARE * index / len(views)
        _solve_reduced(solver, view, angle_range)
    complete = _solve_tiles(solver, longer_side(parts[0]), done)
    if rough:
        lines = sorted(remainder.lines, key=lambda line: -line.strength)
    elif num_lines is None:  # a texture has chance ridges, as noise has
        least = remainder.least_strength * Patches(remainder, pool).roughness
        lines = [line for line in endless_lines(remainder, angle_range) if line.strength > least]
    else:
        _complete(solver, views, angle_range, num_lines)
        lines = endless_lines(remainder, angle_range)[:num_lines]
    progress(1.0)
    table = np.array([(*line.whole(image.shape, wrap).normal_form(), line.amplitude) for line in lines]).reshape(-1, 3)
    ends = np.array([line.ends() for line in lines]).reshape(-1, 2, 2) if rough and not wrap else None
    return Found(table, solver.converged, ends, complete)


class _Progress:
    """Repeats the fraction done, so that the caller can cancel within a view."""

    def __init__(self, progress: Callable[[float], object]) -> None:
        self.fraction, self._progress = 0.0, progress

    def report(self) -> None:
        self._progress(self.fraction)


def _parts(used: np.ndarray) -> list[Window]:
    """The box around the used pixels, or parts of it if it is long."""
    rows, cols = ndimage.find_objects(used.astype(np.uint8))[0]
    return cover((rows, cols), max(LONGEST_WINDOW * min(rows.stop - rows.start, cols.stop - cols.start), SAMPLES))


def _first_step(side: int, rough: bool) -> float:
    samples = min(max(side / ROUGH_STEP, TILE_SAMPLES), SAMPLES) if rough else SAMPLES
    return max(side / samples, 1.0)


def _solve_reduced(solver: ViewSolver, view: View, angle_range: tuple[float, float] | None) -> None:
    """The bound on the mass is that of all lines, so it holds only until some have been taken."""
    for pass_ in range(1 if solver.rough else MOST_PASSES):
        before = len(solver.remainder.lines)
        for candidate in solver.in_window(view, angle_range, None if pass_ else solver.settings.mass):
            follow(solver, candidate, max(view.steps))
        if len(solver.remainder.lines) == before:
            break


def _solve_tiles(solver: ViewSolver, largest: float, done: _Progress) -> bool:
    """Return whether no tile was needed.

    Tiles take lines at all angles, since one that was left would call for tiles of every size along it.
    """
    remainder = solver.remainder
    finest = finest_step(min(remainder.psf.sigmas))
    levels = max(math.ceil(math.log(largest / (TILE_SAMPLES * finest), TILE_SHRINK)), 0) + 1
    sides = np.geomspace(largest, min(TILE_SAMPLES * finest, largest), levels)
    spare = ROUGH_TILES + math.prod(remainder.shape) / AREA_PER_ROUGH_TILE if solver.rough else math.inf
    patches, taken = Patches(remainder, solver.pool), len(remainder.lines)
    if not patches:
        return True
    for level, (side, smaller) in enumerate(zip(sides, [*sides[1:], 0.0], strict=True)):
        if len(remainder.lines) > taken:
            patches, taken = Patches(remainder, solver.pool), len(remainder.lines)
        windows = patches.windows(side, smaller)
        for index, window in enumerate(windows):
            done.fraction = PASS_SHARE + (1 - PASS_SHARE) * (level + index / len(windows)) / levels
            if patches.is_left(window):
                if (spare := spare - 1) < 0:
                    return False
                view = View.of_window(*window, max(longer_side(window) / TILE_SAMPLES, finest))
                for candidate in solver.in_window(view):
                    follow(solver, candidate, max(view.steps))
    return False


def _complete(solver: ViewSolver, views: list[View], angle_range: tuple[float, float] | None, num_lines: int) -> None:
    """Take the brightest candidates that are left, significant or not, until there are `num_lines`."""
    remainder = solver.remainder
    if (missing := num_lines - len(endless_lines(remainder, angle_range))) > 0:
        candidates = [line for view in views for line in solver.in_window(view, angle_range, num_lines=missing)]
        for candidate in sorted(candidates, key=lambda line: -line.amplitude * math.sqrt(line.length)):
            if len(endless_lines(remainder, angle_range)) < num_lines:
                insist(solver, candidate, max(views[0].steps))
