"""The frames that are being linked, each with the filaments that it is at present believed to hold."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from linesr._geometry.polylines import box_of, length_of, tangents
from linesr._imaging.interpolation import sample
from linesr._motion.paths import normals_to, stepped
from linesr._results.filaments import Filaments

LONGEST_GAP = 3  # frames in which a filament may go unseen and keep its track
SAME_PLACE = 2.0  # sigmas; two paths that are further apart are resolved, and so lie on different ridges
SAME_LENGTH = 3.0  # sigmas; about what a tip loses or gains where it meets another filament
SHORTEST_PIECE = 4.0  # sigmas; a shorter piece of filament looks like a spot

SURROUNDINGS = 6.0  # sigmas around a path, from which its background is taken
BACKGROUND_QUANTILE = 0.35  # below the median, since filaments fill a part of those surroundings
SMOOTHING = 0.6  # sigmas; lowers the noise, and leaves a gap of two sigmas dark
CREST_OFFSETS = np.linspace(-1, 1, 5)  # sigmas across a rough path, at which its ridge's crest is sought


@dataclass(eq=False)
class Detection:
    """One filament in one frame: a trace, as the tracer gave it, or a repair, which has yet to be fitted."""

    path: np.ndarray
    sigma: float
    trace_number: int | None  # among the frame's traces; None for a repair
    trace_shares: dict[int, float]  # by the number of a trace, the px of it that this path is made of
    agreeing_frames: int = 1  # in how many successive frames the tracer found this same filament
    is_steady: bool = False  # whether it kept its length for long enough to be one filament beyond doubt
    track_id: int | None = None  # once its frame is final
    track: "Track" = field(default_factory=lambda: Track())
    full_path: np.ndarray = field(init=False)  # with any end that was predicted and not traced
    predicted_frames: int = 0  # in how many successive frames it has had such an end

    def __post_init__(self) -> None:
        self.full_path = self.path

    @property
    def is_repair(self) -> bool:
        return self.trace_number is None

    @cached_property
    def length(self) -> float:
        return length_of(self.path)

    @cached_property
    def steps(self) -> np.ndarray:
        return stepped(self.path, self.sigma)

    @cached_property
    def box(self) -> np.ndarray:
        return box_of(self.path)

    def shares_of(self, points: int) -> dict[int, float]:
        """The `trace_shares` of so many of its points."""
        return {number: length * points / len(self.path) for number, length in self.trace_shares.items()}


@dataclass(eq=False)
class Track:
    """Detections by their frame's number. A track that has been extended gives none of them up to another."""

    detections: dict[int, Detection] = field(default_factory=dict)
    is_extended: bool = False

    def add(self, number: int, detection: Detection) -> None:
        """Take the detection from the track that had it."""
        del detection.track.detections[number]
        self.detections[number], detection.track = detection, self

    def traces(self) -> list[Detection]:
        return [detection for detection in self.detections.values() if not detection.is_repair]


class Frame:
    """`image` has the filaments' own polarity, and `mask` may be None."""

    def __init__(self, number: int, image: np.ndarray, mask: np.ndarray | None, traced: Filaments) -> None:
        self.number, self.image, self.mask, self.traced = number, image, mask, traced
        self.sigma = traced._mean_sigma
        self.is_final = False
        self.detections: list[Detection] = []
        self._boxes = np.empty((0, 2, 2))
        self.add([Detection(path, self.sigma, k, {k: traced.lengths[k]}) for k, path in enumerate(traced.paths)])

    def add(self, detections: list[Detection]) -> None:
        """Each begins as a track of its own."""
        for detection in detections:
            detection.track.detections[self.number] = detection
        self.detections += detections
        self._boxes = np.concatenate([self._boxes, np.reshape([each.box for each in detections], (-1, 2, 2))])

    def remove(self, detection: Detection) -> None:
        del detection.track.detections[self.number]
        self._boxes = np.delete(self._boxes, self.detections.index(detection), axis=0)
        self.detections.remove(detection)

    def near(self, box: np.ndarray, reach: float) -> list[Detection]:
        """The detections that may come within `reach` px of a box."""
        overlap = (self._boxes[:, 0] <= box[1] + reach) & (self._boxes[:, 1] >= box[0] - reach)
        return [self.detections[k] for k in np.flatnonzero(overlap.all(axis=1))]

    def are_visible(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is on a pixel of the image that is to be used."""
        pixels = np.rint(points).astype(int)
        visible = ((pixels >= 0) & (pixels < self.image.shape)).all(axis=1)
        at = tuple(pixels[visible].T)
        visible[visible] = np.isfinite(self.image[at]) & (True if self.mask is None else self.mask[at])
        return visible

    def crop(self, box: np.ndarray, margin: float) -> tuple[tuple[slice, slice], np.ndarray]:
        """The pixels around a box, and the first of them."""
        corner = np.clip(np.floor(box[0] - margin).astype(int), 0, np.subtract(self.image.shape, 1))
        end = np.clip(np.ceil(box[1] + margin).astype(int) + 1, corner + 1, self.image.shape)
        return (slice(corner[0], end[0]), slice(corner[1], end[1])), corner

    def ridge_heights(self, path: np.ndarray) -> np.ndarray:
        """The height above the background at each point of a rough path: the most within a sigma to either side."""
        pixels, corner = self.crop(box_of(path), SURROUNDINGS * self.sigma)
        patch = self.image[pixels] * (-1.0 if self.traced._black_ridges else 1.0)
        used = np.isfinite(patch) & (True if self.mask is None else self.mask[pixels])
        if not used.any():
            return np.zeros(len(path))
        patch = ndimage.gaussian_filter(np.where(used, patch, np.median(patch[used])), SMOOTHING * self.sigma)
        background = np.quantile(patch[used], BACKGROUND_QUANTILE)
        across = self.sigma * CREST_OFFSETS[:, None, None] * normals_to(tangents(path))
        return sample(patch - background, path - corner + across).max(axis=0) * self.are_visible(path)
