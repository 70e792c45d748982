"""The joint maximum-likelihood fit of lines and background, by Levenberg-Marquardt.

`lines` are given as vectors. `data` is weighted and has had its background removed. A fit's gain is the drop in
chi-square that its lines bring.
"""

import numpy as np

from linesr._linalg.cholesky import solve_positive
from linesr._linalg.vectors import dot
from linesr._lines.normal_equations import SPARE_ROWS, linearise, new_workspace
from linesr._lines.parameters import ORDERS, TINY, Bounds, copy_vectors, named, named_indices
from linesr._lines.pixels import QUADRIC, Pixels
from linesr._runtime.compiled import inner, kernel

POINT_LENGTH = 0.3  # px; a line shrinks no further, as its length could no longer be told from its amplitude
AT_POINT_LENGTH = 1.001 * POINT_LENGTH  # allows for rounding
FIRST_DAMPING = 1e-3  # of the diagonal; the starts are good, so the first step is nearly Gauss-Newton's
DAMPING_FALL, DAMPING_RISE = 8, 10  # factors after a step that gains, and after one that loses
LEAST_DAMPING_AFTER_LOSS = 0.02  # less would only repeat the step
LEAST_DAMPING = 1e-10  # keeps the system positive definite when two lines coincide
HELD = 1e12  # times its diagonal, which holds a parameter still


@kernel
def fit_lines(
    pixels: Pixels,
    data: np.ndarray,
    lines: np.ndarray,
    bounds: Bounds,
    tolerance: float,
    share: float,
    most_steps: int,
) -> tuple[float, bool, np.ndarray, np.ndarray]:
    """Move `lines` until a step gains less than `tolerance` plus this `share` of the gain.

    Return the gain, whether that happened, the matrix of `linearise`, and each parameter's slot: its index in that
    matrix, or -1 if it is fixed.
    """
    slots, size = _number_free(lines)
    work = new_workspace(pixels, size)
    normal, next_normal = np.empty((size + 1, size + 1)), np.empty((size + 1, size + 1))
    system, step, trial = np.empty((size, size)), np.empty(size), lines.copy()
    rows = size + 1 + SPARE_ROWS
    scratch = np.empty(lines.shape[1], np.int64), np.empty(size + 1, np.uint64), np.empty((rows, QUADRIC + rows))
    gain, damping = -np.inf, FIRST_DAMPING
    for _ in range(most_steps + 1):
        next_gain = linearise(pixels, data, trial, slots, work, scratch, next_normal)
        if next_gain > gain:
            gain, damping = next_gain, damping / DAMPING_FALL
            normal, next_normal = next_normal, normal
            copy_vectors(trial, lines)
        else:
            damping = max(DAMPING_RISE * damping, LEAST_DAMPING_AFTER_LOSS)
        expected = _take_step(lines, slots, bounds, normal, damping, system, step, trial)
        if expected < tolerance + share * gain:
            if damping < FIRST_DAMPING and most_steps:  # the model is still trusted, so the last step needs no check
                copy_vectors(trial, lines)
                gain += expected
            return gain, True, normal, slots
    return gain, False, normal, slots


@kernel
def _number_free(lines: np.ndarray) -> tuple[np.ndarray, int]:
    slots, size = np.empty(lines.shape, np.int64), 0
    for k in range(len(lines)):
        _mark_free(lines[k], slots[k])
        for p in range(lines.shape[1]):
            free = slots[k, p]
            slots[k, p] = size if free else -1
            size += free
    return slots, size


@inner
def _mark_free(vector: np.ndarray, marks: np.ndarray) -> None:
    """1 for the parameters that a fit moves, and 0 for the others."""
    line, free = named(vector), named_indices(marks)
    for p in range(len(marks)):
        marks[p] = 1
    free.anchor[0] = free.anchor[1] = free.span = 0
    free.start, free.end = line.start > -np.inf, line.end < np.inf
    free.extra_variance, free.halo, free.bend = line.extra_variance != 0, line.halo != 0, line.bend != 0
    for order in range(ORDERS):
        free.modulation[order] = line.modulation[order] != 0


@inner
def _take_step(
    lines: np.ndarray,
    slots: np.ndarray,
    bounds: Bounds,
    normal: np.ndarray,
    damping: float,
    system: np.ndarray,
    step: np.ndarray,
    trial: np.ndarray,
) -> float:
    """Put the damped Gauss-Newton step's result in `trial`, and return the gain that it promises.

    The step solves (J'J + damping diag(J'J) + diag(long_step^-2)) step = J'r. The last term keeps it short in a
    parameter that the data leave open. A parameter that is at a bound, and would cross it, is held.
    """
    size = len(step)
    for k in range(len(lines)):
        line, own = named(lines[k]), named_indices(slots[k])
        is_point = line.end - line.start <= AT_POINT_LENGTH
        for p in range(lines.shape[1]):
            i = slots[k, p]
            if i < 0:
                continue
            step[i] = normal[size, i]
            for j in range(i):
                system[i, j] = normal[i, j]
            system[i, i] = normal[i, i] * (1 + damping + LEAST_DAMPING) + bounds.long_step[p] ** -2 + TINY
            pushed_out = lines[k, p] <= bounds.lowest[p] if step[i] < 0 else lines[k, p] >= bounds.highest[p]
            if pushed_out or (is_point and i == (own.start if step[i] > 0 else own.end)):
                system[i, i] *= HELD
    if not solve_positive(system, step):
        return np.inf
    expected = dot(step, normal[size])
    for k in range(len(lines)):
        for p in range(lines.shape[1]):
            if slots[k, p] >= 0:
                trial[k, p] = min(max(lines[k, p] + step[slots[k, p]], bounds.lowest[p]), bounds.highest[p])
        moved = named(trial[k])
        if moved.end - moved.start < POINT_LENGTH:
            middle = (moved.start + moved.end) / 2
            moved.start, moved.end = middle - POINT_LENGTH / 2, middle + POINT_LENGTH / 2
    return expected
