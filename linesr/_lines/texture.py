"""How far a line stands out from the texture of the specimen, as the image itself shows it.

A fit can build a nucleus or a cluster of puncta from wide lines, each with a large gain and a small residual. But such
texture curves alike in all directions, whereas a line, and any that runs beside it, curves only across. So the
curvature along a line, at the scale of its width, shows how much curvature across it the texture could give:

    score = (mean curvature across the line)^2 / (mean square curvature along it, nearby) * independent stretches.

In Gaussian texture, the score of a given line is about chi-square with one degree of freedom, as its gain is in noise.
"""

from functools import cache

import numpy as np

from linesr._geometry.angles import direction_of
from linesr._imaging.ridges import ARCH, ARCH_OFFSETS, sample_across
from linesr._imaging.smoothing import smooth_mean
from linesr._lines.parameters import TINY, Line, extent_of, width_of
from linesr._lines.profile import normal_density
from linesr._lines.scene import Scene
from linesr._lines.shape import course_of, points_in

SCALE_RATIO = np.sqrt(2)  # between the scales at which the texture is measured
BESIDE = 4  # widths to each side of a line in which it is measured
BLUR = 0.7  # widths; takes out the noise that is finer than the line, and keeps 60% of the line's curvature
# Widths; the integral of the autocorrelation along a line, for grains as wide as the line and blurred as above.
CORRELATION_LENGTH = 2 * np.sqrt(np.pi * (1 + BLUR**2))


def scale_of(scene: Scene, line: Line) -> float:
    """The line's width in px, rounded so that lines can share their filtered images."""
    steps = np.log(width_of(line, scene.psf) / scene.psf.sigma) / np.log(SCALE_RATIO)
    return float(scene.psf.sigma * SCALE_RATIO ** round(steps))


def scores_against_texture(scene: Scene, lines: np.ndarray, objects: np.ndarray) -> np.ndarray:
    """For each of `lines`. The texture is the image without the `objects`, which include them.

    A thin line has the PSF's cross-section, so it can be taken away to show another on its flank. A wide line's is
    only a guess, and two such lines can make up one flat top. So wide lines stay where the curvature across is taken.
    """
    used = np.min(scene.observation.used, axis=0)
    texture, with_wide_lines = scene.without(objects), scene.without(objects[objects["extra_variance"] == 0])

    @cache
    def smoothed(blur: float) -> list[np.ndarray]:
        return [smooth_mean(image, used, blur, scene.pool) for image in (texture, with_wide_lines)]

    blurs = [BLUR * scale_of(scene, line) for line in lines]
    return np.array([_score(scene, line, used, blur, *smoothed(blur)) for line, blur in zip(lines, blurs, strict=True)])


def _score(
    scene: Scene, line: Line, used: np.ndarray, blur: float, texture: np.ndarray, with_wide_lines: np.ndarray
) -> float:
    points, normals, widths = course_of(scene, line, used)
    if not len(points):  # the crest is saturated all along, so its curvature is unknown
        return np.inf
    width = width_of(line, scene.psf)
    across = np.mean(sample_across(with_wide_lines, points, normals, widths, ARCH_OFFSETS) @ ARCH)
    if not line["extra_variance"]:  # it was taken away with the other thin lines
        across += line["amplitudes"].sum() * normal_density(width * ARCH_OFFSETS, np.hypot(width, blur)) @ ARCH
    around = np.concatenate([points + step * width * normals for step in range(-BESIDE, BESIDE + 1)])
    around = points_in(used, around)
    directions = np.broadcast_to(direction_of(line["angle"]), around.shape)
    along = sample_across(texture, around, directions, np.full(len(around), width), ARCH_OFFSETS) @ ARCH
    stretches = np.ptp(extent_of(line, scene.shape)) / (CORRELATION_LENGTH * width)
    return float(max(across, 0) ** 2 / (np.mean(along**2) + TINY) * stretches)
