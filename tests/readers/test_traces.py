"""Traces with no movie: tables, NumPy's files, and other tools' results."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from tests.readers.imitations import codes, cut, write
from tests.readers.other_tools import (
    ACCEPTED,
    cell_images,
    traces_of,
    write_caiman,
    write_nwb,
    write_suite2p,
)
from zclust.errors import InputError
from zclust.readers.cells import found
from zclust.readers.tables import stream
from zclust.readers.tables.spreadsheet import read_table
from zclust.readers.traces import AmbiguousTableError, content_of, read_traces, traces_from_array
from zclust.responses.stimulus import load_stimulus
from zclust.settings.reading import Reading

CELLS, TRACES = cell_images(), traces_of(4, 220)
NAMES = ("cell_1", "cell_2", "cell_3", "cell_4")
FRAME = pd.DataFrame(TRACES.T, columns=NAMES)
SECONDS = np.arange(220) / 4
TIMED = FRAME.set_index(pd.Index(SECONDS, name="time (s)"))


@pytest.fixture
def table(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text, "utf-8", newline="")
        return tmp_path / "a.csv"

    return save


def check(path, expected=TRACES, **options):
    traces = read_traces(path, Reading(**options))
    np.testing.assert_allclose(traces.values, expected, rtol=1e-6)
    assert traces.values.dtype == np.float32
    return traces


@pytest.mark.parametrize(
    ("text", "interval", "notices"),
    [
        (FRAME.to_csv(index=False), None, []),
        (FRAME.to_csv(), None, []),
        (FRAME.rename_axis("Frame").to_csv(sep="\t"), None, []),
        (TIMED.to_csv(), 0.25, []),
        (
            TIMED.reset_index()
            .iloc[:, ::-1]
            .set_axis([*NAMES, "t (s)"], axis=1)
            .assign(**FRAME)
            .to_csv(),
            0.25,
            [],
        ),
        (TIMED.to_csv(sep=";", decimal=",", lineterminator="\r\n"), 0.25, []),
        (TIMED.set_axis(pd.Index(1000 * SECONDS + 70, name="Time [ms]")).to_csv(), 0.25, []),
        (TIMED.rename_axis("time").to_csv(), 0.25, ["table_unit_assumed"]),
        (TIMED.rename_axis(None).to_csv(), 0.25, ["table_unit_assumed"]),
        (f"Fish 3\n\n{TIMED.to_csv()}mean,1,2,3,4\n", 0.25, ["table_rows_left_out"] * 2),
        (
            TIMED.assign(stimulus=0, note="x", on=SECONDS // 30).to_csv(),
            0.25,
            ["table_columns_left_out"],
        ),
        (FRAME.T.rename_axis("cell").to_csv(), None, []),
        (
            "Fish 3\n" + FRAME.T.rename_axis("cell").to_csv(lineterminator=",\n"),
            None,
            ["table_rows_left_out"],
        ),
        (FRAME.to_csv(index=False).replace("\n", "\n-,-,-,-\n", 1), None, []),
        (TIMED.rename_axis("Axis [s]").to_csv(), 0.25, []),
        (FRAME.assign(**{"since start, ms": 1000 * SECONDS}).to_csv(), 0.25, []),
        (TIMED.set_axis(TIMED.index + 30).to_csv(), 0.25, ["times_from_first_frame"]),
        (
            FRAME.set_axis(pd.date_range("2020-01-01", periods=220, freq="s")).to_csv(),
            None,
            ["table_columns_left_out"],
        ),
        (FRAME.T.add_prefix("f").to_csv(), None, []),
        (FRAME.T.add_prefix("frame_").to_csv(), None, []),
        (FRAME.T.to_csv(header=False), None, []),
        (TIMED.T.to_csv(), 0.25, ["table_unit_assumed"]),
        (TIMED.T.add_suffix(" s").to_csv(), 0.25, []),
    ],
    ids=range(23),
)
def test_tables(table, text, interval, notices):
    traces = check(table(text))
    assert (traces.ids, traces.frame_interval, codes(traces)) == (NAMES, interval, notices)
    assert content_of(table(text)) == "traces"
    if interval:
        np.testing.assert_allclose(traces.timestamps, SECONDS)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("cells_in", ["rows", "columns"])
def test_tables_without_names(table, header, index, cells_in):
    frame = pd.DataFrame(TRACES if cells_in == "rows" else TRACES.T)
    traces = check(table(frame.to_csv(header=header, index=index)))
    assert traces.ids == ("0", "1", "2", "3")
    assert codes(traces) == ["traces_orientation_assumed"] * (cells_in == "rows")


@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_an_unclear_orientation_is_asked_for(tmp_path, suffix):
    noise, path = np.random.default_rng(0).normal(size=(30, 40)), tmp_path / f"a{suffix}"
    np.save(path, noise) if suffix == ".npy" else np.savetxt(path, noise, delimiter=",")
    with pytest.raises(AmbiguousTableError, match="--cells-in rows") as error:
        read_traces(path)
    check(path, noise, **error.value.choices["30 cells of 40 frames"])
    check(path, noise.T, **error.value.choices["40 cells of 30 frames"])


@pytest.mark.parametrize("ids", [[3, 4, 9, 20], [2, 4, 6, 8]])
def test_the_ids_of_chosen_cells_are_no_frame(table, ids):
    assert check(table(pd.DataFrame(TRACES, ids).to_csv())).ids == tuple(map(str, ids))
    assert check(table(TIMED.set_axis(ids, axis=1).to_csv())).ids == tuple(map(str, ids))


def test_two_measures_of_each_cell_are_pointed_out(table):
    names = ["ROI 1 (340)", "ROI 1 (380)", "ROI 2 (340)", "ROI 2 (380)"]
    assert codes(check(table(TIMED.set_axis(names, axis=1).to_csv()))) == ["table_cells_repeated"]


def test_a_row_per_cell_with_positions(table):
    frame = FRAME.T.rename_axis("id")
    frame.insert(0, "y", [5, 6, 7, 8])
    frame.insert(0, "x", [1, 2, 3, 4])
    frame["area (um2)"] = 90
    assert check(table(frame.to_csv())).positions.tolist() == [[5, 1], [6, 2], [7, 3], [8, 4]]


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A", "inf"])
def test_missing_samples(table, missing):
    expected = TRACES.copy()
    expected[1, 0] = expected[2, 210] = expected[:, 100] = np.nan
    check(
        table(pd.DataFrame(expected.T, columns=NAMES).to_csv(index=False, na_rep=missing)), expected
    )


def test_skipped_frames_keep_their_places(table):
    kept = np.delete(np.arange(220), [50, 51])
    path = table(FRAME.rename_axis("frame").iloc[kept].to_csv())
    assert codes(check(path, TRACES[:, kept])) == ["frames_missing"]
    np.testing.assert_allclose(check(path, TRACES[:, kept], frame_interval=2).timestamps, 2 * kept)


def test_a_range_of_frames(table):
    traces = check(table(TIMED.to_csv()), TRACES[:, 20:50], frames="20:50")
    np.testing.assert_allclose(traces.timestamps, SECONDS[20:50])
    assert (traces.first_frame, traces.recorded_frames) == (20, 220)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("55,1,2O,3,4", "line 222: '2O' in 'cell_2' is not a number"),
        ("55,1,2,5,3,4", "line 222: there are more values than columns"),
        (",1,2,3,4", "line 222: '' in 'time \\(s\\)' is no time"),
    ],
)
def test_a_faulty_row_is_named(table, last, message):
    with pytest.raises(InputError, match=message):
        read_traces(table(f"{TIMED.to_csv()}{last}\n"))


@pytest.mark.parametrize("order", [["time", "cell"], ["cell", "time"]])
def test_a_long_table_is_refused(table, order):
    long = TIMED.rename_axis("time").set_axis(range(4), axis=1).rename_axis(columns="cell").stack()
    path = table(long.rename("dff").reset_index().sort_values(order).to_csv(index=False))
    with pytest.raises(InputError, match="a column for each cell"):
        read_traces(path, Reading(cells_in="columns"))


def test_a_workbook(tmp_path):
    values = TRACES[:, :30].astype(float).round(3)
    TIMED.iloc[:30].astype(float).round(3).to_excel(tmp_path / "a.xlsx")
    assert check(tmp_path / "a.xlsx", values).frame_interval == 0.25


@pytest.mark.parametrize("rois", [["1", "2"], ["(0001-0045)", "(soma 2)"]])
def test_fiji_multi_measure(table, rois):
    columns = {"Label": [f"movie.tif:{n}" for n in range(220)]}
    for roi, trace, x in zip(rois, TRACES, (4, 9), strict=False):
        measures = {"Area": 20, "Mean": trace, "Max": trace + 9, "X": x, "Y": 2 * x}
        columns |= {name + roi: values for name, values in measures.items()}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(1, 221, name=" "))
    traces = check(table(frame.to_csv()), TRACES[:2])
    assert traces.ids == (("Mean1", "Mean2") if rois[0] == "1" else ("0001-0045", "soma 2"))
    assert (traces.positions.tolist(), traces.notices) == ([[8, 4], [18, 9]], ())
    with pytest.raises(InputError, match="One row per slice"):
        read_traces(table(" ,Area,Mean,Min,Max\n1,20,3.5,1,9\n2,22,4.5,1,9\n"))


@pytest.mark.parametrize(
    ("statuses", "kept"),
    [
        ("accepted, undecided, rejected, accepted", [0, 3]),
        ("undecided, undecided, rejected, undecided", [0, 1, 3]),
    ],
)
def test_inscopix(table, statuses, kept):
    body = TIMED.set_axis(SECONDS + 1.7e9).to_csv(header=False).replace(",", ", ")
    path = table(f" , C0, C1, C2, C3\nTime(s)/Cell Status, {statuses}\n{body}")
    properties = "".join(f"C{n},accepted,{n},{10 + n}\n" for n in range(4))
    path.with_name("a-props.csv").write_text(
        f"Name,Status,CentroidX,CentroidY\n{properties}", "utf-8"
    )
    traces = check(path, TRACES[kept])
    assert (traces.ids, traces.frame_interval) == (tuple(f"C{n}" for n in kept), 0.25)
    assert traces.positions.tolist() == [[10 + n, n] for n in kept]
    assert codes(traces) == ["table_columns_left_out"] * (1 not in kept) + [
        "times_from_first_frame"
    ]


@pytest.mark.parametrize(
    ("frame", "content"),
    [
        (pd.DataFrame({"onset": [1.5, 9], "duration": 1, "name": ["a", "b"]}), "stimulus"),
        (pd.DataFrame({"a.started": SECONDS, "a.stopped": SECONDS + 0.1}), "stimulus"),
        (
            pd.DataFrame({"time": SECONDS, "tone": SECONDS % 8 < 1, "puff": SECONDS // 20}),
            "stimulus",
        ),
        (pd.DataFrame({f"odour {n}": 1 * (n == SECONDS // 4) for n in range(12)}), "stimulus"),
        (pd.DataFrame({"speed": TRACES[0], "pupil": TRACES[1]}), "stimulus"),
        (pd.DataFrame({"c1": 1 * (SECONDS < 9), "c2": 1 * (SECONDS > 9)}), "table"),
        (pd.DataFrame({"tail": TRACES[0], "eye": TRACES[1]}), "table"),
    ],
)
def test_a_stimulus_is_not_taken_for_traces(table, frame, content):
    path = table(frame.to_csv(index=False))
    assert content_of(path) == content
    with pytest.raises(InputError, match="--stimulus"):
        read_traces(path)
    assert "table_looks_like_traces" not in codes(load_stimulus(path, SECONDS, "s"))


def test_cells_with_names_of_their_own(table):
    frame = pd.DataFrame(traces_of(12, 40).T, columns=[f"AV{letter}" for letter in "ABCDEFGHIJKL"])
    assert codes(check(table(frame.to_csv()), frame.T)) == ["table_taken_for_traces"]
    assert not check(table(frame.iloc[:, :3].to_csv()), frame.T[:3], cells_in="columns").notices


def test_traces_are_not_taken_for_a_stimulus_in_silence(table):
    assert codes(load_stimulus(table(TIMED.to_csv()), SECONDS, "s")) == ["table_looks_like_traces"]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("is_transposed", [False, True])
def test_npy(tmp_path, monkeypatch, order, is_transposed):
    monkeypatch.setattr(found, "_BLOCK_VALUES", 500)
    np.save(tmp_path / "a.npy", np.array(TRACES.T if is_transposed else TRACES, ">f8", order=order))
    assert codes(check(tmp_path / "a.npy")) == ["traces_orientation_assumed"] * is_transposed
    with pytest.raises(InputError, match="cut off"):
        read_traces(cut(tmp_path / "a.npy", -8))


def test_npz(tmp_path):
    path, xy = tmp_path / "a.npz", np.arange(8).reshape(4, 2)
    np.savez_compressed(path, traces=TRACES, second=-TRACES, xy=xy, fps=4, notes=np.array([{}]))
    traces = check(path)
    assert (traces.frame_interval, traces.positions.tolist()) == (0.25, xy[:, ::-1].tolist())
    np.savez(path, a=-TRACES.T, b=TRACES.T, times=SECONDS, ids=list("wxxz"))
    with pytest.raises(AmbiguousTableError) as error:
        read_traces(path)
    traces = check(path, **error.value.choices["b"])
    assert (traces.ids, traces.frame_interval, traces.notices) == (
        ("w", "x", "x (2)", "z"),
        0.25,
        (),
    )


@pytest.mark.parametrize("form", ["a.npy", "a.npz", "a.csv"])
def test_no_second_copy_is_made(tmp_path, monkeypatch, form):
    monkeypatch.setattr(found, "_BLOCK_VALUES", 4000)
    monkeypatch.setattr(stream, "_LARGE_BYTES", 0)
    monkeypatch.setattr(stream, "_HEAD_ROWS", 4)
    monkeypatch.setattr("zclust.readers.cells.table_layout.SAMPLE_SIDE", 20)
    values, path = np.arange(400 * 400.0).reshape(400, 400) % 97 * 2, tmp_path / form
    {"a.npy": np.save, "a.npz": np.savez, "a.csv": lambda *a: np.savetxt(*a, "%d", ",")}[form](
        path, values
    )
    check(path, values.T, cells_in="columns")
    tracemalloc.start()
    read_traces(path, Reading(cells_in="columns"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.9 * 4 * values.size


def test_arrays():
    assert np.shares_memory(traces_from_array(TRACES).values, TRACES)
    traces = traces_from_array(FRAME.T, SECONDS + 3)
    assert (traces.ids, traces.frame_interval, traces.timestamps[0]) == (NAMES, 0.25, 0)
    assert traces_from_array(FRAME, reading=Reading(cells_in="columns")).ids == NAMES
    spoilt = np.float32([[1, np.inf, 3]])
    for given in spoilt, np.ma.masked_equal([[1, 2, 3]], 2), [[1, None, 3]]:
        np.testing.assert_array_equal(traces_from_array(given).values, [[1, np.nan, 3]])
    assert np.isinf(spoilt[0, 1])
    for arguments in (TRACES[0],), (TRACES.T, SECONDS), ([["a"]],), ([[1, 2], [3]],):
        with pytest.raises(InputError, match="a row per cell"):
            traces_from_array(*arguments)


def test_suite2p(tmp_path):
    neuropil = traces_of(4, 220, seed=1) / 2
    folder = write_suite2p(tmp_path / "plane0", CELLS, TRACES, neuropil, neucoeff=0.5)
    corrected = (TRACES - 0.5 * neuropil)[ACCEPTED]
    for source in tmp_path, folder, folder / "F.npy":
        traces = check(source, corrected)
        assert (traces.ids, traces.frame_interval) == (("0", "1", "3"), 0.2)
    np.testing.assert_allclose(traces.positions[2], [0, 11.66, 16.05], atol=0.01)
    check(folder, TRACES[ACCEPTED], dataset="F")
    check(folder / "Fneu.npy", neuropil[ACCEPTED])
    # The last volume lacks its second plane, which "combined" fills with zeros.
    write_suite2p(tmp_path / "plane1", CELLS, TRACES[:, :-1])
    short = np.c_[TRACES[:, :-1], np.zeros(4)]
    tiled = {"offset": (20, 0), "planes": [0] * 4 + [1] * 4}
    write_suite2p(tmp_path / "combined", np.r_[CELLS, CELLS], np.r_[TRACES, short], **tiled)
    short[:, -1] = np.nan
    for source in tmp_path, tmp_path / "combined":
        check(source, np.r_[TRACES[ACCEPTED], short[ACCEPTED]], dataset="F")
    assert check(tmp_path, TRACES[ACCEPTED, :-1], plane=1).ids[0] == "plane1_0"


def test_caiman_keeps_the_noise(tmp_path):
    residual = traces_of(4, 220, seed=1)
    path = write_caiman(tmp_path / "a.hdf5", CELLS, TRACES, residual)
    traces = check(path, (TRACES + residual)[ACCEPTED])
    assert (traces.ids, traces.frame_interval, content_of(path)) == (("0", "1", "3"), 0.1, "traces")
    np.testing.assert_allclose(traces.positions[2], [11.66, 16.05], atol=0.01)
    check(path, TRACES[ACCEPTED], dataset="C")


def test_nwb(tmp_path):
    series = [
        ("Fluorescence", "cells", {"data": TRACES.T, "timestamps": SECONDS + 30}),
        ("Neuropil", "around", {"data": TRACES, "rate": 2.0, "conversion": 2.0, "offset": 1.0}),
    ]
    path = write_nwb(tmp_path / "a.nwb", CELLS, series=series, movie=np.zeros((3, 20, 30)))
    traces = check(path, TRACES[ACCEPTED])
    assert (traces.ids, traces.frame_interval) == (("100", "101", "103"), 0.25)
    np.testing.assert_allclose(traces.positions[2], [16.05, 11.66], atol=0.01)
    assert check(path, 2 * TRACES[ACCEPTED] + 1, dataset="around").frame_interval == 0.5
    assert (content_of(path), content_of(path, Reading(dataset="cells"))) == ("movie", "traces")
    series[1] = ("Red", *series[1][1:])
    with pytest.raises(AmbiguousTableError, match="--dataset"):
        read_traces(path := write_nwb(tmp_path / "b.nwb", CELLS, series=series))
    assert content_of(path) == "traces"


def test_what_other_paths_hold(tmp_path):
    folder = write_suite2p(tmp_path / "suite2p" / "plane0", CELLS, TRACES)
    np.save(folder.parent / "db.npy", {})
    assert [content_of(path) for path in (tmp_path, folder.parent, folder)] == ["traces"] * 3
    (folder / "data.bin").touch()
    movie = write(tmp_path / "a.tif", CELLS)
    np.save(tmp_path / "b.npy", CELLS)
    assert {content_of(path) for path in (tmp_path, folder, movie, tmp_path / "b.npy")} == {"movie"}
    assert content_of(folder, Reading(dataset="F")) == "traces"
    assert (content_of(folder / "stat.npy"), content_of(tmp_path / "a.doc")) == ("outlines", None)


def test_published_traces(shared):
    path = shared / "traces" / "retina.npz"
    with np.load(path) as archive:
        traces = check(path, archive["traces"])
    assert (traces.frame_interval, traces.notices) == (pytest.approx(0.128), ())


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_of_words_is_found_by_a_name_in_its_header(table, delimiter):
    text = "A study\nanimal,Recording\nf1,a.tif\n2,b.tif\nmean,c.tif\n# The end\n"
    found = read_table(table(text.replace(",", delimiter)), "table", header_has="recording")
    assert found.columns == {
        "animal": ["f1", "2", "mean"],
        "Recording": ["a.tif", "b.tif", "c.tif"],
    }
