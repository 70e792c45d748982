"""Changes to a scene's lines: add one, or go over all of them. A change is kept only if it meets the criteria."""

from collections.abc import Callable

import numpy as np

from linesr._geometry.angles import fold_angle
from linesr._lines.criteria import Criteria
from linesr._lines.ends import cut_into_stretches
from linesr._lines.features import fit_features
from linesr._lines.groups import neighbours_of
from linesr._lines.pairs import WEAKEST_PAIR, fit_as_two, merge, split
from linesr._lines.parameters import Line, endless, is_spot, plain
from linesr._lines.scene import Fit, Scene
from linesr._lines.shape import is_visible

FIRST_FIT_SHARE = 0.5  # of its final gain, which a line has before its ends and its neighbours are fitted
FAINTEST_NEIGHBOUR = 0.07  # of a line that it runs along; anything fainter is that line's model error
ALONGSIDE = np.pi / 6  # rad; at a larger angle, one line crosses another and does not run along it


def add(scene: Scene, criteria: Criteria, candidate: Line) -> bool:
    """Fit a candidate with its neighbours, and keep it if it is significant. Return whether the lines gained by it."""
    alone = scene.fit(scene.with_amplitudes(endless(candidate, scene.shape, True) if scene.wrap else candidate))
    if alone.gain < FIRST_FIT_SHARE * criteria.line_gain:
        return False
    if not criteria.crowded and not is_visible(scene, alone.lines[0], scene.summed):
        return False
    line = cut_into_stretches(scene, alone.lines[0], criteria.end_gain)[0]
    neighbours = scene.take(neighbours_of(scene, line))
    before = scene.fit(neighbours)
    after = fit_features(scene, criteria, np.concatenate([[line], neighbours]))
    if after.gain - before.gain <= _needed_gain(scene, criteria, after.lines):
        scene.put(before.lines)
        return False
    merged = merge(scene, criteria, after)
    scene.put((merged or after).lines)
    return merged is None or merged.gain - before.gain > criteria.line_gain


def review(scene: Scene, criteria: Criteria, may_split: bool, tick: Callable[[], object]) -> bool:
    """Derive each line's ends and features anew, and cut, merge, remove or split it. Return whether any was."""
    changed = False
    for line in scene.lines.copy():
        tick()
        if (index := _index_now(scene, line)) is None:
            continue
        pieces = cut_into_stretches(scene, scene.take([index])[0], criteria.end_gain)
        scene.put(pieces[1:])
        group = fit_features(scene, criteria, np.concatenate([pieces[:1], scene.take(neighbours_of(scene, pieces[0]))]))
        better = merge(scene, criteria, group) or _remove(scene, criteria, group)
        if better is None and may_split:
            better = split(scene, criteria, group)
        scene.put((better or group).lines)
        changed |= better is not None or len(pieces) > 1
    return changed


def force_one(scene: Scene, candidate: Line | None) -> None:
    """Add the candidate or split a line, whichever gains more, be it significant or not."""
    most, replaced, added = -np.inf, [], scene.lines[:0]
    if candidate is not None:
        most = scene.fit(scene.with_amplitudes(candidate)).gain
        added = scene.fit(scene.with_amplitudes(endless(candidate, scene.shape, scene.wrap))).lines
    for index in range(len(scene.lines)):
        with scene.set_aside([index]) as lines:
            single = scene.fit(lines)
            pair = fit_as_two(scene, single)
        if pair.gain - single.gain > most:
            most, replaced, added = pair.gain - single.gain, [index], pair.lines
    scene.take(replaced)
    scene.put(added)


def _remove(scene: Scene, criteria: Criteria, group: Fit) -> Fit | None:
    """The group without its first line, if that is not significant."""
    needed = _needed_gain(scene, criteria, group.lines)
    if group.own_gain() > WEAKEST_PAIR * needed:  # whether it is one of a pair is for `merge` to decide
        return None
    without = scene.fit(group.lines[1:])
    return without if group.gain - without.gain < needed else None


def _needed_gain(scene: Scene, criteria: Criteria, lines: np.ndarray) -> float:
    """What the first line must gain: as much as any new line, plus what the model error of the others could."""
    line = lines[0]
    beside = [other for other in lines[1:] if abs(fold_angle(line["angle"] - other["angle"])) < ALONGSIDE]
    if not is_spot(line, scene.psf):  # a bright spot's model error is no long line
        beside = [other for other in beside if not is_spot(other, scene.psf)]
    if not beside:
        return criteria.line_gain
    model_error = plain(line)
    model_error["amplitudes"] = FAINTEST_NEIGHBOUR * np.max([other["amplitudes"] for other in beside], axis=0)
    return criteria.line_gain + scene.evaluate(model_error).own_gain()


def _index_now(scene: Scene, line: Line) -> int | None:
    """Where a line is after the fits of its neighbours, which keep its anchor and span. None if it was merged away."""
    lines = scene.lines
    same = np.flatnonzero((lines["anchor"] == line["anchor"]).all(axis=1) & (lines["span"] == line["span"]))
    distances = abs(lines["angle"][same] - line["angle"]) + abs(lines["shift"][same] - line["shift"])
    return int(same[distances.argmin()]) if len(same) else None
