"""Trace, track, detect, super-resolve or inpaint the chosen planes."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

import linesr
from linesr_napari._jobs.runner import Worker
from linesr_napari._library import (
    DEFAULT_SIGNIFICANCE,
    DriftMeter,
    Note,
    Plane,
    Progress,
    Restoration,
    Settings,
    Tracing,
    collecting_warnings,
    drift_table,
    estimate_movie_sigma,
    find,
    group_by_kind,
    kind_of,
    polarity,
    restore,
)
from linesr_napari._results.findings import Findings
from linesr_napari._results.grid import DRAWN_SIGMA, Grid
from linesr_napari._results.history import History, Planes
from linesr_napari._results.layers import RunLayers
from linesr_napari._results.overlay import Overlay
from linesr_napari._results.restorations import Inpainted, SuperResolved
from linesr_napari._viewer.area import Area
from linesr_napari._viewer.lazy import LazyList
from linesr_napari._viewer.raster import Box, Position
from linesr_napari._viewer.source import Source
from linesr_napari._words import SLICE_BY_SLICE, in_plain_words, inpainted, summary, super_resolved

MOST_PIXELS = 2**29  # in all planes of the residual or the restoration, which are held in memory: 2 GB

Result = TypeVar("Result")


class Outcome(NamedTuple):
    layers: RunLayers | None
    summary: str
    notes: list[str]
    sigma: float | None


@dataclass(frozen=True)
class Search:
    """`source` has been examined. `screen_pixel` is the size of a pixel of the screen, in pixels of the image."""

    source: Source
    area: Area
    settings: Settings
    screen_pixel: float

    @property
    def grid(self) -> Grid:
        raster = self.source.raster
        return Grid(raster.stack_shape, raster.plane_axes, self.area.origin, self.area.shape, self.source.z_axis)

    @property
    def here(self) -> Position:
        return self.grid.home(self.source.here)

    @property
    def voxel_size(self) -> tuple[float, float, float] | None:
        return self.source.calibration.voxel_size if self.grid.has_volumes else None

    def pixels(self, position: Position, box: Box) -> np.ndarray:
        return self.grid.gather(position, lambda at: self.source.read(at, box))

    @property
    def least_significance(self) -> float:
        if self.settings.job == "detect":
            return 0.0
        return DEFAULT_SIGNIFICANCE if self.settings.min_significance is None else self.settings.min_significance

    def read(self, position: Position) -> Plane:
        image = self.pixels(position, self.area.box)
        mask = self.grid.gather(position, lambda at: self.area.used(self.source.raster, at))
        return Plane(image, mask, None, self.settings.black_ridges, self.settings.fixed_width)

    def options(self, *names: str, **more: Any) -> dict[str, Any]:
        return {name: getattr(self.settings, name) for name in ("sigma", "black_ridges", *names)} | more


def find_in(search: Search, positions: Sequence[Position], worker: Worker) -> Outcome:
    def look(plane: Plane, progress: Progress) -> Tracing:
        if search.settings.job == "detect":
            return Tracing.of(find(plane.image, plane.mask, search.settings, progress))
        # Every candidate is kept, for the slider. Those that it shows come first, so their ids are the command's.
        settings = replace(search.settings, min_significance=0)
        found = find(plane.image, plane.mask, settings, progress, None, None, search.voxel_size)
        are_shown = Tracing.of(found).are_significant(search.least_significance)
        return Tracing.of(found._take(np.argsort(~are_shown, kind="stable")))

    _check_room(search, positions)
    planes, notes = _plane_by_plane(search, positions, look, worker)
    if search.settings.job == "trace" and len({search.source.index(position).z for position in planes}) > 1:
        notes.insert(0, SLICE_BY_SLICE)
    return _outcome(search, planes, notes, None, worker)


def track(search: Search, positions: Sequence[Position], worker: Worker) -> Outcome:
    _check_room(search, positions)
    source, area = search.source, search.area
    movie = LazyList(positions, lambda position: source.read(position, area.box))
    masks = [area.used(source.raster, position) for position in (positions if area.mask else positions[:1])]
    mask = np.array(masks) if area.mask else masks[0]
    with collecting_warnings() as warnings:
        options = search.options("fixed_width", "min_length", "min_significance", "drift")
        tracks = linesr.track_filaments(movie, mask=mask, progress=worker.progress, **options)
    planes, meter = {}, DriftMeter()
    for t, (frame, ids) in enumerate(zip(tracks.frames, tracks.ids, strict=True)):
        drift = drift_table(meter.read(frame, ids, t), len(ids)) if search.settings.drift else {}
        planes[positions[t]] = Tracing.of(frame, track=ids, **drift)
    return _outcome(search, planes, warnings, source.time_axis, worker)


def super_resolve(search: Search, positions: Sequence[Position], worker: Worker) -> Outcome:
    zoom = search.settings.zoom
    _check_room(search, positions, zoom**2 + 1)
    sigma = search.settings.sigma or (_shared_sigma(search, worker) if len(positions) > 1 else None)

    def look(plane: Plane, progress: Progress) -> Restoration:
        options = search.options(sigma=sigma, mask=plane.mask, zoom=zoom, spacing=search.voxel_size)
        return restore(plane.image, progress=progress, **options)

    planes, notes = _plane_by_plane(search, positions, look, worker)
    layers = SuperResolved(search.source.name, search.grid, planes, zoom, search.here, search.voxel_size)
    notes += _placed({position: each.notes for position, each in planes.items()})
    position, first = next(iter(planes.items()))
    notes = _doubt_polarity(search, position, first.misfit, first.sigma) + notes
    return Outcome(layers, super_resolved(len(planes)), _distinct(notes), _sigma_in_plane(first.sigma))


def _shared_sigma(search: Search, worker: Worker) -> float:
    """One for all planes, or the restoration would flicker. The slice on screen is taken to be in focus."""
    frames = search.source.movie() if "t" in search.source.roles else [search.source.here]

    def read(t: int) -> tuple[np.ndarray, np.ndarray | None]:
        worker.progress(0)
        return search.source.read(frames[t], search.area.box), search.area.used(search.source.raster, frames[t])

    return estimate_movie_sigma(read, len(frames), search.settings.black_ridges)


def inpaint(search: Search, positions: Sequence[Position], worker: Worker) -> Outcome:
    grid, sigmas = search.grid, list[float]()

    def look(plane: Plane, progress: Progress) -> np.ndarray:
        options = search.options("method", mask=plane.mask, progress=progress)
        sharp = linesr.restore_lines(plane.image, zoom=grid.zoom, output_sigma=DRAWN_SIGMA / grid.zoom, **options)
        if search.settings.sigma is None and not sigmas:
            with suppress(ValueError):  # no line is clear enough, so there is no estimate to show
                sigmas.append(linesr.estimate_psf_sigma(plane.image, mask=plane.mask, black_ridges=plane.black_ridges))
        return sharp

    _check_room(search, positions, grid.zoom**2)
    planes, notes = _plane_by_plane(search, positions, look, worker)
    layers = Inpainted(search.source.name, grid, planes)
    return Outcome(layers, inpainted(len(planes)), _distinct(notes), sigmas[0] if sigmas else None)


def _check_room(search: Search, positions: Sequence[Position], values_per_pixel: int = 1) -> None:
    if len(positions) * search.grid.depth * math.prod(search.area.shape) * values_per_pixel > MOST_PIXELS:
        raise ValueError(
            "That is too much to hold in the viewer. Try the settings on one frame or on the visible view, "
            "then press “Copy command” and run that in a terminal."
        )


def _plane_by_plane(
    search: Search, positions: Sequence[Position], look: Callable[[Plane, Progress], Result], worker: Worker
) -> tuple[dict[Position, Result], list[str]]:
    """The results, and notes on them. A frame that fails is left out and named, unless all fail."""
    results, failures, stage = {}, {}, worker.stage
    with collecting_warnings() as notes:
        for done, position in enumerate(positions):

            def progress(fraction: float, done: int = done) -> None:
                worker.progress((done + fraction) / len(positions))

            progress(0)
            worker.stage = f"{stage}, frame {done + 1} of {len(positions)}" if len(positions) > 1 else stage
            try:
                results[position] = look(search.read(position), progress)
            except Exception as error:
                failures[position] = error
    if not results:
        raise failures.get(search.here) or failures[positions[0]]
    if failures:
        position, cause = next(iter(failures.items()))
        first = ", ".join(map(str, position))
        notes.insert(0, f"{len(failures)} of {len(positions)} frames were left out, the first at {first}.")
        notes.insert(1, in_plain_words(cause))
    return results, notes


def _outcome(search: Search, planes: Planes, notes: list[str], time_axis: int | None, worker: Worker) -> Outcome:
    source, results = search.source, [tracing.found for tracing in planes.values()]
    seen = _placed({position: tracing.found._notes for position, tracing in planes.items()})
    findings = Findings(
        name=source.name,
        grid=search.grid,
        settings=source.as_settings(search.settings),
        path=source.path,
        sizes=source.sizes,
        plane_shape=source.shape,
        calibration=source.calibration,
        indices={position: source.index(position) for position in planes},
        history=History(planes),
        read=lru_cache(maxsize=1)(search.read),
        read_whole=lambda position: search.pixels(position, (slice(None), slice(None))),
        channel_axis=source.roles.index("c") if "c" in source.roles else None,
        time_axis=time_axis,
        notes=_distinct(
            [*_doubt_polarity(search, next(iter(planes)), results[0].residual, results[0].sigma), *notes, *seen]
        ),
        least_significance=search.least_significance,
        kept_from=0.0 if time_axis is None else search.least_significance,
    )
    worker.stage = "Drawing"
    dropped = sum(getattr(found, "_left_out", 0) for found in results)
    overlay = Overlay(findings, search.screen_pixel, search.here) if findings.count() or dropped else None
    sigmas = [_sigma_in_plane(found.sigma) for found in results if len(found)]
    return Outcome(overlay, summary(findings, dropped), findings.notes, float(np.median(sigmas)) if sigmas else None)


def _sigma_in_plane(sigma: Any) -> float:
    return float(np.mean(np.atleast_1d(sigma)[-2:]))


def _distinct(notes: list[str]) -> list[str]:
    """One note of each kind, in the panel's words."""
    return list(map(in_plain_words, {kind_of(text): text for text in notes}.values()))


def _placed(notes: Mapping[Position, Sequence[str]]) -> list[str]:
    """A note that is not about every plane says which."""
    placed: list[str] = []
    for kind, alike in group_by_kind(notes).items():
        first, text = next(iter(alike.items()))
        where = f"In {len(alike)} of {len(notes)} frames, the first at {', '.join(map(str, first))}: "
        placed.append(Note(text if len(alike) == len(notes) else where + text, kind))
    return placed


def _doubt_polarity(search: Search, position: Position, residual: np.ndarray, sigma: Any) -> list[str]:
    are_dark, image = search.settings.black_ridges, search.pixels(position, search.area.box)
    if polarity(image, np.isfinite(residual), _sigma_in_plane(sigma)) != (1 if are_dark else -1):
        return []
    look, advice = ("bright", "untick") if are_dark else ("dark", "tick")
    return [f"The lines look {look}. If they are, {advice} “Dark lines” under Options and run again."]
