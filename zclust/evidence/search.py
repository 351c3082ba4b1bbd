"""One search for clusters: start from local peaks, then merge, refit and prune in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, dots, keeping, largest, sizes_of, spread, totals
from zclust.clustering.reproducibility import FOUND_AGAIN, best_matches, reproducibility
from zclust.evidence.chance import NullDistribution, holds_out
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice
from zclust.evidence.merging import ALIKE, SAME, merged
from zclust.evidence.spatial_mixture import MEMBER_SHARE, Allocation, SpatialMixture

SMALLEST_PATCH = 3  # two pixels are too few to tell a shared signal from interpolation


@dataclass(frozen=True)
class TissueModel:
    """What the search assumes of the tissue.

    Attributes
    ----------
    levels
        The correlation above which components are merged, round by round.
    share, standard_errors
        What a pixel needs in order to be labelled: see :class:`SpatialMixture`.
    filled
        Whether most pixels are expected to belong to some cluster, so that each may join any.
    crowded
        Whether to look again among the unlabelled pixels, as a source beside a stronger one has no
        peak of its own. Round blurred sources, that would only find their rims.
    """

    levels: tuple[float, ...]
    share: float
    standard_errors: float
    filled: bool
    crowded: bool = False

    def mixture(self, curves: Halves, lattice: Lattice) -> SpatialMixture:
        return SpatialMixture(curves, lattice, self.share, self.standard_errors)


REGIONS = TissueModel((SAME,) * 4, MEMBER_SHARE, 0, filled=True)
"""Regions with sharp borders. A dim pixel takes the label of its neighbours."""

SOURCES = TissueModel((SAME, SAME, SAME, 0.8), MEMBER_SHARE, 2, filled=False)
"""Cells and processes in a background. Each pixel needs evidence of its own. A cell has more
activity of its own than a region has, so cells are joined at a lower level in the end."""

GRADIENTS = TissueModel((SAME, 0.8, 0.7, 0.6, *(ALIKE,) * 7), 0.4, 0, filled=True)
"""Activity that varies smoothly. Only coarse maps of it repeat, so components merge further, by
steps, and each explains less of its pixels."""


def search(
    mixture: SpatialMixture, tissue: TissueModel, chance: NullDistribution, tick: Callable[[], None]
) -> Allocation:
    """Return the components that are left, once those that chance often gives are pruned."""
    found = mixture.fit(mixture.start())
    labels = found.labels
    for turn, level in enumerate(tissue.levels):
        tick()
        labels = merged(mixture.shapes, labels, level)
        if tissue.filled and turn:
            labels = mixture.restart(labels)
        elif tissue.crowded and turn == 1:
            labels = mixture.start(labels)
        found = mixture.fit(labels)
        labels = pruned(mixture, found, chance)
    labels = merged(mixture.shapes, labels, tissue.levels[-1])
    return Allocation(labels, found.probability, found.evidence)


def patch_evidence(lattice: Lattice, found: Allocation) -> Rows:
    """Give each pixel the evidence of its whole connected patch."""
    patches = lattice.pieces(found.labels)
    evidence = totals(patches, found.evidence) * (sizes_of(patches) >= SMALLEST_PATCH)
    return spread(patches, evidence)


def pruned(mixture: SpatialMixture, found: Allocation, chance: NullDistribution) -> Labels:
    """Drop specks, and the components that are mostly noise or no stronger than chance."""
    evidence = patch_evidence(mixture.lattice, found)
    sums = mixture.shapes.summed(found.labels)
    kept = largest(found.labels, evidence) > chance.common
    kept &= 2 * sums.energy() > dots(sums.signal, sums.signal)
    # The evidence for joining a known component needs less allowance than that for founding one.
    return keeping(np.where(evidence > chance.common / 2, found.labels, -1), kept)


def beyond_chance(lattice: Lattice, found: Allocation, chance: NullDistribution) -> Allocation:
    """Keep the components whose strongest patch passes the test against rotated curves."""
    evidence = largest(found.labels, patch_evidence(lattice, found))
    kept = chance.exceeded_by(evidence)
    kept &= evidence.max(initial=0) > chance.clear
    return Allocation(keeping(found.labels, kept), found.probability, found.evidence)


def confirmed(shapes: Halves, labels: Labels, repeats: list[Labels]) -> NDArray[np.bool_]:
    """Mark the clusters that one half of the frames finds again, and the other half bears out."""
    held = np.zeros(len(sizes_of(labels)), bool)
    for repeat in repeats:
        match, dice = best_matches(labels, repeat)
        held |= (dice >= FOUND_AGAIN) & spread(match, holds_out(shapes, repeat))
    return np.asarray(held & (reproducibility(labels, repeats) >= FOUND_AGAIN))
