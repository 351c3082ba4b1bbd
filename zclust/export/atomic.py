"""Writing that leaves the previous files whole if it is stopped or fails."""

import errno
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from zclust.errors import OutputError

WORK_FOLDER = "zclust-unfinished"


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
            _flush(temporary)
            temporary.replace(path)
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

    New files are written to :attr:`staging`, and :meth:`commit` renames them into place. It first
    keeps the old ones and a journal, so that :func:`recover` can undo renames that were cut short.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._work = folder / WORK_FOLDER
        self.staging = self._work / "new"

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
        _undo(self._folder)

    def commit(self, names: Sequence[str], remove: Sequence[str] = ()) -> None:
        """Remove some files from the folder and move the staged ones into it, in this order."""
        existing = [name for name in (*remove, *names) if (self._folder / name).exists()]
        for name in names:
            _flush(self.staging / name)
        for name in existing:
            _keep(self._folder / name, self._work / "previous" / name)
        journal = self._work / "journal.json"
        with replacing(journal) as temporary:
            temporary.write_text(
                json.dumps({"removed": remove, "moved": names, "existing": existing}),
                encoding="ascii",
            )
        for name in remove:
            (self._folder / name).unlink(missing_ok=True)
        for name in names:
            target = self._folder / name
            with explained(target):
                target.parent.mkdir(exist_ok=True)
                (self.staging / name).replace(target)
        journal.unlink()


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


def _undo(folder: Path) -> None:
    work = folder / WORK_FOLDER
    journal = work / "journal.json"
    try:
        if journal.exists():
            plan = json.loads(journal.read_bytes())
            done = [name for name in plan["removed"] if not (folder / name).exists()]
            done += [name for name in plan["moved"] if not (work / "new" / name).exists()]
            for name in done:
                if ".." in Path(name).parts or Path(name).anchor:
                    continue
                if name not in plan["existing"]:
                    (folder / name).unlink(missing_ok=True)
                elif (work / "previous" / name).exists():
                    (work / "previous" / name).replace(folder / name)
            journal.unlink()
    finally:
        (work / "writer").unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)


def _identity(pid: int) -> str:
    process = psutil.Process(pid)
    # The starting time tells a process from a later one with the same number.
    return "" if process.status() == psutil.STATUS_ZOMBIE else f"{pid} {process.create_time():.0f}"


def _keep(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(path, copy)
    except OSError:  # Memory sticks and some network drives have no hard links.
        shutil.copyfile(path, copy)
        _flush(copy)


def _flush(path: Path) -> None:
    # Network drives may report a full disk only now.
    with path.open("rb+") as file:
        os.fsync(file.fileno())
