import threading
import weakref
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tifffile
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal

from zclust import Movie, Settings, open_movie
from zclust.imaging import chunks, graph, store
from zclust.imaging.defects.survey import survey
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.summary import summarise
from zclust.pipeline import Pipeline
from zclust.progress import Cancelled, silent


@pytest.fixture
def unstored(monkeypatch):
    """Small movies go as large ones do: in many tasks, and read again for each pass."""
    monkeypatch.setattr(store.FrameStore, "of", lambda *_, **__: None)
    monkeypatch.setattr(chunks, "TASK_VALUES", 1)


@pytest.mark.usefixtures("unstored")
@pytest.mark.parametrize("shape", [(50, 64, 64), (100, 32, 64)], ids=["long", "whole traces"])
def test_a_huge_chunk_is_computed_once_in_each_pass(simulation, monkeypatch, shape):
    monkeypatch.setattr("zclust.readers.arrays.CHUNK_BYTES", 2**15)
    passes, stream = [], graph.Graph.stream

    def begin(*arguments):
        passes.append([])
        stream(*arguments)

    def note(block, block_id=None):
        passes[-1].append(block_id)
        return block

    monkeypatch.setattr(graph.Graph, "stream", begin)
    data = da.from_array(simulation.movie, shape).map_blocks(note, meta=simulation.movie[:0])
    movie = open_movie(data)
    assert movie.data.numblocks[0] == 25
    Pipeline(movie).run(Settings(clusters=1, time_bin=2))
    # The survey, samples for motion and for artefacts, the artefacts, the summary, the traces,
    # and the traces at the full rate.
    assert [(len(reads), len(set(reads))) for reads in passes if reads] == [(2, 2)] * 7


@pytest.mark.usefixtures("unstored")
@pytest.mark.parametrize("time_bin", [1, 400], ids=["unbinned", "bins of many chunks"])
@pytest.mark.parametrize("stage", [survey, summarise])
def test_few_chunks_are_in_memory_at_once(monkeypatch, time_bin, stage):
    monkeypatch.setattr(graph, "thread_count", lambda: 1)
    alive, most = weakref.WeakValueDictionary(), []

    def read(block, block_id=None):
        alive[block_id] = chunk = np.random.default_rng(block_id[0]).normal(size=block.shape)
        most.append(len(alive))
        return chunk

    movie = Movie(da.zeros((1200, 8, 8), chunks=(12, 8, 8)).map_blocks(read, meta=np.zeros(0)))
    stage(BinnedMovie.of(movie, Grid.of(movie, 1, time_bin)), progress=silent)
    assert len(most) == 100
    assert max(most) <= 5  # a task takes 32 frames, from up to four chunks


@pytest.mark.usefixtures("unstored")
def test_bins_too_long_for_a_task_are_means_however_the_work_is_divided(monkeypatch):
    array, found = np.random.default_rng(0).normal(100, 5, (290, 8, 8)), []
    for threads, length in ((1, 290), (4, 7)):
        monkeypatch.setattr(graph, "thread_count", lambda threads=threads: threads)
        movie = Movie(da.from_array(array, (length, 8, 8)))
        frames = BinnedMovie.of(movie, Grid.of(movie, 1, 70)).without([3])
        found += frames.map(lambda span: span.frames, "", silent)
    array[3] = np.nan
    assert_allclose(found[0], np.nanmean(array[:280].reshape(4, 70, 8, 8), axis=1), rtol=1e-6)
    assert_array_equal(*found)


def test_results_come_in_order_though_the_first_is_the_last_to_finish(monkeypatch):
    monkeypatch.setattr(graph, "thread_count", lambda: 2)
    last_began = threading.Event()

    def work(index):
        if index == 5:
            last_began.set()
        assert index or last_began.wait(60)
        return index

    assert graph.in_parallel(work, range(6), "", silent) == list(range(6))


@pytest.mark.parametrize("n", [1, 3])
def test_parts_are_made_side_by_side_and_added_in_order(monkeypatch, n):
    monkeypatch.setattr(graph, "thread_count", lambda: 2)
    last_began, tasks = threading.Event(), graph.Graph()

    def work(index):
        if index == 5:
            last_began.set()
        assert index or last_began.wait(60)
        return [f"{index}{part} " for part in "abc"[:n]]

    keys = (tasks.add(partial(work, index)) for index in range(6))
    totals = tasks.fold(str.__add__, keys, n, "", silent)
    assert totals == ["0a 1a 2a 3a 4a 5a ", "0b 1b 2b 3b 4b 5b ", "0c 1c 2c 3c 4c 5c "][:n]


def test_cancelling_starts_no_more_tasks():
    begun, tasks = [], graph.Graph()

    def cancel(stage, done, total):
        if done:
            raise Cancelled

    keys = [tasks.add(partial(begun.append, 0))]
    keys += [tasks.add(begun.append, keys[0]) for _ in range(50)]
    with pytest.raises(Cancelled):
        tasks.gather(keys, "", cancel)
    assert begun == [0]


def test_the_global_callbacks_of_another_program_are_left_alone():
    seen = []
    with Callback(pretask=lambda key, *_: seen.append(key)):
        assert graph.in_parallel(abs, [-1], "", silent) == [1]
        assert not seen
        da.ones(1).compute()
        assert seen


def test_a_span_is_one_task_from_its_chunks_to_its_answer(monkeypatch, tmp_path):
    monkeypatch.setattr(store.FrameStore, "of", lambda *_, **__: None)
    monkeypatch.setattr("zclust.readers.images.CHUNK_BYTES", 8 * 64 * 4)
    counts, on_threads = [], graph._on_threads

    def counted(tasks, *others):
        counts.append(len(tasks))
        on_threads(tasks, *others)

    monkeypatch.setattr(graph, "_on_threads", counted)
    values = np.random.default_rng(0).random((320, 8, 8), np.float32)
    tifffile.imwrite(tmp_path / "movie.tif", values)
    movie = open_movie(tmp_path / "movie.tif")
    assert movie.data.numblocks[0] == 40
    spans = BinnedMovie.of(movie, Grid.of(movie, 1, 1)).map(lambda span: span.frames, "", silent)
    assert_array_equal(np.concatenate(spans), values)
    assert counts == [len(spans) + 2]  # and the function and the correction, which all share
