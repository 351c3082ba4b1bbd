import math

import numpy as np

import zclust
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.traces import Traces
from zclust.progress import silent


def test_products_do_not_depend_on_the_order_of_the_sum():
    rng = np.random.default_rng(0)
    values, basis = rng.integers(0, 4000, (16, 5, 4), np.uint16), rng.normal(size=(16, 3))
    movie = zclust.open_movie(values)
    frames = BinnedMovie.of(movie, Grid.of(movie, 1, 1))
    assert len(frames.grid.spans()) == 1
    traces = Traces(frames, np.arange(20), np.zeros(20, np.float32))

    found = traces.project(basis, silent)

    expected = [[math.fsum(y * b) for b in basis.T] for y in values.reshape(16, -1).T]
    np.testing.assert_array_equal(found, np.array(expected, np.float32))
