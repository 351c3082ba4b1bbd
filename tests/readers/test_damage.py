"""Bad files fail clearly, and good ones are left alone."""

import os
import pickle
import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import psutil
import pytest
import tifffile

from tests.readers.imitations import (
    check,
    codes,
    cut,
    movie_of,
    ome_pixels,
    ome_xml,
    replace_bytes,
    write,
    write_pages,
    write_scanimage,
)
from zclust.errors import InputError
from zclust.readers import SUFFIXES, open_movie

DATA = movie_of(10, 20, 30)
WRITERS = {
    "pages": lambda path: write_pages(path, DATA),
    "bigtiff": lambda path: write_pages(path, DATA, bigtiff=True),
    "shaped": lambda path: write(path, DATA),
    "compressed": lambda path: write(path, DATA, compression="zlib"),
    "imagej": lambda path: write(path, DATA, imagej=True, metadata={"axes": "TYX"}),
    "one directory": lambda path: write(path, DATA, imagej=True, truncate=True),
    "ome": lambda path: write(path, DATA, ome=True, metadata={"axes": "TYX"}),
    "scanimage": lambda path: write_scanimage(path, DATA[:, None], {}),
}


@pytest.mark.parametrize("kind", ["shaped", "compressed", "imagej", "one directory", "ome"])
def test_a_cut_off_file_counts_its_frames(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "a.tif")
    with tifffile.TiffFile(path) as tiff:
        start = tiff.pages[0].dataoffsets[0] + 6 * DATA[0].nbytes
        start = tiff.pages[6].dataoffsets[0] if kind == "compressed" else start
    cut(path, start + 100)
    with pytest.raises(
        InputError, match=r"cut off.* 6 of 10 frames are complete.*--allow-incomplete"
    ):
        open_movie(path)
    assert "frames_missing" in codes(check(path, DATA[:6], allow_incomplete=True))
    check(path, DATA[2:6], frames="2:6")


def test_a_cut_off_hyperstack_counts_whole_volumes(tmp_path):
    data = movie_of(5, 3, 2, 20, 30)
    path = cut(write(tmp_path / "a.tif", data, imagej=True, truncate=True), -7 * 1200)
    with pytest.raises(InputError, match="3 of 5 frames are complete"):
        open_movie(path)
    check(path, data[:3, :, 1], channel=1, allow_incomplete=True)


@pytest.mark.parametrize("kind", WRITERS)
def test_no_cut_loses_frames_unannounced(tmp_path, kind):
    whole = WRITERS[kind](tmp_path / "a.tif").read_bytes()
    lengths = set()
    for size in [*range(0, len(whole), 401), len(whole) - 1]:
        (tmp_path / "a.tif").write_bytes(whole[:size])
        for allow in (False, True):
            try:
                movie = open_movie(tmp_path / "a.tif", allow_incomplete=allow)
            except InputError:
                continue
            length = len(movie.data)
            np.testing.assert_array_equal(movie.data.compute(scheduler="sync"), DATA[:length])
            assert length == 10 or (movie.notices and (allow or kind == "scanimage"))
            lengths.add(length)
    assert len(lengths) >= 7


