import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile

import zclust
from zclust import OutputError, write_outputs
from zclust.export.atomic import WORK_FOLDER, Transaction
from zclust.export.outputs import check_output
from zclust.pipeline import with_stimulus
from zclust.progress import Cancelled


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def written(volume, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    write_outputs(volume, folder)
    return folder


@pytest.fixture
def folder(written, tmp_path):
    """A folder with an earlier result."""
    return Path(shutil.copytree(written, tmp_path / "out é"))


def test_the_summary_lists_the_files_and_the_facts(volume, written):
    summary = json.loads((written / "summary.json").read_text("utf-8"))
    assert sorted(summary["files"]) == sorted(contents(written))
    assert {"labels.tif", "settings.toml", "shifts.csv", "figures/sd.png"} <= set(summary["files"])
    labels = tifffile.imread(written / "labels.tif")
    assert (summary["n_pixels"], summary["n_clusters"]) == ((labels > 0).sum(), labels.max())
    assert (summary["n_basis"], summary["criterion"]) == (8, "bic")
    assert summary["stability"]["halves"] == volume.stability.halves
    assert summary["warnings"] == [{"code": n.code, "message": n.message} for n in volume.warnings]


def test_a_result_is_not_replaced_unasked(result, folder, written):
    with pytest.raises(OutputError, match="--overwrite"):
        write_outputs(result, folder)
    assert contents(folder) == contents(written)


def test_overwriting_touches_only_zclust_files(result, folder, tmp_path):
    theirs = dict.fromkeys(["notes.txt", "mask.tif", "figures/mine.png", "figures/sd.svg"], b"mine")
    for name, content in theirs.items():
        (folder / name).write_bytes(content)
    write_outputs(result, folder, overwrite=True)
    write_outputs(result, tmp_path / "fresh")
    assert contents(folder) == contents(tmp_path / "fresh") | theirs


def test_a_given_mask_repeats_from_a_moved_folder_into_itself(simulation, tmp_path):
    mask = np.zeros((64, 64), np.uint8)
    mask[10:50, 20:44] = 1
    (tmp_path / "out").mkdir()
    tifffile.imwrite(tmp_path / "out" / "mask.tif", mask)
    theirs = contents(tmp_path / "out")
    settings = zclust.Settings(mask=tmp_path / "out" / "mask.tif", bin=2, clusters=3, n_basis=6)
    first = zclust.analyze(simulation.movie, settings)
    write_outputs(first, tmp_path / "out")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    names = contents(moved).keys()
    settings = zclust.load_settings(moved / "settings.toml")
    assert settings.mask == moved / "mask_2.tif"
    second = zclust.analyze(simulation.movie, settings)
    np.testing.assert_array_equal(second.labels, first.labels)
    saved = settings.mask.stat()
    write_outputs(second, moved, overwrite=True)
    assert os.path.samestat(saved, settings.mask.stat())
    assert zclust.load_settings(moved / "settings.toml") == settings
    assert contents(moved).keys() == names
    assert contents(moved)["mask.tif"] == theirs["mask.tif"]


def test_a_stimulus_table_travels_with_the_folder(result, tmp_path):
    table = tmp_path / "trials.TSV"
    table.write_text("onset\tduration\n10\t5\n", encoding="utf-8")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "stimulus.tsv").write_bytes(b"mine")
    write_outputs(with_stimulus(result, table), tmp_path / "out")
    content, moved = table.read_bytes(), (tmp_path / "out").rename(tmp_path / "moved")
    table.write_text("onset\tduration\n30\t5\n", encoding="utf-8")
    copy, reopened = (
        zclust.load_settings(moved / "settings.toml").stimulus,
        zclust.load_result(moved),
    )
    assert copy == reopened.settings.stimulus == moved / "stimulus_2.tsv"
    before = contents(moved)
    write_outputs(reopened, moved, overwrite=True)
    assert contents(moved).keys() == before.keys()
    assert (copy.read_bytes(), contents(moved)["stimulus.tsv"]) == (content, b"mine")


