import csv
import dataclasses
import json
import zipfile

import numpy as np
import pytest
import roifile
import tifffile
from scipy.stats import multivariate_normal, sem, zscore
from skimage.measure import label as islands
from skimage.measure import points_in_poly

import zclust
from tests.figures.conftest import changed
from zclust.export.exports import EXPORTS, export
from zclust.export.rois import outlines
from zclust.export.summary import summary
from zclust.export.tables import write_csv
from zclust.export.tiffs import write_label_map
from zclust.figures.palette import cluster_colors, palette
from zclust.functional.basis import design_matrix
from zclust.imaging.defects.nuisance import Nuisance


@pytest.fixture
def exported(tmp_path):
    def exported(result, name):
        export(result, tmp_path / name, name)
        return tmp_path / name

    return exported


def columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def filled(polygons, shape):
    """Fill outlines as ImageJ does: a pixel is inside if an odd number surround its middle."""
    middles = np.indices(shape).reshape(2, -1)[::-1].T + 0.5
    return sum(points_in_poly(middles, polygon) for polygon in polygons).reshape(shape) % 2 == 1


def test_labels_are_calibrated_and_coloured(volume, exported):
    with tifffile.TiffFile(exported(volume, "labels.tif")) as file:
        np.testing.assert_array_equal(file.asarray(), volume.labels)
        page, metadata = file.pages[0], file.imagej_metadata
        assert file.series[0].axes == "ZYX"
        assert page.resolution == pytest.approx((1 / 1.5, 1 / 3))
        np.testing.assert_array_equal(page.colormap.T[1:5] >> 8, cluster_colors(volume))
    assert (metadata["unit"], metadata["spacing"]) == ("um", 8)
    assert (metadata["xorigin"], metadata["yorigin"]) == (-5, -2)


def test_no_calibration_is_invented(volume, exported):
    def metadata(**unknown):
        other = changed(volume, grid=dataclasses.replace(volume.fit.grid, **unknown))
        with tifffile.TiffFile(exported(other, "labels.tif")) as file:
            return file.imagej_metadata

    assert not metadata(pixel_size=None, plane_spacing=None).keys() & {"unit", "spacing"}
    assert metadata(plane_spacing=None)["zunit"] == "plane"
    assert metadata(pixel_size=None)["unit"] == "pixel"


@pytest.mark.parametrize("name", ["confidence", "r_squared"])
def test_images_of_evidence(volume, exported, name):
    image = tifffile.imread(exported(volume, f"{name}.tif"))
    np.testing.assert_array_equal(image, getattr(volume, name))


@pytest.mark.parametrize("seed", range(6))
def test_outlines_keep_holes_and_islands(seed):
    labels = np.random.default_rng(seed).choice(3, (13, 17), p=[0.2, 0.65, 0.15])
    found = list(outlines(labels))
    assert [label for label, *_ in found] == [1, 2]
    for label, corners, firsts in found:
        polygons = np.split(corners, np.flatnonzero(firsts)[1:])
        np.testing.assert_array_equal(filled(polygons, labels.shape), labels == label)
        areas = np.array(
            [x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, polygons)]
        )
        assert areas.sum() / 2 == (labels == label).sum()
        assert (areas > 0).sum() == islands(labels == label, connectivity=1).max()


def test_an_empty_plane_has_no_outlines():
    assert not list(outlines(np.zeros((3, 3), np.uint8)))


def test_rois_lie_on_the_original_movie(volume, exported):
    painted, expected = np.zeros((2, 3, 64, 64), int)
    expected[:, 4:, 10:] = volume.labels.repeat(2, axis=1).repeat(2, axis=2)
    for roi in roifile.roiread(exported(volume, "rois.zip")):
        label = int(roi.name.removeprefix("cluster_")[:2])
        painted[roi.z_position - 1] += label * filled(roi.coordinates(multi=True), (64, 64))
        assert list(roi.stroke_color) == [255, *cluster_colors(volume)[label - 1]]
        assert not set(roi.name) & set('/\\:*?"<>|')
    np.testing.assert_array_equal(painted, expected)


