"""A curvature that does not depend on the exposure.

The fit smooths a dim filament more than a bright one, so the curvature at a point falls with the light. Bends that are
much longer than that smoothing are traced alike in both. They are measured by the turn between two successive chords,
over the length of path that one spans. On a circle this is 1 / radius.
"""

from collections.abc import Sequence

import numpy as np

from linesr._geometry.polylines import length_of, points_at, unit_vectors

CHORD = 8.0  # sigmas; longer than the smoothing of the dimmest filaments that are found
TURN_DECIMALS = 6  # of a radian; further ones would change when the points are stored and read back


def chord_curvature(paths: Sequence[np.ndarray], sigma: float) -> float:
    """The mean over all places that have a chord on either side. NaN if no path is two chords long."""
    turns = np.concatenate([np.empty(0), *(_turns(path, sigma) for path in paths)])
    return float(turns.mean().round(TURN_DECIMALS) / (CHORD * sigma)) if len(turns) else np.nan


def _turns(path: np.ndarray, sigma: float) -> np.ndarray:
    """In radians, at places about a sigma apart. A ring counts as open, since dim light may leave it so."""
    length, chord = length_of(path), CHORD * sigma
    if not length >= 2 * chord:
        return np.empty(0)
    span = length - 2 * chord
    count = int(span / sigma) + 1
    middles = chord + (np.arange(count) + 0.5) * span / count
    before, middle, after = (points_at(path, middles + offset) for offset in (-chord, 0, chord))
    first, second = unit_vectors(middle - before), unit_vectors(after - middle)
    return 2 * np.arctan2(np.linalg.norm(second - first, axis=1), np.linalg.norm(second + first, axis=1))
