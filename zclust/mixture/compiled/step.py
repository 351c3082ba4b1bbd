"""The E-step of the paper's section 3.1, and the sums for the next M-step, in one pass."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.mixture.compiled import BLOCK, WIDTH
from zclust.mixture.compiled.densities import Floats, evaluate, recentre, transpose
from zclust.mixture.compiled.jit import inner, kernel
from zclust.mixture.compiled.moments import add_moments, move_to_origin
from zclust.mixture.compiled.vectors import (
    exp,
    first_lane,
    full,
    lanes_above,
    load,
    multiply_add,
    store,
    where_above,
)

_FLOOR = -40
"""The least log-odds against the most probable component. Subnormal numbers are slow."""

_PART = 32
"""The lanes for which all the values of a softmax fit in registers."""

_TOP, _KEPT, _TOTAL, _MEAN, _LABEL = range(5)

_QUEUE = 4 * BLOCK
"""The most points that wait for a component's sums. Their rows fit in the first-level cache."""


class _Scratch(NamedTuple):
    """Working memory. Each component has a queue of points, and of its shares of them."""

    block: Floats
    odds: Floats
    lanes: Floats
    present: NDArray[np.intp]
    queued: NDArray[np.uint32]
    shares: Floats
    lengths: NDArray[np.intp]
    rows: Floats
    strips: Floats


@inner
def _compare(
    joint: Floats, negligible: float, odds: Floats, present: NDArray[np.intp], lanes: Floats
) -> int:
    """Fill ``odds`` (g, BLOCK) with each component's odds against the most probable, or with 0.

    That is done only for components that count for some point. They are listed in ``present``,
    and their number is returned. The rows of ``lanes`` get the largest log(weight * density), the
    sum of the odds that are not negligible, the sum of all, their mean logarithm, and the label.
    """
    for part in range(0, BLOCK, _PART):
        top, label = load(joint, (0, part), _PART), full(joint.dtype.type(0), _PART)
        for c in range(1, len(odds)):
            value = load(joint, (c, part), _PART)
            label, top = where_above(value, top, c, label), where_above(value, top, value, top)
        store(lanes, (_TOP, part), top)
        store(lanes, (_LABEL, part), label)
    # Odds below the precision would not change the sum.
    least, count = load(lanes, (_TOP, 0), BLOCK) - (16 if joint.itemsize == 4 else 36), 0
    for c in range(len(odds)):
        present[count] = c
        count += lanes_above(least, load(joint, (c, 0), BLOCK)) != -1
    for part in range(0, BLOCK, _PART):
        top = load(lanes, (_TOP, part), _PART)
        kept = total = weighted = full(joint.dtype.type(0), _PART)
        for c in present[:count]:
            gap = load(joint, (c, part), _PART) - top
            gap = where_above(gap, _FLOOR, gap, _FLOOR)
            value = exp(gap)
            total, weighted = total + value, multiply_add(value, gap, weighted)
            value = where_above(value, negligible, value, 0)
            kept = kept + value
            store(odds, (c, part), value)
        store(lanes, (_KEPT, part), kept)
        store(lanes, (_TOTAL, part), total)
        store(lanes, (_MEAN, part), weighted / total)
    return count


@inner
def _add_points(
    lanes: Floats, support: Floats, labels: NDArray[Any], members: Floats, totals: Floats
) -> None:
    """Add the first ``len(labels)`` points of a block to the members and the totals."""
    tops, means, product = 0.0, 0.0, 1.0
    for lane in range(len(labels)):
        tops += lanes[_TOP, lane]
        means += lanes[_MEAN, lane]
        product *= lanes[_TOTAL, lane]
        labels[lane] = label = np.uint32(lanes[_LABEL, lane])
        members[label] += support[lane]
    totals[0] += tops + np.log(product)
    totals[1] += np.log(product) - means


@inner
def _enqueue(
    values: Floats, start: int, length: int, points: NDArray[np.uint32], shares: Floats
) -> int:
    """Append a block's points whose value is not 0 to a queue, and return its new length."""
    bits = lanes_above(load(values, (0,), BLOCK), 0)
    while bits:
        lane, end = first_lane(bits), np.uint64(length)
        points[end], shares[end] = start + lane, values[np.uint64(lane)]
        length, bits = length + 1, bits & (bits - 1)
    return length


