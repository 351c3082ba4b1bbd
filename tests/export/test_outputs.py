import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import zclust
from zclust import OutputError, write_outputs
from zclust.cli import main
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


def test_a_given_mask_and_table_repeat_from_a_moved_folder_into_itself(simulation, tmp_path):
    mask = np.zeros((64, 64), np.uint8)
    mask[10:50, 20:44] = 1
    (tmp_path / "out").mkdir()
    tifffile.imwrite(tmp_path / "out" / "mask.tif", mask)
    theirs = contents(tmp_path / "out")
    settings = zclust.Settings(mask=tmp_path / "out" / "mask.tif", bin=2, clusters=3, n_basis=6)
    (table := tmp_path / "é.csv").write_text(
        "onset (frames),duration (frames)\n10,5\n", encoding="utf-8"
    )
    first = zclust.analyze(simulation.movie, settings.updated(stimulus=table))
    write_outputs(first, tmp_path / "out")
    table.unlink()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    names = contents(moved).keys()
    settings = zclust.load_settings(moved / "settings.toml")
    assert settings.mask == moved / "mask_2.tif"
    second = zclust.analyze(simulation.movie, settings)
    np.testing.assert_array_equal(second.labels, first.labels)
    assert [(event.onset, event.offset) for event in second.events] == [(10, 15)]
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


def test_a_path_that_is_too_long_is_found_early(tmp_path, monkeypatch):
    """As on Windows, where the folder may fit in 260 letters and the files in it not."""
    make = os.mkdir

    def limited(path, *mode):
        if len(str(path)) > len(str(tmp_path)) + 100:
            raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified")
        make(path, *mode)

    monkeypatch.setattr(os, "mkdir", limited)
    check_output(tmp_path / ("a" * 30), overwrite=False)
    with pytest.raises(OutputError, match="shorter path"):
        check_output(tmp_path / ("a" * 50), overwrite=False)
    assert not list(tmp_path.iterdir())


def test_a_table_that_is_open_in_excel_is_named_before_the_analysis(folder, monkeypatch):
    def rename(path, target):
        if path.name == "traces.csv":
            raise PermissionError(errno.EACCES, "It is being used by another process")

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(OutputError, match=r"traces.csv.*Close any program"):
        check_output(folder, overwrite=True)


@pytest.mark.parametrize(
    ("moment", "outcome"), [("writing", "as they were"), ("replacing", "already complete")]
)
def test_ctrl_c_says_which_result_is_there(
    result, simulation, folder, written, monkeypatch, ctrl_c, capsys, moment, outcome
):
    replace = Path.replace

    def rename(path, target):
        if target.name == {"writing": "journal.json", "replacing": "summary.json"}[moment]:
            signal.raise_signal(signal.SIGINT)
        return replace(path, target)

    tifffile.imwrite(movie := folder.with_name("movie.tif"), simulation.movie)
    monkeypatch.setattr("zclust.cli.commands.analyze", lambda *_, **__: result)
    monkeypatch.setattr(Path, "replace", rename)
    assert main(["run", str(movie), "-o", str(folder), "--overwrite"]) == 130
    assert outcome in capsys.readouterr().err
    assert (contents(folder) == contents(written)) == (moment == "writing")
    assert not (folder / WORK_FOLDER).exists()


KILLED = """
import os, pathlib, sys, zclust, zclust.figures.gallery
zclust.figures.gallery.PRINT_DPI = 20
replace = pathlib.Path.replace
def rename(path, target):
    if path.parts[-2:] == ("new", "traces.csv"):
        os._exit(9)
    return replace(path, target)
pathlib.Path.replace = rename
zclust.write_outputs(zclust.load_result(sys.argv[1]).with_g(1), sys.argv[1], overwrite=True)
"""


def test_a_kill_keeps_the_previous_result(folder, written):
    assert subprocess.run([sys.executable, "-c", KILLED, folder]).returncode == 9
    assert contents(folder / WORK_FOLDER / "previous") == contents(written)
    assert not (folder / "summary.json").exists()
    check_output(folder, overwrite=True)
    assert contents(folder) == contents(written)
