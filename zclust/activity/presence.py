"""Whether there is any activity to cluster. Either of two independent signs suffices."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.activity.reduction import noise_edge

CLEAR_SCORE, CLEAR_AREA = 3.0, 4
SPACING = 3  # pixels this far apart share no interpolated noise
MARGIN = 1.5
RISING_SHARE = 0.02


def has_active_patch(activity: NDArray[np.float32], mask: NDArray[np.bool_]) -> bool:
    """Say whether the mask meets a patch whose activity score noise does not reach."""
    patches, _ = ndimage.label(activity > CLEAR_SCORE)
    met = np.unique(patches[mask])
    return bool((np.bincount(patches.ravel())[met[met > 0]] >= CLEAR_AREA).any())


def share_a_time_course(
    traces: NDArray[np.float32], trend: NDArray[np.float64], places: tuple[NDArray[np.intp], ...]
) -> bool:
    """Say whether centred traces have more in common than noise would, however fast it is.

    Fading along ``trend``, a falling curve of norm 1, does not count. Rising along it does.
    """
    blocks = np.column_stack([*places[:-2], places[-2] // SPACING, places[-1] // SPACING])
    apart = traces[np.unique(blocks, axis=0, return_index=True)[1]].astype(np.float64)
    n, m = apart.shape
    fading = apart @ trend
    rest = apart - np.outer(fading, trend)
    norms = np.maximum(np.linalg.norm(rest, axis=1), 1e-2 * np.abs(fading))
    if np.mean(fading / norms * np.sqrt(m) < -6) > RISING_SHARE:
        return True
    rest /= norms[:, None]
    # A few rounds of power iteration find a leading eigenvalue that stands clear of the others.
    probe = np.random.default_rng(0).standard_normal((m, 4))
    for _ in range(6):
        probe = np.linalg.qr(rest.T @ (rest @ probe))[0]
    return bool(np.linalg.norm(rest @ probe, 2) ** 2 > MARGIN * noise_edge(max(m - 2, 1), n))
