"""The search for cells in one tile: grow an outline from each peak of transients."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.clustering.labels import (
    Labels,
    Rows,
    count_of,
    dots,
    largest,
    paired_dots,
    renumbered,
    sizes_of,
    spread,
    unit,
)
from zclust.sources.anatomy import peaks_of
from zclust.sources.background import LocalMean
from zclust.sources.chance import MAD_OF_NORMAL
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice
from zclust.sources.merging import SAME
from zclust.sources.outlines import in_focus
from zclust.sources.search import SPARSE_SKEWNESS, SharedField, TileSearch
from zclust.sources.spatial_mixture import Allocation, SpatialMixture
from zclust.sources.tile_maps import TileMaps, tested_maps
from zclust.sources.tiling import Tile
from zclust.sources.tissue import TissueModel

BLUR = 1 / 5  # diameters: finer than the matched filter, so that neighbours have their own peaks
CANDIDATE_SKEWNESS, CANDIDATE_SD = 0.5, 2  # above most of the noise, as the tests decide later
OUTLINE_BLUR = 0.7  # pixels: it quiets the noise, and leaves a sharp edge where it is
REACH = 0.6  # diameters from its seed, which lies a little off a cell's centre


def cells_in_tile(
    field: SharedField, model: TissueModel, diameter: float, tile: Tile, frames: NDArray[Any]
) -> TileMaps:
    """Search a tile for cells."""
    curves = field.basis.curves(frames)
    return tested_maps(CellSearch(field, model, curves, Lattice(tile.mask), diameter))


class CellSearch(TileSearch):
    """A search for sources of a cell's size, which starts from their transients.

    Outlines come from the frames in which a cell is active, since a background that is stronger
    than the cell would draw the mixture away. The mixture supplies their evidence, and redraws
    those that have a sharp edge.
    """

    def __init__(
        self,
        field: SharedField,
        model: TissueModel,
        curves: Halves,
        lattice: Lattice,
        diameter: float,
    ) -> None:
        super().__init__(field, model, curves, lattice)
        self._diameter, self._blur = diameter, LocalMean(lattice, BLUR * diameter)
        # A band-pass filter at the size of a cell, as a difference of Gaussians.
        means = map(self._blur.at_two_scales, (curves.signal, curves.noise))
        narrow, self._wide = (Halves(*pair) for pair in zip(*means, strict=True))
        self._band = Halves(narrow.signal - self._wide.signal, narrow.noise - self._wide.noise)
        self._moments = {half: self._moments_of(half) for half in (None, 0, 1)}

    def search(self, mixture: SpatialMixture, half: int | None = None) -> Allocation:
        """Outline a cell around each place whose transients, up or down, exceed its neighbours'."""
        (skewness, sd), lattice = self._moments[half], self.lattice
        sizes = lattice.image(skewness * sd) * np.array([1, -1])[:, None, None, None]
        active = (np.abs(skewness) > CANDIDATE_SKEWNESS) | (sd > CANDIDATE_SD * np.median(sd))
        candidates = (sizes > 0) & lattice.image(active)
        up, down = peaks_of(sizes, candidates, BLUR * self._diameter / 2)
        seeds = np.flatnonzero((up | down)[lattice.mask])
        band, wide = (self._blur.at_pixels(c.fit(half), seeds) for c in (self._band, self._wide))
        events = self._events(band, np.sign(skewness[seeds, None]))
        # The filter leaves an inverted ring round each cell. The wide mean goes against that.
        real = dots(wide, events) > 0
        labels = self._merged(mixture, self._outlines(seeds[real], events[real], half), SAME)
        grown = mixture.fit(labels, mixture.means(labels)).labels
        sharp = np.pad(in_focus(mixture, grown), (0, count_of(labels) - count_of(grown)))
        labels = np.where(spread(grown, sharp), grown, np.where(spread(labels, sharp), -1, labels))
        return self.pruned(mixture, mixture.weigh(largest_pieces(lattice, labels)))

    def distinct(self, labels: Labels) -> NDArray[np.bool_]:
        """Mark the cells with sparse transients, a sharp edge, or transients that repeat well."""
        sparse = largest(labels, np.abs(self._moments[None][0])) > SPARSE_SKEWNESS
        skewed = np.abs(self.skewness(labels)[0]) > SPARSE_SKEWNESS / 2
        repeats = skewed & self._stand_out(labels)
        return np.asarray(sparse | repeats | in_focus(self.mixture, labels))

    def _moments_of(self, half: int | None) -> Rows:
        """Return the skewness and the SD over time of the band-passed movie: (2, n)."""
        functions = self.field.basis.functions
        times = functions[:: max(len(functions) // (2 * functions.shape[1]), 1)]
        traces = self._band.fit(half) @ times.T
        squares = traces * traces
        sd = np.sqrt(squares.mean(axis=1)).clip(1e-10)
        skewness = dots(squares, traces) / len(times) / sd**3
        return self._blur.at_pixels(np.column_stack([skewness, sd])).T

    def _events(self, curves: Rows, signs: Rows) -> Rows:
        """Return the parts of curves that lie over one robust SD from their rest, of length 1."""
        functions = self.field.basis.functions
        traces = signs * curves @ functions.T
        traces -= _medians(traces)[:, None]
        traces -= _medians(np.abs(traces))[:, None] / MAD_OF_NORMAL
        return np.asarray(signs * unit(traces.clip(0) @ functions))

    def _outlines(self, seeds: Labels, events: Rows, half: int | None) -> Labels:
        """Give each seed the pixels around it with over half of its amplitude in its events."""
        lattice, reach = self.lattice, 0.5 + REACH * self._diameter
        side = int(reach) + 1
        distance, windows = (
            np.hypot(*np.mgrid[-side : side + 1, -side : side + 1]),
            lattice.windows(seeds, side),
        )
        inside, own = windows >= 0, np.arange(len(seeds))[:, None, None]
        amplitude = paired_dots(self.curves.signal, windows, events, own)
        if half is not None:
            amplitude += (-1) ** half * paired_dots(self.curves.noise, windows, events, own)
        blurred, mass = (
            ndimage.gaussian_filter(each, OUTLINE_BLUR, axes=(1, 2))
            for each in (amplitude, inside.astype(np.float32))
        )
        amplitude = blurred / mass.clip(1e-6)
        rims = np.where(inside, amplitude, np.nan)[:, distance > reach]
        amplitude -= np.nan_to_num(_medians(rims))[:, None, None]
        middle = np.where(inside, amplitude, 0)[:, distance <= max(self._diameter / 4, 1)]
        share = amplitude / middle.max(axis=1, initial=1e-20)[:, None, None]
        claims = np.nonzero(inside & (distance <= reach) & (share > 1 / 2))
        # A pixel that two cells claim goes to the one in which it is brighter and more central.
        order = np.argsort((share.clip(max=1) - distance / reach / 2)[claims], kind="stable")
        labels = np.full(lattice.n, -1)
        labels[windows[claims][order]] = claims[0][order]
        return largest_pieces(lattice, labels)


def _medians(rows: Rows) -> Rows:
    """Return ``np.nanmedian(rows, axis=1)``. Sorting is several times faster on short rows."""
    ranked, counts = np.sort(rows, axis=1), np.count_nonzero(~np.isnan(rows), axis=1)
    middles = np.column_stack([(counts - 1) // 2, counts // 2])
    return np.asarray(np.take_along_axis(ranked, middles, axis=1).mean(axis=1))


def largest_pieces(lattice: Lattice, labels: Labels) -> Labels:
    """Keep only the largest connected piece of each group."""
    patches = lattice.pieces(labels)
    area = spread(patches, sizes_of(patches) + np.linspace(0, 0.5, count_of(patches)))
    return renumbered(np.where(area >= spread(labels, largest(labels, area)), labels, -1))
