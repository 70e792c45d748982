"""The geometry of Fiji's ROIs. Points are (row, col), with pixel centres at whole numbers."""

from functools import partial
from itertools import pairwise

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from linesr._geometry.polylines import length_of, points_at

AREA_TYPES = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED, ROI_TYPE.OVAL, ROI_TYPE.RECT)
LINE_TYPES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
THIN = 3  # a rectangle that is this many times as long as wide stands for a line
SMOOTHING = 3.0  # sigma, in steps of a staircase; a straight one then keeps under 0.5% of excess length
SAMPLES_PER_STEP = 2
COARSEST_GRID = 8  # px, at a zoom of 12.5%; points that are further apart are corners
SPLINE_POINTS = 16  # between two clicks
ARC_POINTS = 128  # on a quarter of an ellipse: within 0.02 px of it up to a radius of 1000 px
MOVE, CLOSE = 0, 4  # steps of a java.awt path; steps 1 to 3 are Bezier curves of that degree


def is_area(roi: ImagejRoi) -> bool:
    return roi.roitype in AREA_TYPES and roi.subtype not in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)


def outline(roi: ImagejRoi) -> list[np.ndarray]:
    """The closed rings of an area. Fiji counts an area's coordinates from the corner of the first pixel."""
    if roi.multi_coordinates is not None:
        rings = [ring[:, ::-1] for ring in _path_rings(roi.multi_coordinates.tolist())]
    elif roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        rings = [_rounded_box(roi)]
    else:
        rings = [_drawn_points(roi, closed=True)]
    return [ring - 0.5 for ring in rings]


def fill(rings: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """The pixels whose centre has an odd number of edges to its left, so a ring within a ring is a hole."""
    crossings = np.zeros((shape[0], shape[1] + 1), bool)
    for ring in rings:
        for start, end in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            top, bottom = np.clip(np.floor(sorted((start[0], end[0]))) + 1, 0, shape[0]).astype(int)
            if top < bottom:
                rows = np.arange(top, bottom)
                cols = start[1] + (rows - start[0]) * (end[1] - start[1]) / (end[0] - start[0])
                crossings[rows, np.clip(np.floor(cols) + 1, 0, shape[1]).astype(int)] ^= True
    return np.logical_xor.accumulate(crossings[:, :-1], axis=1)


def as_line(roi: ImagejRoi) -> tuple[np.ndarray, int] | None:
    """The points and the width in px of a line or a thin rectangle. None for any other ROI."""
    if roi.roitype in LINE_TYPES:
        points, width = _drawn_points(roi), roi.float_stroke_width or roi.stroke_width
        if np.ptp(points, axis=0).max() < 1:
            return None
        is_staircase = roi.roitype == ROI_TYPE.FREELINE or _follows_pixels(points)
        return _smoothed(points) if is_staircase else points, max(round(width), 1)
    if roi.subtype == ROI_SUBTYPE.ROTATED_RECT:
        return _long_axis(outline(roi)[0][:4])
    if is_area(roi) and roi.roitype == ROI_TYPE.RECT and roi.multi_coordinates is None:
        (ring,) = outline(roi)
        (top, left), (bottom, right) = ring.min(axis=0), ring.max(axis=0)
        return _long_axis(np.array([(top, left), (top, right), (bottom, right), (bottom, left)]))
    return None


def _long_axis(corners: np.ndarray) -> tuple[np.ndarray, int] | None:
    """From the centre of a rectangle's first pixel to that of its last."""
    across, along = sorted((corners[1] - corners[0], corners[-1] - corners[0]), key=np.linalg.norm)
    width, length = max(np.hypot(*across), 1), np.hypot(*along)
    if length < THIN * width:
        return None
    return corners.mean(axis=0) + np.outer([-0.5, 0.5], along) * (length - 1) / length, round(width)


def _follows_pixels(points: np.ndarray) -> bool:
    """As a skeleton does, or a wand's outline that was made a line."""
    steps = np.diff(points, axis=0)
    return len(steps) > 1 and not (steps % 1).any() and np.median(abs(steps).sum(axis=1)) <= 2


def _smoothed(points: np.ndarray) -> np.ndarray:
    """The curve that a staircase stands for, between the same ends. Its steps would count as length."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    steps = np.diff(points, axis=0)
    grid = max(np.gcd.reduce(np.rint(steps).astype(int), axis=None), 1)  # above 1 px if drawn while zoomed out
    length = length_of(points)
    if grid > COARSEST_GRID or length < SMOOTHING * grid:
        return points
    even = points_at(points, np.linspace(0, length, round(SAMPLES_PER_STEP * length / grid)))
    padded = np.pad(even, ((len(even), len(even)), (0, 0)), "reflect", reflect_type="odd")
    blur = partial(gaussian_filter1d, sigma=SMOOTHING * SAMPLES_PER_STEP, axis=0)
    once = blur(padded)
    return (once + blur(padded - once))[len(even) : -len(even)]  # the second pass undoes the shrinking of bends


def _drawn_points(roi: ImagejRoi, closed: bool = False) -> np.ndarray:
    """The points of a line or polygon without repeats, on its spline if Fiji has fitted one."""
    points = np.asarray(roi.coordinates(), float).reshape(-1, 2)[:, ::-1]
    if len(points) < 2:
        return np.zeros((1, 2))
    if closed:
        points = np.r_[points, points[:1]]
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if roi.options & ROI_OPTIONS.SPLINE_FIT and len(points) > 2:
        from scipy.interpolate import CubicSpline  # slow to import

        knots = np.r_[0, np.cumsum(np.sqrt(np.hypot(*np.diff(points, axis=0).T)))]
        spline = CubicSpline(knots, points, bc_type="periodic" if closed else "natural")
        return spline(np.linspace(0, knots[-1], SPLINE_POINTS * len(points)))
    return points


def _rounded_box(roi: ImagejRoi) -> np.ndarray:
    """A rectangle has corners of a given diameter, mostly 0. An oval is all corners."""
    if roi.widthd > 0 and roi.heightd > 0:
        corner, size = np.array([roi.yd, roi.xd]), np.array([roi.heightd, roi.widthd])
    else:
        corner, size = np.array([roi.top, roi.left]), np.array([roi.bottom - roi.top, roi.right - roi.left])
    radii = (size if roi.roitype == ROI_TYPE.OVAL else np.minimum(roi.rounded_rect_arc_size, size)) / 2
    angles = (np.arange(4 * ARC_POINTS) + 0.5) * np.pi / 2 / ARC_POINTS
    circle = np.c_[np.sin(angles), np.cos(angles)]
    return corner + size / 2 + np.sign(circle) * (size / 2 - radii) + circle * radii


def _path_rings(path: list[float]) -> list[np.ndarray]:
    """The (x, y) rings of a composite ROI. roifile's own reading stops at a curve."""
    rings: list[list[np.ndarray]] = []
    along = np.linspace(0, 1, ARC_POINTS)[:, None]
    at = 0
    while at < len(path):
        step = int(path[at])
        count = {MOVE: 1, CLOSE: 0}.get(step, step)
        points = np.reshape(path[at + 1 : at + 1 + 2 * count], (count, 2))
        at += 1 + 2 * count
        if step == MOVE:
            rings.append([])
        if count > 1:
            curves = [rings[-1][-1], *points]
            while len(curves) > 1:  # de Casteljau's construction
                curves = [(1 - along) * a + along * b for a, b in pairwise(curves)]
            points = curves[0]
        rings[-1].extend(points)
    return [np.array(ring) for ring in rings]
