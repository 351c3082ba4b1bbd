"""Writing that leaves the previous files whole if it is stopped or fails."""

import errno
import json
import os
import secrets
import shutil
import signal
import stat
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from zclust.errors import OutputError

WORK_FOLDER = "zclust-unfinished"
_WAITS = 0.05, 0.2, 0.75  # seconds
# Windows reports a path of over 260 letters as not found, and a forbidden name as invalid.
_BAD_PATH = errno.ENAMETOOLONG, errno.ENOENT, errno.EINVAL


@contextmanager
def explained(target: Path) -> Iterator[None]:
    """Turn the system's refusals to write ``target`` into errors that name the remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)):
            advice = "the disk is full. Free some space, or choose another place"
        elif isinstance(error, PermissionError):
            advice = (
                "permission denied. Close any program that has it open, or choose another place"
            )
        elif error.errno in _BAD_PATH:
            advice = (
                f"{error.strerror}. Check that its folder exists, or choose a shorter path with "
                "plain names"
            )
        else:
            advice = f"{error.strerror or error}. Check the disk's space, or choose another place"
        raise OutputError(f"Cannot write {target}: {advice}.") from error


@contextmanager
def replacing(
    path: str | os.PathLike[str], *, inputs: Iterable[Path] = (), suffix: str = ""
) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of ``path`` once the block has succeeded.

    It refuses to replace one of the ``inputs``, or a file in a folder that is one.
    """
    path, protected = Path(path), FileSet(inputs)
    if path in protected or (path.is_file() and path.parent in protected):
        raise OutputError(f"{path} is an input of this analysis. Choose another name.")
    temporary = path.parent / f".zclust-{secrets.token_hex(4)}{suffix or path.suffix}"
    with explained(path):
        try:
            yield temporary
            flush(temporary)
            _move(temporary, path)
        finally:
            with suppress(OSError):
                temporary.unlink()


class FileSet:
    """Existing files and folders, recognised through links and other spellings of their paths."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._keys = {self._key(path) for path in paths} - {None}

    def __contains__(self, path: Path) -> bool:
        return self._key(path) in self._keys

    @staticmethod
    def _key(path: Path) -> object:
        try:
            status = path.stat()
        except OSError:
            return None
        # Some network drives number all their files 0.
        return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


class Transaction:
    """The replacement of several files in a folder: all of them, or none.

    New files are written to :attr:`staging`. :meth:`commit` moves all the old ones aside before it
    moves any new one in, so the folder never holds some of each. Its journal lets :func:`recover`
    undo moves that were cut short.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._work = folder / WORK_FOLDER
        self.staging = self._work / "new"
        self._closed = False

    def __enter__(self) -> "Transaction":
        recover(self._folder)
        self._work.mkdir()
        try:
            (self._work / "writer").write_text(_identity(os.getpid()), encoding="ascii")
            self.staging.mkdir()
        except BaseException:
            _undo(self._folder)
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._closed:
            _undo(self._folder)

    def commit(self, names: Sequence[str], remove: Sequence[str] = ()) -> None:
        """Remove some files from the folder and move the staged ones into it, in this order."""
        folder, journal = self._folder, self._work / "journal.json"
        existing = [name for name in (*remove, *names) if os.path.lexists(folder / name)]
        for name in names:
            flush(self.staging / name)
        with replacing(journal) as temporary:
            temporary.write_bytes(json.dumps({"moved": names, "existing": existing}).encode())
        _flush_folder(self._work)
        with _uninterrupted():
            try:
                for name in reversed(existing):
                    with explained(folder / name):
                        _move_into(folder, self._work / "previous", name)
                for name in names:
                    with explained(folder / name):
                        _move_into(self.staging, folder, name)
                _flush_folder(folder)
                journal.unlink()
            finally:
                self._closed = True  # Another writer may have the work folder next.
                _undo(folder)


def recover(folder: Path) -> None:
    """Undo what a killed writer left unfinished in a folder."""
    work = folder / WORK_FOLDER
    if not work.exists():
        return
    try:
        writer = (work / "writer").read_text(encoding="ascii")
        running = _identity(int(writer.partition(" ")[0])) == writer
    except (OSError, ValueError, psutil.Error):
        running = False
    if running:
        raise OutputError(f"zclust is already writing to {folder}. Wait, or choose another folder.")
    _undo(folder)
    if work.exists():
        raise OutputError(
            f"Cannot remove {work}. Close any program that has an earlier result open, or choose "
            "another folder."
        )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends. Only the main thread gets it."""
    usual, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, lambda *details: caught.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if caught:
        usual(*caught[0])


def _undo(folder: Path) -> None:
    """Put back what the journal lists, if there is one, and remove the work folder."""
    work = folder / WORK_FOLDER
    journal = work / "journal.json"
    try:
        if journal.exists():
            plan = json.loads(journal.read_bytes())
            for name in dict.fromkeys([*plan["existing"], *plan["moved"]]):
                if ".." in Path(name).parts or Path(name).anchor:
                    continue
                if os.path.lexists(work / "previous" / name):
                    _move_into(work / "previous", folder, name)
                elif name not in plan["existing"] and not (work / "new" / name).exists():
                    (folder / name).unlink(missing_ok=True)
            journal.unlink()
    finally:
        (work / "writer").unlink(missing_ok=True)
    for path in work.rglob("*"):
        with suppress(OSError):  # Windows deletes no file that is read-only.
            if not path.lstat().st_mode & stat.S_IWRITE and not path.is_symlink():
                path.chmod(path.stat().st_mode | stat.S_IWRITE)
    shutil.rmtree(work, ignore_errors=True)


def _identity(pid: int) -> str:
    process = psutil.Process(pid)
    # The starting time tells a process from a later one with the same number.
    return "" if process.status() == psutil.STATUS_ZOMBIE else f"{pid} {process.create_time():.0f}"


def _move_into(source: Path, target: Path, name: str) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    _move(source / name, target / name)


def _move(source: Path, target: Path) -> None:
    """Rename a file. On Windows, a virus scanner or a sync program may hold it for a moment."""
    for wait in _WAITS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def flush(path: Path) -> None:
    """Put a file on its disk. Network drives may report only now that it is full."""
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some drives cannot.
                raise


def _flush_folder(folder: Path) -> None:
    """Put a folder's names on its disk, where the system lets a folder be opened."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
