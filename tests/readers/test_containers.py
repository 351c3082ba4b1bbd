"""Arrays in memory, and in files other than TIFF."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from PIL import Image

from tests.readers.imitations import check, cut, movie_of, write
from zclust.errors import InputError
from zclust.imaging.movie import Movie
from zclust.readers import open_movie, read_image

DATA = movie_of(12, 9, 10)
VOLUMES = DATA.reshape(6, 2, 9, 10)


@pytest.mark.parametrize("wrap", [np.array, lambda a: da.from_array(a, chunks=4), zarr.array])
def test_arrays(wrap):
    assert check(wrap(DATA), DATA).paths == ()
    assert not check(wrap(VOLUMES), VOLUMES).notices
    check(wrap(VOLUMES[:, :1]), VOLUMES[:, 0])
    check(wrap(DATA.transpose(1, 2, 0)), DATA[3:, 1:4, 2:], axes="YXT", frames="3:", crop="1:4,2:")
    check(wrap(DATA), VOLUMES, n_planes=2)
    check(wrap(np.stack([DATA, DATA // 2, DATA], -1)), DATA // 2, channel=1)


def test_an_array_is_neither_copied_nor_exposed():
    data = DATA.copy()
    movie = open_movie(data)
    data[0] = 1
    (task,) = dict(movie.data.dask).values()
    block = task[0]()
    assert (block[0] == 1).all()
    assert not np.shares_memory(block, data)


def test_masked_values_become_nan():
    check(np.ma.masked_less(DATA, 999), np.where(DATA < 999, np.nan, DATA).astype("float32"))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (DATA[0], "single picture"),
        (DATA[0, 0], "not a movie"),
        (DATA[:0], "not a movie"),
        (DATA.astype(complex), "real numbers"),
        (np.zeros((2, 2, 2, 5, 5)), "--axes"),
        (da.zeros((10**9, 4, 4), chunks=-1), "limit"),
    ],
)
def test_arrays_that_are_not_movies(array, message):
    with pytest.raises(InputError, match=message):
        open_movie(array)


@pytest.mark.parametrize("in_file", [False, True])
def test_options_are_laid_over_a_movie(tmp_path, in_file):
    source = write(tmp_path / "a.tif", DATA) if in_file else DATA
    movie = open_movie(source, n_channels=2, frames="1:5", frame_interval=2)
    assert open_movie(movie, **dict(movie.reading)) is movie
    assert open_movie(movie, frames=None) is movie
    assert check(movie, VOLUMES[1:5, 1], channel=1).frame_interval == 2
    check(movie, VOLUMES[:3, 0], frames=":3")
    changed = replace(movie, data=movie.data // 2)
    assert check(changed, VOLUMES[1:5, 0, 2:] // 2, crop="2:,:").origin == (2, 0)


def test_a_movie_built_by_hand_keeps_its_calibration():
    movie = Movie(da.from_array(DATA), 0.5, (1, 2), timestamps=np.arange(12) / 2, name="mine")
    again = check(movie, DATA[4:], frames="4:")
    assert (again.frame_interval, again.pixel_size, again.name) == (0.5, (1, 2), "mine")
    assert (again.timestamps[0], again.first_frame) == (2, 4)


@pytest.mark.parametrize("data", [DATA, VOLUMES, DATA.astype(">u2"), np.asfortranarray(VOLUMES)])
def test_npy(tmp_path, data):
    np.save(tmp_path / "a.npy", data)
    check(tmp_path / "a.npy", data.astype("uint16"))
    check(tmp_path / "a.npy", data[2:5, ..., 1:, :4].astype("uint16"), frames="2:5", crop="1:,:4")


def test_npy_cut_off_or_pickled(tmp_path):
    np.save(path := tmp_path / "a.npy", DATA)
    with pytest.raises(InputError, match="10 of 12 frames"):
        open_movie(cut(path, -200))
    check(path, DATA[:10], allow_incomplete=True)
    np.save(path, {"a": 1})
    with pytest.raises(InputError, match="not a movie"):
        open_movie(path)


def test_parts_in_other_formats(tmp_path):
    for number, part in enumerate(np.split(DATA, [5])):
        np.save(tmp_path / f"part{number}.npy", part)
    check(tmp_path, DATA)
    check(sorted(tmp_path.iterdir()), VOLUMES, n_planes=2)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("planes", [1, 2])
def test_caiman_memory_map(tmp_path, order, planes):
    data = (VOLUMES if planes > 1 else DATA).astype("float32")
    by_time = np.moveaxis(data, 1, -1) if planes > 1 else data
    pixels_by_time = by_time.reshape(len(data), -1, order="F").T
    path = tmp_path / f"a_els__d1_9_d2_10_d3_{planes}_order_{order}_frames_{len(data)}.mmap"
    path.write_bytes(pixels_by_time.tobytes(order))
    check(path, data)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_suite2p_binary_without_running_its_pickle(tmp_path):
    data = DATA.view("int16")
    data.tofile(tmp_path / "data.bin")
    data[::-1].tofile(tmp_path / "data_raw.bin")
    ops = {"Ly": np.int64(9), "Lx": 10, "nframes": 12, "fs": np.float32(4), "meanImg": data[0]}
    ops |= {"date_proc": datetime.now(UTC), "path": tmp_path, "other": Trap(tmp_path / "ran")}
    np.save(tmp_path / "ops.npy", ops)
    assert check(tmp_path, data).frame_interval == 0.25
    assert not (tmp_path / "ran").exists()
    np.save(tmp_path / "ops.npy", {**ops, "Lx": 5})
    with pytest.raises(InputError, match="larger than"):
        open_movie(tmp_path / "data.bin")


def test_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("mov", data=DATA, chunks=(5, 4, 4), compression="gzip").attrs["fr"] = 20
        file["mean"] = DATA[0]
    movie = check(path, DATA)
    assert movie.frame_interval == 0.05
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(movie.data)), DATA)
    with h5py.File(path, "a") as file:
        file["raw/volumes"] = VOLUMES
    with pytest.raises(InputError, match=r"mov \(12, 9, 10\), raw/volumes .* --dataset"):
        open_movie(path)
    check(path, VOLUMES, dataset="volumes")
    with pytest.raises(InputError, match="no single dataset 'other'"):
        open_movie(path, dataset="other")
    with pytest.raises(InputError, match="cut off"):
        open_movie(cut(path, -500), dataset="mov")


def test_hdf5_frames_that_were_never_written(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("mov", DATA.shape, DATA.dtype, chunks=(2, 9, 10))[:8] = DATA[:8]
    with pytest.raises(InputError, match="8 of 12 frames"):
        open_movie(path)
    check(path, DATA[:8], allow_incomplete=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("mov", (10**6, 512, 512), "uint16")
    with pytest.raises(InputError, match="never written"):
        open_movie(path)


def test_matlab(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("Y", data=DATA.transpose(0, 2, 1)).attrs["MATLAB_class"] = b"uint16"
    check(path, DATA)
    path.write_bytes(b"MATLAB 5.0 MAT-file")
    with pytest.raises(InputError, match=r"-v7\.3"):
        open_movie(path)


def test_nwb(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile(
        session_description="a", identifier="b", session_start_time=datetime.now(UTC)
    )
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=pynwb.ophys.OpticalChannel(
            name="green", description="", emission_lambda=510.0
        ),
        description="",
        device=nwb.create_device(name="microscope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="tectum",
        grid_spacing=[1e-6, 2e-6, 5e-6],
    )
    stamps = 7 + np.arange(6) / 2
    for name, data, more in [
        ("flat", DATA, {"rate": 4.0}),
        ("deep", np.moveaxis(VOLUMES, 1, -1), {"timestamps": stamps, "offset": -9.0}),
    ]:
        series = pynwb.ophys.TwoPhotonSeries(
            name=name, data=data, imaging_plane=plane, unit="1", **more
        )
        nwb.add_acquisition(series)
    with pynwb.NWBHDF5IO(path := tmp_path / "a.nwb", "w") as file:
        file.write(nwb)
    flat = check(path, DATA, dataset="flat")
    assert (flat.frame_interval, flat.pixel_size) == (0.25, pytest.approx((1, 2)))
    assert check(path, DATA.swapaxes(1, 2), dataset="flat", axes="TXY").pixel_size == pytest.approx(
        (2, 1)
    )
    deep = check(path, VOLUMES.astype("float32") - 9, dataset="deep")
    np.testing.assert_allclose(deep.timestamps, stamps - 7)
    assert deep.plane_spacing == pytest.approx(5)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(tmp_path, version):
    zarr.create_array(path := tmp_path / "a.zarr", data=DATA, chunks=(5, 4, 4), zarr_format=version)
    movie = check(path, DATA)
    path.rename(tmp_path / "moved")
    check(tmp_path / "moved", DATA)
    with pytest.raises(InputError, match="can no longer be found"):
        movie.data.compute()


def test_ome_zarr(tmp_path):
    data = movie_of(4, 2, 3, 8, 10)
    units = {"t": "millisecond", "c": None, **dict.fromkeys("zyx", "micrometer")}
    scale = [{"type": "scale", "scale": [100, 1, 5, 0.5, 0.25]}]
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w")
    group.attrs["multiscales"] = [
        {
            "axes": [{"name": name, "unit": unit} for name, unit in units.items()],
            "datasets": [{"path": level, "coordinateTransformations": scale} for level in "01"],
        }
    ]
    group["0"], group["1"] = data, data[..., ::2, ::2]
    movie = check(tmp_path / "a.ome.zarr", data[:, 1], channel=1)
    assert (movie.frame_interval, movie.pixel_size, movie.plane_spacing) == (0.1, (0.5, 0.25), 5)


def test_still_images(tmp_path):
    mask = DATA > 30000
    grey = mask[0].astype("uint8") * 255
    np.save(tmp_path / "a.npy", mask[0])
    Image.fromarray(mask[0]).save(tmp_path / "bits.png")
    Image.fromarray(np.dstack([0 * grey, grey, 0 * grey, 0 * grey + 255])).save(tmp_path / "on.png")
    Image.fromarray(np.dstack([0 * grey + 9] * 3 + [grey])).save(tmp_path / "clear.png")
    write(tmp_path / "bits.tif", mask[0])
    write(tmp_path / "rgb.tif", np.dstack([0 * grey, 0 * grey, grey]), photometric="rgb")
    write(tmp_path / "fiji.tif", grey, imagej=True)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_image(path) != 0, mask[0], path.name)
    np.testing.assert_array_equal(read_image(write(tmp_path / "planes.tif", DATA)), DATA)
    planes = write(tmp_path / "three.tif", DATA[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_image(planes), DATA[:3])


def test_bad_still_images(tmp_path):
    (tmp_path / "a.png").write_text("not a picture", "utf-8")
    (tmp_path / "a.jpg").touch()
    for path, message in [
        (tmp_path / "none.tif", "does not exist"),
        (tmp_path / "a.png", "cannot be read as PNG"),
        (tmp_path / "a.jpg", "JPEG"),
        (cut(write(tmp_path / "a.tif", DATA), 1000), "cut off"),
        (write(tmp_path / "b.tif", VOLUMES), "more than three axes"),
    ]:
        with pytest.raises(InputError, match=message):
            read_image(path)


def test_zarr_chunks_that_are_not_stored_are_announced(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=DATA.shape, dtype="u2", chunks=(4, 9, 10))[:8] = 1
    assert "2 of the 3 chunks" in open_movie(tmp_path / "a.zarr").notices[0].message
