"""The time and memory of tracing and detecting, as ratios to peers in the same run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
import tifffile
from skimage.transform import radon

import linesr
from benchmarks.batch_speed import measure
from benchmarks.cell_scenes import draw_cell
from benchmarks.filament_scenes import deconvolve, draw_scene, steger
from benchmarks.report import DOCS, seconds, table
from linesr._imaging.smoothing import smooth
from linesr._runtime.threads import Pool


def sections() -> Iterator[tuple[str, str]]:
    image = draw_cell("crowded", 0, 512)[0]
    small, large = (draw_scene("dense", 0, side)[0] for side in (384, 1214))
    ours, base = (seconds(partial(linesr.trace_filaments, each), 7) for each in (image, small))
    lines = linesr.simulate.draw_lines(5, (256, 256), 1.5, noise=20, rng=0)[0]
    rows = [
        (
            "Tracing 512 x 512 px",
            "40 Richardson-Lucy iterations and Steger",
            ours / seconds(lambda: steger(deconvolve(image, 40), 1, 50)),
        ),
        ("Tracing 512 x 512 px", "Steger alone", ours / seconds(lambda: steger(image.astype(float), 3.5, 50))),
        ("Tracing ten times the pixels", "384 x 384 px", seconds(partial(linesr.trace_filaments, large)) / base),
        ("Tracing 384 x 384 px with one worker", "two workers", _gain_of_two(small, 7)),
        ("Tracing ten times the pixels with one worker", "two workers", _gain_of_two(large, 3)),
        ("A loop that waits on its own results, on one thread", "two threads", _scaling(_spin)),
        ("The tracer's smoothing, on one thread", "two threads", _scaling(_smooth)),
        (
            "Five straight lines in 256 x 256 px",
            "scikit-image's Radon transform",
            seconds(partial(linesr.detect_lines, lines, 1.5)) / seconds(partial(radon, lines, circle=False)),
        ),
        ("The first `linesr trace`, which compiles", "the next one", _first_run()),
    ]
    yield "speed", table(["Job", "Relative to", "Time"], rows)
    with tempfile.TemporaryDirectory() as scratch:
        yield "memory", _memory(Path(scratch))


def _gain_of_two(image: np.ndarray, runs: int) -> float:
    one, two = (seconds(partial(linesr.trace_filaments, image, workers=count), runs) for count in (1, 2))
    return one / two


def _scaling(job: Callable[[Pool], object]) -> float:
    with Pool(1) as one, Pool(2) as two:
        return seconds(partial(job, one), 7) / seconds(partial(job, two), 7)


@numba.njit(nogil=True)
def _roots(first: int, stop: int) -> float:
    value = 1.0
    for k in range(first, stop):
        value = np.sqrt(value + k)
    return value


def _spin(pool: Pool) -> None:
    pool.run(_roots, 10**7)


def _smooth(pool: Pool) -> None:
    smooth(np.ones((1500, 1500), np.float32), 12.0, pool)


def _first_run() -> float:
    with tempfile.TemporaryDirectory() as scratch:
        sample = DOCS.parent / "sample_images" / "filaments.tif"
        command = [sys.executable, "-m", "linesr", "trace", str(sample), "-o", f"{scratch}/out", "--overwrite"]
        run = partial(
            subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": scratch}, capture_output=True, check=True
        )
        return seconds(run, 1) / seconds(run)


def _memory(folder: Path) -> str:
    tile, rows = draw_scene("dense", 0, 512)[0], []
    for side in (1024, 4096, 8192):
        tifffile.imwrite(path := folder / f"{side}.tif", np.pad(tile, (0, side - 512), "symmetric"))
        peak = measure("-m", "linesr", "trace", path, "-o", folder / "results")[1]
        rows.append((f"{side} x {side} px", peak / 1e9, round(peak / side**2)))
    return table(["Plane", "Peak memory of `linesr trace`, GB", "Bytes per pixel"], rows)
