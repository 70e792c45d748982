"""From the caller's profile to the samples that are fitted."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from linesr._imaging.checks import check_length
from linesr._imaging.defects import find_clusters, find_lone_pixels
from linesr._imaging.psf import SMALLEST_SIGMA
from linesr._imaging.variance import COARSE

FEWEST_SAMPLES = 8  # a strand, a straight background and enough left over to see the noise
SHORTEST_PROFILE = 4.0  # sigmas; a strand is about this wide
LEAST_NOISE = 1e-5  # of the profile's range, so that exact profiles have a likelihood
SHARP_SIGMA = 1.0  # samples; a narrower strand can look like a hot sample
PLATEAU = 3  # equal samples in a row at the maximum, which no strand gives


def check_profile(profile: ArrayLike) -> np.ndarray:
    """The profile as floats, with NaN for masked, infinite and saturated samples."""
    try:
        given: np.ma.MaskedArray = np.ma.asarray(profile)
    except ValueError:
        raise ValueError("profile has rows of unequal length. Pass one intensity for each position.") from None
    if given.dtype.kind not in "biuf":
        raise TypeError(f"profile must hold real numbers, not {given.dtype}.")
    if given.ndim != 1:
        raise ValueError(
            f"profile must be 1-D, but its shape is {given.shape}. Pass one channel, averaged along the strands."
        )
    values = np.ma.filled(given.astype(float), np.nan)
    values[~np.isfinite(values)] = np.nan
    if np.count_nonzero(~np.isnan(values)) >= FEWEST_SAMPLES:
        values[_saturated(values)] = np.nan
    usable = np.count_nonzero(~np.isnan(values))
    if usable < FEWEST_SAMPLES:
        raise ValueError(
            f"profile has too few samples: {usable} are finite and not saturated, and {FEWEST_SAMPLES} are needed. "
            "Take a longer profile, with background on both sides."
        )
    return values


def check_sigma(sigma: Any, values: np.ndarray) -> float:
    width, length = check_length("sigma", sigma), np.ptp(np.flatnonzero(~np.isnan(values))) + 1
    if width < SMALLEST_SIGMA:
        raise ValueError(
            f"sigma must be at least {SMALLEST_SIGMA}, not {sigma!r}. Give the PSF's standard deviation in samples."
        )
    if SHORTEST_PROFILE * width > length:
        raise ValueError(
            f"sigma={width:g} is too wide for a profile of {length} samples. It is a standard deviation in samples, "
            f"not in nm. Correct it, or take a profile of at least {SHORTEST_PROFILE:g} sigmas."
        )
    return width


def without_defects(values: np.ndarray, sigma: float) -> np.ndarray:
    """The profile with NaN for hot and dead samples and their clusters, which are sharper than any strand."""
    used, places = ~np.isnan(values), np.arange(len(values))
    if sigma < SHARP_SIGMA or used.sum() < 2 * FEWEST_SAMPLES:
        return values
    used &= ~find_clusters(np.tile(values, (2, 1)), np.tile(used, (2, 1)))[0]
    # In three rows that are shifted by three, a sample's eight neighbours are the four on either side of it.
    rows = sliding_window_view(np.pad(np.interp(places, places[used], values[used]), 4, "reflect"), len(values) + 2)
    lone = find_lone_pixels(rows[::3].copy(), np.tile(np.pad(used, 1), (3, 1)))[1, 1:-1]
    return np.where(used & ~lone, values, np.nan)


def least_noise(values: np.ndarray) -> float:
    """From the step between intensities. A run of zero counts does not mean that there is no noise."""
    levels = np.unique(values[~np.isnan(values)])
    return max(float(np.sqrt(COARSE) * np.diff(levels).min(initial=1)), LEAST_NOISE)


def bin_samples(values: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean place and value of the usable samples in each run of `factor`, with places in runs."""
    places = np.flatnonzero(~np.isnan(values))
    _, runs, counts = np.unique((places - places[0]) // factor, return_inverse=True, return_counts=True)
    return np.bincount(runs, places) / (counts * factor), np.bincount(runs, values[places]) / counts


def _saturated(values: np.ndarray) -> np.ndarray:
    """Samples on a plateau at the maximum. A clipped strand has too few of them for an image's `find_saturated`."""
    at_top = values == np.nanmax(values)
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    piled = counts[-4:-1].max(initial=0) < counts[-1] < counts.sum() / 2  # beyond half, it is a flat background
    return at_top & piled & sliding_window_view(at_top, PLATEAU).all(axis=1).any()
