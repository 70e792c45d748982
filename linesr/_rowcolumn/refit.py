"""The amplitude refit (74), and with it the choice of the candidates that the image bears out."""

import math

import numpy as np
from scipy.special import ndtri

from linesr._linalg.compiled import kernel
from linesr._rowcolumn.family import Family
from linesr._rowcolumn.problem import Problem

FALSE_ALARMS = 1e-3  # lines per image of pure noise
TRIALS_PER_AREA = 2.0  # independent lines per squared sigma of image, from Rice's formula for the maxima of a field
FAINTEST_SHARE = 0.03  # of the strongest line's signal; less may be that line's own error
LEAST_NEW = 0.05  # share of a candidate's norm that lines already chosen, slightly moved, must not explain
LEAST_SEEN = 2.0  # sigmas of a candidate's length that must lie on used pixels
REACH = 5.0  # widths from a line at which its profile ends


def threshold(problem: Problem) -> float:
    """How many standard errors an amplitude must reach to be more than noise."""
    return -float(ndtri(FALSE_ALARMS / max(TRIALS_PER_AREA * problem.background.count / problem.sigma**2, 1.0)))


def draw(family: Family, lines: np.ndarray) -> np.ndarray:
    """Per row (slope, position), flat images of a line of unit amplitude, and of how it changes with the two."""
    images = np.zeros((len(lines), 3, *family.shape))
    _draw(np.ascontiguousarray(lines), np.ascontiguousarray(family.psf.components), family.wrap, images)
    return (images.mT if family.transposed else images).reshape(len(lines), 3, math.prod(family.shape))


def choose(problem: Problem, images: np.ndarray, most: int | None, force: bool = False) -> list[int]:
    """Pick, from what `draw` gave, up to `most` lines in order of strength; with `force` also insignificant ones.

    A chosen line is projected out together with its small moves, so that its own error is not taken for a neighbour.
    """
    background = problem.background
    atoms = background.remove(images[:, 0])
    whole = np.einsum("ij,ij->i", atoms, atoms)
    available = whole > LEAST_SEEN / (2 * math.sqrt(math.pi))
    new, along, left = whole.copy(), atoms @ problem.data, float(problem.data @ problem.data)
    basis = np.empty((3 * len(images), len(problem.data)))
    chosen: list[int] = []
    level, strongest = threshold(problem), 0.0
    while len(chosen) != most and available.any():
        signals = np.where(new > LEAST_NEW**2 * whole, along / np.sqrt(np.maximum(new, 1e-300)), 0.0)
        best = int(np.argmax(np.where(available, signals, -np.inf)))
        signal, strongest = signals[best], max(strongest, signals[best])
        unexplained = math.sqrt(max(left - signal**2, 0.0) / background.count)  # above the noise if the model is poor
        if not force and signal <= max(level * problem.noise, level * unexplained, FAINTEST_SHARE * strongest):
            break
        earlier, added = basis[: 3 * len(chosen)], basis[3 * len(chosen) :][:3]
        moves = background.remove(images[best])
        added[:] = _orthonormal(moves - moves @ earlier.T @ earlier)
        overlaps, explained = atoms @ added.T, added @ problem.data
        new -= np.square(overlaps).sum(axis=1)
        along -= overlaps @ explained
        left -= explained @ explained
        chosen.append(best)
        available[best] = False
    return chosen


def refit_amplitudes(problem: Problem, images: np.ndarray) -> np.ndarray:
    atoms = problem.background.remove(images[:, 0])
    return np.linalg.lstsq(atoms @ atoms.T, atoms @ problem.data, rcond=1e-12)[0]


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """As many rows with the same span; dependent ones become zero."""
    values, mixes = np.linalg.eigh(vectors @ vectors.T)
    kept = values > max(1e-10 * values[-1], 1e-20)
    return (mixes * kept / np.sqrt(np.where(kept, values, 1.0))).T @ vectors


@kernel
def _draw(lines: np.ndarray, components: np.ndarray, wrap: bool, images: np.ndarray) -> None:
    height, width = images.shape[2:]
    for k in range(len(lines)):
        slope, position = lines[k, 0], lines[k, 1]
        for c in range(len(components)):
            spread = math.hypot(components[c, 4], slope * components[c, 3])
            peak = components[c, 0] * math.hypot(1.0, slope) / (spread * math.sqrt(2 * math.pi))
            for i in range(height):
                row = i - (height - 1) / 2
                centre = (width - 1) / 2 + position + slope * (row - components[c, 1]) + components[c, 2]
                first, last = math.ceil(centre - REACH * spread), math.floor(centre + REACH * spread)
                for col in range(first if wrap else max(first, 0), (last if wrap else min(last, width - 1)) + 1):
                    across = (col - centre) / spread
                    value = peak * math.exp(-0.5 * across**2)
                    images[k, 0, i, col % width] += value
                    images[k, 1, i, col % width] += value * across * row / height
                    images[k, 2, i, col % width] += value * across
