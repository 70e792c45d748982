"""The Frank-Wolfe oracle on a whole image: the segments that best match the residual, from sums along chords.

The smoothed residual is sampled along a grid of chords. A window of n samples on a chord scores their sum / sqrt(n),
which is in noise levels. Each chord keeps its best window, and the candidates are the local maxima over the grid.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from linesr._geometry.angles import direction_of, normal_of
from linesr._imaging.smoothing import smooth
from linesr._lines.parameters import Line, new_line
from linesr._lines.scene import Scene
from linesr._runtime.compiled import inner, kernel

ACROSS_STEP, ALONG_STEP = 1.0, 2.0  # sigmas between chords, and between the samples on one
DRIFT = 2.0  # sigmas by which the chords of neighbouring angles may part at the ends of a window
FEWEST_ANGLES, MOST_ANGLES = 16, 240  # the most follow a line for 300 sigmas; a longer one is found by a part of it
FEWEST_SAMPLES = 2  # in a window
STARTS_PER_WINDOW = 4  # so neighbouring windows overlap by three quarters
SHORT_PENALTY = 0.25  # noise levels per halving of the length, since there are more short segments to try
MOST_CANDIDATES = 2000  # per round
LEAST_UNTRIED = 0.75  # share of its response that a candidate must have outside those tried before it
FOOTPRINT = 2.5  # sigmas around a line, which hold 99% of its light
PARALLEL = 1e-9  # px per step; a chord that moves less along an axis never crosses its borders


class Search:
    """Proposes lines. It does not propose again where a line has been excluded."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._allowed = scene, np.ones(scene.shape, bool)
        sigma = scene.psf.sigma
        self._across, self._along = ACROSS_STEP * sigma, max(ALONG_STEP * sigma, 1.0)
        self._radius = np.hypot(*scene.shape) / 2
        count = int(np.clip(np.pi * self._radius / (DRIFT * sigma), FEWEST_ANGLES, MOST_ANGLES))
        self._angles = (np.arange(count) / count - 0.5) * np.pi
        half_length = DRIFT * sigma * count / np.pi
        self._longest = int(2 * half_length / self._along) + 1  # samples in a window

    def candidates(self, least_response: float) -> Iterator[Line]:
        """Lines with at least this many noise levels, strongest first. Each is new to those before it."""
        response = self._response()
        chords = 2 * int(self._radius / self._across) + 1
        score, starts, ends = np.zeros((3, len(self._angles), chords), np.float32)
        geometry = self._angles, self._across, self._along, self._longest
        self._scene.pool.run(_best_windows, len(self._angles), response, *geometry, score, starts, ends, grain=8)
        peaks = np.argwhere((score > least_response) & (score == ndimage.maximum_filter(score, 3, mode="nearest")))
        peaks = peaks[np.argsort(-score[tuple(peaks.T)], kind="stable")[:MOST_CANDIDATES]]
        centre, untried = (np.array(response.shape) - 1) / 2, np.ones(response.shape, bool)
        for turn, chord in peaks:
            angle, start, end = self._angles[turn], starts[turn, chord], ends[turn, chord]
            foot = centre + (chord - chords // 2) * self._across * normal_of(angle)
            points = foot + np.arange(start, end, self._along)[:, None] * direction_of(angle)
            index = tuple(np.clip(np.rint(points).astype(int), 0, np.array(response.shape) - 1).T)
            if response[index] @ untried[index] < LEAST_UNTRIED * response[index].sum():
                continue
            half = (end - start) / 2
            line = new_line(points.mean(axis=0), angle, half, np.zeros(len(self._scene.weights)))
            line["start"], line["end"] = -half, half
            before = len(self._scene.lines)
            yield line
            for tried in [line, *self._scene.lines[before:]]:
                untried[self._footprint(tried)] = False

    def exclude(self, line: Line) -> None:
        self._allowed[self._footprint(line)] = False

    def _footprint(self, line: Line) -> tuple[np.ndarray, ...]:
        reach = FOOTPRINT * self._scene.psf.sigma
        strip = self._scene.strip(line, reach)
        near = (strip.along > line["start"] - reach) & (strip.along < line["end"] + reach)
        return tuple(axis[near] for axis in strip.where)

    def _response(self) -> np.ndarray:
        """The smoothed residual, scaled so that a sum of n samples along a line has the variance n in noise.

        White noise that a Gaussian has smoothed, summed along a line of length L, has the variance
        L / (2 sqrt(pi) sigma). The sum of samples is that over their distance.
        """
        scene = self._scene
        planes = scene.residual_image()
        smoothed = smooth(planes.sum(axis=0) / np.sqrt(len(planes)), scene.psf.sigmas, scene.pool)
        return smoothed * self._allowed * np.float32(np.sqrt(2 * np.sqrt(np.pi) * scene.psf.sigma * self._along))


@kernel
def _best_windows(
    first: int,
    stop: int,
    response: np.ndarray,
    angles: np.ndarray,
    across: float,
    along: float,
    longest: int,
    scores: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
) -> None:
    """For each chord, the score, start and end of its best window among those of halving lengths."""
    height, width = response.shape
    chords, reach = scores.shape[1], int(np.hypot(height, width) / 2 / along) + 1
    sums = np.zeros(2 * reach + 2)
    for turn in range(first, stop):
        sin, cos = np.sin(angles[turn]), np.cos(angles[turn])
        for chord in range(chords):
            shift = (chord - chords // 2) * across
            top, left = height / 2 + shift * sin, width / 2 + shift * cos
            count, entry = 0, 0.0
            # Only the steps near the image are tried: most chords of a long, narrow one are short.
            first_row, last_row = _steps_inside(top, along * cos, height, reach)
            first_col, last_col = _steps_inside(left, -along * sin, width, reach)
            for step in range(max(first_row, first_col), min(last_row, last_col) + 1):
                row, col = top + step * along * cos, left - step * along * sin
                if 0 <= row < height and 0 <= col < width:
                    entry = entry if count else step * along
                    sums[count + 1] = sums[count] + response[np.uint64(row), np.uint64(col)]
                    count += 1
            size, penalty = min(count, longest), 0.0
            while size >= FEWEST_SAMPLES:
                highest, place = 0.0, 0
                for start in range(0, count - size + 1, size // STARTS_PER_WINDOW + 1):
                    if sums[start + size] - sums[start] > highest:
                        highest, place = sums[start + size] - sums[start], start
                score = highest / np.sqrt(size) - penalty
                if score > scores[turn, chord]:
                    scores[turn, chord] = score
                    starts[turn, chord], ends[turn, chord] = entry + place * along, entry + (place + size) * along
                size, penalty = size // 2, penalty + SHORT_PENALTY


@inner
def _steps_inside(start: float, stride: float, size: int, reach: int) -> tuple[int, int]:
    """Steps from -reach to reach that include all for which `start + step * stride` lies in [0, size)."""
    if abs(stride) < PARALLEL:
        return -reach, reach
    enter, leave = -start / stride, (size - start) / stride
    return int(max(min(enter, leave) - 1, -reach)), int(min(max(enter, leave) + 1, reach))