def test_traces_are_the_means_of_the_movie(result, simulation, exported):
    table = columns(exported(result, "traces.csv"))
    np.testing.assert_allclose(np.double(table.pop("time (s)")), 0.5 * np.arange(100))
    assert len(table) == result.n_clusters
    for k in range(1, result.n_clusters + 1):
        mean = simulation.movie[:, result.labels == k].mean(axis=1)
        np.testing.assert_allclose(np.double(table[f"cluster_{k} (a.u.)"]), mean, rtol=1e-5)


def test_mean_functions_carry_units_and_names(volume, exported):
    table = columns(exported(volume, "mean_functions.csv"))
    assert list(table)[:3] == [
        "time (s)",
        "cluster_1 (dF/F)",
        f"cluster_2 {volume.names[1]} (dF/F)",
    ]
    np.testing.assert_allclose(np.double(list(table.values())[1:]), volume.mean_functions)


def test_the_cluster_table(volume, exported):
    table = columns(exported(volume, "clusters.csv"))
    assert table["name"] == ["", "'" + volume.names[1], "", ""]
    light = np.arange(40) // 5 % 2
    for row, trace in enumerate(volume.traces):
        inside = volume.labels == row + 1
        expected = {
            "n_pixels": inside.sum(),
            "area (um^2)": inside.sum() * 3 * 1.5,
            "volume (um^3)": inside.sum() * 3 * 1.5 * 8,
            "confidence": volume.confidence[inside].mean(),
            "r_squared": volume.r_squared[inside].mean(),
            "r: light": np.corrcoef(trace, light)[0, 1],
        }
        assert {name: float(table[name][row]) for name in expected} == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("criterion", ["ddse", "bic"])
def test_the_criterion_is_that_of_the_spline_coefficients(simulation, exported, criterion):
    settings = zclust.Settings(n_basis=5, clusters="1:12", covariance="full", criterion=criterion)
    movie = simulation.movie[:, :32]
    result = zclust.analyze(movie, settings)
    _, parameters, likelihoods, values, chosen, _ = np.double(
        list(columns(exported(result, "criterion.csv")).values())
    )
    design = design_matrix("bspline", 5, result.times)
    fits = np.linalg.lstsq(design, movie[:, result.fit.mask].astype(float))[0]
    one = multivariate_normal(fits.mean(axis=1), np.cov(fits, bias=True)).logpdf(fits.T).mean()
    assert likelihoods[0] == pytest.approx(one, abs=1e-3)
    n, slope = (
        result.fit.clustering.mixtures.sweep.n_effective,
        result.fit.clustering.mixtures.selection.slope,
    )
    bic = -2 * n * likelihoods + parameters * np.log(n)
    np.testing.assert_allclose(values, 2 * slope * parameters / n - likelihoods if slope else bic)
    assert chosen.argmax() == values.argmin()


def test_every_export_of_a_result_without_clusters(nothing, tmp_path):
    zclust.write_outputs(nothing, tmp_path, figure_format="svg")
    assert not tifffile.imread(tmp_path / "labels.tif").any()
    assert zipfile.ZipFile(tmp_path / "rois.zip").namelist() == []
    assert columns(tmp_path / "clusters.csv")["best r: tone"] == []
    assert list(columns(tmp_path / "traces.csv")) == ["time (s)"]
    assert len(columns(tmp_path / "full_rate_dff.csv")["frame"]) == 120
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert (summary["n_clusters"], summary["mean_confidence"]) == (0, None)
    assert summary["n_unlabelled"] == summary["n_pixels"] > 0
    assert "no_structure" in (tmp_path / "report.html").read_text("utf-8")


def test_unlabelled_pixels_are_counted_and_enter_no_cluster(cells, exported):
    labels = tifffile.imread(exported(cells, "labels.tif"))
    table = columns(exported(cells, "clusters.csv"))
    assert summary(cells)["n_unlabelled"] == (cells.fit.mask & (labels == 0)).sum() > 1000
    for row, size in enumerate(table["n_pixels"]):
        inside = labels == row + 1
        assert int(size) == inside.sum()
        assert float(table["r_squared"][row]) == pytest.approx(cells.r_squared[inside].mean(), 1e-5)


def test_the_summary_names_the_frames_left_out(cells, result):
    assert (summary(cells)["bad_frames"], summary(result)["bad_frames"]) == ([101], [])


