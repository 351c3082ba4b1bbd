"""The masked pixels as a graph. Neighbours are the eight around a pixel in its plane."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from zclust.clustering.labels import Labels, Rows, renumbered
from zclust.imaging.graph import in_parallel
from zclust.imaging.neighbours import neighbour_pairs
from zclust.progress import silent

COLUMNS = 16  # a line of the processor's cache

Pairs = tuple[NDArray[np.int32], NDArray[np.int32]]


@dataclass(frozen=True, eq=False)
class Lattice:
    """The n pixels of a mask, in the order of ``image[mask]``."""

    mask: NDArray[np.bool_]

    @cached_property
    def n(self) -> int:
        return int(np.count_nonzero(self.mask))

    @cached_property
    def box(self) -> NDArray[np.bool_]:
        """The mask without its empty margins, which keeps the order of its pixels."""
        return np.asarray(self.mask[ndimage.find_objects(self.mask.view(np.uint8))[0]])

    @cached_property
    def adjacent(self) -> Pairs:
        """Each pair of neighbours, once."""
        return self.pairs(1)

    def pairs(self, distance: int) -> Pairs:
        """Return the pairs of pixels that lie so many steps apart."""
        index = np.full(self.box.shape, -1, np.int32)
        index[self.box] = np.arange(self.n)
        nearer = list(neighbour_pairs(distance - 1))
        windows = [pair for pair in neighbour_pairs(distance) if pair not in nearer]
        first, second = (np.concatenate([index[w[k]].ravel() for w in windows]) for k in (0, 1))
        both = (first >= 0) & (second >= 0)
        return first[both], second[both]

    @cached_property
    def adjacency(self) -> Any:
        """The sparse (n, n) matrix whose product with values sums each pixel's neighbours."""
        upper = self._graph(*self.adjacent)
        return (upper + upper.T).tocsr()

    @cached_property
    def degree(self) -> Rows:
        """Each pixel's number of neighbours."""
        return np.asarray(np.diff(self.adjacency.indptr), np.float32)

    def pooled(self, values: Rows) -> Rows:
        """Sum each pixel's values with its neighbours'."""
        return np.asarray(values + self.adjacency @ values)

    def peaks(self, values: Rows) -> NDArray[np.bool_]:
        """Mark the pixels that no neighbour exceeds."""
        first, second = self.adjacent
        peak = np.ones(self.n, bool)
        peak[np.where(values[first] < values[second], first, second)] = False
        return peak

    def pieces(self, labels: Labels) -> Labels:
        """Split each group into its connected pieces."""
        first, second = self.adjacent
        same = (labels[first] == labels[second]) & (labels[first] >= 0)
        found = csgraph.connected_components(self._graph(first[same], second[same]), directed=False)
        return renumbered(np.where(labels >= 0, found[1], -1))

    def wide_mean(self, values: Rows, radius: int) -> Rows:
        """Average (n, k) values over the mask, by a square of this radius applied twice."""

        def blurred(column: Rows) -> Rows:
            image = np.zeros(self.box.shape, np.float32)
            image[self.box] = column
            for _ in range(2):
                image = ndimage.uniform_filter(
                    image, 2 * radius + 1, mode="constant", axes=(-2, -1)
                )
            return np.asarray(image[self.box])

        weight = blurred(np.ones(self.n, np.float32))
        means = np.empty_like(values)

        def fill(start: int) -> None:
            columns = np.s_[:, start : start + COLUMNS]
            means[columns] = np.array(
                [blurred(each) / weight for each in values[columns].T.copy()]
            ).T

        in_parallel(fill, range(0, values.shape[1], COLUMNS), "", silent)
        return means

    def _graph(self, first: NDArray[Any], second: NDArray[Any]) -> Any:
        ones = np.ones(len(first), np.float32)
        return sparse.csr_array((ones, (first, second)), shape=(self.n, self.n))


def planes_of(image: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an image or a volume as planes."""
    return image.reshape(-1, *image.shape[-2:])
