"""Faults of single rows: scars, dropped lines and stripes. For those of columns, transpose.

They are sharper than anything that has passed through the optics, which is what tells them from a filament that
happens to lie along a row.
"""

import numpy as np
from scipy import ndimage

from linesr._runtime.compiled import inner, lean_kernel
from linesr._runtime.lanes import LANES, load, spread, store

WINDOW = 12  # px along a row that are averaged; no shorter scar is found
SHARPNESS = 5.0  # a scar's edges over the steps outside them; on one side, a line with a sigma of 0.75 px has less
ISOLATION = 2.0  # likewise, over the change in the next two rows
PROMINENCE = 11.0  # a scar's edges over the median step in the rows around it: 7 standard deviations of noise
AROUND = 8  # rows
STRIPE_EXCESS = 12.0  # over the root of the rows' count: four standard errors of the log of their scatter over noise
HARMLESS = 64  # px; stripes do no harm if the noise hides them over this length
REAL_LINE = 5.5  # standard deviations of the stripes; a smooth bump that is higher is the specimen's
FEWEST_ROWS = 32  # to tell the stripes' scatter


def find_scars(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Runs one or two rows high that are brighter or darker than the rows on both sides."""
    scars = np.zeros(plane.shape, bool)
    if plane.shape[1] >= WINDOW:
        plane = np.array(plane, np.float32, order="C")
        plane[~used] = np.nan  # what holes are filled with has streaks
        means = np.empty((2 * AROUND + 2, plane.shape[1] - WINDOW + 1), np.float32)
        _mark_scars(plane, means, np.empty((2, means.shape[1]), np.float32), scars)
    return scars


def find_dropped(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The rows that hold one value throughout, in an image where that value is otherwise rare."""
    flat = (plane[:, 0] == plane[:, -1]) & used.any(axis=1)
    flat[flat] = np.ptp(plane[flat], axis=1) == 0
    if not flat.any() or flat.sum() > used.any(axis=1).sum() / 2:
        return np.zeros(len(plane), bool)
    rest = plane[~flat][:: len(plane) // 256 + 1]
    return flat & np.isin(plane[:, 0], [value for value in np.unique(plane[flat, 0]) if np.mean(rest == value) < 0.2])


def find_stripes(plane: np.ndarray, used: np.ndarray) -> np.ndarray | None:
    """An offset per row, if the rows differ from their neighbours by more than their noise explains."""
    if len(plane) < FEWEST_ROWS:
        return None
    # Two interleaved halves of a row share its offset, and the specimen, but not their noise.
    blocks = np.add.reduceat(plane, np.arange(0, plane.shape[1], 4), axis=1) / plane.shape[1]
    one, other = blocks[:, ::2].sum(axis=1), blocks[:, 1::2].sum(axis=1)
    level = _white_level(one + other)
    sure = np.exp(STRIPE_EXCESS / np.sqrt(len(plane)))  # few rows measure both levels poorly
    if level <= max(max(sure, np.sqrt(plane.shape[1] / HARMLESS)) * _white_level(one - other), 1e-4):
        return None
    every = plane.shape[1] // 1024 + 1
    steps = np.where(used[1:, ::every] & used[:-1, ::every], np.diff(plane[:, ::every], axis=0), np.nan)
    steps[np.isnan(steps).all(axis=1)] = 0
    low, high = np.nanquantile(steps, [0.25, 0.75], axis=1, keepdims=True)
    offsets = np.concatenate([[0], np.cumsum(np.nanmean(np.clip(steps, low, high), axis=1))])
    if _white_level(offsets) < level / 2:  # the means were moved by a few bright pixels, not by whole rows
        return None
    trend = ndimage.median_filter(offsets, FEWEST_ROWS - 1, mode="reflect")
    bumps = ndimage.gaussian_filter1d(offsets - trend, 1.0)
    real = ndimage.binary_dilation(abs(bumps) > REAL_LINE * level * (4 * np.pi) ** -0.25, iterations=3)
    smooth = offsets - trend
    for _ in range(3):
        smooth = smooth - ndimage.gaussian_filter1d(smooth, 1.0)
    offsets = np.where(real, ndimage.gaussian_filter1d(trend, 3.0) + smooth, offsets)
    return offsets - np.polynomial.Polynomial.fit(np.arange(len(plane)), trend, 1)(np.arange(len(plane)))


def _white_level(values: np.ndarray) -> float:
    """The standard deviation of what changes from one value to the next, which no blurred specimen does."""
    return float(np.median(abs(np.diff(values, 8)))) / (0.6745 * np.sqrt(12870))


@lean_kernel
def _mark_scars(plane: np.ndarray, means: np.ndarray, edges: np.ndarray, scars: np.ndarray) -> None:
    """`means` is a ring of the rows around the present one, each averaged over the WINDOW from every pixel on.

    `edges` holds, per window, the height of a scar there, and how many steps between the rows around it are far lower.
    """
    height, (ring, count) = len(plane), means.shape
    for ahead in range(height + AROUND):
        for j in range(0, count if ahead < height else 0, LANES):
            window = spread(0.0)
            for k in range(WINDOW):
                window += load(plane[ahead], j + k)
            store(means[ahead % ring], j, window * (1 / WINDOW))
        first = ahead - AROUND
        for last in range(first, min(first + 2, height - 2) if first >= 2 else first):
            _fill_sharp_edges(means, first, last, height, edges)
            top, bottom = max(first - AROUND, 0), min(ahead, height - 1)
            for y in range(top, bottom):
                one, other = means[y % ring], means[(y + 1) % ring]
                for j in range(count):
                    edges[1, j] += np.float32(np.float32(PROMINENCE) * abs(other[j] - one[j]) < abs(edges[0, j]))
            for j in range(count):
                is_prominent = 2 * edges[1, j] > bottom - top
                if is_prominent and not (scars[first, j] and scars[last, j] and scars[first, j + WINDOW - 1]):
                    _mark_run(plane, scars, first, last, j, edges[0, j])


@inner
def _fill_sharp_edges(means: np.ndarray, first: int, last: int, height: int, edges: np.ndarray) -> None:
    """By how much these rows stand out on both sides, or 0 if the rows beyond change too, as near a blurred line."""
    ring = len(means)
    far_above, above, top = means[(first - 2) % ring], means[(first - 1) % ring], means[first % ring]
    bottom, below, far_below = means[last % ring], means[(last + 1) % ring], means[(last + 2) % ring]
    farthest_above, farthest_below = means[max(first - 3, 0) % ring], means[min(last + 3, height - 1) % ring]
    for j in range(len(top)):
        rise, fall = top[j] - above[j], bottom[j] - below[j]
        sign = np.float32(1) if rise > 0 else np.float32(-1)
        edge = min(sign * rise, sign * fall)
        # Either side and either way, since beside one of two close lines the image stays level and then rises again.
        next_step = max(abs(above[j] - far_above[j]), abs(below[j] - far_below[j]))
        two_steps = max(abs(above[j] - farthest_above[j]), abs(below[j] - farthest_below[j]))
        least = max(np.float32(SHARPNESS) * next_step, np.float32(ISOLATION) * two_steps)
        edges[0, j], edges[1, j] = sign * edge if (edge > 0) & (edge >= least) else np.float32(0), 0


@inner
def _mark_run(plane: np.ndarray, scars: np.ndarray, first: int, last: int, start: int, height: float) -> None:
    """If most of the window stands out by half this height, mark it, and on both ways for as long as that pays."""
    agreeing = 0
    for j in range(start, start + WINDOW):
        agreeing += _stands_out(plane, first, last, j, height)
    if agreeing < WINDOW - 1:
        return
    for way in (-1, 1):
        j, lead, end = start + WINDOW // 2, 0, start + WINDOW // 2
        while 0 <= j < plane.shape[1] and lead > -WINDOW:
            lead += 1 if _stands_out(plane, first, last, j, height) else -1
            if lead >= 0:
                lead, end = 0, j
            j += way
        for j in range(start + WINDOW // 2, end + way, way):
            scars[first, j] = scars[last, j] = True


@inner
def _stands_out(plane: np.ndarray, first: int, last: int, j: int, height: float) -> bool:
    step = plane[first, j] - plane[first - 1, j] + plane[last, j] - plane[last + 1, j]
    outside = plane[first - 1, j] - plane[first - 2, j] + plane[last + 1, j] - plane[last + 2, j]
    return bool((step - np.sign(height) * max(np.sign(height) * outside, 0.0) / 2) / height > 1)
