"""`track_filaments`: estimate the PSF once, trace each frame on its own, and link the frames."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linesr._filaments.refit import fit_filaments
from linesr._filaments.trace import trace_filaments
from linesr._imaging.checks import Progress, check_count, check_progress
from linesr._imaging.psf_width import USUAL_SIGMA, estimate_psf_sigma
from linesr._motion.drift import DriftMeter
from linesr._motion.exposures import frames_to_link, is_blank
from linesr._motion.link import Traced, link_frames
from linesr._motion.movie import Movie
from linesr._motion.tracks import Tracks
from linesr._results.filaments import Filaments
from linesr._runtime.threads import count_cores, limited_to

PSF_FRAMES = 5  # spread over the movie; their median survives two bad ones
SMALL_FRAME = 512**2  # px; up to this size, a thread per frame is quicker than all threads on each
FRAMES_PER_THREAD = 2  # that are read at once, which bounds the memory that a lazy movie takes
TRACING_SHARE = 0.85  # of the time; linking takes the rest

ReadFrame = Callable[[int], tuple[np.ndarray, np.ndarray | None] | None]  # a frame and its mask, unless it is missing


def track_filaments(
    movie: ArrayLike | Sequence[ArrayLike],
    sigma: float | tuple[float, float] | None = None,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    black_ridges: bool = False,
    fixed_width: bool = False,
    min_length: float | None = None,
    min_significance: float | None = None,
    drift: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Tracks:
    """Follow filaments through a movie, to measure how fast they glide, grow and shrink.

    A filament keeps its track through crossings, bleaching, and up to three frames in which it is not seen. Where it
    is traced in pieces or joined to another, that frame is fitted again from the paths in its neighbours. The black
    frames of a channel that is taken only in every n-th frame are passed over.

    Parameters
    ----------
    movie : (t, rows, cols) array, or a sequence of planes
        A lazy sequence, such as a `linesr.io.Stack` of one channel, is read a frame at a time.
    sigma : float or (row, col), optional
        The Gaussian PSF's standard deviation in pixels. By default it is estimated, once for the movie.
    mask : (rows, cols) or (t, rows, cols) array of bool, optional
        True where a pixel is to be used.
    drift : bool
        Measure the motion that the whole field shares, and take it out of the rates. Without it, evident drift gives
        a warning.
    psf, black_ridges, fixed_width, min_length, min_significance, workers, progress
        As for `trace_filaments`.

    Returns
    -------
    Tracks

    Examples
    --------
    >>> paths = [[[(20, 10 + 2 * t), (24, 50 + 2 * t)]] for t in range(6)]
    >>> movie, _ = linesr.simulate.draw_movie(paths, (44, 72), amplitudes=500, noise=3, rng=0)
    >>> tracks = linesr.track_filaments(movie)
    >>> tracks.to_track_table()["speed"].round(1)
    array([2.])
    """
    frames, report = Movie(movie, mask), check_progress(progress)
    if not isinstance(drift, bool | np.bool_):
        raise TypeError(f"drift must be True or False, not {drift!r}. It is measured from the movie.")
    threads = count_cores() if workers is None else check_count("workers", workers)
    with limited_to(threads):
        if sigma is None and psf is None:
            sigma = estimate_movie_sigma(frames.read, len(frames), black_ridges)
        options: dict[str, Any] = {"sigma": sigma, "psf": psf, "black_ridges": black_ridges, "fixed_width": fixed_width}
        trace = partial(trace_frame, min_length=min_length, min_significance=min_significance, **options)
        found: list[Filaments] = []

        def report_tracing(share_of_next_frame: float) -> None:
            report(TRACING_SHARE * (len(found) + share_of_next_frame) / len(frames))

        for filaments in _trace_all(frames, trace, threads, report_tracing):
            found.append(filaments)
            report_tracing(0.0)
        ids = [np.empty(0, int)] * len(found)
        exposed = frames_to_link(list(map(len, found)), lambda t: is_blank(*frames.read(t)))
        traced = (Traced(*frames.read(t), found[t]) for t in exposed)
        for t, linked in zip(exposed, link_frames(traced, partial(fit_filaments, **options), min_length), strict=True):
            found[t], ids[t] = linked.filaments, linked.ids
            report(TRACING_SHARE + (1 - TRACING_SHARE) * (t + 1) / len(frames))
    if not any(np.isfinite(filaments.residual).any() for filaments in found):
        raise ValueError(
            "movie has no pixel to use: all are NaN or masked. The mask must be True where one is to be used."
        )
    meter = DriftMeter()
    for t in exposed:
        meter.read(found[t], ids[t], t)
    if warning := meter.warning(drift, "drift=True (--drift)"):
        warnings.warn(warning, stacklevel=2)
    report(1.0)
    return Tracks(found, ids, bool(drift))


def estimate_movie_sigma(read: ReadFrame, count: int, black_ridges: bool) -> float:
    """The median over a few of `count` frames, as far as they show a line clearly enough."""
    sigmas = []
    for image, mask in _psf_frames(read, count):
        with suppress(ValueError):  # a fault of the image itself is reported when it is traced
            sigmas.append(estimate_psf_sigma(image, mask=mask, black_ridges=black_ridges))
    return float(np.median(sigmas)) if sigmas else USUAL_SIGMA


def _psf_frames(read: ReadFrame, count: int) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """They are the same in a movie that is played backwards. A blank one gives way to the next that is not."""
    early = np.linspace(0, count - 1, PSF_FRAMES)[: PSF_FRAMES // 2 + 1].astype(int)
    chosen = sorted({*early.tolist(), *(count - 1 - early).tolist()})
    for start, stop in pairwise([*chosen, count]):
        with suppress(ValueError):  # the damaged end of a file need not be among the frames that are processed
            yield from islice((frame for frame in map(read, range(start, stop)) if frame and not is_blank(*frame)), 1)


def trace_frame(image: np.ndarray, mask: np.ndarray | None, **options: Any) -> Filaments:
    """A frame that is wholly NaN or masked holds no filament, and does not end the movie."""
    if np.isfinite(image if mask is None else image[mask]).any():
        return trace_filaments(image, mask=mask, **options)
    nothing = trace_filaments(np.zeros(image.shape), **options)
    return nothing._replace(residual=np.full(image.shape, np.nan, np.float32))


def _trace_all(movie: Movie, trace: Callable[..., Filaments], threads: int, progress: Progress) -> Iterator[Filaments]:
    """Frames are read, and progress is told, on the caller's thread alone."""
    if threads == 1 or np.prod(movie.plane_shape) > SMALL_FRAME:
        for image, mask in map(movie.read, range(len(movie))):
            yield trace(image, mask, workers=threads, progress=progress)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix="linesr") as pool:
        at_once = FRAMES_PER_THREAD * threads
        for start in range(0, len(movie), at_once):
            planes = [movie.read(t) for t in range(start, min(start + at_once, len(movie)))]
            yield from pool.map(lambda plane: trace(*plane, workers=1), planes)
