"""The image as a sum of short, oriented segments and spots: an atomic norm, minimised by ADMM.

    minimise  1/2 |H (y - S G A w)|^2 + sum(penalty * w)  over w >= 0

A draws the atoms on a fine grid, G is the PSF, S samples at the camera's pixels, and H is a high-pass filter that
removes the haze. With B = H S G A, a split x = w and the scaled dual d, each iteration is

    x = v + B' (rho + B B')^-1 (H y - B v),  where v = w - d
    w, d = the parts of d + relaxation * x + (1 - relaxation) * w above and below penalty / rho

B B' is diagonal in frequency, so the step is exact. One array, `excess` = w + d - penalty / rho, holds the state: w is
its positive part, and v = |excess| - penalty / rho.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from linesr._imaging.model import HAZE, ImageModel
from linesr._imaging.smoothing import as_stack
from linesr._runtime.compiled import lean_kernel
from linesr._runtime.lanes import WIDE_LANES, load_wide, store, unless_negative
from linesr._runtime.threads import Pool
from linesr._segments.atoms import BLOCK, Atoms, draw, locate_taps, make_atoms, sum_taps
from linesr._segments.sampling import Sampling

RELAXATION = 1.8
COARSE_SLICES = 0.7  # the least sigma along z, in steps of the atoms' grid
FEW_HOLES = 0.002  # of the pixels; lone defects are well filled from their neighbours


@dataclass(frozen=True)
class Settings:
    zoom: int  # by how much the atoms' grid is finer than the pixels
    length: float  # sigmas, r.m.s., of a segment
    noise_penalty: float  # standard deviations of an atom's response to noise
    misfit_penalty: float  # of the local contrast, for what the model gets wrong in bright places
    rho: float  # with B B' at most 1
    iterations: int

    def zooms(self, imaging: ImageModel) -> tuple[int, ...]:
        """Per axis. Slices are divided only where they are coarser than the PSF."""
        return *[int(np.ceil(COARSE_SLICES / scale)) for scale in imaging.scales[:-2]], self.zoom, self.zoom

    def atoms(self, imaging: ImageModel, **options: float) -> Atoms:
        sigmas = tuple(scale * zoom for scale, zoom in zip(imaging.scales, self.zooms(imaging), strict=True))
        return make_atoms(sigmas, self.length, **options)


class Problem:
    """All that tiles of one shape share. A weight times `gain` is an atom's light, summed over the camera's pixels."""

    def __init__(self, imaging: ImageModel, settings: Settings, shape: tuple[int, ...], pool: Pool) -> None:
        self.settings, self.atoms, self.shape = settings, settings.atoms(imaging), shape
        self.sampling = sampling = Sampling(shape, settings.zooms(imaging))
        *_, down, across = frequencies = sampling.frequencies
        haze = [np.exp(-2 * (np.pi * HAZE * imaging.scale * axis) ** 2).astype(np.float32) for axis in (down, across)]
        self.high_pass = 1 - np.outer(*haze)
        self.optics = imaging.psf.separable_transfer(frequencies) * sampling.centring()
        self.optics[abs(self.optics) < 1e-6] = 0  # subnormal numbers are slow

        blur_power, fine_pixels = np.square(abs(self.optics) * self.high_pass), np.prod(sampling.zooms)
        noise_power = imaging.noise.spectrum.on_grid(down, across) * self.high_pass**2
        noise_power *= np.where((across == 0) | (across == 0.5), 1, 2) / np.prod(shape)  # the other half plane
        felt_noise = (blur_power * noise_power).astype(np.float32)
        responses = np.empty(len(self.atoms.centres))
        powers = np.empty((len(responses), *blur_power.shape), np.float32)
        fine_frequencies = list(map(np.divide, frequencies, sampling.zooms))

        def measure_atoms(first: int, stop: int) -> None:
            for atom in range(first, stop):
                np.square(self.atoms.spectrum(atom, fine_frequencies), out=powers[atom])
                responses[atom] = np.sqrt(np.sum(powers[atom] * felt_noise))

        pool.run(measure_atoms, len(powers))
        total = sampling.folded(blur_power * powers.sum(axis=0)) * np.float32(fine_pixels)
        self.gain = float(total.max() ** -0.5)
        self.response = self.gain * float(np.mean(responses[:-1]))  # of a segment, to noise of unit pixel variance
        self.costs = (responses / np.mean(responses[:-1])).astype(np.float32)
        self._forward = self.optics * self.high_pass * np.float32(self.gain)
        self._backward = np.conj(self._forward) * np.float32(fine_pixels)
        self._inverse = 1 / (settings.rho + total * np.float32(self.gain**2))

    def penalty(self, variance: np.ndarray, contrast: np.ndarray) -> np.ndarray:
        """Of a segment at each fine pixel. The atoms' `costs` are their multiples of it."""
        penalty = np.float32(self.settings.noise_penalty * self.response) * np.sqrt(variance)
        penalty += np.float32(self.settings.misfit_penalty * self.gain) * contrast
        for axis, zoom in enumerate(self.sampling.zooms):
            penalty = penalty.repeat(zoom, axis) if zoom > 1 else penalty
        return penalty

    def forward(self, weights: np.ndarray, pool: Pool) -> np.ndarray:
        """The spectrum of B |w|."""
        spectrum = self.sampling.spectrum(drawn(weights, self.atoms, pool), pool.workers)
        return self.sampling.folded(np.multiply(spectrum, self._forward, out=spectrum))

    def backward(self, spectrum: np.ndarray, pool: Pool) -> np.ndarray:
        """B' of an image with this spectrum, but for the atoms: each takes its sum over the result."""
        return self.sampling.image(self.sampling.unfolded(spectrum) * self._backward, pool.workers)

    def solve(
        self, detail: np.ndarray, penalty: np.ndarray, used: np.ndarray, pool: Pool, tick: Callable[[], object]
    ) -> np.ndarray:
        """The excess per atom and fine pixel, given H y. Its positive part is w."""
        rho, has_holes = np.float32(self.settings.rho), 1 - used.mean() > FEW_HOLES
        limit = penalty / rho
        excess = np.empty((len(self.costs), *limit.shape), np.float32)
        pool.run(lambda a, stop: np.multiply.outer(-self.costs[a:stop], limit, out=excess[a:stop]), len(excess))
        misfit = fft.rfftn(detail)
        data = misfit + self.forward(excess, pool)
        for iteration in range(self.settings.iterations):
            tick()
            if iteration:
                misfit = data - self.forward(excess, pool)
            misfit *= self._inverse
            if has_holes:  # a pixel that is left out moves to where the model would have it
                surplus = fft.irfftn(misfit * self.high_pass, self.shape, workers=pool.workers)
                data -= self.high_pass * fft.rfftn(rho * surplus * ~used, workers=pool.workers)
            self.update(excess, self.backward(misfit, pool), limit, pool)
        return excess

    def update(self, excess: np.ndarray, pull: np.ndarray, limit: np.ndarray, pool: Pool) -> None:
        """Add to the excess the relaxed step A' pull - costs * limit - min(excess, 0)."""
        arrays = as_stack(excess, 4), pull.ravel(), limit.ravel(), self.atoms, self.costs

        def update_rows(first: int, stop: int) -> None:
            _update(first, stop, *arrays, self.atoms.room_for_taps())

        pool.run(update_rows, limit.size // limit.shape[-1], grain=BLOCK)


def drawn(weights: np.ndarray, atoms: Atoms, pool: Pool) -> np.ndarray:
    """A |w|."""
    image = np.zeros_like(weights[0])
    pool.run(draw, image.size // image.shape[-1], as_stack(weights, 4), atoms, as_stack(image), grain=BLOCK)
    return image


@lean_kernel
def _update(
    first: int,
    stop: int,
    excess: np.ndarray,
    pull: np.ndarray,
    limit: np.ndarray,
    atoms: Atoms,
    costs: np.ndarray,
    places: np.ndarray,
) -> None:
    count, depth, height, width = excess.shape
    for number in range(first, stop):
        z, i = number // height, number % height
        for a in range(count):
            locate_taps(places, (depth, height, width), z, i, atoms, a)
            row = excess[a, z, i, : width - atoms.margin]
            for j in range(atoms.margin, len(row), WIDE_LANES):
                state, pixel = load_wide(row, j), number * width + j
                step = load_wide(pull, pixel) * atoms.centres[a] - load_wide(limit, pixel) * costs[a]
                step = sum_taps(pull, places, j, atoms, a, step, np.bool_(False))
                store(row, j, state + (step + (unless_negative(state, state) - state)) * RELAXATION)
