"""Findings as napari layers, which follow each correction."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer, Points, Shapes, Tracks, Vectors
from napari.utils.colormaps import Colormap

from linesr_napari._results.colours import colour_by
from linesr_napari._results.findings import Findings
from linesr_napari._results.grid import DRAWN_SIGMA
from linesr_napari._results.layers import RunLayers, owner_of
from linesr_napari._results.listing import Listing, list_all
from linesr_napari._results.pictures import Pictures, draw
from linesr_napari._viewer.raster import Position, Raster, to_world

PATH_WIDTH = 1.6  # px of the screen; a thinner path breaks up, and a wider one hides its filament
NOTABLE_ZOOM = 1.3  # the factor by which the paths may be too thin or too wide
MOST_RESIZED = 1500  # paths; more would take too long after each zoom, and keep the width that they have
PATH_SHARE = 1 / 2000  # of the longer side, at least, for those, so that they still show after zooming out
SELECTED_WIDTH = 2.5  # path widths
SECTION_WIDTH = 2.0  # path widths, since a steep filament has only a short piece on a slice
MOST_WIDENED = 20  # paths; napari rebuilds the whole layer for each
BRIGHT_PERCENTILE = 90  # of the filaments' amplitudes, which is shown at full brightness
RESIDUAL_PERCENTILE = 99.9
DOUBT_SIZE, CLICK_SIZE = 7.0, 3.5  # path widths
SMALLEST_DOUBT = 6.0  # px of the image, so that the ring leaves the junction itself free
MARK_COLOURS = {  # a doubt is a white ring, and a click a yellow dot
    "border_color": np.array([(1, 1, 1, 1), (1, 1, 0, 1)], float),
    "face_color": np.array([(0, 0, 0, 0), (1, 1, 0, 1)], float),
}
RING_WIDTH = 0.06  # of its diameter
TAIL_FRAMES, TAIL_OPACITY = 30, 0.6
TRACKS_AXES = (3, 4)  # napari's Tracks layer has time first, and two or three more


class Overlay(RunLayers):
    """Make it off the GUI thread: napari takes seconds over its first, or many, shapes.

    `keys` and `rows` have an entry for each shape of `paths`, in its order.
    """

    def __init__(self, findings: Findings, screen_pixel: float, here: Position | None = None) -> None:
        """`screen_pixel` is the size of a pixel of the screen, in pixels of the image."""
        super().__init__(findings.name, findings.grid)
        self.findings, self.listing = findings, list_all(findings)
        self.keys, self.rows = list(self.listing.paths), self.listing.rows
        self._order = np.arange(len(self.keys))  # the place of each shape in the listing
        thinnest = PATH_SHARE * max(self.grid.shape) if len(self.keys) > MOST_RESIZED else 0
        self._path_width = max(PATH_WIDTH * screen_pixel, thinnest)
        self.on_change: Callable[[], None] | None = None
        self._is_updating = False
        self._clicks = np.empty((0, self.grid.ndim))
        pictures = draw(findings, here)
        self._add_pictures(pictures)
        if findings.time_axis == 0 and self.grid.ndim in TRACKS_AXES and 0 not in self.grid.plane_axes:
            self._add_tips(pictures.tips)
        if self.grid.has_volumes:
            self._add_sections()
        elif findings.noun == "filament":
            self.layers["marks"] = Points(
                ndim=self.grid.ndim, border_width=RING_WIDTH, **self._named("doubtful junctions")
            )
        self._add_paths()
        self._show_sections()
        self._show_doubts(pictures)

    @property
    def paths(self) -> Shapes:
        return self.layers["paths"]

    @property
    def is_shown(self) -> np.ndarray:
        """Which shapes the significance slider leaves."""
        least = self.findings.shown_from
        return np.concatenate([tracing.are_significant(least) for tracing in self.listing.planes.values()])[self._order]

    def lies_on_screen(self, viewer: Viewer) -> bool:
        lacking = viewer.dims.ndim - self.grid.ndim
        return sorted(axis - lacking for axis in viewer.dims.displayed) == list(self.grid.plane_axes)

    def is_seen_in_3d(self, viewer: Viewer) -> bool:
        lacking = viewer.dims.ndim - self.grid.ndim
        return [axis - lacking for axis in viewer.dims.displayed] == self.grid.point_axes and self.grid.has_volumes

    def raster(self, viewer: Viewer) -> Raster:
        """Where the traced image lies. It has no pixels, since the image may be gone."""
        if not (self.is_seen_in_3d(viewer) or (viewer.dims.ndisplay == 2 and self.lies_on_screen(viewer))):
            raise ValueError("The traced planes are not those on screen. Use the 2D view, and roll the axes back.")
        shape = list(self.grid.stack_shape)
        for axis, size in zip(self.grid.plane_axes, self.findings.plane_shape, strict=True):
            shape.insert(axis, size)
        matrix = to_world(self.paths, viewer)
        return Raster(
            None, tuple(shape), self.grid.plane_axes, matrix, np.linalg.solve(matrix, [*viewer.dims.point, 1])
        )

    def screen_pixel(self, viewer: Viewer) -> float:
        """The size of a pixel of the screen, in pixels of the image."""
        steps = to_world(self.paths, viewer)[:, [axis - self.grid.ndim - 1 for axis in self.grid.plane_axes]]
        return float(1 / (viewer.scene.camera.zoom * np.linalg.norm(steps, axis=0).mean()))

    def locate(self, viewer: Viewer, world: Any = None) -> tuple[Position, np.ndarray]:
        """The plane or volume on screen, and where a point of the world is in its tracing."""
        point = [*(viewer.dims.point if world is None else world), 1]
        vertex = np.linalg.solve(to_world(self.paths, viewer), point)[-self.grid.ndim - 1 : -1]
        position = np.delete(vertex, self.grid.plane_axes).round().astype(int)
        return self.grid.home(tuple(position.tolist())), vertex[self.grid.point_axes] - self.grid.corner

    def in_world(self, viewer: Viewer, position: Position, points: np.ndarray) -> np.ndarray:
        """Points of a tracing as points of the world, with a row for each."""
        homogeneous = np.tile([*viewer.dims.point, 1.0], (len(points), 1))
        homogeneous[:, -self.grid.ndim - 1 : -1] = self.grid.vertices(position, points)
        return homogeneous @ to_world(self.paths, viewer).T[:, :-1]

    def show_listing(self, listing: Listing) -> None:
        """Only the paths that have changed are replaced, since napari is slow to take in many."""
        old, paths = self.listing.paths, self.paths
        kept = [key for key in self.keys if key in listing.paths and _is_same(listing.paths[key], old[key])]
        gone = set(self.keys) - set(kept)
        added = sorted(listing.paths.keys() - set(kept))
        self._is_updating = True
        try:
            if paths.selected_data:
                self.select([])
            paths.remove([shape for shape, key in enumerate(self.keys) if key in gone])
            if added:
                vertices = [self.grid.vertices(key.position, listing.paths[key]) for key in added]
                paths.add(vertices, shape_type="path", edge_width=self._path_width)
        finally:
            self._is_updating = False
        row_of = {key: row for row, key in enumerate(listing.paths)}
        self.listing, self.keys = listing, kept + added
        self._order = np.array([row_of[key] for key in self.keys], int)
        self.rows = listing.rows.iloc[self._order].reset_index(drop=True)
        paths.features = self.rows
        self._show_sections()
        if self.on_change:
            self.on_change()

    def colour(self, colours: np.ndarray) -> None:
        """With a row for each shape."""
        if not np.allclose(colours, self.paths.edge_color):
            self.paths.edge_color = colours
            self._show_sections()

    def show_pictures(self, pictures: Pictures) -> None:
        self.layers["sharp"].data = pictures.sharp
        if "residual" in self.layers:
            self.layers["residual"].data = pictures.residual
        if "tips" in self.layers and len(pictures.tips):
            self._show_tips(pictures.tips)
        self._show_doubts(pictures)

    def show_clicks(self, vertices: np.ndarray) -> None:
        """Mark the points of a correction that is under way."""
        if len(vertices) or len(self._clicks):
            self._clicks = vertices
            self._show_marks()

    def suit_zoom(self, viewer: Viewer) -> None:
        """napari gives a path's width in pixels of the image."""
        factor = PATH_WIDTH * self.screen_pixel(viewer) / self._path_width
        if 0 < len(self.keys) <= MOST_RESIZED and not 1 / NOTABLE_ZOOM < factor < NOTABLE_ZOOM:
            selected, self._path_width = set(self.paths.selected_data), factor * self._path_width
            self.paths.edge_width = self._path_width
            self.paths.refresh()
            self.select(selected)
            self._show_sections()
            self._show_marks()

    def select(self, shapes: Collection[int]) -> None:
        """Select and widen these paths. napari's own outline is too faint among many."""
        paths, usual = self.paths, self._path_width
        wide = {shape for shape, width in enumerate(paths.edge_width) if width > usual}
        widened = set(shapes) if len(shapes) <= MOST_WIDENED else set()
        for changed, width in ((wide - widened, usual), (widened - wide, SELECTED_WIDTH * usual)):
            if changed:
                paths.selected_data = changed
                paths.current_edge_width = width
        paths.selected_data = set(shapes)

    def _add_pictures(self, pictures: Pictures) -> None:
        residual = next(iter(self.findings.planes.values())).found._residual
        if residual is not None and np.isfinite(residual).any():
            reach = np.nanpercentile(np.abs(residual), RESIDUAL_PERCENTILE)
            self._add_image("residual", pictures.residual, -reach, reach, visible=False)
        candidates = [np.mean(own) for tracing in self.findings.planes.values() for own in tracing.found.amplitudes]
        bright = np.percentile(self.rows["amplitude"] if self.keys else candidates or 0, BRIGHT_PERCENTILE)
        peak = bright * self.grid.zoom / (DRAWN_SIGMA * np.sqrt(2 * np.pi))
        colormap, blending = ("gray_r", "minimum") if self.findings.settings.black_ridges else ("gray", "additive")
        style = {"colormap": colormap, "blending": blending, "interpolation2d": "linear"}
        # Shown at first, it would make a false path look as if the image had a filament there.
        self._add_image("sharp", pictures.sharp, 0, peak, self.grid.zoom, visible=False, **style)

    def _add_paths(self) -> None:
        self.layers["paths"] = Shapes(
            [self.grid.vertices(key.position, path) for key, path in self.listing.paths.items()] or None,
            ndim=self.grid.ndim,
            shape_type="path",
            features=self.rows,
            edge_width=self._path_width,
            edge_color=colour_by("Id", self.rows).colours if self.keys else "white",
            opacity=1,
            blending="translucent_no_depth",  # or a path that the slider has made clear would hide others
            **self._named(f"{self.findings.noun}s"),
        )
        self.paths.events.data.connect(self._note_deletion)
        self.paths.events.editable.connect(self._lock)
        self._lock()

    def _add_sections(self) -> None:
        """napari shows a path on a slice only if all of it lies there, so each step of it is a vector too."""
        style = {"vector_style": "line", "opacity": 1, "blending": "translucent_no_depth"}
        self.layers["sections"] = Vectors(ndim=self.grid.ndim, **style, **self._named("on each slice"))

    def _show_sections(self) -> None:
        if (sections := self.layers.get("sections")) is None:
            return
        colours, steps, step_colours = self.paths.edge_color, [np.empty((0, 2, self.grid.ndim))], []
        for key, colour in zip(self.keys, colours, strict=False):
            if colour[3]:
                vertices = self.grid.vertices(key.position, self.listing.paths[key])
                steps.append(np.stack([vertices[:-1], np.diff(vertices, axis=0)], axis=1))
                step_colours.append(np.tile(colour, (len(vertices) - 1, 1)))
        sections.data, sections.edge_width = np.concatenate(steps), SECTION_WIDTH * self._path_width
        if step_colours:
            sections.edge_color = np.concatenate(step_colours)

    def _add_tips(self, tips: np.ndarray) -> None:
        """They are white, since a tail in its filament's colour would look like more of the filament."""
        if len(tips):
            style = {"tail_length": TAIL_FRAMES, "blending": "translucent_no_depth", "opacity": TAIL_OPACITY}
            white = {"track_id": Colormap(["white", "white"])}
            self.layers["tips"] = Tracks(tips, colormaps_dict=white, **style, **self._named("tips"))
            self._show_tips(tips)

    def _show_tips(self, tips: np.ndarray) -> None:
        layer = self.layers["tips"]
        layer.data = tips[np.lexsort(tips[:, 1::-1].T)]
        layer.features = dict(zip(("track", "tip"), np.divmod(layer.data[:, 0].astype(int), 2), strict=True))

    def _show_doubts(self, pictures: Pictures) -> None:
        self.doubts = pictures.doubts
        self._show_marks()

    def _show_marks(self) -> None:
        if (marks := self.layers.get("marks")) is None:
            return
        doubts = [self.grid.vertices(position, point[None]) for position, point in self.doubts]
        kinds = np.repeat([0, 1], [len(doubts), len(self._clicks)])
        marks.data = np.concatenate([*doubts, self._clicks])
        if len(kinds):
            marks.size = np.maximum(self._path_width * np.array([DOUBT_SIZE, CLICK_SIZE]), (SMALLEST_DOUBT, 0))[kinds]
            for name, colours in MARK_COLOURS.items():
                if not np.array_equal(getattr(marks, name), colours[kinds]):  # each change redraws the layer
                    setattr(marks, name, colours[kinds])
        marks.selected_data, marks.editable = set(), False

    def _lock(self) -> None:
        """A path that was dragged with napari's own tools would no longer be what its row measures."""
        self.paths.editable = False

    def _note_deletion(self, event: Any) -> None:
        """Shapes may also be removed through napari, from its console or with its keys."""
        if event.action == "removed" and not self._is_updating:
            gone = {self.keys[shape] for shape in event.data_indices}
            self.keys = [key for key in self.keys if key not in gone]
            self.findings.delete(gone)
            self.show_listing(list_all(self.findings))


def overlay_of(layer: Layer | None) -> Overlay | None:
    owner = owner_of(layer)
    return owner if isinstance(owner, Overlay) else None


def overlays_in(viewer: Viewer) -> list[Overlay]:
    return [overlay for layer in viewer.layers if (overlay := overlay_of(layer)) and overlay.paths is layer]


def _is_same(path: np.ndarray, other: np.ndarray) -> bool:
    return path is other or np.array_equal(path, other)
