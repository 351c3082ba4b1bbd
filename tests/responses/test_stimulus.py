import numpy as np
import pytest

from zclust import InputError
from zclust.responses import Event
from zclust.responses.stimulus import load_stimulus
from zclust.responses.tables.series_table import resample

PLAIN = "time (s),light,speed µm\n0,0,-1.5\n0.5,1,999\n1,1,1234.25\n1.5,0,0.125\n"
LIGHT, SPEED = [0, 1, 1, 0], [-1.5, 999, 1234.25, 0.125]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, frames=4, unit="s", first=0, total=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        times = (first + np.arange(frames)) * (0.5 if unit == "s" else 1.0)
        return load_stimulus(path, times, unit, first, total)

    return load


@pytest.fixture
def read(load):
    def read(*arguments, **options):
        return {k: v.tolist() for k, v in load(*arguments, **options).columns.items()}

    return read


FORMS = {
    "plain": PLAIN,
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "european": EUROPEAN,
    "european thousands": EUROPEAN.replace("1234", "1.234"),
    "french thousands": EUROPEAN.replace("1234", "1\u202f234"),
    "quoted thousands": PLAIN.replace("1234.25", '"1,234.25"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "titles": "Fish 3,,\nRate,2,\n\n" + PLAIN,
    "empty rows and columns": PLAIN.replace("\n", ",\n,,,\n"),
    "row of units": PLAIN.replace("time (s)", "time").replace("µm\n", "µm\ns,-,\n"),
    "row of sums": PLAIN + "Total,2,2231.875\n",
    "minus sign": PLAIN.replace("-", "−"),
    "accounting": PLAIN.replace("-1.5", "(1.5)"),
    "exponent": PLAIN.replace("999", "9.99E+02"),
    "percent": PLAIN.replace("0.125", "12.5%"),
    "truth": PLAIN.replace(",0,", ",FALSE,").replace(",1,", ",TRUE,"),
    "clock": PLAIN.replace("\n", "\n00:00:0")[:-7],
    "milliseconds": "Time_ms,light,speed µm\n0,0,-1.5\n500,1,999\n1000,1,1234.25\n1500,0,0.125",
    "spaces": 'time (s) light "speed µm"\n' + PLAIN.partition("\n")[2].replace(",", " "),
    "units in cells": "time,light,speed µm\n0 s,0,-1.5\n500ms,1,999\n1 s,1,1234.25\n1.5 s,0,.125",
    "pandas": ",light,speed µm\n0,0,-1.5\n1,1,999\n2,1,1234.25\n3,0,0.125",
    "r": '"light" "speed µm"\n"1" 0 -1.5\n"2" 1 999\n"3" 1 1234.25\n"4" 0 0.125',
    "numpy": "# light,speed µm\n0,-1.5\n1,999\n1,1234.25\n0,0.125",
    "frames from 1": "Frame,light,speed µm\n1,0,-1.5\n2,1,999\n3,1,1234.25\n4,0,0.125",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_values(read, form):
    assert read(FORMS[form]) == {"light": LIGHT, "speed µm": SPEED}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0\n1\n1\n0\n", {"stimulus": LIGHT}),
        ("speed\n-1,5\n999\n1234,25\n0,125\n", {"speed": SPEED}),
        ("wheel speed\n-1.5\n999\n1234.25\n0.125\n", {"wheel speed": SPEED}),
        ("on,off\n0,1\n1,0\n1,0\n0,1\n", {"on": LIGHT, "off": [1, 0, 0, 1]}),
        ("frame,470,530\n0,0,2\n1,1,2\n2,1,2\n3,0,2\n", {"470": LIGHT, "530": [2] * 4}),
        ("a,a\n0,2\n1,2\n1,2\n0,2\n", {"a": LIGHT, "a (column 2)": [2] * 4}),
        ("side\nLeft\nright\nRight\nleft\n", {"side: Left": [1, 0, 0, 1], "side: right": LIGHT}),
        ("frame,odour\n0,\n1,fish\n2,fish\n3,\n", {"odour: fish": LIGHT}),
        ("drug\nnone\n5 min\n5 min\nnone\n", {"drug: 5 min": LIGHT, "drug: none": [1, 0, 0, 1]}),
        ("x\n5 min\nno drug\nno drug\n5 min\n", {"x: 5 min": [1, 0, 0, 1], "x: no drug": LIGHT}),
        ("volume\n0\n1\n1\n0\n", {"volume": LIGHT}),
        ("x,fish\n0,A\n1,A\n1,A\n0,A\n", {"x": LIGHT}),
        ("t,x\n0,0\n0.5,1\n1.5,0\n", {"x": LIGHT}),
    ],
)
def test_other_layouts(read, content, expected):
    assert read(content) == expected


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#DIV/0!"])
def test_a_missing_value_keeps_its_frame(read, gap):
    np.testing.assert_equal(read(f"x\n1\n{gap}\n3\n4\n"), {"x": [1, np.nan, 3, 4]})
    np.testing.assert_equal(read(f"x\n{gap}\n2\n3\n4\n"), {"x": [np.nan, 2, 3, 4]})


