"""Cells first, then assemblies: outline each active cell, and join those that act together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from zclust.clustering.labels import (
    Labels,
    Rows,
    count_of,
    dots,
    keeping,
    largest,
    renumbered,
    sizes_of,
    spread,
    totals,
    unit,
)
from zclust.evidence.anatomy import Image, body_centres, peaks_of
from zclust.evidence.background import SURROUND, Background, separated
from zclust.evidence.chance import ERROR_RATE, NullDistribution
from zclust.evidence.clusters import Clusters, ClusterSearch, FieldOfView, LabelMap
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice, planes_of
from zclust.evidence.merging import SAME, disattenuated, merged
from zclust.evidence.outlines import in_focus, trimmed
from zclust.evidence.search import SOURCES, TissueModel, beyond_chance, confirmed, pruned
from zclust.evidence.spatial_mixture import MEMBER_SHARE, Allocation, SpatialMixture
from zclust.evidence.transients import cell_size, skewness, transient_size

CELL_BODIES = TissueModel(SOURCES.levels, MEMBER_SHARE / 2, 1, filled=False)
"""A known place and size are evidence too, so a pixel needs less of its own than in SOURCES."""

CANDIDATE, PROMINENT = 1.5, 4.0  # the size of transients, in typical SDs of the filtered movie
ROTATIONS = 8
SMALLEST_CELL = 1 / 4  # of a disc of the cells' diameter; smaller sources are processes


@dataclass(frozen=True, eq=False)
class Cells:
    """Each pixel's cell, or -1. The last ``n_silent`` were outlined from the mean image alone."""

    labels: Labels
    n_silent: int
    diameter: float


def find_cells(
    field: FieldOfView,
    background: Background | Literal["auto"],
    diameter: float | None,
    mean: Image | None,
) -> tuple[Clusters, Cells]:
    """Outline the active cells and group them. With a ``mean`` image, add the silent ones."""
    if background != "auto":
        return _find(field, background, diameter, mean)
    found = _find(field, "local", diameter, mean)
    # A lone cell is all that its field shares, and goes with the background.
    return found if count_of(found[1].labels) else _find(field, "none", diameter, mean)


def _find(
    field: FieldOfView, kind: Background, diameter: float | None, mean: Image | None
) -> tuple[Clusters, Cells]:
    lattice = field.lattice
    curves = separated(field.curves, lattice, "none" if kind == "none" else "global", 0)
    if diameter is None:
        diameter, sign = cell_size(curves.signal, field)
    else:
        sign = float(np.sign(skewness(curves.signal, field, diameter))) or 1
    sizes = [transient_size(sign * c.signal, field, diameter) for c in (curves, *_halves(curves))]
    del curves
    candidate = ClusterSearch(field, kind, CELL_BODIES, max(SURROUND, round(diameter)))
    mixture, chance, functions = candidate.prepared
    bodies = np.zeros(lattice.mask.shape, bool)
    if mean is not None:
        for plane, image, inside in zip(*map(planes_of, (bodies, mean, lattice.mask)), strict=True):
            plane[:] = body_centres(image, inside, diameter)

    def outlined(mixture: SpatialMixture, size: Rows) -> Allocation:
        field.tick()
        return _outlines(mixture, chance, size, bodies, diameter)

    found = outlined(mixture, sizes[0])
    cells = beyond_chance(lattice, found, chance).labels
    again = [CELL_BODIES.mixture(curves, lattice) for curves in _halves(mixture.curves)]
    repeats = [outlined(*pair).labels for pair in zip(again, sizes[1:], strict=True)]
    kept = confirmed(mixture.shapes, cells, repeats)
    # Light from out of focus has transients too, but faint ones.
    kept &= in_focus(mixture, cells) | (largest(cells, sizes[0]) > PROMINENT)
    cells = keeping(cells, kept)
    level = _assembly_level(mixture.shapes.summed(cells), functions)

    def assemblies(mixture: SpatialMixture, cells: Labels) -> LabelMap:
        cells = _filled(trimmed(mixture, cells), lattice)
        points = spread(cells, unit(totals(cells, mixture.shapes.signal)))
        return LabelMap(merged(mixture.shapes, cells, level), points)

    main = assemblies(mixture, cells)
    halves = [assemblies(*pair) for pair in zip(again, repeats, strict=True)]
    cells = _filled(trimmed(mixture, cells), lattice)
    silent = _silent(bodies & bool(count_of(cells)), cells, lattice, diameter)
    main = LabelMap(np.where(silent >= 0, count_of(main.labels), main.labels), main.points)
    cells = np.where(silent >= 0, count_of(cells) + silent, cells)
    clusters = Clusters(main, halves, found.probability, kind, level)
    return clusters, Cells(cells, count_of(silent), diameter)


