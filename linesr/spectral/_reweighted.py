"""Iterative reweighted least squares with dictionary refinement (Fang et al., Algorithm II, for several snapshots).

It lowers `sum(log(|z|**2 + epsilon)) + weight * |samples - atoms(positions) @ z|**2`. Each iteration bounds the
logarithms by a quadratic at the current z, moves the positions downhill on that bound, and solves it for z. The weight
is the paper's lambda: a larger one fits more closely and is less sparse.
"""

from dataclasses import dataclass

import numpy as np

from linesr.spectral._dictionary import Dictionary, descend, fit_amplitudes

# A round starts with epsilon at the power of the strongest atom still missing.
FIRST_THRESHOLD = 0.005  # of that atom's energy: what an atom must explain while the atoms settle
SETTLING_ITERATIONS = 20  # with the first weight
EPSILON_DECAY = 0.6  # per iteration
MAX_WEIGHT_CHANGE = 1.5  # per iteration, so that atoms have time to move before they are judged
PRUNING = 1e-4  # of the power at which an atom just survives
MERGING = 0.02  # of the dictionary's reach; atoms this close act as one
TOLERANCE = 1e-3  # on the change of the residual, relative to it
ROUNDING = 1e-14  # of the samples' energy
MAX_ITERATIONS = 300
MAX_ROUNDS = 5  # each finds atoms down to about a tenth of its strongest


@dataclass(frozen=True)
class Reweighted:
    positions: np.ndarray
    amplitudes: np.ndarray
    residual: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Reweighting:
    """Keeps the atoms that explain `threshold` times the noise's variance, which None takes from the residual."""

    dictionary: Dictionary
    threshold: float
    noise: float | None = None
    positive: bool = False  # prune atoms with a negative amplitude

    def solve(self, samples: np.ndarray, grid: np.ndarray) -> Reweighted:
        """Start from atoms on `grid`. A pruned atom cannot return, so start again while the residual holds one."""
        atoms = self.dictionary.atoms(grid)[0]
        energies = np.sum(np.abs(atoms) ** 2, axis=0)
        found = Reweighted(grid[:0], samples[:0], samples, True)
        for attempt in range(MAX_ROUNDS):
            overlaps = atoms.conj().T @ found.residual
            overlaps = np.maximum(overlaps, 0) if self.positive else np.abs(overlaps)
            strongest = float(np.max(np.sum(overlaps**2, axis=1) / np.maximum(energies, 1e-6 * energies.max())))
            if strongest <= (self._cost_of_atom(samples, found.residual) if attempt else 0):
                break
            before, found = found, self._iterate(samples, found, grid, strongest, float(energies.max()))
            if np.linalg.norm(found.residual) >= 0.99 * np.linalg.norm(before.residual):
                return before
        return found

    def _cost_of_atom(self, samples: np.ndarray, residual: np.ndarray) -> float:
        variance = np.mean(np.abs(residual) ** 2) if self.noise is None else self.noise**2
        return float(max(self.threshold * variance, ROUNDING * np.vdot(samples, samples).real))

    def _iterate(
        self, samples: np.ndarray, start: Reweighted, grid: np.ndarray, strongest: float, energy: float
    ) -> Reweighted:
        positions = np.concatenate([start.positions, grid])
        powers = np.pad(np.sum(np.abs(start.amplitudes) ** 2, axis=1), (0, len(grid)))
        epsilon, cost, damping, residual = strongest / energy, FIRST_THRESHOLD * strongest, 1.0, start.residual
        for iteration in range(MAX_ITERATIONS):
            # A lone atom has a fixed point other than zero only if it explains more than 4 / weight.
            weight = 4 / cost
            fit = fit_amplitudes(self.dictionary, samples, positions, 1 / (weight * (powers + epsilon)))
            fit, damping = descend(self.dictionary, samples, fit, damping)
            change, residual = np.linalg.norm(fit.residual - residual), fit.residual
            positions, amplitudes = _merge(fit.positions, fit.amplitudes, MERGING * self.dictionary.reach)
            powers, faint = np.sum(np.abs(amplitudes) ** 2, axis=1), PRUNING * cost / energy
            epsilon = max(epsilon * EPSILON_DECAY, faint)
            kept = amplitudes[:, 0] > 0 if self.positive else np.ones(len(powers), bool)
            wanted = cost
            if iteration >= SETTLING_ITERATIONS:
                kept &= powers > faint
                wanted = self._cost_of_atom(samples, residual)
                cost = float(np.clip(wanted, cost / MAX_WEIGHT_CHANGE, cost * MAX_WEIGHT_CHANGE))
            positions, amplitudes, powers = positions[kept], amplitudes[kept], powers[kept]
            if not kept.any():
                return Reweighted(positions, amplitudes, samples, True)
            still = change <= TOLERANCE * max(np.linalg.norm(residual), np.sqrt(cost))
            if still and kept.all() and cost == wanted and iteration > SETTLING_ITERATIONS:
                return Reweighted(positions, amplitudes, residual, True)
        return Reweighted(positions, amplitudes, residual, False)


def _merge(positions: np.ndarray, amplitudes: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(positions)
    starts = np.flatnonzero(np.diff(positions[order], prepend=-np.inf) > distance)
    weights = np.linalg.norm(amplitudes[order], axis=1) + np.finfo(float).tiny
    centres = np.add.reduceat(weights * positions[order], starts) / np.add.reduceat(weights, starts)
    return centres, np.add.reduceat(amplitudes[order], starts)
