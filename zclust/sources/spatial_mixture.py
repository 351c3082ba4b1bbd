"""A mixture of time courses in which neighbours tend to agree: a hidden Markov random field.

A pixel of component k is ``a * mean_k + noise``, with its own amplitude a >= 0 and its own noise
variance. With both at their best values, the log-likelihood ratio against noise alone is
``-d / 2 * log(1 - correlation^2)`` in d dimensions. One more class holds the pixels that follow no
component. The prior is a Potts model, and EM uses its mean-field approximation, in which each pixel
keeps only its most probable component.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Labels, Rows, count_of, dots, keeping, renumbered, totals, unit
from zclust.jit import kernel
from zclust.jit.loops import dot
from zclust.sources.halves import Halves
from zclust.sources.lattice import DIRECTIONS, Lattice, Table

COUPLING = 0.7  # log-odds from each neighbour; above the 0.4 or so at which regions form
ITERATIONS = 4  # a border moves by a pixel in each, and a search calls for EM again and again
BLOCK_VALUES = 2**20  # products of pixels and components that are held at once
_LEAST_ODDS = 30  # as minus their logarithm; subnormal numbers are slow


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each pixel's component, its posterior probability, and its evidence.

    The evidence is the log-likelihood ratio of that component against being in none.
    """

    labels: Labels
    probability: Rows
    evidence: Rows

    def relabelled(self, labels: Labels) -> "Allocation":
        """Return the same with groups joined or dropped."""
        return Allocation(labels, self.probability, self.evidence)

    def keeping(self, kept: NDArray[np.bool_]) -> "Allocation":
        """Return the same without the groups that are not ``kept``."""
        return self.relabelled(keeping(self.labels, kept))


class SpatialMixture:
    """EM on the curves of a lattice. Nothing in it is random.

    A pixel is better left unlabelled unless a component explains more than ``share`` of its
    signal, by a margin of ``standard_errors``.

    Attributes
    ----------
    shapes
        The curves, scaled to length 1.
    """

    def __init__(
        self, curves: Halves, lattice: Lattice, share: float, standard_errors: float = 0
    ) -> None:
        self.curves, self.lattice, self._share = curves, lattice, share
        self.lengths = curves.lengths()
        self.shapes = curves.map(lambda rows: rows / self.lengths[:, None])
        noise_share = lattice.pooled(dots(self.shapes.noise, self.shapes.noise))
        reliability = (1 - noise_share / (lattice.degree + 1)).clip(0, 1)
        needed = -curves.signal.shape[1] / 2 * np.log1p(-share * reliability)
        self.threshold = (needed + standard_errors**2 / 2).astype(np.float32)

    @cached_property
    def _pooled(self) -> tuple[Rows, Rows, Rows]:
        """The sum of each shape with its neighbours', its sum of squares, and that less noise."""
        signal, noise = (
            self.lattice.pooled(rows) for rows in (self.shapes.signal, self.shapes.noise)
        )
        return signal, (squares := dots(signal, signal)), squares - dots(noise, noise)

    def start(self, known: Labels | None = None, *, everywhere: bool = False) -> Labels:
        """Add a component at each unlabelled peak of local signal where signal outweighs noise."""
        lattice, (_, squares, energy) = self.lattice, self._pooled
        known = np.full(lattice.n, -1) if known is None else known
        free = known < 0
        peaks = free & lattice.peaks(energy * lattice.pooled(self.lengths) * free)
        peaks &= everywhere | (2 * energy > squares)
        seeds = np.where(peaks, count_of(known) + np.cumsum(peaks), -1)
        grown = np.maximum(seeds, lattice.highest(seeds, -1))
        return renumbered(np.where(free, grown, known))

    def means(self, labels: Labels) -> Rows:
        """Return each group's mean shape, of length 1."""
        return unit(totals(labels, self.shapes.signal))

    def allocate(self, means: Rows) -> Labels:
        """Give each pixel the mean that its neighbourhood follows best, if it follows any.

        This looks beyond the neighbours' labels, so that no early choice is locked in.
        """
        labels = np.full(self.lattice.n, -1)
        pooled, squares, energy = self._pooled
        signal = np.maximum(energy, squares / 2)
        step = BLOCK_VALUES // max(len(means), 1) + 1
        for start in range(0, len(labels) if len(means) else 0, step):
            rows = slice(start, start + step)
            best = (pooled[rows] @ means.T).argmax(axis=1)
            follows = dots(pooled[rows], means[best]) > np.sqrt(self._share * signal[rows])
            labels[rows] = np.where(follows, best, -1)
        return labels

    def fit(self, labels: Labels, means: Rows | None = None) -> Allocation:
        """Run EM from these labels. A pixel chooses among its own and its neighbours' components.

        Given ``means`` are held fixed, and the labels then keep their numbers.
        """
        state = _certain(labels)
        for _ in range(ITERATIONS):
            labels, state = self._step(labels, state, means)
        return Allocation(renumbered(labels) if means is None else labels, state[0], state[2])

    def weigh(self, labels: Labels) -> Allocation:
        """Return the evidence for given groups. It is 0 for a pixel that would leave its own."""
        chosen, state = self._step(labels, _certain(labels), None)
        return Allocation(labels, *(state[[0, 2]] * (chosen == labels)))

    def _step(self, labels: Labels, state: Rows, means: Rows | None) -> tuple[Labels, Rows]:
        shapes = self.shapes.signal
        if means is None:
            sums = totals(labels, shapes, state[0])  # the M-step
            model = sums, dots(sums, sums), True
        else:
            model = means, np.ones(len(means), np.float32), False
        after = np.empty_like(labels), np.empty_like(state)
        neighbours = self.lattice.neighbours
        scratch = np.empty(DIRECTIONS + 1, np.int64), np.empty(DIRECTIONS + 1)
        _expect(shapes, neighbours, self.threshold, *model, labels, state, *after, *scratch)
        return after


