"""Checks of the arguments of `recover_measure`."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from linesr.moments._chebyshev import Polynomial


def check_terms(name: str, terms: Any, dimension: int | None = None) -> Polynomial:
    """A dict from tuples of exponents, all of one length, to finite numbers."""
    if not isinstance(terms, Mapping):
        raise TypeError(f"{name} must be a dict from exponent tuples to numbers, such as {{(0,): 1, (2,): -1}}.")
    if not terms:
        raise ValueError(f"{name} is empty. Give at least one exponent tuple with its value.")
    for powers, value in terms.items():
        if not (isinstance(powers, tuple) and powers and all(isinstance(power, Integral) for power in powers)):
            raise TypeError(f"{name} has the key {powers!r}. Each key must be a tuple of whole numbers, such as (2,).")
        if min(powers) < 0:
            raise ValueError(f"{name} has the key {powers!r}. Exponents must be 0 or more.")
        dimension = dimension or len(powers)
        if len(powers) != dimension:
            raise ValueError(f"{name} has the key {powers!r}. Give each key one exponent for each of {dimension} axes.")
        if not isinstance(value, Real):
            raise TypeError(f"{name} has {value!r} at {powers}. Each value must be a real number.")
        if not math.isfinite(value):
            raise ValueError(f"{name} has {value!r} at {powers}. Each value must be finite; leave out unknown moments.")
    return {tuple(map(int, powers)): float(value) for powers, value in terms.items()}


def check_polynomials(name: str, polynomials: Any, dimension: int) -> list[Polynomial]:
    """One polynomial or several, without their zero terms."""
    if isinstance(polynomials, Mapping):
        polynomials = [polynomials]
    if not isinstance(polynomials, Iterable):
        raise TypeError(f"{name} must be a list of polynomials, each a dict from exponent tuples to coefficients.")
    checked = [check_terms(f"A polynomial in {name}", polynomial, dimension) for polynomial in polynomials]
    return [{powers: value for powers, value in terms.items() if value} for terms in checked if any(terms.values())]
