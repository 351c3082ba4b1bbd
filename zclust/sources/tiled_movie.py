"""A movie's masked pixels, made ready to be searched tile by tile."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.summary import PixelSummary
from zclust.imaging.traces import Traces
from zclust.progress import Progress
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice
from zclust.sources.noise import whitening_filter
from zclust.sources.search import SharedField
from zclust.sources.tile_store import Frames
from zclust.sources.tile_traces import TileTraces
from zclust.sources.tiling import Tile, pilot_tile, scattered_tile
from zclust.sources.time_basis import TimeBasis

MEAN_PIXELS = 2**13  # whose mean has about 1% of one pixel's noise
PILOT_WEIGHTS = 0.01, 4.0  # bounds on a z-score, so that no pixel is left out and none dominates


@dataclass(frozen=True, eq=False)
class TiledMovie:
    """The traces of the tiles, and what their searches have in common.

    Attributes
    ----------
    pilot, pilot_frames
        The pixels on which a model is chosen for all the tiles, and their traces.
    n_usable
        The number of pixels that the mask was chosen from.
    filtered
        Whether the noise was correlated in time, and is whitened.
    """

    traces: TileTraces
    tiles: list[Tile]
    field: SharedField
    pilot: Lattice
    pilot_frames: Frames
    n_usable: int
    filtered: bool

    @classmethod
    def of(
        cls,
        traces: Traces,
        summary: PixelSummary,
        mask: NDArray[np.bool_],
        tiles: list[Tile],
        times: NDArray[np.float64],
        trend: NDArray[np.float64],
        basis: tuple[str, int],
        *,
        progress: Progress,
    ) -> Self:
        """Read the pilot and any ``tiles``, to be seen in a ``basis`` of this kind and size."""
        n = len(traces.pixels)
        pilot = pilot_tile(mask, np.nan_to_num(summary.surround[mask]).clip(*PILOT_WEIGHTS))
        samples = [pilot, scattered_tile(n, MEAN_PIXELS)]
        store = TileTraces(traces, summary.images["sd"][mask], [*tiles, *samples])
        frames, scattered = store.map(_frames, samples, "Reading traces", progress)
        lattice, parts = Lattice(pilot.mask), len(store.weights)
        whitening = whitening_filter(frames, lattice)
        functions = TimeBasis.of(*basis, times.repeat(parts), trend.repeat(parts), whitening)
        variation = summary.image("sd") / np.sqrt(summary.noise.clip(1e-30))
        n_active = int(np.count_nonzero(variation >= np.percentile(variation[mask], 25)))
        mean_curve = functions.curves(scattered).signal.mean(axis=0)
        field = SharedField(functions, mean_curve, n, max(n_active, n))
        usable = int(summary.usable.sum())
        return cls(store, tiles, field, lattice, frames, usable, whitening is not None)

    def seeded(self, seed: int) -> Self:
        """Return the same with this seed for the rotations of the null."""
        return replace(self, field=replace(self.field, seed=seed))

    def pilot_curves(self) -> Halves:
        """Return the pilot's curves, as a copy that a search may change."""
        return self.field.basis.curves(self.pilot_frames)


def _frames(tile: Tile, frames: Frames) -> Frames:
    return frames