def test_each_cell_has_its_roi_its_row_and_its_traces(cells, cell_movie, exported):
    image, table = (
        tifffile.imread(exported(cells, "cells.tif")),
        columns(exported(cells, "cells.csv")),
    )
    rois = roifile.roiread(exported(cells, "cell_rois.zip"))
    raw, binned = (
        columns(exported(cells, f"{n}.csv")) for n in ("full_rate_cell_raw", "cell_traces")
    )
    assert len(rois) == image.max() == len(table["cell"]) >= 6
    assert np.int_(raw["frame"]).tolist() == [n for n in range(240) if n != 101]
    frames = cell_movie[np.int_(raw["frame"])].astype(float)
    bins = np.array([frames[np.int_(raw["frame"]) // 2 == n].mean(axis=0) for n in range(120)])
    for k, roi in enumerate(rois, 1):
        inside = filled(roi.coordinates(multi=True), image.shape)
        np.testing.assert_array_equal(inside, image == k)
        assert set(cells.labels[inside]) == {int(table["cluster"][k - 1])}
        centre = [float(table[f"{axis} (pixels)"][k - 1]) for axis in "yx"]
        np.testing.assert_allclose(centre, np.argwhere(inside).mean(axis=0))
        np.testing.assert_allclose(
            np.double(raw[f"cell_{k} (a.u.)"]), frames[:, inside].mean(1), 1e-5
        )
        scores = zscore(bins[:, inside].mean(axis=1), ddof=1)
        np.testing.assert_allclose(np.double(binned[f"cell_{k} (z-score)"]), scores, atol=1e-3)


def test_long_traces_of_cells_are_arrays(cells, exported, monkeypatch):
    monkeypatch.setattr("zclust.export.trace_tables.MOST_VALUES", 100)
    found = np.load(exported(cells, "full_rate_cell_dff.npy"))
    np.testing.assert_array_equal(found, cells.full_rate.cell_dff)
    assert not EXPORTS["full_rate_cell_dff.csv"].applies(cells)


def test_the_responding_cluster_has_its_lag_and_its_average(cells, exported):
    row, table = cells.labels[10, 10] - 1, columns(exported(cells, "clusters.csv"))
    plain, best, lag, p = (float(table[f"{key}: puff"][row]) for key in ("r", "best r", "lag", "p"))
    assert plain < 0.3 < 0.7 < best
    assert 2 <= lag <= 3
    assert p < 0.01
    averages = columns(exported(cells, "full_rate_event_averages.csv"))
    place = list(zip(averages["event"], averages["time since onset (s)"], strict=True))
    since = np.double([time for name, time in place if name == "tone"])
    trace = cells.full_rate.dff[row]
    onsets = np.searchsorted(cells.full_rate.times, [20, 85])
    trials = [trace[n + 4] - trace[n - (since < 0).sum() : n].mean() for n in onsets]
    expected = {"mean": np.mean(trials), "sd": np.std(trials, ddof=1), "sem": sem(trials)}
    for part, value in expected.items():
        found = averages[f"cluster_{row + 1} {part} (dF/F)"][place.index(("tone", "2"))]
        assert float(found) == pytest.approx(value, abs=1e-6)
    assert set(columns(exported(cells, "event_averages.csv"))["event"]) == {"puff", "tone"}


def test_a_trace_without_a_baseline_is_empty(result, exported):
    fit = dataclasses.replace(
        result.fit,
        recorded=dataclasses.replace(result.fit.recorded, leaves=-result.fit.recorded.leaves),
    )
    table = columns(
        exported(zclust.Result(fit, result.settings).with_n_clusters(2), "full_rate_dff.csv")
    )
    assert set(table["cluster_1 (dF/F)"]) == {""}


def test_the_criterion_marks_the_point_behind_the_labels(result, cells, exported):
    for view, g in (result.with_n_clusters(2), result.g), (cells.with_n_clusters(2), 2):
        table = columns(exported(view, "criterion.csv"))
        assert table["g"][table["used"].index("1")] == str(g)


def test_shifts_in_pixels_and_micrometres(volume, exported):
    shifts = np.random.default_rng(0).normal(size=(40, 2))
    moved = changed(volume, shifts=shifts)
    table = columns(exported(moved, "shifts.csv"))
    np.testing.assert_allclose(np.double(table["shift_y (pixels)"]), shifts[:, 0])
    np.testing.assert_allclose(np.double(table["shift_x (um)"]), shifts[:, 1] * 0.75)


def test_text_cannot_become_a_formula(tmp_path):
    cells = ["=1", "+a", "-a", "@a", " =1", "a;=1", "a-b", -1.5, -2, np.nan, None]
    write_csv(tmp_path / "a.csv", {"=x": cells, "n": range(len(cells))})
    safe = ["'=1", "'+a", "'-a", "'@a", "' =1", "a;'=1", "a-b", "-1.5", "-2", "", ""]
    assert columns(tmp_path / "a.csv")["'=x"] == safe


def test_a_byte_order_mark_only_where_excel_needs_it(tmp_path):
    for text, start in ("a", b"a\r\n"), ("é", b"\xef\xbb\xbf"):
        write_csv(tmp_path / "a.csv", {text: []})
        assert (tmp_path / "a.csv").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "message"), [("label.tif", "Did you mean 'labels.tif'"), ("shifts.csv", "nothing")]
)
def test_exports_that_do_not_exist(result, exported, name, message):
    with pytest.raises(zclust.OutputError, match=message):
        exported(result, name)


def test_more_clusters_than_a_byte_holds(result, tmp_path):
    labels = (np.arange(64 * 64) % 301).reshape(64, 64)
    write_label_map(tmp_path / "a.tif", labels, result.fit.grid, palette(300))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), labels)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_numbers_of_any_size_keep_their_digits(tmp_path, dtype):
    values = np.random.default_rng(0).normal(size=61) * 10.0 ** np.arange(-30, 31)
    values = np.append(values, [0, -0.0, 10, 100.05, np.nan, np.inf]).astype(dtype)
    write_csv(tmp_path / "a.csv", {"x": values, "n": np.arange(len(values))})
    cells = columns(tmp_path / "a.csv")["x"]
    assert cells[-6:] == ["0", "0", "10", "100.05", "", ""]
    np.testing.assert_allclose(np.array(cells[:-2], dtype), values[:-2], rtol=1e-9)


