"""From fitted curves to the public result."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from linesr._filaments.curves import Curves, ranges, starts_of
from linesr._filaments.joint import draw_curves
from linesr._filaments.judge import Judged
from linesr._imaging.interpolation import resample
from linesr._imaging.model import ImageModel, Source
from linesr._results.filaments import Filaments
from linesr._runtime.notes import NOTHING_FOUND, Note
from linesr._runtime.threads import Pool

POINT_SPACING = 0.97  # px; leaves room for a curve being longer than its chords
FINE_SPACING = 0.25  # px; for cutting curves at the border
LARGEST_HOLE = 6.0  # sigmas; a filament is not reported across a longer stretch of masked pixels
SHORTEST_PIECE = 2.0  # sigmas, of what the border or the mask leaves of a filament
NARROWEST = 0.3  # px, of a width
NOTHING = (
    "No filament stands out from the noise: the field may be empty, out of focus or too dim, or the filaments may be "
    "{} than the background."
)


def report_found(judged: Judged, min_length: float, min_significance: float, pool: Pool) -> Filaments:
    """The candidates that are long and significant enough, cut where they are hidden, the longest first."""
    source, curves = judged.imaging.source, _in_pixels(judged.curves, judged.imaging)
    inside = curves.lengths * curves.mean(source.space.depth(curves.points) > 0)
    curves = curves.keep((inside >= min_length)[curves.owners])
    residual = _residual(curves.keep(curves.nodes["significance"] >= min_significance), judged.background, source, pool)
    curves = _visible(curves, source, cut=True)
    curves = curves.keep((curves.lengths >= max(min_length, SHORTEST_PIECE * source.psf.sigma))[curves.owners])
    candidates, curves = len(curves), curves.keep(curves.nodes["significance"] >= min_significance)
    filaments = _as_filaments(curves, residual, source)
    notes = filaments._notes
    if not candidates:
        notes += (Note(NOTHING.format("brighter" if filaments._black_ridges else "darker"), NOTHING_FOUND),)
    filaments = filaments._take(np.argsort(-filaments.lengths, kind="stable"))
    return filaments._replace(_notes=notes, _left_out=candidates - len(curves))


def report_given(judged: Judged, pool: Pool) -> Filaments:
    """Each curve stays one filament, in its place."""
    source, curves = judged.imaging.source, _in_pixels(judged.curves, judged.imaging)
    return _as_filaments(
        _visible(curves, source, cut=False), _residual(curves, judged.background, source, pool), source
    )


def _as_filaments(shown: Curves, residual: np.ndarray, source: Source) -> Filaments:
    observation, seen, psf = source.repaired.observation, source.repaired.seen, source.psf
    curves = shown.respaced(np.maximum(np.ceil(shown.lengths / POINT_SPACING).astype(int), 2 + shown.closed))
    nodes, tips = curves.nodes, curves.tips.reshape(-1, 2)
    widths = np.sqrt(np.maximum(psf.width_across(*curves.normals.T[-2:]) ** 2 + nodes["extra"], NARROWEST**2))
    columns = {
        "paths": curves.points / source.space.units,
        "position_errors": np.sqrt(nodes["variance"]),
        "amplitudes": nodes["amplitude"] * abs(observation.scale),
        "widths": widths,
        "curvatures": _curvatures(curves, max(round(psf.sigma), 1)),
    }
    if source.spacing:
        columns["_z_errors"] = np.sqrt(nodes["z_variance"]) / source.space.z_scale
    # A ring repeats its first point last.
    sizes = curves.counts + curves.closed
    index = ranges(curves.starts[:-1], sizes)
    index[sizes.cumsum()[curves.closed] - 1] = curves.starts[:-1][curves.closed]
    spans = [slice(*ends) for ends in pairwise(starts_of(sizes).tolist())]
    columns = {name: values.take(index, axis=0) for name, values in columns.items()}
    per_point: dict[str, Any] = {name: [values[span].copy() for span in spans] for name, values in columns.items()}
    # A tip is known from the light of one width of its filament, which the amplitude could explain too.
    tip_information = nodes["precision"][tips] * nodes["amplitude"][tips] ** 2 / (np.pi**1.5 * widths[tips])
    tip_errors = np.minimum((tip_information + 1e-30) ** -0.5, curves.lengths[:, None])
    ahead = curves.points[tips] + max(psf.sigma, 1.0) * curves.tangents[tips] * [[-1], [1]]
    are_cut = ~_is_seen(ahead, source) | (source.space.depth(curves.points[tips]) < FINE_SPACING)
    return Filaments(
        **per_point,
        lengths=curves.lengths,
        sigma=psf.stated,
        residual=residual,
        significances=nodes["significance"][tips[:, 0]],
        _cut_ends=are_cut & ~curves.closed[:, None],
        _tip_errors=np.where(curves.closed[:, None], np.nan, tip_errors),
        _edited=np.zeros(len(curves), bool),
        _notes=source.repaired.notes,
        _spacing=source.spacing,
        _black_ridges=observation.scale < 0,
        _area=int(np.count_nonzero(seen)),
    )


def _in_pixels(curves: Curves, imaging: ImageModel) -> Curves:
    """From the space of the fit to the caller's pixels, in which z counts by the slices' true spacing.

    The nodes are changed in place.
    """
    source, nodes = imaging.source, curves.nodes
    factor, z_factor = float(source.factor), source.space.z_scale / imaging.space.z_scale
    # The same light lies along a longer path.
    stretch = np.linalg.norm(curves.tangents * [z_factor, factor, factor][-curves.ndim :], axis=1) + 1e-12
    for name in ("row", "col"):
        nodes[name] = (nodes[name] + 0.5) * factor - 0.5
    scales = {"z": z_factor, "z_variance": z_factor**2, "extra": factor**2, "variance": factor**2}
    scales |= {"amplitude": factor**2 / stretch, "surplus": factor**2 / stretch, "precision": stretch / factor**4}
    for name, scale in scales.items():
        nodes[name] *= scale
    return replace(curves, nodes=nodes)


def _residual(curves: Curves, background: np.ndarray, source: Source, pool: Pool) -> np.ndarray:
    observation, zooms = source.repaired.observation, (1, source.factor, source.factor)[-curves.ndim :]
    residual = draw_curves(curves, source.space, source.psf, pool)
    residual += resample(background, zooms, residual.shape)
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
        kept &= (after - before) * FINE_SPACING <= LARGEST_HOLE * source.psf.sigma
        kept &= source.space.depth(curves.points) >= 0
    else:
        kept |= ((curves.total(kept) < 2) | curves.closed)[curves.owners]
    return curves.keep(kept)


def _curvatures(curves: Curves, reach: int) -> np.ndarray:
    """From the circle through each point and those `reach` points away. Ends take the value further in."""
    first, last = curves.starts[curves.owners], curves.starts[curves.owners + 1] - 1
    margin = np.minimum(reach, (last - first) // 2) * ~curves.closed[curves.owners]
    middle, points = np.clip(np.arange(len(curves.nodes)), first + margin, last - margin), curves.points.T
    back, ahead = (points.take(curves.shifted(by)[middle], 1) - points.take(middle, 1) for by in (-reach, reach))
    a, b, c = (np.linalg.norm(side, axis=0) for side in (back, ahead, ahead - back))
    across = ahead - back * np.sum(back * ahead, axis=0) / (a**2 + 1e-30)
    return 2 * np.linalg.norm(across, axis=0) / (b * c + 1e-30) * (a > 0)
