"""Imitations of each vendor's files."""

import json
import struct

import numpy as np
import pytest
import tifffile

from tests.readers.imitations import (
    check,
    codes,
    cut,
    fast_z,
    movie_of,
    ome_pixels,
    ome_xml,
    replace_bytes,
    scanimage_pages,
    tiff_data,
    write,
    write_bruker,
    write_experiment,
    write_micromanager,
    write_pages,
    write_scanimage,
    write_scanimage_parts,
    write_thorimage,
)
from zclust.errors import InputError
from zclust.readers import find_recordings, open_movie

DATA = movie_of(4, 3, 2, 6, 8, dtype="int16")
TWO_CHANNELS = {"hChannels.channelSave": "[1;3]"}
VOLUMES = {**TWO_CHANNELS, **fast_z(3, 2)}
FRAMES = scanimage_pages(DATA, 2)
FLAT = DATA.reshape(12, 2, 6, 8)


def test_scanimage_channels_planes_and_flyback(tmp_path):
    field = {"hRoiManager.imagingFovUm": "[-8 -3;8 -3;8 3;-8 3]"}
    path = write_scanimage(tmp_path / "a_00001.tif", FRAMES, {**VOLUMES, **field})
    movie = check(path, DATA[:, :, 1], channel=1)
    assert movie.frame_interval == pytest.approx(0.25)
    assert (movie.pixel_size, movie.plane_spacing, movie.notices) == ((1, 2), 12, ())
    assert "channel 1 (Channel 3) of 2" in movie.description
    check(path, DATA[:, 2, 0], plane=2)
    check(path, DATA[:, :, 0], n_planes=3, n_channels=2)
    assert check(path, FRAMES[:, 0], n_planes=1).frame_interval == pytest.approx(0.05)


def test_scanimage_ignores_slices_while_stacking_is_off(tmp_path):
    path = write_scanimage(tmp_path / "a.tif", FLAT[:, :1], {"hChannels.channelSave": "2"})
    assert check(path, FLAT[:, 0]).choices["channel"] == 1


def test_scanimage_2016_volumes(tmp_path):
    settings = {
        "hFastZ.enable": "true",
        "hFastZ.discardFlybackFrames": "true",
        "hFastZ.numDiscardFlybackFrames": "2",
        "hFastZ.numVolumes": "600",
        "hStackManager.numSlices": "3",
        "hStackManager.framesPerSlice": "100",
    }
    check(write_scanimage(tmp_path / "a.tif", FRAMES, settings, base=TWO_CHANNELS), DATA[:, :, 0])


@pytest.mark.parametrize(("frames", "volumes"), [(18, 4), (17, 3), (15, 3)])
def test_scanimage_stopped_early(tmp_path, frames, volumes):
    settings = {**VOLUMES, "hStackManager.actualNumVolumes": "1000"}
    movie = check(
        write_scanimage(tmp_path / "a.tif", FRAMES[:frames], settings), DATA[:volumes, :, 0]
    )
    assert codes(movie) == ["last_volume_dropped"] * (frames == 17)


def test_scanimage_parts_begin_in_mid_volume(tmp_path):
    paths = write_scanimage_parts(tmp_path, FRAMES, VOLUMES, 7)
    for source in (*paths, paths, paths[::-1], tmp_path):
        assert check(source, DATA[:, :, 1], channel=1).files == tuple(paths)
    assert codes(check(paths[1:], DATA[2:, :, 0])) == ["starts_late"]


@pytest.mark.parametrize(("lost", "kept"), [(0, [2, 3]), (1, [0, 3])])
def test_scanimage_missing_part_keeps_the_planes_in_step(tmp_path, lost, kept):
    paths = write_scanimage_parts(tmp_path, FRAMES, VOLUMES, 7)
    paths[lost].unlink()
    with pytest.raises(InputError, match=f"{paths[lost].name} is missing.* 2 of 4 frames"):
        open_movie(tmp_path)
    movie = check(paths[2], DATA[kept, :, 0], allow_incomplete=True)
    np.testing.assert_allclose(movie.timestamps, np.array(kept) / 4)


