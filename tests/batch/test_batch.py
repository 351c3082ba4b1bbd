import csv
from pathlib import Path

import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import Settings, analyze
from zclust.batch import ledger
from zclust.batch.jobs import plan_jobs
from zclust.cli import main


@pytest.fixture(autouse=True)
def recordings(simulation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day, movie in (("mon", simulation.movie), ("tue", simulation.movie[:, ::-1])):
        Path(day).mkdir()
        tifffile.imwrite(f"{day}/fish.tif", movie)
    Path("=bad.tif").write_text("no picture")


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


@pytest.mark.parametrize("change", ["settings", "input", "missing file"])
def test_what_changed_is_redone_but_only_with_overwrite(simulation, change):
    assert batch("mon/fish.tif") == (0, {"fish": "done"})
    flags = ["--seed", "1"] if change == "settings" else []
    if change == "input":
        tifffile.imwrite("mon/fish.tif", simulation.movie[::-1])
    elif change == "missing file":
        Path("out/fish/clusters.csv").unlink()
    before = Path("out/fish/result.zclust").read_bytes()
    assert batch("mon/fish.tif", *flags) == (1, {"fish": "failed"})
    assert Path("out/fish/result.zclust").read_bytes() == before
    assert batch("mon/fish.tif", *flags, "--overwrite") == (0, {"fish": "done"})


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
    Path("out/batch.csv").write_text("my notes")
    assert main(["batch", "mon/fish.tif", "-o", "out"]) == 1
    assert Path("out/batch.csv").read_text() == "my notes"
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
