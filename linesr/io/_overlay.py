"""The picture by which a user judges a result: input, traces and rendering side by side."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from linesr._geometry.polylines import length_of, points_at

PANEL_SIDE = 1100  # px; a small image is enlarged by a whole factor, up to this size
LARGEST_SCALE = 16
LARGEST_AREA, LARGEST_SIDE = 4096**2, 2**15  # px; a larger image is binned
LARGEST_SHEET = 2**26  # px of all rows together; many programs refuse to open much more
SMALLEST_WIDTH = 160  # px; room for a title and a scale bar
MARGIN, GAP = 30, 8  # px: the bands for titles and the scale bar, and the space between panels
CLIPPED_PERCENT = 0.2  # of pixels at each end of the grey scale, so that a hot pixel does not set it
BACKGROUND_GREY = 0.18  # where gamma puts the median pixel, which lifts faint filaments and calms a noisy background
GAMMAS = (0.7, 1.5)  # the least and the most; the rendering has the least
UNDERLAY = 0.75  # brightness of the image below the traces, which keeps them visible on white
TRACE_WEIGHT = 1.4  # pen radii of ink across a trace
THICK_PEN_SCALE = 3  # from this enlargement on, the pen has a radius of 2 px in place of 1
# Neighbours differ in colour, so that a filament in pieces shows. Okabe and Ito's hues, which suit colour blindness.
COLOURS = np.array([(255, 170, 0), (60, 190, 255), (255, 90, 200), (0, 225, 150), (255, 240, 60), (255, 95, 30)])
PAPER, HEADING_PAPER = (24, 24, 24), (64, 64, 64)


def draw_overlay(
    image: np.ndarray, polylines: Sequence[np.ndarray], rendering: np.ndarray | None, pixel_width: float | None
) -> bytes:
    """A PNG of one plane. `polylines` are (row, col), and `pixel_width` is in um."""
    size = panel_size(image.shape)
    grey, stretch = grey_panel(image, size), np.divide(size[::-1], image.shape)
    groups = [polylines[number :: len(COLOURS)] for number in range(len(COLOURS))]
    panels = {"Input": grey, f"Traces: {len(polylines)}": traced_panel(grey, image.shape, groups, COLOURS)}
    if rendering is not None:
        rendering = _binned(rendering, size) if stretch[1] < 1 else rendering
        panels["Rendering"] = _resized(_rendering_brightness(rendering), size, Image.Resampling.BILINEAR)
    return as_png(side_by_side(panels, image.shape[1], pixel_width))


def panel_size(shape: tuple[int, ...], least_scale: int = 1) -> tuple[int, int]:
    """The (width, height) at which a plane is shown."""
    longer = max(shape)
    binning = math.ceil(max(math.sqrt(math.prod(shape) / LARGEST_AREA), longer / LARGEST_SIDE))
    scale = min(max(PANEL_SIDE // longer, least_scale), LARGEST_SCALE) / binning
    return max(round(shape[1] * scale), 1), max(round(shape[0] * scale), 1)


def grey_panel(
    image: np.ndarray, size: tuple[int, int], enlarging: Image.Resampling = Image.Resampling.NEAREST
) -> Image.Image:
    return _resized(_input_brightness(_binned(image, size) if size[0] < image.shape[1] else image), size, enlarging)


def traced_panel(
    grey: Image.Image, shape: tuple[int, ...], groups: Sequence[Sequence[np.ndarray]], colours: np.ndarray
) -> Image.Image:
    """The panel of an image of this `shape`, with each group of polylines in its colour."""
    stretch = np.divide(grey.size[::-1], shape)
    enlarged = [[(points + 0.5) * stretch - 0.5 for points in group] for group in groups]
    return Image.fromarray(_draw_traces(np.asarray(grey), enlarged, colours, 2 if stretch[1] >= THICK_PEN_SCALE else 1))


def side_by_side(panels: Mapping[str, Image.Image], columns: int, pixel_width: float | None) -> Image.Image:
    """Panels of one size below their titles, with a scale bar for an image of so many `columns`."""
    width, height = next(iter(panels.values())).size
    step = max(width, SMALLEST_WIDTH) + GAP
    sheet = Image.new("RGB", (len(panels) * step - GAP, height + 2 * MARGIN), PAPER)
    pen, font = ImageDraw.Draw(sheet), label_font()
    for number, (title, panel) in enumerate(panels.items()):
        sheet.paste(panel, (number * step, MARGIN))
        pen.text((number * step + GAP, MARGIN / 2), title, "white", font, anchor="lm")
    length, label = scale_bar(columns, pixel_width)
    end, middle = GAP + max(round(length * width / columns), 1), height + 1.5 * MARGIN
    pen.rectangle((GAP, middle - 2, end - 1, middle + 2), "white")
    pen.text((end + GAP, middle), label, "white", font, anchor="lm")
    return sheet


def stack_rows(rows: Mapping[str, bytes]) -> bytes:
    """PNGs of one size below each other, each under its heading. A lone one without a heading stays as it is."""
    if list(rows) == [""]:
        return rows[""]
    width, height = Image.open(io.BytesIO(next(iter(rows.values())))).size
    binning = math.ceil(math.sqrt(len(rows) * width * height / LARGEST_SHEET))
    step = math.ceil(height / binning) + MARGIN
    sheet = Image.new("RGB", (math.ceil(width / binning), len(rows) * step), HEADING_PAPER)
    for number, (heading, row) in enumerate(rows.items()):
        ImageDraw.Draw(sheet).text((GAP, number * step + MARGIN / 2), heading, "white", label_font(), anchor="lm")
        sheet.paste(Image.open(io.BytesIO(row)).reduce(binning), (0, number * step + MARGIN))
    return as_png(sheet, title="; ".join(rows))


def as_png(sheet: Image.Image, title: str = "") -> bytes:
    buffer, texts = io.BytesIO(), PngInfo()
    if title:
        texts.add_text("Title", title)
    sheet.save(buffer, "png", compress_level=1, pnginfo=texts)
    return buffer.getvalue()


def scale_bar(width: int, pixel_width: float | None) -> tuple[float, str]:
    """A round length of at most a quarter of the image's width: in pixels, and in words."""
    longest = width * (pixel_width or 1) / 4
    decade = 10.0 ** math.floor(math.log10(longest))
    length = decade * max((digit for digit in (2, 5) if digit * decade <= longest), default=1)
    if pixel_width is None:
        return length, f"{length:g} px"
    return length / pixel_width, f"{length * 1000:g} nm" if length < 1 else f"{length:g} \N{MICRO SIGN}m"


