"""Pixels that were clipped at black or at white. Each is a bound on the true value, and not a missing one."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from linesr._imaging.defects import PILE_UP

PHOTON_DECAY = 1.8  # counted photons thin out from one level to the next faster than this, and clipped noise slower
FAINT_NOISE = 1e-3  # of the range; the values next to a flat level are this close to it only in an image with no noise
PEAK_STEPS = 100  # of conjugate gradients; they cap the peak over a very large clipped area
OVERLAY_EDGE = 0.04  # of its height; two pixels outside text or a scale bar, less than this is left of it
OVERLAY_MARGIN = 0.3  # of the image's sides; text and scale bars lie within this of a border


class Clipping(NamedTuple):
    """The flat indices of the pixels whose true values are at most `low`, and at least `high`."""

    below: np.ndarray
    low: float
    above: np.ndarray
    high: float

    def any(self) -> bool:
        return bool(len(self.below) or len(self.above))

    def impute(self, image: np.ndarray, model: np.ndarray, background: np.ndarray) -> None:
        """Give each clipped pixel the value that is nearest to the fit and within its bound."""
        for index, bound, nearest in ((self.below, self.low, np.minimum), (self.above, self.high, np.maximum)):
            image.ravel()[index] = nearest(model.ravel()[index] + background.ravel()[index], bound)


NO_CLIPPING = Clipping(np.empty(0, int), 0.0, np.empty(0, int), 1.0)


def find_clipped(plane: np.ndarray, seen: np.ndarray, sign: int) -> np.ndarray:
    """The pixels at the highest (`sign` 1) or lowest (-1) value, if many more have it than the values next to it."""
    extreme = plane.max(where=seen, initial=-np.inf) if sign > 0 else plane.min(where=seen, initial=np.inf)
    piled = (plane == extreme) & seen
    if np.count_nonzero(piled) > PILE_UP:
        values, counts = (part[::-sign] for part in np.unique(plane[seen], return_counts=True))
        if len(values) > 4 and counts[0] > PILE_UP * (counts[1:4].max() + 1):
            photons = counts[1] > PHOTON_DECAY * counts[2] + 2 * np.sqrt(counts[1]) and counts[2] > counts[3]
            nearest = np.searchsorted(np.cumsum(counts[1:]), counts[1:].sum() / 10) + 1
            if not photons and abs(values[nearest] - extreme) > FAINT_NOISE:
                return piled
    return np.zeros(plane.shape, bool)


def find_overlays(plane: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Text and scale bars that were burnt in: pixels at the `top` value near a border, with no blur around them."""
    overlays, (labels, _) = np.zeros(plane.shape, bool), ndimage.label(ndimage.maximum_filter(top, 5))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        spans = [(side.stop / size, 1 - side.start / size) for side, size in zip(box, plane.shape, strict=True)]
        if np.min(spans) > OVERLAY_MARGIN:
            continue
        box = tuple(slice(max(side.start - 4, 0), side.stop + 4) for side in box)
        own = top[box] & (labels[box] == label)
        distances = ndimage.distance_transform_cdt(~own, "taxicab")
        if distances.max() >= 5:
            height, near, far = (np.median(plane[box][distances == k]) for k in (0, 2, 5))
            overlays[box] |= (distances <= 2) & (near - far < OVERLAY_EDGE * (height - far))
    return overlays


def extrapolate_peaks(plane: np.ndarray, clipped: np.ndarray) -> None:
    """Continue the slopes around areas that are clipped at white, with the least bending, so each has one crest."""
    rows, unknowns = np.argwhere(ndimage.binary_dilation(clipped)), np.flatnonzero(clipped)
    # The image is mirrored at its border, where a peak could otherwise rise without bound.
    around = np.moveaxis(rows[:, None] + [(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)], -1, 0)
    neighbours, taps = np.ravel_multi_index(tuple(around), plane.shape, "clip"), np.array([-4.0, 1, 1, 1, 1])
    equation, tap = np.nonzero(clipped.ravel()[neighbours])
    columns = np.searchsorted(unknowns, neighbours[equation, tap])
    laplacian = sparse.csr_array((taps[tap], (equation, columns)), (len(rows), len(unknowns)))
    rise = cg(laplacian.T @ laplacian, -laplacian.T @ (plane.ravel()[neighbours] @ taps), maxiter=PEAK_STEPS)[0]
    plane.ravel()[unknowns] += np.maximum(rise, 0)
