"""The panel's sentences, where they depend on a result."""

import re
from collections.abc import Callable

import numpy as np

from linesr_napari._library import DEFAULT_SIGNIFICANCE, FWHM_PER_SIGMA, Spacing, explain
from linesr_napari._results.colours import figure
from linesr_napari._results.findings import Findings
from linesr_napari._viewer.source import Source

# The library names its arguments, and the panel has other names for them.
CONTROLS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"set black_ridges": "tick “Dark lines”",
    r"add --black-ridges \(black_ridges=True\)": "tick “Dark lines”",
    r"leave out --black-ridges \(black_ridges=False\)": "untick “Dark lines”",
    r"give drift=True \(--drift\)": "tick “Remove drift” under Options, and track again",
    r"(give|leave out) --transpose": lambda match: f"{'tick' if match[1] == 'give' else 'untick'} “Time runs across”",
    r"give --frame-interval": "type the time step",
    r"Give --pixel-size and --frame-interval": "Type the time step, and the pixel size under Options > More",
    r"Each of the \d+ planes was taken for a kymograph.*": "Only the plane on screen was taken for a kymograph.",
    r"take sigma from": "type the PSF sigma: take it from",
    r"the value of sigma": "the PSF sigma",
    r"method=['\"]frank-wolfe['\"]": "the method Frank-Wolfe",
    r"It must be True where a pixel is to be used.*": "Paint or draw a larger area.",
    r" Choose an evenly spaced part with --frames.": "",
    r", so set labels to 0 outside the mask": ", so keep the cells within that part",
    r"^image\b": "The image",
    r"^mask\b": "The mask or region",
    r"^profile\b": "The profile",
}
SLICE_BY_SLICE = (
    "The slices were traced one by one, so the totals count a filament many times: once in each slice that shows it. "
    "For a z-stack, tick “in 3-D”."
)
COMPILING = "The first run is compiling code for this computer, which can take a minute. Later runs start at once."


def in_plain_words(problem: Exception | str) -> str:
    if isinstance(problem, MemoryError):
        return "There is not enough memory. Try one frame, or the visible view."
    text = problem if isinstance(problem, str) else explain(problem)
    for pattern, words in CONTROLS.items():
        text = re.sub(pattern, words, text)
    return text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def pixel_size(source: Source) -> str:
    if source.calibration.spacing is None:
        return "No pixel size is known. Type it under Options."
    sizes = " \N{MULTIPLICATION SIGN} ".join(dict.fromkeys(f"{1000 * size:.4g}" for size in source.calibration.spacing))
    return f"Pixels of {sizes} nm, {source.calibrated_by}."


def psf_width(sigma: float, spacing: Spacing | None) -> str:
    width = FWHM_PER_SIGMA * sigma
    fwhm = f"{1000 * width * np.mean(spacing):.0f} nm" if spacing else f"{width:.1f} px"
    return f"Estimated: sigma {sigma:.2f} px, FWHM {fwhm}."


def field_figures(figures: dict[str, float]) -> dict[str, str]:
    """The figures of `Filaments.summarize`, under their titles and with their units."""
    suffix, unit, angle = ("_um", "µm", "physical_") if "length_um" in figures else ("", "px", "")
    persistence, error = (figures[f"persistence_length{kind}{suffix}"] for kind in ("", "_error"))
    curvature = figures["curvature_per_um" if suffix else "curvature"]
    if "density_per_um2" in figures:
        density = {"Length per volume": f"{figure(figures['density_per_um2'])} µm / µm³"}
    else:
        density = {"Length per area": f"{figure(figures['density_per_um' if suffix else 'density'])} {unit} / {unit}²"}
    return {
        "Filaments": f"{figures['count']:,}",
        "Total length": f"{figure(figures[f'length{suffix}'])} {unit}",
        "Median length": f"{figure(figures[f'median_length{suffix}'])} {unit}",
        **density,
        "Mean orientation": f"{figure(np.degrees(figures[f'{angle}orientation']))}° from vertical",
        "Order, 0 to 1": figure(figures[f"{angle}orientation_order"]),
        "Curvature": f"{figure(curvature)} per {unit}" if np.isfinite(curvature) else "too short to tell",
        "Junctions": f"{figures['junctions']:,}",
        "Persistence length": f"{figure(persistence)} ± {figure(error)} {unit}"
        if np.isfinite(persistence)
        else "too short to tell",
    }


def super_resolved(frames: int) -> str:
    return (
        f"Super-resolved the image{_in(frames)}. Press V to compare. "
        "The hidden layer “misfit” shows what it does not explain, in units of the noise."
    )


def inpainted(frames: int) -> str:
    return f"Restored the straight lines{_in(frames)}; all else became background. If none shows, check “Dark lines”."


def summary(findings: Findings, dropped: int) -> str:
    """`dropped` are the candidates that the run did not keep for the slider."""
    where, count = _in(len(findings.planes)), findings.count(findings.shown_from)
    if findings.grid.has_volumes and (voxel := findings.calibration.voxel_size):
        sizes = " \N{MULTIPLICATION SIGN} ".join(f"{size:.4g}" for size in voxel)
        where += f", in 3-D with voxels of {sizes} µm (z, y, x)"
    left_out = _left_out(findings, findings.count() - count + dropped)
    if count and findings.time_axis is not None:
        tracks = np.unique(np.concatenate([tracing.labels["track"] for tracing in findings.planes.values()]))
        return f"Found {counted(len(tracks), 'track')}{where}. Each keeps its colour.{left_out}"
    if count:
        return f"Found {counted(count, findings.noun)}{where}.{left_out}"
    advice = "a shorter minimum length" if findings.noun == "filament" else "“Trace filaments” if they are curved"
    otherwise = f" Under Options, try “Dark lines”, another PSF sigma, or {advice}."
    return f"No {findings.noun} was found{where}.{left_out or otherwise}"


def _left_out(findings: Findings, count: int) -> str:
    if not count:
        return ""
    least, (verb, them) = findings.least_significance, ("was", "it") if count == 1 else ("were", "them")
    cause = "as noise or texture" if least <= DEFAULT_SIGNIFICANCE else f"with a significance below {least:g}"
    remedy = "lower the significance slider" + ("" if findings.time_axis is None else " and track again")
    return f" {counted(count, 'candidate')} {verb} left out {cause}; to see {them}, {remedy}."


def not_kept(findings: Findings) -> str:
    """For a slider that is below what the run kept."""
    verb = "Trace" if findings.time_axis is None else "Track"
    return f"This run kept nothing below {findings.kept_from:g}. {verb} again to get those candidates."


def _in(frames: int) -> str:
    return f" in {frames} frames" if frames > 1 else ""
