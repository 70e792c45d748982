"""The time and memory of tracing and detecting, as ratios to peers in the same run."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from skimage.transform import radon

import linesr
from benchmarks.filament_scenes import deconvolve, draw_scene, steger
from benchmarks.report import DOCS, seconds, table


def sections() -> Iterator[tuple[str, str]]:
    image, small, large = (draw_scene("dense", 0, side)[0] for side in (512, 384, 1214))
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
        (
            "Tracing with one worker",
            "two workers",
            seconds(partial(linesr.trace_filaments, small, workers=1), 7)
            / seconds(partial(linesr.trace_filaments, small, workers=2), 7),
        ),
        (
            "Five straight lines in 256 x 256 px",
            "scikit-image's Radon transform",
            seconds(partial(linesr.detect_lines, lines, 1.5)) / seconds(partial(radon, lines, circle=False)),
        ),
        ("The first `linesr trace`, which compiles", "the next one", _first_run()),
    ]
    yield "speed", table(["Job", "Relative to", "Time"], rows)
    yield (
        "memory",
        table(
            ["Image", "Peak of the arrays / the 16-bit image"],
            [(f"{side} x {side} px", round(_memory(side))) for side in (512, 2048)],
        ),
    )


def _first_run() -> float:
    with tempfile.TemporaryDirectory() as scratch:
        sample = DOCS.parent / "sample_images" / "filaments.tif"
        command = [sys.executable, "-m", "linesr", "trace", str(sample), "-o", f"{scratch}/out", "--overwrite"]
        run = partial(
            subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": scratch}, capture_output=True, check=True
        )
        return seconds(run, 1) / seconds(run)


def _memory(side: int) -> float:
    image = np.tile(draw_scene("dense", 0, 512)[0], (side // 512,) * 2)
    tracemalloc.start()
    linesr.trace_filaments(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / image.nbytes
