import tests.plugin.needs  # noqa: F401

# isort: split
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
import roifile
import tifffile
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QDialogButtonBox

import zclust
from tests.plugin.driver import inner_pixel
from zclust.export.archive import save_result
from zclust.export.settings_file import load_settings
from zclust.plugin.model.masking import PAINT_IN
from zclust.plugin.model.saving import run_command


def test_a_saved_result_is_restored_whole_without_the_movie(user, recording, answer, tmp_path):
    movie = shutil.copy(recording, tmp_path / "copy.tif")
    user.drop(movie)
    user.run()
    user.name(2, "tectum")
    saved = user.session.result
    answer(tmp_path / "mine")
    user.click(user.panel.export.save)
    user.viewer.layers.clear()
    user.wait()
    movie.rename(tmp_path / "away.tif")
    user.drop(tmp_path / "mine.zclust")
    np.testing.assert_array_equal(user.layer("clusters").data, saved.labels)
    assert user.session.result.names[1] == "tectum"
    assert tuple(user.layer("clusters").scale) == (2, 2)
    assert user.layer("mean").visible
    assert user.layer("panels")
    assert not user.session.stale
    curve = user.panel.cluster.count.curve
    user.click(curve, curve.point(3, 0.5))
    np.testing.assert_array_equal(user.layer("clusters").data, saved.with_g(3).labels)

    tifffile.imwrite(movie, tifffile.imread(recording)[::-1])
    user.click(user.panel.cluster.source)
    assert "no longer the recording" in user.error
    (tmp_path / "away.tif").replace(movie)
    user.click(user.panel.cluster.source)
    index = inner_pixel(user.session.result.labels, 1)
    user.click_pixel(index)
    trace = user.session.exploration.pixel.trace
    np.testing.assert_allclose(trace, tifffile.imread(movie)[:, *index])
    assert not user.session.stale


def test_the_copied_command_repeats_a_painted_and_edited_run(user, recording, answer, tmp_path):
    user.drop(shutil.copy(recording, tmp_path / "my fish.tif"))
    user.choose(user.control("signal"), "ΔF/F")
    user.pick(user.panel.export.more, "Copy command")
    assert (
        QApplication.clipboard()
        .text()
        .endswith("--signal dff --clusters 1:8 --covariance spherical")
    )
    user.click(user.panel.mask_section.brushes[PAINT_IN])
    user.stroke(user.layer("paint"), (4, 4), (4, 20))
    user.run()
    user.click(user.panel.cluster.count.curve, user.panel.cluster.count.curve.point(6, 0.5))
    user.session.exploration.select([1, 2])
    user.click(user.panel.explore.clusters.join)
    answer(tmp_path / "run.toml")
    user.pick(user.panel.export.more, "Copy command")
    words = shlex.split(QApplication.clipboard().text(), posix=os.name != "nt")
    words = [word.strip('"') for word in words]
    subprocess.run([sys.executable, "-m", *words], check=True, capture_output=True)
    labels = tifffile.imread(tmp_path / "my fish_zclust" / "labels.tif")
    np.testing.assert_array_equal(labels, user.layer("clusters").data)
    assert (labels[4, 10] > 0, labels.max()) == (True, 5)

    user.click(user.panel.mask_section.clear)
    user.choose(user.control("preset"), "Regions")
    user.pick(user.panel.export.more, "Load settings")
    assert user.session.settings == load_settings(tmp_path / "run.toml")
    np.testing.assert_array_equal(user.layer("mask").data, labels > 0)


def test_the_command_is_quoted_for_the_shells_of_windows(monkeypatch):
    monkeypatch.setattr("zclust.plugin.model.saving.sys", SimpleNamespace(platform="win32"))
    share, settings = PureWindowsPath(r"\\nas\lab data"), zclust.Settings(crop="0:9,3:20")
    command = run_command((share / "fish & co.tif", share), settings)
    assert command == (
        r'zclust run "\\nas\lab data\fish & co.tif" "\\nas\lab data" '
        r'-o "\\nas\lab data\fish & co_zclust" --crop "0:9,3:20"'
    )


def test_export_asks_before_it_replaces_a_result(returning, answer, tmp_path, reply):
    user, folder = returning, tmp_path / "fish one_zclust"
    (tmp_path / "notes.txt").touch()
    answer(tmp_path)
    user.click(user.panel.export.files)
    first = user.session.result.labels
    np.testing.assert_array_equal(tifffile.imread(folder / "labels.tif"), first)
    user.name(1, "tectum")
    for button, named in (("No", False), ("Yes", True)):
        reply(button)
        user.click(user.panel.export.files)
        assert ("tectum" in (folder / "clusters.csv").read_text("utf-8")) == named


def test_nwb_asks_for_its_metadata(returning, answer, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    texts = {"session_description": "a test", "session_start_time": "2026-03-01T14:30:00+01:00"}
    texts |= {"device": "scope", "indicator": "GCaMP6s", "location": "brain"}
    texts |= {"excitation_lambda": "920", "emission_lambda": "510"}
    refusals = []

    def fill_in():
        dialog = QApplication.activeModalWidget()
        ok = dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Ok)
        ok.click()
        refusals.append(dialog.error.text.text())
        for name, text in texts.items():
            dialog.lines[name].setText(text)
        ok.click()
        dialog.close()

    answer(tmp_path / "fish.nwb")
    QTimer.singleShot(0, fill_in)
    returning.pick(returning.panel.export.more, "Export NWB")
    assert "indicator" in refusals[0].lower()
    with pynwb.NWBHDF5IO(tmp_path / "fish.nwb") as file:
        assert file.read().session_description == "a test"


def test_the_reader_and_the_writer_work_without_the_panel(viewer, result, tmp_path):
    save_result(result.with_name(1, "tectum"), tmp_path / "in.zclust")
    (layer,) = viewer.open(tmp_path / "in.zclust", plugin="zclust")
    np.testing.assert_array_equal(layer.data, result.labels)
    viewer.add_image(np.zeros((4, 4)), units=("um", "um"))
    viewer.layers.save(str(tmp_path / "out.zclust"))
    assert zclust.load_result(tmp_path / "out.zclust").names[0] == "tectum"
    viewer.layers.save(str(tmp_path / "rois.zip"), plugin="zclust")
    assert len(roifile.roiread(tmp_path / "rois.zip")) == result.n_clusters


def test_a_result_opened_by_napari_is_explored_in_the_panel(user, result, tmp_path):
    save_result(result, tmp_path / "in.zclust")
    user.viewer.open(tmp_path / "in.zclust", plugin="zclust")
    user.wait()
    assert user.control("n_clusters").value() == result.n_clusters
    assert [layer.name for layer in user.viewer.layers if "clusters" in layer.name] == ["clusters"]
