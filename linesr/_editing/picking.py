"""Which path, or which end, a click means."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from linesr._geometry.polylines import is_ring
from linesr._geometry.projection import distances_to

Paths = Mapping[int, np.ndarray]  # those that can be picked, by their number


class End(NamedTuple):
    path: int
    side: int  # 0 for the first point, and 1 for the last


def paths_near(paths: Paths, low: np.ndarray, high: np.ndarray) -> list[int]:
    """Those whose bounding box meets the box between two corners."""
    if not paths:
        return []
    points, starts = np.concatenate(list(paths.values())), np.cumsum([0, *map(len, paths.values())])[:-1]
    meets = (np.minimum.reduceat(points, starts) <= high) & (np.maximum.reduceat(points, starts) >= low)
    return np.array(list(paths))[meets.all(axis=1)].tolist()


def nearest_path(paths: Paths, click: np.ndarray, reach: float) -> int | None:
    distances = {k: distances_to(click[None], paths[k])[0] for k in paths_near(paths, click - reach, click + reach)}
    return min((k for k in distances if distances[k] <= reach), key=distances.__getitem__, default=None)


def nearest_end(paths: Paths, click: np.ndarray, reach: float, other_than: End | None = None) -> End | None:
    """Ends that meet are told apart by the path on which the click lies."""
    distances = {}
    for k in paths_near(paths, click - reach, click + reach):
        path = paths[k]
        for side in range(0 if is_ring(path) else 2):
            distance = np.linalg.norm(path[-side] - click)
            if distance <= reach and End(k, side) != other_than:
                distances[End(k, side)] = distance + distances_to(click[None], path)[0]
    return min(distances, key=distances.__getitem__, default=None)
