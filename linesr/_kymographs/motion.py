"""Cutting a track's positions into runs, by a penalised likelihood.

Within a run, x[t] = x[t - 1] + v + a random step of variance `wander`, and x[t] is measured with a known variance.
At a turn, v is drawn anew. A Kalman filter per possible row of the last turn gives the likelihood with x and v
integrated out, and dynamic programming picks the turns. Wander is what makes the error of a stepping motor's velocity
honest, and keeps a diffusing particle from being cut into many runs.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from linesr._runtime.compiled import inner, kernel

TURN_COST = 5.5  # nats; minus the log of the chance of a turn in a given row
SHORTEST_RUN = 4  # rows
TURN_SLIP = 0.3  # sigmas; the position's freedom at a turn, which can happen between two rows
VELOCITY_SPREAD = 5.0  # sigmas per row; the prior of a run's velocity
POSITION_SPREAD = 100.0  # sigmas; the prior of a track's first position
OUTLIER = 3.0  # standard deviations beyond which a position's cost grows with the logarithm, not the square
WANDERS = np.array([0, 0.001, 0.004, 0.016, 0.06, 0.25, 1])  # sigmas^2 per row; each doubles the random step
OWN_WANDER_COST = 4.0  # nats for a track to wander otherwise than most do
SNR_RANGE = 2.0, 10.0  # noise levels per row, between which the steps that can be followed grow from 0 to a sigma
MOST_DEVIATION = 0.8  # sigmas by which a wandering track may leave the straight line of its run
BEAM_WIDTH = 12.0  # nats behind the best, from which a hypothesis is given up
HYPOTHESES = 24  # rows of the last turn that are kept in view

# The means x and v of the position and the velocity, and their covariances xx, xv and vv.
State = tuple[float, float, float, float, float]


def run_cost(speed: Any) -> Any:
    """In nats, for the turn and for the `speed` in sigmas per row, whose chance falls exponentially."""
    return TURN_COST + speed


@inner
def _start(position: float, sigma: float) -> State:
    return position, 0.0, (POSITION_SPREAD * sigma) ** 2, 0.0, (VELOCITY_SPREAD * sigma) ** 2


@inner
def _advance(state: State, wander: float) -> State:
    x, v, xx, xv, vv = state
    return x + v, v, xx + 2 * xv + vv + wander, xv + vv, vv


@inner
def _turn(state: State, wander: float, sigma: float) -> State:
    x, v, xx, _, _ = state
    slip = max(TURN_SLIP * sigma, abs(v) / 2)  # on average it turns halfway between two rows
    return _advance((x, 0.0, xx + slip**2, 0.0, (VELOCITY_SPREAD * sigma) ** 2), wander)


@inner
def _observe(state: State, measured: float, variance: float) -> tuple[State, float]:
    """The state after a measurement, and minus the log of that measurement's likelihood."""
    if not variance < np.inf:
        return state, 0.0
    x, v, xx, xv, vv = state
    miss, miss_variance = measured - x, xx + variance
    square = miss * miss / miss_variance
    inflation = max(square / OUTLIER**2, 1.0)  # of an outlier's variance, so that it pulls less the further off it is
    misfit = square if inflation == 1 else OUTLIER**2 * (1 + np.log(inflation))
    cost = (misfit + np.log(miss_variance / variance)) / 2
    x_gain, v_gain = xx / (miss_variance * inflation), xv / (miss_variance * inflation)
    return (x + x_gain * miss, v + v_gain * miss, xx - x_gain * xx, xv - x_gain * xv, vv - v_gain * xv), cost


@inner
def _least_promising(costs: np.ndarray, starts: np.ndarray, row: int) -> int:
    """The hypothesis to give up for a new one. A recent turn is spared, as it has had no time to pay off."""
    worst = -1
    for k in range(len(costs)):
        if (starts[k] + SHORTEST_RUN <= row or costs[k] == np.inf) and (worst < 0 or costs[k] > costs[worst]):
            worst = k
    return worst


@kernel
def choose_turns(track: np.ndarray, wander: float, sigma: float) -> tuple[float, np.ndarray]:
    """The least cost of the track's measured positions, and for each row whether a new run starts there."""
    count = len(track)
    states = [_start(track[0].position, sigma)] * HYPOTHESES
    costs, starts = np.full(HYPOTHESES, np.inf), np.zeros(HYPOTHESES, np.int64)
    earlier = np.zeros(count, np.int64)  # where the run starts that ends before this row
    costs[0], best = 0.0, 0
    for t in range(count):
        fresh = -1
        if SHORTEST_RUN <= t <= count - SHORTEST_RUN:
            fresh = _least_promising(costs, starts, t)
            earlier[t], turned = starts[best], _turn(states[best], wander, sigma)
            costs[fresh], starts[fresh], states[fresh] = costs[best] + TURN_COST, t, turned
        best, bound = -1, costs[best] + BEAM_WIDTH
        for k in range(HYPOTHESES):
            if costs[k] > bound and starts[k] + SHORTEST_RUN < t:
                costs[k] = np.inf
            if costs[k] < np.inf:
                state = states[k] if k == fresh else _advance(states[k], wander)
                states[k], cost = _observe(state, track[t].measured, track[t].variance)
                costs[k] += cost
                if t + 1 - starts[k] >= min(SHORTEST_RUN, t + 1) and (best < 0 or costs[k] < costs[best]):
                    best = k
        best = best if best >= 0 else int(np.argmin(costs))
    turns, t = np.zeros(count, np.bool_), starts[best]
    while t:
        turns[t], t = True, earlier[t]
    return costs[best], turns