def test_scanimage_dropped_frame(tmp_path):
    numbers = [n for n in range(1, 21) if n != 7]
    path = write_scanimage(tmp_path / "a.tif", np.delete(FRAMES, 6, 0), VOLUMES, numbers)
    with pytest.raises(InputError, match="3 of 4 frames"):
        open_movie(path)
    check(path, DATA[[0, 2, 3], :, 0], allow_incomplete=True)


def test_scanimage_acquisitions_stay_apart(tmp_path):
    paths = [
        write_scanimage(tmp_path / f"a_{n:05}.tif", half, TWO_CHANNELS, acquisition=n)
        for n, half in enumerate((FLAT[:6], FLAT[6:]), 1)
    ]
    check(paths[1], FLAT[6:, 0])
    assert codes(check(tmp_path, FLAT[:6, 0])) == ["several_cycles"]
    check(tmp_path, FLAT[:, 0], cycle="all")
    check(paths, FLAT[:, 0])
    assert find_recordings(tmp_path) == paths


def test_scanimage_averaged_frames(tmp_path):
    settings = {**TWO_CHANNELS, "hScan2D.logAverageFactor": "4"}
    path = write_scanimage(tmp_path / "a.tif", FLAT, settings, range(4, 49, 4))
    movie = check(path, FLAT[:, 0])
    assert (movie.frame_interval, movie.notices) == (pytest.approx(0.2), ())


def test_scanimage_slow_stack(tmp_path):
    settings = {**VOLUMES, "hStackManager.stackMode": "'slow'", "hStackManager.framesPerSlice": 4}
    settings |= {f"hStackManager.numFramesPerVolume{end}": 12 for end in ("", "WithFlyback")}
    path = write_scanimage(tmp_path / "a.tif", FLAT, settings)
    assert "planes_not_simultaneous" in codes(open_movie(path))
    assert not check(path, FLAT[4:8, 0], plane=1).notices


def test_scanimage_3(tmp_path):
    lines = ["savingChannel1=1", "savingChannel2=0", "savingChannel3=1", "frameRate=8"]
    lines += ["numberOfFrames=500", "numberOfZSlices=1", "numAvgFramesSave=2"]
    header = "\r".join(["state.configName='a'", *(f"state.acq.{line}" for line in lines)])
    path = write_pages(tmp_path / "a001.tif", FLAT.reshape(-1, 6, 8), [header] * 24)
    assert check(path, FLAT[:, 1], channel=1).frame_interval == 0.25


@pytest.mark.parametrize(("version", "counter"), [("SI4", "Frame Tag"), ("SI5", "Frame Number")])
def test_scanimage_4_and_5(tmp_path, version, counter):
    lines = ["channelsSave = [1;2]", "fastZEnable = 1", "stackNumSlices = 3", "scanFrameRate = 10"]
    lines += ["fastZDiscardFlybackFrames = true", "fastZNumDiscardFrames = 2"]
    header = "".join(f"scanimage.{version}.{line}\n" for line in lines)
    descriptions = [f"{counter} = {page // 2 + 1:08}\n{header}" for page in range(40)]
    path = write_pages(tmp_path / "a.tif", FRAMES.reshape(-1, 6, 8), descriptions)
    assert check(path, DATA[:, :, 0]).frame_interval == pytest.approx(0.5)


METADATA = [{"ome": False}, {"sidecar": False}]


