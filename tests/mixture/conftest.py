import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from zclust.mixture.threads import thread_pool
from zclust.progress import silent


@pytest.fixture
def pool():
    with thread_pool(silent) as pool:
        yield pool


@pytest.fixture(autouse=True, scope="module")
def _one_openmp_thread():
    """scikit-learn's k-means crawls on several threads when the machine is busy."""
    with threadpool_limits(1, user_api="openmp"):
        yield


@pytest.fixture(scope="session")
def blobs():
    """Make n points in k groups of equal size and different shapes, and their true labels."""

    def make(n=600, d=4, k=3, seed=0, separation=8.0, shaped=True):
        rng = np.random.default_rng(seed)
        truth = np.arange(n) % k
        noise = rng.normal(size=(n, d))
        if shaped:
            shapes = np.eye(d) + 0.4 * rng.normal(size=(k, d, d))
            noise = np.einsum("nij,nj->ni", shapes[truth], noise)
        return separation * rng.normal(size=(k, d))[truth] + noise, truth

    return make
