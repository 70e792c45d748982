"""The evidence, in nats, that a particle is there, row by row.

A spot's measured light, in units of its error, is normal with the mean 0 if there is no particle, and DIMMEST if there
is a faint one. Its score is the log likelihood ratio of the two, and a track's evidence is the sum of its scores.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from linesr._imaging.interpolation import sample
from linesr._kymographs.scene import Scene
from linesr._kymographs.track import ROOT_TWO_PI, crowding
from linesr._runtime.compiled import kernel

DIMMEST = 1.5  # noise levels per row; the faintest particle that is sought
DARK_COST = DIMMEST**2 / 2  # nats that a row without light loses
UNSEEN_COST = 0.4  # nats that a masked row loses, so that a track does not go on behind a mask for ever
BREAK_COST = 13.0  # nats; a track is cut where it loses this much, in about 12 dark rows
MODEL_ERROR = 0.2  # of the light nearby; so the flank of a bright track is no track, and no row decides alone
EVIDENCE_MARGIN = 9.0  # nats that a track needs beyond the log of the pixel count; noise does not reach it
MOST_LIGHT = 1.5  # times a track's light; a row that measures more is an outlier
FLANKS = np.array([1.5, 2.5])  # widths from a spot, at one of which each side must be darker
LEAST_PROMINENCE = 0.35  # of a spot's height; an edge or a shoulder has none
DROP_RANGE = -1.0, 2.0  # of a spot's height; a drop beyond these is another particle's doing
PROMINENCE_ROWS = 15  # over which the drops are averaged
PEDESTAL_FLANKS = np.array([-3.0, 3.0])  # widths from a spot, where the image should be back at its background
PEDESTAL_ROWS = 31  # over which the pedestal is averaged


def least_evidence(scene: Scene) -> float:
    return float(np.log(scene.used.sum())) + EVIDENCE_MARGIN


def spot_scores(scene: Scene, light: np.ndarray, variance: np.ndarray, bias: np.ndarray, stripes: Any) -> np.ndarray:
    """From the measured light, its variance, the `bias` that a wrong model may give it, and stripes in noise levels."""
    snr = light / np.sqrt(variance)
    # The slope from 0 of a square-root transform, which makes photon noise nearly normal (Anscombe).
    compression = 2 / (1 + np.sqrt(1 + scene.noise.skewness * np.maximum(snr, 0)))
    model_error = compression * bias / np.sqrt(variance)  # in noise levels
    normal = (compression * snr - stripes) / np.sqrt(1 + model_error**2)
    return np.where(np.isfinite(variance), DIMMEST * normal - DARK_COST, -UNSEEN_COST)


def track_scores(scene: Scene, track: np.ndarray) -> np.ndarray:
    """Of a track that is not in the model. Only light that forms a ridge, and is no other track's, counts."""
    pedestal = _pedestal(scene, track)
    light = track["measured_light"] - pedestal
    ridge_share = np.clip(_prominence(scene, track) / LEAST_PROMINENCE, 0, 1) ** 2
    stripes = scene.noise.stripes_at(track["velocity"] / scene.sigma)
    bias = MODEL_ERROR * (abs(light) + pedestal)  # the pedestal is taken for flat, which the top of a hump is not
    scores = spot_scores(scene, ridge_share * light, track["light_variance"], bias, stripes)
    return scores * (1 - crowding(track)) ** 2  # evidence goes with the square of the light that is its own


@kernel
def presence(track: np.ndarray, light: float | np.ndarray) -> np.ndarray:
    """Each row's log likelihood ratio for a spot whose `light` is known, against none."""
    measured = np.minimum(track["measured_light"], MOST_LIGHT * light)
    variance = track["light_variance"] + MODEL_ERROR**2 * (light**2 + track["other_light"] ** 2)
    return light * (measured - light / 2) / variance


def _prominence(scene: Scene, track: np.ndarray) -> np.ndarray:
    """By what share of the track's height the image itself falls, on the side where it falls less."""
    values = _beside(scene.smoothed, track, np.r_[0, -FLANKS, FLANKS])
    heights = np.maximum(track["light"], 1e-12) / (ROOT_TWO_PI * track["width"])
    drops = np.clip((values[0] - values[1:]) / heights, *DROP_RANGE)
    mean_drops = ndimage.uniform_filter1d(drops, PROMINENCE_ROWS).reshape(2, len(FLANKS), -1)  # by side and flank
    return mean_drops.max(axis=1).min(axis=0)


def _pedestal(scene: Scene, track: np.ndarray) -> np.ndarray:
    """The light that a track owes to a background that is too low around it, as on a hump or beside an edge."""
    signal, others, used = (_beside(each, track, PEDESTAL_FLANKS) for each in (scene.signal, scene.model, scene.used))
    level = ((signal - others) * used).mean(axis=0)
    light = np.sqrt(2) * ROOT_TWO_PI * track["width"] * level  # of the spot that fits a flat level best
    return np.maximum(ndimage.uniform_filter1d(light, PEDESTAL_ROWS), 0)


def _beside(image: np.ndarray, track: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(offsets, rows) values of an image, these many widths to the right of the track."""
    first, last = track["row"][[0, -1]]
    places = np.broadcast_arrays(track["row"] - first, track["position"] + offsets[:, None] * track["width"])
    return sample(image[first : last + 1], np.stack(places, axis=-1))
