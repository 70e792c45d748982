"""`linesr track`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

import linesr
from linesr._motion import link
from linesr.batch import process_files
from linesr.batch._plan.settings import Settings
from linesr.batch._resave import save_results
from linesr.batch._work import local
from linesr.batch._work.jobs import track
from linesr.io._calibration import Calibration
from linesr.io._stack import PlaneIndex
from linesr.io._tables import tabulate
from linesr.io._tracks import tabulate_tracked

KILLED_WHILE_LINKING = """
import os, sys, linesr
from linesr.batch._work.jobs import track
outcome = track._outcome
track._outcome = lambda linked, first, at, *more: os._exit(9) if at.t == 3 else outcome(linked, first, at, *more)
linesr.batch.process_files(*sys.argv[1:], job="track")
"""


@pytest.fixture(scope="module")
def movie():
    paths = [[[(10, 6 + 2 * t), (14, 42 + 2 * t)], [(26, 20), (26, 40 + t)]] for t in range(7)]
    return linesr.simulate.draw_movie(paths, (36, 64), amplitudes=500, background=30, poisson=True, rng=0)[0]


@pytest.fixture
def save(tmp_path):
    def save(planes, axes="TYX"):
        metadata = {"axes": axes, "unit": "um"} | ({"finterval": 2} if "T" in axes else {})
        tifffile.imwrite(tmp_path / "m.tif", np.float32(planes), imagej=True, resolution=(10, 10), metadata=metadata)
        return tmp_path / "m.tif"

    return save


def run(path, out, **options):
    summary = process_files(path, out, job="track", **options)
    assert summary["status"].item() == "ok", summary["message"]
    return summary


def assert_same(path, table, column):
    for name, values in table.items():
        np.testing.assert_allclose(column(path, name), values, rtol=1e-5, atol=1e-6, err_msg=name)


def test_the_command_gives_the_librarys_tables(movie, save, out, column):
    movie = np.where(np.arange(7)[:, None, None] == 3, np.nan, movie).astype(np.float32)
    subprocess.run([sys.executable, "-m", "linesr", "track", save(movie), "-o", out], check=True, capture_output=True)
    tracks = linesr.track_filaments(movie)
    assert len(tracks) == 2
    assert_same(out / "m/tracks.csv", tracks.to_track_table(0.1, 2), column)
    assert_same(out / "m/filaments.csv", tracks.to_table(0.1, 2), column)
    assert set(column(out / "m/points.csv", "track")) == {0, 1}
    results = linesr.io.read_results(out / "m")
    np.testing.assert_allclose(results[0, 4, 0, 0].paths[0], tracks.frames[4].paths[0], atol=1e-5)
    picture = np.asarray(Image.open(out / "m/tracks.png").convert("RGB"), int)[:, :600]
    assert all((picture[..., hue] > picture[..., 2 - hue] + 100).any() for hue in (0, 2))  # early blue, and late red


def test_a_repaired_frame_is_saved_as_repaired(movie, save, out, column, monkeypatch):
    def miss_one(image, *arguments):
        found = find(image, *arguments)
        return found._take([0]) if np.array_equal(image, movie[3]) else found

    find = track.find
    monkeypatch.setattr(track, "find", miss_one)
    run(save(movie), out, zoom=1)
    assert column(out / "m/tracks.csv", "frames") == [7, 7] and column(out / "m/planes.csv", "count") == [2] * 7
    assert tifffile.imread(out / "m/superres.tif")[3, 26, 30] > 100


def test_a_run_that_is_killed_while_linking_traces_nothing_again(movie, save, out, tmp_path, contents, traced):
    path = save(movie)
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_LINKING, path, out]).returncode == 9
    run(path, out)
    assert not traced
    run(path, tmp_path / "unbroken")
    assert len(traced) == 7 and contents(out / "m") == contents(tmp_path / "unbroken/m")


def test_frames_that_an_earlier_release_saved_as_tables_are_linked(movie, save, out, column, monkeypatch):
    def as_tables(outcome, filaments):
        return replace(outcome, tables=tabulate(filaments, PlaneIndex(), Calibration()))

    monkeypatch.setattr(track, "replace", lambda old, **new: (as_tables if "filaments" in new else replace)(old, **new))
    run(save(movie), out)
    np.testing.assert_allclose(column(out / "m/tracks.csv", "speed"), [2, 0], atol=0.1)


def test_workers_and_the_window_change_nothing(movie, save, out, tmp_path, column, monkeypatch):
    path = save(movie)
    run(path, tmp_path / "plain")
    monkeypatch.setattr(local, "WORTH_A_POOL", 0)
    monkeypatch.setattr(link, "WINDOW", 3)
    monkeypatch.setattr(link, "LOOK_AHEAD", 1)
    run(path, out, workers=2)
    names = "frames", "speed", "growth_rate"
    assert_same(out / "m/tracks.csv", {name: column(tmp_path / "plain/m/tracks.csv", name) for name in names}, column)


def test_each_channel_is_a_movie_and_rates_are_per_frame_of_the_file(movie, save, out, column):
    run(save(np.stack([movie, movie[::-1]], axis=1), "TCYX"), out, frames="0:7:2", sigma=1.4)
    table = {name: column(out / "m/tracks.csv", name) for name in ("c", "track", "last_frame", "growth_rate")}
    assert (table["c"], table["track"], table["last_frame"]) == ([0, 0, 1, 1], [0, 1, 2, 3], [6] * 4)
    np.testing.assert_allclose(table["growth_rate"], [0, 1, 0, -1], atol=0.2)
    assert (out / "m/tracks-2.png").exists()


def test_another_channel_is_measured_along_the_tracked_paths(movie, save, out, column):
    run(save(np.stack([movie, 2 * movie], axis=1), "TCYX"), out, channel=0, measure=1)
    own, other = (column(out / "m/filaments.csv", name) for name in ("amplitude", "amplitude_1"))
    np.testing.assert_allclose(other, 2 * np.array(own), rtol=0.1)


def test_the_slices_of_a_plain_stack_are_its_frames(movie, save, out, column):
    assert "tracked as frames" in run(save(movie, "ZYX"), out, frame_interval=4)["message"].item()
    np.testing.assert_allclose(column(out / "m/tracks.csv", "speed_um_per_s"), [0.05, 0], atol=0.003)
    assert max(column(out / "m/filaments.csv", "time_s")) == 24


@pytest.mark.parametrize("frames", [1, 3])
def test_a_movie_without_filaments_has_an_empty_table(save, out, column, frames):
    run(save(np.random.default_rng(0).poisson(30, (frames, 32, 32))), out)
    assert column(out / "m/tracks.csv", "speed") == [] and (out / "m/tracks.png").exists()


def test_a_tracked_folder_is_opened_corrected_and_saved(movie, save, out, column):
    run(save(movie), out)
    results = linesr.io.read_results(out / "m")
    indices, (calibration,) = list(results), results.calibrations
    frames, ids = list(results.values()), [results.planes[index]["filaments"]["track"] for index in indices]
    assert_same(out / "m/tracks.csv", linesr.Tracks(frames, ids).to_track_table(0.1, 2), column)
    cut = linesr.Tracks(frames, [*ids[:4], *(np.where(own == 0, 2, own) for own in ids[4:])])
    planes = {
        index: (frame, tabulate_tracked(frame, ids, index, calibration))
        for index, frame, ids in zip(indices, cut.frames, cut.ids, strict=True)
    }
    save_results(out / "m", planes, [((7, 1, 1, 36, 64), calibration)], Settings("track"), lambda index: movie[index.t])
    assert column(out / "m/tracks.csv", "frames") == [4, 7, 3]


def test_a_channel_that_is_taken_in_every_fifth_frame(movie, save, out, column):
    both = np.zeros((18, 2, *movie.shape[1:]))
    both[2::5, 1] = movie[:4]
    message = run(save(both, "TCYX"), out, channel=1)["message"].item()
    assert "(frames 0-1, 3-6, 8-11, 13-16, channel 1) are dark" in message and "empty" not in message
    assert column(out / "m/tracks.csv", "frames") == [4, 4]
    np.testing.assert_allclose(column(out / "m/tracks.csv", "speed_um_per_s"), [0.02, 0], atol=0.002)


def test_drift_is_named_and_taken_out_as_by_the_library(save, out, column):
    stuck = np.array([[(8, 8), (10, 36)], [(18, 10), (44, 14)], [(20, 26), (40, 46)], [(8, 58), (34, 54)]])
    paths = [list(stuck + t * np.array([0.3, 0.4])) for t in range(6)]
    movie = np.float32(linesr.simulate.draw_movie(paths, (54, 70), amplitudes=500, noise=3, rng=0)[0])
    assert "drifts by about 0.5 px per frame" in run(save(movie), out)["message"].item()
    assert "drift" not in run(save(movie), out, drift=True, overwrite=True)["message"].item()
    tracks = linesr.track_filaments(movie, drift=True)
    assert_same(out / "m/tracks.csv", tracks.to_track_table(0.1, 2), column)
    assert_same(out / "m/filaments.csv", tracks.to_table(0.1, 2), column)
    assert max(column(out / "m/tracks.csv", "speed")) < 0.05
