"""`linesr track`: the workers trace each frame, and the frames are then linked here, a window at a time.

A traced frame is saved as its `Filaments`. Its tables are made once it is linked.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from linesr._imaging.checks import Progress
from linesr._motion.exposures import frames_to_link
from linesr._results.filaments import Filaments
from linesr._runtime.threads import limited_to
from linesr.batch._plan.plane_names import name_planes
from linesr.batch._plan.selection import ChosenPlanes, Selection
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.batch._work.find import find
from linesr.batch._work.jobs.job import Job, Task, branch_facts, measure_channel, outcome_of
from linesr.batch._work.thread_warnings import collecting_warnings
from linesr.io._stack import PlaneIndex

if TYPE_CHECKING:
    from linesr._motion.link import Linked
    from linesr.io._tracks import StoredMovie

NOT_EXPOSED = "Some frames ({}) are dark, as if the channel was not taken in them. The tracks pass over them."


class Track(Job):
    noun = "filament"
    closing_words = "linking"

    def prepare(self, planes: ChosenPlanes, selection: Selection) -> dict[PlaneIndex, float] | None:
        """The sigma of each movie, by its first plane. It is that of all its frames, whichever are chosen."""
        from linesr._motion.track import estimate_movie_sigma

        settings = planes.loaded.settings
        if settings.sigma_at(selection.calibration.spacing) is not None or planes.loaded.psf is not None:
            return None
        axis, count = ("z", selection.sizes[1]) if selection.sizes[0] == 1 else ("t", selection.sizes[0])

        def read(first: PlaneIndex, frame: int) -> tuple[np.ndarray, np.ndarray | None] | None:
            return planes.read(first._replace(**{axis: frame}))

        firsts = {index._replace(**{axis: 0}) for index in selection.indices()}
        return {first: estimate_movie_sigma(partial(read, first), count, settings.black_ridges) for first in firsts}

    def process(self, task: Task, progress: Progress | None) -> Outcome:
        settings, first = task.settings, task.index._replace(t=0)
        if task.prepared:
            settings = replace(settings, sigma=task.prepared.get(first) or task.prepared[first._replace(z=0)])
        found = find(task.image, task.mask, settings, progress, task.calibration.spacing, task.psf)
        return replace(outcome_of(found, task, tables={}), filaments=cast(Filaments, found))

    def revise(self, saved: SavedPlanes, planes: ChosenPlanes) -> SavedPlanes:
        from linesr._motion.drift import DriftMeter, drift_table

        revised, first_id, notes, movies = saved.blank_copy(), 0, [], saved.movies()
        with limited_to(1), collecting_warnings():  # repairs are small, and would repeat the tracer's warnings
            for movie in movies:
                count, meter, exposed = 0, DriftMeter(), _exposed(movie, saved, planes)
                for t, (index, linked) in zip(movie.frames, _link(movie, exposed, saved, planes), strict=True):
                    outcome = _outcome(linked, first_id, index, saved, planes)
                    offset = meter.read(linked.filaments, linked.ids, t)
                    if saved.settings.drift:
                        outcome.tables["filaments"] |= drift_table(offset, len(linked.ids))
                    if index not in exposed:
                        outcome.facts["notes"] = []  # they would call it an empty field
                    revised.checkpoint.save(index, outcome)
                    count = max(count, linked.ids.max(initial=-1) + 1)
                first_id += count
                if dark := [index for index in movie.indices if index not in exposed]:
                    notes.append(NOT_EXPOSED.format(name_planes(dark, saved.selections)))
                if warning := meter.warning(saved.settings.drift, "--drift and --overwrite"):
                    place = f"In {name_planes(movie.indices, saved.selections)}: " if len(movies) > 1 else ""
                    notes.append(place + warning)
        return replace(revised, notes=tuple(notes))


def _exposed(movie: "StoredMovie", saved: SavedPlanes, planes: ChosenPlanes) -> dict[PlaneIndex, None]:
    """The planes to link, in order. Some may have had no pixel to use."""
    selection = saved.selections[movie.place["series"]]
    chosen = [index for index in selection.indices() if movie.place.items() <= index._asdict().items()]
    counts = {index: len(saved.result(index)) for index in movie.indices}
    numbers = frames_to_link([counts.get(index, 0) for index in chosen], lambda k: planes.is_blank(chosen[k]))
    return dict.fromkeys(chosen[k] for k in numbers)


def _link(
    movie: "StoredMovie", exposed: Collection[PlaneIndex], saved: SavedPlanes, planes: ChosenPlanes
) -> Iterator[tuple[PlaneIndex, "Linked"]]:
    """Each plane of the movie. One that has no pixel to use counts as a frame in which nothing is seen."""
    from linesr._filaments.refit import fit_filaments
    from linesr._motion.link import Linked, Traced, link_frames

    settings, psf, done = saved.settings, planes.loaded.psf, set(movie.indices)
    first = cast(Filaments, saved.result(movie.indices[0]))
    blank = Traced(np.broadcast_to(np.nan, saved.selections[movie.place["series"]].plane_shape), None, first._take([]))

    def traced(index: PlaneIndex) -> Traced:
        plane = planes.read(index) if index in done else None
        return Traced(*plane, cast(Filaments, saved.result(index))) if plane else blank

    fit = partial(fit_filaments, sigma=first.sigma if psf is None else None, psf=psf)
    fit = partial(fit, black_ridges=settings.black_ridges, fixed_width=settings.fixed_width)
    pairs = zip(exposed, link_frames(map(traced, exposed), fit, settings.min_length), strict=True)
    linked, nothing = (pair for pair in pairs if pair[0] in done), Linked(blank.filaments, np.empty(0, int), False)
    return (next(linked) if index in exposed else (index, nothing) for index in movie.indices)


def _outcome(linked: "Linked", first_id: int, index: PlaneIndex, saved: SavedPlanes, planes: ChosenPlanes) -> Outcome:
    """A linked frame with its tables. It keeps the figures and pictures that a worker made, unless it was repaired."""
    from linesr.io._tracks import tabulate_tracked

    settings, selection, filaments = saved.settings, saved.selections[index.series], linked.filaments
    tables = tabulate_tracked(filaments, linked.ids + first_id, index, selection.calibration)
    if selection.sizes[0] == 1 and selection.calibration.frame_interval:  # the slices are the frames
        for table in tables.values():
            table["time_s"] = np.full(len(table["id"]), index.z * selection.calibration.frame_interval)
    plane = planes.read(index) if linked.is_repaired or settings.measure is not None else None
    facts = saved.checkpoint.facts(index)
    if plane and linked.is_repaired:
        task = Task(index, *plane, None, selection.calibration, settings, index in saved.shown)
        repaired = outcome_of(filaments, task, tables)
        facts |= {name: repaired.facts[name] for name in ("summary", "branches")}
        strips, overlay = repaired.strips, repaired.overlay
    else:
        facts["branches"] = branch_facts(filaments, selection.calibration)  # linking may have reversed a path
        strips, overlay = saved.checkpoint.strips(index), saved.checkpoint.overlay(index)
    outcome = Outcome(tables, facts, strips, overlay, filaments)
    if plane and settings.measure is not None:
        measure_channel(outcome, filaments, planes.read_measured(index, plane[1]), settings.measure)
    return outcome
