import errno
import itertools
import os
import shutil
import signal
import stat
from contextlib import suppress
from pathlib import Path

import pytest

from zclust import OutputError
from zclust.export.atomic import WORK_FOLDER, Transaction

OLD = {"a": b"old", "b": b"old", "stale": b"old"}
NEW = {"a": b"new", "c": b"new", "b": b"new"}
RENAMES = 7  # the journal, three files aside and three in
REPLACE = Path.replace


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("zclust.export.atomic._WAITS", (0, 0))
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def write(folder):
    with Transaction(folder) as transaction:
        for name, content in NEW.items():
            (transaction.staging / name).write_bytes(content)
        transaction.commit(list(NEW), remove=["stale"])


def before_renames(monkeypatch, action):
    numbers = itertools.count()

    def replace(source, target):
        action(next(numbers), source)
        return REPLACE(source, target)

    monkeypatch.setattr(Path, "replace", replace)


@pytest.mark.parametrize("failing", range(RENAMES + 1))
def test_a_failure_at_any_rename_is_undone(folder, monkeypatch, failing):
    def fail(number, _):
        if number <= failing:
            assert not {b"old", b"new"} <= set(contents(folder).values())
        if number == failing:
            raise OSError(errno.ENOSPC, "No space")

    before_renames(monkeypatch, fail)
    with suppress(OutputError):
        write(folder)
    assert contents(folder) == (OLD if failing < RENAMES else NEW)


@pytest.mark.parametrize("first", range(RENAMES))
def test_ctrl_c_again_and_again_leaves_one_whole_result(folder, monkeypatch, ctrl_c, first):
    before_renames(monkeypatch, lambda n, _: n >= first and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(folder)
    assert contents(folder) == (NEW if first else OLD)


@pytest.mark.parametrize("name", OLD)
@pytest.mark.parametrize("briefly", [True, False])
def test_a_file_that_another_program_holds(folder, monkeypatch, name, briefly):
    refusals = iter(range(2 if briefly else 99))

    def refuse(_, source):
        if source == folder / name and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "It is being used by another process")

    before_renames(monkeypatch, refuse)
    if briefly:
        write(folder)
    else:
        with pytest.raises(OutputError, match=f"{name}: permission denied. Close any program"):
            write(folder)
    assert contents(folder) == (NEW if briefly else OLD)


def test_old_files_that_cannot_be_deleted_are_never_put_back(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        write(folder)
        with pytest.raises(OutputError, match=f"Cannot remove.*{WORK_FOLDER}"):
            write(folder)
    with Transaction(folder):
        pass
    assert contents(folder) == NEW


def test_read_only_files_are_replaced_where_they_cannot_be_deleted(folder, monkeypatch):
    unlink = os.unlink

    def as_on_windows(path, **where):
        if not os.stat(path, **where).st_mode & stat.S_IWRITE:  # noqa: PTH116
            raise PermissionError(errno.EACCES, "Access is denied")
        unlink(path, **where)

    (folder / "a").chmod(stat.S_IREAD)
    monkeypatch.setattr(os, "unlink", as_on_windows)
    write(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize(("code", "expected"), [(errno.ENOTSUP, NEW), (errno.ENOSPC, OLD)])
def test_a_drive_that_cannot_flush_is_told_from_a_full_one(folder, monkeypatch, code, expected):
    def fsync(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    with suppress(OSError):
        write(folder)
    assert contents(folder) == expected
