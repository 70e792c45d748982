"""What each correction does to the paths, before the image has had its say.

Every one cuts filaments into pieces, or connects the ends of pieces, or both.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from linesr._editing.curve import Curve, Tip
from linesr._editing.picking import End, Paths, paths_near
from linesr._geometry.polylines import length_of, points_at, stretches_where
from linesr._results.filaments import Filaments

SHORTEST = 3  # points, about 1 px apart, of a piece that can be fitted
HEADING_REACH = 4.0  # sigmas behind an end, over which its direction is taken
JUNCTION_REACH = 2.5  # sigmas; filaments this close may be reconnected, and a shorter arm is no arm
CLEARANCE = 1.5  # sigmas taken off each arm at a junction, so that its new connection has room to turn
SMALLEST_RING = 6.0  # sigmas around; a smaller one looks like a spot


class Piece(NamedTuple):
    curve: Curve
    parent: int | None  # the filament that it was part of


class Chain(NamedTuple):
    """A filament as it is to be."""

    curve: Curve
    shares: dict[int, float]  # the length that it has from each parent; negative if it runs the other way


@dataclass(frozen=True)
class Change:
    replaced: list[int]
    chains: list[Chain]
    focus: np.ndarray  # the points around which to refit
    cut_off: tuple[Curve, ...] = ()  # fitted with the others, so that their light misleads nobody, and then dropped


def split(filaments: Filaments, k: int, click: np.ndarray) -> Change:
    """A ring is opened."""
    curve = Curve.of(filaments, k)
    cut = _nearest(curve.points, click)
    parts = [part.part(0, len(part.points) - 2) if part.is_ring else part for part in _cut(curve, [cut])]
    return Change([k], [Chain(part, {k: part.length}) for part in parts], curve.points[[cut]])


def trim(filaments: Filaments, k: int, click: np.ndarray) -> Change:
    """Take off the shorter side."""
    curve = Curve.of(filaments, k)
    if curve.is_ring:
        raise ValueError("A ring has no end to trim. Split it first.")
    cut, last = _nearest(curve.points, click), len(curve.points) - 1
    short, long = sorted([curve.part(0, cut), curve.part(cut, last)], key=lambda part: len(part.points))
    if len(short.points) == 1 or len(long.points) < SHORTEST:
        raise ValueError("There is nothing to trim there. Click on the filament where it should end.")
    return Change([k], [Chain(long, {k: long.length})], curve.points[[cut]], (short,))


def join(filaments: Filaments, first: End, second: End) -> Change:
    """The two ends of one filament make a ring."""
    parents = list(dict.fromkeys([first.path, second.path]))
    pieces = [Piece(Curve.of(filaments, k), k) for k in parents]
    link = End(0, first.side), End(len(parents) - 1, second.side)
    return Change(parents, *_connect(pieces, [link], _sigma(filaments)))


def extend(filaments: Filaments, end: End, clicks: np.ndarray) -> Change:
    curve = Curve.of(filaments, end.path)
    outwards = curve if end.side else curve.reversed()
    added = Curve.rough(_polyline([outwards.points[-1], *clicks])[1:])
    longer = Curve(np.concatenate([outwards.samples, added.samples]), (outwards.tips[0], added.tips[1]))
    chain = Chain(longer if end.side else longer.reversed(), {end.path: curve.length})
    return Change([end.path], [chain], added.points)


def draw(clicks: np.ndarray) -> Change:
    curve = Curve.rough(_polyline(clicks))
    return Change([], [Chain(curve, {})], curve.points)


def exchange(filaments: Filaments, paths: Paths, click: np.ndarray, reach: float) -> Change:
    """Connect the arms of a junction in the smoothest other way. Where one filament ends, another arm then does."""
    sigma = _sigma(filaments)
    meeting = _meeting(paths, click, reach, sigma)
    pieces: list[Piece] = []
    for k in meeting:
        curve, stub = Curve.of(filaments, k), max(round(JUNCTION_REACH * sigma), SHORTEST)
        inner = [cut for cut in meeting[k] if curve.is_ring or stub <= cut < len(curve.points) - stub]
        pieces += [Piece(part, k) for part in _cut(curve, inner)]
    places = np.array([filaments.paths[k][cut] for k, cuts in meeting.items() for cut in cuts])
    ends = [End(number, side) for number in range(len(pieces)) for side in (0, 1)]
    tips = {end: pieces[end.path].curve.points[-end.side] for end in ends}
    present = [(a, b) for a, b in itertools.combinations(ends, 2) if (tips[a] == tips[b]).all()]
    arms = sorted(ends, key=lambda end: np.linalg.norm(tips[end] - places, axis=1).min())[: 2 + len(present)]
    headings = {end: _heading(_towards(pieces[end.path].curve, end.side).points, sigma) for end in arms}
    others = [pair for pair in itertools.combinations(sorted(arms), 2) if pair not in present]
    pairings = [
        links
        for links in itertools.combinations(others, max(len(present), 1))
        if len(set(itertools.chain(*links))) == 2 * len(links)
    ]
    best = min(pairings, key=lambda links: sum(headings[a] @ headings[b] for a, b in links))
    for end in itertools.chain(*best):
        pieces[end.path] = pieces[end.path]._replace(curve=_shortened(pieces[end.path].curve, end.side, sigma))
    chains, bridges = _connect(pieces, best, sigma)
    return Change(list(meeting), chains, np.concatenate([bridges, places]))


def _meeting(paths: Paths, click: np.ndarray, reach: float, sigma: float) -> dict[int, list[int]]:
    """The two stretches that meet nearest to the click, as the point of each by its path. They may be of one path."""
    radius = reach + JUNCTION_REACH * sigma
    passes = [
        (k, np.arange(stretch.start, stretch.stop))
        for k in paths_near(paths, click - radius, click + radius)
        for stretch in stretches_where(np.linalg.norm(paths[k] - click, axis=1) <= radius)
    ]
    candidates: list[tuple[float, dict[int, list[Any]]]] = []
    for (k, own), (other_k, other) in itertools.combinations(passes, 2):
        first, second = paths[k][own][:, None], paths[other_k][other]
        gaps = np.linalg.norm(first - second, axis=2)
        costs = 2 * gaps + np.linalg.norm((first + second) / 2 - click, axis=2)
        i, j = np.unravel_index(costs.argmin(), costs.shape)
        is_seam = k == other_k and own[0] == 0 and other[-1] == len(paths[k]) - 1 and (first[0] == second[-1]).all()
        if gaps[i, j] <= JUNCTION_REACH * sigma and not is_seam:
            cuts = {k: [own[i], other[j]]} if k == other_k else {k: [own[i]], other_k: [other[j]]}
            candidates.append((costs[i, j], cuts))
    if not candidates:
        raise ValueError("No filaments meet there. Click where two of them cross or touch.")
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _cut(curve: Curve, cuts: Sequence[int]) -> list[Curve]:
    """Neighbouring pieces share the point of the cut. `cuts` are in order."""
    last = len(curve.points) - 1
    if curve.is_ring:
        curve, cuts = curve.starting_at(cuts[0]), [cut - cuts[0] for cut in cuts[1:]]
    parts = [curve.part(*span) for span in itertools.pairwise([0, *cuts, last])]
    if min(len(part.points) for part in parts) < SHORTEST:
        raise ValueError("That is too close to the filament's end. Click further along it.")
    return parts


def _shortened(curve: Curve, side: int, sigma: float) -> Curve:
    last = len(curve.points) - 1
    count = min(round(CLEARANCE * sigma), last // 3)
    return curve.part(0, last - count) if side else curve.part(count, last)


def _connect(pieces: list[Piece], links: Sequence[tuple[End, End]], sigma: float) -> tuple[list[Chain], np.ndarray]:
    """The filaments that the linked pieces make, and the points of the bridges between them."""
    partner = {a: b for link in links for a, b in (link, link[::-1])}
    entries = [End(number, side) for side in (0, 1) for number in range(len(pieces))]
    chains, bridges, walked = [], [], set()
    for entry in sorted(entries, key=partner.__contains__):  # free ends first: what is left after them is rings
        curve, shares = None, dict[int, float]()
        next_entry: End | None = entry
        while next_entry is not None and next_entry.path not in walked:
            number, side = next_entry
            walked.add(number)
            piece, parent = _towards(pieces[number].curve, 1 - side), pieces[number].parent
            if parent is not None:
                shares[parent] = shares.get(parent, 0) + (-piece.length if side else piece.length)
            if curve is not None:
                piece, bridge = _bridged(curve, piece, sigma)
                bridges.append(bridge)
            curve, next_entry = piece, partner.get(End(number, 1 - side))
        if curve is not None:
            if next_entry is not None:
                curve, bridge = _closed(curve, sigma)
                bridges.append(bridge)
            chains.append(Chain(curve, shares))
    return chains, np.concatenate(bridges)


def _bridged(before: Curve, after: Curve, sigma: float) -> tuple[Curve, np.ndarray]:
    """One curve from the end of the first into the second, and the points that it has gained."""
    leaving, entering = _heading(before.points, sigma), -_heading(after.points[::-1], sigma)
    last, first = len(before.points) - 1, 0
    # Ends that have run past each other are taken back, or the path would double back twice.
    while last >= SHORTEST and first < len(after.points) - SHORTEST and leaving @ entering > 0:
        if (after.points[first] - before.points[last]) @ (leaving + entering) > 0:
            break
        last, first = last - 1, first + 1
    ends = np.array([before.points[last], after.points[first]])
    gap = float(np.linalg.norm(ends[1] - ends[0]))
    spline = CubicHermiteSpline([0, 1], ends, gap * np.array([leaving, entering]))
    bridge = spline(np.linspace(0, 1, int(gap) + 2))
    samples = [before.samples[: last + 1], Curve.rough(bridge[1:-1]).samples, after.samples[first:]]
    return Curve(np.concatenate(samples), (before.tips[0], after.tips[1])), bridge


def _closed(curve: Curve, sigma: float) -> tuple[Curve, np.ndarray]:
    if curve.length < SMALLEST_RING * sigma:
        raise ValueError(
            "That would close a ring too small to be told from a spot. Choose the end of another filament."
        )
    middle = len(curve.points) // 2
    ring, bridge = _bridged(curve.part(middle, len(curve.points) - 1), curve.part(0, middle), sigma)
    return replace(ring, tips=(Tip(), Tip())), bridge


def _towards(curve: Curve, side: int) -> Curve:
    return curve if side else curve.reversed()


def _heading(points: np.ndarray, sigma: float) -> np.ndarray:
    """The unit vector out of the last point."""
    step = points[-1] - points[max(len(points) - 2 - round(HEADING_REACH * sigma), 0)]
    return step / max(np.linalg.norm(step), np.finfo(float).tiny)


def _nearest(points: np.ndarray, click: np.ndarray) -> int:
    return int(np.linalg.norm(points - click, axis=1).argmin())


def _polyline(clicks: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Points at most 1 px apart."""
    corners = np.array(clicks, float)
    length = length_of(corners)
    if length < SHORTEST:
        raise ValueError("That is too short to fit. Click along the filament, from one end to the other.")
    points = points_at(corners, np.linspace(0, length, int(length) + 2))
    points[-1] = corners[-1]  # exactly, since that is what makes a ring
    return points


def _sigma(filaments: Filaments) -> float:
    return float(np.mean(filaments.sigma))
