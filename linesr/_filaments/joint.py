"""The joint fit of all curves to the image, on a smooth background.

The misfit is 1/2 sum(weights * residual^2), where the residual is the image less the curves, less a Gaussian mean of
that difference: the background. The weights are 1 / variance, of the noise and of the model's own error.
"""

from dataclasses import replace

import numpy as np

from linesr._filaments.curves import FEWEST_NODES, NODE_SPACING, WIDEST, Curves
from linesr._filaments.gradient import REACH, View
from linesr._filaments.model_error import STIFFEST, Caution, largest_error, measure_error
from linesr._filaments.smoother import Priors
from linesr._filaments.step import LONGEST_GROWTH, Moving, step_curves
from linesr._imaging.model import ImageModel
from linesr._imaging.psf import Psf
from linesr._imaging.smoothing import ROWS_PER_SLICE, as_stack, mean_gains, smooth_mean, smooth_rows
from linesr._imaging.space import Space
from linesr._imaging.spots import IN_PLANE, Axial, draw_runs, room_for_bells
from linesr._runtime.compiled import lean_kernel
from linesr._runtime.threads import Pool

NARROWEST = 0.85  # sigmas; the room below the PSF keeps thin filaments unbiased if sigma is a little off
SHARPEST_NODE = 0.6  # px; a narrower part of the PSF would only call for more nodes than there are pixels
THICK_HAZE = 2.2  # times the width that the fibres have beyond the PSF
FIRST_ERROR = 0.25  # of the largest variance that the model's error can have, until it is measured


