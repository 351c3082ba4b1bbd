"""A mixture of time courses in which neighbours tend to agree (a hidden Markov random field).

A pixel of component k is ``a * mean_k + noise``, with its own amplitude a >= 0 and its own noise
variance. With both at their best values, the log-likelihood ratio against noise alone is
``-d / 2 * log(1 - correlation^2)`` in d dimensions. One more class holds the pixels that follow no
component. The prior is a Potts model, and EM uses its mean-field approximation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering.labels import (
    Labels,
    Rows,
    count_of,
    dots,
    indicator,
    renumbered,
    totals,
    unit,
)
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice

MEMBER_SHARE = 0.5  # a cluster should explain most of a pixel's signal to hold it
COUPLING = 0.7  # log-odds from each neighbour; above the 0.4 or so at which regions form
ITERATIONS = 4
NEGLIGIBLE = 0.02  # dropping smaller responsibilities keeps them sparse
FAR_REACHING = 256  # the largest components are offered to all pixels, the rest to their own
TILE = 2**13


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each pixel's component, its posterior probability, and its log-likelihood ratio."""

    labels: Labels
    probability: Rows
    evidence: Rows


class SpatialMixture:
    """EM on the curves of a lattice. Nothing in it is random.

    A pixel is better left unlabelled unless a component explains more than ``share`` of its
    signal, by a margin of ``standard_errors``.
    """

    def __init__(
        self, curves: Halves, lattice: Lattice, share: float, standard_errors: float = 0
    ) -> None:
        self.curves, self._share = curves, share
        self.lattice, self.dimensions = lattice, curves.signal.shape[1]
        self.lengths = curves.lengths()
        self.shapes = curves.map(lambda rows: rows / self.lengths[:, None])
        pooled = self.shapes.map(lattice.pooled)
        self._pooled, self._pooled_energy = pooled.signal, pooled.energy()
        noise_share = lattice.pooled(dots(self.shapes.noise, self.shapes.noise))
        reliability = (1 - noise_share / (lattice.degree + 1)).clip(0, 1)
        self._unlabelled = self._log_ratio(share * reliability) + standard_errors**2 / 2

    def start(self, known: Labels | None = None, *, everywhere: bool = False) -> Labels:
        """Add a component at each unlabelled peak of local signal where signal outweighs noise."""
        lattice, energy = self.lattice, self._pooled_energy
        known = np.full(lattice.n, -1) if known is None else known
        free = known < 0
        peaks = free & lattice.peaks(energy * lattice.pooled(self.lengths) * free)
        peaks &= everywhere | (2 * energy > dots(self._pooled, self._pooled))
        seeds = np.where(peaks, count_of(known) + np.cumsum(peaks), -1)
        labels = seeds.copy()
        for here, there in (lattice.adjacent, lattice.adjacent[::-1]):
            np.maximum.at(labels, here, seeds[there])
        return renumbered(np.where(free, labels, known))

    def restart(self, labels: Labels) -> Labels:
        """Allocate afresh, by each pixel's neighbourhood, so that no early choice is locked in."""
        if not count_of(labels):
            return labels
        sums = totals(labels, self.shapes.signal)
        means, offered = unit(sums), np.argsort(-dots(sums, sums), kind="stable")[:FAR_REACHING]
        allocated = np.empty_like(labels)
        for start in range(0, len(labels), TILE):
            rows = slice(start, start + TILE)
            pooled, own = self._pooled[rows], labels[rows]
            best = offered[(pooled @ means[offered].T).argmax(axis=1)]
            best = np.where(dots(pooled, means[own]) > dots(pooled, means[best]), own, best)
            best %= len(means)
            signal = np.maximum(self._pooled_energy[rows], dots(pooled, pooled) / 2)
            follows = dots(pooled, means[best]) > np.sqrt(self._share * signal)
            allocated[rows] = np.where(follows, best, -1)
        return renumbered(allocated)

    def fit(self, labels: Labels) -> Allocation:
        """Run EM from these labels. A pixel chooses among its own and its neighbours' classes."""
        n, g, lattice = len(labels), count_of(labels), self.lattice
        allocation = Allocation(np.full(n, -1), np.zeros(n, np.float32), np.zeros(n, np.float32))
        if not g:
            return allocation
        responsibilities = indicator(labels)
        for _ in range(ITERATIONS):
            votes = lattice.adjacency @ responsibilities
            against = lattice.degree - votes.sum(axis=1)
            # The imaginary part carries each pixel's own responsibility to the same entries.
            options = (votes + 1j * responsibilities).tocsr()
            pixel, component = np.repeat(np.arange(n), np.diff(options.indptr)), options.indices
            sums = responsibilities.T @ self.shapes.signal
            evidence = self._evidence(pixel, component, sums, options.data.imag)
            score = evidence + COUPLING * (options.data.real - against[pixel])
            top = np.zeros(n, score.dtype)
            np.maximum.at(top, pixel, score)
            odds = np.exp((score - top[pixel]).clip(-30))
            posterior = odds / (np.bincount(pixel, odds, n) + np.exp(-top.clip(max=30)))[pixel]
            held = posterior > NEGLIGIBLE
            rows = np.r_[0, np.cumsum(np.bincount(pixel[held], minlength=n))]
            entries = posterior[held].astype(np.float32), component[held], rows
            responsibilities = sparse.csr_array(entries, shape=(n, g))
        best = score >= top[pixel]
        allocation.labels[pixel[best]] = component[best]
        allocation.probability[pixel[best]] = posterior[best]
        allocation.evidence[pixel[best]] = evidence[best]
        return Allocation(
            renumbered(allocation.labels), allocation.probability, allocation.evidence
        )

    def _evidence(
        self, pixel: NDArray[np.intp], component: NDArray[np.intp], sums: Rows, own: Rows
    ) -> Rows:
        """Compare pixels with components' means, each mean taken without that pixel."""
        products = np.empty(len(pixel), np.float32)
        for start in range(0, len(pixel), TILE):
            rows = slice(start, start + TILE)
            shapes = self.shapes.signal.take(pixel[rows], axis=0)
            products[rows] = dots(shapes, sums.take(component[rows], axis=0))
        others = (dots(sums, sums)[component] - 2 * own * products + own**2).clip(1e-4)
        correlation = ((products - own) / np.sqrt(others)).clip(0, 0.999)
        return np.asarray(self._log_ratio(correlation**2) - self._unlabelled[pixel])

    def _log_ratio(self, explained: Rows) -> Rows:
        return np.asarray(-self.dimensions / 2 * np.log1p(-explained), np.float32)
