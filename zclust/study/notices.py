"""Reasons to doubt a study, which lie in its design or its recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from zclust.clustering.reproducibility import FOUND_AGAIN
from zclust.errors import Notice
from zclust.responses.protocol import TOLERANCE, Protocol
from zclust.responses.sampling import frame_step
from zclust.study.comparisons import MIN_ANIMALS, Contrast
from zclust.study.model import Choices, StudyRecording
from zclust.study.sources import Sources
from zclust.study.table import Row
from zclust.wording import listing

# The adjusted mutual information of type and animal, within a condition, above which types are
# doubted. It is near 0 in simulated studies, and 0.2 to 0.5 for the bees in docs/study.md.
FOLLOWS_ANIMALS = 0.15
Gathered = Mapping[StudyRecording, Sources]


def table_notices(rows: Sequence[Row], recordings: Sequence[StudyRecording]) -> Iterator[Notice]:
    """Name the recordings that failed, and the columns that were not used."""
    for each in recordings:
        if each.error:
            who = f"{each.name} (animal {each.animal}, {each.condition})"
            yield Notice("recording_failed", f"{who} is left out of the study. {each.error}")
    unused = {
        name: None
        for row in rows
        for name, text in row.settings.items()
        if text and name not in row.changes
    }
    if unused:
        message = f"These columns are no settings, and went unused: {listing(unused, 8)}."
        yield Notice("columns_unused", message)


def recording_notices(gathered: Gathered) -> Iterator[Notice]:
    """Pass on the recordings' own warnings, and say what keeps them from being compared."""
    names: dict[str, dict[str, Notice]] = defaultdict(dict)
    for recording, sources in gathered.items():
        for notice in sources.warnings:
            # A study uses cells one by one, whether or not they form assemblies.
            if (sources.name, notice.code) != ("cell", "no_structure"):
                names[notice.code].setdefault(recording.name, notice)
    for code, notices in names.items():
        first, notice = next(iter(notices.items()))
        where = first if len(notices) == 1 else f"In {listing(notices)}. For {first}"
        yield Notice(code, f"{where}: {notice.message}")
    copies = defaultdict(list)
    for recording, sources in gathered.items():
        copies[sources.digest].append(recording.name)
    if same := [" = ".join(each) for digest, each in copies.items() if digest and each[1:]]:
        yield Notice(
            "identical_recordings",
            f"Some recordings have the very same traces: {listing(same)}. Each was counted, which "
            "overstates the evidence. List a recording once, under one animal.",
        )
    if 0 < len(given := names.get("taken_as_dff", ())) < len(gathered):
        yield Notice(
            "units_differ",
            f"The traces of {listing(given)} were taken to be dF/F already, and the others to be "
            "raw. If their units differ, peaks, areas and sizes cannot be compared. Export all "
            "alike.",
        )
    if empty := [each.name for each, sources in gathered.items() if not sources.ids]:
        yield Notice(
            "no_sources",
            f"No cell or cluster was found in {listing(empty)}, which adds to no measure. If a "
            "treatment silences activity, give outlines (rois), so that silent cells count.",
        )
    if raw := [each.name for each, sources in gathered.items() if not sources.has_dff.all()]:
        yield Notice(
            "no_dff",
            f"Some sources in {listing(raw)} have no dF/F, as they are empty or their baseline is "
            "near 0. They add to no peak, area or size. Check the offset, or use the raw movie.",
        )
    if len({sources.name for sources in gathered.values() if sources.ids}) > 1:
        clustered = [each.name for each, sources in gathered.items() if sources.name == "cluster"]
        yield Notice(
            "sources_differ",
            f"The sources of {listing(clustered)} are clusters, and the others' are cells. Their "
            "measures differ for that reason alone. Use one preset for all the recordings.",
        )
    steps = defaultdict(list)
    for recording, sources in gathered.items():
        steps[recording.condition].append(frame_step(sources.times))
    lowest, highest = max(map(min, steps.values())), min(map(max, steps.values()))
    if lowest > (1 + TOLERANCE) * highest:
        yield Notice(
            "frame_rates_differ",
            "One condition was always recorded at a higher frame rate than another. That alone "
            "changes the noise, and so reliability, shares and transients.",
        )


