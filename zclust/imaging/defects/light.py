"""The dim and the bright parts of the field, which tell stray light from fluorescence.

Fluorescence changes where there is tissue, and most where there is most. The lamp, the detector
and stray light change the dim parts too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.defects.survey import Survey

DIM, BRIGHT = 0.25, 0.95  # quantiles of a picture: below, least tissue; above, most
FLAT = 0.02  # of the contrast: dim parts that vary less than this among themselves are empty
# The share of the bright parts' change that fluorescence cannot give the dim parts:
STRAY_ON_TISSUE = 0.5
STRAY_ON_BACKGROUND = 0.1  # which gets only what is scattered


@dataclass(frozen=True, eq=False)
class Tiles:
    """Which tiles of the survey's thumbnails are usable, dim and bright.

    Attributes
    ----------
    background
        Whether the dim tiles hold no tissue.
    swing
        How much their level changes in the ordinary course of the movie.
    """

    usable: NDArray[np.bool_]
    dim: NDArray[np.bool_]
    bright: NDArray[np.bool_]
    background: bool
    swing: float

    @classmethod
    def of(cls, survey: Survey, used: NDArray[np.intp]) -> Self:
        """Rank the tiles by their median over the frames in use."""
        pictures = survey.thumbnails[np.isin(survey.pictured, used)]
        # A tile that is constant is clipped or blanked, and says nothing of the light.
        usable = np.isfinite(pictures).all(axis=0) & (pictures != pictures[:1]).any(axis=0)
        if not usable.any():
            return cls(usable, usable, usable, background=False, swing=0)
        usual = np.median(np.where(usable, pictures, 0), axis=0)
        least, low, high = np.quantile(usual[usable], [1 - BRIGHT, DIM, BRIGHT])
        dim, bright = usable & (usual <= low), usable & (usual >= high)
        flat = bool(low - least < FLAT * (usual[bright].mean() - least))
        swing = np.quantile(np.abs(np.diff(pictures[:, dim].mean(axis=1))), BRIGHT)
        return cls(usable, dim, bright, flat, float(swing))

    @property
    def stray(self) -> float:
        """The share of a change at which it is no fluorescence."""
        return STRAY_ON_BACKGROUND if self.background else STRAY_ON_TISSUE

    def levels(self, thumbnails: NDArray[np.floating]) -> NDArray[np.float64]:
        """Return each thumbnail's dim level, and the bright tiles' excess over it: (2, n)."""
        dim, bright = (
            thumbnails[:, tiles].mean(axis=1, dtype=float) for tiles in (self.dim, self.bright)
        )
        return np.stack([dim, bright - dim])
