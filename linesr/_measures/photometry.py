"""The amplitudes of known paths in any image of the same field.

The image is modelled as a spline background plus a row of Gaussian spots along each path. The spots' amplitudes and
the background are linear in it, so one sparse least-squares problem gives them all, and unmixes neighbours.

Two things are settled by repeating that fit. Another wavelength shifts and blurs the image (see `optics`). And the
image may hold foreign structures, which lie on no path. The background would rise under them, and take light from the
paths beside them, so their pixels are left out.

In a stack, each slice has a background of its own, and distances count z as if filaments were as deep as they are wide.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from linesr._geometry.polylines import arc_lengths, is_ring, points_at, unit_vectors
from linesr._imaging.observation import Observation
from linesr._measures.optics import MEDIAN_DEVIATION, Evidence, Optics, changes_with_optics, ridge_filter, rough_shift

REACH = 4.0  # widths; a spot has 0.03% of its light beyond
SMOOTHING = 0.3  # widths^2, on the amplitude's slope; it leaves detail along a path as sharp as in the image
BACKGROUND_KNOTS = 6.0  # widths apart; closer knots follow haze better, but trade light with the filaments
RIDGE = 1e-6  # relative; settles what no pixel sees, and paths that coincide
TILE, MARGIN = 300.0, 20.0  # widths; tiles bound the memory, and a spot does not feel what lies beyond the margin
STACK_TILE, STACK_MARGIN = 60.0, 10.0  # widths; the same for stacks, where a tile has three sides
LEAST_SEEN = 0.02  # the share of a spot's information that must lie in used pixels
ROUNDS = 8  # at most; the optics take about three, and foreign structures as many
CORE = 1.5  # widths from a path; pixels this close always count, as they hold 97% of what is known of its amplitude
FOREIGN_SURE = 3.0  # times the scatter of the filtered residual; noise or an even texture seldom gets this far
FOREIGN_FAINTEST = 0.01  # of the image's range; the fit's own errors are smaller
FOREIGN_FLANK = 2.0  # widths beyond a foreign crest that its light still reaches
FOREIGN_SETTLED = 0.1  # the share by which the foreign pixels may still grow in the last round


class Spots(NamedTuple):
    """Points along the paths, at most a width apart."""

    centres: np.ndarray  # (n, axes)
    spreads: np.ndarray  # (n, axes): the Gaussian sigma along each axis
    lengths: np.ndarray  # px of path that each stands for
    distances: np.ndarray  # along its path; beyond its ends where the filament goes on unseen
    steps: np.ndarray  # in that distance, from one spot to the next
    owners: np.ndarray  # the index of its path

    @property
    def usual_spread(self) -> np.ndarray:
        return np.median(self.spreads, axis=0)

    @property
    def information(self) -> np.ndarray:
        """On the amplitude of a spot that is seen whole."""
        return self.lengths**2 / np.prod(2 * np.sqrt(np.pi) * self.spreads, axis=1)


class Fit(NamedTuple):
    amplitudes: np.ndarray  # of the spots; NaN where the image does not show them
    residual: np.ndarray  # also at pixels that the fit left out
    evidence: Evidence


def measure_amplitudes(
    observation: Observation,
    paths: Sequence[np.ndarray],
    spreads: Sequence[np.ndarray],
    cut_ends: np.ndarray,
    voxel: np.ndarray,
) -> list[np.ndarray]:
    """The amplitude at each point of each path. `cut_ends` (K, 2) is True where a filament goes on past its path.

    `spreads` has each point's Gaussian sigma along each axis, and `voxel` the length in px of a step along each.
    """
    if not len(paths):
        return []
    to_ball = _to_ball(np.median(np.concatenate(spreads), axis=0))
    rows = [_place_spots(k, *path, to_ball, voxel) for k, path in enumerate(zip(paths, spreads, cut_ends, strict=True))]
    spots = Spots(*map(np.concatenate, zip(*rows, strict=True)))
    shape = observation.planes.shape[-len(voxel) :]
    amplitudes = _fit_channel(observation.planes.reshape(shape), observation.used.reshape(shape), spots)
    own = np.split(amplitudes * observation.scale, np.cumsum([len(row.owners) for row in rows])[:-1])
    arcs = [arc_lengths(path * to_ball) for path in paths]
    measured = [np.interp(arc, row.distances, values) for arc, row, values in zip(arcs, rows, own, strict=True)]
    for path, values in zip(paths, measured, strict=True):
        if is_ring(path):
            values[[0, -1]] = values[[0, -1]].mean()
    return measured


def _to_ball(spread: np.ndarray) -> np.ndarray:
    """The factor on each axis that makes a spot of this spread round."""
    return spread[-1] / spread


def _place_spots(
    owner: int, path: np.ndarray, spreads: np.ndarray, cut_ends: np.ndarray, to_ball: np.ndarray, voxel: np.ndarray
) -> Spots:
    path, widths = path * to_ball, spreads[:, -1]
    arc = arc_lengths(path)
    before, after = REACH * widths[[0, -1]] * cut_ends
    outwards = unit_vectors(path[[0, -1]] - path[[1, -2]])
    longer = np.vstack([path[0] + before * outwards[0], path, path[-1] + after * outwards[1]])
    total = before + arc[-1] + after
    count = int(total / (spreads * to_ball).min()) + 1
    at = (np.arange(count) + 0.5) * total / count
    edges = np.interp(np.linspace(0, total, count + 1), arc_lengths(longer), arc_lengths(longer / to_ball * voxel))
    own_spreads = np.column_stack([np.interp(at - before, arc, spread) for spread in spreads.T])
    centres, steps = points_at(longer, at) / to_ball, np.full(count, total / count)
    return Spots(centres, own_spreads, np.diff(edges), at - before, steps, np.full(count, owner))


def _fit_channel(plane: np.ndarray, used: np.ndarray, spots: Spots) -> np.ndarray:
    """The spots' amplitudes, once the channel's optics and its foreign structures have settled."""
    usual = spots.usual_spread
    shift = rough_shift(plane, used, spots.centres, spots.lengths, usual)
    optics = Optics(np.zeros(plane.ndim) if shift is None else shift, np.zeros(plane.ndim - 1))
    foreign = np.zeros(plane.shape, bool)
    for _ in range(ROUNDS):
        seen = spots._replace(
            centres=spots.centres + usual * optics.shift, spreads=optics.widened(spots.spreads, usual)
        )
        fit = _fit_tiles(plane, used & ~foreign, seen, usual)
        before, optics = optics, optics if shift is None else optics.improved(fit.evidence)
        left_out, foreign = foreign, _foreign_pixels(fit.residual, used, seen)
        if optics.is_close_to(before):  # until then, some of the paths' own light may pass for foreign
            foreign |= left_out
            if (foreign ^ left_out).sum() <= FOREIGN_SETTLED * foreign.sum():
                break
    return fit.amplitudes


def _foreign_pixels(residual: np.ndarray, used: np.ndarray, spots: Spots) -> np.ndarray:
    """Where structures stand out that lie on no path. They are all bright or all dark, as the residual's skew tells."""
    spread = spots.usual_spread
    beside = used & (residual != 0) & ~_cores(spots, used.shape)  # a tile without spots is not fitted
    if not beside.any():
        return beside
    ridges = spread[-1] ** 2 * ridge_filter(np.where(used, residual, 0), spread)  # a smooth error is no structure
    ridges *= np.sign(np.sum(ridges[beside] ** 3))
    scatter = np.median(abs(ridges[beside])) / MEDIAN_DEVIATION
    crests = beside & (ridges > max(FOREIGN_SURE * scatter, FOREIGN_FAINTEST))
    return beside & _within(crests, FOREIGN_FLANK, spread) if crests.any() else crests


