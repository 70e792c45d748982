"""A long profile as overlapping windows, each with its own noise and background, and their results joined."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from linesr._profiles.polish import Polish, least_evidence
from linesr._profiles.window import Window, gaussians
from linesr.spectral._problem import Intervals

WINDOW = 128  # samples: at least 32 sigmas, and enough to know the noise among crowded strands
OVERLAP = 12.0  # sigmas, so that a seam can lie well inside both windows
SEAM_CHOICES = 25  # places tried in the middle third of an overlap


@dataclass(frozen=True)
class Resolved:
    strands: np.ndarray  # a row of position, amplitude and position error for each, in order
    background: np.ndarray  # at the samples, with the light of doubtful strands


def resolve_windows(whole: Window, intervals: Intervals, solver: Callable[[Window, Intervals], np.ndarray]) -> Resolved:
    size, overlap = len(whole.places), int(OVERLAP * whole.sigma) + 2
    count = max(-(-(size - overlap) // (WINDOW - overlap)), 1)
    starts = np.arange(count + 1) * (size - overlap) // count
    spans = [slice(start, stop + overlap) for start, stop in pairwise(starts)]
    threshold = least_evidence(sum(high - low for low, high in whole.within(intervals)), whole.sigma)
    windows = [replace(whole, places=whole.places[span], values=whole.values[span]) for span in spans]
    parts = [_resolve(window, window.within(intervals), solver, threshold) for window in windows]

    strands, background = parts[0].strands, np.zeros(size)
    background[spans[0]] = parts[0].background
    for span, part in zip(spans[1:], parts[1:], strict=True):
        shared = whole.places[span][:overlap]
        seam = _seam(shared[overlap // 3], shared[-1 - overlap // 3], np.append(strands[:, 0], part.strands[:, 0]))
        strands = np.concatenate([strands[strands[:, 0] < seam], part.strands[part.strands[:, 0] >= seam]])
        background[span] = np.where(whole.places[span] < seam, background[span], part.background)
    return Resolved(strands, background)


def _resolve(
    window: Window, intervals: Intervals, solver: Callable[[Window, Intervals], np.ndarray], threshold: float
) -> Resolved:
    polish = Polish(window)
    model, sure = polish.prune(solver(window, intervals) if intervals else np.empty(0), threshold)
    strands = np.column_stack([model.positions, model.amplitudes, polish.position_errors(model)])[sure]
    bright = gaussians(window.places, strands[:, 0], window.sigma)[0] @ strands[:, 1]
    return Resolved(strands[np.argsort(strands[:, 0])], model.curve - bright)


def _seam(low: float, high: float, positions: np.ndarray) -> float:
    """The place that is farthest from any strand, so that none is lost or counted twice."""
    choices = np.linspace(low, high, SEAM_CHOICES)
    return float(choices[np.abs(choices[:, None] - positions).min(axis=1, initial=np.inf).argmax()])
