"""Which frames of a movie were exposed. A channel that is taken in every n-th frame is black in between."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median_low

import numpy as np

# Unexposed frames that hold the camera's noise are not blank, and can only be told by their period.
FEWEST_EXPOSURES = 4  # frames with filaments, from which a period can be told
PERIODIC_SHARE = 0.8  # of the steps between those frames must be multiples of the period


def is_blank(image: np.ndarray, mask: np.ndarray | None = None) -> bool:
    """Whether all its pixels that are to be used have one value. No camera gives that."""
    values = image[np.isfinite(image) if mask is None else np.isfinite(image) & mask]
    return not values.size or bool(values.min() == values.max())


def frames_to_link(counts: Sequence[int], is_blank_at: Callable[[int], bool]) -> list[int]:
    """All frames, or those of a channel that is taken in every n-th. `counts` are each frame's filaments.

    A frame that should have been taken stays among them, as one in which nothing is seen.
    """
    everything, taken = list(range(len(counts))), np.flatnonzero(counts).tolist()
    if (step := _usual_step(taken)) == 1:
        return everything
    if len(taken) < FEWEST_EXPOSURES or np.mean(np.diff(taken) % step == 0) < PERIODIC_SHARE:
        taken = [t for t in everything if counts[t] or not is_blank_at(t)]
        if (step := _usual_step(taken)) == 1:
            return everything
    stretches = (np.linspace(a, b, max(round((b - a) / step), 1), endpoint=False) for a, b in pairwise(taken))
    return [*(round(t) for stretch in stretches for t in stretch), taken[-1]]


def _usual_step(frames: list[int]) -> int:
    return median_low(b - a for a, b in pairwise(frames)) if len(frames) > 1 else 1
