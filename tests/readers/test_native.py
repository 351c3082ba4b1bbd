"""Microscopes' own containers."""

import pickle
import sys

import numpy as np
import psutil
import pytest
import tifffile

from tests.readers.imitations import check, codes, cut, movie_of, write
from tests.readers.native_imitations import (
    write_czi,
    write_lif,
    write_lsm,
    write_nd2,
    write_olympus,
    write_video,
)
from zclust.errors import InputError
from zclust.readers import find_recordings, open_movie
from zclust.readers.native import library

DATA = movie_of(5, 2, 3, 2, 8, 10)  # (T, P, Z, C, Y, X)
WRITERS = {
    "nd2": write_nd2,
    "czi": lambda path, data: write_czi(path, data, "TSZC"),
    "lsm": lambda path, data: write_lsm(path, data.swapaxes(0, 1)),
    "lif": lambda path, data: write_lif(path, [("a", data, "TMZCYX")]),
    "oib": lambda path, data: write_olympus(path, data[:, 0]),
    "oif": lambda path, data: write_olympus(path, data[:, 0]),
}
every_format = pytest.mark.parametrize("suffix", WRITERS)


def written(folder, suffix, data=DATA, name="a"):
    return WRITERS[suffix](folder / f"{name}.{suffix}", data)


@every_format
def test_axes_and_calibration(tmp_path, suffix):
    path = written(tmp_path, suffix)
    movie = check(path, DATA[:, 0, :, 0])
    assert (movie.frame_interval, movie.plane_spacing) == pytest.approx((2, 3))
    assert movie.pixel_size == pytest.approx((0.5, 0.5) if suffix == "nd2" else (0.25, 0.5))
    position = 0 if suffix in ("oib", "oif") else 1
    assert codes(movie) == ["several_positions"] * position
    options = {"channel": 1, "plane": 2, "frames": "1:4", "crop": "2:,:7"}
    assert not check(path, DATA[1:4, position, 2, 1, 2:, :7], position=position, **options).notices
    check(tmp_path, DATA[:, 0, :, 0])
    assert find_recordings(tmp_path) == [path]


@every_format
def test_threads_and_workers_read_the_same_and_leave_no_file_open(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(library, "CHUNK_BYTES", 1)
    data = open_movie(written(tmp_path, suffix), channel=1).data
    for array in (data, pickle.loads(pickle.dumps(data))):
        values = array.compute(scheduler="threads", num_workers=4)
        np.testing.assert_array_equal(values, DATA[:, 0, :, 1])
    assert not [one for one in psutil.Process().open_files() if str(tmp_path) in one.path]


@every_format
def test_a_file_without_time_is_refused_unless_its_axes_are_named(tmp_path, suffix):
    path = written(tmp_path, suffix, DATA[:1, :1, :, :1])
    with pytest.raises(InputError, match=f"a.{suffix} has no .*time axis"):
        open_movie(path)
    check(path, DATA[0, 0, :, 0], axes="TYX")


# oiffile leaves a file that it fails on to be closed when its error is dropped.
@pytest.mark.filterwarnings(r"ignore:unclosed file.*\.oib:ResourceWarning")
@pytest.mark.parametrize("suffix", ["nd2", "czi", "lsm", "lif", "oib"])
def test_a_cut_off_or_changed_file_is_refused(tmp_path, suffix):
    path = written(tmp_path, suffix, DATA[:, :1])
    movie, whole = open_movie(path), path.read_bytes()
    for share in (0.01, 0.3, 0.6, 0.95):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match=f"a.{suffix} .*cut off"):
            open_movie(path)
    with pytest.raises(InputError, match="has changed"):
        movie.data.compute()


@pytest.mark.parametrize(
    ("suffix", "package"),
    [("nd2", "nd2"), ("czi", "czifile"), ("lif", "liffile"), ("oib", "oiffile"), ("mp4", "av")],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, suffix, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / f"a.{suffix}").touch()
    with pytest.raises(InputError, match=f"pip install --upgrade {package}$"):
        open_movie(tmp_path)


@pytest.mark.parametrize(
    ("suffix", "name"), [("isxd", "Inscopix"), ("sbx", "Scanbox"), ("oir", "OIR")]
)
def test_formats_that_must_be_exported(tmp_path, suffix, name):
    paths = [tmp_path / f"{stem}.{suffix}" for stem in "ab"]
    for path in paths:
        path.touch()
    for source in (paths[0], paths, tmp_path):
        with pytest.raises(InputError, match=f"{name}.*TIFF"):
            open_movie(source)
    np.save(tmp_path / "exported.npy", DATA[:, 0, 0, 0])
    check(tmp_path, DATA[:, 0, 0, 0])
    assert find_recordings(tmp_path) == [tmp_path / "exported.npy"]


