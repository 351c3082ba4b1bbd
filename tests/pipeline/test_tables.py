import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from zclust import (
    InputError,
    SettingsError,
    analyze,
    analyze_traces,
    load_result,
    load_settings,
    write_outputs,
)
from zclust.pipeline import edit_cells
from zclust.settings import CellEdit

TRUTH = np.array([1, 2, 3] * 5 + [0] * 3)


@pytest.fixture(scope="module")
def traces():
    """Three assemblies of five cells, interleaved, and three cells of noise."""
    rng = np.random.default_rng(0)
    spikes = rng.random((4, 1203)) < [[0], [0.02], [0.02], [0.02]]
    calcium = np.array([np.convolve(row, 0.8 ** np.arange(20))[:1203] for row in spikes])
    baselines = rng.uniform(100, 400, (len(TRUTH), 1))
    return baselines * (1 + calcium[TRUTH] + rng.normal(0, 0.05, (len(TRUTH), 1203)))


@pytest.fixture(scope="module")
def found(traces):
    return analyze_traces(traces, frame_interval=0.1, n_basis=30)


def codes(result):
    return [notice.code for notice in result.warnings]


def test_assemblies_are_found_and_lone_cells_get_0(found):
    assert adjusted_rand_score(TRUTH, found.cell_clusters) == 1
    assert_array_equal(found.cell_clusters == 0, TRUTH == 0)
    assert (found.sizes.tolist(), found.n_unlabelled, codes(found)) == ([5, 5, 5], 3, [])
    assert_allclose(found.reproducibility, 1)
    assert (found.has_pixels, found.cells, found.labels.size) == (False, None, 0)


def test_traces_are_those_of_the_members(found, traces):
    members = traces[found.cell_clusters == 2, :1202]
    assert_allclose(found.full_rate.raw[1], members.mean(axis=0), rtol=1e-5)
    baseline = np.percentile(traces[0, :1202], 20)
    assert_allclose(found.full_rate.cell_dff[0], traces[0, :1202] / baseline - 1, atol=1e-5)
    assert_allclose(found.times[:2], [0.05, 0.25])
    binned = members.reshape(5, -1, 2).mean(axis=2)
    assert np.corrcoef(found.traces[1], binned.mean(axis=0))[0, 1] > 0.99


def test_a_gap_in_a_bright_cell_is_no_dip_in_its_cluster(traces):
    gappy = traces.copy()
    gappy[0] *= 10
    gappy[0, 100:140] = gappy[-1] = np.nan
    result = analyze_traces(gappy, preset="activity", n_basis=30)
    assert adjusted_rand_score(TRUTH, result.cell_clusters) == 1
    assert {"missing_samples", "cells_without_signal"} <= set(codes(result))
    assert np.nanmin(result.full_rate.dff) > -0.2
    assert np.isnan(result.full_rate.cell_dff[0, 100:140]).all()
    assert np.isfinite(result.traces).all()
    assert np.isfinite(result.raster().values).all()


@pytest.mark.parametrize("percentile", [0, 8, 50])
def test_dff_is_not_divided_again(traces, percentile):
    dff = traces / np.percentile(traces, percentile, axis=1, keepdims=True) - 1
    result = analyze_traces(dff[:, :400], preset="activity", n_basis=10, signal="dff")
    assert "taken_as_dff" in codes(result)
    assert_allclose(result.full_rate.cell_dff, dff[:, :400], atol=1e-6)


@pytest.mark.parametrize("flat", [0, 1])
def test_the_papers_method_clusters_cells(traces, flat):
    values = np.vstack([traces[:15, :400], np.ones((flat, 400))])
    options = {
        "preset": "paper",
        "signal": "zscore",
        "clusters": 3,
        "covariance": "spherical",
        "n_basis": 40,
    }
    result = analyze_traces(values, stability=True, **options)
    assert adjusted_rand_score(TRUTH[:15], result.cell_clusters[:15]) == 1
    assert result.cell_clusters[15:].tolist() == [0] * flat
    assert result.stability.halves == 1


