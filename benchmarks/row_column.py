"""The experiments of Polisano et al. (2019), and what the interval constraint and the denoising of modes are worth."""

from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import linesr
from benchmarks.report import DOCS, table
from benchmarks.row_column_peers import hough_lines, radon_lines
from benchmarks.row_column_scenes import EXPERIMENTS, THREE, Scene, move_origin, random_lines
from linesr._linalg.threads import Pool
from linesr._model.psf import Psf
from linesr._rowcolumn import candidates
from linesr._rowcolumn.background import Background
from linesr._rowcolumn.constraints import Constraints
from linesr._rowcolumn.extraction import extract
from linesr._rowcolumn.family import choose_families
from linesr._rowcolumn.find import TOLERANCE
from linesr._rowcolumn.problem import Problem, pose
from linesr._rowcolumn.settings import SOLVERS
from linesr._rowcolumn.solvers import Solution, solve

DRAWS = 7  # of the noise, per experiment
TRIALS = 30  # per share of solved scenes
TIGHT = 1e-12  # a tolerance that lets the solver run all its iterations


def _worst(relative_angles: list[float], offsets: list[float], amplitudes: list[float]) -> list[float]:
    return [max(relative_angles * np.abs(THREE[:, 0])), max(offsets * np.cos(THREE[:, 0])), max(amplitudes)]


# Table 1, the estimates of section 7.1, and the text of 7.2 with the amplitudes of Table 3, in our units.
PAPER = {
    "1: no noise": _worst([1e-7, 3e-6, 7e-7], [4e-6, 7e-6, 7e-6], [1e-7] * 3),
    "2: noise 200": _worst([1e-2, 6e-2, 9e-2], [5e-2, 4e-2, 3e-2], [1e-2, 9e-2, 2e-1]),
    "3: blur of 8 px": _worst([6e-7, 9e-5, 8e-6], [5e-5, 1e-4, 3e-4], [4e-5, 2e-5, 2e-5]),
    "7.1: close lines": [0.005, 1.6 * np.cos(0.75), 18 / 255],
    "7.2: seven lines": [1e-2, np.nan, 5e-2],
}
BOUNDS = {"2: noise 200": 1 / 3, "7.2: seven lines": 0.8}  # the paper's c, as a share of the true mass


def sections() -> Iterator[tuple[str, str]]:
    yield "row-column-paper", experiments()
    yield "row-column-pictures", pictures()
    yield "row-column-solvers", solvers()
    yield "row-column-inpainting", inpainting()
    yield "row-column-interval", interval()
    yield "row-column-denoising", denoising()


def experiments() -> str:
    rows = []
    for name, scene in EXPERIMENTS.items():
        seeds, count = range(DRAWS if scene.noise else 1), len(scene.lines)
        results = {"the paper": PAPER[name]} if name in PAPER else {}
        ours: dict[str, dict] = {"solver and Prony": {"refine": False}}
        if name in BOUNDS:
            mass = BOUNDS[name] * np.sum(scene.lines[:, 2] / np.cos(scene.lines[:, 0]))
            ours["the same, with the paper's bound"] = {"refine": False, "method": linesr.RowColumn(mass=mass)}
        for method, options in {**ours, "with the polish": {}}.items():
            found = [scene.detect(scene.image(seed), num_lines=count, **options) for seed in seeds]
            results[method] = _typical(scene, found)
        images = [replace(scene, wrap=False).image(seed) for seed in seeds]
        for method, peer in [("Radon peaks", radon_lines), ("Hough peaks", hough_lines)]:
            by_setting = zip(*(peer(image, count) for image in images), strict=True)
            results[method] = min((_typical(scene, list(found)) for found in by_setting), key=scene.displacement)
        for index, (method, errors) in enumerate(results.items()):
            rows.append([name if index == 0 else "", method, *("" if np.isnan(e) else f"{e:.2g}" for e in errors)])
    return table(["Experiment", "Method", "Angle, rad", "Distance, px", "Amplitude, relative"], rows)


def _typical(scene: Scene, found: list[np.ndarray]) -> list[float]:
    return list(np.median([scene.errors(lines).max(axis=0) for lines in found], axis=0))


def pictures() -> str:
    figure = Figure(figsize=(11, 5.8), layout="constrained")
    for axes, (name, scene) in zip(figure.subplots(3, len(EXPERIMENTS)).T, EXPERIMENTS.items(), strict=True):
        image = scene.image()
        found = move_origin(scene.detect(image, num_lines=len(scene.lines), refine=False), scene.shape, 1)
        sharp, _ = linesr.simulate.draw_lines(found, scene.shape, 0.5, boundary=scene.boundary)
        for ax, picture in zip(axes, [image, _solve(_pose(scene, image), tol=2e-3).image, sharp], strict=True):
            ax.imshow(picture, cmap="gray")
            ax.set(xticks=[], yticks=[])
        axes[0].set_title(name)
    for ax, label in zip(figure.axes[:: len(EXPERIMENTS)], ["image", "convex solution", "lines"], strict=True):
        ax.set_ylabel(label)
    (DOCS / "images").mkdir(exist_ok=True)
    figure.savefig(DOCS / "images" / "row-column.png", dpi=80)
    return "![Each experiment's image, its convex solution and the lines found](images/row-column.png)"


