"""The outputs hold what the functions give, and each option does what it says."""

import inspect
import json
import warnings
from dataclasses import fields

import numpy as np
import pytest
import roifile
import tifffile

import linesr
from linesr.batch import process_files
from linesr.batch._plan.frames import check_frames, select_frames
from linesr.batch._plan.settings import Settings
from linesr.batch._work.polarity import polarity
from linesr.io import open_stack, read_results

CALIBRATED = {"imagej": True, "resolution": (10, 10), "metadata": {"axes": "TYX", "unit": "um", "finterval": 0.5}}


def record_of(folder):
    return json.loads((folder / "run.json").read_text())


@pytest.mark.parametrize("job", ["trace", "detect"])
def test_outputs_hold_the_numbers_of_the_functions(write, out, job):
    path = write(frames=2, **CALIBRATED)
    summary = process_files(path, out, job=job, zoom=2)
    find = linesr.trace_filaments if job == "trace" else linesr.detect_lines
    results = [find(plane) for plane in tifffile.imread(path)]
    for result, (index, tables) in zip(results, read_results(out / "cell").planes.items(), strict=True):
        expected = [result.to_table(0.1), *([result.to_points_table(0.1)] if job == "trace" else [])]
        for table, wanted in zip(tables.values(), expected, strict=True):
            assert list(table)[: 4 + len(wanted)] == ["series", "t", "z", "c", *wanted]
            assert set(table["time_s"]) == {0.5 * index.t}
            for name in wanted:
                np.testing.assert_allclose(table[name], wanted[name], rtol=1e-9)
    with open_stack(out / "cell/superres.tif") as stack:
        assert (stack.axes, stack.spacing, stack.frame_interval) == ("TYX", (0.05, 0.05), 0.5)
        np.testing.assert_array_equal(list(stack), [result.render(2) for result in results])
    assert [summary[name].item() for name in ("status", "message", "planes", "count")] == ["ok", "", 2, 2]
    assert summary["length_um"].item() == pytest.approx(sum(r.to_table(0.1)["length_um"].sum() for r in results))
    assert {path.name for path in (out / "cell").iterdir()} == {"run.json", *record_of(out / "cell")["outputs"]}


def test_channel_and_frames_keep_their_place_in_the_hyperstack(write, out, column):
    path = write(frames=12)
    metadata = {"axes": "TCYX", "finterval": 0.5}
    tifffile.imwrite(path, tifffile.imread(path).reshape(6, 2, 32, 40), imagej=True, metadata=metadata)
    process_files(path, out, job="detect", channel=1, frames=range(1, 6, 3))
    assert column(out / "cell/lines.csv", "endpoint_0_col") == pytest.approx([12.3 + 3, 12.3 + 9], abs=0.3)
    assert [(roi.t_position, roi.c_position) for roi in roifile.roiread(out / "cell/rois.zip")] == [(2, 2), (5, 2)]
    with open_stack(out / "cell/superres.tif") as stack:
        assert (stack.shape, stack.frame_interval) == ((2, 128, 160), 1.5)


def test_frames_counts_the_slices_of_a_plain_fiji_stack(write, out, column):
    path = write(frames=3, imagej=True, metadata={"axes": "ZYX"})
    summary = process_files(path, out, frames=2, frame_interval=1, render=False)
    assert column(out / "cell/filaments.csv", "z") == [2]
    assert "calls its planes slices" in summary["message"].item()
    assert not (out / "cell/superres.tif").exists()


@pytest.mark.parametrize(
    ("frames", "chosen"),
    [("0-2, 7", [0, 1, 2, 7]), ("8-", [8, 9]), ("::4", [0, 4, 8]), ("2:4", [2, 3]), (np.array([5, 1, 5]), [1, 5])],
)
def test_frames(frames, chosen):
    assert select_frames(check_frames(frames), 10) == chosen


def test_blank_and_missing_frames_keep_the_others_in_place(write, out, column):
    path = write(frames=4)
    movie = tifffile.imread(path).astype(np.float32)
    movie[0], movie[2] = np.nan, 0
    tifffile.imwrite(path, movie, photometric="minisblack")
    summary = process_files(path, out)
    assert summary["status"] == "ok"
    assert summary["message"].item().startswith("In 1 of 3 planes (frame 2): No filament stands out")
    assert "1 of 4 planes were left out (frame 0)" in summary["message"].item()
    assert column(out / "cell/filaments.csv", "t") == [1, 3]
    assert tifffile.imread(out / "cell/superres.tif").any(axis=(1, 2)).tolist() == [False, True, False, True]
    assert (out / "cell/overlay.png").stat().st_size


def test_second_series_has_its_own_files_and_a_tiny_one_is_named(write, out, column):
    path = write()
    image = tifffile.imread(path)
    tifffile.imwrite(path, image.T, append=True)
    tifffile.imwrite(path, image[:4, :4], append=True)
    assert "Series 2 was left out" in process_files(path, out)["message"].item()
    assert column(out / "cell/filaments.csv", "series") == [0, 1]
    assert tifffile.imread(out / "cell/superres-2.tif").shape == (160, 128)
    assert np.median(roifile.roiread(out / "cell/rois-2.zip")[0].coordinates()[:, 1]) == pytest.approx(12.3, abs=0.15)


