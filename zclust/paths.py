"""Paths on Windows and macOS: a file has many spellings, and the system adds files of its own."""

import os
import unicodedata
from pathlib import Path

_SYSTEM_NAMES = {
    *("thumbs.db", "desktop.ini", "$recycle.bin", "system volume information"),
    *("__macosx", "lost+found"),
}


def with_home(path: str | os.PathLike[str]) -> str:
    """Expand ~, which the shells of Windows leave to the program, unless a file has that name."""
    return os.fspath(path) if os.path.lexists(path) else os.path.expanduser(path)  # noqa: PTH111


def is_hidden(name: str) -> bool:
    """Say whether a name is that of a hidden, temporary or system file, such as `._x.tif`."""
    return name.startswith((".", "~$")) or name.lower() in _SYSTEM_NAMES


def folded_name(name: str) -> str:
    """Return a name as the file systems of Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()


class Listings:
    """Spells files as their folders do, listing each folder once.

    Windows and macOS open a file whatever the case of its name, and macOS however its accents are
    composed. The other files of its recording are found by comparing names, which needs one
    spelling.
    """

    def __init__(self) -> None:
        self._names: dict[Path, set[str]] = {}
        self._folded: dict[Path, dict[str, str]] = {}

    def spelling(self, path: Path) -> Path:
        """Return a path with the name that its folder lists, if the system finds it by another."""
        folder = path.parent
        if folder not in self._names:
            try:
                self._names[folder] = set(os.listdir(folder))  # noqa: PTH208
            except OSError:
                self._names[folder] = set()
        if path.name in self._names[folder] or not os.path.lexists(path):
            return path
        if folder not in self._folded:
            self._folded[folder] = {folded_name(name): name for name in self._names[folder]}
        return folder / self._folded[folder].get(folded_name(path.name), path.name)
