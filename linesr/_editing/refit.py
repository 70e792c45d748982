"""Fit the filaments around a correction to a crop of the image, and blend the fit into their old course.

Within CORE of the change everything is as `fit_filaments` gives it. Over the next FADE it passes into what was there
before, and a MARGIN beyond that only shows the fit how the filaments go on. So the cost does not grow with the image.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from linesr._editing.changes import SHORTEST
from linesr._editing.curve import MEASURES, Curve
from linesr._filaments.refit import fit_filaments
from linesr._geometry.polylines import arc_lengths, stretches_where
from linesr._geometry.projection import project
from linesr._results.filaments import Filaments

CORE, FADE, MARGIN = 12.0, 3.0, 4.0  # sigmas; a missing filament has raised the errors of others about as far as CORE
LEAST_REACH = 16  # px around the change; the noise and the background are estimated from the crop
LEAP_WINDOW = 9  # px; over twice the stretch along which two passes of a filament can be confused
OUTSIDE = "That runs outside the part of the image that was traced. Click inside it, or trace a larger part."


@dataclass(frozen=True)
class Plane:
    """The image that was traced, with the arguments of `fit_filaments` that a result does not hold."""

    image: np.ndarray
    mask: np.ndarray | None = None
    psf: np.ndarray | None = None
    black_ridges: bool = False
    fixed_width: bool = False


class Patch(NamedTuple):
    """A part of the residual that a refit has made anew."""

    pixels: tuple[np.ndarray, ...]
    values: np.ndarray


class Zone:
    """The pixels around the points of a change."""

    def __init__(self, focus: np.ndarray, filaments: Filaments, plane: Plane) -> None:
        self.sigma, self._focus = float(np.mean(filaments.sigma)), KDTree(focus)
        reach = max(round((CORE + FADE + MARGIN) * self.sigma), LEAST_REACH)
        pixels = np.clip(focus.round().astype(int), 0, np.subtract(plane.image.shape, 1))
        self.low = np.maximum(pixels.min(axis=0) - reach, 0)
        self.high = np.minimum(pixels.max(axis=0) + reach + 1, plane.image.shape)
        self.box = tuple(map(slice, self.low, self.high))
        seeds = np.zeros(self.high - self.low, bool)
        seeds[tuple((pixels - self.low).T)] = True
        self._inside = ndimage.maximum_filter(seeds, 2 * reach + 1)
        self.used = self._inside if plane.mask is None else self._inside & plane.mask[self.box]

    def holds(self, points: np.ndarray) -> np.ndarray:
        """A point on the image's border may lie half a pixel outside."""
        is_in_box = ((points >= self.low - 1) & (points <= self.high)).all(axis=1)
        pixels = np.clip(points.round().astype(int), self.low, self.high - 1) - self.low
        return is_in_box & self._inside[tuple(pixels.T)]

    def is_used_at(self, points: np.ndarray) -> np.ndarray:
        pixels = points.round().astype(int) - self.low
        is_in_box = ((pixels >= 0) & (pixels < self.used.shape)).all(axis=1)
        return is_in_box & self.used[tuple(np.where(is_in_box, pixels.T, 0))]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """How far the new fit counts at each point, from 0 to 1."""
        return _ease(1 + (CORE - self._focus.query(points)[0] / self.sigma) / FADE)


def refit(curves: list[Curve], zone: Zone, filaments: Filaments, plane: Plane) -> tuple[list[Curve], Patch]:
    """The curves, in their order. One that the change does not reach comes back as the same object."""
    turned = [_seam_away(_within_sight(curve, zone), zone) for curve in curves]
    parts = [
        (number, stretch)
        for number, curve in enumerate(turned)
        for stretch in stretches_where(zone.holds(curve.points))
        if stretch.stop - stretch.start >= SHORTEST
    ]
    if not parts:
        raise ValueError(OUTSIDE)
    fitted = fit_filaments(
        plane.image[zone.box],
        [turned[number].points[stretch] - zone.low for number, stretch in parts],
        filaments.sigma if plane.psf is None else None,
        psf=plane.psf,
        mask=zone.used,
        black_ridges=plane.black_ridges,
        fixed_width=plane.fixed_width,
    )
    changed = set()
    for k, (number, stretch) in reversed(list(enumerate(parts))):  # so that the earlier stretches keep their places
        if zone.weights(turned[number].points[stretch]).any():
            new = Curve.of(fitted, k)
            new.samples["point"] += zone.low
            turned[number] = _spliced(turned[number], stretch, new, zone)
            changed.add(number)
    pixels = np.argwhere(zone.used)
    pixels = pixels[zone.weights(pixels + zone.low) > 0.5]
    patch = Patch(tuple((pixels + zone.low).T), fitted.residual[tuple(pixels.T)])
    return [turned[number].evened() if number in changed else curve for number, curve in enumerate(curves)], patch


