"""The steps in which commands differ. Options, workers, resuming and the results folder are the same for all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linesr._imaging.checks import Progress
from linesr._results.filaments import Filaments
from linesr._results.lines import Lines
from linesr._runtime.notes import Note
from linesr._version import __version__
from linesr.batch._plan.loaded_settings import LoadedSettings
from linesr.batch._plan.selection import ChosenPlanes, Selection
from linesr.batch._plan.settings import Settings
from linesr.batch._plan.sharpest import shown_planes
from linesr.batch._plan.z_stacks import with_z_stacks
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._store.outputs import usual_writers
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.io._calibration import Calibration
from linesr.io._export import Writers
from linesr.io._open import open_file
from linesr.io._rebuild import facts_of
from linesr.io._stack import ImageFile, PlaneIndex
from linesr.io._superres import render_stack_strips, render_strips
from linesr.io._tables import Tables, add_channel


@dataclass(frozen=True)
class Task:
    """All that a worker needs for one plane. `prepared` is what `Job.prepare` gave for its series."""

    index: PlaneIndex
    image: np.ndarray
    mask: np.ndarray | None
    psf: np.ndarray | None
    calibration: Calibration
    settings: Settings
    draws_overlay: bool
    prepared: Any = None
    measured: np.ndarray | None = None  # the channel of --measure, NaN where it is masked; None if it is blank

    @property
    def voxel_size(self) -> tuple[float, float, float] | None:
        """In um, if the image is a z-stack."""
        return self.calibration.voxel_size if self.image.ndim == 3 else None


class Job(ABC):
    """The steps are in the order in which they run. Only `process` runs on the workers.

    Steps import the solvers themselves: that is slow, and a run that only hands out planes does without them.
    """

    noun: str  # for what it finds, if it counts anything
    closing_words = ""  # for what `revise` does, if that takes a while
    can_redraw = True  # whether its tables are enough to draw a missing picture again

    def open(self, path: Path, loaded: LoadedSettings) -> ImageFile:
        """The planes to process."""
        return with_z_stacks(open_file(path, salvages=loaded.settings.frames is not None), loaded.settings)

    def left_for_planes(self, loaded: LoadedSettings) -> LoadedSettings:
        """The settings without those that `open` has applied already."""
        return loaded

    def shown(self, planes: ChosenPlanes, selections: list[Selection]) -> list[PlaneIndex]:
        """The planes whose tasks draw a row of overlay.png."""
        return shown_planes(planes, selections)

    def prepare(self, planes: ChosenPlanes, selection: Selection) -> Any:
        """What the tasks of a series share. It is worked out again when a run resumes, and must come out the same."""
        return None

    @abstractmethod
    def process(self, task: Task, progress: Progress | None) -> Outcome:
        """All that is kept of one plane."""

    def revise(self, saved: SavedPlanes, planes: ChosenPlanes) -> SavedPlanes:
        """Work that needs all planes. It saves them anew in `saved.blank_copy()`, so that it can be stopped."""
        return saved

    def writers(self, saved: SavedPlanes) -> Writers:
        """A function for each file of the results folder."""
        return usual_writers(saved)


def outcome_of(result: Filaments | Lines, task: Task, tables: Tables) -> Outcome:
    """These tables, with the figures and the pictures of the result of a plane or a z-stack."""
    if isinstance(result, Filaments) and result._is_stack:
        return Outcome(tables, _facts(result, task), *_stack_pictures(result, task))
    return Outcome(tables, _facts(result, task), *_plane_pictures(result, task))


def _plane_pictures(result: Filaments | Lines, task: Task) -> tuple[list[bytes], bytes | None]:
    """The strips of the rendering, and the overlay."""
    settings, spacing = task.settings, task.calibration.spacing
    strips, preview = render_strips(result._strokes, task.image.shape, settings.zoom) if settings.render else ([], None)
    if not task.draws_overlay:
        return strips, None
    from linesr.io._overlay import draw_overlay  # Pillow is slow to import

    paths = result.paths if isinstance(result, Filaments) else list(result.endpoints)
    return strips, draw_overlay(task.image, paths, preview, spacing[1] if spacing else None)


def _stack_pictures(found: Filaments, task: Task) -> tuple[list[bytes], bytes | None]:
    settings = task.settings
    strips = render_stack_strips(found._strokes, found._shape, found._voxel, settings.zoom) if settings.render else []
    if not task.draws_overlay:
        return strips, None
    from linesr.io._stack_overlay import draw_stack_overlay  # Pillow is slow to import

    return strips, draw_stack_overlay(task.image, found.paths, task.calibration, settings.black_ridges)


def _facts(result: Filaments | Lines, task: Task) -> dict[str, Any]:
    from linesr.batch._work.polarity import polarity

    facts: dict[str, Any] = facts_of(result) | {"polarity": 0, "warnings": [], "linesr_version": __version__}
    if facts["sigma"] and result._residual is not None and result._shape == task.image.shape:
        facts["polarity"] = polarity(task.image, np.isfinite(result._residual), float(np.mean(facts["sigma"][-2:])))
    if isinstance(result, Filaments):
        facts["left_out"] = int(result._left_out)
        facts["summary"] = {name: float(value) for name, value in result.summarize(task.calibration.spacing).items()}
        facts["branches"] = branch_facts(result, task.calibration)
    return facts


def branch_facts(filaments: Filaments, calibration: Calibration) -> dict[str, list[float]]:
    return {name: column.tolist() for name, column in filaments.to_branch_table(calibration.spacing).items()}


def measure_channel(outcome: Outcome, filaments: Filaments, image: np.ndarray | None, channel: int) -> None:
    """Add the amplitudes of --measure to the tables. Without an image they are NaN, and a warning says so."""
    if image is None:
        add_channel(outcome.tables, channel, [np.full(len(path), np.nan) for path in filaments.paths])
        text = f"Channel {channel} is missing, NaN or blank, so amplitude_{channel} is NaN."
        outcome.facts["warnings"].append(Note(text, "channel not measured"))
    else:
        add_channel(outcome.tables, channel, filaments.measure(image))
