import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

from zclust import (
    InputError,
    OutputError,
    Result,
    Settings,
    SettingsError,
    analyze,
    load_result,
    save_result,
    write_outputs,
)
from zclust.export.rounding import restored, rounded
from zclust.pipeline import with_stimulus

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


def parts(value):
    """Take dataclasses apart, so that their arrays can be compared."""
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.compare)
        return {name: parts(getattr(value, name)) for name in fields}
    if hasattr(value, "toarray"):
        return value.toarray()
    if isinstance(value, dict):
        return {key: parts(each) for key, each in value.items()}
    return [parts(each) for each in value] if isinstance(value, tuple) else value


@pytest.mark.parametrize("name", ["result", "volume"])
def test_everything_comes_back(request, name, tmp_path):
    saved = request.getfixturevalue(name)
    save_result(saved, tmp_path / "result.zclust")
    loaded = load_result(tmp_path)
    np.testing.assert_equal(parts(loaded), parts(saved))
    assert (loaded.names, loaded.stability) == (saved.names, saved.stability)
    for g in list(saved.fit.clustering.components)[::4]:
        np.testing.assert_array_equal(loaded.with_g(g).labels, saved.with_g(g).labels)
    np.testing.assert_array_equal(loaded.confidence, saved.confidence)
    save_result(loaded, tmp_path / "again.zclust")
    assert (tmp_path / "again.zclust").read_bytes() == (tmp_path / "result.zclust").read_bytes()


@pytest.mark.parametrize("name", ["cells", "nothing"])
def test_without_mixtures_only_single_pixels_fits_are_rounded(request, name, tmp_path):
    saved = request.getfixturevalue(name)
    save_result(saved, tmp_path / "result.zclust")
    loaded = load_result(tmp_path)
    ours, theirs = parts(loaded.fit), parts(saved.fit)
    del ours["curves"]["coefficients"], theirs["curves"]["coefficients"]
    np.testing.assert_equal(ours, theirs)
    for count in range(1, saved.max_clusters + 1):
        ours, theirs = loaded.with_n_clusters(count), saved.with_n_clusters(count)
        np.testing.assert_array_equal(ours.labels, theirs.labels)
        np.testing.assert_allclose(ours.mean_functions, theirs.mean_functions, atol=1e-5)
        np.testing.assert_allclose(ours.agreement, theirs.agreement, atol=1e-3)
    with np.load(tmp_path / "result.zclust") as file:
        assert file["rounded/counts"].itemsize == 1
        assert "coefficients" not in file


def test_rounding_keeps_small_changes_of_bright_pixels():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, 50), 12))[0]
    curves = rng.normal(size=(5000, 50)) + rng.uniform(100, 5000, (5000, 1))
    exact, leaves = np.float32(curves @ basis), rng.integers(-1, 3, 5000)
    errors = (restored(rounded(exact, leaves, basis), leaves, basis) - exact) @ basis.T
    assert errors.std(axis=1).max() < 0.01
    assert np.abs(errors[leaves == 1].mean(axis=0)).max() < 1e-4


def test_an_opened_result_does_not_hold_its_file(cells, tmp_path, monkeypatch):
    """Windows could not replace a file that is open or mapped."""
    save_result(cells, tmp_path / "a.zclust")
    monkeypatch.setattr("zclust.result.large_arrays.IN_MEMORY_BYTES", 0)
    loaded = load_result(tmp_path / "a.zclust")
    assert "a.zclust" not in [Path(file.path).name for file in psutil.Process().open_files()]
    with (tmp_path / "a.zclust").open("r+b") as file:
        file.write(bytes((tmp_path / "a.zclust").stat().st_size))
    np.testing.assert_array_equal(loaded.full_rate.cell_raw, cells.full_rate.cell_raw)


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
    assert (result.full_rate, result.fit.recording.quality, result.events) == (None, None, ())
    assert np.isnan(result.reproducibility).all()
    names = {path.name for path in write_outputs(result, tmp_path)}
    assert {"shifts.csv", "raster.png"} <= names
    assert not [name for name in names if name.startswith("full_rate")]
    np.testing.assert_equal(parts(load_result(tmp_path).fit), parts(result.fit))


def test_version_1_settings_keep_their_meaning(tmp_path):
    with np.load(FIXTURE) as stored:
        saved = json.loads(stored["result.json"])["settings"]
    for preset in "paper", "activity":
        path = rewritten(tmp_path / "a.zclust", {"settings": saved | {"preset": preset}})
        settings = load_result(path).settings
        now = settings.model_dump(mode="json", exclude={"edits", "stimulus"})
        assert all(
            now[name] == value for name, value in saved.items() if name in now.keys() - {"preset"}
        )
        assert (settings.bad_frames, settings.background) == ("off", "none")
        assert not any([settings.level_correction, settings.find_cells, settings.n_clusters])


