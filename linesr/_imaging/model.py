"""All that is known of an image before any line is sought: its defects, PSF, noise and background, estimated once."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.checks import check_psf
from linesr._imaging.clipping import NO_CLIPPING, Clipping
from linesr._imaging.limits import SMALLEST_SIDE
from linesr._imaging.noise import Noise, estimate_noise
from linesr._imaging.observation import observe
from linesr._imaging.psf import Psf
from linesr._imaging.psf_width import guess_psf
from linesr._imaging.repair import BINARY, UNDERSAMPLED, Repaired, repair
from linesr._imaging.smoothing import smooth_mean
from linesr._imaging.space import Space
from linesr._imaging.stacks import check_stack, stack_psf
from linesr._runtime.notes import Note
from linesr._runtime.threads import Pool

BINNED_SIGMA = 1.35  # px; binning stops before the PSF gets narrower than this
HAZE = 2.5  # sigmas; anything smoother is background, which takes the tails of a real PSF with it
NEIGHBOURHOOD = 6.0  # sigmas over which the contrast and the model's error are averaged


@dataclass(frozen=True)
class Source:
    """The image in the caller's own pixels. The model holds it binned by `factor`."""

    repaired: Repaired
    psf: Psf
    factor: int
    spacing: tuple[float, float, float] | None  # of a stack's voxels

    @property
    def space(self) -> Space:
        """In which z counts by the slices' true spacing."""
        shape = self.repaired.seen.shape
        return Space(shape, self.spacing[0] / self.spacing[2], 1.0) if self.spacing else Space(shape)


@dataclass(frozen=True)
class ImageModel:
    """Bright lines under `psf`, on a smooth background, in `noise`. `contrast` is their r.m.s. height nearby."""

    image: np.ndarray
    used: np.ndarray
    clipping: Clipping
    psf: Psf
    noise: Noise
    contrast: np.ndarray
    source: Source
    space: Space

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape

    @property
    def scale(self) -> float:
        return scale_of(self.psf)

    @property
    def scales(self) -> tuple[float, ...]:
        """Per axis."""
        return self.space.ball(self.scale)

    def haze(self, pool: Pool) -> np.ndarray:
        """The background, before any line has been fitted."""
        return smooth_mean(self.image, None, HAZE * self.scale, pool)


def space_of(shape: tuple[int, ...], psf: Psf, slice_step: float) -> Space:
    """That in which this PSF is a ball. `slice_step` is in pixels."""
    if not psf.axial:
        return Space(shape)
    z_scale = psf.sigma / psf.axial
    return Space(shape, z_scale, (z_scale / slice_step) ** 2)


def scale_of(psf: Psf) -> float:
    """The sigma, in px, that sets all sizes. Below a pixel, they would hold too few pixels."""
    return max(psf.sigma, 1.0)


def model_image(
    image: ArrayLike,
    sigma: Any,
    psf: ArrayLike | None,
    mask: ArrayLike | None,
    black_ridges: bool,
    pool: Pool,
    spacing: Any = None,
) -> ImageModel:
    """Check and repair the image, find its PSF unless that is given, bin needless pixels, and measure the noise."""
    spacing = check_stack(image, spacing)
    slice_step = spacing[0] / spacing[2] if spacing else 1.0
    observation = observe(image, mask, black_ridges, is_stack=spacing is not None)
    given = None if spacing else check_psf(sigma, psf, observation.shape)
    repaired = repair(observation, given)
    observation = repaired.observation
    blur = stack_psf(observation, sigma, psf, slice_step, pool) if spacing else given or guess_psf(observation, pool)
    _warn_of_sharpness(repaired, blur)
    factor = max(min(int(min(blur.sigmas) / BINNED_SIGMA), min(observation.shape) // SMALLEST_SIDE), 1)
    source, binned, blur = Source(repaired, blur, factor, spacing), observation.binned(factor), blur.binned(factor)
    pixels, used = binned.image.astype(np.float32, copy=False), binned.usable
    clipping, space = repaired.clipping if factor == 1 else NO_CLIPPING, space_of(used.shape, blur, slice_step / factor)
    noise = estimate_noise(pixels, used, blur.sigma, pool)
    contrast = _contrast(pixels, used, scale_of(blur), space, pool)
    return ImageModel(pixels, used, clipping, blur, noise, contrast, source, space)


def _contrast(image: np.ndarray, used: np.ndarray, scale: float, space: Space, pool: Pool) -> np.ndarray:
    band = smooth_mean(image, None, scale, pool) - smooth_mean(image, None, np.hypot(HAZE, 1) * scale, pool)
    return np.sqrt(smooth_mean(np.square(band, out=band), used, space.slab(NEIGHBOURHOOD * scale), pool))


def _warn_of_sharpness(repaired: Repaired, psf: Psf) -> None:
    if BINARY in repaired.notes:
        warnings.warn(BINARY, stacklevel=4)
    elif min(psf.sigmas) < UNDERSAMPLED:
        text = (
            f"The image is undersampled: the PSF's sigma is {min(psf.sigmas):.2f} px. Positions and their errors "
            f"are less reliable below {UNDERSAMPLED} px. Use a higher magnification or less binning."
        )
        warnings.warn(Note(text, "undersampled"), stacklevel=4)
