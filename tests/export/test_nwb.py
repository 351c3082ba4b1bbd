import dataclasses
import sys

import h5py
import numpy as np
import pytest

from tests.figures.conftest import changed
from zclust import OutputError, Result, Settings, SettingsError, analyze, load_result, save_result
from zclust.export import nwb

pynwb = pytest.importorskip("pynwb")

METADATA = """
session_description = "A simulated recording"
session_start_time = 2026-03-01T14:30:00+01:00
device = "None: simulated"
indicator = "GCaMP6s"
location = "brain"
excitation_lambda = 920
emission_lambda = 520
species = "Danio rerio"
"""


@pytest.fixture
def load(tmp_path):
    def load(text=METADATA):
        (tmp_path / "nwb.toml").write_text(text, encoding="utf-8")
        return nwb.load_nwb_metadata(tmp_path / "nwb.toml")

    return load


@pytest.mark.parametrize(
    ("name", "kind", "container", "spacing"),
    [
        ("result", "pixel_mask", "Fluorescence", [2, 2]),
        ("volume", "voxel_mask", "DfOverF", [1.5, 3, 8]),
    ],
)
def test_a_valid_file_holds_the_clusters(request, load, tmp_path, name, kind, container, spacing):
    result, path = request.getfixturevalue(name), tmp_path / "a.nwb"
    nwb.write(result, path, load())
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as reader:
        session = reader.read()
        assert session.session_start_time.isoformat() == "2026-03-01T14:30:00+01:00"
        assert (session.subject.species, session.subject.sex) == ("Danio rerio", None)
        series = session.processing["ophys"][container]["RoiResponseSeries"]
        np.testing.assert_array_equal(series.data[:].T, result.traces)
        np.testing.assert_allclose(series.get_timestamps(), result.times)
        clusters, labels = series.rois.table, np.zeros_like(result.labels)
        for row, label in enumerate(clusters.id[:]):
            members = clusters[kind][row]
            labels[tuple(members[axis] for axis in "zyx"[-labels.ndim :])] = label
        np.testing.assert_array_equal(labels, result.labels)
        assert tuple(clusters["cluster_name"][:]) == result.names
        np.testing.assert_allclose(clusters.imaging_plane.grid_spacing[:] * 1e6, spacing)


@pytest.mark.parametrize(
    ("planes", "options"),
    [
        ((), {}),
        ((), {"axes": "TXY"}),
        ((), {"bin": 2, "crop": "10:,2:", "frames": "10:"}),
        ((2,), {}),
        ((2,), {"plane": 1}),
    ],
)
def test_the_export_indexes_an_nwb_source(load, tmp_path, planes, options):
    rng = np.random.default_rng(0)
    data = rng.normal(100, 1, (60, 48, 20, *planes))
    patch = np.zeros(data.shape[1:], bool)
    patch[34:46, 2:8, *(1 for _ in planes)] = True
    data[:, patch] += 30 * np.sin(np.arange(60) / 4)[:, None]
    spacing = [0.5e-6, 2e-6, 5e-6][: patch.ndim]
    with h5py.File(tmp_path / "source.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        series = file.create_group("acquisition/movie")
        series["data"], series["imaging_plane/grid_spacing"] = data, spacing
        series.create_dataset("starting_time", data=30.0).attrs["rate"] = 5
    settings = Settings(clusters=1, n_basis=6, threshold=10, mask_by="sd", **options)
    save_result(analyze(tmp_path / "source.nwb", settings), tmp_path / "a.zclust")
    (tmp_path / "source.nwb").unlink()
    nwb.write(load_result(tmp_path / "a.zclust"), tmp_path / "a.nwb", load())
    assert pynwb.validate(path=tmp_path / "a.nwb") == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as reader:
        series = reader.read().processing["ophys"]["Fluorescence"]["RoiResponseSeries"]
        assert series.starting_time == pytest.approx(32 if "frames" in options else 30)
        clusters, found = series.rois.table, np.zeros_like(patch)
        members = clusters["voxel_mask" if planes else "pixel_mask"][0]
        found[tuple(members[axis] for axis in "xyz"[: patch.ndim])] = True
        np.testing.assert_array_equal(found, patch)
        known = spacing[:2] if "plane" in options else spacing
        np.testing.assert_allclose(clusters.imaging_plane.grid_spacing[:], known, rtol=1e-6)


def test_an_instant_lasts_a_frame(nothing, load, tmp_path):
    (tmp_path / "puffs.csv").write_text("onset (s),name\n2,puff\n6,puff\n", encoding="utf-8")
    nwb.write(nothing.with_stimulus(tmp_path / "puffs.csv"), tmp_path / "a.nwb", load())
    with h5py.File(tmp_path / "a.nwb") as file:
        assert file["intervals/stimulus_events/stop_time"][:].tolist() == [2.5, 6.5]


def test_cells_events_and_responses(cells, load, tmp_path):
    nwb.write(cells, tmp_path / "a.nwb", load())
    assert pynwb.validate(path=tmp_path / "a.nwb") == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as reader:
        session = reader.read()
        ophys, events = session.processing["ophys"], session.intervals["stimulus_events"]
        assert list(events["start_time"][:]) == [event.onset for event in cells.events]
        series = ophys["DfOverF"]["FullRateCellDff"]
        np.testing.assert_array_equal(series.data[:].T, cells.full_rate.cell_dff)
        np.testing.assert_allclose(series.get_timestamps(), cells.full_rate.times)
        clusters = ophys["ImageSegmentation"]["PlaneSegmentation"]
        for table, image in (series.rois.table, cells.cells), (clusters, cells.labels):
            painted = np.zeros_like(image)
            for row, label in enumerate(table.id[:]):
                painted[table["pixel_mask"][row]["y"], table["pixel_mask"][row]["x"]] = label
            np.testing.assert_array_equal(painted, image)
        tone = cells.responses["tone"]
        for name, values in ("best_correlation", tone.r), ("lag", tone.lag), ("p_value", tone.p):
            np.testing.assert_array_equal(clusters[f"{name}_2"][:], values)
        assert "tone" in clusters["correlation_2"].description


def test_a_result_without_clusters_is_valid_and_says_why(nothing, load, tmp_path):
    nwb.write(nothing, tmp_path / "a.nwb", load())
    assert pynwb.validate(path=tmp_path / "a.nwb") == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as reader:
        assert "no_structure" in reader.read().notes


def test_a_frame_rate_is_asked_for(result, load, tmp_path):
    grid = dataclasses.replace(result.fit.grid, frame_interval=None)
    fit = changed(result, grid=grid, time_unit="frame", times=np.arange(100.0)).fit
    untimed = Result(fit, result.settings)
    with pytest.raises(OutputError, match="frame interval"):
        nwb.write(untimed, tmp_path / "a.nwb", load())
    nwb.write(untimed, tmp_path / "a.nwb", load(METADATA + "frame_interval = 0.1"))
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as reader:
        series = reader.read().processing["ophys"]["Fluorescence"]["RoiResponseSeries"]
        assert series.rate == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('device = "x"', "(?s)session_start_time.*indicator.*emission_lambda"),
        (METADATA.replace("+01:00", ""), "time zone"),
        (METADATA.replace("2026-03-01T14:30:00+01:00", "20260301"), "time zone"),
        (METADATA.replace("location", "locaton"), "Did you mean 'location'"),
        (METADATA.replace('"brain"', '" "'), "location cannot be"),
        (METADATA.replace("920", "0.92"), "nanometres"),
    ],
)
def test_metadata_is_asked_for(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


def test_without_pynwb(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(OutputError, match="pip install pynwb"):
        load()
