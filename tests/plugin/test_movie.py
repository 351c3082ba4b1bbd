import tests.plugin.needs  # noqa: F401

# isort: split
import re

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QAbstractSlider, QComboBox, QLineEdit, QWidget

import zclust
from tests.plugin.driver import User
from zclust.export.archive import save_result
from zclust.plugin.widgets.parts import Fold
from zclust.readers import SUFFIXES


def test_a_drop_and_run_give_the_labels_of_the_library(returning, recording):
    user = returning
    expected = zclust.analyze(recording, zclust.Settings(clusters="1:8", covariance="spherical"))
    np.testing.assert_array_equal(user.layer("clusters").data, expected.labels)
    movie = user.layer("movie")
    assert isinstance(movie.data, da.Array)
    assert tuple(movie.scale) == (0.5, 2, 2)
    assert [str(unit) for unit in user.viewer.layers.extent.units] == [
        "second",
        *["micrometer"] * 2,
    ]
    assert "100 frames of 64 x 64" in user.panel.movie.reading.text()
    np.testing.assert_allclose(user.layer("mean").data, movie.data.mean(axis=0), rtol=1e-5)
    sd = movie.data.std(axis=0, ddof=1)
    np.testing.assert_allclose(user.layer("masked image").data, sd, rtol=1e-4)
    assert len(user.viewer.layers) == 6


def test_every_setting_has_a_control_with_a_tooltip_and_all_fit_a_small_screen(returning):
    panel = returning.panel
    assert [name for name in zclust.Settings.flag_names() if not returning.control(name)] == []
    kinds = QAbstractButton, QComboBox, QLineEdit, QAbstractSlider
    controls = [
        one
        for fold in panel.findChildren(Fold)
        for one in (fold.header, *fold.body.findChildren(QWidget))
        if isinstance(one, kinds)
        and not one.inherits("QScrollBar")
        and not any(map(one.parent().inherits, ("QSpinBox", "QTabBar")))
    ]
    for fold in panel.findChildren(Fold):
        fold.set_open(True)
    returning.wait()
    panel.grab()
    tips = {one: re.sub("<.*?>", "", one.toolTip()) for one in controls if one.isVisible()}
    assert len(tips) > len(zclust.Settings.flag_names())
    assert [one for one, words in tips.items() if not words] == []
    assert panel.window().width() <= 1366
    assert panel.window().height() <= 768
    assert panel.scroller.widget().minimumSizeHint().width() <= panel.scroller.viewport().width()


def test_labels_lie_on_the_movie_whatever_the_binning_and_crop(returning):
    returning.session.edit(bin=3, crop="10:58,4:64", pixel_size="1.0,3.0")
    returning.run()
    labels, movie = returning.layer("clusters"), returning.layer("movie")
    assert labels.data.shape == (16, 20)
    # Block (2, 5) is rows 16 to 18 and columns 19 to 21 of the file.
    assert labels.data_to_world((2, 5)) == pytest.approx((17 * 1.0, 20 * 3.0))
    assert movie.data_to_world((0, 7, 16))[1:] == pytest.approx((17 * 1.0, 20 * 3.0))


def test_any_array_layer_serves_with_its_calibration_and_position(viewer, simulation):
    place = {"scale": (100, 0.002, 0.002), "units": ("ms", "mm", "mm"), "translate": (0, 1, 2)}
    layer = viewer.add_image(simulation.movie, name="mine", **place)
    user = User(viewer)
    user.wait()
    movie = user.session.movie
    assert (movie.frame_interval, *movie.pixel_size) == pytest.approx((0.1, 2, 2))
    layer.rotate = 30
    assert user.layer("mask").data_to_world((5, 9)) == pytest.approx(
        layer.data_to_world((0, 5, 9))[1:]
    )
    layer.data = simulation.movie[:50, :32]
    user.wait()
    assert user.layer("mask").data.shape == (32, 64)


def test_channels_can_be_chosen_and_the_choice_is_not_carried_to_the_next_file(
    user, simulation, recording, tmp_path
):
    both = np.stack([simulation.movie, simulation.movie[:, ::-1]], axis=1)
    tifffile.imwrite(tmp_path / "two.tif", both, imagej=True, metadata={"axes": "TCYX"})
    user.drop(tmp_path / "two.tif")
    user.choose(user.panel.movie.parts["channel"], "1")
    np.testing.assert_array_equal(user.layer("movie").data, both[:, 1])
    user.session.edit(exclude_frames="3")
    user.drop(recording)
    assert not user.error
    assert (user.session.settings.channel, user.session.settings.exclude_frames) == (None, None)
    assert not user.panel.movie.parts["channel"].isVisible()


