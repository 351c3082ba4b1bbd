import dataclasses
import sys

import numpy as np
import pytest

from zclust import OutputError, Result, SettingsError
from zclust.io import nwb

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


def test_a_frame_rate_is_asked_for(result, load, tmp_path):
    grid = dataclasses.replace(result.fit.grid, frame_interval=None)
    fit = dataclasses.replace(result.fit, grid=grid, time_unit="frame", times=np.arange(100.0))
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
