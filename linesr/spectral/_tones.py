"""Tones at given times: their spectrum, the noise beneath them, and which of them are significant."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammainccinv

from linesr.spectral._dictionary import Fit, fit_amplitudes, refit
from linesr.spectral._problem import Intervals
from linesr.spectral._prony import wrap

FALSE_ALARMS = 1e-3  # chance that noise alone yields a tone
PEAKS_PER_BIN = 4  # independent tries that a search off the grid makes, per Fourier bin, at such heights
OVERSAMPLING = 8  # grid points per Fourier bin; a peak between them is 1% higher at most
ROUNDING = 1e-6  # of the samples' size; less noise than this counts as none, so that float32 data can be exact
PATIENCE = 16  # tones tried beyond the best count so far, since among many equal tones none stands out at first


@dataclass(frozen=True)
class Tones:
    """The dictionary `exp(2j * pi * frequency * times)`, for integer times that may repeat."""

    times: np.ndarray
    intervals: Intervals = ()

    @property
    def span(self) -> int:
        return int(np.ptp(self.times)) + 1

    @property
    def reach(self) -> float:
        return 0.25 / self.span

    def atoms(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns = 2j * np.pi * self.times[:, None]
        atoms = np.exp(turns * positions)
        return atoms, turns * atoms

    def confine(self, positions: np.ndarray) -> np.ndarray:
        if not self.intervals:
            return positions
        low, high = np.transpose(self.intervals)
        offsets = wrap(positions[:, None] - (low + high) / 2)
        moves = np.clip(offsets, (low - high) / 2, (high - low) / 2) - offsets
        return positions + moves[np.arange(len(positions)), np.abs(moves).argmin(axis=1)]

    def grid(self, per_bin: int) -> np.ndarray:
        """Evenly spaced frequencies over the intervals."""
        if not self.intervals:
            return np.arange(per_bin * self.span) / (per_bin * self.span) - 0.5
        counts = [int((high - low) * per_bin * self.span) + 2 for low, high in self.intervals]
        return np.concatenate([np.linspace(*ends, count) for ends, count in zip(self.intervals, counts, strict=True)])

    def peaks(self, coefficients: np.ndarray, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """Where `|atom^H coefficients|` has a local maximum above `fraction` of the largest, and how high."""
        size = 1 << (OVERSAMPLING * self.span - 1).bit_length()
        power = np.zeros(size)
        for column in coefficients.T:
            padded = np.zeros(size, complex)
            np.add.at(padded, self.times % size, column)
            power += np.abs(np.fft.fft(padded)) ** 2
        grid = np.arange(size) / size
        power[np.abs(self.confine(grid) - grid) > 1 / size] = 0
        tops = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1)) & (power >= fraction**2 * power.max())
        highest = np.argsort(-power[tops])[: 2 * len(self.times)]  # an optimum needs no more tones than this
        frequencies = self.confine(grid[tops][highest])
        for _ in range(3):  # Newton's method
            atoms, slopes = self.atoms(frequencies)
            bends = 2j * np.pi * self.times[:, None] * slopes
            value, slope, bend = (terms.conj().T @ coefficients for terms in (atoms, slopes, bends))
            curvature = np.sum(np.abs(slope) ** 2 + (value.conj() * bend).real, axis=1)
            step = np.sum((value.conj() * slope).real, axis=1) / np.where(curvature < 0, -curvature, np.inf)
            frequencies = self.confine(frequencies + np.clip(step, -1 / size, 1 / size))
        return frequencies, np.linalg.norm(self.atoms(frequencies)[0].conj().T @ coefficients, axis=1)

    @property
    def chance(self) -> float:
        """How unlikely a tone must be at one given frequency, for noise to yield one anywhere only rarely."""
        width = sum(high - low for low, high in self.intervals) if self.intervals else 1
        return FALSE_ALARMS / (1 + PEAKS_PER_BIN * self.span * width)

    def threshold(self, snapshots: int) -> float:
        """The energy that a significant tone explains, in variances of the noise."""
        return float(gammainccinv(snapshots, self.chance))


def rounding_level(samples: np.ndarray) -> float:
    return ROUNDING * float(np.sqrt(np.mean(np.abs(samples) ** 2)))


def is_exact(fit: Fit, samples: np.ndarray) -> bool:
    return fit.misfit <= samples.size * rounding_level(samples) ** 2


def freedom(samples: np.ndarray, count: int) -> float:
    """The complex degrees of freedom that `count` tones leave."""
    return (len(samples) - count) * samples.shape[1] - count / 2


def estimate_noise(tones: Tones, samples: np.ndarray) -> float:
    """The noise left by the most significant number of tones, added greedily. It is 0 if they leave only rounding."""
    fit = fit_amplitudes(tones, samples, np.empty(0))
    best, evidence, best_evidence = fit, 0.0, 0.0
    while len(fit.positions) < min(len(samples) // 2, len(best.positions) + PATIENCE) and not is_exact(fit, samples):
        strongest = tones.peaks(fit.residual, 1.0)[0][:1]
        richer = refit(tones, samples, np.append(fit.positions, strongest), tol=1e-2)
        evidence += np.log(tones.chance / _chance_of_gain(fit, richer, samples))
        fit = richer
        if evidence > best_evidence:
            best, best_evidence = fit, evidence
    if is_exact(best, samples):
        return 0.0
    return float(np.sqrt(best.misfit / freedom(samples, len(best.positions))))


def keep_significant(
    tones: Tones, samples: np.ndarray, frequencies: np.ndarray, noise: float | None, count: int | None = None
) -> Fit:
    """Refit the tones without shrinkage, and drop the weakest until all are significant or `count` are left."""
    fit = refit(tones, samples, tones.confine(frequencies))
    least_gain = tones.threshold(samples.shape[1]) * max(noise or 0, rounding_level(samples)) ** 2
    best, evidence = fit, 0.0  # for the best fit so far, against the current one
    while len(fit.positions) > max(count or 0, len(best.positions) - PATIENCE):
        richer, fit = fit, refit(tones, samples, np.delete(fit.positions, _weakest(fit)))
        if count is None and fit.misfit - richer.misfit > least_gain:
            if noise is not None:
                break
            # Surplus tones shrink the residual that they are judged by, so one step cannot decide.
            evidence += np.log(tones.chance / _chance_of_gain(fit, richer, samples))
        if evidence <= 0:
            best, evidence = fit, 0.0
    if freedom(samples, len(best.positions)) <= 0:  # so many tones fit any samples, and fewer may still fit these
        while len(fit.positions) > (count or 1):
            fit = refit(tones, samples, np.delete(fit.positions, _weakest(fit)))
            best = fit if is_exact(fit, samples) else best
    return best


def _weakest(fit: Fit) -> int:
    """The tone whose loss the other amplitudes make up for best."""
    if len(fit.positions) > len(fit.residual):
        return int(fit.powers.argmin())
    return int(np.argmin(fit.powers / np.abs(np.linalg.inv(fit.normal).diagonal())))


def _chance_of_gain(poorer: Fit, richer: Fit, samples: np.ndarray) -> float:
    """The chance that one more tone, at a given frequency, gains this much from noise of unknown strength."""
    left = freedom(samples, len(richer.positions))
    if left <= 0:
        return 1.0
    ratio = min(richer.misfit / poorer.misfit, 1.0)
    return max(float(betainc(left, samples.shape[1], ratio)), np.finfo(float).tiny)
