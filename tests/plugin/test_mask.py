import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
import pytest
import tifffile

from zclust.imaging.graph import Graph
from zclust.plugin.model.masking import PAINT_IN, PAINT_OUT


def drag_threshold(user, *levels):
    histogram = user.panel.mask_section.histogram
    user.reveal(histogram)
    user.drag(histogram, [histogram.point(level, 0.5) for level in levels])


def paint(user, value, *indices):
    user.click(user.panel.mask_section.brushes[value])
    user.layer("paint").brush_size = 3
    user.stroke(user.layer("paint"), *indices)


def test_dragging_the_threshold_updates_the_overlay_without_reading(
    returning, simulation, monkeypatch
):
    automatic = returning.layer("mask").data.copy()
    monkeypatch.delattr(Graph, "stream")
    sd = simulation.movie.std(axis=0, ddof=1)
    wanted = np.percentile(sd, 88)
    drag_threshold(returning, sd.mean(), wanted)
    level = returning.session.settings.threshold
    assert level == pytest.approx(wanted, rel=0.01)
    np.testing.assert_array_equal(returning.layer("mask").data, sd > level)
    assert returning.panel.mask_section.remark.text() == f"{(sd > level).sum():,} pixels"
    returning.click(returning.panel.mask_section.auto)
    np.testing.assert_array_equal(returning.layer("mask").data, automatic)

    # A level is not carried to another image.
    returning.type("threshold", "12")
    returning.choose(returning.control("mask_by"), "correlation")
    assert returning.session.settings.threshold == "auto"
    assert returning.layer("masked image").name == "correlation image"
    assert returning.session.masking.mask.any()


def test_strokes_outlast_the_slider_binning_deletion_and_another_movie(
    opened, recording, simulation, tmp_path
):
    user, masking = opened, opened.session.masking
    tissue = tuple(np.argwhere(masking.mask)[400])
    assert not masking.mask[4, 4:10].any()
    paint(user, PAINT_IN, (4, 4), (4, 9))
    paint(user, PAINT_OUT, tissue)

    def holds(step=1):
        mask = user.layer("mask").data
        return mask[4 // step, 6 // step] and not mask[tuple(np.floor_divide(tissue, step))]

    assert holds()
    for level in user.panel.mask_section.histogram.x_limits:
        drag_threshold(user, level)
        assert holds()
    user.click(user.panel.mask_section.auto)
    user.type("bin", "2")
    assert holds(2)
    user.type("bin", "1")
    user.viewer.layers.remove(user.layer("paint"))
    drag_threshold(user, 8)
    assert holds()
    tifffile.imwrite(tmp_path / "other.tif", simulation.movie)
    user.drop(tmp_path / "other.tif")
    assert not masking.custom
    user.drop(recording)
    assert holds()
    user.run()
    np.testing.assert_array_equal(user.session.result.labels > 0, masking.mask)


def test_erasing_clearing_and_undoing_reach_the_mask(opened):
    masking = opened.session.masking
    paint(opened, PAINT_IN, (4, 4), (4, 20))
    paint(opened, 0, (4, 20))
    assert (masking.mask[4, 4], masking.mask[4, 20]) == (True, False)
    opened.click(opened.panel.mask_section.clear)
    assert not masking.custom
    opened.layer("paint").undo()
    opened.wait()
    assert masking.mask[4, 4]


def test_shapes_and_labels_restrict_the_mask(opened):
    whole = opened.session.masking.mask
    opened.click(opened.panel.mask_section.draw)
    shapes = opened.viewer.layers.selection.active
    shapes.mode = "add_rectangle"
    opened.stroke(shapes, (9.5, 19.5), (20, 30), (40.5, 50.5))
    box = np.zeros_like(whole)
    box[10:41, 20:51] = True
    np.testing.assert_array_equal(opened.layer("mask").data, whole & box)
    opened.type("pixel_size", "5")
    assert opened.session.masking.region[box].all(), "the outline stays on its tissue"
    opened.type("pixel_size", "")
    opened.viewer.layers.remove(shapes)
    opened.wait()
    np.testing.assert_array_equal(opened.layer("mask").data, whole)

    # Other layers are matched in world coordinates.
    rows, columns = np.indices((64, 64))
    units = {"units": ("um", "um")}
    half = np.array([[7], [0]], np.uint8)
    opened.viewer.add_labels(half, name="atlas", scale=(64, 128), translate=(31, 63), **units)
    opened.choose(opened.panel.mask_section.region, "atlas")
    np.testing.assert_array_equal(opened.session.masking.mask, whole & (rows < 32))
    centre_and_radii = 1000 * np.array([[60, 64], [41, 21]])
    units = {"units": ("nm", "nm")}
    opened.viewer.add_shapes([centre_and_radii], shape_type="ellipse", name="oval", **units)
    opened.choose(opened.panel.mask_section.region, "oval")
    inside = ((2 * rows - 60) / 41) ** 2 + ((2 * columns - 64) / 21) ** 2 < 1
    np.testing.assert_array_equal(opened.session.masking.mask, whole & inside)
