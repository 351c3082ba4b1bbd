"""Find the clusters of one result again in another result of the same input."""

import numpy as np

from zclust.clustering.labels import Labels
from zclust.clustering.reproducibility import FOUND_AGAIN, best_matches
from zclust.result.labelling import Labelling


def matching_clusters(old: Labelling, new: Labelling) -> dict[int, int]:
    """Pair the clusters that are each other's best match, by a Dice index of a half or more."""
    if old.fit.source.fingerprint != new.fit.source.fingerprint or old.has_pixels != new.has_pixels:
        return {}
    before, after = _on_common_units(old, new)
    (forward, dice), (backward, _) = best_matches(before, after), best_matches(after, before)
    found = np.flatnonzero(dice >= FOUND_AGAIN).tolist()
    return {k + 1: int(forward[k]) + 1 for k in found if backward[forward[k]] == k}


def _on_common_units(old: Labelling, new: Labelling) -> tuple[Labels, Labels]:
    """Return both labellings, from 0, of the cells or pixels of the new one."""
    if not new.has_pixels and old.fit.rois and new.fit.rois:
        clusters = dict(zip(old.fit.rois.ids, old.cell_clusters.tolist(), strict=True))
        return np.array([clusters.get(i, 0) for i in new.fit.rois.ids]) - 1, new.cell_clusters - 1
    source, target, image = old.fit.grid, new.fit.grid, old.labels.astype(np.intp)
    if source.shape[:-2] != target.shape[:-2] or old.settings.plane != new.settings.plane:
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    for axis in (-2, -1):  # the binning or the crop may differ
        centres = target.origin[axis] + (np.arange(target.shape[axis]) + 0.5) * target.bin
        places = ((centres - source.origin[axis]) // source.bin).astype(np.intp)
        inside = (places >= 0) & (places < source.shape[axis])
        image = image.take(places, axis, mode="clip") * inside.reshape(-1, *[1] * (-1 - axis))
    return image.ravel() - 1, new.labels.ravel().astype(np.intp) - 1
