"""Cutting a noisy sequence into lit and dark runs."""

import numpy as np

from linesr._runtime.compiled import lean_kernel


def best_runs(gains: np.ndarray, starts: np.ndarray, switch: float) -> np.ndarray:
    """The cells that give the highest total gain, less `switch` for each change (Viterbi's algorithm).

    `starts` holds the first cell of each separate sequence, and the end of the last.
    """
    lit = np.empty(len(gains), bool)
    _mark_runs(gains, starts, switch, np.empty(len(gains)), lit)
    return lit


@lean_kernel
def _mark_runs(gains: np.ndarray, starts: np.ndarray, switch: float, leads: np.ndarray, lit: np.ndarray) -> None:
    for sequence in range(len(starts) - 1):
        lead = 0.0  # how much better it is to be lit than dark after a cell
        for i in range(starts[sequence], starts[sequence + 1]):
            lead = leads[i] = min(max(lead, -switch), switch) + gains[i]
        state = lead > 0
        for i in range(starts[sequence + 1] - 1, starts[sequence] - 1, -1):
            state = lit[i] = leads[i] > switch or (state and leads[i] > -switch)