def test_a_table_that_changed_is_not_passed_off_as_the_one_used(nothing, tmp_path):
    table = tmp_path / "trials.csv"
    table.write_text("onset,duration\n10,5\n", encoding="utf-8")
    result = with_stimulus(nothing, table)
    table.write_text("onset,duration\n12,5\n", encoding="utf-8")
    assert tmp_path / "out" / "stimulus.csv" not in write_outputs(result, tmp_path / "out")
    assert "was changed or removed" in (tmp_path / "out" / "settings.toml").read_text("utf-8")


def test_places_that_cannot_take_a_result(folder):
    with pytest.raises(OutputError, match="is an input"):
        check_output(folder, overwrite=True, inputs=[folder / "figures" / ".." / "labels.tif"])
    with pytest.raises(OutputError, match="the recording itself"):
        check_output(folder, overwrite=True, inputs=[folder, None])
    with pytest.raises(OutputError, match="is a file"):
        check_output(folder / "labels.tif" / "out", overwrite=True)
    with Transaction(folder), pytest.raises(OutputError, match="already writing"):
        check_output(folder, overwrite=True)


def test_an_unwritable_place_is_found_early(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    check_output(tmp_path / "a" / "b", overwrite=False)
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(OutputError, match="permission denied"):
        check_output(tmp_path / "a" / "b", overwrite=False)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, Cancelled])
def test_stopping_keeps_the_previous_result(result, folder, written, stop):
    def progress(stage, done, total):
        if done == 5:
            raise stop

    with pytest.raises(stop):
        write_outputs(result, folder, overwrite=True, progress=progress)
    assert contents(folder) == contents(written)


@pytest.mark.parametrize("room", [1000, 20_000, 60_000])
def test_running_out_of_space_keeps_the_previous_result(result, folder, written, room):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"Cannot write.*space"):
            write_outputs(result, folder, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(folder) == contents(written)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
@pytest.mark.parametrize("links", [True, False])
def test_a_failure_at_any_rename_is_undone(tmp_path, monkeypatch, failure, links):
    old, new = {"a": b"old", "b": b"old", "stale": b"old"}, {"a": b"new", "c": b"new", "b": b"new"}
    for name, content in old.items():
        (tmp_path / name).write_bytes(content)
    replace = Path.replace

    def fail(*_):
        raise failure

    if not links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat(tmp_path / "no links"))  # noqa: PTH116
    for allowed in range(5):
        steps = itertools.chain([replace] * allowed, [fail], itertools.repeat(replace))
        monkeypatch.setattr(Path, "replace", lambda *paths, steps=steps: next(steps)(*paths))
        with suppress(KeyboardInterrupt, OutputError), Transaction(tmp_path) as transaction:
            for name, content in new.items():
                (transaction.staging / name).write_bytes(content)
            transaction.commit(list(new), remove=["stale"])
        assert contents(tmp_path) == (old if allowed < 4 else new)


KILLED = """
import os, pathlib, sys, zclust
folder, moment = sys.argv[1:]
replace = pathlib.Path.replace
def rename(path, target):
    if moment == "renaming" and target.name == "traces.csv":
        os._exit(9)
    return replace(path, target)
def progress(stage, done, total):
    if moment == "writing" and done == 5:
        os._exit(9)
pathlib.Path.replace = rename
result = zclust.load_result(folder).with_g(1)
zclust.write_outputs(result, folder, overwrite=True, progress=progress)
"""


@pytest.mark.parametrize("moment", ["writing", "renaming"])
def test_a_kill_keeps_the_previous_result(folder, written, moment):
    assert subprocess.run([sys.executable, "-c", KILLED, folder, moment]).returncode == 9
    kept = contents(folder if moment == "writing" else folder / WORK_FOLDER / "previous")
    assert kept.items() >= contents(written).items()
    check_output(folder, overwrite=True)
    assert contents(folder) == contents(written)
