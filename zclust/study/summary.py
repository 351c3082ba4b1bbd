"""A study's tables, from its recordings and their types."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.progress import Progress
from zclust.responses import RESPONSE_MEASURES, TRANSIENT_MEASURES
from zclust.responses.measures import mean_and_reliability, peak_area_latency
from zclust.responses.protocol import Protocol
from zclust.study.measures import (
    SPONTANEOUS,
    Means,
    Tuning,
    animal_tables,
    curve_table,
    mean_of,
    means_of_recording,
)
from zclust.study.model import StudyRecording
from zclust.study.pooling import Pooled
from zclust.study.sources import Sources


def summarise(
    gathered: Mapping[StudyRecording, Sources],
    pooled: Pooled,
    protocol: Protocol | None,
    progress: Progress,
) -> dict[str, Any]:
    """Return the tables types, members, animals, responses and curves."""
    n_types, members = len(pooled.reproducibility), []
    groups: dict[tuple[str, str], list[Means]] = defaultdict(list)
    for index, (recording, sources) in enumerate(gathered.items()):
        progress("Measuring responses", index, len(gathered))
        curves, reliability = _responses(sources, protocol)
        labels = pooled.labels[index]
        typed = labels if protocol and sources.events else None
        means = means_of_recording(
            typed, n_types, sources.weights, curves, reliability, sources.transients
        )
        groups[recording.animal, recording.condition].append(means)
        columns = {
            "recording": recording.name,
            "animal": recording.animal,
            "condition": recording.condition,
            "source": sources.name,
            "id": sources.ids,
            "type": labels,
            "probability": np.where(labels, pooled.probabilities[index], np.nan),
            "weight": sources.weights,
            **_at_strongest_event(curves, reliability, protocol),
        }
        for column, name in zip(SPONTANEOUS, TRANSIENT_MEASURES, strict=True):
            columns[column] = getattr(sources.transients, name)
        members.append(pd.DataFrame(columns).astype({"id": str, "strongest_event": str}))
    tuning = Tuning.of(_mean_over_animals(groups), protocol) if protocol else None
    animals, responses = animal_tables(groups, protocol, tuning)
    return {
        "types": _types(animals, pooled, protocol, tuning),
        "members": pd.concat(members, ignore_index=True),
        "animals": animals,
        "responses": responses,
        "curves": curve_table(groups, protocol),
    }


def _responses(
    sources: Sources, protocol: Protocol | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each source's mean response in dF/F (n, K, L), and its reliability (n, K)."""
    shape = (len(protocol.kinds), len(protocol.lags)) if protocol else (0, 0)
    curves = np.full((len(sources.ids), *shape), np.nan)
    reliability = np.full(curves.shape[:2], np.nan)
    if protocol and sources.events and sources.ids:
        traces, times = protocol.coarsened(sources.traces(), sources.times)
        for kind, trials in enumerate(protocol.trials(sources.events)):
            curves[:, kind], reliability[:, kind] = mean_and_reliability(trials, traces, times)
        curves[~sources.has_dff] = np.nan
    return curves, reliability


def _at_strongest_event(
    curves: NDArray[np.float64], reliability: NDArray[np.float64], protocol: Protocol | None
) -> dict[str, Any]:
    if protocol is None:
        return {"strongest_event": "", **dict.fromkeys(RESPONSE_MEASURES, np.nan)}
    by_kind = np.concatenate([peak_area_latency(curves, protocol.lags), reliability[None]])
    best = np.nan_to_num(np.abs(by_kind[0]), nan=-1).argmax(axis=1)
    values = by_kind[:, np.arange(len(best)), best]
    names = np.where(np.isfinite(values[0]), np.array(protocol.kinds)[best], "")
    return {"strongest_event": names, **dict(zip(RESPONSE_MEASURES, values, strict=True))}


def _mean_over_animals(groups: Mapping[tuple[str, str], list[Means]]) -> Means:
    by_animal: dict[str, list[Means]] = defaultdict(list)
    for (animal, _), recordings in groups.items():
        by_animal[animal] += recordings
    return mean_of([mean_of(each) for each in by_animal.values()])


def _types(
    animals: pd.DataFrame, pooled: Pooled, protocol: Protocol | None, tuning: Tuning | None
) -> pd.DataFrame:
    measures, rows = ["share", *RESPONSE_MEASURES], []
    for number, score in enumerate(pooled.reproducibility, 1):
        assert protocol is not None
        assert tuning is not None
        own = animals[animals["type"] == str(number)].groupby("animal")
        counts = own["n_sources"].sum()
        kinds = np.array(protocol.kinds)[tuning.driving[number]] if counts.any() else []
        facts = number, ", ".join(kinds), counts.sum(), (counts > 0).sum(), score
        rows.append([*facts, *own[measures].mean().mean()])
    columns = ["type", "responds_to", "n_sources", "n_animals", "reproducibility", *measures]
    return pd.DataFrame(rows, columns=columns)
