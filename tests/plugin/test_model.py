"""The state of the workbench, which needs no window."""

import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import zclust
from zclust.export.archive import save_result
from zclust.imaging.defects.nuisance import Nuisance
from zclust.pipeline import Pipeline
from zclust.plugin.model.columns import Topic, cluster_columns
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.opening import Opener
from zclust.plugin.model.panel_layout import SMALLEST_PANEL, panel_grid, share_canvas
from zclust.plugin.model.session import Session
from zclust.plugin.model.study import StudyDesk
from zclust.plugin.model.worker import Mailbox


class Bench:
    """A session, with the errors that a panel would show."""

    def __init__(self):
        self.session = Session(Mailbox())
        self.desk = StudyDesk(self.session)
        self.opener, self.state = Opener(self.session, self.desk), self.session.exploration
        self.errors = []
        self.session.failed.connect(self.errors.append)
        self.desk.worker.failed.connect(self.errors.append)

    def wait(self, condition=None):
        mailbox, workers = self.session.mailbox, (*self.session.workers, self.desk.worker)
        deadline = time.monotonic() + 120
        while not (condition() if condition else all(w.idle for w in workers) and mailbox.empty):
            assert time.monotonic() < deadline
            time.sleep(0.002)
            mailbox.deliver()

    def open(self, *paths):
        self.opener.open(paths)
        self.wait()

    def run(self):
        self.session.runner.run()
        self.wait()
        assert not self.errors
        return self.session.result


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr("zclust.plugin.model.runner.compile_in_background", lambda: None)
    return Bench()


@pytest.mark.parametrize("extent", [(1, 1), (1, 4), (4, 1)])
@pytest.mark.parametrize("count", [1, 7, 300])
def test_map_and_legible_panels_tile_the_canvas(extent, count):
    canvas = np.array([440.0, 660.0])
    room = share_canvas(canvas, np.array(extent, float))
    drawn = room.zoom * np.array(extent)
    assert (room.offset >= drawn).any(), "they do not overlap"
    around = np.maximum(drawn, room.offset + room.size) - np.minimum(0, room.offset)
    np.testing.assert_allclose(around, canvas)
    grid = panel_grid(room.size, count)
    assert (grid.size <= room.size).all()
    assert (np.divide(grid.size, (grid.rows, grid.columns)) >= SMALLEST_PANEL).all()
    assert grid.capacity >= min(count, 12)


def test_names_and_merges_follow_their_clusters_into_the_next_run(bench, recording):
    session, state, left = bench.session, bench.state, []
    session.edits_left_behind.connect(lambda *told: left.append(told))
    session.edit(preset="paper", clusters="1:8", covariance="spherical")
    bench.open(recording)
    first = bench.run()
    small, second, third = np.argsort(first.sizes)[[0, -2, -1]] + 1
    state.rename(small, "small")
    bench.wait()
    state.select([second, third])
    state.join_selected()
    bench.wait()
    session.edit(threshold=1.02 * session.masking.level)
    after = bench.run()
    assert after.fit is not first.fit
    named = after.labels == after.names.index("small") + 1
    assert np.mean(first.labels[named] == small) > 0.9
    joined = after.labels == np.flatnonzero(after.joined)[0] + 1
    assert np.mean(joined == np.isin(first.labels, [second, third])) > 0.98
    assert (left, session.stale) == ([], False)

    session.masking.restrict(first.labels != small)
    assert "small" not in bench.run().names
    ((before, lost),) = left
    assert before is after
    assert "small" in lost[0]


def test_a_reopened_result_can_be_unmerged_and_its_clusters_restored(bench, result, tmp_path):
    save_result(result.with_joined([1, 2]), tmp_path / "merged.zclust")
    bench.open(tmp_path / "merged.zclust")
    state, asked = bench.state, []
    bench.session.confirm = asked.append
    assert (bench.session.may_replace(), asked) == (True, [])
    state.select(np.flatnonzero(state.result.joined) + 1)
    state.unjoin_selected()
    bench.wait()
    np.testing.assert_array_equal(state.result.labels, result.labels)
    assert not bench.session.may_replace(), "that is an edit too"
    state.select([2])
    state.reject_selected()
    bench.wait()
    np.testing.assert_array_equal(state.result.labels > 0, ~np.isin(result.labels, [0, 2]))
    state.restore()
    bench.wait()
    np.testing.assert_array_equal(state.result.labels, result.labels)


def test_a_mask_tuned_on_the_estimate_keeps_its_size_and_no_run_uses_that(
    bench, recording, monkeypatch
):
    session, gate, summary = bench.session, threading.Event(), Pipeline.summary
    with Pipeline(zclust.open_movie(recording, frames="0:30")) as few:
        estimate = few.summary(session.settings)
    monkeypatch.setattr(Pipeline, "preview", lambda *_: estimate)
    monkeypatch.setattr(Pipeline, "summary", lambda *given: gate.wait(60) and summary(*given))
    bench.opener.open([recording])
    bench.wait(lambda: session.masking.mask is not None)
    session.edit(min_area=1)
    session.set_level(float(np.percentile(estimate.image("coactivity"), 80)))
    session.runner.run()
    assert (session.runner.running, session.runner.clustering) == (True, False)
    gate.set()
    bench.wait()
    assert session.masking.summary is not estimate
    np.testing.assert_array_equal(session.result.fit.mask, session.masking.mask)
    assert session.masking.mask.mean() == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("keeps", [True, False])
