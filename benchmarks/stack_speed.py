"""The time and memory of tracing a z-stack, beside deconvolution and thinning with scikit-image."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage.filters import sato
from skimage.morphology import skeletonize
from skimage.restoration import richardson_lucy

import linesr
from benchmarks.batch_speed import measure
from benchmarks.report import seconds, table

SIGMA, VOXEL = (1.0, 1.2, 1.2), (0.2, 0.065, 0.065)  # voxels, um
TIMED, LARGE = (32, 320, 320), (64, 1024, 1024)
FILAMENTS = 60  # in the timed stack
MEMORY_CAP = 6e9  # bytes
PEER = "Richardson-Lucy, Sato's filter and thinning"


def sections() -> Iterator[tuple[str, str]]:
    options = {"spacing": VOXEL, "amplitudes": 700, "background": 30, "poisson": True, "rng": 0}
    stack = linesr.simulate.draw_filaments(FILAMENTS, TIMED, SIGMA, **options)[0].astype(np.uint16)
    jobs = [partial(linesr.trace_filaments, stack, spacing=VOXEL, workers=count) for count in (1, 2)]
    one, two = np.min([[seconds(job, 1) for job in jobs] for _ in range(4)], axis=0)  # in turns, as speeds drift
    timed, large = (" x ".join(map(str, shape)) + " voxels" for shape in (TIMED, LARGE))
    rows = [
        (f"Tracing {timed}", f"Time / {PEER}", two / seconds(partial(_deconvolve_and_thin, stack), 2)),
        ("Tracing them with one worker", "Time / two workers", one / two),
        (f"`linesr trace --3d` on {large}", "Peak memory, GB", _peak_of_command(stack) / 1e9),
    ]
    yield "stack-speed", table(["Job", "Measure", "Result"], rows)


def _deconvolve_and_thin(stack: np.ndarray) -> np.ndarray:
    psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1), np.float32), 4), SIGMA)
    tubes = sato(richardson_lucy(stack.astype(np.float32), psf, 20, clip=False), [1], black_ridges=False)
    return skeletonize(tubes > np.percentile(tubes, 98))


def _peak_of_command(stack: np.ndarray) -> int:
    large = np.pad(stack, [(0, more) for more in np.subtract(LARGE, stack.shape)], "symmetric")
    metadata = {"axes": "ZYX", "unit": "um", "spacing": VOXEL[0]}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "stack.tif")
        tifffile.imwrite(path, large, imagej=True, resolution=(1 / VOXEL[1],) * 2, metadata=metadata)
        return measure("-m", "linesr", "trace", path, "-o", Path(scratch, "results"), "--3d", cap=MEMORY_CAP)[1]
