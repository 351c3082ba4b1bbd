import numpy as np
import pandas as pd
import pytest
from scipy import stats

from zclust.study.comparisons import compare, contrasts

# Student's (1908) hours of sleep gained by ten patients, as R's data set "sleep" has them.
FIRST = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
SECOND = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]


def compared(*groups, control=None):
    """Each group is a condition, its animals' one-letter names, and their values."""
    cells = [(c, *pair) for c, names, values in groups for pair in zip(names, values, strict=True)]
    table = pd.DataFrame(cells, columns=["condition", "animal", "peak"]).assign(type="1")
    return compare(table, ["peak"], contrasts(table, control)).to_dict("records")


def values(row, *names):
    return [row[name] for name in names]


def test_different_animals_get_welchs_test_as_r_reports_it():
    [row] = compared(("one", "abcdefghij", FIRST), ("two", "klmnopqrst", SECOND))
    assert values(row, "design", "condition", "reference") == ["unpaired", "two", "one"]
    found = values(row, "difference", "ci_low", "ci_high", "df", "p", "effect_size")
    assert found == pytest.approx([1.58, -0.20548, 3.36548, 17.776, 0.07939, 0.797], rel=1e-3)


def test_the_same_animals_are_paired_by_name_and_those_without_a_partner_are_left_out():
    [row] = compared(("one", "abcdefghijz", [*FIRST, 99]), ("two", "jihgfedcba", SECOND[::-1]))
    assert values(row, "design", "n", "n_reference") == ["paired", 10, 10]
    found = values(row, "difference", "ci_low", "ci_high", "p")
    assert found == pytest.approx([1.58, 0.70011, 2.45989, 0.002833], rel=1e-3)


def test_an_animal_is_never_on_both_sides_of_an_unpaired_test():
    [row] = compared(("one", "abcz", [1, 2, 3, 99]), ("two", "defgz", [2, 3, 4, 5, 99]))
    assert values(row, "design", "n", "n_reference", "difference") == ["unpaired", 4, 3, 1.5]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_a_drug_is_compared_with_its_sham_by_the_change_from_baseline(order):
    groups = (
        ("before", "abcdefghij", FIRST),
        ("sham", "abcde", SECOND[:5]),
        ("drug", "fghij", SECOND[5:]),
    )
    rows = compared(*(groups[index] for index in order))
    assert [row["design"] for row in rows] == ["paired", "paired", "change"]
    change = np.subtract(SECOND, FIRST)
    expected = stats.ttest_ind(change[5:], change[:5], equal_var=False).pvalue
    assert values(rows[2], "condition", "reference") == ["drug minus before", "sham minus before"]
    assert values(rows[2], "difference", "p") == pytest.approx([0.68, expected])


def test_all_pairs_are_corrected_together_and_a_control_narrows_them():
    groups = [
        (f"dose {k}", names, np.add([0, 1, 2], 4 * k))
        for k, names in enumerate(["abc", "def", "ghi"])
    ]
    rows = compared(*groups)
    assert [row["difference"] for row in rows] == [4, 8, 4]
    assert rows[1]["p_adjusted"] == pytest.approx(3 * rows[1]["p"])
    assert [row["difference"] for row in compared(*groups, control="dose 2")] == [-8, -4]


def test_too_few_animals_get_a_difference_and_no_p():
    [row] = compared(("one", "abc", [1, 1.1, np.nan]), ("two", "defg", [5, 5.1, 5.2, 5.3]))
    assert row["difference"] == pytest.approx(4.1)
    assert np.isnan(values(row, "p", "p_adjusted", "ci_low")).all()
    assert "too few animals" in row["note"]


@pytest.mark.parametrize(
    ("others", "value", "p"), [("def", 0.2, 2 / 20), ("abc", 0.2, 2 / 8), ("def", 0.1, np.nan)]
)
def test_values_without_spread_are_no_proof(others, value, p):
    [row] = compared(("one", "abc", [0.1] * 3), ("two", others, [value] * 3))
    assert row["p"] == pytest.approx(p, nan_ok=True)
