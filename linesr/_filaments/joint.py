"""The joint fit of all curves and a smooth background to the image."""

from collections.abc import Callable

import numpy as np

from linesr._filaments.curves import (
    AMPLITUDE,
    BENDING,
    COLUMNS,
    CROWDING,
    EXTRA,
    NODE_SPACING,
    PRECISION,
    Curves,
    ranges,
    starts_of,
)
from linesr._filaments.measure import REACH, View
from linesr._filaments.pieces import NARROWEST, WIDEST, scale_of
from linesr._filaments.step import LONGEST_GROWTH, fill_spots, step_curves
from linesr._linalg.compiled import kernel
from linesr._linalg.threads import Pool
from linesr._model.background import Background, fit_background
from linesr._model.correlation import band_pass
from linesr._model.noise import estimate_noise
from linesr._model.psf import Psf
from linesr._model.ridges import CREST_BLUR
from linesr._model.smoothing import ROWS_PER_SLICE, smooth, smooth_mean
from linesr._model.spots import draw_spots

# The background is stiff under noise alone, where that costs faint filaments least. It is supple where the residual
# holds haze and the tails of a real PSF, so that the fit then rests on the sharp cores.
FIRST_SCALE, BACKGROUND_SCALES, AT_CLUTTER = 2.8, (4.0, 1.3), (1.5, 4.0)  # sigmas, and times the noise's variance
COARSE_SCALE = 12.0  # sigmas; the part of the background that also continues under a mask
SLACK = (
    0.3,
    0.6,
    0.1,
)  # added to the shares of a move, of the light and of a tip that the background leaves, to keep steps stable
CLUTTER_SCALE = 8.0  # sigmas over which the residual's power is averaged
CLUTTER_SCATTER = 1.25  # that average reaches this in pure noise
CLUTTER_IN_FIT = 0.6  # an exponent; in full, clutter would stiffen the curves, whose misfit would then add to it
USUAL_BENDING = 0.003, 0.02  # radians per node; the range of the image's own prior
# Beside another curve, width trades against distance. So there it is held, if the other filaments are equally thin.
DISTRUSTS, AT_SPREAD = (8.0, 0.0), (0.1, 0.3)  # an exponent, and the spread of the variances in sigmas^2
USUAL_EXTRA = -0.1, 0.3  # sigmas^2; the range of the width that crowded curves are taken to have
CONTRAST_SCALE, CONTRAST = 2.0, 2.0  # sigmas, and by how much a variance may fall below the mean around it
LARGEST_CONTRAST = 12.0  # of all variances, below which that limit never binds
ALONE = 1.15  # crowding
NODES_PER_SLICE = 800


