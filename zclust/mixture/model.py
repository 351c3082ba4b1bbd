"""Fitted mixtures, and what they say of a point."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.mixture.allocation import Labels, allocate
from zclust.mixture.families import FAMILIES, Array, Components, Family, Floats, Full
from zclust.mixture.preprocessing import by_chunk
from zclust.mixture.threads import thread_pool
from zclust.progress import Progress, silent

_Out = TypeVar("_Out")


@dataclass(frozen=True, eq=False)
class Mixture:
    """A Gaussian mixture (equation 7), in the working coordinates of its :class:`Sweep`.

    Attributes
    ----------
    weights, means, covariances : (g,), (g, r), (g, r, r)
    log_likelihood
        Equation 8 over n, for the points as they were given.
    entropy
        The mean entropy of the points' responsibilities.
    """

    weights: Array
    means: Array
    covariances: Array
    log_likelihood: float
    entropy: float
    n_parameters: int

    @property
    def g(self) -> int:
        """The number of components."""
        return len(self.weights)


def log_volume(axes: Array) -> float:
    """What to add to a log-density in working coordinates; the axes are at right angles."""
    return float(np.log(np.linalg.norm(axes, axis=0)).sum())


@dataclass(frozen=True, eq=False)
class Sweep:
    """Mixtures of several sizes, fitted to the same points (n, d).

    Attributes
    ----------
    mixtures
        By their number of components, ascending.
    covariance
        The family that was fitted; never "auto".
    n_samples, n_effective
        The number of points, and of those that were fitted, with copies counted once.
    centre, axes : (d,), (d, r)
        A point's working coordinates are ``(point - centre) @ axes``. They leave out the
        directions in which the points do not vary.
    """

    mixtures: dict[int, Mixture]
    covariance: str
    n_samples: int
    n_effective: float
    centre: Array
    axes: Array
    notices: tuple[Notice, ...] = ()

    def means(self, g: int) -> Array:
        """The components' means (g, d), in the coordinates of the points."""
        means: Array = self.centre + self.mixtures[g].means @ self._back().T
        return means

    def covariances(self, g: int) -> Array:
        """The components' covariances (g, d, d), in the coordinates of the points."""
        return self._back() @ self.mixtures[g].covariances @ self._back().T

    def log_joint(self, points: Floats, g: int) -> Array:
        """Return log(weight * density) of each point under each component, (n, g)."""
        return np.concatenate(self.map_log_joint(lambda _, joint: joint.T, points, g))

    def map_log_joint(
        self, function: Callable[[slice, Array], _Out], points: Floats, g: int
    ) -> list[_Out]:
        """Call a function, in parallel, on each slice of m points and its ``log_joint`` (g, m)."""
        kind = FAMILIES[self.covariance]
        family = (Full if kind.shared else kind)(np.ones(self.axes.shape[1]))
        natural = family.natural_parameters(self._components(family, g))
        natural[:, 0] += log_volume(self.axes)

        def visit(rows: slice) -> _Out:
            return function(rows, natural @ family.features(self._working(points[rows])))

        with thread_pool(silent) as pool:
            return by_chunk(visit, len(points), pool, family.chunk_size)

    def allocate(self, points: Floats, g: int) -> Labels:
        """Return each point's most probable component, from 0: equation 9."""
        return self._allocate(points, [g], silent)[g]

    def allocate_all(self, points: Floats, progress: Progress = silent) -> dict[int, Labels]:
        """:meth:`allocate` for every g, in one pass."""
        return self._allocate(points, list(self.mixtures), progress)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return everything as plain arrays. Saved results hold these: keep them readable."""
        mixtures = list(self.mixtures.values())
        rows, columns = np.triu_indices(self.axes.shape[1])
        return {
            "covariance": np.array(self.covariance),
            "notices": np.array(json.dumps([asdict(notice) for notice in self.notices])),
            "n_samples": np.array(self.n_samples, np.int64),
            "n_effective": np.array(self.n_effective, np.float64),
            "centre": self.centre,
            "axes": self.axes,
            "counts": np.array([m.g for m in mixtures], np.int64),
            "log_likelihoods": np.array([m.log_likelihood for m in mixtures]),
            "entropies": np.array([m.entropy for m in mixtures]),
            "n_parameters": np.array([m.n_parameters for m in mixtures], np.int64),
            "weights": np.concatenate([m.weights for m in mixtures]),
            "means": np.concatenate([m.means for m in mixtures]),
            "covariances": np.concatenate([m.covariances[:, rows, columns] for m in mixtures]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """The inverse of :meth:`to_arrays`. Raises KeyError or ValueError if they do not fit."""
        r, counts, packed = arrays["axes"].shape[-1], arrays["counts"], arrays["covariances"]
        covariance, total = str(arrays["covariance"]), int(counts.sum())
        shapes = arrays["weights"].shape, arrays["means"].shape, packed.shape
        if covariance not in FAMILIES or shapes != (
            (total,),
            (total, r),
            (total, r * (r + 1) // 2),
        ):
            raise ValueError("the mixtures' arrays do not fit together")
        rows, columns = np.triu_indices(r)
        full = np.empty((total, r, r))
        full[:, rows, columns] = full[:, columns, rows] = packed
        ends = np.cumsum(counts)[:-1]
        parts = [np.split(array, ends) for array in (arrays["weights"], arrays["means"], full)]
        scores = [arrays[key].tolist() for key in ("log_likelihoods", "entropies", "n_parameters")]
        mixtures = [Mixture(*fields) for fields in zip(*parts, *scores, strict=True)]
        return cls(
            {mixture.g: mixture for mixture in mixtures},
            covariance,
            int(arrays["n_samples"]),
            float(arrays["n_effective"]),
            arrays["centre"],
            arrays["axes"],
            tuple(Notice(**fields) for fields in json.loads(str(arrays["notices"]))),
        )

    def _back(self) -> Array:
        back: Array = self.axes / (self.axes**2).sum(0)
        return back

    def _working(self, points: Floats) -> Array:
        working: Array = (points - self.centre) @ self.axes
        return working

    def _components(self, family: Family, g: int) -> Components:
        mixture = self.mixtures[g]
        return Components(mixture.weights, mixture.means, family.compact(mixture.covariances))

    def _allocate(self, points: Floats, counts: list[int], progress: Progress) -> dict[int, Labels]:
        family = FAMILIES[self.covariance](np.ones(self.axes.shape[1]))
        mixtures = [self._components(family, g) for g in counts]
        with thread_pool(progress) as pool:
            found = allocate(family, mixtures, points, self._working, pool)
        return dict(zip(counts, found, strict=True))
