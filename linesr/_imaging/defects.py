"""Pixels that do not measure the specimen: padding, hot or dead pixels and their clusters, and saturation."""

import numpy as np
from scipy import ndimage

from linesr._runtime.compiled import lean_kernel

OUTLIER_RANGES = 2.5  # a lone pixel stands out from its neighbours by this many times their own spread
OUTLIER_STEPS = 8  # and by this many typical differences between neighbours, so that single photons stay
EXTREME_SHARE = 0.01  # of the pixels; a cosmic ray is sought among the highest and lowest this many
MOST_SAMPLES = 100_000  # pixels from which the usual range is taken
LARGEST_RAY = 50  # px; a larger cluster is a defect only if it has one value throughout, as no measurement has
CLUSTER_BLUR = 0.1  # of a cluster's jump; a saturated line with a sigma of 0.75 px falls twice that in the next pixel
PILE_UP = 3  # saturation: the top value is this many times more common than the values just below it
PADDING_CLEARANCE = 9  # px; padding surrounds a field thicker than this, whereas a black background surrounds lines
PADDING_FRINGE = 4  # px beside it that an interpolation has mixed with it
PADDING_STRAYS = 0.02  # share of the field that may have the padding's value


def find_padding(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Flat regions at the border, as left by cropping, registration or rotation."""
    padding = np.zeros(plane.shape, bool)
    corners = plane[[0, 0, -1, -1], [0, -1, 0, -1]]
    rim = np.concatenate([plane[0], plane[-1], plane[:, 0], plane[:, -1]])
    for value in np.unique(corners):
        if np.count_nonzero((rim[1:] == value) & (rim[:-1] == value)) < min(*plane.shape, 2 * PADDING_CLEARANCE) - 1:
            continue
        equal = plane == value
        labels, _ = ndimage.label(equal)
        at_corners = labels[[0, 0, -1, -1], [0, -1, 0, -1]]
        flat = np.isin(labels, at_corners[at_corners > 0])
        if np.count_nonzero(flat & used) < min(*plane.shape, PADDING_CLEARANCE):  # a filled hole of the mask
            continue
        field = used & ~flat
        interior = ndimage.minimum_filter(~flat, PADDING_CLEARANCE, mode="nearest") & used
        if 2 * interior.sum() > field.sum() and (equal & field).sum() <= PADDING_STRAYS * field.sum():
            # An interpolation rings, which cuts bands of the padding off from the rest, most of all in thin wedges.
            core = ndimage.minimum_filter(interior, PADDING_CLEARANCE, mode="constant")
            seeds = flat if (equal & core).any() else equal
            padding |= ndimage.maximum_filter(seeds & used, 2 * PADDING_FRINGE + 1)
            corner = flat & used & ~flat.all(axis=0) & ~flat.all(axis=1, keepdims=True)
            if corner.any() and (corner & ~ndimage.grey_opening(corner, 5)).any():  # it has a tip, unlike a block
                padding[[0, 1, -2, -1]] = padding[:, [0, 1, -2, -1]] = True  # a wedge goes on beyond the rim
    return padding


def find_lone_pixels(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Hot and dead pixels, which no PSF could have made."""
    lone = np.zeros(plane.shape, bool)
    _mark_lone(plane, OUTLIER_STEPS * _usual_step(plane, used), lone)
    return lone


def find_clusters(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Cosmic rays, dead patches and blocks of a fill value: extreme pixels with no blur around them."""
    clusters, values = np.zeros(plane.shape, bool), plane[used]
    sample = np.sort(values[:: len(values) // MOST_SAMPLES + 1])
    for sign in (1, -1) if len(values) else ():
        usual, high = (
            sign * sample[::sign][(np.array([EXTREME_SHARE, 1 - EXTREME_SHARE]) * (len(sample) - 1)).astype(int)]
        )
        bound = _extreme_bound(sign * values[values > high if sign > 0 else values < -high], usual, high)
        extreme = (plane >= bound if sign > 0 else plane <= -bound) & used
        if np.count_nonzero(extreme) > 1 and (step := _usual_step(plane, used & ~extreme)):
            clusters |= _sharp_parts(plane, extreme, used, sign, OUTLIER_STEPS * step)
    return clusters


def _extreme_bound(highest: np.ndarray, usual: float, high: float) -> float:
    """The lowest value above a gap that is far wider than the range of all below it, or else the highest value.

    Nearly all values lie between `usual` and `high`, and `highest` holds those above.
    """
    top = np.concatenate([[high], np.sort(highest)])
    gaps = np.flatnonzero(np.diff(top) > OUTLIER_RANGES * (top[:-1] - usual))
    return float(top[gaps[0] + 1] if len(gaps) and high > usual else top[-1])


def _sharp_parts(plane: np.ndarray, extreme: np.ndarray, used: np.ndarray, sign: int, margin: float) -> np.ndarray:
    """The connected parts of `extreme` beside which the image jumps, and then falls no further."""
    labels, count = ndimage.label(extreme, np.ones((3, 3)))
    edges, jumps, falls = np.zeros((3, count + 1))
    outside = used & ~extreme
    for turns in range(4):
        values, parts, inside, clear = (np.rot90(image, turns) for image in (plane, labels, extreme, outside))
        edge = inside[:-2] & clear[1:-1] & clear[2:]
        owners, own, near, far = parts[:-2][edge], values[:-2][edge], values[1:-1][edge], values[2:][edge]
        edges += np.bincount(owners, minlength=count + 1)
        jumps += np.bincount(owners, sign * (own - near), count + 1)
        falls += np.bincount(owners, sign * (near - far), count + 1)
    owners, values = labels[extreme], plane[extreme]
    varied = np.bincount(owners, values != values[np.argmax(sign * values)], count + 1) > 0
    sizes = np.bincount(owners, minlength=count + 1)
    sharp = (jumps > margin * edges) & (falls < CLUSTER_BLUR * jumps)
    return (sharp & (sizes > 1) & ~(varied & (sizes > LARGEST_RAY)))[labels]


def _usual_step(plane: np.ndarray, used: np.ndarray) -> float:
    """Between neighbours. It is 0 in a flat image, whose only steps are those of the defects themselves."""
    every = max(len(plane) // 64, 1)
    steps = np.abs(np.diff(plane[::every], axis=1))[used[::every, 1:] & used[::every, :-1]]
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) > plane.shape[1] else 0.0


@lean_kernel
def _mark_lone(plane: np.ndarray, margin: float, lone: np.ndarray) -> None:
    height, width = plane.shape
    for i in range(height):
        for j in range(width):
            value = plane[i, j]
            beside, above = plane[i, j - 1 if j else 1], plane[i - 1 if i else 1, j]
            if max(abs(value - beside), abs(value - above)) <= margin:
                continue
            # The most extreme neighbour is ignored, so that defects in pairs are found too.
            highest = high = -np.inf
            lowest = low = np.inf
            for y in range(max(i - 1, 0), min(i + 2, height)):
                for x in range(max(j - 1, 0), min(j + 2, width)):
                    if y != i or x != j:
                        high, highest = max(high, min(highest, plane[y, x])), max(highest, plane[y, x])
                        low, lowest = min(low, max(lowest, plane[y, x])), min(lowest, plane[y, x])
            hot = value - high > OUTLIER_RANGES * (high - lowest) + margin
            lone[i, j] = hot or low - value > OUTLIER_RANGES * (highest - low) + margin


def find_saturated(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Pixels at the maximum, if more share that value than the values just below it would suggest."""
    values = plane[used]
    at_top = used & (plane == values.max(initial=-np.inf))
    count = np.count_nonzero(at_top)
    if PILE_UP < count < len(values) / 2:  # beyond half, the maximum is a flat background
        below = np.unique(values, return_counts=True)[1][-4:-1]
        if count > PILE_UP * (below.max() + 1):
            return at_top
    return np.zeros(plane.shape, bool)
