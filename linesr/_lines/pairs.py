"""One line or two: splitting a line, merging two, and the one test that decides both.

A `group` is a fit of the line in question, which comes first, and of its neighbours.
"""

import numpy as np

from linesr._geometry.angles import direction_of, fold_angle, normal_of
from linesr._lines.criteria import Criteria
from linesr._lines.features import fit_features
from linesr._lines.groups import SAMPLES
from linesr._lines.parameters import (
    TINY,
    Line,
    centred,
    endpoints_of,
    extent_of,
    is_spot,
    new_line,
    plain,
    point_on,
    width_of,
)
from linesr._lines.scene import Fit, Scene

WEAKEST_PAIR = 4  # times the gain of a new line, which is what two of them have in one place
SPLIT_START = 0.4  # sigmas to each side, at least
FEATURES_SHARE = 0.02  # of a line's gain; features cannot make up for more, if two plain lines fit so much worse
DISTINCT = 4.0  # sigmas; lines that are farther apart are plainly two
LEAST_OVERLAP = 0.3  # of the shorter line; with less, two lines follow each other and are not side by side
ABUTTING = 3.0  # sigmas between the ends of two lines that meet in a kink
UNEVEN_SHARE = 0.03  # of a line's gain, which a spot on it or a kink must add; less is its own unevenness


def merge(scene: Scene, criteria: Criteria, group: Fit) -> Fit | None:
    """The group with its first line and another as one, unless they are clearly two."""
    line = group.lines[0]
    for k, other in enumerate(group.lines[1:], 1):
        divergence = abs(fold_angle(line["angle"] - other["angle"])) * min(line["span"], other["span"])
        if divergence < DISTINCT * scene.psf.sigma:
            rest = np.delete(group.lines, [0, k])
            single = fit_features(scene, criteria, np.concatenate([[_as_one(scene, line, other)], rest]))
            if not _are_two(scene, criteria, np.concatenate([[line, other], rest]), group.gain, single):
                return single
    return None


def split(scene: Scene, criteria: Criteria, group: Fit) -> Fit | None:
    """The group with its first line as two, if that is clearly better."""
    own_gain = group.own_gain()
    if own_gain < WEAKEST_PAIR * criteria.line_gain:
        return None
    pair = fit_as_two(scene, group)
    if group.gain - pair.gain > FEATURES_SHARE * own_gain or _separation(scene, *pair.lines[:2]) < criteria.closest:
        return None
    for index in (0, 1):
        pair = fit_features(scene, criteria, pair.lines, index)
    return pair if _are_two(scene, criteria, pair.lines, pair.gain, group) else None


def fit_as_two(scene: Scene, group: Fit) -> Fit:
    """The group with two plain lines for its first, started side by side or crossing, whichever fits better.

    Both starts have the line's extra variance: it is offset^2 for parallel lines, and (turn * span)^2 / 3 for a cross.
    """
    line = group.lines[0]
    offset = max(np.sqrt(max(line["extra_variance"], 0)), SPLIT_START * scene.psf.sigma)
    fits = []
    for shift, turn in ((offset, 0.0), (0.0, np.sqrt(3) * offset / line["span"])):
        pair = np.array([plain(line), plain(line)])
        pair["amplitudes"] /= 2
        pair["shift"] += -shift, shift
        pair["angle"] += -turn, turn
        fits.append(scene.fit(np.concatenate([pair, group.lines[1:]])))
    return max(fits, key=lambda fit: fit.gain)


def _are_two(scene: Scene, criteria: Criteria, lines: np.ndarray, gain: float, single: Fit) -> bool:
    """Whether the first two of `lines`, which have this `gain`, are clearly better than the first line of `single`."""
    pair, needed = lines[:2], criteria.split_gain(single.own_gain())
    if gain - single.gain < needed:
        return False
    separation = _separation(scene, *pair)
    is_kink = separation == np.inf and _gap(scene, *pair) < ABUTTING
    is_spot_on_line = is_spot(pair[0], scene.psf) != is_spot(pair[1], scene.psf)
    if is_kink or is_spot_on_line:
        return gain - single.gain > needed + UNEVEN_SHARE * single.own_gain()
    if separation < criteria.closest:
        return False
    if separation > DISTINCT or not (pair["bend"].any() or pair["modulation"].any()):
        return True
    # Two close lines that bend and fade could mimic any one curve, so they must also win without those features.
    even = lines.copy()
    even["bend"][:2] = even["modulation"][:2] = 0
    return scene.fit(even).gain - fit_features(scene, criteria, single.lines, modulated=False).gain > needed


def _separation(scene: Scene, first: Line, second: Line) -> float:
    """The r.m.s. distance of the shorter line from the longer one, in sigmas; infinite if they hardly overlap."""
    short, long = sorted((first, second), key=lambda line: np.ptp(extent_of(line, scene.shape)))
    offsets = point_on(short, np.linspace(*extent_of(short, scene.shape), SAMPLES)) - point_on(long)
    along, across = offsets @ direction_of(long["angle"]), offsets @ normal_of(long["angle"])
    overlap = np.mean((along > long["start"]) & (along < long["end"]))
    return float(np.sqrt(np.mean(across**2)) / scene.psf.sigma) if overlap > LEAST_OVERLAP else np.inf


def _gap(scene: Scene, first: Line, second: Line) -> float:
    """The distance between the nearest ends of two lines, in sigmas."""
    between = endpoints_of(first, scene.shape)[:, None] - endpoints_of(second, scene.shape)
    return float(np.linalg.norm(between, axis=2).min() / scene.psf.sigma)


def _as_one(scene: Scene, first: Line, second: Line) -> Line:
    """One line with the light, the mean course and the whole extent of two."""
    pair = first, second
    tips = np.array([endpoints_of(line, scene.shape) for line in pair])
    light = np.array([line["amplitudes"] * (np.ptp(extent_of(line, scene.shape)) + TINY) for line in pair])
    shares = abs(light).sum(axis=1) / abs(light).sum()
    angle = first["angle"] + shares[1] * float(fold_angle(second["angle"] - first["angle"]))
    centre = shares @ tips.mean(axis=1)
    along = (tips - centre) @ direction_of(angle)
    merged = new_line(centre, angle, first["span"], light.sum(axis=0) / max(np.ptp(along), width_of(first, scene.psf)))
    ends = np.array([np.array([line["start"], line["end"]]) * np.sign(np.cos(line["angle"] - angle)) for line in pair])
    merged["start"] = -np.inf if ends.min() == -np.inf else along.min()
    merged["end"] = np.inf if ends.max() == np.inf else along.max()
    return merged if scene.wrap else centred(merged, scene.shape)
