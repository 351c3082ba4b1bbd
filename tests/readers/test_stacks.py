"""Plain, ImageJ and OME stacks in one file."""

import struct

import numpy as np
import pytest
import tifffile

from tests.readers.imitations import (
    check,
    codes,
    movie_of,
    ome_pixels,
    ome_xml,
    replace_bytes,
    tiff_data,
    write,
    write_pages,
)
from zclust.errors import InputError
from zclust.readers import open_movie

DATA = movie_of(12, 9, 7)


@pytest.mark.parametrize("name", ["a.tiff", "a.TIF", "a.btf", "a.ome.tif", "a b.µ.tif"])
def test_suffixes(tmp_path, name):
    assert check(write(tmp_path / name, DATA), DATA).files == (tmp_path / name,)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "float32"])
@pytest.mark.parametrize("byteorder", "<>")
def test_values_are_as_recorded(tmp_path, dtype, byteorder):
    data = movie_of(5, 9, 7, dtype=dtype)
    check(write(tmp_path / "a.tif", data, byteorder=byteorder), data)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw"},
        {"compression": "zstd", "predictor": True},
        {"compression": "zlib", "byteorder": ">"},
        {"compression": "packbits"},
        {"tile": (16, 16)},
        {"rowsperstrip": 2},
    ],
)
def test_encodings(tmp_path, options):
    check(write(tmp_path / "a.tif", DATA, **options), DATA)


def test_registration_borders_reach_the_analysis_unchanged(tmp_path):
    data = movie_of(5, 9, 7, dtype="float32")
    data[2, :2], data[3, :, -1] = np.nan, 0
    check(write(tmp_path / "a.tif", data), data)


@pytest.mark.parametrize("batches", [[1] * 12, [5, 5, 2], [2, 10], [6, 1, 5]])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"truncate": True}])
def test_appended(tmp_path, batches, options):
    for batch in np.split(DATA, np.cumsum(batches)[:-1]):
        write(tmp_path / "a.tif", batch.squeeze(), append="force", **options)
    assert not check(tmp_path / "a.tif", DATA).notices


def test_appended_batch_of_three_that_became_colour(tmp_path):
    write(tmp_path / "a.tif", DATA[:9])
    write(tmp_path / "a.tif", DATA[9:], append=True, photometric="rgb", planarconfig="separate")
    check(tmp_path / "a.tif", DATA)


def test_appended_volumes(tmp_path):
    data = DATA.reshape(6, 2, 9, 7)
    for volume in data:
        write(tmp_path / "a.tif", volume, append=True, metadata={"axes": "ZYX"})
    check(tmp_path / "a.tif", data)


def test_ome_appended_frame_by_frame_or_in_batches(tmp_path):
    for name, batches in (("a.ome.tif", DATA), ("b.ome.tif", DATA.reshape(2, 6, 9, 7))):
        with tifffile.TiffWriter(tmp_path / name) as writer:
            for batch in batches:
                writer.write(batch)
    check(tmp_path / "a.ome.tif", DATA)
    assert "several_images" in codes(check(tmp_path / "b.ome.tif", DATA[:6]))
    check(tmp_path / "b.ome.tif", DATA, cycle="all")
    check(tmp_path / "b.ome.tif", DATA[6:], position=1)


def test_imagej_with_one_directory(tmp_path):
    data = DATA.reshape(3, 2, 2, 9, 7)
    path = write(tmp_path / "a.tif", data, imagej=True, truncate=True, byteorder=">")
    assert not check(path, data[:, :, 1], channel=1).notices


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_signed(tmp_path, compression):
    data = movie_of(5, 9, 7, dtype="int16")
    stored = (data.astype(int) + 32768).astype("uint16")
    fields = {"axes": "TYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    check(
        write(tmp_path / "a.tif", stored, imagej=True, metadata=fields, compression=compression),
        data,
    )


def test_other_imagej_calibrations(tmp_path):
    fields = {"axes": "TYX", "cf": 0, "c0": -3, "c1": 0.5}
    path = write(tmp_path / "a.tif", DATA, imagej=True, metadata=fields)
    check(path, DATA.astype("float32") / 2 - 3)
    write(path, DATA, imagej=True, metadata={**fields, "cf": 4})
    assert codes(check(path, DATA)) == ["calibration_ignored"]


@pytest.mark.parametrize(
    ("axis", "options"),
    [*((axis, {}) for axis in "ZCIQ"), *((a, {k: True}) for a in "ZC" for k in ("imagej", "ome"))],
)
def test_a_lone_axis_is_time(tmp_path, axis, options):
    movie = check(write(tmp_path / "a.tif", DATA, metadata={"axes": f"{axis}YX"}, **options), DATA)
    assert "is read as time" in movie.description
    assert codes(movie) == ["axis_read_as_time"] * (axis in "ZC")


def test_three_frames_stored_as_colour_planes(tmp_path):
    path = write(tmp_path / "a.tif", DATA[:3], photometric="rgb", planarconfig="separate")
    assert "is read as time" in check(path, DATA[:3]).description


