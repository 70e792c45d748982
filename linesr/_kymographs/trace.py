"""`trace_kymograph`: search, fit, reconnect, and again on what is left."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.checks import Progress, check_progress
from linesr._imaging.observation import fill_holes, observe
from linesr._imaging.psf_width import USUAL_SIGMA
from linesr._kymographs.defects import find_dead_columns, mask_blank_rows
from linesr._kymographs.evidence import least_evidence
from linesr._kymographs.fit import estimate_light_drift, estimate_wander, fit_tracks
from linesr._kymographs.input_warnings import input_warnings
from linesr._kymographs.prune import prune
from linesr._kymographs.reconnect import reconnect
from linesr._kymographs.report import report
from linesr._kymographs.runs import Runs
from linesr._kymographs.scene import Scene
from linesr._kymographs.search import find_tracks
from linesr._kymographs.spot_width import estimate_spot_width

SEARCHES = 4  # at most; each finds tracks that those of the last one hid
LEAST_GROWTH = 0.01  # a search that adds less than this share of spots is the last
REPAIRS = 3  # rounds of pruning and reconnecting after a search, at most
PIECE_SHARE = 0.5  # of a track's least evidence, that a piece needs while it may still be joined to another


def trace_kymograph(
    image: ArrayLike, *, mask: ArrayLike | None = None, black_ridges: bool = False, progress: Progress | None = None
) -> Runs:
    """Find the tracks in a kymograph, and cut them into runs of constant velocity.

    Parameters
    ----------
    image : (time, position) array
        A row per frame, as from `make_kymograph`. Pixels that are NaN, and black rows, are left out. A warning says
        if it looks inverted, or as if time ran across the columns.
    mask : array, optional
        True where a pixel is to be used.
    black_ridges : bool
        Whether the tracks are darker than the background.
    progress : callable, optional
        Called with the fraction done. An exception that it raises stops the work.

    Examples
    --------
    >>> rows, cols = np.mgrid[:60, :80]
    >>> photons = 20 + 60 * np.exp(-0.5 * ((cols - 10 - 0.8 * rows) / 1.5) ** 2)
    >>> trace_kymograph(np.random.default_rng(0).poisson(photons)).velocities.round(2)
    array([0.8])
    """
    return find_runs(image, mask, black_ridges, progress)


def find_runs(
    image: ArrayLike,
    mask: ArrayLike | None,
    black_ridges: bool,
    progress: Progress | None,
    sigma: float | None = None,
    if_across: str | None = "pass image.T",
) -> Runs:
    """As `trace_kymograph`. `sigma` is the width of a spot at rest, if it is known.

    `if_across` is what to advise if time seems to run across, or None if it is known to run down.
    """
    tell = check_progress(progress)
    if np.ndim(image) == 3:
        raise ValueError(
            f"image must be 2-D, a row per frame, but its shape is {np.shape(image)}. "
            "For a movie, call make_kymograph first. Of several channels, pass one."
        )
    seen = observe(mask_blank_rows(image), mask, black_ridges)
    plane, used = seen.planes[0], seen.used[0] | seen.saturated[0]
    if (dead := find_dead_columns(plane, used)).any():
        used &= ~dead
        fill_holes(plane, used)
    for message in input_warnings(plane, used, black_ridges, if_across):
        warnings.warn(message, stacklevel=3)
    scene = Scene(plane, used, sigma or estimate_spot_width(plane, used) or USUAL_SIGMA)
    for done in range(SEARCHES):
        tell(done / SEARCHES)
        known, found = sum(map(len, scene.tracks)), find_tracks(scene)
        if not found:
            break
        scene.tracks += found
        _fit_and_repair(scene)
        if sum(map(len, scene.tracks)) <= known * (1 + LEAST_GROWTH):
            break
    prune(scene, least_evidence(scene))
    fit_tracks(scene, move_ends=False)
    tell(1.0)
    return report(scene, abs(seen.scale))


def _fit_and_repair(scene: Scene) -> None:
    """Fit new tracks together with the old, and prune and reconnect them until nothing changes."""
    fit_tracks(scene, move_ends=False)  # the background is still too high under new tracks
    scene.fit_background()
    fit_tracks(scene)
    for _ in range(REPAIRS):
        changed = prune(scene, PIECE_SHARE * least_evidence(scene))
        scene.wander, scene.light_drift = estimate_wander(scene), estimate_light_drift(scene)
        changed += reconnect(scene)
        fit_tracks(scene)
        fit_tracks(scene)  # now with its neighbours' new ends
        if not changed:
            break
    scene.fit_background()
    fit_tracks(scene)
