"""Joining curves end to end, where one smooth, lit stretch connects them."""

import numpy as np
from scipy.spatial import KDTree

from linesr._filaments.curves import AMPLITUDE, BENDING, DRIFT, FLICKER, PRECISION, Curves, ranges, starts_of
from linesr._model.ridges import sample

LONGEST_GAP = 14.0  # sigmas
TIP = 2  # nodes; the very end of a curve is its least certain part, and is replaced by the bridge
HEADING_NODES = 3
AROUND = np.arange(-3, 4)  # the nodes that give an end its brightness
KINK, KINK_PER_SIGMA = 0.12, 0.008  # radians, r.m.s.: how unlike the two angles between the bridge and its ends may be
TURN, TURN_PER_SIGMA = 0.15, 0.03  # radians, r.m.s.: how far a bridge may turn
BRIGHTNESS_SCATTER = 0.45  # of the logarithm
GAP_COST = 0.25  # per sigma
LARGEST_COST = 14.0  # squared standard deviations
LEAST_LIGHT = 0.45  # of the fainter end's, all along the bridge
LIGHT_SAMPLES = np.linspace(0.15, 0.85, 7)
SHORTEST_RING = 15.0  # sigmas
LOOSE_BENDING, LOOSE_FLICKER = 0.02, 0.05  # where the smoothing starts again on a changed curve


def join(curves: Curves, light: np.ndarray, sigma: float) -> Curves:
    """End 2k is the start of curve k, and end 2k + 1 is its end."""
    curve, tips = np.arange(2 * len(curves)) // 2, curves.tips
    inward, counts = np.tile([1, -1], len(curves)), curves.counts[curve]
    trimmed = np.minimum(TIP, (counts - 2) // 3)
    anchors = tips + inward * trimmed
    behind = tips + inward * np.minimum(trimmed + HEADING_NODES, counts - 1)
    points = curves.points[anchors]
    headings = points - curves.points[behind]
    runs = np.hypot(*headings.T) + 1e-9
    headings /= runs[:, None]
    amplitudes, precisions = (
        curves.nodes[curves.walk(behind[:, None], AROUND)[..., None], [AMPLITUDE, PRECISION]].mean(axis=1).T
    )
    noise = 1 / np.sqrt(precisions + 1e-30)

    a, b = KDTree(curves.points[tips]).query_pairs(LONGEST_GAP * sigma, output_type="ndarray").T
    possible = ~curves.closed[curve[a]] & ~curves.closed[curve[b]] & ((headings[a] * headings[b]).sum(axis=1) < 0.2)
    possible &= (curve[a] != curve[b]) | (curves.lengths[curve[a]] > SHORTEST_RING * sigma)
    a, b = a[possible], b[possible]
    chords = points[b] - points[a]
    gaps = np.hypot(*chords.T) / sigma + 1e-9
    leaving, arriving = signed_angle(headings[a], chords), signed_angle(chords, -headings[b])
    doubt = (noise / amplitudes) ** 2 * 0.3 + 0.03 * (sigma / runs) ** 2  # the variance of a heading
    doubt = doubt[a] + doubt[b]
    costs = (leaving - arriving) ** 2 / ((KINK + KINK_PER_SIGMA * gaps) ** 2 + doubt + (0.6 / gaps) ** 2)
    costs += (leaving + arriving) ** 2 / ((TURN + TURN_PER_SIGMA * gaps) ** 2 + doubt)
    costs += np.minimum((np.log(amplitudes[a] / amplitudes[b]) / BRIGHTNESS_SCATTER) ** 2, 6) + GAP_COST * gaps
    sag = np.outer((leaving + arriving) / 2, LIGHT_SAMPLES * (1 - LIGHT_SAMPLES))[..., None]
    bridges = points[a, None] + LIGHT_SAMPLES[:, None] * chords[:, None] + sag * (chords[:, ::-1] * [1, -1])[:, None]
    crests = np.minimum(*(np.minimum(amplitudes[end], sample(light, curves.points[behind[end]])) for end in (a, b)))
    seen = sample(light, bridges)
    lit = (seen.min(axis=1) + np.minimum(noise[a], noise[b]) > LEAST_LIGHT * crests) & (
        seen.mean(axis=1) > LEAST_LIGHT * crests
    )
    good = np.flatnonzero(lit & (costs < LARGEST_COST) & (np.maximum(abs(leaving), abs(arriving)) < np.pi / 3))
    good = good[np.argsort(costs[good], kind="stable")]
    partners = [-1] * len(tips)
    for first, second in zip(a[good].tolist(), b[good].tolist(), strict=True):
        if partners[first] < 0 and partners[second] < 0:
            partners[first], partners[second] = second, first
    return chain(curves, partners, np.where(np.array(partners) < 0, tips, anchors))


def chain(curves: Curves, partners: list[int], last_nodes: np.ndarray) -> Curves:
    """Connect each end to its partner (-1 for none), after cutting it back to its node in `last_nodes`."""
    if max(partners, default=-1) < 0:
        return curves
    done, entries, owners = [False] * len(curves), [], []
    closed: list[bool] = []
    for first in sorted(range(len(partners)), key=lambda end: partners[end] >= 0):  # what has no free end is a ring
        if not done[first // 2]:
            end = first
            while end >= 0 and not done[end // 2]:
                done[end // 2] = True
                entries.append(end)
                owners.append(len(closed))
                end = partners[end ^ 1]
            closed.append(end >= 0 or bool(curves.closed[first // 2]))
    ends = np.array(entries)
    sizes = abs(last_nodes[ends ^ 1] - last_nodes[ends]) + 1
    nodes = curves.nodes.take(ranges(last_nodes[ends], sizes, 1 - 2 * (ends % 2)), axis=0)
    loosened = np.flatnonzero(np.repeat(np.maximum(*np.reshape(partners, (-1, 2)).T)[ends // 2] >= 0, sizes))
    nodes[:, DRIFT] = 0  # its sign depends on the curve's direction
    nodes[loosened, BENDING] = np.maximum(nodes[loosened, BENDING], LOOSE_BENDING)
    nodes[loosened, FLICKER] = np.minimum(nodes[loosened, FLICKER], LOOSE_FLICKER)
    return Curves(nodes, starts_of(np.bincount(owners, sizes)), np.array(closed))


def signed_angle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.arctan2(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0], (first * second).sum(axis=1))
