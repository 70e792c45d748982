"""Connecting pieces into filaments. All connections are chosen at once, as the matching of least cost.

A link saves two ends. It costs what `connection_cost` asks for its bend and its change of profile, and its bridge costs
for its length and for the light that the image lacks there.
"""

import numpy as np

from linesr._filaments.bridges import assemble, bridge_costs
from linesr._filaments.curves import SPAN, Curves
from linesr._filaments.evidence import END_COST
from linesr._filaments.joint import JointFit
from linesr._filaments.strands import part_shared
from linesr._geometry.connection import Ends, connection_cost, make_ends
from linesr._geometry.neighbours import pairs_within
from linesr._linalg.matching import match
from linesr._measures.contacts import PAIRINGS, SHORTEST_LOOP, Contacts, Strands, find_contacts

LONGEST_GAP = 20.0  # sigmas; two filaments that cross at 12 degrees are one for this long
LONGEST_OVERLAP = 1.0  # steps by which two ends may have passed each other
SHORTEST_RING = 1.5 * SHORTEST_LOOP  # sigmas; a shorter piece does not link to itself
CONTACT_DISTANCE = 1.6  # sigmas; two filaments that cross at a small angle can be fitted as two that come this close
EXCHANGE_MARGIN = 0.77  # nats; arms are exchanged if that is about twice as likely


def link_at_contacts(curves: Curves, fit: JointFit) -> Curves:
    """Link the pieces, and exchange the arms at those contacts where another pairing would clearly cost less."""
    if not len(curves):
        return curves
    strands = Strands(
        curves.points, curves.starts, curves.closed, _profiles(curves, fit), curves.isolation, fit.spacing
    )
    kept, links = _cut_for_exchanges(curves, find_contacts(_close_pairs(curves, fit), strands, fit.imaging.scale))
    pieces, end_at = curves.keep(kept), np.full(len(kept), -1)
    end_at[np.flatnonzero(curves.without_lone(kept))[pieces.tips]] = np.arange(2 * len(pieces))
    exchanged = end_at[links]
    return _link(pieces, fit, exchanged[(exchanged >= 0).all(axis=1)])


def link_through_bundles(curves: Curves, fit: JointFit) -> Curves:
    """Link the pieces, through the stretches that two of them share."""
    return _link(part_shared(curves, _ends(curves, fit)[1], fit), fit, np.empty((0, 2), int)) if len(curves) else curves


def _close_pairs(curves: Curves, fit: JointFit) -> np.ndarray:
    """The pairs of nodes at which curves touch each other, or a distant part of themselves."""
    reach, nodes = float(np.hypot(CONTACT_DISTANCE * fit.imaging.scale, fit.spacing / 2)), np.arange(len(curves.nodes))
    return pairs_within(curves.nodes, nodes, curves.walk(nodes, SPAN) + 1, reach, fit.pool)


def _cut_for_exchanges(curves: Curves, contacts: Contacts) -> tuple[np.ndarray, np.ndarray]:
    """Which nodes are kept, and the pairs of them that are then to be linked. The clearest exchanges come first."""
    chosen = np.argsort(contacts.margins)[: np.count_nonzero(contacts.margins < -EXCHANGE_MARGIN)]
    cuts, arms = contacts.pairs[chosen], contacts.arms[chosen]
    surroundings = curves.walk(cuts[..., None], np.arange(-SPAN - 1, SPAN + 2))
    free, made = ~curves.closed[curves.owners], np.zeros(len(chosen), bool)
    for k, around in enumerate(surroundings):
        if free[around].all():
            free[around[:, 1:-1]], made[k] = False, True
    cuts, arms, pairings = cuts[made], arms[made], PAIRINGS[contacts.others[chosen][made]]

    # By contact and arm: its first node, and its tip. What is left of a missing arm goes with the cut.
    roots = (cuts[..., None] + [-1, 1]).reshape(-1, 4)
    tips = curves.tips.reshape(-1, 2)[curves.owners[cuts]].reshape(-1, 4)
    are_stubs, kept = ~arms & (abs(tips - roots) <= SPAN + 1), np.ones(len(curves.nodes), bool)
    kept[cuts] = False
    for first, last in np.sort([tips[are_stubs], cuts.repeat(2, axis=1)[are_stubs]], axis=0).T:
        kept[first : last + 1] = False
    contact = np.arange(len(cuts))[:, None, None]
    return kept, roots[contact, pairings][arms[contact, pairings].all(axis=-1)]


def _link(curves: Curves, fit: JointFit, settled: np.ndarray) -> Curves:
    """`settled` holds pairs of ends that are linked in any case."""
    roots, ends = _ends(curves, fit)
    first, second = _facing_pairs(curves, roots, ends, settled, fit)
    # Floppy chains break into pieces at their kinks, where the heading changes over the two steps that were lost.
    kinks = 2 * curves.typical("turn_roughness") * fit.caution.detail_weight
    savings = 2 * END_COST - connection_cost(ends.take(first), ends.take(second), fit.imaging.scale, kinks)
    first, second, savings = (each[savings > 0] for each in (first, second, savings))
    precisions = curves.nodes["precision"][roots[np.array([first, second])]].min(axis=0)
    savings -= bridge_costs(ends.take(first), ends.take(second), precisions, curves, fit)
    partners = match(first, second, savings, len(roots))
    partners[settled] = settled[:, ::-1]
    curves = assemble(curves, roots, ends, partners, fit.spacing)
    # The order and the direction follow from the light alone, so that nothing depends on how the image lies.
    amplitudes = curves.nodes["amplitude"]
    order = np.argsort(-curves.total(amplitudes))
    return curves.take(order, np.diff(amplitudes[curves.tips])[::2][order] > 0)


def _facing_pairs(curves: Curves, roots: np.ndarray, ends: Ends, settled: np.ndarray, fit: JointFit) -> np.ndarray:
    """(2, n): the free ends that lie near each other, and head towards each other."""
    sigma = fit.imaging.scale
    are_free = np.repeat(~curves.closed & (curves.lengths > 2 * fit.spacing), 2)  # a spot has no heading
    are_free[settled] = False
    free = np.flatnonzero(are_free & (fit.space.depth(ends.points) > 0))
    each = np.arange(len(free))
    near = pairs_within(curves.nodes.take(roots[free]), each, each + 1, LONGEST_GAP * sigma, fit.pool)
    first, second = pairs = free[near.T]
    may_close = (first // 2 != second // 2) | (curves.lengths[first // 2] > SHORTEST_RING * sigma)
    return pairs[:, may_close & (ends.gaps_ahead(first, second) > -LONGEST_OVERLAP * fit.spacing)]


def _ends(curves: Curves, fit: JointFit) -> tuple[np.ndarray, Ends]:
    """The nodes at which bridges start, and their ends. They lie behind the tips, which the light of others bends."""
    inwards = np.tile([1, -1], len(curves))
    roots = curves.tips + inwards * np.repeat(curves.counts > SPAN, 2)
    far_tips, step = curves.tips.reshape(-1, 2)[:, ::-1].ravel(), fit.spacing / fit.imaging.scale
    return roots, make_ends(curves.points, _profiles(curves, fit), curves.isolation, roots, far_tips, step)


def _profiles(curves: Curves, fit: JointFit) -> np.ndarray:
    return np.array([curves.nodes["amplitude"], fit.widths(curves)])
