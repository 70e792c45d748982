"""Where two stretches of filament touch, and whether their four arms would connect better in another way."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from linesr._geometry.connection import connection_cost, make_ends

ARM = 2.0  # sigmas from a contact, at which an arm has its own heading and brightness again
SHORTEST_LOOP = 8.0  # sigmas along a filament before it can meet itself
# Arms 0 and 1 lie before and after the first point of a contact, and 2 and 3 the second. The present pairing is first.
PAIRINGS = np.array([[(0, 1), (2, 3)], [(0, 2), (1, 3)], [(0, 3), (1, 2)]])


class Strands(NamedTuple):
    """Filament k has the points from `starts[k]` on, about `spacing` px apart."""

    points: np.ndarray
    starts: np.ndarray
    closed: np.ndarray
    profiles: np.ndarray  # (2, n): amplitudes and widths
    weights: np.ndarray  # with which each point's profile counts
    spacing: float


class Contacts(NamedTuple):
    """Where two stretches of filament come closest."""

    pairs: np.ndarray  # (C, 2): the index of a point on each
    margins: np.ndarray  # nats by which the best other pairing of the arms costs more than the present one
    others: np.ndarray  # the index of that one in PAIRINGS
    arms: np.ndarray  # (C, 4): whether each arm is there


def find_contacts(pairs: np.ndarray, strands: Strands, sigma: float) -> Contacts:
    """Among these `pairs` of close points, which have the lower index first."""
    points, starts, closed, profiles, weights, spacing = strands
    counts = np.diff(starts)
    owners = np.repeat(np.arange(len(counts)), counts)
    along, owner = pairs[:, 1] - pairs[:, 0], owners[pairs[:, 0]]
    along = np.where(closed[owner], np.minimum(along, counts[owner] - along), along)
    pairs = pairs[(owner != owners[pairs[:, 1]]) | (along * spacing > SHORTEST_LOOP * sigma)]
    if not len(pairs):
        return Contacts(pairs, np.empty(0), np.empty(0, int), np.empty((0, 4), bool))
    pairs, lows, highs = _closest_of_each_run(pairs, points, owners)

    # The four arms begin where the two have parted. One is missing where a filament ends.
    reach, tips = round(ARM * sigma / spacing), np.array([starts[owners[pairs]], starts[owners[pairs] + 1] - 1])
    roots = np.clip([lows - reach, highs + reach], *tips)
    roots, tips = (index.transpose(2, 0, 1).reshape(4, -1) for index in (roots, tips))  # by arm and contact
    present = abs(tips - roots) * spacing > sigma
    ends = make_ends(points, profiles, weights, roots.ravel(), tips.ravel(), spacing / sigma)

    made = present[PAIRINGS].all(axis=2)  # by pairing, link and contact
    pairing, link, contact = np.nonzero(made)
    costs = np.zeros(made.shape)
    one, other = PAIRINGS[pairing, link].T * len(pairs) + contact
    costs[made] = connection_cost(ends.take(one), ends.take(other), sigma)
    costs, links = costs.sum(axis=1), made.sum(axis=1)
    margins = np.where(links[1:] >= np.maximum(links[0], 1), costs[1:] - costs[0], np.inf)  # none may add free ends
    return Contacts(pairs, margins.min(axis=0), 1 + margins.argmin(axis=0), present.T)


def _closest_of_each_run(pairs: np.ndarray, points: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, ...]:
    """A run holds pairs that differ by a point on either stretch. Also its lowest and its highest index on each."""
    spaced, stride = pairs + owners[pairs], len(points) + owners[-1] + 2  # so that no run passes to the next filament
    keys = spaced[:, 0] * stride + spaced[:, 1]
    pairs, keys = pairs[np.argsort(keys)], np.sort(keys)
    wanted = keys[:, None] + [1, stride - 1, stride, stride + 1]
    found = np.searchsorted(keys, wanted)
    adjacent = keys.take(found, mode="clip") == wanted
    runs = connect(np.column_stack([np.nonzero(adjacent)[0], found[adjacent]]), len(pairs))
    gaps = points.take(pairs[:, 0], axis=0) - points.take(pairs[:, 1], axis=0)
    order = np.lexsort((np.einsum("ij,ij->i", gaps, gaps), runs))
    pairs, firsts = pairs[order], np.flatnonzero(np.diff(runs[order], prepend=-1))
    return pairs[firsts], np.minimum.reduceat(pairs, firsts), np.maximum.reduceat(pairs, firsts)


def connect(pairs: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` items, shared by all that a series of pairs connects."""
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)[1]
