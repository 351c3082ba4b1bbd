"""Random movies, written in random layouts, come back exactly."""

import dask.array as da
import h5py
import numpy as np
import pytest

from tests.readers.imitations import (
    check,
    fast_z,
    movie_of,
    scanimage_pages,
    write,
    write_bruker,
    write_pages,
    write_scanimage_parts,
)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def encoding(rng):
    return pick(rng, {}, {"byteorder": ">"}, {"compression": "lzw"}, {"rowsperstrip": 2})


def shuffled(rng, data, fixed=""):
    axes = "".join(rng.permutation([axis for axis in "TZCYX" if axis not in fixed])) + fixed
    return data.transpose(["TZCYX".index(axis) for axis in axes]), axes


def imagej(folder, data, rng):
    options = pick(rng, {"truncate": True}, encoding(rng))
    return write(folder / "a.tif", data, imagej=True, metadata={"axes": "TZCYX"}, **options), {}


def labelled(folder, data, rng):
    stored, axes = shuffled(rng, data, "YX")
    options = {"ome": pick(rng, True, False), "bigtiff": pick(rng, True, False), **encoding(rng)}
    return write(folder / "a.tif", stored, metadata={"axes": axes}, **options), {}


def interleaved_parts(folder, data, rng):
    pages = data.reshape(-1, *data.shape[3:])
    parts = np.split(pages, np.unique(rng.integers(1, len(pages), 2)))
    paths = [
        write_pages(folder / f"part{n + 8}.tif", part, **encoding(rng))
        for n, part in enumerate(parts)
    ]
    return pick(rng, folder, paths), {"n_planes": data.shape[1], "n_channels": data.shape[2]}


def named_frames(folder, data, rng):
    name = "_".join(rng.permutation(["t{0}", "z{1}", "ch{2}"])) + ".tif"
    paths = [write(folder / name.format(*at), data[at]) for at in np.ndindex(data.shape[:3])]
    return pick(rng, folder, pick(rng, *paths)), {}


def named_stacks(folder, data, rng):
    for z, c in np.ndindex(data.shape[1:3]):
        write(folder / f"a_plane{z}_chan{c}.tif", data[:, z, c], **encoding(rng))
    return folder, {}


def scanimage(folder, data, rng):
    flyback = int(rng.integers(3))
    settings = {
        "hChannels.channelSave": str([2, 3, 4][: data.shape[2]]),
        **fast_z(data.shape[1], flyback),
    }
    frames = scanimage_pages(data, flyback)
    paths = write_scanimage_parts(folder, frames, settings, int(rng.integers(2, len(frames) + 1)))
    return pick(rng, folder, paths, pick(rng, *paths)), {}


def bruker(folder, data, rng):
    options = {pick(rng, "ome", "sidecar"): False, "both_ways": pick(rng, True, False)}
    return pick(rng, *write_bruker(folder, data, stacks=True, **options)), {}


def npy(folder, data, rng):
    stored, axes = shuffled(rng, data)
    np.save(folder / "a.npy", stored.copy(pick(rng, "C", "F")))
    return folder / "a.npy", {"axes": axes}


def hdf5(folder, data, rng):
    stored, axes = shuffled(rng, data)
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("data", data=stored, chunks=pick(rng, None, True))
    return folder / "a.h5", {"axes": axes}


def array(folder, data, rng):
    stored, axes = shuffled(rng, data)
    return pick(rng, stored, da.from_array(stored, chunks=3)), {"axes": axes}


LAYOUTS = [
    imagej,
    labelled,
    interleaved_parts,
    named_frames,
    named_stacks,
    scanimage,
    bruker,
    npy,
    hdf5,
    array,
]


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_round_trip(tmp_path, monkeypatch, layout, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    monkeypatch.setattr("zclust.readers.images.CHUNK_BYTES", pick(rng, 1, 300, 2**23))
    shape = tuple(rng.integers([2, 1, 1, 1, 2], [7, 4, 4, 9, 9]).tolist())
    data = movie_of(*shape, dtype=pick(rng, "uint8", "uint16", "float32"), seed=seed)
    source, options = layout(tmp_path, data, rng)

    def span(size):
        start = int(rng.integers(size))
        return pick(rng, slice(0, size), slice(start, int(rng.integers(start, size)) + 1))

    channel, plane = int(rng.integers(shape[2])), pick(rng, None, int(rng.integers(shape[1])))
    frames, rows, columns = span(shape[0]), span(shape[3]), span(shape[4])
    expected = data[frames, :, channel, rows, columns]
    if plane is not None or shape[1] == 1:
        expected = expected[:, plane or 0]
    picks = {"channel": channel, "plane": plane, "frames": frames, "crop": (rows, columns)}
    movie = check(source, expected, **options, **picks)
    assert (movie.choices["plane"], movie.choices["channel"]) == shape[1:3]
    assert (movie.first_frame, movie.origin) == (frames.start, (rows.start, columns.start))
