import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from zclust import InputError, OutputError, Result, load_result, save_result, write_outputs

FIXTURE = Path(__file__).parents[1] / "data" / "version_1.zclust"


def rewritten(path, header=None, **arrays):
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        members["result.json"] = json.dumps(json.loads(members["result.json"]) | (header or {}))
        for name, array in arrays.items():
            np.save(content := io.BytesIO(), array)
            members[f"{name}.npy"] = content.getvalue()
        for name, member in members.items():
            new.writestr(name, member)
    return path


def parts(result):
    fit = {field.name: getattr(result.fit, field.name) for field in dataclasses.fields(result.fit)}
    return fit | {"sweep": result.fit.sweep.to_arrays(), "settings": result.settings}


@pytest.mark.parametrize("name", ["result", "volume"])
def test_everything_comes_back(request, name, tmp_path):
    saved = request.getfixturevalue(name)
    save_result(saved, tmp_path / "result.zclust")
    loaded = load_result(tmp_path)
    np.testing.assert_equal(parts(loaded), parts(saved))
    assert (loaded.names, loaded.stability) == (saved.names, saved.stability)
    for g in saved.fit.components:
        np.testing.assert_array_equal(loaded.with_g(g).labels, saved.with_g(g).labels)
    np.testing.assert_array_equal(loaded.confidence, saved.confidence)
    save_result(loaded, tmp_path / "again.zclust")
    assert (tmp_path / "again.zclust").read_bytes() == (tmp_path / "result.zclust").read_bytes()


def test_version_1_opens_as_it_was_saved(tmp_path):
    result = load_result(FIXTURE)
    with np.load(FIXTURE) as stored:
        np.testing.assert_array_equal(result.labels, stored["labels"])
        np.testing.assert_allclose(result.mean_functions, stored["mean_functions"], rtol=1e-4)
        np.testing.assert_allclose(result.traces, stored["traces"], rtol=1e-5)
    assert (result.g, result.n_clusters, result.names[0]) == (4, 3, "forebrain")
    assert "labels_changed" not in [notice.code for notice in result.warnings]
    assert result.fit.grid.pixel_size == (2, 1.5)
    assert result.with_g(2).n_clusters == 2
    assert list(result.stimulus_correlations) == ["light"]
    assert tmp_path / "shifts.csv" in write_outputs(result, tmp_path)


@pytest.mark.parametrize("header", [{"version": 2}, {"settings": {"telepathy": True}}])
def test_a_newer_file_asks_for_an_update(tmp_path, header):
    with pytest.raises(InputError, match=r"newer zclust.*Update"):
        load_result(rewritten(tmp_path / "a.zclust", header))


@pytest.mark.parametrize(
    "change",
    [
        {"header": {"format": "other"}},
        {"header": {"fit": {}}},
        {"header": {"settings": []}},
        {"header": {"settings": {"pick": 99}}},
        {"r_squared": np.zeros(3)},
        {"times": np.array([{"pickled": 1}])},
    ],
)
def test_wrong_content_is_refused(tmp_path, change):
    with pytest.raises(InputError, match="damaged"):
        load_result(rewritten(tmp_path / "a.zclust", **change))


def test_a_new_way_of_choosing_the_merge_level_changes_no_saved_result(
    result, tmp_path, monkeypatch
):
    saved = result.with_g(8).with_merge("auto")
    assert saved.n_clusters > 1
    save_result(saved, tmp_path / "result.zclust")
    monkeypatch.setattr("zclust.activity.grouping.auto_level", lambda *_: -1.0)
    loaded = load_result(tmp_path)
    np.testing.assert_array_equal(loaded.labels, saved.labels)
    assert loaded.warnings == saved.warnings


def test_labels_that_come_out_differently_are_reported(tmp_path):
    saved = load_result(FIXTURE)
    other = load_result(rewritten(tmp_path / "a.zclust", labels=saved.with_g(2).labels))
    assert other.warnings[0].code == "labels_changed"
    assert other.warnings[1:] == saved.warnings


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = FIXTURE.read_bytes(), tmp_path / "a.zclust"
    for length in 0, 3, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            load_result(path)
    expected, refused = parts(load_result(FIXTURE)), 0
    for place in np.random.default_rng(0).integers(len(whole), size=100):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(parts(load_result(path)), expected)
        except InputError:
            refused += 1
    assert refused > 70


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read.*result.zclust"):
        load_result(tmp_path)


@pytest.mark.parametrize("given", ["movie.tif", "."])
def test_an_input_is_never_replaced(result, tmp_path, given):
    (tmp_path / "movie.tif").write_bytes(b"frames")
    source = dataclasses.replace(result.fit.source, paths=(str(tmp_path / given),))
    result = Result(dataclasses.replace(result.fit, source=source), result.settings)
    with pytest.raises(OutputError, match="is an input"):
        save_result(result, tmp_path / "movie.tif")
    assert (tmp_path / "movie.tif").read_bytes() == b"frames"
