"""What `resolve_profile` separates, how honest its errors are, and how often it reports a strand that is not there."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.report import table
from linesr import resolve_profile

SIGMA = 2.0
PLACES = np.arange(41)

Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def strands(positions: np.ndarray, height: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((PLACES[:, None] - positions) / SIGMA) ** 2).sum(axis=1)


NOISES: dict[str, Noise] = {
    "White": lambda rng, clean: clean + rng.normal(0, 3, 41),
    "White, on a curved background": lambda rng, clean: rng.normal(
        clean + 60 * np.sin(PLACES / 12 + 7 * rng.random()), 3
    ),
    "Photons, 5 in the background": lambda rng, clean: rng.poisson(clean + 5),
    "Interpolated between pixels": lambda rng, clean: clean + np.convolve(rng.normal(0, 3, 42), [0.5, 0.5], "valid"),
    "Blurred by half a sigma": lambda rng, clean: clean + gaussian_filter1d(rng.normal(0, 3, 61), SIGMA / 2)[10:51],
}


def separation(trials: int = 15) -> str:
    rows = []
    for height, distance in [(1000, 0.5), (1000, 0.6), (100, 0.8), (100, 1.2), (30, 1.5), (30, 2), (15, 3)]:
        row = [f"{height / 3:.0f}", f"{distance:g}"]
        for method in ("reweighted", "ast", "moments"):
            rng, hits = np.random.default_rng(0), 0
            for _ in range(trials):
                truth = 20 + rng.random() + distance * SIGMA * np.array([-0.5, 0.5])
                found = resolve_profile(NOISES["White"](rng, strands(truth, height)), SIGMA, method=method).positions
                hits += len(found) == 2 and np.abs(found - truth).max() < distance * SIGMA / 4
            row.append(f"{100 * hits / trials:.0f}%")
        rows.append(row)
    return table(["Height / noise", "Distance, sigmas", "reweighted", "ast", "moments"], rows)


def honesty(blanks: int = 500, trials: int = 100) -> str:
    rng, rows = np.random.default_rng(0), []
    for name, noisy in NOISES.items():
        false = sum(len(resolve_profile(noisy(rng, np.zeros(41)), SIGMA)) > 0 for _ in range(blanks))
        counted, scores = 0, []
        for _ in range(trials):
            truth = rng.random() + np.array([12, 24, 28])
            found = resolve_profile(noisy(rng, strands(truth, 500)), SIGMA)
            if len(found) == 3:
                counted += 1
                scores.extend(np.abs(found.positions - truth) / found.position_errors)
        within = [f"{100 * np.mean(np.less(scores, errors)):.0f}%" for errors in (1, 2)]
        rows.append([name, f"{false} of {blanks}", f"{counted} of {trials}", *within])
    header = ["Noise", "Blank profiles with a strand", "Three strands counted right"]
    return table([*header, "Within 1 error (ideal 68%)", "Within 2 (95%)"], rows)


def sections() -> Iterator[tuple[str, str]]:
    yield "profiles-separation", separation()
    yield "profiles-honesty", honesty()
