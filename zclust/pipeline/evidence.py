"""From coefficients to the clusters that the evidence supports."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zclust.clustering.labels import Labels, count_of
from zclust.clustering.levels import SPARE_LEVELS, Levels
from zclust.clustering.measures import adjusted_rand_index
from zclust.errors import Notice
from zclust.evidence.cells import Cells, find_cells
from zclust.evidence.chance import neighbours_agree
from zclust.evidence.clusters import Clusters, ClusterSearch, FieldOfView, find_clusters
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice
from zclust.evidence.search import REGIONS
from zclust.functional.basis import Projection, design_matrix
from zclust.imaging.graph import in_parallel
from zclust.imaging.summary import PixelSummary
from zclust.pipeline.curves import FittedCurves
from zclust.progress import Progress
from zclust.result import Stability
from zclust.settings import PRESETS, Settings

STAGE = "Weighing the evidence"
OTHER_SEEDS = 2
_SWEEP_SETTINGS: tuple[str, ...] = ("smoothing", "covariance", "restarts")


@dataclass(frozen=True, eq=False)
class Supported:
    """The clusters that the evidence supports, and the cells if those were looked for."""

    clusters: Clusters
    cells: Cells | None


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


def nest_clusters(found: Supported, settings: Settings, *, progress: Progress) -> list[Levels]:
    """Return the tree over the clusters, and then those over their repeats on each half."""
    maps = found.clusters.map, *found.clusters.repeats
    finest = max(count_of(maps[0].labels) + SPARE_LEVELS, settings.n_clusters or settings.pick or 0)
    if settings.clusters:
        finest = max(finest, settings.clusters[1])
    return in_parallel(
        lambda each: Levels.of(each.labels, each.points, finest), maps, STAGE, progress
    )


def other_seeds(settings: Settings) -> list[int]:
    """Return the seeds with which stability is measured."""
    return [(settings.seed + step) % 2**32 for step in range(1, OTHER_SEEDS + 1)]


def search_stability(
    curves: FittedCurves, found: Supported, settings: Settings, *, progress: Progress
) -> Stability:
    """Search again with other seeds, and compare those maps and the maps of the halves."""
    clusters, field = found.clusters, _field(curves, settings, progress)
    others = (
        _search(replace(field, seed=seed), curves.pixels.summary, settings).clusters
        for seed in other_seeds(settings)
    )
    return Stability(
        count_of(clusters.map.labels),
        clusters.level,
        tuple(_agreement(clusters.map.labels, other.map.labels) for other in others),
        _agreement(*(repeat.labels for repeat in clusters.repeats)),
    )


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


def unused_settings(settings: Settings) -> list[Notice]:
    """Say which settings were changed although the chosen criterion has no use for them."""
    if settings.by_evidence:
        names, remedy = _SWEEP_SETTINGS, "Add --criterion bic to use them."
    else:
        names, remedy = ("background",), "Use --preset activity for that."
    usual = [Settings(preset=preset) for preset in PRESETS]
    unused = [n for n in names if all(getattr(settings, n) != getattr(each, n) for each in usual)]
    if not unused:
        return []
    flags = " and ".join(f"--{name}" for name in unused)
    message = f"With the criterion {settings.criterion!r}, {flags} had no effect. {remedy}"
    return [Notice("settings_unused", message)]


def _search(field: FieldOfView, summary: PixelSummary, settings: Settings) -> Supported:
    if not settings.find_cells:
        return Supported(find_clusters(field, settings.background), None)
    diameter = settings.cell_diameter and settings.cell_diameter / summary.grid.bin
    mean = summary.images["mean"] if settings.silent_cells else None
    return Supported(*find_cells(field, settings.background, diameter, mean))


def _agreement(first: Labels, second: Labels) -> float:
    both = (first >= 0) & (second >= 0)
    return adjusted_rand_index(first[both], second[both]) if both.any() else 0.0
