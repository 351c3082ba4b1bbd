"""Comparisons between conditions, with one value per animal."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.responses.significance import holm

ALL = "all"  # the "type" of the rows that describe all of an animal's sources
# Two animals leave one degree of freedom, and their spread says next to nothing.
MIN_ANIMALS = 3
SIGNIFICANCE = 0.05
COLUMNS = (
    *("type", "measure", "condition", "reference", "design", "n", "n_reference"),
    *("mean", "mean_reference", "difference", "ci_low", "ci_high", "effect_size"),
    *("t", "df", "p", "p_adjusted", "note"),
)


@dataclass(frozen=True)
class Contrast:
    """A condition against a reference, and the animals that each is measured in.

    Attributes
    ----------
    design
        "unpaired" compares different animals, and "paired" the same ones. "change" compares how
        two groups of animals changed, each from its own one of ``baselines``.
    """

    design: Literal["unpaired", "paired", "change"]
    condition: str
    reference: str
    animals: tuple[str, ...]
    reference_animals: tuple[str, ...]
    baselines: tuple[str, str] | None = None


def contrasts(design: pd.DataFrame, control: str | None = None) -> list[Contrast]:
    """Choose the comparisons from the columns animal and condition alone, never from a measure.

    Each pair of conditions is compared, with the earlier in the table as the reference; with a
    ``control``, only the pairs that include it. A pair is paired unless each side has more animals
    without a partner than with one. No animal is on both sides of an unpaired test.
    """
    by_condition = design.groupby("condition", sort=False)["animal"]
    seen = {str(name): tuple(dict.fromkeys(rows)) for name, rows in by_condition}
    pairs = []
    for reference, condition in combinations(seen, 2):
        both = tuple(animal for animal in seen[condition] if animal in seen[reference])
        only = [tuple(a for a in seen[name] if a not in both) for name in (condition, reference)]
        if both and len(both) >= min(map(len, only)):
            pairs.append(Contrast("paired", condition, reference, both, both))
        else:
            pairs.append(Contrast("unpaired", condition, reference, only[0], only[1]))
    changes = list(_changes([pair for pair in pairs if pair.design == "paired"]))
    # Where both have one baseline, the change answers the same question with less noise.
    replaced = [{c.condition, c.reference} for c in changes if len(set(c.baselines or ())) == 1]
    found = [pair for pair in pairs if {pair.condition, pair.reference} not in replaced] + changes
    if control is None:
        return found
    return [
        _against(control, each) for each in found if control in (each.condition, each.reference)
    ]


def _changes(paired: Sequence[Contrast]) -> Iterator[Contrast]:
    """Compare paired changes in separate animals: the interaction of group and time."""
    for first, second in combinations(paired, 2):
        if set(first.animals) & set(second.animals):
            continue
        ends = [[each.reference, each.condition] for each in (first, second)]
        shared = set(ends[0]) & set(ends[1])
        (before, reference), (baseline, condition) = (
            pair[::-1] if pair[1] in shared else pair for pair in ends
        )
        groups = second.animals, first.animals
        yield Contrast("change", condition, reference, *groups, (baseline, before))


def _against(control: str, c: Contrast) -> Contrast:
    if c.reference == control:
        return c
    baselines = c.baselines and (c.baselines[1], c.baselines[0])
    return Contrast(c.design, c.reference, control, c.reference_animals, c.animals, baselines)


def compare(
    animals: pd.DataFrame, measures: Sequence[str], chosen: Sequence[Contrast]
) -> pd.DataFrame:
    """Test each measure of each type in each contrast, and correct p over the whole table.

    Parameters
    ----------
    animals
        A row per animal, condition and type, with a column per measure. NaN is left out.
    """
    rows = []
    for kind, of_type in animals.groupby("type", sort=False):
        for measure in measures:
            if of_type[measure].isna().all():
                continue
            keys = zip(of_type["condition"], of_type["animal"], strict=True)
            values = dict(zip(keys, of_type[measure], strict=True))
            rows += [{"type": kind, "measure": measure, **_test(each, values)} for each in chosen]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table["p_adjusted"] = holm(table["p"].to_numpy(float))
    return table


def _test(contrast: Contrast, values: dict[tuple[str, str], float]) -> dict[str, Any]:
    def side(condition: str, animals: Sequence[str]) -> NDArray[np.float64]:
        return np.array([values.get((condition, animal), np.nan) for animal in animals], float)

    a = side(contrast.condition, contrast.animals)
    b = side(contrast.reference, contrast.reference_animals)
    condition, reference = contrast.condition, contrast.reference
    if contrast.baselines:
        a -= side(contrast.baselines[0], contrast.animals)
        b -= side(contrast.baselines[1], contrast.reference_animals)
        condition += f" minus {contrast.baselines[0]}"
        reference += f" minus {contrast.baselines[1]}"
    paired = contrast.design == "paired"
    a, b = (each[np.isfinite(a + b if paired else each)] for each in (a, b))
    means = [each.mean() if len(each) else np.nan for each in (a, b)]
    return {
        "condition": condition,
        "reference": reference,
        "design": contrast.design,
        "n": len(a),
        "n_reference": len(b),
        "mean": means[0],
        "mean_reference": means[1],
        "difference": means[0] - means[1],
        "note": "",
        **_statistics(a, b, paired),
    }


def _statistics(a: NDArray[np.float64], b: NDArray[np.float64], paired: bool) -> dict[str, Any]:
    """Return a paired or Welch's t test, its 95% interval, and Hedges' g."""
    from scipy import stats

    if min(len(a), len(b)) < MIN_ANIMALS:
        return {"note": f"too few animals: a test needs {MIN_ANIMALS} in each condition"}
    difference = a.mean() - b.mean()
    groups = [a - b] if paired else [a, b]
    freedom = sum(len(group) - 1 for group in groups)
    spread = math.sqrt(sum(len(group) * group.var() for group in groups) / freedom)
    rounding = 1e-9 * max(np.abs(a).max(), np.abs(b).max())
    if spread <= rounding:
        if abs(difference) <= rounding:
            return {"note": "the same in every animal"}
        # t would be infinite. The permutation test has this p, as no order is more extreme.
        orders = 2 ** len(a) if paired else math.comb(len(a) + len(b), len(a))
        return {"p": 2 / orders, "note": "no spread between animals: p is by permutation"}
    with warnings.catch_warnings():
        # SciPy warns of lost precision where one group has no spread, as when it lacks a type.
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        test = stats.ttest_rel(a, b) if paired else stats.ttest_ind(a, b, equal_var=False)
    low, high = test.confidence_interval(1 - SIGNIFICANCE)
    hedges = difference / spread * (1 - 3 / (4 * freedom - 1))
    return {
        "ci_low": low,
        "ci_high": high,
        "effect_size": hedges,
        "t": test.statistic,
        "df": test.df,
        "p": test.pvalue,
    }
