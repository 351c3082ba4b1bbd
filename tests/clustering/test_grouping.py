import numpy as np
import pytest

from zclust.clustering.grouping import Join, auto_level, hierarchy


def test_the_hierarchy_joins_weighted_means():
    angles = np.radians([0, 10, 50, 140])
    curves = np.column_stack([np.cos(angles), np.sin(angles)])
    joins = hierarchy(curves, np.array([3.0, 1, 2, 2]))
    pair = np.angle(3 + np.exp(1j * angles[1]))
    triple = np.angle(3 + np.exp(1j * angles[1]) + 2 * np.exp(1j * angles[2]))
    expected = np.cos([angles[1], angles[2] - pair, angles[3] - triple])
    assert [join.correlation for join in joins] == pytest.approx(expected)
    assert [(join.first, join.second, join.size) for join in joins] == [
        (0, 1, 0.5),
        (0, 2, 0.75),
        (0, 3, 0.5),
    ]


@pytest.mark.parametrize(
    ("steps", "level"),
    [
        ([], 0.85),
        ([(0.95, 2), (0.83, 2), (0.8, 0.1)], 0.85),
        ([(0.95, 2), (0.8312, 0.1), (0.8, 2)], 0.831),
        ([(0.95, 2), (0.7, 0.1)], 0.85),
        ([(0.95, 2), (0.7005, 0.01), (0.6, 0.01)], 0.7),
    ],
)
def test_the_automatic_level_drops_only_for_fragments(steps, level):
    assert auto_level([Join(0, 1, *step) for step in steps]) == level


def test_the_automatic_level_keeps_the_parts_of_a_gradient_apart():
    angles = np.radians(np.linspace(0, 80, 17))
    joins = hierarchy(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(17))
    assert joins[-1].correlation < auto_level(joins) == 0.85
