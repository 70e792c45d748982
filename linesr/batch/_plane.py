"""All the work on one plane. It needs no file, so it runs the same here, in a worker process or on a cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import linesr
from linesr._model.checks import Progress
from linesr.batch._settings import Settings
from linesr.batch._warnings import collecting_warnings
from linesr.io._calibration import Calibration
from linesr.io._stack import PlaneIndex
from linesr.io._superres import compress_plane
from linesr.io._tables import Tables, polylines, tabulate


@dataclass(frozen=True)
class Task:
    index: PlaneIndex
    image: np.ndarray
    mask: np.ndarray | None
    psf: np.ndarray | None
    calibration: Calibration
    settings: Settings
    draws_overlay: bool


@dataclass(frozen=True)
class Outcome:
    """`facts` are plain values: the PSF's "sigma", the image's "polarity" and the library's "warnings"."""

    tables: Tables
    facts: dict[str, Any]
    strips: list[bytes]  # of the rendering
    overlay: bytes | None


@dataclass(frozen=True)
class Failure:
    message: str


def run_task(task: Task, threads: int = 1, progress: Progress | None = None) -> Outcome | Failure:
    """One plane's failure must not end a night's run, whatever its cause."""
    try:
        return _process(task, threads, progress)
    except Exception as error:
        return Failure(explain(error))


def explain(error: Exception) -> str:
    """The error as a sentence for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower --workers or --zoom, or crop the image."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    if type(error) is ValueError or isinstance(error, OSError):
        return str(error)
    return f"linesr met a fault of its own ({type(error).__name__}: {error}). Please report it, with this file."


def _process(task: Task, threads: int, progress: Progress | None) -> Outcome:
    # Their imports are slow, and a run that only hands out planes does without them.
    from linesr._linalg.threads import limited_to
    from linesr.batch._polarity import polarity
    from linesr.io._overlay import draw_overlay

    settings, spacing = task.settings, task.calibration.spacing
    options: dict[str, Any] = {name: getattr(settings, name) for name in ("black_ridges", "fixed_width", "method")}
    options |= {"sigma": settings.sigma_at(spacing), "psf": task.psf, "mask": task.mask, "progress": progress}
    result: linesr.Lines | linesr.Filaments
    with limited_to(threads), collecting_warnings() as warnings:
        if settings.job == "trace":
            result = linesr.trace_filaments(task.image, min_length=settings.min_length, **options)
        else:
            result = linesr.detect_lines(task.image, **options)
        rendering = result.render(settings.zoom) if settings.render else None
    tables = tabulate(result, task.index, task.calibration)
    sigmas = np.broadcast_to(np.asarray(result.sigma, float), 2)
    is_known = np.isfinite(sigmas).all()
    facts = {
        "sigma": sigmas.tolist() if is_known else None,
        "polarity": polarity(task.image, np.isfinite(result.residual), sigmas.mean()) if is_known else 0,
        "warnings": warnings,
    }
    overlay = None
    if task.draws_overlay:
        overlay = draw_overlay(task.image, list(polylines(tables).values()), rendering, spacing[1] if spacing else None)
    return Outcome(tables, facts, [] if rendering is None else compress_plane(rendering), overlay)
