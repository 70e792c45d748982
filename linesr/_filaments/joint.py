"""The joint fit of all curves and a smooth background to the image."""

from collections.abc import Callable

import numpy as np

from linesr._filaments.curves import COLUMNS, FEWEST_NODES, NODE_SPACING, Curves, starts_of
from linesr._filaments.pieces import WIDEST
from linesr._filaments.step import LONGEST_GROWTH, REACH, View, fill_spots, step_curves
from linesr._linalg.compiled import kernel
from linesr._linalg.threads import Pool
from linesr._model.background import Background, fit_background
from linesr._model.noise import band_pass, estimate_correlation, estimate_noise
from linesr._model.psf import Psf
from linesr._model.smoothing import ROWS_PER_SLICE, smooth, smooth_mean
from linesr._model.spots import draw_spots

BACKGROUND_SCALE = 4.0  # sigmas; haze and the tails of the PSF vary about this fast
NARROWEST = 0.8  # sigmas; some room below the PSF keeps the widths of thin filaments unbiased
CLUTTER_SCALE = 8.0  # sigmas over which the residual's power is averaged
CLUTTER_SCATTER = 1.25  # that average reaches this in pure noise
NODES_PER_SLICE = 200


class JointFit:
    """Holds the image's parts: `image = model + background + residual`, where the model is that of the last curves."""

    def __init__(
        self, image: np.ndarray, used: np.ndarray, variance: np.ndarray, psf: Psf, fixed_width: bool, pool: Pool
    ) -> None:
        self.image, self.used, self.psf, self.fixed_width, self.pool = image, used, psf, fixed_width, pool
        self.weights = (used / variance).astype(np.float32)
        self.model, self._weighted = np.zeros_like(image), np.zeros_like(image)
        self._scale = BACKGROUND_SCALE * max(psf.sigma, 1.0)
        self._smoother = Background(used, self._scale, pool)
        self._coarse = self.background = fit_background(image, used.astype(np.float32), 3 * self._scale, pool)
        self.residual = image - self.background

    def run(self, curves: Curves, steps: int, tick: Callable[[], object]) -> Curves:
        """Take this many steps, and return the curves with what the residual says about them."""
        spacing = NODE_SPACING * float(self.psf.components[:, 3:].min())
        curves = curves.respaced(
            np.maximum(np.rint(curves.lengths / spacing).astype(int), FEWEST_NODES - ~curves.closed)
        )
        counts = curves.counts.copy()
        starts = starts_of(counts + int(3 * steps * LONGEST_GROWTH * self.psf.sigma / spacing))
        nodes, spots = np.zeros((starts[-1], COLUMNS)), np.zeros((starts[-1], 4))
        nodes[_filled(starts, counts)] = curves.nodes
        _fill_all_spots(nodes, starts, counts, curves.closed, spots)
        least, most = (
            0.0 if self.fixed_width else (ratio**2 - 1) * min(self.psf.sigmas) ** 2 for ratio in (NARROWEST, WIDEST)
        )
        view = View(self._weighted, self.weights, self.model, self.psf.components, self.psf.sigma, spacing, least, most)
        for step in range(steps + 1):
            tick()
            self._explain(spots)
            arrays = nodes, starts, counts, curves.closed, spots
            self.pool.run(step_curves, len(nodes), view, *arrays, step < steps, grain=NODES_PER_SLICE)
        return Curves(nodes[_filled(starts, counts)], starts_of(counts), curves.closed)

    def recalibrate(self) -> None:
        """Measure the noise again on the residual. Where that holds more than noise, the image counts for less."""
        level, sigma = self.model + self.background, self.psf.sigma
        variance = estimate_noise(self.residual, level, self.used).variance(level)
        whitened = self.residual / np.sqrt(variance) * self.used
        power = np.square(band_pass(whitened, sigma, self.pool))
        clutter = smooth_mean(power, self.used, CLUTTER_SCALE * sigma, self.pool) / CLUTTER_SCATTER
        variance *= np.maximum(clutter, estimate_correlation(whitened, self.used, sigma, self.pool))
        np.divide(self.used, variance, out=self.weights)

    def light(self) -> np.ndarray:
        """The smoothed image without its background, scaled so that a thin filament's crest shows its amplitude."""
        sigma = self.psf.sigma
        return smooth(self.image - self.background, sigma, self.pool) * np.float32(2 * np.sqrt(np.pi) * sigma)

    def _explain(self, spots: np.ndarray) -> None:
        rows, self.background = len(self.image), np.empty_like(self.image)
        images = self.image, self.model, self._coarse, self.background, self.residual
        self.pool.run(_draw, rows, spots, self.psf.components, *images, grain=ROWS_PER_SLICE)
        self._smoother.add_fit(self.background, self.residual)
        np.multiply(self.residual, self.weights, out=self._weighted)


def draw_curves(curves: Curves, shape: tuple[int, int], psf: Psf, pool: Pool) -> np.ndarray:
    spots, image = np.zeros((len(curves.nodes), 4)), np.zeros(shape, np.float32)
    _fill_all_spots(curves.nodes, curves.starts, curves.counts, curves.closed, spots)
    pool.run(draw_spots, len(image), image, spots, psf.components, REACH, grain=ROWS_PER_SLICE)
    return image


def _filled(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The indices of the nodes in use."""
    return np.arange(counts.sum()) + np.repeat(starts[:-1] - starts_of(counts)[:-1], counts)


@kernel
def _fill_all_spots(
    nodes: np.ndarray, starts: np.ndarray, counts: np.ndarray, closed: np.ndarray, spots: np.ndarray
) -> None:
    for k in range(len(counts)):
        fill_spots(nodes[starts[k] : starts[k] + counts[k]], closed[k], spots[starts[k] : starts[k + 1]])


@kernel
def _draw(
    top: int,
    bottom: int,
    spots: np.ndarray,
    psf: np.ndarray,
    image: np.ndarray,
    model: np.ndarray,
    coarse: np.ndarray,
    background: np.ndarray,
    residual: np.ndarray,
) -> None:
    for i in range(top, bottom):
        for j in range(image.shape[1]):
            model[i, j] = 0
    draw_spots(top, bottom, model, spots, psf, REACH)
    for i in range(top, bottom):
        for j in range(image.shape[1]):
            background[i, j] = coarse[i, j]
            residual[i, j] = image[i, j] - model[i, j] - coarse[i, j]
