import numpy as np
import pytest


@pytest.fixture
def tones():
    """Samples of tones with unit amplitudes and random phases, as a vector or with a column per snapshot."""
    rng = np.random.default_rng(0)

    def sample(frequencies, times, noise=0.0, snapshots=()):
        amplitudes = np.exp(2j * np.pi * rng.random((len(frequencies), *snapshots)))
        clean = np.exp(2j * np.pi * np.outer(times, frequencies)) @ amplitudes
        return clean + noise * (rng.normal(size=clean.shape) + 1j * rng.normal(size=clean.shape)) / np.sqrt(2)

    return sample
