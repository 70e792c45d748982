"""Which of the fitted curves are reported. The others stay in the model, so as not to disturb their neighbours."""

import numpy as np

from linesr._filaments.curves import AMPLITUDE, CROWDING, Curves, depth, visible_lengths
from linesr._filaments.joint import JointFit
from linesr._filaments.neighbours import near
from linesr._filaments.pieces import WIDEST
from linesr._filaments.prune import (
    BACKGROUND_LOSS,
    CREST_SCATTER,
    GAIN_PER_NODE,
    LEAST_GAIN,
    crests_of,
    distinct,
    elect,
    gains_of,
    sharpness_of,
    tails,
    widths_of,
)
from linesr._lines.judge import CLUTTER_CAUTION
from linesr._lines.parameters import SPOT
from linesr._model.correlation import Texture
from linesr._model.ridges import LONGEST_BEADS, roundness, sample

LEAST_CREST = 0.2  # of a node's own; a stretch that does not show in the image is only the fit's guess
SWITCH = 1.0  # nodes that must speak against a stretch, at each of its ends
AT_BORDER = 1.5  # widths that a curve must be longer if it leaves the image, where half a spot looks like a stub
CROSSING = 2.5  # sigmas
FADED, FADED_REACH = 0.35, 20  # of the r.m.s. sharpness within so many nodes; in clutter, less is a false bridge
EVENNESS = 0.4  # a short curve's typical height over its greatest
HAZE = 0.9  # of the widest width; a curve that is wider on average is a fold of the haze
# Curves can thread any mottled field, with a few chi-square per node against its texture. A curve that is faint for its
# image must stand well above that. A typical one need not, since in a network the texture is its own crossings.
AT_SHARPNESS, NEEDED = (0.25, 0.5), (8.0, 0.8)  # of the usual sharpness, and chi-square per node
BEYOND_TEXTURE = 3.0  # nodes at twice the amplitude that is needed
DYNAMIC_RANGE = 0.1  # of the usual sharpness; in a cluttered image, anything fainter is an artefact of the rest
CLUTTERED = 1.1  # times the noise's variance


def choose_filaments(curves: Curves, fit: JointFit, texture: Texture) -> Curves:
    sharpness = sharpness_of(curves, fit)
    faded = 2 * (sharpness / (FADED * np.sqrt(curves.running_mean(sharpness**2, FADED_REACH))) - 1)
    faded[sample(fit.clutter, curves.points) < CLUTTERED] = 1
    votes = np.minimum((crests_of(curves, fit) - LEAST_CREST) / CREST_SCATTER, faded)
    curves = curves.keep(elect(votes, curves, fit, SWITCH) & ~tails(curves, fit))
    curves = curves.keep(distinct(curves, widths_of(curves, fit), fit))
    if not len(curves):
        return curves
    widths, clutter = curves.mean(widths_of(curves, fit)), curves.mean(sample(fit.clutter, curves.points))
    leaving = AT_BORDER * (curves.total(depth(curves.points, fit.image.shape) < 0) > 0)
    chosen = (
        (visible_lengths(curves, fit.image.shape) > (SPOT + leaving) * widths)
        & ~_are_beads(curves, fit)
        & (widths < HAZE * WIDEST * fit.psf.sigma)
    )
    chosen &= curves.total(gains_of(curves, fit) - GAIN_PER_NODE) > LEAST_GAIN * (
        1 + CLUTTER_CAUTION * (1 - 1 / clutter)
    )
    if chosen.any():
        chosen &= _stand_out(
            curves, fit, texture(curves.points) + 1e-20, chosen, (clutter > CLUTTERED) | fit.is_cluttered
        )
    return curves.keep(chosen[curves.owners])


def _stand_out(
    curves: Curves, fit: JointFit, texture: np.ndarray, candidates: np.ndarray, cluttered: np.ndarray
) -> np.ndarray:
    """Which curves stand out from the texture around them, and from the artefacts of the bright ones."""
    amplitudes, widths, sigma = curves.nodes[:, AMPLITUDE], widths_of(curves, fit), fit.psf.sigma
    sharpness = curves.mean(sharpness_of(curves, fit))
    sharpness /= np.quantile(sharpness, 0.5, weights=sharpness * curves.lengths * candidates, method="inverted_cdf")
    gains = (
        BACKGROUND_LOSS * amplitudes**2 * fit.spacing / (2 * np.sqrt(np.pi) * widths) * (sigma / widths) ** 2 / texture
    )
    needed = np.interp(np.where(cluttered, sharpness, 1.0), AT_SHARPNESS, NEEDED)[curves.owners]
    return (curves.total(np.sqrt(gains / needed) - 1) > BEYOND_TEXTURE) & ((sharpness > DYNAMIC_RANGE) | ~cluttered)


def _are_beads(curves: Curves, fit: JointFit) -> np.ndarray:
    """Short curves that only string spots together."""
    scores, heights = roundness(fit.crest_image(), curves.points, curves.normals, widths_of(curves, fit))
    short = curves.lengths < LONGEST_BEADS * fit.psf.sigma
    node, other = near(curves, np.flatnonzero(short[curves.owners]), CROSSING * fit.psf.sigma, aligned=False)
    crossed = node[~short[curves.owners[other]]]  # the light of a long filament is no bead
    scores[crossed], heights[crossed] = 0, heights[crossed] / curves.nodes[crossed, CROWDING]
    uneven = curves.mean(heights > EVENNESS * np.maximum.reduceat(heights, curves.starts[:-1])[curves.owners]) < 0.5
    return short & ((curves.total(scores) > 0) | uneven)
