"""What a plane keeps on its way through a checkpoint."""

import json
import warnings
import zipfile

import numpy as np
import pytest

import linesr
from linesr._runtime.notes import NOTHING_FOUND, Note
from linesr.batch import process_files
from linesr.batch._store import checkpoint
from linesr.batch._store.checkpoint import Checkpoint, Outcome
from linesr.io._stack import PlaneIndex

FIRST = PlaneIndex()


def test_notes_and_warnings_are_grouped_by_kind_and_not_by_wording(write, out, monkeypatch):
    trace, wordings = linesr.trace_filaments, iter(["A scar.", "Two scars."])

    def noting(*arguments, **options):
        wording = next(wordings)
        warnings.warn(Note(f"Mind: {wording}", "mind"), stacklevel=1)
        return trace(*arguments, **options)._replace(_notes=(Note(wording, "scars"),))

    monkeypatch.setattr(f"{trace.__module__}.trace_filaments", noting)
    assert process_files(write(frames=2), out)["message"] == "In 2 of 2 planes: Mind: A scar. In 2 of 2 planes: A scar."


def test_the_note_on_an_empty_field_from_release_0_2_gets_its_kind(tmp_path):
    with zipfile.ZipFile(tmp_path / "0-0-0-0.zip", "w") as archive:
        archive.writestr("facts", json.dumps({"notes": ["No filament stands out from the noise."], "warnings": []}))
    assert Checkpoint(tmp_path).facts(FIRST)["notes"][0].kind == NOTHING_FOUND


@pytest.mark.parametrize("chosen", [[], [0, 1]])
def test_filaments_come_back_exactly(tmp_path, chosen):
    paths = [[(8, 6), (10, 50)], [(24, 10), (22, 40)]]
    found = linesr.fit_filaments(linesr.simulate.draw_filaments(paths, (32, 56), noise=3, rng=0)[0], paths, 1.4)[chosen]
    Checkpoint(tmp_path).save(FIRST, Outcome({}, {}, [], None, found))
    back = Checkpoint(tmp_path).filaments(FIRST)
    np.testing.assert_equal((back.to_points_table(), back.to_table()), (found.to_points_table(), found.to_table()))
    np.testing.assert_equal((back.summarize(), back.sigma, back._shape), (found.summarize(), 1.4, (32, 56)))
    assert not hasattr(back, "residual")


@pytest.mark.parametrize("cache_bytes", [0, 1000])
def test_a_plane_that_is_saved_again_is_read_anew(tmp_path, monkeypatch, cache_bytes):
    monkeypatch.setattr(checkpoint, "CACHE_BYTES", cache_bytes)
    saved = Checkpoint(tmp_path)
    for ids in [0, 1], [2]:
        saved.save(FIRST, Outcome({"lines": {"id": np.array(ids)}}, {}, [], None))
        assert saved.tables(FIRST)["lines"]["id"].tolist() == ids
