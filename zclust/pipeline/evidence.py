"""From coefficients to the clusters that the evidence supports."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zclust.clustering import Clustering, Repeat
from zclust.clustering.labels import count_of
from zclust.clustering.tree import SPARE_CLUSTERS, Tree
from zclust.evidence.cells import Cells, find_cells
from zclust.evidence.chance import neighbours_agree
from zclust.evidence.clusters import Clusters, ClusterSearch, FieldOfView, find_clusters
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice
from zclust.evidence.search import REGIONS
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.graph import in_parallel
from zclust.imaging.summary import PixelSummary
from zclust.pipeline.cache import StageCache
from zclust.pipeline.curves import FittedCurves, MaskedPixels, curves_of
from zclust.pipeline.found import Found, FoundCells, Reruns, other_seeds
from zclust.pipeline.notices import basis_notices
from zclust.progress import Progress
from zclust.settings import Settings

STAGE = "Weighing the evidence"


@dataclass(frozen=True, eq=False)
class Supported:
    """The clusters that the evidence supports, and the cells if those were looked for."""

    clusters: Clusters
    cells: Cells | None
    bin: int


def by_evidence(
    cached: StageCache, pixels: MaskedPixels, settings: Settings, progress: Progress
) -> Found:
    """Keep the clusters that beat chance and are found again."""
    curves = curves_of(cached, pixels, settings, progress)
    found = cached(find_supported, curves, settings, progress=progress)
    clustering, cells = cached(nest_clusters, found, settings, progress=progress)
    together, reruns = clustering.tree.count > 0, None
    if settings.stability and together:
        seeds = cached(search_again, curves, settings, progress=progress)
        reruns = Reruns(seeds, clustering.repeats)
    notices = basis_notices(curves, settings)
    return Found(clustering, curves.stored, curves.signal, together, notices, reruns, cells)


def acts_together(curves: FittedCurves, settings: Settings, *, progress: Progress) -> bool:
    """Say whether a sample of pixels or neighbours agree or, failing that, any cluster holds."""
    if curves.pixels.shared:
        return True
    field = _field(curves, settings, progress)
    if neighbours_agree(field.curves, field.lattice):
        return True
    return count_of(ClusterSearch(field, "none", REGIONS).clusters().map.labels) > 0


def find_supported(curves: FittedCurves, settings: Settings, *, progress: Progress) -> Supported:
    """Find the clusters, or the cells and their assemblies."""
    return _search(_field(curves, settings, progress), curves.pixels.summary, settings)


def nest_clusters(
    found: Supported, settings: Settings, *, progress: Progress
) -> tuple[Clustering, FoundCells | None]:
    """Put a tree over the clusters, and over their repeats on each half."""
    clusters, cells = found.clusters, found.cells
    wanted = settings.n_clusters or settings.pick or 0, (settings.clusters or (0, 0))[1]
    finest = max(count_of(clusters.map.labels) + SPARE_CLUSTERS, *wanted)
    tree, *repeats = in_parallel(
        lambda each: Tree.of(each.labels, each.points, finest, spare=0),
        (clusters.map, *clusters.repeats),
        STAGE,
        progress,
    )
    clustering = Clustering(
        tree,
        "evidence",
        probability=clusters.probability,
        repeats=tuple(map(Repeat, repeats)),
        background=clusters.background,
        merge_level=clusters.level,
        gradual=clusters.gradual,
    )
    if cells is None:
        return clustering, None
    count = count_of(cells.labels)
    silent = np.arange(count) >= count - cells.n_silent
    return clustering, FoundCells(cells.labels, silent, cells.diameter * found.bin)


def search_again(
    curves: FittedCurves, settings: Settings, *, progress: Progress
) -> tuple[Repeat, ...]:
    """Search with other seeds."""
    field, summary = _field(curves, settings, progress), curves.pixels.summary
    searches = (_search(replace(field, seed=s), summary, settings) for s in other_seeds(settings))
    maps = (each.clusters.map for each in searches)
    return tuple(Repeat(Tree.of(each.labels, each.points)) for each in maps)


def _field(curves: FittedCurves, settings: Settings, progress: Progress) -> FieldOfView:
    """Return the curves of the odd and the even frames, each of which must determine its fit."""
    pixels, summary, times = curves.pixels, curves.pixels.summary, curves.pixels.times
    basis, signal, noise = curves.projection.orthonormal, curves.centred, curves.difference
    most = max(len(times) // 2, 4)
    if basis.shape[1] > most and not curves.splits_bins:
        coarser = Projection.of(design_matrix(settings.basis, most, times)).orthonormal
        turn = (basis.T @ coarser).astype(np.float32)
        basis, signal, noise = coarser, signal @ turn, noise @ turn
    # What is constant, or only fades, is no evidence that pixels act together.
    trends = np.column_stack([np.ones(len(times)), pixels.trend]).T @ basis
    rest = np.linalg.svd(trends)[2][min(2, basis.shape[1] - 1) :].T.astype(np.float32)
    variation = summary.image("sd") / np.sqrt(summary.noise.clip(1e-30))
    n_active = np.count_nonzero(variation >= np.percentile(variation[pixels.mask], 25))
    return FieldOfView(
        Halves.standardised(signal @ rest, noise @ rest),
        Lattice(pixels.mask),
        (basis @ rest).astype(np.float32),
        int(summary.usable.sum()),
        max(int(n_active), len(signal)),
        settings.seed,
        partial(progress, STAGE, 0, 1),
    )


def _search(field: FieldOfView, summary: PixelSummary, settings: Settings) -> Supported:
    if not settings.find_cells:
        return Supported(find_clusters(field, settings.background), None, summary.grid.bin)
    diameter = settings.cell_diameter and settings.cell_diameter / summary.grid.bin
    mean = summary.images["mean"] if settings.silent_cells else None
    return Supported(*find_cells(field, settings.background, diameter, mean), summary.grid.bin)