def test_a_drop_on_the_canvas_is_taken_up(user, recording, monkeypatch):
    from napari.settings import get_settings

    monkeypatch.setattr(get_settings().plugins, "extension2reader", {"*.tif": "zclust"})
    user.drop(recording, on=user.canvas.parent().parent())
    assert user.session.movie.paths == (recording,)
    assert user.session.masking.mask.any()
    assert [layer.name for layer in user.viewer.layers].count("fish one") == 1


def test_frames_that_another_reader_missed_are_offered(user, simulation, tmp_path):
    path = tmp_path / "appended.tif"
    for frame in simulation.movie[:30]:
        tifffile.imwrite(path, frame, append=True)
    (theirs,) = user.viewer.open(path, plugin="napari")
    user.wait()
    offer = user.panel.movie.offer
    assert "1 frame of appended.tif, but zclust finds 30" in offer.text.text()
    user.click(offer.button)
    assert user.layer("movie").data.shape == (30, 64, 64)
    assert theirs not in user.viewer.layers


def test_a_file_from_another_reader_does_not_displace_a_result_unasked(
    returning, simulation, tmp_path
):
    user, offer = returning, returning.panel.movie.offer
    tifffile.imwrite(tmp_path / "stack.tif", simulation.movie[:30])
    (layer,) = user.viewer.open(tmp_path / "stack.tif", plugin="napari", units=("s", "um", "um"))
    user.wait()
    assert user.session.result is not None
    assert offer.isVisible()
    user.click(offer.button)
    assert user.panel.movie_layers.shown is layer
    assert not offer.isVisible()


def test_calibration_never_meets_a_layer_that_has_none(user, simulation, result, tmp_path):
    viewer = user.viewer
    viewer.add_image(simulation.movie)
    user.wait()
    user.session.edit(frame_interval=0.5, pixel_size=2)
    user.wait()
    assert (user.session.movie.frame_interval, viewer.dims.nsteps[0]) == (0.5, 100)
    assert viewer.layers.extent.units is not None
    assert result.fit.grid.pixel_size is not None
    save_result(result, tmp_path / "calibrated.zclust")
    user.drop(tmp_path / "calibrated.zclust")
    assert viewer.layers.extent.units is not None
    assert tuple(user.layer("clusters").scale) == (1, 1), "it lies on the movie"


def test_bad_input_is_explained_and_can_be_mended(user, recording, tmp_path):
    (tmp_path / "text.tif").write_text("not a picture", encoding="utf-8")
    user.drop(tmp_path / "text.tif")
    assert "text.tif" in user.error
    user.drop(recording)
    assert not user.error
    user.type("n_basis", "many")
    assert "n_basis cannot be 'many'" in user.error
    assert user.control("n_basis").text() == "20"
    user.type("channel", "5")
    assert "channel" in user.error.lower()
    assert not user.layer("mask")
    user.type("channel", "")
    user.type("threshold", "1e9")
    user.click(user.panel.cluster.run)
    assert "mask is empty" in user.error
    user.click(user.panel.mask_section.auto)
    user.run()
    assert user.session.result.n_clusters > 1


def test_a_volume_has_labels_in_three_dimensions_on_anisotropic_voxels(user, tmp_path):
    volume = zclust.simulate(frames=60, size=32, planes=3, assemblies=3).movie
    metadata = {"axes": "TZYX", "spacing": 7, "unit": "um"}
    path = tmp_path / "volume.tif"
    tifffile.imwrite(path, volume, imagej=True, resolution=(0.5, 0.5), metadata=metadata)
    user.drop(path)
    user.run()
    layer = user.layer("clusters")
    assert (layer.data.shape, tuple(layer.scale)) == ((3, 32, 32), (7, 2, 2))
    user.viewer.dims.set_point(1, 14)
    index = (2, *np.argwhere(layer.data[2])[20])
    user.click_pixel(index)
    np.testing.assert_allclose(user.session.exploration.pixel.trace, volume[:, *index])
    user.show("Mean functions alone")
    user.viewer.dims.ndisplay = 3
    assert not user.layer("panels").visible
    user.wait()
    user.stroke(layer, (1, 16, 10))
    assert user.session.exploration.selected[0] in layer.data[:, 16, 10]


def test_the_manifest_offers_the_reader_for_all_that_it_reads():
    from npe2 import PluginManifest

    (reader,) = PluginManifest.from_distribution("zclust").contributions.readers
    assert set(reader.filename_patterns) == {f"*{end}" for end in (*SUFFIXES, ".zclust")}


def test_the_sample_is_called_simulated_and_its_truth_lies_on_it(user):
    (movie,) = user.viewer.open_sample("zclust", "simulated_zebrafish")
    (truth,) = user.viewer.open_sample("zclust", "simulated_zebrafish_labels")
    user.wait()
    assert "simulated" in movie.name
    assert "simulated" in truth.name
    assert tuple(truth.scale) == tuple(movie.scale[1:])
    assert np.mean(user.session.masking.mask == (truth.data > 0)) > 0.95
