"""The pixels that lines are fitted to, in blocks that each have a polynomial background of their own.

The background is projected out of both the data and the model, so a fit finds it exactly without ever holding it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linesr._imaging.psf import Psf
from linesr._linalg.vectors import dot
from linesr._runtime.compiled import inner, kernel

PLANE, QUADRIC = 3, 6  # terms of the background
DEPENDENT = 1e-8  # of its energy; a term with less outside the span of the earlier ones adds nothing
BLOCK = np.dtype([("row", float), ("col", float), ("radius", float), ("channel", np.int64)])  # a circle round it


class Pixels(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    weights: np.ndarray  # 1 / the standard deviation
    basis: np.ndarray  # (terms, pixels): of the weighted background, orthonormal in each block
    starts: np.ndarray  # the first pixel of each block, and the end of the last
    blocks: np.ndarray  # of BLOCK
    psf: np.ndarray  # the components of a `Psf`
    periods: np.ndarray  # the (rows, cols) after which lines wrap round; zeros for open borders


def new_pixels(
    places: np.ndarray, weights: np.ndarray, terms: int, sizes: list[int], blocks: list, psf: Psf, periods: np.ndarray
) -> Pixels:
    """From (2, pixels) places in the order of the blocks, which have these `sizes`."""
    rows, cols = np.ascontiguousarray(places, float)
    basis, starts = np.empty((terms, len(weights))), np.cumsum([0, *sizes])
    pixels = Pixels(rows, cols, weights, basis, starts, np.array(blocks, BLOCK), psf.components, periods)
    fill_basis(pixels)
    return pixels


def cut_into_blocks(
    weights: np.ndarray, sides: tuple[float, float], terms: int, psf: Psf, wrap: bool
) -> tuple[Pixels, np.ndarray]:
    """Blocks of about `sides` px from (channels, rows, cols) weights, and each pixel's flat index in that array."""
    shape = weights.shape[1:]
    row_edges, col_edges = (
        np.linspace(0, size, max(round(size / side), 1) + 1).astype(int)
        for size, side in zip(shape, sides, strict=True)
    )
    everywhere = np.arange(weights.size).reshape(weights.shape)
    parts, blocks = [], []
    for channel in range(len(weights)):
        for top, bottom in pairwise(row_edges):
            for left, right in pairwise(col_edges):
                window = channel, slice(top, bottom), slice(left, right)
                parts.append(everywhere[window][weights[window] > 0])
                radius = np.hypot(bottom - top, right - left) / 2
                blocks.append(((top + bottom - 1) / 2, (left + right - 1) / 2, radius, channel))
    flat, sizes, periods = np.concatenate(parts), list(map(len, parts)), np.array(shape, float) * wrap
    places = np.array(np.unravel_index(flat, weights.shape)[1:])
    return new_pixels(places, weights.ravel()[flat], terms, sizes, blocks, psf, periods), flat


@inner
def remove_span(basis: np.ndarray, terms: int, low: int, values: np.ndarray) -> None:
    """Project the first `terms` basis vectors out of `values`, which belong to the pixels from `low` on."""
    for term in range(terms):
        vector = basis[term, low : low + len(values)]
        share = dot(vector, values)
        for i in range(len(values)):
            values[i] -= share * vector[i]


@kernel
def fill_basis(pixels: Pixels) -> None:
    """Make the weighted monomials orthonormal in each block, by Gram-Schmidt."""
    for block in range(len(pixels.blocks)):
        low, high = pixels.starts[block], pixels.starts[block + 1]
        for term in range(len(pixels.basis)):
            vector = pixels.basis[term, low:high]
            for i in range(high - low):
                y, x = pixels.rows[low + i] - pixels.blocks[block].row, pixels.cols[low + i] - pixels.blocks[block].col
                vector[i] = pixels.weights[low + i] * (1.0, y, x, y * y, y * x, x * x)[term]
            before = dot(vector, vector)
            remove_span(pixels.basis, term, low, vector)
            after = dot(vector, vector)
            scale = 1 / np.sqrt(after) if after > DEPENDENT * before else 0.0  # a mask may leave too few pixels
            for i in range(high - low):
                vector[i] *= scale


@kernel
def remove_background(pixels: Pixels, values: np.ndarray) -> None:
    for block in range(len(pixels.blocks)):
        low = pixels.starts[block]
        remove_span(pixels.basis, len(pixels.basis), low, values[low : pixels.starts[block + 1]])