def protocol_notices(gathered: Gathered, protocol: Protocol | None) -> Iterator[Notice]:
    """Say which events the types rest on, or why there are none."""
    kinds = {each.name: {e.name for e in sources.events} for each, sources in gathered.items()}
    if protocol is None:
        example = {
            frozenset(own): f"{name} has {listing(sorted(own))}"
            for name, own in kinds.items()
            if own
        }
        cause = "; ".join(list(example.values())[:3]) or "none has a table of events"
        yield Notice(
            "no_common_protocol",
            f"The recordings share no kind of event ({cause}). Without a common protocol, response "
            "types mean nothing, so only the transients are compared. For types, give each "
            "recording a stimulus table with the same names.",
        )
        return
    if lacking := [name for name, own in kinds.items() if not own]:
        yield Notice(
            "no_events",
            f"There are no events for {listing(lacking)}, so only the transients are measured "
            "there. Give a stimulus table with events.",
        )
    if others := sorted(set.union(*kinds.values()) - set(protocol.kinds)):
        without = [name for name, own in kinds.items() if own and not own >= set(others)]
        yield Notice(
            "events_left_out",
            f"Only events that every recording has are used, which leaves out {listing(others)}. "
            f"Check the stimulus tables of {listing(without)}.",
        )
    if uneven := protocol.uneven_kinds([sources.events for sources in gathered.values()]):
        yield Notice(
            "durations_differ",
            f"The events {listing(uneven)} last longer in some recordings than in others, so their "
            "responses differ for that reason alone. Check the tables and the frame intervals.",
        )
    if protocol.time_unit != "s":
        yield Notice(
            "time_in_frames",
            "No recording states its frame rate, so all are taken to have the same. If they do "
            "not, add a column frame_interval.",
        )


def type_notices(types: pd.DataFrame, members: pd.DataFrame, choices: Choices) -> Iterator[Notice]:
    """Say if the types belong to single animals, or are not found again in others."""
    if (score := animal_information(members)) > FOLLOWS_ANIMALS:
        cause = (
            "The types follow the animal, and not only the response: their adjusted mutual "
            f"information with it is {score:.2f}, where 0 is none. Shares of types then compare "
            "individuals. "
        )
        if choices.center_animals or choices.saved_types:
            advice = 'Rely on the comparisons of "all" sources, which need no types.'
            yield Notice("types_follow_animals", cause + advice)
        else:
            advice = (
                "Run again with --center-animals, which subtracts each recording's mean response "
                "to find the types, and measures them without that."
            )
            yield Notice("types_follow_animals", cause + advice, {"center_animals": True})
    if doubtful := types.loc[types["reproducibility"] < FOUND_AGAIN, "type"].tolist():
        yield Notice(
            "types_not_reproducible",
            f"Separate halves of the animals do not agree on {'types' if doubtful[1:] else 'type'} "
            f"{listing(doubtful, 12)} (reproducibility below {FOUND_AGAIN}). Do not build on "
            "these. Ask for fewer with --n-types, or add animals.",
        )


def animal_information(members: pd.DataFrame) -> float:
    """Return the adjusted mutual information of type and animal, averaged over the conditions.

    Within a condition, a treatment that changes the types cannot be mistaken for the animals.
    """
    from sklearn.metrics import adjusted_mutual_info_score

    scores, sizes = [], []
    for _, own in members[members["type"] > 0].groupby("condition"):
        if 1 < own["animal"].nunique() < len(own):
            scores.append(adjusted_mutual_info_score(own["animal"], own["type"]))
            sizes.append(len(own))
    return float(np.average(scores, weights=sizes)) if scores else 0.0


def design_notices(
    chosen: Sequence[Contrast], recordings: Sequence[StudyRecording], control: str | None
) -> Iterator[Notice]:
    """Say what the comparisons cannot show, and which animals they leave out."""

    def title(each: Contrast) -> str:
        return f"{each.condition} against {each.reference}"

    if few := [c for c in chosen if min(len(c.animals), len(c.reference_animals)) < MIN_ANIMALS]:
        yield Notice(
            "too_few_animals",
            f"There are too few animals to test {listing(map(title, few))}, so no p is given. It "
            f"takes {MIN_ANIMALS} in each condition; more cells or recordings do not help.",
        )
    paired = [each for each in chosen if each.design == "paired"]
    changes = [each for each in chosen if each.design == "change"]
    controlled = {frozenset(group) for c in changes for group in (c.animals, c.reference_animals)}
    if alone := [each for each in paired if frozenset(each.animals) not in controlled]:
        yield Notice(
            "paired_without_control",
            f"The comparison {listing(map(title, alone))} is paired, as the same animals are named "
            "in both conditions. Responses also change with time and repetition. Unless the order "
            "was counterbalanced, only other animals that were given a sham can show that the "
            "treatment is the cause. If these are different animals, give them different names.",
        )
    if control is not None and control not in {each.condition for each in recordings}:
        message = f"Every recording of the control, {control}, failed, so nothing was compared."
        yield Notice("too_few_animals", message)
    left_out = []
    for name in dict.fromkeys(each.condition for each in recordings) if chosen else ():
        own = dict.fromkeys(each.animal for each in recordings if each.condition == name)
        used = [c.animals for c in chosen if name in (c.condition, *(c.baselines or ())[:1])]
        used += [
            c.reference_animals for c in chosen if name in (c.reference, *(c.baselines or ())[1:])
        ]
        left_out += [f"{animal} in {name}" for animal in own if not any(animal in u for u in used)]
    if left_out:
        yield Notice(
            "animals_left_out",
            f"No comparison uses {listing(left_out, 8)}. A paired test needs an animal in both its "
            "conditions, and an unpaired test in only one.",
        )