@every_format
def test_numbered_files_are_separate_recordings(tmp_path, suffix):
    data = DATA[:, :1, :, :1]
    paths = [written(tmp_path, suffix, data // n, f"part{n}") for n in (1, 2)]
    assert find_recordings(tmp_path) == paths
    assert codes(check(tmp_path, data[:, 0, :, 0])) == ["several_cycles"]
    check(tmp_path, data[:, 0, :, 0] // 2, cycle=1)
    both = np.concatenate([data, data // 2])[:, 0, :, 0]
    assert set(codes(check(paths, both))) - {"clock_restarted"} == {"files_joined"}


@pytest.mark.parametrize("kind", ["tif", "npy"])
def test_a_behaviour_video_does_not_hide_the_recording_beside_it(tmp_path, kind):
    data = DATA[:, 0, 0, 0]
    write_video(tmp_path / "day" / "tail.avi", data)
    {"tif": write, "npy": np.save}[kind](tmp_path / "day" / f"brain.{kind}", data // 2)
    assert "Not read: tail.avi" in check(tmp_path / "day", data // 2).description
    assert find_recordings(tmp_path) == [tmp_path / "day"]


def test_nd2_times_and_compression(tmp_path):
    movie = check(
        write_nd2(tmp_path / "a.nd2", DATA, compressed=True), DATA[:, 1, :, 0], position=1
    )
    np.testing.assert_allclose(movie.timestamps, 2 * np.arange(5))
    assert "channel 0 (dye 0) of 2" in movie.description
    assert open_movie(write_nd2(tmp_path / "b.nd2", DATA, stamps=False)).frame_interval == 0.1


def test_nd2_frames_that_the_library_would_make_up(tmp_path):
    data = DATA[:, :1]
    stopped = check(write_nd2(tmp_path / "a.nd2", data, taken=10), data[:3, 0, :, 0])
    assert codes(stopped) == ["last_volume_dropped"]
    with pytest.raises(InputError, match=r"4 of 5 frames are complete; missing \(from 0\): 2"):
        open_movie(path := write_nd2(tmp_path / "b.nd2", data, lost=[7]))
    check(path, data[[0, 1, 3, 4], 0, :, 0], allow_incomplete=True)


def test_line_scans(tmp_path):
    for path in [
        write_nd2(tmp_path / "a.nd2", DATA, y_axis=2),
        write_czi(tmp_path / "a.czi", DATA[:, 0, 0, 0, :1], "T"),
        write_lsm(tmp_path / "a.lsm", DATA, scan_type=2),
        write_lif(tmp_path / "a.lif", [("a", DATA[:, 0, 0, 0, 0], "TX")]),
    ]:
        with pytest.raises(InputError, match="line or point scan"):
            open_movie(path, dataset="a")


@pytest.mark.parametrize("compression", [2, 4, 5, 6])
def test_czi_compression(tmp_path, compression):
    data = np.tile(DATA[:, 0, 0, 0], (2, 2))
    movie = check(write_czi(tmp_path / "a.czi", data, "T", compression=compression), data)
    assert codes(movie) == ["lossy_compression"] * (compression == 4)


def test_czi_mosaic_with_a_pyramid(tmp_path):
    path = write_czi(tmp_path / "a.czi", DATA, "TSMC", pyramid=True)
    assert check(path, DATA[:, 1, 1, 0], position=4).choices["position"] == 6


def test_czi_stopped_early(tmp_path):
    data = DATA[:, 0, :, 0]
    movie = check(write_czi(tmp_path / "a.czi", data, "TZ", skip=1, planned=9), data[:4])
    assert codes(movie) == ["header_disagrees", "last_volume_dropped"]


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("channels", [1, 2])
def test_lsm_agrees_with_tifffile(tmp_path, compression, channels):
    data = DATA[:, :, :, :channels].swapaxes(0, 1)
    path = write_lsm(tmp_path / "a.lsm", data, compression=compression)
    np.testing.assert_array_equal(tifffile.imread(path), data.squeeze())
    check(path, data[1, :, :, -1], position=1, channel=channels - 1)


@pytest.mark.parametrize("axes", ["TZCYX", "TCZYX", "CTZYX", "ZTCYX", "TZYXC"])
def test_lif_storage_orders(tmp_path, axes):
    stored = DATA[:, 0].transpose(["TZCYX".index(axis) for axis in axes])
    check(write_lif(tmp_path / "a.lif", [("a", stored, axes)]), DATA[:, 0, :, 1], channel=1)


@pytest.mark.parametrize("has_stamps", [False, True])
@pytest.mark.parametrize("taken", [12, 13, 17, 26, 29])
def test_a_stopped_lif_has_no_blank_planes(tmp_path, taken, has_stamps):
    data = DATA[:, 0].copy()
    data.reshape(-1, 8, 10)[taken:] = 0
    stamps = np.arange(taken * has_stamps) / 2
    path = write_lif(tmp_path / "a.lif", [("a", data, "TZCYX")], stamps)
    movie = check(path, data[: taken // 6, :, 0])
    assert (movie.frame_interval, codes(movie)) == (2 + has_stamps, ["last_volume_dropped"])


def test_a_lif_that_stopped_between_tiles_or_has_a_dark_channel(tmp_path):
    data = DATA.swapaxes(0, 1).copy()
    data[:, :, :, 1] = data[0, 4:] = data[1, 3:] = 0
    path = write_lif(tmp_path / "a.lif", [("a", data, "MTZCYX")])
    check(path, data[0, :4, :, 0], position=0)
    check(path, data[1, :3, :, 0], position=1)


def test_stamps_that_do_not_match_the_frames_are_announced(tmp_path):
    path = write_lif(tmp_path / "a.lif", [("a", DATA[:, 0, 0, 0], "TYX")], np.arange(7))
    assert codes(check(path, DATA[:, 0, 0, 0])) == ["stamps_ignored"]


@pytest.mark.parametrize("slow", [0, 1])
@pytest.mark.parametrize("step", [2, 3])
def test_a_channel_that_is_taken_less_often(tmp_path, caplog, slow, step):
    data = DATA[:, 0]
    path = write_czi(
        tmp_path / "a.czi", data, "TZC", taken=lambda p: p[2] != slow or not p[0] % step
    )
    often = check(path, data[:, :, 1 - slow], channel=1 - slow)
    seldom = check(path, data[::step, :, slow], channel=slow)
    assert (often.frame_interval, seldom.frame_interval) == (2, 2 * step)
    assert (often.notices, seldom.notices, often.choices["channel"]) == ((), (), 2)
    assert not caplog.records  # Newer czifile logs that the file has no attachments.


def test_lif_with_several_images(tmp_path):
    first, second = DATA[:, 0, 0, 0], DATA[:, 1, :, 0]
    images = [("snap", first, "ZYX"), ("series", first, "TYX"), ("series", second, "TYZX")]
    movie = check(path := write_lif(tmp_path / "a.lif", images), first)
    assert (codes(movie), movie.datasets) == (["several_images"], ("series", "series (2)"))
    sideways = check(path, second, dataset="series (2)")
    assert not sideways.notices
    assert (*sideways.pixel_size, sideways.plane_spacing) == pytest.approx((3, 0.5, 0.25))
    with pytest.raises(InputError, match="no time axis"):
        open_movie(path, dataset="snap")
    check(cut(path, -100), second[:4], dataset="series (2)", allow_incomplete=True)


def test_an_axis_of_unknown_meaning_is_refused(tmp_path):
    with pytest.raises(InputError, match="meaning is unknown"):
        open_movie(write_lif(tmp_path / "a.lif", [("a", DATA[:, 0, 0], "T?YX")]))


def test_oif_that_lost_its_images(tmp_path):
    path, folder = written(tmp_path, "oif"), tmp_path / "a.oif.files"
    (folder / "s_C001Z002T005.tif").unlink()
    with pytest.raises(InputError, match=r"lacks 1 image.*4 of 5 frames"):
        open_movie(path)
    folder.rename(tmp_path / "renamed")
    with pytest.raises(InputError, match=r"a\.oif\.files, which is missing"):
        open_movie(path)


@pytest.fixture
def vendor(shared):
    for package in ("nd2", "czifile", "liffile", "oiffile", "av"):
        pytest.importorskip(package)
    return shared / "vendor"


@pytest.mark.parametrize(
    ("name", "shape", "size", "spacing", "interval", "total"),
    [
        ("example-timelapse.nd2", (53, 64, 64), 0.325, None, 0.5, 770239150),
        ("CD_s_1_t_3_c_2_z_5.czi", (3, 5, 170, 240), 0.0906, 0.32, 60, 159836342),
        ("LeicaLASX_xz-plane_example.lif", (10, 128, 128), 0.198, None, 0.545, 1147820),
        ("PR2729_frameOrderCombinedScanTypes.lif", (2, 3, 64, 64), 3.968, 6.228, 8.271, 6193152),
        ("stream_daq_200px_raw.avi", (94, 200, 200), None, None, 0.05, 72746639),
    ],
)
def test_real_movies(vendor, name, shape, size, spacing, interval, total):
    movie = open_movie(vendor / name)
    assert movie.data.shape == shape
    found = (movie.pixel_size or (0, 0))[1], movie.plane_spacing or 0, movie.frame_interval
    assert found == pytest.approx((size or 0, spacing or 0, interval), rel=3e-3)
    positions = (open_movie(movie, position=p) for p in range(movie.choices["position"]))
    assert sum(int(one.data.sum().compute()) for one in positions) == total


@pytest.mark.parametrize(
    ("name", "size", "total"),
    [("example-multichannel.nd2", 0.323, 845349334), ("test.oib", 0.177, 1458233)],
)
def test_real_still_images(vendor, name, size, total):
    with pytest.raises(InputError, match="no time axis"):
        open_movie(vendor / name)
    channels = open_movie(vendor / name, axes="TYX")
    assert channels.pixel_size == pytest.approx((size, size), rel=3e-3)
    assert channels.data[0].sum().compute() == total
