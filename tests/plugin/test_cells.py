import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import zclust
from tests.plugin.driver import SHIFT
from zclust.export.settings_file import load_settings

CENTRES = [(y, x) for y in (10, 24, 38) for x in (10, 24, 38)]


@pytest.fixture
def outlined(user, cells, tmp_path):
    """A user with a Labels layer of the first eight cells, under the labels 10, 20 and so on."""
    tifffile.imwrite(tmp_path / "cells.tif", cells)
    user.session.edit(preset="activity")
    user.drop(tmp_path / "cells.tif")
    rows, columns = np.indices((48, 48))
    discs = [np.hypot(rows - y, columns - x) < 4 for y, x in CENTRES[:8]]
    labels = np.tensordot(np.arange(10, 90, 10), discs, 1).astype(np.uint8)
    user.viewer.add_labels(labels, name="mine")
    user.choose(user.control("rois"), "mine")
    user.run()
    return user


def test_cells_from_a_layer_are_corrected_undone_and_repeated(outlined, cells, tmp_path, answer):
    user, session, page = outlined, outlined.session, outlined.panel.explore.cells
    first = session.result
    assert first.cell_ids == tuple(map(str, range(10, 90, 10)))
    assert user.layer("clusters").contour == 1
    user.panel.explore.tabs.setCurrentIndex(1)
    layer = user.layer("cells")
    user.viewer.scene.camera.center = (300, 300)
    user.click(*user.cell(5))
    np.testing.assert_array_equal(user.layer("ring").data, [(24, 24)])
    assert user.viewer.scene.camera.center[-2:] == pytest.approx((24, 24))
    assert "cell 50" in [curve.name for curve in user.tab("Traces").curves]

    user.click(page.reject)
    assert ("50" in user.column("Cell").values(), layer.data[24, 24]) == (False, 0)
    user.click_pixel((10, 10))
    user.click_pixel((10, 24), keys=SHIFT)
    user.click(page.merge)
    assert layer.data[10, 10] == layer.data[10, 24] > 0

    user.click(page.tools["Add"])
    layer.brush_size = 5
    user.stroke(layer, (38, 38))
    (new,) = session.exploration.cells
    drawn = session.result.cells == new
    assert drawn[38, 38]
    np.testing.assert_allclose(
        session.result.full_rate.cell_raw[new - 1], cells[:, drawn].mean(axis=1), 1e-4
    )
    user.click(page.tools["Redraw"])
    user.stroke(layer, (38, 38), (41, 38))
    assert session.result.cells[43, 38] == new
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    user.wait()
    np.testing.assert_array_equal(layer.data == new, drawn)
    user.click(*user.cell(int(layer.data[38, 10])))
    user.click(page.tools["Split"])
    user.stroke(layer, (34, 13), (42, 13))
    assert 0 < layer.data[38, 8] != layer.data[38, 12] > 0
    assert layer.data[34, 13] == 0, "a split adds no pixel"
    assert (session.result.n_cells, session.stale, user.error) == (8, False, "")

    answer(tmp_path / "again.toml")
    user.pick(user.panel.export.more, "Save settings")
    again = zclust.analyze(tmp_path / "cells.tif", load_settings(tmp_path / "again.toml"))
    np.testing.assert_array_equal(again.cells, session.result.cells)
    for _ in range(4):
        user.click(user.panel.explore.undo)
    np.testing.assert_array_equal(layer.data, first.cells)


def test_shapes_become_labels_and_none_vanishes_inside_another():
    from napari.layers import Shapes

    from zclust.plugin.layers.placement import Placement, labels_on

    squares = [[(a, a), (a, b), (b, b), (b, a)] for a, b in ((3, 7), (1, 13))]
    layer = Shapes(squares, shape_type="polygon")
    expected = np.zeros((8, 8), int)
    expected[1:7, 1:7], expected[2:4, 2:4] = 2, 1
    grid = Placement(2 * np.eye(2), np.zeros(2), layer.units)
    np.testing.assert_array_equal(labels_on(layer, grid, (8, 8)), expected)


def test_a_table_of_traces_is_analysed_with_no_movie(user, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "traces.csv"
    events = np.repeat(rng.random((2, 400)) < 0.05, 5, axis=0)
    events = np.vstack([events, np.zeros(400)])
    table = np.c_[np.arange(400) / 10, (100 + 20 * events + rng.normal(size=(11, 400))).T]
    header = ",".join(["time (s)", *(f"Cell {k}" for k in range(11))])
    np.savetxt(path, table, "%.2f", ",", header=header, comments="")
    user.session.edit(preset="activity")
    user.drop(path, on=user.canvas.parent().parent())
    assert not user.panel.mask_section.isVisible()
    user.run()
    assert user.column("Cells") == {1: "5", 2: "5"}
    assert user.on_screen(user.layer("panels"))
    assert np.bincount(user.tab("Raster").clusters).tolist() == [1, 5, 5]
