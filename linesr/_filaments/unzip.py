"""Parting the light of two filaments that run together. It is done only where both are seen to run in."""

import numpy as np

from linesr._filaments.curves import AMPLITUDE, BENDING, COL, EXTRA, FLICKER, ROW, SURPLUS, SWELLING, Curves, starts_of
from linesr._filaments.join import LOOSE_BENDING
from linesr._filaments.prune import side_by_side

MEETING = 3.2  # sigmas; an end this near to another curve has run into it
BEFORE = np.arange(4, 10)  # nodes back from the meeting, where each curve shows its own light and width
LONGEST_MERGE = 400  # nodes
FEWEST_MERGED = 3  # nodes
FAINTEST_SHARE = 0.2  # of the merged light; a fainter curve is lost in the other's uneven brightness
CLOSEST = 0.3  # sigmas between the parted curves
STIFF_FLICKER, STIFF_SWELLING = 0.015, 0.005  # the smoothing with which parted curves start again


def unzip(curves: Curves, sigma: float) -> Curves:
    """Continue each end that runs into another curve for as long as that curve carries the light of both.

    The two are placed so that together they keep its light, its centre and its variance.
    """
    node, other, _ = side_by_side(curves, MEETING * sigma)
    owner = curves.owners[node]
    at_tip = ((node == curves.starts[owner]) | (node == curves.starts[owner + 1] - 1)) & ~curves.closed[owner]
    at_tip &= (curves.counts[owner] > BEFORE[1]) & (curves.owners[other] != owner)
    node, other = node[at_tip], other[at_tip]
    order = np.argsort(np.hypot(*(curves.points[node] - curves.points[other]).T), kind="stable")
    nearest = order[np.sort(np.unique(node[order] * len(curves) + curves.owners[other[order]], return_index=True)[1])]
    nodes, changed, sequels = curves.nodes.copy(), np.zeros(len(curves.nodes), bool), {}
    light = nodes[:, AMPLITUDE] + nodes[:, SURPLUS]
    for tip, meeting in zip(node[nearest].tolist(), other[nearest].tolist(), strict=True):
        guest, host = curves.owners[tip], curves.owners[meeting]
        outward = 1 if tip > curves.starts[guest] else -1
        way = outward if curves.tangents[tip] @ curves.tangents[meeting] > 0 else -outward
        first, last = curves.starts[host], curves.starts[host + 1] - 1
        own = np.clip(tip - outward * BEFORE, curves.starts[guest], curves.starts[guest + 1] - 1)
        behind = np.clip(meeting - way * BEFORE, first, last)
        ahead = np.arange(meeting + way, last + 1 if way > 0 else first - 1, way)[:LONGEST_MERGE]
        guest_light, host_light = light[own].mean(), light[behind].mean()
        share = guest_light / (guest_light + host_light)
        if tip in sequels or len(ahead) < FEWEST_MERGED or not FAINTEST_SHARE < share < 1 - FAINTEST_SHARE:
            continue
        evidence = np.cumsum(np.clip((light[ahead] - host_light) / guest_light - 0.5, -0.5, 0.3))
        merged = ahead[: evidence.argmax() + 1]
        if len(merged) < FEWEST_MERGED or evidence.max() < 0.15 * len(merged) or changed[merged].any():
            continue
        thin = min(nodes[own, EXTRA].mean(), nodes[behind, EXTRA].mean())
        gap = np.sqrt(np.maximum((nodes[merged, EXTRA] - thin) / (share * (1 - share)), (CLOSEST * sigma) ** 2))
        side = np.sign((curves.points[own[0]] - curves.points[behind[0]]) @ curves.normals[behind[0]])
        apart = side * np.minimum(gap, MEETING * sigma)[:, None] * curves.normals[merged]
        nodes[merged[:, None], [EXTRA, BENDING, FLICKER, SWELLING]] = thin, LOOSE_BENDING, STIFF_FLICKER, STIFF_SWELLING
        sequel = nodes[merged]
        sequel[:, [ROW, COL]] += (1 - share) * apart
        nodes[merged[:, None], [ROW, COL]] -= share * apart
        sequel[:, AMPLITUDE] *= share
        nodes[merged, AMPLITUDE] *= 1 - share
        sequels[tip], changed[merged] = sequel[::outward], True
    if not sequels:
        return curves
    tips = np.array(list(sequels))
    sizes = np.array([len(sequel) for sequel in sequels.values()])
    at_end = tips > curves.starts[curves.owners[tips]]
    order = np.lexsort((~at_end, tips + at_end))  # one curve's end comes before the next one's start
    added = np.concatenate([sequels[tip] for tip in tips[order].tolist()])
    nodes = np.insert(nodes, np.repeat((tips + at_end)[order], sizes[order]), added, axis=0)
    counts = curves.counts + np.bincount(curves.owners[tips], sizes, len(curves)).astype(int)
    return Curves(nodes, starts_of(counts), curves.closed)
