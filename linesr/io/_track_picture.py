"""tracks.png: a movie's paths coloured by time, and the length of each track against time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from linesr._geometry.polylines import length_of
from linesr._motion.paths import tips_seen
from linesr._results.filaments import Filaments
from linesr.io._atomic import writing
from linesr.io._calibration import Spacing
from linesr.io._stack import PlaneIndex

MOST_FRAMES = 120  # spread over the movie; more would only hide each other
MOST_POINTS = 400_000  # of all paths; in a crowded field, fewer frames are drawn
MOST_LABELS, MOST_COLOURED, MOST_CURVES = 40, 10, 200  # tracks; those with the most frames come first
TIP_INK = 120.0  # pt of dot size that the filaments of a frame share
MICRONS = "\N{MICRO SIGN}m"


def write_track_picture(
    indices: Sequence[PlaneIndex],
    frames: Sequence[int],
    times: np.ndarray | None,
    spacing: Spacing | None,
    read: Callable[[PlaneIndex], tuple[Filaments, np.ndarray]],
    title: str,
    path: Path,
) -> None:
    clock, clock_label = (np.array(frames, float), "Frame") if times is None else (times, "Time (s)")
    sizes, unit = np.array(spacing or (1, 1)), MICRONS if spacing else "px"
    middle = read(indices[len(indices) // 2])[0]
    count = np.clip(MOST_POINTS // (middle.lengths.sum() + 1), 2, MOST_FRAMES)

    figure = Figure(figsize=(14, 6.5), dpi=110, layout="constrained")
    field, plot = figure.subplots(1, 2, width_ratios=(1.25, 1))
    colours, scale = colormaps["turbo"], Normalize(clock[0], max(clock[-1], clock[0] + 1e-9))
    lengths: dict[int, list[tuple[float, float, bool]]] = defaultdict(list)
    places: dict[int, np.ndarray] = {}
    for number in np.unique(np.linspace(0, len(indices) - 1, int(count)).round().astype(int)):
        filaments, ids = read(indices[number])
        paths = [own * sizes for own in filaments.paths]
        colour = colours(scale(clock[number]))
        field.add_collection(LineCollection([own[:, ::-1] for own in paths], color=colour, linewidth=0.9))
        # Later paths hide earlier ones on the same rail, so the tips are drawn above them all.
        tips = np.reshape([own[[0, -1]] for own in paths], (-1, 2, 2))[tips_seen(filaments)]
        field.plot(
            tips[:, 1], tips[:, 0], ".", color=colour, markersize=np.clip(TIP_INK / (len(paths) + 1), 1, 6), zorder=3
        )
        for track, own, cut_ends in zip(ids.tolist(), paths, filaments._cut_ends, strict=True):
            lengths[track].append((clock[number], length_of(own), cut_ends.any()))
            places[track] = own[len(own) // 2]
    ranked = sorted(lengths, key=lambda track: (-len(lengths[track]), track))

    (bottom, right), (top, left) = (np.array(middle._shape) - 0.5) * sizes, -0.5 * sizes
    field.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    field.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", title="Paths and tips, numbered by track where last seen")
    for track in ranked[:MOST_LABELS]:
        outline = [withStroke(linewidth=2.5, foreground="white")]
        field.annotate(str(track), places[track][::-1], fontsize=10, zorder=4, path_effects=outline)
    figure.colorbar(LineCollection([], cmap=colours, norm=scale), ax=field, label=clock_label, shrink=0.8)
    _plot_lengths(plot, {track: np.array(lengths[track]) for track in ranked[:MOST_CURVES]})
    plot.set(xlabel=clock_label, ylabel=f"Length ({unit})", title="Lengths, dotted where an end is out of sight")
    figure.suptitle(title)
    with writing(path) as file:
        figure.savefig(file, format="png", metadata={"Software": None})


def _plot_lengths(axes: Axes, curves: dict[int, np.ndarray]) -> None:
    for rank, (track, curve) in enumerate(curves.items()):
        time, length, is_cut = curve.T
        colour, layer, label = (f"C{rank}", 3, str(track)) if rank < MOST_COLOURED else ("silver", 2, None)
        axes.plot(time, length, ":", color=colour, zorder=layer)
        axes.plot(time, np.where(is_cut, np.nan, length), ".-", color=colour, zorder=layer, markersize=3, label=label)
    axes.set_ylim(bottom=0)
    if curves:
        axes.legend(title="Track", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