def test_slices_beside_channels_are_time(tmp_path):
    data = DATA.reshape(6, 2, 9, 7)
    path = write(tmp_path / "a.tif", data, imagej=True, metadata={"axes": "ZCYX", "spacing": 2})
    assert check(path, data[:, 1], channel=1).plane_spacing is None


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None}])
def test_grey_saved_as_rgb(tmp_path, options):
    grey = movie_of(6, 9, 7, dtype="uint8")
    path = write(tmp_path / "a.tif", np.stack([grey] * 3, -1), photometric="rgb", **options)
    assert check(path, grey).choices["channel"] == 1


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"metadata": None}])
def test_real_colours_are_channels(tmp_path, options):
    data = movie_of(6, 9, 7, 3, dtype="uint8")
    path = write(tmp_path / "a.tif", data, photometric="rgb", **options)
    assert "colour" in codes(check(path, data[..., 0]))
    assert "channel 1 (green) of 3" in check(path, data[..., 1], channel=1).description


def test_pictures_are_not_movies(tmp_path):
    colour = movie_of(9, 7, 3, dtype="uint8")
    for path in (
        write(tmp_path / "a.tif", DATA[0]),
        write(tmp_path / "b.tif", colour, photometric="rgb"),
    ):
        with pytest.raises(InputError, match="single picture"):
            open_movie(path)
    with pytest.raises(InputError, match="single picture"):
        open_movie(tmp_path / "a.tif", axes="TXY")


def test_thumbnails_are_not_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for frame in DATA:
            writer.write(frame, metadata=None)
            writer.write(frame[::2, ::2], metadata=None, subfiletype=1)
    check(tmp_path / "a.tif", DATA)


def test_metamorph_stack(tmp_path):
    planes = (33629, 5, 12, (1, 1) * 12, True)
    path = write(tmp_path / "a.stk", DATA, truncate=True, extratags=[planes])
    replace_bytes(path, b'{"shape"', b"Exposure")
    check(path, DATA)


def test_unnamed_axes(tmp_path):
    data = DATA.reshape(6, 2, 9, 7)
    path = write(tmp_path / "a.tif", data)
    assert "--axes" in check(path, data).notices[0].message
    assert not check(path, data[:, 1], axes="TCYX", channel=1).notices
    check(path, data.swapaxes(0, 1), axes="ZTYX")
    check(path, data[:, 1], axes="TPYX", position=1)
    with pytest.raises(InputError, match="names 3 axes, but the input has 4"):
        open_movie(path, axes="TYX")
    write(path, DATA.reshape(3, 2, 2, 9, 7))
    with pytest.raises(InputError, match=r"3 × 2 × 2 .* --axes TZCYX"):
        open_movie(path)


def test_time_along_rows_or_columns(tmp_path):
    path = write(tmp_path / "a.tif", DATA)
    check(path, DATA.transpose(2, 0, 1), axes="YXT")
    check(path, DATA.transpose(0, 2, 1), axes="TXY")


def test_interleaving(tmp_path):
    path = write(tmp_path / "a.tif", DATA, imagej=True, metadata={"axes": "TYX", "finterval": 0.1})
    movie = check(path, DATA.reshape(2, 3, 2, 9, 7)[:, :, 1], n_channels=2, n_planes=3, channel=1)
    assert movie.frame_interval == pytest.approx(0.6)
    assert codes(movie) == ["interval_scaled"]
    check(path, DATA[6:], n_channels=2, axes="CTYX", channel=1)
    with pytest.raises(InputError, match="12 images cannot be divided into 1 channel and 5 planes"):
        open_movie(path, n_planes=5)
    check(path, DATA[:10].reshape(2, 5, 9, 7), n_planes=5, allow_incomplete=True)


def test_undoing_a_wrong_hyperstack(tmp_path):
    path = write(tmp_path / "a.tif", DATA.reshape(3, 2, 2, 9, 7), imagej=True)
    check(path, DATA, n_channels=1, n_planes=1)
    check(path, DATA[::2], n_planes=1)


@pytest.mark.parametrize(
    ("options", "interval", "size"),
    [
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None, None),
        ({"resolution": (28.35, 28.35), "resolutionunit": "centimeter"}, None, None),
        ({"resolution": (1, 1), "resolutionunit": "centimeter"}, None, None),
        ({"resolution": ((0, 1), (0, 1)), "resolutionunit": "centimeter"}, None, None),
        ({"resolution": (5000, 2500), "resolutionunit": "centimeter"}, None, (4, 2)),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"fps": 7}}, None, None),
        ({"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}}, None, None),
        ({"imagej": True, "resolution": (1, 1), "metadata": {"unit": "\\u00B5m"}}, None, (1, 1)),
        (
            {
                "imagej": True,
                "resolution": (0.002, 0.004),
                "metadata": {"unit": "nm", "finterval": 50, "tunit": "ms"},
            },
            0.05,
            (0.25, 0.5),
        ),
        (
            {
                "ome": True,
                "metadata": {
                    "axes": "TYX",
                    "TimeIncrement": 2,
                    "TimeIncrementUnit": "min",
                    "PhysicalSizeX": 0.5,
                    "PhysicalSizeY": 250,
                    "PhysicalSizeYUnit": "nm",
                },
            },
            120,
            (0.25, 0.5),
        ),
    ],
)
def test_calibration(tmp_path, options, interval, size):
    movie = check(write(tmp_path / "a.tif", DATA, **options), DATA)
    assert movie.frame_interval == pytest.approx(interval)
    assert movie.pixel_size == pytest.approx(size)


