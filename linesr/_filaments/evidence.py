"""Which stretches of the curves pay for themselves, by the objective of the fit plus the costs of length and ends.

Without a stretch, its light may go unexplained, or be one wider filament with its neighbours, or be the bright side
of an edge. Its gain is that over the best of these. What is left are the candidates for the test of significance.
"""

from collections.abc import Callable

import numpy as np

from linesr._filaments.curves import SPAN, Curves
from linesr._filaments.joint import JointFit
from linesr._filaments.merging import gains_over_merging
from linesr._filaments.thick_fibres import lie_inside_others
from linesr._geometry.connection import jump_cost
from linesr._imaging.ridges import OFFSETS, drop_beside
from linesr._imaging.smoothing import smooth_mean
from linesr._linalg.viterbi import best_runs
from linesr._runtime.compiled import inner, lean_kernel

END_COST = 5.0  # nats; about one place in 150 along a filament is its end
LENGTH_COST = 1 / 3  # nats per sigma; a curve that is free to bend gains about this from noise alone
STRAIGHT_COST = LENGTH_COST / 2  # of a strand inside a bundle, which cannot follow the noise
CURL_COST = 0.5  # nats per sigma, for a turn of one radian over four steps
RIDGE_DROP = 0.15, 0.45  # of its height; a curve that falls less on one side is an edge, and more is a ridge
SEEN_FLANK = 1.5  # widths to each side of a curve that must lie in the image, to tell it from an edge
SHORTEST_FILAMENT = 5.0  # widths; two spots that touch fit a shorter curve as well
# Beside a stronger curve. The gains are in nats per sigma.
MERGING_GAINS = -0.5, END_COST  # the least and the most that count; no one place proves or refutes a strand
UNRESOLVED_GAIN = 1.0  # the most that counts on the flank of a fibre in a stack, if the model is exact
APART = END_COST / 2  # a strand that gains more lies apart from its host
PROOF = 3 * END_COST  # nats that it must gain so, to count as proven
BUNDLE_WEIGHT = 0.25  # of the evidence from a bundle's amplitude; that is a mean over several sigmas
BUNDLE_PRIOR = 1.0  # nats by which a proven strand is likelier to go on inside a bundle than to end there


def keep_supported(curves: Curves, fit: JointFit) -> Curves:
    """The stretches that may yet be linked into filaments."""
    if not len(curves):
        return curves
    return curves.keep(_choose(curves, fit, END_COST / 2))


def keep_candidates(curves: Curves, fit: JointFit) -> Curves:
    """The stretches that pay for their ends, and are too long to be spots."""
    if not len(curves):
        return curves
    room = fit.space.room(fit.imaging.scale)
    cost = max(2 * np.log(room / len(curves)) - END_COST, 2 * END_COST)  # the emptier the field, the rarer an end
    curves = curves.keep(_choose(curves, fit, cost))
    inside = curves.lengths * curves.mean(fit.space.depth(curves.points) > 0)
    return curves.keep((inside >= SHORTEST_FILAMENT * curves.mean(fit.widths(curves)))[curves.owners])


def _choose(curves: Curves, fit: JointFit, cost: float) -> np.ndarray:
    """The nodes of the stretches that gain more than `cost`."""
    is_seen = fit.space.shows_flanks(curves.points, SEEN_FLANK * fit.widths(curves)[:, None] * curves.normals)
    is_seen &= curves.nodes["precision"] > 0
    lengths = fit.spacing / fit.imaging.scale * is_seen  # in sigmas; what is not seen counts neither way
    lit = lengths * (_gains_over_background(curves, fit) - LENGTH_COST)
    over_neighbours, inside = _gains_over_neighbours(curves, fit, lengths)
    # A curl can mimic the flanks of a wide filament, so what proves a curve must outweigh its turns.
    worth = np.minimum(lit, lengths * (over_neighbours - CURL_COST * curves.turns))
    proof = np.where(inside, np.minimum(worth, 0), worth)  # a filament may pass through another, but must show outside
    return _mark_stretches(lit, worth, proof, curves, cost)


def _gains_over_background(curves: Curves, fit: JointFit) -> np.ndarray:
    """Per node, in nats per sigma of length."""
    nodes, sigma = curves.nodes, fit.imaging.scale
    # A median, so that a spot speaks for no more than its own length.
    amplitudes = np.maximum(curves.running_median(nodes["amplitude"] + nodes["surplus"]), 0)
    amplitudes *= ridge_shares(curves, fit, lambda values: curves.running_mean(values, 2 * SPAN))
    sharpness = np.minimum(sigma / fit.widths(curves), 1) ** 3  # haze has far more coarse power than noise has
    return 0.5 * sigma * nodes["precision"] * amplitudes**2 * sharpness


