"""Look through what was found: a table linked to the paths, their colours, and deleting false ones."""

# Qt's stubs say that each part of a table may be None.
# mypy: disable-error-code="union-attr"

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Shapes
from qtpy.QtCore import QItemSelection, QItemSelectionModel, Qt, QTimer
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QHeaderView, QLabel, QPushButton, QTableView, QVBoxLayout, QWidget

from linesr_napari._colours import CHOICES, colour_by
from linesr_napari._controls import Choice, explained, side_by_side
from linesr_napari._layers import Overlay
from linesr_napari._raster import to_world, view_corners
from linesr_napari._table import Measurements
from linesr_napari._words import counted

CLICK_REACH = 8  # px of the screen
ROW_HEIGHT, LEAST_TABLE_HEIGHT = 20, 130  # px
SELECTED_COLOUR = (1, 0.95, 0, 1)  # a yellow that shows on black and on white
UNSELECTED_SHADE = 0.5
DELETE_KEYS = (Qt.Key.Key_Delete, Qt.Key.Key_Backspace)


class Review(QWidget):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self.overlay: Overlay | None = None
        self._is_linking = False  # so that the table and the layer do not answer each other
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._follow_layer)
        self.count = QLabel()
        self.colouring = Choice(
            "What the colour of each path shows.", {name: f"Colour by {name.lower()}" for name in CHOICES}
        )
        self.legend = QLabel()
        self.legend.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.model = Measurements()
        self.table = self._make_table()
        self.delete = explained(QPushButton("Delete"), "Take the selected rows out of the picture and the export.")
        self.undo = explained(QPushButton("Undo"), "Bring back what was deleted last.")
        self.export = explained(
            QPushButton("Export…"),
            "Save the tables as CSV, and the paths as ROIs for Fiji, in a folder of your choice.",
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (side_by_side(self.count, self.colouring, wide=1), self.legend, self.table):
            layout.addWidget(widget)
        layout.addWidget(side_by_side(self.delete, self.undo, self.export, wide=2))
        self.colouring.currentIndexChanged.connect(self._colour)
        self.table.selectionModel().selectionChanged.connect(self._follow_table)
        self.model.modelReset.connect(self._follow_layer)
        viewer.dims.events.point.connect(self._follow_slider)
        self.delete.clicked.connect(self._delete)
        self.undo.clicked.connect(self._undo)

    def _make_table(self) -> QTableView:
        table = explained(QTableView(), "Click a row to see its path, or a path to see its row. A heading sorts.")
        table.setModel(self.model)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.horizontalHeader().setMinimumSectionSize(1)
        table.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        table.verticalHeader().hide()
        table.setSortingEnabled(True)
        table.setTabKeyNavigation(False)
        table.setMinimumHeight(LEAST_TABLE_HEIGHT)
        return table

    @property
    def _paths(self) -> Shapes:
        assert self.overlay
        return self.overlay.paths

    def show_overlay(self, overlay: Overlay | None) -> None:
        if overlay is self.overlay:
            return
        if self.overlay:
            self._paths.events.features.disconnect(self._load)
            self._paths.selected_data.events.items_changed.disconnect(self._follow_layer_soon)
        self.overlay = overlay
        if overlay:
            self._paths.events.features.connect(self._load)
            self._paths.selected_data.events.items_changed.connect(self._follow_layer_soon)
            self._load()

    def _load(self) -> None:
        assert self.overlay
        self.model.load(self.overlay.rows)
        self.count.setText(counted(len(self.model.shapes), self.overlay.findings.noun))
        self.undo.setEnabled(self.overlay.can_undo)

    def _colour(self) -> None:
        legend = ""
        if self.overlay and len(self.model.shapes) == self._paths.nshapes > 0:
            colours, legend = colour_by(self.colouring.value, self.overlay.rows)
            if selected := self._selected():
                colours[:, :3] *= UNSELECTED_SHADE
                colours[selected] = SELECTED_COLOUR
            self._paths.edge_color = colours
        self.legend.setText(legend)
        self.legend.setVisible(bool(legend))

    def _selected(self) -> list[int]:
        """The shapes of the selected rows."""
        parts = self.table.selectionModel().selection()
        rows = {row for k in range(len(parts)) for row in range(parts[k].top(), parts[k].bottom() + 1)}
        return self.model.shapes[sorted(rows)].tolist()

    def _follow_table(self) -> None:
        if not self._is_linking and self.overlay:
            with self._linking():
                shapes, current = self._selected(), self.table.currentIndex().row()
                if shapes:
                    self._bring_into_view(shapes[0] if current < 0 else self.model.shapes[current])
                self._highlight(shapes)

    def _follow_layer(self) -> None:
        if self._is_linking or not self.overlay:
            return
        shapes = self._seen(self._paths.selected_data)  # so that Delete never takes what a slider has hidden
        rows = np.flatnonzero(np.isin(self.model.shapes, list(shapes))).tolist()
        selection = QItemSelection()
        for row in rows:
            selection.select(self.model.index(row, 0), self.model.index(row, self.model.columnCount() - 1))
        with self._linking():
            self.table.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
            self._highlight(self._selected())
        if rows:
            self.table.scrollTo(self.model.index(rows[0], 0))

    def _follow_slider(self) -> None:
        if self.overlay and self._selected():
            self._follow_layer_soon()

    def _follow_layer_soon(self, *_: object) -> None:
        """napari changes the selection in the middle of other changes, when the layer must not be touched."""
        if not self._is_linking:
            self._soon.start(0)

    @contextmanager
    def _linking(self) -> Iterator[None]:
        self._is_linking = True
        try:
            yield
        finally:
            self._is_linking = False

    def _highlight(self, shapes: list[int]) -> None:
        assert self.overlay
        self.overlay.select(self._seen(shapes))
        self.delete.setEnabled(bool(shapes))
        self._colour()

    def _seen(self, shapes: Collection[int]) -> set[int]:
        return set(shapes) & set(self._on_screen()) if shapes else set()

    def _world(self, vertices: np.ndarray) -> np.ndarray:
        """Vertices of the paths as world points, with a row for each."""
        points = np.tile([*self._viewer.dims.point, 1.0], (len(vertices), 1))
        points[:, -vertices.shape[1] - 1 : -1] = vertices
        return points @ to_world(self._paths, self._viewer).T[:, :-1]

    def _on_screen(self) -> list[int]:
        """The shapes of the plane that the sliders show."""
        dims, paths = self._viewer.dims, self._paths
        here = np.linalg.solve(to_world(paths, self._viewer), [*dims.point, 1])[-paths.ndim - 1 : -1].round()
        axes = [axis - dims.ndim for axis in dims.not_displayed if axis >= dims.ndim - paths.ndim]
        firsts = np.array([vertices[0] for vertices in paths.data]).reshape(-1, paths.ndim)
        return np.flatnonzero((firsts[:, axes] == here[axes]).all(axis=1)).tolist()

    def _bring_into_view(self, shape: int) -> None:
        dims, vertices = self._viewer.dims, self._paths.data[shape]
        points = self._world(vertices)
        self._paths.visible = True
        for axis in dims.not_displayed:
            dims.set_point(axis, points[0, axis])
        if dims.ndisplay == 2:
            points, corners = points[:, dims.displayed], view_corners(self._viewer)[list(dims.displayed)]
            middle = (points[(len(points) - 1) // 2] + points[len(points) // 2]) / 2
            if ((middle < corners.min(axis=1)) | (middle > corners.max(axis=1))).any():
                self._viewer.scene.camera.center = tuple(middle)

    def on_mouse(self, viewer: Viewer, event: Any) -> Iterator[None]:
        """A click that is not a drag, nor meant for a drawing tool, selects the nearest path."""
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        active = viewer.layers.selection.active
        is_click = np.abs(event.pos - start).max() < CLICK_REACH / 2 and (active is None or active.mode == "pan_zoom")
        if is_click and self.overlay and self._paths.visible and viewer.dims.ndisplay == 2:
            kept = set(self._paths.selected_data) if event.modifiers else set()
            self._paths.selected_data = kept ^ self._near(np.array(event.position))

    def _near(self, position: np.ndarray) -> set[int]:
        shapes, data, axes = self._on_screen(), self._paths.data, list(self._viewer.dims.displayed)
        if not shapes:
            return set()
        starts, ends = (
            self._world(np.concatenate([data[shape][part] for shape in shapes]))[:, axes] - position[axes]
            for part in (slice(-1), slice(1, None))
        )
        steps = ends - starts
        shares = np.clip(-(starts * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), np.finfo(float).tiny), 0, 1)
        distances = np.linalg.norm(starts + shares[:, None] * steps, axis=1) * self._viewer.scene.camera.zoom
        owners = np.repeat(shapes, [len(data[shape]) - 1 for shape in shapes])
        return {int(owners[distances.argmin()])} if distances.min() <= CLICK_REACH else set()

    def _delete(self) -> None:
        if shapes := self._selected():
            scroll = self.table.verticalScrollBar().value()
            self._paths.selected_data = set()
            self._paths.remove(shapes)
            self.table.verticalScrollBar().setValue(scroll)

    def _undo(self) -> None:
        if self.overlay and self.overlay.can_undo:
            self.overlay.undo_deletion()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Left to napari, these keys could delete a whole layer."""
        if event and event.key() in DELETE_KEYS:
            self._delete()
        else:
            super().keyPressEvent(event)
