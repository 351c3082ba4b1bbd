"""The E-step of the paper's section 3.1, and the sums for the next M-step, in one pass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.jit import kernel
from zclust.jit.signatures import both_precisions
from zclust.jit.vectors import (
    exp,
    first_lane,
    full,
    lanes_above,
    load,
    multiply_add,
    store,
    where_above,
)
from zclust.mixture.compiled.densities import evaluate, recentre, transpose
from zclust.mixture.compiled.layout import (
    BLOCK,
    WIDTH,
    Floats,
    aligned_zeros,
    per_thread,
)
from zclust.mixture.compiled.moments import add_moments, move_to_origin

_FLOOR = -40
"""The least log-odds against the most probable component. Subnormal numbers are slow."""

_PART = 32
"""The lanes for which all the values of a softmax fit in registers."""

_ROWS = 5
_TOP, _KEPT, _TOTAL, _MEAN, _LABEL = range(_ROWS)

_DRAWS, _DRAW_STEP = 4099, 131
"""How many uniform numbers there are, and how far each block's lie from the last one's: primes."""

_QUEUE = 4 * BLOCK
"""The most points that wait for a component's sums. Their rows fit in the first-level cache."""


def _compare(
    joint: Floats,
    negligible: float,
    thinning: float,
    draws: Floats,
    odds: Floats,
    present: NDArray[np.intp],
    lanes: Floats,
) -> int:
    """Fill ``odds`` (g, BLOCK) with each component's odds against the most probable, or with 0.

    That is done only for components that count for some point. They are listed in ``present``,
    and their number is returned. The rows of ``lanes`` get the largest log(weight * density), the
    divisor that turns the odds into shares, the sum of all, their mean logarithm, and the label.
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
            if thinning:
                raised = where_above(value, thinning, value, thinning)
                value = where_above(value, load(draws, (c + part,), _PART) * thinning, raised, 0)
            else:
                value = where_above(value, negligible, value, 0)
            kept = kept + value
            store(odds, (c, part), value)
        store(lanes, (_KEPT, part), total if thinning else kept)
        store(lanes, (_TOTAL, part), total)
        store(lanes, (_MEAN, part), weighted / total)
    return count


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


def e_step(
    table: Floats,
    weights: Floats,
    r: int,
    natural: Floats,
    fitted_to: Floats,
    changed: NDArray[np.intp],
    negligible: float,
    blocks: tuple[int, int],
    joint: Floats,
    normalisers: Floats,
    labels: NDArray[Any],
    thinning: float = 0,
) -> tuple[NDArray[np.float64], ...]:
    """Take an E-step on a range of blocks, for each of k mixtures of g components.

    Parameters
    ----------
    table, weights : (points, width), (points,)
        Padded to whole blocks, with weights of 0.
    natural, fitted_to : (k, g, F)
        The natural parameters, and statistics whose means lie near the components'.
    changed
        The components to evaluate. ``joint`` (k, blocks, g or more, BLOCK) holds the others.
    negligible
        The odds against a point's most probable component at which another gets no share of it.
    normalisers, labels : (blocks, 2, BLOCK), (points,)
        Filled for the last mixture. The labels are not padded.
    thinning
        If positive, odds below this are sampled, and ``negligible`` is not used. Each is kept with
        a probability in proportion to it, and then counts as ``thinning``. The sums are thus
        unbiased (Horvitz and Thompson 1952). Every step uses the same random numbers.

    Returns
    -------
    statistics, members, totals : (k, g, F), (k, g), (k, 3)
        The members are the support of the points for which each component is the most probable.
        The totals are the log-likelihood, the entropy, and the number of shares that were summed.
    """
    (k, g, n_features), width = natural.shape, table.shape[1]
    found = np.zeros((k, g, n_features)), np.zeros((k, g)), np.zeros((k, 3))
    scratch = _allocate_scratch(-(-g // BLOCK) * BLOCK, r, width, n_features, table.dtype)
    mixtures = (
        np.ascontiguousarray(natural),
        np.ascontiguousarray(fitted_to),
        changed,
        negligible,
        thinning,
    )
    held = joint, normalisers, labels
    arguments: Any = (table, weights, *blocks, *mixtures, *held, *found, *scratch)
    _e_step(*arguments)
    return found


@per_thread
def _allocate_scratch(g: int, r: int, width: int, n_features: int, dtype: Any) -> tuple[Any, ...]:
    return (
        aligned_zeros((_ROWS + width + g, BLOCK), dtype),
        aligned_zeros((_QUEUE + g, width), dtype),
        aligned_zeros((width // WIDTH, width * WIDTH), dtype),
        np.empty((g, n_features), dtype),
        np.empty((g, _QUEUE), dtype),
        np.empty((g, _QUEUE), np.uint32),
        np.zeros((2, g), np.intp),
        np.empty(r),
        np.random.default_rng(0).random(_DRAWS + BLOCK + g).astype(dtype),
    )


@kernel(
    *both_precisions(
        "real[:, :], real[:], int, int, float64[:, :, :], float64[:, :, :], intp[:], float, float, "
        "real[:, :, :, :], real[:, :, :], uint16[:], float64[:, :, :], float64[:, :], "
        "float64[:, :], real[:, :], real[:, :], real[:, :], real[:, :], real[:, :], "
        "uint32[:, :], intp[:, :], float64[:], real[:]"
    )
)
def _e_step(
    table: Floats,
    weights: Floats,
    first: int,
    end: int,
    natural: Floats,
    fitted_to: Floats,
    changed: NDArray[np.intp],
    negligible: float,
    thinning: float,
    joint: Floats,
    normalisers: Floats,
    labels: NDArray[Any],
    statistics: Floats,
    members: Floats,
    totals: Floats,
    by_lane: Floats,
    by_column: Floats,
    strips: Floats,
    forms: Floats,
    shares: Floats,
    queued: NDArray[np.uint32],
    counters: NDArray[np.intp],
    sums: Floats,
    draws: Floats,
) -> None:
    g, r, width = natural.shape[1], len(sums), table.shape[1]
    lanes, block, odds = by_lane[:_ROWS], by_lane[_ROWS:][:width], by_lane[_ROWS + width :][:g]
    rows, centres = by_column[:_QUEUE], by_column[_QUEUE:]
    present, lengths = counters[0], counters[1]
    for m in range(len(natural)):
        for c in range(g):
            for j in range(width):
                centres[c, j] = fitted_to[m, c, j] / fitted_to[m, c, 0] if 0 < j <= r else 0
        for c in changed:
            recentre(natural[m, c], centres[c], r, sums, forms[c])
        for b in range(first, end):
            start = b * BLOCK
            transpose(table, start, block)
            evaluate(block, r, forms, centres, changed, joint[m, b])
            count = _compare(
                joint[m, b],
                negligible,
                thinning,
                draws[b * _DRAW_STEP % _DRAWS :],
                odds,
                present,
                lanes,
            )
            store(normalisers, (b, 0, 0), load(lanes, (_TOP, 0), BLOCK))
            store(normalisers, (b, 1, 0), load(lanes, (_KEPT, 0), BLOCK))
            _add_points(lanes, block[r + 1], labels[start : start + BLOCK], members[m], totals[m])
            scale = load(weights, (start,), BLOCK) / load(lanes, (_KEPT, 0), BLOCK)
            for c in present[:count]:
                store(odds, (c, 0), load(odds, (c, 0), BLOCK) * scale)
            for c in present[:count]:
                lengths[c] = _enqueue(odds[c], start, lengths[c], queued[c], shares[c])
            for c in range(g):
                if lengths[c] > (_QUEUE - BLOCK if b + 1 < end else 0):
                    waiting, own = queued[c, : lengths[c]], statistics[m, c]
                    add_moments(table, waiting, shares[c], centres[c], r, rows, strips, own)
                    totals[m, 2] += lengths[c]
                    lengths[c] = 0
        for c in range(g):
            move_to_origin(statistics[m, c], centres[c], r)


@kernel(*both_precisions("real[:, :, :], real[:, :, :], int, real[:]"))
def responsibilities(joint: Floats, normalisers: Floats, component: int, out: Floats) -> None:
    """Fill ``out`` (points,) with one component's responsibilities, after :func:`e_step`."""
    for b in range(len(joint)):
        gap = load(joint, (b, component, 0), BLOCK) - load(normalisers, (b, 0, 0), BLOCK)
        odds = exp(where_above(gap, _FLOOR, gap, _FLOOR))
        store(out, (b * BLOCK,), odds / load(normalisers, (b, 1, 0), BLOCK))
