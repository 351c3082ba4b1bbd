import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
import tifffile
from qtpy.QtCore import QItemSelection, QItemSelectionModel, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QLineEdit

import zclust
from zclust.study import load_study


def select(grid, rows, name):
    first, last = (grid.rows.index(row, grid.rows.columns.index(name)) for row in rows)
    grid.setCurrentIndex(first)
    flag = QItemSelectionModel.SelectionFlag.ClearAndSelect
    grid.selectionModel().select(QItemSelection(first, last), flag)


def test_a_folder_of_numbered_movies_becomes_a_study(user, tmp_path, reply, monkeypatch):
    monkeypatch.setattr("zclust.study.outputs._DPI", 30)
    monkeypatch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
    folder, events, rng = tmp_path / "fish", tmp_path / "events.csv", np.random.default_rng(0)
    folder.mkdir()
    events.write_text("onset (frames),name\n" + "".join(f"{k},tap\n" for k in range(10, 120, 20)))
    on = np.convolve(np.arange(120) % 20 == 10, 0.7 ** np.arange(10))[:120]
    for number in range(1, 5):
        movie = np.full((120, 24, 24), 50.0)
        movie[:, 2:10, number:][..., :8] += 60 * on[:, None, None]
        movie[:, 14:22, number:][..., :8] += 60 * np.roll(on, 5)[:, None, None]
        tifffile.imwrite(folder / f"fish_0{number}.tif", rng.poisson(movie).astype(np.uint16))
    user.session.edit(preset="activity", clusters=None)
    user.drop(folder)
    user.drop(events)
    user.press(user.panel.movie.offer, "Set up a study")
    desk, section = user.panel.desk, user.panel.study
    dialog = section.dialog
    assert [desk.text(row, "animal") for row in range(4)] == [f"fish_0{k}" for k in range(1, 5)]
    assert desk.text(3, "stimulus") == str(events)
    assert (dialog.isVisible(), dialog.run.isEnabled()) == (True, False)

    select(dialog.grid, (0, 1), "condition")
    QTest.keyClicks(dialog.grid, "c")
    editor = dialog.grid.findChild(QLineEdit)
    assert editor is not None
    QTest.keyClicks(editor, "ontrol")
    QTest.keyClick(editor, Qt.Key.Key_Return)
    user.wait()
    select(dialog.grid, (2, 2), "animal")
    QApplication.clipboard().setText("c\tdrug\nd\tdrug\n")
    QTest.keyClick(dialog.grid, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)
    assert [row.condition for row in desk.rows] == ["control"] * 2 + ["drug"] * 2
    asked = reply("Cancel")
    assert not section.may_discard_table()
    assert "table" in asked[0]

    dialog.run.click()
    dialog.progress.cancel.click()
    user.wait()
    assert desk.study is None
    user.click(dialog.run)
    study = load_study(tmp_path / "fish_study")
    assert (study.rows[3].animal, desk.unsaved, dialog.isVisible()) == ("d", False, False)
    user.click(section.back)
    last = study.recordings[3]
    assert section.recording.currentText() == "fish_04 (d, drug)"
    np.testing.assert_array_equal(user.layer("types").data, last.type_map)
    np.testing.assert_array_equal(
        user.session.result.labels, zclust.load_result(last.result).labels
    )
    assert [*map(int, user.column("Type").values())] == last.types.tolist()
    drawn = {curve.name: curve.values for curve in user.tab("Conditions").curves}
    means = study.curves.query("condition == 'drug'")["mean"].dropna()
    np.testing.assert_allclose(drawn["drug"][np.isfinite(drawn["drug"])], 100 * means)