def test_rows_follow_a_range_of_frames(read):
    whole = "x\n" + "\n".join(map(str, range(10)))
    assert read(whole, first=3, total=10) == {"x": [3, 4, 5, 6]}
    assert read("x\n3\n4\n5\n6", first=3, total=10) == {"x": [3, 4, 5, 6]}
    timed = "time,x\n" + "\n".join(f"{i / 2},{i}" for i in range(10))
    assert read(timed, first=3, total=10) == {"x": [3, 4, 5, 6]}


def test_a_faster_table_is_averaged_over_each_frame(read):
    values = np.random.default_rng(0).integers(0, 9, 40)
    found = read("time,x\n" + "\n".join(f"{i / 20},{v}" for i, v in enumerate(values)))
    np.testing.assert_allclose(found["x"], values.reshape(4, 10).mean(axis=1))


def test_frames_beyond_the_table_have_no_value():
    found = resample(np.array([2.0, 2.5, 3, 3.5]), np.array([1.0, 3, 5, 5]), np.arange(6.0))
    np.testing.assert_equal(found, [np.nan, np.nan, 2, 5, np.nan, np.nan])


def test_times_serve_without_a_frame_rate_only_with_a_row_per_frame(read):
    assert read(PLAIN, unit="frame")["light"] == LIGHT
    with pytest.raises(InputError, match="--frame-interval"):
        read(PLAIN, frames=8, unit="frame")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,light\n", "no rows"),
        (b"PK\x03\x04\x00", "not a text file"),
        ("x\n1\n2\n3\n", "3 rows.*4 frames"),
        ("x\n1\n2\n3\n4\n5\n", "5 rows.*4 frames"),
        ("0,1\n1,1\n2,0\n3,0\n", "no header"),
        ("time\n0\n0.5\n1\n1.5\n", "no stimulus"),
        ("a;b\n1.234;1\n999;1\n5;1\n6;1\n", "line 2: '1.234'.*thousands"),
        ("time,x\n0,0,5\n0.5,1,5\n1,1\n1.5,2\n", "line 2: there are 3 values under 2"),
        (PLAIN.replace("999", "9o9"), "line 3: '9o9'"),
        (PLAIN.replace("-1.5", "about 1.5"), "line 2: 'about 1.5'"),
        (PLAIN.replace("\n1,", "\n0.25,"), "line 4.*Sort"),
        (PLAIN.replace("\n1,", "\n,"), "line 4.*Fill"),
        ("time,x\n0,0\n500,1\n1000,1\n1500,0\n", r"time \(ms\)"),
        ("time,x\n0,0\n1,1\n2,1\n3,0\n", "'frame'"),
        ("time (s) wheel speed\n0 1\n1 2\n", "3 names, above 2 values"),
        ("time,x\n0 s,0\n500 ms,1\n1,1\n", "line 4: '1'.*no unit"),
        ("time,x\n0 s,0\n0.5 s,1\n1 z,1\n1.5 s,0\n", "line 4: '1 z'"),
        ("time (s),x\n100,0\n101,1\n", "runs from 100"),
    ],
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def messages(stimulus, code):
    return " ".join(notice.message for notice in stimulus.notices if notice.code == code)


def test_a_plain_table_has_no_notice(load):
    assert load(PLAIN).notices == ()


@pytest.mark.parametrize(
    "header", ["time (s) light speed", "time [in s] light speed", "# time light speed"]
)
@pytest.mark.parametrize("unit", ["", " s"])
def test_spaces_do_not_split_a_unit_from_its_name_or_number(read, header, unit):
    rows = f"\n0{unit} 0 5\n0.5{unit} 1 6\n1.5{unit} 0 7\n"
    assert read(header + rows) == {"light": LIGHT, "speed": [5, 6, 6, 7]}


