"""Join groups whose time courses differ by little more than their noise."""

import numpy as np

from zclust.clustering.labels import Labels, Rows, count_of, dots, renumbered
from zclust.evidence.halves import Halves

SAME = 0.9
"""Time courses that correlate this well, noise aside, are one. No two cells are quite alike, so
a test of any difference at all would split every assembly that is bright enough."""

ALIKE = 0.5
"""Below this correlation, two time courses have more apart than in common."""

BLOCK = 2048


def disattenuated(sums: Halves) -> Rows:
    """Scale curves so that their products are correlations free of noise (Spearman's formula).

    The correction stops where half of a curve is noise, beyond which it is itself too noisy.
    """
    energy = np.maximum(sums.energy(), dots(sums.signal, sums.signal) / 2).clip(1e-30)
    return np.asarray(sums.signal / np.sqrt(energy)[:, None])


def merged(curves: Halves, labels: Labels, level: float) -> Labels:
    """Join groups until no two correlate above a level."""
    if count_of(labels) < 2:
        return labels
    sums = curves.summed(labels)
    group = np.arange(count_of(labels))
    if len(group) > BLOCK:  # near ones first, which spares most of the comparisons
        for start in range(0, len(group), BLOCK):
            rows = slice(start, start + BLOCK)
            block = Halves(sums.signal[rows], sums.noise[rows])
            group[rows] = start + _leaders(block, level)
        group = renumbered(group)
    while count_of(leaders := renumbered(_leaders(sums.summed(group), level))) < len(leaders):
        group = leaders[group]
    return np.asarray(np.append(group, -1)[labels])


def _leaders(sums: Halves, level: float) -> Labels:
    """Give each group to the most alike of those that are like no stronger one."""
    order = np.argsort(-sums.energy(), kind="stable")
    curves = disattenuated(sums)[order]
    leads = np.ones(len(order), bool)
    blocks = [slice(start, start + BLOCK) for start in range(0, len(order), BLOCK)]
    for rows in blocks:
        alike = curves[rows] @ curves[: rows.stop].T >= level
        leads[rows] = ~np.tril(alike, rows.start - 1).any(axis=1)
    leader = np.arange(len(order))
    for rows in blocks:
        correlations = curves[rows] @ curves[leads].T
        joins = ~leads[rows] & (correlations.max(axis=1) >= level)
        leader[rows] = np.where(joins, order[leads][correlations.argmax(axis=1)], order[rows])
    return leader[np.argsort(order)]
