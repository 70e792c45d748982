"""The model's lines have no ends, so it draws a spot or a short segment as many lines that cross there.

Each of those is bright only at the crossing. This keeps one line along a segment, and none through a spot.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from linesr._rowcolumn.problem import DARK_SHARE, Problem
from linesr._rowcolumn.refit import draw, refit_amplitudes
from linesr._rowcolumn.selection import SURE, threshold

PARTS = 7  # of a line, whose brightness is compared
EVEN = 0.5  # of its amplitude, which a whole line reaches in each part
LEAST_BRIGHT_LENGTH = 4.5  # sigmas at half height, after smoothing by one sigma; a spot measures 3.3
EDGE = 0.005  # of a line's peak, which it has 3.3 sigmas from its middle
DARK_DEPTH = 1.27  # standard deviations by which the darkest quarter of smoothed noise lies below its mean
DARK_SPREAD = 0.6  # that quarter's own standard deviation is 0.49, give or take
RELIEF_DEPTH = 6.0  # where lines fill the image, the background is this many standard deviations below its darkest part
DARK_FITS = 3  # each chooses the dark pixels anew, under the last plane


def drop_crossing_lines(problem: Problem, lines: np.ndarray) -> np.ndarray:
    """The whole lines, and one line along each segment. `lines` have the strongest first."""
    if not len(lines):
        return lines
    images, above = draw(problem, lines), _above_dark(problem)
    amplitudes = refit_amplitudes(problem, images)
    axes = [0 if problem.constraints.families[index].transposed else 1 for index in lines["family"]]
    kept = np.array([_is_whole(problem, images[k], amplitudes[k], above, axes[k]) for k in range(len(lines))])
    if kept.all():
        return lines
    mask = problem.background.mask
    left = problem.data - problem.background.remove(refit_amplitudes(problem, images[kept]) @ images[kept])
    left = mask * (left - np.median(left[mask > 0]))
    for k in np.flatnonzero(~kept):
        if images[k] @ left > threshold(problem) * problem.noise * np.linalg.norm(images[k] * mask):
            along = (images[k] * left).reshape(problem.background.used.shape).sum(axes[k])
            kept[k] = _bright_length(along, problem.sigma / math.hypot(1, lines["slope"][k])) > LEAST_BRIGHT_LENGTH
            left[images[k] > EDGE * images[k].max()] = 0
    return lines[kept]


def _above_dark(problem: Problem) -> np.ndarray:
    """The data minus a plane through its darkest parts, since crossing lines pull the fitted background down."""
    used, basis = problem.background.used, problem.background.basis
    sums, weights = gaussian_filter(np.stack([problem.data.reshape(used.shape), used]), problem.sigma, axes=(1, 2))
    smooth, terms = sums[used] / weights[used], basis[:, used.ravel()].T
    plane, rank = np.zeros(len(basis)), int(DARK_SHARE * len(smooth))
    for _ in range(DARK_FITS):
        dark = np.argpartition(smooth - terms @ plane, rank)[: rank + 1]
        plane = np.linalg.lstsq(terms[dark], smooth[dark])[0]
    noise = problem.noise / (2 * math.sqrt(math.pi) * problem.sigma)
    relief = math.sqrt(max(np.var(smooth[dark] - terms[dark] @ plane) - (DARK_SPREAD * noise) ** 2, 0.0))
    return problem.data - plane @ basis - DARK_DEPTH * noise + RELIEF_DEPTH * relief


def _is_whole(problem: Problem, image: np.ndarray, amplitude: float, above: np.ndarray, axis: int) -> bool:
    """Whether the line is bright in most of its parts, and surely dim in none."""
    shape = problem.background.used.shape
    weights, sums = (
        np.r_[0, (image * other).reshape(shape).sum(axis).cumsum()]
        for other in (image * problem.background.mask, above)
    )
    weight = weights[-1] / PARTS
    parts = np.diff(np.interp(weight * np.arange(PARTS + 1), weights, sums)) / weight
    return bool(min(np.median(parts), parts.min() + SURE * problem.noise / math.sqrt(weight)) > EVEN * amplitude > 0)


def _bright_length(along: np.ndarray, sigma: float) -> float:
    """The width of the highest peak at half its height, in sigmas."""
    smooth = gaussian_filter1d(along, sigma, mode="constant")
    peak = int(smooth.argmax())
    dim = np.flatnonzero(np.r_[True, smooth < smooth[peak] / 2, True]) - 1
    return float(dim[dim > peak].min() - dim[dim < peak].max() - 1) / sigma
