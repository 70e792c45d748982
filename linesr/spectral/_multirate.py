"""Samplers at several rates and delays, as one sampler with gaps on their minimal common grid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr.spectral._checks import MAX_SPAN, check_samples
from linesr.spectral._estimate import Spectrum, estimate_spectrum

MAX_DENOMINATOR = 10_000  # of a ratio of floats; beyond it, irrational numbers begin to pass for fractions
ROUNDING = 1e-12  # relative

Number = float | Fraction


@dataclass(frozen=True)
class CommonGrid:
    """Point n is at time `start + n / rate`, and each sampler takes the points in its array of `indices`."""

    rate: float
    start: float
    indices: list[np.ndarray]


def estimate_multirate(grids: Iterable[tuple[ArrayLike, Number, Number]], *, noise: float | None = None) -> Spectrum:
    """Find tones from several uniform samplers at once, up to half the rate of their common grid.

    Parameters
    ----------
    grids : iterable of (samples, rate, delay)
        One for each sampler, whose sample k is taken at time ``(k - delay) / rate``. Rates and delays may be
        `fractions.Fraction`; floats must be in simple ratios.
    noise : float, optional
        The standard deviation of one sample: 0 for exact data, None to estimate it.

    Returns
    -------
    Spectrum
        Frequencies are centred on 0, in the unit of `rate`.

    Examples
    --------
    >>> import numpy as np
    >>> slow, fast = (np.exp(2j * np.pi * 5.2 * np.arange(10) / rate) for rate in (3, 4))
    >>> estimate_multirate([(slow, 3, 0), (fast, 4, 0)]).frequencies.round(6).tolist()
    [5.2]
    """
    try:
        samplers = [(samples, rate, delay) for samples, rate, delay in grids]
    except (TypeError, ValueError):
        raise TypeError("grids must be a list that holds (samples, rate, delay) for each sampler.") from None
    if not samplers:
        raise ValueError("grids is empty. Pass (samples, rate, delay) for each sampler.")
    records = [check_samples(sampler[0], "The samples in grids") for sampler in samplers]
    if len({record.shape[1:] for record in records}) > 1:
        raise ValueError("The samplers in grids have different numbers of snapshots. Give each the same columns.")
    grid = common_grid([len(record) for record in records], [s[1] for s in samplers], [s[2] for s in samplers])
    found = estimate_spectrum(np.concatenate(records), np.concatenate(grid.indices), noise=noise)
    frequencies = found.frequencies * grid.rate
    amplitudes = (found.amplitudes.T * np.exp(-2j * np.pi * frequencies * grid.start)).T
    return Spectrum(frequencies, amplitudes, found.converged)


def common_grid(counts: Sequence[int], rates: Sequence[Number], delays: Sequence[Number]) -> CommonGrid:
    """The coarsest uniform grid that holds every sample, in exact arithmetic."""
    exact = all(isinstance(value, Rational) for value in (*rates, *delays))
    paces, lags = [_fraction("rate", rate) for rate in rates], [_fraction("delay", delay) for delay in delays]
    if min(paces) <= 0:
        raise ValueError(f"Each rate in grids must be positive, not {float(min(paces)):g}.")
    # Times are counted in periods of the first sampler, from its first sample.
    periods = [paces[0] / pace for pace in paces]
    firsts = [lags[0] - lag * period for lag, period in zip(lags, periods, strict=True)]
    if not exact:
        periods, firsts = [_simplify(p, "rates") for p in periods], [_simplify(t, "delays") for t in firsts]
    steps = firsts + [period for period, count in zip(periods, counts, strict=True) if count > 1]
    denominator = math.lcm(*(step.denominator for step in steps))
    spacing = Fraction(math.gcd(*(int(step * denominator) for step in steps)) or 1, denominator)
    starts = [int((first - min(firsts)) / spacing) for first in firsts]
    strides = [int(period / spacing) if count > 1 else 0 for period, count in zip(periods, counts, strict=True)]
    size = 1 + max(start + stride * (count - 1) for start, stride, count in zip(starts, strides, counts, strict=True))
    if size > MAX_SPAN["ast"]:
        raise ValueError(
            f"The common grid of the samplers in grids has {size} points, above the limit of {MAX_SPAN['ast']}. "
            "Use rates and delays in simpler ratios, or fewer samples."
        )
    indices = [start + stride * np.arange(count) for start, stride, count in zip(starts, strides, counts, strict=True)]
    return CommonGrid(float(paces[0] / spacing), float((min(firsts) - lags[0]) / paces[0]), indices)


def _fraction(name: str, value: Any) -> Fraction:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"Each {name} in grids must be a number, not {value!r}.")
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not math.isfinite(value):
        raise ValueError(f"Each {name} in grids must be finite, not {value!r}.")
    return Fraction(str(value))  # the shortest decimal, so that a float32 means what was typed


def _simplify(ratio: Fraction, name: str) -> Fraction:
    simple = ratio.limit_denominator(MAX_DENOMINATOR)
    if abs(simple - ratio) > ROUNDING * max(abs(float(ratio)), 1.0):
        raise ValueError(
            f"The samplers in grids have no common grid: their {name} give the ratio {float(ratio)!r}, which is no "
            f"fraction with a denominator up to {MAX_DENOMINATOR}. Round them, or pass them as fractions.Fraction."
        )
    return simple
