"""All the work on one plane. It needs no file, so it runs the same here, in a worker process or on a cluster."""

from dataclasses import dataclass

from linesr._imaging.checks import Progress
from linesr._runtime.threads import limited_to
from linesr.batch._errors import explain
from linesr.batch._store.checkpoint import Outcome
from linesr.batch._work.jobs import job_for
from linesr.batch._work.jobs.job import Task
from linesr.batch._work.thread_warnings import collecting_warnings


@dataclass(frozen=True)
class Failure:
    message: str


def run_task(task: Task, threads: int = 1, progress: Progress | None = None) -> Outcome | Failure:
    """One plane's failure must not end a night's run, whatever its cause."""
    try:
        with limited_to(threads), collecting_warnings() as warnings:
            outcome = job_for(task.settings).process(task, progress)
        outcome.facts["warnings"] += warnings
        return outcome
    except Exception as error:
        return Failure(explain(error))
