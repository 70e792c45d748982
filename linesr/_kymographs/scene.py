"""A kymograph as background, tracks and noise."""

import numpy as np
from scipy import ndimage

from linesr._kymographs.noise import TrackNoise, change_variance, measure_noise, smooth_rows
from linesr._kymographs.track import draw, measure_spots

BACKGROUND_SCALE = 7.0  # sigmas along a row; each row has a background of its own
BACKGROUND_CLIP = 2.0  # noise levels above the background, from which a pixel may belong to a track not yet found
BACKGROUND_PASSES = 2  # each clips against the background of the last
FIRST_DRIFT = 1e-3  # per row; until it is measured, a track's light may change by 10% in 10 rows


class Scene:
    """The tracks so far, their sum `model`, and `signal`, which is the image less its background."""

    signal: np.ndarray
    noise: TrackNoise

    def __init__(self, image: np.ndarray, used: np.ndarray, sigma: float) -> None:
        self.image, self.used, self.sigma = image, used, sigma
        self.smoothed = ndimage.gaussian_filter1d(image, sigma / 2, axis=1, mode="nearest")  # for judging ridges
        self.tracks: list[np.ndarray] = []
        self.model = np.zeros(image.shape)
        self.wander = 0.0  # px^2 per row, of most tracks
        self.light_drift = FIRST_DRIFT  # the variance per row of the relative change in a track's light
        self.fit_background()

    def remove(self, track: np.ndarray) -> None:
        draw(track, -track["light"], self.model)

    def add(self, track: np.ndarray) -> None:
        draw(track, track["light"].copy(), self.model)

    def measure(self, track: np.ndarray) -> np.ndarray:
        """Fill in what each row says about a track that is not in the model."""
        measure_spots(track, self.signal, self.model, self.noise.weights)
        return track

    def fit_background(self) -> None:
        """Fit a clipped local mean to each row less the present tracks, and measure the noise around both."""
        rest, scale = self.image - self.model, BACKGROUND_SCALE * self.sigma
        support = smooth_rows(self.used.astype(float), scale) + 1e-12

        def mean(values: np.ndarray) -> np.ndarray:
            return smooth_rows(values * self.used, scale) / support

        background = mean(rest)
        for _ in range(BACKGROUND_PASSES):
            detail = smooth_rows((rest - background) * self.used, self.sigma)
            limit = BACKGROUND_CLIP * np.sqrt(change_variance(detail, self.used))
            clipped = rest - np.maximum(detail - limit, 0)
            background = mean(clipped)
            background += mean(clipped - background)  # so that it follows a hump, and a slope at the border
        self.signal = self.image - background
        self.noise = measure_noise(self.image, self.signal - self.model, self.used, self.sigma, bool(self.tracks))
