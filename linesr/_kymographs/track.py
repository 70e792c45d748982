"""A track, which is a Gaussian spot in each of some consecutive rows, and what the pixels say about it."""

from itertools import pairwise
from typing import Any

import numpy as np

from linesr._runtime.compiled import inner, kernel

# A track is an array of these records, one per row.
SPOT = np.dtype(
    [
        ("row", np.int64),
        # The model.
        ("position", float),
        ("width", float),
        ("light", float),  # summed over the row, and smooth in time
        ("velocity", float),
        ("velocity_variance", float),
        ("turn", bool),  # a new run starts in this row
        # What this row alone says, with the other tracks subtracted.
        ("measured", float),
        ("variance", float),
        ("measured_light", float),
        ("light_variance", float),
        ("widening", float),  # the relative change of width that would fit best
        ("widening_weight", float),
        ("other_light", float),  # how much of the other tracks would pass for this one's light
    ],
    align=True,
)

REACH = 4.0  # widths
ROOT_TWO_PI = np.sqrt(2 * np.pi)
BLUR_PER_SPEED = 1 / 24  # a spot's variance grows by this times its speed squared, in an exposure of 0.7 rows
LIGHT_TOLERANCE = 2.0  # standard deviations by which a row's light must differ from the track's to be believed
POSITION_FLOOR = 0.02  # widths; no spot is so nearly Gaussian that it can be placed better
OVERLAP_ERROR = 0.4  # widths; the error of a position that another track, as bright, overlaps in full
LONGEST_STEP = 1.5  # widths; a position is measured only this far from where it was expected
TURN_SHIFT = 1 / 8  # of a change in velocity; the mean position in an exposure that holds the change is off by this


def blurred_width(sigma: float, velocity: Any) -> Any:
    """Of a spot that moves during the exposure."""
    return np.sqrt(sigma**2 + BLUR_PER_SPEED * velocity**2)


def new_track(rows: np.ndarray, positions: np.ndarray, width: float | np.ndarray, light: float = 0.0) -> np.ndarray:
    track = np.zeros(len(rows), SPOT)
    track["row"], track["position"], track["width"], track["light"] = rows, positions, width, light
    track["measured"], track["variance"], track["light_variance"] = positions, np.inf, np.inf
    return track


def concatenate(parts: list[np.ndarray]) -> np.ndarray:
    """As NumPy's, which spends most of its time comparing the fields."""
    return np.concatenate([part.view(f"V{SPOT.itemsize}") for part in parts]).view(SPOT)


def split_runs(track: np.ndarray) -> list[np.ndarray]:
    """Views of the track's runs."""
    return [track[start:stop] for start, stop in pairwise([0, *np.flatnonzero(track["turn"][1:]) + 1, len(track)])]


@kernel
def typical_light(spots: np.ndarray) -> float:
    """The weighted median of the measured light. Rows that other tracks cover count for little."""
    light, weights = np.empty(len(spots)), np.empty(len(spots))
    for t in range(len(spots)):
        light[t], weights[t] = spots[t].measured_light, 1 / (spots[t].light_variance + spots[t].other_light ** 2)
    remaining = weights.sum() / 2
    for t in np.argsort(light):
        remaining -= weights[t]
        if remaining < 0:
            return max(light[t], 0.0)
    return 0.0


def crowding(track: np.ndarray) -> np.ndarray:
    """For each row, from 0 for a spot that stands alone to 1 for one that others cover."""
    return np.clip(track["other_light"] / np.maximum(track["light"], 1e-12), 0, 1)


@inner
def _columns(position: float, width: float, cols: int) -> range:
    """Those that a spot reaches, in a row of `cols`."""
    first, last = int(np.ceil(position - REACH * width)), int(position + REACH * width)
    return range(max(first, 0), min(last + 1, cols))


@kernel
def draw(track: np.ndarray, light: np.ndarray, image: np.ndarray) -> None:
    """Add the track's spots to an image, with this light in each row."""
    for t in range(len(track)):
        spot = track[t]
        height = light[t] / (ROOT_TWO_PI * spot.width)
        for col in _columns(spot.position, spot.width, image.shape[1]):
            image[spot.row, col] += height * np.exp(-0.5 * ((col - spot.position) / spot.width) ** 2)


@kernel
def measure_spots(track: np.ndarray, signal: np.ndarray, others: np.ndarray, weights: np.ndarray) -> None:
    """Fit each row's light, position and width, by one Gauss-Newton step on `signal - others`.

    A spot that is off by `step` widths, and too narrow by the share `widening`, is in first order
    light * (shape + step * slope + widening * bend). Sums named `a_b` and `on_a` are weighted inner products.
    """
    for t in range(len(track)):
        spot = track[t]
        shape_norm = slope_norm = bend_norm = shape_slope = shape_bend = 0.0
        on_shape = on_slope = on_bend = on_others = 0.0
        for col in _columns(spot.position, spot.width, signal.shape[1]):
            offset = (col - spot.position) / spot.width
            shape = np.exp(-0.5 * offset**2) / (ROOT_TWO_PI * spot.width)
            slope, bend = shape * offset, shape * (offset**2 - 1)
            weight, value = weights[spot.row, col], signal[spot.row, col] - others[spot.row, col]
            shape_norm += weight * shape * shape
            slope_norm += weight * slope * slope
            bend_norm += weight * bend * bend
            shape_slope += weight * shape * slope
            shape_bend += weight * shape * bend
            on_shape += weight * shape * value
            on_slope += weight * slope * value
            on_bend += weight * bend * value
            on_others += weight * shape * others[spot.row, col]
        spot.measured, spot.variance, spot.light_variance = spot.position, np.inf, np.inf
        spot.measured_light = spot.widening = spot.widening_weight = spot.other_light = 0.0
        if shape_norm <= 0:
            continue
        own, noise = on_shape / shape_norm, shape_norm**-0.5
        spot.measured_light, spot.light_variance = own, noise**2
        spot.other_light = max(on_others / shape_norm, 0.0)
        # The track's smooth light is the less noisy, unless this row clearly differs, as when a particle blinks.
        light = min(max(spot.light, own - LIGHT_TOLERANCE * noise), own + LIGHT_TOLERANCE * noise)
        slope_norm -= shape_slope**2 / shape_norm  # the part that a change of light cannot mimic
        bend_norm -= shape_bend**2 / shape_norm
        if light <= 0 or min(slope_norm, bend_norm) <= 1e-6 * shape_norm:
            continue  # the row is dark, or has too few pixels to place a spot
        step = (on_slope - own * shape_slope) / (light * slope_norm)
        spot.measured += spot.width * min(max(step, -LONGEST_STEP), LONGEST_STEP)
        spot.widening = (on_bend - own * shape_bend) / (light * bend_norm)
        # A particle that appears or leaves counts as one that turns back.
        before = track[t - 1].velocity if t else -spot.velocity
        after = track[t + 1].velocity if t + 1 < len(track) else -spot.velocity
        turn_error = TURN_SHIFT * (after - before) / spot.width
        overlap_error = OVERLAP_ERROR * spot.other_light / light
        step_variance, widening_variance = 1 / (light**2 * slope_norm), 1 / (light**2 * bend_norm)
        spot.variance = spot.width**2 * (step_variance + POSITION_FLOOR**2 + overlap_error**2 + turn_error**2)
        spot.widening_weight = 1 / (widening_variance + overlap_error**2)
