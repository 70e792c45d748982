"""Read PNG files."""

from functools import cache
from pathlib import Path

import numpy as np

from linesr.io._calibration import Calibration, spacing_from_density
from linesr.io._stack import ImageFile, Series

BIT_DEPTH_OFFSET = 24  # bytes into the file


def open_png(path: Path) -> ImageFile:
    """Pillow keeps a palette's indices but cuts colour to 8 bits, so imagecodecs decodes the 16-bit files."""
    import imagecodecs
    from PIL.PngImagePlugin import PngImageFile

    with open(path, "rb") as handle:
        is_deep = handle.read(BIT_DEPTH_OFFSET + 1)[BIT_DEPTH_OFFSET] == 16
    with PngImageFile(path) as header:
        shape, mode, dpi = (header.height, header.width), header.mode, header.info.get("dpi", (0, 0))

    @cache
    def samples() -> np.ndarray:
        if is_deep:
            return np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        with PngImageFile(path) as image:
            return np.atleast_3d(np.asarray(image))

    def read(t: int, z: int, c: int) -> np.ndarray:
        # Pillow calls 16-bit grey with alpha RGBA. Its colours are then equal, and merged like any others.
        return samples()[:, :, c if samples().shape[2] > 2 else 0].copy()

    is_rgb = mode.startswith("RGB")
    dtype = np.dtype(np.uint16 if is_deep else bool if mode == "1" else np.uint8)
    calibration = Calibration(spacing_from_density(dpi[1], dpi[0], "inch"))
    return ImageFile([Series((1, 1, 3 if is_rgb else 1), shape, dtype, calibration, read, is_rgb)], samples.cache_clear)
