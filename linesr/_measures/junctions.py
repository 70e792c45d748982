"""Where filaments cross, branch or touch. It follows from the filaments alone, so it stays true after any edit."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from linesr._geometry.polylines import is_ring
from linesr._measures.contacts import Strands, connect, find_contacts

TOUCH = 1.2  # sigmas; closer filaments cannot be told from ones that touch
SURE_MARGIN = float(np.log(10))  # nats; a connection is doubtful unless it is ten times likelier than any other


class Junctions(NamedTuple):
    points: np.ndarray  # (J, 2)
    doubtful: np.ndarray  # (J,): whether another connection fits nearly as well
    members: np.ndarray  # (M, 2): a junction, and a filament that takes part in it


def find_junctions(
    paths: list[np.ndarray], amplitudes: list[np.ndarray], widths: list[np.ndarray], sigma: float
) -> Junctions:
    """Paths in a stack must be scaled so that the PSF is a ball."""
    points, starts = np.concatenate(paths or [np.empty((0, 2))]), np.cumsum([0, *map(len, paths)])
    closed = np.array([is_ring(path) for path in paths], bool)
    profiles = np.array([np.concatenate([np.empty(0), *values]) for values in (amplitudes, widths)])
    close = _within(points, float(np.hypot(TOUCH * max(sigma, 1.0), 0.5)))
    strands = Strands(points, starts, closed, profiles, np.ones(len(points)), spacing=1.0)
    pairs, margins, *_ = find_contacts(close, strands, max(sigma, 1.0))
    if not len(pairs):
        return Junctions(points[:0], np.empty(0, bool), np.empty((0, 2), int))
    places, sides = points[pairs].mean(axis=1), np.searchsorted(starts, pairs, "right") - 1
    junctions = connect(_within(places, TOUCH * sigma), len(places))
    sizes = np.bincount(junctions)
    centres = np.column_stack([np.bincount(junctions, axis) / sizes for axis in places.T])
    members = np.unique(np.column_stack([np.repeat(junctions, 2), sides.ravel()]), axis=0)
    return Junctions(centres, np.bincount(junctions, margins < SURE_MARGIN) > 0, members)


def _within(points: np.ndarray, reach: float) -> np.ndarray:
    return KDTree(points, 32, compact_nodes=False, balanced_tree=False).query_pairs(reach, output_type="ndarray")
