"""From fitted curves to the public result."""

from dataclasses import replace
from typing import Any

import numpy as np

from linesr._filaments.curves import Curves
from linesr._filaments.evidence import ridge_shares
from linesr._filaments.gradient import MOST_OVERLAPS
from linesr._filaments.joint import JointFit, draw_curves
from linesr._filaments.significance import Fitted, significances
from linesr._imaging.interpolation import resample
from linesr._imaging.model import Source
from linesr._imaging.smoothing import smooth_mean
from linesr._results.filaments import Filaments
from linesr._runtime.notes import NOTHING_FOUND, Note

POINT_SPACING = 0.97  # px; leaves room for a curve being longer than its chords
FINE_SPACING = 0.25  # px; for cutting curves at the border
LARGEST_HOLE = 6.0  # sigmas; a filament is not reported across a longer stretch of masked pixels
CROWDED_ERROR = 2.0  # by how much an error grows per unit of light from other curves, which could trade places with it
PSF_ERROR = 0.03  # sigmas; a Gaussian describes a stack's PSF only roughly, so no amount of light gives less error
BETWEEN_SLICES = 0.1  # slices; the error of z where a filament can lie between two slices almost unseen
COARSE_SLICES = 0.45, 0.75  # the PSF's sigma in slices, at which that is so, and from which it is no longer
NOTHING = (
    "No filament stands out from the noise: the field may be empty, out of focus or too dim, or the filaments may be "
    "{} than the background."
)


def report_found(curves: Curves, fit: JointFit, min_length: float, min_significance: float) -> Filaments:
    """The candidates that are long and significant enough, cut where they are hidden, the longest first."""
    source = fit.imaging.source
    curves = _in_pixels(judged(curves, fit, chosen=False), fit)
    inside = curves.lengths * curves.mean(source.space.depth(curves.points) > 0)
    curves = curves.keep((inside >= min_length)[curves.owners])
    pieces = _visible(curves, source, cut=True)
    pieces = pieces.keep((pieces.lengths >= max(min_length, 2 * source.psf.sigma))[pieces.owners])
    curves, shown = (part.keep(part.nodes["significance"] >= min_significance) for part in (curves, pieces))
    filaments = _as_filaments(shown, _residual(curves, fit, source), source)
    notes = filaments._notes
    if not len(pieces):
        notes += (Note(NOTHING.format("brighter" if filaments._black_ridges else "darker"), NOTHING_FOUND),)
    filaments = filaments._take(np.argsort(-filaments.lengths, kind="stable"))
    return filaments._replace(_notes=notes, _left_out=len(pieces) - len(shown))


def report_given(curves: Curves, fit: JointFit) -> Filaments:
    """Each curve stays one filament, in its place."""
    source = fit.imaging.source
    curves = _in_pixels(judged(curves, fit, chosen=True), fit)
    shown = _visible(curves, source, cut=False)
    return _as_filaments(shown, _residual(curves, fit, source), source)


def judged(curves: Curves, fit: JointFit, chosen: bool) -> Curves:
    """The curves with their errors and their significance. This ends the fit."""
    fit.release()
    curves = _with_errors(curves, fit)
    fitted = Fitted(curves, fit.model, fit.background)
    curves.nodes["significance"] = significances(fitted, fit.imaging, chosen, fit.pool)[curves.owners]
    return curves


def _as_filaments(shown: Curves, residual: np.ndarray, source: Source) -> Filaments:
    observation, seen, psf = source.repaired.observation, source.repaired.seen, source.psf
    curves = shown.respaced(np.maximum(np.ceil(shown.lengths / POINT_SPACING).astype(int), 2 + shown.closed))
    nodes, tips = curves.nodes, curves.tips.reshape(-1, 2)
    widths = np.sqrt(np.maximum(psf.width_across(*curves.normals.T[-2:]) ** 2 + nodes["extra"], 0.09))
    columns = {
        "paths": curves.points / source.space.units,
        "position_errors": np.sqrt(nodes["variance"]),
        "amplitudes": nodes["amplitude"] * abs(observation.scale),
        "widths": widths,
        "curvatures": _curvatures(curves, max(round(psf.sigma), 1)),
    }
    if source.spacing:
        columns["_z_errors"] = np.sqrt(nodes["z_variance"]) / source.space.z_scale
    spans = [
        np.r_[first : last + 1, [first] * closed.item()].astype(int)
        for (first, last), closed in zip(tips, curves.closed, strict=True)
    ]
    # A tip is known from the light of one width of its filament, which the amplitude could explain too.
    tip_information = nodes["precision"][tips] * nodes["amplitude"][tips] ** 2 / (np.pi**1.5 * widths[tips])
    tip_errors = np.minimum((tip_information + 1e-30) ** -0.5, curves.lengths[:, None])
    ahead = curves.points[tips] + max(psf.sigma, 1.0) * curves.tangents[tips] * [[-1], [1]]
    cut = (~_is_seen(ahead, source) | (source.space.depth(curves.points[tips]) < FINE_SPACING)) & ~curves.closed[
        :, None
    ]
    per_point: dict[str, Any] = {name: [values[span] for span in spans] for name, values in columns.items()}
    return Filaments(
        **per_point,
        lengths=curves.lengths,
        sigma=psf.stated,
        residual=residual,
        significances=nodes["significance"][tips[:, 0]],
        _cut_ends=cut,
        _tip_errors=np.where(curves.closed[:, None], np.nan, tip_errors),
        _edited=np.zeros(len(curves), bool),
        _notes=source.repaired.notes,
        _spacing=source.spacing,
        _black_ridges=observation.scale < 0,
        _area=int(np.count_nonzero(seen)),
    )


