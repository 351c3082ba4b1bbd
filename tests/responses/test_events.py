import numpy as np
import pytest

from zclust.responses import Event, events_from_column


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([1, 0, 1, 1, 0, 1], [("x", 0, 2), ("x", 4, 8), ("x", 10, 12)]),
        ([3, 3, 5, 3], [("x", 4, 6)]),
        ([0, -1, 0], [("x", 2, 4)]),
        ([0, 1, np.nan, 1, np.nan, 0], [("x", 2, 8)]),
        ([0, 0.5, 0.5, 2, 2, 0], [("x = 0.5", 2, 6), ("x = 2", 6, 10)]),
        ([0, 1, 2, 1, 3, 2, 0], []),
        (np.arange(60) // 2, []),
        ([1, 1, np.nan], []),
    ],
)
def test_events_are_the_stretches_that_are_on(column, expected):
    found = events_from_column("x", np.array(column, float), 2.0 * np.arange(len(column)))
    assert found == tuple(Event(*event) for event in expected)
