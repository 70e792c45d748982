"""Worker processes on this computer.

They are not multiprocessing's. Those import the user's script again, which runs it again unless it has a
`__main__` guard, and they stay for ever when their parent is killed.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from linesr._runtime.child_process import start_python
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._work.jobs.job import Task
from linesr.batch._work.plane import Failure, run_task

# Ctrl-C reaches every process of a terminal, and it is for the parent to act on. Imports leave no garbage to collect.
START = (
    f"import gc, signal; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.disable(); from {__name__} import serve; "
    "serve()"
)
SERIAL_BLAS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
STOPPED = Failure("The run was stopped.")

Worker = subprocess.Popen[bytes]


class _Stopped(BaseException):
    """Ends the plane that runs in this process. `run_task` would take an Exception for the plane's failure."""


class WorkerPool:
    """Runs `count` planes at once: one in this process, which has loaded the solvers already, and the rest in workers.

    The workers start at once, and a thread of this process waits on each. One that dies fails only its own plane.
    """

    def __init__(self, count: int, threads: int) -> None:
        self.count, self._threads = count, threads
        self._waiters = ThreadPoolExecutor(count, "linesr-worker")
        self._workers = [_start() for _ in range(count - 1)]
        self._idle: list[Worker | None] = [None, *self._workers]  # None is this process
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, task: Task) -> Future[Outcome | Failure]:
        return self._waiters.submit(self._run, task)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.kill()
        self._waiters.shutdown(cancel_futures=True)
        for worker in self._workers:
            _reap(worker)

    def _run(self, task: Task) -> Outcome | Failure:
        with self._lock:
            if self._is_closed:
                return STOPPED
            if not self._idle:  # one has died
                self._workers.append(_start())
                self._idle.append(self._workers[-1])
            worker = self._idle.pop()
        if worker is None:
            result = self._run_here(task)
        elif (reply := _ask(worker, task, self._threads)) is None:
            with self._lock:
                _reap(worker)
            return Failure("Its worker process died, most likely for lack of memory. Run again with fewer --workers.")
        else:
            result = reply
        with self._lock:
            self._idle.append(worker)
        return result

    def _run_here(self, task: Task) -> Outcome | Failure:
        def stop_if_closed(_: float) -> None:
            if self._is_closed:
                raise _Stopped

        try:
            return run_task(task, self._threads, stop_if_closed)
        except _Stopped:
            return STOPPED


def _ask(worker: Worker, task: Task, threads: int) -> Outcome | Failure | None:
    """None if the worker has died."""
    assert worker.stdin and worker.stdout
    try:
        pickle.dump((task, threads), worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        return None


def _start() -> Worker:
    return start_python(START, SERIAL_BLAS, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _reap(worker: Worker) -> None:
    with suppress(OSError), worker:  # closes the pipes, which may be broken, and waits
        worker.kill()


def _load_solvers() -> None:
    """Do the slow part of starting while no plane is waiting. The parent may still be compiling their kernels."""
    import linesr._filaments.trace  # noqa: F401
    from linesr._imaging.interpolation import sample

    sample(np.zeros((2, 2)), np.zeros((1, 2)))  # Numba sets itself up at the first call of any kernel


def serve() -> None:
    """Answer tasks until the parent is gone."""
    with suppress(EOFError, OSError, pickle.UnpicklingError), open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # whatever a library prints must stay out of the replies
        with suppress(Exception):  # the first plane meets the same fault, and reports it
            _load_solvers()
        gc.freeze()
        gc.enable()
        while True:
            pickle.dump(run_task(*pickle.load(sys.stdin.buffer)), replies)
            replies.flush()
