"""Stretches that two filaments share.

One wide filament and two close ones fit a cross-section equally well. The evidence for two lies at the stretch's ends:
a second filament is seen to run in, and to come out again, and in between the first has the light of both.
"""

from typing import NamedTuple

import numpy as np

from linesr._filaments.curves import NODE, SPAN, Curves, as_table, put_points, ranges, starts_of
from linesr._filaments.evidence import END_COST, SHORTEST_FILAMENT, STRAIGHT_COST, evidence_of_two
from linesr._filaments.joint import JointFit
from linesr._filaments.merging import BESIDE, PARALLEL
from linesr._geometry.connection import Ends, jump_cost
from linesr._geometry.neighbours import nearest_of_each, pairs_within

STRAND_GAP = 0.4, 1.2  # sigmas; the least and the most by which each new strand starts off the middle
OWN_NODES = 12  # behind a tip; it does not arrive at these


class _Arrivals(NamedTuple):
    """The tips that run alongside another curve, their host."""

    amplitudes: np.ndarray  # behind each tip
    nodes: np.ndarray  # of the host, which it reaches
    ways: np.ndarray  # 1 if it heads along the host's direction, and -1 if against it


def part_shared(curves: Curves, ends: Ends, fit: JointFit) -> Curves:
    """The curves with each stretch cut out and doubled whose doubling saves more, in ends and jumps, than it costs."""
    arrivals = _find_arrivals(curves, ends, fit)
    if not len(arrivals.nodes):
        return curves
    free, chosen = np.ones(len(curves.nodes), bool), []
    for first, last in _shared_stretches(curves, arrivals, fit):
        if free[first : last + 1].all():
            free[first : last + 1] = False
            chosen.append((first, last))
    return _doubled(curves, np.array(chosen), curves.keep(free), fit.imaging.scale) if chosen else curves


def _find_arrivals(curves: Curves, ends: Ends, fit: JointFit) -> _Arrivals:
    sigma, tips = fit.imaging.scale, curves.tips
    are_long = np.repeat(~curves.closed & (curves.lengths > SHORTEST_FILAMENT * sigma), 2)
    open_ends = np.flatnonzero(are_long & (fit.space.depth(curves.points[tips]) > 0))
    end, node = pairs_within(curves.nodes, tips[open_ends], np.zeros_like(open_ends), BESIDE * sigma, fit.pool).T
    end = open_ends[end]
    cosines = np.einsum("ij,ij->i", curves.tangents[node], ends.headings[end])
    is_itself = (curves.owners[node] == end // 2) & (abs(node - tips[end]) <= OWN_NODES)
    end, node, cosines = (each[~is_itself & (abs(cosines) >= PARALLEL)] for each in (end, node, cosines))
    nearest = nearest_of_each(end, curves.points[node] - curves.points[tips[end]])
    return _Arrivals(ends.amplitudes[end[nearest]], node[nearest], np.sign(cosines[nearest]).astype(int))


def _shared_stretches(curves: Curves, arrivals: _Arrivals, fit: JointFit) -> np.ndarray:
    """The first and last node of the best stretch that each arrival may share with its host, the best first.

    A stretch gains the evidence that its amplitude is that of both filaments, less the cost of a second strand. If it
    leads to the tip of a filament that arrives from the other side, it also saves an end. If it leaves the image, the
    guest may or may not end out there, which saves half of one.
    """
    guests, nodes, ways = arrivals
    # A cell for each arrival and each node of its host that lies ahead.
    counts = abs(curves.tips[2 * curves.owners[nodes] + (ways > 0)] - nodes) + 1
    ahead, firsts = ranges(nodes, counts, ways), starts_of(counts)[:-1]
    arrival = np.repeat(np.arange(len(nodes)), counts)
    amplitudes = curves.running_mean(curves.nodes["amplitude"], SPAN)
    hosts = amplitudes[curves.walk(nodes, -(SPAN + 1) * ways)]  # before the guest joins
    evidence = fit.caution.detail_weight * evidence_of_two(amplitudes[ahead], hosts[arrival], guests[arrival])
    gains = (evidence - STRAIGHT_COST) / (2 * SPAN + 1)  # each running mean counts once
    savings = np.cumsum(gains)
    savings -= (savings - gains)[firsts][arrival] + fit.caution.doubling_cost

    oncoming = np.zeros((2, len(curves.nodes)))
    np.maximum.at(oncoming, ((ways < 0) * 1, nodes), guests)
    met = oncoming[(ways > 0)[arrival] * 1, ahead]
    savings[met > 0] += END_COST - jump_cost(guests[arrival][met > 0], met[met > 0])
    at_last = np.append(firsts[1:], len(ahead)) - 1
    savings[at_last] += END_COST / 2 * (fit.space.depth(curves.points[ahead[at_last]]) < 0)
    savings[abs(ahead - nodes[arrival]) <= SPAN + 1] = 0

    best = np.flatnonzero((savings == np.maximum.reduceat(savings, firsts)[arrival]) & (savings > 0))
    best = best[np.argsort(-savings[best])]
    return np.sort([nodes[arrival[best]], ahead[best]], axis=0).T


def _doubled(curves: Curves, stretches: np.ndarray, rest: Curves, sigma: float) -> Curves:
    """Two thin strands have the variance of one wide one if each lies the root of its extra variance off the middle."""
    counts = stretches[:, 1] - stretches[:, 0] - 1
    index = ranges(stretches[:, 0] + 1, counts)
    extra = np.maximum(curves.running_mean(curves.nodes["extra"], SPAN)[index], 0)
    gaps = np.clip(np.sqrt(extra), *np.multiply(STRAND_GAP, sigma))
    strands = [curves.nodes[index], curves.nodes[index]]
    for strand, side in zip(strands, (-1, 1), strict=True):
        put_points(strand, curves.points[index] + side * gaps[:, None] * curves.normals[index])
        strand["amplitude"] /= 2
        strand["extra"] = strand["on_crest"] = 0
    closed = np.concatenate([rest.closed, np.zeros(2 * len(counts), bool)])
    starts = starts_of(np.concatenate([rest.counts, counts, counts]))
    table = np.concatenate([as_table(each) for each in (rest.nodes, *strands)])
    return Curves(table.view(NODE)[:, 0], starts, closed, curves.ndim)
