import datetime

import numpy as np
import openpyxl
import pytest

from zclust import InputError
from zclust.responses import Event
from zclust.responses.stimulus import load_stimulus

TIMES = np.arange(20) * 0.5
BIDS = "onset\tduration\ttrial_type\n1\t1.5\tloom\n4\t1\tdim light\n7\t0.5\tloom\n"
EVENTS = (Event("loom", 1, 2.5), Event("dim light", 4, 5), Event("loom", 7, 7.5))
ON = {"dim light": [8, 9], "loom": [2, 3, 4, 14]}
ROWS = [["Name", "Start (s)", "End (s)"], ["loom", 1, 2.5], ["dim light", 4, 5], ["loom", 7, 7.5]]


@pytest.fixture
def load(tmp_path):
    def load(content, times=TIMES, unit="s", *span):
        path = tmp_path / "events.csv"
        path.write_text(content, encoding="utf-8")
        return load_stimulus(path, times, unit, *span)

    return load


def frames_on(stimulus):
    assert all(set(column) <= {0, 1} for column in stimulus.columns.values())
    return {name: np.flatnonzero(column).tolist() for name, column in stimulus.columns.items()}


def said(stimulus):
    return {notice.code: notice.message for notice in stimulus.notices}


def with_header(header):
    return header + "\nloom,1,2.5\ndim light,4,5\nloom,7,7.5\n"


FORMS = {
    "bids": BIDS,
    "european": "Name;Start (s);End (s)\nloom;1;2,5\ndim light;4;5\nloom;7;7,5\n",
    "unsorted": "stop_time,label,start_time\n7.5,loom,7\n2.5,LOOM,1\n5,dim light,4\n",
    "two units": "onset (s),duration (ms),event\n1,1500,loom\n4,1000,dim light\n7,500,loom\n",
    "units in cells": "Fish 3\nname,start,end\nloom,1 s,2500 ms\ndim light,4 s,5 s\nloom,7s,7.5s",
    "clock": "name,from (m:ss),to\nloom,0:01,0:02.5\ndim light,0:04,0:05\nloom,0:07,0:07.5\n",
    "time and duration": BIDS.replace("onset", "time"),
    "frames": "name,first frame,last frame\nloom,2,4\ndim light,8,9\nloom,14,14\n",
    "frames and seconds": "name,onset frame,onset,duration\nloom,2,1,1.5\ndim light,8,4,1\n"
    "loom,14,7,.5",
    "end and duration": "name,start,end,duration\nloom,1,2.5,1.5\ndim light,4,5,\nloom,7,,0.5\n",
    **{
        header: with_header(header)
        for header in (
            "what,on,off",
            "stimName,stimOnset,stimOffset",
            "cue,t_start [s],t_end [s]",
            "Reiz,Beginn,Ende",
            "type,trial start time (sec),trial end time (sec)",
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_listing_gives_the_same_events(load, form):
    found = load(FORMS[form])
    assert found.events == EVENTS
    assert frames_on(found) == ON


def test_only_an_unstated_unit_is_mentioned(load):
    assert load(BIDS).notices == load(FORMS["european"]).notices == ()
    assert "'start', 'end'" in said(load(with_header("name,start,end")))["table_unit_assumed"]


@pytest.mark.parametrize("duration", [0, 0.01, 0.2])
@pytest.mark.parametrize(("onset", "frame"), [(0, 0), (1, 2), (1.1, 2), (1.3, 2), (9.79, 19)])
def test_a_short_event_has_the_frame_that_it_falls_in(load, onset, frame, duration):
    assert frames_on(load(f"onset,duration\n{onset},{duration}\n")) == {"event": [frame]}


def test_rounding_does_not_move_an_event(load):
    times = np.arange(100) * 0.1
    found = load("onset\n" + "\n".join(f"{k / 10}" for k in range(3, 99, 3)), times)
    assert frames_on(found) == {"event": list(range(3, 99, 3))}


def test_a_dropped_frame_loses_no_event_and_a_pause_is_mentioned(load):
    times = np.array([0.0, 1, 2, 4, 5, 6, 20, 21, 22])
    found = load("onset,duration\n3.1,0.1\n12,1\n21,1\n", times)
    assert frames_on(found) == {"event": [2, 7]}
    assert "line 3 ('12, 1'), in a pause" in said(found)["table_rows_left_out"]


def test_what_bids_allows(load):
    found = load(
        "onset\tduration\ttrial_type\tresponse_time\n-1\t2\tgo\t0.3\n4\tn/a\tgo\tn/a\n6\t0\tn/a\t1\n"
    )
    assert found.events == (Event("go", -1, 1), Event("go", 4, 4), Event("unnamed", 6, 6))
    assert frames_on(found) == {"go": [0, 1, 8], "unnamed": [12]}
    assert "line 3" in said(found)["table_events_without_end"]
    assert "line 4" in said(found)["table_events_without_name"]
    assert "'response_time'" in said(found)["table_columns_left_out"]


@pytest.mark.parametrize("row", ["50\t1\tloom", "-5\t1\tloom", "n/a\t1\tloom", "1\t1.5\tloom"])
def test_an_event_that_is_left_out_is_mentioned(load, row):
    found = load(BIDS + row)
    assert found.events == EVENTS
    assert "line 5" in said(found)["table_rows_left_out"]


def test_events_follow_a_range_of_frames(load):
    found = load(BIDS, TIMES[4:12], "s", 4, 20)
    assert found.events == EVENTS[:2]
    assert frames_on(found) == {"dim light": [4, 5], "loom": [0]}
    assert "line 4" in said(found)["table_rows_left_out"]


def test_frames_need_no_frame_rate_and_times_do(load):
    found = load(FORMS["frames"], np.arange(20.0), "frame")
    assert frames_on(found) == ON
    assert found.events[0] == Event("loom", 2, 5)
    assert "table_frames_from_0" in said(found)
    with pytest.raises(InputError, match="--frame-interval"):
        load(BIDS, np.arange(20.0), "frame")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("onset,duration,stimulus\n0,.5,1\n1,.5,2\n", {"stimulus = 1": [0], "stimulus = 2": [2]}),
        ("loom onset,loom offset\n0.5,1.5\n", {"loom": [1, 2]}),
        ("onset,duration\n0,.1\n.1,.1\n1,.1\n1.1,.1\n", {"event": [0, 2]}),
        ("time,duration,name\n0,1,a\n1,.5,b\n", {"a": [0, 1], "b": [2]}),
    ],
)
def test_kinds_of_event(load, content, expected):
    assert frames_on(load(content, TIMES[:4])) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("onset\n0\n1\n0\n0\n", {"onset": [0, 1, 0, 0]}),
        ("time,on,length\n0,on,6\n1,off,7\n", {"on": [1, 1, 0, 0], "length": [6, 6, 7, 7]}),
        ("time,offset\n0,5\n0.5,-5\n1.5,0\n", {"offset": [5, -5, -5, 0]}),
        ("time,light,duration\n0,0,0.5\n0.5,1,1\n1.5,0,0.5\n", {"light": [0, 1, 1, 0]}),
        ("start,end\n2,3\n2,3\n5,7\n5,7\n", {"start": [2, 2, 5, 5], "end": [3, 3, 7, 7]}),
    ],
)
def test_samples_in_time_are_not_taken_for_events(load, content, expected):
    assert {k: v.tolist() for k, v in load(content, TIMES[:4]).columns.items()} == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start,end\n4,2\n", "line 2: '2'.*before the onset"),
        ("onset,duration\n4,-2\n", "line 2: '-2'.*negative"),
        ("onset,duration\n1,2\n4x,2\n6,2\n", "line 3: '4x'"),
        ("start,end,duration\n2,4,6\n", "line 2: '6'.*does not lead"),
        ("onset,duration\n4000,200\n", r"from 4000 to 4200.*onset \(ms\)"),
        ("tone onset,shock onset\n2,4\n", "'tone onset', 'shock onset'"),
        ("onset,side,size\n2,left,big\n4,right,small\n", "'side', 'size'.*'name'"),
        ("onset,name\n" + "".join(f"{i / 10},n{i}\n" for i in range(60)), "60 kinds"),
    ],
)
def test_what_is_unclear_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.fixture
def load_book(tmp_path):
    def load_book(sheets, change=lambda book: None):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        change(book)
        book.save(tmp_path / "events.xlsx")
        return load_stimulus(tmp_path / "events.xlsx", TIMES, "s")

    return load_book


