from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import SettingsError, simulate
from zclust.simulation import standard_scene

SAMPLE = Path(__file__).parents[1] / "sample_data"


def test_the_sample_is_small_and_is_the_default_simulation():
    simulation = simulate()
    assert sum(path.stat().st_size for path in SAMPLE.glob("*.tif")) < 5e6
    assert_array_equal(
        tifffile.imread(SAMPLE / "simulated_zebrafish_labels.tif"), simulation.labels
    )
    movie = tifffile.imread(SAMPLE / "simulated_zebrafish.tif")
    assert np.corrcoef(movie.ravel(), simulation.movie.ravel())[0, 1] > 0.95


def test_pixels_follow_their_own_assembly(simulation):
    tissue = simulation.labels > 0
    means = [simulation.movie[:, simulation.labels == k].mean(axis=1) for k in (1, 2, 3, 4)]
    best = np.corrcoef(means, simulation.movie[:, tissue].T)[:4, 4:].argmax(axis=0) + 1
    assert np.mean(best == simulation.labels[tissue]) > 0.99


def test_too_small_a_brain_is_refused():
    with pytest.raises(SettingsError, match="Raise the size"):
        simulate(size=8)
    with pytest.raises(SettingsError, match="Raise the size"):
        standard_scene(size=64)


def test_the_standard_scene_is_the_one_that_the_manual_was_measured_on():
    scene = standard_scene()
    assert scene.labels.sum() == 248_558
    assert [next(scene.frames()).sum() for _ in range(2)] == [33_115_278] * 2
