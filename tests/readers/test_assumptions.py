"""Inputs that are easily taken for something else: they are read rightly, or the user is told."""

import h5py
import numpy as np
import pytest
import zarr

from tests.readers.imitations import (
    check,
    codes,
    cut,
    movie_of,
    write,
    write_bruker,
    write_frames,
    write_scanimage,
)
from zclust.errors import InputError
from zclust.readers import find_recordings, open_movie

DATA = movie_of(6, 3, 2, 9, 10, dtype="int16")  # (T, Z, C, Y, X)
PLAIN = DATA[:, 0, 0]


@pytest.mark.parametrize("name", ["file_{:05}", "part{}", "fish_t{}", "fish_{:05}"])
def test_acquisitions_stay_apart_whatever_their_names(tmp_path, name):
    paths = [
        write_scanimage(tmp_path / f"{name.format(n + 1)}.tif", DATA[:, n, :1], {}) for n in (0, 1)
    ]
    assert codes(check(tmp_path, DATA[:, 0, 0])) == ["several_cycles"]
    check(tmp_path, DATA[:, 1, 0], cycle=1)
    assert find_recordings(tmp_path) == paths
    both = np.concatenate([DATA[:, 0, 0], DATA[:, 1, 0]])
    assert codes(check(tmp_path, both, cycle="all")) == ["clock_restarted"]
    assert codes(check(paths, both)) == ["files_joined", "clock_restarted"]


def test_axes_that_only_names_give_are_announced(tmp_path):
    stacks, frames = tmp_path / "stacks", tmp_path / "frames"
    for z in range(3):
        write(stacks / f"fish_slice{z}.tif", DATA[:, z, 0])
        write_frames(frames, DATA[:, z, 0], f"slice{z}_t{{}}.tif")
    for folder in (stacks, frames):
        (notice,) = check(folder, DATA[:, :, 0]).notices
        assert (notice.code, "3 planes" in notice.message) == ("axes_from_names", True)
        assert not check(folder, DATA[:, 1, 0], plane=1).notices


@pytest.mark.parametrize("sidecar", [True, False])
@pytest.mark.parametrize("second", [(500, 0), (0, 100)])
def test_bruker_positions(tmp_path, sidecar, second):
    stage = [(0, 0), second] * 3
    paths = write_bruker(tmp_path, DATA, stacks=True, sidecar=sidecar, stage=stage)
    movie = check(tmp_path, DATA[::2, :, 0])
    assert (movie.frame_interval, movie.plane_spacing) == (20, 7)
    assert codes(movie) == ["several_positions"]
    assert not check(tmp_path, DATA[1::2, :, 1], position=1, channel=1).notices
    check(paths[-1], DATA[1::2, :, 0])
    assert len(find_recordings(tmp_path)) == 1


def test_bruker_trials_are_joined_only_within_a_position(tmp_path):
    write_bruker(tmp_path, DATA, stage=[(0, 0), (500, 0)] * 3)
    check(tmp_path, np.concatenate(DATA[::2, :, 0]), cycle="all")
    check(tmp_path, DATA[3, :, 0], position=1, cycle=1)
    check(tmp_path, DATA[3, :, 0], cycle=3)


@pytest.mark.parametrize(("step", "expected"), [(0.1, []), (2, ["stage_moved"])])
def test_a_bruker_stage_that_creeps_is_at_one_position(tmp_path, step, expected):
    write_bruker(tmp_path, DATA, stacks=True, stage=[(step * n, 0) for n in range(6)])
    assert codes(check(tmp_path, DATA[:, :, 0])) == expected


def test_bruker_frames_inherit_each_motor_that_they_omit(tmp_path):
    write_bruker(tmp_path, DATA, stacks=True, ome=False, both_ways=True)
    assert check(tmp_path, DATA[:, :, 0]).plane_spacing == 7


@pytest.mark.parametrize("pages", [16, 9])
def test_a_scanimage_stack_stopped_within_a_slice(tmp_path, pages):
    settings = {
        "hStackManager.enable": "true",
        "hStackManager.stackMode": "'slow'",
        "hStackManager.actualNumSlices": 3,
        "hStackManager.framesPerSlice": 6,
        "hChannels.channelSave": "[1;2]",
    }
    frames = np.concatenate(DATA.swapaxes(0, 1))[:pages]
    path = write_scanimage(tmp_path / "a.tif", frames, settings)
    assert "last_volume_dropped" not in codes(check(path, PLAIN, plane=0))
    last, length = divmod(pages, 6)
    assert "last_volume_dropped" in codes(check(path, DATA[:length, last, 0], plane=last))
    assert "last_volume_dropped" in codes(check(path, DATA[:length, : last + 1, 0]))


