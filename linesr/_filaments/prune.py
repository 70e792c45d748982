"""Dropping the curves, and the stretches of curves, that the image does not support."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from linesr._filaments.curves import AMPLITUDE, EXTRA, PRECISION, SURPLUS, Curves
from linesr._filaments.joint import JointFit
from linesr._filaments.pieces import WIDEST
from linesr._model.ridges import is_ridge, sample_across
from linesr._model.runs import best_runs
from linesr._model.smoothing import smooth

BACKGROUND_LOSS = 0.65  # the share of a filament's chi-square that the smooth background could not take over
GAIN_PER_NODE = 2.5  # chi-square that a curve can pick up from noise by wandering
LEAST_GAIN = 40.0  # chi-square beyond that; noise alone reaches it in under 1 image in 1,000
SWITCH = 2.5  # nodes that must speak against a stretch, at each of its ends, before it is cut out
GLARE_SCALE, LEAST_OVER_GLARE = 2.5, 0.45  # sigmas, and a ratio: a fainter curve beside a bright one is its model error
GAP_REACH, GAP_DEPTH = 5, 0.25  # nodes, and the share of the light on both sides below which there is a gap
RIDGE_REACH = 8  # nodes over which a cross-section is averaged
ALIGNED = 0.85  # the cosine above which two curves run together
SAME = 0.5  # sigmas; an end that runs this close along another curve cannot be followed
APART = {True: 0.7, False: 1.7}  # widths, with and without fixed_width: a curve must somewhere be this far from others
SPOT = 4.0  # widths; anything shorter is a spot, or two that touch
HAZE = 0.9  # of the widest width; a curve that is wider on average is a fold of the haze


def sample(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(image, np.moveaxis(points, -1, 0), order=1, mode="nearest")


def widths_of(curves: Curves, fit: JointFit) -> np.ndarray:
    return np.sqrt(fit.psf.sigma**2 + curves.nodes[:, EXTRA])


def gains_of(curves: Curves) -> np.ndarray:
    """The chi-square of each node's light."""
    amplitude, surplus, precision = curves.nodes[:, [AMPLITUDE, SURPLUS, PRECISION]].T
    return BACKGROUND_LOSS * precision * amplitude * (amplitude + 2 * surplus)


def prune(curves: Curves, fit: JointFit) -> Curves:
    """Cut out what is faint, a gap, glare, an edge or a second copy."""
    amplitude, widths = curves.nodes[:, AMPLITUDE], widths_of(curves, fit)
    heights = amplitude / (np.sqrt(2 * np.pi) * widths)
    glare = sample(smooth(fit.model, GLARE_SCALE * fit.psf.sigma, fit.pool), curves.points)
    ground = sample_across(fit.image - fit.model, curves.points, curves.normals, widths)
    votes = np.minimum(gains_of(curves) / GAIN_PER_NODE, heights / (LEAST_OVER_GLARE * glare + 1e-12)) - 1
    votes[~is_ridge(curves.running_mean(ground, RIDGE_REACH), curves.running_mean(heights, RIDGE_REACH))] = -1
    votes[sample(fit.used.view(np.uint8), curves.points) == 0] = 1e-3  # where nothing is seen, nothing changes
    lit = best_runs(np.clip(votes, -1, 1), curves.starts, SWITCH)
    curves = curves.keep(lit & ~_gaps(curves) & _distinct(curves, widths, fit))
    return curves.keep((curves.total(gains_of(curves)) > LEAST_GAIN / 2)[curves.owners])


def are_filaments(curves: Curves, fit: JointFit) -> np.ndarray:
    """Which curves are to be reported. The others stay in the model, so that they do not disturb their neighbours."""
    widths = curves.mean(widths_of(curves, fit))
    significant = curves.total(gains_of(curves) - GAIN_PER_NODE) > LEAST_GAIN
    return significant & (curves.lengths > SPOT * widths) & (widths < HAZE * WIDEST * fit.psf.sigma)


def _gaps(curves: Curves) -> np.ndarray:
    amplitude, surplus, precision = curves.nodes[:, [AMPLITUDE, SURPLUS, PRECISION]].T
    sides = [np.max([amplitude[curves.shifted(way * by)] for by in (2, GAP_REACH)], axis=0) for way in (-1, 1)]
    return amplitude + surplus + 1.5 / np.sqrt(precision + 1e-30) < GAP_DEPTH * np.minimum(*sides)


def side_by_side(curves: Curves, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of nodes within `reach` px, on curves that run together, and how far the second is across the first."""
    first, second = KDTree(curves.points, balanced_tree=False).query_pairs(reach, output_type="ndarray").T
    apart = curves.owners[first] != curves.owners[second]
    first, second = first[apart], second[apart]
    aligned = abs((curves.tangents[first] * curves.tangents[second]).sum(axis=1)) > ALIGNED
    first, second = np.concatenate([first[aligned], second[aligned]]), np.concatenate([second[aligned], first[aligned]])
    return first, second, ((curves.points[second] - curves.points[first]) * curves.normals[first]).sum(axis=1)


def _distinct(curves: Curves, widths: np.ndarray, fit: JointFit) -> np.ndarray:
    """False along ends that merge into a stronger curve, and all along a curve that never leaves one."""
    sigma = fit.psf.sigma
    node, other, across = side_by_side(curves, 3 * sigma)
    along = ((curves.points[other] - curves.points[node]) * curves.tangents[node]).sum(axis=1)
    strength = curves.total(curves.nodes[:, AMPLITUDE])[curves.owners]
    beside = (strength[other] > strength[node]) & (abs(along) < sigma)
    node, other, across = node[beside], other[beside], abs(across[beside])
    merged, near = np.zeros((2, len(widths)), bool)
    merged[node[across < SAME * sigma]] = True
    near[node[across < APART[fit.fixed_width] * np.maximum(widths[node], widths[other])]] = True
    free = np.cumsum(~merged)
    free_before = free - np.concatenate([[0], free])[curves.starts[curves.owners]]
    free_after = free[curves.starts[curves.owners + 1] - 1] - free + ~merged
    loose_end = merged & ((free_before < 2) | (free_after < 2)) & ~curves.closed[curves.owners]
    seen_apart = curves.total(~near) >= np.minimum(3, curves.counts / 2)
    return ~loose_end & seen_apart[curves.owners]
