"""The ADMM against CVXPY with SCS, on the same problems of atomic soft thresholding."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report import seconds, table
from benchmarks.spectral import hiss, misses, phases, waves
from linesr._linalg.threads import Pool
from linesr.spectral._admm import solve_admm
from linesr.spectral._atomic import dual_frequencies
from linesr.spectral._conic import solve_conic
from linesr.spectral._problem import Problem, automatic_tau

SAMPLES = 64
NOISE = 0.1
SOLVERS = {
    "ADMM, tolerance 1e-4 (the default)": partial(solve_admm, tol=1e-4),
    "SCS, tolerance 1e-4": partial(solve_conic, tol=1e-4),
    "SCS, tolerance 1e-3": partial(solve_conic, tol=1e-3),
    "SCS, tolerance 1e-2": partial(solve_conic, tol=1e-2),
}


def sections() -> Iterator[tuple[str, str]]:
    rng, times = np.random.default_rng(0), np.arange(SAMPLES)
    results: dict[str, list[list[float]]] = {name: [] for name in SOLVERS}
    with Pool(1):
        for _ in range(6):
            truth = (np.arange(4) + rng.uniform(0.2, 0.8, 4)) / 4
            samples = waves(truth, times) @ phases(rng, 4) + NOISE * hiss(rng, SAMPLES)
            problem = Problem(samples[:, None], times, np.ones(SAMPLES), automatic_tau(NOISE, SAMPLES, SAMPLES))
            for name, solve in SOLVERS.items():
                error = np.mean(misses(dual_frequencies(problem, solve(problem)), truth) ** 2)
                results[name].append([error, seconds(partial(solve, problem), runs=2)])
    means = np.array([np.mean(each, axis=0) for each in results.values()])
    rows = [[name, np.sqrt(error), time / means[0, 1]] for name, (error, time) in zip(SOLVERS, means, strict=True)]
    yield "spectral-speed", table(["Solver", "Frequency error, cycles per sample", "Time, relative to the first"], rows)
