"""Folders of frames, numbered parts and lists of files."""

import numpy as np
import pytest

from tests.readers.imitations import (
    check,
    codes,
    cut,
    movie_of,
    write,
    write_frames,
    write_pages,
    write_scanimage_parts,
)
from zclust.errors import InputError
from zclust.readers import find_recordings, is_readable, open_movie

DATA = movie_of(12, 9, 7)


def test_frames_in_natural_order_without_strays(tmp_path):
    paths = write_frames(tmp_path, DATA)
    (tmp_path / "._frame3.tif").write_bytes(b"\0\5\26\7")
    (tmp_path / "settings.xml").write_text("<a/>", "utf-8")
    write(tmp_path / "frame_preview.tif", DATA[0])
    write(tmp_path / "mean.tif", DATA[0])
    assert "Skipped: mean.tif" in check(tmp_path, DATA).description
    movie = check(paths[4], DATA)
    assert (movie.files, movie.notices) == (tuple(paths), ())


@pytest.mark.parametrize("name", ["f{}.tif", "f{:04}.tif"])
@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: cut(path, -20)])
def test_gaps_are_named(tmp_path, name, spoil):
    spoil(write_frames(tmp_path, DATA, name)[4])
    with pytest.raises(InputError, match=rf"{name.format(5)} is .* 11 of 12 frames are complete"):
        open_movie(tmp_path)
    movie = check(tmp_path, np.delete(DATA, 4, 0), allow_incomplete=True, frame_interval=2)
    np.testing.assert_array_equal(movie.timestamps, np.delete(np.arange(12) * 2, 4))
    assert codes(movie) == ["frames_missing"]


def test_numbers_that_are_not_a_count_are_announced(tmp_path):
    for frame, number in zip(DATA, (1000, 1033, 1067, 1100), strict=False):
        write(tmp_path / f"at{number}ms.tif", frame)
    assert "1033 to 1067" in check(tmp_path, DATA[:4]).notices[0].message


def test_a_copy_of_a_frame_is_refused(tmp_path):
    write_frames(tmp_path, DATA)
    write(tmp_path / "frame03.tif", DATA[2])
    with pytest.raises(InputError, match="probably a copy"):
        open_movie(tmp_path)


def test_an_odd_frame_is_named(tmp_path):
    write(write_frames(tmp_path, DATA)[5], DATA[5, :4])
    with pytest.raises(InputError, match=r"frame6.tif is 4 × 7"):
        open_movie(tmp_path)


def test_many_files_are_checked_as_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("zclust.readers.tiff.store.MANY_FILES", 10)
    data = movie_of(50, 9, 7)
    paths = write_frames(tmp_path, data)
    check(tmp_path, data)
    write(paths[13], data[13].T)
    with pytest.raises(InputError, match=r"frame14.tif is 7 × 9"):
        open_movie(tmp_path).data.compute()
    cut(paths[13], 300)
    with pytest.raises(InputError, match="49 of 50"):
        open_movie(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "a_t{t:03}_z{z}_c{c}.tif",
        "Series1_t{t}_z{z:02}_ch{c:02}.tif",
        "Ch{c}_plane{z}_{t}.tif",
        "fishC{c}Z{z}T{t}.tiff",
        "img_channel{c:03}_position000_time{t:09}_z{z:03}.tif",
        "img_{t:09}_Dye{c}_{z:03}.tif",
    ],
)
def test_frames_are_told_apart_by_name(tmp_path, name):
    data = DATA.reshape(3, 2, 2, 9, 7)
    paths = [
        write(tmp_path / name.format(t=t, z=z, c=c), data[t, z, c])
        for t, z, c in np.ndindex(3, 2, 2)
    ]
    for source in (tmp_path, paths[7], paths):
        check(source, data[:, :, 1], channel=1)