def _within_sight(curve: Curve, zone: Zone) -> Curve:
    """Without an end that was drawn beyond the border or the mask's edge."""
    if not (curve.tips[0].may_grow or curve.tips[1].may_grow):
        return curve
    known = np.flatnonzero(zone.is_used_at(curve.points) | np.isfinite(curve.samples["amplitude"]))
    return replace(curve, samples=curve.samples[known[0] : known[-1] + 1]) if len(known) >= SHORTEST else curve


def _seam_away(curve: Curve, zone: Zone) -> Curve:
    """A ring starts outside the zone if it can, so that no stretch runs over its seam."""
    return curve.starting_at(int(zone.holds(curve.points).argmin())) if curve.is_ring else curve


def _spliced(curve: Curve, stretch: slice, new: Curve, zone: Zone) -> Curve:
    old = curve.samples[stretch]
    if new.length == 0:
        return curve
    if curve.is_ring and len(old) == len(curve.samples):
        return replace(new, is_edited=curve.is_edited)
    arcs = _places_along(old["point"], new)
    weights, tips, is_kept = zone.weights(old["point"]), list(curve.tips), np.ones(len(old), bool)
    grown = [old[:0], old[:0]]
    for side, is_end in enumerate([stretch.start == 0, stretch.stop == len(curve.samples)]):
        inwards = slice(None, None, -1 if side else 1)
        depths = new.length - arcs if side else arcs  # from the fitted end
        if not (is_end and weights[-side] > 0):
            # The fit knows little where the crop cuts a filament off.
            weights = weights * _ease(depths / (FADE * zone.sigma))
            continue
        is_beyond = np.isclose(depths, 0)
        is_kept[inwards][: max(is_beyond.sum() - 1, 0)] = False
        weights[is_beyond] = 1
        is_as_fitted = tips[side].may_grow or depths[-side] < zone.sigma
        if tips[side].may_grow:
            outer = arc_lengths(new.points[inwards]) < depths[-side]
            grown[side] = new.samples[inwards][outer][inwards]
        # A tip that a person has placed is known no better than one that the image shows.
        tips[side] = new.tips[side]._replace(is_cut=new.tips[side].is_cut and is_as_fitted)
    weights[np.isnan(old["amplitude"])] = 1
    blend = _blended(old, new.at(arcs), weights)[is_kept]
    samples = [curve.samples[: stretch.start], grown[0], blend, grown[1], curve.samples[stretch.stop :]]
    spliced = replace(curve, samples=np.concatenate(samples), tips=(tips[0], tips[1]))
    return spliced if spliced.length > 0 else replace(new, is_edited=curve.is_edited)


def _places_along(points: np.ndarray, new: Curve) -> np.ndarray:
    """Where each point of the old stretch lies along the new one, in order."""
    arcs = project(points, new.points)[0]
    # Where a filament touches itself, the nearest place may be on its other pass.
    shifts = arcs - arc_lengths(points)
    return np.clip(np.maximum.accumulate(arcs - shifts + _without_leaps(shifts)), 0, new.length)


def _without_leaps(shifts: np.ndarray) -> np.ndarray:
    usual = ndimage.median_filter(shifts, LEAP_WINDOW, mode="mirror")
    return np.where(abs(shifts - usual) > LEAP_WINDOW, usual, shifts)


def _blended(old: np.ndarray, new: np.ndarray, weights: np.ndarray) -> np.ndarray:
    blend = new.copy()
    blend["point"] += (1 - weights[:, None]) * (old["point"] - new["point"])
    for name in MEASURES:
        blend[name] += np.where(weights < 1, (1 - weights) * (old[name] - new[name]), 0)
    # The fit sees only a crop, so its significance stands in only where there was none.
    blend["significance"] = np.where(np.isnan(old["amplitude"]), new["significance"], old["significance"])
    return blend


def _ease(shares: np.ndarray) -> np.ndarray:
    """From 0 to 1 without a kink."""
    shares = np.clip(shares, 0, 1)
    return shares**2 * (3 - 2 * shares)
