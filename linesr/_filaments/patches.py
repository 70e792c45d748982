"""Segments from the straight-line solvers, run on overlapping patches: the named alternatives to the decomposition."""

import numpy as np

from linesr._filaments.crests import DIRECTION_UNIT, SEGMENT
from linesr._geometry.angles import direction_of, normal_of
from linesr._geometry.polylines import depth
from linesr._imaging.checks import Progress
from linesr._imaging.model import ImageModel
from linesr._imaging.psf import Psf
from linesr._lines.patches import MOST_LINES, Disc, fit_patches, make_disc
from linesr._rowcolumn.settings import RowColumn
from linesr._runtime.threads import Pool

RADIUS, SPACING = 3.5, 2.6  # sigmas; a filament is about straight in a patch, and each place lies well inside one
BATCH = 20_000  # patches between two reports of progress


def search_patches(
    imaging: ImageModel, fixed_width: bool, solver: RowColumn | None, pool: Pool, progress: Progress
) -> list[np.ndarray]:
    """Batches of SEGMENT records, by Frank-Wolfe or from the row-column `solver`."""
    image, variance, psf, spacing = (
        imaging.image,
        imaging.noise.variance(imaging.haze(pool)) * imaging.used,
        imaging.psf,
        SPACING * imaging.scale,
    )
    disc = make_disc(psf, RADIUS * imaging.scale, 1.0 if fixed_width else SPACING)
    everywhere, segments = _lattice(image.shape, spacing), []
    for first in range(0, len(everywhere), BATCH):
        centres = everywhere[first : first + BATCH]
        found = fit_patches(image, variance, centres, disc, pool)
        if solver:
            centres = centres[found.counts > 0]  # the solver is slow, so it skips the patches that hold only noise
            starts = np.zeros((len(centres), MOST_LINES, 3))
            for centre, start in zip(centres, starts, strict=True):
                lines = _solve_patch(image, variance, centre, disc, psf, solver, pool)[:MOST_LINES]
                start[: len(lines)] = lines
                progress(first / len(everywhere))
            found = fit_patches(image, variance, centres, disc, pool, starts)
        patch, index = np.nonzero(np.arange(MOST_LINES) < found.counts[:, None])
        lines = found.lines[patch, index]
        shifts = lines["shift"] - lines["bend"] / 3
        segments.append(_scatter(centres[patch], lines["angle"], shifts, lines["amplitudes"][:, 0], spacing, imaging))
        progress(min((first + BATCH) / len(everywhere), 1.0))
    return segments


def _scatter(
    centres: np.ndarray,
    angles: np.ndarray,
    shifts: np.ndarray,
    amplitudes: np.ndarray,
    spacing: float,
    imaging: ImageModel,
) -> np.ndarray:
    """A segment per pixel along each line. A cone over each patch shares the light out among those that see it."""
    along = np.arange(-int(spacing), int(spacing) + 1)
    shares = np.maximum(1 - np.hypot(shifts[:, None], along) / spacing, 0) * 3 * np.sqrt(3) / (2 * np.pi)
    points = (centres + shifts[:, None] * normal_of(angles))[:, None] + along[:, None] * direction_of(angles)[:, None]
    owner, step = np.nonzero((shares > 0) & (depth(points, imaging.shape) > 0.01))
    segments = np.zeros(len(owner), SEGMENT)
    segments["row"], segments["col"] = points[owner, step].T
    segments["down"], segments["right"] = np.rint(DIRECTION_UNIT * direction_of(angles[owner])).T
    segments["light"] = amplitudes[owner] * shares[owner, step]
    segments["is_peak"] = along[step] == 0
    return segments


def _lattice(shape: tuple[int, ...], spacing: float) -> np.ndarray:
    """Whole-pixel centres on a triangular lattice that reaches every border."""
    rows = np.linspace(0.5, shape[0] - 1.5, int(shape[0] / (spacing * np.sqrt(3) / 2)) + 1)
    cols = np.linspace(0, shape[1] - 1, 2 * int(shape[1] / spacing + 0.5) + 1)
    down, across = np.nonzero((np.arange(len(rows))[:, None] + np.arange(len(cols))) % 2)
    return np.rint(np.column_stack([rows[down], cols[across]])).astype(np.int64)


def _solve_patch(
    image: np.ndarray, variance: np.ndarray, centre: np.ndarray, disc: Disc, psf: Psf, solver: RowColumn, pool: Pool
) -> np.ndarray:
    """The row-column solver's (angle, shift, amplitude) rows for the square around a disc."""
    from linesr._rowcolumn.find import find_lines  # Frank-Wolfe should not wait for this import

    half = int(np.ceil(disc.radius))
    axes = [np.arange(-half, half + 1) + at for at in centre]
    window = np.ix_(*(np.clip(axis, 0, size - 1) for axis, size in zip(axes, image.shape, strict=True)))
    used = (variance[window] > 0) & (window[0] == axes[0][:, None]) & (window[1] == axes[1])
    lines = find_lines(
        image[window].astype(float),
        used,
        psf,
        solver,
        noise=float(np.sqrt(variance[window][used].mean())),
        wrap=False,
        angle_range=None,
        num_lines=None,
        rough=True,
        pool=pool,
        progress=lambda done: None,
    ).lines
    lines[:, 1] -= half * normal_of(lines[:, 0]).sum(axis=1)
    return lines[abs(lines[:, 1]) < disc.radius]
