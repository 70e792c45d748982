"""A set given by polynomial inequalities and equalities, seen in a box that is scaled to [-1, 1]^d."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linesr.moments._chebyshev import Basis, Polynomial


class Condition(NamedTuple):
    """A polynomial in the box's coordinates, with Chebyshev coefficients of norm 1."""

    coefficients: np.ndarray
    degree: int


@dataclass(frozen=True)
class Domain:
    inequalities: list[Polynomial]
    equalities: list[Polynomial]
    centre: np.ndarray
    radius: np.ndarray

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def least_order(self) -> int:
        """Half the highest degree, rounded up: k_X in De Castro et al."""
        return max([1, *((degree_of(polynomial) + 1) // 2 for polynomial in self.inequalities + self.equalities)])

    @cached_property
    def nonnegative(self) -> list[Condition]:
        """The inequalities and the ball around the box, which is the proof of compactness that the hierarchy needs."""
        squares = (Basis(self.dimension, 2).exponents == 2).any(axis=1)
        ball = np.where(squares, -1.0, 0.0)
        ball[0] = self.dimension
        return [*map(self._scaled, self.inequalities), Condition(ball / np.linalg.norm(ball), 2)]

    @cached_property
    def zero(self) -> list[Condition]:
        return list(map(self._scaled, self.equalities))

    def _scaled(self, polynomial: Polynomial) -> Condition:
        basis = Basis(self.dimension, degree_of(polynomial))
        coefficients = list(polynomial.values()) @ basis.from_monomials(list(polynomial), self.centre, self.radius)
        return Condition(coefficients / np.linalg.norm(coefficients), basis.degree)


def degree_of(polynomial: Polynomial) -> int:
    return max(map(sum, polynomial))