def solvers() -> str:
    scene, counts = EXPERIMENTS["1: no noise"], (10, 30, 100, 300, 1000)
    problem = _pose(scene, scene.image())
    rows = [[name, *(_error(scene, problem, _solve(problem, name, TIGHT, n)) for n in counts)] for name in SOLVERS]
    return table(["Iterations", *map(str, counts)], rows)


def inpainting() -> str:
    small, large = np.ones((2, 65, 65), bool)
    small[26:39, 26:39] = large[20:45, 20:45] = False
    scenes = {
        "one line, 13 x 13 px hidden": Scene(THREE[:1], 1, 0, True, mask=small),
        "three lines, 25 x 25 px hidden": Scene(THREE, 1, 0, True, mask=large),
        "three lines, 60% hidden at random": Scene(
            THREE, 1, 0, True, mask=np.random.default_rng(0).random((65, 65)) < 0.4
        ),
    }
    rows, counts = [], (10, 30, 100)
    for name, scene in scenes.items():
        assert scene.mask is not None
        clean, hidden = scene.image(), ~scene.mask
        image = np.where(hidden, np.nan, clean)
        problem = _pose(scene, image)
        restored = linesr.restore_lines(image, 1, boundary="wrap", method="row-column", output_sigma=1)
        error = float(np.linalg.norm((restored - clean)[hidden]) / np.linalg.norm(clean[hidden]))
        rows.append([name, *(_error(scene, problem, _solve(problem, "admm", TIGHT, n), hidden) for n in counts), error])
    return table(["Scene", *(f"{n} iterations" for n in counts), "`restore_lines`"], rows)


def interval() -> str:
    lines, angle_range = np.array([(0.22, -10, 100), (0.3, 2, 100), (0.36, 12, 100)]), (0.15, 0.45)
    strips = np.ones((48, 48), bool)
    strips[4:-4] = False
    scenes = {
        "noise 70": Scene(lines, 1.2, 70, shape=(48, 48)),
        "noise 12, four rows at the top and four at the bottom": Scene(lines, 1.2, 12, shape=(48, 48), mask=strips),
    }
    rows = []
    for name, scene in scenes.items():
        clean = replace(scene, noise=0).image().ravel()
        for label, limits, constrained in [
            ("none", None, False),
            ("in the extraction only", angle_range, False),
            ("in the solver too", angle_range, True),
        ]:
            families = choose_families(scene.shape, Psf.gaussian(scene.sigma), False, limits)
            constraints = Constraints(families if constrained else [replace(f, slopes=None) for f in families])
            constraints.families = families
            solved, likeness = [], []
            for seed in range(TRIALS):
                problem = _pose(scene, scene.image(seed), constraints)
                solution = _solve(problem)
                solved.append(scene.solved(_extract(scene, problem, solution)))
                likeness.append(np.corrcoef(solution.image.ravel(), clean)[0, 1])
            rows.append(
                [name if limits is None else "", label, f"{sum(solved)} of {TRIALS}", f"{np.mean(likeness):.2f}"]
            )
    return table(["Scene", "Angle range", "Solved", "Convex solution's correlation with the truth"], rows)


def denoising() -> str:
    rows = []
    for name, count, amplitudes in [("2 faint lines", 2, (30, 50)), ("6 lines, faint to bright", 6, (30, 200))]:
        hits, denoised = {0: 0, candidates.MOST_DENOISED: 0}, 0
        for seed in range(2 * TRIALS):
            scene = Scene(random_lines(count, 40, amplitudes, seed), 1.3, 20, shape=(40, 40))
            problem = _pose(scene, scene.image(seed))
            solution = _solve(problem)
            with patch.object(candidates, "soft_threshold", wraps=candidates.soft_threshold) as calls:
                for most in hits:
                    with patch.object(candidates, "MOST_DENOISED", most):
                        hits[most] += scene.hits(_extract(scene, problem, solution))
            denoised += calls.call_count
        rows.append([name, count * 2 * TRIALS, denoised, *hits.values()])
    return table(["Scene", "Lines", "Modes denoised", "Found without denoising", "Found with it"], rows)


def _extract(scene: Scene, problem: Problem, solution: Solution) -> np.ndarray:
    return move_origin(extract(problem, solution, len(scene.lines), False, lambda: None), scene.shape, -1)


def _pose(scene: Scene, image: np.ndarray, constraints: Constraints | None = None) -> Problem:
    families = choose_families(scene.shape, Psf.gaussian(scene.sigma), scene.wrap, scene.angle_range)
    used = np.ones(scene.shape, bool) if scene.mask is None else scene.mask
    return pose(image, constraints or Constraints(families), Background(used), scene.noise, None)


def _solve(problem: Problem, solver: str = "admm", tol: float = TOLERANCE, iterations: int = 500) -> Solution:
    with Pool() as pool:
        return solve(problem, solver, tol, iterations, pool, lambda done: None)


def _error(scene: Scene, problem: Problem, solution: Solution, where: np.ndarray | None = None) -> float:
    """The relative error of the solution's blurred image, whose background is set by the used pixels."""
    clean, where = scene.image(), problem.background.used if where is None else where
    error = problem.unit * solution.image - clean
    return float(np.linalg.norm((error - error[problem.background.used].mean())[where]) / np.linalg.norm(clean[where]))
