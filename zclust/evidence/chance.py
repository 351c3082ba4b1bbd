"""What chance gives: where every pixel is active and none act together, and in noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special

from zclust.clustering.labels import Labels, Rows, count_of, dots, totals, unit
from zclust.evidence.halves import Halves
from zclust.evidence.lattice import Lattice
from zclust.evidence.spatial_mixture import SpatialMixture

ERROR_RATE = 0.01
"""The level of every test: the share of false clusters, or the chance of one where none is real."""

CLEAR = 10  # standard errors, which leaves room for pairs that interpolation makes dependent
NULL_SIDE, NULL_STRATA = 80, 8
TAIL = 20  # the strongest chance patches, from which rarer ones are extrapolated


def rotated(traces: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.float32]:
    """Rotate each trace in time by its own amount, which keeps its spectrum and nothing shared."""
    m = traces.shape[1]
    rotations = sliding_window_view(np.hstack([traces, traces]), m, axis=1)
    return np.asarray(rotations[np.arange(len(traces)), rng.integers(m, size=len(traces))])


@dataclass(frozen=True)
class NullDistribution:
    """The evidence, summed over a connected patch, that the mixture finds in rotated curves.

    ``count`` patches in the field exceed ``common``, by an exponential excess of mean ``scale``.
    """

    common: float
    scale: float
    count: float

    @classmethod
    def of(
        cls, curves: Halves, basis: Rows, axes: Rows, share: float, n_field: int, seed: int
    ) -> Self:
        """Fit the mixture, on these axes, to a field of rotated curves."""
        # In layers by strength, as active pixels lie side by side in tissue too.
        order = np.argsort(dots(curves.signal, curves.signal))
        layers = order[np.linspace(0, len(order) - 1, NULL_SIDE**2).astype(int)]
        rows = np.random.default_rng(seed).permuted(layers.reshape(NULL_STRATA, -1), axis=1).ravel()
        null = curves.map(
            lambda c: rotated(c[rows] @ basis.T, np.random.default_rng([seed, 1])) @ (basis @ axes)
        )
        lattice = Lattice(np.ones((NULL_SIDE, NULL_SIDE), bool))
        mixture = SpatialMixture(null, lattice, share)
        found = mixture.fit(mixture.fit(mixture.start(everywhere=True)).labels)
        patches = totals(lattice.pieces(found.labels), found.evidence)
        # A small field has fewer chances, so what is common in it lies lower in the distribution.
        count = int(np.clip(TAIL * lattice.n / n_field, TAIL, max(len(patches), TAIL)))
        common, *tail = np.sort(np.r_[patches.clip(0), np.zeros(count + 1)])[-count - 1 :]
        # Where chance forms no patch at all, a likelihood ratio's own tail has the scale 1.
        scale = max(float(np.mean(tail) - common), 1)
        return cls(float(common), scale, max(count * n_field / lattice.n, ERROR_RATE))

    @property
    def rare(self) -> float:
        """The evidence that one patch in the field reaches at the error rate."""
        return float(self.common + self.scale * np.log(self.count / ERROR_RATE))

    @property
    def clear(self) -> float:
        """The evidence that the strongest patch needs if there is to be a map at all.

        In a large field ``rare`` lies in a tail that is extrapolated, and may be heavier. The
        allowance for that rises to a factor of 2.
        """
        return self.rare * (1 + min(self.count / TAIL, 1))

    def exceeded_by(self, evidence: Rows) -> NDArray[np.bool_]:
        """Select among patches at the false discovery rate, by Benjamini and Hochberg's rule."""
        ranked = np.sort(evidence)[::-1]
        passed = ranked[ranked > self.rare - self.scale * np.log1p(np.arange(len(ranked)))]
        return np.asarray(evidence >= passed.min(initial=np.inf))


def holds_out(curves: Halves, labels: Labels) -> NDArray[np.bool_]:
    """Test that groups formed on one half of the frames have the same time course in the other."""
    sums, d = curves.summed(labels), curves.signal.shape[1]
    correlation = dots(*(unit(sums.half(index).signal) for index in (0, 1)))
    t = special.stdtrit(max(d - 1, 1), 1 - ERROR_RATE / max(count_of(labels), 1))
    return np.asarray(correlation > t / np.sqrt(t**2 + d - 1))


def neighbours_agree(curves: Halves, lattice: Lattice) -> bool:
    """Say whether neighbours' curves clearly correlate, noise aside. Unrelated ones average 0."""
    lengths = curves.lengths()
    first, second = (ends[:: 1 + len(ends) // 2**16] for ends in lattice.adjacent)
    shared = curves.products(first, second) / (lengths[first] * lengths[second])
    return bool(shared.sum() > CLEAR * np.linalg.norm(shared))