@pytest.mark.parametrize("times", ["0 s|1 s|2 s|3 s", "0|1000 ms|2000 ms|3000 ms", "0s|1,0s|2s|3s"])
def test_times_with_a_unit_are_used_though_there_is_a_row_per_frame(read, times):
    rows = "".join(f"{time};{x}\n" for time, x in zip(times.split("|"), LIGHT, strict=True))
    assert read("time;light\n" + rows) == {"light": [0, 0, 1, 1]}


def test_dates_are_not_used_and_that_is_said(load):
    found = load("time,x\n" + "".join(f"2024-05-01 10:00:0{i},{x}\n" for i, x in enumerate(LIGHT)))
    assert found.columns["x"].tolist() == LIGHT
    assert "'time'" in messages(found, "table_times_ignored")


def test_blank_is_off_where_only_on_is_written(load):
    found = load("time (s),light\n0,\n10,1\n12,\n", frames=40)
    assert found.columns["light"].tolist() == [0] * 20 + [1] * 4 + [0] * 16
    assert found.events == (Event("light", 10, 12),)
    assert "'light'" in messages(found, "table_blank_is_off")
    assert load("light\n\n1\n\n1\n").columns["light"].tolist() == [0, 1, 0, 1]


def test_blank_among_several_values_is_missing_and_that_is_said(load):
    found = load("time (s),light\n0,\n0.5,1\n1,2\n1.5,1\n")
    np.testing.assert_equal(found.columns["light"], [np.nan, 1, 2, 1])
    assert "'light' (1 of 4 frames)" in messages(found, "table_values_missing")


def test_columns_that_give_no_correlation_are_mentioned(load):
    found = load("x,gain,fish\n0,2,A\n1,2,A\n1,2,A\n0,2,A\n")
    assert "'gain'" in messages(found, "table_column_constant")
    assert "'fish'" in messages(found, "table_columns_left_out")


@pytest.mark.parametrize("word", ["loom left", "#2"])
def test_first_and_last_rows_of_words_alone_are_kept(load, word):
    found = load(f"side,speed\n{word},\nrest,1\nrest,2\n{word},\n")
    assert found.columns[f"side: {word}"].tolist() == [1, 0, 0, 1]
    np.testing.assert_equal(found.columns["speed"], [np.nan, 1, 2, np.nan])
    assert not messages(found, "table_rows_left_out")


def test_a_last_row_is_kept_though_its_words_are_new(read):
    found = read("side,speed\nrest,1\nrest,2\nrest,3\nloom left,\n")
    assert found["side: loom left"] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("Fish 3\n" + PLAIN, "line 1 ('Fish 3')"),
        (PLAIN + "Total,2,9\n", "line 6 ('Total, 2, 9')"),
        (PLAIN + "Saved by Ann\n", "line 6 ('Saved by Ann')"),
        (PLAIN + "90,1,1\n", "line 6 ('90, 1, 1'), outside"),
        (PLAIN.replace("\n1,", "\ntime (s),light,speed µm\n1,"), "line 4"),
        ("time,light\n0,0\n0.5,7\n0.5,1\n1.5,0\n", "line 3 ('0.5, 7')"),
        ("side,light\na,0\nb,1\nb,1\na,0\nSaved by Ann\n", "line 6 ('Saved by Ann')"),
        ("side,time,light\na,0,0\nb,0.5,1\na,1.5,0\nSaved by Ann\n", "line 5 ('Saved by Ann')"),
    ],
)
def test_a_row_that_is_left_out_is_mentioned(load, content, line):
    found = load(content)
    assert found.columns["light"].tolist() == LIGHT
    assert line in messages(found, "table_rows_left_out")


def test_events_of_a_column_keep_the_times_of_the_table(load):
    found = load("time,light,odour\n0,0,\n0.6,1,\n0.61,0,fish\n1.2,0,\n2,0,\n")
    assert found.events == (Event("light", 0.6, 0.61), Event("odour: fish", 0.61, 1.2))
    assert load("frame,light\n0,0\n1,1\n3,0\n").events == (Event("light", 0.5, 1.5),)
    assert load("x\n0\n1\n0\n0\n1\n0", first=2, total=6).events == (Event("x", 2, 2.5),)
