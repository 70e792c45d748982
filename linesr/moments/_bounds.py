"""A box that holds the domain closely. Without it, moments of high degree would differ by many powers of ten."""

from dataclasses import replace

import numpy as np

from linesr.moments._chebyshev import Polynomial
from linesr.moments._cone import MomentCone, minimise
from linesr.moments._domain import Domain, degree_of

ZOOM = 8  # the most by which a box grows or shrinks in a round; the solver sees no detail far below the box's size
MAX_ROUNDS = 7
SURE_ROUNDS = 2  # in boxes larger still, conditions that contradict each other can seem to be met
MAX_SHRINKS = 3  # a domain that is smaller still is as good as one point
INSIDE = 0.95  # of the box's radius; a bound beyond this may be the box's own
MARGIN = 1.02  # keeps the final box clear of the domain, whatever the solver's error


def enclose(inequalities: list[Polynomial], equalities: list[Polynomial], dimension: int) -> Domain:
    """Bound each coordinate by the relaxation, in boxes that grow or shrink until they fit."""
    radius = ZOOM / 2 * max(map(_size_of_roots, inequalities + equalities), default=0.0) or 1.0
    start = Domain(inequalities, equalities, np.zeros(dimension), np.full(dimension, radius))
    met = False
    for order in (start.least_order, start.least_order + 1):
        domain, shrunk = start, 0
        for attempt in range(MAX_ROUNDS):
            low, high = _extent(domain, order)
            inside = (low > -INSIDE) & (high < INSIDE)
            if not inside.all():
                if shrunk:  # what seemed a small domain was the solver's error
                    break
                met |= attempt < SURE_ROUNDS and bool(np.isfinite(low).all())
                domain = replace(domain, radius=domain.radius * np.where(inside, 1, ZOOM))
                continue
            halves = np.maximum((high - low) / 2, 1 / ZOOM**2)
            centre = domain.centre + domain.radius * (low + high) / 2
            tight = replace(domain, centre=centre, radius=MARGIN * domain.radius * halves)
            if halves.max() > 1 / ZOOM or shrunk == MAX_SHRINKS:
                return tight
            domain, shrunk = replace(tight, radius=2 * tight.radius), shrunk + 1
    if not met:
        raise ValueError(
            "The domain is empty: no point has all inequalities >= 0 and all equalities = 0. Check their signs."
        )
    raise ValueError(
        "The domain is not bounded, or its inequalities do not show that it is. Add a ball that holds the points to "
        "inequalities, such as {(0,): 4, (2,): -1} for 4 - x**2 >= 0."
    )


def _extent(domain: Domain, order: int) -> np.ndarray:
    """The least and greatest mean of each coordinate under a probability measure; NaN if there is none."""
    cone = MomentCone(domain, order)
    if cone.free.shape[1] == 0:
        return np.full((2, domain.dimension), np.nan)
    unknowns, constraints = cone.variable()
    moments = cone.free @ unknowns
    constraints.append(moments[0] == 1)
    ends = [
        [sign * minimise(sign * moments[1 + axis], constraints) for axis in range(domain.dimension)] for sign in (1, -1)
    ]
    return np.where(np.isfinite(ends), ends, np.nan)


def _size_of_roots(polynomial: Polynomial) -> float:
    """Roughly how far from the origin the highest terms begin to outweigh the others."""
    degree = degree_of(polynomial)
    top = max(abs(value) for powers, value in polynomial.items() if sum(powers) == degree)
    lower = [(abs(value) / top, degree - sum(powers)) for powers, value in polynomial.items() if sum(powers) < degree]
    return max((ratio ** (1 / gap) for ratio, gap in lower), default=0.0)
