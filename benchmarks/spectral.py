"""The experiments of Ferreira Da Costa and Dai, of Chao and Vandenberghe, and of Fang et al."""

import warnings
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from benchmarks.report import table
from linesr import ConvergenceWarning
from linesr.spectral import estimate_multirate, estimate_spectrum
from linesr.spectral._admm import solve_admm
from linesr.spectral._atomic import decompose
from linesr.spectral._multirate import common_grid
from linesr.spectral._problem import Problem, automatic_tau
from linesr.spectral._prony import wrap

LENGTH = 64  # of the signal in the experiments of Fang et al.
TRIALS = 30
FIGURE_1 = np.array([0, 1, 3, 5, 6, 7, 9, 11, 12])  # the indices in that figure of Ferreira Da Costa and Dai


def waves(frequencies: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(times, frequencies))


def phases(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(count))


def hiss(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def misses(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The distance on the circle from each true frequency to the nearest found."""
    return np.abs(wrap(truth[:, None] - found)).min(axis=1, initial=0.5)


def percent(hits: list[bool]) -> str:
    return f"{100 * np.mean(hits):.0f}%"


def multirate() -> str:
    rng, rows = np.random.default_rng(0), []
    for name, samplers in [
        ("4 Hz alone", [(20, 4, 0)]),
        ("4 Hz twice, half a sample apart", [(20, 4, 0), (20, 4, Fraction(1, 2))]),
        ("3 Hz and 4 Hz", [(15, 3, 0), (20, 4, Fraction(1, 3))]),
        ("5 Hz, 6 Hz and 7 Hz", [(15, 5, 0), (18, 6, 0), (21, 7, 0)]),
    ]:
        grid = common_grid(*zip(*samplers, strict=True))
        indices = np.unique(np.concatenate(grid.indices))
        hits = []
        for _ in range(10):
            truth, amplitudes = grid.rate * ((np.arange(3) + rng.uniform(0.1, 0.9, 3)) / 3 - 0.5), phases(rng, 3)
            grids = [
                (waves(truth, (np.arange(n) - float(lag)) / rate) @ amplitudes, rate, lag) for n, rate, lag in samplers
            ]
            found = estimate_multirate(grids, noise=0).frequencies
            hits.append(len(found) == 3 and np.abs(found - truth).max() < 1e-6)
        fastest = max(rate for _, rate, _ in samplers)
        rows.append([name, f"±{fastest / 2:g}", f"±{grid.rate / 2:g}", len(indices), indices[-1] + 1, percent(hits)])
    header = ["Samplers", "Range of the fastest, Hz", "Joint range (paper), Hz", "Compact size", "Full size"]
    return table([*header, "Exact over the joint range"], rows)


def compact_against_full() -> str:
    rng, rows = np.random.default_rng(0), []
    for count in (1, 2, 4, 8):
        gaps = []
        for _ in range(10):
            samples = waves(rng.random(count), FIGURE_1) @ phases(rng, count)
            problem = Problem(samples[:, None], FIGURE_1, np.ones(len(FIGURE_1)), 0.0)
            gaps.append(1 - solve_admm(problem, 1e-6).value / solve_admm(problem.full(), 1e-6).value)
        rows.append([count, "0%", percent([gap > 1e-4 for gap in gaps]), f"{100 * abs(max(gaps)):.2f}%"])
    return table(["Tones", "Compact below full: paper", "linesr", "Largest shortfall"], rows)


def direction_finding(trials: int = 20) -> str:
    """Seven waves on 30 of 50 sensors, half of which are blind to the left sector and half to the right."""
    rng = np.random.default_rng(0)
    truth = np.sin(np.radians([-58, -41, -19, 3, 22, 39, 55])) / 2
    sectors = ((-0.5, -0.25), (-0.25, 0.25), (0.25, 0.5))
    sector_of = np.digitize(truth, [-0.25, 0.25])
    hits: dict[bool, list[bool]] = {True: [], False: []}
    for _ in range(trials):
        sensors = np.sort(rng.choice(50, 30, replace=False))
        first = rng.permutation(30) < 15
        visible = np.array([first, np.ones(30, bool), ~first])
        samples = (waves(truth, sensors) * visible[sector_of].T) @ hiss(rng, 7)
        for confined, outcomes in hits.items():
            intervals = sectors if confined else ((-0.5, 0.5),) * 3
            problem = Problem(samples[:, None], sensors, np.ones(30), 0.0, intervals, visible).full()
            found = [decompose(matrix, 3e-3) for matrix in solve_admm(problem, 2e-5, 600).toeplitz]
            exact = all(misses(found[sector], truth[sector_of == sector]).max() < 1e-4 for sector in range(3))
            outcomes.append(exact and sum(map(len, found)) == 7)
    rows = [["With intervals", "100%", percent(hits[True])], ["Without", "about 27%", percent(hits[False])]]
    return table(["Exact recovery", "Paper", f"linesr, {trials} trials"], rows)


def decomposition(trials: int = 20) -> str:
    """A 30 x 30 matrix of rank 3 in noise, with its angular frequencies within pi / 12 of 0."""
    rng = np.random.default_rng(0)
    truth, band = np.array([-0.2, 0.02, 0.17]) / (2 * np.pi), ((-1 / 24, 1 / 24),)
    rows = []
    for noise in (1.0, 3.0, 5.0):
        errors = []
        for _ in range(trials):
            matrix = waves(truth, np.arange(30)) @ hiss(rng, 3, 30) + noise * hiss(rng, 30, 30)
            tau = automatic_tau(noise, 30, 30, 30)
            problems = [Problem(matrix, np.arange(30), np.ones(30), tau, each) for each in (band, ())]
            found = [decompose(solve_admm(problem).toeplitz[0], 1e-3) for problem in problems]
            final = [estimate_spectrum(matrix, intervals=each, noise=noise).frequencies for each in (band, None)]
            errors.append([[2 * np.pi * misses(each, truth).mean(), len(each)] for each in found + final])
        medians = np.median(errors, axis=0)
        rows.append([f"{noise:g}", *(f"{error:.3f} ({count:g})" for error, count in medians)])
    return table(["Noise", "SDP, interval", "SDP, none", "After the refit, interval", "After the refit, none"], rows)


def recover(samples: int, tones: int, decibels: float, spacing: float | None = None) -> list[str]:
    """Success and reconstruction SNR as Fang et al. define them, for reweighting and for soft thresholding."""
    rng, times = np.random.default_rng(0), np.arange(LENGTH)
    scores: dict[str, list[tuple[bool, float]]] = {"reweighted": [], "ast": []}
    for _ in range(TRIALS):
        truth = rng.random(tones) if spacing is None else rng.random() + np.array([0, spacing / LENGTH])
        clean, kept = waves(truth, times) @ phases(rng, tones), rng.choice(LENGTH, samples, replace=False)
        noisy = clean[kept] + 10 ** (-decibels / 20) * hiss(rng, samples)
        for method, results in scores.items():
            found = estimate_spectrum(noisy, kept, method=method)
            error = np.linalg.norm(clean - waves(found.frequencies, times) @ found.amplitudes)
            success = len(found) == tones and np.linalg.norm(misses(found.frequencies, truth)) <= 1e-3
            results.append((bool(success), 20 * np.log10(np.linalg.norm(clean) / error)))
    means = [np.mean(results, axis=0) for results in scores.values()]
    return [cell for success, snr in means for cell in (f"{100 * success:.0f}%", f"{snr:.1f}")]


def reweighting() -> str:
    ahead = "reweighting ahead"
    settings = [
        *((1, samples, 3, 25, None, ahead) for samples in (10, 14, 20, 30)),
        (2, 30, 6, 25, None, ahead),
        (2, 30, 10, 25, None, "reweighting over 10 dB ahead"),
        *((3, 10, 3, decibels, None, ahead) for decibels in (15, 35)),
        (4, 20, 2, 15, 0.6, "only reweighting resolves them"),
        *((4, 20, 2, 15, spacing, ahead) for spacing in (1.0, 2.0)),
    ]
    rows = [
        [figure, *(value or "random" for value in case), *recover(*case), claim] for figure, *case, claim in settings
    ]
    scores = ["Reweighted: success", "SNR, dB", "AST: success", "SNR, dB"]
    return table(["Figure", "Samples", "Tones", "Peak SNR, dB", "Spacing, bins", *scores, "Paper"], rows)


def sections() -> Iterator[tuple[str, str]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # such trials count as they come out
        yield "spectral-multirate", multirate()
        yield "spectral-compact", compact_against_full()
        yield "spectral-directions", direction_finding()
        yield "spectral-decomposition", decomposition()
        yield "spectral-reweighting", reweighting()
