"""Checks of the arguments of the spectral estimators."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr.spectral._problem import Intervals
from linesr.spectral._tones import rounding_level

MAX_SAMPLES = {"prony": 2048, "ast": 512, "sdp": 256, "reweighted": 512}  # distinct indices
MAX_SPAN = {"prony": 2048, "ast": 2**18, "sdp": 2**18, "reweighted": 2**13}  # grid points


def check_samples(samples: ArrayLike, name: str = "samples") -> np.ndarray:
    """Complex samples, with NaN for masked ones."""
    try:
        values: np.ma.MaskedArray = np.ma.asarray(samples)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length. Pass a vector, or a column per snapshot.") from None
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real or complex numbers, not {values.dtype}.")
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"{name} must be a vector or have a column per snapshot, but its shape is {values.shape}.")
    return np.ma.filled(values.astype(complex), np.nan)


def check_indices(indices: ArrayLike | None, count: int) -> np.ndarray:
    if indices is None:
        return np.arange(count)
    values = np.asarray(indices)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"indices must be integers, not {values.dtype}. For a mask, pass np.flatnonzero(mask).")
    if values.shape != (count,):
        raise ValueError(f"indices must hold one integer for each of the {count} samples, not shape {values.shape}.")
    if not np.all((values == np.round(values)) & (np.abs(values.astype(float)) < 2**53)):
        raise ValueError(
            "indices must be whole numbers. For samplers at other rates or delays, use estimate_multirate."
        )
    return values.astype(np.int64)


def check_noise(noise: Any) -> float | None:
    if noise is None:
        return None
    if isinstance(noise, bool) or not isinstance(noise, Real):
        raise TypeError(f"noise must be a standard deviation or None, not {noise!r}.")
    if not 0 <= float(noise) < np.inf:
        raise ValueError(f"noise must be finite and 0 or more, not {noise!r}. Pass None to estimate it.")
    return float(noise)


def check_intervals(intervals: ArrayLike | None) -> Intervals:
    """Sorted (low, high) pairs, with overlapping ones joined."""
    if intervals is None:
        return ()
    try:
        pairs = np.atleast_2d(np.asarray(intervals, float))
    except (TypeError, ValueError):
        raise TypeError(f"intervals must be (low, high) pairs of numbers, not {intervals!r}.") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0 or not np.isfinite(pairs).all():
        raise ValueError(f"intervals must be one or more finite (low, high) pairs, or None, not {intervals!r}.")
    joined: list[tuple[float, float]] = []
    for low, high in sorted(pairs.tolist()):
        if low >= high:
            raise ValueError(f"intervals holds ({low:g}, {high:g}), which is empty. Give each as (low, high).")
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return tuple(joined)


def check_bands(intervals: ArrayLike | None) -> Intervals:
    """Intervals of frequencies. One that covers them all is no constraint."""
    bands = check_intervals(intervals)
    if any(low < -1 or high > 1 for low, high in bands):
        raise ValueError(
            f"intervals must be in cycles per sample, from -1 to 1, not {intervals!r}. Divide by the sampling rate."
        )
    return () if any(high - low >= 1 for low, high in bands) else bands


def check_coverage(indices: np.ndarray, method: str, count: int | None, intervals: Intervals) -> None:
    """Check that these distinct, increasing indices can determine the frequencies, and are not too many."""
    if len(indices) < 2 * (count or 1):
        raise ValueError(
            f"Too few samples: {count or 1} frequencies need {2 * (count or 1)} distinct indices with finite samples, "
            f"and there are {len(indices)}. Give more samples, or lower num_frequencies."
        )
    span = int(indices[-1] - indices[0]) + 1
    if len(indices) > MAX_SAMPLES[method] or span > MAX_SPAN[method]:
        raise ValueError(
            f"{len(indices)} samples on a grid of {span} points are too many: method={method!r} takes up to "
            f"{MAX_SAMPLES[method]} samples on {MAX_SPAN[method]} points. Pass a shorter stretch."
        )
    stride = int(np.gcd.reduce(np.diff(indices)))
    if stride > 1 and not (intervals and intervals[-1][1] - intervals[0][0] <= 1 / stride):
        raise ValueError(
            f"The indices of the finite samples are all multiples of {stride} apart, so frequencies 1/{stride} apart "
            f"look the same. Divide the indices by {stride}, or give intervals no wider than 1/{stride}."
        )
    if method == "prony" and (span > len(indices) or intervals):
        raise ValueError(
            "method='prony' takes no intervals, and needs consecutive indices with no NaN among the samples. "
            "Use method='ast' or 'reweighted'."
        )


def merge_repeats(samples: np.ndarray, indices: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean sample at each distinct index, those indices in order, and how often each occurs."""
    distinct, rows, repeats = np.unique(indices, return_inverse=True, return_counts=True)
    means = np.zeros((len(distinct), samples.shape[1]), complex)
    np.add.at(means, rows, samples / repeats[rows, None])
    if exact and len(samples) and np.abs(samples - means[rows]).max() > 10 * rounding_level(samples):
        raise ValueError(
            "Repeated samples of the same index or time differ, although noise=0 says that they are exact. "
            "Give their noise, or noise=None to estimate it."
        )
    return means, distinct, repeats.astype(float)
