"""The ADMM's matrix for one snapshot on a full grid, where it is similar to a real one that is quicker to project."""

import numpy as np

from linesr._linalg.real_toeplitz import entry_weights, fill_real, real_adjoint
from linesr._linalg.symmetric import project_symmetric
from linesr.spectral._problem import Problem


class RealForm:
    """The real symmetric matrix with two borders, as one vector."""

    def __init__(self, problem: Problem, step: float) -> None:
        count = len(problem.samples)
        self._samples, self._step, self._shape = problem.samples[:, 0], step, (count + 2, count + 2)
        pull = step * problem.weights / 2
        self._share = np.divide(pull, problem.tau + pull, out=np.zeros(count), where=pull > 0)
        self._means = 1 / np.maximum(entry_weights(count, bordered=True), 1)
        self._entries = np.empty(len(self._means))
        self._border = self._entries[2 * count : 4 * count].view(complex)
        self._diagonal = [0, 4 * count]
        self.size = (count + 2) ** 2
        self.dual = np.empty_like(problem.samples)

    def iterate(self, state: np.ndarray, cone: np.ndarray, structured: np.ndarray) -> None:
        """Write Z and M for this V."""
        project_symmetric(state.reshape(self._shape), cone.reshape(self._shape))
        real_adjoint((2 * cone - state).reshape(self._shape), self._entries)
        self._entries *= self._means
        self._entries[self._diagonal] -= self._step / 2
        move = self._share * (self._samples - self._border)
        self._border += move
        self.dual[:, 0] = move * (2 / self._step)
        fill_real(self._entries, structured.reshape(self._shape))

    def read(self, cone: np.ndarray, structured: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The border, T and the trace."""
        real = cone.reshape(self._shape)[:-2, :-2]
        toeplitz = (real + real[::-1, ::-1] + 1j * (real[::-1] - real[:, ::-1])) / 2
        return self._border[:, None], toeplitz[None], float(np.trace(structured.reshape(self._shape)))
