"""The nodes that lie inside the body of another fibre of a stack.

A thick fibre is no Gaussian, so strands on its flanks and across its beads always make the fit better. There, only a
dip in the image between two curves shows that they are two.
"""

import numpy as np

from linesr._filaments.curves import SPAN, Curves
from linesr._filaments.joint import JointFit
from linesr._filaments.merging import BESIDE
from linesr._geometry.neighbours import nearest_of_each, pairs_within

LEAST_DIP = 0.1  # of the lower of the two
SLOPE = 0.8  # of the light on a fibre; a curve that leaves it and stays brighter is a branch, and not its slope


def lie_inside_others(curves: Curves, are_parallel: np.ndarray, fit: JointFit) -> np.ndarray:
    """Per node, whether the image does not dip on the way to the nearest stronger curve.

    `are_parallel` marks the nodes that run alongside such a curve.
    """
    index, points, strengths = np.arange(len(curves.nodes)), curves.points, curves.strengths
    pairs = pairs_within(curves.nodes, index, np.zeros_like(index), BESIDE * fit.imaging.scale, fit.pool)
    node, host = pairs[strengths[pairs[:, 1]] > strengths[pairs[:, 0]]].T
    nearest = nearest_of_each(node, points[host] - points[node])
    node, host = node[nearest], host[nearest]

    places, clipping = np.array([points[node], (points[node] + points[host]) / 2, points[host]]), fit.imaging.clipping
    ceiling = clipping.high if len(clipping.above) else np.inf  # above it, the fit would only see its own dips again
    light = np.zeros((3, len(index)))
    light[:, node] = np.minimum(fit.space.sample(fit.imaging.image, places), ceiling)
    light[:, node] -= fit.space.sample(fit.background, places)
    own, between, other = curves.running_mean(light, 2 * SPAN)
    has_no_dip = np.isin(index, node) & (between >= (1 - LEAST_DIP) * np.minimum(own, other))
    return has_no_dip & (are_parallel | (own < SLOPE * other))
