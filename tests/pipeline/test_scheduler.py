import os
import socket
import uuid
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import InputError, Movie, Settings, ZclustError, analyze
from zclust.cli import main
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.pipeline import scheduler
from zclust.progress import Cancelled, silent

distributed = pytest.importorskip("distributed")

SETTINGS = Settings(clusters="1:2")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def path(simulation, tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", simulation.movie)
    return tmp_path / "movie.tif"


def watched(movie, folder, die_at=None):
    """Return a movie whose chunks note the process that reads them, and may kill it once."""

    def read(block, block_id=None):
        (folder / f"{os.getpid()}.pid").touch()
        if block_id[0] == die_at and not (folder / "killed").exists():
            (folder / "killed").touch()
            psutil.Process().kill()
        return block

    return Movie(da.from_array(movie, chunks=(8, -1, -1)).map_blocks(read, meta=movie[:0]))


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_command_gives_the_local_labels(client, path, tmp_path):
    flags = ["--preset", "activity", "--clusters", "1:2", "--scheduler", client.scheduler.address]
    before = tasks_run(client)
    assert main(["run", str(path), "-o", str(tmp_path / "out"), *flags]) == 0
    assert tasks_run(client) > before
    local = analyze(path, SETTINGS.updated(preset="activity"))
    assert_array_equal(tifffile.imread(tmp_path / "out" / "labels.tif"), local.labels)


@pytest.mark.parametrize("preset", ["activity", "cells"])
def test_workers_search_the_tiles_and_give_the_local_labels(client, simulation, preset):
    movie, settings = np.tile(simulation.movie[:, 16:48], 3), Settings(preset=preset, time_bin=2)
    remote = analyze(movie, settings, scheduler=client.scheduler.address)
    assert remote.n_clusters
    assert_array_equal(remote.labels, analyze(movie, settings).labels)


def test_an_active_client_does_the_reading(client, simulation, tmp_path):
    with distributed.Client(client.scheduler.address):
        result = analyze(watched(simulation.movie, tmp_path), SETTINGS)
    readers = {int(note.stem) for note in tmp_path.glob("*.pid")}
    assert readers
    assert readers <= set(client.run(os.getpid).values())
    assert_array_equal(result.labels, analyze(simulation.movie, SETTINGS).labels)


def test_an_array_that_lives_on_the_cluster(client, simulation):
    with distributed.Client(client.scheduler.address):
        result = analyze(da.from_array(simulation.movie, chunks=(30, -1, -1)).persist(), SETTINGS)
    assert_array_equal(result.labels, analyze(simulation.movie, SETTINGS).labels)


def test_a_pass_on_workers_reads_a_chunk_once_and_can_be_cancelled(client, simulation, tmp_path):
    def read(block):
        (tmp_path / uuid.uuid4().hex).touch()
        return block

    def cancel(stage, done, total):
        if done:
            raise Cancelled

    movie = Movie(da.from_array(simulation.movie, -1).map_blocks(read, meta=simulation.movie[:0]))
    frames = BinnedMovie.of(movie, Grid.of(movie, 1, 1), client)
    spans = frames.map(lambda span: span.frames, "", silent)
    assert (len(spans), len(list(tmp_path.iterdir()))) == (4, 1)
    with pytest.raises(Cancelled):
        frames.map(lambda span: span.frames, "", cancel)
    assert_array_equal(
        np.concatenate(frames.map(lambda span: span.frames, "", silent)), simulation.movie
    )


def test_a_batch_on_the_cluster(client, path, tmp_path):
    (tmp_path / "bad.tif").write_text("no picture")
    inputs = [str(tmp_path / "bad.tif"), str(path), "--clusters", "1:2"]
    flags = ["-o", str(tmp_path / "out"), "--scheduler", client.scheduler.address]
    before = tasks_run(client)
    assert main(["batch", *inputs, *flags]) == 1
    assert tasks_run(client) > before
    labels = tifffile.imread(tmp_path / "out" / "movie" / "labels.tif")
    assert_array_equal(labels, analyze(path, SETTINGS).labels)


def test_a_path_that_the_workers_cannot_see(client, simulation, path, monkeypatch):
    monkeypatch.chdir(path.parent)  # the workers stay where they were
    movie = Movie(da.from_array(simulation.movie), files=(Path(path.name),))
    with pytest.raises(InputError, match=r"cannot see movie\.tif"):
        analyze(movie, SETTINGS, scheduler=client.scheduler.address)


def test_a_killed_worker_changes_nothing(client, simulation, tmp_path):
    movie = watched(simulation.movie, tmp_path, die_at=9)
    result = analyze(movie, SETTINGS, scheduler=client.scheduler.address)
    assert (tmp_path / "killed").exists()
    assert_array_equal(
        result.fit.curves.coefficients, analyze(simulation.movie, SETTINGS).fit.curves.coefficients
    )


def test_tiles_that_are_lost_with_their_workers_are_cut_again(client, simulation):
    killed = []

    def kill(stage, done, total):
        if stage == "Choosing a model" and not killed:
            client.wait_for_workers(2)
            held = client.has_what()
            killed.append(client.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))])
            psutil.Process(killed[0]).kill()

    options = {"scheduler": client.scheduler.address, "progress": kill}
    result = analyze(simulation.movie, preset="activity", **options)
    assert killed
    assert_array_equal(result.labels, analyze(simulation.movie, preset="activity").labels)


def test_an_unreachable_scheduler(simulation, monkeypatch):
    monkeypatch.setattr(scheduler, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ZclustError, match="No dask scheduler answers"):
            analyze(simulation.movie, scheduler=address)
