import errno
import io
import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import InputError, Movie, Settings, analyze, open_movie
from zclust.imaging import graph, store, traces
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.pipeline import Pipeline
from zclust.progress import Cancelled

SETTINGS = Settings(clusters=1, bin=2, n_basis=10)


def counted(movie, reads):
    def note(block, block_id=None):
        reads.append(block_id[0])
        return block

    data = da.from_array(movie, chunks=(8, -1, -1))
    return Movie(data.map_blocks(note, meta=movie[:0]))


@pytest.mark.parametrize("in_memory", [2**26, 0], ids=["memory", "temporary file"])
def test_the_movie_is_read_once_whatever_changes_later(simulation, monkeypatch, in_memory):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", in_memory)
    reads = []
    with Pipeline(counted(simulation.movie, reads)) as pipeline:
        for changes in ({}, {"threshold": "80%"}, {"signal": "dff"}, {"n_basis": "auto"}):
            pipeline.run(SETTINGS.updated(**changes))
    assert sorted(reads) == list(range(13))


@pytest.mark.parametrize("preset", ["paper", "activity"])
def test_streaming_and_chunking_change_nothing(simulation, monkeypatch, preset):
    settings = Settings(preset=preset, clusters="1:3", time_bin=2)
    monkeypatch.setattr(traces, "TILE_VALUES", 2**13)
    expected = analyze(simulation.movie, settings)
    monkeypatch.setattr(store.FrameStore, "of", lambda *_, **__: None)
    monkeypatch.setattr(traces, "HELD_BYTES", 0)
    monkeypatch.setattr(graph, "thread_count", lambda: 3)
    found = analyze(Movie(da.from_array(simulation.movie, chunks=(7, 30, 64))), settings)
    assert_array_equal(found.fit.curves.coefficients, expected.fit.curves.coefficients)
    assert_array_equal(found.labels, expected.labels)
    assert_array_equal(found.traces, expected.traces)


def test_cancelling_at_any_stage_leaves_no_thread_and_a_usable_pipeline(simulation):
    settings = Settings(preset="activity", clusters="1:4", motion_correction=True)
    stages = []
    expected = analyze(simulation.movie, settings, progress=lambda stage, *_: stages.append(stage))
    threads = set(threading.enumerate())
    with Pipeline(counted(simulation.movie, [])) as pipeline:
        for wanted in dict.fromkeys(stages):

            def cancel(stage, done, total, wanted=wanted):
                if stage == wanted:
                    raise Cancelled

            with pytest.raises(Cancelled):
                pipeline.run(settings, progress=cancel)
            assert set(threading.enumerate()) <= threads
        assert_array_equal(pipeline.run(settings).labels, expected.labels)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_unbinned_movie_is_copied_to_disk_only_to_spare_decoding_it_again(
    simulation, tmp_path, monkeypatch, compression
):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 0)
    tifffile.imwrite(tmp_path / "movie.tif", simulation.movie, compression=compression)
    for source, copied in ((tmp_path / "movie.tif", bool(compression)), (simulation.movie, False)):
        movie = open_movie(source)
        assert (BinnedMovie.of(movie, Grid.of(movie, 1, 1)).store is not None) == copied


class SmallDisk(io.BytesIO):
    """Writes what there is room for, and then fails as a full disk does."""

    def write(self, data):
        if self.tell() >= 50_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(bytes(data)[: 50_000 - self.tell()])


def test_frames_that_the_disk_has_no_room_for_are_read_again(simulation, monkeypatch):
    file = SmallDisk()
    monkeypatch.setattr(store.FrameStore, "of", lambda *_, **__: store.FrameStore(file))
    with Pipeline(counted(simulation.movie, [])) as pipeline:
        assert_array_equal(pipeline.summary(Settings()).images["max"], simulation.movie.max(axis=0))
        assert len(file.getvalue()) == 50_000
    assert file.closed  # which is what deletes a temporary file on Windows


def test_a_failing_read_is_a_clear_error(simulation):
    def fail(block):
        raise OSError("the share went away")

    data = da.from_array(simulation.movie).map_blocks(fail, meta=np.empty((0, 0, 0), np.uint16))
    with pytest.raises(InputError, match="the share went away"):
        analyze(Movie(data))
