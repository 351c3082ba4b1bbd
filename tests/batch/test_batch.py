import csv
from pathlib import Path

import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import Settings, analyze, open_movie
from zclust.batch import Batch, ledger
from zclust.batch.jobs import Job, plan_jobs
from zclust.batch.runner import Outcome
from zclust.cli import main
from zclust.errors import OutputError


@pytest.fixture(autouse=True)
def recordings(simulation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day, movie in (("mon", simulation.movie), ("tue", simulation.movie[:, ::-1])):
        Path(day).mkdir()
        tifffile.imwrite(f"{day}/fish.tif", movie)
    Path("=bad.tif").write_bytes(b"no picture")


def batch(*words):
    status = main(["batch", *words, "-o", "out", "--clusters", "2"])
    with Path("out/batch.csv").open(encoding="utf-8-sig", newline="") as file:
        return status, {row["name"]: row["status"] for row in csv.DictReader(file)}


def test_a_bad_file_stops_nothing_and_a_rerun_skips_what_is_finished():
    inputs = "=bad.tif", "mon/fish.tif", "tue/fish.tif"
    assert batch(*inputs) == (1, {"'=bad": "failed", "mon_fish": "done", "tue_fish": "done"})
    for day in ("mon", "tue"):
        expected = analyze(f"{day}/fish.tif", Settings(clusters=2)).labels
        assert_array_equal(tifffile.imread(f"out/{day}_fish/labels.tif"), expected)
    assert batch("tue/fish.tif") == (0, {"tue_fish": "skipped"})


def test_what_changed_is_redone_but_only_with_overwrite(simulation):
    def is_refused(*flags):
        return batch("mon/fish.tif", *flags) == (1, {"fish": "failed"})

    assert batch("mon/fish.tif") == (0, {"fish": "done"})
    before = Path("out/fish/result.zclust").read_bytes()
    assert is_refused("--seed", "1")
    Path("out/fish/clusters.csv").rename("away.csv")
    assert is_refused()
    Path("away.csv").rename("out/fish/clusters.csv")
    assert batch("mon/fish.tif") == (0, {"fish": "skipped"})
    tifffile.imwrite("mon/fish.tif", simulation.movie[::-1])
    assert is_refused()
    assert Path("out/fish/result.zclust").read_bytes() == before
    assert batch("mon/fish.tif", "--overwrite") == (0, {"fish": "done"})
    assert Path("out/fish/result.zclust").read_bytes() != before


def test_a_change_within_a_folder_of_outlines_is_a_new_request():
    Path("suite2p").mkdir()
    movie, digests = open_movie("mon/fish.tif"), set()
    for accepted in b"one", b"one, two":
        Path("suite2p/iscell.npy").write_bytes(accepted)
        digests.add(ledger.request_digest(movie, Settings(rois="suite2p"), "png"))
    assert len(digests) == 2


def test_a_table_that_excel_has_locked_stops_no_recording(monkeypatch):
    def locked(*_):
        raise PermissionError

    outcomes = Batch(Settings(), Path("out")).run(map(Path, ["a.tif", "b.tif", "c.tif"]))
    next(outcomes)
    monkeypatch.setattr(Path, "replace", locked)
    assert [next(outcomes).job.folder.name for _ in "bc"] == ["b", "c"]
    with pytest.raises(OutputError, match=r"batch\.csv.*Close any program"):
        next(outcomes)


def test_one_cluster_is_singular():
    outcome = Outcome(Job((), Path("fish")), "done", {"n_clusters": 1})
    assert outcome.describe() == "fish: done. 1 cluster."


def test_folders_get_names_that_windows_allows():
    names = ["data/aux.tif", "data/NUL.2.tif", "data/dots...tif", "data/console.tif"]
    jobs = plan_jobs(map(Path, names), Path("out"))
    assert [job.folder.name for job in jobs] == ["aux_", "NUL_.2", "dots", "console"]
    jobs = plan_jobs((Path(day * 4, "x" * 250 + ".tif") for day in ("mon", "tue")), Path("out"))
    assert len({job.folder for job in jobs if len(job.folder.name) <= 255}) == 2


def test_a_later_namesake_does_not_take_a_folder():
    [first] = plan_jobs([Path("mon/fish.tif")], Path("out"))
    ledger.record(first.folder, first.paths)
    jobs = plan_jobs(
        map(Path, ["tue/fish.tif", "mon/fish.tif", "mon/../mon/fish.tif"]), Path("out")
    )
    assert [job.folder.name for job in jobs] == ["tue_fish", "fish"]


def test_names_that_differ_only_in_case_or_suffix_get_separate_folders():
    jobs = plan_jobs(map(Path, ["a/Fish.tif", "a/fish.h5", "a/fish.ome.tif"]), Path("out"))
    assert len({job.folder.name.lower() for job in jobs}) == 3


def test_a_folder_is_one_recording_or_holds_several(simulation):
    tifffile.imwrite("mon/mouse.tif", simulation.movie)
    Path("frames").mkdir()
    for index, frame in enumerate(simulation.movie[:5]):
        tifffile.imwrite(f"frames/t{index}.tif", frame)
    jobs = plan_jobs([Path("mon"), Path("frames")], Path("out"))
    assert [job.folder.name for job in jobs] == ["fish", "mouse", "frames"]


def test_a_users_file_is_not_taken_for_the_table(capsys):
    Path("out").mkdir()
    Path("out/batch.csv").write_bytes(b"my notes")
    assert main(["batch", "mon/fish.tif", "-o", "out"]) == 1
    assert Path("out/batch.csv").read_bytes() == b"my notes"
    assert "batch.csv" in capsys.readouterr().err


def test_stacks_that_only_their_names_join_are_flagged(simulation):
    for number, part in enumerate((simulation.movie[:50], simulation.movie[50:])):
        tifffile.imwrite(f"mon/mouse_part{number}.tif", part)
    assert batch("mon") == (0, {"fish": "done", "mouse_part0": "done"})
    warned = {
        name: "files_joined" in str(ledger.summary_in(Path("out", name))["warnings"])
        for name in ("fish", "mouse_part0")
    }
    assert warned == {"fish": False, "mouse_part0": True}
