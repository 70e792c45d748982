"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

MEMORY = 10  # past steps; more saves few iterations
RIDGE = 1e-8  # relative to the mean squared difference, since late steps are nearly parallel
GROWTH = 2.0  # an extrapolation is undone if the change grows by more than this factor


class Anderson:
    """Extrapolates `state += change(state)` to where the last few changes predict no change."""

    def __init__(self, size: int) -> None:
        self._changes, self._images = np.empty((2, MEMORY, size))
        self._gram = np.empty((MEMORY, MEMORY))
        self._stored = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._least = np.inf

    def advance(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        image, size = state + change, float(change @ change)
        last, self._last = self._last, (change, image)
        if last is None:
            self._least = size
            return image
        if self._stored and size > GROWTH**2 * self._least:
            self._stored, self._last = 0, None
            return last[1]
        self._least = min(self._least, size)
        slot = self._stored % MEMORY
        self._stored += 1
        used = min(self._stored, MEMORY)
        np.subtract(change, last[0], out=self._changes[slot])
        np.subtract(image, last[1], out=self._images[slot])
        self._gram[slot, :used] = self._gram[:used, slot] = self._changes[:used] @ self._changes[slot]
        gram = self._gram[:used, :used]
        ridge = RIDGE * (np.trace(gram) / used + size) + np.finfo(float).tiny
        mix = np.linalg.solve(gram + ridge * np.eye(used), self._changes[:used] @ change)
        return image - mix @ self._images[:used]
