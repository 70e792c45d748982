"""Run planes on this computer: in this process while that is quicker, and then in several."""

import time
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

from linesr._runtime.threads import count_cores
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._work.in_flight import Owner, in_flight
from linesr.batch._work.jobs.job import Task
from linesr.batch._work.plane import Failure, run_task
from linesr.batch._work.worker_pool import WorkerPool

WORTH_A_POOL = 3.0  # s of work left; a worker takes a second or two to start
LEAST_SECONDS_PER_PIXEL = 1e-6  # a quick computer takes longer than this for a plane of noise
TRIAL_PLANES = 2
WORKER_BYTES, BYTES_PER_PIXEL = 300e6, 450  # the most that a worker needs: 2 GB for 2048 x 2048 px
MEMORY_SHARE = 0.7  # of the computer's memory that workers may fill


@dataclass
class Backlog:
    """The work that is left, and the most pixels that one of its planes has had."""

    planes: int = 0
    pixels: int = 0
    largest: int = 0

    def add(self, sizes: Collection[int]) -> None:
        self.planes += len(sizes)
        self.pixels += sum(sizes)
        self.largest = max(self.largest, max(sizes, default=0))

    def remove(self, size: int) -> None:
        self.planes -= 1
        self.pixels -= size


class _Cancelled(BaseException):
    """Carries an error of the progress callback past `run_task`, which would take it for the plane's."""


def run_locally(
    tasks: Iterator[tuple[Owner, Task]],
    workers: int | None,
    backlog: Backlog,
    progress: Callable[[Owner, Task, float], None],
) -> Generator[tuple[Owner, Task, Outcome | Failure], None, None]:
    """Each task with its result. The caller keeps `backlog` up to date.

    Two planes always run here, on all cores. The first compiles the kernels, once and not in every worker, and the
    second shows how long a plane takes. If there is surely enough to do, the workers start up meanwhile.
    """
    cores = workers or count_cores()
    with ExitStack() as stack:

        def start_pool(planes: int) -> "WorkerPool | None":
            count = min(cores, planes)
            count = min(count, _workers_in_memory(backlog.largest)) if count > 1 else count
            return stack.enter_context(closing(WorkerPool(count, cores // count))) if count > 1 else None

        pool = None
        for done, (owner, task) in enumerate(tasks, 1):
            if done == 1 and LEAST_SECONDS_PER_PIXEL * backlog.pixels > WORTH_A_POOL:
                pool = start_pool(backlog.planes - TRIAL_PLANES)
            start = time.perf_counter()
            result = _run_here(task, cores, partial(progress, owner, task))
            seconds_per_pixel = (time.perf_counter() - start) / task.image.size
            yield owner, task, result
            if done >= TRIAL_PLANES:
                if not pool and seconds_per_pixel * backlog.pixels > WORTH_A_POOL:
                    pool = start_pool(backlog.planes)
                if pool:
                    break
        if pool:
            for owner, task, future in in_flight(tasks, pool.submit, lambda: pool.count):
                yield owner, task, future.result()


def _run_here(task: Task, threads: int, progress: Callable[[float], None]) -> Outcome | Failure:
    def guarded(fraction: float) -> None:
        try:
            progress(fraction)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        return run_task(task, threads, guarded)
    except _Cancelled as cancelled:
        raise cancelled.args[0] from None


def _workers_in_memory(pixels: int) -> int:
    import psutil  # slow to import, and most runs start no workers

    return int(MEMORY_SHARE * psutil.virtual_memory().total / (WORKER_BYTES + BYTES_PER_PIXEL * pixels))
