"""Files from real microscopes, against readings established from their headers and sources."""

import logging

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from tests.readers.imitations import check, codes
from zclust.errors import InputError
from zclust.readers import open_movie


@pytest.fixture
def tiffs(shared):
    return shared / "tiffs"


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "interval", "size", "channels"),
    [
        ("scanimage_3.8", (30, 64, 64), "uint16", 0.12288, None, 1),
        ("scanimage_2016", (3, 512, 512), "int16", 0.033322, 0.11975, 1),
        ("bruker_prairie_5.3", (4, 128, 128), "uint16", 1.31503, 4.05296, 2),
        ("thorimage_3.2", (3, 3, 128, 128), "uint16", 1.9711, 0.593, 2),
        ("micromanager_2.0", (10, 256, 256), "uint16", 5, 5.2304, 1),
        ("ome_bioformats/time-series.ome.tif", (7, 167, 439), "int8", None, None, 1),
        ("ome_bioformats/4D-series.ome.tif", (7, 5, 167, 439), "int8", None, None, 1),
        ("imagej_calibrated", (30, 137, 147), "float32", 59.86, 0.35144, 1),
        ("imagej_hyperstack", (5, 15, 6), "uint8", None, None, 2),
        ("imagej_stale_header", (3, 173, 173), "uint16", None, None, 1),
        ("calcium_trials/AVG_A02.tif", (29, 21, 14), "uint16", None, None, 1),
    ],
)
def test_readings(tiffs, caplog, name, shape, dtype, interval, size, channels):
    caplog.set_level(logging.WARNING)
    movie = open_movie(tiffs / name)
    values = movie.data.compute()
    assert (values.shape, values.dtype, movie.choices["channel"]) == (shape, dtype, channels)
    assert movie.frame_interval == (interval and pytest.approx(interval, rel=1e-4))
    assert movie.pixel_size == (size and pytest.approx((size, size), rel=1e-4))
    assert not caplog.records
    assert set(codes(movie)) <= {"several_cycles", "several_positions"}
    check(movie.files[-1], values)
    if len(movie.files) == 1 and name != "micromanager_2.0":
        pages = tifffile.imread(movie.files[0], key=slice(0, None, channels))
        np.testing.assert_array_equal(values, pages.reshape(shape))


def pillow(paths):
    pages = []
    for path in sorted(paths):
        with Image.open(path) as image:
            pages += [np.array(page, "uint16") for page in ImageSequence.Iterator(image)]
    return np.array(pages)


def test_bruker(tiffs):
    folder = tiffs / "bruker_prairie_5.3"
    movie = check(folder, pillow(folder.glob("*Ch2*")), channel=1, cycle="all")
    np.testing.assert_allclose(movie.timestamps[::4], [0, 10, 20])


def test_thorimage(tiffs):
    folder = tiffs / "thorimage_3.2"
    by_plane = pillow(folder.glob("ChanB*")).reshape(3, 3, 128, 128)
    assert check(folder, by_plane.swapaxes(0, 1), channel=1).plane_spacing == 15


def test_micromanager(tiffs):
    (path,) = (tiffs / "micromanager_2.0").iterdir()
    movie = check(path, pillow([path])[1::2], position=1)
    assert "position 1 of 2" in movie.description
    assert open_movie(path).timestamps[1] == pytest.approx(3.9, abs=0.05)


def test_stale_headers_and_trials(tiffs):
    for name in ("imagej_stale_header", "calcium_trials"):
        check(tiffs / name, pillow((tiffs / name).iterdir()))


def test_an_excerpt_of_one_volume(tiffs):
    movie = open_movie(tiffs / "scanimage_4")
    assert movie.data.compute().sum(axis=(2, 3)).tolist() == [[1973201, 2254767]]
    assert (movie.data.min(), movie.pixel_size, codes(movie)) == (-74, None, ["incomplete_volume"])
    assert open_movie(movie, **movie.notices[0].remedy).data.shape == (2, 120, 120)


def test_a_preview_is_no_movie(tiffs):
    for source in ("thorimage_preview", "thorimage_preview/ChanA_Preview.tif"):
        with pytest.raises(InputError, match="single picture"):
            open_movie(tiffs / source)
