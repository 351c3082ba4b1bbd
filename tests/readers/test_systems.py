"""What the file systems of Windows and macOS do differently, imitated on any system."""

import errno
import os
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.readers.imitations import (
    check,
    movie_of,
    write,
    write_bruker,
    write_frames,
    write_pages,
    write_scanimage_parts,
)
from tests.readers.native_imitations import write_olympus
from zclust.errors import InputError
from zclust.readers import find_recordings, open_movie

DATA = movie_of(12, 9, 7, dtype="int16")
APPLE_DOUBLE = b"\0\5\26\7" + bytes(60)


def decomposed(name):
    return unicodedata.normalize("NFD", name)


@pytest.fixture
def respelt(monkeypatch):
    """Makes a file open under another name as well, which its folder does not list."""
    unlisted, listdir, scandir = set(), os.listdir, os.scandir

    class Entries(list):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    def listed_entries(folder):
        with scandir(folder) as entries:
            return Entries(entry for entry in entries if entry.name not in unlisted)

    monkeypatch.setattr(os, "listdir", lambda at: [n for n in listdir(at) if n not in unlisted])
    monkeypatch.setattr(os, "scandir", listed_entries)

    def respelt(path, name):
        other = path.with_name(name)
        if not other.exists():
            os.link(path, other)
            unlisted.add(name)
        return other

    return respelt


def test_a_part_named_in_another_case_opens_the_whole_acquisition(tmp_path, respelt):
    first, *_ = write_scanimage_parts(tmp_path, DATA[:, None], {}, 5)
    check(respelt(first, first.name.upper()), DATA)


def test_a_frame_named_with_composed_accents_opens_its_series(tmp_path, respelt):
    paths = write_frames(tmp_path, DATA, decomposed("gehörn{}.tif"))
    typed = respelt(paths[0], "gehörn1.tif")
    check(typed, DATA)
    with pytest.raises(InputError, match="listed twice"):
        open_movie([*paths, typed])


def test_metadata_may_spell_the_files_unlike_their_folder(tmp_path, respelt):
    paths = write_bruker(tmp_path, DATA[None, :, None], ome=False)
    sidecar = tmp_path / "TSeries-001.xml"
    sidecar.write_text(sidecar.read_text("utf-8").replace("_Cycle", "_CYCLE"), "utf-8")
    for path in paths:
        respelt(path, path.name.replace("_Cycle", "_CYCLE"))
    movie = check(tmp_path, DATA)
    assert (movie.frame_interval, movie.notices) == (0.5, ())


def test_a_name_that_begins_with_a_tilde_is_no_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "~no such user.tif", DATA)
    check("~no such user.tif", DATA)


def test_a_drive_is_searched_despite_folders_that_may_not_be_entered(tmp_path, monkeypatch):
    movie = write(tmp_path / "fish.tif", DATA)
    write(tmp_path / "$RECYCLE.BIN" / "deleted.tif", DATA)
    closed = [tmp_path / "System Volume Information", tmp_path / "private"]
    iterdir = Path.iterdir

    def guarded(folder):
        if folder in closed:
            raise PermissionError(errno.EACCES, "Access is denied")
        return iterdir(folder)

    for folder in closed:
        folder.mkdir()
    monkeypatch.setattr(Path, "iterdir", guarded)
    assert find_recordings(tmp_path) == [movie, tmp_path / "private"]
    with pytest.raises(InputError, match="Access is denied"):
        open_movie(tmp_path / "private")


def test_what_the_finder_leaves_in_a_container_is_passed_over(tmp_path):
    data, folder = movie_of(5, 3, 2, 8, 10), tmp_path / "a [1].oif.files"
    path = write_olympus(tmp_path / "a [1].oif", data)
    for name in [*os.listdir(folder), "s_C009Z001T001.tif"]:  # noqa: PTH208
        (folder / f"._{name}").write_bytes(APPLE_DOUBLE)
    check(path, data[:, :, 0])
    zarr.open_group(tmp_path / "a.zarr", mode="w")["movie"] = DATA
    (tmp_path / "a.zarr" / ".DS_Store").write_bytes(APPLE_DOUBLE)
    assert not check(tmp_path / "a.zarr", DATA).notices


@pytest.mark.parametrize("system", ["as it is", "no such call", "refuses"])
def test_many_small_pages_with_or_without_scattered_reads(tmp_path, monkeypatch, system):
    def refuse(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("zclust.readers.files._SCATTER", 5)
    if system == "no such call":
        monkeypatch.delattr("os.preadv", raising=False)
    elif system == "refuses":
        monkeypatch.setattr("os.preadv", refuse, raising=False)
    check(write_pages(tmp_path / "a.tif", DATA, byteorder=">"), DATA)


def test_a_path_too_long_for_windows_is_named_as_such(tmp_path, monkeypatch):
    monkeypatch.setattr("zclust.readers.files.sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(InputError, match="shorter path"):
        open_movie(tmp_path / ("a" * 130) / ("b" * 130) / "c.tif")


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of maps")
def test_no_file_stays_mapped_for_windows_could_not_replace_it(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    values = open_movie(tmp_path / "a.npy", crop="2:,3:").data.blocks[0].compute()
    assert str(tmp_path) not in Path("/proc/self/maps").read_text("utf-8")
    np.testing.assert_array_equal(values, DATA[:, 2:, 3:])
