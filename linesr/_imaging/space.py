"""The coordinates of curves in an image: (row, col) in a plane, and (z, row, col) in a stack.

z is the slice times `z_scale`. While tracing, that is chosen so that the PSF is a ball. Distances, directions and
widths then mean the same along every axis, and most code need not know the number of axes.
"""

from dataclasses import dataclass

import numpy as np

from linesr._imaging.interpolation import sample, sample_lines
from linesr._runtime.threads import Pool

SLAB = 1 / 3  # of a neighbourhood's width; a thicker one would be mostly empty, since filaments lie in layers


@dataclass(frozen=True)
class Space:
    shape: tuple[int, ...]
    z_scale: float = 1.0  # px per slice
    z_growth: float = 0.0  # by how much a round fibre's variance grows in z, per unit across

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def units(self) -> np.ndarray:
        """Coordinates per voxel, along each axis."""
        return np.array([self.z_scale, 1.0, 1.0][-self.ndim :])

    def sample(self, image: np.ndarray, points: np.ndarray) -> np.ndarray:
        return sample(image, points if self.ndim == 2 else points / self.units)

    def sample_across(
        self, image: np.ndarray, points: np.ndarray, steps: np.ndarray, offsets: np.ndarray, pool: Pool
    ) -> np.ndarray:
        """A row per offset, and a column per point. `steps` are the vectors that an offset of 1 stands for."""
        if self.ndim == 3:
            points, steps = points / self.units, steps / self.units
        return sample_lines(image, points, steps, offsets, pool)

    def voxels(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of the nearest voxel."""
        return tuple(
            np.moveaxis(np.clip(np.rint(points / self.units).astype(int), 0, np.subtract(self.shape, 1)), -1, 0)
        )

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far inside the image the points are."""
        depths = np.full(points.shape[:-1], np.inf)
        for axis, (size, unit) in enumerate(zip(self.shape, self.units, strict=True)):
            np.minimum(depths, unit * size / 2 - abs(points[..., axis] - unit * (size - 1) / 2), out=depths)
        return depths

    def shows_flanks(self, points: np.ndarray, flanks: np.ndarray) -> np.ndarray:
        """Whether the places this far to both sides of each point lie inside the image."""
        return np.minimum(self.depth(points + flanks), self.depth(points - flanks)) >= 0

    def ball(self, radius: float) -> tuple[float, ...]:
        """In voxels per axis."""
        return tuple(radius / self.units)

    def slab(self, radius: float) -> tuple[float, ...]:
        """A neighbourhood, in voxels per axis."""
        return (SLAB * radius / self.z_scale, radius, radius)[-self.ndim :]

    def height(self, variance: np.ndarray | float) -> np.ndarray:
        """Of a line of unit amplitude that has this variance across itself."""
        return self.units.prod() * (2 * np.pi * np.asarray(variance)) ** ((1 - self.ndim) / 2)

    def room(self, sigma: float) -> float:
        """How many places the image has that are a sigma apart."""
        return float(np.prod(np.multiply(self.shape, self.units) / sigma))
