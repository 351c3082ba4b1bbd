"""Choose the model of the tissue: as little background is set aside as leaves sharp borders."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from zclust.clustering.labels import count_of, sizes_of, totals, unit
from zclust.imaging.graph import in_parallel
from zclust.progress import Progress
from zclust.sources.background import (
    BACKGROUNDS,
    SURROUND,
    Background,
    has_sharp_borders,
    has_sharp_edges,
    is_islands,
    reaches_far,
)
from zclust.sources.chance import holds_out
from zclust.sources.outlines import trimmed
from zclust.sources.search import SPARSE_SKEWNESS, TileSearch
from zclust.sources.tiled_movie import TiledMovie
from zclust.sources.tissue import COMPACT, GRADIENTS, REGIONS, TissueModel

ONE_OBJECT = 0.95  # where one time course holds this much of the signal, it is the finding
BLURRED_SURROUND = 0.6  # diameters: the background of a blurred source changes over its own width


def choose_model(
    movie: TiledMovie, background: Background | Literal["auto"], progress: Progress
) -> TissueModel:
    """Return the first of these models that fits the pilot tile.

    1. Regions that fill the mask, with sharp borders; or one object in a larger frame.
    2. Such regions, once the mean trace is regressed out.
    3. Compact sources in a local background, if they have sharp edges or sparse transients.
    4. Gradients, if what pixels share reaches further than a compact source would.

    A mask of small islands holds no background to estimate, so it stops before the third.
    A ``background`` other than "auto" leaves only the models that have it.
    """

    def tried(*models: TissueModel) -> list[Trial]:
        def report(*_: object) -> None:
            progress("Choosing a model", BACKGROUNDS.index(models[0].background), len(BACKGROUNDS))

        def trial(model: TissueModel) -> Trial:
            return Trial(TileSearch(movie.field, model, curves.map(np.copy), movie.pilot))

        return in_parallel(trial, models, "", report)

    curves = movie.pilot_curves()
    if background == "local":
        return tried(COMPACT)[0].resized
    (regions,) = tried(replace(REGIONS, background="global" if background == "global" else "none"))
    if background == "auto" and not regions.divides:
        small = 2 * movie.field.n_masked < movie.n_usable
        if small and regions.sharp and regions.has_one_time_course:
            return regions.model
        smooth = reaches_far(regions.search.mixture.curves, movie.pilot)
        shared, compact = tried(replace(REGIONS, background="global"), COMPACT)
        if not shared.divides:
            if is_islands(movie.pilot):
                return regions.model
            if compact.count and (compact.sharp or compact.sparse or not smooth):
                return compact.resized
        regions = shared if shared.count else regions
    gradual = regions.count > 1 and not regions.sharp
    return replace(GRADIENTS, background=regions.model.background) if gradual else regions.model


class Trial:
    """What one model finds in the pilot tile."""

    def __init__(self, search: TileSearch) -> None:
        self.search, self.model = search, search.model
        found = search.beyond_chance(search.search(search.mixture))
        self._n_found = np.count_nonzero(found.labels >= 0)
        kept = holds_out(search.sums(found.labels)) & search.is_clear(found)
        self._found = found.keeping(kept)
        self.count = count_of(self._found.labels)

    @cached_property
    def sharp(self) -> bool:
        """Whether the sources have sharp borders and, as regions, are large or fill the mask."""
        search, labels = self.search, self._found.labels
        if not self.model.filled:
            return has_sharp_edges(search.mixture.shapes, search.lattice, labels)
        solid = search.patch_evidence(self._found) > search.null.critical_value()
        # A few patches that are left of many do not touch, and would pass for sharp.
        large = 4 * solid.sum() > self._n_found and self.diameter > 2 * SURROUND
        if not (large or 2 * solid.sum() > search.lattice.n):
            return False
        return has_sharp_borders(search.mixture.curves, search.lattice, np.where(solid, labels, -1))

    @property
    def divides(self) -> bool:
        """Whether there are several sources, with sharp borders."""
        return self.count > 1 and self.sharp

    @property
    def sparse(self) -> bool:
        """Whether the sources' activity is mostly sparse transients, as that of cells is."""
        skewness, energy = self.search.skewness(self._found.labels)
        return bool(np.abs(skewness) @ energy > SPARSE_SKEWNESS * energy.sum())

    @property
    def has_one_time_course(self) -> bool:
        """Whether the labelled pixels' mean curve holds nearly all of their signal."""
        curves = self.search.mixture.curves.map(lambda rows: rows[self._found.labels >= 0])
        along = curves.map(lambda rows: rows @ unit(curves.signal.mean(axis=0)[None]).T)
        return bool(along.energy().sum() > ONE_OBJECT * curves.energy().sum())

    @cached_property
    def diameter(self) -> float:
        """The diameter of a disc of the sources' median area, weighted by their evidence."""
        search = self.search
        patches = search.lattice.pieces(trimmed(search.mixture, self._found.labels, blurred=True))
        weights = totals(patches, self._found.evidence).clip(1e-6)
        area = np.quantile(sizes_of(patches), 0.5, weights=weights, method="inverted_cdf")
        return float(2 * np.sqrt(area / np.pi))

    @property
    def resized(self) -> TissueModel:
        """The compact model with a surround that suits the sources' size and focus."""
        if self.count and not self.sharp:
            return replace(self.model, surround=BLURRED_SURROUND * self.diameter, blurred=True)
        large = self.count and self.diameter > 2 * SURROUND
        return replace(self.model, surround=self.diameter) if large else self.model