def test_version_1_has_nested_maps():
    result = load_result(FIXTURE)
    chosen = result.with_g(None)
    assert result.max_clusters == chosen.n_clusters == 5
    np.testing.assert_array_equal(result.with_n_clusters(5).labels, chosen.labels)
    coarse = result.with_n_clusters(2)
    assert len(set(zip(chosen.pixel_labels, coarse.pixel_labels, strict=True))) == 5
    weights = np.where(np.isin(range(1, 6), chosen.labels[coarse.labels == 1]), chosen.sizes, 0)
    np.testing.assert_allclose(coarse.traces[0], weights @ chosen.traces / weights.sum(), 1e-5)
    with pytest.raises(SettingsError, match="from 1 to 5"):
        result.with_n_clusters(6)


def test_version_1_takes_another_table(tmp_path):
    (tmp_path / "a.csv").write_text("onset (s),duration (s)\n5,2\n", encoding="utf-8")
    (column,) = with_stimulus(
        load_result(FIXTURE), tmp_path / "a.csv"
    ).fit.protocol.columns.values()
    assert np.flatnonzero(column).tolist() == [10, 11, 12, 13]


def test_spherical_covariances_take_little_room(simulation, tmp_path):
    settings = Settings(clusters="1:4", covariance="spherical", n_basis=40, bin=2)
    save_result(analyze(simulation.movie, settings), tmp_path / "a.zclust")
    with zipfile.ZipFile(tmp_path / "a.zclust") as archive:
        member = archive.getinfo("distinct/sweep/covariances.npy")
    assert member.compress_size < member.file_size / 10


def test_what_mixtures_share_is_stored_once(result, tmp_path):
    """Here every mixture is given the first traces of the largest."""
    largest = result.fit.traces.components[12]
    traces = dataclasses.replace(
        result.fit.traces, components={g: largest[:g] for g in range(1, 13)}
    )
    fit = dataclasses.replace(result.fit, traces=traces)
    save_result(Result(fit, result.settings), tmp_path / "a.zclust")
    with np.load(tmp_path / "a.zclust") as file:
        np.testing.assert_array_equal(file["distinct/component_traces"], largest)
        assert file["rows/component_traces/3"].tolist() == [0, 1, 2]


def test_long_traces_come_back_without_being_held_in_memory(cells, tmp_path, monkeypatch):
    save_result(cells, tmp_path / "a.zclust")
    monkeypatch.setattr("zclust.result.large_arrays.IN_MEMORY_BYTES", 0)
    monkeypatch.setattr("zclust.export.archive._PIECE", 1000)
    loaded = load_result(tmp_path / "a.zclust").full_rate
    assert isinstance(loaded.cell_raw.base, np.memmap)
    np.testing.assert_array_equal(loaded.cell_dff, cells.full_rate.cell_dff)


@pytest.mark.parametrize("header", [{"version": 4}, {"settings": {"telepathy": True}}])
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
        {"header": {"version": 2}},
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
    monkeypatch.setattr("zclust.clustering.grouping.auto_level", lambda *_: -1.0)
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
    for place in np.random.default_rng(0).integers(len(whole), size=40):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(parts(load_result(path)), expected)
        except InputError:
            refused += 1
    assert refused > 25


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


@pytest.mark.parametrize("step", [3, None])
def test_the_curves_of_a_sample_of_units_are_enough(cells, tmp_path, step):
    rows = np.arange(0, cells.n_units, step) if step else np.zeros(0, np.intp)
    whole = cells.fit.curves
    curves = dataclasses.replace(whole, coefficients=whole.coefficients[rows], rows=rows)
    sampled = Result(dataclasses.replace(cells.fit, curves=curves), cells.settings)
    save_result(sampled, tmp_path / "a.zclust")
    loaded = load_result(tmp_path / "a.zclust")
    np.testing.assert_array_equal(loaded.mean_functions, cells.mean_functions)
    expected = whole.coefficients[rows[cells.unit_labels[rows] == 1]] @ whole.basis.T
    np.testing.assert_allclose(loaded.member_curves(1).sum(axis=0), expected.sum(axis=0), atol=0.05)
    assert loaded.agreement.shape == (cells.n_clusters,)