@cache
def label_font() -> ImageFont.FreeTypeFont:
    """Pillow's own font lacks the micro sign. Matplotlib's has it, and is found without the slow import."""
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    return ImageFont.truetype(Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", 16)


def _input_brightness(image: np.ndarray) -> np.ndarray:
    values = image.astype(np.result_type(image, np.float32))
    shown = values[np.isfinite(values)]
    if shown.size and np.ptp(shown):
        inner = shown[shown > shown.min()]  # a padded border must not set the black level
        low, high = np.percentile(shown, [CLIPPED_PERCENT, 100 - CLIPPED_PERCENT])
        floor = np.percentile(inner, CLIPPED_PERCENT)
        if floor - low > high - floor > 0:
            low = floor
        white = (high if high > low else shown.max()) - low
        median = np.clip((np.median(inner) - low) / white, 0.01, 0.99)
        return _to_grey(values - low, white, np.clip(math.log(BACKGROUND_GREY, median), *GAMMAS))
    return np.zeros(image.shape, np.uint8)


def _rendering_brightness(rendering: np.ndarray) -> np.ndarray:
    values = np.abs(rendering)
    lit = values[values > 0.01 * values.max()]
    return _to_grey(values, np.percentile(lit, 98) if lit.size else 1.0, GAMMAS[0])


def _to_grey(values: np.ndarray, white: float, gamma: float) -> np.ndarray:
    shares = np.clip(values / float(white), 0, 1)
    grey = np.zeros(values.shape, np.uint8)
    lit = shares > 0
    grey[lit] = 255 * shares[lit] ** gamma + 0.5
    return grey


def _binned(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return np.asarray(Image.fromarray(image.astype(np.float32, copy=False)).resize(size, Image.Resampling.BOX))


def _resized(grey: np.ndarray, size: tuple[int, int], enlarging: Image.Resampling) -> Image.Image:
    return Image.fromarray(grey).resize(size, enlarging if size[0] >= grey.shape[1] else Image.Resampling.BOX)


def _draw_traces(grey: np.ndarray, groups: list[list[np.ndarray]], colours: np.ndarray, radius: int) -> np.ndarray:
    """Share each half pixel of trace among the pixels within `radius`, which keeps its centre where it is."""
    picture = np.repeat((grey * np.float32(UNDERLAY)).astype(np.uint8)[:, :, None], 3, axis=2)
    around = list(itertools.product(range(1 - radius, 1 + radius), repeat=2))
    for polylines, colour in zip(groups, colours, strict=True):
        if not polylines:
            continue
        points, lengths = map(np.concatenate, zip(*map(_half_pixels, polylines), strict=True))
        nearest = np.floor(points).astype(int)[:, None] + around
        ink = lengths[:, None] / radius * np.prod(1 - np.abs(nearest - points[:, None]) / radius, axis=2)
        inside = ((nearest >= 0) & (nearest < grey.shape)).all(axis=2)
        pixels, slots = np.unique(np.ravel_multi_index(tuple(nearest[inside].T), grey.shape), return_inverse=True)
        opacity = np.minimum(TRACE_WEIGHT * np.bincount(slots, ink[inside]), 1)[:, None]
        flat = picture.reshape(-1, 3)
        flat[pixels] = flat[pixels] * (1 - opacity) + colour * opacity
    return picture


def _half_pixels(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middles and lengths of equal pieces of a polyline."""
    length = length_of(points)
    count = int(2 * length) + 1
    return points_at(points, (np.arange(count) + 0.5) * length / count), np.full(count, length / count)
