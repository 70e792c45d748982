"""From a request to its lines: survey the image, start with a solver's lines, polish them, and choose among them."""

from dataclasses import dataclass

import numpy as np

from linesr._geometry.angles import normal_of
from linesr._imaging.checks import Progress
from linesr._imaging.noise import variance_map
from linesr._imaging.psf import Psf
from linesr._imaging.psf_width import USUAL_SIGMA, measure_sigma
from linesr._lines.calibration import BACKGROUNDS
from linesr._lines.criteria import Criteria
from linesr._lines.groups import fit_groups
from linesr._lines.moves import force_one
from linesr._lines.parallel import ParallelLines, find_parallel_lines
from linesr._lines.parameters import Line, centred, ending_at, new_line
from linesr._lines.pixels import QUADRIC
from linesr._lines.polish import Polish
from linesr._lines.request import Request
from linesr._lines.scene import BackgroundModel, Scene
from linesr._lines.search import Search
from linesr._lines.significance import assess
from linesr._lines.uncertainty import error_type
from linesr._runtime.threads import Pool

FIRST_BACKGROUND = BackgroundModel(24, 24, QUADRIC)  # midway among those that later stages choose from
WIDEST_PARALLEL = 3.0  # sigmas; wider stripes are bands of the specimen, and not its lines
SOLVER_SHARE = 0.7  # of the time, when a polish follows
TRIES_PER_LINE = 2  # to reach `num_lines`, since a forced line may leave the angle range or fade away


@dataclass(frozen=True)
class Detection:
    """The lines to report, their errors as in `error_type`, and the scene that holds them and all else."""

    scene: Scene
    lines: np.ndarray
    errors: np.ndarray
    method: str
    converged: bool


def find_polished(request: Request, fixed_width: bool, pool: Pool) -> Detection:
    psf, variance, parallel = _survey(request, pool)
    share = SOLVER_SHARE if request.solver else 0.0

    def solving(done: float) -> None:
        request.progress(share * done)

    def empty_scene(psf: Psf) -> Scene:
        return Scene(request.observation, variance, psf, FIRST_BACKGROUND, request.wrap, pool)

    polish = Polish(fixed_width, parallel is not None, lambda done: request.progress(share + (1 - share) * done))
    if parallel and request.auto:
        parallel = parallel.solved(request.given_psf, solving)
        if starts := parallel.lines(len(variance)):
            scene, criteria = polish.run_parallel(empty_scene(request.given_psf or parallel.psf), variance, starts)
            return _choose(request, scene, criteria, "parallel")
    starts, _, complete = _solve(request, psf, variance, True, pool, solving) if request.solver else ([], True, False)
    scene, criteria = polish.run(empty_scene(psf), request.given_psf is not None, starts, complete)
    return _choose(request, scene, criteria, "row-column" if request.solver else "frank-wolfe")


def find_unpolished(request: Request, pool: Pool) -> Detection:
    psf, variance, _ = _survey(request, pool)
    lines, converged, _ = _solve(request, psf, variance, False, pool, request.progress)
    channels = len(variance)
    scene = Scene(request.observation, np.ones(variance.shape), psf, BACKGROUNDS[0], request.wrap, pool)
    for line in lines:
        scene.put(np.array([line if channels == 1 else scene.with_amplitudes(line)]))
    return Detection(scene, scene.lines, np.full(len(lines), np.nan, error_type(channels)), "row-column", converged)


def _survey(request: Request, pool: Pool) -> tuple[Psf, np.ndarray, ParallelLines | None]:
    """The PSF and each pixel's variance before any fit, and the parallel lines if they fill the image."""
    observation, given = request.observation, request.given_psf
    parallel = None if request.wrap else find_parallel_lines(observation)
    sigma = given.sigma if given else measure_sigma(observation.merged(), pool)
    if parallel is None or parallel.psf.sigma > WIDEST_PARALLEL * (sigma or np.inf):
        psf = given or Psf.gaussian(sigma or USUAL_SIGMA)
        planes = zip(observation.planes.astype(np.float32), observation.used, strict=True)
        return psf, np.array([variance_map(*pair, psf.sigma, pool) for pair in planes], float), None
    psf = given or parallel.psf
    variance = len(observation.planes) * parallel.noise(psf.sigma) ** 2  # of one channel, from that of their mean
    return psf, np.full(observation.planes.shape, variance), parallel


def _solve(
    request: Request, psf: Psf, variance: np.ndarray, rough: bool, pool: Pool, progress: Progress
) -> tuple[list[Line], bool, bool]:
    """The row-column solver's lines in the channels' mean, whether it converged, and whether they are complete."""
    from linesr._rowcolumn.coarse_to_fine import Wanted, find_lines_at_any_size  # Frank-Wolfe need not wait for it

    assert request.solver is not None
    mean, channels = request.observation.merged(), len(variance)
    image, used, variance = mean.planes[0], mean.used[0], variance.mean(axis=0) / channels
    wanted = Wanted(request.wrap, request.angle_range, request.num_lines, rough)
    found = find_lines_at_any_size(image, used, psf, request.solver, variance, wanted, pool, progress)
    lines = [
        new_line(dist * normal_of(angle), angle, 1.0, np.full(channels, light)) for angle, dist, light in found.lines
    ]
    if found.ends is not None:
        lines = [ending_at(line, ends, image.shape, psf) for line, ends in zip(lines, found.ends, strict=True)]
    return [centred(line, image.shape) for line in lines], found.converged, found.complete


def _choose(request: Request, scene: Scene, criteria: Criteria, method: str) -> Detection:
    """The significant lines, or else the best `num_lines`, for which more are forced in if need be."""
    detection = _finish(request, scene, criteria, method)
    for _ in range(TRIES_PER_LINE * (request.num_lines or 0)):
        if len(detection.lines) == request.num_lines:
            break
        force_one(scene, next((line for line in Search(scene).candidates(0.0) if request.allows(line["angle"])), None))
        detection = _finish(request, scene, criteria, method)
    return detection


def _finish(request: Request, scene: Scene, criteria: Criteria, method: str) -> Detection:
    """Fit the scene's lines to the last digit, and pick those to report."""
    converged = fit_groups(scene, final=True)
    real, strengths, errors = assess(scene, criteria, psf_is_known=request.given_psf is not None)
    lines = scene.lines
    allowed = np.array([request.allows(*pair) for pair in zip(lines["angle"], errors["angle"], strict=True)], bool)
    if request.num_lines is None:
        chosen = np.flatnonzero(allowed & real)
    else:
        ranked = np.lexsort((-strengths, ~real))
        chosen = ranked[allowed[ranked] & (lines["amplitudes"][ranked].sum(axis=1) > 0)][: request.num_lines]
    return Detection(scene, lines[chosen], errors[chosen], method, bool(converged[chosen].all()))
