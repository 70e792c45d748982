"""One input's way from its file to its results folder."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from linesr._version import __version__
from linesr.batch._checkpoint import Checkpoint
from linesr.batch._fingerprint import companions_of, fingerprint, has_same_content, stamp
from linesr.batch._folder import Folder
from linesr.batch._outputs import write_outputs
from linesr.batch._plane import Outcome, Task
from linesr.batch._recipe import Recipe
from linesr.batch._selection import Selection, select_planes
from linesr.io._open import open_file
from linesr.io._results import Record
from linesr.io._stack import PlaneIndex


class OtherResults(ValueError):
    """A folder holds work that this run would destroy."""


class Job:
    """Made without writing anything. `record` is set once the results are complete, which they may be already.

    `pending` has the number of pixels in each plane that is still to do.
    """

    def __init__(self, path: Path, folder: Folder, recipe: Recipe, overwrite: bool, keeps_finished: bool) -> None:
        self.path, self.folder, self._recipe = path, folder, recipe
        self.record: Record | None = None
        self.pending: dict[PlaneIndex, int] = {}
        self.num_planes = 0
        self._checkpoint = Checkpoint(folder.path)
        self._selections: list[Selection] = []

        # A plane's result does not depend on which other planes were chosen.
        self._resumes = self._is_current(folder.unfinished, ("frames", "channel")) and _is_ours(folder.unfinished)
        is_kept = keeps_finished and self._is_current(folder.finished)
        if is_kept and folder.finished and all((folder.path / name).exists() for name in folder.finished["outputs"]):
            self.record, self.companions = folder.finished, companions_of(folder.finished["input"], path)
            return
        if not overwrite:
            self._refuse_to_destroy()
        self._only_missing = is_kept and _is_ours(folder.finished)  # the files that are left may have been edited
        self._stamps = {path: stamp(path)}
        with closing(open_file(path)) as file:
            self.companions, self._selections = file.companions, select_planes(file, recipe)
        self._stamps |= {companion: stamp(companion) for companion in self.companions}
        for selection in self._selections:
            self.num_planes += len(selection.indices())
            undone = [index for index in selection.indices() if not (self._resumes and self._checkpoint.has(index))]
            self.pending |= dict.fromkeys(undone, math.prod(selection.plane_shape))

    def _is_current(self, record: Record | None, ignored: tuple[str, ...] = ()) -> bool:
        if record is None or self._recipe.differences(record, ignored):
            return False
        return has_same_content(record["input"], self.path)

    def _refuse_to_destroy(self) -> None:
        folder, differences = self.folder, []
        if folder.obstacle:
            raise OtherResults(folder.obstacle)
        # Work that was begun with these very settings was allowed to replace what is there.
        if folder.finished and not (folder.unfinished and not self._recipe.differences(folder.unfinished)):
            differences = self._recipe.differences(folder.finished)
        if folder.unfinished and not self._checkpoint.is_empty():
            differences = differences or self._recipe.differences(folder.unfinished, ("frames", "channel"))
        if differences:
            raise OtherResults(
                f"{folder.path} holds the results of another run, in which {' and '.join(differences)}. "
                "Give --overwrite to replace them, or another -o."
            )

    def tasks(self, pass_over: Callable[[PlaneIndex], None]) -> Generator[Task, None, None]:
        """Read the planes that are still to do, one at a time. Those without a pixel to use are passed over."""
        self._begin()
        recipe, is_first = self._recipe, True
        with closing(open_file(self.path)) as file:
            for selection in self._selections:
                series = file.series[selection.series]
                for index in selection.indices():
                    if index not in self.pending and not (is_first and self._checkpoint.overlay(index) is None):
                        is_first = False
                        continue
                    image, mask = series.read(*index[1:]), recipe.read_mask(series, index)
                    if image is None or not np.isfinite(image if mask is None else image[mask]).any():
                        pass_over(index)
                        continue
                    yield Task(index, image, mask, recipe.psf, selection.calibration, recipe.settings, is_first)
                    is_first = False

    def _begin(self) -> None:
        self._begun: Record = {
            "linesr_version": __version__,
            "job": self._recipe.settings.job,
            "settings": self._recipe.recorded,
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
        if not self._is_saving:
            self._checkpoint.discard()
        self.record = write_outputs(self.folder, self._begun, self._selections, self._only_missing)

    def _check_unchanged(self) -> None:
        if any(stamp(path) != known for path, known in self._stamps.items()):
            raise ValueError("The file changed during the run. Run the same command again once it is complete.")


def _is_ours(record: Record | None) -> bool:
    """Planes of two versions of linesr are never mixed."""
    return record is not None and record["linesr_version"] == __version__
