import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tests.result.fixtures import CENTRES
from zclust import (
    Settings,
    SettingsError,
    analyze,
    load_result,
    open_movie,
    save_result,
    write_outputs,
)
from zclust.errors import Notice
from zclust.export.settings_file import load_settings, save_settings
from zclust.pipeline import Pipeline, edit_cells, edits_between, stages
from zclust.settings import CellEdit

Y, X = np.indices((64, 64))
NUMBERS = [3, 5, 8, 13, 21, 34, 55, 89]
IMAGE = sum(n * (np.hypot(Y - y, X - x) < 3.5) for n, (y, x) in zip(NUMBERS, CENTRES, strict=True))
SETTINGS = Settings(preset="activity", n_basis=20, remove_artefacts=False)


@pytest.fixture(scope="module")
def pipeline(cell_movie):
    return Pipeline(open_movie(np.delete(cell_movie, 101, axis=0)))


@pytest.fixture(scope="module")
def given(pipeline):
    return pipeline.run(SETTINGS, rois=IMAGE)


def mean_of(pipeline, inside):
    return np.asarray(pipeline.movie.data)[:, inside].mean(axis=1)


def test_given_cells_keep_their_order_and_ids(given, pipeline):
    assert given.cell_ids == tuple(map(str, NUMBERS))
    assert_array_equal(np.append(0, NUMBERS)[given.cells], IMAGE)
    assert_allclose(given.cell_positions, CENTRES, atol=1e-4)
    assert_allclose(given.full_rate.cell_raw[2], mean_of(pipeline, IMAGE == 8), rtol=1e-5)
    assert_array_equal(given.cell_clusters[::2], given.cell_clusters[1::2])
    assert sorted(given.cell_clusters[::2]) == [1, 2, 3, 4]
    assert_array_equal(given.labels, np.append(0, given.cell_clusters)[given.cells])
    assert_array_equal(given.given_outlines, IMAGE)


def test_outlines_follow_the_crop_and_the_binning(cell_movie, tmp_path):
    tifffile.imwrite(tmp_path / "rois.tif", IMAGE.astype(np.uint8))
    options = {"bin": 2, "crop": "2:,4:", "frames": ":100", "cell_diameter": 5}
    result = analyze(cell_movie, SETTINGS, rois=tmp_path / "rois.tif", **options)
    assert_allclose(result.cell_positions, CENTRES, atol=0.2)
    plain = cell_movie[:100, IMAGE == 3].mean(axis=1)
    assert np.corrcoef(result.full_rate.cell_raw[0], plain)[0, 1] > 0.99
    assert "--cell-diameter" in next(
        w.message for w in result.warnings if w.code == "settings_unused"
    )


def test_painting_rejects_merges_splits_redraws_and_adds(given, pipeline, tmp_path):
    painted = given.cells.astype(int)
    painted[painted == 1] = 0
    painted[painted == 4] = 3
    painted[(painted == 5) & (X > 10)] = 9
    painted[(painted == 6) & (Y > 50)] = 0
    painted[58:62, 28:32] = 10
    edits = edits_between(given, painted)
    assert sorted(e.action for e in edits) == ["add", "merge", "redraw", "reject", "split"]
    named = given.with_name(given.cell_clusters[-1], "last")
    edited = edit_cells(named, edits, pipeline)
    assert edited.cell_ids == ("5", "8", "21", "34", "55", "89", "drawn 1", "21.1")
    for row, label in enumerate([2, 3, 5, 6, 7, 8, 10, 9]):
        assert_array_equal(edited.cells == row + 1, painted == label)
        assert_allclose(edited.full_rate.cell_raw[row], mean_of(pipeline, painted == label), 1e-5)
    assert edited.names[edited.cell_clusters[5] - 1] == "last"

    save_settings(edited.settings, tmp_path / "settings.toml")
    again = pipeline.run(load_settings(tmp_path / "settings.toml"), rois=IMAGE)
    assert (again.cell_ids, again.names) == (edited.cell_ids, edited.names)
    assert_array_equal(again.labels, edited.labels)


def test_rejecting_needs_no_movie_and_equals_a_new_run(given, pipeline, tmp_path):
    save_result(given, tmp_path / "a.zclust")
    edited = edit_cells(load_result(tmp_path / "a.zclust"), [CellEdit.reject([8])])
    again = pipeline.run(edited.settings, rois=IMAGE)
    assert_array_equal(edited.labels, again.labels)
    assert_allclose(edited.traces, again.traces, atol=1e-5)
    assert edited.cell_clusters[2] == 0, "its partner is alone now"
    with pytest.raises(SettingsError, match="Open it first"):
        edit_cells(edited, [CellEdit.merge([3, 5])])


def test_found_cells_are_edited_without_a_search(cells, cell_movie, monkeypatch):
    monkeypatch.delattr(stages, "outline_cells")
    pipeline = Pipeline(open_movie(cell_movie, frame_interval=0.5))
    edited = edit_cells(cells, [CellEdit.merge(cells.cell_ids[:2])], pipeline)
    assert_array_equal(edited.cells == 1, np.isin(cells.cells, [1, 2]))


def test_an_edit_finds_its_cell_by_place_when_a_search_numbers_them_anew(cells, cell_movie):
    (edit,) = edit_cells(cells, [CellEdit.reject(["1"])]).settings.cell_edits
    renumbered, nowhere = (
        edit.model_copy(update=u) for u in ({"cells": ("2",)}, {"anchors": (0,)})
    )
    again = analyze(cell_movie, cells.settings, cell_edits=(renumbered, nowhere))
    assert again.cell_ids == cells.cell_ids[1:]
    assert "edits_not_applied" in [notice.code for notice in again.warnings]


def test_denoised_frames_get_no_reproducibility(pipeline, monkeypatch):
    monkeypatch.setattr(stages, "movie_notices", lambda *_: [Notice("denoised", "")])
    result = pipeline.run(SETTINGS.updated(stability=True), rois=IMAGE)
    assert np.isnan(result.reproducibility).all()
    assert (result.n_clusters, result.stability, result.count_curve.values) == (4, None, {})


def test_a_cell_that_cannot_be_analysed_keeps_its_row(cell_movie, tmp_path):
    movie = np.where(IMAGE == 5, 7, cell_movie[:100])
    result = analyze(movie, rois=IMAGE, n_basis=10)
    assert (result.settings.preset, result.cell_ids) == ("activity", tuple(map(str, NUMBERS)))
    assert np.isnan(result.cell_traces).all(axis=1).tolist() == [n == 5 for n in NUMBERS]
    assert_allclose(result.cell_positions, CENTRES, atol=1e-4)
    assert (result.cell_clusters[1], result.cell_sizes[1]) == (0, 0)
    assert "cells_without_signal" in [notice.code for notice in result.warnings]
    write_outputs(result, tmp_path)
