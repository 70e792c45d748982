"""Parting the light of two filaments that run together. It is done only where both are seen to run in."""

import numpy as np

from linesr._filaments.curves import AMPLITUDE, BENDING, COL, EXTRA, FLICKER, ROW, SURPLUS, SWELLING, Curves, starts_of
from linesr._filaments.join import LOOSE_BENDING
from linesr._filaments.neighbours import near

MEETING = 3.2  # sigmas; an end this near to another curve has run into it
BEFORE = np.arange(4, 10)  # nodes back from the meeting, where each curve shows its own light and width
LONGEST_MERGE = 400  # nodes
FEWEST_MERGED = 3  # nodes
FAINTEST_SHARE = 0.2  # of the merged light; a fainter curve is lost in the other's uneven brightness
FIRST_SIGN = 0.25  # of its light, which the other curve must gain just beyond the meeting
CARRIED = 0.62  # of its light, which the other curve must go on carrying
VOTE, LEAST_VOTE = (-0.5, 0.3), 0.15  # the range of one node's excess over that, and the least mean
CLOSEST = 0.3  # sigmas between the parted curves
STIFF_FLICKER, STIFF_SWELLING = 0.015, 0.005  # the smoothing with which parted curves start again


def unzip(curves: Curves, sigma: float) -> Curves:
    """Continue each end that runs into another curve for as long as that curve carries the light of both.

    The two are placed so that together they keep its light, its centre and its variance.
    """
    tips = curves.tips[np.repeat(~curves.closed & (curves.counts > BEFORE[1]), 2)]
    tips, meetings = near(curves, tips, MEETING * sigma, aligned=True)
    order = np.argsort(np.hypot(*(curves.points[tips] - curves.points[meetings]).T), kind="stable")
    nearest = order[
        np.sort(np.unique(tips[order] * len(curves) + curves.owners[meetings[order]], return_index=True)[1])
    ]
    tips, meetings = tips[nearest], meetings[nearest]
    outwards = np.where(tips > curves.starts[curves.owners[tips]], 1, -1)
    ways = np.where((curves.tangents[tips] * curves.tangents[meetings]).sum(axis=1) > 0, outwards, -outwards)
    light = curves.nodes[:, AMPLITUDE] + curves.nodes[:, SURPLUS]
    owns, behinds = (
        curves.walk(tips[:, None], -np.outer(outwards, BEFORE)),
        curves.walk(meetings[:, None], -np.outer(ways, BEFORE)),
    )
    guest_lights, host_lights = light[owns].mean(axis=1), light[behinds].mean(axis=1)
    onward = light[curves.walk(meetings[:, None], np.outer(ways, BEFORE - 2))].mean(axis=1)
    shares = guest_lights / (guest_lights + host_lights)
    promising = (abs(shares - 0.5) < 0.5 - FAINTEST_SHARE) & (onward > host_lights + FIRST_SIGN * guest_lights)
    promising &= (curves.owners[tips] != curves.owners[meetings]) & (
        curves.walk(meetings, ways * FEWEST_MERGED) == meetings + ways * FEWEST_MERGED
    )

    nodes, changed, sequels = curves.nodes.copy(), np.zeros(len(curves.nodes), bool), {}
    for k in np.flatnonzero(promising).tolist():
        tip, own, behind, share, way = int(tips[k]), owns[k], behinds[k], shares[k], ways[k]
        if tip in sequels:
            continue
        ahead = np.arange(meetings[k] + way, curves.tips[2 * curves.owners[meetings[k]] + (way > 0)] + way, way)[
            :LONGEST_MERGE
        ]
        evidence = np.cumsum(np.clip((light[ahead] - host_lights[k]) / guest_lights[k] - CARRIED, *VOTE))
        merged = ahead[: evidence.argmax() + 1]
        if len(merged) < FEWEST_MERGED or evidence.max() < LEAST_VOTE * len(merged) or changed[merged].any():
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
        sequels[tip], changed[merged] = sequel[:: outwards[k]], True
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
