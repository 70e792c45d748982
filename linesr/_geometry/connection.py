"""What it costs to connect two filament ends: the one measure by which pieces are linked and junctions are judged."""

from typing import NamedTuple

import numpy as np

TURN_SCATTER = 0.08  # radians; the error of an end's heading
TURN_DIFFUSION = 0.003  # radians^2 per sigma; how fast a filament's heading wanders
OFFSET_SCATTER = 0.35  # sigmas; the error of an end's place across the filament
PROFILE_SCATTER = 0.25  # of the logarithms of amplitude and width; label and focus are uneven
CURVATURE_SCATTER = 0.04  # radians per sigma; how far the curvatures of two ends of one filament differ
HEADING_REACH, BEND_REACH, PROFILE_REACH = 3.75, 10.0, 20.0  # sigmas behind an end over which each is measured
BEND_PERSISTENCE = 0.7  # the share of its curvature that a filament is expected to keep beyond an end
BEND_IN_GAP = 0.4  # of their curvature; filaments that bend on both sides of a gap do so in it too, either way
UNSEEN_LENGTH = 2.0  # sigmas behind the two ends, over which a heading does not yet show a bend
KINK_GAP = 4.0  # sigmas; a kink leaves no longer a gap between two pieces
BENDING_FREEDOM = 8  # of Student's distribution: kinks are rare, but far commoner than a Gaussian has them


class Ends(NamedTuple):
    """Per end: where it is, the unit vector out of the filament, and the amplitude, width and curvature behind it.

    The curvature is a vector along the axis about which the heading turns on the way out, so it has three parts even in
    a plane.
    """

    points: np.ndarray
    headings: np.ndarray
    amplitudes: np.ndarray
    widths: np.ndarray
    curvatures: np.ndarray

    def take(self, index: np.ndarray) -> "Ends":
        return Ends(*(column.take(index, axis=0) for column in self))

    def gaps_ahead(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """How far these pairs of ends lie ahead of each other, along their headings. It is negative if they overlap."""
        points, headings = (
            each.take(first, axis=0) - each.take(second, axis=0) for each in (self.points, self.headings)
        )
        return -np.einsum("ij,ij->i", points, headings) / 2


def make_ends(
    points: np.ndarray, profiles: np.ndarray, weights: np.ndarray, at: np.ndarray, limits: np.ndarray, step: float
) -> Ends:
    """The ends that filaments would have at the points `at`, if they ran from there to the points `limits`.

    The points are `step` sigmas apart. `profiles` holds their amplitudes and widths, which count by their `weights`.
    """

    def behind(sigmas: float) -> np.ndarray:
        reach = max(round(sigmas / step), 1)
        return at + np.minimum(np.maximum(limits - at, -reach), reach)

    def chord(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return _in_space(points.take(stop, axis=0) - points.take(start, axis=0))

    far, heading = behind(BEND_REACH), chord(behind(HEADING_REACH), at)
    middle = at + ((far - at) / 2).astype(int)
    outer, inner = chord(middle, at), chord(far, middle)
    length = _size(outer) + _size(inner) + 1e-12
    persistence = BEND_PERSISTENCE * abs(far - at) * step / BEND_REACH  # a short piece shows its bend less surely
    curvatures = _rotation(inner, outer) * (2 * persistence / length)[:, None]
    turns = curvatures * _size(heading)[:, None] / 2
    headings = heading * np.cos(_size(turns))[:, None] + _cross(turns, heading) * np.sinc(_size(turns) / np.pi)[:, None]
    low, high = np.sort([at, behind(PROFILE_REACH)], axis=0)
    behind_each = low[:, None] + np.arange((high - low).max(initial=0) + 1)
    shares = weights.take(behind_each, mode="clip") * (behind_each <= high[:, None])
    sums = np.einsum("pij,ij->pi", profiles.take(behind_each, 1, mode="clip"), shares)
    amplitudes, widths = sums / shares.sum(axis=1)
    headings = (headings / (_size(headings)[:, None] + 1e-12))[:, -points.shape[1] :]
    return Ends(points[at], headings, abs(amplitudes), widths, curvatures)


def connection_cost(first: Ends, second: Ends, sigma: float, kinks: float = 0.0) -> np.ndarray:
    """The negative log-likelihood that each pair of ends belongs to one filament, from 0 for a perfect match.

    The heading is a random walk across the gap, and `kinks` adds to its error where ends nearly touch, in radians.
    Every term has heavy tails, since real filaments kink and flare.
    """
    gap = (second.points - first.points) / sigma
    course = first.headings - second.headings
    course /= _size(course)[:, None] + 1e-12
    length = _size(gap)
    expected = (first.curvatures - second.curvatures) / 2 * sigma * length[:, None]
    turn = _size(_rotation(_in_space(first.headings), -_in_space(second.headings)) - expected)
    offset = _size(_cross(_in_space(gap), _in_space(course)))
    bend = BEND_IN_GAP * (_size(first.curvatures) + _size(second.curvatures)) / 2 * sigma * (length + UNSEEN_LENGTH)
    touching = 1 / (1 + (length / KINK_GAP) ** 4)
    turn_variance = 2 * TURN_SCATTER**2 + TURN_DIFFUSION * length + bend**2 + 2 * kinks**2 * touching
    offset_variance = 2 * OFFSET_SCATTER**2 + length**2 * (TURN_SCATTER**2 / 2 + TURN_DIFFUSION * length / 12)
    curvature_variance = (CURVATURE_SCATTER / sigma) ** 2 * (1 + length / BEND_REACH)
    return (
        _heavy_tailed(turn**2 / turn_variance, BENDING_FREEDOM)
        + _heavy_tailed(offset**2 / offset_variance, BENDING_FREEDOM)
        # The turn has told half of this already.
        + _heavy_tailed(_size(first.curvatures + second.curvatures) ** 2 / curvature_variance, 2) / 2
        + jump_cost(first.amplitudes, second.amplitudes)
        + jump_cost(first.widths, second.widths)
    )


def jump_cost(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of a change of amplitude or width along one filament."""
    return _heavy_tailed((np.log((first + 1e-30) / (second + 1e-30)) / PROFILE_SCATTER) ** 2, 1)


def _heavy_tailed(square: np.ndarray, freedom: float) -> np.ndarray:
    """Minus the logarithm of Student's density, from 0 at its peak."""
    return (freedom + 1) / 2 * np.log1p(square / freedom)


def _rotation(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The axis times the angle that turns each vector of `start` towards that of `stop`."""
    axes = _cross(start, stop) + np.array([1e-12, 0, 0])  # opposite vectors turn within the plane
    return axes * (np.arctan2(_size(axes), np.einsum("ij,ij->i", start, stop) + 1e-9) / _size(axes))[:, None]


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    (a, b, c), (d, e, f) = first.T, second.T
    return np.array([b * f - c * e, c * d - a * f, a * e - b * d]).T


def _size(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _in_space(vectors: np.ndarray) -> np.ndarray:
    return vectors if vectors.shape[1] == 3 else np.column_stack([np.zeros(len(vectors)), vectors])
