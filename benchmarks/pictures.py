"""The pictures of the README and the tutorial."""

from collections.abc import Iterator

import numpy as np
import tifffile
from matplotlib.figure import Figure

import linesr
from benchmarks.report import DOCS

ZOOM = 4


def sections() -> Iterator[tuple[str, str]]:
    filaments, lines = (
        tifffile.imread(DOCS.parent / "sample_images" / f"{name}.tif") for name in ("filaments", "lines")
    )
    traced, detected = linesr.trace_filaments(filaments), linesr.detect_lines(lines)
    _draw("before-after", {"simulated input": filaments, "linesr": traced.render(ZOOM, 0.3)}, [])
    panels = {"paths": filaments, "render()": traced.render(ZOOM, 0.3), "residual": traced.residual}
    yield "tutorial-filaments", _draw("tutorial-filaments", panels, traced.paths)
    panels = {"endpoints": lines, "render()": detected.render(ZOOM, 0.2), "residual": detected.residual}
    yield "tutorial-lines", _draw("tutorial-lines", panels, list(detected.endpoints))


def _draw(name: str, panels: dict[str, np.ndarray], paths: list[np.ndarray]) -> str:
    """The paths go on the first panel."""
    figure = Figure(figsize=(3.6 * len(panels), 3.85), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(image, "gray", vmax=np.nanquantile(image, 0.997))
        axes.set_title(title)
        axes.set_axis_off()
    for path in paths:
        figure.axes[0].plot(path[:, 1], path[:, 0], linewidth=1, scalex=False, scaley=False)
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)
    return f"![{', '.join(panels)}](images/{name}.png)"
