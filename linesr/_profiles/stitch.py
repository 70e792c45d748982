"""A long profile as overlapping windows, each with its own noise and background, and their results joined."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from linesr._profiles.polish import Polish, least_evidence
from linesr._profiles.samples import FEWEST_SAMPLES
from linesr._profiles.solvers import Solver
from linesr._profiles.window import Window, gaussians
from linesr.spectral._problem import Intervals

WINDOW = 128  # samples: at least 32 sigmas, and enough to know the noise among crowded strands
OVERLAP = 12.0  # sigmas, so that a seam can lie well inside both windows
WIDEST_GAP = 8.0  # sigmas without a sample, across which no strand reaches
SEAM_CHOICES = 25  # places tried in the middle third of an overlap
STRAND = np.dtype([("position", float), ("amplitude", float), ("position_error", float)])


class Resolved(NamedTuple):
    strands: np.ndarray  # of STRAND, in order
    background: np.ndarray  # at the samples, with the light of doubtful strands


def resolve_windows(whole: Window, intervals: Intervals, solver: Solver) -> Resolved:
    """The strands of each unbroken stretch that has enough samples."""
    threshold = least_evidence(sum(high - low for low, high in whole.within(intervals)), whole.sigma)
    breaks = np.flatnonzero(np.diff(whole.places) > WIDEST_GAP * whole.sigma) + 1
    runs = [slice(*ends) for ends in pairwise([0, *breaks, len(whole.places)]) if ends[1] - ends[0] >= FEWEST_SAMPLES]
    if not runs:
        raise ValueError(
            f"profile has too few samples in a row: {FEWEST_SAMPLES} must be finite and not saturated, with no gap "
            f"above {WIDEST_GAP:g} sigmas between them. Take another profile."
        )
    strands, background = [], whole.values.copy()
    for run in runs:
        found, background[run] = _stitch(whole[run], intervals, solver, threshold)
        strands.append(found)
    return Resolved(np.concatenate(strands), background)


def _stitch(whole: Window, intervals: Intervals, solver: Solver, threshold: float) -> Resolved:
    size, overlap = len(whole.places), int(OVERLAP * whole.sigma) + 2
    count = max(-(-(size - overlap) // (WINDOW - overlap)), 1)
    starts = np.arange(count + 1) * (size - overlap) // count
    spans = [slice(start, stop + overlap) for start, stop in pairwise(starts)]
    parts = [_resolve(whole[span], intervals, solver, threshold) for span in spans]

    strands, background = parts[0].strands, np.zeros(size)
    background[spans[0]] = parts[0].background
    for span, part in zip(spans[1:], parts[1:], strict=True):
        shared = whole.places[span][:overlap]
        before, after = strands["position"], part.strands["position"]
        seam = _seam(shared[overlap // 3], shared[-1 - overlap // 3], np.append(before, after))
        strands = np.concatenate([strands[before < seam], part.strands[after >= seam]])
        background[span] = np.where(whole.places[span] < seam, background[span], part.background)
    return Resolved(strands, background)


def _resolve(window: Window, intervals: Intervals, solver: Solver, threshold: float) -> Resolved:
    polish, intervals = Polish(window), window.within(intervals)
    model, sure = polish.prune(solver(window, intervals) if intervals else np.empty(0), threshold)
    strands = np.rec.fromarrays([model.positions, model.amplitudes, polish.position_errors(model)], dtype=STRAND)[sure]
    bright = gaussians(window.places, strands["position"], window.sigma)[0] @ strands["amplitude"]
    return Resolved(strands[np.argsort(strands["position"])], model.curve - bright)


def _seam(low: float, high: float, positions: np.ndarray) -> float:
    """The place that is farthest from any strand, so that none is lost or counted twice."""
    choices = np.linspace(low, high, SEAM_CHOICES)
    return float(choices[np.abs(choices[:, None] - positions).min(axis=1, initial=np.inf).argmax()])
