"""Whether there is any activity, and whether pixels share it."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.sources.chance import rotated

CLEAR_SCORE, CLEAR_AREA = 3.0, 4
SPACING = 3  # pixels this far apart share no interpolated noise
MARGIN = 1.5  # far beyond the scatter of a leading eigenvalue
RISING_SHARE = 0.02


def has_active_patch(activity: NDArray[np.float32], mask: NDArray[np.bool_]) -> bool:
    """Say whether the mask meets a patch whose activity score noise does not reach."""
    patches, _ = ndimage.label(activity > CLEAR_SCORE)
    met = np.unique(patches[mask])
    return bool((np.bincount(patches.ravel())[met[met > 0]] >= CLEAR_AREA).any())


def share_a_time_course(
    traces: NDArray[np.float32], trend: NDArray[np.float64], places: tuple[NDArray[np.intp], ...]
) -> bool:
    """Say whether centred traces have more in common than when each is rotated in time.

    Fading along ``trend``, a falling curve of norm 1, does not count. Rising along it does, where
    most of what changes is rising.
    """
    blocks = np.column_stack([*places[:-2], places[-2] // SPACING, places[-1] // SPACING])
    apart = traces[np.unique(blocks, axis=0, return_index=True)[1]].astype(np.float64)
    fading = apart @ trend
    rest = apart - np.outer(fading, trend)
    norms = np.maximum(np.linalg.norm(rest, axis=1), 1e-2 * np.abs(fading))
    rising = (fading / norms * np.sqrt(len(trend)) < -6) & (np.abs(fading) > 2 * norms)
    if rising.mean() > RISING_SHARE:
        return True
    rest = (rest / norms[:, None]).astype(np.float32)
    null = rotated(rest, np.random.default_rng(0))
    return _leading_eigenvalue(rest) > MARGIN * _leading_eigenvalue(null)


def _leading_eigenvalue(rows: NDArray[np.float32]) -> float:
    """A few rounds of power iteration find one that stands clear of the others."""
    probe = np.random.default_rng(0).standard_normal((rows.shape[1], 4), np.float32)
    for _ in range(6):
        probe = np.linalg.qr(rows.T @ (rows @ probe))[0]
    return float(np.linalg.norm(rows @ probe, 2) ** 2)
