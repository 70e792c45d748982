"""`fit_filaments`: the joint fit alone, started from given paths."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from linesr._filaments.curves import Curves, new_nodes, put_points, starts_of
from linesr._filaments.joint import JointFit
from linesr._filaments.judge import judge
from linesr._filaments.report import report_given
from linesr._geometry.polylines import arc_lengths, is_ring
from linesr._imaging.model import ImageModel, model_image
from linesr._results.filaments import Filaments
from linesr._runtime.threads import Pool

ROUNDS = 5, 5, 7  # steps of the fit, with the noise measured again in between


def fit_filaments(
    image: ArrayLike,
    paths: Iterable[ArrayLike],
    sigma: float | tuple[float, ...] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    fixed_width: bool = False,
    spacing: tuple[float, float, float] | None = None,
) -> Filaments:
    """Fit rough paths, such as a person's clicks, to the image, and measure them as `trace_filaments` does.

    Parameters
    ----------
    image, sigma, psf, mask, black_ridges, fixed_width, spacing
        As for `trace_filaments`.
    paths : list of (n, 2) arrays, or (n, 3) for a z-stack
        Polylines within about two sigmas of their filaments. One that repeats its first point last is a
        ring. Tips move to where the light ends. Pass the neighbours too, or their light will attract the paths.

    Returns
    -------
    Filaments
        One per path, in the order and direction given. None is added, dropped, joined or split: a path on which
        nothing lies comes back with a low significance.

    Examples
    --------
    >>> truth = np.array([(20.3, 10), (20.3, 50)])
    >>> image, _ = linesr.simulate.draw_filaments([truth], (40, 64), 1.4, amplitudes=500, noise=3, rng=0)
    >>> filaments = linesr.fit_filaments(image, [[(19, 48), (21, 12)]])
    >>> filaments.paths[0][[0, -1]].round()
    array([[20., 50.],
           [20., 10.]])
    """
    with Pool() as pool:
        imaging = model_image(image, sigma, psf, mask, black_ridges, pool, spacing)
        fit = JointFit(imaging, bool(fixed_width), pool)
        curves = fit.run(_start([_check_path(k, path, imaging) for k, path in enumerate(_listed(paths))], fit), 0)
        curves.nodes["amplitude"] = _first_amplitudes(curves, fit)
        for done, steps in enumerate(ROUNDS):
            if done:
                fit.reweigh()
            curves = fit.run(curves, steps)
        return report_given(judge(curves, fit, chosen=True), pool)


def _listed(paths: Iterable[ArrayLike]) -> list[ArrayLike]:
    if isinstance(paths, str | bytes) or not isinstance(paths, Iterable):
        raise TypeError(f"paths must be a list of (n, 2) arrays of (row, col) points, not {type(paths).__name__}.")
    return list(paths)


def _check_path(index: int, path: ArrayLike, imaging: ImageModel) -> np.ndarray:
    """The path in the pixels of the fit, with points at most a pixel apart."""
    try:
        points = np.array(path, float)
    except (TypeError, ValueError):
        raise TypeError(f"paths[{index}] must be an array of numbers, with a (row, col) point in each row.") from None
    source, ndim = imaging.source, imaging.space.ndim
    axes = ", ".join(("z", "row", "col")[-ndim:])
    if points.ndim != 2 or points.shape[1] != ndim or len(points) < 2:
        raise ValueError(
            f"paths[{index}] has the shape {points.shape}, but must be (n, {ndim}) with at least two ({axes}) "
            "points. For a single path, pass [path]."
        )
    if not np.isfinite(points).all() or not np.ptp(points, axis=0).any():
        raise ValueError(f"paths[{index}] must hold finite points that are not all the same.")
    points, shape = points * source.space.units, source.space.shape
    arc = arc_lengths(points)
    near = source.space.depth(points).min() > -max(shape)
    if near:
        at = np.linspace(0, arc[-1], int(arc[-1]) + 4)
        points = np.column_stack([np.interp(at, arc, axis) for axis in points.T])
    if not near or source.space.depth(points).max() < -1:
        size = " x ".join(map(str, shape))
        raise ValueError(f"paths[{index}] lies outside the image of {size} px. Give ({axes}) points in pixels.")
    points[:, -2:] = (points[:, -2:] + 0.5) / source.factor - 0.5
    return points * imaging.space.units / source.space.units


def _start(paths: list[np.ndarray], fit: JointFit) -> Curves:
    """Curves that are too faint to hide any of the image."""
    closed = np.array([is_ring(path) for path in paths], bool)
    paths = [path[: len(path) - ring] for path, ring in zip(paths, closed, strict=True)]
    starts = starts_of(np.array([len(path) for path in paths], int))
    nodes = new_nodes(starts[-1])
    put_points(nodes, np.concatenate([np.empty((0, fit.space.ndim)), *paths]))
    nodes["amplitude"] = 1e-9
    return Curves(nodes, starts, closed, fit.space.ndim)


def _first_amplitudes(curves: Curves, fit: JointFit) -> np.ndarray:
    """What the image shows along each path, and no less than its contrast, so that a path beside its filament moves."""
    shown = np.maximum(curves.nodes["surplus"], 0) / curves.nodes["crowding"].clip(1, 2)
    return np.maximum(
        curves.running_mean(shown, 3),
        1.6 * fit.space.sample(fit.imaging.contrast, curves.points) / fit.space.height(fit.imaging.scale**2) + 1e-6,
    )