class JointFit:
    """Holds the image's parts: `image = model + background + residual`, where the model is that of the last curves.

    `weights / clutter` is 1 / the variance that a filament must stand out from.
    """

    def __init__(
        self, image: np.ndarray, used: np.ndarray, variance: np.ndarray, psf: Psf, fixed_width: bool, pool: Pool
    ) -> None:
        self.image, self.used, self.psf, self.fixed_width, self.pool = image, used, psf, fixed_width, pool
        self.spacing = NODE_SPACING * float(psf.components[:, 3:].min())
        self.weights, self.clutter = self._weights(variance), np.ones_like(image)
        self.model, self._weighted = np.zeros_like(image), np.zeros_like(image)
        self._crests: np.ndarray | None = None
        self._usual_bending, self._usual_extra, self._distrust = USUAL_BENDING[1], 0.0, 0.0
        self._set_background(FIRST_SCALE)
        self._coarse = self._coarse_background()
        self.background = self._coarse.copy()
        self.residual = image - self.background

    def run(self, curves: Curves, steps: int, tick: Callable[[], object]) -> Curves:
        """Take this many steps, and return the curves with what the residual says about them."""
        curves, view = curves.evened(self.spacing), self._view()
        counts = curves.counts.copy()
        starts = starts_of(counts + int(3 * steps * LONGEST_GROWTH * self.psf.sigma / self.spacing))
        nodes, spots = np.zeros((starts[-1], COLUMNS)), np.zeros((starts[-1], 4))
        nodes[ranges(starts[:-1], counts)] = curves.nodes
        arrays = nodes, starts, counts, curves.closed, spots
        _fill_all_spots(*arrays)
        for step in range(steps + 1):
            tick()
            self._explain(spots)
            self.pool.run(step_curves, len(nodes), view, *arrays, step < steps, grain=NODES_PER_SLICE)
        curves = Curves(nodes.take(ranges(starts[:-1], counts), axis=0), starts_of(counts), curves.closed)
        self._learn_priors(curves.nodes)
        self._crests = None
        return curves

    @property
    def is_cluttered(self) -> bool:
        return self._scale < BACKGROUND_SCALES[0]

    def recalibrate(self) -> Callable[[], None]:
        """Start to measure the noise again, on the residual. Nothing changes until the returned function is called."""
        measured = self.pool.beside(lambda: (*self._measure_noise(), self._coarse_background()))

        def apply() -> None:
            self.weights, self.clutter, scale, self._coarse = measured()
            self._set_background(scale)

        return apply

    def _measure_noise(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The weights, the clutter and the background's scale. Where more than noise is left, pixels count less."""
        level, sigma = self.model + self.background, self.psf.sigma
        variance = estimate_noise(self.image, self.residual, level, self.used).variance(level)
        power = np.square(band_pass(self.residual / np.sqrt(variance) * self.used, sigma, self.pool))
        clutter = np.maximum(smooth_mean(power, self.used, CLUTTER_SCALE * sigma, self.pool) / CLUTTER_SCATTER, 1)
        in_fit = clutter**CLUTTER_IN_FIT
        on_curves = np.exp(np.average(np.log(clutter), weights=self.model * self.used + np.float32(1e-20)))
        return (
            self._weights(variance * in_fit),
            clutter / in_fit,
            float(np.interp(on_curves, AT_CLUTTER, BACKGROUND_SCALES)),
        )

    def light(self) -> np.ndarray:
        """The smoothed image without its background, scaled so that a thin filament's crest shows its amplitude."""
        sigma = self.psf.sigma
        return smooth(self.image - self.background, sigma, self.pool) * np.float32(2 * np.sqrt(np.pi) * sigma)

    def crest_image(self) -> np.ndarray:
        """The image without its background, smoothed just enough to show the shape of a crest."""
        if self._crests is None:
            self._crests = smooth(self.image - self.background, CREST_BLUR * self.psf.sigma, self.pool)
        return self._crests

    def _weights(self, variance: np.ndarray) -> np.ndarray:
        """Dark pixels beside a very bright tip would outweigh it so far that its steps overshoot."""
        if variance.max() > LARGEST_CONTRAST * variance.min():
            around = smooth_mean(variance, None, CONTRAST_SCALE * self.psf.sigma, self.pool)
            variance = np.maximum(variance, around / CONTRAST)
        return (self.used / variance).astype(np.float32)

    def _coarse_background(self) -> np.ndarray:
        scale = COARSE_SCALE * scale_of(self.psf)
        return fit_background(self.image - self.model, self.used.astype(np.float32), scale, self.pool)

    def _set_background(self, scale: float) -> None:
        self._scale, self._smoother = scale, Background(self.used, scale * scale_of(self.psf), self.pool)

    def _view(self) -> View:
        thin = min(self.psf.sigmas) ** 2
        least, most = (0.0 if self.fixed_width else (ratio**2 - 1) * thin for ratio in (NARROWEST, WIDEST))
        # The shares of a line's move, of its light and of a spot that two passes of a Gaussian average leave.
        left = (1 - 2 * (1 + self._scale**2 / 2) ** -power + (1 + self._scale**2) ** -power for power in (1.5, 0.5, 1))
        gain, light_gain, tip_gain = (1 / (share + slack) for share, slack in zip(left, SLACK, strict=True))
        images = self._weighted, self.weights, self.model, self.psf.components
        priors = least, most, self._distrust, self._usual_extra, self._usual_bending
        return View(*images, self.psf.sigma, self.spacing, *priors, gain, light_gain, tip_gain)

    def _learn_priors(self, nodes: np.ndarray) -> None:
        """What the curves have in common guides those that say little themselves."""
        if not len(nodes):
            return
        evidence = np.sqrt(nodes[:, PRECISION]) * nodes[:, AMPLITUDE] + 1e-30
        bending = np.exp(np.average(np.log(nodes[:, BENDING]), weights=evidence))
        self._usual_bending = float(np.clip(bending, *USUAL_BENDING))
        alone = nodes[nodes[:, CROWDING] < ALONE, EXTRA] / self.psf.sigma**2
        thin, usual = np.quantile(alone, [0.15, 0.6]) if len(alone) else np.zeros(2)
        self._usual_extra = float(np.clip(usual, *USUAL_EXTRA)) * self.psf.sigma**2 * (not self.fixed_width)
        self._distrust = float(np.interp(usual - thin, AT_SPREAD, DISTRUSTS))

    def _explain(self, spots: np.ndarray) -> None:
        images = self.image, self.model, self._coarse, self.background, self.residual
        self.pool.run(_draw, len(self.image), spots, self.psf.components, *images, grain=ROWS_PER_SLICE)
        self._smoother.add_fit(self.background, self.residual)
        np.multiply(self.residual, self.weights, out=self._weighted)


def draw_curves(curves: Curves, shape: tuple[int, int], psf: Psf, pool: Pool) -> np.ndarray:
    spots, image = np.zeros((len(curves.nodes), 4)), np.zeros(shape, np.float32)
    _fill_all_spots(curves.nodes, curves.starts, curves.counts, curves.closed, spots)
    pool.run(draw_spots, len(image), image, spots, psf.components, REACH, grain=ROWS_PER_SLICE)
    return image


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
