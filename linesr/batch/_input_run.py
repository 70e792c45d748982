"""One input's way from its file to its results folder."""

import json
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np

from linesr._version import __version__
from linesr.batch._plan.fingerprint import companions_of, fingerprint, has_same_content, stamp
from linesr.batch._plan.loaded_settings import LoadedSettings
from linesr.batch._plan.selection import ChosenPlanes, Selection, select_planes
from linesr.batch._report.messages import input_messages
from linesr.batch._resave import restore_from_tables
from linesr.batch._store.checkpoint import Checkpoint, Outcome
from linesr.batch._store.outputs import plane_records, set_aside, write_outputs
from linesr.batch._store.results_folder import ResultsFolder
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.batch._work.jobs import job_for
from linesr.batch._work.jobs.job import Task
from linesr.io._open import present_companions
from linesr.io._results import GEOMETRY, UNFINISHED, Record
from linesr.io._stack import PlaneIndex


class OtherResults(ValueError):
    """A folder holds work that this run would destroy."""


class InputRun:
    """Made without writing anything. `record` is set once the results are complete, which they may be already.

    `pending` has the number of pixels in each plane that is still to do.
    """

    def __init__(
        self, path: Path, folder: ResultsFolder, loaded: LoadedSettings, overwrite: bool, keeps_finished: bool
    ) -> None:
        self.path, self.folder, self._loaded = path, folder, loaded
        self.record: Record | None = None
        self.pending: dict[PlaneIndex, int] = {}
        self.num_planes = 0
        self._checkpoint = Checkpoint(folder.path / UNFINISHED)
        self._job = job_for(loaded.settings)
        self.closing_words = self._job.closing_words
        self._selections: list[Selection] = []
        self._shown: tuple[PlaneIndex, ...] = ()

        self._overwrite, finished = overwrite, folder.finished

        # A plane's result does not depend on which other planes were chosen, unless it is made from them.
        self._resumes = self._is_current(
            folder.unfinished, ("channel",) if loaded.settings.rois else ("frames", "channel")
        )
        self._resumes &= _is_ours(folder.unfinished) or not overwrite
        is_kept = keeps_finished and self._is_current(finished)
        missing = {name for name in finished["outputs"] if not (folder.path / name).exists()} if finished else set()
        if is_kept and finished and not missing:
            loaded.check_regions_fit(finished)
            self.record, self.companions = finished, companions_of(finished["input"], path)
            return
        # The files that are left may have been edited. They are never joined by files from other traces.
        self._only_missing = is_kept and _can_be_repeated(finished)
        has_tables = missing.isdisjoint(f"{stem}.csv" for stem in GEOMETRY[loaded.settings.job])
        has_tables &= self._job.can_redraw
        self._only_redraws = is_kept and has_tables and not self._only_missing
        self._sets_aside = is_kept and not (has_tables or self._only_missing)
        if not (overwrite or self._only_redraws):
            self._refuse_to_destroy()
        self._stamps = {path: stamp(path)}
        with closing(self._job.open(path, loaded)) as file:
            self.companions = file.companions
            self._selections = [] if self._only_redraws else select_planes(file, self._job.left_for_planes(loaded))
        self._stamps |= {companion: stamp(companion) for companion in self.companions}
        self._resumes = self._resumes and _read_alike(folder.unfinished, self._selections)
        for selection in self._selections:
            self.num_planes += len(selection.indices())
            undone = [index for index in selection.indices() if not (self._resumes and self._checkpoint.has(index))]
            self.pending |= dict.fromkeys(undone, math.prod(selection.shape))

    def _is_current(self, record: Record | None, ignored: tuple[str, ...] = ()) -> bool:
        if record is None or self._loaded.differences(record, ignored):
            return False
        if not has_same_content(record["input"], self.path):
            return False
        companions = present_companions(self.path)  # a set may have gained files
        return companions is None or set(companions) <= set(companions_of(record["input"], self.path))

    def _refuse_to_destroy(self) -> None:
        folder, differences = self.folder, []
        if folder.obstacle:
            raise OtherResults(folder.obstacle)
        _refuse_if_corrected(folder)
        # Work that was begun with these very settings was allowed to replace what is there.
        if folder.finished and not (folder.unfinished and not self._loaded.differences(folder.unfinished)):
            differences = self._loaded.differences(folder.finished)
        if folder.unfinished and not self._checkpoint.is_empty():
            differences = differences or self._loaded.differences(folder.unfinished, ("frames", "channel"))
        if differences:
            raise OtherResults(
                f"{folder.path} holds the results of another run, in which {' and '.join(differences)}. "
                "Give --overwrite to replace them, or another -o."
            )

    def tasks(self, pass_over: Callable[[PlaneIndex], None]) -> Generator[Task, None, None]:
        """Read the planes that are still to do, one at a time. Those without a pixel to use are passed over."""
        self._begin()
        psf, settings = self._loaded.psf, self._loaded.settings
        with self._opened() as planes:
            self._shown = tuple(self._job.shown(planes, self._selections))
            for selection in self._selections:
                prepare = cache(partial(self._job.prepare, planes, selection))
                for index in selection.indices():
                    is_shown = index in self._shown
                    if index in self.pending or (is_shown and self._checkpoint.overlay(index) is None):
                        if not (plane := planes.read(index)):
                            pass_over(index)
                            continue
                        measured = planes.read_measured(index, plane[1])
                        yield Task(index, *plane, psf, selection.calibration, settings, is_shown, prepare(), measured)

    @contextmanager
    def _opened(self) -> Iterator[ChosenPlanes]:
        with closing(self._loaded), closing(self._job.open(self.path, self._loaded)) as file:
            yield ChosenPlanes(file, self._job.left_for_planes(self._loaded))

    def _begin(self) -> None:
        self._begun: Record = {
            "linesr_version": __version__,
            "job": self._loaded.settings.job,
            "settings": self._loaded.recorded,
            "input": fingerprint(self.path, self.companions, self.folder.path),
            "series": [selection.recorded() for selection in self._selections],
            "planes": [],
            "outputs": [],
            "messages": [],
        }
        self._check_unchanged()
        self._is_saving = self._resumes

    def save(self, index: PlaneIndex, outcome: Outcome) -> None:
        if not self._is_saving:  # only now, so that a file which fails at once leaves nothing behind
            self._checkpoint.begin(self._begun)
            self._is_saving = True
        self._checkpoint.save(index, outcome)

    def finish(self) -> None:
        self._check_unchanged()
        if self._only_redraws:
            self._redraw()
            return
        if not self._overwrite:
            _refuse_if_corrected(ResultsFolder(self.folder.path))  # someone may have done so during the run
        if not self._is_saving:
            self._checkpoint.discard()
        indices = [index for each in self._selections for index in each.indices() if self._checkpoint.has(index)]
        if not indices:
            raise ValueError("No plane has a pixel to use: all are missing, NaN or masked. Check the file and mask.")
        checkpoint = Checkpoint(self._checkpoint.path)  # so that what it caches is freed even if writing fails
        saved = SavedPlanes(checkpoint, indices, self._selections, self._loaded.settings, self._shown)
        with self._opened() as planes:
            saved = self._job.revise(saved, planes)
            writers, figures = self._job.writers(saved), plane_records(saved)
            record: Record = self._begun | {"planes": figures, "outputs": list(writers)}
            record["messages"] = input_messages(saved, sum(plane["count"] for plane in figures))
            if self._sets_aside:
                record["messages"].append(set_aside(self.folder))
            write_outputs(self.folder, writers, record, self._only_missing)
        self._checkpoint.discard()
        self.record = record

    def _redraw(self) -> None:
        def read(index: PlaneIndex) -> np.ndarray | None:
            assert self.folder.finished
            t, z, c = self.folder.finished["series"][index.series]["shape"][:3]
            return planes.file.series[index.series].as_recorded((t, z, c)).read(*index[1:])

        with self._opened() as planes:
            restore_from_tables(self.folder.path, self._loaded.settings, read)
        self.record = self.folder.finished

    def _check_unchanged(self) -> None:
        if any(stamp(path) != known for path, known in self._stamps.items()):
            raise ValueError("The file changed during the run. Run the same command again once it is complete.")


def _is_ours(record: Record | None) -> bool:
    return record is not None and record["linesr_version"] == __version__


def _read_alike(record: Record | None, selections: list[Selection]) -> bool:
    """Planes for which an earlier release took other axes, another voxel size or other times cannot be used."""
    then, now = (record["series"] if record else []), json.loads(json.dumps([each.recorded() for each in selections]))
    then = [{"z_descends": False} | old for old in then]  # earlier releases took every z to rise
    # Release 0.1.0 has no times, and its planes are given the present ones.
    keys = ("shape", "pixel_size_um", "slice_spacing_um", "z_descends", "times_s")
    return len(then) == len(now) and all(
        old.get(key, new[key]) == new[key] for old, new in zip(then, now, strict=True) for key in keys
    )


def _can_be_repeated(record: Record | None) -> bool:
    """Whether processing the input again would give the same results."""
    if record is None or record.get("corrected"):
        return False
    return all(plane.get("linesr_version") == __version__ for plane in record["planes"])


def _refuse_if_corrected(folder: ResultsFolder) -> None:
    if folder.finished and folder.finished.get("corrected"):
        raise OtherResults(
            f"{folder.path} holds results that were corrected in napari. "
            "Give --overwrite to replace them, or another -o."
        )