@pytest.mark.parametrize(
    ("options", "sigma"),
    [
        ({"sigma": (1.3, 1.5)}, (1.3, 1.5)),
        ({"fwhm": 329.675, "pixel_size": (0.125, 0.1)}, (1.12, 1.4)),
        ({"wavelength": 600, "na": 1.4, "pixel_size": 0.06}, (1.5, 1.5)),
    ],
)
def test_psf_width(write, out, options, sigma):
    process_files(write(), out, **options)
    assert record_of(out / "cell")["planes"][0]["sigma"] == pytest.approx(sigma, rel=1e-5)


def test_psf_file_in_the_input_folder(write, out):
    path, profile = write(), np.exp(-0.5 * (np.arange(-3, 4) / 1.3) ** 2)
    tifffile.imwrite(path.with_name("bead.tif"), np.outer(profile, profile))
    assert len(process_files(path.parent, out, psf=path.with_name("bead.tif"))["file"]) == 1
    assert record_of(out / "cell")["planes"][0]["sigma"] == pytest.approx((1.3, 1.3), rel=1e-3)


@pytest.mark.parametrize(("num_masks", "frames_found"), [(1, []), (2, [1])])
def test_mask_for_all_planes_or_for_each(write, out, column, tmp_path, num_masks, frames_found):
    masks = np.zeros((2, 32, 40), np.uint8)
    masks[0, :, 24:] = masks[1] = 255
    tifffile.imwrite(tmp_path / "mask.tif", masks[:num_masks], imagej=True, metadata={"axes": "ZYX"})
    assert process_files(write(frames=2), out, mask=tmp_path / "mask.tif")["status"] == "ok"
    assert column(out / "cell/filaments.csv", "t") == frames_found


@pytest.mark.parametrize("length", [15, 30, 60, 120, 240])
def test_one_short_line_in_a_large_field_has_its_polarity(length):
    path = [(100, 5), (110, 5 + length)]
    image = linesr.simulate.draw_filaments([path], (256, 256), 1.4, amplitudes=2000, noise=1, rng=0)[0]
    assert [polarity(sign * image, np.ones(image.shape, bool), 1.4) for sign in (1, -1)] == [1, -1]


def test_hint_when_the_lines_have_the_other_polarity(write, out):
    bright, dark = write(), write("in/dark.tif")
    tifffile.imwrite(dark, 1000 - tifffile.imread(bright))
    plain, hinted = process_files([bright, dark], out)["message"]
    assert not plain and "look dark. If they are, add --black-ridges" in hinted
    summary = process_files([bright, dark], out, black_ridges=True, overwrite=True)
    assert "leave out --black-ridges" in summary["message"][0]
    assert (summary["message"][1], summary["count"][1]) == ("", 1)


@pytest.mark.parametrize("job", ["trace", "track"])
def test_min_significance_and_the_sentence_on_what_it_left_out(write, out, job):
    path = write(frames=2)
    summary = process_files(path, out, job=job, min_significance=1e6)
    assert summary["count"] == 0 and summary["message"].item().startswith("No filament was found: ")
    assert "below 1e+06; to get them, give --min-significance 0" in summary["message"].item()
    summary = process_files(path, out, job=job, min_significance=0, overwrite=True)
    assert summary["count"] >= 2 and "left out" not in summary["message"].item()


def test_library_warnings_reach_the_summary_once_and_stay(write, out, column, monkeypatch):
    trace = linesr.trace_filaments

    def warning(image, **options):
        warnings.warn(f"Stopped at {image.mean():.2f}.", linesr.ConvergenceWarning, stacklevel=2)
        return trace(image, **options)

    monkeypatch.setattr(f"{linesr.trace_filaments.__module__}.trace_filaments", warning)
    path = write(frames=2)
    for _ in range(2):
        process_files(path, out)
        expected = f"In 2 of 2 planes: Stopped at {tifffile.imread(path)[0].mean():.2f}."
        assert column(out / "summary.csv", "message", str) == [expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": 1}, "no channel 1"),
        ({"frames": "3-"}, "no frame 3-"),
        ({"fwhm": 250}, "needs the pixel size"),
        ({"fwhm": 0.25, "pixel_size": 0.1}, "is in nm"),
        ({"zoom": 2000}, r"2^31"),
        ({"sigma": 30}, "too wide"),
    ],
)
def test_option_that_does_not_suit_a_file_fails_it_and_leaves_nothing(write, out, options, message):
    summary = process_files(write(), out, **options)
    assert summary["status"] == "failed" and message in summary["message"].item()
    assert [path.name for path in out.iterdir()] == ["summary.csv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"job": "find"}, "job must be"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"sigma": 1, "fwhm": 250}, "Give one of them"),
        ({"na": 1.4}, "Give both"),
        ({"wavelength": 0.52, "na": 1.4}, "in nm"),
        ({"pixel_size": float("nan")}, "pixel_size must be"),
        ({"frames": "5-2"}, "frames must be"),
        ({"frames": -1}, "frames must be"),
        ({"frames": []}, "frames must be"),
        ({"frames": 1.5}, "frames must be"),
        ({"mask": np.ones((32, 40))}, "mask must be a path"),
        ({"mask": "absent.tif"}, "The mask file absent.tif cannot be used"),
        ({"job": "detect", "min_length": 5}, "only to the job 'trace'"),
        ({"min_significance": -1}, "0 keeps every candidate"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_wrong_option_is_refused_before_anything_is_written(write, out, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        process_files(write(), out, **options)
    assert not out.exists()


def test_function_has_the_defaults_of_the_settings():
    parameters = inspect.signature(process_files).parameters
    assert all(parameters[field.name].default == field.default for field in fields(Settings))