def test_a_file_lost_from_one_plane_does_not_spoil_another(tmp_path):
    write_bruker(tmp_path, DATA, stacks=True)[-1].unlink()
    check(tmp_path, PLAIN, plane=0)
    with pytest.raises(InputError, match="5 of 6 frames"):
        open_movie(tmp_path, plane=2)


@pytest.mark.parametrize("planes", [2, 3, 6])
def test_caiman_volumes(tmp_path, planes):
    data = movie_of(5, planes, 9, 10)
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file["mov"] = np.moveaxis(data, 1, -1)
        file["mov"].attrs.update({"fr": 5, "start_time": 0})
    movie = check(path, data)
    assert (movie.frame_interval, movie.notices) == (0.2, ())


def test_a_short_last_axis_is_read_as_colours_only_with_a_notice(tmp_path):
    stored = np.moveaxis(DATA[:, :, 0], 1, -1)
    np.save(tmp_path / "a.npy", np.ascontiguousarray(stored))
    for source in (stored, tmp_path / "a.npy"):
        assert codes(check(source, PLAIN)) == ["colour"]
        assert not check(source, DATA[:, :, 0], axes="TYXZ").notices


@pytest.mark.parametrize("names", [("tp", "ch", "k", "j", "i"), ("c", "t", "z", "y", "x")])
def test_ome_zarr_axes_go_by_their_types(tmp_path, names):
    kinds = [("time", "second"), ("channel", None), *[("space", "micrometer")] * 3]
    axes = [{"name": n, "type": k, "unit": u} for n, (k, u) in zip(names, kinds, strict=True)]
    scale = [{"type": "scale", "scale": [0.2, 1, 5, 0.4, 0.5]}]
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.attrs["multiscales"] = [
        {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": scale}]}
    ]
    group.create_array("0", data=DATA.swapaxes(1, 2))
    movie = check(tmp_path / "a.zarr", DATA[:, :, 1], channel=1)
    assert (movie.frame_interval, movie.plane_spacing, movie.pixel_size) == (0.2, 5, (0.4, 0.5))
    assert not movie.notices


def test_suite2p_second_channel_and_settings(tmp_path):
    paths = [tmp_path / "data.bin", tmp_path / "data_chan2.bin"]
    for channel, path in enumerate(paths):
        DATA[:, 0, channel].tofile(path)
    np.save(tmp_path / "db.npy", {"Ly": 9, "Lx": 10, "nframes": 6})
    np.save(tmp_path / "settings.npy", {"fs": 5.0})
    assert check(tmp_path, DATA[:, 0, 1], channel=1).frame_interval == 0.2
    check(paths[1], DATA[:, 0, 1])
    check(paths[0], DATA[:, 0, 0].reshape(3, 2, 9, 10), n_planes=2)
    cut(paths[1], -10)
    assert codes(check(tmp_path, PLAIN)) == ["files_skipped"]


@pytest.mark.parametrize(
    ("grid", "size", "expected"),
    [(None, (2, 3), []), ((2e-6, 3e-6), (2, 3), []), ((1e-6, 1e-6), (1, 1), ["header_disagrees"])],
)
def test_nwb_field_of_view_and_start(tmp_path, grid, size, expected):
    with h5py.File(path := tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        series = file.create_group("acquisition/movie")
        series["data"], series["field_of_view"] = PLAIN, [18e-6, 30e-6]
        series.create_dataset("starting_time", data=30.0).attrs["rate"] = 5
        if grid:
            series["imaging_plane/grid_spacing"] = grid
    movie = check(path, PLAIN)
    assert (movie.pixel_size, codes(movie)) == (pytest.approx(size), expected)
    assert (movie.start_time, movie.nwb_axes) == (30, "YX")
    turned = check(path, PLAIN.swapaxes(1, 2), axes="TXY")
    assert (turned.pixel_size, turned.nwb_axes) == (pytest.approx(size[::-1]), "XY")
