"""`trace_filaments`, in four steps: propose pieces, link them, select the candidates, and measure them.

Before each decision all curves are fitted to the image, so that it rests on their best places and amplitudes.
"""

from numpy.typing import ArrayLike

from linesr._filaments.crests import follow_crests
from linesr._filaments.curves import Curves
from linesr._filaments.decompose import decompose
from linesr._filaments.evidence import keep_candidates, keep_supported
from linesr._filaments.joint import JointFit
from linesr._filaments.judge import judge
from linesr._filaments.link import link_at_contacts, link_through_bundles
from linesr._filaments.report import report_found
from linesr._filaments.step import compiling_step
from linesr._imaging.checks import Progress, check_choice, check_count, check_length, check_progress, check_significance
from linesr._imaging.model import ImageModel, model_image
from linesr._results.filaments import DEFAULT_SIGNIFICANCE, Filaments
from linesr._rowcolumn.settings import RowColumn
from linesr._runtime.threads import Pool

FULL_FIT, BRIEF_FIT = 3, 2  # steps; curves that have been fitted once need few between two decisions
LINKING_ROUNDS = FULL_FIT, BRIEF_FIT  # the steps before each; a round can add a strand to a bundle
PROPOSED, LINKED = 0.35, 0.8  # of the time, when these steps are done


def trace_filaments(
    image: ArrayLike,
    sigma: float | tuple[float, ...] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    fixed_width: bool = False,
    min_length: float | None = None,
    min_significance: float | None = None,
    method: str | RowColumn = "auto",
    spacing: tuple[float, float, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Filaments:
    """Trace curved filaments through crossings, far more precisely than a pixel.

    Parameters
    ----------
    image : (rows, cols) or (slices, rows, cols) array
        Of any real dtype. NaN and infinite pixels are left out, and clipped ones are taken as bounds.
    sigma : float or (row, col), optional
        The Gaussian PSF's standard deviation in pixels. By default it is estimated from the image.
    psf : 2-D array, optional
        An image of one bead, in place of `sigma`.
    mask : (rows, cols) array of bool, optional
        True where a pixel is to be used.
    black_ridges : bool
        Whether the filaments are darker than the background.
    fixed_width : bool
        A promise that every filament is thin and in focus. It separates closer pairs, but reports a defocused
        filament as two. By default, two are reported only if one wider filament cannot explain them.
    min_length : float, optional
        Leave out filaments shorter than this many pixels. Those shorter than five widths are always taken for spots.
    min_significance : float, optional
        Keep the filaments whose `significance` reaches this. The default, 5, leaves out those that noise or the
        texture of the specimen could explain, and 0 keeps every candidate.
    method : {"auto", "segments", "frank-wolfe", "row-column"} or RowColumn
        What finds the pieces that are linked. "auto" is "segments", one convex problem for the whole image. The others
        solve for straight lines on small patches; the row-column solver is far slower.
    spacing : (z, row, col), optional
        The size of a voxel, in any unit. A 3-D image needs it, and is then traced as a z-stack. `sigma` may then be
        (z, row, col) in voxels, and `psf` and `mask` stacks.
    workers : int, optional
        The number of threads, by default one per core. It does not change the result.
    progress : callable, optional
        Receives the fraction done, and may raise to cancel.

    Returns
    -------
    Filaments
        With points as (row, col), and integers at pixel centres.

    Examples
    --------
    >>> turn = np.linspace(0, np.pi, 100)
    >>> arc = np.column_stack([15 + 20 * np.sin(turn), 32 + 20 * np.cos(turn)])
    >>> image, _ = linesr.simulate.draw_filaments([arc], (50, 64), 1.4, amplitudes=500, noise=3, rng=0)
    >>> filaments = linesr.trace_filaments(image)
    >>> filaments.lengths.round(), round(1 / np.median(filaments.curvatures[0]))
    (array([63.]), 20)
    """
    if not isinstance(method, RowColumn):
        check_choice("method", method, ("auto", "segments", "frank-wolfe", "row-column"))
    progress, shortest = check_progress(progress), 0.0 if min_length is None else check_length("min_length", min_length)
    least = DEFAULT_SIGNIFICANCE if min_significance is None else check_significance(min_significance)
    with Pool(None if workers is None else check_count("workers", workers)) as pool, compiling_step(pool):
        imaging = model_image(image, sigma, psf, mask, black_ridges, pool, spacing)
        judged = judge(*find_candidates(imaging, method, bool(fixed_width), pool, progress), chosen=False)
        filaments = report_found(judged, shortest, least, pool)
    progress(1.0)
    return filaments


def find_candidates(
    imaging: ImageModel, method: str | RowColumn, fixed_width: bool, pool: Pool, progress: Progress
) -> tuple[Curves, JointFit]:
    """The curves that the test of significance is to judge, and their fit."""
    proposing, linking = _part_of(progress, 0, PROPOSED), _part_of(progress, PROPOSED, LINKED)
    fit = JointFit(imaging, fixed_width, pool)
    return _select(_link(_propose(imaging, method, fixed_width, pool, proposing), fit, linking), fit), fit


def _part_of(progress: Progress, start: float, stop: float) -> Progress:
    return lambda done: progress(start + (stop - start) * done)


def _propose(imaging: ImageModel, method: str | RowColumn, fixed_width: bool, pool: Pool, progress: Progress) -> Curves:
    """Explain the image by short segments, and follow their crests."""
    if method in ("auto", "segments"):
        return follow_crests(decompose(imaging, pool, progress), imaging, pool)
    if imaging.space.ndim == 3:
        raise ValueError(f"method={method!r} works in a plane only. Leave it out for a z-stack.")
    from linesr._filaments.patches import search_patches

    solver = RowColumn() if method == "row-column" else method if isinstance(method, RowColumn) else None
    return follow_crests(search_patches(imaging, fixed_width, solver, pool, progress), imaging, pool)


def _link(curves: Curves, fit: JointFit, progress: Progress) -> Curves:
    """Drop what the image does not support, and join the rest: first across gaps and crossings, then along bundles."""
    for done, steps in enumerate(LINKING_ROUNDS, 1):
        curves = fit.run(curves, steps)
        fit.reweigh()
        curves = keep_supported(curves, fit)
        curves = link_at_contacts(curves, fit)
        curves = fit.run(curves, BRIEF_FIT, measure=False)
        curves = link_through_bundles(curves, fit)
        progress(done / len(LINKING_ROUNDS))
    # The strands that were added last must prove themselves too, or a wide filament would stay two.
    curves = fit.run(curves, BRIEF_FIT)
    return link_through_bundles(keep_supported(curves, fit), fit)


def _select(curves: Curves, fit: JointFit) -> Curves:
    """Keep what pays for its ends. The light that this frees can change the links, so they are chosen once more."""
    curves = fit.run(curves, FULL_FIT)
    curves = keep_candidates(curves, fit)
    curves = link_at_contacts(curves, fit)
    curves = fit.run(curves, FULL_FIT)
    return keep_candidates(curves, fit)
