"""Sliding Frank-Wolfe on a whole image. Started from the row-column solver's lines, it is their polish.

A first stage finds the lines that are beyond doubt. What they leave shows the noise, the background and the PSF, and
later stages work with those. A stage goes in rounds: review the lines, fit them all, and add those in the residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from linesr._imaging.checks import Progress
from linesr._imaging.psf import Psf
from linesr._lines.calibration import measure_noise, psf_of_thinnest, with_best_background
from linesr._lines.criteria import Criteria, chance_gain
from linesr._lines.groups import fit_groups
from linesr._lines.moves import add, review
from linesr._lines.parameters import Line
from linesr._lines.scene import Scene
from linesr._lines.search import Search

FIRST_DISPERSION = 2.0  # assumed until a residual has shown the true one
RESPONSE_SHARE = 0.7  # of a line's noise levels, which the search's coarse grid is sure to see
MOST_STAGES, NOISE_DROP = 4, 1.3  # missing lines pass for noise, so stages repeat while they lower it by this factor
MOST_ROUNDS, MOST_REVIEWS = 8, 2
# Limits on the work, for images that are not made of straight lines.
AREA_PER_LINE, SPARE_LINES = 60, 4  # sigmas^2, and lines beyond those that the area allows
MOST_MODULATED = 10  # lines of varying brightness; more are the chords of curves
STAGE_ENDS = (0.4, 0.85, 0.96, 0.99, 1.0)  # the progress after the first stage, and after each later one


@dataclass(frozen=True)
class Polish:
    """Both ways to run it take an empty scene, and return one with the lines, and the criteria that they met."""

    fixed_width: bool
    crowded: bool  # whether parallel lines fill the image
    progress: Progress

    def run(self, scene: Scene, psf_is_known: bool, starts: list[Line], complete: bool) -> tuple[Scene, Criteria]:
        """If the `starts` are `complete`, they are the lines beyond doubt, and the first stage need not search."""
        criteria = replace(self._criteria(scene, FIRST_DISPERSION), fixed_width=self.fixed_width and psf_is_known)
        accepted = [add(scene, criteria, start) for start in starts]
        if complete and all(accepted):
            fit_groups(scene)
        else:
            self._run_stage(scene, criteria, 0)
        return self._later_stages(scene, scene.psf if psf_is_known else psf_of_thinnest(scene))

    def run_parallel(self, scene: Scene, variance: np.ndarray, starts: list[Line]) -> tuple[Scene, Criteria]:
        """Parallel lines that fill the image are taken all at once, since each is its neighbours' background."""
        scene.put(np.array(starts))
        scene = with_best_background(scene, variance, scene.psf, 1.0, self.crowded)
        fit_groups(scene)
        return self._later_stages(scene, scene.psf)

    def _criteria(self, scene: Scene, dispersion: float) -> Criteria:
        return Criteria(chance_gain(scene.observation, scene.psf), dispersion, self.fixed_width, self.crowded)

    def _later_stages(self, scene: Scene, psf: Psf) -> tuple[Scene, Criteria]:
        criteria = self._criteria(scene, np.inf)
        for stage in range(1, MOST_STAGES + 1):
            variance, dispersion = measure_noise(scene, psf)
            if dispersion > criteria.dispersion / NOISE_DROP:
                break
            scene = with_best_background(scene, variance, psf, dispersion, self.crowded)
            criteria = replace(criteria, dispersion=dispersion)
            self._run_stage(scene, criteria, stage)
            if dispersion < NOISE_DROP or _has_curves(scene):
                break
        return scene, criteria

    def _run_stage(self, scene: Scene, criteria: Criteria, stage: int) -> None:
        search = Search(scene)
        before, after = (0.0, *STAGE_ENDS)[stage : stage + 2]
        for round_ in range(MOST_ROUNDS):
            tick = partial(self.progress, after - (after - before) / 2**round_)
            for _ in range(1 if _has_curves(scene) else MOST_REVIEWS):
                fit_groups(scene)
                if not review(scene, criteria, stage > 0 and not _has_curves(scene), tick):
                    break
            fit_groups(scene)
            if not _add_candidates(scene, criteria, search, tick) or (round_ and _has_curves(scene)):
                break


def _add_candidates(scene: Scene, criteria: Criteria, search: Search, tick: Callable[[], object]) -> bool:
    """Return whether any was kept."""
    most_lines, added = np.prod(scene.shape) / (AREA_PER_LINE * scene.psf.sigma**2) + SPARE_LINES, False
    for candidate in search.candidates(RESPONSE_SHARE * np.sqrt(criteria.line_gain)):
        tick()
        if len(scene.lines) >= most_lines:
            break
        if add(scene, criteria, candidate):
            added = True
        else:
            search.exclude(candidate)
    return added


def _has_curves(scene: Scene) -> bool:
    """Whether the image is not made of straight lines, so that fine work on it would be long and in vain."""
    return bool(np.count_nonzero(scene.lines["modulation"][:, 0]) > MOST_MODULATED)
