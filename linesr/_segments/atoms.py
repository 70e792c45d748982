"""The dictionary: short Gaussian segments in even directions, and a spot. Each is a few taps, applied before the PSF.

The kernels work on (slice, row, col) arrays, of which a plane has one slice.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from linesr._runtime.compiled import inner, lean_kernel
from linesr._runtime.lanes import WIDE_LANES, Lanes, load_wide, magnitude, store

# A segment's own spread of directions is wider than the step between these, so more would add nothing.
DIRECTIONS_IN_PLANE = 12
RINGS = (0.0, 8), (0.43, 12), (0.86, 8), (1.3, 4)  # in space: the elevation in radians, and how many have it
REACH = 2.8  # r.m.s. lengths at which a segment is cut off
FAINTEST_TAP = 0.06  # of the centre's weight
BLOCK = 32  # rows
HIDDEN_GAP = 1.8  # sigmas; the PSF hides gaps of this length between a segment's samples


class Atoms(NamedTuple):
    """Atom `a` has the weight `centres[a]` on its pixel, and the taps from `starts[a]` to `starts[a + 1]`.

    Each tap has a twin on the other side of the centre. The spot comes last.
    """

    centres: np.ndarray
    starts: np.ndarray
    offsets: np.ndarray  # (taps, 3 axes)
    weights: np.ndarray
    margin: int  # the farthest offset along a row

    def room_for_taps(self) -> np.ndarray:
        return np.empty((len(self.weights), 2), np.int64)

    def spectrum(self, atom: int, frequencies: list[np.ndarray]) -> np.ndarray:
        """The transfer function of one atom, on the grid of these frequencies per axis, in cycles per pixel."""
        own = slice(self.starts[atom], self.starts[atom + 1])
        offsets, waves = self.offsets[own, -len(frequencies) :], 2 * self.weights[own]
        *leading, last = (np.exp(2j * np.pi * np.outer(*pair)) for pair in zip(frequencies, offsets.T, strict=True))
        for factor in leading:
            waves = waves[..., None, :] * factor.astype(np.complex64)
        # The real part of a matrix product. BLAS would round it differently from one thread to another.
        left, right = np.concatenate([waves.real, -waves.imag], axis=-1), np.vstack([last.T.real, last.T.imag])
        return self.centres[atom] + np.einsum("...k,kj->...j", left, np.ascontiguousarray(right, np.float32))


def directions(ndim: int) -> np.ndarray:
    """Unit vectors, evenly spread over half a circle or half a sphere. Mirrored, they are the same set."""
    if ndim == 2:
        angles = (np.arange(DIRECTIONS_IN_PLANE) + 0.5) * np.pi / DIRECTIONS_IN_PLANE
        return np.column_stack([np.sin(angles), np.cos(angles)])
    return np.array(
        [
            (np.sin(elevation), np.cos(elevation) * np.sin(turn), np.cos(elevation) * np.cos(turn))
            for elevation, count in RINGS
            for turn in (np.arange(count) + 0.5) * (2 if elevation else 1) * np.pi / count
        ]
    )


@lru_cache(maxsize=8)
def make_atoms(sigmas: tuple[float, ...], length: float, gap: float = HIDDEN_GAP) -> Atoms:
    """For a PSF of these widths per axis. The segments' r.m.s. `length`, and the `gap` in them, are in sigmas."""
    segments = [_segment(direction * sigmas, length, gap) for direction in directions(len(sigmas))]
    centres, offsets, weights = zip(*segments, strict=True)
    pixels = np.pad(np.concatenate(offsets), [(0, 0), (3 - len(sigmas), 0)])
    starts = np.cumsum([0, *map(len, offsets), 0])
    margin = int(abs(pixels[..., -1]).max())
    return Atoms(np.array([*centres, 1], np.float32), starts, pixels, np.concatenate(weights, dtype=np.float32), margin)


def _segment(step: np.ndarray, length: float, gap: float) -> tuple[float, np.ndarray, np.ndarray]:
    """`step` is one sigma along it, in pixels. It is sampled on whole pixels of the axis that it follows most."""
    major = int(np.argmax(abs(step)))
    stride, length = max(int(gap * abs(step[major])), 1), length * abs(step[major])
    distances = np.arange(stride, max(REACH * length, stride + 1), stride)
    bell = np.exp(-0.5 * (distances / length) ** 2)
    floors, shares = np.divmod(distances[:, None] * (step / step[major]), 1)
    corners = np.array([corner for corner in product((0, 1), repeat=len(step)) if not corner[major]])
    weights = np.where(corners, shares[:, None], 1 - shares[:, None]).prod(axis=-1) * bell[:, None]
    offsets, weights = (floors[:, None] + corners).astype(np.int64).reshape(-1, len(step)), weights.ravel()
    if len(step) == 3:  # each sample is shared among four voxels there, and the taps are most of the work
        offsets, weights = offsets[weights > FAINTEST_TAP], weights[weights > FAINTEST_TAP]
    total = 1 + 2 * weights.sum()
    return 1 / total, offsets, weights / total


@inner
def locate_taps(places: np.ndarray, shape: tuple[int, int, int], z: int, i: int, atoms: Atoms, a: int) -> None:
    """Put into `places` the flat index of each tap of atom `a` and of its twin, for the first pixel of a row.

    Slices and rows wrap around, as they do for the FFT. Columns do not, so the atoms keep a margin there.
    """
    depth, height, width = shape
    for k in range(atoms.starts[a], atoms.starts[a + 1]):
        for twin in range(2):
            way = 1 - 2 * twin
            layer, row = _wrapped(z + way * atoms.offsets[k, 0], depth), _wrapped(i + way * atoms.offsets[k, 1], height)
            places[k, twin] = (layer * height + row) * width + way * atoms.offsets[k, 2]


@inner
def sum_taps(
    flat: np.ndarray, places: np.ndarray, col: int, atoms: Atoms, a: int, total: Lanes, rectify: np.bool_
) -> Lanes:
    """Add to `total` the image under these taps, or its absolute value, from this column on."""
    for k in range(np.uint64(atoms.starts[a]), np.uint64(atoms.starts[a + 1])):
        one, twin = load_wide(flat, places[k, 0] + col), load_wide(flat, places[k, 1] + col)
        total += (magnitude(one) + magnitude(twin) if rectify else one + twin) * atoms.weights[k]
    return total


@inner
def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


def draw(first: int, stop: int, weights: np.ndarray, atoms: Atoms, drawn: np.ndarray) -> None:
    """Add each atom with the size of its weight to these rows, which are numbered through all slices."""
    _draw(first, stop, weights.reshape(len(weights), -1), atoms, atoms.room_for_taps(), drawn)


@lean_kernel
def _draw(first: int, stop: int, flats: np.ndarray, atoms: Atoms, places: np.ndarray, drawn: np.ndarray) -> None:
    _, height, width = drawn.shape
    # A few rows at a time, so that those of one atom are still in the cache for the next row.
    for block in range(first, stop, BLOCK):
        for a in range(len(flats)):
            for number in range(block, min(block + BLOCK, stop)):
                z, i = number // height, number % height
                locate_taps(places, drawn.shape, z, i, atoms, a)
                flat, row = flats[a], drawn[z, i, : width - atoms.margin]
                for j in range(atoms.margin, len(row), WIDE_LANES):
                    centre = load_wide(row, j) + magnitude(load_wide(flat, number * width + j)) * atoms.centres[a]
                    store(row, j, sum_taps(flat, places, j, atoms, a, centre, np.bool_(True)))
