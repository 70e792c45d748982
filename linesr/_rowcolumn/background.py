"""The mask and the unknown background, as one orthogonal projection."""

import numpy as np

RANK_TOLERANCE = 1e-6  # used pixels that lie along one line determine no slope across it


class Background:
    """Projects images on what the used pixels show beyond a plane."""

    def __init__(self, used: np.ndarray) -> None:
        self.used = used
        self.count = int(np.count_nonzero(used))
        self.mask = used.astype(float).ravel()
        rows, cols = np.indices(used.shape).reshape(2, -1) / max(used.shape) - 0.5
        terms = np.array([np.ones(used.size), rows, cols]) * self.mask
        _, values, vectors = np.linalg.svd(terms, full_matrices=False)
        self.basis = vectors[values > RANK_TOLERANCE * values[0]]

    def remove(self, images: np.ndarray) -> np.ndarray:
        """Project flattened images, which lie along the last axis."""
        masked = images * self.mask
        return masked - masked @ self.basis.T @ self.basis
