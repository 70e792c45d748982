"""Where along its course a line is lit.

The course is cut into cells one sigma long. In each, `match` is the product of the data with the line's weighted
cross-section, and `energy` is that of the cross-section with itself. Lighting a cell at b times the line's amplitude
then gains 2 b match - b^2 energy in chi-square. The lit cells are those that gain most, less a cost for each end.
"""

import numpy as np

from linesr._linalg.viterbi import best_runs
from linesr._lines.parameters import TINY, Line, centred, endless, width_of
from linesr._lines.profile import normal_density
from linesr._lines.scene import Scene

REACH = 2.5  # widths to each side, which hold 99% of a line's light
DIM = 0.6  # a cell counts as lit if it is nearer to this share of the line's brightness than to nothing
FEWEST_CELLS = 2  # of a window; a spot is as long
WINDOW_RATIO = 1.5  # between the lengths of window that are tried
LEAST_BRIGHTNESS = 1e-3  # keeps it positive where the data hold no light


def cut_into_stretches(scene: Scene, line: Line, end_gain: float) -> np.ndarray:
    """A line for each lit stretch of one that is not in the scene, the longest first. There is at least one."""
    if scene.wrap:
        return np.array([endless(line, scene.shape, True)])
    line = line.copy()
    line["modulation"] = 0  # it may have stood in for an end
    scene.put(np.array([line]))
    stretches = _lit_stretches(scene, line, end_gain) or [(line["start"], line["end"])]
    scene.take([len(scene.lines) - 1])
    pieces = np.array([line] * len(stretches))
    pieces["start"], pieces["end"] = np.transpose(stretches)
    pieces = np.array([scene.with_amplitudes(centred(piece, scene.shape)) for piece in pieces])
    return pieces[np.argsort(-pieces["span"], kind="stable")]


def _lit_stretches(scene: Scene, line: Line, end_gain: float) -> list[tuple[float, float]]:
    """The (start, end) of each that overlaps the line, which is in the scene; infinite where it runs to the border."""
    width, cell = width_of(line, scene.psf), scene.psf.sigma
    strip = scene.strip(line, REACH * width)
    if not len(strip.along):
        return []
    section = line["amplitudes"][:, None] * normal_density(strip.across, width) * scene.weights[:, *strip.where]
    is_drawn = (strip.along > line["start"]) & (strip.along < line["end"])
    data = scene.residual_at(strip) + section * is_drawn
    origin = strip.along.min()
    cells = ((strip.along - origin) / cell).astype(int)
    match, energy = (np.bincount(cells, (section * other).sum(axis=0)) for other in (data, section))
    dim = DIM * _brightness(match, energy, end_gain)
    lit = best_runs(2 * dim * match - dim**2 * energy, np.array([0, len(match)]), end_gain)
    edges = np.concatenate([[-np.inf], origin + cell * np.arange(1, len(match)), [np.inf]])
    stretches = edges[np.diff(lit, prepend=False, append=False)].reshape(-1, 2)
    return [(start, end) for start, end in stretches if max(start, line["start"]) < min(end, line["end"])]


def _brightness(match: np.ndarray, energy: np.ndarray, end_gain: float) -> float:
    """The best b in the window of cells that gains most. It exceeds 1 if dark stretches have lowered the amplitude."""
    matches, energies = (np.concatenate([[0.0], np.cumsum(values)]) for values in (match, energy + TINY))
    brightness = max(matches[-1] / energies[-1], LEAST_BRIGHTNESS)
    to_beat = max(matches[-1], 0) ** 2 / energies[-1] + end_gain  # the whole course needs no end
    size = len(match)
    while (size := int(size / WINDOW_RATIO)) >= FEWEST_CELLS:
        sums, norms = matches[size:] - matches[:-size], energies[size:] - energies[:-size]
        gains = np.maximum(sums, 0) ** 2 / (norms + TINY)
        if gains.max() > to_beat:
            to_beat, brightness = gains.max(), sums[gains.argmax()] / norms[gains.argmax()]
    return float(brightness)
