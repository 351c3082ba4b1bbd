"""log(weight * density) of a block of points, from the components' natural parameters.

The number of natural parameters F says which products y_i y_j there are: the upper triangle, its
diagonal, or none.
"""

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.vectors import (
    copy_transposed,
    full,
    load,
    multiply_add,
    store,
    where_above,
)
from zclust.mixture.compiled.layout import BLOCK, WIDTH, Floats, aligned_zeros


def products_end(i: int, r: int, n_features: int) -> int:
    """The products y_i y_j among the features are those of ``range(i, products_end(...))``."""
    return r if n_features > 2 * r + 2 else i + (n_features > r + 2)


def recentre(natural: Floats, centre: Floats, r: int, sums: Floats, form: Floats) -> None:
    """Write the natural parameters as ``c + sum_i (y_i - centre_i) (a_i + sum_j A_ij y_j)``.

    For a tight component far from the origin, this loses half as many digits as the plain form.
    """
    for i in range(r):
        sums[i] = 0
    constant, k = natural[0], r + 1
    for i in range(r):
        mean = np.float64(centre[i + 1])
        for j in range(i, products_end(i, r, len(natural))):
            sums[j] += natural[k] * mean
            form[k] = natural[k]
            k += 1
        form[i + 1] = linear = natural[i + 1] + sums[i]
        constant += linear * mean
    form[0] = constant


def transpose(table: Floats, start: int, block: Floats) -> None:
    """Fill the block with the points from ``start`` on."""
    for lane in range(0, BLOCK, WIDTH):
        for i in range(0, len(block), WIDTH):
            copy_transposed(table, (start + lane, i), block, (i, lane))


def evaluate(block: Floats, r: int, form: Floats, centre: Floats, out: Floats) -> None:
    """The logarithm of a weight times equation 3, given the form from :func:`recentre`."""
    total, k = full(form[0], BLOCK), np.uint64(r + 1)
    for i in range(r):
        row = full(form[np.uint64(i + 1)], BLOCK)
        for j in range(i, products_end(i, r, len(form))):
            row = multiply_add(form[k], load(block, (j + 1, 0), BLOCK), row)
            k += np.uint64(1)
        total = multiply_add(load(block, (i + 1, 0), BLOCK) - centre[np.uint64(i + 1)], row, total)
    store(out, (0,), total)


def most_probable(
    table: Floats,
    r: int,
    natural: Floats,
    centres: Floats,
    rows: NDArray[np.intp],
    counts: NDArray[np.intp],
    margins: Floats,
) -> Floats:
    """Equation 9 for k mixtures, as labels (k, points), or g where rounding could have decided.

    Mixture m has ``counts[m]`` components: those that come next in ``rows``, which index
    ``natural`` and ``centres``. The second most probable must trail by ``margins[m]``, relatively.
    """
    labels, forms = np.empty((len(counts), len(table)), "f4"), np.empty(natural.shape, "f4")
    block, joint = (aligned_zeros((size, BLOCK), "f4") for size in (table.shape[1], len(natural)))
    _most_probable(
        table, natural, centres, rows, counts, margins, labels, forms, block, joint, np.empty(r)
    )
    return labels


@kernel(
    "float32[:, :], float64[:, :], float32[:, :], intp[:], intp[:], float64[:], "
    "float32[:, :], float32[:, :], float32[:, :], float32[:, :], float64[:]"
)
def _most_probable(
    table: Floats,
    natural: Floats,
    centres: Floats,
    rows: NDArray[np.intp],
    counts: NDArray[np.intp],
    margins: Floats,
    labels: Floats,
    forms: Floats,
    block: Floats,
    joint: Floats,
    sums: Floats,
) -> None:
    r = len(sums)
    for c in range(len(natural)):
        recentre(natural[c], centres[c], r, sums, forms[c])
    for start in range(0, len(table), BLOCK):
        transpose(table, start, block)
        for c in range(len(natural)):
            evaluate(block, r, forms[c], centres[c], joint[c])
        first = 0
        for m in range(len(counts)):
            top = second = label = full(np.float32(-np.inf), BLOCK)
            for c in range(counts[m]):
                value = load(joint, (rows[first + c], 0), BLOCK)
                lower = where_above(value, top, top, value)
                second = where_above(second, lower, second, lower)
                label, top = where_above(value, top, c, label), where_above(value, top, value, top)
            margin = (where_above(top, 0, top, 0 - top) + r) * margins[m]
            store(labels, (m, start), where_above(top - second, margin, label, counts[m]))
            first += counts[m]
