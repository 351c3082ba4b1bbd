"""From the responses of sources to one value per animal, condition, type and measure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.responses import RESPONSE_MEASURES, TRANSIENT_MEASURES, Transients
from zclust.responses.measures import peak_area_latency
from zclust.responses.protocol import Protocol
from zclust.responses.sampling import known_mean
from zclust.study.comparisons import ALL

SPONTANEOUS = tuple(f"transient_{name}" for name in TRANSIENT_MEASURES)
MEASURES = ("share", *RESPONSE_MEASURES, *SPONTANEOUS)
# A type's measures are averaged over the kinds of event that give at least this share of its
# largest peak. Kinds that do not drive it would add only noise, above all to the latency.
DRIVING = 0.5


@dataclass(frozen=True)
class Means:
    """Means over sources, for G groups of them: all the sources, and then each type's.

    The K kinds of event and L times are the protocol's. NaN stands where a group is empty.

    Attributes
    ----------
    count, share : (G,)
        How many sources, and their share of all by weight. The first share is that of any type.
    curves : (G, K, L)
        The mean response in dF/F.
    reliability : (G, K)
    transients : (3,)
        Of all the sources.
    """

    count: NDArray[np.float64]
    share: NDArray[np.float64]
    curves: NDArray[np.float64]
    reliability: NDArray[np.float64]
    transients: NDArray[np.float64]


def means_of_recording(
    types: NDArray[np.integer] | None,
    n_types: int,
    weights: NDArray[np.float64],
    curves: NDArray[np.floating],
    reliability: NDArray[np.floating],
    transients: Transients,
) -> Means:
    """Average the curves (n, K, L) and other measures of sources, each with its weight.

    ``types`` is None for a recording that could not be given any, which then has no shares.
    """
    labels = np.zeros(len(weights)) if types is None else types
    groups = np.vstack([np.ones(len(weights), bool), labels == np.arange(1, n_types + 1)[:, None]])
    weighted = groups * weights
    share = np.full(len(groups), np.nan)
    if types is not None and len(weights):
        share = weighted.sum(axis=1) / weights.sum()
        share[0] = share[1:].sum()
    spontaneous = np.column_stack([getattr(transients, name) for name in TRANSIENT_MEASURES])
    return Means(
        groups.sum(axis=1).astype(np.float64),
        share,
        _weighted_mean(weighted, curves),
        _weighted_mean(weighted, reliability),
        _weighted_mean(weighted[:1], spontaneous)[0],
    )


def _weighted_mean(
    weights: NDArray[np.float64], values: NDArray[np.floating]
) -> NDArray[np.float64]:
    known = np.isfinite(values)
    total = np.tensordot(weights, known, 1)
    sums = np.tensordot(weights, np.where(known, values, 0), 1)
    return np.asarray(sums / np.where(total > 0, total, np.nan))


def mean_of(several: Sequence[Means]) -> Means:
    """Average recordings or animals, which count alike however many sources they have."""

    def mean(name: str) -> NDArray[np.float64]:
        return known_mean(np.array([getattr(each, name) for each in several]), axis=0)

    count = np.sum([each.count for each in several], axis=0)
    return Means(count, mean("share"), mean("curves"), mean("reliability"), mean("transients"))


@dataclass(frozen=True)
class Tuning:
    """How each group of sources responds to each kind of event, over all animals: (G, K).

    It is blind to condition, so that what is measured cannot favour one.

    Attributes
    ----------
    direction
        1 for an excitation, and -1 for an inhibition.
    driving
        Whether the kind counts towards the group's measures.
    sign : (G,)
        The direction of the strongest response.
    """

    direction: NDArray[np.float64]
    driving: NDArray[np.bool_]
    sign: NDArray[np.float64]

    @classmethod
    def of(cls, pooled: Means, protocol: Protocol) -> "Tuning":
        """Find it from the mean over all animals."""
        peak = np.nan_to_num(peak_area_latency(pooled.curves, protocol.lags)[0])
        direction, size = np.where(peak < 0, -1.0, 1.0), np.abs(peak)
        driving = size >= DRIVING * size.max(axis=1, keepdims=True)
        return cls(direction, driving, direction[np.arange(len(size)), size.argmax(axis=1)])

    def by_kind(self, means: Means, protocol: Protocol) -> NDArray[np.float64]:
        """Return the response measures (4, G, K) of the mean curves."""
        found = peak_area_latency(means.curves, protocol.lags, self.direction)
        return np.concatenate([found, means.reliability[None]])

    def overall(self, by_kind: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average those over the driving kinds: (4, G). Opposite responses add up, not cancel."""
        aligned = by_kind.copy()
        aligned[:2] *= self.direction * self.sign[:, None]
        return known_mean(np.where(self.driving, aligned, np.nan))


def animal_tables(
    groups: dict[tuple[str, str], list[Means]], protocol: Protocol | None, tuning: Tuning | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables animals and responses, from the recordings by animal and condition."""
    animals, responses = [], []
    for (animal, condition), recordings in groups.items():
        means = mean_of(recordings)
        names = type_names(len(means.count) - 1)
        overall = np.full((len(RESPONSE_MEASURES), len(names)), np.nan)
        keys = {"animal": animal, "condition": condition}
        if protocol and tuning:
            by_kind = tuning.by_kind(means, protocol)
            overall = tuning.overall(by_kind)
            responses += [
                {**keys, "type": name, "event": kind}
                | dict(zip(RESPONSE_MEASURES, by_kind[:, group, index], strict=True))
                for group, name in enumerate(names)
                for index, kind in enumerate(protocol.kinds)
            ]
        for group, name in enumerate(names):
            spontaneous = means.transients if name == ALL else [np.nan] * len(SPONTANEOUS)
            values = means.share[group], *overall[:, group], *spontaneous
            counts = {"n_recordings": len(recordings), "n_sources": int(means.count[group])}
            animals.append(
                keys | {"type": name} | counts | dict(zip(MEASURES, values, strict=True))
            )
    columns = ["animal", "condition", "type", "event", *RESPONSE_MEASURES]
    return pd.DataFrame(animals), pd.DataFrame(responses, columns=columns)


def curve_table(
    groups: dict[tuple[str, str], list[Means]], protocol: Protocol | None
) -> pd.DataFrame:
    """Return each type's mean response in each condition, with its standard error over animals."""
    columns = ["condition", "type", "event", "time"]
    parts = []
    for condition in dict.fromkeys(name for _, name in groups) if protocol else ():
        assert protocol is not None
        curves = np.array(
            [mean_of(each).curves for key, each in groups.items() if key[1] == condition]
        )
        count, mean = np.isfinite(curves).sum(axis=0), known_mean(curves, axis=0)
        sem = np.sqrt(
            known_mean((curves - mean) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan)
        )
        levels = [condition], type_names(len(mean) - 1), protocol.kinds, protocol.lags
        part = pd.MultiIndex.from_product(list(map(list, levels)), names=columns).to_frame(False)
        parts.append(part.assign(n_animals=count.ravel(), mean=mean.ravel(), sem=sem.ravel()))
    empty = pd.DataFrame(columns=[*columns, "n_animals", "mean", "sem"])
    return pd.concat(parts, ignore_index=True) if parts else empty


def type_names(n_types: int) -> list[str]:
    """Return the names of the groups of sources, as the tables have them."""
    return [ALL, *map(str, range(1, n_types + 1))]
