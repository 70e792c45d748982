"""The polish: fit strands, background and noise by maximum likelihood, and remove each strand that is not needed.

A strand is needed if the fit without it is much less likely, after that fit has chosen its own background and kind of
noise. So neither a bend of the background nor a blotch of correlated noise passes for a strand.
"""

from dataclasses import dataclass, replace

import numpy as np

from linesr._profiles.noise import NoiseKinds
from linesr._profiles.window import Strands, Window, gaussians
from linesr.spectral._dictionary import MAX_STEPS, Fit, descend, fit_amplitudes

FALSE_ALARMS = 1e-3  # chance that noise alone yields a strand
DOUBTFUL = 8.0  # evidence that the peaks of noise seldom have
CHANCE = 3.5  # evidence that the peaks of noise have on average
APART = 3.0  # sigmas; closer strands can take over each other's light
WIDTH_TOLERANCE = 0.025  # relative; no PSF is known better, and a strand wider by this is not a pair
TERM_COST = 2.0  # log-likelihood that each bend of the background must gain
STRAIGHT = 2  # terms that the background always has
LEAST_FREEDOM = 4  # samples beyond the unknowns, without which the noise is unknown
COINCIDENT = 0.1  # sigmas; strands this close are one
FIT_TOLERANCE = 1e-4
MAX_ROUNDS = 4  # of choosing the noise and refitting


@dataclass(frozen=True)
class Model:
    positions: np.ndarray
    amplitudes: np.ndarray
    curve: np.ndarray
    kind: int  # of noise
    terms: int  # of the background
    cost: float  # negative log-likelihood


def least_evidence(length: float, sigma: float) -> float:
    """The squared height that filtered noise rarely reaches along this length, by Rice's formula for upcrossings."""
    return float(2 * np.log((1 + length / (2 * np.pi * np.sqrt(2) * sigma)) / FALSE_ALARMS))


