from pathlib import Path

import numpy as np
import pytest
import tifffile

from zclust import InputError, Settings
from zclust.study import (
    Row,
    analyze_study,
    check_rows,
    is_study_table,
    read_rows,
    rows_from_folder,
    write_rows,
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abcdef":
        Path(f"{name}.tif").write_bytes(b"never read")


def rows(*conditions):
    return [Row(Path(f"{k}.tif"), k, name) for k, name in zip("abcdef", conditions, strict=False)]


def test_a_table_from_a_european_spreadsheet_is_read_from_its_own_folder(tmp_path):
    (folder := tmp_path / "lab").mkdir()
    text = (
        "Recording;Animal;Condition;Frame interval (s);stimulus;Sex\r\n"
        "day 1\\a.tif;f1;none;0,5;events.csv;w\r\nb.tif;2;gelöst;NA;;\r\nc.tif;3;gelöst;;;\r\n"
    )
    (folder / "study.csv").write_bytes(text.encode("cp1252"))
    first, second, _ = read_rows("lab/study.csv")
    cells = {"frame_interval": "0.5", "stimulus": str(folder / "events.csv"), "sex": "w"}
    assert first == Row(folder / "day 1" / "a.tif", "f1", "none", cells)
    assert second == Row(folder / "b.tif", "2", "gelöst")
    assert first.applied_to(Settings(seed=3)) == Settings(
        seed=3, frame_interval=0.5, stimulus=folder / "events.csv"
    )
    assert is_study_table(folder / "study.csv")
    assert not is_study_table("a.tif")


def test_rows_survive_being_written(tmp_path):
    given = [
        Row(tmp_path / "a.tif", "=1+1", "-/-", {"offset": "-3"}),
        Row((tmp_path / "b.tif", tmp_path / "c.tif"), "007", "+/+", {"crop": "0:9,0:9"}),
    ]
    write_rows(given, "study.csv")
    assert "\n=" not in Path("study.csv").read_text().replace(",", "\n")
    assert read_rows("study.csv") == given


def test_a_last_row_is_no_footer_whatever_its_file_is_called():
    for name in "total", "#3.tif":
        Path("study.csv").write_text(f"recording,animal,condition\na.tif,1,x\n{name},2,y\n")
        assert len(read_rows("study.csv")) == 2


def test_a_missing_column_is_named():
    Path("study.csv").write_text("recording,fish,condition\na.tif,1,x\n")
    with pytest.raises(InputError, match="no column 'animal'"):
        read_rows("study.csv")


def test_every_mistake_is_named_at_once_and_nothing_is_written():
    Path("study.csv").write_text(
        "recording,animal,condition,bin,stimulis\n"
        "a.tif,fish 1,control,,x.csv\n"
        "b.tif,Fish_1,control,,\n"
        "lost.tif,fish 3,contorl,,\n"
        "./a.tif,fish 4,drug,,\n"
        "c.tif,,Drug,much,\n"
    )
    found = [(each.row, each.column) for each in check_rows(read_rows("study.csv"))]
    assert found == [
        *[(None, "stimulis"), (1, "animal"), (2, "recording"), (2, "condition")],
        *[(3, "recording"), (4, "animal"), (4, "bin"), (4, "condition")],
    ]
    with pytest.raises(InputError, match=r"(?s)8 mistakes.*Row 3: .*lost.tif.*'contorl'"):
        analyze_study("study.csv", "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "slip", ["contrl", "controll", "cotnrol", "kontrol", "Control", "control."]
)
def test_a_slip_of_the_hand_is_no_new_condition(slip):
    assert [each.row for each in check_rows(rows("control", "control", slip, "drug"))] == [2]


@pytest.mark.parametrize(
    "names",
    [
        ("treated", "untreated"),
        ("drug A", "drug B"),
        ("1 mM", "10 mM"),
        ("0.1 mM", "01 mM"),
        ("1 mM", "1 uM"),
        ("Cre+", "Cre-"),
        ("male", "female"),
    ],
)
def test_conditions_may_be_alike_on_purpose(names):
    assert check_rows(rows(names[0], names[0], names[0], names[1])) == []


def test_one_file_may_give_two_rows_their_own_frames():
    parts = [Row(Path("a.tif"), "a", name, {"frames": name}) for name in ("0:50", "50:")]
    assert check_rows(parts) == []


def test_a_folder_gives_a_row_for_each_animal(tmp_path):
    (folder := tmp_path / "fish").mkdir()
    for name in "fish_01", "fish_02":
        tifffile.imwrite(folder / f"{name}.tif", np.ones((9, 8, 8), "u2"), metadata={"axes": "TYX"})
    (folder / "events.csv").write_text("onset,offset\n1,2\n")
    assert [row.animal for row in rows_from_folder(folder)] == ["fish_01", "fish_02"]
    for name in "fish_01", "fish_02":
        (folder / f"{name}.tif").unlink()
        np.save(folder / f"{name}.npy", np.ones((3, 50)))
    assert [row.paths[0].name for row in rows_from_folder(folder)] == ["fish_01.npy", "fish_02.npy"]
