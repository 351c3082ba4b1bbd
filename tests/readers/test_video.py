"""AVI and MP4 files, and the Miniscope's folders of them."""

import pickle

import numpy as np
import pytest

from tests.readers.imitations import check, codes, cut, movie_of
from tests.readers.native_imitations import write_video
from zclust.errors import InputError
from zclust.readers import find_recordings, open_movie

av = pytest.importorskip("av")

DATA = movie_of(30, 16, 22, dtype="uint8")
# Smooth enough to be predicted from frame to frame, and each frame has its own brightness.
RAMP = (5 * np.arange(40)[:, None, None] + np.arange(32) + np.zeros((32, 1))).astype("uint8")
TIMES = np.r_[0:10, 12:32] * 33 - 14


@pytest.mark.parametrize(
    ("codec", "pixels", "data"),
    [
        ("rawvideo", "gray", DATA),
        ("ffv1", "gray", DATA),
        ("ffv1", "gray16le", movie_of(30, 15, 21)),
        ("rawvideo", "bgr24", DATA),
    ],
)
def test_lossless_grey(tmp_path, codec, pixels, data):
    movie = check(path := write_video(tmp_path / "a.avi", data, codec, pixels), data)
    assert (movie.frame_interval, codes(movie), movie.choices["channel"]) == (0.05, [], 1)
    check(path, data[17:, 2:9], frames="17:", crop="2:9,:")
    check(path, data[1::3], n_channels=3, channel=1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(movie.data)), data)


def test_colour(tmp_path):
    data = movie_of(5, 16, 22, 3, dtype="uint8")
    path = write_video(tmp_path / "a.avi", data, "rawvideo", "bgr24")
    assert codes(check(path, data[..., 0])) == ["colour"]
    assert not check(path, data[..., 2], channel=2).notices


@pytest.mark.parametrize("suffix", ["avi", "mp4"])
@pytest.mark.parametrize(
    ("codec", "pixels", "options"),
    [
        ("libx264", "yuv420p", {"x264-params": "keyint=9:bframes=3:b-adapt=0:scenecut=0"}),
        (
            "libx264",
            "yuv420p",
            {"x264-params": "keyint=9:bframes=3:b-adapt=0:scenecut=0:open-gop=1"},
        ),
        ("mpeg4", "yuv420p", {"g": "9", "bf": "2", "sc_threshold": "1000000000"}),
        ("mjpeg", "yuvj420p", {}),
    ],
)
def test_lossy_frames_are_the_same_from_any_start(tmp_path, suffix, codec, pixels, options):
    path = write_video(tmp_path / f"a.{suffix}", RAMP, codec, pixels, **options)
    with av.open(str(path)) as container:
        whole = np.array([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])
    # The full range is restored: video's black level of 16 would shrink dF/F.
    np.testing.assert_allclose(whole.mean(axis=(1, 2)), RAMP.mean(axis=(1, 2)), atol=4)
    movie = check(path, whole)
    assert (codes(movie), movie.frame_interval) == (["lossy_compression"], pytest.approx(0.05))
    for start in 0, *range(8, 19), 37:  # Each place between two key frames, and the ends.
        check(path, whole[start : start + 3], frames=(start, start + 3))
    check(path, whole[3::20], n_channels=20, channel=3)


def test_dropped_frames_keep_their_times(tmp_path):
    ticks = np.r_[0:10, 15:35].tolist()
    movie = check(write_video(tmp_path / "a.avi", DATA, ticks=ticks), DATA)
    np.testing.assert_allclose(movie.timestamps, np.array(ticks) / 20)
    assert codes(movie) == ["uneven_times"]
    check(tmp_path / "a.avi", DATA[14:], frames="14:")


@pytest.mark.parametrize("extra", [0, 100])
def test_an_avi_cut_between_or_within_frames(tmp_path, extra):
    path = write_video(tmp_path / "a.avi", DATA, "rawvideo")
    cut(path, path.read_bytes().index(DATA[19].tobytes()) + DATA[19].nbytes + extra)
    with pytest.raises(InputError, match=r"a\.avi is cut off\. .* the 20 complete frames"):
        open_movie(path)
    check(path, DATA[:20], allow_incomplete=True)


