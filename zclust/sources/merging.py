"""Merge groups that touch, where their time courses differ by little more than their noise."""

import numpy as np

from zclust.clustering.assemblies import MIN_RELIABILITY
from zclust.clustering.labels import Labels, Rows, count_of, paired_dots, renumbered, unit
from zclust.sources.halves import Halves
from zclust.sources.lattice import Pairs

SAME = 0.9
"""Time courses that correlate this well, noise aside, are one. No two cells are quite alike, so
a test of any difference at all would split every region that is bright enough."""


def disattenuated(sums: Halves) -> Rows:
    """Scale curves so that their products are correlations free of noise (Spearman's formula)."""
    return np.asarray(
        unit(sums.signal) / np.sqrt(sums.reliability().clip(MIN_RELIABILITY))[:, None]
    )


def merge_touching(sums: Halves, touching: Pairs, min_correlation: float) -> Labels:
    """Return the group of each of these curves, once no two groups that touch are alike.

    In each round, a group that is like no stronger neighbour takes in the weaker ones that are
    most like it. Groups are compared by their sums, so that no chain of like pairs can form.
    """
    count = len(sums.signal)
    groups = np.arange(count)
    first, second = touching
    while len(first):
        first, second = np.divmod(
            np.unique(np.minimum(first, second) * count + np.maximum(first, second)), count
        )
        curves, energy = disattenuated(sums), sums.energy()
        correlation = paired_dots(curves, first, curves, second)
        alike = np.flatnonzero(correlation >= min_correlation)
        if not len(alike):
            break
        alike = alike[np.argsort(correlation[alike], kind="stable")]
        ends, swapped = (first[alike], second[alike]), energy[first[alike]] < energy[second[alike]]
        strong, weak = np.where(swapped, ends[::-1], ends)
        leads = ~np.isin(strong, weak)
        into = np.arange(count)
        into[weak[leads]] = strong[leads]  # the last, and so the most alike, stands
        into = renumbered(into)
        groups, sums, count = into[groups], sums.summed(into), count_of(into)
        apart = into[first] != into[second]
        first, second = into[first[apart]], into[second[apart]]
    return groups
