"""How the command's time and memory grow with a movie, and how long it takes to start."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile

from benchmarks.report import seconds, table
from linesr.simulate import draw_filaments

FRAME_COUNTS = (20, 200)
PEER = "A script that reads the movie, traces each frame on one core and saves the renderings"
ONE_WORKER, ALL_WORKERS = "`linesr trace --workers 1`", "`linesr trace --workers 2`"
ROUNDS = 3  # the commands take turns and the quickest run counts, since a shared computer's speed drifts
SAMPLING = 0.05  # s between looks at the memory
SCRIPT = """
import sys, linesr, numpy, tifffile
results = [linesr.trace_filaments(frame, workers=1) for frame in tifffile.imread(sys.argv[1])]
tifffile.imwrite(sys.argv[2], numpy.array([result.render() for result in results]))
"""
DEPENDENCIES = (
    "import imagecodecs, matplotlib.figure, numba, numpy, rich.progress, roifile, scipy.linalg, scipy.ndimage, "
    "skimage, threadpoolctl, tifffile, typer"
)


def measure(*words: object, cap: float = np.inf) -> tuple[float, int]:
    """The wall time of a Python process, and the most bytes that it or one of its workers holds, up to `cap`."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        if peak > cap:
            process.terminate()
            raise MemoryError(f"{words} took more than {cap / 1e9:g} GB.")
        time.sleep(SAMPLING)
    if process.returncode:
        raise RuntimeError(f"{words} ended with the status {process.returncode}.")
    return time.perf_counter() - start, peak


def trace(path: Path) -> list[str]:
    return ["-m", "linesr", "trace", str(path), "-o", str(path.with_name("results")), "--overwrite"]


def start_up(path: Path) -> str:
    def python(*words: str) -> float:
        return seconds(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), runs=5)

    imports = python("-c", DEPENDENCIES)
    commands = {"`linesr trace`": trace(path), "`linesr --help`": ["-m", "linesr", "--help"]}
    rows = [(name, python(*words) / imports) for name, words in commands.items()]
    return table(["Command", "Time / importing linesr's dependencies"], rows)


def scaling(folder: Path, frames: np.ndarray) -> str:
    runs = {}
    for count in FRAME_COUNTS:
        path = folder / f"movie{count}.tif"
        tifffile.imwrite(path, np.resize(frames, (count, *frames.shape[1:])), imagej=True, metadata={"axes": "TYX"})
        commands = {
            PEER: ["-c", SCRIPT, path, folder / "rendering.tif"],
            ONE_WORKER: [*trace(path), "--workers", 1],
            ALL_WORKERS: [*trace(path), "--workers", 2],
        }
        rounds = [{name: measure(*words) for name, words in commands.items()} for _ in range(ROUNDS)]
        runs |= {(name, count): min(each[name] for each in rounds) for name in commands}
    few, many = FRAME_COUNTS
    rows = [
        (name, runs[name, many][0] / runs[PEER, many][0], runs[name, many][1] / runs[name, few][1])
        for name in dict.fromkeys(name for name, _ in runs)
    ]
    columns = ["", f"Time for {many} frames / the script's", f"Its memory for {many} frames / for {few}"]
    gain = runs[ONE_WORKER, many][0] / runs[ALL_WORKERS, many][0]
    return f"{table(columns, rows)}\n\nSo two cores are {gain:.2f} times as fast as one."


def sections() -> Iterator[tuple[str, str]]:
    scenes = (draw_filaments(4, background=50, poisson=True, rng=seed)[0] for seed in range(FRAME_COUNTS[0]))
    frames = np.array(list(scenes), np.uint16)
    with tempfile.TemporaryDirectory() as scratch:
        tifffile.imwrite(Path(scratch, "plane.tif"), frames[0])
        yield "batch-start", start_up(Path(scratch, "plane.tif"))
        yield "batch-scaling", scaling(Path(scratch), frames)
