"""The planes of an input that are done, kept on disk until its outputs are written."""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linesr._results.filaments import Filaments
from linesr._runtime.notes import NOTHING_FOUND, Note, kind_of
from linesr.batch._store.packed_filaments import pack, unpack
from linesr.io._atomic import writing
from linesr.io._results import RECORD_NAME, Record, write_record
from linesr.io._stack import PlaneIndex
from linesr.io._tables import Tables

CACHE_BYTES = 2**24  # each output file reads every plane, and opening a small one takes longer than writing it out
NOT_CACHED = ("strips/", "overlay", "filaments")  # members of a plane's file
NOTE_FACTS = ("notes", "warnings")  # JSON keeps only their text, so their kinds are saved beside them
NOTHING_FOUND_IN_0_2 = "No filament stands out"  # that release saved no kinds, and began the note with these words


@dataclass(frozen=True)
class Outcome:
    """`facts` are plain values: those of `facts_of`, "polarity", "warnings", "linesr_version" and the job's own."""

    tables: Tables
    facts: dict[str, Any]
    strips: list[bytes]  # of the rendering
    overlay: bytes | None
    filaments: Filaments | None = None  # of a movie's frame, for linking and for the tables of tracks


class Checkpoint:
    """A ZIP file for each plane. Those of earlier releases can be read, and lack some columns and facts."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._cached: dict[PlaneIndex, dict[str, bytes]] = {}  # the facts and tables of planes that have been read
        self._room = CACHE_BYTES

    def begin(self, record: Record) -> None:
        self.discard()
        self.path.mkdir(parents=True)
        write_record(self.path / RECORD_NAME, record)

    def discard(self) -> None:
        """The record goes first, so that planes left by a kill are never taken up again."""
        self._cached, self._room = {}, CACHE_BYTES
        (self.path / RECORD_NAME).unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            shutil.rmtree(self.path)

    def is_empty(self) -> bool:
        return not any(self.path.glob("*.zip"))

    def has(self, index: PlaneIndex) -> bool:
        return self._file(index).exists()

    def save(self, index: PlaneIndex, outcome: Outcome) -> None:
        self._cached.pop(index, None)
        with writing(self._file(index)) as file, zipfile.ZipFile(file, "w") as archive:
            types = {
                stem: {name: column.dtype.str for name, column in table.items()}
                for stem, table in outcome.tables.items()
            }
            kinds = {text: kind_of(text) for name in NOTE_FACTS for text in outcome.facts.get(name, ())}
            archive.writestr("facts", json.dumps(outcome.facts | {"kinds": kinds}))
            archive.writestr("types", json.dumps(types))
            for stem, table in outcome.tables.items():
                with archive.open(f"tables/{stem}", "w", force_zip64=True) as member:
                    for column in table.values():
                        member.write(np.asarray(column, "<f8").tobytes())
            for number, strip in enumerate(outcome.strips):
                archive.writestr(f"strips/{number}", strip)
            if outcome.overlay:
                archive.writestr("overlay", outcome.overlay)
            if outcome.filaments is not None:
                archive.writestr("filaments", pack(outcome.filaments))

    def facts(self, index: PlaneIndex) -> dict[str, Any]:
        facts = json.loads(self._read(index, "facts"))
        kinds = facts.pop("kinds", None)
        if kinds is None:
            kinds = {text: NOTHING_FOUND for text in facts.get("notes", ()) if text.startswith(NOTHING_FOUND_IN_0_2)}
        for name in facts.keys() & NOTE_FACTS:
            facts[name] = [Note(text, kinds.get(text, "")) for text in facts[name]]
        return facts

    def filaments(self, index: PlaneIndex) -> Filaments | None:
        with self._open(index) as archive:
            return unpack(archive.read("filaments")) if "filaments" in archive.namelist() else None

    def tables(self, index: PlaneIndex) -> Tables:
        tables = {}
        for stem, types in json.loads(self._read(index, "types")).items():
            columns = np.frombuffer(self._read(index, f"tables/{stem}"), "<f8").reshape(len(types), -1)
            tables[stem] = {
                name: column.astype(types[name], copy=False) for name, column in zip(types, columns, strict=True)
            }
        return tables

    def strips(self, index: PlaneIndex, z: int = 0, slices: int = 1) -> list[bytes]:
        """Of a plane, or of slice `z` of a volume that has so many `slices`."""
        with self._open(index) as archive:
            names = [name for name in archive.namelist() if name.startswith("strips/")]
            count = len(names) // slices
            return [archive.read(name) for name in names[z * count : (z + 1) * count]]

    def overlay(self, index: PlaneIndex) -> bytes | None:
        with self._open(index) as archive:
            return archive.read("overlay") if "overlay" in archive.namelist() else None

    def size(self, index: PlaneIndex) -> int:
        return self._file(index).stat().st_size

    def _read(self, index: PlaneIndex, name: str) -> bytes:
        if index not in self._cached:
            with self._open(index) as archive:
                members = [each for each in archive.infolist() if not each.filename.startswith(NOT_CACHED)]
                if (size := sum(member.file_size for member in members)) > self._room:
                    return archive.read(name)
                self._cached[index] = {member.filename: archive.read(member) for member in members}
                self._room -= size
        return self._cached[index][name]

    def _file(self, index: PlaneIndex) -> Path:
        return self.path / f"{'-'.join(map(str, index))}.zip"

    @contextmanager
    def _open(self, index: PlaneIndex) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._file(index)) as archive:
                yield archive
        except zipfile.BadZipFile:
            self._file(index).unlink()
            raise ValueError("A plane saved by an earlier run was damaged. Run the same command again.") from None