def _halves(curves: Halves) -> Iterator[Halves]:
    return (curves.half(index) for index in (0, 1))


def _nearest(centres: NDArray[np.bool_], lattice: Lattice) -> tuple[Labels, Rows]:
    """Return the nearest centre in its plane for each pixel, and its distance."""
    number = np.cumsum(centres).reshape(centres.shape) - 1
    nearest, distance = np.full(centres.shape, -1), np.full(centres.shape, np.inf, np.float32)
    for k, plane in enumerate(planes_of(centres)):
        if plane.any():
            far, index = ndimage.distance_transform_edt(~plane, return_indices=True)
            planes_of(nearest)[k], planes_of(distance)[k] = planes_of(number)[k][tuple(index)], far
    return nearest[lattice.mask], distance[lattice.mask]


def _outlines(
    mixture: SpatialMixture,
    chance: NullDistribution,
    size: Rows,
    bodies: NDArray[np.bool_],
    diameter: float,
) -> Allocation:
    """Grow a cell, as far as one may reach, from each peak of transients and each body."""
    lattice = mixture.lattice
    score = np.zeros(lattice.mask.shape, np.float32)
    score[lattice.mask] = size
    centres = np.array([peaks_of(plane, plane > CANDIDATE, diameter) for plane in planes_of(score)])
    centres = centres.reshape(score.shape)
    centres[lattice.mask] |= bodies[lattice.mask] & (_nearest(centres, lattice)[1] > diameter / 2)
    nearest, distance = _nearest(centres, lattice)
    labels = renumbered(np.where(distance <= max(diameter / 2, 1), nearest, -1))
    places = np.argwhere(lattice.mask).astype(np.float32)
    for _ in range(2):
        found = mixture.fit(labels)
        labels, weights = found.labels, found.evidence.clip(1e-3)
        middle = totals(labels, places * weights[:, None]) / totals(labels, weights)[:, None]
        offsets = places - spread(labels, middle)
        labels = renumbered(
            np.where(dots(offsets, offsets) <= (0.5 + 0.75 * diameter) ** 2, labels, -1)
        )
        patches = lattice.pieces(labels)
        area = spread(patches, sizes_of(patches) + np.linspace(0, 0.5, count_of(patches)))
        whole = area >= spread(labels, largest(labels, area))
        labels = renumbered(
            np.where(whole & (area >= SMALLEST_CELL * np.pi * diameter**2 / 4), labels, -1)
        )
        labels = pruned(mixture, Allocation(labels, found.probability, found.evidence), chance)
    return Allocation(labels, found.probability, found.evidence)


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


def _assembly_level(sums: Halves, functions: Rows) -> float:
    """Return the correlation at which cells share most of their signal, beyond chance.

    Chance is a cell's best match among all the cells, once those are rotated far in time.
    """
    traces = disattenuated(sums) @ functions.T
    if len(traces) < 2:
        return SAME
    shifts = (np.linspace(0.2, 0.8, ROTATIONS) * traces.shape[1]).astype(int)
    some = traces[:: 1 + len(traces) // 500]
    best = [(np.roll(some, shift, axis=1) @ traces.T).max(axis=1) for shift in shifts]
    return float(np.clip(np.quantile(best, 1 - ERROR_RATE), np.sqrt(MEMBER_SHARE), SAME))


def _silent(bodies: NDArray[np.bool_], cells: Labels, lattice: Lattice, diameter: float) -> Labels:
    """Return a disc for each body that is no active cell. No two of them touch."""
    nearest, distance = _nearest(bodies, lattice)
    discs = renumbered(np.where(distance <= diameter / 2, nearest, -1))
    taken = totals(discs, (cells >= 0).astype(np.float32)) / sizes_of(discs)
    discs = keeping(np.where(cells < 0, discs, -1), taken < 1 / 3)
    first, second = lattice.adjacent
    touching = (discs[first] != discs[second]) & (discs[first] >= 0) & (discs[second] >= 0)
    discs[first[touching]] = -1
    patches = lattice.pieces(discs)
    return keeping(patches, sizes_of(patches) >= SMALLEST_CELL * np.pi * diameter**2 / 4)
