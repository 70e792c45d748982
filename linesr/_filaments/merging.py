"""What a strand adds to the fit over one wider filament in the place of it and its stronger neighbours.

At each node the question is put to a cross-section through the node and its host, the nearest stronger curve that runs
beside it. With the strands' sum m and the residual r, one Gaussian g in their place changes the misfit by

    (<m, m> + 2 <m, r> - <g, m> - 2 <g, r>) / 2,  where g is the best fit to m, and <,> leaves out the background.
"""

import numpy as np

from linesr._filaments.curves import Curves, place_of
from linesr._filaments.gradient import HIGH_PASS, View, overlaps, sample_at
from linesr._filaments.joint import JointFit
from linesr._filaments.step import NODES_PER_SLICE
from linesr._geometry.neighbours import Grid, count_strips, make_grid, members
from linesr._geometry.vectors import Vector, dot, moved, unit
from linesr._imaging.spots import bell
from linesr._runtime.compiled import as_int, inner, lean_kernel
from linesr._runtime.lanes import LANES, load, ramp, spread, store, total

BESIDE = 4.0  # sigmas within which parallel strands may be parts of one filament
PARALLEL = 0.87  # the cosine of 30 degrees; strands at a larger angle cross
SAMPLE_STEP = 0.8  # sigmas between the samples of a cross-section: enough to integrate a Gaussian
SAMPLES, RESIDUAL_REACH = 2 * LANES, 12  # in the middle one lies the host; the residual is read this many to each side
MOST_STRANDS = 64
TRIAL_STEP = 0.3  # of the width, and in the logarithm of the variance, between the trials for the one filament
NO_CUTOFF = 100.0  # sigmas

# In a cross-section. `offset` is along the line through the host, and (z, row, col) is the way there from the node.
_STRAND = np.dtype([(name, float) for name in ("z", "row", "col", "offset", "amplitude", "variance")])


def gains_over_merging(curves: Curves, fit: JointFit) -> tuple[np.ndarray, np.ndarray]:
    """Per node: the nats per px of length, and the nearest node of a stronger curve beside it; or inf and -1."""
    nodes, index = curves.nodes, np.arange(len(curves.nodes))
    gains, hosts = np.full(len(nodes), np.inf), np.full(len(nodes), -1)
    if not fit.fixed_width:
        # Where a curve runs beside itself, the part that is nearer to a tip gives way.
        to_tip = np.minimum(index - curves.starts[curves.owners], curves.starts[curves.owners + 1] - 1 - index)
        strengths = curves.strengths * (1 + 1e-9 * to_tip)
        view, grid = fit.view(), make_grid(nodes, BESIDE * fit.imaging.scale / 2)
        geometry = np.pad(curves.tangents, [(0, 0), (3 - curves.ndim, 0)]), curves.owners, strengths

        def fill(first: int, stop: int) -> None:
            scratch = np.empty(MOST_STRANDS, _STRAND), np.empty((2, SAMPLES), np.float32)
            _fill_gains(first, stop, view, fit.spacing, nodes, *geometry, grid, *scratch, gains, hosts)

        fit.pool.run(fill, len(nodes), grain=NODES_PER_SLICE)
    return gains, hosts


