import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage.measure import block_reduce

from zclust import Movie, Settings, open_movie
from zclust.imaging.binning import bin_blocks
from zclust.imaging.grid import Grid
from zclust.pipeline import Pipeline


def summary_of(movie, **settings):
    with Pipeline(open_movie(movie)) as pipeline:
        return pipeline.summary(Settings(**settings))


@hypothesis_settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    shape=st.lists(st.integers(4, 11), min_size=3, max_size=4),
    bin=st.integers(1, 4),
    time_bin=st.integers(1, 4),
    chunk=st.integers(1, 5),
    dtype=st.sampled_from(["u1", "u2", "i2", "u4", "f4", "f8", "i1", "?"]),
    shrink=st.sampled_from([1, 3, 10, 100]),
)
def test_binning_is_the_block_mean(shape, bin, time_bin, chunk, dtype, shrink):
    limits = np.iinfo(dtype if dtype[0] in "iu" else "i2")
    movie = np.random.default_rng(0).integers(limits.min, limits.max, shape)
    movie = (movie // shrink).astype(dtype)
    grid = Grid.of(Movie(da.from_array(movie)), bin, time_bin)
    used = movie[: grid.n_frames * time_bin]
    binned = bin_blocks(
        np.split(used, range(chunk, len(used), chunk)), [time_bin] * grid.n_frames, grid
    )
    blocks = (time_bin, *[1] * (movie.ndim - 3), bin, bin)
    expected = block_reduce(movie.astype(float), blocks, np.mean)
    assert_allclose(binned, expected[tuple(map(slice, binned.shape))], rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((5000, 1024, 1024), (2, 10)), ((999, 513, 20), (2, 1)), ((500, 30, 512, 512), (1, 1))],
)
def test_automatic_binning(shape, expected):
    grid = Grid.of(Movie(da.zeros(shape, chunks=-1)), "auto", "auto")
    assert (grid.bin, grid.time_bin) == expected


def test_what_binning_leaves_out_is_stated():
    text = Grid.of(Movie(da.zeros((11, 9, 8))), 2, 4).describe()
    assert "3 frames, 1 row." in text


@pytest.mark.parametrize("shape", [(75, 100, 131), (41, 3, 20, 17)])
def test_images_equal_numpys_even_far_from_zero(shape):
    movie = np.random.default_rng(0).normal(60000, 2, shape).round().astype(np.uint16)
    summary = summary_of(movie)
    assert_allclose(summary.images["mean"], movie.mean(axis=0), rtol=1e-7)
    assert_allclose(summary.images["sd"], movie.std(axis=0, ddof=1), rtol=1e-5)
    assert_array_equal(summary.images["max"], movie.max(axis=0))
    steps = np.diff(movie.astype(float), axis=0)
    assert_allclose(summary.noise, np.square(steps).mean(axis=0) / 2, rtol=1e-5)


def test_local_correlation_equals_the_naive_loop():
    noise = np.random.default_rng(0).normal(size=(50, 2, 70, 90))
    movie = 100 + gaussian_filter(noise, (0, 0, 1, 1))
    movie[:, 0, 3, 4] = 7
    image = summary_of(movie).images["correlation"]
    for z, y, x in [(0, 0, 0), (0, 3, 5), (0, 69, 89), (1, 0, 89), (1, 21, 2), (1, 20, 2)]:
        near = [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]
        near = [(v, u) for v, u in near if 0 <= v < 70 and 0 <= u < 90 and (z, v, u) != (0, 3, 4)]
        pairs = [np.corrcoef(movie[:, z, y, x], movie[:, z, v, u])[0, 1] for v, u in near]
        assert image[z, y, x] == pytest.approx(np.mean(pairs), abs=1e-4)


def test_activity_ignores_brightness_and_bleaching():
    rate = np.full((240, 40, 60), 20.0)
    rate[:, 5:15, 5:15] = 2000 * np.geomspace(1, 0.7, 240)[:, None, None]
    rate[:, 25:35, 40:50] += 4 * np.sin(np.arange(240) / 7)[:, None, None]
    image = summary_of(np.random.default_rng(0).poisson(rate)).images["activity"]
    assert image[25:35, 40:50].min() > 3
    image[25:35, 40:50] = 0
    assert image[:20].max() < 1
    assert np.count_nonzero(image > 1) < 10


def test_constant_and_non_finite_pixels_are_counted():
    movie = np.random.default_rng(0).normal(size=(40, 20, 20))
    movie[:, 5, 5:8] = 0.1
    movie[0, 9, 9], movie[39, 10, 9], movie[17, 3, 3] = np.nan, np.inf, -np.inf
    summary = summary_of(movie)
    assert summary.left_out == {"nan": 3, "constant": 3, "border": 0}
    for name in summary.images:
        assert np.isnan(summary.image(name)).sum() == 6


@pytest.mark.parametrize(("bin", "time_bin"), [(1, 1), (2, 4)])
@pytest.mark.parametrize("fill", [0, 37])
def test_padded_borders_are_left_out(bin, time_bin, fill):
    movie = np.random.default_rng(0).poisson(200, (80, 40, 48))
    movie[13, :3] = movie[50:52, :, -5:] = fill
    expected = np.zeros((40 // bin, 48 // bin), bool)
    expected[-(-3 // bin) :, : 43 // bin] = True
    assert_array_equal(summary_of(movie, bin=bin, time_bin=time_bin).usable, expected)


def test_a_ragged_border_is_left_out():
    movie = np.random.default_rng(0).poisson(200, (40, 40, 48))
    movie[7, :20, 0] = movie[7, :9, 1] = 0
    assert summary_of(movie).left_out["border"] == 2 * 40


@pytest.mark.parametrize("rate", [0.01, 0.5, 1.5])
def test_darkness_and_blank_frames_are_no_border(rate):
    movie = np.random.default_rng(0).poisson(rate, (100, 64, 64))
    movie[5] = 0
    assert summary_of(movie).left_out["border"] == 0
