"""Forward selection of a line's features: its width, its modulation, its bend and its halo."""

import numpy as np

from linesr._lines.criteria import Criteria
from linesr._lines.parameters import ON, ORDERS, plain
from linesr._lines.scene import Fit, Scene

LENGTH_PER_ORDER = 6.0  # sigmas per coefficient of the modulation; a finer one would trade against the ends


def fit_features(scene: Scene, criteria: Criteria, lines: np.ndarray, index: int = 0, modulated: bool = True) -> Fit:
    """Fit the lines, with just those features on one of them that are significant."""
    lines = lines.copy()
    lines[index] = plain(lines[index])
    best = scene.fit(lines)
    own_gain, length = best.own_gain(index), 2 * best.lines["span"][index]
    orders = int(length / (LENGTH_PER_ORDER * scene.psf.sigma))
    allowed = {
        "extra_variance": not criteria.fixed_width,
        "modulation": modulated and orders > 0,
        "bend": orders > 0,
        "halo": True,
    }
    for feature in filter(allowed.get, allowed):
        lines = best.lines.copy()
        lines[feature][index] = ON * (np.arange(ORDERS) < orders) if feature == "modulation" else ON
        trial = scene.fit(lines)
        if trial.gain - best.gain > criteria.feature_gain(feature, own_gain):
            best = trial
    return best
