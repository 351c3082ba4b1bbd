"""Movies on which a search is tempted to find too much, or to lose what is there."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, signal

from tests.sources.scenes import cells, codes, jaccard, regions, transients
from zclust import Settings, analyze, open_movie
from zclust.pipeline import Pipeline
from zclust.sources import tiling
from zclust.sources.lattice import Lattice
from zclust.sources.noise import is_testable, whitening_filter

FILTERS = {
    "gaussian": lambda movie: ndimage.gaussian_filter(movie, 1),
    "rolling": lambda movie: ndimage.uniform_filter(movie, (3, 2, 2)),
    "recursive": lambda movie: signal.lfilter([0.3], [1, -0.7], movie - 100, axis=0) + 100,
}


def noise(frames=300, side=48):
    return np.random.default_rng(0).normal(100, 1, (frames, side, side))


def traces_of(movie):
    return (movie - movie.mean(axis=0)).reshape(len(movie), -1).astype(np.float32)


@pytest.mark.parametrize("kind", FILTERS)
def test_filtered_noise_is_made_white_again(kind):
    frames = traces_of(FILTERS[kind](noise()))
    white = whitening_filter(frames, Lattice(np.ones((1, 48, 48), bool))) @ frames
    before, after = (np.mean(x[1:] * x[:-1]) / np.mean(x * x) for x in (frames, white))
    assert before > 0.6
    assert abs(after) < 0.06
    assert is_testable(frames[:, :-1].T, frames[:, 1:].T)


def test_rounding_does_not_hide_the_noise_that_a_patch_shares():
    frames = traces_of(FILTERS["gaussian"](5 * noise()).round())
    white = whitening_filter(frames, Lattice(np.ones((1, 48, 48), bool))) @ frames
    patches = ndimage.uniform_filter(white.reshape(-1, 48, 48), 3, axes=(1, 2))
    assert abs(np.mean(patches[1:] * patches[:-1]) / np.mean(patches**2)) < 0.15


def test_raw_noise_under_a_strong_signal_needs_no_filter():
    movie = cells(frames=200, neuropil=10)[0]
    frames = traces_of(movie)
    assert whitening_filter(frames, Lattice(np.ones((1, *movie.shape[1:]), bool))) is None
    assert is_testable(frames[:, :-1].T, frames[:, 1:].T)


@pytest.mark.parametrize(
    ("kind", "preset"), [("gaussian", "activity"), ("rolling", "activity"), ("gaussian", "cells")]
)
def test_filtered_movies_give_their_assemblies_and_nothing_else(kind, preset):
    assert analyze(FILTERS[kind](noise()), preset=preset).n_clusters == 0
    movie, _, assemblies = cells(9, neuropil=0)
    result = analyze(FILTERS[kind](movie), preset=preset, silent_cells=False)
    assert result.n_clusters == 4
    assert jaccard(result.labels, assemblies) > 0.65
    assert "denoised" not in codes(result)


def few_components(movie):
    frames = traces_of(movie)
    axes = np.linalg.eigh(frames @ frames.T)[1][:, -12:]
    return 100 + (axes @ (axes.T @ frames)).reshape(movie.shape)


def held_frames(movie):
    """As a codec does, keep each pixel as it was until it has changed enough."""
    kept = movie.copy()
    for before, frame in zip(kept, kept[1:], strict=False):  # noqa: RUF007
        np.copyto(
            frame,
            before,
            where=np.random.default_rng(int(frame[0, 0] * 1e6)).random(frame.shape) < 0.85,
        )
    return kept


@pytest.mark.parametrize(
    ("spoil", "preset"),
    [
        (few_components, "activity"),
        (held_frames, "cells"),
        (lambda movie: ndimage.gaussian_filter(movie, (3, 1, 1)), "paper"),
    ],
)
def test_a_movie_with_no_noise_to_test_against_is_called_denoised(spoil, preset):
    result = analyze(
        spoil(cells(5, frames=200)[0]),
        preset=preset,
        clusters="1:3",
        criterion="evidence" if preset != "paper" else "bic",
    )
    assert "denoised" in codes(result)
    assert np.isnan(result.reproducibility).all()


@pytest.mark.parametrize("preset", ["activity", "cells"])
def test_an_inhibited_assembly_is_found_among_excited_ones(preset):
    excited, _, assemblies = cells(8)
    inhibited = cells(8, strength=-4)[0]
    result = analyze(
        np.where(assemblies == 1, inhibited, excited), preset=preset, silent_cells=False
    )
    assert result.n_clusters == 4
    assert jaccard(result.labels, assemblies) > 0.75


def test_planes_of_sparse_cells_that_coincide_by_chance_are_not_joined():
    rng, (y, x) = np.random.default_rng(0), np.indices((48, 48))
    cell = (np.hypot(y % 8 - 4, x % 8 - 4) <= 2) * (1 + 6 * (y // 8) + x // 8)
    volume = np.stack([cell + 36 * plane * (cell > 0) for plane in range(3)])
    events = np.zeros((109, 120))
    events[np.arange(1, 109), rng.integers(110, size=108)] = 8
    courses = signal.lfilter([1], [1, -0.8], events)
    assert np.sum(np.triu(np.corrcoef(courses[1:]), 1) > 0.75) > 50
    result = analyze(
        rng.normal(100, 1, (120, *volume.shape)) + courses.T[:, volume], preset="activity"
    )
    assert result.n_clusters >= 104


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "SIDE", 32)
    monkeypatch.setattr(tiling, "MARGIN", 8)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("preset", ["activity", "cells"])
def test_cells_on_the_borders_of_tiles_are_whole(preset):
    movie, truth, assemblies = cells(7, neuropil=0.5)
    result = analyze(movie, preset=preset, silent_cells=False)
    assert result.n_clusters == 4
    assert jaccard(result.labels, assemblies) > 0.85
    assert ndimage.label(result.labels > 0)[1] == truth.max()


@pytest.mark.usefixtures("small_tiles")
def test_regions_that_span_many_tiles_are_whole():
    y, x = np.indices((64, 96))
    truth = 1 + (x + y > 70) + (np.hypot(y - 40, x - 64) < 16)
    result = analyze(regions(truth), preset="activity")
    assert result.n_clusters == 3
    assert jaccard(result.labels, truth) > 0.97


def test_the_tiles_cover_each_pixel_once_with_their_cores():
    mask = np.random.default_rng(0).random((2, 300, 400)) < 0.3
    tiles = tiling.tiles_of(mask)
    assert len(tiles) == 2 * 2 * 3
    cores = np.concatenate([tile.rows[tile.core] for tile in tiles])
    assert_array_equal(np.sort(cores), np.arange(mask.sum()))


def test_cells_are_not_taken_for_their_own_background_in_a_mask_of_islands():
    movie, _, assemblies = cells(9, neuropil=0, strength=8)
    rims = ndimage.binary_dilation(assemblies > 0) & (assemblies == 0)
    courses = transients(np.random.default_rng(0), 4, 300)
    owner = ndimage.maximum_filter(assemblies, 3)
    flicker = ndimage.gaussian_filter1d(np.random.default_rng(1).normal(size=300), 2)
    movie[:, rims] += 8 * (courses * (0.5 + flicker)).T[:, owner[rims] - 1]
    result = analyze(movie, preset="activity")
    assert result.background_removed != "local"
    assert np.mean(result.labels[assemblies > 0] > 0) > 0.95


@pytest.mark.parametrize("given", [True, False])
def test_light_from_a_neighbour_does_not_bring_a_cell_into_its_assembly(given):
    rng, (y, x) = np.random.default_rng(0), np.indices((40, 70))
    centres = (20, 12), (20, 35), (20, 52), (20, 59)
    distances = np.array([np.hypot(y - row, x - column) for row, column in centres])
    shared, own = transients(rng, 2, 600)
    courses = np.array([12 * shared, 12 * shared, 12 * shared, 4 * own])
    movie = rng.normal(100, 1, (600, 40, 70)) + np.tensordot(
        courses.T, np.exp(-(distances**2) / 18), 1
    )
    outlines = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < 4.5)

    with Pipeline(open_movie(movie)) as pipeline:
        settings = Settings(preset="cells", silent_cells=False)
        result = pipeline.run(settings, rois=outlines if given else None)
    assert np.corrcoef(movie[:, outlines == 4].mean(axis=1), shared)[0, 1] > 0.25
    first, second, third, neighbour = (result.labels[centre] for centre in centres)
    assert first == second == third != neighbour