def ridge_shares(curves: Curves, fit: JointFit, average: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """From 1 where the image falls on both sides of a curve, to 0 on an edge or in a valley.

    `average` pools values along the curves, on its last axis.
    """
    space, sigma, widths = fit.space, fit.imaging.scale, fit.widths(curves)
    ground = smooth_mean(fit.imaging.image - fit.model, fit.imaging.used, space.ball(sigma), fit.pool)
    level, *steep = (widths[:, None] * each for each in curves.frames)
    sections = [space.sample_across(ground, curves.points, steps, OFFSETS, fit.pool) for steps in (level, *steep)]
    del ground
    drops = drop_beside(average(sections.pop(0)).T)
    for steps in steep:  # the top or the bottom of a stack may hide the fall in z
        is_shown = average(space.shows_flanks(curves.points, OFFSETS[1] * steps) - 0.5) >= 0
        drops = np.where(is_shown, np.minimum(drops, drop_beside(average(sections.pop()).T)), drops)
    variances = widths**2 + sigma**2  # of the curve, smoothed as the ground is
    fall_to_foot = -np.expm1(-0.5 * (OFFSETS[1] * widths) ** 2 / variances)
    own_drops = curves.nodes["amplitude"] * space.height(variances) * fall_to_foot
    return np.interp(1 + drops / average(own_drops), RIDGE_DROP, (0, 1))


def _gains_over_neighbours(curves: Curves, fit: JointFit, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per node, in nats per sigma, less the cost of its length; and whether it lies inside a thick fibre of a stack.

    The shape of the cross-section proves a strand only where it lies apart. A proven strand then goes on inside a
    bundle, on the evidence that the bundle has the light of both.
    """
    gains, hosts = gains_over_merging(curves, fit)
    may_be_thick = curves.ndim == 3 and not fit.fixed_width
    inside = lie_inside_others(curves, hosts >= 0, fit) if may_be_thick else np.zeros(len(gains), bool)
    gains = np.clip(fit.imaging.scale * gains, *MERGING_GAINS) - LENGTH_COST
    on_flank = inside & (hosts >= 0)
    gains[on_flank] = np.minimum(gains[on_flank], fit.caution.detail_weight * UNRESOLVED_GAIN - LENGTH_COST)
    by_shape = np.minimum(gains, END_COST * np.sqrt(curves.isolation))
    proven = np.clip(curves.total(lengths * by_shape * (gains > APART)) / PROOF, 0, 1)

    guests = np.flatnonzero(hosts >= 0)
    guest_curves, host_curves = curves.owners[guests], curves.owners[hosts[guests]]
    usual = curves.total(curves.nodes["amplitude"] * curves.isolation) / curves.total(curves.isolation)
    amplitudes = curves.running_mean(curves.nodes["amplitude"], SPAN)
    evidence = evidence_of_two(amplitudes[guests] + amplitudes[hosts[guests]], usual[host_curves], usual[guest_curves])
    by_brightness = np.zeros(len(gains))
    by_brightness[guests] = proven[guest_curves] * fit.caution.detail_weight * BUNDLE_WEIGHT * (evidence + BUNDLE_PRIOR)
    return by_shape + by_brightness, inside


def evidence_of_two(light: np.ndarray, host: np.ndarray, guest: np.ndarray) -> np.ndarray:
    """The nats by which an amplitude is likelier to be that of both filaments than that of the host alone."""
    return jump_cost(light, host) - jump_cost(light, host + guest)


def _mark_stretches(lit: np.ndarray, worth: np.ndarray, proof: np.ndarray, curves: Curves, cost: float) -> np.ndarray:
    """A curve is cut where its light fails. Each part is then trimmed to where it is more than its neighbours.

    It is kept if its `proof` there exceeds the cost.
    """
    kept = best_runs(lit, curves.starts, END_COST)
    kept |= (curves.total(kept) == 0)[curves.owners]  # too weak to pay for a cut
    edges = np.append(np.flatnonzero(np.diff(2 * curves.owners + kept, prepend=-1)), len(kept))
    runs = np.column_stack([edges[:-1], edges[1:]])[kept[edges[:-1]]]
    owners = curves.owners[runs[:, 0]]
    are_rings = curves.closed[owners] & (runs[:, 1] - runs[:, 0] == curves.counts[owners])
    _trim_runs(runs, are_rings, worth, proof, cost, kept)
    return kept


@lean_kernel
def _trim_runs(
    runs: np.ndarray, are_rings: np.ndarray, worth: np.ndarray, proof: np.ndarray, cost: float, kept: np.ndarray
) -> None:
    for k in range(len(runs)):
        first, stop = runs[k, 0], runs[k, 1]
        low, high = _trimmed(worth, first, stop), _trimmed(worth, stop - 1, first - 1)
        low, high, total = first if are_rings[k] else low, stop - 1 if are_rings[k] else high, 0.0
        for i in range(low, high + 1):
            total += proof[i]
        for i in range(first, stop):
            kept[i] = (low <= i) & (i <= high) & (high > low) & (total > cost)


@inner
def _trimmed(gains: np.ndarray, tip: int, stop: int) -> int:
    """The node to which a tip falls back so as to shed the greatest loss."""
    way, total, lowest, result = 1 if stop > tip else -1, 0.0, 0.0, tip
    for i in range(tip, stop, way):
        total += gains[i]
        if total < lowest:
            lowest, result = total, i + way
    return result
