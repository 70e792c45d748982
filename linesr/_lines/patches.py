"""Sliding Frank-Wolfe on many small discs of an image: add the line that best matches the residual, then fit all again.

When no further line is significant, wide lines are tried as two thin ones. A change is kept if it gains LEAST_GAIN,
plus a share of the disc's energy that stands for the error of the model. Gains and energies are in chi-square.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linesr._geometry.angles import normal_of
from linesr._imaging.psf import Psf
from linesr._linalg.vectors import dot
from linesr._lines.fit import fit_lines
from linesr._lines.normal_equations import draw_lines
from linesr._lines.parameters import ON, Bounds, as_vectors, bounds_for, copy_vectors, line_type, named
from linesr._lines.pixels import PLANE, Pixels, fill_basis, new_pixels, remove_background
from linesr._lines.profile import normal_density
from linesr._runtime.compiled import as_int, inner, kernel
from linesr._runtime.threads import Pool

MOST_LINES = 5
VECTOR = 16  # pixels; a disc has a multiple of this many, so that its loops vectorise without a remainder
GRID_ANGLES = 10  # the grid's shifts are one sigma apart
GRID_SHARE = 0.55  # a line between the points of the grid keeps at least this share of its gain
FURTHER_GRID_SHARE = 0.2  # the same for a further line, part of whose light the others have taken
INSIDE = 0.6  # of the radius; a disc with no line this near its centre is left to its neighbours
RIM = 0.75  # of the radius; too little is seen of a line beyond it to fit its width
NOISE_FLOOR = 0.3  # chi-square per pixel that no fit can remove
LEAST_GAIN = 13.0  # low, since a false piece finds no others to link with
WIDE = 0.3  # sigmas^2 of extra variance; a wider line is tried as two
SPLIT_SHARE, FURTHER_SHARE = 0.002, 0.01  # of the energy: the model's error for a split, and for a further line
STRONG_GAIN = 60.0  # a weaker line could not show its tilt or its bend
TOLERANCE = 0.002  # of the gain; loose, since the curve fit does the fine work
MOST_STEPS = 6
FEWEST_USED = 0.35  # of a disc's pixels; with fewer, the background is too poorly known


class Disc(NamedTuple):
    radius: float
    sigma: float
    free_width: bool
    pixels: Pixels
    atoms: np.ndarray  # a unit vector per line of the grid, without background
    angles: np.ndarray  # of each
    shifts: np.ndarray
    norms: np.ndarray
    bounds: Bounds


@dataclass(frozen=True)
class PatchLines:
    """Per patch: how many lines it has, and their records about its centre."""

    counts: np.ndarray
    lines: np.ndarray


def make_disc(psf: Psf, radius: float, widest: float) -> Disc:
    """A disc of `radius` px, for lines of up to `widest` sigmas. With `widest` 1, all lines are thin."""
    square = np.argwhere(np.ones((2 * int(radius) + 3,) * 2)) - int(radius) - 1
    count = VECTOR * max(round(np.pi * radius**2 / VECTOR), 2)
    offsets = square[np.sort(np.argsort(np.hypot(*square.T), kind="stable")[:count])]
    pixels = new_pixels(offsets.T, np.ones(len(offsets)), PLANE, [len(offsets)], [(0, 0, radius, 0)], psf, np.zeros(2))
    steps = int(radius / psf.sigma + 1)  # one beyond the disc, since a bright line there sheds light into it
    turns, places = np.divmod(np.arange(GRID_ANGLES * (2 * steps + 1)), 2 * steps + 1)
    angles, shifts = turns * np.pi / GRID_ANGLES, (places - steps) * float(psf.sigma)
    atoms = normal_density(normal_of(angles) @ offsets.T - shifts[:, None], psf.sigma)
    atoms -= atoms @ pixels.basis.T @ pixels.basis
    norms = np.linalg.norm(atoms, axis=1)
    atoms = (atoms / norms[:, None]).astype(np.float32)
    return Disc(radius, float(psf.sigma), widest > 1, pixels, atoms, angles, shifts, norms, bounds_for(psf, 1, widest))


def fit_patches(
    image: np.ndarray,
    variance: np.ndarray,
    centres: np.ndarray,
    disc: Disc,
    pool: Pool,
    starts: np.ndarray | None = None,
) -> PatchLines:
    """Fit the discs at these whole-pixel centres. `variance` is 0 at pixels that are left out.

    `starts` (patches, MOST_LINES, 3) replaces the search of the grid by given (angle, shift, amplitude) rows.
    """
    count = len(centres)
    found = PatchLines(np.zeros(count, np.int64), np.empty((count, MOST_LINES), line_type(1)))
    planes = image.astype(np.float32, copy=False), variance.astype(np.float32, copy=False)
    starts = np.empty((count, 0, 3)) if starts is None else starts
    outputs = found.counts, as_vectors(found.lines)
    pool.run(_fit_range, count, *planes, np.ascontiguousarray(centres), disc, starts, *outputs, grain=16)
    return found


@kernel
def _fit_range(
    first: int,
    stop: int,
    image: np.ndarray,
    variance: np.ndarray,
    centres: np.ndarray,
    disc: Disc,
    starts: np.ndarray,
    counts: np.ndarray,
    lines: np.ndarray,
) -> None:
    whole = disc.pixels
    weights, basis = whole.weights.copy(), whole.basis.copy()
    masked = Pixels(whole.rows, whole.cols, weights, basis, whole.starts, whole.blocks, whole.psf, whole.periods)
    data = np.empty(len(weights))
    for patch in range(first, stop):
        used, deviation = _gather(image, variance, centres[patch], masked, data)
        if used < FEWEST_USED * len(data):
            continue
        pixels = whole
        if used < len(data):
            pixels = masked
            fill_basis(masked)
        remove_background(pixels, data)
        counts[patch] = _fit_disc(disc, pixels, data, used, deviation, starts[patch], lines[patch])
        for k in range(counts[patch]):
            named(lines[patch, k]).amplitudes[0] *= deviation


@kernel
def _fit_disc(
    disc: Disc, pixels: Pixels, data: np.ndarray, used: int, deviation: float, starts: np.ndarray, lines: np.ndarray
) -> int:
    """Fill `lines` with those in `data`, in units of the noise's `deviation`, and return their number."""
    energy, gain, count = dot(data, data), 0.0, as_int(0)
    reducible = energy - NOISE_FLOOR * used
    trial = np.empty(lines.shape)
    for splitting in (False, True):
        while count < MOST_LINES and reducible - gain > LEAST_GAIN:
            copy_vectors(lines[:count], trial)
            if splitting:
                needed = LEAST_GAIN + SPLIT_SHARE * energy
                if reducible - gain < needed or not _split_widest(trial, count, disc):
                    break
            else:
                needed = LEAST_GAIN + (FURTHER_SHARE * energy if count else 0.0)
                residual = data.copy()
                draw_lines(pixels, residual, trial[:count], -1.0, as_int(PLANE))
                angle, shift, amplitude, promised, promised_inside = _best_on_grid(disc, residual.astype(np.float32))
                if len(starts):
                    angle, shift, amplitude = starts[count, 0], starts[count, 1], starts[count, 2] / deviation
                seen_share = (FURTHER_GRID_SHARE if count else GRID_SHARE) * used / len(data)
                if amplitude <= 0 or promised_inside < seen_share * needed:
                    break
                _start_line(trial[count], disc, angle, shift, amplitude, promised > STRONG_GAIN, count == 0)
            more = fit_lines(pixels, data, trial[: count + 1], disc.bounds, 0.0, TOLERANCE, as_int(MOST_STEPS))[0]
            if more - gain < needed:
                break
            gain, count = more, count + 1
            copy_vectors(trial[:count], lines)
    return count


