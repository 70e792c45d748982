"""The persistence length P of chains in a plane: the mean cosine between tangents s apart is exp(-s / 2P).

In space a chain bends two ways, and the mean cosine is exp(-s / P).

A traced path is the chain, smoothed and with noise added. Both change -2 log(mean cosine) = s / P only by a
constant, once s exceeds their reach. So 1 / P is taken from the slope of that curve between a lag and its double,
at the shortest lag from which the slope stays the same. Nothing need be known about the smoothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import arc_lengths, points_at, unit_vectors

SHORTEST_LAG = 4.0  # sigmas; no tracer follows bends much finer than this
LAG_RATIO = 2**0.5  # between the lags that are tried
SAMPLES_PER_LAG = 8  # tangents; closer ones repeat each other
TIP = 2.0  # sigmas left out at each end, where a path's direction is extrapolated
BLOCK = 6  # lags; stretches this long bend nearly independently, so their scatter gives the error
AGREEMENT = 2.0  # standard errors within which two lags give the same slope
TOLERANCE = 0.05  # relative; a difference that does not matter, however sure it is
LEAST_COSINE = 0.3  # below this, tangents have all but forgotten each other
WORST_ERROR = 0.35  # relative; beyond it, the filaments are too short or too few to tell
# An ideal chain of length L gives 1 / P with a relative variance of this many lags / L.
IDEAL_VARIANCE = 16 / 3


class Flexibility(NamedTuple):
    """1 / P, as seen at one lag."""

    value: float
    error: float


def persistence_length(paths: Sequence[np.ndarray], sigma: float) -> tuple[float, float]:
    """P and its standard error, in the unit of the open `paths` and of the PSF's `sigma`. NaN if they cannot tell."""
    ladder: list[Flexibility] = []
    while (rung := _flexibility(paths, SHORTEST_LAG * sigma * LAG_RATIO ** len(ladder), TIP * sigma)) is not None:
        ladder.append(rung)
        if len(ladder) >= 3 and all(_agree(ladder[-3], later) for later in ladder[-2:]):
            # The first of the three may hold a bias too small to detect. The second holds far less.
            value, error = ladder[-2]
            if error < WORST_ERROR * value:
                ways_to_bend = paths[0].shape[1] - 1
                return ways_to_bend / value, ways_to_bend * error / value**2
            break
    return np.nan, np.nan


def _agree(shorter: Flexibility, longer: Flexibility) -> bool:
    """The longer lag sees a part of what the shorter one does, so the variance of their difference is a difference."""
    scatter = np.sqrt(abs(longer.error**2 - shorter.error**2))
    return abs(longer.value - shorter.value) <= max(AGREEMENT * scatter, TOLERANCE * abs(shorter.value))


def _flexibility(paths: Sequence[np.ndarray], lag: float, tip: float) -> Flexibility | None:
    """The slope of -2 log(mean cosine) from `lag` to twice that. None if the paths do not reach so far."""
    blocks = np.concatenate([np.empty((0, 3)), *(_sum_cosines(path, lag, tip) for path in paths)])
    total = blocks.sum(axis=0)
    if len(blocks) < 3 or (total[2] - blocks[:, 2]).min() < LEAST_COSINE * total[0] / 2:
        return None

    def slope(sums: np.ndarray) -> np.ndarray:
        return 2 * np.log(sums[..., 1] / sums[..., 2]) / lag

    value = float(slope(total))
    jackknife = np.sqrt((len(blocks) - 1) * slope(total - blocks).var())
    # A few blocks can agree by chance, but no sample is more exact than one of an ideal chain.
    ideal = abs(value) * np.sqrt(IDEAL_VARIANCE * SAMPLES_PER_LAG / (total[0] + len(blocks) * SAMPLES_PER_LAG))
    return Flexibility(value, float(max(jackknife, ideal)))


def _sum_cosines(path: np.ndarray, lag: float, tip: float) -> np.ndarray:
    """Per block of the path: the number of pairs of tangents, and the sums of their cosines one and two lags apart."""
    arc, step, n = arc_lengths(path), lag / SAMPLES_PER_LAG, SAMPLES_PER_LAG
    count = int((arc[-1] - 2 * tip) / step) + 1
    pairs = count - n // 2 - 2 * n
    if pairs < 1:
        return np.empty((0, 3))
    points = points_at(path, arc[-1] / 2 + step * (np.arange(count) - (count - 1) / 2))
    chords = points[n // 2 :] - points[: -n // 2]  # steadier than tangents, and again a change by a constant
    headings = unit_vectors(chords)
    first, middle, last = headings[: -2 * n], headings[n:-n], headings[2 * n :]
    # Both lags are measured on the same stretches, so that most of their scatter cancels.
    terms = np.column_stack([np.ones(pairs), (middle * (first + last)).sum(axis=1) / 2, (first * last).sum(axis=1)])
    blocks = max(round(pairs / (BLOCK * n)), 1)
    return np.add.reduceat(terms, np.arange(blocks) * pairs // blocks)