def _cores(spots: Spots, shape: tuple[int, ...]) -> np.ndarray:
    """The pixels that hold most of the spots' light."""
    centres = np.zeros(shape, bool)
    centres[tuple(np.clip(np.rint(spots.centres).astype(int), 0, np.subtract(shape, 1)).T)] = True
    return _within(centres, CORE, spots.usual_spread)


def _within(marked: np.ndarray, widths: float, spread: np.ndarray) -> np.ndarray:
    """The pixels at most so many widths from a marked one."""
    return ndimage.distance_transform_edt(~marked, _to_ball(spread)) <= widths * spread[-1]


def _fit_tiles(plane: np.ndarray, used: np.ndarray, spots: Spots, usual: np.ndarray) -> Fit:
    amplitudes, residual = np.full(len(spots.owners), np.nan), np.zeros(plane.shape)
    evidence = Evidence.none(plane.ndim)
    nearest = np.clip(np.rint(spots.centres), 0, np.subtract(plane.shape, 1))
    sides, margin = np.outer((TILE, MARGIN) if plane.ndim == 2 else (STACK_TILE, STACK_MARGIN), usual)
    margin = margin.astype(int)
    for start, stop in _tiles(plane.shape, sides):
        inside = ((nearest >= start) & (nearest < stop)).all(axis=1)
        low, high = np.maximum(start - margin, 0), stop + margin
        window = tuple(map(slice, low, high))
        near = ((nearest >= low - margin // 2) & (nearest < high + margin // 2)).all(axis=1)
        if near.any() and used[window].any():
            own = Spots(*(field[near] for field in spots))._replace(centres=spots.centres[near] - low)
            tile = _fit(plane[window], used[window], own, usual)
            amplitudes[inside] = tile.amplitudes[inside[near]]
            residual[tuple(map(slice, start, stop))] = tile.residual[tuple(map(slice, start - low, stop - low))]
            evidence = Evidence(*map(np.add, evidence, tile.evidence))
    return Fit(amplitudes, residual, evidence)


def _tiles(shape: tuple[int, ...], sides: np.ndarray) -> Iterator[np.ndarray]:
    """The first pixel of each tile, and that after its last."""
    edges = (
        np.linspace(0, size, int(size / side) + 2).round().astype(int) for size, side in zip(shape, sides, strict=True)
    )
    return map(np.transpose, product(*map(pairwise, edges)))


def _fit(plane: np.ndarray, used: np.ndarray, spots: Spots, usual: np.ndarray) -> Fit:
    """The least-squares fit of one tile."""
    count, seen = len(spots.owners), used.ravel()
    images = _spot_images(spots, plane.shape)
    in_plane = sparse.kron(*(_spline_basis(size, BACKGROUND_KNOTS * usual[-1]) for size in plane.shape[-2:]), "csr")
    background = sparse.block_diag([in_plane] * (len(plane) if plane.ndim == 3 else 1), "csr")
    everywhere = sparse.hstack([images, background], "csr")
    design = everywhere[seen]
    normal = (design.T @ design).tocsc()
    in_full = spots.information
    penalty = sparse.block_diag(
        [_roughness(spots) + sparse.diags_array(RIDGE * in_full), RIDGE * sparse.eye_array(background.shape[1])]
    )
    factors = splu((normal + penalty).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def explain(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = (image - image[used].mean()).ravel()
        solution = factors.solve(design.T @ values[seen])
        return solution[:count], (values - everywhere @ solution).reshape(plane.shape)

    amplitudes, residual = explain(plane)
    changes = changes_with_optics((images @ amplitudes).reshape(plane.shape), usual)
    evidence = Evidence.of(np.array([explain(change)[1][used] for change in changes]), residual[used])
    return Fit(np.where(normal.diagonal()[:count] > LEAST_SEEN * in_full, amplitudes, np.nan), residual, evidence)


def _spot_images(spots: Spots, shape: tuple[int, ...]) -> sparse.csr_array:
    """A column per spot: its image at unit amplitude."""
    radii = np.ceil(REACH * spots.spreads).astype(int)
    entries = []
    for radius in np.unique(radii, axis=0):
        (group,) = np.nonzero((radii == radius).all(axis=1))
        offsets = np.ogrid[tuple(slice(-reach, reach + 1) for reach in radius)]
        per_spot = (-1, *[1] * len(shape))
        bells, pixels = [], 0
        for axis, (size, offset) in enumerate(zip(shape, offsets, strict=True)):
            centres, spreads = (field[group, axis].reshape(per_spot) for field in (spots.centres, spots.spreads))
            at = np.rint(centres).astype(int) + offset
            bells.append(np.exp(-0.5 * ((at - centres) / spreads) ** 2) * ((at >= 0) & (at < size)))
            pixels = pixels * size + at
        values = reduce(np.multiply, bells)
        lit = values > np.exp(-0.5 * REACH**2)
        entries.append((values[lit], np.asarray(pixels)[lit], group[np.nonzero(lit)[0]]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    peaks = spots.lengths / np.prod(np.sqrt(2 * np.pi) * spots.spreads, axis=1)
    return sparse.csr_array((values * peaks[columns], (rows, columns)), shape=(np.prod(shape), len(radii)))


def _spline_basis(size: int, spacing: float) -> sparse.csr_array:
    """Quadratic B-splines at the pixels of one axis."""
    cells = max(round(size / spacing), 1)
    return BSpline.design_matrix(np.arange(size), np.arange(-2, cells + 3) * size / cells - 0.5, 2)


def _roughness(spots: Spots) -> sparse.csr_array:
    """The quadratic form of the amplitude's squared slope along each path, in proportion to the data's weight."""
    count = len(spots.owners)
    follows = (np.diff(spots.owners) == 0) & (np.diff(spots.distances) < 1.5 * spots.steps[1:])
    widths = spots.spreads[:, -1]
    data_weights = spots.information * 2 * np.sqrt(np.pi) * widths / spots.steps**2  # per unit of distance
    stiffness = SMOOTHING * widths**2 * data_weights
    weights = follows * (stiffness[1:] + stiffness[:-1]) / 2 / spots.steps[1:]
    diagonal = np.append(weights, 0) + np.append(0, weights)
    return sparse.diags_array([-weights, diagonal, -weights], offsets=[-1, 0, 1], shape=(count, count), format="csr")
