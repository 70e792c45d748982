"""The one test that a candidate must pass: can noise, or the texture of the specimen, explain it?

    significance = max(0, min(against noise, against texture))

Against noise, it is the candidate's mean amplitude over its error. The side lobes that brighter filaments beside it
could cast are first taken off that amplitude: in full if they are as high as it, and hardly at all if far lower.
Noise has a chance at every place, so its square then loses 2 log(area / candidates), with the area in sigmas^2.

Against texture: chromatin, puncta and blurred noise are far above the noise, and a free curve finds ridges in any of
them. But those ridges are low, beaded, crooked and short. With the image's curvature in units of its r.m.s. value
nearby, each width of length gains

    gain = across - |along| + share * log(r.m.s. curvature of the image / that of the residual) - bending

The third term is the texture that the fit explains, of which a curve has a `share` that grows with `across`. Then

    own             = (sum(gain - edge - CHANCE) - SHORT_COST) / sqrt(length)
    neighbours      = sum(gain, less CANDIDATE_COST for each candidate) / sqrt(length)
    against texture = own + neighbours

`edge` is the part of the gain that the top of a step would give too. The neighbours are the candidates nearby, itself
included, that are of like contrast and that noise cannot explain. So a cell that plainly holds filaments keeps its
faint ones, and in a nucleus even the best ridge fails. Neighbours take at most MOST_LOSS, and give no more than lets
a curve pass that falls short by LENIENCY per sigma. A path that a person chose is not the best of many tries, and is
given that much in any case. It pays instead for how far the fit had to move it.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from linesr._filaments.curves import SPAN, Curves
from linesr._imaging.curvature import curvature_power, hessian
from linesr._imaging.model import ImageModel
from linesr._imaging.smoothing import smooth_mean
from linesr._imaging.space import Space
from linesr._results.filaments import DEFAULT_SIGNIFICANCE
from linesr._runtime.threads import Pool

SIDE_LOBE, LOBE_DISTANCE = 0.2, 5.0  # of a line's height, out to this many widths; beyond, it falls as the square
RIPPLE = 0.025  # likewise, the least: a SIM reconstruction rings far from a bright line
LOBE_OFFSETS = np.array([3.0, 4, 5, *range(6, 25, 2)])  # widths from a curve at which such lines are sought
TEXTURE_SCALE, NEIGHBOURHOOD = 5.0, 35.0  # sigmas over which the curvature, and the candidates' gains, are averaged
LIKE_CONTRAST = 0.7  # in the logarithm of that curvature; faint junk says nothing of a bright filament beside it
THICK, THICK_SCALE = 1.7, 2.0  # sigmas; a fibre that is wider than the first is judged at the second
FLANKS = np.array([3.0, 6, 9, 12])  # sigmas to each side; in a bundle the ground lies beyond the neighbours
CLICK_ERROR = 2.0  # widths; a chosen path that the fit moves this far loses 1 per sigma
TWO_SIDED = 0.3  # the lesser fall beside a curve over the greater, from which it is no edge at all

# In units of the gain. The costs are set so that real nuclei, puncta and processed noise stay below the default.
LONE_LINE = 4.5  # `across` of a line with nothing around it; more is a spot, which must not speak for a whole curve
DENSE_LINES = 1.6  # `across` of lines that fill the field; from here on a curve has its full share
FULL_SHARE = 0.8
BENDING = 2.0  # per radian of turn over five sigmas
CHANCE, SHORT_COST, CANDIDATE_COST = 0.3, 4.0, 27.0
MOST_LOSS, LENIENCY = 10.0, 1.0

_TEXTURE = np.dtype([(name, float) for name in ("gain", "edge", "contrast")])


@dataclass(frozen=True)
class Fitted:
    """What the fit has made of the image: the light of all `curves`, and the background under them."""

    curves: Curves
    light: np.ndarray
    background: np.ndarray


def significances(fitted: Fitted, imaging: ImageModel, chosen: bool, pool: Pool) -> np.ndarray:
    """Per curve. `chosen` says that the paths were given, and not searched for."""
    curves = fitted.curves
    if not len(curves):
        return np.empty(0)
    seen = (imaging.space.depth(curves.points) > 0) * imaging.space.sample(imaging.used, curves.points)
    steps = seen * (curves.lengths / curves.counts)[curves.owners]  # px of length per node
    widths = np.sqrt(imaging.psf.sigma**2 + curves.nodes["extra"])
    against_noise = _against_noise(fitted, imaging.space, widths, steps, pool)
    if not chosen:
        places = max(imaging.space.room(imaging.scale) / len(curves), 1)
        against_noise = np.sqrt(np.maximum(against_noise * abs(against_noise) - 2 * np.log(places), 0))

    scales = imaging.scale * np.where(curves.mean(widths) > THICK * imaging.scale, THICK_SCALE, 1.0)[curves.owners]
    steps = steps / np.maximum(curves.mean(widths), imaging.scale)[curves.owners]  # now in widths
    texture = np.empty(len(steps), _TEXTURE)
    for scale in np.unique(scales):
        texture[scales == scale] = _measure_texture(fitted, imaging, float(scale), pool)[scales == scale]
    root_lengths = np.sqrt(curves.total(steps) + 1e-9)
    gains = texture["gain"] - texture["edge"] - CHANCE
    neighbours = DEFAULT_SIGNIFICANCE + LENIENCY * root_lengths
    if chosen:
        gains -= sum(curves.nodes[f"drift_{axis}"] ** 2 for axis in ("z", "row", "col")) / (CLICK_ERROR * widths) ** 2
    else:
        votes = steps * (against_noise >= DEFAULT_SIGNIFICANCE)[curves.owners]
        neighbours = np.clip(_neighbours(curves, texture, votes, imaging.scale), -MOST_LOSS, neighbours)
    own = (curves.total(gains * steps) - SHORT_COST) / root_lengths
    return np.maximum(np.minimum(against_noise, own + neighbours), 0)


def _against_noise(fitted: Fitted, space: Space, widths: np.ndarray, steps: np.ndarray, pool: Pool) -> np.ndarray:
    curves = fitted.curves
    heights = np.zeros(len(widths))  # of the highest lobe that a line beside each node could cast on it
    for normals, side in product(curves.frames, (-1, 1)):
        beside = space.sample_across(fitted.light, curves.points, side * widths[:, None] * normals, LOBE_OFFSETS, pool)
        beside = curves.running_mean(beside, 2 * SPAN)  # filaments that cross count for little
        beside *= np.clip(SIDE_LOBE * (LOBE_DISTANCE / LOBE_OFFSETS[:, None]) ** 2, RIPPLE, SIDE_LOBE)
        np.maximum(heights, beside.max(axis=0), out=heights)
    own, lobes = curves.nodes["amplitude"], heights / space.height(widths**2)
    amplitudes = own + curves.nodes["surplus"] - lobes * np.minimum(lobes / own, 1)
    information = curves.nodes["precision"] * steps
    return curves.total(amplitudes * information) / np.sqrt(curves.total(information) + 1e-30)


def _measure_texture(fitted: Fitted, imaging: ImageModel, scale: float, pool: Pool) -> np.ndarray:
    """A _TEXTURE record per node."""
    curves, measured = fitted.curves, imaging.used.copy()
    measured.ravel()[imaging.clipping.below] = False  # a texture that was clipped away would seem calm
    space, rest = imaging.space, (imaging.image - fitted.light - fitted.background) * imaging.used

    def curvature_nearby(smoothed: np.ndarray, used: np.ndarray) -> np.ndarray:
        power = smooth_mean(
            curvature_power(smoothed, space.z_scale, pool), used, space.slab(TEXTURE_SCALE * scale), pool
        )
        return np.sqrt(space.sample(power, curves.points)) + 1e-12

    rest = smooth_mean(rest, None, space.ball(scale), pool)
    unexplained = curvature_nearby(rest, imaging.used)
    del rest
    smoothed = smooth_mean(imaging.image, None, space.ball(scale), pool)
    usual = curvature_nearby(smoothed, measured)

    hessians = hessian(smoothed, curves.points / space.units, 1) / np.outer(space.units, space.units)
    along, *normal = (
        np.einsum("ni,nij,nj->n", each, hessians, each) / usual for each in (curves.tangents, *curves.frames)
    )
    # A sheet curves one way only. But the top or the bottom of a stack may hide the other way.
    shown = space.shows_flanks(curves.points, FLANKS[0] * scale * curves.frames[-1])
    across = np.where(shown, np.min(normal, axis=0), normal[0])
    along /= np.maximum(curves.running_mean(across, 2 * SPAN) / LONE_LINE, 1)
    across = np.minimum(across, LONE_LINE)
    ridge = across + FULL_SHARE * np.clip(across / DENSE_LINES, 0, 1) * np.log(usual / unexplained)
    texture = np.empty(len(usual), _TEXTURE)
    texture["gain"] = ridge - abs(along) - BENDING * np.sqrt(curves.turns)
    texture["edge"] = np.maximum(ridge, 0) * _one_sidedness(curves, space, smoothed, scale, pool)
    texture["contrast"] = usual * scale**2
    return texture


def _one_sidedness(curves: Curves, space: Space, smoothed: np.ndarray, scale: float, pool: Pool) -> np.ndarray:
    """From 0 where the image falls on both sides of a curve, to 1 along a step."""
    grounds = [
        space.sample_across(smoothed, curves.points, scale * curves.normals, side * FLANKS, pool) for side in (-1, 1)
    ]
    falls = space.sample(smoothed, curves.points) - np.min(grounds, axis=1)
    falls = np.maximum(curves.running_mean(falls, 4 * SPAN), 1e-30)
    return np.maximum(1 - falls.min(axis=0) / falls.max(axis=0) / TWO_SIDED, 0)


def _neighbours(curves: Curves, texture: np.ndarray, steps: np.ndarray, sigma: float) -> np.ndarray:
    """Per curve, from the nodes around it, each of which counts with its `steps` of length."""
    gains = (texture["gain"] - CANDIDATE_COST / (curves.total(steps)[curves.owners] + 1e-9)) * steps
    places = np.column_stack([curves.points / (NEIGHBOURHOOD * sigma), np.log(texture["contrast"]) / LIKE_CONTRAST])
    gains, lengths = (_sums_nearby(values, places) for values in (gains, steps))
    return curves.mean(gains / np.sqrt(np.maximum(lengths, NEIGHBOURHOOD)))


def _sums_nearby(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """At each place, the sum of all places' values under a Gaussian window of height 1 and r.m.s. radius 1."""
    cells_per_window, low, high = 3, places.min(axis=0), places.max(axis=0)
    counts = np.ceil((high - low) * cells_per_window).astype(int) + 1
    cells = ((places - (low + high) / 2) * cells_per_window + (counts - 1) / 2).T  # centred, so that it mirrors
    sums = np.bincount(np.ravel_multi_index(tuple(np.rint(cells).astype(int)), counts), values, counts.prod())
    sums = ndimage.gaussian_filter(sums.reshape(counts), cells_per_window, mode="constant")
    return ndimage.map_coordinates(sums, cells, order=1) * (np.sqrt(2 * np.pi) * cells_per_window) ** len(counts)
