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
from zclust.mixture.compiled.layout import AVX512, BLOCK, WIDTH, Floats, aligned_zeros

_LANES = BLOCK if AVX512 else BLOCK // 2
"""Four registers of float32."""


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


def evaluate(
    block: Floats, r: int, forms: Floats, centres: Floats, chosen: NDArray[np.intp], out: Floats
) -> None:
    """Fill the chosen rows of ``out`` with the logarithm of a weight times equation 3.

    The forms are from :func:`recentre`. Two components share each load of the block, which takes
    a third off the time.
    """
    for pair in range(0, len(chosen), 2):
        a, b = np.uint64(chosen[pair]), np.uint64(chosen[min(pair + 1, len(chosen) - 1)])
        for lane in range(0, BLOCK, _LANES):
            total_a, total_b = full(forms[a, 0], _LANES), full(forms[b, 0], _LANES)
            k = np.uint64(r + 1)
            for i in range(r):
                column = np.uint64(i + 1)
                row_a, row_b = full(forms[a, column], _LANES), full(forms[b, column], _LANES)
                for j in range(i, products_end(i, r, forms.shape[1])):
                    y = load(block, (j + 1, lane), _LANES)
                    row_a = multiply_add(forms[a, k], y, row_a)
                    row_b = multiply_add(forms[b, k], y, row_b)
                    k += np.uint64(1)
                y = load(block, (column, lane), _LANES)
                total_a = multiply_add(y - centres[a, column], row_a, total_a)
                total_b = multiply_add(y - centres[b, column], row_b, total_b)
            store(out, (a, lane), total_a)
            store(out, (b, lane), total_b)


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
    scratch = forms, block, joint, np.empty(r), np.arange(len(natural))
    _most_probable(table, natural, centres, rows, counts, margins, labels, *scratch)
    return labels


@kernel(
    "float32[:, :], float64[:, :], float32[:, :], intp[:], intp[:], float64[:], "
    "float32[:, :], float32[:, :], float32[:, :], float32[:, :], float64[:], intp[:]"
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
    every: NDArray[np.intp],
) -> None:
    r = len(sums)
    for c in range(len(natural)):
        recentre(natural[c], centres[c], r, sums, forms[c])
    for start in range(0, len(table), BLOCK):
        transpose(table, start, block)
        evaluate(block, r, forms, centres, every, joint)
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
