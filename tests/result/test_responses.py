from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore

from zclust import InputError, Settings, SettingsError, analyze
from zclust.pipeline import with_stimulus


def test_a_table_applied_afterwards_gives_what_a_run_with_it_gives(simulation, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("light,still\n" + "".join(f"{n // 9 % 2},1\n" for n in range(100)), "utf-8")
    settings = Settings(
        clusters=3, n_basis=6, bin=2, time_bin=3, frames="7:90", exclude_frames="20"
    )
    during = analyze(simulation.movie, settings.updated(stimulus=table))
    without = with_stimulus(during, None)
    assert (without.responses, without.events, without.event_averages) == ({}, (), {})
    assert without.settings == during.settings.updated(stimulus=None)
    codes = [{notice.code for notice in each.warnings} for each in (during, without)]
    assert codes[0] - codes[1] == {"table_column_constant"}
    after = with_stimulus(without.with_name(1, "kept"), table)
    np.testing.assert_equal(after.fit.protocol.columns, during.fit.protocol.columns)
    assert (after.events, after.warnings) == (during.events, during.warnings)
    assert (after.names[0], after.events[0].onset) == ("kept", 9)
    table.write_text("light\n0\n1\n", "utf-8")
    with pytest.raises(InputError, match="recording has 100"):
        with_stimulus(after, table)


def test_a_raster_of_cells_has_each_cell_under_its_cluster(cells):
    raster = cells.raster()
    assert (raster.kind, sorted(raster.indices)) == ("cell", list(range(cells.cells.max())))
    assert_array_equal(raster.clusters, cells.cluster_order.repeat(2))
    for cell, cluster in zip(raster.indices, raster.clusters, strict=True):
        assert set(cells.labels[cells.cells == cell + 1]) == {cluster}
    assert_allclose(raster.values, zscore(cells.cell_traces[raster.indices], axis=1), atol=1e-4)


@pytest.mark.parametrize("rows", [1, 30, 400])
def test_a_raster_of_pixels_samples_every_cluster_by_its_size(result, rows):
    view = result.with_n_clusters(30)
    raster = view.raster(max_rows=rows)
    assert len(set(raster.indices)) == rows
    assert_array_equal(raster.clusters, view.pixel_labels[raster.indices])
    assert [label for label, _ in groupby(raster.clusters)] == [
        k for k in view.cluster_order if k in raster.clusters
    ]
    assert len(set(raster.clusters)) == min(rows, 30)
    counts = np.bincount(raster.clusters, minlength=31)[1:]
    assert_allclose(counts, rows * view.sizes / view.sizes.sum(), atol=3)
    fits = view.fit.curves.coefficients[raster.indices] @ view.fit.curves.basis.T
    assert_allclose(raster.values, zscore(fits, axis=1), atol=1e-4)


def test_a_result_without_clusters_has_empty_answers(nothing):
    assert nothing.raster().values.shape == nothing.full_rate.dff.shape == (0, 120)
    assert len(nothing.responses["puff"].p) == len(nothing.event_averages["puff"].mean) == 0
    with pytest.raises(SettingsError, match="Nothing acts together"):
        nothing.with_n_clusters(1)
    with pytest.raises(SettingsError, match="max_rows from 1"):
        nothing.raster(0)