def _certain(labels: Labels) -> Rows:
    """Return the rows of EM's state: the probability of the label and of none, and the evidence."""
    return np.array([labels >= 0, labels < 0, np.zeros(len(labels))], np.float32)


@kernel(
    "float32[:, :], int32[:, :], float32[:], float32[:, :], float32[:], bool, "
    "int64[:], float32[:, :], int64[:], float32[:, :], int64[:], float64[:]"
)
def _expect(
    shapes: Rows,
    neighbours: Table,
    threshold: Rows,
    sums: Rows,
    squares: Rows,
    leave_out: bool,
    labels: Labels,
    state: Rows,
    new_labels: Labels,
    new_state: Rows,
    components: Labels,
    votes: NDArray[np.float64],
) -> None:
    """The E-step. With ``leave_out``, a pixel is compared with a mean that is taken without it."""
    for pixel in range(len(shapes)):
        highest = labels[pixel]
        for k in range(DIRECTIONS):
            other = neighbours[pixel, k]
            highest = max(highest, labels[np.uint32(other if other >= 0 else pixel)])
        if highest < 0:  # as for most pixels between cells
            new_labels[pixel] = -1
            new_state[0, pixel], new_state[1, pixel], new_state[2, pixel] = 0, 1, 0
            continue
        # The class of no component has the score 0. Odds are relative to the top score so far.
        best, top, odds, evidence, none = -1, 0.0, 1.0, 0.0, 1.0
        count, against = _candidates(pixel, neighbours[pixel], labels, state, components, votes)
        for place in range(count):
            component = components[place]
            product, others = dot(shapes[pixel], sums[component]), float(squares[component])
            if leave_out and component == labels[pixel]:
                own, square = state[0, pixel], dot(shapes[pixel], shapes[pixel])
                others += own * (own * square - 2 * product)
                product -= own * square
            squared = min(max(product, 0.0) ** 2 / max(others, 1e-4), 0.999**2)
            ratio = -shapes.shape[1] / 2 * math.log(np.float32(1 - squared)) - threshold[pixel]
            score = ratio + COUPLING * (votes[place] - against)
            lesser = math.exp(np.float32(-min(abs(score - top), _LEAST_ODDS)))
            if score > top:
                best, top, evidence = component, score, ratio
                odds, none = odds * lesser + 1, none * lesser
            else:
                odds += lesser
        new_labels[pixel], new_state[2, pixel] = best, evidence
        new_state[0, pixel], new_state[1, pixel] = (best >= 0) / odds, none / odds


def _candidates(
    pixel: int,
    around: Table,
    labels: Labels,
    state: Rows,
    components: Labels,
    votes: NDArray[np.float64],
) -> tuple[int, float]:
    """List the components of a pixel and of its neighbours, with the neighbours' votes for each.

    Returns their number, and the votes for none.
    """
    count, against = int(labels[pixel] >= 0), 0.0
    components[0], votes[0] = labels[pixel], 0
    for other in around:
        if other >= 0:
            against += state[1, other]
            if labels[other] >= 0:
                place, components[count], votes[count] = 0, labels[other], 0
                while components[place] != labels[other]:
                    place += 1
                votes[place] += state[0, other]
                count += place == count
    return count, against
