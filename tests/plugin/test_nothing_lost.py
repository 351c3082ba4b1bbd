import tests.plugin.needs  # noqa: F401

# isort: split
import shutil

import numpy as np
import pytest
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QMessageBox

import zclust


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("notes.json", b"{}"),
        ("table.tsv", b"light\n1\n0\n"),
        ("broken.tif", b"II*\0 and no more"),
        ("broken.zclust", b"PK"),
        ("settings.toml", b"bin = ["),
    ],
)
def test_a_failed_drop_changes_nothing(returning, tmp_path, reply, name, content):
    user, session, asked = returning, returning.session, reply("Discard")
    before = session.result, session.movie, session.settings, list(user.viewer.layers)
    (tmp_path / name).write_bytes(content)
    user.drop(tmp_path / name)
    assert name in user.error
    assert (session.result, session.movie, session.settings, list(user.viewer.layers)) == before
    assert not asked


def test_an_unsaved_result_is_asked_about(returning, recording, tmp_path, reply, answer):
    user, other = returning, shutil.copy(recording, tmp_path / "other.tif")
    result, asked = user.session.result, reply("Cancel")
    user.drop(other)
    (layer,) = user.viewer.open(other, plugin="zclust")
    user.wait()
    QApplication.sendEvent(user.panel.window().windowHandle(), QCloseEvent())
    assert (len(asked), user.session.result, layer.visible) == (3, result, False)
    assert user.panel.isVisible()
    user.viewer.layers.remove(layer)

    reply("Save")
    answer(other / "nowhere.zclust")
    user.drop(other)
    assert user.error
    assert user.session.result is result
    answer(tmp_path / "first.zclust")
    user.drop(other)
    assert user.session.movie.paths == (other,)
    assert not user.panel.plots.tabs.isVisible()
    asked = reply("Cancel")
    user.drop(tmp_path / "first.zclust")
    np.testing.assert_array_equal(user.session.result.labels, result.labels)
    user.drop(recording)
    assert (asked, user.session.result) == ([], None), "what is saved needs no question"


def test_closing_asks_about_named_results_in_layers_and_about_paint(returning, monkeypatch):
    user, asked = returning, []
    user.name(1, "mine")
    user.pick(user.panel.explore.more, "Keep")
    user.click(user.panel.explore.undo)
    user.session.masking.restrict(np.indices((64, 64))[0] < 32)

    def question(parent, title, text, *_):
        asked.append(text)
        return QMessageBox.StandardButton["Cancel" if "layer" in text else "Discard"]

    monkeypatch.setattr(QMessageBox, "question", question)
    QApplication.sendEvent(user.panel.window().windowHandle(), QCloseEvent())
    user.session.masking.restrict(None)
    assert [text.split()[1] for text in asked] == ["result", "mask", "edited"]
    assert user.panel.isVisible()


def test_a_file_that_needs_a_reading_option_can_be_given_it(returning, tmp_path):
    user, movie = returning, zclust.simulate(frames=20, size=32, assemblies=2).movie
    np.save(tmp_path / "five.npy", np.stack([np.stack([movie] * 2, 1)] * 3, 1))
    user.drop(tmp_path / "five.npy")
    user.click(user.panel.status.error.button)
    user.type("axes", "TCZYX")
    assert user.layer("movie").data.shape == (20, 2, 32, 32)
