"""Fitted mixtures, and what they say of a point."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.progress import Progress, silent

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Array
    means: Array
    covariances: Array
    log_likelihood: float
    entropy: float
    n_parameters: int

    @property
    def g(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class Sweep:
    mixtures: dict[int, Mixture]
    covariance: str
    n_samples: int
    centre: Array
    axes: Array
    notices: tuple[Notice, ...] = ()

    def log_joint(self, points: NDArray[Any], g: int) -> Array:
        m = self.mixtures[g]
        y = (points - self.centre) @ self.axes
        out = np.empty((len(y), g))
        for c in range(g):
            root = np.linalg.cholesky(m.covariances[c])
            z = (y - m.means[c]) @ np.linalg.inv(root).T
            out[:, c] = np.log(m.weights[c]) - np.log(np.diag(root)).sum() - (z * z).sum(1) / 2
        return out - y.shape[1] / 2 * float(np.log(2 * np.pi))

    def allocate(self, points: NDArray[Any], g: int) -> NDArray[np.unsignedinteger[Any]]:
        return self.log_joint(points, g).argmax(1).astype(np.min_scalar_type(g))

    def allocate_all(
        self, points: NDArray[Any], progress: Progress = silent
    ) -> dict[int, NDArray[np.unsignedinteger[Any]]]:
        return {g: self.allocate(points, g) for g in self.mixtures}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        mixtures = list(self.mixtures.values())
        rows, columns = np.triu_indices(self.axes.shape[1])
        return {
            "covariance": np.array(self.covariance),
            "notices": np.array(json.dumps([asdict(notice) for notice in self.notices])),
            "n_samples": np.array(self.n_samples, np.int64),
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
        r = arrays["axes"].shape[1]
        rows, columns = np.triu_indices(r)
        packed = arrays["covariances"]
        full = np.empty((len(packed), r, r))
        full[:, rows, columns] = full[:, columns, rows] = packed
        ends = np.cumsum(arrays["counts"])[:-1]
        parts = [np.split(a, ends) for a in (arrays["weights"], arrays["means"], full)]
        scores = [arrays[k].tolist() for k in ("log_likelihoods", "entropies", "n_parameters")]
        mixtures = [Mixture(*fields) for fields in zip(*parts, *scores, strict=True)]
        return cls(
            {m.g: m for m in mixtures},
            str(arrays["covariance"]),
            int(arrays["n_samples"]),
            arrays["centre"],
            arrays["axes"],
            tuple(Notice(**fields) for fields in json.loads(str(arrays["notices"]))),
        )
