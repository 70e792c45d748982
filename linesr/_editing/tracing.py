"""What was found in one plane, as a person has corrected it so far. Each correction gives a new `Tracing`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from linesr._editing.changes import Chain, Change
from linesr._editing.curve import Curve, with_curves
from linesr._editing.picking import paths_near
from linesr._editing.refit import OUTSIDE, Patch, Plane, Zone, refit
from linesr._geometry.angles import normal_of
from linesr._motion.splice import moved
from linesr._results.filaments import Filaments
from linesr._results.lines import Lines

SAME_RIDGE = 2.0  # sigmas; a path this close to a drawn one lies on the ridge to which that will be fitted


@dataclass(frozen=True, eq=False)
class Tracing:
    """`labels` are the columns that stay with a filament: its "id", its "track", and any that a person has added.

    Versions share all that is the same in them, so a long history is cheap.
    """

    found: Filaments | Lines
    labels: dict[str, np.ndarray]
    next_id: int  # never used before, so that an id means one filament in all versions
    patches: tuple[Patch, ...] = ()
    along: dict[str, list[np.ndarray]] = field(default_factory=dict)  # further values per point, until it is refitted

    @classmethod
    def of(cls, found: Filaments | Lines, **labels: np.ndarray) -> "Tracing":
        labels = {"id": np.arange(len(found))} | labels
        return cls(found, labels, int(labels["id"].max(initial=-1)) + 1)

    @property
    def ids(self) -> np.ndarray:
        return self.labels["id"]

    @property
    def filaments(self) -> Filaments:
        if not isinstance(self.found, Filaments):
            raise ValueError("Straight lines can only be deleted. Trace the image as filaments to correct them.")
        return self.found

    @property
    def paths(self) -> list[np.ndarray]:
        return self.found.paths if isinstance(self.found, Filaments) else list(self.found.endpoints)

    def residual(self) -> np.ndarray:
        """With the refits. A result that was read back has none of its own, so it is NaN away from them."""
        own = self.found._residual
        residual = np.full(self.found._shape, np.nan, np.float32) if own is None else own.copy()
        for patch in self.patches:
            residual[patch.pixels] = patch.values
        return residual

    def shifted(self, offset: np.ndarray) -> Filaments | Lines:
        """In the coordinates of a larger image, in which this one's first pixel is at `offset`."""
        found = self.found
        if not offset.any():
            return found
        if isinstance(found, Filaments):
            return moved(found, np.append(0, offset) if found._is_stack else offset)
        strokes = [np.column_stack([stroke[:, :2] + offset, stroke[:, 2:]]) for stroke in found._strokes]
        dists = found.dists + normal_of(found.angles) @ offset
        return found._replace(dists=dists, endpoints=found.endpoints + offset, _strokes=strokes)

    def embedded(self, offset: np.ndarray, shape: tuple[int, ...]) -> Filaments | Lines:
        """Shifted, and with the (row, col) shape of that larger image. It has no residual."""
        area = {"_area": self.found._area_used} if isinstance(self.found, Filaments) else {}
        return self.shifted(offset)._replace(residual=None, _shape=(*self.found._shape[:-2], *shape), **area)

    def take(self, index: np.ndarray) -> "Tracing":
        labels = {name: column[index] for name, column in self.labels.items()}
        along = {name: [values[k] for k in index] for name, values in self.along.items()}
        return replace(self, found=self.found._take(index), labels=labels, along=along)

    def without(self, ids: Collection[int]) -> "Tracing":
        """The others are not refitted: one that is real but unwanted would lend them its light."""
        return self.take(np.flatnonzero(~np.isin(self.ids, list(ids))))

    def are_significant(self, least: float) -> np.ndarray:
        """What a person has corrected counts in any case, as does all whose significance is not known."""
        if not (least and isinstance(self.found, Filaments)):
            return np.ones(len(self.ids), bool)
        return ~(self.found.significances < least) | self.found._edited

    def significant(self, least: float) -> "Tracing":
        kept = np.flatnonzero(self.are_significant(least))
        return self if len(kept) == len(self.ids) else self.take(kept)

    def insignificant(self, least: float) -> "Tracing":
        return self.take(np.flatnonzero(~self.are_significant(least)))

    def doubtful_junctions(self) -> np.ndarray:
        points, are_doubtful, _ = self.filaments._junctions
        return points[are_doubtful]

    def drawn_over(self, change: Change) -> list[int]:
        """The ids of the filaments that lie for the most part under what the change draws anew."""
        reach, paths, covered = SAME_RIDGE * float(np.mean(self.found.sigma)), self.paths, []
        for curve in (chain.curve for chain in change.chains):
            drawn = curve.points[np.isnan(curve.samples["amplitude"])]
            if len(drawn) > 1:
                nearby = paths_near(dict(enumerate(paths)), drawn.min(axis=0) - reach, drawn.max(axis=0) + reach)
                covered += [k for k in nearby if np.median(KDTree(drawn).query(paths[k])[0]) < reach]
        return self.ids[covered].tolist()

    def corrected(self, change: Change, plane: Plane, next_track: int = 0, ignored: Collection[int] = ()) -> "Tracing":
        """Make the change, and refit it with its neighbours. A filament that is new begins a track of its own.

        Those whose ids are `ignored` take no part in the fit.
        """
        filaments = self.filaments
        zone = Zone(change.focus, filaments, plane)
        if not zone.used.any():
            raise ValueError(OUTSIDE)
        heirs = _heirs(change.chains)
        edited = [
            chain.curve.reversed() if parent is not None and chain.shares[parent] < 0 else chain.curve
            for chain, parent in zip(change.chains, heirs, strict=True)
        ]
        nearby = paths_near(dict(enumerate(filaments.paths)), zone.low, zone.high)
        neighbours = {
            k: Curve.of(filaments, k) for k in nearby if k not in change.replaced and self.ids[k] not in ignored
        }
        curves, patch = refit([*edited, *neighbours.values(), *change.cut_off], zone, filaments, plane)
        refitted = zip(neighbours, curves[len(edited) :], strict=False)
        shifted = {k: curve for k, curve in refitted if curve is not neighbours[k]}
        new = [*zip(heirs, curves, strict=False), *shifted.items()]
        if any(np.isnan(curve.samples["amplitude"]).any() for _, curve in new):
            raise ValueError(OUTSIDE)

        fresh = {"id": count(self.next_id), "track": count(next_track)}
        labels = {
            name: np.concatenate([column, _inherited(column, [k for k, _ in new], fresh.get(name))])
            for name, column in self.labels.items()
        }
        blanks = [np.full(len(curve.points), np.nan) for _, curve in new]
        along = {name: [*values, *blanks] for name, values in self.along.items()}
        found = with_curves(filaments, [curve for _, curve in new])
        grown = Tracing(found, labels, next(fresh["id"]), (*self.patches, patch), along)
        kept = np.delete(np.arange(len(grown.ids)), [*change.replaced, *shifted])
        return grown.take(kept[np.argsort(grown.ids[kept])])


def _heirs(chains: list[Chain]) -> list[int | None]:
    """Whose labels each chain takes over. The longest shares choose first."""
    heirs: list[int | None] = [None] * len(chains)
    claims = [(-abs(share), number, k) for number, chain in enumerate(chains) for k, share in chain.shares.items()]
    for _, number, parent in sorted(claims):
        if heirs[number] is None and parent not in heirs:
            heirs[number] = parent
    return heirs


def _inherited(column: np.ndarray, parents: list[int | None], fresh: Iterator[int] | None) -> np.ndarray:
    blank = "" if column.dtype.kind in "OU" else np.nan
    return np.array([column[k] if k is not None else blank if fresh is None else next(fresh) for k in parents])
