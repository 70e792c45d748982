"""The end of the fit: the errors of the curves, and their significance."""

from dataclasses import dataclass

import numpy as np

from linesr._filaments.curves import Curves
from linesr._filaments.evidence import ridge_shares
from linesr._filaments.gradient import MOST_OVERLAPS
from linesr._filaments.joint import JointFit
from linesr._filaments.significance import Fitted, significances
from linesr._imaging.model import ImageModel
from linesr._imaging.smoothing import smooth_mean

CROWDED_ERROR = 2.0  # by how much an error grows per unit of light from other curves, which could trade places with it
PSF_ERROR = 0.03  # sigmas; a Gaussian describes a stack's PSF only roughly, so no amount of light gives less error
BETWEEN_SLICES = 0.1  # slices; the error of z where a filament can lie between two slices almost unseen
COARSE_SLICES = 0.45, 0.75  # the PSF's sigma in slices, at which that is so, and from which it is no longer
POSITION_WINDOW = 1.5  # sigmas, r.m.s.; the pixels that tell a node's place lie about this near
LEAST_SHARE = 0.1  # of those pixels that counts as unclipped, and of a curve that counts as a ridge


@dataclass(frozen=True)
class Judged:
    curves: Curves
    background: np.ndarray
    imaging: ImageModel  # with the values that the fit gives to clipped pixels


def judge(curves: Curves, fit: JointFit, chosen: bool) -> Judged:
    """The curves and the fit are used up. `chosen` says that the paths were given, and not searched for."""
    fit.release()
    _widen_errors(curves, fit)
    fitted = Fitted(curves, fit.model, fit.background)
    curves.nodes["significance"] = significances(fitted, fit.imaging, chosen, fit.pool)[curves.owners]
    return Judged(curves, fit.background, fit.imaging)


def _widen_errors(curves: Curves, fit: JointFit) -> None:
    """The fit holds other curves still, and takes clipped pixels for measurements. The errors allow for both."""
    nodes, clipping = curves.nodes, fit.imaging.clipping
    inflation = (1 + CROWDED_ERROR * (np.minimum(nodes["crowding"], MOST_OVERLAPS) - 1)) ** 2
    if len(clipping.above):
        unclipped = np.ones(fit.imaging.shape, np.float32)
        unclipped.ravel()[clipping.above] = 0
        unclipped = smooth_mean(unclipped, None, POSITION_WINDOW * fit.imaging.scale, fit.pool)
        inflation /= np.maximum(fit.space.sample(unclipped, curves.points), LEAST_SHARE)
    nodes["variance"] *= inflation
    nodes["z_variance"] *= inflation
    if curves.ndim == 3:
        coarseness = np.interp(fit.psf.axial, COARSE_SLICES, (1, 0))
        between_slices = (BETWEEN_SLICES * coarseness * fit.space.z_scale) ** 2
        nodes["z_variance"] += (PSF_ERROR * fit.psf.sigma) ** 2 + between_slices
        nodes["variance"] += (PSF_ERROR * fit.psf.sigma) ** 2 + between_slices * curves.tangents[:, 0] ** 2
    # The light of filaments that were not fitted can pass for a ridge beside them.
    shares = ridge_shares(curves, fit, curves.total)
    nodes["precision"] *= np.maximum(shares, LEAST_SHARE)[curves.owners] ** 2 / inflation