@kernel
def choose_motion(track: np.ndarray, usual: float, sigma: float) -> tuple[float, np.ndarray, float]:
    """The cost, the turns and the wander that explain the track best, if most tracks have the `usual` wander."""
    most = most_wander(track, sigma)
    usual = chosen = min(usual, most)
    least, best = choose_turns(track, usual, sigma)
    for wander in WANDERS * sigma**2:
        if wander != usual and wander <= most:
            cost, turns = choose_turns(track, wander, sigma)
            if cost + OWN_WANDER_COST < least:
                least, best, chosen = cost + OWN_WANDER_COST, turns, wander
            elif wander > usual and cost > least + BEAM_WIDTH:
                break
    return least, best, chosen


@kernel
def most_wander(track: np.ndarray, sigma: float) -> float:
    """A dim track that may wander freely follows the noise, so the dimmer it is, the less it may."""
    snr = 0.0
    for spot in track:
        snr += spot.light / np.sqrt(spot.light_variance) / len(track)
    step = max(snr - SNR_RANGE[0], 0) / (SNR_RANGE[1] - SNR_RANGE[0])
    return WANDERS[np.searchsorted(WANDERS, step**2, side="right") - 1] * sigma**2


def expected_wander(track: np.ndarray, chosen: float, sigma: float) -> float:
    """For the errors: the posterior mean of the wander, between the two WANDERS beside the `chosen` one."""
    if not chosen:
        return 0.0
    wanders = np.minimum(np.geomspace(chosen / 4, chosen * 4, 9), most_wander(track, sigma))
    costs = np.array([choose_turns(track, wander, sigma)[0] for wander in wanders])
    likelihoods = np.exp(costs.min() - costs)
    return float(likelihoods @ wanders / likelihoods.sum())


def straightening_turns(track: np.ndarray, sigma: float) -> np.ndarray:
    """The track's turns, and more until it is within MOST_DEVIATION of straight runs (Douglas-Peucker)."""
    turns = track["turn"].copy()
    spans = list(pairwise([0, *np.flatnonzero(turns[1:]) + 1, len(track)]))
    while spans:
        start, stop = spans.pop()
        positions = track["position"][start:stop]
        chord = np.linspace(positions[0], positions[-1], stop - start)
        deviations = abs(positions - chord)[SHORTEST_RUN:-SHORTEST_RUN]
        if deviations.max(initial=0) > MOST_DEVIATION * sigma:
            turn = start + SHORTEST_RUN + deviations.argmax()
            turns[turn] = True
            spans += [(start, turn), (turn, stop)]
    return turns


@kernel
def smooth_path(track: np.ndarray, wander: float, sigma: float) -> None:
    """Given its turns, set the track's positions, velocities and their variances (Rauch-Tung-Striebel)."""
    state = _start(track[0].position, sigma)
    predicted, filtered = [state] * len(track), [state] * len(track)
    for t in range(len(track)):
        predicted[t] = _turn(state, wander, sigma) if t and track[t].turn else _advance(state, wander)
        state = filtered[t] = _observe(predicted[t], track[t].measured, track[t].variance)[0]
    for t in range(len(track) - 1, -1, -1):
        if t < len(track) - 1:
            state = _smooth_back(filtered[t], predicted[t + 1], state, track[t + 1].turn)
        track[t].position, track[t].velocity, _, _, track[t].velocity_variance = state


@inner
def _smooth_back(filtered: State, predicted: State, later: State, turned: bool) -> State:
    """filtered + G (later - predicted), and for the covariance G (later - predicted) G'."""
    x, v, xx, xv, vv = filtered
    px, pv, pxx, pxv, pvv = predicted
    # The covariance of this state with the next one, times the inverse of the latter's, is G = [[a, b], [c, d]].
    a, b, c, d = (xx, 0.0, xv, 0.0) if turned else (xx + xv, xv, xv + vv, vv)
    det = pxx * pvv - pxv * pxv
    a, b = (a * pvv - b * pxv) / det, (b * pxx - a * pxv) / det
    c, d = (c * pvv - d * pxv) / det, (d * pxx - c * pxv) / det
    dx, dv, dxx, dxv, dvv = later[0] - px, later[1] - pv, later[2] - pxx, later[3] - pxv, later[4] - pvv
    return (
        x + a * dx + b * dv,
        v + c * dx + d * dv,
        xx + a * a * dxx + 2 * a * b * dxv + b * b * dvv,
        xv + a * c * dxx + (a * d + b * c) * dxv + b * d * dvv,
        vv + c * c * dxx + 2 * c * d * dxv + d * d * dvv,
    )
