"""The compiled parts of a pass against plain NumPy, at sizes that fill no vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from zclust import open_movie
from zclust.imaging.artefacts.projections import Projections
from zclust.imaging.artefacts.terms import AlongLines, LowRank
from zclust.imaging.bilateral import bilateral_sums
from zclust.imaging.defects.correction import Correction
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.grid import Grid
from zclust.imaging.span import Span
from zclust.progress import silent

SHAPE = 11, 2, 37, 43


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


@pytest.mark.parametrize("dtype", [np.uint16, np.int8, np.float64])
@pytest.mark.parametrize("share", [0.02, 0.7, 1], ids=["sparse", "dense", "whole"])
def test_any_pixels_of_a_span_are_those_of_the_corrected_frames(monkeypatch, dtype, share):
    monkeypatch.setattr("zclust.imaging.span.BAND_PIXELS", 700)
    rng = np.random.default_rng(0)
    movie, constant = rng.integers(1, 100, SHAPE).astype(dtype), rng.random(SHAPE[1:]) < 0.1
    levels = rng.uniform(0.5, 2, (11, 2)).astype(np.float32)
    low_rank = LowRank(1, normal(11, 3), normal(3, 37 * 43))
    rows = AlongLines(0, normal(11, 37, 1), normal(37, 43))
    columns = AlongLines(1, normal(11, 1, 43), normal(37, 43, seed=1))
    correction = Correction(levels, constant, terms=(low_rank, rows, columns))
    span = Span(0, [movie[:4], movie[4:]], correction, np.zeros((2, 4), int))

    gain, offset = levels.T.reshape(2, -1, 1, 1, 1)
    expected = np.where(constant, movie, (movie - offset) / gain)
    expected[:, 1] -= (low_rank.traces @ low_rank.footprints).reshape(11, 37, 43)
    for term in (rows, columns):
        expected[:, term.plane] -= term.traces * term.footprint
    assert_allclose(span.frames, expected, atol=1e-4)
    pixels = np.flatnonzero(rng.random(constant.size) < share)
    mean, found = normal(len(pixels)), np.full((len(pixels), 11), np.nan)
    for band, block in span.traces(pixels, mean):
        found[band] = block
    assert_allclose(found, (expected.reshape(11, -1)[:, pixels] - mean).T, atol=1e-4)


def test_projections_are_sums_over_tiles_and_the_ends_of_lines():
    values, probes = normal(*SHAPE), normal(2, 2, 37, 43)
    movie = open_movie(values, axes="TZYX")
    seen = Projections.of(BinnedMovie.of(movie, Grid.of(movie, 1, 1)), probes, silent)

    def tiles(images, side):
        bands = np.add.reduceat(images, range(0, 37, side), axis=-2)
        return np.add.reduceat(bands, range(0, 43, side), axis=-1)

    def ends(lines, third):
        return np.stack([lines[..., :third].mean(-1), lines[..., -third:].mean(-1)], axis=-1)

    assert_allclose(seen.mean, values.mean(axis=0), atol=1e-5)
    assert_allclose(seen.scores, tiles(values[:, :, None] * probes, 8), atol=1e-4)
    assert_allclose(seen.blocks, tiles(values, seen.block), atol=1e-4)
    assert_allclose(seen.rows, ends(values, 14), atol=1e-5)
    assert_allclose(seen.columns, ends(values.swapaxes(2, 3), 12), atol=1e-5)


@pytest.mark.parametrize("radius", [2, 5])
def test_bilateral_sums_equal_those_over_all_pairs(radius):
    values, trust, guide, variance = normal(4, 9, 35)
    trust, variance = trust.clip(0, 1), 0.1 + variance**2
    found = bilateral_sums(values, trust, [(guide, variance), (values, 3.0)], radius)

    def gaps(image):
        return (image.reshape(-1, 1) - image.ravel()) ** 2

    unlike = gaps(guide) / (variance.reshape(-1, 1) + variance.ravel()) + gaps(values) / 6
    near = sum(map(gaps, np.indices(values.shape))) <= radius**2 + 1
    weights = np.exp(-unlike) * np.outer(trust, trust) * near
    np.fill_diagonal(weights, 1)
    expected = weights @ values.ravel(), weights.sum(axis=1), (weights**2).sum(axis=1)
    assert_allclose(found.reshape(3, -1), expected, atol=1e-4)
