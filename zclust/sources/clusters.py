"""Cluster the pixels in two levels: find sources tile by tile, and then join the sources."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zclust.clustering.assemblies import Assemblies
from zclust.clustering.labels import Labels, Rows, regrouped
from zclust.progress import Progress
from zclust.sources.merging import disattenuated
from zclust.sources.stitching import FieldMap, field_map, stitched
from zclust.sources.tile_maps import TileMaps, allocate_tile, search_tile
from zclust.sources.tiled_movie import TiledMovie
from zclust.sources.tissue import TissueModel

MAPS = 3  # from all the frames, from the even ones and from the odd ones


def find_clusters(movie: TiledMovie, model: TissueModel, progress: Progress) -> list[FieldMap]:
    """Return the map from all the frames, and then those from each half of them."""
    field, tiles = movie.field, movie.tiles
    found = movie.traces.map(partial(search_tile, field, model), tiles, "Finding sources", progress)
    joined = [
        _joined(movie, model, found, index, partial(progress, "Joining sources", index, MAPS))
        for index in range(MAPS)
    ]
    clusters, curves = [each[0] for each in joined], [each[1] for each in joined]
    if model.filled and len(curves[0]):
        task = partial(allocate_tile, field, model, curves)
        found = movie.traces.map(
            task, tiles, "Drawing borders", progress, list(zip(*clusters, strict=True))
        )
        clusters = [[each.maps[index].labels for each in found] for index in range(MAPS)]
    return [field_map(tiles, found, k, clusters[k], field.n_masked) for k in range(MAPS)]


def _joined(
    movie: TiledMovie,
    model: TissueModel,
    found: list[TileMaps],
    index: int,
    tick: Callable[[], None],
) -> tuple[list[Labels], Rows]:
    """Return each tile's pixels' clusters in one of the maps, and the clusters' curves."""
    field, maps = movie.field, [each.maps[index] for each in found]
    sources, sums = stitched(movie.tiles, maps, field.n_masked, model.merge_schedule[-1])
    groups = np.full(len(sums.signal), -1)
    if any(each.clear for each in found):
        traces, method = sums.signal @ field.basis.functions.T, Assemblies(model.join, tick)
        # The noise is taken at two standard errors above its estimate, or dim sources would often
        # seem to differ from their cluster.
        noise = (1 - sums.reliability()) * (1 + 4 / np.sqrt(sums.signal.shape[1]))
        groups = method.fit(traces, reliability=1 - noise).groups_
    return [regrouped(own, groups) for own in sources], disattenuated(sums.summed(groups))
