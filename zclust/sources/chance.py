"""What chance gives: where every pixel is active and none act together, and in noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from zclust.clustering.assemblies import ERROR_RATE
from zclust.clustering.labels import Rows, dots, totals, unit
from zclust.jit import kernel
from zclust.jit.loops import copy_to
from zclust.sources.halves import Halves
from zclust.sources.lattice import Lattice
from zclust.sources.spatial_mixture import SpatialMixture

NULL_FIELD = Lattice(np.ones((1, 64, 64), bool))  # some 400 patches, at a tenth of a tile's time
NULL_STRATA = 8  # bands of like strength, as active pixels lie side by side in tissue too
MAD_OF_NORMAL = 0.6745  # the median absolute deviation, in SDs
CLEAR = 10  # standard errors, which leaves room for pairs that interpolation makes dependent
TAIL = 20  # the strongest patches, whose mean excess is then known to about a fifth
SYMMETRIC_SHARE = 0.05  # laxer than the error rate, which fewer than 100 sources could never meet


def rotated(traces: Rows, rng: np.random.Generator) -> Rows:
    """Rotate each trace in time by its own amount, which keeps its spectrum and nothing shared."""
    out = np.empty_like(traces)
    _rotate(traces, rng.integers(traces.shape[1], size=len(traces)), out)
    return out


@kernel("float32[:, :], int64[:], float32[:, :]")
def _rotate(traces: Rows, lags: NDArray[np.int64], out: Rows) -> None:
    for row, lag in enumerate(lags):
        rest = traces.shape[1] - lag
        copy_to(out[row, :rest], traces[row, lag:])
        copy_to(out[row, rest:], traces[row, :lag])


@dataclass(frozen=True)
class NullDistribution:
    """The evidence, summed over a connected patch, that the mixture finds in rotated curves.

    This is a peaks-over-threshold model: ``count`` patches in a tile exceed ``threshold``, by an
    exponential excess of mean ``scale``.
    """

    threshold: float
    scale: float
    count: float

    @classmethod
    def of(
        cls, curves: Halves, basis: Rows, axes: Rows, share: float, n_pixels: int, seed: int
    ) -> Self:
        """Fit the mixture, on these axes, to rotated curves, for a tile of ``n_pixels``."""
        order = np.argsort(dots(curves.signal, curves.signal))
        layers = order[np.linspace(0, len(order) - 1, NULL_FIELD.n).astype(int)]
        rng = np.random.default_rng(seed)
        rows = rng.permuted(layers.reshape(NULL_STRATA, -1), axis=1).ravel()
        # Rotation would leave the white noise as it is.
        signal = rotated(curves.signal[rows] @ basis.T, rng) @ (basis @ axes)
        null = Halves(signal, curves.noise[rows] @ axes)
        mixture = SpatialMixture(null, NULL_FIELD, share)
        found = mixture.fit(mixture.fit(mixture.start(everywhere=True)).labels)
        patches = totals(NULL_FIELD.pieces(found.labels), found.evidence)
        # A small tile has fewer chances, so its threshold lies lower in the distribution.
        count = int(np.clip(TAIL * NULL_FIELD.n / n_pixels, TAIL, max(len(patches), TAIL)))
        threshold, *tail = np.sort(np.r_[patches.clip(0), np.zeros(count + 1)])[-count - 1 :]
        # Where chance forms no patch at all, a likelihood ratio's own tail has the scale 1.
        scale = max(float(np.mean(tail) - threshold), 1)
        return cls(float(threshold), scale, max(count * n_pixels / NULL_FIELD.n, ERROR_RATE))

    def critical_value(self, tiles: float = 1) -> float:
        """Return the evidence that one patch in so many tiles reaches, at the error rate."""
        return float(self.threshold + self.scale * np.log(tiles * self.count / ERROR_RATE))

    def omnibus_value(self, tiles: float) -> float:
        """Return the evidence that some patch of the field needs if there is to be a map at all.

        In a large field the critical value lies in a tail that is extrapolated, and may be
        heavier than exponential. The allowance for that rises to a factor of 2.
        """
        return self.critical_value(tiles) * (1 + min(tiles * self.count / TAIL, 1))

    def exceeded_by(self, evidence: Rows) -> NDArray[np.bool_]:
        """Select among patches at the false discovery rate, by Benjamini and Hochberg's rule."""
        ranked = np.sort(evidence)[::-1]
        critical = self.critical_value() - self.scale * np.log1p(np.arange(len(ranked)))
        return np.asarray(evidence >= ranked[ranked > critical].min(initial=np.inf))


def neighbours_agree(curves: Halves, lattice: Lattice) -> bool:
    """Say whether neighbours' curves clearly correlate, noise aside. Unrelated ones average 0."""
    (first, second), lengths = lattice.adjacent, curves.lengths()
    shared = curves.products(first, second) / (lengths[first] * lengths[second])
    return bool(shared.sum() > CLEAR * np.linalg.norm(shared))


def holds_out(sums: Halves) -> NDArray[np.bool_]:
    """Test that groups formed on one half of the frames have the same time course in the other.

    This is Fisher's z-test of a correlation, with Bonferroni's correction for the number of groups.
    """
    return np.asarray(_fisher_z(sums) > _critical_z(sums))


def stands_out(sums: Halves, placebos: list[Halves]) -> NDArray[np.bool_]:
    """Test that groups repeat between the halves better than their outlines do in other places.

    This is :func:`holds_out` against an empirical null. It needs no model of the noise, so it also
    holds where a filter was missed, and for what is left of a background.
    """
    others = np.array([_fisher_z(each) for each in placebos])
    typical = np.median(others, axis=0)
    # Placebos that fall on true sources lie above the median, so only those below give the spread.
    spread = np.median(np.abs(others - typical)[others <= typical]) / MAD_OF_NORMAL
    inflation = max(spread * np.sqrt(max(sums.signal.shape[1] - 3, 1)), 1)
    return np.asarray(_fisher_z(sums) - typical.clip(0) > inflation * _critical_z(sums))


def mostly_positive(skewness: Rows) -> NDArray[np.bool_]:
    """Keep the values above the lowest bound at which negative ones of that size are rare.

    Transients go one way and noise goes both, so the negative values estimate how many of the
    positive ones are noise. This is the rule of Barber and Candes's knockoff filter.
    """
    ranked = skewness[np.argsort(-np.abs(skewness))]
    rare = 1 + np.cumsum(ranked <= 0) <= SYMMETRIC_SHARE * np.cumsum(ranked > 0)
    return np.asarray(skewness >= np.abs(ranked[rare]).min(initial=np.inf))


def _fisher_z(sums: Halves) -> Rows:
    correlation = dots(*(unit(sums.fit(index)) for index in (0, 1)))
    return np.asarray(np.arctanh(correlation.clip(-0.99999, 0.99999)))


def _critical_z(sums: Halves) -> float:
    count, d = sums.signal.shape
    return float(-special.ndtri(ERROR_RATE / max(count, 1)) / np.sqrt(max(d - 3, 1)))