class Polish:
    def __init__(self, window: Window) -> None:
        self.window, self.noise = window, NoiseKinds(window)

    def prune(self, proposed: np.ndarray, threshold: float) -> tuple[Model, np.ndarray]:
        """The model without needless strands, and which of its strands have the evidence `threshold`.

        A doubtful strand that stands apart stays in the model. Counted as noise, it would cast doubt on the next
        weakest, and so on until a crowded profile were all noise.
        """
        start = Model(proposed, proposed, self.window.values, 0, self.window.backgrounds.shape[1], np.inf)
        model = self._settle(np.clip(proposed, *self.window.bounds), start)
        while True:
            evidence, prices = np.zeros(len(model.positions)), np.where(self._touching(model), threshold, DOUBTFUL)
            for strand in self._weakest_first(model):
                evidence[strand], poorer = self._try_without(model, strand)
                if evidence[strand] < prices[strand]:
                    break
            else:
                if len(evidence) == 0 or (poorer := self._thinned(model, threshold)) is model:
                    return model, evidence >= threshold
            model = poorer

    def position_errors(self, model: Model) -> np.ndarray:
        """Standard deviations, averaged over the kinds of noise by their restricted likelihood."""
        count, freedom = len(model.positions), self._freedom(len(model.positions), model.terms)
        triangles = self._triangles(model, model.terms)
        diagonals = np.abs(np.diagonal(triangles, axis1=1, axis2=2))
        misfits = np.maximum(diagonals[:, -1] ** 2, freedom * self.window.least_noise**2)
        costs = self.noise.costs(model.curve) + freedom / 2 * np.log(misfits) + np.log(diagonals[:, :-1]).sum(axis=1)
        chances = np.exp(costs.min() - costs)
        spreads = np.sum(np.linalg.inv(triangles[:, :-1, :-1])[:, count : 2 * count] ** 2, axis=2)
        return np.sqrt((chances * misfits) @ spreads / (chances.sum() * (freedom - 2))) / model.amplitudes

    def _try_without(self, model: Model, strand: int) -> tuple[float, Model]:
        """The evidence for one strand, and the model without it.

        A faint strand may slide into the place of a bright one. Then the faint one is missing, so try again.
        """
        place, apart = model.positions[strand], not self._touching(model)[strand]
        while True:
            poorer = self._without(model, strand)
            distances = np.abs(poorer.positions - place)
            if not (apart and (distances < self.window.sigma).any()):
                return self._evidence(model, poorer), poorer
            model, strand = poorer, int(distances.argmin())

    def _thinned(self, model: Model, threshold: float) -> Model:
        """A model with fewer strands if they are not needed as a group, and otherwise `model` itself.

        Strands side by side can mimic a level background or correlated noise. Each then leaves a hole if it is removed
        alone, so they are removed one after another. Against no strand at all, two must have their full evidence.
        """
        path, price = [model], 0.0
        while len(path[-1].positions):
            richer, weakest = path[-1], self._weakest_first(path[-1])[0]
            path.append(self._without(richer, weakest))
            price += threshold if self._touching(richer)[weakest] else CHANCE
            if self._evidence(model, self._with_edge_or_dark_line(path[-1], threshold)) < price:
                return path[-1]
        needed = 2 * threshold + CHANCE * (len(model.positions) - 2)
        return path[1] if len(model.positions) > 1 and self._evidence(model, path[-1]) < needed else model

    def _with_edge_or_dark_line(self, model: Model, threshold: float) -> Model:
        """The model at the cost it would have with an edge or a dark line, if that is worth the price of a strand."""
        fitted = np.linalg.qr(self._jacobian(model, model.terms))[0]
        left, shapes = (
            shape - fitted @ (fitted.T @ shape) for shape in (self.window.values, self.window.edges_and_dark_lines)
        )
        sizes = np.sum(shapes**2, axis=0) + np.finfo(float).eps
        misfit = left @ left - np.max(np.maximum(left @ shapes, 0) ** 2 / sizes)
        return replace(model, cost=min(model.cost, float(self._cost(misfit, model.terms)) + threshold / 2))

    def _touching(self, model: Model) -> np.ndarray:
        return np.sum(np.abs(model.positions[:, None] - model.positions) < APART * self.window.sigma, axis=1) > 1

    def _without(self, model: Model, strand: int) -> Model:
        return self._settle(np.delete(model.positions, strand), model)

    def _evidence(self, richer: Model, poorer: Model) -> float:
        """A squared signal-to-noise ratio for what `richer` has more, less what an error in sigma would explain."""
        freedom = self._freedom(len(richer.positions), richer.terms)
        change = np.abs(richer.curve - poorer.curve)
        if freedom < LEAST_FREEDOM or not change.any():
            return 0.0
        shapes, offsets = gaussians(self.window.places, poorer.positions, self.window.sigma)
        widening = np.abs((shapes * (offsets**2 - 0.5)) @ poorer.amplitudes)
        unexplained = max(1 - WIDTH_TOLERANCE * (widening @ change) / (change @ change), 0)
        return 2 * (poorer.cost - richer.cost) * freedom / len(change) * unexplained**2

    def _weakest_first(self, model: Model) -> np.ndarray:
        columns = self.noise.whitening(model.kind, model.curve) @ self._jacobian(model, model.terms)
        spreads = np.linalg.norm(np.linalg.pinv(columns)[: len(model.positions)], axis=1)
        return np.argsort(model.amplitudes / spreads)

    def _settle(self, positions: np.ndarray, like: Model) -> Model:
        """Fit the strands and choose the noise and the background, in turn."""
        model = self._fit(positions, like.curve, like.kind, like.terms)
        for _ in range(MAX_ROUNDS):
            choice = self._choose(model)
            if choice == (model.kind, model.terms):
                break
            other = self._fit(model.positions, model.curve, *choice)
            if other.cost >= model.cost:
                break
            model = other
        return model

    def _choose(self, model: Model) -> tuple[int, int]:
        """The likeliest kind of noise and number of background terms, with the strands linearised."""
        most = min(self.window.backgrounds.shape[1], self._freedom(len(model.positions), 0) - LEAST_FREEDOM)
        if most < STRAIGHT:
            return 0, STRAIGHT
        squares = self._triangles(model, most)[:, 2 * len(model.positions) + STRAIGHT :, -1] ** 2
        misfits = np.cumsum(squares[:, ::-1], axis=1)[:, ::-1]
        costs = self._cost(misfits, np.arange(STRAIGHT, most + 1)) + self.noise.costs(model.curve)[:, None]
        kind, extra = np.unravel_index(costs.argmin(), costs.shape)
        return int(kind), STRAIGHT + int(extra)

    def _fit(self, positions: np.ndarray, curve: np.ndarray, kind: int, terms: int) -> Model:
        """Least squares for distinct strands of positive amplitude, weighted for the noise that `curve` implies."""
        window, whitening = self.window, self.noise.whitening(kind, curve)
        background = window.backgrounds[:, :terms]
        to_background = np.linalg.pinv(whitening @ background) @ whitening
        strands = Strands(window, whitening - whitening @ background @ to_background, (window.bounds,))
        fit = _fit_positive(strands, strands.view @ window.values[:, None], positions)
        positions, amplitudes = fit.positions, fit.amplitudes[:, 0]
        bright = gaussians(window.places, positions, window.sigma)[0] @ amplitudes
        curve = bright + background @ (to_background @ (window.values - bright))
        residual = self.noise.whitening(kind, curve) @ (window.values - curve)
        cost = self._cost(residual @ residual, terms) + self.noise.costs(curve)[kind]
        return Model(positions, amplitudes, curve, kind, terms, float(cost))

    def _jacobian(self, model: Model, terms: int) -> np.ndarray:
        """Columns for the amplitudes, the positions (at unit amplitude) and the background."""
        shapes, offsets = gaussians(self.window.places, model.positions, self.window.sigma)
        return np.hstack([shapes, shapes * offsets / self.window.sigma, self.window.backgrounds[:, :terms]])

    def _triangles(self, model: Model, terms: int) -> np.ndarray:
        """For each kind of noise, R of the whitened Jacobian with the samples as its last column."""
        columns = np.column_stack([self._jacobian(model, terms), self.window.values])
        return np.asarray(np.linalg.qr(self.noise.whiten(columns, model.curve), mode="r"))

    def _freedom(self, count: int, terms: int) -> int:
        return len(self.window.values) - 2 * count - terms

    def _cost(self, misfit: np.ndarray, terms: np.ndarray | int) -> np.ndarray:
        count = len(self.window.values)
        variance = np.maximum(misfit / count, self.window.least_noise**2)
        return (count * np.log(variance) + misfit / variance) / 2 + TERM_COST * terms


def _fit_positive(strands: Strands, samples: np.ndarray, positions: np.ndarray) -> Fit:
    """Descend, and drop a strand as soon as it fades or meets another, before the two can cancel each other."""
    fit, damping = fit_amplitudes(strands, samples, positions), 1e-2
    for _ in range(MAX_STEPS):
        fit = _without_faded(strands, samples, fit)
        before = fit.cost
        fit, damping = descend(strands, samples, fit, damping)
        if before - fit.cost <= FIT_TOLERANCE * before:
            break
    return _without_faded(strands, samples, fit)


def _without_faded(strands: Strands, samples: np.ndarray, fit: Fit) -> Fit:
    ordered = np.sort(fit.positions)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > COINCIDENT * strands.window.sigma]
    if len(distinct) < len(fit.positions):
        fit = fit_amplitudes(strands, samples, distinct)
    while (fit.amplitudes <= 0).any():
        heights = fit.amplitudes[:, 0] * np.linalg.norm(fit.atoms, axis=0)
        fit = fit_amplitudes(strands, samples, np.delete(fit.positions, heights.argmin()))
    return fit
