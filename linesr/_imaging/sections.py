"""Cross-sections at the most line-like places of an image: how well a straight line explains each, and its width."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linesr._geometry.angles import direction_of, normal_of
from linesr._geometry.polylines import depth
from linesr._imaging.curvature import curvatures, hessian, principal_normals
from linesr._imaging.interpolation import sample
from linesr._imaging.ridges import LEAST_DROP
from linesr._imaging.smoothing import smooth_mean
from linesr._runtime.threads import Pool

# Sizes are in multiples of the width that is guessed.
SMOOTHING = 0.7  # enough to calm the noise; its variance is taken off the widths again
CELL = 3.0  # each cell of this size offers one place
ALONG, ACROSS = np.linspace(-5, 5, 9), np.linspace(-4.5, 4.5, 15)  # the samples of a patch
WIDTHS, SHIFTS = np.geomspace(0.75, 2.6, 48), np.linspace(-0.6, 0.6, 7)  # of the smoothed lines that are tried
TURNS = np.array([-0.15, 0.0, 0.15])  # radians; the curvature shows a faint line's direction only so well
INTERPOLATION = 1 / 6  # px^2, the variance that sampling between pixels adds
LEAST_SEEN = 0.7  # of the best-seen patch; masked pixels are filled with streaks, which look like lines
MOST_PLACES, BATCH = 400, 50


class Sections(NamedTuple):
    """Per place, the strongest first: the share of its patch's variance that a line explains, and that line's sigma."""

    explained: np.ndarray
    widths: np.ndarray


def measure_sections(image: np.ndarray, used: np.ndarray, guess: float, pool: Pool) -> Iterator[Sections]:
    """In batches, since the first often tells enough."""
    smoothed = smooth_mean(image, None, SMOOTHING * guess, pool)
    places, angles = _strongest_crests(smoothed, used, guess, pool)
    points = _patch_points(places, angles[:, None], guess)
    seen = np.mean((depth(points, used.shape) > 0) * (1.0 if used.all() else sample(used, points)), axis=(1, 2, 3))
    for first in range(0, len(places), BATCH):
        own = slice(first, first + BATCH)
        patches = sample(smoothed, _patch_points(places[own], angles[own, None] + TURNS, guess))
        yield _fit_lines(patches, seen[own] >= LEAST_SEEN * seen.max(), guess)


def _patch_points(places: np.ndarray, angles: np.ndarray, guess: float) -> np.ndarray:
    """By place, angle, along and across."""
    along, across = (guess * np.moveaxis(way(angles), -1, 0)[..., None, None] for way in (direction_of, normal_of))
    return np.moveaxis(places.T[..., None, None, None] + along * ALONG[:, None] + across * ACROSS, 0, -1)


def _fit_lines(patches: np.ndarray, are_seen: np.ndarray, guess: float) -> Sections:
    are_lines = _falls_on_both_sides(patches.mean(axis=(1, 2))) & are_seen
    patches = _without_slope(patches)
    profiles = patches.sum(axis=2) / np.sqrt(len(ALONG) * np.square(patches).sum(axis=(2, 3)) + 1e-30)[..., None]
    lines = _without_slope(np.exp(-0.5 * ((ACROSS - SHIFTS[:, None, None]) / WIDTHS[:, None]) ** 2))
    lines /= np.linalg.norm(lines, axis=-1, keepdims=True)
    correlations = np.tensordot(profiles, lines, (-1, -1)).max(axis=(1, 2), initial=0)  # by place and width
    variances = (WIDTHS[correlations.argmax(axis=1)] ** 2 - SMOOTHING**2) * guess**2 - INTERPOLATION
    return Sections(correlations.max(axis=1) ** 2 * are_lines, np.sqrt(np.maximum(variances, (guess / 5) ** 2)))


def _falls_on_both_sides(profiles: np.ndarray) -> np.ndarray:
    """Unlike the bright side of an edge."""
    left, middle, right = np.split(profiles, 3, axis=1)
    drops = middle.max(axis=1) - [left.min(axis=1), right.min(axis=1)]
    return drops.min(axis=0) > LEAST_DROP * drops.max(axis=0)


def _without_slope(sections: np.ndarray) -> np.ndarray:
    slopes = sections @ ACROSS / (ACROSS @ ACROSS)
    return sections - sections.mean(axis=-1, keepdims=True) - slopes[..., None] * ACROSS


def _strongest_crests(smoothed: np.ndarray, used: np.ndarray, guess: float, pool: Pool) -> tuple[np.ndarray, ...]:
    """The places that curve down more across than along, and the angle of the line that each would be."""
    image, step, cell = smooth_mean(smoothed, None, guess, pool), max(round(guess), 1), round(CELL * guess)
    mean, spread = curvatures(image, step, pool)
    crests = np.minimum(mean, spread, out=mean)  # half of the larger curvature less the size of the smaller
    crests *= used
    down, across = (size // cell for size in image.shape)
    cells = crests[: down * cell, : across * cell].reshape(down, cell, across, cell).swapaxes(1, 2)
    cells = cells.reshape(down * across, cell * cell)
    best = cells.argmax(axis=1)
    chosen = np.argsort(-cells[np.arange(len(best)), best], kind="stable")[: 3 * MOST_PLACES]
    chosen = chosen[:: (len(chosen) - 1) // MOST_PLACES + 1 or 1]  # not only the very brightest, which are bundles
    places = np.column_stack(np.divmod(chosen, across)) * cell + np.column_stack(np.divmod(best[chosen], cell))
    return places, np.arctan2(*principal_normals(hessian(image, places, step)).T)
