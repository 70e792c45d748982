"""The weighted image of a set of lines, and the normal equations of their fit, summed block by block.

The background is eliminated: for the orthonormal basis B of a block, the product of rows a and b is a.b - (B a).(B b).
"""

import numpy as np

from linesr._linalg.vectors import dot
from linesr._lines.pixels import PLANE, QUADRIC, Pixels, remove_span
from linesr._lines.profile import Workspace, add_line
from linesr._runtime.compiled import as_int, inner, kernel

SPARE_ROWS = 2  # rows are multiplied in threes, so the last may need two of zeros after it


@kernel
def draw_lines(pixels: Pixels, data: np.ndarray, lines: np.ndarray, sign: float, terms: int) -> None:
    """Add `sign` times the weighted lines to `data`, with `terms` terms of the background projected out."""
    work, no_rows = new_workspace(pixels, 0), np.zeros(lines.shape[1], np.int64)
    for block in range(len(pixels.blocks)):
        low, high = pixels.starts[block], pixels.starts[block + 1]
        model, reached = work.sums[0, : high - low], False
        for k in range(len(lines)):
            if add_line(pixels, block, lines[k], no_rows, work, True):
                if not reached:
                    _clear(model)
                reached = add_line(pixels, block, lines[k], no_rows, work, False)
        if reached:
            remove_span(pixels.basis, terms, low, model)
            target = data[low:high]
            for i in range(high - low):
                target[i] += sign * model[i]


@kernel
def new_workspace(pixels: Pixels, derivatives: int) -> Workspace:
    longest = 0
    for block in range(len(pixels.blocks)):
        longest = max(longest, pixels.starts[block + 1] - pixels.starts[block])
    rows = np.empty((5, longest))  # indexed below, since unpacked rows would not count as contiguous, nor vectorise
    sums = np.empty((1 + derivatives + SPARE_ROWS, longest))
    return Workspace(rows[0], rows[1], rows[2], rows[3], rows[4], sums)


@inner
def linearise(
    pixels: Pixels,
    data: np.ndarray,
    lines: np.ndarray,
    slots: np.ndarray,
    work: Workspace,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    normal: np.ndarray,
) -> float:
    """Fill the lower triangle of [J r]' [J r], for the Jacobian J and the residual r, and return the gain.

    In a block, only the lines that reach it get rows of `work.sums`. `scratch` has room for the row of each parameter
    of one line, for the slot of each row, and for the products of the rows.
    """
    size, terms, gain = len(normal) - 1, len(pixels.basis), 0.0
    rows, row_slots, products = scratch
    for i in range(size + 1):
        _clear(normal[i])
    row_slots[0] = size
    for block in range(len(pixels.blocks)):
        low, high = pixels.starts[block], pixels.starts[block + 1]
        count, filled = high - low, 1
        for k in range(len(lines)):
            if len(pixels.blocks) == 1 or add_line(pixels, block, lines[k], rows, work, True):
                if filled == 1:
                    _clear(work.sums[0, :count])
                for p in range(len(rows)):
                    rows[p] = 0
                    if slots[k, p] >= 0:
                        rows[p], row_slots[filled] = filled, slots[k, p]
                        _clear(work.sums[filled, :count])
                        filled += 1
                add_line(pixels, block, lines[k], rows, work, False)
        if filled == 1:
            continue
        for spare in range(filled, filled + (-filled) % 3):
            _clear(work.sums[spare, :count])
        observed, residual = data[low:high], work.sums[0, :count]
        gain += dot(observed, observed)
        for i in range(count):
            residual[i] = observed[i] - residual[i]
        # Row by row of `products`: those with the background's basis, then those with the rows up to its own.
        for a in range(0, filled, 3):
            for term in range(0, terms, 3):
                _nine_dots(work.sums, a, pixels.basis, term, low, count, products, a, term)
            for b in range(0, a + 1, 3):
                _nine_dots(work.sums, a, work.sums, b, as_int(0), count, products, a, QUADRIC + b)
        for a in range(np.uint64(filled)):
            for b in range(a + np.uint64(1)):
                total = products[a, np.uint64(QUADRIC) + b] - _in_background(products, a, b, as_int(0))
                total -= _in_background(products, a, b, as_int(PLANE)) if terms > PLANE else 0.0
                normal[max(row_slots[a], row_slots[b]), min(row_slots[a], row_slots[b])] += total
    return gain - normal[size, size]


@inner
def _in_background(products: np.ndarray, a: int, b: int, term: int) -> float:
    """The part of the product of rows a and b that lies in three terms of the background, from `term` on."""
    total = products[a, term] * products[b, term] + products[a, term + 1] * products[b, term + 1]
    return total + products[a, term + 2] * products[b, term + 2]


@inner
def _nine_dots(
    sums: np.ndarray, row: int, others: np.ndarray, other: int, low: int, count: int, out: np.ndarray, i: int, j: int
) -> None:
    """Three rows times three, which reads memory far less often than nine single products would."""
    aa = ab = ac = ba = bb = bc = ca = cb = cc = 0.0
    for pixel in range(count):
        at = np.uint64(low + pixel)
        a, b, c = sums[row, pixel], sums[row + 1, pixel], sums[row + 2, pixel]
        x, y, z = others[other, at], others[other + 1, at], others[other + 2, at]
        aa, ab, ac = aa + a * x, ab + a * y, ac + a * z
        ba, bb, bc = ba + b * x, bb + b * y, bc + b * z
        ca, cb, cc = ca + c * x, cb + c * y, cc + c * z
    out[i, j], out[i, j + 1], out[i, j + 2] = aa, ab, ac
    out[i + 1, j], out[i + 1, j + 1], out[i + 1, j + 2] = ba, bb, bc
    out[i + 2, j], out[i + 2, j + 1], out[i + 2, j + 2] = ca, cb, cc


@inner
def _clear(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = 0.0