@inner
def _gather(
    image: np.ndarray, variance: np.ndarray, centre: np.ndarray, pixels: Pixels, data: np.ndarray
) -> tuple[int, float]:
    """Copy a disc in units of one standard deviation, and return how many pixels it uses and that unit."""
    used, total, squares = 0, 0.0, 0.0
    for i in range(len(data)):
        row, col = centre[0] + int(pixels.rows[i]), centre[1] + int(pixels.cols[i])
        data[i] = pixels.weights[i] = 0.0
        if 0 <= row < image.shape[0] and 0 <= col < image.shape[1] and variance[row, col] > 0:
            data[i], pixels.weights[i] = image[row, col], 1.0
            used, total, squares = used + 1, total + variance[row, col], squares + variance[row, col] ** 2
    deviation = np.sqrt(squares / total) if used else 1.0  # leans to the noisy pixels, which are those on the lines
    for i in range(len(data)):
        data[i] /= deviation
    return used, deviation


@inner
def _best_on_grid(disc: Disc, residual: np.ndarray) -> tuple[float, float, float, float, float]:
    """The angle, shift, amplitude and gain of the line that best matches the residual, and the best gain inside."""
    best, highest, inside = 0, np.float32(0), np.float32(0)
    for atom in range(len(disc.atoms)):
        match = np.float32(0)
        for i in range(len(residual)):
            match += disc.atoms[atom, i] * residual[i]
        if match > highest:
            best, highest = atom, match
        if abs(disc.shifts[atom]) < INSIDE * disc.radius:
            inside = max(inside, match)
    return disc.angles[best], disc.shifts[best], highest / disc.norms[best], float(highest) ** 2, float(inside) ** 2


@inner
def _split_widest(lines: np.ndarray, count: int, disc: Disc) -> bool:
    """Replace the widest inner line by two thin ones with the same variance. False if none is wide."""
    widest, most = -1, WIDE * disc.sigma**2
    for k in range(count):
        line = named(lines[k])
        if line.extra_variance > most and abs(line.shift) < INSIDE * disc.radius:
            widest, most = k, line.extra_variance
    if widest < 0:
        return False
    line = named(lines[widest])
    line.amplitudes[0], line.extra_variance = line.amplitudes[0] / 2, 0.0
    for p in range(lines.shape[1]):
        lines[count, p] = lines[widest, p]
    line.shift -= np.sqrt(most)
    named(lines[count]).shift += np.sqrt(most)
    return True


@inner
def _start_line(
    vector: np.ndarray, disc: Disc, angle: float, shift: float, amplitude: float, strong: bool, first: bool
) -> None:
    """An endless line, with those features switched on that the disc could show."""
    for p in range(len(vector)):
        vector[p] = 0.0
    line = named(vector)
    line.span, line.start, line.end = disc.radius, -np.inf, np.inf
    line.angle, line.shift, line.amplitudes[0] = angle, shift, amplitude
    if first or abs(shift) <= RIM * disc.radius:
        line.extra_variance = ON if disc.free_width else 0.0
        line.modulation[0] = ON if strong else 0.0
        line.bend = ON if strong and first else 0.0