@pytest.mark.parametrize("kind", WRITERS)
def test_garbled_headers_raise_nothing_but_input_errors(tmp_path, kind):
    whole = np.frombuffer(WRITERS[kind](tmp_path / "a.tif").read_bytes(), np.uint8)
    rng, refused = np.random.default_rng(1), 0
    for _ in range(int(os.environ.get("ZCLUST_GARBLE", 40))):
        garbled = whole.copy()
        garbled[rng.integers(-800 * (kind == "ome"), 450, 3)] = rng.integers(0, 256, 3)
        (tmp_path / "a.tif").write_bytes(garbled.tobytes())
        try:
            open_movie(tmp_path / "a.tif").data.compute(scheduler="sync")
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("content", [b"", b"time,value\n1,2\n" * 20])
def test_empty_and_foreign_files(tmp_path, suffix, content):
    (path := tmp_path / f"odd{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        open_movie(path)


def test_other_wrong_sources(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.ims").write_bytes(b"other")
    for source, message in [
        (tmp_path / "none.tif", "does not exist"),
        (tmp_path / "empty", "holds no movie"),
        (tmp_path / "a.ims", "Export the recording as TIFF"),
        ([], "No file"),
        ("", "No file"),
        (42, "cannot be opened as a movie"),
    ]:
        with pytest.raises(InputError, match=message):
            open_movie(source)


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.53\nimages=9000000\nframes=9000000\n",
        "ImageJ=1.53\nimages=99999999999999\nframes=99999999999999\n",
        "ImageJ=1.53\nimages=9000000\nframes=2\nslices=4500000\n",
        '{"shape": [9000000, 20, 30]}',
        ome_xml(f"<Image>{ome_pixels(9000000, 1, 1, '<TiffData/>')}</Image>"),
        ome_xml(f"<Image>{ome_pixels(2, 9000000, 100, '<TiffData/>')}</Image>"),
        ome_xml(f"<Image>{ome_pixels(10**8, 10**8, 1, '<TiffData/>')}</Image>"),
    ],
)
def test_impossible_counts_are_not_allocated(tmp_path, description):
    path = write_pages(tmp_path / "a.tif", DATA[:1], [description])
    path.write_bytes(path.read_bytes() + DATA[1:].tobytes())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"impossible|complete"):
            open_movie(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("width", [2**31, 2**23])
def test_impossible_frame_sizes(tmp_path, compression, width):
    path = write(tmp_path / "a.tif", DATA, compression=compression, metadata=None)
    replace_bytes(path, struct.pack("<HHII", 256, 4, 1, 30), struct.pack("<HHII", 256, 4, 1, width))
    with pytest.raises(InputError, match="impossible size"):
        open_movie(path)


def test_directories_in_a_loop(tmp_path):
    path = write_pages(tmp_path / "a.tif", DATA)
    with tifffile.TiffFile(path) as tiff:
        pointer = tiff.pages.next_page_offset
    with path.open("r+b") as file:
        file.seek(pointer)
        file.write(struct.pack("<I", 8))
    with pytest.raises(InputError, match="more than the 10 complete frames"):
        open_movie(path)


@pytest.mark.parametrize("odd", [DATA[0, :5], DATA[0].T, DATA[0].astype("int16")])
@pytest.mark.parametrize("metadata", [None, {}])
def test_one_odd_page_is_named(tmp_path, odd, metadata):
    for page in [*DATA[:7], odd, *DATA[7:]]:
        write(tmp_path / "a.tif", page, append=True, metadata=metadata)
    with pytest.raises(InputError, match=r"Page 7 \(from 0\) of a.tif"):
        open_movie(tmp_path / "a.tif")
    check(tmp_path / "a.tif", DATA[:7], frames=":7")


def test_undecodable_page_is_named(tmp_path):
    path = WRITERS["compressed"](tmp_path / "a.tif")
    with tifffile.TiffFile(path) as tiff:
        start = tiff.pages[4].dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(50))
    with pytest.raises(InputError, match=r"Page 4 .* cannot be decoded"):
        open_movie(path).data.compute()


@pytest.mark.parametrize("kind", ["shaped", "compressed"])
def test_files_that_change_or_vanish(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "a.tif")
    movie = open_movie(path)
    os.utime(path, ns=(0, path.stat().st_mtime_ns + 5 * 10**9))
    with pytest.raises(InputError, match="has changed"):
        movie.data.compute()
    movie = open_movie(path)
    cut(path, -3000)
    with pytest.raises(InputError, match="has changed"):
        movie.data.compute()
    path.unlink()
    with pytest.raises(InputError, match="every worker must see it"):
        movie.data.compute()


@pytest.mark.parametrize("kind", ["shaped", "compressed"])
def test_tasks_are_small_portable_and_leave_the_file_alone(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("zclust.readers.images.CHUNK_BYTES", 2 * DATA[0].nbytes)
    monkeypatch.chdir(tmp_path)
    before = WRITERS[kind](tmp_path / "a.tif").read_bytes()
    data = open_movie("a.tif").data
    monkeypatch.chdir(tmp_path.parent)
    assert data.chunks[0] == {"shaped": (2,) * 5, "compressed": (1,) * 10}[kind]
    assert max(len(pickle.dumps(task)) for task in dict(data.dask).values()) < 2000
    values = pickle.loads(pickle.dumps(data)).compute(scheduler="threads", num_workers=4)
    np.testing.assert_array_equal(values, DATA)
    data.blocks[0].compute()[:] = 0
    assert (tmp_path / "a.tif").read_bytes() == before
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_opening_a_tiff_imports_only_what_it_needs(tmp_path):
    code = (
        "import sys, zclust.readers.traces as traces, zclust.responses.stimulus;"
        "traces.content_of(sys.argv[1]); zclust.open_movie(sys.argv[1]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, WRITERS["imagej"](tmp_path / "a.tif")]
    modules = set(subprocess.check_output(command, encoding="ascii").split())
    assert not modules & {"h5py", "zarr", "tifffile", "av", "pandas", "python_calamine", "roifile"}
    assert not modules & {"zclust.readers.native.library", "zclust.readers.tables.table"}


def test_a_cut_in_the_second_frame_is_not_a_single_picture(tmp_path):
    path = cut(WRITERS["one directory"](tmp_path / "a.tif"), -8 * DATA[0].nbytes - 500)
    with pytest.raises(InputError, match="1 of 10 frames"):
        open_movie(path)
