"""Warnings that a kymograph is inverted, or that its time runs across, from the curvature of its ridges.

The microscope blurs along the position only. So a track of spots with the width s, at the angle a from the time axis,
is a ridge of the width s cos(a): the faster it is, the thinner. If the flatter ridges are the wider, time runs across.
"""

import numpy as np
from scipy import ndimage

from linesr._imaging.variance import robust_variance

FINE, COARSE = 1.3, 2.6  # px; the two scales at which a ridge's curvature is measured
TAIL_SHARE, LEAST_TAIL = 0.001, 30  # of pixels, and pixels; the crest of one track fills more
VALLEY_RATIO = 1.3  # ratio of the strongest valleys to the strongest ridges; noise and edges give 1, dark tracks 2
LEAST_DEPTH = 3.0  # noise levels of curvature in those valleys
LEAST_CURVATURE = 5.0  # noise levels, from which a ridge shows its width
FEWEST_PIXELS = 100  # on clear ridges
GROUP_SHARE = 0.25  # of the ridges: the steepest are compared with the flattest
WIDTH_RATIO = 1.15  # ratio of their widths, beyond what noise gives
FLAT_ANGLE = np.radians(80)  # such a ridge is a particle at rest if time runs across, and else too fast to follow
THINNEST_SPOT = 0.75  # px; a flat ridge that is thinner is a flash of one row
THINNEST_TRACK = 0.3  # px; a steep ridge that is thinner comes from a hot pixel
MOST_PIXELS = 2**20  # of a longer kymograph, the start tells

INVERTED = "The tracks look {}, and the velocities are then false. If they are, {} --black-ridges (black_ridges={})."
LOOK_DARK, LOOK_BRIGHT = INVERTED.format("dark", "add", True), INVERTED.format("bright", "leave out", False)
ACROSS = "Time seems to run along the other axis, and the velocities are then false. If it does, {}."


def input_warnings(plane: np.ndarray, used: np.ndarray, black_ridges: bool, if_across: str | None) -> list[str]:
    """Warnings, for a `plane` that should have bright tracks. Pixels that are not `used` must be filled in.

    `if_across` is the remedy if time runs across, or None if it cannot.
    """
    rows = max(MOST_PIXELS // plane.shape[1], 1)
    plane, used = plane[:rows], used[:rows]
    if used.sum() < FEWEST_PIXELS:
        return []
    messages = []
    if _looks_inverted(plane, used):
        messages.append(LOOK_BRIGHT if black_ridges else LOOK_DARK)
        plane = -plane
    if if_across and _runs_across(*_ridges(_without_flicker(plane), used)):
        messages.append(ACROSS.format(if_across))
    return messages


def _looks_inverted(plane: np.ndarray, used: np.ndarray) -> bool:
    """Whether the strongest valleys stand out from both the strongest ridges and the noise."""
    tail = max(TAIL_SHARE, LEAST_TAIL / used.sum())
    along_rows = -ndimage.gaussian_filter(plane, FINE, (0, 2))  # a dark frame is then no valley
    valleys, ridges = -np.quantile(along_rows[used], tail), np.quantile(along_rows[used], 1 - tail)
    return bool(valleys > VALLEY_RATIO * ridges and valleys > LEAST_DEPTH * _curvature_noise(plane, used))


def _without_flicker(plane: np.ndarray) -> np.ndarray:
    """A lamp's flicker also makes flat ridges. Unlike blurred spots, it goes up and down from one row to the next."""
    lamp = plane.mean(axis=1) - plane.mean()
    steps = np.diff(lamp)
    if steps[1:] @ steps[:-1] >= 0:
        return plane
    return plane - np.outer(lamp, lamp @ plane / (lamp @ lamp))  # each column less its regression on the lamp


def _curvature(plane: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The stronger principal curvature, positive on a ridge, and that ridge's angle from the time axis."""
    down, mixed, across = (-ndimage.gaussian_filter(plane, scale, order) for order in ((2, 0), (1, 1), (0, 2)))
    mean, half_gap = (across + down) / 2, np.hypot((across - down) / 2, mixed)
    return mean + np.copysign(half_gap, mean), abs(np.arctan2(mixed, (across - down) / 2)) / 2


def _curvature_noise(plane: np.ndarray, used: np.ndarray) -> float:
    """At the fine scale. It is taken from the mixed fourth derivative, which tracks hardly raise."""
    per_mixed = 2 * FINE**2 / np.sqrt(3)  # the ratio of the two filters' responses to white noise
    return per_mixed * float(np.sqrt(robust_variance(ndimage.gaussian_filter(plane, FINE, (2, 2))[used])))


def _ridges(plane: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle and the width at each pixel on the crest of a clear ridge."""
    (fine, angles), (coarse, _) = _curvature(plane, FINE), _curvature(plane, COARSE)
    beside = (ndimage.maximum_filter1d(fine, 3, axis) for axis in (0, 1))
    on_crest = used & (fine == np.where(angles > np.pi / 4, *beside)) & (coarse > 0)
    on_crest &= fine > LEAST_CURVATURE * _curvature_noise(plane, used)
    # A Gaussian ridge of the width w has a curvature in proportion to (w^2 + scale^2)^(-3/2).
    ratios = np.maximum((fine[on_crest] / coarse[on_crest]) ** (2 / 3), 1 + 1e-3)
    return angles[on_crest], np.sqrt(np.maximum(COARSE**2 - ratios * FINE**2, 0) / (ratios - 1))


def _runs_across(angles: np.ndarray, widths: np.ndarray) -> bool:
    if len(angles) < FEWEST_PIXELS:
        return False
    steep, flat = angles <= np.quantile(angles, GROUP_SHARE), angles >= np.quantile(angles, 1 - GROUP_SHARE)
    flat_width, steep_width = np.median(widths[flat]), np.median(widths[steep])
    widens = steep_width > THINNEST_TRACK and flat_width > WIDTH_RATIO * steep_width
    return bool(flat_width > THINNEST_SPOT and (widens or np.median(angles) > FLAT_ANGLE))