@pytest.mark.parametrize("options", METADATA)
def test_bruker_cycles(tmp_path, options):
    paths = write_bruker(tmp_path, DATA, **options)
    for source in (tmp_path, paths[0], paths[-1], sorted(paths)):
        movie = check(source, DATA[0, :, 1], channel=1)
        assert (movie.frame_interval, movie.pixel_size) == (0.5, (2.5, 1.5))
        assert codes(movie) == ["several_cycles"]
    check(tmp_path, DATA[2, :, 0], cycle=2)
    joined = check(tmp_path, FLAT[:, 0], cycle="all")
    np.testing.assert_allclose(joined.timestamps[:5], [0, 0.5, 1, 10, 10.5])
    assert (joined.frame_interval, codes(joined)) == (0.5, ["uneven_times"])
    check([path for path in paths if "Cycle00002_Ch2" in path.name], DATA[1, :, 1])
    assert len(find_recordings(tmp_path)) == 1


@pytest.mark.parametrize("options", METADATA)
@pytest.mark.parametrize("both_ways", [False, True])
def test_bruker_volumes(tmp_path, options, both_ways):
    write_bruker(tmp_path, DATA, stacks=True, both_ways=both_ways, **options)
    movie = check(tmp_path, DATA[:, :, 0])
    assert (movie.frame_interval, movie.plane_spacing, movie.notices) == (10, 7, ())


