"""A run: plan a job for each input, hand out their planes, and collect the results."""

import errno
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from linesr.batch._cluster import Cluster
from linesr.batch._folder import Folder
from linesr.batch._inputs import find_sources
from linesr.batch._job import Job, OtherResults
from linesr.batch._local import Backlog, run_locally
from linesr.batch._observer import Observer, Status
from linesr.batch._output_folder import begin_overwriting, end_overwriting, is_overwritten, occupying
from linesr.batch._places import assign_folders
from linesr.batch._plane import Failure, Outcome, Task, explain
from linesr.batch._recipe import Recipe
from linesr.batch._settings import Settings
from linesr.batch._summary import Report, earlier_reports, write_summary
from linesr.io._stack import PlaneIndex

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
NOT_FINISHED = "The run stopped before this file was finished. Run the same command again to resume."


def run_batch(
    inputs: Iterable[Path],
    output: Path,
    settings: Settings,
    observer: Observer,
    *,
    recursive: bool,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
) -> list[Report]:
    """A report for each input. ValueError means that nothing was begun, and OSError that the run can be resumed."""
    with ExitStack() as stack:
        recipe = stack.enter_context(closing(Recipe(settings)))
        sources = find_sources(inputs, output, recursive, recipe.files, observer.remarked)
        cluster = stack.enter_context(closing(Cluster(scheduler, observer.remarked))) if scheduler else None
        stack.enter_context(occupying(output))
        earlier = earlier_reports(output, overwrite)
        folders = {source.path: folder for source, folder in assign_folders(sources, output, recipe.files).items()}
        run = Run(folders, output, observer)
        run.plan(recipe, overwrite)
        if overwrite:
            begin_overwriting(output)
        try:
            with closing(run.tasks()) as tasks:
                results = cluster.run(tasks) if cluster else run_locally(tasks, workers, run.backlog, run.advance)
                with closing(results):
                    for job, task, result in results:
                        run.collect(job, task, result)
        except BaseException:
            with suppress(OSError):  # a full disk must not hide why the run stopped
                write_summary(output, run.reports(), earlier)
            raise
        write_summary(output, run.reports(), earlier)
        end_overwriting(output)
        return run.reports()


class Run:
    """The state of every input. One that fails is reported, and the others go on."""

    def __init__(self, folders: dict[Path, Folder], output: Path, observer: Observer) -> None:
        self._folders, self._output, self._observer = folders, output, observer
        self._reports: dict[Path, Report] = {}
        self._open: dict[Path, Job] = {}
        self._holds: Counter[Job] = Counter()  # planes in flight, plus one while its file is being read
        self.backlog = Backlog()
        self._num_planes = self._num_pixels = 0

    def plan(self, recipe: Recipe, overwrite: bool) -> None:
        """Look at every input before anything is written, so that bad files are named at once."""
        refusals: list[OtherResults] = []
        sets: dict[Path, Job] = {}  # the job that covers each further file of a multi-file set
        for path, folder in self._folders.items():
            if whole := sets.get(path.resolve()):
                message = f"It is part of {whole.path.name}, and shares that file's results."
                self._reports[path] = Report(str(path), True, [message], self._name(whole.path))
                continue
            try:
                job = Job(path, folder, recipe, overwrite, not overwrite or is_overwritten(folder, self._output))
            except Exception as error:
                refusals += [error] if isinstance(error, OtherResults) else []
                self._reports[path] = self._failure(path, explain(error))
                continue
            sets |= dict.fromkeys(job.companions, job)
            if job.record:
                self._reports[path] = Report.of_record(str(path), self._name(path), job.record, was_kept=True)
            else:
                self._open[path] = job
                self.backlog.add(job.pending.values())
        if refusals and not self._open and not any(report.is_ok for report in self._reports.values()):
            raise refusals[0]
        for report in self._reports.values():
            self._observer.reported(report)
        self._num_planes = sum(job.num_planes for job in self._open.values())
        self._num_pixels = self.backlog.pixels

    def tasks(self) -> Generator[tuple[Job, Task], None, None]:
        for job in list(self._open.values()):
            self._tell(job)
            self._holds[job] += 1
            with self._isolating(job), closing(job.tasks(partial(self._strike, job))) as tasks:
                for task in tasks:
                    self._holds[job] += 1
                    yield job, task
                    if job.path not in self._open:
                        break
            self._release(job)

    def collect(self, job: Job, task: Task, result: Outcome | Failure) -> None:
        if job.path in self._open:
            with self._isolating(job):
                if isinstance(result, Failure):
                    place = ", ".join(f"{axis}={at}" for axis, at in task.index._asdict().items())
                    raise ValueError(
                        f"In the plane {place}: {result.message}" if job.num_planes > 1 else result.message
                    )
                job.save(task.index, result)
                self._strike(job, task.index)
        self._release(job)

    def advance(self, job: Job, task: Task, fraction: float) -> None:
        self._tell(job, fraction * job.pending.get(task.index, 0))

    def reports(self) -> list[Report]:
        return [self._reports.get(path) or self._failure(path, NOT_FINISHED) for path in self._folders]

    def _strike(self, job: Job, index: PlaneIndex) -> None:
        if index in job.pending:
            self.backlog.remove(job.pending.pop(index))

    def _release(self, job: Job) -> None:
        self._holds[job] -= 1
        if not self._holds[job] and job.path in self._open:
            with self._isolating(job):
                job.finish()
            if job.record:
                self._close(job, Report.of_record(str(job.path), self._name(job.path), job.record, was_kept=False))
        self._tell(job)

    @contextmanager
    def _isolating(self, job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) and error.errno in DISK_FULL:
                raise OSError(error.errno, "The disk is full", str(self._output)) from error
            if job.path in self._open:
                self._close(job, self._failure(job.path, explain(error)))

    def _close(self, job: Job, report: Report) -> None:
        del self._open[job.path]
        for index in list(job.pending):
            self._strike(job, index)
        self._reports[job.path] = report
        self._observer.reported(report)

    def _tell(self, job: Job, pixels_under_way: float = 0) -> None:
        fraction = 1 - (self.backlog.pixels - pixels_under_way) / self._num_pixels if self._num_pixels else 1.0
        done = self._num_planes - self.backlog.planes
        self._observer.advanced(Status(job.path.name, done, self._num_planes, fraction))

    def _failure(self, path: Path, message: str) -> Report:
        return Report(str(path), False, [message], self._name(path) if self._folders[path].path.is_dir() else "")

    def _name(self, path: Path) -> str:
        return self._folders[path].path.relative_to(self._output).as_posix()
