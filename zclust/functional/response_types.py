"""From one recording's traces and events to each unit's type of response."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zclust.errors import Notice
from zclust.functional.basis import Matrix
from zclust.functional.reliability import discoveries
from zclust.functional.repeats import Repeats
from zclust.functional.shapes import standardised
from zclust.functional.type_model import COUNTS, FEWEST_UNITS, Labels, TypeModel, balanced_sample
from zclust.mixture.sweep import checked_counts
from zclust.mixture.threads import serial_blas
from zclust.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class FoundTypes:
    """The types of n units. A unit that does not respond reliably has 0 in all but ``p_values``.

    Attributes
    ----------
    labels, probabilities : (n,)
        Each unit's type, from 1, and the probability of that type.
    features : (n, k)
        The coordinates of its shape.
    p_values : (n,)
        Of the null hypothesis that it does not respond.
    half_labels : (2, n)
        The types that are found afresh in each of two disjoint halves of the data.
    halves
        What was halved.
    model
        None if too few units respond.
    """

    labels: Labels
    probabilities: Matrix
    features: NDArray[np.float32]
    p_values: Matrix
    half_labels: Labels
    halves: Literal["repeats", "frames"]
    model: TypeModel | None
    notices: tuple[Notice, ...]


@serial_blas()
def find_types(
    traces: Any,
    times: ArrayLike | None = None,
    onsets: ArrayLike | None = None,
    kinds: Sequence[str] | NDArray[Any] | None = None,
    *,
    counts: Iterable[int] = COUNTS,
    seed: int = 0,
    progress: Progress = silent,
) -> FoundTypes:
    """Average the repeats, leave out the units that do not respond, and cluster the shapes.

    Parameters
    ----------
    traces : (n, T)
        NaN marks a missing sample. They are read a few rows at a time, as ``traces[a:b]``.
    times : (T,)
        The frames' numbers by default.
    onsets, kinds : (e,)
        The events, in the unit of the times. If no kind repeats, whole traces are clustered.
    counts
        The numbers of types to choose among.

    Examples
    --------
    >>> phase = np.arange(200) % 20
    >>> early, late, none = np.exp(-phase / 3), np.exp(-abs(phase - 10) / 2), 0 * phase
    >>> noise = np.random.default_rng(0).normal(0, 0.1, (55, 200))
    >>> traces = np.repeat([early, late, none], [30, 20, 5], axis=0) + noise
    >>> find_types(traces, onsets=np.arange(0, 200, 20)).labels[[0, 30, 50]].tolist()
    [1, 2, 0]
    """
    counts, n = checked_counts(counts), traces.shape[0]
    repeats = Repeats.of(np.arange(traces.shape[-1]) if times is None else times, onsets, kinds)
    halved: Literal["repeats", "frames"] = "repeats" if repeats.kinds else "frames"
    p_values = np.ones(n)
    for rows, samples in repeats.chunks(traces):
        progress("Testing for responses", int(rows[0]), n)
        p_values[rows] = repeats.p_values(samples, seed)
    reliable = discoveries(p_values)
    notices = _notices(
        repeats, reliable, had_events=bool(np.size(() if onsets is None else onsets))
    )
    labels, probabilities = np.zeros((3, n), np.intp), np.zeros((3, n))
    if reliable.sum() < FEWEST_UNITS:
        nothing = np.zeros((n, 1), np.float32)
        return FoundTypes(
            labels[0], probabilities[0], nothing, p_values, labels[1:], halved, None, notices
        )

    sample = np.isin(np.arange(n), balanced_sample(reliable, None, seed))
    means, halves = zip(*(repeats.means(s) for _, s in repeats.chunks(traces, sample)), strict=True)
    fit = partial(TypeModel.fit, counts=counts, seed=seed)
    model = fit(np.vstack(means), halves=np.hstack(halves), progress=progress)
    models = {0: model}
    for index, half in enumerate(np.hstack(halves)):

        def report(*_: object, index: int = index) -> None:
            progress(f"Repeating on half of the {halved}", index, 2)

        if standardised(half).any(axis=1).sum() >= FEWEST_UNITS:
            models[1 + index] = fit(half, progress=report)

    features = np.zeros((n, len(model.axes.variances)), np.float32)
    for rows, samples in repeats.chunks(traces, reliable):
        progress("Giving each unit its type", int(rows[0]), n)
        mean, both = repeats.means(samples)
        features[rows], responses = model.features(mean), (mean, *both)
        for index, each in models.items():
            labels[index, rows], probabilities[index, rows] = each.predict(responses[index])
    notices += model.notices
    return FoundTypes(
        labels[0], probabilities[0], features, p_values, labels[1:], halved, model, notices
    )


def _notices(repeats: Repeats, reliable: NDArray[np.bool_], had_events: bool) -> tuple[Notice, ...]:
    notices = []
    if had_events and not repeats.kinds:
        message = (
            "No kind of event happens twice during the recording, so there is nothing to average, "
            "and whole traces were clustered. Give the repeats of a stimulus the same name."
        )
        notices.append(Notice("no_repeats", message))
    if reliable.sum() < FEWEST_UNITS:
        what = "respond reliably to the events" if repeats.kinds else "hold more than noise"
        message = (
            f"Only {reliable.sum()} of {len(reliable):,} traces {what}, and types need at least "
            f"{FEWEST_UNITS}. Check the events' times, bin the pixels, or record more repeats."
        )
        notices.append(Notice("few_responses", message))
    return tuple(notices)
