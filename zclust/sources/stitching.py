"""Put the maps of the tiles together, with no seam."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, regrouped, renumbered
from zclust.sources.halves import MOST_AXES, Halves
from zclust.sources.merging import merge_touching
from zclust.sources.tile_maps import TileMap, TileMaps
from zclust.sources.tiling import Tile


def owners(tiles: Sequence[Tile], values: Sequence[NDArray[np.integer]], n: int) -> Labels:
    """Give each of the n masked pixels its value from the tile whose core it is in.

    Where that is -1, any value from another tile's margin stands in, so that a source which only
    one of two tiles found is not cut at their border.
    """
    whole = np.full(n, -1)
    for cores in (False, True):
        for tile, own in zip(tiles, values, strict=True):
            chosen = (tile.core == cores) & (own >= 0)
            whole[tile.rows[chosen]] = own[chosen]
    return whole


def numbered_on(values: Sequence[NDArray[np.integer]], counts: Sequence[int]) -> list[Labels]:
    """Renumber each tile's labels to follow those of the tiles before it."""
    starts = np.cumsum([0, *counts])
    return [
        np.where(each >= 0, each + start, -1) for each, start in zip(values, starts, strict=False)
    ]


def stitched(
    tiles: Sequence[Tile], maps: Sequence[TileMap], n: int, min_correlation: float
) -> tuple[list[Labels], Halves]:
    """Return the field's sources, as labels for each tile, and the sums of their curves.

    Sources of two tiles that have pixels in common are merged as those that touch within one are.
    One that lies wholly in a margin is left to the tile that sees all of it.
    """
    labels = numbered_on([each.labels for each in maps], [len(each.sums.signal) for each in maps])
    sums = Halves(
        *(np.vstack([getattr(m.sums, part) for m in maps]) for part in ("signal", "noise"))
    )
    in_core = np.zeros(len(sums.signal) + 1, bool)
    for tile, own in zip(tiles, labels, strict=True):
        in_core[own[tile.core]] = True
    labels = [np.where(in_core[own], own, -1) for own in labels]
    whole = owners(tiles, labels, n)
    mine = np.concatenate([own[~tile.core] for tile, own in zip(tiles, labels, strict=True)])
    theirs = np.concatenate([whole[tile.rows[~tile.core]] for tile in tiles])
    overlap = (mine >= 0) & (mine != theirs)
    groups = merge_touching(sums, (mine[overlap], theirs[overlap]), min_correlation)
    groups = renumbered(np.where(in_core[:-1], groups, -1))
    return [regrouped(own, groups) for own in labels], sums.summed(groups)


@dataclass(frozen=True, eq=False)
class FieldMap:
    """A clustering of the masked pixels, in terms of a sample of them.

    Attributes
    ----------
    nearest : (n,)
        The sampled pixel that stands for each masked one, or -1 for one without a label.
    probability : (n,)
        The posterior probability of each masked pixel's source.
    clusters : (s,), points : (s, k)
        Each sampled pixel's cluster, and its shape on axes of the whole field.
    """

    nearest: Labels
    probability: Rows
    clusters: Labels
    points: Rows


def field_map(
    tiles: Sequence[Tile], found: Sequence[TileMaps], index: int, clusters: Sequence[Labels], n: int
) -> FieldMap:
    """Put together one of the three maps, given the cluster of each pixel of each tile."""
    maps = [each.maps[index] for each in found]
    kept = [np.where(own >= 0, each.nearest, -1) for each, own in zip(maps, clusters, strict=True)]
    nearest = owners(tiles, numbered_on(kept, [len(each.points) for each in maps]), n)
    labels, labelled = owners(tiles, clusters, n), nearest >= 0
    used, first = np.unique(nearest[labelled], return_index=True)
    pairs = [(each.points, tile.axes) for each, tile in zip(maps, found, strict=True)]
    scatter = sum(axes @ (points.T @ points) @ axes.T for points, axes in pairs)
    common = np.linalg.eigh(scatter)[1][
        :, -min(MOST_AXES, sum(axes.shape[1] for _, axes in pairs)) :
    ]
    points = np.vstack([points @ (axes.T @ common) for points, axes in pairs])
    places = [np.where(own >= 0, np.arange(len(own)), -1) for own in clusters]
    place = owners(tiles, numbered_on(places, [len(own) for own in clusters]), n)
    probability = np.concatenate([*(each.probability for each in maps), np.zeros(1, np.float32)])
    return FieldMap(
        renumbered(nearest), probability[place], renumbered(labels[labelled][first]), points[used]
    )
