"""The three examples of De Castro et al."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.report import table
from linesr import ConvergenceWarning
from linesr.moments import recover_measure

H = np.sqrt(0.5)
# Points, weights, the degree of the moments, the domain, and the order at which the paper certifies.
EXAMPLES = {
    "Two intervals": (
        [[-0.75], [0.5], [0.125]],
        [1, 1, -1],
        9,
        {"inequalities": [{(4,): -1, (3,): -0.5, (2,): 1, (1,): 0.5}]},
        5,
    ),
    "Square": (
        [[-0.5, 0.5], [0.5, -0.5], [0.5, 0.5], [0, 0], [0, -0.5], [0.5, 0]],
        [1, 1, 1, 1, -1, -1],
        12,
        {"inequalities": [{(0, 0): 1, (2, 0): -1}, {(0, 0): 1, (0, 2): -1}]},
        6,
    ),
    "Sphere": (
        [*np.eye(3), [H, H, 0], [H, 0, H], [0, H, H]],
        [1, 1, 1, -1, -1, -1],
        5,
        {"equalities": [{(0, 0, 0): 1, (2, 0, 0): -1, (0, 2, 0): -1, (0, 0, 2): -1}]},
        6,
    ),
}
PAPER_ERRORS = {"Square": "about 1e-6"}


def sections() -> Iterator[tuple[str, str]]:
    rows = []
    for name, (places, weights, degree, domain, paper_order) in EXAMPLES.items():
        points, signs = np.array(places, float), np.sign(weights)
        exponents = [powers for powers in product(range(degree + 1), repeat=points.shape[1]) if sum(powers) <= degree]
        moments = {powers: np.prod(points**powers, axis=1) @ weights for powers in exponents}
        for order in range((degree + 1) // 2, paper_order + 1):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                found = recover_measure(moments, order=order, **domain)
            if found.certified:
                break
        error = np.linalg.norm(np.c_[points, weights][:, None] - np.c_[found.points, found.weights], axis=2).min(axis=1)
        dual = sum(value * np.prod(points**powers, axis=1) for powers, value in found.certificate.items())
        ranks = [f"{np.sum(np.array(each) > 0)} + {np.sum(np.array(each) < 0)}" for each in (weights, found.weights)]
        errors = PAPER_ERRORS.get(name, "not given"), f"{error.max():.0e}", f"{np.abs(dual - signs).max():.0e}"
        rows.append([name, *ranks, paper_order, order if found.certified else "none", *errors])
    header = ["Example", "Ranks: paper", "linesr", "Certified at order: paper", "linesr", "Error: paper", "linesr"]
    yield "moments-examples", table([*header, "Certificate's error at the points"], rows)
