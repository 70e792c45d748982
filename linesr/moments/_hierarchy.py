"""One order of the hierarchy of De Castro et al.: the signed measure of least total variation with given moments."""

from dataclasses import dataclass

import numpy as np

from linesr.moments._chebyshev import Polynomial
from linesr.moments._cone import MomentCone, minimise
from linesr.moments._domain import Domain
from linesr.moments._extraction import extract_points

LEAST_GAIN = 1e-9  # a combination of the moments that is this small on the domain holds only their rounding
CONSISTENT = 1e-6  # relative; what such a combination may hold, so that moments in single precision pass
# Eigenvalues below these shares of the total variation count as 0, in turn. Clarabel leaves 1e-8 to 1e-4.
RANK_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
REPRODUCED = 1e-6  # of the total variation, for the moments; of the box, for the domain
MAX_GAP = 1e-5  # between the total variation of the points and its lower bound, relative
MAX_STEPS = 30

INCONSISTENT = (
    "The moments are inconsistent: no signed measure on the domain has them. They contradict its equalities, or come "
    "from points outside it. Check the moments, or widen the domain."
)


@dataclass(frozen=True)
class Candidate:
    points: np.ndarray  # in the box's coordinates
    weights: np.ndarray
    misfit: float
    doubt: str  # why it is not certified, or nothing


class Relaxation:
    """The moment constraints as `rows @ moments = targets`, with orthonormal rows and targets of norm 1."""

    def __init__(self, moments: Polynomial, domain: Domain, order: int) -> None:
        self.domain, self.cone = domain, MomentCone(domain, order)
        rows = self.cone.basis.from_monomials(list(moments), domain.centre, domain.radius)
        sizes = np.linalg.norm(rows, axis=1)
        left, gains, right = np.linalg.svd(rows / sizes[:, None] @ self.cone.free, full_matrices=False)
        kept = gains > LEAST_GAIN
        given = np.array(list(moments.values()))
        scaled = given / sizes
        if np.abs(scaled - left[:, kept] @ (left[:, kept].T @ scaled)).max() > CONSISTENT * np.abs(scaled).max():
            raise ValueError(INCONSISTENT)
        self._mixing = (left[:, kept] / gains[kept]).T / sizes
        targets = self._mixing @ given
        largest = np.abs(targets).max()
        self.scale = float(largest * np.linalg.norm(targets / largest))
        self._targets, self._reduced = targets / self.scale, right[kept]
        self._rows = self._mixing @ rows

    def solve(self) -> tuple[Candidate, np.ndarray] | None:
        """The best points, and the dual polynomial's coefficient for each given moment. None if the solver fails."""
        (plus, above), (minus, below) = self.cone.variable(), self.cone.variable()
        agreement = self._reduced @ (plus - minus) == self._targets
        bound = minimise((self.cone.free @ (plus + minus))[0], [agreement, *above, *below])
        if bound == np.inf:
            raise ValueError(INCONSISTENT)
        if not np.isfinite(bound):
            return None
        parts = [self.cone.free @ part.value for part in (plus, minus)]
        candidates = [self._extract(parts, bound, tolerance) for tolerance in RANK_TOLERANCES]
        best = min(candidates, key=lambda c: (bool(c.doubt), max(c.misfit, REPRODUCED), len(c.points)))
        return best, -agreement.dual_value @ self._mixing

    def _extract(self, parts: list[np.ndarray], bound: float, tolerance: float) -> Candidate:
        found = [extract_points(part, self.cone.basis, self.domain.least_order, tolerance * bound) for part in parts]
        points, weights, misfit = self._polish(np.concatenate([points for points, _ in found]))
        misfit /= max(bound, 1)
        doubt = ""
        if not all(flat for _, flat in found):
            doubt = "the rank test failed"
        elif misfit > REPRODUCED:
            doubt = "no points in the domain were found that reproduce the moments"
        elif np.abs(weights).sum() > bound * (1 + MAX_GAP):
            doubt = "a measure of smaller total variation may have the same moments"
        return Candidate(points, weights, misfit, doubt)

    def _polish(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Gauss-Newton on the moments and the domain's conditions, since the conic solver gives only a few digits."""
        points = np.clip(points, -1, 1)
        weights = np.linalg.lstsq(self._rows @ self.cone.basis.values(points), self._targets)[0]
        best = points, weights, np.inf
        for _ in range(MAX_STEPS):
            residual, jacobian = self._linearise(points, weights)
            misfit = float(np.linalg.norm(residual))
            if misfit >= best[2]:
                break
            best = points, weights, misfit
            step = np.linalg.lstsq(jacobian, -residual, rcond=LEAST_GAIN)[0].reshape(1 + self.domain.dimension, -1)
            points, weights = np.clip(points + step[1:].T, -1, 1), weights + step[0]
        return best

    def _linearise(self, points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual, and its derivatives by the weights and then by each coordinate."""
        basis = self.cone.basis
        values, slopes = basis.values(points), [basis.values(points, axis) for axis in range(basis.dimension)]
        residuals = [self._rows @ values @ weights - self._targets]
        jacobians = [self._rows @ np.hstack([values, *(slope * weights for slope in slopes)])]
        for conditions, ceiling in ((self.domain.zero, np.inf), (self.domain.nonnegative, 0.0)):
            for factor, _ in conditions:
                levels = factor @ values[: len(factor)]
                binding = levels < ceiling
                changes = [np.zeros(len(points)), *(factor @ slope[: len(factor)] for slope in slopes)]
                residuals.append(levels[binding])
                jacobians.append(np.hstack([np.diag(change) for change in changes])[binding])
        return np.concatenate(residuals), np.concatenate(jacobians)