@pytest.mark.parametrize("options", [*METADATA, {"ome": False, "sidecar": False}])
@pytest.mark.parametrize("lost", [0, 8, 22])
def test_bruker_missing_file(tmp_path, options, lost):
    paths = write_bruker(tmp_path, FLAT[None], **options)
    paths[lost].unlink()
    with pytest.raises(InputError, match=f"{paths[lost].name} is missing. 11 of 12"):
        open_movie(paths[5])
    check(tmp_path, np.delete(FLAT[:, 0], lost // 2, 0), allow_incomplete=True)


def test_bruker_without_metadata_says_what_it_assumed(tmp_path):
    write_bruker(tmp_path, DATA, stacks=True, ome=False, sidecar=False)
    assert "--n-planes 3" in check(tmp_path, DATA[0, :, 0]).notices[0].message
    check(tmp_path, DATA[:, :, 0], n_planes=3, cycle="all")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_bruker_sidecar_as_windows_saves_it(tmp_path, encoding):
    write_bruker(tmp_path, DATA[:1], ome=False)
    sidecar = tmp_path / "TSeries-001.xml"
    text = sidecar.read_text("utf-8").replace('.5"', ',5"')
    sidecar.write_text(text, encoding, newline="\r\n")
    movie = check(sidecar, DATA[0, :, 0])
    assert (movie.frame_interval, movie.pixel_size) == (0.5, (2.5, 1.5))


@pytest.mark.parametrize("size", [0, -50])
def test_bruker_damaged_sidecar(tmp_path, size):
    write_bruker(tmp_path, DATA[:1])
    cut(tmp_path / "TSeries-001.xml", size)
    assert codes(check(tmp_path, DATA[0, :, 0])) == ["sidecar_damaged"]


def test_bruker_files_of_many_pages(tmp_path):
    names = [f"T_Cycle00001_Ch2_{part:06}.ome.tif" for part in (1, 2)]
    frames = "".join(
        f'<Frame absoluteTime="{t}">'
        f'<File channel="2" page="{t % 7 + 1}" filename="{names[t // 7]}"/></Frame>'
        for t in range(12)
    )
    (tmp_path / "T.xml").write_text(f"<PVScan><Sequence>{frames}</Sequence></PVScan>", "utf-8")
    write_pages(tmp_path / names[0], FLAT[:7, 0])
    check(write_pages(tmp_path / names[1], FLAT[7:, 0]), FLAT[:, 0])


def test_thorimage(tmp_path):
    paths = write_thorimage(tmp_path, DATA)
    for source in (tmp_path, paths[0], paths[-1], paths):
        movie = check(source, DATA[:, :, 1], channel=1)
        assert (movie.frame_interval, movie.pixel_size, movie.plane_spacing) == (2, (0.6, 0.6), 15)
        assert not movie.notices


@pytest.mark.parametrize("lost", [[0], [10], range(18, 24)])
def test_thorimage_missing_files(tmp_path, lost):
    paths = write_thorimage(tmp_path, DATA)
    for number in lost:
        paths[number].unlink()
    with pytest.raises(InputError, match=f"{paths[lost[0]].name}.* missing. 3 of 4 frames"):
        open_movie(tmp_path)
    check(tmp_path, np.delete(DATA[:, :, 0], lost[0] // 6, 0), allow_incomplete=True)


def test_thorimage_missing_plane(tmp_path):
    write_thorimage(tmp_path, DATA)
    for path in tmp_path.glob("*_0003_????.tif"):
        path.unlink()
    with pytest.raises(InputError, match=r"ChanA_0001_0001_0003_0001.tif is missing"):
        open_movie(tmp_path)
    check(tmp_path, DATA[:, 1, 0], plane=1)


def test_thorimage_stopped_early(tmp_path):
    for path in write_thorimage(tmp_path, DATA)[-8:]:
        path.unlink()
    write_experiment(tmp_path, 6, 8, 3, 0, status="Stopped")
    assert codes(check(tmp_path, DATA[:2, :, 0])) == ["last_volume_dropped"]


def test_thorimage_samples_the_stamps_of_a_long_series(tmp_path, monkeypatch):
    monkeypatch.setattr("zclust.readers.timing._MANY_STAMPS", 5)
    monkeypatch.setattr("zclust.readers.timing._SAMPLE", 4)
    write_thorimage(tmp_path, FLAT[:, None, :1])
    movie = check(tmp_path, FLAT[:, 0])
    assert (movie.frame_interval, movie.timestamps) == (2, None)


def test_thorimage_raw(tmp_path):
    write_experiment(tmp_path, 6, 8, 3, 2)
    write(tmp_path / "ChanA_Preview.tif", DATA[0, 0, 0])
    FRAMES.tofile(tmp_path / "Image_0001_0001.raw")
    movie = check(tmp_path, DATA[:, :, 1].view("uint16"), channel=1)
    assert (movie.frame_interval, movie.plane_spacing) == (pytest.approx(1 / 6), 15)
    with pytest.raises(InputError, match="3 of 4 frames"):
        open_movie(cut(tmp_path / "Image_0001_0001.raw", -500))


STACKS = DATA.view("uint16")
SUMMARY = {"Interval_ms": 250, "Frames": 4, "ChNames": ["GFP", "RFP"]}


def images_at(position, times=range(4)):
    return {(c, 0, t, position): STACKS[t, position, c] for t in times for c in range(2)}


def test_micromanager_positions(tmp_path):
    paths = [
        write_micromanager(tmp_path / f"a_MMStack_Pos{p}.ome.tif", images_at(p), SUMMARY)
        for p in range(3)
    ]
    movie = check(tmp_path, STACKS[:, 0, 1], channel=1)
    assert (movie.frame_interval, movie.pixel_size) == (0.25, (0.65, 0.65))
    assert "channel 1 (RFP) of 2, plane 0 of 1, position 0 of 3" in movie.description
    assert "position 2 of 3" in check(paths[2], STACKS[:, 2, 0]).description
    check(paths[2], STACKS[:, 1, 0], position=1)
    check(paths[2:], STACKS[:, 2, 0])


def test_micromanager_overflow_files(tmp_path):
    names = ["a_MMStack.ome.tif", "a_MMStack_1.ome.tif"]
    blocks = "".join(tiff_data(names[t // 2], t, 0, c, t % 2 * 2 + c) for t, c in np.ndindex(4, 2))
    for name, times in zip(names, ([0, 1], [2, 3]), strict=True):
        xml = ome_xml(f"<Image>{ome_pixels(4, 1, 2, blocks)}</Image>", f"urn:uuid:{name}")
        write_micromanager(tmp_path / name, images_at(0, times), SUMMARY, xml)
    for source in (tmp_path, tmp_path / names[1]):
        assert not check(source, STACKS[:, 0, 0]).notices
    (tmp_path / names[1]).unlink()
    with pytest.raises(InputError, match=f"{names[1]} is missing. 2 of 4"):
        open_movie(tmp_path)


def test_micromanager_stopped_or_cut_off(tmp_path):
    images = dict(list(images_at(0).items())[:-1])
    path = write_micromanager(tmp_path / "a_MMStack.ome.tif", images, SUMMARY)
    assert codes(check(path, STACKS[:3, 0, 0])) == ["last_volume_dropped"]
    with pytest.raises(InputError, match=r"cut off. 2 of 4"):
        open_movie(cut(path, -400))


def test_ndtiff(tmp_path):
    path = write_micromanager(tmp_path / "a_NDTiffStack.tif", images_at(0), SUMMARY)
    replace_bytes(path, struct.pack("<I", 54773648), struct.pack("<I", 483729))
    with tifffile.TiffFile(path) as tiff:
        offsets = [page.dataoffsets[0] for page in tiff.pages]
    with (tmp_path / "NDTiff.index").open("wb") as file:
        for number, offset in enumerate(offsets):
            axes = json.dumps({"time": number // 2, "channel": ["RFP", "GFP"][number % 2]})
            for text in (axes, path.name):
                file.write(struct.pack("<I", len(text)) + text.encode())
            file.write(struct.pack("<8I", offset, 8, 6, 1, 0, 0, 0, 0))
    movie = check(tmp_path, STACKS[:, 0, 1], channel=1)
    assert movie.frame_interval == pytest.approx(0.25)
    assert "(GFP)" in movie.description


def test_slidebook_siblings_are_not_time(tmp_path):
    for number, (z, c) in enumerate(np.ndindex(3, 2)):
        tags = [(65004, "s", 0, f"Filter: {'GR'[c]}FP;", True), (65007, "s", 0, "0.4", True)]
        options = {"software": "SlideBook", "datetime": "2016:01:01 10:00:00", "extratags": tags}
        path = write_pages(tmp_path / f"capture_{number}.tif", DATA[:, z, c], **options)
    for source in (path, tmp_path):
        movie = check(source, DATA[:, :, 1], channel=1)
        assert movie.pixel_size == (0.4, 0.4)
        assert "(RFP)" in movie.description


def test_fluoview(tmp_path):
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    axes = [(b"X", 8, 2, b"um"), (b"Y", 6, 3, b"um"), (b"Time", 12, 40, b"ms"), (b"Ch", 2, 1, b"")]
    header["Dimensions"][0, :4] = [(name, size, 0, step, unit) for name, size, step, unit in axes]
    tag = (34361, "B", header.nbytes, header.tobytes(), True)
    path = write(tmp_path / "a.tif", FLAT.swapaxes(0, 1), metadata=None, extratags=[tag])
    movie = check(path, FLAT[:, 1], channel=1)
    assert (movie.frame_interval, movie.pixel_size) == (0.04, (3, 2))


def test_scanimage_header_as_json(tmp_path):
    stack = {"enable": True, "stackMode": "fast", "actualNumSlices": 3, "framesPerSlice": 1}
    stack |= {"numFramesPerVolume": 3, "numFramesPerVolumeWithFlyback": 5}
    header = json.dumps({"SI": {"hChannels": {"channelSave": [1, 2]}, "hStackManager": stack}})
    own = [
        json.dumps({"frameNumbers": n // 2 + 1, "frameTimestamps_sec": n // 2}) for n in range(40)
    ]
    path = write_pages(tmp_path / "a.tif", FRAMES.reshape(-1, 6, 8), own, software=header)
    assert check(path, DATA[:, :, 1], channel=1).frame_interval == 5


def test_scanimage_2016_slices_left_over_from_a_stack(tmp_path):
    settings = {"hFastZ.enable": 0, "hStackManager.numSlices": 3, "hStackManager.framesPerSlice": 1}
    path = write_scanimage(tmp_path / "a.tif", FLAT, settings, base=TWO_CHANNELS)
    assert codes(check(path, FLAT[:, 0])) == ["header_disagrees"]
