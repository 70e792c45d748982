"""The images of File > Open Sample. They are simulated, so that no file needs to be installed."""

from typing import Any

import numpy as np

from linesr import simulate

PIXEL_SIZE = 0.08  # um
SIGMA = 1.4  # px; a widefield microscope with an oil objective
FRAME_INTERVAL = 0.5  # s
FRAMES = 8
DRIFT = np.array([0.6, 0.9])  # px per frame
STRAND_GAP = 0.2  # um
CAMERA: dict[str, Any] = {"background": 100, "poisson": True, "noise": 2}

Sample = list[tuple[np.ndarray, dict[str, Any], str]]


def filaments() -> Sample:
    return _sample("filaments", simulate.draw_filaments(14, (192, 192), SIGMA, rng=1, **CAMERA)[0])


def movie() -> Sample:
    paths = simulate.draw_filaments(6, (128, 128), SIGMA, rng=2)[1]
    frames = [
        simulate.draw_filaments(
            [path + t * DRIFT for path in paths], (128, 128), SIGMA, amplitudes=400, rng=t, **CAMERA
        )
        for t in range(FRAMES)
    ]
    return _sample("movie", np.stack([image for image, _ in frames]))


def lines() -> Sample:
    truth = [(0.25, 50, 600), (0.33, 58, 450), (-0.6, 30, 350), (1.35, 100, 500)]
    return _sample("lines", simulate.draw_lines(truth, (128, 128), SIGMA, rng=3, **CAMERA)[0])


def bundle() -> Sample:
    """The pair is on the left. The single strands show the width of the PSF."""
    truth = [(0.15, 35, 1500), (0.15, 35 + STRAND_GAP / PIXEL_SIZE, 1200), (0.1, 75, 1400), (-0.05, 102, 1400)]
    return _sample("bundle", simulate.draw_lines(truth, (128, 128), SIGMA, rng=4, **CAMERA)[0])


def _sample(name: str, image: np.ndarray) -> Sample:
    options = {
        "name": f"simulated {name}",
        "scale": (FRAME_INTERVAL, PIXEL_SIZE, PIXEL_SIZE)[-image.ndim :],
        "units": ("s", "um", "um")[-image.ndim :],
        "axis_labels": ("t", "y", "x")[-image.ndim :],
    }
    return [(image.round().astype(np.uint16), options, "image")]
