"""The planes of an input, once all are done."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from linesr._results.filaments import Filaments
from linesr._results.lines import Lines
from linesr.batch._plan.selection import Selection
from linesr.batch._plan.settings import Settings
from linesr.batch._store.checkpoint import Checkpoint
from linesr.io._read_results import ByPlane
from linesr.io._rebuild import rebuild
from linesr.io._stack import PlaneIndex
from linesr.io._tables import Tables, placed

if TYPE_CHECKING:
    from linesr.io._tracks import StoredMovie


@dataclass(frozen=True)
class SavedPlanes:
    """An input whose planes are all done. `indices` leaves out those that had no pixel to use.

    `shown` are the planes of overlay.png, by default the first, and `notes` are messages about the whole input.
    """

    checkpoint: Checkpoint
    indices: list[PlaneIndex]
    selections: list[Selection]
    settings: Settings
    shown: tuple[PlaneIndex, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        """The word for what lies at an index."""
        return "stack" if self.settings.three_d else "plane"

    def tables(self) -> ByPlane[Tables]:
        return ByPlane(self.indices, self._tables)

    def _tables(self, index: PlaneIndex) -> Tables:
        tables = self.checkpoint.tables(index)
        if "linesr_version" in self.checkpoint.facts(index):
            return tables
        return placed(tables, index, self.selections[index.series].calibration)  # 0.1.0 knew no recorded times

    def result(self, index: PlaneIndex) -> Filaments | Lines:
        """Without its residual. It is made from the tables unless it was saved itself."""
        if (filaments := self.checkpoint.filaments(index)) is not None:
            return filaments
        tables, facts = self.checkpoint.tables(index), self.checkpoint.facts(index)
        return rebuild(tables, facts, self.selections[index.series].shape, self.settings.black_ridges)

    def movies(self) -> list["StoredMovie"]:
        from linesr.io._tracks import split_into_movies  # loads Numba, which other jobs' outputs do without

        sizes, calibrations = zip(*((each.sizes, each.calibration) for each in self.selections), strict=True)
        return split_into_movies(self.indices, sizes, calibrations)

    def blank_copy(self) -> "SavedPlanes":
        """With an empty checkpoint, which goes when this one does."""
        checkpoint = Checkpoint(self.checkpoint.path / "revised")
        checkpoint.discard()
        checkpoint.path.mkdir()
        return replace(self, checkpoint=checkpoint)
