"""The sums that an M-step needs, over the points that a component is responsible for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.jit.vectors import add_outer, by_rows, full, load, multiply_add, store
from zclust.mixture.compiled.densities import products_end
from zclust.mixture.compiled.layout import AVX512, BLOCK, WIDTH, Floats


def _outer_products(rows: Floats, strips: Floats) -> None:
    """Sum the rows' outer products, in squares (i, j) of WIDTH x WIDTH with i <= j.

    Two squares are summed at once where they fit in the registers: a third faster than one.
    """
    width, zero, i, j = rows.shape[1], rows.dtype.type(0), 0, 0
    while j < width:
        square = second = full(zero, BLOCK)
        k, m = (i + WIDTH, j) if i < j else (0, j + WIDTH)
        if AVX512 and m < width:
            for p in range(len(rows)):
                square = add_outer(rows, (p, i), load(rows, (p, j), WIDTH), square)
                second = add_outer(rows, (p, k), load(rows, (p, m), WIDTH), second)
            store(strips, (m // WIDTH, k * WIDTH), by_rows(second))
            k, m = (k + WIDTH, m) if k < m else (0, m + WIDTH)
        else:
            for p in range(len(rows)):
                square = add_outer(rows, (p, i), load(rows, (p, j), WIDTH), square)
        store(strips, (j // WIDTH, i * WIDTH), by_rows(square))
        i, j = k, m


def add_moments(
    table: Floats,
    points: NDArray[Any],
    weights: Floats,
    centre: Floats,
    r: int,
    rows: Floats,
    strips: Floats,
    statistics: Floats,
) -> None:
    """Add the weighted features of some points, taken about the centre to keep their digits.

    ``rows`` (points, width) and ``strips`` (width / WIDTH, width * WIDTH) are scratch space. The
    latter takes the weighted sum of the rows' outer products, in strips of WIDTH columns.
    """
    width, zero, n_features = table.shape[1], table.dtype.type(0), len(statistics)
    for p in range(len(points)):
        root = np.sqrt(weights[p])
        for j in range(0, width, WIDTH):
            offset = load(table, (points[p], j), WIDTH) - load(centre, (j,), WIDTH)
            store(rows, (p, j), offset * root)
    if n_features > 2 * r + 2:
        _outer_products(rows[: len(points)], strips)
    else:
        for j in range(0, width, WIDTH):
            linear = squares = full(zero, WIDTH)
            for p in range(len(points)):
                row = load(rows, (p, j), WIDTH)
                linear = multiply_add(row, rows[p, 0], linear)
                squares = multiply_add(row, row, squares)
            store(strips, (j // WIDTH, 0), squares)
            for i in range(WIDTH):
                strips[j // WIDTH, (j + i) * WIDTH + i] = strips[j // WIDTH, i]  # To the diagonal.
            store(strips, (j // WIDTH, 0), linear)
    k, size = np.uint64(0), np.uint64(WIDTH)
    for i in range(r + 1):
        end = products_end(i - 1, r, n_features) + 1 if i else r + 1
        for j in range(np.uint64(i), np.uint64(end)):
            statistics[k] += strips[j // size, np.uint64(i) * size + j % size]
            k += np.uint64(1)
    statistics[k] += strips[(r + 1) // WIDTH, (r + 1) % WIDTH]


def move_to_origin(statistics: Floats, centre: Floats, r: int) -> None:
    """Turn sums of features about the centre into sums about the origin."""
    size, k = statistics[0], np.uint64(r + 1)
    for i in range(r):
        mean, offsets = np.float64(centre[i + 1]), statistics[i + 1]
        total = offsets + size * mean
        for j in range(np.uint64(i + 1), np.uint64(products_end(i, r, len(statistics)) + 1)):
            statistics[k] += mean * statistics[j] + total * centre[j]
            k += np.uint64(1)
        statistics[i + 1] = total
