"""The faults that only kymographs have, since their rows are frames. `observe` finds those of any image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

SAME_LEVEL = 0.01  # relative; in a drawing without noise, an empty row is this close to the background
MOST_DEAD = 0.1  # of the pixels; more at the lowest value are a black background


def mask_blank_rows(image: ArrayLike) -> ArrayLike:
    """A channel that is taken in every n-th frame is black in between. Such rows have one value, unlike the rest."""
    values = np.asanyarray(image)
    if values.ndim != 2 or values.dtype.kind not in "buif" or not values.size:
        return image  # `observe` says what is wrong with it
    values = np.ma.masked_invalid(values)
    lowest = values.min(axis=1).astype(float)
    is_blank = (lowest == values.max(axis=1)).filled(True)
    if is_blank.all() or not is_blank.any():
        return image
    background = np.ma.median(values[~is_blank].astype(float))
    values[is_blank & ~np.isclose(lowest.filled(np.nan), background, rtol=SAME_LEVEL, atol=0)] = np.ma.masked
    return values


def find_dead_columns(plane: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Dead pixels on a background so dim that `observe` takes them for noise. The plane's lowest value is 0.

    Dead pixels stay at that value from row to row, whereas noise reaches it singly.
    """
    lowest = used & (plane == 0)
    lasting = ndimage.binary_opening(lowest, np.ones((2, 1)))
    is_noise = lasting.sum() <= lowest.sum() / 2
    is_background = lowest.sum() > MOST_DEAD * used.sum()
    if is_noise or is_background:
        return np.zeros(plane.shape, bool)
    return ndimage.maximum_filter1d(lasting, 3, axis=1)  # interpolation mixes them into their neighbours