def test_calibration_and_stimulus_pass_to_the_next_movie_only_if_asked(
    bench, recording, tmp_path, keeps
):
    session, events = bench.session, tmp_path / "events.csv"
    events.write_text("onset,duration,name\n5,2,tap\n", "utf-8")
    session.edit(preset="paper")
    bench.open(recording)
    bench.open(events)
    session.edit(frame_interval=0.25)
    session.keeps_protocol = keeps
    bench.open(shutil.copy(recording, tmp_path / "next.tif"))
    found = session.movie.frame_interval, session.settings.stimulus
    assert found == ((0.25, events) if keeps else (0.5, None))


def test_the_remedy_for_alternating_frames_reopens_the_movie_and_runs(bench, simulation, tmp_path):
    both = np.repeat(simulation.movie, 2, axis=0)
    both[1::2] = np.random.default_rng(0).poisson(
        simulation.movie.mean(axis=0) / 2, both[1::2].shape
    )
    np.save(tmp_path / "two.npy", both)
    bench.session.edit(preset="paper", clusters="1:3", covariance="spherical")
    bench.open(tmp_path / "two.npy")
    (notice,) = (one for one in bench.run().warnings if one.code == "alternating_frames")
    bench.session.remedy(notice)
    bench.wait()
    np.testing.assert_array_equal(bench.session.movie.data, simulation.movie)
    assert (len(bench.session.result.times), bench.errors) == (len(simulation.movie), [])


def test_the_mask_of_a_ratio_is_drawn_on_the_ratio(bench, simulation, tmp_path):
    session, movie = bench.session, simulation.movie
    np.save(tmp_path / "two.npy", np.stack([movie, np.full_like(movie, 200)], axis=1))
    session.edit(preset="paper", axes="TCYX", reference_channel=1)
    bench.open(tmp_path / "two.npy")
    session.edit(signal="ratio")
    bench.wait()
    np.testing.assert_allclose(
        session.masking.summary.image("mean"), movie.mean(axis=0) / 200, 1e-3
    )


def test_a_cluster_that_follows_movement_is_marked(result):
    shaking = Nuisance("motion", "motion", False, tuple(result.traces[1]))
    quality = replace(result.fit.recording.quality, nuisances=(shaking,))
    fit = replace(result.fit, recording=replace(result.fit.recording, quality=quality))
    columns = cluster_columns(zclust.Result(fit, result.settings), Topic("size"))
    (moves,) = (column for column in columns if column.heading == "Moves")
    assert (moves.text(2), bool(moves.doubtful[1]), all(moves.doubtful)) == ("yes", True, False)


def test_a_table_that_could_be_either_is_asked_about(bench, tmp_path):
    path, rng = tmp_path / "numbers.csv", np.random.default_rng(0)
    values = 50 + np.repeat(rng.normal(0, 5, (60, 2)), 20, axis=1) + rng.normal(size=(60, 40))
    np.savetxt(path, values, delimiter=",")
    bench.open(path)
    question = bench.errors.pop()
    assert (bench.session.input, bench.session.settings.stimulus) == (None, None)
    question.choices["Traces: a cell in each column"]()
    bench.wait()
    result = bench.run()
    assert (result.n_cells, result.settings.cells_in) == (40, "columns")
    bench.state.select_cells([3])
    bench.state.reject_cells()
    bench.wait()
    assert bench.state.result.cell_ids == result.cell_ids[:2] + result.cell_ids[3:]
    assert not bench.session.stale
    assert bench.session.settings.cell_edits
    bench.state.undo()
    bench.wait()
    assert (bench.state.result.n_cells, bench.session.settings.cell_edits) == (40, ())


def test_another_tools_output_is_outlines_for_the_open_movie_if_the_user_says_so(
    bench, recording, tmp_path
):
    rows, columns = np.divmod(np.arange(16), 4)
    cells = [{"ypix": rows + k, "xpix": columns + k, "lam": np.ones(16)} for k in (5, 20)]
    traces = np.random.default_rng(0).normal(100, 1, (2, 100))
    files = {"stat": cells, "F": traces, "Fneu": traces / 2, "iscell": np.ones((2, 2))}
    for name, content in {**files, "ops": {"Ly": 64, "Lx": 64, "fs": 2}}.items():
        np.save(tmp_path / name, content)
    bench.session.edit(preset="paper")
    bench.open(recording)
    bench.open(tmp_path)
    bench.errors.pop().choices["Use its outlines on this movie"]()
    assert (bench.session.settings.rois, bench.session.movie.paths) == (tmp_path, (recording,))


def test_cells_with_positions_are_drawn_there():
    rng = np.random.default_rng(0)
    result, places = zclust.analyze_traces(50 + rng.normal(size=(9, 60))), rng.random((9, 2)) * 300
    assert maps_of(result).cells is None
    fit = replace(result.fit, rois=replace(result.fit.rois, positions=places))
    maps = maps_of(zclust.Result(fit, result.settings))
    pixels = np.rint((places - maps.corner) / maps.step).astype(int)
    assert maps.cells[tuple(pixels.T)].tolist() == list(range(1, 10))
