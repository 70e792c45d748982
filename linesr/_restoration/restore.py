"""`restore_filaments`: the atoms of the convex problem, added up on a finer grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from linesr._imaging.background import fit_background
from linesr._imaging.checks import Progress, check_count, check_progress
from linesr._imaging.interpolation import resample
from linesr._imaging.limits import check_rendering_size
from linesr._imaging.model import HAZE, ImageModel, model_image
from linesr._imaging.smoothing import smooth
from linesr._restoration.support import filled_in, significant_curves, support_of
from linesr._runtime.threads import Pool
from linesr._segments.problem import Settings, drawn
from linesr._segments.tiles import Tile, solve_in_tiles

IN_PLANE = Settings(
    zoom=2,  # the atoms gain about twice the resolution, so a finer grid would show no more
    length=2.2,
    noise_penalty=1.3,  # it decides dim images
    misfit_penalty=0.002,  # far below the tracer's, so that sheets and bundles keep their detail
    rho=0.03,
    iterations=20,
)
# A Gaussian describes a stack's PSF less well, and small penalties would draw what it misses as ghosts.
IN_STACK = replace(IN_PLANE, length=1.6, misfit_penalty=0.04, rho=0.012, iterations=14)
UNPROVEN_BLUR = 0.85  # sigmas, far from any filament; with less, chromatin begins to look like a mesh
TRACING_SHARE, SOLVER_SHARE = 0.25, 0.7  # of the time


class Restoration(NamedTuple):
    """`misfit` is the input less the restoration blurred again, in noise levels; NaN at pixels that were left out."""

    image: np.ndarray
    misfit: np.ndarray
    sigma: float | tuple[float, ...]
    notes: tuple[str, ...]


def restore_filaments(
    image: ArrayLike,
    sigma: float | tuple[float, ...] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    zoom: int = 2,
    spacing: tuple[float, float, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Super-resolve an image: its sharp structure on its smooth background.

    The image is explained by short segments and spots under the PSF, and the result is their sum. Unlike
    `Filaments.render`, it holds whatever is there, bundles, sheets and spots too. It is drawn sharp only near
    filaments, so that nuclei and puncta do not turn into threads.

    Parameters
    ----------
    image, sigma, psf, black_ridges, spacing, workers, progress
        As for `trace_filaments`.
    mask : (rows, cols) array of bool, optional
        True where a pixel is to be used. The others are filled in: filaments that are traced across a gap, and
        the background.
    zoom : int
        The output has this many times the pixels each way, aligned as by `skimage.transform.rescale`. The slices of a
        stack are divided in two only if they are coarser than the PSF.

    Returns
    -------
    (zoom * rows, zoom * cols) ndarray of float32
        In the input's intensity units.

    Examples
    --------
    >>> pair = [[(18.5, 5), (18.5, 55)], [(21.5, 5), (21.5, 55)]]
    >>> image, _ = linesr.simulate.draw_filaments(pair, (40, 60), 1.6, amplitudes=2000, noise=3, rng=0)
    >>> sharp = linesr.restore_filaments(image, 1.6)
    >>> sharp.shape, bool(image[20, 30] > 0.95 * image.max()), bool(sharp[40, 60] < 0.5 * sharp[37, 60])
    ((80, 120), True, True)
    """
    return restore(
        image,
        sigma,
        psf=psf,
        mask=mask,
        black_ridges=black_ridges,
        zoom=zoom,
        spacing=spacing,
        workers=workers,
        progress=progress,
    ).image


def restore(
    image: ArrayLike,
    sigma: float | tuple[float, ...] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    zoom: int = 2,
    spacing: tuple[float, float, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Restoration:
    """As `restore_filaments`, with all that the front ends show beside the image."""
    zoom, progress = check_count("zoom", zoom), check_progress(progress)
    check_rendering_size(np.shape(image), zoom)
    with Pool(None if workers is None else check_count("workers", workers)) as pool:
        imaging = model_image(image, sigma, psf, mask, black_ridges, pool, spacing)
        curves, imaging = significant_curves(imaging, pool, lambda done: progress(TRACING_SHARE * done))
        imaging, support = filled_in(curves, imaging, pool), support_of(curves, imaging, pool)
        sharp, blurred = _add_up_atoms(
            imaging, support, pool, lambda done: progress(TRACING_SHARE + SOLVER_SHARE * done)
        )
        background = fit_background(imaging.image - blurred, imaging.used, HAZE * imaging.scale, pool)
        blurred += background
    source, observation = imaging.source, imaging.source.repaired.observation
    misfit = (imaging.image - blurred) / imaging.noise.pixel_deviation(blurred) * np.float32(np.sign(observation.scale))
    shape, zooms = observation.image.shape, np.array(_settings(imaging).zooms(imaging))
    bins = (1, source.factor, source.factor)[-len(shape) :]
    misfit = np.where(observation.usable, resample(misfit, bins, shape), np.float32(np.nan))
    sharp += resample(background, zooms, sharp.shape)
    sharp *= observation.scale
    sharp += observation.offset
    wanted = np.array([*zooms[:-2], zoom, zoom])
    restored = resample(sharp, wanted * bins / zooms, tuple(wanted * shape))
    progress(1.0)
    return Restoration(restored, misfit, source.psf.stated, source.repaired.notes)


def _settings(imaging: ImageModel) -> Settings:
    return IN_PLANE if imaging.space.ndim == 2 else IN_STACK


def _add_up_atoms(
    imaging: ImageModel, support: np.ndarray, pool: Pool, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Their sum on the fine grid, and as the camera would see it."""
    zooms, unbroken = _settings(imaging).zooms(imaging), _settings(imaging).atoms(imaging, gap=0.0)
    sharp, blurred = np.empty(np.multiply(imaging.shape, zooms), np.float32), np.empty(imaging.shape, np.float32)

    def add_up(tile: Tile, threads: Pool) -> None:
        problem, sampling = tile.problem, tile.problem.sampling
        weights = np.maximum(tile.excess, 0, out=tile.excess)
        weights *= np.float32(problem.gain)
        light = drawn(weights, unbroken, threads)
        spectrum = sampling.folded(sampling.spectrum(light, threads.workers) * problem.optics)
        blurred[tile.window] = fft.irfftn(spectrum, problem.shape)[tile.inside]
        unproven = light * (1 - resample(tile.part_of(support), zooms, light.shape))
        light += smooth(unproven, tuple(UNPROVEN_BLUR * np.multiply(imaging.scales, zooms)), threads) - unproven
        sharp[_zoomed(tile.window, zooms)] = light[_zoomed(tile.inside, zooms)] * np.float32(np.prod(zooms))

    solve_in_tiles(imaging, _settings(imaging), add_up, pool, progress)
    return sharp, blurred


def _zoomed(window: tuple[slice, ...], zooms: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(span.start * zoom, span.stop * zoom) for span, zoom in zip(window, zooms, strict=True))
