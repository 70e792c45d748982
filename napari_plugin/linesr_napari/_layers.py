"""Findings as napari layers, which stay on their image and know which filaments the user has deleted."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from napari import Viewer
from napari.layers import Image, Layer, Shapes
from napari.utils.transforms import CompositeAffine

from linesr.io._stack import PlaneIndex
from linesr.io._tables import Tables, main_table, polylines, select_ids
from linesr_napari._colours import colour_by
from linesr_napari._findings import DRAWN_SIGMA, Findings

OVERLAY_KEY = "linesr"  # in each layer's metadata
KEY_COLUMNS = [*PlaneIndex._fields, "id"]
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units")
PATH_WIDTH = 1.6  # px of the screen, at the zoom of the run; a thinner path breaks up
PATH_SHARE = 1 / 2000  # of the longer side, at least, so that paths still show after zooming out
THINNEST_PATH = 0.4  # px of the image, below which the sharp rendering outshines its colour
SELECTED_WIDTH = 3.5  # path widths
MOST_WIDENED = 20  # paths; napari rebuilds the whole layer for each
BRIGHT_PERCENTILE = 90  # of the filaments' amplitudes, which is shown at full brightness
RESIDUAL_PERCENTILE = 99.9


class Overlay:
    """The layers of one run. Make it off the GUI thread: napari takes seconds over its first, or many, shapes."""

    def __init__(self, findings: Findings, screen_pixel: float) -> None:
        """`screen_pixel` is the size of a pixel of the screen, in pixels of the image."""
        self.findings = findings
        self._path_width = max(PATH_WIDTH * screen_pixel, PATH_SHARE * max(findings.grid.shape), THINNEST_PATH)
        self.source: Image | None = None
        self.layers: dict[str, Layer] = {}
        self._names: dict[str, str] = {}
        self._deletions: list[list[int]] = []
        grid = findings.grid
        if findings.restored:
            restored = findings.restored
            limits = _limits(*np.percentile(next(iter(restored.values())), [0, 100]))
            self._add_image("restored", grid.stack(restored.get, grid.zoom, np.nan), limits, interpolation2d="linear")
            return
        self._all = pd.concat(
            [pd.DataFrame(main_table(findings.tables[index])) for index in findings.indices.values()], ignore_index=True
        )
        self._vertices = [
            grid.vertices(position, lines[number])
            for position, index in findings.indices.items()
            for lines in [polylines(findings.tables[index])]
            for number in main_table(findings.tables[index])["id"]
        ]
        self._shown = list(range(len(self._all)))  # the row of `_all` for each shape
        self._add_pictures()
        self._add_paths()

    def __deepcopy__(self, memo: dict[int, Any]) -> None:
        """A duplicate of a layer is the user's own."""

    @property
    def paths(self) -> Shapes | None:
        return self.layers.get("paths")

    @property
    def rows(self) -> pd.DataFrame:
        """The measurements of each shape."""
        return self._all.iloc[self._shown].reset_index(drop=True)

    @property
    def can_undo(self) -> bool:
        return bool(self._deletions)

    def follow(self, source: Image) -> None:
        """Lie on this image, also when it is moved later."""
        self.source = source
        for name in TRANSFORMS:
            getattr(source.events, name).connect(self._align)
        self._align()

    def show(self, viewer: Viewer, hidden: dict[str, bool]) -> None:
        """`hidden` says of each kind of layer whether the user had hidden it."""
        for kind, layer in self.layers.items():
            layer.visible = not hidden.get(kind, not layer.visible)
            viewer.add_layer(layer)
        self.keep_names()

    def withdraw(self, viewer: Viewer) -> dict[str, Layer]:
        """Remove the layers, and return them. One that the user has renamed is the user's, and stays."""
        own = {
            kind: layer
            for kind, layer in self.layers.items()
            if layer in viewer.layers and layer.name == self._names[kind]
        }
        with viewer.layers.batched_update():
            for layer in own.values():
                viewer.layers.remove(layer)
        return own

    def keep_names(self) -> None:
        """Note the layers' names, to tell later which the user has renamed."""
        self._names = {kind: layer.name for kind, layer in self.layers.items()}

    def remaining(self) -> dict[PlaneIndex, Tables]:
        """The tables without what the user has deleted."""
        ids = self._remaining_ids()
        return {index: select_ids(tables, ids.get(index, ())) for index, tables in self.findings.tables.items()}

    def undo_deletion(self) -> None:
        paths, rows = self.layers["paths"], self._deletions.pop()
        self._shown += rows
        paths.add([self._vertices[row] for row in rows], shape_type="path", edge_width=self._path_width)
        self._redraw()
        paths.features = self.rows

    def select(self, shapes: Collection[int]) -> None:
        """Select and widen these paths. napari's own outline is too faint among many."""
        paths, usual = self.layers["paths"], self._path_width
        wide = {shape for shape, width in enumerate(paths.edge_width) if width > usual}
        widened = set(shapes) if len(shapes) <= MOST_WIDENED else set()
        for changed, width in ((wide - widened, usual), (widened - wide, SELECTED_WIDTH * usual)):
            if changed:
                paths.selected_data = changed
                paths.current_edge_width = width
        paths.selected_data = set(shapes)

    def _remaining_ids(self) -> dict[PlaneIndex, Collection[int]]:
        return {PlaneIndex(*place): set(ids) for place, ids in self.rows.groupby(KEY_COLUMNS[:-1])["id"]}

    def _add_image(self, kind: str, data: Any, limits: tuple[float, float], **options: Any) -> None:
        self.layers[kind] = Image(data, rgb=False, contrast_limits=limits, **self._named(kind), **options)

    def _named(self, word: str) -> dict[str, Any]:
        return {"name": f"{word}: {self.findings.name}", "metadata": {OVERLAY_KEY: self}}

    def _add_pictures(self) -> None:
        grid, residuals = self.findings.grid, self.findings.residuals
        if residuals:
            reach = np.nanpercentile(np.abs(next(iter(residuals.values()))), RESIDUAL_PERCENTILE)
            self._add_image("residual", grid.stack(residuals.get, 1, np.nan), _limits(-reach, reach), visible=False)
        bright = np.percentile(self._all["amplitude"], BRIGHT_PERCENTILE) if self._shown else 0
        limits = _limits(0, bright * grid.zoom / (DRAWN_SIGMA * np.sqrt(2 * np.pi)))
        colormap, blending = ("gray_r", "minimum") if self.findings.are_dark else ("gray", "additive")
        self._add_image("sharp", self._sharp(), limits, colormap=colormap, blending=blending, interpolation2d="linear")

    def _sharp(self) -> Any:
        findings, ids = self.findings, self._remaining_ids()
        lit = {position: ids[index] for position, index in findings.indices.items() if index in ids}
        return findings.grid.stack(lambda at: findings.sharp(at, lit[at]) if at in lit else None, findings.grid.zoom, 0)

    def _add_paths(self) -> None:
        paths = self.layers["paths"] = Shapes(
            self._vertices or None,
            ndim=self.findings.grid.ndim,
            shape_type="path",
            features=self.rows,
            edge_width=self._path_width,
            edge_color=colour_by("Id", self.rows).colours if self._shown else "white",
            opacity=1,
            **self._named(f"{self.findings.noun}s"),
        )
        paths.events.data.connect(self._note_deletion)
        paths.events.editable.connect(self._lock)
        self._lock()

    def _lock(self) -> None:
        """A path that was dragged or drawn by hand would no longer be what its row measures."""
        self.layers["paths"].editable = False

    def _note_deletion(self, event: Any) -> None:
        if event.action == "removed":
            gone = set(event.data_indices)
            self._deletions.append([row for number, row in enumerate(self._shown) if number in gone])
            self._shown = [row for number, row in enumerate(self._shown) if number not in gone]
            self._redraw()

    def _redraw(self) -> None:
        self.layers["sharp"].data = self._sharp()

    def _align(self) -> None:
        source, grid = self.source, self.findings.grid
        if source is None or source.ndim != grid.ndim:
            return
        physical = CompositeAffine(source.scale, source.translate, rotate=source.rotate, shear=source.shear)
        for kind, layer in self.layers.items():
            zooms, first_pixel = np.ones(grid.ndim), np.zeros(grid.ndim)
            if kind != "paths":
                zoom = zooms[list(grid.plane_axes)] = 1 if kind == "residual" else grid.zoom
                first_pixel[list(grid.plane_axes)] = grid.origin + 0.5 / zoom - 0.5
            layer.scale, layer.translate = source.scale / zooms, physical(first_pixel)
            layer.rotate, layer.shear, layer.affine = source.rotate, source.shear, source.affine.affine_matrix
            layer.units, layer.axis_labels = source.units, source.axis_labels


def overlay_of(layer: Layer | None) -> Overlay | None:
    overlay = layer.metadata.get(OVERLAY_KEY) if layer is not None else None
    return overlay if isinstance(overlay, Overlay) and layer in overlay.layers.values() else None


def _limits(low: float, high: float) -> tuple[float, float]:
    return float(low), float(high if high > low else low + max(abs(low), 1))
