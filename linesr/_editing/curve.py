"""One filament with all that is measured along it, in a form that can be cut and joined."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from linesr._geometry.polylines import arc_lengths, is_ring, length_of
from linesr._results.filaments import Filaments

# A significance belongs to a whole filament, and cannot be divided along it. So each sample keeps that of the filament
# on which it was first measured, and a curve that is put together from pieces has the mean.
MEASURES = ("position_error", "amplitude", "width", "curvature", "significance")
SAMPLE = np.dtype([("point", float, 2), *((name, float) for name in MEASURES)])
CLOSEST = 0.25  # px; a spline through closer points would swing
STEP = 0.98  # px between points, so that they stay within 1 px where the spline is longer than its chords


class Tip(NamedTuple):
    error: float = np.nan
    is_cut: bool = False  # by the border or the mask's edge
    may_grow: bool = False  # a refit lengthens a filament only where a person has drawn its end


@dataclass(frozen=True)
class Curve:
    """A ring repeats its first sample last."""

    samples: np.ndarray  # of SAMPLE
    tips: tuple[Tip, Tip] = (Tip(), Tip())
    is_edited: bool = True

    @classmethod
    def of(cls, filaments: Filaments, k: int) -> "Curve":
        samples = np.empty(len(filaments.paths[k]), SAMPLE)
        samples["point"] = filaments.paths[k]
        for name in MEASURES[:-1]:
            samples[name] = getattr(filaments, f"{name}s")[k]
        samples["significance"] = filaments.significances[k]
        first, last = map(Tip, filaments._tip_errors[k].tolist(), filaments._cut_ends[k].tolist())
        return cls(samples, (first, last), bool(filaments._edited[k]))

    @classmethod
    def rough(cls, points: np.ndarray) -> "Curve":
        """Through these points, with nothing measured yet."""
        samples = np.full(len(points), np.nan, SAMPLE)
        samples["point"] = points
        return cls(samples, (Tip(may_grow=True), Tip(may_grow=True)))

    @property
    def points(self) -> np.ndarray:
        return self.samples["point"]

    @property
    def length(self) -> float:
        return length_of(self.points)

    @property
    def is_ring(self) -> bool:
        return is_ring(self.points)

    @property
    def significance(self) -> float:
        return float(self.samples["significance"].mean())

    def reversed(self) -> "Curve":
        return replace(self, samples=self.samples[::-1], tips=self.tips[::-1])

    def part(self, first: int, last: int) -> "Curve":
        """From one sample to another, both included."""
        start, end = self.tips[0] if first == 0 else Tip(), self.tips[1] if last == len(self.samples) - 1 else Tip()
        return Curve(self.samples[first : last + 1], (start, end))

    def starting_at(self, first: int) -> "Curve":
        """The same ring."""
        return replace(self, samples=np.concatenate([self.samples[first:-1], self.samples[: first + 1]]))

    def at(self, arcs: np.ndarray) -> np.ndarray:
        """The samples at these distances along it."""
        own = arc_lengths(self.points)
        knots = np.flatnonzero((np.diff(own, prepend=-np.inf) > CLOSEST) & (own < own[-1] - CLOSEST))
        knots = np.append(knots if len(knots) else 0, len(own) - 1)
        samples = np.empty(len(arcs), SAMPLE)
        samples["point"] = CubicSpline(own[knots], self.points[knots])(arcs)
        for name in MEASURES:
            samples[name] = np.interp(arcs, own, self.samples[name])
        return samples

    def evened(self) -> "Curve":
        samples = self.at(np.linspace(0, self.length, int(self.length / STEP) + 2))
        if self.is_ring:
            samples[-1] = samples[0]
        return replace(self, samples=samples)


def with_curves(filaments: Filaments, curves: list[Curve]) -> Filaments:
    """These filaments, followed by the curves."""

    def appended(old: np.ndarray, new: list) -> np.ndarray:
        return np.concatenate([old, np.array(new, old.dtype).reshape(-1, *old.shape[1:])])

    def along(name: str, old: list[np.ndarray]) -> list[np.ndarray]:
        return [*old, *(curve.samples[name].copy() for curve in curves)]

    return filaments._replace(
        paths=along("point", filaments.paths),
        position_errors=along("position_error", filaments.position_errors),
        amplitudes=along("amplitude", filaments.amplitudes),
        widths=along("width", filaments.widths),
        curvatures=along("curvature", filaments.curvatures),
        lengths=appended(filaments.lengths, [curve.length for curve in curves]),
        significances=appended(filaments.significances, [curve.significance for curve in curves]),
        _cut_ends=appended(filaments._cut_ends, [[tip.is_cut for tip in curve.tips] for curve in curves]),
        _tip_errors=appended(filaments._tip_errors, [[tip.error for tip in curve.tips] for curve in curves]),
        _edited=appended(filaments._edited, [curve.is_edited for curve in curves]),
    )
