import numpy as np
import pytest

from zclust.evidence.grouping import Join, auto_level, hierarchy


def test_the_hierarchy_joins_weighted_means():
    angles = np.radians([0, 10, 50, 140])
    curves = np.column_stack([np.cos(angles), np.sin(angles)])
    joins = hierarchy(curves, np.array([3.0, 1, 2, 2]))
    pair = np.angle(3 + np.exp(1j * angles[1]))
    triple = np.angle(3 + np.exp(1j * angles[1]) + 2 * np.exp(1j * angles[2]))
    expected = np.cos([angles[1], angles[2] - pair, angles[3] - triple])
    assert [join.correlation for join in joins] == pytest.approx(expected)
    assert [(join.first, join.second) for join in joins] == [(0, 1), (0, 2), (0, 3)]


@pytest.mark.parametrize(
    ("steps", "level"),
    [
        ([], 0.7),
        ([0.99, 0.92, 0.1], 0.7),
        ([0.95, 0.85, 0.8, 0.2], 0.65),
        ([0.95, 0.6, 0.55], 0.75),
    ],
)
def test_the_automatic_level_lies_in_the_widest_gap(steps, level):
    assert auto_level([Join(0, 1, step) for step in steps]) == level
