"""Which reader takes a file, a folder or a list of files."""

import os
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from zclust.errors import InputError
from zclust.paths import is_hidden, with_home
from zclust.readers import binary, hdf5, suite2p, thor_experiment, zarr_store
from zclust.readers.files import Stamp, unreadable
from zclust.readers.join import join
from zclust.readers.names import families, in_natural_order, place_files
from zclust.readers.native import unsupported
from zclust.readers.recording import NoMovieError, Recording
from zclust.readers.tiff import collect, store
from zclust.readers.tiff.directory import SIGNATURES
from zclust.settings.reading import Reading
from zclust.wording import listing

Found = TypeVar("Found", bound=Path | list[Path])
Reader = Callable[[Path, Reading], Recording]

_VIDEOS = (".avi", ".mp4")


def _native(module: str) -> Reader:
    """Return the reader in a module of ``native``, which is imported only once it is needed."""
    return lambda path, reading: import_module(f"zclust.readers.native.{module}").read(
        path, reading
    )


_NATIVE: dict[str, Reader] = {
    ".nd2": _native("nikon"),
    ".czi": _native("czi"),
    ".lsm": _native("lsm"),
    ".lif": _native("leica"),
    **dict.fromkeys((".oib", ".oif"), _native("olympus")),
    ".avi": _native("miniscope"),
    ".mp4": _native("video"),
    **dict.fromkeys(unsupported.SUFFIXES, unsupported.refuse),
}
READERS: dict[str, Reader] = {
    **dict.fromkeys(store.SUFFIXES, collect.read_file),
    **dict.fromkeys(hdf5.SUFFIXES, hdf5.read),
    ".mat": hdf5.read_matlab,
    ".npy": binary.read_npy,
    ".mmap": binary.read_caiman,
    ".bin": suite2p.read,
    ".raw": thor_experiment.read_raw,
    ".zarr": zarr_store.read,
    **_NATIVE,
}
SUFFIXES = tuple(READERS)


def read_paths(paths: list[Path], reading: Reading) -> Recording:
    """Read one file, one folder, or a list of files."""
    for path in paths:
        Stamp.of(path)  # It says why a file cannot be reached.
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
    from zclust.readers.native import olympus

    folder = Path(with_home(folder)).absolute()
    if zarr_store.is_zarr(folder):
        return [folder]
    found = _find_directly_in(folder)
    contents = _contents(folder)
    storages = {olympus.storage(path) for path in contents if path.suffix.lower() == ".oif"}
    # References holds Prairie View's snapshots.
    for inner in _without_cameras([path for path in contents if path.is_dir()]):
        if inner.name != "References" and inner not in storages:
            found += _find_in_subfolder(inner)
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
        if file.read(4) in SIGNATURES and not suffix[1:].isalpha():
            return collect.read_file(path, reading)
    raise InputError(
        f"{path.name} is not in a format that can be read. Export the recording as TIFF, for "
        "example with Fiji's Bio-Formats. ND2, CZI, LSM, LIF, OIB, OIF, AVI, MP4, HDF5, NWB, Zarr "
        "and .npy also open."
    )


def _read_folder(folder: Path, reading: Reading) -> Recording:
    if zarr_store.is_zarr(folder):
        return zarr_store.read(folder, reading)
    contents = _contents(folder)
    recording = collect.read_folder(folder, reading)
    if recording:
        return _noting_unread(recording, contents)
    others = _without_companions(_other_movies(contents))
    if len(others) == 1 or (others and others[0].suffix.lower() in unsupported.SUFFIXES):
        return _noting_unread(
            _read_path(others[0], reading), [p for p in contents if p != others[0]]
        )
    if others and len(families(others)) == len({path.suffix for path in others}) == 1:
        return _read_several(others, reading, listed=False)
    if others:
        raise collect.several_recordings(folder, others)
    inner = _without_cameras([path for path in contents if path.is_dir() and is_readable(path)])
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
    units: list[Recording] = []
    wholes: dict[Path, Recording] = {}
    for path in places.paths:
        whole = wholes.get(path) or _read_path(path, reading)
        wholes |= dict.fromkeys(whole.images.paths, whole)
        units.append(_only_file(whole, path))
    return join(units, places, reading, listed=listed)


def _only_file(recording: Recording, path: Path) -> Recording:
    """Leave out the other parts or channels that a file brought along."""
    paths = recording.images.paths
    if len(paths) == 1 or path not in paths:
        return recording
    entries = recording.entries[recording.entries["file"] == paths.index(path)]
    for axis in "TC":
        entries[axis] -= entries[axis].min()
    return replace(recording, entries=entries, channel_names=(), is_acquisition=False)


def _noting_unread(recording: Recording, contents: list[Path]) -> Recording:
    """Name the videos and microscope files that lie beside the recording that a folder gave."""
    read = set(recording.images.paths)
    if unread := [path for path in contents if path.suffix.lower() in _NATIVE and path not in read]:
        recording.remarks.append(f"Not read: {listing(unread)}.")
    return recording


def _contents(folder: Path) -> list[Path]:
    try:
        names = [path for path in folder.iterdir() if not is_hidden(path.name)]
    except OSError as error:
        raise unreadable(folder, error) from None
    return in_natural_order(path for path in names if path.suffix.lower() not in store.SUFFIXES)


def _other_movies(contents: list[Path]) -> list[Path]:
    """Return the files that are not TIFFs and may be movies."""
    from zclust.readers.native import miniscope

    found = [path for path in contents if _has_known_name(path) or zarr_store.is_zarr(path)]
    # suite2p keeps the unregistered movie and a second channel beside the registered one.
    found = [path for path in found if path.name == "data.bin"] or found
    # Its first file stands for a Miniscope recording.
    found = list(dict.fromkeys(miniscope.first_part(path) or path for path in found))
    return [path for path in found if not _is_sound_but_no_movie(path)]


def _without_companions(found: list[Found]) -> list[Found]:
    """Leave out originals that cannot be read, and behaviour videos beside a lone recording."""
    from zclust.readers.native import miniscope

    def is_among(one: Found, suffixes: tuple[str, ...]) -> bool:
        return (
            isinstance(one, Path)
            and one.suffix.lower() in suffixes
            and not miniscope.first_part(one)
        )

    found = [one for one in found if not is_among(one, unsupported.SUFFIXES)] or found
    recordings = [one for one in found if not is_among(one, _VIDEOS)]
    return recordings if len(recordings) == 1 else found


def _without_cameras(folders: list[Path]) -> list[Path]:
    """Leave out the behaviour cameras of a Miniscope's session, unless it has nothing else."""
    from zclust.readers.native import miniscope

    return [folder for folder in folders if not miniscope.is_behaviour_camera(folder)] or folders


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


def _find_in_subfolder(folder: Path) -> list[Path | list[Path]]:
    try:
        if (folder / "result.zclust").exists() or zarr_store.is_zarr(folder):
            return []
        found = _find_directly_in(folder)
    except (InputError, OSError):
        return [folder]  # Opening it will say what is wrong.
    return [folder] if len(found) == 1 else found


def _find_directly_in(folder: Path) -> list[Path | list[Path]]:
    return _without_companions([*collect.find_in(folder), *_other_movies(_contents(folder))])
