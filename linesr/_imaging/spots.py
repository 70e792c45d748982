"""A blurred path is a dense row of blurred points. These kernels draw them."""

import numpy as np

from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.lanes import LANES, Lanes, exp, load, ramp, store, unless_negative

# `extra` is the variance, in px^2, by which a spot is wider than the PSF.
SPOT = np.dtype([(name, float) for name in ("z", "row", "col", "light", "extra")])
# A run of spots, with the rows of its highest and its lowest one, and its largest extra variance.
RUN = np.dtype([("first", np.int64), ("count", np.int64), ("highest", float), ("lowest", float), ("extra", float)])
IN_PLANE = 1.0, 0.0, 0.0  # the `axial` of an image that has no depth
SMALLEST_VARIANCE = 0.09  # px^2; keeps a narrowed PSF component from collapsing

Axial = tuple[float, float, float]  # z per slice, the PSF's variance in z, and its growth per unit of `extra`


@inner
def bell(offsets: Lanes, variance: float, reach: float) -> Lanes:
    """A Gaussian of unit area, cut off at `reach` sigmas."""
    exponents = offsets * offsets * (-0.5 / variance)
    return unless_negative(exponents + reach**2 / 2, exp(exponents) * (1 / np.sqrt(2 * np.pi * variance)))


@inner
def bell_span(centre: float, variance: float, reach: float, size: int) -> tuple[int, int]:
    """The range of the `size` pixels that lie within `reach` sigmas of the centre."""
    radius = reach * np.sqrt(variance)
    return max(as_int(np.ceil(centre - radius)), 0), min(as_int(np.floor(centre + radius)) + 1, size)


@inner
def fill_bell(values: np.ndarray, centre: float, variance: float, reach: float, size: int) -> tuple[int, int]:
    """Return the `bell_span`, and put the bell's values on it at the start of `values`."""
    first, stop = bell_span(centre, variance, reach, size)
    for start in range(first, stop, LANES):
        store(values, start - first, bell(ramp(start - centre), variance, reach))
    return first, stop


@inner
def fill_slices(values: np.ndarray, z: float, extra: float, axial: Axial, reach: float, depth: int) -> tuple[int, int]:
    """As `fill_bell`, along z."""
    z_scale, variance, growth = axial
    if not variance:
        values[0] = 1
        return 0, 1
    return fill_bell(values, z / z_scale, (variance + growth * extra) / z_scale**2, reach, depth)


def room_for_bells(shape: tuple[int, ...]) -> np.ndarray:
    """For one bell along z and one down the rows."""
    return np.empty((2, max(shape) + LANES), np.float32)


def draw_spots(
    top: int, bottom: int, stack: np.ndarray, spots: np.ndarray, psf: np.ndarray, axial: Axial, reach: float
) -> None:
    """Add the spots to rows `top` to `bottom` of every slice. `psf` holds the components of a `Psf`."""
    runs = np.array([(0, len(spots), -np.inf, np.inf, 0.0)], RUN)
    _draw(top, bottom, stack, spots, runs, psf, axial, reach, room_for_bells(stack.shape))


@lean_kernel
def _draw(
    top: int,
    bottom: int,
    stack: np.ndarray,
    spots: np.ndarray,
    runs: np.ndarray,
    psf: np.ndarray,
    axial: Axial,
    reach: float,
    bells: np.ndarray,
) -> None:
    draw_runs(top, bottom, stack, spots, runs, psf, axial, reach, bells)


@inner
def draw_runs(
    top: int,
    bottom: int,
    stack: np.ndarray,
    spots: np.ndarray,
    runs: np.ndarray,
    psf: np.ndarray,
    axial: Axial,
    reach: float,
    bells: np.ndarray,
) -> None:
    """As `draw_spots`, without a look at the runs that lie elsewhere. A spot is any record with a SPOT's fields."""
    (depth, height, width), up, down = stack.shape, bells[0], bells[1]
    for part in range(len(psf)):
        for run in runs:
            radius = reach * np.sqrt(psf[part, 3] ** 2 + run.extra + SMALLEST_VARIANCE) + abs(psf[part, 1])
            if run.highest - radius > bottom or run.lowest + radius < top:
                continue
            for k in range(run.first, run.first + run.count):
                spot = spots[k]
                row, row_variance = spot.row + psf[part, 1], max(psf[part, 3] ** 2 + spot.extra, SMALLEST_VARIANCE)
                col, col_variance = spot.col + psf[part, 2], max(psf[part, 4] ** 2 + spot.extra, SMALLEST_VARIANCE)
                if max(max(top - row, row - bottom), 0.0) ** 2 > reach**2 * row_variance:
                    continue
                # The bell starts where it would in the whole image, so that rounding does not depend on `top`.
                first_row, stop_row = fill_bell(down, row, row_variance, reach, height)
                first_slice, stop_slice = fill_slices(up, spot.z, spot.extra, axial, reach, depth)
                first_col, stop_col = bell_span(col, col_variance, reach, width)
                for left in range(first_col, stop_col, LANES):
                    across = bell(ramp(left - col), col_variance, reach) * (spot.light * psf[part, 0])
                    for z in range(first_slice, stop_slice):
                        lit = across * up[z - first_slice]
                        for i in range(max(first_row, top), min(stop_row, bottom)):
                            pixels = stack[np.uint64(z), np.uint64(i)]
                            store(pixels, left, load(pixels, left) + lit * down[np.uint64(i - first_row)])
