"""The second derivatives of a smoothed image, as differences over `step` pixels. Downward curvature is positive."""

import numpy as np

from linesr._imaging.interpolation import sample
from linesr._imaging.smoothing import ROWS_PER_SLICE, as_stack
from linesr._runtime.compiled import lean_kernel
from linesr._runtime.threads import Pool


def hessian(image: np.ndarray, points: np.ndarray, step: int) -> np.ndarray:
    """A matrix per point, of a plane or a stack."""
    steps, hessians = step * np.eye(image.ndim), np.empty((len(points), image.ndim, image.ndim))

    def sum_at(offset: np.ndarray) -> np.ndarray:
        return sample(image, points + offset) + sample(image, points - offset)

    twice = 2 * sample(image, points)
    for a, one in enumerate(steps):
        hessians[:, a, a] = twice - sum_at(one)
        for b, other in enumerate(steps[:a]):
            hessians[:, a, b] = hessians[:, b, a] = (sum_at(one - other) - sum_at(one + other)) / 4
    return hessians


def curvature_power(image: np.ndarray, z_scale: float, pool: Pool) -> np.ndarray:
    """At each pixel, the mean square of the second derivative over all directions. 0 at the border."""
    power = np.zeros(image.shape, np.float32)
    pool.run(
        _fill_power, image.shape[-2] - 2, as_stack(image), image.ndim, z_scale, as_stack(power), grain=ROWS_PER_SLICE
    )
    return power


@lean_kernel
def _fill_power(first: int, stop: int, stack: np.ndarray, ndim: int, z_scale: float, power: np.ndarray) -> None:
    """It is (trace^2 + 2 |Hessian|^2) / (n (n + 2)) in n dimensions. The outermost slices are taken to go on."""
    per_z, quarter, two, share = np.float32(1 / z_scale), np.float32(0.25), np.float32(2), np.float32(ndim * (ndim + 2))
    for z in range(len(stack)):
        under, plane, over = stack[max(z - 1, 0)], stack[z], stack[min(z + 1, len(stack) - 1)]
        for i in range(first + 1, stop + 1):
            above, here, below = plane[i - 1], plane[i], plane[i + 1]
            for j in range(1, stack.shape[2] - 1):
                left, middle, right = np.uint64(j - 1), np.uint64(j), np.uint64(j + 1)
                twice = two * here[middle]
                yy, xx = twice - above[middle] - below[middle], twice - here[left] - here[right]
                zz = (twice - under[i, middle] - over[i, middle]) * per_z * per_z
                yx = (below[right] + above[left] - below[left] - above[right]) * quarter
                zy = (over[i + 1, middle] + under[i - 1, middle] - over[i - 1, middle] - under[i + 1, middle]) * quarter
                zx = (over[i, right] + under[i, left] - over[i, left] - under[i, right]) * quarter
                squares = zz * zz + yy * yy + xx * xx + two * (yx * yx + (zy * zy + zx * zx) * per_z * per_z)
                power[z, i, middle] = ((zz + yy + xx) ** 2 + two * squares) / share


def principal_normals(hessians: np.ndarray) -> np.ndarray:
    """The unit vectors along which the image curves down most."""
    return np.linalg.eigh(hessians)[1][..., -1]


def curvatures(image: np.ndarray, step: int, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """At each pixel, the Hessian's eigenvalues are the first of these plus and minus the second. 0 at the border."""
    mean, spread = (np.zeros(image.shape, np.float32) for _ in range(2))
    pool.run(_fill_curvatures, len(image) - 2 * step, image, step, mean, spread, grain=ROWS_PER_SLICE)
    return mean, spread


@lean_kernel
def _fill_curvatures(first: int, stop: int, image: np.ndarray, step: int, mean: np.ndarray, spread: np.ndarray) -> None:
    half = np.float32(0.5)
    for i in range(first + step, stop + step):
        above, here, below = image[i - step], image[i], image[i + step]
        for j in range(step, image.shape[1] - step):
            left, middle, right = np.uint64(j - step), np.uint64(j), np.uint64(j + step)
            twice = here[middle] + here[middle]
            down, across = twice - above[middle] - below[middle], twice - here[left] - here[right]
            twist = (below[right] + above[left] - below[left] - above[right]) * half
            mean[i, middle] = (down + across) * half
            spread[i, middle] = np.sqrt((down - across) ** 2 + twist**2) * half
