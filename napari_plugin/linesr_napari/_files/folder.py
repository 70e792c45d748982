"""Open a results folder, for more corrections: the image, and the results of each of its series and channels."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.notifications import show_warning

import linesr
from linesr_napari._files.images import InputFile, is_results, layer_name, slider_axes
from linesr_napari._library import (
    DEFAULT_SIGNIFICANCE,
    RECORD_NAME,
    HiddenTables,
    LoadedSettings,
    Plane,
    PlaneIndex,
    Results,
    Settings,
    Tracing,
    facts_of,
    has_same_content,
    rebuild,
    undo_interrupted,
)
from linesr_napari._results.columns import tracing_from
from linesr_napari._results.findings import Findings, Folder
from linesr_napari._results.grid import Grid
from linesr_napari._results.history import History
from linesr_napari._results.overlay import Overlay
from linesr_napari._viewer.raster import Position

USUAL_CANVAS = 700  # px of the screen; a reader is not told of the viewer
REVIEWED_JOBS = ("trace", "track", "detect")


def get_reader(path: str | list[str]) -> Callable[[str], list[Layer]] | None:
    return read_folder if isinstance(path, str) and is_results(_folder(path)) else None


def read_folder(path: str) -> list[Layer]:
    undo_interrupted(location := _folder(path).resolve(), RECORD_NAME)
    results = linesr.io.read_results(location)
    if results.record["job"] not in REVIEWED_JOBS:
        raise ValueError(f"{location} holds results of `linesr {results.record['job']}`. Open its pictures and tables.")
    folder, file = Folder(location, results.record, results.calibrations), _find_input(location, results)
    for number, filed in enumerate(file.series[: len(results.sizes)] if file else []):
        depth = {name: getattr(filed.calibration, name) for name in ("slice_spacing", "z_descends")}
        folder.calibrations[number] = replace(folder.calibrations[number], **depth)
    hidden = HiddenTables(location, results.record)
    if hidden.are_lost:
        show_warning("The tables of the filaments that the slider hid are missing, so only the others are shown.")
    layers: list[Layer] = []
    for series in sorted({index.series for index in results}):
        images = file.layers(series) if file else {}
        layers += dict.fromkeys(reversed(images.values()))
        for c in sorted({index.c for index in results if index.series == series}):
            findings = _findings(results, hidden, folder, file, PlaneIndex(series, c=c))
            overlay = Overlay(findings, max(findings.grid.shape) / USUAL_CANVAS)
            if images:
                overlay.follow(images[c])
            overlay.keep_names()
            folder.parts.append(findings)
            layers += overlay.layers.values()
    return layers


def _folder(path: str) -> Path:
    return Path(path).parent if Path(path).name == RECORD_NAME else Path(path)


def _find_input(folder: Path, results: Results) -> InputFile | None:
    recorded = results.record["input"]
    # A folder with "sliders" has the slice spacing of a layer, which the user may have set.
    is_chosen = bool(results.record["settings"].get("slice_spacing")) or "sliders" in results.record
    for path in ((folder / recorded["relative_path"]).resolve(), Path(recorded["path"])):
        if has_same_content(recorded, path):
            try:
                file = InputFile(path, results.sizes, results.calibrations, is_chosen)
            except ImportError as error:
                show_warning(f"Only the results are shown, without their image. {error}")
                return None
            if [series.sizes for series in file.series[: len(results.sizes)]] == results.sizes:
                return file
    show_warning("The image of these results has moved or changed, so only they are shown.")
    return None


def _findings(
    results: Results, hidden: HiddenTables, folder: Folder, file: InputFile | None, first: PlaneIndex
) -> Findings:
    sizes, shape = results.sizes[first.series], tuple(results.record["series"][first.series]["shape"][3:])
    axes, settings = slider_axes(results.sizes, first.series), _settings(results.record)
    indices = {
        tuple(index[1 + axis] for axis in axes): index
        for index in results
        if (index.series, index.c) == (first.series, first.c)
    }
    calibration = folder.calibrations[first.series]
    planes = {at: _tracing(results, hidden, index) for at, index in indices.items()}
    least, kept_from = _slider(results.record, first)
    z_axis = axes.index(1) if settings.three_d else None
    grid = Grid(tuple(sizes[axis] for axis in axes), (len(axes), len(axes) + 1), np.zeros(2, int), shape, z_axis)

    def read_whole(position: Position) -> np.ndarray | None:
        if file is None:
            return None
        return (file.read_volume if settings.three_d else file.read)(indices[position])

    return Findings(
        name=layer_name(
            folder.path.name, first.series if len(results.sizes) > 1 else None, first.c if sizes[2] > 1 else None
        ),
        grid=grid,
        settings=settings,
        path=file.path if file else None,
        sizes=results.sizes,
        plane_shape=shape,
        calibration=calibration,
        indices=indices,
        history=History(planes, was_corrected=bool(results.record.get("corrected"))),
        read=_reader(file, indices, settings) if file else None,
        read_whole=read_whole,
        time_axis=0 if settings.job == "track" and axes else None,
        least_significance=least,
        kept_from=least if hidden.are_lost else kept_from,
        folder=folder,
    )


def _tracing(results: Results, hidden: HiddenTables, index: PlaneIndex) -> Tracing:
    found, tables = results[index], results.planes[index]
    facts = facts_of(found)
    if whole := hidden.added_to(tables, index, facts.get("voxel_size")):
        are_dark = bool(results.record["settings"].get("black_ridges"))
        found, tables = rebuild(whole, facts, found._shape, are_dark), whole
    return tracing_from(found, tables, results.calibrations[index.series])


def _slider(record: dict[str, Any], first: PlaneIndex) -> tuple[float, float]:
    """Where the slider stood for one series and channel, and the significance below which nothing was kept."""
    for slider in record.get("sliders", []):
        if (slider["series"], slider["c"]) == (first.series, first.c):
            return slider["least"], slider["kept_from"]
    if record["job"] == "detect":
        return 0.0, 0.0
    least = record["settings"].get("min_significance")
    if least is None:  # the plugin of earlier releases dropped what its slider hid
        least = max(record.get("least_significance", 0.0), DEFAULT_SIGNIFICANCE)
    return least, least


def _settings(record: dict[str, Any]) -> Settings:
    known = {field.name for field in fields(Settings)}
    values = {name: value for name, value in record["settings"].items() if name in known}
    return Settings(
        record["job"], **{name: each["path"] if isinstance(each, dict) else each for name, each in values.items()}
    )


def _reader(file: InputFile, indices: dict[Position, PlaneIndex], settings: Settings) -> Callable[[Position], Plane]:
    @lru_cache(maxsize=1)
    def read(position: Position) -> Plane:
        """With the mask and the PSF of the run."""
        index = indices[position]
        with closing(LoadedSettings(settings)) as loaded:
            image = file.read_volume(index) if settings.three_d else file.read(index)
            mask = loaded.read_mask(file.series[index.series], index)
        assert image is not None  # it was traced
        return Plane(image, mask, loaded.psf, settings.black_ridges, settings.fixed_width)

    return read