def three_responses(folder):
    rng, lags = np.random.default_rng(0), np.arange(40)
    shapes = np.array([0 * lags, *(np.exp(-(((lags - peak) / 3) ** 2)) for peak in (6, 16))])
    truth = np.arange(60) % 3
    values = 100 + 30 * np.tile(shapes[truth], 8) + rng.normal(0, 3, (60, 320))
    table = folder / "events.csv"
    table.write_text("onset (s),duration (s)\n" + "".join(f"{k * 40 + 1},5\n" for k in range(8)))
    return values, truth, table


@pytest.mark.parametrize("held", [2**27, 0], ids=["held", "streamed"])
def test_the_pixels_of_a_movie_have_types_too(tmp_path, monkeypatch, held):
    monkeypatch.setattr("zclust.imaging.traces.HELD_BYTES", held)
    values, truth, table = three_responses(tmp_path)
    movie, mask = values.T.reshape(320, 2, 5, 6), (truth > 0).reshape(2, 5, 6)
    result = analyze(
        movie, preset="types", stimulus=table, frame_interval=1, mask=mask, n_clusters=2
    )
    assert adjusted_rand_score(truth[truth > 0], result.labels[mask]) == 1


def test_types_come_from_the_responses_to_events(tmp_path):
    values, truth, table = three_responses(tmp_path)
    result = analyze_traces(values, np.arange(320), preset="types", stimulus=table)
    assert adjusted_rand_score(truth[truth > 0], result.cell_clusters[truth > 0]) == 1
    assert np.count_nonzero(result.cell_clusters[truth == 0]) <= 4
    assert result.fit.clustering.halves == "repeats"
    assert "table_not_clustered" in codes(result.with_stimulus(None))


def test_a_file_runs_exports_and_repeats_with_its_edits(traces, tmp_path):
    names = [f"C{k:02}" for k in range(len(traces), 0, -1)]
    table = pd.DataFrame(traces[:, :500].T, pd.Index(np.arange(500) / 10, name="time (s)"), names)
    table.to_csv(tmp_path / "cells.csv")
    first = analyze(tmp_path / "cells.csv", preset="activity", n_basis=10).with_name(2, "pair")
    edited = edit_cells(first, [CellEdit.reject(["C18", "C01"])])
    assert edited.cell_ids == tuple(names[1:-1])
    assert "pair" in edited.names
    write_outputs(edited, tmp_path / "out")
    written = pd.read_csv(tmp_path / "out" / "cells.csv")
    assert written["cluster"].tolist() == edited.to_dataframe("cells")["cluster"].tolist()
    again = analyze(tmp_path / "cells.csv", load_settings(tmp_path / "out" / "settings.toml"))
    for other in again, load_result(tmp_path / "out"):
        assert (other.cell_ids, other.names) == (edited.cell_ids, edited.names)
        assert_array_equal(other.cell_clusters, edited.cell_clusters)
    assert again.to_dataframe("cell_traces").columns.tolist() == names[1:-1]


def test_the_result_does_not_change_with_the_callers_array(traces):
    values = np.float32(traces[:, :100])
    result = analyze_traces(values, preset="activity", n_basis=8, exclude_frames="2:4")
    values[:] = 0
    assert_allclose(result.full_rate.cell_raw, np.delete(traces[:, :100], [2, 3], 1), rtol=1e-6)


def test_what_a_table_cannot_use_is_named(traces):
    result = analyze_traces(traces[:, :100], preset="activity", bin=2, motion_correction=True)
    (notice,) = (notice for notice in result.warnings if notice.code == "settings_unused")
    assert "--bin and --motion-correction" in notice.message
    with pytest.raises(InputError, match="no value"):
        analyze_traces(np.full((3, 50), np.nan))
    with pytest.raises(SettingsError, match="no such cell"):
        edit_cells(result, [CellEdit.reject(["nobody"])])
