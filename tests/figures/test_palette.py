import numpy as np
import pytest
from matplotlib import colormaps
from skimage.color import deltaE_ciede2000, rgb2lab

from zclust.figures.colors import colored
from zclust.figures.palette import cluster_colors, palette


def least_difference(colors):
    lab = rgb2lab(np.array(colors)[None])[0]
    first, second = np.triu_indices(len(lab), 1)
    return deltaE_ciede2000(lab[first], lab[second]).min()


def test_sixty_colours_are_further_apart_than_matplotlib_s():
    theirs = [c for name in ("tab20", "tab20b", "tab20c") for c in colormaps[name].colors]
    assert least_difference(palette(20) / 255) > least_difference(theirs[:20])
    assert least_difference(palette(60) / 255) > max(12, least_difference(theirs))


def test_no_colour_repeats_or_vanishes_on_black_or_white():
    assert len(np.unique(palette(256), axis=0)) == 256
    lightness = rgb2lab(palette(256)[None])[..., 0]
    assert 25 < lightness.min() < lightness.max() < 92


@pytest.mark.parametrize("name", ["viridis", "plasma", "Greys", "RdBu_r"])
def test_the_scales_are_matplotlib_s(name):
    values = np.linspace(-0.1, 1.1, 500)
    expected = colormaps[name](values, bytes=True)[:, :3]
    np.testing.assert_allclose(colored(3 + 2 * values, name, (3, 5)), expected, atol=5)


def painted(result):
    return np.vstack([[0, 0, 0], cluster_colors(result)])[result.pixel_labels]


@pytest.mark.parametrize("g", range(2, 10))
def test_a_cluster_that_keeps_its_pixels_keeps_its_colour(result, g):
    before, after = result.with_g(g), result.with_g(g + 1)
    assert len(np.unique(cluster_colors(after), axis=0)) == after.n_clusters
    shared = np.zeros((before.n_clusters, after.n_clusters))
    np.add.at(shared, (before.pixel_labels - 1, after.pixel_labels - 1), 1)
    old, new = np.nonzero(2 * shared > np.maximum.outer(before.sizes, after.sizes))
    assert len(old)
    np.testing.assert_array_equal(cluster_colors(before)[old], cluster_colors(after)[new])


@pytest.mark.parametrize("name", ["result", "cells"])
def test_the_larger_part_of_a_split_keeps_its_colour_and_name(request, name):
    start = request.getfixturevalue(name)
    start = start.with_name(2, "tectum")
    same = start.with_n_clusters(start.n_clusters)
    np.testing.assert_array_equal(painted(same), painted(start))
    assert same.names == start.names
    for count in range(1, start.n_clusters + 4):
        before, after = start.with_n_clusters(count), start.with_n_clusters(count + 1)
        assert len(np.unique(cluster_colors(after), axis=0)) == count + 1
        assert after.names.count("tectum") == 1
        changed = (painted(before) != painted(after)).any(axis=1)
        (new,), (old,) = set(after.pixel_labels[changed]), set(before.pixel_labels[changed])
        assert after.sizes[new - 1] == changed.sum() <= before.sizes[old - 1] / 2
        if count >= start.n_clusters:
            named = after.labels == after.names.index("tectum") + 1
            assert (start.labels[named] == 2).all()


def test_joining_recolours_one_of_the_clusters_joined(result):
    changed = (painted(result) != painted(result.with_joined([1, 3]))).any(axis=1)
    assert set(result.pixel_labels[changed].tolist()) in ({1}, {3})
