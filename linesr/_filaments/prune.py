"""Dropping the curves, and the stretches of curves, that the image does not support."""

import numpy as np

from linesr._filaments.curves import AMPLITUDE, EXTRA, PRECISION, SURPLUS, Curves
from linesr._filaments.joint import JointFit
from linesr._filaments.neighbours import near
from linesr._lines.parameters import SPOT
from linesr._model.ridges import ARCH, ARCH_OFFSETS, CREST_BLUR, is_ridge, sample, sample_across
from linesr._model.runs import best_runs
from linesr._model.smoothing import smooth

BACKGROUND_LOSS = 0.65  # the share of a filament's chi-square that the smooth background could not take over
GAIN_PER_NODE = 2.5  # chi-square that a curve can pick up from noise by wandering
LEAST_GAIN = 50.0  # chi-square beyond that; noise alone reaches it in under 1 image in 1,000
SWITCH = 2.5  # nodes that must speak against a stretch, at each of its ends, before it is cut out
GLARE_SCALE, LEAST_OVER_GLARE = 2.5, 0.45  # sigmas, and a ratio: a fainter curve beside a bright one is its model error
GAP_REACH, GAP_DEPTH = 5, 0.25  # nodes, and the share of the light on both sides below which there is a gap
CREST_SCATTER = 0.25  # a crest this far from the limit is a full vote
TAIL_NODES, TAIL_LIGHT = 8, 0.4  # an end of so many nodes, with less than this share of the sharpness further in
RIDGE_REACH = 4  # nodes over which a cross-section is averaged
SAME = 0.5  # sigmas; an end that runs this close along another curve cannot be followed
APART = {True: 0.7, False: 1.4}  # widths, with and without fixed_width: a curve must somewhere be this far from others


def widths_of(curves: Curves, fit: JointFit) -> np.ndarray:
    return np.sqrt(fit.psf.sigma**2 + curves.nodes[:, EXTRA])


def sharpness_of(curves: Curves, fit: JointFit) -> np.ndarray:
    """The amplitude, discounted for width, since haze makes wide curves."""
    return curves.nodes[:, AMPLITUDE] * (fit.psf.sigma / widths_of(curves, fit)) ** 2


def gains_of(curves: Curves, fit: JointFit) -> np.ndarray:
    """The chi-square of each node's light."""
    amplitude, surplus, precision = curves.nodes[:, [AMPLITUDE, SURPLUS, PRECISION]].T
    return BACKGROUND_LOSS * precision * amplitude * (amplitude + 2 * surplus) / sample(fit.clutter, curves.points)


def prune(curves: Curves, fit: JointFit) -> Curves:
    """Cut out what is faint, a gap, glare, an edge, a slope or a second copy."""
    amplitude, widths = curves.nodes[:, AMPLITUDE], widths_of(curves, fit)
    heights = amplitude / (np.sqrt(2 * np.pi) * widths)
    glare = sample(smooth(fit.model, GLARE_SCALE * fit.psf.sigma, fit.pool), curves.points)
    ground = sample_across(fit.image - fit.model, curves.points, curves.normals, widths)
    votes = np.minimum(gains_of(curves, fit) / GAIN_PER_NODE, heights / (LEAST_OVER_GLARE * glare + 1e-12)) - 1
    votes = np.minimum(votes, crests_of(curves, fit) / CREST_SCATTER)
    votes[~is_ridge(curves.running_mean(ground.T, RIDGE_REACH).T, curves.running_mean(heights, RIDGE_REACH))] = -1
    curves = curves.keep(
        elect(votes, curves, fit, SWITCH) & ~_gaps(curves) & ~tails(curves, fit) & distinct(curves, widths, fit)
    )
    return curves.keep((curves.total(gains_of(curves, fit)) > LEAST_GAIN / 3)[curves.owners])


def elect(votes: np.ndarray, curves: Curves, fit: JointFit, switch: float) -> np.ndarray:
    """The nodes to keep, by votes of at most 1 for or against. Where nothing is seen, nothing changes."""
    unseen = (curves.nodes[:, PRECISION] == 0) | (sample(fit.weights, curves.points) == 0)
    return best_runs(np.where(unseen, 1e-3, np.clip(votes, -1, 1)), curves.starts, switch)


def crests_of(curves: Curves, fit: JointFit) -> np.ndarray:
    """How strongly the image itself arches across each node, relative to what the node alone would give."""
    blur, widths = CREST_BLUR * fit.psf.sigma, widths_of(curves, fit)
    arch = sample_across(fit.crest_image(), curves.points, curves.normals, widths, ARCH_OFFSETS) @ ARCH
    variance = widths**2 + blur**2
    return (
        arch * np.sqrt(2 * np.pi * variance) / (curves.nodes[:, AMPLITUDE] * (1 - np.exp(-0.5 * widths**2 / variance)))
    )


def tails(curves: Curves, fit: JointFit) -> np.ndarray:
    """Short ends that are faint or wide: the glow of a tip, which would keep it from finding its place."""
    sharpness = sharpness_of(curves, fit)
    lit_before, lit_after = curves.count_around(sharpness > TAIL_LIGHT * curves.running_mean(sharpness, 2 * TAIL_NODES))
    before, after = curves.count_around(np.ones(len(sharpness), bool))
    glow = ((lit_before == 0) & (before <= TAIL_NODES)) | ((lit_after == 0) & (after <= TAIL_NODES))
    return glow & ~curves.closed[curves.owners]


def _gaps(curves: Curves) -> np.ndarray:
    amplitude, surplus, precision = curves.nodes[:, [AMPLITUDE, SURPLUS, PRECISION]].T
    sides = [np.max([amplitude[curves.shifted(way * by)] for by in (2, GAP_REACH)], axis=0) for way in (-1, 1)]
    return amplitude + surplus + 1.5 / np.sqrt(precision + 1e-30) < GAP_DEPTH * np.minimum(*sides)


def distinct(curves: Curves, widths: np.ndarray, fit: JointFit) -> np.ndarray:
    """False along ends that merge into a stronger curve, and all along a curve that never leaves one."""
    sigma = fit.psf.sigma
    if not len(curves):
        return np.ones(0, bool)
    # A spot has no direction. One that lies on a curve would take light from it, and shorten it at a tip.
    spot, reach = (curves.lengths < SPOT * sigma)[curves.owners], APART[fit.fixed_width] * np.median(widths) + sigma
    node, other = np.hstack(
        [near(curves, np.flatnonzero(spot != aligned), reach, aligned) for aligned in (True, False)]
    )
    strength = curves.total(curves.nodes[:, AMPLITUDE])[curves.owners]
    weaker = strength[other] + 1e-9 * (other < node) > strength[node]
    node, other = node[weaker], other[weaker]
    offsets = curves.points[other] - curves.points[node]
    along, across = (abs(np.einsum("ij,ij->i", offsets, axis[node])) for axis in (curves.tangents, curves.normals))
    across = np.where(spot[node], np.hypot(along, across), np.where(along > sigma, np.inf, across))
    merged, close = np.zeros((2, len(widths)), bool)
    merged[node[across < SAME * sigma]] = True
    close[node[across < APART[fit.fixed_width] * np.maximum(widths[node], widths[other])]] = True
    free_before, free_after = curves.count_around(~merged)
    loose_end = merged & ((free_before < 2) | (free_after < 2)) & ~curves.closed[curves.owners]
    seen_apart = curves.total(~close) >= np.minimum(3, curves.counts / 2)
    return ~loose_end & seen_apart[curves.owners]
