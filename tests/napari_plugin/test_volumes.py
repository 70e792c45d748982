"""A z-stack that is traced or super-resolved in 3-D."""

import os

import numpy as np
import pytest
import tifffile

import linesr
from linesr.batch import process_files
from linesr.io import open_stack, read_results

SHAPE, VOXEL = (12, 48, 64), (0.3, 0.1, 0.1)
TILTED, FLAT = np.array([(3, 14.3, 10), (8, 14.3, 54)]), np.array([(6, 34, 15), (6, 36, 45)])
LENGTHS_UM = [np.linalg.norm((ends[1] - ends[0]) * VOXEL) for ends in (TILTED, FLAT)]
END_ERROR = 0.2  # um; a pixel at each end


def draw(z_sigma):
    options = {"spacing": VOXEL, "amplitudes": [3000, 1000], "background": 30, "poisson": True, "rng": 0}
    return linesr.simulate.draw_filaments([TILTED, FLAT], SHAPE, (z_sigma, 1.3, 1.3), **options)[0].astype(np.uint16)


@pytest.fixture
def stack():
    return draw(z_sigma=1.0)


@pytest.fixture
def file(user, stack, tmp_path):
    metadata = {"axes": "ZYX", "spacing": VOXEL[0], "unit": "um"}
    tifffile.imwrite(tmp_path / "cell.tif", stack, imagej=True, resolution=(10, 10), metadata=metadata)
    user.viewer.open(tmp_path / "cell.tif", plugin="linesr")
    user.press(user.controls.in_3d)
    return tmp_path / "cell.tif"


def test_a_tracing_shows_in_both_views_and_is_saved_as_by_the_command(user, file, tmp_path, monkeypatch):
    user.run()
    assert user.column("Length") == pytest.approx(LENGTHS_UM, abs=END_ERROR), user.status
    assert not user.review.tools.isVisible() and "can be deleted" in user.hint
    user.viewer.dims.set_point(0, 4 * VOXEL[0])
    painted = user.painted_by(user.layer("on each slice")) / VOXEL[1:]
    assert np.percentile(painted[:, 1], [0, 100]) == pytest.approx([14.4, 23.2], abs=2)
    user.click((14.3, 50))
    assert not user.review.table.keys()
    user.click((14.3, 19))
    assert user.review.table.keys() == [((0,), 0)]

    user.viewer.dims.ndisplay = 3
    assert len(user.painted_by(user.layer("filaments")))
    user.save(tmp_path / "saved", monkeypatch)
    process_files(file, tmp_path / "command", three_d=True)
    own, theirs = tmp_path / "saved", tmp_path / "command/cell"
    assert {name for name in os.listdir(own) if not name.startswith("hidden")} == set(os.listdir(theirs))
    for name in os.listdir(theirs):
        if name.endswith((".csv", ".swc")):
            assert (own / name).read_text() == (theirs / name).read_text(), name

    user.press(user.review.delete)
    assert user.column("id") == [1] and (user.layer("on each slice").data[:, 0, 1] > 30).all()
    user.press(user.review.undo)
    user.slide(np.mean(user.column("Signifi")))
    assert user.column("id") == [0]
    user.save(own, monkeypatch)
    user.viewer.layers.clear()
    user.viewer.open(own, plugin="linesr")
    user.wait()
    assert user.column("id") == [0]
    user.slide(5)
    assert user.column("Length") == pytest.approx(LENGTHS_UM, abs=END_ERROR)
    user.save(own, monkeypatch)
    assert [path.shape[1] for path in read_results(own)[0, 0, 0, 0].paths] == [3, 3], user.status


def test_a_stack_that_is_traced_slice_by_slice_gets_a_warning(user, file):
    user.press(user.controls.in_3d)
    user.viewer.dims.set_point(0, 6 * VOXEL[0])
    user.run()
    assert "Found" in user.status and "many times" not in user.status
    user.controls.all_frames.setChecked(True)
    user.run()
    assert "the totals count a filament many times" in user.status and "“in 3-D”" in user.status


def test_a_tilted_filament_that_the_slider_hid_comes_back(user, file, tmp_path, monkeypatch):
    user.run()
    user.slide(1.01 * max(user.column("Signifi")))
    assert not user.column("id")
    user.save(tmp_path / "saved", monkeypatch)
    user.viewer.layers.clear()
    user.viewer.open(tmp_path / "saved", plugin="linesr")
    user.wait()
    user.slide(5)
    assert user.column("Length") == pytest.approx(LENGTHS_UM, abs=END_ERROR)


def test_a_bare_array_is_asked_for_its_voxel_size_and_measured_by_cell(user, stack, tmp_path, monkeypatch):
    user.viewer.add_image(stack)
    user.press(user.controls.in_3d)
    user.run()
    assert "distance between the slices" in user.status
    user.controls.slice_spacing.setValue(VOXEL[0])
    user.run()
    assert "needs the pixel size" in user.status
    user.controls.pixel_size.setValue(1000 * VOXEL[1])
    user.run()
    assert "--3d" in user.copy_command() and "--slice-spacing 0.3" in user.status
    user.open_tab(user.review.figures)
    assert "Length per volume" in user.review.figures.shown

    labels = np.ones(SHAPE, int)
    labels[5:] = 2
    layer, cells = user.viewer.add_labels(labels), user.review.cells
    user.open_tab(cells)
    cells.layer.value = layer
    user.wait()
    inside = [0.3 * LENGTHS_UM[0], 0.7 * LENGTHS_UM[0] + LENGTHS_UM[1]]
    assert user.column("Length", cells.table) == pytest.approx(inside, abs=2 * END_ERROR)
    assert user.column("Volume", cells.table) == pytest.approx([46.1, 64.5])
    user.save(tmp_path / "saved", monkeypatch)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "saved/traced_image.ome.tif"), stack)


def test_a_super_resolved_volume_lies_on_its_stack(user, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    stack = draw(z_sigma=0.6)
    user.viewer.add_image(stack, scale=VOXEL, units="um")
    user.press(user.controls.in_3d)
    user.viewer.dims.ndisplay = 3
    user.press(user.panel.super_resolve)
    expected, layer = linesr.restore_filaments(stack, spacing=VOXEL), user.layer("super-resolved")
    np.testing.assert_allclose(layer.data, expected, rtol=1e-4)
    np.testing.assert_allclose(layer.extent.world.mean(axis=0), (np.array(SHAPE) - 1) / 2 * VOXEL, atol=1e-6)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "sharp.tif"), ""))
    user.press(user.panel.save_image)
    with open_stack(tmp_path / "sharp.tif") as saved:
        assert saved.shape == expected.shape == (24, 96, 128)
        assert saved.slice_spacing * len(expected) == pytest.approx(VOXEL[0] * SHAPE[0])