class JointFit:
    """Holds the `model` image of the last curves, the `background` under them, and the pixels' `weights`.

    Its `imaging` has an image of its own if pixels are clipped, since the fit estimates their true values.
    """

    def __init__(self, imaging: ImageModel, fixed_width: bool, pool: Pool) -> None:
        self.imaging = replace(imaging, image=imaging.image.copy()) if imaging.clipping.any() else imaging
        self.psf, self.space, self.fixed_width, self.pool = imaging.psf, imaging.space, fixed_width, pool
        self.spacing = NODE_SPACING * max(float(self.psf.components[:, 3:].min()), SHARPEST_NODE)
        self._axial, self._has_background = axial_blur(imaging.psf, imaging.space), False
        self._weigh(imaging.noise.variance(imaging.haze(pool)), FIRST_ERROR * largest_error(imaging))
        self.model, self.background, self._pull = (np.zeros(imaging.shape, np.float32) for _ in range(3))

    def run(self, curves: Curves, steps: int, measure: bool = True) -> Curves:
        """Take this many steps. With `measure`, the images and the curves' errors are then brought up to date."""
        even_steps = np.maximum(np.rint(curves.lengths / self.spacing).astype(int), FEWEST_NODES - ~curves.closed)
        moving = Moving.of(curves, even_steps, room=int(2 * steps * LONGEST_GROWTH * self.psf.sigma / self.spacing))
        self._haze = self._background_scale(curves)
        view, priors = self.view(), self._priors()
        support = mean_gains(self.imaging.used, self._haze, self.pool)
        for step in range(steps + measure):
            self._explain(moving, support)
            step_curves(view, priors, moving, step < steps, self.pool)
        del support
        curves = moving.as_curves(self.space.ndim)
        if measure:  # the weights hold the noise's mean over all directions
            coloured = self.imaging.noise.across(curves.normals)
            curves.nodes["precision"] /= coloured
            curves.nodes["variance"] *= coloured
            curves.nodes["z_variance"] *= coloured
        return curves

    def reweigh(self) -> None:
        """Take the noise from the fitted light, and the model's error from what else the residual holds."""
        imaging, pool = self.imaging, self.pool
        del self.weights
        noise = imaging.noise.variance(self.model + self.background)
        # Dark pixels beside a very bright filament would outweigh it so far that its steps overshoot.
        np.maximum(noise, smooth_mean(noise, None, STIFFEST * imaging.scale, pool) / 2, out=noise)
        residual = self.foreground()
        residual -= self.model * imaging.used
        self._weigh(noise, measure_error(residual, noise, self._haze, imaging, pool))

    def release(self) -> None:
        """Free all but the model and the background, once the fit is over."""
        del self.weights, self._pull

    def foreground(self) -> np.ndarray:
        """The image less its background, and 0 where it is not used."""
        light = self.imaging.image - self.background
        return np.multiply(light, self.imaging.used, out=light)

    def widths(self, curves: Curves) -> np.ndarray:
        return np.sqrt(self.psf.sigma**2 + curves.nodes["extra"])

    def view(self) -> View:
        pull, weights, model = map(as_stack, (self._pull, self.weights, self.model))
        blur = self.psf.components, self._axial, self.space.ndim - 1, self.psf.sigma
        return View(pull, weights, model, *blur, self._haze**2)

    def _background_scale(self, curves: Curves) -> float:
        """In px. In a stack, a background that is supple on the scale of thick fibres would leave only their rims."""
        haze = self.caution.haze * self.imaging.scale
        if curves.ndim == 2 or not len(curves):
            return haze
        return max(haze, THICK_HAZE * float(np.sqrt(max(curves.typical("extra"), 0.0))))

    def _priors(self) -> Priors:
        thin = min(self.psf.sigmas) ** 2
        least, most = (0.0 if self.fixed_width else (ratio**2 - 1) * thin for ratio in (NARROWEST, WIDEST))
        return Priors(self.psf.sigma, self.spacing, least, most, self.caution.turn_roughness, self.caution.crest_weight)

    def _weigh(self, noise: np.ndarray, error: np.ndarray) -> None:
        """Both arrays are used up."""
        imaging = self.imaging
        error += noise
        self.weights = np.divide(imaging.used, error, out=error)
        noise *= self.weights
        noise *= imaging.contrast
        self.caution = Caution.at(float(noise.sum() / ((imaging.contrast * imaging.used).sum() + 1e-30)))

    def _explain(self, moving: Moving, support: np.ndarray) -> None:
        """Bring the model, the background and the pull up to date. Each of three passes needs all rows of the last."""
        imaging, pool, weighed = self.imaging, self.pool, np.empty_like(self._pull)
        if self._has_background:
            imaging.clipping.impute(imaging.image, self.model, self.background)
        self._has_background = True
        arrays = imaging.image, imaging.used, self.model, self.background, support, self.weights
        image, used, model, background, support, weights = map(as_stack, arrays)
        rest, pull = as_stack(self._pull), as_stack(self._pull)  # the one is used up before the other is made

        def draw(top: int, bottom: int) -> None:
            spots = moving.nodes, moving.runs, self.psf.components, self._axial, room_for_bells(model.shape)
            _draw_model(top, bottom, *spots, image, used, model, rest)

        def take_background(first: int, stop: int) -> None:
            smooth_rows(first, stop, rest, self._haze, background)
            _weigh_residual(first, stop, rest, support, weights, background, as_stack(weighed))

        def finish_pull(first: int, stop: int) -> None:
            smooth_rows(first, stop, weighed, self._haze, pull)
            _finish_pull(first, stop, image, used, model, background, weights, pull)

        pool.run(draw, model.shape[1], grain=_grain(self.space))
        for work in (take_background, finish_pull):
            pool.run(work, model.size // model.shape[2], grain=ROWS_PER_SLICE)


def axial_blur(psf: Psf, space: Space) -> Axial:
    return (space.z_scale, (psf.axial * space.z_scale) ** 2, space.z_growth) if psf.axial else IN_PLANE


def draw_curves(curves: Curves, space: Space, psf: Psf, pool: Pool) -> np.ndarray:
    model, moving = as_stack(np.empty(space.shape, np.float32)), Moving.of(curves, curves.counts - ~curves.closed)

    def draw(top: int, bottom: int) -> None:
        spots, unused = (moving.nodes, moving.runs, psf.components, axial_blur(psf, space)), model[:0]
        _draw_model(top, bottom, *spots, room_for_bells(model.shape), unused, unused > 0, model, unused)

    pool.run(draw, model.shape[1], grain=_grain(space))
    return model.reshape(space.shape)


def _grain(space: Space) -> int:
    """The rows that a thread draws at least. In a stack it draws them in every slice."""
    return ROWS_PER_SLICE if space.ndim == 2 else ROWS_PER_SLICE // 8


@lean_kernel
def _draw_model(
    top: int,
    bottom: int,
    nodes: np.ndarray,
    runs: np.ndarray,
    psf: np.ndarray,
    axial: Axial,
    bells: np.ndarray,
    image: np.ndarray,
    used: np.ndarray,
    model: np.ndarray,
    rest: np.ndarray,
) -> None:
    """Also fill `rest` with the image less the model, unless those arrays are empty."""
    for z in range(len(model)):
        for i in range(top, bottom):
            for j in range(model.shape[2]):
                model[z, np.uint64(i), j] = 0
    draw_runs(top, bottom, model, nodes, runs, psf, axial, REACH, bells)
    for z in range(len(rest)):
        for i in range(np.uint64(top), np.uint64(bottom)):
            for j in range(rest.shape[2]):
                rest[z, i, j] = (image[z, i, j] - model[z, i, j]) * used[z, i, j]


@lean_kernel
def _weigh_residual(
    first: int,
    stop: int,
    rest: np.ndarray,
    support: np.ndarray,
    weights: np.ndarray,
    background: np.ndarray,
    weighed: np.ndarray,
) -> None:
    """`background` comes as the smoothed `rest`, and `support` makes a mean of that."""
    for number in range(first, stop):
        z, i = number // rest.shape[1], number % rest.shape[1]
        for j in range(rest.shape[2]):
            background[z, i, j] *= support[z, i, j]
            weighed[z, i, j] = (rest[z, i, j] - background[z, i, j]) * weights[z, i, j] * support[z, i, j]


@lean_kernel
def _finish_pull(
    first: int,
    stop: int,
    image: np.ndarray,
    used: np.ndarray,
    model: np.ndarray,
    background: np.ndarray,
    weights: np.ndarray,
    pull: np.ndarray,
) -> None:
    """A change of the model also moves the background, the other way. `pull` comes as that part."""
    for number in range(first, stop):
        z, i = number // pull.shape[1], number % pull.shape[1]
        for j in range(pull.shape[2]):
            residual = image[z, i, j] - model[z, i, j] - background[z, i, j]
            pull[z, i, j] = (residual * weights[z, i, j] - pull[z, i, j]) * used[z, i, j]
