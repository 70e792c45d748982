"""The figures that describe a field of filaments, or a region of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linesr._geometry.angles import fold_angle
from linesr._geometry.polylines import is_ring, length_of, unit_vectors
from linesr._measures.curvature import chord_curvature
from linesr._measures.persistence import persistence_length

TWINS = {  # the names of figures in um, where they do not simply end in _um
    "density": "density_per_um",
    "curvature": "curvature_per_um",
    "orientation": "physical_orientation",
    "orientation_order": "physical_orientation_order",
}


class Contents(NamedTuple):
    """What lies in a field or a region. A filament that leaves a region and comes back has several paths there."""

    paths: Sequence[np.ndarray]  # in pixels or voxels
    owners: np.ndarray  # the filament of each path
    lengths: np.ndarray  # of each path
    junctions: int
    area: float  # pixels or voxels that were searched
    voxel: np.ndarray  # the length in px of a step along each axis


def summarize_contents(contents: Contents, sigma: float, spacing: np.ndarray | None) -> dict[str, float]:
    """The figures in pixels, and with a `spacing` their twins in um. What the paths cannot tell is NaN."""
    figures = {"count": len(np.unique(contents.owners)), **_figures(contents, contents.voxel, sigma)}
    figures["junctions"] = contents.junctions
    if spacing is None:
        return figures
    # Oblong pixels change angles and bends too, so all is measured again.
    lengths = np.array([length_of(path * spacing) for path in contents.paths])
    twins = _figures(contents._replace(lengths=lengths), spacing, sigma_in_um(sigma, spacing))
    names = TWINS if len(spacing) == 2 else TWINS | {"density": "density_per_um2"}
    return figures | {names.get(name, f"{name}_um"): float(value) for name, value in twins.items()}


def sigma_in_um(sigma: float, spacing: np.ndarray) -> float:
    return float(sigma * np.sqrt(spacing[-2:].prod()))


def _figures(contents: Contents, scale: np.ndarray, sigma: float) -> dict[str, float]:
    """`scale` is the size of a pixel or voxel, in the unit of the lengths, of `sigma` and of the figures."""
    paths, total = [path * scale for path in contents.paths], float(contents.lengths.sum())
    per_filament = np.bincount(np.unique(contents.owners, return_inverse=True)[1], contents.lengths)
    orientation, order = _mean_orientation(paths)
    chains = [path for path in paths if not is_ring(path)]  # a ring is not free to bend
    persistence, error = persistence_length(chains, sigma)
    return {
        "length": total,
        "median_length": float(np.median(per_filament)) if len(paths) else np.nan,
        "density": total / float(contents.area * scale.prod()) if contents.area else np.nan,
        "orientation": orientation,
        "orientation_order": order,
        "persistence_length": persistence,
        "persistence_length_error": error,
        "curvature": chord_curvature(paths, sigma),
    }


def _mean_orientation(paths: Sequence[np.ndarray]) -> tuple[float, float]:
    """The mean direction in the plane of rows and columns, and the nematic order. Steps count by their length."""
    if not len(paths):
        return np.nan, np.nan
    steps = np.concatenate([np.diff(path, axis=0) for path in paths])
    moments, axes = steps.T @ unit_vectors(steps), steps.shape[1]
    if not moments.trace():
        return np.nan, np.nan
    (down, mixed), (_, across) = moments[-2:, -2:]
    order = (axes * np.linalg.eigvalsh(moments)[-1] / moments.trace() - 1) / (axes - 1)
    orientation = fold_angle(np.arctan2(-2 * mixed, down - across) / 2) if down + across else np.nan
    return float(orientation), float(np.clip(order, 0, 1))