@pytest.mark.parametrize("unit", ["cluster", "cell"])
def test_responses_per_kind_and_per_trial_are_in_dff(cells, exported, unit):
    table = columns(exported(cells, f"{unit}s.csv"))
    trials = columns(exported(cells, "trials.csv" if unit == "cluster" else "cell_trials.csv"))
    found = cells.full_rate
    dff = found.dff if unit == "cluster" else found.cell_dff
    row = int(np.argmax(np.double(table["peak dF/F: puff"])))
    # The puffs raise a baseline of 160 by 150, two seconds after each onset.
    assert float(table["peak dF/F: puff"][row]) == pytest.approx(150 / 160, abs=0.15)
    assert float(table["latency: puff"][row]) == pytest.approx(1.75, abs=0.1)
    assert float(table["reliability: puff"][row]) > 0.9
    assert float(table["transient rate (Hz)"][row]) == pytest.approx(6 / 120, rel=0.02)
    assert len(trials["trial"]) == 8 * len(dff)
    keys = list(zip(trials[unit], trials["event"], trials["trial"], strict=True))
    third = keys.index((str(row + 1), "puff", "3"))
    assert trials["onset (s)"][third] == "40"
    first, last = cells.event_responses["puff"].window
    since = found.times - 40
    before, after = (dff[row, (since >= a) & (since < b)] for a, b in ((first, 0), (0, last + 0.1)))
    assert float(trials["peak (dF/F)"][third]) == pytest.approx(after.max() - before.mean(), 1e-5)


def test_movement_is_marked_and_its_trace_is_written(cells, exported):
    drift = Nuisance("axial movement", "axial", False, tuple(cells.traces[1]))
    quality = dataclasses.replace(cells.fit.recording.quality, nuisances=(drift,))
    moving = changed(cells, quality=quality)
    assert columns(exported(moving, "clusters.csv"))["movement_artefact"] == ["0", "1", "0", "0"]
    written = columns(exported(moving, "nuisances.csv"))["axial movement"]
    np.testing.assert_allclose(np.double(written), drift.trace)
    page = exported(moving, "report.html").read_text("utf-8")
    assert page.count('<td class="marked">') == 1
    assert "may be all that shows in cluster 2." in page
    assert summary(moving)["movement_artefact"] == [2]
