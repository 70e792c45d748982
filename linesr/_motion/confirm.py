"""Fit the paths that were put together from neighbouring frames, and keep those that the frame's own image confirms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from linesr._geometry.polylines import box_of, depth, stretches_where
from linesr._geometry.projection import distances_to
from linesr._motion.frames import SAME_PLACE, SHORTEST_PIECE, Detection, Frame
from linesr._motion.paths import POINT_SPACING
from linesr._motion.splice import gathered, moved
from linesr._results.filaments import Filaments

# `fit_filaments`, with the movie's options: (image, paths, mask=mask).
Fit = Callable[..., Filaments]
Crop = tuple[slice, slice]

MARGIN = 8.0  # sigmas around the repaired paths: room for the tips to move, and for the background
SHARED_LIGHT = 4.0  # sigmas; filaments that come closer must be fitted together
LEAST_SIGNIFICANCE = 6.0  # noise reaches about 4 on a path that is free to seek it
KEPT_SHARE = 0.8  # of a path and of its fit must lie in the same place; else the fit has found something else


class Fitted(NamedTuple):
    """A filament of the final frame, as a result and its number there, and the detection whose track it continues."""

    filaments: Filaments
    number: int
    detection: Detection | None

    @property
    def path(self) -> np.ndarray:
        return self.filaments.paths[self.number]


def confirm_repairs(frame: Frame, fit: Fit, min_length: float) -> tuple[Filaments, list[Detection | None]]:
    """The frame's filaments, longest first, each with its detection.

    Repairs that were cut from the same traces stand or fall together. If they fall, those traces come back.
    """
    final = [
        Fitted(frame.traced, each.trace_number, each) for each in frame.detections if each.trace_number is not None
    ]
    repairs, residual = [each for each in frame.detections if each.is_repair], frame.traced._residual
    if repairs and residual is not None:
        residual = residual.copy()
    for neighbours in _groups(repairs, _share_light):
        filaments, crop = _fit_around(neighbours, frame, fit)
        for group in _groups(neighbours, _share_a_trace):
            trials = {repair: Fitted(filaments, neighbours.index(repair), repair) for repair in group}
            confirmed = _confirmed(trials, min_length)
            final += confirmed or _as_traced(group, frame)
            if confirmed and residual is not None:
                _update_residual(residual, filaments.residual, crop, confirmed, frame)
    final.sort(key=lambda one: -one.filaments.lengths[one.number])
    filaments = gathered(frame.traced._replace(residual=residual), [(one.filaments, one.number) for one in final])
    return filaments, [one.detection for one in final]


def _groups(repairs: list[Detection], belong: Callable[[Detection, Detection], bool]) -> list[list[Detection]]:
    if len(repairs) < 2:
        return [repairs] if repairs else []
    links = np.zeros((len(repairs), len(repairs)), bool)
    for k, repair in enumerate(repairs):
        links[k, :k] = [belong(repair, other) for other in repairs[:k]]
    count, labels = connected_components(links, directed=False)
    return [[repairs[k] for k in np.flatnonzero(labels == label)] for label in range(count)]


def _share_a_trace(first: Detection, second: Detection) -> bool:
    return not first.trace_shares.keys().isdisjoint(second.trace_shares)


def _share_light(first: Detection, second: Detection) -> bool:
    if _share_a_trace(first, second):
        return True
    reach = SHARED_LIGHT * first.sigma
    gap_between_boxes = max(*(first.box[0] - second.box[1]), *(second.box[0] - first.box[1]))
    return gap_between_boxes < reach and distances_to(first.path, second.path).min() < reach


def _fit_around(repairs: list[Detection], frame: Frame, fit: Fit) -> tuple[Filaments, Crop]:
    """The repairs come first in the result, in the frame's coordinates. The residual is that of the crop."""
    box = box_of(np.concatenate([repair.path for repair in repairs]))
    crop, corner = frame.crop(box, MARGIN * frame.sigma)
    image = frame.image[crop]
    paths = [repair.path - corner for repair in repairs]
    for other in frame.near(box, MARGIN * frame.sigma):
        if other not in repairs:
            path = other.path - corner
            parts = (path[stretch] for stretch in stretches_where(depth(path, image.shape) >= 0))
            paths += [part for part in parts if len(part) * POINT_SPACING > SHORTEST_PIECE * frame.sigma]
    return moved(fit(image, paths, mask=None if frame.mask is None else frame.mask[crop]), corner), crop


def _confirmed(trials: dict[Detection, Fitted], min_length: float) -> list[Fitted]:
    """The fits that hold, or none if that would lose a filament which another frame has as a trace of its own.

    An offcut that no frame has as a trace is only what the tracer added to a filament's end, and is dropped.
    """
    failed = [repair for repair, trial in trials.items() if not _holds(repair, trial, min_length)]
    if any(repair.track.traces() for repair in failed):
        return []
    return [trial for repair, trial in trials.items() if repair not in failed]


def _holds(repair: Detection, trial: Fitted, min_length: float) -> bool:
    reach = SAME_PLACE * repair.sigma
    return bool(
        trial.filaments.significances[trial.number] > LEAST_SIGNIFICANCE
        and trial.filaments.lengths[trial.number] >= min_length
        and np.mean(distances_to(trial.path, repair.path) < reach) > KEPT_SHARE
        and np.mean(distances_to(repair.path, trial.path) < reach) > KEPT_SHARE
    )


def _as_traced(repairs: list[Detection], frame: Frame) -> list[Fitted]:
    """The traces that the repairs were made of. Each continues the track of the repair that took most of it."""
    shares = [(length, number, repair) for repair in repairs for number, length in repair.trace_shares.items()]
    owners: dict[int, Detection | None] = {}
    for _, number, repair in sorted(shares, key=lambda share: -share[0]):
        if owners.get(number) is None:
            owners[number] = None if repair in owners.values() else repair
    return [Fitted(frame.traced, number, repair) for number, repair in owners.items()]


def _update_residual(residual: np.ndarray, new: np.ndarray, crop: Crop, confirmed: list[Fitted], frame: Frame) -> None:
    """Take the crop's new residual wherever the repairs, or the traces that they replace, have light."""
    paths = [one.path for one in confirmed]
    paths += [frame.traced.paths[k] for one in confirmed if one.detection for k in one.detection.trace_shares]
    pixels = np.rint(np.concatenate(paths)).astype(int) - (crop[0].start, crop[1].start)
    is_off_paths = np.ones(new.shape, bool)
    is_off_paths[tuple(np.clip(pixels, 0, np.subtract(new.shape, 1)).T)] = False
    np.copyto(residual[crop], new, where=ndimage.distance_transform_edt(is_off_paths) < SHARED_LIGHT * frame.sigma)
