"""What is clustered: raw intensity, dF/F or z-scores, with or without bleaching."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.summary import PixelSummary
from zclust.settings import Settings

MAX_DFF_SD = 4.0  # no indicator's dF/F has a larger SD: only division by almost nothing does


@dataclass(frozen=True, eq=False)
class Signal:
    """The map from n traces to ``(trace - baseline - fading * bleaching) / scale``.

    Attributes
    ----------
    bleaching : (m,)
        A curve of mean 0 and norm 1, or zeros.
    level : (n,)
        The mean of the signal.
    variation : (n,)
        Its sum of squares about that mean.
    """

    baseline: NDArray[np.float32]
    scale: NDArray[np.float32]
    fading: NDArray[np.float32]
    bleaching: NDArray[np.float64]
    level: NDArray[np.float32]
    variation: NDArray[np.float32]

    @classmethod
    def of(
        cls,
        settings: Settings,
        mean: NDArray[np.float32],
        sd: NDArray[np.float32],
        fading: NDArray[np.float32],
        bleaching: NDArray[np.float64],
    ) -> Self:
        """Return the map for traces with these means, SDs and products with ``bleaching``."""
        freedom = len(bleaching) - 1
        # The floor keeps the rounding left of a trace that only fades from being blown up.
        variance = np.maximum(sd**2 - fading**2 / freedom, 1e-4 * sd**2)
        if settings.signal == "raw":
            baseline, scale = np.full_like(mean, settings.offset), np.ones_like(mean)
        elif settings.signal == "ratio":  # the offset was subtracted before the division
            baseline, scale = np.zeros_like(mean), np.ones_like(mean)
        elif settings.signal == "dff":
            baseline, scale = mean, mean - settings.offset
        else:
            baseline, scale = mean, np.sqrt(variance)
        level = (mean - baseline) / scale
        return cls(baseline, scale, fading, bleaching, level, freedom * variance / scale**2)

    def centred_coefficients(
        self, products: NDArray[np.float32], columns: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """Turn the centred traces' products with some columns into the centred signals'."""
        faded = np.outer(self.fading, (self.bleaching @ columns).astype(np.float32))
        return np.asarray((products - faded) / self.scale[:, None])

    def with_level(
        self, centred: NDArray[np.float32], columns: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """Add the signals' means to their centred coefficients."""
        return centred + np.outer(self.level, columns.sum(axis=0).astype(np.float32))


def weak_baseline(summary: PixelSummary, settings: Settings) -> NDArray[np.bool_]:
    """Return the pixels whose mean is too near the camera offset, or below it, to divide by."""
    if settings.signal != "dff":
        return np.zeros_like(summary.usable)
    least = max(1 / MAX_DFF_SD, 3 / np.sqrt(summary.grid.n_frames)) * summary.images["sd"]
    return np.asarray(summary.images["mean"] - settings.offset <= least)
