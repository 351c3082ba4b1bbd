"""Types of response, fitted to mean responses and applied to new ones."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.functional.basis import Matrix
from zclust.functional.shapes import ShapeAxes, standardised, unit_length
from zclust.mixture import fit_sweep, select
from zclust.mixture.student import StudentMixture, backward_elimination
from zclust.mixture.sweep import checked_counts
from zclust.mixture.threads import serial_blas
from zclust.progress import Progress, silent

Labels = NDArray[np.intp]

COUNTS = range(1, 41)

_SMALLEST_TYPE = 3
"""One or two units apart from the rest are outliers. In a small sample some always are."""

_RAREST_TYPE = 1 / 500
"""A rarer group is likelier to be a patch of pixels that share their noise."""

FEWEST_UNITS = 2 * _SMALLEST_TYPE

MOST_UNITS = 5000
"""The units that are fitted. The rarest type still has ten among them."""

_SPARE_COMPONENTS = 10
"""The Gaussian start may have so many more, as it spends some on noisy units."""

_ALIKE = 0.9
"""Components with no gap between them are one type if their mean shapes correlate this well."""

_NO_GAP = np.sqrt(3)
"""The distance between the halves of a uniform law, over the sum of their standard deviations."""

_REJECTED = 0.01
"""The share of the fitted units that fall short of each bound for "none of these"."""

_ROWS_PER_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class TypeModel:
    """Types of response: groups of the components of a mixture of shapes. Make one by :meth:`fit`.

    Attributes
    ----------
    types : (components,)
        The type of each of the mixture's components, from 0 for the commonest.
    shapes : (g, m)
        Each type's mean response, centred and of length 1.
    least_likeness : (2,)
        The correlations with its type, plain and corrected for noise, that a new unit must reach.
    criterion_values
        BIC for each number of components. Merging may leave fewer types than the best of them.
    """

    axes: ShapeAxes
    mixture: StudentMixture
    types: Labels
    shapes: Matrix
    least_likeness: Matrix
    criterion_values: dict[int, float]
    notices: tuple[Notice, ...] = ()

    criterion = "bic"

    @property
    def g(self) -> int:
        """The number of types."""
        return len(self.shapes)

    @classmethod
    @serial_blas()
    def fit(
        cls,
        responses: NDArray[Any],
        *,
        halves: Sequence[NDArray[Any]] | NDArray[Any] | None = None,
        groups: NDArray[Any] | Sequence[Any] | None = None,
        counts: Iterable[int] = COUNTS,
        seed: int = 0,
        progress: Progress = silent,
    ) -> Self:
        """Find the types among mean responses.

        Parameters
        ----------
        responses : (n, m)
            NaN marks a missing sample. Only a response's shape counts, not its level or size.
        halves : (2, n, m)
            The means of disjoint halves of the repeats, which tell signal from noise.
        groups : (n,)
            Each unit's animal. None gives more units to the fit than the median animal has.
        counts
            The numbers of types to choose among.
        """
        wanted, responses = checked_counts(counts), np.asarray(responses)
        if responses.ndim != 2:
            raise InputError(f"The responses need a row per unit, not the shape {responses.shape}.")
        usable = np.concatenate([standardised(part).any(axis=1) for part in _chunks(responses)])
        rows = balanced_sample(usable, groups, seed)
        if len(rows) < FEWEST_UNITS:
            raise InputError(
                f"Response types need at least {FEWEST_UNITS} units that respond, not {len(rows)}."
            )
        pair = np.array([half[rows] for half in ([responses] * 2 if halves is None else halves)])
        # A kind with a single repeat has no halves, and counts with its noise.
        axes = ShapeAxes.of(*np.where(np.isfinite(pair).all(axis=0), pair, responses[rows]))
        shapes = axes.completed(responses[rows])
        points = axes.coordinates(shapes)
        mixture, values = _best_mixture(points, wanted, seed, progress)
        notices = _count_notices(mixture.g, wanted, len(rows))
        components = mixture.posterior(points).argmax(axis=1)
        used, components = np.unique(components, return_inverse=True)
        mixture = replace(mixture, weights=mixture.weights[used], means=mixture.means[used])
        types = _merged(points, mixture.whitened(points), components, wanted[0])
        labels = types[components]
        means = unit_length(np.eye(types.max() + 1)[labels].T @ shapes)
        least = np.quantile(_likeness(shapes, means[labels]), _REJECTED, axis=1)
        return cls(axes, mixture, types, means, least.clip(max=_ALIKE), values, notices)

    def features(self, responses: NDArray[Any]) -> NDArray[np.float32]:
        """Return the coordinates (n, k) of responses (n, m), in which the types were found."""
        parts = [self.axes.coordinates(shapes) for shapes in self._shapes(responses)]
        return np.concatenate(parts, dtype=np.float32)

    def predict(self, responses: NDArray[Any], *, reject: bool = False) -> tuple[Labels, Matrix]:
        """Return each unit's most probable type, from 1, and the probability of that type.

        Both are 0 for a flat response. With ``reject``, they are also 0 for one that is less like
        its type than 99% of the fitted units were like theirs.
        """
        labels, probabilities = [], []
        for shapes in self._shapes(responses):
            posterior = self.mixture.posterior(self.axes.coordinates(shapes))
            posterior = posterior @ np.eye(self.g)[self.types]
            best, accepted = posterior.argmax(axis=1), shapes.any(axis=1)
            if reject:
                accepted &= (self.least_likeness <= _likeness(shapes, self.shapes[best]).T).all(1)
            labels.append((best + 1) * accepted)
            probabilities.append(posterior.max(axis=1).clip(max=1) * accepted)
        return np.concatenate(labels), np.concatenate(probabilities)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return everything as plain arrays. Saved studies hold these: keep them readable."""
        return {
            **asdict(self.axes),
            **asdict(self.mixture),
            "types": self.types,
            "shapes": self.shapes,
            "least_likeness": self.least_likeness,
            "criterion_values": np.array(list(self.criterion_values.items())),
            "notices": np.array(json.dumps([asdict(notice) for notice in self.notices])),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """The inverse of :meth:`to_arrays`. Raises KeyError or ValueError if they do not fit."""
        (m, k), types = arrays["axes"].shape, arrays["types"]
        sizes = {"variances": (k,), "weights": (len(types),), "means": (len(types), k)}
        sizes |= {"scale": (k, k), "shapes": (types.max() + 1, m), "least_likeness": (2,)}
        if any(arrays[name].shape != size for name, size in sizes.items()):
            raise ValueError("the arrays of the response types do not fit together")
        return cls(
            ShapeAxes(arrays["axes"], arrays["variances"]),
            StudentMixture(arrays["weights"], arrays["means"], arrays["scale"]),
            types,
            arrays["shapes"],
            arrays["least_likeness"],
            {int(g): value for g, value in arrays["criterion_values"].tolist()},
            tuple(Notice(**fields) for fields in json.loads(str(arrays["notices"]))),
        )

    def _shapes(self, responses: NDArray[Any]) -> Iterator[Matrix]:
        if np.ndim(responses) != 2 or np.shape(responses)[1] != self.shapes.shape[1]:
            raise InputError(
                f"These types were fitted to responses of {self.shapes.shape[1]} samples, and "
                f"cannot be applied to an array {np.shape(responses)}. Use the same protocol."
            )
        return map(self.axes.completed, _chunks(np.asarray(responses)))


def balanced_sample(usable: NDArray[np.bool_], groups: Any, seed: int) -> Labels:
    """Return the rows to fit: of each group a like number, and no more than the median one has."""
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(usable))
    if groups is None or not len(rows):
        return np.sort(rows[:MOST_UNITS])
    _, group, sizes = np.unique(np.asarray(groups)[rows], return_inverse=True, return_counts=True)
    quota = min(int(np.quantile(sizes, 0.5, method="lower")), -(-MOST_UNITS // len(sizes)))
    quota = max(quota, FEWEST_UNITS)
    return np.sort(np.concatenate([rows[group == each][:quota] for each in range(len(sizes))]))


def _chunks(responses: NDArray[Any]) -> list[NDArray[Any]]:
    return np.array_split(responses, 1 + len(responses) // _ROWS_PER_CHUNK)


def _best_mixture(
    points: Matrix, counts: list[int], seed: int, progress: Progress
) -> tuple[StudentMixture, dict[int, float]]:
    """Return the t mixture with the least BIC among these counts, and the BIC of each.

    The Gaussian mixture that BIC chooses has too many components, and is where the search starts.
    """
    start = StudentMixture(np.ones(1), points.mean(axis=0, keepdims=True), np.eye(points.shape[1]))
    if np.ptp(points, axis=0).max() > 1e-5:  # Else they differ only by rounding.
        sizes = range(1, counts[-1] + _SPARE_COMPONENTS + 1)
        sweep = fit_sweep(points, sizes, covariance="tied", seed=seed, progress=progress)
        g = min(max(select(sweep, "bic").g, counts[0]) + 2, max(sweep.mixtures))
        start = StudentMixture(sweep.mixtures[g].weights, sweep.means(g), sweep.covariances(g)[0])
    fits, least = {}, max(_RAREST_TYPE, (_SMALLEST_TYPE - 0.5) / len(points))
    for mixture in backward_elimination(start, points, least):
        progress("Choosing the number of types", start.g - mixture.g + 1, start.g)
        fits[mixture.g] = mixture
    allowed = [g for g in counts if g in fits] or [start.g]
    values = {g: fits[g].bic(points) for g in allowed}
    small = {g: fits[g].weights.min() < least for g in allowed}
    return fits[min(allowed, key=lambda g: (small[g], values[g]))], values


def _merged(points: Matrix, whitened: Matrix, components: Labels, fewest: int) -> Labels:
    """Return each component's type, from 0 for the commonest.

    Units of one type vary a little in latency or tuning, and with enough of them a mixture tiles
    that continuum. So the most alike of the groups with no gap between them are joined, in turn.
    """
    types = np.arange(components.max() + 1)
    while (g := types.max() + 1) > fewest:
        members = [types[components] == each for each in range(g)]
        shapes = unit_length(np.array([points[each].mean(axis=0) for each in members]))
        means = np.array([whitened[each].mean(axis=0) for each in members])
        # Each group's spread along the lines to the other groups' means, times the lines' lengths.
        lines = means[:, None] - means
        spreads = np.array([(whitened[members[i]] @ lines[i].T).std(axis=0) for i in range(g)])
        touching = np.square(lines).sum(axis=2) < _NO_GAP * (spreads + spreads.T)
        correlations = np.where(touching, shapes @ shapes.T, -1)
        if correlations.max() < _ALIKE:
            break
        kept, joined = divmod(correlations.argmax(), g)
        types = np.unique(np.where(types == joined, kept, types), return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(types[components]), kind="stable"))[types]


def _likeness(shapes: Matrix, typical: Matrix) -> Matrix:
    """The correlations (2, n) of shapes with their types: plain, and corrected for attenuation.

    The share of a shape that is not white noise is its autocorrelation at a lag of one sample.
    The corrected value tells a clear response of another shape from a faint one of the same.
    """
    plain = np.einsum("nm,nm->n", shapes, typical)
    signal = np.einsum("nm,nm->n", shapes[:, 1:], shapes[:, :-1])
    return np.array([plain, plain / np.sqrt(np.maximum(signal, plain**2).clip(1e-12))])


def _count_notices(g: int, counts: list[int], n: int) -> tuple[Notice, ...]:
    if g < counts[0]:
        message = f"The {n} units that respond support no more than {g} of {counts[0]} types."
        return (Notice("sweep_truncated", message),)
    if counts[0] < g == counts[-1]:
        wider = f"{counts[0]}:{2 * g}"
        message = (
            f"BIC chose {g} components, the most allowed. Either there are more types (try the "
            f"range {wider}), or the responses vary gradually and no count is the true one, as is "
            "usual for pixels without a table of events. Then choose a count with --n-clusters."
        )
        return (Notice("criterion_at_limit", message, {"clusters": wider}),)
    return ()
