"""Which reader takes a file, a folder or a list of files."""

import os
from collections.abc import Callable
from pathlib import Path

from zclust.errors import InputError
from zclust.io.readers import binary, hdf5, suite2p, thor_experiment, zarr_store
from zclust.io.readers.files import Stamp, listing, unreadable
from zclust.io.readers.join import join
from zclust.io.readers.names import families, in_natural_order, is_hidden, place_files
from zclust.io.readers.recording import NoMovieError, Recording
from zclust.io.readers.tiff import collect, store
from zclust.reading import Reading

READERS: dict[str, Callable[[Path, Reading], Recording]] = {
    **dict.fromkeys(store.SUFFIXES, collect.read_file),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nwb"), hdf5.read),
    ".mat": hdf5.read_matlab,
    ".npy": binary.read_npy,
    ".mmap": binary.read_caiman,
    ".bin": suite2p.read,
    ".raw": thor_experiment.read_raw,
    ".zarr": zarr_store.read,
}
SUFFIXES = tuple(READERS)


def read_paths(paths: list[Path], reading: Reading) -> Recording:
    """Read one file, one folder, or a list of files."""
    for path in paths:
        if not path.exists():
            Stamp.of(path)
    if len(paths) == 1:
        return _read_path(paths[0], reading)
    if len(set(paths)) < len(paths):
        twice = next(path for number, path in enumerate(paths) if path in paths[:number])
        raise InputError(f"{twice.name} is listed twice. List each file once.")
    are_tiffs = [path.suffix.lower() in store.SUFFIXES for path in paths]
    if all(are_tiffs):
        return collect.read_list(paths, reading)
    if any(are_tiffs) or any(path.is_dir() and not zarr_store.is_zarr(path) for path in paths):
        others = [path for path, is_tiff in zip(paths, are_tiffs, strict=True) if not is_tiff]
        raise InputError(
            f"{listing(others)} cannot be joined with the rest. List files of one format, or open "
            "one folder; for separate recordings use zclust batch."
        )
    return _read_several(paths, reading, listed=True)


def is_readable(path: str | Path) -> bool:
    """Say, from names alone, whether a file or a folder looks like a recording."""
    path = Path(path)
    if not path.is_dir():
        return _has_known_name(path)
    try:
        with os.scandir(path) as entries:
            return zarr_store.is_zarr(path) or any(_has_known_name(Path(e.path)) for e in entries)
    except OSError:
        return False


def find_recordings(folder: str | Path) -> list[Path | list[Path]]:
    """Return the separate recordings in a folder and in the folders directly inside it.

    Each is something that :func:`open_movie` takes. A subfolder that holds one recording is given
    as that subfolder. Still pictures are left out. Damaged files stay in, to be reported.
    """
    folder = Path(folder).expanduser().absolute()
    if zarr_store.is_zarr(folder):
        return [folder]
    found = _find_directly_in(folder)
    for inner in _contents(folder):
        # References holds Prairie View's snapshots; result.zclust marks one of our results.
        is_result = (inner / "result.zclust").exists() if inner.is_dir() else True
        if not (is_result or inner.name == "References" or zarr_store.is_zarr(inner)):
            within = _find_directly_in(inner)
            found += [inner] if len(within) == 1 else within
    by_first = {one[0] if isinstance(one, list) else one: one for one in found}
    return [by_first[path] for path in in_natural_order(by_first)]


def _has_known_name(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".bin":
        return path.with_name("ops.npy").exists() or path.with_name("db.npy").exists()
    if suffix == ".raw":
        return path.name.startswith("Image") and path.with_name("Experiment.xml").exists()
    return suffix in READERS and not is_hidden(path.name)


def _read_path(path: Path, reading: Reading) -> Recording:
    if path.is_dir():
        return _read_folder(path, reading)
    suffix = path.suffix.lower()
    if suffix in READERS:
        return READERS[suffix](path, reading)
    if suffix in (".xml", ".ome", ".env") and is_readable(path.parent):
        return _read_folder(path.parent, reading)  # The sidecar stands for its recording.
    with Stamp.of(path).open() as file:
        if file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+") and not suffix[1:].isalpha():
            return collect.read_file(path, reading)
    raise InputError(
        f"{path.name} is not in a format that can be read. Export the recording as TIFF, for "
        "example with Fiji's Bio-Formats; HDF5, NWB, Zarr and .npy also open."
    )


def _read_folder(folder: Path, reading: Reading) -> Recording:
    if zarr_store.is_zarr(folder):
        return zarr_store.read(folder, reading)
    contents = _contents(folder)
    recording = collect.read_folder(folder, reading)
    if recording:
        return recording
    others = _other_movies(contents)
    if len(others) == 1:
        return _read_path(others[0], reading)
    if others and len(families(others)) == len({path.suffix for path in others}) == 1:
        return _read_several(others, reading, listed=False)
    if others:
        raise collect.several_recordings(folder, others)
    inner = [path for path in contents if path.is_dir() and is_readable(path)]
    if len(inner) == 1:
        return _read_folder(inner[0], reading)
    if inner:
        raise InputError(
            f"{folder} holds no movie itself. Open one of its folders ({listing(inner)}), or "
            "analyse each with zclust batch."
        )
    if pictures := store.TiffStore().in_folder(folder):
        raise InputError(
            f"{folder} holds only single pictures ({listing(pictures)}), not a numbered series. "
            "To read them as frames, list the files in order."
        )
    raise InputError(f"{folder} holds no movie. Choose a folder of TIFF frames, or a movie file.")


def _read_several(paths: list[Path], reading: Reading, *, listed: bool) -> Recording:
    places = place_files(paths, reading, listed=listed)
    return join(
        [_read_path(path, reading) for path in places.paths], places, reading, listed=listed
    )


def _contents(folder: Path) -> list[Path]:
    try:
        names = [path for path in folder.iterdir() if not is_hidden(path.name)]
    except OSError as error:
        raise unreadable(folder, error) from None
    return in_natural_order(path for path in names if path.suffix.lower() not in store.SUFFIXES)


def _other_movies(contents: list[Path]) -> list[Path]:
    """Return the files that are not TIFFs and may be movies."""
    found = [path for path in contents if _has_known_name(path) or zarr_store.is_zarr(path)]
    # suite2p keeps the unregistered movie and a second channel beside the registered one.
    found = [path for path in found if path.name == "data.bin"] or found
    return [path for path in found if not _is_sound_but_no_movie(path)]


def _is_sound_but_no_movie(path: Path) -> bool:
    """Say whether a general-purpose file holds other things, such as traces or settings."""
    if path.suffix.lower() not in (".npy", ".mat", ".h5", ".hdf5"):
        return False
    try:
        return len(_read_path(path, Reading()).entries) == 1
    except NoMovieError:
        return True
    except InputError:
        return path.suffix.lower() == ".mat" and hdf5.is_old_matlab(path)


def _find_directly_in(folder: Path) -> list[Path | list[Path]]:
    return [*collect.find_in(folder), *_other_movies(_contents(folder))]
