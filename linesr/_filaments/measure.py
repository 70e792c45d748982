"""What the residual says about each node of a curve: the gradient and the information of its parameters."""

from typing import NamedTuple

import numpy as np

from linesr._filaments.curves import (
    AMPLITUDE,
    COL,
    CROWDING,
    EXTRA,
    PRECISION,
    ROW,
    SURPLUS,
)
from linesr._linalg.compiled import inner
from linesr._model.spots import SMALLEST_VARIANCE, fill_bell

REACH = 3.7  # sigmas; a spot has 0.04% of its light beyond
GRID = 0.84  # widths between the six samples across a node
MOST_CROWDING = 3.0  # beyond this, the overlap of other curves shortens a step no further

# Columns of the measures at a node: its normal, then the gradient and the information for the three parameters.
NORMAL_ROW, NORMAL_COL, PULL, AMPLITUDE_PULL, EXTRA_PULL, FIRMNESS, EXTRA_FIRMNESS, COUPLING, TURN = range(9)


class View(NamedTuple):
    """What a curve sees of the image. `weighted` is the residual times `weights`, which are 1 / variance."""

    weighted: np.ndarray
    weights: np.ndarray
    model: np.ndarray
    psf: np.ndarray
    sigma: float
    spacing: float  # px between nodes
    least_extra: float
    most_extra: float
    distrust: float  # how steeply the evidence on a width is discounted as other curves crowd in
    usual_extra: float  # px^2, of curves that lie alone
    usual_bending: float  # radians per node
    gain: float  # by how much a step is lengthened for what the background takes over
    light_gain: float  # the same for the amplitude
    tip_gain: float  # and for the length


@inner
def measure(
    view: View, curve: np.ndarray, closed: bool, spacing: float, bells: np.ndarray, measures: np.ndarray
) -> None:
    count, (height, width) = len(curve), view.weights.shape
    for i in range(count):
        before, after = ((i - 1) % count, (i + 1) % count) if closed else (max(i - 1, 0), min(i + 1, count - 1))
        row, col, amplitude = curve[i, ROW], curve[i, COL], curve[i, AMPLITUDE]
        y0, x0, y1, x1 = (
            row - curve[before, ROW],
            col - curve[before, COL],
            curve[after, ROW] - row,
            curve[after, COL] - col,
        )
        size = np.sqrt((y0 + y1) ** 2 + (x0 + x1) ** 2) + 1e-12
        normal_row, normal_col = -(x0 + x1) / size, (y0 + y1) / size
        measures[i, NORMAL_ROW], measures[i, NORMAL_COL] = normal_row, normal_col
        measures[i, TURN] = 4 * (y0 * x1 - x0 * y1) / max(size, spacing) ** 2  # twice the tangent of half the turn
        share = spacing if before != i != after else spacing / 2

        light, by_row, by_col, by_extra = _spot_moments(view, row, col, curve[i, EXTRA], bells)
        measures[i, AMPLITUDE_PULL], measures[i, EXTRA_PULL] = share * light, share * amplitude * by_extra
        measures[i, PULL] = share * amplitude * (normal_row * by_row + normal_col * by_col)

        # The information of a straight line, from the weights across it.
        variance = view.sigma**2 + curve[i, EXTRA]
        blur, m0, m2, m4, bell, ratio = (
            np.sqrt(variance),
            0.0,
            0.0,
            0.0,
            np.exp(-((2.5 * GRID) ** 2)),
            np.exp(4 * GRID**2),
        )
        for sample in range(6):
            u = GRID * (sample - 2.5)
            y, x = row + u * blur * normal_row + 0.5, col + u * blur * normal_col + 0.5
            if 0 <= y < height and 0 <= x < width:
                weight = bell * view.weights[np.uint64(y), np.uint64(x)]
                m0, m2, m4 = m0 + weight, m2 + weight * u * u, m4 + weight * u**4
            bell, ratio = bell * ratio, ratio * np.exp(-2 * GRID**2)
        unit = share * GRID / (2 * np.pi * blur)
        curve[i, PRECISION] = unit * m0
        curve[i, SURPLUS] = share * light / (unit * m0) if m0 > 0 else 0.0
        measures[i, FIRMNESS] = unit * m2 * amplitude**2 / variance
        measures[i, EXTRA_FIRMNESS] = unit * (m4 - 2 * m2 + m0) * (amplitude / (2 * variance)) ** 2
        measures[i, COUPLING] = unit * (m2 - m0) * amplitude / (2 * variance)
        y, x = min(max(int(row + 0.5), 0), height - 1), min(max(int(col + 0.5), 0), width - 1)
        curve[i, CROWDING] = max(view.model[y, x] * np.sqrt(2 * np.pi * variance) / amplitude, 1.0)


@inner
def _spot_moments(
    view: View, row: float, col: float, extra: float, bells: np.ndarray
) -> tuple[float, float, float, float]:
    """The weighted residual times a unit spot, and the derivatives of that by row, col and extra variance."""
    image, psf = view.weighted, view.psf
    light = by_row = by_col = by_extra = 0.0
    for part in range(len(psf)):
        y, x = row + psf[part, 1], col + psf[part, 2]
        row_variance = max(psf[part, 3] ** 2 + extra, SMALLEST_VARIANCE)
        col_variance = max(psf[part, 4] ** 2 + extra, SMALLEST_VARIANCE)
        top, rows = fill_bell(bells[0], y, row_variance, REACH, image.shape[0])
        left, cols = fill_bell(bells[1], x, col_variance, REACH, image.shape[1])
        m0 = my = mx = myy = mxx = 0.0
        offset = np.float32(left - x)
        for i in range(rows):
            s0 = s1 = s2 = np.float32(0)
            for j in range(cols):
                value, v = bells[1, j] * image[np.uint64(top + i), np.uint64(left + j)], np.float32(j) + offset
                s0, s1, s2 = s0 + value, s1 + value * v, s2 + value * v * v
            u, bell = top + i - y, bells[0, i]
            m0, mx, mxx = m0 + bell * s0, mx + bell * s1, mxx + bell * s2
            my, myy = my + bell * s0 * u, myy + bell * s0 * u * u
        weight = psf[part, 0]
        light, by_row, by_col = (
            light + weight * m0,
            by_row + weight * my / row_variance,
            by_col + weight * mx / col_variance,
        )
        by_extra += weight * ((myy / row_variance - m0) / row_variance + (mxx / col_variance - m0) / col_variance) / 2
    return light, by_row, by_col, by_extra
