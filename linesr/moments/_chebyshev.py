"""Polynomials in several variables, as coefficients of products of Chebyshev polynomials on [-1, 1]^d.

Terms are ordered by total degree, so the coefficients of a lower degree are the start of those of a higher one.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

Exponents = tuple[int, ...]
Polynomial = dict[Exponents, float]  # in monomials, as the caller writes it


def count_terms(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, dimension)


@dataclass(frozen=True)
class Basis:
    """The terms up to a total degree."""

    dimension: int
    degree: int

    def __len__(self) -> int:
        return count_terms(self.dimension, self.degree)

    @property
    def exponents(self) -> np.ndarray:
        return np.array(list(_places(self)))

    def up_to(self, degree: int) -> "Basis":
        return Basis(self.dimension, degree)

    def values(self, points: np.ndarray, slope_axis: int | None = None) -> np.ndarray:
        """Each term (row) at each point (column), or its derivative along one axis."""
        values = np.ones((len(self), len(points)))
        for axis, powers in enumerate(self.exponents.T):
            terms = chebyshev.chebder(np.eye(self.degree + 1), int(axis == slope_axis))
            values *= chebyshev.chebval(points[:, axis], terms)[powers]
        return values

    def from_monomials(self, monomials: list[Exponents], centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """A row of coefficients in u for each monomial in `x = centre + radius * u`."""
        rows = np.ones((len(monomials), len(self)))
        for axis, powers in enumerate(self.exponents.T):
            table = np.zeros((self.degree + 1, self.degree + 1))
            for power in range(self.degree + 1):
                terms = chebyshev.chebpow([centre[axis], radius[axis]], power, maxpower=self.degree)
                table[power, : len(terms)] = terms
            rows *= table[np.ix_([monomial[axis] for monomial in monomials], powers)]
        return rows

    def times(self, factor: np.ndarray, degree: int) -> sparse.csr_array:
        """A row of coefficients for each term times `factor`, a polynomial of this degree."""
        spread = sparse.kron(sparse.eye_array(len(self)), factor[None])
        return sparse.csr_array(spread @ products(self, self.up_to(degree)))


@cache
def _places(basis: Basis) -> dict[Exponents, int]:
    axes = range(basis.dimension)
    picks = (p for total in range(basis.degree + 1) for p in itertools.combinations_with_replacement(axes, total))
    return {tuple(map(pick.count, axes)): place for place, pick in enumerate(picks)}


@cache
def products(left: Basis, right: Basis) -> sparse.csr_array:
    """A row of coefficients for each pair of terms, by `2 T[a] T[b] = T[a + b] + T[|a - b|]` along each axis."""
    places = _places(left.up_to(left.degree + right.degree))
    rows, columns, shares = [], [], []
    for row, pair in enumerate(itertools.product(_places(left), _places(right))):
        terms = list(itertools.product(*({a + b, abs(a - b)} for a, b in zip(*pair, strict=True))))
        rows += [row] * len(terms)
        columns += [places[term] for term in terms]
        shares += [1 / len(terms)] * len(terms)
    return sparse.csr_array((shares, (rows, columns)), shape=(len(left) * len(right), len(places)))
