"""What a run found, or a results folder holds, and its pictures."""

import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from linesr._model.render import render
from linesr.io._stack import PlaneIndex
from linesr.io._tables import Tables, group_rows, main_table, polylines
from linesr_napari._raster import Position

FINEST_ZOOM = 4
LARGEST_PICTURE = 4096  # px a side; more would make moving through a stack slow
DRAWN_SIGMA = 1.5  # px of the picture; thinner lines break up when the view is zoomed out


@dataclass(frozen=True)
class Grid:
    """The part of an image layer that results cover."""

    stack_shape: tuple[int, ...]
    plane_axes: tuple[int, ...]
    origin: np.ndarray
    shape: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.stack_shape) + 2

    @property
    def zoom(self) -> int:
        return min(max(LARGEST_PICTURE // max(self.shape), 1), FINEST_ZOOM)

    def vertices(self, position: Position, points: np.ndarray) -> np.ndarray:
        """(row, col) points of one plane, with all the layer's axes."""
        vertices = np.empty((len(points), self.ndim))
        vertices[:, self.plane_axes] = points
        vertices[:, np.delete(np.arange(self.ndim), self.plane_axes)] = position
        return vertices

    def stack(
        self, plane_at: Callable[[Position], np.ndarray | None], zoom: int, blank: float, dtype: Any = np.float32
    ) -> Any:
        """An array whose planes are made when they are looked at. Those that are None hold `blank`."""
        shape = tuple(size * zoom for size in self.shape)

        def block(position: Position) -> np.ndarray:
            plane = plane_at(position)
            return (np.full(shape, blank, dtype) if plane is None else plane)[(None,) * len(position)]

        if not self.stack_shape:
            return block(())
        name = f"linesr-{uuid.uuid4().hex}"
        graph = {(name, *at, 0, 0): (partial(block, at),) for at in np.ndindex(self.stack_shape)}
        chunks = [*((1,) * size for size in self.stack_shape), *((size,) for size in shape)]
        return da.moveaxis(da.Array(graph, name, tuple(chunks), dtype), (-2, -1), self.plane_axes)


@dataclass
class Findings:
    """Tables are in the pixels of the whole image. A restoration has no tables, and nothing else is `restored`."""

    name: str
    grid: Grid
    sizes: list[tuple[int, int, int]]
    are_dark: bool
    indices: dict[Position, PlaneIndex] = field(default_factory=dict)
    tables: dict[PlaneIndex, Tables] = field(default_factory=dict)
    residuals: dict[Position, np.ndarray] = field(default_factory=dict)
    restored: dict[Position, np.ndarray] = field(default_factory=dict)
    sigmas: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def noun(self) -> str:
        return "line" if any("lines" in tables for tables in self.tables.values()) else "filament"

    def count(self) -> int:
        return sum(len(main_table(tables)["id"]) for tables in self.tables.values())

    def sharp(self, position: Position, ids: Collection[int]) -> np.ndarray:
        """These filaments or lines of one plane, drawn sharp."""
        tables = self.tables[self.indices[position]]
        lit = tables.get("points", main_table(tables))
        amplitudes = {number: lit["amplitude"][rows] for (number,), rows in group_rows(lit, ["id"])}
        strokes = (
            np.insert(points - self.grid.origin, 2, amplitudes[number], axis=1)
            for number, points in polylines(tables).items()
            if number in ids
        )
        return render(strokes, self.grid.shape, self.grid.zoom, DRAWN_SIGMA / self.grid.zoom)
