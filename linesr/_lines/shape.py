"""Whether the image has the shape of a line where one was fitted. A fit also puts lines on spots, edges and haze."""

import numpy as np

from linesr._geometry.angles import normal_of
from linesr._imaging.ridges import CREST_BLUR, LONGEST_BEADS, OFFSETS, drop_beside, is_ridge, roundness, sample_across
from linesr._imaging.smoothing import smooth
from linesr._lines.parameters import SPOT_LENGTH, Line, extent_of, height_of, most_extra_variance, point_on, width_of
from linesr._lines.scene import Scene

SCALES = (0.6, 1.0, 2.0, 4.0)  # of a cross-section; a line in a bundle stands out only beyond the bundle
LEAST_VISIBLE = 0.15  # of its height, by which the image must fall beside a line


def have_line_shape(scene: Scene, crowded: bool) -> np.ndarray:
    """For each of the scene's lines. Where they are `crowded`, one may be a mere shoulder on another."""
    shaped = np.array([is_visible(scene, line, scene.summed) for line in scene.lines], bool)
    if crowded:  # a shoulder shows once the lines that are visible by themselves are taken away
        shoulders = scene.without(scene.lines[shaped])
        shaped[~shaped] = [is_visible(scene, line, shoulders) for line in scene.lines[~shaped]]
    drawn = scene.lines_image(scene.lines).sum(axis=0, dtype=np.float32)
    crests = smooth(drawn + scene.unweighted_residual().sum(axis=0), CREST_BLUR * scene.psf.sigma, scene.pool)
    shaped[shaped] = [not _is_spots_or_haze(scene, line, crests) for line in scene.lines[shaped]]
    return shaped & ~are_edges(scene, scene.lines, scene.lines)


def are_edges(scene: Scene, lines: np.ndarray, objects: np.ndarray) -> np.ndarray:
    """Whether each line is too low for the step that it lies on, in the image without the `objects` that include it."""
    ground, edges = scene.without(objects), np.ones(len(lines), bool)
    for index, line in enumerate(lines):
        if len(sections := sample_across(ground, *course_of(scene, line, scene.seen))):
            edges[index] = not is_ridge(sections.mean(axis=0), height_of(line, scene.psf))
    return edges


def is_visible(scene: Scene, line: Line, image: np.ndarray) -> bool:
    """Whether the image falls on both sides of the line, as it does not along an edge."""
    course = course_of(scene, line, scene.seen)
    if not len(course[0]):
        return False
    sections = np.array([sample_across(image, *course, scale * OFFSETS).mean(axis=0) for scale in SCALES])
    return bool(drop_beside(sections).max() > LEAST_VISIBLE * height_of(line, scene.psf))


def _is_spots_or_haze(scene: Scene, line: Line, crests: np.ndarray) -> bool:
    """`crests` is the smoothed image without its background."""
    length, course = np.ptp(extent_of(line, scene.shape)), course_of(scene, line, scene.seen)
    is_spot = length < SPOT_LENGTH * width_of(line, scene.psf) and not scene.wrap
    is_haze = line["extra_variance"] >= most_extra_variance(scene.psf)
    is_short = length < LONGEST_BEADS * scene.psf.sigma and np.isfinite([line["start"], line["end"]]).any()
    is_row_of_spots = is_short and roundness(crests, *course)[0].sum() > 0
    return bool(is_spot or is_row_of_spots or is_haze)


def course_of(scene: Scene, line: Line, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points along the line where the `mask` is True, with its normal and its width at each."""
    start, end = extent_of(line, scene.shape)
    points = points_in(mask, point_on(line, np.linspace(start, end, int(end - start) + 2)))
    normals = np.tile(normal_of(line["angle"]), (len(points), 1))
    return points, normals, np.full(len(points), width_of(line, scene.psf))


def points_in(mask: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Those at whose nearest pixel the `mask` is True."""
    return points[mask[tuple(np.clip(np.rint(points).astype(int), 0, np.subtract(mask.shape, 1)).T)]]
