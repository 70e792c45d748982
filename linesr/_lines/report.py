"""From fitted lines to the public result."""

import numpy as np

from linesr._geometry.angles import chord, fold_angle, normal_of
from linesr._imaging.psf import Psf
from linesr._imaging.repair import NOTEWORTHY
from linesr._lines.find import Detection
from linesr._lines.parameters import Line, crossing_axis, extent_of, point_on, width_of
from linesr._lines.profile import BEYOND_SPAN
from linesr._results.lines import Lines
from linesr._runtime.notes import Note

STROKE_MARGIN = 8.0  # sigmas; a line is drawn this far past the border, so that its rendering does not fade there
STROKE_POINTS = 17  # enough to follow the modulation
SATURATED = "Pixels are clipped ({:.1%} at white), probably by saturation, and were left out."


def report(detection: Detection, channel_axis: int | None, notes: tuple[str, ...]) -> Lines:
    scene, lines, errors = detection.scene, detection.lines, detection.errors
    observation, shape = scene.observation, scene.shape
    extents = np.array([extent_of(line, shape) for line in lines]).reshape(-1, 2)
    order = np.argsort(-lines["amplitudes"].sum(axis=1) * np.diff(extents)[:, 0], kind="stable")
    lines, errors, extents = lines[order], errors[order], extents[order]
    angles, unit = fold_angle(lines["angle"]), abs(observation.scale)
    endpoints = np.array([point_on(*pair) for pair in zip(lines, extents, strict=True)]).reshape(-1, 2, 2)
    reversed_ = np.cos(angles - lines["angle"]) < 0
    endpoints[reversed_] = endpoints[reversed_, ::-1]
    unreported = scene.lines_image(scene.lines) - scene.lines_image(lines)
    residual = observation.residual(observation.planes - scene.unweighted_residual() - unreported)
    clipped = observation.saturated.mean()
    channels = 0 if channel_axis is None else slice(None)
    return Lines(
        angles=angles,
        dists=(endpoints[:, 0] * normal_of(angles)).sum(axis=1),
        amplitudes=lines["amplitudes"][:, channels] * unit,
        widths=np.array([width_of(line, scene.psf) for line in lines]),
        endpoints=endpoints,
        angle_errors=errors["angle"],
        position_errors=errors["position"],
        amplitude_errors=errors["amplitudes"][:, channels] * unit,
        method=detection.method,
        converged=detection.converged,
        sigma=scene.psf.stated,
        residual=residual[0] if channel_axis is None else np.moveaxis(residual, 0, channel_axis),
        _strokes=[stroke for line in lines for stroke in _strokes_of(line, shape, scene.psf, scene.wrap, unit)],
        _channel_axis=channel_axis,
        _notes=(*notes, Note(SATURATED.format(clipped), "saturated")) if clipped > NOTEWORTHY else notes,
    )


def _strokes_of(line: Line, shape: tuple[int, int], psf: Psf, wrap: bool, unit: float) -> list[np.ndarray]:
    """Polylines with a row (row, col, an amplitude per channel) per vertex; one per turn if the line wraps."""
    axis, margin = crossing_axis(line), STROKE_MARGIN * psf.sigma
    turns = int((shape[1 - axis] + margin) / shape[axis]) + 2 if wrap else 0  # to each side, with one to spare
    strokes = []
    for turn in range(-turns, turns + 1):
        offset = np.eye(2)[axis] * turn * shape[axis]
        enter, leave = chord(point_on(line) + offset, line["angle"], shape, margin)
        if max(enter, line["start"]) < min(leave, line["end"]):
            along = np.linspace(max(enter, line["start"]), min(leave, line["end"]), STROKE_POINTS)
            u = np.clip(along / line["span"], -BEYOND_SPAN, BEYOND_SPAN)
            brightness = np.maximum(np.polynomial.legendre.legval(u, [1.0, *line["modulation"]]), 0)
            strokes.append(
                np.column_stack([point_on(line, along) + offset, np.outer(brightness, line["amplitudes"] * unit)])
            )
    return strokes
