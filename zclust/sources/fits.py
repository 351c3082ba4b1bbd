"""What a result keeps of the pixels' least-squares fits, computed tile by tile."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Rows, dots
from zclust.progress import Progress
from zclust.sources.tile_store import Frames
from zclust.sources.tiled_movie import TiledMovie
from zclust.sources.tiling import Tile
from zclust.sources.time_basis import CHUNK_VALUES


@dataclass(frozen=True, eq=False)
class PixelFits:
    """Products of the n masked pixels' centred traces, in units of intensity.

    Attributes
    ----------
    fading : (n,)
        With the curve of fading.
    explained : (n,)
        The sum of squares of the fit, once that fading is taken off.
    products : (len(rows), r)
        With the basis, for some rows only.
    """

    fading: Rows
    explained: Rows
    products: Rows

    @classmethod
    def of(
        cls,
        movie: TiledMovie,
        basis: NDArray[np.float64],
        fading: NDArray[np.float64],
        rows: NDArray[np.intp],
        progress: Progress,
    ) -> Self:
        """Fit every pixel in an orthonormal basis. ``rows`` rise."""
        store, n = movie.traces, movie.field.n_masked
        columns = np.column_stack([basis, fading]).repeat(len(store.weights), axis=0)
        columns *= np.tile(store.weights, len(basis))[:, None]
        wanted = np.zeros(n, bool)
        wanted[rows] = True
        task = partial(
            _fit_tile, columns.astype(np.float32), (fading @ basis).astype(np.float32), wanted
        )
        fits = cls(*(np.empty(shape, np.float32) for shape in (n, n, (len(rows), basis.shape[1]))))
        parts = store.map(task, movie.tiles, "Fitting traces", progress)
        for tile, (faded, explained, products) in zip(movie.tiles, parts, strict=True):
            own = tile.rows[tile.core]
            fits.fading[own], fits.explained[own] = (
                faded * store.unit[own],
                explained * store.unit[own] ** 2,
            )
            own = own[wanted[own]]
            fits.products[np.searchsorted(rows, own)] = products * store.unit[own, None]
        return fits


def _fit_tile(
    columns: Rows, fading: Rows, wanted: NDArray[np.bool_], tile: Tile, frames: Frames
) -> tuple[Rows, Rows, Rows]:
    core, step = np.flatnonzero(tile.core), max(CHUNK_VALUES // len(frames), 1)
    chunks = (core[start : start + step] for start in range(0, len(core), step))
    both = np.vstack([frames.take(own, axis=1).astype(np.float32).T @ columns for own in chunks])
    products, faded = both[:, :-1], both[:, -1]
    explained = dots(products, products) - faded * (
        2 * products @ fading - faded * (fading @ fading)
    )
    return faded.copy(), explained, products[wanted[tile.rows[core]]]
