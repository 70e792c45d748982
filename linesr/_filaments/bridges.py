"""The bridge between two linked ends: the cubic that leaves each along its heading."""

import numpy as np

from linesr._filaments.curves import SPAN, Curves, as_table, ranges, starts_of
from linesr._filaments.evidence import END_COST
from linesr._filaments.joint import JointFit
from linesr._geometry.connection import Ends
from linesr._imaging.smoothing import smooth
from linesr._linalg.matching import chain

BRIDGE_COST = 0.45  # nats per sigma; light on a bridge proves little, since it may be that of other filaments
ENOUGH_LIGHT = 0.77  # of the fainter end's; a bridge may miss the crest by a little
DARKNESS_COSTS = END_COST / 2, 5 * END_COST / 2  # nats per sigma, at most, under a patchy label and under an even one
EVEN = 0.12  # of the amplitude around it; a node that strays less is evenly labelled
EVEN_RUN = 4  # nodes; a label is as even as the chance that this many in a row are
SAMPLES = 16  # along a bridge
FEWEST_TO_SHORTEN = 5  # nodes


def bridge_costs(first: Ends, second: Ends, precisions: np.ndarray, curves: Curves, fit: JointFit) -> np.ndarray:
    """The cost of the length, and what the misfit grows by where the image lacks the light of the fainter end."""
    sigma, points = fit.imaging.scale, _points(first, second, (np.arange(SAMPLES)[None] + 0.5) / SAMPLES)
    amplitudes, widths = np.minimum(first.amplitudes, second.amplitudes), np.maximum(first.widths, second.widths)
    expected = ENOUGH_LIGHT * amplitudes * fit.space.height(widths**2 + sigma**2)
    light = fit.space.sample(smooth(fit.foreground(), fit.space.ball(sigma), fit.pool), points)
    darkness = np.clip(1 - light / expected[:, None], 0, 1) * fit.space.sample(fit.imaging.used, points)
    cost_in_the_dark = np.minimum(0.5 * sigma * precisions * amplitudes**2, _most_darkness_cost(curves))
    lengths = np.linalg.norm(second.points - first.points, axis=1) / sigma
    return lengths * (BRIDGE_COST + darkness.mean(axis=1) * cost_in_the_dark)


def _most_darkness_cost(curves: Curves) -> float:
    """A label can fail for a stretch, however bright it is. That is the likelier, the patchier it is in this image."""
    usual = curves.running_mean(curves.nodes["amplitude"], SPAN)
    is_even = abs(curves.nodes["amplitude"] + curves.nodes["surplus"] - usual) < EVEN * usual
    is_inner = curves.shifted(SPAN) - curves.shifted(-SPAN) == 2 * SPAN
    evenness = np.average(is_even, weights=usual**2 * curves.isolation * is_inner + 1e-30) ** EVEN_RUN
    return float(np.interp(evenness, (0, 1), DARKNESS_COSTS))


def assemble(curves: Curves, roots: np.ndarray, ends: Ends, partners: np.ndarray, spacing: float) -> Curves:
    """The chains of pieces and bridges. `roots` holds the node of each end, and `partners` the end that it links to."""
    entries, firsts, rings = chain(partners)
    exits = entries ^ 1
    nexts = np.where(partners[exits] >= 0, partners[exits], exits)
    last_nodes, ahead = np.where(partners >= 0, roots, curves.tips), ends.gaps_ahead(exits, nexts)
    # Ends that overlap each give up a node.
    may_shorten = np.repeat(curves.counts >= FEWEST_TO_SHORTEN, 2)
    overlapping = exits[(ahead < spacing / 2) & (nexts != exits) & may_shorten[exits]]
    for end in (overlapping, partners[overlapping]):
        last_nodes[end] += np.where(end % 2, -1, 1) * may_shorten[end]

    # Each piece is followed by its bridge, whose nodes are first copies of any others.
    gaps = np.linalg.norm(ends.points[nexts] - ends.points[exits], axis=1)
    own = abs(last_nodes[exits] - last_nodes[entries]) + 1
    added = np.maximum(np.rint(gaps / spacing).astype(int) - 1, 0) * (ahead > 0)
    starts = starts_of(own + added)
    nodes = curves.nodes.take(ranges(last_nodes[entries], own + added, 1 - entries % 2 * 2), mode="clip")
    bridge, places = np.repeat(np.arange(len(exits)), added), ranges(starts[:-1] + own, added)
    shares = (ranges(np.ones_like(added), added) / (added[bridge] + 1))[:, None]
    table, start, stop = as_table(curves.nodes), exits[bridge], nexts[bridge]
    between = (1 - shares) * table[roots[start]] + shares * table[roots[stop]]
    between[:, 3 - curves.ndim : 3] = _points(ends.take(start), ends.take(stop), shares)[:, 0]
    as_table(nodes)[places] = between
    nodes["on_crest"][places] = 0
    return Curves(nodes, starts[firsts], rings | curves.closed[entries[firsts[:-1]] // 2], curves.ndim)


def _points(first: Ends, second: Ends, shares: np.ndarray) -> np.ndarray:
    """Hermite's cubic, at these shares of the way. `shares` has a row per pair of ends."""
    t, gap = shares[..., None], (second.points - first.points)[:, None]
    length = np.linalg.norm(gap, axis=-1, keepdims=True)
    headings = length * ((1 - t) * first.headings[:, None] + t * second.headings[:, None])
    return first.points[:, None] + t**2 * (3 - 2 * t) * gap + t * (1 - t) * headings
