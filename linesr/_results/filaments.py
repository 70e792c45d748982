"""The result of `trace_filaments`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from linesr._imaging.checks import check_spacing
from linesr._measures.summary import Contents, summarize_contents
from linesr._measures.voxels import check_voxel_size, voxel_in_px
from linesr._results.filament_tables import filament_table, points_table
from linesr._results.residual import ImageResult
from linesr._results.subsets import chosen_numbers

if TYPE_CHECKING:
    from linesr._measures.junctions import Junctions

DEFAULT_SIGNIFICANCE = 5.0  # a candidate below this is one that noise or texture could explain
NEARLY_ALL = 0.99  # of the pixels; if so many were searched, the rest hardly change a region's area
PER_POINT = ("paths", "position_errors", "amplitudes", "widths", "curvatures")
PER_FILAMENT = ("lengths", "significances", "_cut_ends", "_tip_errors", "_edited")

Spacing = float | tuple[float, ...] | None


@dataclass(frozen=True, eq=False, repr=False)
class Filaments(ImageResult):
    """Curved filaments, the longest first. Lengths are in pixels, and errors are one standard deviation.

    `filaments[index]` is a `Filaments` with a subset, by bools, integers or a slice. Its ids count from 0 again.

    In a z-stack, points and `sigma` are (z, row, col) in voxels. A pixel of length is then the width of a column, and
    z counts by the voxel size. Amplitudes are summed over the slices too, and widths are those in the plane. The
    `spacing` of the methods is the (z, row, col) voxel size in um; given only the pixel size, z keeps its proportion.

    Attributes
    ----------
    paths : list of (n, 2) or (n, 3) ndarray
        Evenly spaced (row, col) points, at most 1 px apart. A closed ring repeats its first point last.
    position_errors : list of (n,) ndarray
        The error across the filament, in the plane of rows and columns.
    z_errors : list of (n,) ndarray or None
        The error in z, in slices. None for a plane.
    amplitudes : list of (n,) ndarray
        Summed intensity above the background per pixel of length. Dark filaments have positive amplitudes too.
    widths : list of (n,) ndarray
        Gaussian sigma across the filament, the PSF included.
    curvatures : list of (n,) ndarray
        1 / radius of the bend, never negative. It is lower in dim light: compare the `curvature` of `summarize`.
    lengths : (K,) ndarray
        The length inside the image.
    sigma : float, (row, col) or (z, row, col)
        The width of the PSF, as given or estimated.
    residual : ndarray
        The image minus the filaments and the background; NaN at pixels that were left out. A result that was read
        back from its tables has none.
    significances : (K,) ndarray
        The lesser of the significance against noise, which is about the mean amplitude over its error, and that
        against the texture of the specimen.
    junctions : (J, 2) or (J, 3) ndarray
        The points where filaments cross, branch or touch.
    """

    paths: list[np.ndarray]
    position_errors: list[np.ndarray]
    amplitudes: list[np.ndarray]
    widths: list[np.ndarray]
    curvatures: list[np.ndarray]
    lengths: np.ndarray
    sigma: float | tuple[float, ...]
    residual: np.ndarray
    significances: np.ndarray
    _cut_ends: np.ndarray  # (K, 2): whether the first and the last point lie on the border or the mask's edge
    _tip_errors: np.ndarray  # (K, 2): of those points along the filament; NaN for a ring
    _edited: np.ndarray  # (K,): whether a person has corrected it
    _notes: tuple[str, ...] = ()  # sentences on what was seen in the image and worked around
    _black_ridges: bool = False
    _left_out: int = 0  # candidates that did not reach `min_significance`
    _area: int | None = None  # px searched, clipped ones included; None for those at which the residual is finite
    _spacing: tuple[float, float, float] | None = None  # of a stack: the (z, row, col) voxel size, in any unit
    _z_errors: list[np.ndarray] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("_psf", None)  # earlier releases kept it
        if "_leaves_image" in state:  # pickled before significances and tips were measured
            leaves = state.pop("_leaves_image")
            state |= {"significances": np.full(len(leaves), np.nan), "_cut_ends": np.column_stack([leaves, leaves])}
            state |= {"_tip_errors": np.full((len(leaves), 2), np.nan), "_edited": np.zeros(len(leaves), bool)}
        super().__setstate__(state)

    @property
    def z_errors(self) -> list[np.ndarray] | None:
        return self._z_errors

    @property
    def junctions(self) -> np.ndarray:
        points = self._junctions.points
        points.flags.writeable = False
        return points

    @cached_property
    def _junctions(self) -> "Junctions":
        from linesr._measures.junctions import find_junctions  # reading tables should not wait for SciPy

        to_ball = self._to_ball
        found = find_junctions([path * to_ball for path in self.paths], self.amplitudes, self.widths, self._mean_sigma)
        return found._replace(points=found.points.reshape(-1, len(to_ball)) / to_ball)

    @property
    def _strokes(self) -> list[np.ndarray]:
        return list(map(np.column_stack, zip(self.paths, self.amplitudes, strict=True)))

    def _take(self, index: Sequence[int] | np.ndarray) -> "Filaments":
        """These filaments, in this order. The residual stays as it is."""
        index = np.asarray(index, int)
        chosen: dict[str, Any] = {name: [getattr(self, name)[k] for k in index] for name in PER_POINT}
        if self._z_errors is not None:
            chosen["_z_errors"] = [self._z_errors[k] for k in index]
        return self._replace(**chosen, **{name: getattr(self, name)[index] for name in PER_FILAMENT})

    def __getitem__(self, index: int | slice | ArrayLike) -> "Filaments":
        return self._take(chosen_numbers(index, len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """One object. NumPy would otherwise take a result for a sequence of results, without end."""
        holder = np.empty((), object)
        holder[()] = self
        return holder

    def __len__(self) -> int:
        return len(self.paths)

    def __repr__(self) -> str:
        return f"<Filaments: {len(self)}, {self.lengths.sum():.0f} px in all, sigma {np.round(self.sigma, 2)} px>"

    def render(self, zoom: int = 4, output_sigma: float | None = None) -> np.ndarray:
        """Draw the filaments without the background, as float32 in the input's intensity units.

        The output has `zoom` times the pixels each way, aligned as by `skimage.transform.rescale`. Filaments are
        `output_sigma` input pixels wide; None is as sharp as the output grid allows. A stack keeps its slices.
        """
        from linesr._results.render import render, render_stack  # reading tables should not wait for Numba

        if self._is_stack:
            return render_stack(self._strokes, self._shape, self._voxel, zoom, output_sigma)
        return render(self._strokes, self._shape, zoom, output_sigma)

    def measure(self, image: ArrayLike) -> list[np.ndarray]:
        """Per filament, the amplitude at each point in another image of the same field, such as a second channel.

        It is the summed intensity per pixel of length above that image's own background, with the light of
        neighbouring and crossing filaments unmixed. It may be negative, and is NaN where the image is NaN or masked.
        A chromatic shift of the whole image by up to two widths, and another blur, are fitted and allowed for.
        """
        from linesr._imaging.observation import observe  # reading tables should not wait for Numba
        from linesr._measures.photometry import measure_amplitudes

        if np.ndim(image) and np.shape(image) != self._shape:  # `observe` tells what is no array at all
            raise ValueError(
                f"image has the shape {np.shape(image)}, but the filaments were traced in one of {self._shape}. "
                "Pass another channel or frame of the same field."
            )
        observation = observe(image, None, False, channel_axis=0 if self._is_stack else None)
        return measure_amplitudes(observation, self.paths, self._spreads(), self._cut_ends, self._voxel)

    def summarize(self, spacing: Spacing = None) -> dict[str, float]:
        """Figures for the whole field. `spacing`, the pixel size in um, adds twins in um. What cannot be told is NaN.

        `count`, `length` (of all), `median_length`, `density` (length per area used), `orientation`,
        `orientation_order` (0 for any direction, 1 for parallel), `junctions`, `curvature`, `persistence_length` and
        `persistence_length_error`. The last two are for chains in a plane: the mean cosine between tangents s apart
        is exp(-s / 2P). `curvature` is the mean turn between two chords, each 8 sigmas long, per length. Unlike
        `curvatures`, it hardly depends on the exposure.

        In a stack, `density` is length per volume, and its twin `density_per_um2`. `orientation` is as seen from above,
        and `orientation_order` is that in space. The persistence length is for chains in space, with exp(-s / P).
        """
        return summarize_contents(self._contents, self._mean_sigma, self._checked(spacing))

    def to_region_table(self, labels: ArrayLike, spacing: Spacing = None) -> dict[str, np.ndarray]:
        """A dict of columns with a row per region of a label image, such as cells, for each label above 0.

        `region` is the label, in rising order, and `area` its pixels, less those that a mask left out. The figures
        of `summarize` follow, for what lies inside: a filament that crosses a border counts on each side with its
        length there. `spacing`, the pixel size in um, adds columns in um.

        For a stack, `labels` is a stack, or one plane that holds for every slice. `area` then counts voxels.
        """
        from linesr._measures.regions import check_labels, region_table  # reading tables should not wait for SciPy

        labels, sizes = check_labels(labels, self._shape), self._checked(spacing)
        return region_table(self._contents, self.junctions, labels, self._searched(), self._mean_sigma, sizes)

    def to_branch_table(self, spacing: Spacing = None) -> dict[str, np.ndarray]:
        """A dict of columns with a row per stretch of filament between two junctions or ends: the edges of a graph.

        `id` is the filament, and `length` that of the stretch. It joins `node_0` and `node_1`, and ends at
        `node_0_row`, `node_0_col` and so on. Node k is `junctions[k]`, and higher numbers are free ends. `spacing`,
        the pixel size in um, adds `length_um`.
        """
        from linesr._measures.branches import branch_table  # reading tables should not wait for SciPy

        sizes, members = self._checked(spacing), self._junctions.members
        scales = {"length": self._voxel} | ({} if sizes is None else {"length_um": sizes})
        return branch_table(self.paths, self.junctions, members, self._mean_sigma, self._to_ball, scales)

    @property
    def _contents(self) -> Contents:
        owners = np.arange(len(self))
        return Contents(self.paths, owners, self.lengths, len(self.junctions), self._area_used, self._voxel)

    @property
    def _mean_sigma(self) -> float:
        """In the plane."""
        return float(np.mean(np.atleast_1d(self.sigma)[-2:]))

    @property
    def _is_stack(self) -> bool:
        return self._spacing is not None

    @property
    def _voxel(self) -> np.ndarray:
        return voxel_in_px(self._spacing)

    @property
    def _z_sigma(self) -> float:
        return float(np.atleast_1d(self.sigma)[0])

    @property
    def _to_ball(self) -> np.ndarray:
        """The factor on each axis that makes the PSF as deep as it is wide."""
        return np.array([self._mean_sigma / self._z_sigma, 1, 1]) if self._is_stack else np.ones(2)

    def _spreads(self) -> list[np.ndarray]:
        """Per filament, its Gaussian sigma along each axis at each point. One that is thicker than the PSF is round."""
        spreads = [np.column_stack([widths] * len(self._voxel)) for widths in self.widths]
        if self._is_stack:
            for spread in spreads:
                own_variance = np.maximum(spread[:, 1] ** 2 - self._mean_sigma**2, 0)
                spread[:, 0] = np.sqrt(self._z_sigma**2 + own_variance / self._voxel[0] ** 2)
        return spreads

    def _checked(self, spacing: Any) -> np.ndarray | None:
        """The size in um of a step along each axis."""
        if spacing is None or not self._is_stack:
            return None if spacing is None else check_spacing(spacing)
        if np.ndim(spacing) and len(spacing) > 2:
            return check_voxel_size(spacing)
        sizes = check_spacing(spacing)
        return np.append(self._voxel[0] * sizes[1], sizes)

    def _searched(self) -> np.ndarray:
        """Whether filaments were sought at each pixel."""
        from linesr._measures.regions import searched_pixels

        everywhere = np.ones(self._shape, bool)
        if self._area_used == everywhere.size:
            return everywhere
        if self._residual is not None and (measured := np.isfinite(self._residual)).any():
            return searched_pixels(measured, self.paths, self._area_used)
        if self._area_used < NEARLY_ALL * everywhere.size:
            warnings.warn(
                f"Only {self._area_used / everywhere.size:.0%} of the image was searched, and this result does not "
                "hold which part. The areas are those of whole regions, so set labels to 0 outside the mask.",
                stacklevel=3,
            )
        return everywhere

    @property
    def _area_used(self) -> int:
        return int(np.isfinite(self.residual).sum()) if self._area is None else self._area

    def to_points_table(self, spacing: Spacing = None) -> dict[str, np.ndarray]:
        """A dict of columns with a row per point. `spacing`, the pixel size in um, adds columns in um.

        A stack adds `z` and `z_error`, in slices. Its `tangent_angle` is as seen from above.
        """
        return points_table(self, self._checked(spacing))

    def to_table(self, spacing: Spacing = None) -> dict[str, np.ndarray]:
        """A dict of columns with a row per filament. `spacing`, the pixel size in um, adds columns in um.

        A stack adds `z_error`, and `elevation`: the mean angle to the slices, from 0 to pi / 2. Its `orientation` is as
        seen from above.
        """
        return filament_table(self, self._checked(spacing))
