"""The rate of a quantity that is measured in every frame, with an error that its own scatter vouches for.

The values lie on a straight line in time. They scatter about it by a multiple of their stated errors, that scatter
may be correlated from one frame to the next, and a few values are outliers.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

OUTLIER = 4.685  # scatters at which a value has no weight left: Tukey's biweight, 95% efficient on normal noise
FEWEST_FOR_OUTLIERS = 5  # values; among fewer, an outlier cannot be told
REWEIGHTINGS = 6
LINE_PARAMETERS = 2
STATED_FREEDOMS = 2.0  # the stated errors count as this many values in the estimate of the scatter
MAD_TO_SIGMA = 1.4826
LEAST_SCATTER = 1e-12  # in stated errors; spares a division by 0 where the values lie exactly on a line
COVERAGE = 2.0  # errors; an interval this wide holds the truth as often as it would for a normal error


class Rate(NamedTuple):
    value: float
    error: float


UNKNOWN = Rate(np.nan, np.nan)


class _Line(NamedTuple):
    slope: float
    slope_variance: float  # if the errors are right and independent
    residuals: np.ndarray  # over their errors, without the outliers


def fit_rate(times: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Rate:
    """The slope of a robust, weighted straight line. Values that are NaN are left out.

    The error is the larger of what the stated errors and the scatter about the line give. It is widened where that
    scatter is correlated from frame to frame, as when the rate changes, and where few frames measure it.
    """
    seen = np.isfinite(values)
    times, values, errors = times[seen], values[seen], errors[seen]
    if len(times) < LINE_PARAMETERS:
        return UNKNOWN
    is_stated = np.isfinite(errors) & (errors > 0)
    has_errors = bool(is_stated.any())
    typical = np.median(errors[is_stated]) if has_errors else 1.0
    # No frame may outweigh the rest on the strength of its own small error.
    errors = np.where(is_stated, np.maximum(errors, typical), typical)
    line = _robust_line(times - times.mean(), values, errors, least_scatter=1.0 if has_errors else LEAST_SCATTER)
    return Rate(line.slope, _slope_error(line, has_errors))


def _robust_line(times: np.ndarray, values: np.ndarray, errors: np.ndarray, least_scatter: float) -> _Line:
    """Iteratively reweighted least squares. It starts from the median slope between values half the movie apart."""
    half = (len(times) + 1) // 2
    slope = np.median((values[half:] - values[:-half]) / (times[half:] - times[:-half]))
    residuals = (values - slope * times - np.median(values - slope * times)) / errors
    biweights = np.ones(len(times))
    for _ in range(REWEIGHTINGS):
        if len(times) >= FEWEST_FOR_OUTLIERS:
            scatter = max(MAD_TO_SIGMA * np.median(abs(residuals)), least_scatter)
            biweights = np.maximum(1 - (residuals / (OUTLIER * scatter)) ** 2, 0) ** 2
        weights = biweights / errors**2
        centred_times = times - np.average(times, weights=weights)
        information = np.sum(weights * centred_times**2)
        slope = np.sum(weights * centred_times * values) / information
        residuals = (values - np.average(values, weights=weights) - slope * centred_times) / errors
    return _Line(float(slope), float(1 / information), residuals[biweights > 0])


def _slope_error(line: _Line, has_errors: bool) -> float:
    prior_freedoms, least_variance = (STATED_FREEDOMS, 1.0) if has_errors else (0.0, 0.0)
    freedoms = len(line.residuals) - LINE_PARAMETERS + prior_freedoms
    if freedoms <= 0:
        return np.nan
    variance = max((np.sum(line.residuals**2) + prior_freedoms) / freedoms, least_variance)
    if not variance:
        return 0.0
    correlation = _serial_correlation(line.residuals, variance)
    values_per_independent_one = (1 + correlation) / (1 - correlation)  # in a first-order autoregression
    is_estimated = variance > least_variance
    student_factor = special.stdtrit(freedoms, special.ndtr(COVERAGE)) / COVERAGE if is_estimated else 1.0
    return float(student_factor * np.sqrt(variance * values_per_independent_one * line.slope_variance))


def _serial_correlation(residuals: np.ndarray, variance: float) -> float:
    """Between successive residuals. It is never negative, so that it can only widen an error."""
    count = len(residuals)
    measured = np.sum(residuals[1:] * residuals[:-1]) / (variance * count)
    bias = -1 / count  # which taking out the mean gives to independent values
    at_one_independent_value = 1 - 2 / count  # about; a longer correlation cannot be told
    return float(np.clip(measured - bias, 0, at_one_independent_value))
