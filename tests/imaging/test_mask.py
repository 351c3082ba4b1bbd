import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import filters

from zclust import InputError, Movie, Settings, open_movie
from zclust.imaging.grid import Grid
from zclust.imaging.mask import mask_on_grid, resolve_threshold, threshold_mask
from zclust.pipeline import Pipeline


@pytest.fixture(scope="module")
def summary(simulation):
    return Pipeline(open_movie(simulation.movie)).summary(Settings())


@pytest.mark.parametrize("mask_by", ["mean", "sd", "max", "correlation", "activity", "coactivity"])
def test_automatic_threshold_finds_the_tissue(summary, simulation, mask_by):
    mask = threshold_mask(summary, Settings(mask_by=mask_by))
    assert np.mean(mask != (simulation.labels > 0)) < 0.02


def test_numbers_percentiles_and_methods(summary, simulation):
    sd = simulation.movie.std(axis=0, ddof=1)
    assert_array_equal(threshold_mask(summary, Settings(threshold=12.5)), sd > 12.5)
    assert threshold_mask(summary, Settings(threshold="75%")).mean() == 0.25
    assert threshold_mask(summary, Settings(threshold="0%")).all()
    otsu = resolve_threshold(summary, Settings(threshold="otsu"))
    assert otsu == pytest.approx(filters.threshold_otsu(sd), rel=1e-4)


def test_a_hot_pixel_does_not_take_the_mask(simulation):
    movie = simulation.movie.copy()
    movie[::2, 2, 2] = 60000
    mask = threshold_mask(Pipeline(open_movie(movie)).summary(Settings()), Settings())
    assert mask[simulation.labels > 0].mean() > 0.98


def test_tissue_that_fills_the_frame_is_kept(simulation):
    inside = np.s_[18:29, 16:30]
    assert simulation.labels[inside].all()
    settings = Settings(mask_by="activity")
    summary = Pipeline(open_movie(simulation.movie[:, *inside])).summary(settings)
    assert threshold_mask(summary, settings).mean() > 0.97


@pytest.mark.parametrize("kind", ["even", "textured", "interpolated", "fading"])
def test_about_one_pixel_of_noise_in_1000_enters_the_automatic_mask(kind):
    rng = np.random.default_rng(0)
    rate = np.full((200, 160, 160), 30.0)
    rate *= rng.lognormal(0, 0.5, rate.shape[1:]) if kind == "textured" else 1
    rate *= np.geomspace(1, 0.7, 200)[:, None, None] if kind == "fading" else 1
    movie = rng.poisson(rate).astype(np.float32)
    if kind == "interpolated":
        movie = ndimage.uniform_filter(movie, (1, 2, 2))
    settings = Settings(mask_by="coactivity")
    summary = Pipeline(open_movie(movie)).summary(settings)
    assert 0.75 < np.nanstd(summary.image("coactivity")) < 1.1
    assert threshold_mask(summary, settings).mean() < 0.004


def test_the_mask_of_a_real_cortex_changes_little_with_its_length(shared):
    movie, settings = shared / "recordings" / "mouse_cortex.tif", Settings(preset="activity")
    sizes = [
        threshold_mask(
            Pipeline(open_movie(movie, frames=f"0:{n}")).summary(settings), settings
        ).sum()
        for n in (300, 350, 400)
    ]
    assert max(sizes) < 1.1 * min(sizes)


def test_specks_are_removed():
    scale = np.ones((12, 12))
    scale[1, 1] = scale[4, 4:6] = scale[8:10, 8:10] = 50
    movie = scale * np.random.default_rng(0).normal(size=(40, 12, 12))
    summary = Pipeline(open_movie(movie)).summary(Settings())
    sizes = [threshold_mask(summary, Settings(threshold=9, min_area=n)).sum() for n in (1, 2, 3, 5)]
    assert sizes == [7, 6, 4, 0]


def test_a_given_mask_is_brought_to_the_grid():
    grid = Grid.of(Movie(da.zeros((9, 2, 5, 4))), 2, 1)
    image = np.array([[1, 0, 0, 0], [0, 0, 0, 0], [-1, 0, 3, 3], [0, 9, 3, np.nan], [1, 1, 1, 1]])
    expected = [[[False, False], [True, True]]] * 2
    assert mask_on_grid(image, grid).tolist() == expected
    assert mask_on_grid(np.array(expected), grid).tolist() == expected
    with pytest.raises(InputError, match="4 x 5 pixels, but the frames are 2 x 5 x 4"):
        mask_on_grid(image.T, grid)
