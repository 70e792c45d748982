"""A tile of an image, averaged along the direction that its lines share.

How the image varies along that direction shows the noise, even where the lines leave no background between them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, ndimage

from linesr._geometry.angles import direction_of, normal_of
from linesr._imaging.interpolation import sample

LIGHT_DEGREE = 4  # of the polynomial that stands for a tile's uneven light
PADDING = 4  # times the tile's side; a ray then passes close to samples of the Fourier plane
FINEST = 0.3  # cycles per pixel; finer detail is noise, or the camera's stripes
DOMINANCE = 3.0  # the power in the lines' direction over the median direction's; white noise stays below 2.5
OTHER_DIRECTION = 0.3  # rad; a closer maximum is a side lobe
# In a tile full of lines, this quantile of the slopes across the chords is about 0.8 of their r.m.s.
SLOPE_QUANTILE, SPARSE = 0.6, 0.45
SLOPE_BLUR = 1.5  # px; about a line's width
LONG_CHORD = 1 / 3  # of the longest; the slopes of shorter ones are mostly noise
LEAST_CHORD_LENGTH = 8  # px; shorter ones, in the corners, are left out
CHORD_ORDERS = 5  # of polynomials along a chord: 0 is the line, 1 its own slight turn, and the others are noise
STEADY = 4.0  # the power of order 0 over that of order 1; less is a streaky texture, whose streaks come and go
DIFFERENCES = 6  # of this order, blurred lines hardly show, and the stripes of a camera or a scanner do
MOST_UNBLURRED = 0.4  # the share of the profile's variance that those may be
FILTER_REACH = 8  # sigmas; SciPy cuts the wider Gaussian of the band-pass off here


class Projection(NamedTuple):
    """The mean of a tile along each chord at `angle`. Chords are 1 px apart, `offsets` from the tile's middle pixel."""

    angle: float
    offsets: np.ndarray
    means: np.ndarray
    lengths: np.ndarray  # of each chord's used part
    variations: np.ndarray  # per order and chord; in white noise, each has a pixel's variance

    def noise(self, sigma: float) -> float:
        """The standard deviation of the white noise that would vary as much along lines of this width."""
        return float(np.sqrt(np.median(self._powers(sigma)[2:])))

    def shows_lines(self, sigma: float) -> bool:
        """Whether what the chords hold lasts along them, and is blurred across them."""
        lasting, turning = self._powers(sigma)[:2]
        white_gain = math.comb(2 * DIFFERENCES, DIFFERENCES)  # by which the differences raise white noise's variance
        unblurred = np.mean(np.diff(self.variations[0], DIFFERENCES) ** 2) / white_gain
        return bool(lasting > STEADY * turning and unblurred < MOST_UNBLURRED * self.variations[0].var())

    def _powers(self, sigma: float) -> np.ndarray:
        """Of each order, at the scale of lines of this width."""
        gain = np.sum(_band_pass(np.pad([1.0], int(FILTER_REACH * sigma) + 1), sigma) ** 2)
        return np.mean(_band_pass(self.variations, sigma) ** 2, axis=1) / gain


def without_uneven_light(tile: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The tile less the polynomial that fits it best. Term k is P_a[k](row) P_b[k](col), so the sums separate."""
    down, across = (legvander(np.linspace(-1, 1, size), LIGHT_DEGREE) for size in tile.shape)
    a, b = np.nonzero(np.add.outer(*[np.arange(LIGHT_DEGREE + 1)] * 2) <= LIGHT_DEGREE)
    row_sums = used @ (across[:, :, None] * across[:, None]).reshape(len(across), -1)
    products = np.einsum("ra,rb,rk->abk", down, down, row_sums, optimize=True)
    normal = products[a[:, None], a, b[:, None] * (LIGHT_DEGREE + 1) + b]
    coefficients = np.linalg.lstsq(normal, (down.T @ (tile * used) @ across)[a, b])[0]
    return tile - down[:, a] * coefficients @ across[:, b].T


def is_sparse(tile: np.ndarray, used: np.ndarray, angle: float) -> bool:
    """A quick look that spares most tiles the projection: whether few of the chords at this angle hold all detail."""
    down, across = (np.arange(size) * part for size, part in zip(tile.shape, normal_of(angle), strict=True))
    chords = np.rint(down[:, None] + across - down.min() - across.min()).astype(int)[used]
    sums, counts = (
        ndimage.gaussian_filter1d(np.bincount(chords, each), SLOPE_BLUR) for each in (tile[used], np.ones(len(chords)))
    )
    slopes = np.diff(sums / np.maximum(counts, 1))[counts[1:] > LONG_CHORD * counts.max()]
    return bool(np.quantile(abs(slopes), SLOPE_QUANTILE) < SPARSE * np.sqrt(np.mean(slopes**2)))


def common_angles(tile: np.ndarray) -> list[float]:
    """The angles, up to two, at which far more of the tile's detail runs than at others. The stronger is first.

    Lines of one angle put all their power on one ray of the Fourier plane.
    """
    size = fft.next_fast_len(PADDING * max(tile.shape))
    spectrum = fft.fft(fft.rfft(tile.astype(np.float32), size)[:, : int(FINEST * size) + 2], size, axis=0)
    power = fft.fftshift(np.square(spectrum.real) + np.square(spectrum.imag), axes=0)
    angles, radii = (np.arange(size) / size - 0.5) * np.pi, np.arange(0, FINEST * size, PADDING / 2)
    rays = normal_of(angles)[:, None] * radii[:, None] + [size // 2, 0]
    scores = sample(power, rays) @ np.sqrt(radii)  # coarse detail says less about a direction
    before, after = np.roll(scores, 1), np.roll(scores, -1)
    peaks = np.flatnonzero((scores > before) & (scores >= after) & (scores > DOMINANCE * np.median(scores)))
    peaks = peaks[np.argsort(-scores[peaks])]
    # Each maximum is placed at the vertex of the parabola through it and its neighbours.
    vertices = angles[peaks] + np.pi / size * (after - before)[peaks] / (2 * (2 * scores - before - after)[peaks])
    return [*vertices[:1], *vertices[abs(np.sin(vertices - vertices[:1])) > OTHER_DIRECTION][:1]]


def project(tile: np.ndarray, used: np.ndarray, angle: float) -> Projection:
    """The `variations` are the coefficients of the orthonormal polynomials along each chord's used part."""
    reach = int(np.hypot(*tile.shape) / 2)
    steps = np.arange(-reach, reach + 1.0)
    points = steps[:, None, None] * normal_of(angle) + steps[:, None] * direction_of(angle)
    points = np.moveaxis(points + np.array(tile.shape) // 2, -1, 0)
    seen = ndimage.map_coordinates(used, points, order=0, mode="grid-constant")
    long = seen.sum(axis=1) >= LEAST_CHORD_LENGTH
    seen, values = seen[long], ndimage.map_coordinates(tile, points[:, long], order=3, mode="nearest")
    lengths = seen.sum(axis=1)
    along = (steps - (seen @ steps / lengths)[:, None]) / lengths[:, None]
    polynomials, triangle = np.linalg.qr(seen[..., None] * along[..., None] ** np.arange(CHORD_ORDERS))
    polynomials *= np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]  # so that neighbouring chords agree
    variations = np.einsum("cso,cs->oc", polynomials, values)
    return Projection(angle, steps[long], (values * seen).sum(axis=1) / lengths, lengths, variations)


def _band_pass(values: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(values, sigma) - ndimage.gaussian_filter1d(values, 2 * sigma)
