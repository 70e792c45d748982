"""One plane with the faults of its scanner, its camera and its export taken out, and a sentence on each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from linesr._imaging.clipping import NO_CLIPPING, Clipping, extrapolate_peaks, find_clipped, find_overlays
from linesr._imaging.observation import Observation, fill_holes
from linesr._imaging.psf import Psf
from linesr._imaging.scan_lines import find_dropped, find_scars, find_stripes
from linesr._runtime.notes import Note, group_by_kind

UNDERSAMPLED = 0.75  # px; below this sigma, a filament's image depends on where it lies between pixels
NOTEWORTHY = 1e-3  # the share of clipped pixels from which brightness is affected enough to say so
SHARP_MARKS = Note(
    "Marks too sharp for the optics, probably cosmic rays, dead pixels, burnt-in text or a scale bar, were left out.",
    "sharp marks",
)
BINARY = Note(
    "The image has only two values, so it is probably a mask or a skeleton: positions and errors mean little, "
    "so trace the image that it was made from.",
    "binary",
)


@dataclass(frozen=True)
class Repaired:
    """In `observation`, clipped pixels count as used. `seen` adds the scars: filaments are not cut at them."""

    observation: Observation
    seen: np.ndarray
    clipping: Clipping
    notes: tuple[Note, ...]


def repair(observation: Observation, psf: Psf | None = None) -> Repaired:
    """Of a stack, or of the first channel. `psf` is the one that the caller gave, if any."""
    plane, used = observation.image.astype(np.float32), observation.usable.copy()
    used |= observation.saturated if observation.is_stack else observation.saturated[0]
    notes, clipping, seen = [SHARP_MARKS] * observation.had_clusters, NO_CLIPPING, used
    planes = plane.reshape(-1, *observation.shape)
    if _is_binary(plane, used):
        notes.append(BINARY)
    else:
        above, below = find_clipped(plane, used, 1), find_clipped(plane, used, -1)
        if plane.ndim == 2 and above.any() and not below.any() and (overlays := find_overlays(plane, above)).any():
            seen = used = used & ~overlays
            fill_holes(plane, used)
            notes = [SHARP_MARKS]
        if _has_soft_lines(psf, below):
            mended = [_mend_scan_lines(*pair, notes) for pair in zip(planes, used.reshape(planes.shape), strict=True)]
            used = used & ~np.reshape(mended, used.shape)
        above &= used
        below &= used
        if above.any() or below.any():
            bounds = [float(plane[side].mean()) if side.any() else 0.0 for side in (below, above)]
            clipping = Clipping(np.flatnonzero(below), bounds[0], np.flatnonzero(above), bounds[1])
            notes += _describe(clipping, used, observation.scale < 0)
        for own, clipped in zip(planes, above.reshape(planes.shape), strict=True):
            if clipped.any():
                extrapolate_peaks(own, clipped)
    repaired = replace(
        observation, planes=planes, used=used.reshape(planes.shape), saturated=np.broadcast_to(False, planes.shape)
    )
    return Repaired(repaired, seen, clipping, _one_of_each_kind(notes, "One slice of several: "))


def mend_scan_lines(observation: Observation, psf: Psf | None) -> tuple[Observation, tuple[Note, ...]]:
    """Only the scars, dropped lines and stripes of each channel. Clipped pixels stay left out."""
    planes, used = observation.planes.copy(), observation.used.copy()
    notes = [SHARP_MARKS] * observation.had_clusters
    for plane, usable, saturated in zip(planes, used, observation.saturated, strict=True):
        if _has_soft_lines(psf, find_clipped(plane, usable, -1)) and not _is_binary(plane, usable):
            usable &= ~_mend_scan_lines(plane, usable | saturated, notes)
    return replace(observation, planes=planes, used=used), _one_of_each_kind(notes, "One channel of several: ")


def _one_of_each_kind(notes: list[Note], prefix: str) -> tuple[Note, ...]:
    """Where the planes differ in their figures, the first stands for all."""
    kinds = group_by_kind({place: [note] for place, note in enumerate(dict.fromkeys(notes))})
    return tuple(Note(prefix * (len(own) > 1) + own[min(own)], kind) for kind, own in kinds.items())


def _has_soft_lines(psf: Psf | None, clipped_at_black: np.ndarray) -> bool:
    """A real line may be as sharp as a scar if the PSF is undersampled, or if its feet are cut off."""
    return (psf is None or min(psf.sigmas) >= UNDERSAMPLED) and bool(clipped_at_black.mean() < 0.5)


def _is_binary(plane: np.ndarray, used: np.ndarray) -> bool:
    """Two values, in connected shapes. Sparse photons have two values too, but lie apart."""
    if not np.isin(plane[:: len(plane) // 16 + 1], (0, 1)).all() or not np.isin(plane, (0, 1)).all():
        return False
    lit = (plane == (plane.mean() < 0.5)) & used
    return bool(lit.sum() > 4 * ndimage.label(lit, np.ones((3,) * plane.ndim))[1])


def _mend_scan_lines(plane: np.ndarray, used: np.ndarray, notes: list[Note]) -> np.ndarray:
    """Interpolate across scars and dropped lines, and subtract stripes. Return the pixels that were interpolated."""
    mended = np.zeros(plane.shape, bool)
    ways = ("rows", plane, used, mended), ("columns", plane.T, used.T, mended.T)
    for name, values, usable, marks in ways:
        faults = find_scars(values, usable)
        faults[find_dropped(values, usable)] = True
        faults &= usable
        if faults.any():
            for line, holes in zip(values.T, faults.T, strict=True):
                if holes.any() and not holes.all():
                    line[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), line[~holes])
            marks |= faults
            text = (
                f"{np.count_nonzero(faults.any(axis=1))} {name} with scars too sharp for the optics, "
                "probably faults of the scanner or the camera, were bridged."
            )
            notes.append(Note(text, f"scars in {name}"))
    for name, values, usable, marks in ways:
        if (stripes := find_stripes(values, usable & ~marks)) is not None:
            values -= stripes[:, None]
            text = f"Stripes along the {name}, probably a fixed pattern of the camera, were subtracted."
            notes.append(Note(text, f"stripes along {name}"))
    return mended


def _describe(clipping: Clipping, used: np.ndarray, inverted: bool) -> list[Note]:
    shares = np.array([len(clipping.below), len(clipping.above)])[:: -1 if inverted else 1] / np.count_nonzero(used)
    ends = {end: share for end, share in zip(("black", "white"), shares, strict=True) if share > NOTEWORTHY}
    if not ends:
        return []
    parts = " and ".join(f"{share:.1%} at {end}" for end, share in ends.items())
    text = (
        f"Pixels are clipped ({parts}), probably by saturation or an 8-bit export, and were taken as bounds: "
        "amplitudes and widths are less sure there."
    )
    return [Note(text, f"clipped at {' and '.join(ends)}")]
