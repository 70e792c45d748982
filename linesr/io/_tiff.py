"""Sort the pages of a TIFF file into series of frames, slices and channels."""

import logging
import math
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPageSeries

from linesr.io._calibration import Calibration, read_calibration
from linesr.io._stack import ImageFile, Series
from linesr.io._tiff_pages import PageReader

CHANNEL_AXES = "CSEH"  # tifffile's letters for channel, colour sample, wavelength and lifetime
UNNAMED_AXES = "IQ"
PREVIEW_NAMES = {"thumbnail", "label", "macro", "overview"}

# Without a handler, Python prints tifffile's remarks on harmless flaws, such as a date that it cannot parse.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_tiff(path: Path) -> ImageFile:
    tiff = TiffFile(path)
    try:
        stored = [series for series in tiff.series if not _is_preview(series)] or tiff.series[:1]
        _check_whole(tiff, stored)
        reader = PageReader(tiff)
        found = [part for series in stored for part in _split(series, read_calibration(tiff, series), reader)]
        owners = {page.parent for series in stored if series.is_multifile for page in series if page is not None}
        companions = sorted({Path(owner.filehandle.path).resolve() for owner in owners} - {path.resolve()})
        return ImageFile(_join_single_planes(found), reader.close, companions)
    except BaseException:
        tiff.close()
        raise


def _is_preview(series: TiffPageSeries) -> bool:
    page = series.keyframe
    return page.is_reduced or page.is_mask or (series.kind != "ome" and series.name.lower() in PREVIEW_NAMES)


def _check_whole(tiff: TiffFile, stored: list[TiffPageSeries]) -> None:
    """tifffile makes do with the pages that it finds, and a stack that lost its end would pass for a shorter one."""
    if not stored or not all(series.size for series in stored):
        raise ValueError("it holds no image")
    kind = stored[0].kind
    if kind in ("generic", "uniform") and tiff.is_imagej:
        promised = (tiff.imagej_metadata or {}).get("images", 1)
        # Programs that save one plane of a stack often copy its description, but then the file is no longer than that.
        if len(tiff.pages) < promised and tiff.filehandle.size > 2 * stored[0].keyframe.nbytes:
            raise ValueError(f"it should hold {promised} planes")
    if kind not in ("imagej", "stk", "lsm", "scanimage") and _has_lost_pages(tiff):
        raise ValueError("its last pages are missing")


def _has_lost_pages(tiff: TiffFile) -> bool:
    """Whether the last page that can be read points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0] != 0


def _split(series: TiffPageSeries, calibration: Calibration, reader: PageReader) -> list[Series]:
    """Give each of tifffile's axes a role. Those that have none, such as stage positions, make separate series."""
    axes, shape = series.axes, list(series.shape)
    strides = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    if "S" in axes:
        shape[axes.index("S")] -= _count_alpha(series)
    row, col = _plane_axes(axes, shape)
    notes: tuple[str, ...] = ()
    if series.kind in ("generic", "uniform") and series.keyframe.is_ome:
        notes = ("Its OME metadata is broken or belongs to other files, so its axes and pixel size are not used.",)
    if axes[row] == "Z":
        height, spacing = calibration.slice_spacing, calibration.spacing
        calibration = Calibration((height, spacing[1]) if height and spacing else None, calibration.frame_interval)
    elif axes[row] == "T":
        calibration, notes = (
            Calibration(),
            ("This is a line scan: its rows are time, so the file's scale is not used.",),
        )

    others = [k for k in range(len(axes)) if k not in (row, col) and shape[k] > 1]
    roles = [[k for k in others if axes[k] in letters] for letters in ("T", "Z", CHANNEL_AXES)]
    for k in others:
        if axes[k] in UNNAMED_AXES and [] in roles:
            roles[roles.index([])].append(k)
    spare = [k for k in others if not any(k in role for role in roles)]

    def offset(index: int, along: list[int]) -> int:
        places = np.unravel_index(index, [shape[k] for k in along]) if along else ()
        return sum(int(place) * strides[k] for place, k in zip(places, along, strict=True))

    def part(start: int) -> Series:
        def read(*tzc: int) -> np.ndarray | None:
            first = start + sum(map(offset, tzc, roles))
            return reader.read_plane(series, first, (shape[row], shape[col]), (strides[row], strides[col]))

        t, z, c = (math.prod(shape[k] for k in role) for role in roles)
        is_rgb = "S" in axes and series.keyframe.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
        own = calibration if z > 1 else replace(calibration, slice_spacing=None)
        return Series((t, z, c), (shape[row], shape[col]), series.dtype, own, read, is_rgb, notes)

    return [part(offset(index, spare)) for index in range(math.prod(shape[k] for k in spare))]


def _count_alpha(series: TiffPageSeries) -> int:
    page = series.keyframe
    if series.kind == "shaped" and page.axes.startswith("S"):
        return 0  # tifffile, unless told otherwise, stores a stack of four planes as if the last were alpha
    return sum(sample != EXTRASAMPLE.UNSPECIFIED for sample in page.extrasamples)


def _plane_axes(axes: str, shape: list[int]) -> tuple[int, int]:
    """The axes of a plane's rows and columns. A line scan has time or depth for its rows."""
    spatial = [k for k, axis in enumerate(axes) if axis not in CHANNEL_AXES]
    col = axes.index("X") if "X" in axes else spatial[-1]
    rows = [k for letter in "YZT" + UNNAMED_AXES for k in reversed(spatial) if axes[k] == letter and k != col]
    if not rows:
        raise ValueError(f"it holds no 2-D plane, only the axes {axes}")
    return next((k for k in rows if shape[k] > 1), rows[0]), col


def _join_single_planes(found: list[Series]) -> list[Series]:
    """Single planes of one kind, stored as separate series, are the frames of a file written by appending."""
    groups: dict[object, list[Series]] = {}
    for number, series in enumerate(found):
        is_single = series.sizes == (1, 1, 1) or (series.is_rgb and series.sizes[:2] == (1, 1))
        kind = (series.sizes, series.plane_shape, series.dtype, series.calibration)
        groups.setdefault(kind if is_single else number, []).append(series)

    def joined(frames: list[Series]) -> Series:
        sizes = (len(frames), *frames[0].sizes[1:])
        return replace(frames[0], sizes=sizes, read=lambda t, z, c: frames[t].read(0, z, c))

    return [joined(group) if len(group) > 1 else group[0] for group in groups.values()]
