"""Least squares over atoms that depend smoothly on one position each, such as tones or blurred strands."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

LEAST_RIDGE = 1e-13  # relative to an atom's energy; keeps coinciding atoms solvable
MAX_DAMPING = 1e6  # beyond this, no step lowers the cost
MAX_STEPS = 60


class Dictionary(Protocol):
    @property
    def reach(self) -> float:
        """How far an atom may move in one step and still resemble itself."""

    def atoms(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An atom per column, and their derivatives by position."""

    def confine(self, positions: np.ndarray) -> np.ndarray:
        """The nearest positions that are allowed."""


@dataclass(frozen=True)
class Fit:
    """The amplitudes that minimise `|samples - atoms @ amplitudes|**2 + sum(ridge * |amplitudes|**2)`."""

    positions: np.ndarray
    amplitudes: np.ndarray  # a row per atom and a column per snapshot
    residual: np.ndarray
    cost: float
    ridge: np.ndarray
    atoms: np.ndarray
    slopes: np.ndarray
    normal: np.ndarray  # the matrix that was solved, for atoms or for samples, whichever are fewer

    @property
    def powers(self) -> np.ndarray:
        return np.sum(np.abs(self.amplitudes) ** 2, axis=1)

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def fit_amplitudes(
    dictionary: Dictionary, samples: np.ndarray, positions: np.ndarray, ridge: np.ndarray | float = 0.0
) -> Fit:
    atoms, slopes = dictionary.atoms(positions)
    adjoint = atoms.conj().T
    floor = LEAST_RIDGE * np.vdot(atoms, atoms).real / max(len(positions), 1)
    ridges = np.maximum(ridge, np.full(len(positions), floor))
    if len(positions) <= len(samples):
        normal = adjoint @ atoms + np.diag(ridges)
        amplitudes = np.linalg.solve(normal, adjoint @ samples)
    else:
        normal = (atoms / ridges) @ adjoint + np.eye(len(samples))
        amplitudes = adjoint @ np.linalg.solve(normal, samples) / ridges[:, None]
    residual = samples - atoms @ amplitudes
    cost = np.vdot(residual, residual).real + np.vdot(amplitudes, ridges[:, None] * amplitudes).real
    return Fit(positions, amplitudes, residual, float(cost), ridges, atoms, slopes, normal)


def descend(dictionary: Dictionary, samples: np.ndarray, fit: Fit, damping: float) -> tuple[Fit, float]:
    """Move the atoms by one damped Gauss-Newton step that lowers the cost, if there is one."""
    gradient = np.sum(fit.amplitudes.conj() * (fit.slopes.conj().T @ fit.residual), axis=1).real
    diagonal = fit.powers * np.sum(np.abs(fit.slopes) ** 2, axis=0) + np.finfo(float).tiny
    # An atom that presses against its bound must not steer the others.
    nudged = fit.positions + 1e-6 * dictionary.reach * np.sign(gradient)
    free = np.abs(dictionary.confine(nudged) - fit.positions) > 1e-9 * dictionary.reach
    gradient *= free
    few = len(fit.positions) <= len(samples)
    if few:
        overlap = fit.atoms.conj().T @ fit.slopes
        unexplained = fit.slopes.conj().T @ fit.slopes - overlap.conj().T @ np.linalg.solve(fit.normal, overlap)
        hessian = (unexplained * (fit.amplitudes.conj() @ fit.amplitudes.T)).real * np.outer(free, free)
    while damping < MAX_DAMPING and gradient.any():
        if few:
            step = np.linalg.solve(hessian + np.diag(damping * diagonal), gradient)
        else:
            step = gradient / ((1 + damping) * diagonal)
        moved = dictionary.confine(fit.positions + np.clip(step, -dictionary.reach, dictionary.reach))
        trial = fit_amplitudes(dictionary, samples, moved, fit.ridge)
        if trial.cost <= fit.cost:
            return trial, max(damping / 10, 1e-12)
        damping *= 10
    return fit, 1.0


def refit(dictionary: Dictionary, samples: np.ndarray, positions: np.ndarray, tol: float = 1e-6) -> Fit:
    """Fit positions and amplitudes with no penalty, until a step gains less than the fraction `tol` of the cost."""
    fit, damping = fit_amplitudes(dictionary, samples, positions), 1e-3
    for _ in range(MAX_STEPS):
        before = fit.cost
        fit, damping = descend(dictionary, samples, fit, damping)
        if before - fit.cost <= tol * before:
            break
    return fit
