import gc
import os
import sys
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import tifffile

import zclust
from zclust.plugin.model import unsaved

SETTINGS = zclust.Settings(clusters="1:8", covariance="spherical")


def pytest_collection_modifyitems(items):
    """Run the tests that share one analysed movie together."""
    places = [i for i, item in enumerate(items) if item.path.parent.name == "plugin"]
    ours = sorted((items[i] for i in places), key=lambda item: "returning" not in item.fixturenames)
    for place, item in zip(places, ours, strict=True):
        items[place] = item


@pytest.fixture(scope="session")
def recording(simulation, tmp_path_factory):
    """The simulated movie as an ImageJ file, at 0.5 s per frame and 2 µm per pixel."""
    path = tmp_path_factory.mktemp("a folder") / "fish one.tif"
    metadata = {"axes": "TYX", "finterval": 0.5, "unit": "um"}
    tifffile.imwrite(path, simulation.movie, imagej=True, resolution=(0.5, 0.5), metadata=metadata)
    return path


@pytest.fixture(scope="session")
def cells():
    """A movie of nine round cells, each with transients of its own."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((48, 48))
    centres = [(y, x) for y in (10, 24, 38) for x in (10, 24, 38)]
    discs = np.array([np.hypot(rows - y, columns - x) < 4 for y, x in centres])
    spikes = rng.random((9, 160)) < 0.05
    traces = np.array([np.convolve(each, 0.8 ** np.arange(20))[:160] for each in spikes])
    return rng.poisson(50 + np.einsum("ct,cyx->tyx", 20 + 80 * traces, discs)).astype(np.uint16)


@pytest.fixture(scope="session")
def _qt():
    pytest.importorskip("pytestqt", reason="needs pytest-qt")
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.skip("needs a display: use make test, or xvfb-run")
    from napari import settings
    from napari.qt import get_qapp
    from qtpy.QtWidgets import QMessageBox

    with pytest.MonkeyPatch.context() as patch:
        # The tests neither heed nor change the preferences of whoever runs them.
        patch.setattr(settings, "_SETTINGS", settings.NapariSettings(config_path=None))
        patch.setattr("zclust.plugin.layers.panels._REST", 0.01)
        patch.setattr("zclust.plugin.model.runner.compile_in_background", lambda: None)
        # Without a graphics card, painting the window after every event takes most of the time.
        patch.setattr("tests.plugin.driver.User.paints_while_waiting", False)
        patch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Discard)
        yield get_qapp()


@pytest.fixture(scope="session")
def _windows(_qt):
    """At most one viewer: closing one of two can crash the other's OpenGL."""
    windows = []
    yield windows
    for viewer in windows:
        viewer.close()
    gc.unfreeze()


@contextmanager
def _empty_viewer(windows):
    import napari

    if not windows:
        windows.append(napari.Viewer())
        windows[0].window.resize(1366, 768)
        # A test that wants a widget painted grabs it.
        windows[0].window._qt_window.setUpdatesEnabled(False)
    # napari collects garbage whenever a layer is removed, which would take most of the time.
    gc.freeze()
    yield windows[0]
    for viewer in windows:
        viewer.window.remove_dock_widget("all")
        with viewer.layers.batched_update():
            viewer.layers.clear()
        viewer.dims.ndisplay, viewer.theme = 2, "dark"
    for thread in threading.enumerate():
        if thread.name == "zclust":
            thread.join(20)
            assert not thread.is_alive()


@pytest.fixture(scope="session")
def _kept(_windows):
    """The user whom ``returning`` keeps, until a test needs the window empty."""
    with ExitStack() as stack:
        yield stack, []


@pytest.fixture
def viewer(_windows, _kept):
    """A real viewer with no layers. The tests share its window, which is slow to make."""
    _kept[0].close()
    with _empty_viewer(_windows) as viewer:
        yield viewer


@pytest.fixture
def returning(_windows, _kept, recording):
    """A user who has dropped the recording and pressed Run, in layers that earlier tests used."""
    from tests.plugin.driver import User

    stack, kept = _kept
    if not kept:
        user = User(stack.enter_context(_empty_viewer(_windows)))
        stack.callback(kept.clear)
        user.session.load_settings(SETTINGS)
        user.drop(recording)
        user.run()
        kept += user, user.session.handover()
    user, first = kept
    unsaved._SAVED.clear()
    session, managed = user.session, user.panel.managed
    if session.movie is None or session.movie.paths != (recording,):
        user.drop(recording)
    managed.discard(*(layer for layer in user.viewer.layers if not managed.owns(layer)))
    user.viewer.theme = "dark"
    user.panel.status.clear()
    user.panel.explore.clusters.table.rows.sorting = "", False
    session.exploration.hide_doubtful(False)
    session.resume(first)
    session.load_settings(first.settings)
    user.wait()
    user.panel.result_layers.show_view("both")
    return user


@pytest.fixture
def own_viewer(viewer, _windows):
    """A viewer that the test itself closes."""
    return _windows.pop()


@pytest.fixture
def user(viewer):
    from tests.plugin.driver import User

    user = User(viewer)
    user.session.load_settings(SETTINGS)
    return user


@pytest.fixture
def opened(user, recording):
    """A user who has dropped the recording."""
    user.drop(recording)
    return user


@pytest.fixture
def answer(monkeypatch):
    """Answers every file dialog from now on with a path."""
    from qtpy.QtWidgets import QFileDialog

    def give(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return give


@pytest.fixture
def reply(monkeypatch):
    """Answers every question from now on with a button, and returns a list of the questions."""
    from qtpy.QtWidgets import QMessageBox

    def give(name):
        asked = []

        def question(parent, title, text, *_):
            asked.append(text)
            return QMessageBox.StandardButton[name]

        monkeypatch.setattr(QMessageBox, "question", question)
        return asked

    return give
