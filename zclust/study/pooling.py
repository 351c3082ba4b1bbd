"""One set of response types for the sources of all animals. No condition is known here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.reproducibility import best_matches
from zclust.errors import Notice
from zclust.functional.shapes import unit_length
from zclust.functional.type_model import COUNTS, FEWEST_UNITS, MOST_UNITS, TypeModel
from zclust.progress import Progress, silent
from zclust.responses.protocol import Protocol
from zclust.responses.saved_types import SavedTypes, responses_to
from zclust.study.model import Choices
from zclust.study.sources import Sources

# Ways of halving the animals. More change the mean overlap little, and each costs two fits.
SPLITS = 3
# Four clear types are told apart among 16 simulated sources, but not among 8.
ENOUGH_SOURCES = 16
# Shapes that correlate this well, as within one recording's types, may be versions of one type.
ALIKE = 0.9
# They are, if less than this share of each is found in the same recordings as the other.
TOGETHER = 0.5


@dataclass(frozen=True, eq=False)
class Pooled:
    """The types, and for each recording each source's label (0 for none) and its probability.

    ``reproducibility`` (g,) is NaN where the animals cannot be halved, and for saved types.
    """

    types: SavedTypes | None
    labels: list[NDArray[np.intp]]
    probabilities: list[NDArray[np.float64]]
    reproducibility: NDArray[np.float64]
    notices: tuple[Notice, ...] = ()

    @classmethod
    def without_types(cls, recordings: Sequence[Sources], *notices: Notice) -> "Pooled":
        """Return the outcome in which no source has a type."""
        sizes = [len(each.ids) for each in recordings]
        labels = [np.zeros(size, np.intp) for size in sizes]
        return cls(None, labels, [np.zeros(size) for size in sizes], np.zeros(0), notices)


def apply_types(types: SavedTypes, recordings: Sequence[Sources], progress: Progress) -> Pooled:
    """Give each source one of the saved types, or none."""
    pooled, notices = Pooled.without_types(recordings), dict[str, Notice]()
    for index, each in enumerate(recordings):
        progress("Applying the saved types", index, len(recordings))
        found = types.apply(each.traces(), each.times, each.events, each.time_unit)
        pooled.labels[index], pooled.probabilities[index] = found.labels, found.probabilities
        notices |= {notice.code: notice for notice in found.notices}
    unknown = np.full(types.n_types, np.nan)
    return Pooled(types, pooled.labels, pooled.probabilities, unknown, tuple(notices.values()))


def fit_types(
    protocol: Protocol,
    recordings: Sequence[Sources],
    animals: Sequence[str],
    choices: Choices,
    progress: Progress,
) -> Pooled:
    """Fit types to a sample of each animal's reliable responses, and give every such source one."""
    rng = np.random.default_rng(choices.seed)
    numbers = np.unique(animals, return_inverse=True)[1]
    # Each half of the animals can then still fill a fit.
    quota = -(-2 * MOST_UNITS // (numbers.max() + 1))
    responding, means, halves, groups = {}, [], [], []
    for index, each in enumerate(recordings):
        progress("Aligning on the protocol", index, len(recordings))
        if not (each.ids and each.events):
            continue
        found = responses_to(
            protocol, each.traces(), each.times, each.events, centered=choices.center_animals
        )
        rows = np.flatnonzero(found.reliable)
        responding[index] = rows, found.mean[rows]
        sample = rng.permutation(rows)[: -(-quota // (numbers == numbers[index]).sum())]
        means.append(found.mean[sample])
        halves.append(found.halves[:, sample])
        groups += [index] * len(sample)
    if len(groups) < FEWEST_UNITS:
        message = (
            f"Only {len(groups)} sources respond reliably to the events, and types need at least "
            f"{FEWEST_UNITS}. Check the events' times and the frame intervals."
        )
        return Pooled.without_types(recordings, Notice("few_responses", message))

    sampled = _Sample(np.vstack(means), np.hstack(halves), np.array(groups), numbers[groups])
    counts = [choices.n_types] if choices.n_types else COUNTS
    model = sampled.fit(np.ones(len(groups), bool), counts, choices.seed, progress)
    pooled = Pooled.without_types(recordings)
    for index, (rows, mean) in responding.items():
        if len(rows):
            pooled.labels[index][rows], pooled.probabilities[index][rows] = model.predict(mean)
    return Pooled(
        SavedTypes(model, protocol, choices.center_animals),
        pooled.labels,
        pooled.probabilities,
        _reproducibility(model, sampled, rng, progress),
        (*map(_in_terms_of_a_study, model.notices), *_few(len(groups))),
    )


def _few(count: int) -> Iterator[Notice]:
    if count < ENOUGH_SOURCES:
        yield Notice(
            "few_responses",
            f"Only {count} sources respond reliably, so distinct types may have been taken for "
            "one. Add animals, or use cells as the sources (--preset cells, or rois).",
        )


def _in_terms_of_a_study(notice: Notice) -> Notice:
    if notice.code != "criterion_at_limit":
        return notice
    message = f"{COUNTS[-1]} types are the most that are tried. If you expect more, give --n-types."
    return Notice(notice.code, message)


@dataclass(frozen=True, eq=False)
class _Sample:
    """Mean responses (n, m), those of halves of the trials (2, n, m), and where each is from."""

    means: NDArray[np.float32]
    halves: NDArray[np.float32]
    recordings: NDArray[np.intp]
    animals: NDArray[np.intp]

    def fit(
        self, rows: NDArray[np.bool_], counts: Sequence[int], seed: int, progress: Progress = silent
    ) -> TypeModel:
        halves = self.halves[:, rows]
        model = TypeModel.fit(
            self.means[rows],
            # Where no kind of event repeats, the second half is empty.
            halves=halves if np.isfinite(halves[1]).any() else None,
            groups=self.animals[rows],
            counts=counts,
            seed=seed,
            progress=progress,
        )
        labels = model.predict(self.means[rows])[0]
        counted = np.zeros((model.g + 1, self.recordings.max() + 1))
        np.add.at(counted, (labels, self.recordings[rows]), 1)
        return join_versions(model, counted[1:], fewest=counts[0])


def join_versions(model: TypeModel, counts: NDArray[np.float64], fewest: int = 1) -> TypeModel:
    """Join alike types that seldom occur in one recording, given their sources in each: (g, r).

    A frame rate, an indicator or a treatment shifts a response a little. Where noise is low, the
    mixture sees a gap there, and would give each group of recordings its own version of each type.
    """
    groups = np.arange(model.g)
    while True:
        member = np.eye(groups.max() + 1)[groups].T
        spread, shapes = member @ counts, unit_length(member * counts.sum(axis=1) @ model.shapes)
        sizes = spread.sum(axis=1)
        spread /= sizes.clip(1)[:, None]
        together = np.minimum(spread[:, None], spread).sum(axis=2)
        likeness = np.where(together < TOGETHER, shapes @ shapes.T, -1)
        if len(member) <= fewest or likeness.max() < ALIKE:
            break
        kept, joined = divmod(likeness.argmax(), len(member))
        groups = np.unique(np.where(groups == joined, kept, groups), return_inverse=True)[1]
    order = np.argsort(-sizes, kind="stable")
    return replace(model, types=np.argsort(order)[groups[model.types]], shapes=shapes[order])


def _reproducibility(
    model: TypeModel, sample: _Sample, rng: np.random.Generator, progress: Progress
) -> NDArray[np.float64]:
    """Return the Dice overlap of each type's counterparts in disjoint halves of the animals.

    Each half gets types of its own, no fewer than the model's. Both then label all sources.
    """
    labels, scores = model.predict(sample.means)[0] - 1, []
    animals = np.unique(sample.animals)
    for split in range(SPLITS if len(animals) > 1 else 0):
        progress("Repeating on halves of the animals", split, SPLITS)
        first = np.isin(sample.animals, rng.permutation(animals)[: len(animals) // 2])
        if min(first.sum(), (~first).sum()) < FEWEST_UNITS:
            continue
        counterparts = []
        for half in first, ~first:
            counts = range(model.g, len(model.types) + 1)
            other = sample.fit(half, counts, int(rng.integers(2**31))).predict(sample.means)[0] - 1
            match = np.full(model.g, -2)
            match[: labels.max() + 1] = best_matches(labels, other)[0]
            counterparts.append(other == match[:, None])
        sizes = np.sum(counterparts, axis=(0, 2))
        scores.append(2 * (counterparts[0] & counterparts[1]).sum(axis=1) / sizes.clip(1))
    return np.mean(scores, axis=0) if scores else np.full(model.g, np.nan)
