"""Whole studies. Most use tables of traces, which need no analysis of their own."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import zclust
from zclust import InputError, OutputError, Settings
from zclust.cli import main
from zclust.progress import Cancelled
from zclust.responses import Event
from zclust.responses.saved_types import load_types
from zclust.simulation import simulate_study
from zclust.study import Row, analyze_study, load_study, read_rows, write_rows

ONSETS = np.arange(10, 130, 20)
PHASE = (np.arange(140) - 10) % 20
EARLY, LATE = (np.interp(PHASE, [t, t + 2, t + 6], [0, 1, 0]) for t in (0, 6))


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zclust.study.outputs._DPI", 30)
        patch.setattr("zclust.study.pooling.SPLITS", 1)
        patch.setattr("zclust.study.pooling.COUNTS", range(1, 7))
        patch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
        yield


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    gains = {"control": (1, 1, 1, 1), "drug": (1, 0.3, 1, 1)}
    return simulate_study(
        tmp_path_factory.mktemp("data"), gains=gains, animals=5, movies=False, size=40
    )


@pytest.fixture(scope="module")
def study(table, tmp_path_factory):
    return analyze_study(table, tmp_path_factory.mktemp("study"))


@pytest.fixture
def row(tmp_path):
    """Return a row for these traces, with noise added, at one frame a second."""
    rng, events = np.random.default_rng(0), tmp_path / "events.csv"
    events.write_text("onset (s),duration (s),name\n" + "".join(f"{t},2,tone\n" for t in ONSETS))

    def made(animal, condition, traces, **cells):
        path = tmp_path / f"recording_{len(list(tmp_path.glob('*.npy')))}.npy"
        np.save(path, traces + rng.normal(0, 0.02, np.shape(traces)))
        return Row(
            path, animal, condition, {"stimulus": str(events), "frame_interval": "1"} | cells
        )

    return made


def codes(study):
    return {notice.code for notice in study.warnings}


def truth_of(table):
    return np.hstack([np.load(path) for path in sorted(table.parent.glob("truth/*"))])


def test_types_are_the_same_at_every_frame_rate_and_the_effect_is_in_its_type_alone(study, table):
    assert len({each.settings["frame_interval"] for each in study.rows}) > 1
    assert adjusted_rand_score(truth_of(table), study.members["type"]) > 0.99
    assert (study.types["n_animals"] == 10).all()
    assert (study.types["reproducibility"] > 0.9).all()
    planted = study.members["type"][truth_of(table) == 2].iloc[0]
    assert study.types["responds_to"][planted - 1] == "loom"
    found = study.comparisons.query("p_adjusted < 0.05 and type != 'all'").set_index("measure")
    assert set(found["type"]) == {str(planted)}
    assert found["mean"]["peak"] / found["mean_reference"]["peak"] == pytest.approx(0.3, rel=0.15)
    assert any(f"Type {planted}: the peak is lower in drug" in each for each in study.findings)


def test_types_are_blind_to_condition(study, tmp_path):
    rows = [replace(each, condition="ab"[k % 2]) for k, each in enumerate(study.rows)]
    assert_array_equal(analyze_study(rows, tmp_path).members["type"], study.members["type"])


def test_a_study_reopens_whole_from_another_place_and_its_tables_are_its_files(study, tmp_path):
    again = load_study(shutil.copytree(study.folder, tmp_path / "moved"))
    for name in "types", "members", "animals", "responses", "comparisons", "curves":
        pd.testing.assert_frame_equal(getattr(again, name), getattr(study, name))
    for name in "rows", "findings", "warnings", "methods", "choices":
        assert getattr(again, name) == getattr(study, name)
    assert_allclose(pd.read_csv(again.folder / "comparisons.csv")["p"], study.comparisons["p"])
    assert read_rows(again.folder / "study_table.csv") == list(study.rows)
    (again.folder / "study.zclust-study").write_bytes(b"PK")
    with pytest.raises(InputError, match="damaged"):
        load_study(again.folder)


def test_saved_types_fit_a_new_animal_and_none_fits_a_new_shape(study, tmp_path):
    table = simulate_study(tmp_path, gains={"new": (1, 1, 1, 1)}, animals=1, movies=False, seed=5)
    [new] = read_rows(table)
    traces, truth = np.load(new.recording), truth_of(table)
    traces[:5] = 200 - traces[:5]
    traces[5:10] = np.random.default_rng(0).normal(60, 2, traces[5:10].shape)
    times = np.arange(traces.shape[1]) * float(new.settings["frame_interval"])
    events = [Event(n, a, b) for a, b, n in pd.read_csv(new.settings["stimulus"]).to_numpy()]
    saved = load_types(study.folder)
    labels = saved.apply(traces, times, events, "s").labels
    assert not labels[:10].any()
    assert adjusted_rand_score(truth[10:], labels[10:]) > 0.9
    with pytest.raises(InputError, match="need the events light, loom"):
        saved.apply(traces, times, [], "s")
    np.save(new.recording, traces)
    applied = analyze_study([new], tmp_path / "out", Settings(types=study.folder))
    assert_array_equal(applied.members["type"], labels)


def test_an_animal_counts_once_however_many_cells_and_recordings_it_has(row, tmp_path):
    rows = [row("a", "x", [EARLY] * 60), row("a", "x", [3 * EARLY] * 4)]
    rows += [row("b", "x", [EARLY] * 4 + [-LATE] * 12), row("c", "y", [EARLY, -LATE] * 5)]
    study = analyze_study(rows, tmp_path / "out", n_types=2)
    early = str(study.members["type"][0])
    own = study.animals[study.animals["type"] == early]
    assert_allclose(own[["share", "peak", "latency"]], [[1, 2, 1], [0.25, 1, 1], [0.5, 1, 1]], 0.03)
    assert sorted(study.types["peak"].round(1)) == [-1, 1.3]
    assert study.comparisons["p"].isna().all()
    assert "too_few_animals" in codes(study)


def test_types_that_follow_animals_are_named_and_the_remedy_leaves_the_measures(row, tmp_path):
    own = [3 * np.roll(EARLY, 3 * k) for k in range(4)]
    rows = [row(str(k), "x", np.repeat([EARLY, LATE], 8, axis=0) + own[k]) for k in range(4)]
    plain = analyze_study(rows, tmp_path / "out", n_types=4)
    [remedy] = [each.remedy for each in plain.warnings if each.code == "types_follow_animals"]
    with pytest.raises(OutputError, match="--overwrite"):
        analyze_study(rows, tmp_path / "out", **remedy)
    centered = analyze_study(rows, tmp_path / "out", n_types=2, overwrite=True, **remedy)
    assert "types_follow_animals" not in codes(centered)
    assert adjusted_rand_score(np.arange(64) // 8 % 2, centered.members["type"]) == 1
    assert_allclose(centered.members["peak"], plain.members["peak"])


def test_a_rise_that_a_sham_shows_too_does_not_pass_for_the_drugs(row, tmp_path):
    rows = []
    for k, after in enumerate(["drug"] * 4 + ["sham"] * 4):
        rows += [row(str(k), "before", [(2 + k % 3) * EARLY] * 3)]
        rows += [row(str(k), after, [(3 + k % 3 + k % 4 / 50) * EARLY] * 3)]
    alone = analyze_study(rows[:8], tmp_path / "out", n_types=1)
    assert "paired_without_control" in codes(alone)
    both = analyze_study(rows, tmp_path / "out", n_types=1)
    assert "paired_without_control" not in codes(both)
    for study, caution in (alone, "Time or repetition alone"), (both, "not shown to differ"):
        rise = next(each for each in study.findings if "peak is higher in drug" in each)
        assert caution in rise


def test_without_a_protocol_transients_are_compared_and_names_stay_text(row, tmp_path):
    rare = np.where(np.arange(140) < 70, EARLY, 0)
    rows = [row(f"={k}", "<b>", [EARLY] * (3 + k) + [rare], stimulus="") for k in range(3)]
    rows += [row(f"{k}", "$y$", [rare] * (3 + k) + [EARLY], stimulus="") for k in range(3)]
    rows += [row("9", "$y$", [rare] * 3, stimulus="", frame_interval="")]
    study = analyze_study(rows, tmp_path / "out")
    assert study.n_types == 0
    assert {"no_common_protocol", "recording_failed"} <= codes(study)
    assert "frame_interval" in study.recordings[-1].error
    assert "transient rate is lower in $y$" in " ".join(study.findings)
    assert "<b>," not in study.report.read_text("utf-8")
    assert "\n=" not in (study.folder / "animals.csv").read_text()
    assert load_study(study.folder).protocol is None


def test_a_faint_table_is_raw_like_the_others_and_one_in_dff_is_named(row, tmp_path):
    faint = np.array([100 + 100 * EARLY] * 3)
    faint[:, :2] = 0, 500
    traces = [100 + 100 * EARLY] * 3, faint, [EARLY] * 3
    rows = [row(str(k), "x", each) for k, each in enumerate(traces)]
    study = analyze_study(rows, tmp_path / "out", n_types=1)
    assert {"taken_as_raw", "units_differ"} <= codes(study)
    assert_allclose(study.members["peak"], 1, atol=0.06)


def test_the_table_is_never_replaced(row, tmp_path):
    write_rows([row("a", "x", [EARLY] * 9)], tmp_path / "animals.csv")
    with pytest.raises(OutputError, match="is an input"):
        analyze_study(tmp_path / "animals.csv", tmp_path, overwrite=True)


def test_movies_and_results_get_maps_a_bad_file_is_named_and_a_rerun_resumes(tmp_path, capsys):
    table = simulate_study(tmp_path / "data", animals=1, size=40, trials=4)
    first, second = read_rows(table)
    first.settings["rois"] = str(tmp_path / "data/truth/fish_01.tif")
    result = zclust.analyze(second.recording, second.applied_to(Settings(preset="activity")))
    zclust.save_result(result, tmp_path / "saved.zclust")
    (tmp_path / "bad.tif").write_bytes(b"no picture")
    rows = [first, Row(tmp_path / "bad.tif", "b", "x"), Row(tmp_path / "saved.zclust", "c", "x")]
    write_rows(rows, table)

    def cancel(stage, *_):
        if stage.startswith("bad"):
            raise Cancelled

    with pytest.raises(Cancelled):
        analyze_study(table, tmp_path / "out", progress=cancel)
    analysed = (tmp_path / "out/fish_01/result.zclust").stat().st_mtime_ns
    assert main(["study", str(table), "-o", str(tmp_path / "out"), "--n-types", "4"]) == 1
    assert "bad (animal b, x) is left out" in capsys.readouterr().err
    assert (tmp_path / "out/fish_01/result.zclust").stat().st_mtime_ns == analysed
    outlined, _, saved = load_study(tmp_path / "out").recordings
    assert (outlined.source_name, saved.source_name) == ("cell", "cluster")
    assert set(outlined.types) == set(saved.types) > {1}
    for each, labels in (outlined, tifffile.imread(first.settings["rois"])), (saved, result.labels):
        expected = np.append(0, each.types)[labels]
        assert_array_equal(tifffile.imread(each.folder / "types.tif"), expected)
