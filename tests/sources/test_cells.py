import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from tests.sources.scenes import cells, codes, jaccard, regions
from zclust import Settings, SettingsError, analyze
from zclust.sources.anatomy import Bodies

CELLS = Settings(preset="cells", silent_cells=False)


@pytest.mark.parametrize(("diameter", "sign"), [(4, 1), (8, -1), (16, 1)])
def test_each_cell_is_outlined_and_put_in_its_assembly(diameter, sign):
    movie, truth, assemblies = cells(diameter, frames=200, strength=4 * sign)
    result = analyze(movie, CELLS)
    assert (len(result.cell_traces), result.n_clusters) == (12, 4)
    assert jaccard(result.cells, truth) > 0.65
    assert jaccard(result.labels, assemblies) > 0.7
    assert result.cell_diameter == pytest.approx(diameter, rel=0.5)


def test_a_given_diameter_is_in_unbinned_pixels_and_planes_keep_their_own_cells():
    movie, truth, _ = cells(10, frames=200)
    volume = np.stack([movie, movie[:, ::-1]], axis=1)
    settings = CELLS.updated(bin=2, cell_diameter=10, signal="raw", bleach_correction=False)
    result = analyze(volume, settings.updated(bad_frames="off"))
    assert result.cell_diameter == 10
    assert (len(result.cell_traces), result.n_clusters) == (24, 4)
    binned = volume.reshape(200, 2, len(truth) // 2, 2, -1, 2).mean(axis=(3, 5))
    assert_allclose(result.cell_traces[5], binned[:, result.cells == 6].mean(axis=1), rtol=1e-4)
    finer = result.with_n_clusters(24)
    assert sorted(finer.cell_clusters) == list(range(1, 25))


def rings(shape, centres, diameter):
    y, x = np.indices(shape)
    radius = np.min([np.hypot(y - row, x - column) for row, column in centres], axis=0)
    return np.exp(-0.5 * ((radius - 0.45 * diameter) / (0.12 * diameter)) ** 2)


def test_rings_are_found_in_a_texture_and_none_without_them():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 120)), 1.5)
    centres = [(row, column) for row in range(15, 120, 23) for column in range(15, 120, 23)]
    inside = np.ones(texture.shape, bool)
    assert not Bodies(texture, inside, 10).centres().any()
    found = np.argwhere(Bodies(texture + rings(texture.shape, centres, 10), inside, 10).centres())
    assert np.linalg.norm(found[:, None] - centres, axis=2).min(axis=0).max() < 2
    assert len(found) < 1.3 * len(centres)


def test_silent_cells_are_marked_and_are_no_assembly():
    movie, truth, _ = cells(10, frames=200)
    centres = [(row, column) for row in (30, 60) for column in range(15, 110, 15)]
    result = analyze(movie + 3 * rings(truth.shape, centres, 10), Settings(preset="cells"))
    silent = result.silent_cluster
    assert result.cells_active.sum() == 12
    assert [result.labels[centre] for centre in centres] == [silent] * len(centres)
    assert result.names[silent - 1] == "silent cells"
    assert np.isnan(result.reproducibility[silent - 1])
    assert "silent_cells" in codes(result)
    two = result.with_n_clusters(2)
    assert np.array_equal(two.labels == two.silent_cluster, result.labels == silent)


def test_many_independent_cells_seldom_join_by_chance():
    y, x = np.indices((144, 144))
    truth = (np.hypot(y % 9 - 4, x % 9 - 4) <= 2.5) * (1 + 16 * (y // 9) + x // 9)
    result = analyze(regions(truth, frames=160, strength=6), CELLS)
    assert len(result.cell_traces) > 230
    assert result.n_clusters > 0.95 * len(result.cell_traces)


def test_a_lone_cell_is_not_taken_for_background():
    y, x = np.indices((30, 30))
    truth = (np.hypot(y - 14, x - 12) <= 5).astype(int)
    assert jaccard(analyze(regions(truth, strength=10), CELLS).cells, truth) > 0.7


def test_cells_need_the_evidence():
    with pytest.raises(SettingsError, match="--preset cells"):
        Settings(find_cells=True)
