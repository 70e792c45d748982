"""`linesr trace` and `linesr detect`: curved filaments or straight lines, in each plane or z-stack by itself."""

from linesr._imaging.checks import Progress
from linesr._results.filaments import Filaments
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._store.saved_planes import SavedPlanes
from linesr.batch._work.find import find
from linesr.batch._work.jobs.job import Job, Task, measure_channel, outcome_of
from linesr.io._export import Writers
from linesr.io._swc import swc_writers
from linesr.io._tables import tabulate


class Trace(Job):
    noun = "filament"

    def process(self, task: Task, progress: Progress | None) -> Outcome:
        spacing = task.calibration.spacing
        found = find(task.image, task.mask, task.settings, progress, spacing, task.psf, task.voxel_size)
        outcome = outcome_of(found, task, tabulate(found, task.index, task.calibration))
        if task.settings.measure is not None and isinstance(found, Filaments):
            measure_channel(outcome, found, task.measured, task.settings.measure)
        return outcome


class Detect(Trace):
    noun = "line"


class TraceVolumes(Trace):
    can_redraw = False

    def writers(self, saved: SavedPlanes) -> Writers:
        """SWC takes the place of Fiji's ROIs, which are flat."""
        usual = {name: write for name, write in super().writers(saved).items() if not name.startswith("rois")}
        spacings = {each.series: step for each in saved.selections if (step := each.calibration.slice_spacing)}
        return usual | swc_writers(saved.tables(), spacings)
