"""Formats that are recognised and not read, with the way to export each."""

from pathlib import Path
from typing import NoReturn

from zclust.errors import InputError
from zclust.settings.reading import Reading

_EXPORTS = {
    ".isxd": (
        "an Inscopix file",
        "Export the movie as TIFF or NWB from the Inscopix Data Processing Software",
    ),
    ".sbx": (
        "a Scanbox recording",
        "Convert it to TIFF with Scanbox's sbx2tif, or run suite2p on it and open its data.bin",
    ),
    ".oir": (
        "an Olympus OIR file",
        "Open it in Fiji with Plugins > Bio-Formats > Importer, and save it as OME-TIFF with the "
        "Bio-Formats Exporter",
    ),
}
SUFFIXES = tuple(_EXPORTS)


def refuse(path: Path, reading: Reading) -> NoReturn:
    """Raise the error that names a file's format and the way to export it."""
    format, remedy = _EXPORTS[path.suffix.lower()]
    raise InputError(f"{path.name} is {format}, which zclust cannot read. {remedy}.")
