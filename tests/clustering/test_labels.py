import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zclust.clustering.labels import paired_dots, renumbered, totals

LABELS = np.random.default_rng(0).choice([-1, 0, 2, 5], 50)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, bool])
@pytest.mark.parametrize("shape", [(50,), (50, 19)])
def test_totals_are_a_product_with_the_indicators(dtype, shape):
    rng = np.random.default_rng(1)
    values, weights = rng.integers(0, 3, shape).astype(dtype), rng.random(50)
    expected = ((np.arange(8)[:, None] == LABELS) * weights) @ values
    assert_allclose(totals(LABELS, values, weights, count=8), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="50 labels cannot group 49"):
        totals(LABELS, values[1:])


def test_paired_dots_are_those_of_the_chosen_rows():
    first, second = np.random.default_rng(1).standard_normal((2, 6, 19), np.float32)
    expected = (second @ first.T)[:, LABELS] * (LABELS >= 0)
    assert_allclose(paired_dots(first, LABELS, second, np.arange(6)[:, None]), expected, atol=1e-5)
    with pytest.raises(IndexError):
        paired_dots(first[:5], LABELS, second, LABELS)


def test_renumbering_keeps_the_order_and_the_unlabelled():
    assert_array_equal(renumbered(LABELS), np.unique(LABELS, return_inverse=True)[1] - 1)