@pytest.mark.parametrize(
    "as_cell",
    [
        float,
        str,
        lambda seconds: datetime.timedelta(seconds=seconds),
        lambda seconds: datetime.time(0, 0, int(seconds), int(seconds % 1 * 1e6)),
    ],
)
def test_a_workbook_gives_the_same_events(load_book, as_cell):
    rows = [[None, name, as_cell(start), as_cell(end)] for name, start, end in ROWS[1:]]
    found = load_book({"Events": [[], [None, *ROWS[0]], *rows]})
    assert (found.events, found.notices) == (EVENTS, ())


def test_a_workbook_may_have_a_row_per_frame(load_book):
    found = load_book({"Log": [["speed", "light"], *([i + 0.125, i > 9] for i in range(20))]})
    assert found.columns["speed"].tolist() == [i + 0.125 for i in range(20)]
    assert found.events == (Event("light", 5, 10),)


def test_a_merged_cell_names_each_of_its_rows(load_book):
    rows = [ROWS[0], ROWS[1], [None, 7, 7.5], ROWS[2]]
    assert load_book({"A": rows}, lambda book: book["A"].merge_cells("A2:A3")).events == EVENTS


def test_one_sheet_must_hold_the_table(load_book):
    found = load_book({"Notes": [["Recorded by Ann"]], "Events": ROWS})
    assert found.events == EVENTS
    assert "'Notes'" in said(found)["table_sheets_left_out"]
    sheets = {"Fish 1": ROWS[:2], "Fish 2": ROWS}
    with pytest.raises(InputError, match="'Fish 1', 'Fish 2'"):
        load_book(sheets)
    shown = load_book(sheets, lambda book: setattr(book["Fish 1"], "sheet_state", "hidden"))
    assert shown.events == EVENTS


def test_a_workbook_that_cannot_be_read_is_refused(tmp_path):
    path = tmp_path / "events.xlsx"
    with pytest.raises(InputError, match="Check the path"):
        load_stimulus(path, TIMES, "s")
    path.write_text(BIDS, "utf-8")
    with pytest.raises(InputError, match="not a readable workbook"):
        load_stimulus(path, TIMES, "s")
