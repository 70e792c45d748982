"""The plot of a resolved profile."""

import itertools

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from scipy.interpolate import CubicSpline

from linesr_napari._profile import Profile

HEIGHTS = (220, 340)  # px; the least and the most
FONT_SIZE = 8  # points
FIT_COLOUR, STRAND_COLOUR = "#f0a030", "#30b0e0"
SMOOTHNESS = 8  # points of the fitted curve per sample
MOST_LABELS = 4  # more would run into each other; the text above the plot has them all


class ProfilePlot(FigureCanvasQTAgg):
    def __init__(self) -> None:
        super().__init__(Figure(layout="constrained"))
        self.setMinimumHeight(HEIGHTS[0])
        self.setMaximumHeight(HEIGHTS[1])
        self.setToolTip("The image along your line, the fitted curve, and a bar at each strand.")

    def show_profile(self, profile: Profile, theme_name: str) -> None:
        theme = get_theme(theme_name)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        self.figure.clear()
        self.figure.set_facecolor(paper)
        axes = self.figure.add_subplot(facecolor=paper)
        places = np.arange(len(profile.values)) * profile.step
        fine, fit = np.linspace(0, places[-1], SMOOTHNESS * len(places)), CubicSpline(places, profile.fit)
        axes.plot(places, profile.values, "o", color=ink, markersize=3, label="data")
        axes.plot(fine, fit(fine), color=FIT_COLOUR, label="fit")
        if len(profile.positions):
            is_dark, strands = profile.heights[0] < 0, profile.positions * profile.step
            base = profile.fit.max() if is_dark else profile.fit.min()
            axes.vlines(strands, base, base + profile.heights, color=STRAND_COLOUR, linewidth=2, label="strands")
            pairs = list(itertools.pairwise(strands))
            for number, (left, right) in enumerate(pairs if len(pairs) <= MOST_LABELS else []):
                level, beside = 0.12 + 0.1 * number, axes.get_xaxis_transform()
                axes.plot([left, right], [level, level], "|-", color=ink, linewidth=1, transform=beside)
                label = profile.distance((right - left) / profile.step)
                box = {"facecolor": paper, "edgecolor": "none", "pad": 1}
                axes.text((left + right) / 2, level + 0.04, label, ha="center", transform=beside, bbox=box)
        for text in axes.texts:
            text.set(color=ink, fontsize=FONT_SIZE)
        axes.set_xlabel(f"Distance across ({profile.unit})", color=ink, fontsize=FONT_SIZE)
        axes.set_ylabel("Intensity", color=ink, fontsize=FONT_SIZE)
        axes.tick_params(colors=ink, labelsize=FONT_SIZE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(ink)
        self.figure.legend(loc="outside upper center", ncols=3, frameon=False, labelcolor=ink, fontsize=FONT_SIZE)
        self.draw()