@lean_kernel
def _fill_gains(
    first: int,
    stop: int,
    view: View,
    spacing: float,
    nodes: np.ndarray,
    tangents: np.ndarray,
    owners: np.ndarray,
    strengths: np.ndarray,
    grid: Grid,
    room: np.ndarray,
    sections: np.ndarray,
    gains: np.ndarray,
    hosts: np.ndarray,
) -> None:
    section, residual, step = sections[0], sections[1], SAMPLE_STEP * view.sigma
    for i in range(first, stop):
        count, hosts[i], way = _list_strands(i, nodes, tangents, owners, strengths, grid, view.sigma, spacing, room)
        if hosts[i] < 0 or nodes[i].precision == 0:
            continue
        strands, distance, towards = room[:count], np.sqrt(dot(way, way)), unit(way)
        weight = nodes[i].precision / overlaps(2 * strands[0].variance, view.haze)[0]
        for strand in strands:  # in a stack, the section sees less of those that lie off it
            offset = dot(place_of(strand), towards)
            if view.normals > 1:
                strand.amplitude *= np.exp(
                    (offset**2 - dot(place_of(strand), place_of(strand))) / (4 * strand.variance)
                )
            strand.offset = offset - distance
        per_pull = 1 / (weight * np.sqrt(view.normals))  # in a stack, a sample of a bell is root 2 of its overlap
        for s in range(SAMPLES):
            place, residual[s] = moved(place_of(nodes[i]), towards, distance + (s - SAMPLES // 2) * step), 0
            if abs(s - SAMPLES // 2) <= RESIDUAL_REACH:
                residual[s] = sample_at(view.pull, place, view.axial[0]) * per_pull
        taken = 0
        for radius in (view.sigma / 2, distance + view.sigma):  # with the host alone, and with its other side too
            before, taken = taken, 0
            for strand in strands:
                taken += abs(strand.offset) < radius
            if taken > before:
                gains[i] = min(gains[i], weight * _loss_as_one(strands, radius, residual, section, step, view.haze))


@inner
def _list_strands(
    i: int,
    nodes: np.ndarray,
    tangents: np.ndarray,
    owners: np.ndarray,
    strengths: np.ndarray,
    grid: Grid,
    sigma: float,
    spacing: float,
    strands: np.ndarray,
) -> tuple[int, int, Vector]:
    """Node i, and then the nodes that its cross-section cuts. Return their count, the host, and the way to it."""
    place, tangent, reach = place_of(nodes[i]), (tangents[i, 0], tangents[i, 1], tangents[i, 2]), BESIDE * sigma
    own, count, host, way = strands[0], 1, -1, (reach, 0.0, 0.0)
    own.z, own.row, own.col, own.amplitude, own.variance = 0.0, 0.0, 0.0, nodes[i].amplitude, sigma**2 + nodes[i].extra
    for strip in range(count_strips(grid, place, reach)):
        low, high = members(grid, place, reach, strip)
        for member in range(np.uint64(low), np.uint64(high)):
            j = as_int(grid.order[member])
            gap = moved(place_of(nodes[j]), place, -1.0)
            ahead, cosine = dot(gap, tangent), abs(dot((tangents[j, 0], tangents[j, 1], tangents[j, 2]), tangent))
            is_cut = (abs(ahead) < spacing * cosine) & (cosine > PARALLEL) & (dot(gap, gap) - ahead**2 < reach**2)
            is_itself = (owners[j] == owners[i]) & (abs(i - j) * spacing < 2 * reach)
            if is_cut & ~is_itself & (count < len(strands)):
                strand, aside, count = strands[count], moved(gap, tangent, -ahead), count + 1
                strand.z, strand.row, strand.col = aside
                strand.amplitude = (1 - abs(ahead) / (spacing * cosine)) * nodes[j].amplitude  # between two nodes
                strand.variance = sigma**2 + nodes[j].extra
                if strengths[j] > strengths[i] and dot(aside, aside) < dot(way, way):
                    host, way = j, aside
    return count, host, way


@inner
def _loss_as_one(
    strands: np.ndarray, radius: float, residual: np.ndarray, section: np.ndarray, step: float, haze: float
) -> float:
    """The growth of the misfit, at unit weight, if one Gaussian replaces the first strand and those within `radius`."""
    light = moment = second_moment = present = 0.0
    for start in range(0, SAMPLES, LANES):
        detail = plain = spread(0.0)  # their sum without the background's share, and with it
        for k in range(len(strands)):
            strand = strands[k]
            if k and abs(strand.offset) >= radius:
                continue
            offsets = ramp(float(start - SAMPLES // 2)) * step - strand.offset
            for passes in range(3):
                lit = bell(offsets, strand.variance + passes * haze, NO_CUTOFF) * strand.amplitude
                detail, plain = detail + lit * HIGH_PASS[passes], plain if passes else plain + lit
            light, moment = light + strand.amplitude, moment + strand.amplitude * strand.offset
            second_moment += strand.amplitude * (strand.variance + strand.offset**2)
        store(section, start, detail)
        present += total(plain * (detail + load(residual, start) * 2.0)) * step
    centre = moment / light
    centre, variance = _fit_one(section, centre, second_moment / light - centre**2, step, haze)
    match = _project(section, centre, variance, step)
    amplitude = match / overlaps(2 * variance, haze)[0]
    return (present - amplitude * (match + 2 * _project(residual, centre, variance, step))) / 2


@inner
def _fit_one(section: np.ndarray, centre: float, variance: float, step: float, haze: float) -> tuple[float, float]:
    """Improve a Gaussian's variance, its centre and its variance again, each by a parabola through three trials."""
    for turn in range(3):
        shift, widening = (TRIAL_STEP * np.sqrt(variance), 0.0) if turn == 1 else (0.0, TRIAL_STEP)
        explained, factor = (0.0, 0.0, 0.0), np.exp(widening)
        for side in range(-1, 2):
            tried = variance * (factor if side > 0 else 1 / factor if side else 1.0)
            match = max(_project(section, centre + side * shift, tried, step), 0.0)
            explained = explained[1], explained[2], match**2 / overlaps(2 * tried, haze)[0]
        low, middle, high = explained
        bend = max(max(2 * middle - low - high, abs(high - low) / 4), 1e-300)  # so that it moves by two trials at most
        move = (high - low) / (2 * bend)
        centre, variance = centre + move * shift, variance * np.exp(move * widening)
    return centre, variance


@inner
def _project(section: np.ndarray, centre: float, variance: float, step: float) -> float:
    """The integral of the section times a Gaussian of unit area."""
    sums = spread(0.0)
    for start in range(0, SAMPLES, LANES):
        sums += load(section, start) * bell(ramp(float(start - SAMPLES // 2)) * step - centre, variance, NO_CUTOFF)
    return total(sums) * step