def _with_errors(curves: Curves, fit: JointFit) -> Curves:
    """The fit holds other curves still, and takes clipped pixels for measurements. The errors allow for both."""
    nodes, clipping = curves.nodes.copy(), fit.imaging.clipping
    doubt = (1 + CROWDED_ERROR * (np.minimum(nodes["crowding"], MOST_OVERLAPS) - 1)) ** 2
    if len(clipping.above):
        measured = np.ones(fit.imaging.shape, np.float32)
        measured.ravel()[clipping.above] = 0
        doubt /= np.maximum(
            fit.space.sample(smooth_mean(measured, None, 1.5 * fit.imaging.scale, fit.pool), curves.points), 0.1
        )
    nodes["variance"] *= doubt
    nodes["z_variance"] *= doubt
    if curves.ndim == 3:
        coarseness = np.interp(fit.psf.axial, COARSE_SLICES, (1, 0))
        between_slices = (BETWEEN_SLICES * coarseness * fit.space.z_scale) ** 2
        nodes["z_variance"] += (PSF_ERROR * fit.psf.sigma) ** 2 + between_slices
        nodes["variance"] += (PSF_ERROR * fit.psf.sigma) ** 2 + between_slices * curves.tangents[:, 0] ** 2
    # The light of filaments that were not fitted can pass for a ridge beside them.
    shares = ridge_shares(curves, fit, lambda values: np.add.reduceat(values, curves.starts[:-1], axis=-1))
    nodes["precision"] *= np.maximum(shares, 0.1)[curves.owners] ** 2 / doubt
    return replace(curves, nodes=nodes)


def _in_pixels(curves: Curves, fit: JointFit) -> Curves:
    """From the space of the fit to the caller's pixels, in which z counts by the slices' true spacing."""
    source, nodes = fit.imaging.source, curves.nodes
    factor, z_factor = float(source.factor), source.space.z_scale / fit.space.z_scale
    # The same light lies along a longer path.
    stretch = np.linalg.norm(curves.tangents * [z_factor, factor, factor][-curves.ndim :], axis=1) + 1e-12
    for name in ("row", "col"):
        nodes[name] = (nodes[name] + 0.5) * factor - 0.5
    scales = {"z": z_factor, "z_variance": z_factor**2, "extra": factor**2, "variance": factor**2}
    scales |= {"amplitude": factor**2 / stretch, "surplus": factor**2 / stretch, "precision": stretch / factor**4}
    for name, scale in scales.items():
        nodes[name] *= scale
    return replace(curves, nodes=nodes)


def _residual(curves: Curves, fit: JointFit, source: Source) -> np.ndarray:
    observation, zooms = source.repaired.observation, (1, source.factor, source.factor)[-curves.ndim :]
    residual = draw_curves(curves, source.space, source.psf, fit.pool)
    residual += resample(fit.background, zooms, residual.shape)
    np.subtract(observation.image, residual, out=residual)
    residual *= observation.scale
    residual[~observation.usable] = np.nan
    residual.ravel()[source.repaired.clipping.above] = np.nan
    return residual


def _is_seen(points: np.ndarray, source: Source) -> np.ndarray:
    return (source.space.depth(points) >= 0) & source.repaired.seen[source.space.voxels(points)]


def _visible(curves: Curves, source: Source, cut: bool) -> Curves:
    """The curves without their ends beyond the border or under the mask, and perhaps `cut` where they are hidden."""
    hidden = curves.total(~_is_seen(curves.points, source)) > 0
    steps = np.where(hidden, np.ceil(curves.lengths / FINE_SPACING) + 2, curves.counts - ~curves.closed)
    curves = curves.respaced(steps.astype(int))
    visible, index = _is_seen(curves.points, source), np.arange(len(curves.nodes))
    before = np.maximum.accumulate(np.where(visible, index, -1))
    after = np.minimum.accumulate(np.where(visible, index, len(index))[::-1])[::-1]
    kept = (before >= curves.starts[curves.owners]) & (after < curves.starts[curves.owners + 1])
    if cut:
        kept &= ((after - before) * FINE_SPACING <= LARGEST_HOLE * source.psf.sigma) & (
            source.space.depth(curves.points) >= 0
        )
    else:
        kept |= ((curves.total(kept) < 2) | curves.closed)[curves.owners]
    return curves.keep(kept)


def _curvatures(curves: Curves, reach: int) -> np.ndarray:
    """From the circle through each point and those `reach` points away. Ends take the value further in."""
    index, first, last = (
        np.arange(len(curves.nodes)),
        curves.starts[curves.owners],
        curves.starts[curves.owners + 1] - 1,
    )
    margin = np.minimum(reach, (last - first) // 2) * ~curves.closed[curves.owners]
    middle = np.clip(index, first + margin, last - margin)
    back, ahead = (curves.points[curves.shifted(by)[middle]] - curves.points[middle] for by in (-reach, reach))
    a, b, c = (np.linalg.norm(side, axis=1) for side in (back, ahead, ahead - back))
    across = ahead - back * (np.sum(back * ahead, axis=1) / (a**2 + 1e-30))[:, None]
    return 2 * np.linalg.norm(across, axis=1) / (b * c + 1e-30) * (a > 0)
