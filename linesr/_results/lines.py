"""The result of `detect_lines`."""

from dataclasses import dataclass

import numpy as np

from linesr._geometry.angles import physical_angle, stretches
from linesr._imaging.checks import check_spacing
from linesr._results.residual import ImageResult

PER_LINE = (
    *("angles", "dists", "amplitudes", "widths", "endpoints"),
    *("angle_errors", "position_errors", "amplitude_errors"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Lines(ImageResult):
    """Straight lines, the one with the most light first. Lengths are in pixels, and errors are one standard deviation.

    Attributes
    ----------
    angles, dists : (K,) ndarray
        A line is ``col * cos(angle) + row * sin(angle) = dist``, with the angle in [-pi/2, pi/2).
    amplitudes : (K,) or (K, channels) ndarray
        Summed intensity above the background per pixel of length. Dark lines have positive amplitudes too.
    widths : (K,) ndarray
        Gaussian sigma across the line, the PSF included.
    endpoints : (K, 2, 2) ndarray
        The (row, col) points where each line ends or leaves the image.
    angle_errors, position_errors, amplitude_errors : ndarray
        The position error is across the line, at its midpoint. All are NaN with ``refine=False``.
    method : str
        ``"row-column"``, ``"frank-wolfe"``, or ``"parallel"`` where the 1-D solver took a field of parallel lines.
    converged : bool
        Whether the step that gave the final answer met its tolerance.
    sigma : float or (row, col)
        The width of the PSF, as given or estimated.
    residual : ndarray
        The image minus the lines and the background; NaN at pixels that were left out. A result that was read back
        from its tables has none.
    """

    _OPTIONAL = ("residual", "method", "converged")  # the folders of release 0.1 do not name the solver

    angles: np.ndarray
    dists: np.ndarray
    amplitudes: np.ndarray
    widths: np.ndarray
    endpoints: np.ndarray
    angle_errors: np.ndarray
    position_errors: np.ndarray
    amplitude_errors: np.ndarray
    method: str
    converged: bool
    sigma: float | tuple[float, ...]
    residual: np.ndarray
    _strokes: list[np.ndarray]  # polylines with a row (row, col, an amplitude per channel), continued past the border
    _channel_axis: int | None
    _notes: tuple[str, ...] = ()  # sentences on what was seen in the image and worked around

    def __len__(self) -> int:
        return len(self.angles)

    def __repr__(self) -> str:
        solver = f" by {self.method}" if hasattr(self, "method") else ""
        return f"<Lines: {len(self)}{solver}, sigma {np.round(self.sigma, 2)} px>"

    def _take(self, index: np.ndarray) -> "Lines":
        """These lines, in this order. None may wrap around the image. The residual stays as it is."""
        chosen = {name: getattr(self, name)[index] for name in PER_LINE}
        return self._replace(**chosen, _strokes=[self._strokes[k] for k in index])

    def render(self, zoom: int = 4, output_sigma: float | None = None) -> np.ndarray:
        """Draw the lines without the background, as float32 in the input's intensity units.

        The output has `zoom` times the pixels each way, aligned as by `skimage.transform.rescale`. Lines are
        `output_sigma` input pixels wide; None is as sharp as the output grid allows.
        """
        from linesr._results.render import render  # reading tables should not wait for Numba

        if self._channel_axis is None:
            return render(self._strokes, self._shape, zoom, output_sigma)
        channels, *shape = np.moveaxis(self.residual, self._channel_axis, 0).shape
        strokes = ([stroke[:, [0, 1, 2 + channel]] for stroke in self._strokes] for channel in range(channels))
        return np.stack([render(own, tuple(shape), zoom, output_sigma) for own in strokes], self._channel_axis)

    def to_table(self, spacing: float | tuple[float, float] | None = None) -> dict[str, np.ndarray]:
        """A dict of columns with a row per line. `spacing`, the pixel size in um, adds columns in um."""
        table = {"id": np.arange(len(self)), "angle": self.angles, "dist": self.dists}
        table |= _per_channel("amplitude", self.amplitudes)
        table |= {"width": self.widths, "length": np.linalg.norm(self.endpoints[:, 1] - self.endpoints[:, 0], axis=1)}
        for end in (0, 1):
            table |= {
                f"endpoint_{end}_row": self.endpoints[:, end, 0],
                f"endpoint_{end}_col": self.endpoints[:, end, 1],
            }
        table |= {"angle_error": self.angle_errors, "position_error": self.position_errors}
        table |= _per_channel("amplitude_error", self.amplitude_errors)
        if spacing is not None:
            sizes = check_spacing(spacing)
            along, across = stretches(self.angles, sizes)
            table |= {"physical_angle": physical_angle(self.angles, sizes), "length_um": table["length"] * along}
            table |= {f"{name}_um": table[name] * across for name in ("dist", "width", "position_error")}
            for end in (0, 1):
                y, x = (self.endpoints[:, end] * sizes).T
                table |= {f"endpoint_{end}_x_um": x, f"endpoint_{end}_y_um": y}
        return {name: column.copy() for name, column in table.items()}


def _per_channel(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values} if values.ndim == 1 else {f"{name}_{c}": column for c, column in enumerate(values.T)}
