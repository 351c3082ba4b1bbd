"""Mixtures of Student's t laws with one shared scale matrix (Peel and McLachlan, 2000).

A t law is a Gaussian whose variance differs from point to point. Dim and bright units of one type
differ in just that way, and a Gaussian mixture spends further components on the dim ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zclust.mixture.em import TOLERANCE
from zclust.mixture.families import Array, Floats

DEGREES_OF_FREEDOM = 4
"""The usual fixed choice in robust statistics: heavy tails, and a finite variance."""

_MOST_ITERATIONS = 20  # Each fit starts from a mixture that has all but converged.

_RIDGE = 1e-6
"""Added to the scale of points of length 1, so that points without noise have a density."""


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Weights (g,), means (g, k) and the scale matrix (k, k) that the components share."""

    weights: Array
    means: Array
    scale: Array

    @property
    def g(self) -> int:
        """The number of components."""
        return len(self.weights)

    def whitened(self, points: Floats) -> Array:
        """Points (n, k) in coordinates where the scale matrix is the identity."""
        return np.asarray(points @ np.linalg.inv(self._root()).T)

    def posterior(self, points: Floats) -> Array:
        """Each point's probability of each component, (n, g)."""
        return self._e_step(points)[0]

    def bic(self, points: Floats) -> float:
        """Schwarz's criterion, without the terms that are the same for every g."""
        n, k = points.shape
        return float(-2 * n * self._e_step(points)[2] + self.g * (k + 1) * np.log(n))

    def refined(self, points: Floats) -> "StudentMixture":
        """Run EM from this mixture. A point counts less, the farther it lies from a component."""
        (n, k), mixture, before = points.shape, self, -np.inf
        for _ in range(_MOST_ITERATIONS):
            posterior, distances, log_likelihood = mixture._e_step(points)
            if log_likelihood < before + TOLERANCE:
                break
            before = log_likelihood
            shares = posterior * (DEGREES_OF_FREEDOM + k) / (DEGREES_OF_FREEDOM + distances)
            totals = shares.sum(axis=0)
            means = shares.T @ points / totals[:, None]
            scatter = (points.T * shares.sum(axis=1)) @ points - (means.T * totals) @ means
            # Over the sum of the shares, and not over n, EM reaches the same maximum sooner.
            mixture = StudentMixture(posterior.sum(axis=0) / n, means, scatter / totals.sum())
        return mixture

    def without_one(self, points: Floats, least_weight: float) -> "StudentMixture":
        """Remove the smallest component if it is too small, else the one that is missed least."""
        others = (1 - self.posterior(points)).clip(np.finfo(float).eps)
        changes = np.log(others).mean(axis=0) - np.log((1 - self.weights).clip(1e-300))
        removed = self.weights.argmin() if self.weights.min() < least_weight else changes.argmax()
        kept = np.arange(self.g) != removed
        weights = self.weights[kept]
        return StudentMixture(weights / weights.sum(), self.means[kept], self.scale)

    def _root(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.scale + _RIDGE * np.eye(len(self.scale))))

    def _e_step(self, points: Floats) -> tuple[Array, Array, float]:
        """The posterior and squared Mahalanobis distances (n, g), and the mean log-likelihood."""
        x, means = self.whitened(points), self.whitened(self.means)
        distances = ((x * x).sum(1)[:, None] - 2 * x @ means.T + (means * means).sum(1)).clip(0)
        power = (DEGREES_OF_FREEDOM + len(self.scale)) / 2
        joint = np.log(self.weights) - power * np.log(DEGREES_OF_FREEDOM + distances)
        top = joint.max(axis=1, keepdims=True)
        odds = np.exp(joint - top)
        total = odds.sum(axis=1, keepdims=True)
        log_likelihood = (top + np.log(total)).mean() - np.log(self._root().diagonal()).sum()
        return odds / total, distances, float(log_likelihood)


def backward_elimination(
    start: StudentMixture, points: Floats, least_weight: float
) -> Iterator[StudentMixture]:
    """Yield fitted mixtures of g, g - 1, ..., 1 components, from a first guess at g."""
    yield (mixture := start.refined(points))
    while mixture.g > 1:
        yield (mixture := mixture.without_one(points, least_weight).refined(points))
