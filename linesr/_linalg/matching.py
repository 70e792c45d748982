"""Pairing the ends of pieces, and the chains that this makes of them. Piece k has the ends 2k and 2k + 1."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching


def match(first: np.ndarray, second: np.ndarray, savings: np.ndarray, count: int) -> np.ndarray:
    """Each end's partner, or -1, for the greatest saving.

    Solved as an assignment of ends to ends. That can give cycles of three or more, whose best link is then taken first.
    """
    savings = np.rint(savings * 256)  # SciPy's solver can cycle for ever over differences of a rounding error
    first, second, savings = (values[savings > 0] for values in (first, second, savings))
    top, every = savings.max(initial=0) + 1, np.arange(count)
    pairs = (
        np.concatenate([first, second, every]).astype(np.int32),
        np.concatenate([second, first, every]).astype(np.int32),
    )
    costs = csr_array((top - np.concatenate([savings, savings, np.zeros(count)]), pairs), (count, count))
    assigned = min_weight_full_bipartite_matching(costs)[1]
    partners = np.where((assigned[assigned] == every) & (assigned != every), assigned, -1)
    open_links = np.flatnonzero((partners[first] < 0) & (partners[second] < 0))
    for k in open_links[np.argsort(-savings[open_links])]:
        if partners[first[k]] < 0 and partners[second[k]] < 0:
            partners[first[k]], partners[second[k]] = second[k], first[k]
    return partners


def chain(partners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends by which the pieces are entered, chain after chain; where each chain starts; and which are rings."""
    partner_of, entered = partners.tolist(), [False] * (len(partners) // 2)
    entries, firsts, rings = [], [0], []
    for start in np.argsort(partners >= 0, kind="stable").tolist():  # what no free end leads to is a ring
        end = start
        while end >= 0 and not entered[end // 2]:
            entered[end // 2] = True
            entries.append(end)
            end = partner_of[end ^ 1]
        if len(entries) > firsts[-1]:
            firsts.append(len(entries))
            rings.append(partner_of[start] >= 0)
    return np.array(entries, int), np.array(firsts), np.array(rings, bool)
