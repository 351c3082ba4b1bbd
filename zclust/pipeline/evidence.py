"""From masked pixels to the clusters, or the cells, that the evidence supports."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zclust.clustering import Clustering, Repeat, Tree
from zclust.clustering.labels import count_of
from zclust.clustering.tree import SPARE_CLUSTERS
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.graph import in_parallel
from zclust.imaging.signal import Signal
from zclust.pipeline.cache import StageCache
from zclust.pipeline.curves import FittedCurves, MaskedPixels, basis_size, bleaching_of, signal_of
from zclust.pipeline.found import Found, FoundCells, Reruns, finest_count, other_seeds
from zclust.pipeline.notices import basis_notices
from zclust.progress import Progress
from zclust.result import Curves
from zclust.settings import Settings
from zclust.sources.cells import find_cells
from zclust.sources.chance import neighbours_agree
from zclust.sources.clusters import find_clusters
from zclust.sources.description import describe_cells, describe_clusters
from zclust.sources.fits import PixelFits
from zclust.sources.model_choice import choose_model
from zclust.sources.stitching import FieldMap
from zclust.sources.tiled_movie import TiledMovie
from zclust.sources.tiling import Tile, tiles_of
from zclust.sources.tissue import REGIONS, TissueModel


@dataclass(frozen=True, eq=False)
class PixelMaps:
    """The model of the tissue, and its maps from all the frames and from each half of them."""

    model: TissueModel
    maps: list[FieldMap]
    description: str


def by_evidence(
    cached: StageCache, pixels: MaskedPixels, settings: Settings, progress: Progress
) -> Found:
    """Keep the clusters that beat chance and are found again."""
    n_basis = cached(basis_size, pixels, settings, progress=progress)
    movie = cached(tile_pixels, pixels, n_basis, settings, progress=progress)
    search = cached(search_pixels, movie, settings, progress=progress)
    clustering = cached(nest_clusters, search, settings, progress=progress)
    signal, curves = cached(fit_sample, pixels, n_basis, movie, search, settings, progress=progress)
    together, reruns = clustering.tree.count > 0, None
    if settings.stability and together:
        seeds = cached(search_again, movie, settings, progress=progress)
        reruns = Reruns(seeds, clustering.repeats)
    notices = basis_notices(pixels, curves, settings)
    return Found(clustering, curves, signal, together, notices, reruns)


def outline_cells(
    cached: StageCache, pixels: MaskedPixels, settings: Settings, progress: Progress
) -> FoundCells:
    """Outline the cells whose activity beats chance, and any that only the mean image shows."""
    n_basis = cached(basis_size, pixels, settings, progress=progress)
    movie = cached(tile_pixels, pixels, n_basis, settings, progress=progress)
    return cached(search_cells, pixels, movie, settings, progress=progress)


def acts_together(curves: FittedCurves, settings: Settings, *, progress: Progress) -> bool:
    """Say whether a sample of pixels or neighbours agree or, failing that, any region holds."""
    if curves.pixels.shared:
        return True
    read = partial(_tiled, curves.pixels, (settings.basis, curves.n_basis), progress=progress)
    sample = read([])
    if neighbours_agree(sample.pilot_curves(), sample.pilot):
        return True
    movie = read(tiles_of(curves.pixels.mask)).seeded(settings.seed)
    return len(find_clusters(movie, REGIONS, progress)[0].clusters) > 0


def tile_pixels(
    pixels: MaskedPixels, n_basis: int, settings: Settings, *, progress: Progress
) -> TiledMovie:
    """Read the traces tile by tile, and measure their noise."""
    return _tiled(pixels, (settings.basis, n_basis), tiles_of(pixels.mask), progress=progress)


def _tiled(
    pixels: MaskedPixels, basis: tuple[str, int], tiles: list[Tile], *, progress: Progress
) -> TiledMovie:
    where = pixels.traces, pixels.summary, pixels.mask, tiles
    return TiledMovie.of(*where, pixels.times, pixels.trend, basis, progress=progress)


def search_pixels(movie: TiledMovie, settings: Settings, *, progress: Progress) -> PixelMaps:
    """Choose the model of the tissue, and find the clusters under it."""
    movie = movie.seeded(settings.seed)
    model = choose_model(movie, settings.background, progress)
    maps = find_clusters(movie, model, progress)
    return PixelMaps(model, maps, describe_clusters(model, filtered=movie.filtered))


def search_cells(
    pixels: MaskedPixels, movie: TiledMovie, settings: Settings, *, progress: Progress
) -> FoundCells:
    """Find the cells, at the given diameter or at an estimated one."""
    summary, movie = pixels.summary, movie.seeded(settings.seed)
    given = settings.cell_diameter and settings.cell_diameter / summary.grid.bin
    where, silent = (movie, pixels.mask, summary.images["mean"]), settings.silent_cells
    cells = find_cells(*where, settings.background, given, progress, with_silent=silent)
    diameter = cells.diameter * summary.grid.bin
    description = describe_cells(cells, diameter, filtered=movie.filtered)
    return FoundCells(cells.labels, cells.silent, diameter, description)


def nest_clusters(search: PixelMaps, settings: Settings, *, progress: Progress) -> Clustering:
    """Put a tree over the clusters, and over their repeats on each half."""
    model, main = search.model, search.maps[0]
    finest = max(count_of(main.clusters) + SPARE_CLUSTERS, finest_count(settings))
    tree, *repeats = in_parallel(partial(_tree, finest), search.maps, "Nesting clusters", progress)
    return Clustering(
        tree,
        "evidence",
        probability=main.probability,
        repeats=tuple(map(Repeat, repeats)),
        description=search.description,
        background=model.background,
        merge_level=model.join,
        gradual=model.gradual and tree.count > 0,
    )


def search_again(
    movie: TiledMovie, settings: Settings, *, progress: Progress
) -> tuple[Repeat, ...]:
    """Search with other seeds."""
    repeats = []
    for seed in other_seeds(settings):
        other = movie.seeded(seed)
        main = find_clusters(other, choose_model(other, settings.background, progress), progress)[0]
        repeats.append(Repeat(_tree(count_of(main.clusters) + SPARE_CLUSTERS, main)))
    return tuple(repeats)


def fit_sample(
    pixels: MaskedPixels,
    n_basis: int,
    movie: TiledMovie,
    search: PixelMaps,
    settings: Settings,
    *,
    progress: Progress,
) -> tuple[Signal, Curves]:
    """Fit every pixel, and keep the curves of the labelled ones that were sampled."""
    sampled, rows = np.unique(search.maps[0].nearest, return_index=True)
    rows = np.sort(rows[sampled >= 0])
    basis = Projection.of(design_matrix(settings.basis, n_basis, pixels.times)).orthonormal
    fits = PixelFits.of(movie, basis, bleaching_of(pixels, settings), rows, progress)
    signal = signal_of(pixels, fits.fading, settings)
    r_squared = (fits.explained / (signal.scale**2 * signal.variation)).clip(0, 1)
    each = ("baseline", "scale", "fading", "level", "variation")
    part = replace(signal, **{name: getattr(signal, name)[rows] for name in each})
    coefficients = part.with_level(part.centred_coefficients(fits.products, basis), basis)
    return signal, Curves(n_basis, basis, coefficients, r_squared, rows)


def _tree(finest: int, found: FieldMap) -> Tree:
    """Return the tree over the sampled pixels, in which every pixel follows its sampled one."""
    tree = Tree.of(found.clusters, found.points, finest, spare=0)
    return replace(tree, leaves=np.append(tree.leaves, np.int32(-1))[found.nearest])
