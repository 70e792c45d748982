"""`detect_lines` and `restore_lines`: check the arguments, run the chosen method, and build the result."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from linesr._imaging.background import fit_background
from linesr._imaging.checks import Progress
from linesr._imaging.observation import observe
from linesr._lines.find import Detection, find_polished, find_unpolished
from linesr._lines.report import report
from linesr._lines.request import Request, check_request
from linesr._lines.scene import Scene
from linesr._results.lines import Lines
from linesr._results.render import check_rendering
from linesr._rowcolumn.settings import RowColumn
from linesr._runtime.errors import ConvergenceWarning
from linesr._runtime.threads import Pool

RESTORED_BACKGROUND = 8.0  # sigmas; the scale of the background that `restore_lines` keeps


def detect_lines(
    image: ArrayLike,
    sigma: float | tuple[float, float] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    fixed_width: bool = False,
    num_lines: int | None = None,
    angle_range: tuple[float, float] | None = None,
    boundary: str = "open",
    method: str | RowColumn = "auto",
    refine: bool = True,
    channel_axis: int | None = None,
    progress: Progress | None = None,
) -> Lines:
    """Find straight lines and segments, far more precisely than a pixel.

    Parameters
    ----------
    image : (rows, cols) array
        Of any real dtype. NaN, infinite and saturated pixels are left out, and scars and stripes are mended.
    sigma : float or (row, col), optional
        The Gaussian PSF's standard deviation in pixels. By default it is estimated from the thinnest lines.
    psf : 2-D array, optional
        An image of one bead, in place of `sigma`.
    mask : (rows, cols) array of bool, optional
        True where a pixel is to be used.
    black_ridges : bool
        Whether the lines are darker than the background.
    fixed_width : bool
        A promise that every line is thin and in focus. It separates much closer pairs, but reports a defocused line
        as two. By default, two lines are reported only if one wider line cannot explain them.
    num_lines : int, optional
        Return this many lines, significant or not. By default, noise alone yields a line in about 1 image in 1,000.
    angle_range : (low, high), optional
        Report only these angles, in radians. With ``low > high`` the range runs through +-pi/2.
    boundary : {"open", "wrap"}
        With "wrap", steep lines wrap from left to right and flat ones from top to bottom, and none ends.
    method : {"auto", "row-column", "frank-wolfe"} or RowColumn
        "auto" is the row-column solver, which takes a large image from coarse to fine. If parallel lines fill the
        image, it is the 1-D atomic-norm solver.
    refine : bool
        False returns the row-column solver's endless lines as they are, with no polish and no errors. It works
        at any size.
    channel_axis : int, optional
        The axis of a 3-D `image` that holds channels. They share the lines, and each has its own amplitudes.
    progress : callable, optional
        Receives the fraction done, and may raise to cancel.

    Returns
    -------
    Lines
        A line is ``col * cos(angle) + row * sin(angle) = dist``, as in `skimage.transform.hough_line`.

    Examples
    --------
    >>> image, _ = linesr.simulate.draw_lines([(0.3, 30.25, 400)], (64, 64), 1.5, noise=2, rng=0)
    >>> lines = linesr.detect_lines(image)
    >>> lines.angles.round(2), lines.dists.round(2)
    (array([0.3]), array([30.25]))
    """
    observation = observe(image, mask, black_ridges, channel_axis)
    request = check_request(observation, sigma, psf, method, angle_range, boundary, progress, num_lines)
    if request.solver is None and not refine:
        raise ValueError(
            "refine=False needs the row-column solver, as Frank-Wolfe polishes as it goes. Leave out method."
        )
    with Pool() as pool:
        detection = find_polished(request, bool(fixed_width), pool) if refine else find_unpolished(request, pool)
    _announce_end(request, detection, refine)
    return report(detection, channel_axis, request.notes)


def restore_lines(
    image: ArrayLike,
    sigma: float | tuple[float, float] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    angle_range: tuple[float, float] | None = None,
    boundary: str = "open",
    method: str | RowColumn = "auto",
    zoom: int = 1,
    output_sigma: float | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Deblur, denoise and inpaint an image of straight lines: its sharp lines on its smooth background.

    Parameters
    ----------
    image, sigma, psf, mask, black_ridges, angle_range, boundary, method, progress
        As for `detect_lines`. Lines and background are continued under the mask.
    zoom : int
        The output has this many times the pixels each way, aligned as by `skimage.transform.rescale`.
    output_sigma : float, optional
        The width of the lines drawn, in input pixels. By default they are as sharp as the output grid allows.

    Returns
    -------
    (zoom * rows, zoom * cols) ndarray of float32
        In the input's intensity units.

    Examples
    --------
    >>> image, _ = linesr.simulate.draw_lines([(0.0, 20, 300)], (40, 40), 2, background=50, noise=2, rng=0)
    >>> sharp = linesr.restore_lines(image, 2, zoom=2)
    >>> sharp.shape, int(np.median(sharp).round()), bool(sharp.max() > 2 * image.max())
    ((80, 80), 50, True)
    """
    observation = observe(image, mask, black_ridges)
    zoom, _ = check_rendering(observation.shape, zoom, output_sigma)
    request = check_request(observation, sigma, psf, method, angle_range, boundary, progress)
    with Pool() as pool:
        detection = find_polished(request, False, pool)
        background = _background(detection.scene)
    _announce_end(request, detection, True)
    lines = report(detection, None, request.notes).render(zoom, output_sigma)
    background = ndimage.zoom(background, zoom, order=1, mode="nearest", grid_mode=True)
    return background + np.float32(np.sign(observation.scale)) * lines


def _background(scene: Scene) -> np.ndarray:
    """The smooth background under the scene's lines, in the input's units."""
    observation = scene.observation
    rest = observation.planes[0] - scene.lines_image(scene.lines)[0]
    background = fit_background(rest, observation.used[0], RESTORED_BACKGROUND * scene.psf.sigma, scene.pool)
    return observation.offset + observation.scale * background


def _announce_end(request: Request, detection: Detection, refine: bool) -> None:
    request.progress(1.0)
    if not detection.converged:
        remedy = "Check the residual, and the value of sigma." if refine else "Raise RowColumn's max_num_iter or tol."
        warnings.warn(f"The fit did not converge, so the lines may be inexact. {remedy}", ConvergenceWarning, 3)