@pytest.mark.parametrize("muxing", [None, {"movflags": "faststart"}])
def test_a_cut_off_mp4(tmp_path, muxing):
    path = write_video(tmp_path / "a.mp4", DATA, "mpeg4", "yuv420p", muxing=muxing)
    with pytest.raises(InputError, match="cut off"):
        open_movie(cut(path, path.stat().st_size * 2 // 3))


def test_only_the_video_itself_is_read(tmp_path):
    write_video(tmp_path / "other.avi", DATA)
    (tmp_path / "a.avi").write_text("ffconcat version 1.0\nfile other.avi\n", "utf-8")
    with pytest.raises(InputError, match="cannot be read as AVI"):
        open_movie(tmp_path / "a.avi")


def test_numbered_videos_without_a_table_are_joined_with_a_notice(tmp_path):
    paths = [write_video(tmp_path / f"{n}.avi", part) for n, part in enumerate(np.split(DATA, 2))]
    assert codes(check(tmp_path, DATA)) == ["files_joined"]
    assert find_recordings(tmp_path) == paths


@pytest.fixture
def parts(tmp_path):
    """Version 4's folder of eleven files."""
    folder = tmp_path / "15_03_28" / "Miniscope"
    pieces = np.split(DATA[:21], range(2, 21, 2))
    paths = [write_video(folder / f"{n}.avi", piece, rate=60) for n, piece in enumerate(pieces)]
    rows = "".join(f"{n},{time},0\n" for n, time in enumerate(TIMES[:21]))
    (folder / "timeStamps.csv").write_text(
        f"Frame Number,Time Stamp (ms),Buffer Index\n{rows}", "utf-8"
    )
    (folder / "metaData.json").write_text('{"frameRate": "30FPS", "framesPerFile": 2}', "utf-8")
    return paths


def test_miniscope(parts):
    folder = parts[0].parent
    for source in (folder, folder.parent, parts[4], parts):
        movie = check(source, DATA[:21])
        np.testing.assert_allclose(movie.timestamps, (TIMES[:21] - TIMES[0]) / 1000)
        assert (movie.frame_interval, codes(movie)) == (pytest.approx(0.033), ["uneven_times"])
    assert check(parts[1:3], DATA[2:6]).frame_interval == pytest.approx(0.033)
    assert find_recordings(folder.parent) == [folder]


@pytest.mark.parametrize(("number", "gap"), [(0, "0–1"), (3, "6–7"), (10, "20")])
@pytest.mark.parametrize("is_lost", [True, False])
def test_miniscope_with_a_lost_part(parts, number, gap, is_lost):
    parts[number].unlink() if is_lost else cut(parts[number], 50)
    with pytest.raises(InputError, match=rf"missing \(from 0\): {gap}\."):
        open_movie(parts[0].parent)
    kept = np.flatnonzero(np.arange(21) // 2 != number)
    movie = check(parts[0].parent, DATA[kept], allow_incomplete=True)
    np.testing.assert_allclose(np.diff(movie.timestamps), np.diff(TIMES[kept]) / 1000)


@pytest.mark.parametrize("is_lost", [True, False])
def test_miniscope_without_its_times_never_uses_the_videos_rate(parts, is_lost):
    table = parts[0].with_name("timeStamps.csv")
    table.unlink() if is_lost else cut(table, 90)
    movie = check(parts[0], DATA[:21])
    assert (movie.frame_interval, codes(movie)) == (pytest.approx(1 / 30), ["sidecar_damaged"])


def test_miniscope_version_3(tmp_path):
    for number, part in enumerate(np.split(DATA, [20]), 1):
        write_video(tmp_path / f"msCam{number}.avi", part, "rawvideo")
    write_video(tmp_path / "behavCam1.avi", DATA[:25])
    rows = [(0, n + 1, 50 * n) for n in range(25)] + [
        (1, n + 1, 40 * n or 987654) for n in range(30)
    ]
    lines = "".join(f"{camera}\t{n}\t{time}\t1\n" for camera, n, time in rows)
    (tmp_path / "timestamp.dat").write_text(f"camNum\tframeNum\tsysClock\tbuffer\n{lines}", "utf-8")
    np.testing.assert_allclose(check(tmp_path, DATA).timestamps, 0.04 * np.arange(30))
    assert find_recordings(tmp_path) == [tmp_path / "msCam1.avi"]


def write_luma(path, frames, codec="ffv1"):
    """Write frames as the brightness of YUV video, unscaled and with no range stated."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=20)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:], "yuv420p"
        for values in frames:
            planes = np.vstack([values, np.full_like(values[::2], 128)])
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize("codec", ["ffv1", "rawvideo"])
def test_full_range_video_is_not_clipped(tmp_path, codec):
    assert not check(write_luma(tmp_path / "a.avi", DATA, codec), DATA).notices


def test_lossy_full_range_video_is_not_clipped(tmp_path):
    movie = open_movie(write_luma(tmp_path / "a.avi", RAMP, "mpeg4"))
    np.testing.assert_allclose(movie.data.mean(axis=(1, 2)), RAMP.mean(axis=(1, 2)), atol=4)
    assert codes(movie) == ["video_range_assumed", "lossy_compression"]


def test_an_unstated_range_is_stretched_with_a_notice(tmp_path):
    movie = open_movie(write_luma(tmp_path / "a.avi", np.clip(DATA, 16, 235)))
    np.testing.assert_allclose(movie.data, (np.clip(DATA, 16, 235) - 16) * (255 / 219), atol=1)
    assert codes(movie) == ["video_range_assumed"]


@pytest.mark.parametrize("codec", ["rawvideo", "png"])
def test_a_palette_survives_seeking(tmp_path, codec):
    palette = np.repeat(np.arange(256, dtype="uint8")[:, None], 4, axis=1)
    palette[:, 0] = 255
    data = DATA[..., :20]
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream(codec, rate=20)
        stream.height, stream.width, stream.pix_fmt = *data.shape[1:], "pal8"
        for values in data:
            frame = av.VideoFrame.from_ndarray((values.copy(), palette), format="pal8")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    for start in 0, 1, 17:
        assert not check(tmp_path / "a.avi", data[start:], frames=(start, None)).notices


def test_a_given_interval_keeps_dropped_frames_in_place(tmp_path):
    ticks = np.r_[0:10, 20:40].tolist()
    movie = open_movie(write_video(tmp_path / "a.avi", DATA, ticks=ticks), frame_interval=0.1)
    np.testing.assert_allclose(movie.timestamps, 0.1 * np.array(ticks))


def test_miniscope_with_a_short_part(parts):
    write_video(parts[3], DATA[6:7])
    with pytest.raises(InputError, match=r"3\.avi has 1 of its 2 frames\. .* \(from 0\): 7\."):
        open_movie(parts[0].parent)
    kept = np.delete(np.arange(21), 7)
    movie = check(parts[0].parent, DATA[kept], allow_incomplete=True)
    np.testing.assert_allclose(movie.timestamps, (TIMES[kept] - TIMES[0]) / 1000)


@pytest.mark.parametrize(
    ("own", "session"),
    [('{"deviceType": "WebCam-1920x1080"}', "{}"), ("{}", '{"cameras": ["Behav Cam"]}')],
)
def test_a_behaviour_camera_is_no_recording(parts, own, session):
    folder = parts[0].parents[1]
    camera = write_video(folder / "Behav_Cam" / "0.avi", DATA[:4]).parent
    (camera / "metaData.json").write_text(own, "utf-8")
    (folder / "metaData.json").write_text(session, "utf-8")
    check(folder, DATA[:21])
    assert find_recordings(folder) == [parts[0].parent]
    assert "behaviour_camera" in codes(check(camera, DATA[:4]))
