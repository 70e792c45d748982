"""How the path of a filament in one frame lies on its path in another."""

from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import arc_lengths, is_ring, length_of, points_at, resampled, unit_vectors
from linesr._geometry.projection import project
from linesr._results.filaments import Filaments
from linesr._runtime.compiled import kernel

POINT_SPACING = 1.0  # px between the points of a path, as in a traced one
LEAST_OVERLAP = 0.3  # of the shorter path; on less, any two paths can be made to agree
FEWEST_PAIRS = 3  # of points that an alignment compares, since fewer have no shape
OVERHANG_COST = 4.0  # steps of distance that are as bad as no overlap at all
HEADING_POINTS = 6  # over which the direction at a tip is taken
ROUNDING = 1e-9  # px by which two sums of the same steps may differ


class Alignment(NamedTuple):
    """Two paths laid point on point, after sliding one along the other. Distances are in px."""

    cost: float
    is_reversed: bool
    worst_distance: float


def tips_seen(filaments: Filaments) -> np.ndarray:
    """(K, 2): whether each end is the filament's own. A ring has none."""
    return ~filaments._cut_ends & ~np.array([is_ring(path) for path in filaments.paths], bool)[:, None]


def extrapolated(path: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The points at these arc lengths. Beyond its tips, the path goes straight on."""
    inner = min(HEADING_POINTS, len(path) - 1)
    headings = unit_vectors(path[[0, -1]] - path[[inner, -1 - inner]])
    beyond_tips = np.maximum(np.column_stack([-places, places - length_of(path)]), 0)
    return points_at(path, places) + beyond_tips @ headings


def advanced(path: np.ndarray, advances: np.ndarray) -> np.ndarray:
    """The path after each tip has moved outwards by so many px. It is empty if they have met."""
    first, last = -advances[0], length_of(path) + advances[1]
    return extrapolated(path, np.linspace(first, last, int(last - first) + 2)) if last > first else path[:0]


def tip_advances(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """How many px each tip has moved outwards, between two paths of a filament that run the same way."""
    shift, growth = slide(earlier, later), length_of(later) - length_of(earlier)
    return np.array([-shift, shift + growth])


def bent_to_join(path: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A path of a like shape between two other points. Its displacement changes linearly from end to end."""
    return resampled(path + np.linspace(first - path[0], last - path[-1], len(path)), POINT_SPACING)


def stepped(path: np.ndarray, step: float) -> np.ndarray:
    """Points exactly `step` px apart, centred on the path, so that either direction gives the same ones."""
    steps, rest = divmod(length_of(path), step)
    return points_at(path, rest / 2 + step * np.arange(steps + 1))


def align(first: np.ndarray, second: np.ndarray, step: float) -> Alignment:
    """The direction and the slide at which two `stepped` paths agree best.

    The cost is the mean distance between paired points, plus OVERHANG_COST steps times the share of the two paths'
    union that is not paired.
    """
    return Alignment(*_align(first, second, step))


def runs_against(path: np.ndarray, other: np.ndarray, step: float) -> bool:
    """Whether two paths of one filament have opposite directions."""
    if is_ring(path) and is_ring(other):
        return _signed_area(path) * _signed_area(other) < 0
    return align(stepped(path, step), stepped(other, step), step).is_reversed


def directed_like(path: np.ndarray, other: np.ndarray, step: float) -> np.ndarray:
    return path[::-1] if runs_against(path, other, step) else path


def slide(earlier: np.ndarray, later: np.ndarray) -> float:
    """The arc length on `earlier` at which `later` starts, judged by all the points at which they lie side by side."""
    places, arc, length = project(later, earlier)[0], arc_lengths(later), length_of(earlier)
    beside = (places > 0) & (places < length - ROUNDING)
    if beside.any():
        return float(np.median((places - arc)[beside]))
    if np.ptp(places) > length / 2:  # `earlier` is so short that it lies between two points of `later`
        return float(np.mean(places - arc))
    gap_ahead, gap_behind = np.hypot(*(later[0] - earlier[-1])), np.hypot(*(later[-1] - earlier[0]))
    return float(length + gap_ahead if gap_ahead < gap_behind else -arc[-1] - gap_behind)


def sideways_from(path: np.ndarray, points: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """For the points beside a path, `margin` px or more from its ends: its normal there, and the signed distance."""
    places, arc = project(points, path)[0], arc_lengths(path)
    beside = (places > margin) & (places < arc[-1] - margin)
    after = np.searchsorted(arc, places[beside])
    normals = normals_to(unit_vectors(path[after] - path[after - 1]))
    return normals, ((points[beside] - path[after]) * normals).sum(axis=1)


def normals_to(directions: np.ndarray) -> np.ndarray:
    return directions[:, ::-1] * (1, -1)


def _signed_area(ring: np.ndarray) -> float:
    return float(np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])) / 2


@kernel
def _align(first: np.ndarray, second: np.ndarray, step: float) -> tuple[float, bool, float]:
    n, m = len(first), len(second)
    least = max(int(np.ceil(LEAST_OVERLAP * min(n, m))), min(n, m, FEWEST_PAIRS))
    best = np.inf, False, np.inf
    for is_reversed in (False, True):
        for shift in range(least - m, n - least + 1):
            start, stop = max(shift, 0), min(n, m + shift)
            count = stop - start
            unpaired_share = 1 - count / (n + m - count)
            cost, worst = OVERHANG_COST * step * unpaired_share, 0.0
            for i in range(start, stop):
                j = m - 1 - (i - shift) if is_reversed else i - shift
                distance = np.sqrt((first[i, 0] - second[j, 0]) ** 2 + (first[i, 1] - second[j, 1]) ** 2)
                cost, worst = cost + distance / count, max(worst, distance)
                if cost >= best[0]:
                    break
            if cost < best[0]:
                best = cost, is_reversed, worst
    return best