def test_stamps_outrank_the_planned_interval(tmp_path):
    stamps = 5 + np.array([*range(8), *range(12, 16)]) * 0.3
    fields = {"axes": "TYX", "TimeIncrement": 0.1, "Plane": {"DeltaT": stamps.tolist()}}
    path = write(tmp_path / "a.ome.tif", DATA, metadata=fields)
    movie = check(path, DATA[2:], frames="2:")
    assert movie.frame_interval == pytest.approx(0.3)
    np.testing.assert_allclose(movie.timestamps, stamps[2:] - 5)
    assert (movie.first_frame, movie.recorded_frames) == (2, 12)
    assert "after frame 7" in movie.notices[0].message
    told = open_movie(path, frame_interval=2, pixel_size=3)
    assert (told.frame_interval, told.timestamps, told.pixel_size) == (2, None, (3, 3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": 1}, "no channel 1.*--n-channels"),
        ({"plane": 2}, "no plane 2"),
        ({"position": 1}, "no position 1"),
        ({"cycle": 1}, "no cycle 1"),
        ({"frames": "5:13"}, "has 12 frames"),
        ({"crop": "0:10,0:3"}, "has 9 rows"),
    ],
)
def test_choices_out_of_range(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        open_movie(write(tmp_path / "a.tif", DATA), **options)


def write_ome_set(folder, data, companion=False):
    names = [f"set_{c}.ome.tif" for c in range(data.shape[1])]
    blocks = (tiff_data(n, t, 0, c, t) for c, n in enumerate(names) for t in range(len(data)))
    image = f"<Image>{ome_pixels(len(data), 1, len(names), ''.join(blocks))}</Image>"
    (folder / "set.companion.ome").write_text(ome_xml(image), encoding="utf-8")
    body = '<BinaryOnly MetadataFile="set.companion.ome"/>' if companion else image
    return [
        write_pages(folder / n, data[:, c], [ome_xml(body, f"urn:uuid:{n}")] + [None] * len(data))
        for c, n in enumerate(names)
    ]


@pytest.mark.parametrize("companion", [False, True])
def test_ome_set_from_any_file(tmp_path, companion):
    data = DATA.reshape(6, 2, 9, 7)
    paths = write_ome_set(tmp_path, data, companion)
    for source in (*paths, paths, tmp_path, tmp_path / "set.companion.ome"):
        check(source, data[:, 1], channel=1)
    paths[0].unlink()
    check(paths[1], data[:, 1], channel=1)
    with pytest.raises(InputError, match=r"set_0.ome.tif is missing.*--channel 1"):
        open_movie(paths[1])


def test_a_renamed_copy_reads_its_own_pixels(tmp_path):
    data = DATA.reshape(12, 1, 9, 7)
    (original,) = write_ome_set(tmp_path, data)
    copy = original.rename(tmp_path / "copy.ome.tif")
    write_ome_set(tmp_path, data[::-1])
    check(copy, DATA)


def test_damaged_ome_metadata_is_not_read_as_a_plain_stack(tmp_path):
    path = write(tmp_path / "a.ome.tif", DATA.reshape(6, 2, 9, 7), metadata={"axes": "TCYX"})
    replace_bytes(path, b"</Pixels>", b"</Pixe<s>")
    with pytest.raises(InputError, match=r"damaged OME metadata.*--n-channels"):
        open_movie(path)
    check(path, DATA[::2], n_channels=2)


def test_a_header_that_outlived_its_stack(tmp_path):
    header = "ImageJ=1.53\nimages=200\nchannels=2\nframes=100\n"
    path = write_pages(tmp_path / "a.tif", DATA, [header] * 12)
    assert codes(check(path, DATA[::2])) == ["header_disagrees"]


def test_offsets_that_wrapped_past_4_gb(tmp_path):
    def page(pixels_at, following):
        tags = [(256, 4, 1, 7), (257, 4, 1, 9), (258, 3, 1, 16), (273, 4, 1, pixels_at % 2**32)]
        body = b"".join(struct.pack("<HHII", *tag) for tag in [*tags, (279, 4, 1, 126)])
        return struct.pack("<H", 5) + body + struct.pack("<I", following % 2**32)

    if not hasattr(tmp_path.stat(), "st_blocks"):
        pytest.skip("needs sparse files")
    places = [8, 2**31 - 100, 2**32 - 300, 2**32 + 500, 0]
    with (tmp_path / "a.tif").open("wb") as file:
        file.write(b"II*\0" + struct.pack("<I", 8))
        for frame, at, following in zip(DATA, places, places[1:], strict=False):
            file.seek(at)
            file.write(page(at + 66, following) + frame.tobytes())
    check(tmp_path / "a.tif", DATA[:4])
