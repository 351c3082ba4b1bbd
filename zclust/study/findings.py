"""A study's outcome and its methods, in sentences."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from zclust.clustering.reproducibility import FOUND_AGAIN
from zclust.study.comparisons import ALL, MIN_ANIMALS, SIGNIFICANCE
from zclust.study.model import Study
from zclust.wording import counted, listing

_MOST_FINDINGS = 12


def factor_of(measure: str, study: Study) -> int:
    """Return what turns a measure into the unit that is shown. The tables hold fractions."""
    return 100 if unit_of(measure, study).startswith("%") else 1


def unit_of(measure: str, study: Study) -> str:
    """Return the unit in which a measure is shown. A table's dF/F may be in per cent already."""
    time = "s" if study.time_unit == "s" else "frames"
    given = any(notice.code == "taken_as_dff" for notice in study.warnings)
    size = "table units" if given else "% ΔF/F"
    units = {
        "share": "%",
        "peak": size,
        "area": f"{size} × {time}",
        "latency": time,
        "transient_size": size,
        "transient_duration": time,
        "transient_rate": "Hz" if time == "s" else "per frame",
    }
    return units.get(measure, "")


def measure_title(measure: str, study: Study) -> str:
    """Return a measure's name and unit, for the head of a column."""
    unit = unit_of(measure, study)
    return measure.replace("_", " ").capitalize() + f" ({unit})" * bool(unit)


def type_title(name: str) -> str:
    """Return a type's name in a figure or a sentence."""
    return "All sources" if name == ALL else f"Type {name}"


def findings(study: Study) -> tuple[str, ...]:
    """Say what types there are, and what differs between the conditions."""
    done = [each for each in study.recordings if not each.error]
    animals = counted(len({each.animal for each in done}), "animal")
    opening = f"{_sources(study)} in {counted(len(done), 'recording')} of {animals}"
    typed = (study.members["type"] > 0).mean()
    opening += (
        f" show {counted(study.n_types, 'response type')}; {typed:.0%} belong to one."
        if study.n_types
        else " were measured. There are no response types."
    )
    if failed := [each.name for each in study.recordings if each.error]:
        opening += f" Left out, as they failed: {listing(failed)}."
    tests = study.comparisons.dropna(subset="p")
    if len(study.conditions) < 2:
        return opening, "There is one condition, so nothing was compared."
    if tests.empty:
        needed = f"it takes {MIN_ANIMALS} animals in each condition, with values that differ"
        return opening, f"No difference was tested: {needed}."
    found = tests[tests["p_adjusted"] < SIGNIFICANCE].sort_values("p", kind="stable")
    if found.empty:
        return opening, (
            f"None of {counted(len(tests), 'comparison')} shows a difference, once p is corrected "
            "for their number. That does not show that there is none: the confidence intervals say "
            "how large one could be."
        )
    shown = found.head(_MOST_FINDINGS).to_dict("records")
    more = f"{len(found) - len(shown)} more differences are marked in the table of comparisons."
    doubtful = study.types.loc[study.types["reproducibility"] < FOUND_AGAIN, "type"].astype(str)
    sentences = [
        _difference(row, study)
        + _caution(row, tests)
        + " The type itself is not reproducible between animals." * (row["type"] in set(doubtful))
        for row in shown
    ]
    if found.loc[(found["measure"] == "share") & (found["type"] != ALL), "type"].nunique() > 1:
        sentences.append(
            "Shares add up, so a change in one type can alone move those of the others."
        )
    return opening, *sentences, *[more] * (len(found) > len(shown))


def _sources(study: Study) -> str:
    counts = study.members["source"].value_counts()
    return " and ".join(counted(n, str(name)) for name, n in counts.items()) or "No sources"


def _difference(row: dict[Any, Any], study: Study) -> str:
    measure = row["measure"]
    unit = unit_of(measure, study)
    unit = unit if unit.startswith("%") or not unit else f" {unit}"

    def number(name: str) -> str:
        return number_text(factor_of(measure, study) * row[name])

    way = "higher" if row["difference"] > 0 else "lower"
    if measure in ("peak", "area") and max(row["mean"], row["mean_reference"]) < 0:
        way = "less negative" if row["difference"] > 0 else "more negative"
    claim = f"is {way} in {row['condition']} than in {row['reference']}"
    animals = f"{row['n']} and {row['n_reference']} animals"
    if row["design"] == "paired":
        animals = f"the same {row['n']} animals"
    elif row["design"] == "change":
        claim = f"changes differently in two groups ({row['condition']}; {row['reference']})"
    interval = f", 95% CI {number('ci_low')} to {number('ci_high')}" * bool(pd.notna(row["ci_low"]))
    return (
        f"{type_title(row['type'])}: the {measure.replace('_', ' ')} {claim}, {number('mean')} "
        f"against {number('mean_reference')}{unit} (difference {number('difference')}{interval}; "
        f"{animals}; corrected p = {row['p_adjusted']:.2g})."
    )


