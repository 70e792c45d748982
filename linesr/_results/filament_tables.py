"""The tables of a `Filaments`, with a row per point or per filament. `sizes` is the pixel or voxel size in um."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from linesr._geometry.angles import physical_angle, stretches
from linesr._geometry.polylines import arc_lengths, is_ring, length_of, tangent_angles
from linesr._measures.curvature import chord_curvature
from linesr._measures.directions import curvature_factors, mean_elevation, mean_plane_angle, plane_angles
from linesr._measures.summary import sigma_in_um

if TYPE_CHECKING:
    from linesr._results.filaments import Filaments

Table = dict[str, np.ndarray]


def points_table(filaments: "Filaments", sizes: np.ndarray | None) -> Table:
    paths, voxel = filaments.paths, filaments._voxel
    points = np.concatenate([np.empty((0, len(voxel))), *paths])
    table = {"id": np.repeat(np.arange(len(paths)), [len(path) for path in paths])}
    table |= dict(zip(("z", "row", "col")[-len(voxel) :], points.T, strict=True))
    for name in ("position_error", "amplitude", "width", "curvature"):
        table[name] = _joined(getattr(filaments, f"{name}s"))
    if filaments.z_errors is not None:
        table["z_error"] = _joined(filaments.z_errors)
    if sizes is not None:
        along, across = stretches(_joined(tangent_angles(path[:, -2:]) for path in paths), sizes[-2:])
        table |= {"x_um": table["col"] * sizes[-1], "y_um": table["row"] * sizes[-2]}
        table |= {f"{name}_um": table[name] * sizes[0] for name in ("z", "z_error") if name in table}
        table |= {f"{name}_um": table[name] * across for name in ("position_error", "width")}
        if filaments._is_stack:
            factors = _joined(curvature_factors(path * voxel, sizes / voxel) for path in paths)
            table["curvature_per_um"] = table["curvature"] * factors
        else:
            table["curvature_per_um"] = table["curvature"] * across / along**2
    scales = {("arc_length", "tangent_angle"): voxel, ("arc_length_um", "physical_tangent_angle"): sizes}
    for (arc, angle), scale in scales.items():
        if scale is not None:
            table[arc] = _joined(arc_lengths(path * scale) for path in paths)
            table[angle] = _joined(plane_angles(path * scale) for path in paths)
    return table


def filament_table(filaments: "Filaments", sizes: np.ndarray | None) -> Table:
    points, count, sigma = points_table(filaments, sizes), len(filaments), filaments._mean_sigma
    in_px = [path * filaments._voxel for path in filaments.paths]
    in_um = [] if sizes is None else [path * sizes for path in filaments.paths]
    angles = [tangent_angles(path[:, -2:]) for path in in_px]

    def means(*names: str) -> Table:
        counts = np.bincount(points["id"], minlength=count)
        return {name: np.bincount(points["id"], points[name], count) / counts for name in names if name in points}

    table = {"id": np.arange(count), "length": filaments.lengths.copy()}
    table |= means("amplitude", "width", "curvature", "position_error", "z_error")
    table["orientation"] = np.array(list(map(mean_plane_angle, angles, in_px)))
    if filaments._is_stack:
        table["elevation"] = np.array(list(map(mean_elevation, in_px)))
    table["leaves_image"] = filaments._cut_ends[:, 0] | filaments._cut_ends[:, 1]
    table["closed"] = np.array(list(map(is_ring, in_px)), bool)
    if sizes is not None:
        table["length_um"] = np.array([length_of(path) for path in in_um])
        table |= means("width_um", "curvature_per_um", "position_error_um", "z_error_um")
        physical = [physical_angle(own, sizes[-2:]) for own in angles]
        table["physical_orientation"] = np.array(list(map(mean_plane_angle, physical, in_um)))
        if filaments._is_stack:
            table["physical_elevation"] = np.array(list(map(mean_elevation, in_um)))
    _, doubtful, members = filaments._junctions
    table["significance"] = filaments.significances.copy()
    table["junctions"] = np.bincount(members[:, 1], minlength=count)
    table["doubtful_junctions"] = np.bincount(members[doubtful[members[:, 0]], 1], minlength=count)
    table["chord_curvature"] = np.array([chord_curvature([path], sigma) for path in in_px])
    if sizes is not None:
        table["chord_curvature_per_um"] = np.array(
            [chord_curvature([path], sigma_in_um(sigma, sizes)) for path in in_um]
        )
    return table


def _joined(columns: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *columns])
