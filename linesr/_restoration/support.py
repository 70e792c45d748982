"""What the restoration takes from the filaments that pass the test of significance.

Segments fit any texture more cheaply than spots do, so the problem's own solution shows chromatin, crowded puncta and
noise as threads. It is therefore drawn sharp only near filaments. They also say what lies under the mask.
"""

from dataclasses import replace

import numpy as np

from linesr._filaments.curves import Curves
from linesr._filaments.joint import draw_curves
from linesr._filaments.judge import judge
from linesr._filaments.trace import find_candidates
from linesr._imaging.background import fit_background
from linesr._imaging.checks import Progress
from linesr._imaging.model import ImageModel
from linesr._imaging.smoothing import smooth
from linesr._results.filaments import DEFAULT_SIGNIFICANCE
from linesr._runtime.threads import Pool

REACH = 5.0  # sigmas, r.m.s.; the gaps of a network, and the faint filaments in them, lie about this near a traced one
FULL_SUPPORT = 0.4  # of the support that a straight filament has on itself


def significant_curves(imaging: ImageModel, pool: Pool, progress: Progress) -> tuple[Curves, ImageModel]:
    """Also the image, with the values that their fit gives to its clipped pixels."""
    judged = judge(*find_candidates(imaging, "segments", False, pool, progress), chosen=False)
    return judged.curves.keep(judged.curves.nodes["significance"] >= DEFAULT_SIGNIFICANCE), judged.imaging


def support_of(curves: Curves, imaging: ImageModel, pool: Pool) -> np.ndarray:
    """Per pixel, from 1 near a filament to 0 far from any."""
    space, reach = imaging.space, REACH * imaging.scale
    lengths = np.zeros(imaging.shape, np.float32)
    np.add.at(lengths, space.voxels(curves.points), (curves.lengths / curves.counts)[curves.owners])
    support = smooth(lengths, space.ball(reach), pool)
    support /= FULL_SUPPORT * space.height(reach**2)
    return np.minimum(support, 1, out=support)


def filled_in(curves: Curves, imaging: ImageModel, pool: Pool) -> ImageModel:
    """With the filaments, and a smooth continuation of all else, in the place of the pixels that were left out."""
    if imaging.used.all():
        return imaging
    image = draw_curves(curves, imaging.space, imaging.psf, pool)
    image += fit_background(imaging.image - image, imaging.used, imaging.scale, pool)
    np.copyto(image, imaging.image, where=imaging.used)
    return replace(imaging, image=image, used=np.ones(imaging.shape, bool))