def number_text(value: float) -> str:
    """Return a number to three digits, without an exponent where it is large."""
    return (f"{value:z.0f}" if abs(value) >= 100 else f"{value:z.3g}").replace("-", "−")


def _caution(row: dict[Any, Any], tests: pd.DataFrame) -> str:
    """Keep a change within animals from passing for the effect of their treatment."""
    if row["design"] != "paired":
        return ""
    same = (tests["type"] == row["type"]) & (tests["measure"] == row["measure"])
    own = {
        f"{row['condition']} minus {row['reference']}",
        f"{row['reference']} minus {row['condition']}",
    }
    differs = {}
    for other in tests[same & (tests["design"] == "change")].to_dict("records"):
        sides = {other["condition"], other["reference"]}
        if sides & own:
            differs[(sides - own).pop()] = other["p_adjusted"] < SIGNIFICANCE
    if not differs:
        return " Time or repetition alone may do this."
    if alike := [name for name, apart in differs.items() if not apart]:
        return (
            f" This change is not shown to differ from that in other animals ({listing(alike)}), "
            "so it may come from time or repetition alone."
        )
    return f" It differs from the change in other animals ({listing(differs)})."


def methods_paragraph(study: Study) -> str:
    """Return what was done, for a paper."""
    done = [each for each in study.recordings if not each.error]
    sizes = study.animals.groupby("condition", sort=False)["animal"].nunique()
    groups = "; ".join(f"{name}, n = {n}" for name, n in sizes.items())
    failed = len(study.recordings) - len(done)
    sentences = [
        f"{counted(len(done), 'recording')} of "
        f"{counted(study.animals['animal'].nunique(), 'animal')} ({groups}) were analysed with "
        f"zclust {version('zclust')}, and gave {_sources(study).lower()}.",
        f"{counted(failed, 'other recording')} could not be analysed." * bool(failed),
        *_typing(study),
        "Transients were peaks of the three-frame mean of ΔF/F that stood five standard deviations "
        "of its noise above a running baseline.",
        "Clusters were weighted by their areas." * any(r.source_name == "cluster" for r in done),
        *_testing(study),
    ]
    return " ".join(filter(None, sentences))


def _typing(study: Study) -> list[str]:
    protocol, choices = study.protocol, study.choices
    if protocol is None:
        return ["The recordings shared no stimulus protocol, so no response types were fitted."]
    unit = unit_of("latency", study)
    count = (
        "was set to"
        if choices.n_types
        else "was chosen by BIC and by merging alike components, and was"
    )
    fitted = (
        "One mixture of Student's t distributions was fitted to the shapes of the reliable "
        "responses (false discovery rate 5% in each recording), blind to condition, with no "
        "animal giving more sources than the median one. The number of types "
        f"{count} {study.n_types}. Reproducibility is the Dice overlap between a type's matches in "
        "mixtures fitted to two disjoint halves of the animals."
    )
    if choices.saved_types:
        fitted = (
            f"Sources were assigned to {counted(study.n_types, 'saved response type')}, or to none."
        )
    return [
        f"Traces were aligned on the onsets of {listing(protocol.kinds, 12)}, resampled from "
        f"{number_text(protocol.lags[0])} to {number_text(protocol.lags[-1])} {unit} in steps of "
        f"{protocol.step:.3g} {unit}, and averaged over trials.",
        "For finding types only, each recording's mean response was subtracted."
        * choices.center_animals,
        fitted * bool(study.n_types),
        "Peak, area and latency to half the peak were measured on each animal's mean ΔF/F response "
        "of a type, less its baseline before the onset, and reliability was the mean correlation "
        "between two trials of a source. These were averaged over the kinds of event that evoked "
        "at least half of the type's largest peak in all animals together.",
    ]


def _testing(study: Study) -> list[str]:
    tests = study.comparisons.dropna(subset="p")
    if tests.empty:
        return ["No statistical test was made."]
    names = {
        "unpaired": "Welch's t tests between different animals",
        "paired": "paired t tests within animals",
        "change": "Welch's t tests of the changes within two groups of animals",
    }
    used = " and by ".join(names[design] for design in tests["design"].unique())
    return [
        "The animal was the unit of analysis, and its recordings in one condition were averaged.",
        f"Conditions were compared by two-sided {used}, and p was corrected over all "
        f"{counted(len(tests), 'test')} by Holm's method. Confidence intervals (95%) are "
        "uncorrected, and effect sizes are Hedges' g.",
    ]
