"""Tracking: its accuracy on simulated movies, its time beside tracing, and how the command grows with a movie."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy.spatial import KDTree

import linesr
from benchmarks.batch_speed import measure
from benchmarks.report import DOCS, seconds, table
from linesr._geometry.polylines import length_of, resampled

SIDE, FRAMES, SEEDS = 224, 30, 3
# The rate that is judged, the number of filaments, and the range of their true rates in px per frame.
SCENES = {"Gliding": ("speed", 20, (0.5, 4.0)), "Growing": ("growth_rate", 14, (-0.8, 0.8))}
BORDER, FEWEST_FRAMES = 5, 12  # a filament is judged in the frames in which it is this many px inside, if so many


def scene(name: str, seed: int, frames: int = FRAMES) -> tuple[np.ndarray, list[list[np.ndarray]], np.ndarray]:
    column, count, limits = SCENES[name]
    rng = np.random.default_rng(seed)
    rates = rng.uniform(*limits, count)
    options = {"speeds": 0, f"{column}s": rates, "amplitudes": 280, "bleaching": 0.5, "background": 30}
    return *linesr.simulate.draw_movie(count, (SIDE, SIDE), frames=frames, poisson=True, rng=rng, **options), rates


def follower(tracks: linesr.Tracks, t: int, truth: np.ndarray) -> tuple[int, float] | None:
    """The track that holds a true path whole in this frame, and the error of its nearer tip at the last point."""
    for track, path in zip(tracks.ids[t], tracks.frames[t].paths, strict=True):
        is_near = KDTree(resampled(path, 0.25)).query(truth)[0] < 1
        if is_near.mean() >= 0.85 and length_of(path) < 1.3 * length_of(truth) + 8:
            return int(track), np.hypot(*(path[[0, -1]] - truth[-1]).T).min()
    return None


def accuracy(name: str) -> list[object]:
    column, held, total, misses, errors, tips = SCENES[name][0], 0, 0, [], [], []
    for seed in range(SEEDS):
        movie, truth, rates = scene(name, seed)
        tracks = linesr.track_filaments(movie)
        rows = tracks.to_track_table()
        for k, rate in enumerate(rates):
            inside = [t for t in range(FRAMES) if abs(truth[t][k] - SIDE / 2).max() < SIDE / 2 - BORDER]
            if len(inside) >= FEWEST_FRAMES:
                found = [match for t in inside if (match := follower(tracks, t, truth[t][k]))]
                total, tips = total + len(inside), tips + [tip for _, tip in found]
                for track, frames in Counter(track for track, _ in found).most_common(1):
                    held += frames
                    misses.append(abs(rows[column][track] - rate))
                    errors.append(rows[f"{column}_error"][track])
    covered = np.mean(np.less(misses, 2 * np.array(errors)))
    return [name, f"{held / total:.0%}", np.nanmedian(misses), np.nanmedian(errors), f"{covered:.0%}", np.median(tips)]


def speed(name: str) -> list[object]:
    movie = scene(name, 0)[0]

    def ratio(workers: int | None, sigma: float | None) -> float:
        tracking = seconds(lambda: linesr.track_filaments(movie, sigma, workers=workers), runs=2)
        return tracking / seconds(lambda: [linesr.trace_filaments(frame, sigma, workers=workers) for frame in movie], 1)

    return [name, ratio(None, None), ratio(1, None), ratio(1, 1.4)]


def scaling(folder: Path) -> str:
    """The longer movie is the shorter one played forwards and backwards in turn, so its frames are as hard."""
    movie, runs = scene("Gliding", 0)[0][:, :112, :112].astype(np.uint16), []
    for repeats in (1, 10):
        frames = np.concatenate([movie[:: (-1) ** k] for k in range(repeats)])
        tifffile.imwrite(path := folder / f"movie{repeats}.tif", frames, imagej=True, metadata={"axes": "TYX"})
        library = seconds(lambda frames=frames: linesr.track_filaments(frames), runs=1)
        runs.append((library, *measure("-m", "linesr", "track", path, "-o", folder / "results", "--workers", 1)))
    header = ["", "Time of `track_filaments`", "Time of `linesr track --workers 1`", "Its peak memory"]
    return table(header, [[f"{10 * FRAMES} frames / {FRAMES} frames", *np.divide(runs[1], runs[0])]])


def picture(folder: Path) -> str:
    linesr.batch.process_files(DOCS.parent / "sample_images" / "motion.tif", folder, job="track")
    shutil.copy(folder / "motion" / "tracks.png", DOCS / "images" / "tracks.png")
    return "![Paths coloured by time, and length against time](images/tracks.png)"


def sections() -> Iterator[tuple[str, str]]:
    header = ["Movie", "Frames whole and in one track", "Median error of the rate", "Median stated error"]
    yield "tracking-accuracy", table([*header, "Within two stated errors", "Tip, px"], map(accuracy, SCENES))
    yield "tracking-speed", table(["Movie", "All cores", "One core", "One core, `sigma` given"], map(speed, SCENES))
    with tempfile.TemporaryDirectory() as scratch:
        yield "tracking-scaling", scaling(Path(scratch))
        yield "tracking-picture", picture(Path(scratch))
