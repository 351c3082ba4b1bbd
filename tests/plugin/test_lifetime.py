import tests.plugin.needs  # noqa: F401

# isort: split
import sys
import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import zclust
from tests.plugin.driver import User
from zclust.pipeline import Pipeline
from zclust.plugin import view
from zclust.plugin.launch import first_settings
from zclust.plugin.model.masking import PAINT_IN


def start_endless_run(user):
    user.session.edit(preset="paper", restarts=10**6, clusters="1:8")
    user.click(user.panel.cluster.run, wait=False)
    user.wait(lambda: user.panel.cluster.count.curve.values and user.session.runner.curve)


def threads():
    return [thread for thread in threading.enumerate() if thread.name == "zclust"]


def test_cancel_stops_the_run_and_leaves_the_last_result(returning):
    user, last = returning, returning.session.result
    start_endless_run(user)
    assert user.panel.cluster.count.curve.best is None
    assert user.panel.status.progress.bar.isVisible()
    assert not user.panel.cluster.run.isEnabled()
    user.click(user.panel.status.progress.cancel)
    assert user.session.result is last
    assert user.panel.cluster.count.curve.best == last.g
    assert user.panel.cluster.run.isEnabled()
    assert not user.error


def test_run_may_be_pressed_while_the_movie_is_read_or_after_that_was_cancelled(
    user, recording, monkeypatch
):
    gate, summary, run = threading.Event(), Pipeline.summary, user.panel.cluster.run
    monkeypatch.setattr(Pipeline, "summary", lambda *given: gate.wait(60) and summary(*given))
    user.drop(recording, wait=False)
    user.wait(lambda: user.session.movie is not None)
    pipeline = user.session.runner.pipeline
    for button in (run, user.panel.status.progress.cancel, run):
        assert button.isEnabled()
        button.click()
    assert (user.session.masking.summary, run.isEnabled()) == (None, False)
    gate.set()
    user.wait()
    assert user.session.result.n_clusters > 1
    assert user.session.runner.pipeline is pipeline


def test_a_fault_offers_what_its_report_needs(returning, monkeypatch):
    def faulty_stage(*_, **__):
        raise KeyError("oops")

    monkeypatch.setattr(Pipeline, "run", faulty_stage)
    returning.click(returning.panel.cluster.run)
    assert "Please report it" in returning.error
    returning.click(returning.panel.status.error.button)
    report = QApplication.clipboard().text()
    for fact in (f"zclust {zclust.__version__}", "napari", "--clusters 1:8", "faulty_stage"):
        assert fact in report


def test_deleting_any_layer_is_harmless(returning):
    user = returning
    for role in ("mask", "masked image", "panels", "clusters"):
        user.viewer.layers.remove(user.layer(role))
    user.click(*user.cell(1))
    user.type("threshold", "80%")
    user.run()
    np.testing.assert_array_equal(user.layer("clusters").data, user.session.result.labels)
    assert user.layer("panels")
    last = user.session.result
    start_endless_run(user)
    user.viewer.layers.clear()
    user.wait()
    assert (user.session.result, user.session.movie, user.error) == (last, None, "")


def test_another_movie_ends_the_run(returning, simulation):
    start_endless_run(returning)
    returning.viewer.add_image(simulation.movie[:, :32], name="half", units=("s", "um", "um"))
    returning.choose(returning.panel.movie.source, "half")
    assert returning.session.result is None
    assert returning.layer("mask").data.shape == (32, 64)


def test_a_new_panel_takes_over_the_movie_paint_and_result_of_a_closed_one(opened, recording):
    first, viewer = opened, opened.viewer
    first.click(first.panel.mask_section.brushes[PAINT_IN])
    first.stroke(first.layer("paint"), (4, 4))
    first.run()
    result, names = first.session.result, sorted(layer.name for layer in viewer.layers)
    start_endless_run(first)
    first.dock.destroyOnClose()
    QApplication.processEvents()
    second = User(viewer)
    second.wait()
    second.wait(lambda: not threads())
    assert second.session.masking.mask[4, 4]
    assert (second.session.movie.paths, second.session.result) == ((recording,), result)
    assert second.session.settings == first.session.settings
    assert sorted(layer.name for layer in viewer.layers) == names
    assert len(viewer.window.dock_widgets) == 2


def test_closing_the_window_during_a_run_leaves_no_thread(own_viewer, recording):
    user = User(own_viewer)
    user.drop(recording)
    start_endless_run(user)
    running = threads()
    own_viewer.close()
    for thread in running:
        thread.join(20)
    assert running
    assert not threads()


def test_view_opens_the_input_with_the_settings(own_viewer, recording, monkeypatch):
    monkeypatch.setattr("napari.Viewer", lambda **_: own_viewer)
    monkeypatch.setattr("napari.run", lambda: None)
    view([recording], zclust.Settings(bin=2, frames="0:40"))
    user = User(own_viewer)
    user.wait()
    shapes = user.layer("movie").data.shape, user.layer("mask").data.shape
    own_viewer.close()
    assert shapes == ((40, 64, 64), (32, 32))
    assert user.session.settings.preset == "activity"


def test_a_preset_that_was_passed_is_honoured():
    given = zclust.Settings(preset="paper", bin=2)
    assert first_settings(given) == given


def test_view_says_what_it_lacks(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    if sys.platform == "linux":
        with pytest.raises(zclust.ZclustError, match="no display"):
            view()
    monkeypatch.setitem(sys.modules, "napari", None)
    with pytest.raises(zclust.ZclustError, match="'gui' extra"):
        view()
