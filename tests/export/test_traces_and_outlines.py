"""The outputs of cells that another tool found: a table of traces, or outlines."""

import json

import numpy as np
import pytest
import roifile

import zclust
from tests.export.test_exports import columns
from tests.figures.conftest import changed
from zclust.export import trace_tables
from zclust.export.exports import EXPORTS, export
from zclust.figures import gallery
from zclust.figures.finding import finding
from zclust.figures.marks import Dots, Text
from zclust.figures.methods import methods_paragraph
from zclust.figures.palette import hex_colors
from zclust.readers.traces import CellTraces
from zclust.responses import Event
from zclust.settings import CellEdit

IDS = tuple(f"C{number}" for number in range(10, 0, -1))


def table(level):
    """Two assemblies of four cells, and two cells of noise. Some samples are missing."""
    rng = np.random.default_rng(0)
    spikes = rng.random((2, 400)) < 0.03
    calcium = np.array([np.convolve(row, np.exp(-np.arange(20) / 4))[:400] for row in spikes])
    values = level + rng.normal(size=(10, 400))
    values[:8] += 20 * calcium.repeat(4, axis=0)
    values[0, 50:60] = values[:, 200] = np.nan
    places = np.column_stack([np.arange(10.0) ** 2, np.arange(10.0)[::-1]])
    return CellTraces(values.astype(np.float32), IDS, frame_interval=0.5, positions=places)


@pytest.fixture(scope="module")
def traces():
    found = zclust.analyze(table(100), preset="activity")
    return changed(found, events=(Event("puff", 20, 22), Event("puff", 95, 97)))


def test_a_table_has_every_output_that_needs_no_pixels(traces, tmp_path):
    names = {path.name for path in zclust.write_outputs(traces, tmp_path, figure_format="svg")}
    assert {"raster.png", "overview.svg", "clusters.png", "response_map.png"} <= names
    assert not any(name.endswith((".tif", ".zip")) for name in names)
    cells = columns(tmp_path / "cells.csv")
    assert tuple(cells["id"]) == IDS
    first, second = cells["cluster"][0], cells["cluster"][4]
    assert cells["cluster"] == [first] * 4 + [second] * 4 + ["0"] * 2
    assert cells["y (pixels)"][3] == "9"
    assert columns(tmp_path / "full_rate_cell_raw.csv")["cell_1 C10 (a.u.)"][55] == ""
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert summary["finding"].startswith("8 of the 10 cells fall into 2 clusters")
    assert "pixel" not in methods_paragraph(traces)


def test_each_cell_is_a_dot_in_its_place_and_its_cluster_s_colour(traces):
    dots = [mark for mark in gallery.FIGURES["clusters"].draw(traces).marks() if type(mark) is Dots]
    drawn = sorted((y, x, each.color) for each in dots for x, y in zip(each.x, each.y, strict=True))
    y, x, colors = map(np.array, zip(*drawn, strict=True))
    scale = np.ptp(y) / 81
    np.testing.assert_allclose(np.c_[y - y[0], x - x[-1]] / scale, traces.cell_positions, atol=1e-9)
    assert colors[:8].tolist() == [hex_colors(traces)[k - 1] for k in traces.cell_clusters[:8]]
    assert colors[8] not in hex_colors(traces)


def test_values_in_unknown_units_are_not_called_per_cent():
    given = zclust.analyze(table(0), preset="activity")
    words = [m.text for m in gallery.FIGURES["overview"].draw(given).marks() if type(m) is Text]
    assert not any("%" in text for text in words)
    assert "in their own units" in methods_paragraph(given)


def test_long_traces_are_arrays_and_the_input_is_not_copied(traces, tmp_path, monkeypatch):
    monkeypatch.setattr(trace_tables, "MOST_VALUES", 100)
    names = {name for name, each in EXPORTS.items() if "cell_" in name and each.applies(traces)}
    assert names == {"cell_traces.npy", "full_rate_cell_dff.npy", "cell_trials.csv"}
    export(traces, tmp_path / "a.npy", "full_rate_cell_dff.npy")
    raw = traces.full_rate.cell_raw
    expected = raw / np.nanpercentile(raw, 20, axis=1, keepdims=True) - 1
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), expected, atol=1e-6)


def test_a_rejected_cluster_leaves_the_exports_and_enters_the_methods(traces, tmp_path):
    rest = traces.with_rejected([int(traces.cell_clusters[0])])
    for name in "cells.csv", "traces.csv":
        export(rest, tmp_path / name, name)
    assert columns(tmp_path / "cells.csv")["cluster"] == list("0000111100")
    assert len(columns(tmp_path / "traces.csv")) == 2
    assert "The user rejected 1 cluster." in methods_paragraph(rest)
    assert "merged by the user" not in methods_paragraph(rest)
    assert "rejected 1 other cluster" in finding(rest)[0]


def test_outlines_keep_their_ids_and_the_folder_repeats(cells, cell_movie, tmp_path):
    outlines = 10 * cells.cells.astype(np.uint16)
    settings = zclust.Settings(preset="activity", cell_edits=(CellEdit.reject([20]),))
    given = zclust.pipeline.Pipeline(zclust.open_movie(cell_movie)).run(settings, rois=outlines)
    zclust.write_outputs(given, tmp_path)
    assert columns(tmp_path / "cells.csv")["id"] == ["10", "30", "40", "50", "60", "70", "80"]
    assert roifile.roiread(tmp_path / "cell_rois.zip")[1].name == "cell_02 30"
    assert "The user rejected 1 cell, which left 7." in methods_paragraph(given)
    again = zclust.analyze(cell_movie, zclust.load_settings(tmp_path / "settings.toml"))
    assert again.cell_ids == given.cell_ids
    np.testing.assert_array_equal(again.labels, given.labels)
