"""Outline the cells of a field: the active ones tile by tile, and silent ones in the mean image."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.clustering.labels import Labels, count_of, keeping, renumbered, sizes_of, spread, totals
from zclust.imaging.graph import in_parallel
from zclust.progress import Progress
from zclust.sources.anatomy import Bodies, Image, nearest_centres
from zclust.sources.background import SURROUND, Background, median_curve, regress_out
from zclust.sources.cell_search import cells_in_tile, largest_pieces
from zclust.sources.cell_size import cell_diameter
from zclust.sources.lattice import Lattice
from zclust.sources.merging import SAME
from zclust.sources.stitching import owners, stitched
from zclust.sources.tiled_movie import TiledMovie
from zclust.sources.tiling import planes_of
from zclust.sources.tissue import CELL_BODIES

NARROWEST_CELL = 0.45  # of the typical diameter; narrower sources are processes
BODY_SIZES = 2 ** (np.arange(6) / 4)  # times the size of transients, which processes draw down
BODY_WINDOW = 256  # pixels; a few hundred cells show their size


@dataclass(frozen=True, eq=False)
class Cells:
    """Each masked pixel's cell or -1, which cells are silent, and their diameter in pixels."""

    labels: Labels
    silent: NDArray[np.bool_]
    diameter: float


def find_cells(
    movie: TiledMovie,
    mask: NDArray[np.bool_],
    mean: Image,
    background: Background | Literal["auto"],
    diameter: float | None,
    progress: Progress,
    *,
    with_silent: bool,
) -> Cells:
    """Outline the active cells and, if there are any, perhaps the silent ones."""
    lattice, mean = Lattice(planes_of(mask)), planes_of(mean)
    diameter = diameter or _estimated_diameter(movie, lattice.mask, mean, progress)
    # A lone cell is all that its field shares, and goes with the background.
    kinds: tuple[Background, ...] = ("local", "none") if background == "auto" else (background,)
    for kind in kinds:
        cells = _active(movie, lattice, kind, diameter, progress)
        if n_active := count_of(cells):
            break
    if with_silent and n_active:
        bodies = in_parallel(
            lambda plane: Bodies(*plane, diameter).centres(),
            zip(mean, lattice.mask, strict=True),
            "Finding silent cells",
            progress,
        )
        silent = _silent(np.array(bodies), cells, lattice, diameter)
        cells = np.where(silent >= 0, n_active + silent, cells)
    return Cells(cells, np.arange(count_of(cells)) >= n_active, diameter)


def _estimated_diameter(
    movie: TiledMovie, mask: NDArray[np.bool_], mean: Image, progress: Progress
) -> float:
    """Return the size of the bodies in the mean image or, if it shows none, that of transients."""
    curves = movie.pilot_curves()
    regress_out(curves, median_curve(curves))
    active = cell_diameter(curves.signal, movie.field.basis.functions, movie.pilot)
    starts = (max(side - BODY_WINDOW, 0) // 2 for side in mask.shape[1:])
    window = mask.sum(axis=(1, 2)).argmax(), *(slice(at, at + BODY_WINDOW) for at in starts)
    strength = in_parallel(
        lambda size: Bodies(mean[window], mask[window], size).strength,
        active * BODY_SIZES,
        "Measuring the cells",
        progress,
    )
    return float(active * BODY_SIZES[np.argmax(strength)])


def _active(
    movie: TiledMovie, lattice: Lattice, kind: Background, diameter: float, progress: Progress
) -> Labels:
    model = replace(CELL_BODIES, background=kind, surround=max(SURROUND, diameter))
    task, tiles = partial(cells_in_tile, movie.field, model, diameter), movie.tiles
    found = movie.traces.map(task, tiles, "Finding cells", progress)
    if not any(each.clear for each in found):
        return np.full(lattice.n, -1)
    labels, _ = stitched(tiles, [each.maps[0] for each in found], lattice.n, SAME)
    cells = _filled(largest_pieces(lattice, owners(tiles, labels, lattice.n)), lattice)
    return _wide_enough(cells, lattice, diameter)


def _wide_enough(cells: Labels, lattice: Lattice, diameter: float) -> Labels:
    """Drop the outlines whose ellipse of inertia is too narrow for a cell body."""
    places, sizes = lattice.places[:, 1:].astype(np.float64), sizes_of(cells)[:, None]
    offsets = places - spread(cells, totals(cells, places) / sizes)
    products = (offsets[:, :, None] * offsets[:, None]).reshape(-1, 4)
    variance = np.linalg.eigvalsh((totals(cells, products) / sizes).reshape(-1, 2, 2))[:, 0]
    return keeping(
        cells, 4 * np.sqrt(variance + 1 / 12) >= NARROWEST_CELL * diameter
    )  # a pixel has 1/12


def _filled(cells: Labels, lattice: Lattice) -> Labels:
    """Close the holes that dark nuclei and noise leave in the outlines."""
    image = np.zeros(lattice.mask.shape, np.intp)
    image[lattice.mask] = cells + 1
    for plane in planes_of(image):
        for cell, box in enumerate(ndimage.find_objects(plane), 1):
            if box is not None:
                padded = ndimage.binary_closing(np.pad(plane[box] == cell, 1))
                plane[box][ndimage.binary_fill_holes(padded)[1:-1, 1:-1] & (plane[box] == 0)] = cell
    return np.asarray(image[lattice.mask] - 1)


def _silent(bodies: NDArray[np.bool_], cells: Labels, lattice: Lattice, diameter: float) -> Labels:
    """Return a disc for each body that is no active cell. No two of them touch."""
    nearest, distance = nearest_centres(bodies, lattice.mask)
    discs = renumbered(np.where(distance <= diameter / 2, nearest, -1))
    taken = totals(discs, (cells >= 0).astype(np.float32)) / sizes_of(discs)
    discs = keeping(np.where(cells < 0, discs, -1), taken < 1 / 3)
    first, second = lattice.adjacent
    touching = (discs[first] != discs[second]) & (discs[first] >= 0) & (discs[second] >= 0)
    discs[first[touching]] = -1
    return _wide_enough(lattice.pieces(discs), lattice, diameter)