def test_two_unlabelled_numbers_must_be_explained(tmp_path):
    data = DATA.reshape(4, 3, 9, 7)
    for t, z in np.ndindex(4, 3):
        write(tmp_path / f"a_{t}_{z}.tif", data[t, z])
    with pytest.raises(InputError, match=r"2 running numbers.*--axes"):
        open_movie(tmp_path)
    check(tmp_path, data, axes="TZYX")
    check(tmp_path, data[2], axes="CTYX", channel=2)
    check(tmp_path, data[1], cycle=1)
    check(tmp_path, DATA, axes="TYX")
    check(tmp_path, data, n_planes=3)


def test_interleaved_frames(tmp_path):
    write_frames(tmp_path, DATA)
    check(tmp_path, DATA[1::2], n_channels=2, channel=1)


def test_frames_called_slices_are_time(tmp_path):
    write_frames(tmp_path, DATA, "slice{}.tif")
    check(tmp_path, DATA)


def test_frames_saved_as_rgb_or_with_an_offset(tmp_path):
    grey = movie_of(5, 9, 7, dtype="uint8")
    write_frames(tmp_path / "a", np.stack([grey] * 3, -1), photometric="rgb")
    assert check(tmp_path / "a", grey).choices["channel"] == 1
    write_frames(tmp_path / "b", DATA, imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    check(tmp_path / "b", (DATA.astype(int) - 32768).astype("int16"))


@pytest.mark.parametrize(
    "names",
    [
        ("a_part9", "a_part10", "a_part11"),
        ("a", "a_X2", "a_X3"),
        ("a", "a@0001", "a@0002"),
        ("file000_chan0", "file005_chan0", "file010_chan0"),
    ],
)
def test_numbered_parts(tmp_path, names):
    paths = [
        write(tmp_path / f"{n}.tif", p) for n, p in zip(names, np.split(DATA, [5, 10]), strict=True)
    ]
    assert codes(check(tmp_path, DATA)) == ["files_joined"]
    assert not check(tmp_path, DATA, cycle="all").notices
    assert not check(paths, DATA).notices
    assert find_recordings(tmp_path) == [paths]
    assert codes(check(find_recordings(tmp_path)[0], DATA)) == ["files_joined"]
    assert "open the folder" in check(paths[0], DATA[:5]).description


def test_a_missing_part(tmp_path):
    paths = write_frames(tmp_path, DATA.reshape(4, 3, 9, 7), "a_part{}.tif")
    paths.pop(2).unlink()
    with pytest.raises(InputError, match=r"a_part3.tif is missing"):
        open_movie(tmp_path)
    kept = np.delete(DATA, [6, 7, 8], 0)
    check(tmp_path, kept, allow_incomplete=True)
    assert codes(check(paths, kept)) == ["numbering_skips"]


def test_an_empty_last_part(tmp_path):
    cut(write_frames(tmp_path, DATA.reshape(4, 3, 9, 7), "a_part{}.tif")[-1], 0)
    with pytest.raises(InputError, match=r"a_part4.tif is empty"):
        open_movie(tmp_path)
    check(tmp_path, DATA[:9], allow_incomplete=True)


def test_parts_may_begin_in_mid_volume(tmp_path):
    write_frames(tmp_path, np.split(DATA, [5, 6]), "a_part{}.tif", metadata=None)
    check(tmp_path, DATA.reshape(4, 3, 9, 7), n_planes=3)


@pytest.mark.parametrize(
    ("name", "option"),
    [("a_ch{}", "channel"), ("a_z{}", "plane"), ("Pos{}", "position"), ("trial{}", "cycle")],
)
def test_stacks_are_told_apart_by_name(tmp_path, name, option):
    write_frames(tmp_path, DATA.reshape(2, 6, 9, 7), name + ".tif")
    assert check(tmp_path, DATA[6:], **{option: 1}).choices[option] == 2
    assert len(open_movie(tmp_path).data) == 6


def test_channels_of_unequal_length(tmp_path):
    write_frames(tmp_path, [DATA[:7], DATA[7:]], "a_ch{}.tif")
    with pytest.raises(InputError, match="5 of 7 frames"):
        open_movie(tmp_path)


def test_unlabelled_stacks_are_joined_aloud(tmp_path):
    paths = write_frames(tmp_path, DATA.reshape(2, 6, 9, 7), "rec{}.tif")
    assert codes(check(tmp_path, DATA)) == ["files_joined"]
    check(tmp_path, DATA[6:], cycle=1)
    assert not check(paths, DATA).notices


def test_the_order_of_a_list(tmp_path):
    paths = write_frames(tmp_path, DATA)
    assert "numerical order" in check(sorted(paths), DATA).notices[0].message
    assert "order listed" in check(paths[::-1], DATA[::-1]).notices[0].message
    check(paths[2:5], DATA[2:5])
    with pytest.raises(InputError, match="listed twice"):
        open_movie([*paths, paths[0]])


def test_lists_of_unlike_names_and_folders(tmp_path):
    before, after = write(tmp_path / "before.tif", DATA[:5]), write(tmp_path / "drug.tif", DATA[5:])
    check([before, after], DATA)
    with pytest.raises(InputError, match=r"several recordings, such as before.tif, drug.tif"):
        open_movie(tmp_path)
    check([write(tmp_path / "1/a.tif", DATA[:5]), write(tmp_path / "2/a.tif", DATA[5:])], DATA)


def test_parts_that_do_not_match(tmp_path):
    def part(number, data, **fields):
        return write(tmp_path / f"part{number}.tif", data, imagej=True, metadata=fields)

    first = part(1, DATA[:6], axes="TYX", finterval=1)
    movie = check([first, part(2, DATA[6:], axes="TYX", finterval=2)], DATA)
    assert (movie.frame_interval, codes(movie)) == (None, ["files_disagree"])
    with pytest.raises(InputError, match="not one recording"):
        open_movie([first, part(2, DATA.reshape(6, 2, 9, 7), axes="TCYX")])


def test_find_recordings(tmp_path):
    stacks = write_frames(tmp_path, DATA.reshape(2, 6, 9, 7), "fish{}.tif")
    channels = write_frames(tmp_path, DATA.reshape(2, 6, 9, 7), "mouse_ch{}.tif")
    parts = write_scanimage_parts(tmp_path, DATA[:, None], {}, 5)
    broken = cut(write(tmp_path / "broken.tif", DATA), 0)
    write(tmp_path / "mask.tif", DATA[0])
    write_frames(tmp_path / "frames", DATA)
    np.save(tmp_path / "registered.npy", DATA)
    np.save(tmp_path / "traces.npy", DATA[0])
    write(tmp_path / "out/labels.tif", DATA).with_name("result.zclust").touch()
    others = [tmp_path / "frames", channels, tmp_path / "registered.npy"]
    assert find_recordings(tmp_path) == [broken, *stacks, parts[0], *others]


def test_is_readable(tmp_path):
    assert not is_readable(tmp_path)
    assert not any(is_readable(tmp_path / name) for name in ("a.csv", "._a.tif", "a.bin", "a.raw"))
    assert is_readable(write(tmp_path / "a.TIFF", DATA))
    assert is_readable(tmp_path)


def test_a_frame_opens_its_own_subject_and_position(tmp_path):
    for name in ("fish", "pos"):
        series = [write_frames(tmp_path / name, DATA[n::2], f"{name}{n}_{{}}.tif") for n in (0, 1)]
        check(series[1][3], DATA[1::2])
    assert [path.name for path in find_recordings(tmp_path / "fish")] == [
        "fish0_1.tif",
        "fish1_1.tif",
    ]


def test_frames_listed_in_no_order(tmp_path):
    paths = write_frames(tmp_path, DATA)
    assert codes(check(paths[::2] + paths[1::2], DATA)) == ["file_order"]


def test_a_file_cut_after_one_frame_is_not_taken_for_a_picture(tmp_path):
    path = cut(write_pages(tmp_path / "a.tif", DATA), 400)
    assert find_recordings(tmp_path) == [path]
    with pytest.raises(InputError, match="cut off"):
        open_movie(tmp_path)