@inner
def _visit(points: Any, mixture: Any, held: Any, scratch: _Scratch, found: Any) -> None:
    """:func:`e_step` for one mixture."""
    (table, weights, r, (first, end)), (forms, centres, changed, negligible) = points, mixture
    (joint, normalisers, labels), (statistics, members, totals) = held, found
    block, odds, lanes, present, queued, shares, lengths, rows, strips = scratch
    for b in range(first, end):
        start = b * BLOCK
        transpose(table, start, block)
        for c in changed:
            evaluate(block, r, forms[c], centres[c], joint[b, c])
        count = _compare(joint[b], negligible, odds, present, lanes)
        store(normalisers, (b, 0, 0), load(lanes, (_TOP, 0), BLOCK))
        store(normalisers, (b, 1, 0), load(lanes, (_KEPT, 0), BLOCK))
        _add_points(lanes, block[r + 1], labels[start : start + BLOCK], members, totals)
        scale = load(weights, (start,), BLOCK) / load(lanes, (_KEPT, 0), BLOCK)
        for c in present[:count]:
            store(odds, (c, 0), load(odds, (c, 0), BLOCK) * scale)
        for c in present[:count]:
            lengths[c] = _enqueue(odds[c], start, lengths[c], queued[c], shares[c])
        for c in range(len(forms)):
            if lengths[c] > (_QUEUE - BLOCK if b + 1 < end else 0):
                waiting = queued[c, : lengths[c]]
                add_moments(table, waiting, shares[c], centres[c], r, rows, strips, statistics[c])
                totals[2] += lengths[c]
                lengths[c] = 0
    for c in range(len(forms)):
        move_to_origin(statistics[c], centres[c], r)


@kernel
def e_step(
    table: Floats,
    weights: Floats,
    r: int,
    natural: Floats,
    source: Floats,
    changed: NDArray[np.intp],
    negligible: float,
    blocks: tuple[int, int],
    joint: Floats,
    normalisers: Floats,
    labels: NDArray[Any],
) -> tuple[NDArray[np.float64], ...]:
    """Take an E-step on a range of blocks, for each of k mixtures of g components.

    Parameters
    ----------
    table, weights : (points, width), (points,)
        Padded to whole blocks, with weights of 0.
    natural, source : (k, g, F)
        The natural parameters, and statistics whose means lie near the components'.
    changed
        The components to evaluate. ``joint`` (k, blocks, g or more, BLOCK) holds the others.
    negligible
        The odds against a point's most probable component at which another gets no share of it.
    normalisers, labels : (blocks, 2, BLOCK), (points,)
        Filled for the last mixture. The labels are not padded.

    Returns
    -------
    statistics, members, totals : (k, g, F), (k, g), (k, 3)
        The members are the support of the points for which each component is the most probable.
        The totals are the log-likelihood, the entropy, and the number of shares that were summed.
    """
    (k, g, n_features), width, dtype = natural.shape, table.shape[1], table.dtype
    statistics, members, totals = np.zeros((k, g, n_features)), np.zeros((k, g)), np.zeros((k, 3))
    centres, forms, sums = (
        np.empty((g, width), dtype),
        np.empty((g, n_features), dtype),
        np.empty(r),
    )
    scratch = _Scratch(
        np.empty((width, BLOCK), dtype),
        np.empty((g, BLOCK), dtype),
        np.empty((5, BLOCK), dtype),
        np.empty(g, np.intp),
        np.empty((g, _QUEUE), np.uint32),
        np.empty((g, _QUEUE), dtype),
        np.zeros(g, np.intp),
        np.empty((_QUEUE, width), dtype),
        np.empty((width // WIDTH, width, WIDTH), dtype),
    )
    for m in range(k):
        for c in range(g):
            for j in range(width):
                centres[c, j] = source[m, c, j] / source[m, c, 0] if 0 < j <= r else 0
        for c in changed:
            recentre(natural[m, c], centres[c], r, sums, forms[c])
        points, mixture = (table, weights, r, blocks), (forms, centres, changed, negligible)
        found = statistics[m], members[m], totals[m]
        _visit(points, mixture, (joint[m], normalisers, labels), scratch, found)
    return statistics, members, totals


@kernel
def responsibilities(joint: Floats, normalisers: Floats, component: int, out: Floats) -> None:
    """Fill ``out`` (points,) with one component's responsibilities, after :func:`e_step`."""
    for b in range(len(joint)):
        gap = load(joint, (b, component, 0), BLOCK) - load(normalisers, (b, 0, 0), BLOCK)
        odds = exp(where_above(gap, _FLOOR, gap, _FLOOR))
        store(out, (b * BLOCK,), odds / load(normalisers, (b, 1, 0), BLOCK))
