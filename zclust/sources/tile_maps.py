"""The tasks that run on each tile, and what they hand back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, count_of, unit
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice
from zclust.sources.search import SharedField, TileSearch
from zclust.sources.spatial_mixture import Allocation, SpatialMixture
from zclust.sources.tiling import Tile
from zclust.sources.tissue import TissueModel

SAMPLED_PIXELS = 2**15  # of the whole field, from which finer clusterings are made


@dataclass(frozen=True, eq=False)
class TileMap:
    """The sources that one search found in a tile.

    Attributes
    ----------
    labels, probability : (n,)
        Each pixel's source, and the posterior probability of that.
    sums : (sources, r)
        The sum of each source's curves.
    points : (s, d)
        The mean shape around each of a sample of the labelled pixels, on the tile's axes.
    nearest : (n,)
        Each labelled pixel's nearest sampled one in its own source.
    """

    labels: Labels
    probability: Rows
    sums: Halves
    points: Rows
    nearest: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class TileMaps:
    """The maps of a tile from all the frames, and then from the even and from the odd ones.

    Attributes
    ----------
    clear
        Whether some source is beyond what chance gives anywhere in the field.
    """

    maps: list[TileMap]
    axes: Rows
    clear: bool


def search_tile(
    field: SharedField, model: TissueModel, tile: Tile, frames: NDArray[Any]
) -> TileMaps:
    """Search a tile for sources of any size."""
    return tested_maps(TileSearch(field, model, field.basis.curves(frames), Lattice(tile.mask)))


def tested_maps(search: TileSearch) -> TileMaps:
    """Find the sources that beat chance, and that each half of the frames confirms."""
    found = search.beyond_chance(search.search(search.mixture))
    found = search.outlined(search.mixture, found)
    found = found.keeping(search.distinct(found.labels))
    repeats = []
    for half in (0, 1):
        mixture = search.mixture_of(half)
        again = search.search(mixture, half) if count_of(found.labels) else found
        again = search.outlined(mixture, again)
        repeats.append(tile_map(search, mixture, again, half))
    found = found.keeping(search.confirmed(found.labels, [each.labels for each in repeats]))
    return TileMaps(
        [tile_map(search, search.mixture, found, None), *repeats],
        search.axes,
        search.is_clear(found),
    )


def allocate_tile(
    field: SharedField,
    model: TissueModel,
    means: list[Rows],
    tile: Tile,
    frames: NDArray[Any],
    clusters: Sequence[Labels],
) -> TileMaps:
    """Give each pixel to one of the whole field's clusters, whose curves are known for each map.

    A region then has the same borders in every tile, and a patch too dim to be a source can follow
    a distant cluster. A source keeps the cluster that it was joined to, unless borders are gradual.
    """
    search = TileSearch(field, model, field.basis.curves(frames), Lattice(tile.mask))
    maps = []
    for half, curves, known in zip((None, 0, 1), means, clusters, strict=True):
        mixture, seen = search.mixture_of(half), np.ascontiguousarray(curves @ search.axes)
        free = (known < 0) | model.gradual
        found = mixture.fit(np.where(free, mixture.allocate(seen), known), seen)
        found = search.outlined(mixture, found)
        found = found.relabelled(np.where(tile.core, found.labels, -1))
        maps.append(tile_map(search, mixture, found, half))
    return TileMaps(maps, search.axes, clear=True)


def tile_map(
    search: TileSearch, mixture: SpatialMixture, found: Allocation, half: int | None
) -> TileMap:
    """Summarise a labelling that was made from one half of the frames, or from all."""
    labels, shapes = found.labels, mixture.shapes.signal
    sums = search.sums(labels)
    room = max(SAMPLED_PIXELS * search.lattice.n // search.field.n_masked, 1)
    sampled, nearest = _sample(search.lattice, labels, room)
    return TileMap(
        labels,
        found.probability.copy(),
        sums if half is None else sums.half(half),
        unit(shapes[sampled] + search.lattice.around(sampled, shapes)),
        nearest.astype(np.int32),
    )


def _sample(lattice: Lattice, labels: Labels, room: int) -> tuple[Labels, Labels]:
    """Take one pixel of each source from each square of a grid, as fine as there is room for."""
    labelled = np.flatnonzero(labels >= 0)
    side = int(np.ceil(np.sqrt(max(len(labelled), 1) / room)))
    squares = np.ravel_multi_index(
        (lattice.places[labelled] // (1, side, side)).T, lattice.mask.shape
    )
    keys = labels[labelled] * lattice.mask.size + squares
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    nearest = np.full(len(labels), -1)
    nearest[labelled] = inverse
    return labelled[first], nearest
