"""From a candidate in a reduced image to the lines that it stands for, by solving again on a strip along it.

The strip is sheared so that the candidate runs down its middle. Along the line, each of its few rows averages many of
the image's, which keeps the light and costs no resolution. Across it, the samples are finer than those that gave the
candidate, until they reach full resolution. So lines that had merged come apart, and each gets its exact position.
"""

import math
from itertools import combinations

import numpy as np

from linesr._rowcolumn.course import Course
from linesr._rowcolumn.remainder import Remainder
from linesr._rowcolumn.selection import SURE
from linesr._rowcolumn.view import BLUR, View, finest_step
from linesr._rowcolumn.view_solver import ViewSolver

ROWS = 14  # of a strip; enough to tell apart lines that cross at a shallow angle
FEWEST_ROWS = 4
ZOOM = 5.0  # by which one strip refines the step; a candidate's error is about a fifth of its step
REACH = 1.75  # steps to each side of a candidate, within which lie the lines that have merged into it
MARGIN = 3.5  # widths beyond that, which show the background
AS_PROMISED = 0.85, 1.5  # of a candidate's amplitude; less is a line that is 0.6 sigma off, and more a part of it
WORTH_A_STRIP = 4.0  # standard errors that a candidate must reach in the pixels, at its own resolution
CLOSEST = 1.0  # widths, r.m.s.; of two lines that are closer, the weaker is the other's error
UNRESOLVED = 2.0  # widths; closer lines have no dip between them
PAIR_FLANKS = -2.5, 2.5  # widths from their middle, where such a pair differs most from one line
FLANK_ERROR = 0.04  # of a line's strength; the solver's errors in it and its neighbours leave this much there
SAME_STRETCH = 0.75  # the ratio of lengths above which a strip has covered its line
SPOT_LENGTH = 4.0  # sigmas; anything shorter is a spot
FLANK = 6  # widths to each side of a line, within which the image must fall
LEAST_DROP = 0.15  # of the line's height
MOST_STRIPS = 8  # at full resolution, for one candidate; each can triple the length that is known


def follow(solver: ViewSolver, candidate: Course, step: float) -> None:
    """Take the lines that a candidate stands for, if there are any. It comes from samples `step` px apart."""
    remainder = solver.remainder
    if solver.rough:  # a polish needs no better start than a line that is as bright as promised where it was promised
        line = remainder.measure(candidate)
        if AS_PROMISED[0] < line.amplitude / candidate.amplitude < AS_PROMISED[1] and _is_line(remainder, line):
            remainder.take(line)
            return
    candidate = remainder.measure(candidate, BLUR * step * candidate.secant)
    if candidate.strength < WORTH_A_STRIP:
        return
    if step / ZOOM > (finest := finest_step(remainder.width_of(candidate))):
        for line in _solve(solver, candidate, step, step / ZOOM)[0]:
            follow(solver, line, step / ZOOM)
        return
    lines: list[Course] = []
    for _ in range(MOST_STRIPS):
        better = _measured(solver, *_solve(solver, candidate, step, finest))
        lines = better or lines
        if not better or SAME_STRETCH < lines[0].rows / candidate.rows < 1 / SAME_STRETCH:
            break
        candidate = lines[0]
    for line in lines:
        remainder.take(line)


def insist(solver: ViewSolver, candidate: Course, step: float) -> None:
    """Take the strongest line along a candidate, even if noise explains it."""
    finest = finest_step(solver.remainder.width_of(candidate))
    while step > finest:
        coarser, step = step, max(step / ZOOM, finest)
        candidate = next(iter(_solve(solver, candidate, coarser, step, num_lines=1)[0]), candidate)
    solver.remainder.take(candidate)


def _solve(
    solver: ViewSolver, candidate: Course, step: float, finer: float, num_lines: int | None = None
) -> tuple[list[Course], list[Course]]:
    """The lines in a strip with samples `finer` px apart: those that stay near the candidate, and the others."""
    width = math.hypot(solver.remainder.width_of(candidate), BLUR * finer)
    reach = REACH * step + width
    cols = 2 * math.ceil((reach + MARGIN * width) / finer)
    rows = min(int(candidate.rows / finer), ROWS)
    if rows < FEWEST_ROWS:
        return [], []
    steps, left = (candidate.rows / rows, finer), candidate.position - cols * finer / 2
    view = View((rows, cols), steps, candidate.first, left, candidate.slope, candidate.flat)
    near: list[Course] = []
    others: list[Course] = []
    for line in solver.in_strip(view, num_lines):
        apart = max(abs(line.col_at(row) - candidate.col_at(row)) for row in (candidate.first, candidate.last))
        (near if apart < reach + width else others).append(line)
    return near, others


def _measured(solver: ViewSolver, near: list[Course], others: list[Course]) -> list[Course]:
    """Those of the `near` lines that the pixels bear out, each measured without its neighbours; the strongest first."""
    remainder, lines = solver.remainder, []
    near = _without_false_pairs(remainder, near, others)
    for index, line in enumerate(near):
        with remainder.without([*near[:index], *near[index + 1 :], *others]):
            lines.append(remainder.measure(line))
    kept: list[Course] = []
    for line in sorted(lines, key=lambda line: -line.strength):
        closest = min((line.distance_to(other) for other in kept), default=math.inf)
        if closest > CLOSEST * remainder.width_of(line) and _is_line(remainder, line):
            kept.append(line)
    return kept


def _without_false_pairs(remainder: Remainder, near: list[Course], others: list[Course]) -> list[Course]:
    """Noise can split one line into two. A true pair is wider than one line, so one leaves light on both flanks."""
    for first, second in combinations(near, 2):
        width, light = remainder.width_of(first), first.amplitude + second.amplitude
        if first.flat != second.flat or first.distance_to(second) > UNRESOLVED * width or light <= 0:
            continue
        share, rest = second.amplitude / light, [line for line in near if line is not first and line is not second]
        slope, position = (1 - share) * np.array([first.slope, first.position]) + share * np.array(
            [second.slope, second.position]
        )
        with remainder.without([*rest, *others]):
            one = remainder.measure(first._replace(slope=float(slope), position=float(position)))
        with remainder.without([one, *rest, *others]):
            flanks = [remainder.measure(one._replace(position=one.position + side * width)) for side in PAIR_FLANKS]
        if min(flank.strength for flank in flanks) < max(WORTH_A_STRIP, FLANK_ERROR * one.strength):
            return _without_false_pairs(remainder, [one, *rest], others)
    return near


def _is_line(remainder: Remainder, measured: Course) -> bool:
    """Whether it is significant, is no spot, and has the image fall on both its sides, as an edge does not."""
    if measured.strength < remainder.least_strength or measured.length < SPOT_LENGTH * remainder.psf.sigma:
        return False
    width = remainder.width_of(measured)
    steps, left = (measured.rows, max(width, 1.0)), measured.position - (FLANK + 0.5) * max(width, 1.0)
    section = View((1, 2 * FLANK + 1), steps, measured.first, left, measured.slope, measured.flat).sample(remainder)
    if not section.used[0, FLANK]:
        return False
    sides = np.split(np.delete(np.where(section.used, section.image, np.nan), FLANK), 2)
    lowest = [np.nanmin(side) for side in sides if not np.isnan(side).all()]  # a side that is not seen may well fall
    drop = section.image[0, FLANK] - max(lowest, default=-np.inf)
    height = measured.amplitude * measured.secant / (math.sqrt(2 * math.pi) * width)
    return bool(drop > LEAST_DROP * height + SURE * math.sqrt(section.variance[0, FLANK]))
