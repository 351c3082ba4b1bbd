"""EM on real worker processes, on loopback."""

import logging

import numpy as np
import psutil
import pytest

from zclust.errors import ZclustError
from zclust.mixture import cluster, fit_sweep, problem
from zclust.progress import Cancelled

distributed = pytest.importorskip("distributed")

COUNTS = [2, 3]  # passes remain after the first fit is announced


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def points(blobs, monkeypatch):
    monkeypatch.setattr(cluster, "MIN_FEATURES", 100_000)
    monkeypatch.setattr(problem, "_SAMPLE_POINTS", 2000)
    return blobs(13_000, k=2, separation=3)[0].astype(np.float32)


def fit(points, client, **options):
    return fit_sweep(points, COUNTS, covariance="full", client=client, **options)


def test_the_points_travel_once_and_the_fits_are_those_of_a_local_run(client, points, monkeypatch):
    sent, scatter = [], client.scatter

    def counted(data, **options):
        sent.append(sum(tile.shape[1] for tile in data[0]))
        return scatter(data, **options)

    def busy(dask_worker):
        return dask_worker.state.executed_count, dask_worker.transfer_outgoing_count_total

    monkeypatch.setattr(client, "scatter", counted)
    before = client.run(busy)
    remote, local = fit(points, client), fit(points, None)

    assert (len(sent), sum(sent)) == (2, len(points))
    assert all(after[0] > before[worker][0] + 2 for worker, after in client.run(busy).items())
    for g in COUNTS:
        assert remote.means(g) == pytest.approx(local.means(g), abs=1e-4)
        assert np.mean(remote.allocate(points, g) == local.allocate(points, g)) > 0.999


def test_few_points_stay_at_home(client, points, monkeypatch):
    monkeypatch.setattr(client, "scatter", lambda *_, **__: pytest.fail("points were sent"))
    assert list(fit(points[:1500], client).mixtures) == list(COUNTS)


def test_cancelling_releases_the_points(client, points):
    def shares():
        return [key for key in client.who_has() if key.startswith("list")]

    def cancel(mixture):
        if mixture.g == 2:
            assert len(shares()) >= 2
            raise Cancelled

    with pytest.raises(Cancelled):
        fit(points, client, on_fit=cancel)
    client.submit(int, pure=False).result()  # The scheduler has then seen the releases.
    assert not shares()


def test_a_killed_worker_changes_nothing(client, points):
    def worker_process():
        import os

        return os.getpid()

    killed = []

    def kill(mixture):
        if not killed:
            killed.append(psutil.Process(min(client.run(worker_process).values())))
            killed[0].kill()

    undisturbed = fit(points, client).to_arrays()
    np.testing.assert_equal(fit(points, client, on_fit=kill).to_arrays(), undisturbed)
    client.wait_for_workers(2, timeout=60)
    assert killed[0].pid not in client.run(worker_process).values()


def test_a_connection_that_ends_gets_a_clear_error(client, points):
    with (
        distributed.Client(client.scheduler.address, set_as_default=False) as other,
        pytest.raises(ZclustError, match="scheduler is running"),
    ):
        fit(points, other, on_fit=lambda mixture: mixture.g == 2 and other.close())


def test_a_cluster_without_workers_gets_a_clear_error(client, points, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.1)
    monkeypatch.setattr(client, "nthreads", dict)
    with pytest.raises(ZclustError, match="no workers"):
        fit(points, client)
