"""Which lines share so much light that they must be fitted together, and the fit of all lines by such groups."""

import numpy as np

from linesr._geometry.angles import direction_of, normal_of
from linesr._lines.parameters import Line, extent_of, point_on, width_of
from linesr._lines.scene import Scene

SAMPLES = 17  # points along a line, at which its distance from another is taken
NEAR = 2.5  # summed widths, within which the light of two lines overlaps
SHARED_LENGTH = 0.3  # of the shorter line; lines that are near for less merely cross
# Crossings can break a line into pieces, which must be neighbours to be merged again.
IN_LINE, STRAIGHT_ON = 1.5, 0.12  # sigmas across and radians, by which the courses of two pieces may differ
LONGEST_GAP = 12.0  # sigmas between them
MOST_NEIGHBOURS = 3  # a fit's time grows with the square of its lines
MOST_JOINT = 24  # lines; up to this many are all fitted together
FINAL_TOLERANCE, FINAL_STEPS = 1e-5, 200  # chi-square, and steps, for the fit that is reported


def neighbours_of(scene: Scene, line: Line) -> list[int]:
    """The indices of the scene's lines that may continue this one, and then of those that run along it."""
    others, (start, end) = scene.lines, extent_of(line, scene.shape)
    offsets = point_on(line, np.linspace(start, end, SAMPLES))[:, None] - others["anchor"]
    across = (offsets * normal_of(others["angle"])).sum(axis=2) - others["shift"]
    along = (offsets * direction_of(others["angle"])).sum(axis=2)
    past_ends = np.maximum(np.maximum(others["start"] - along, along - others["end"]), 0)
    is_near = np.hypot(across, past_ends) < NEAR * (width_of(line, scene.psf) + scene.psf.sigma)
    shares = is_near.mean(axis=0)
    is_beside = shares * (end - start) > SHARED_LENGTH * np.minimum(others["end"] - others["start"], end - start)
    goes_on = abs(across).min(axis=0) < IN_LINE * scene.psf.sigma
    goes_on &= abs(np.sin(others["angle"] - line["angle"])) < STRAIGHT_ON
    if scene.observation.used.all():  # else a mask may hide what joins them
        goes_on &= past_ends.min(axis=0) < LONGEST_GAP * scene.psf.sigma
    found = np.flatnonzero(is_beside | goes_on)
    return found[np.argsort(-(shares + goes_on)[found], kind="stable")[:MOST_NEIGHBOURS]].tolist()


def groups_of(scene: Scene) -> list[list[int]]:
    """For each line, the lines that must be fitted with it, itself first."""
    everyone = list(range(len(scene.lines)))
    near = (everyone if len(everyone) <= MOST_JOINT else neighbours_of(scene, line) for line in scene.lines)
    return [[index, *(other for other in others if other != index)] for index, others in enumerate(near)]


def fit_groups(scene: Scene, final: bool = False) -> np.ndarray:
    """Fit all lines again, keeping their order. Return whether each has converged."""
    converged, groups = np.ones(len(scene.lines), bool), groups_of(scene)
    for group in groups[:1] if len(groups) <= MOST_JOINT else groups:
        with scene.set_aside(group) as lines:
            fit = scene.fit(lines, FINAL_TOLERANCE, FINAL_STEPS) if final else scene.fit(lines)
            lines[:] = fit.lines
            # A faint line may creep on by amounts that no longer matter, so the usual tolerance has the last word.
            converged[group] = fit.converged or scene.evaluate(lines).converged
    return converged
