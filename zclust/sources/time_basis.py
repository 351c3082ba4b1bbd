"""The basis in which the search sees each trace, as a fit to its even and to its odd frames."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.labels import Rows
from zclust.functional.basis import Projection, design_matrix
from zclust.sources.halves import Halves

CHUNK_VALUES = 2**19  # to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """Orthonormal functions of time that span neither a constant nor the tissue's fading.

    Attributes
    ----------
    functions : (k, r)
        At the k frames whose noise is independent.
    weights : (m, r) or (m, 2 r)
        What the m frames are multiplied by. Where their noise is white, these are the functions.
    """

    functions: Rows
    weights: Rows

    @classmethod
    def of(
        cls,
        kind: str,
        n_basis: int,
        times: NDArray[np.float64],
        trend: NDArray[np.float64],
        whitening: Rows | None,
    ) -> Self:
        """Return up to ``n_basis`` functions, but no more than half of the frames determine."""
        trends = np.column_stack([np.ones(len(times)), trend])
        if whitening is not None:
            frames = (np.arange(len(whitening)) + 0.5) * len(times) / len(whitening) - 0.5
            times, trends = np.interp(frames, np.arange(len(times)), times), whitening @ trends
        design = design_matrix(kind, min(n_basis, max(len(times) // 2, 4)), times)
        basis = Projection.of(design).orthonormal
        # What is constant, or only fades, is no evidence that pixels act together.
        functions = basis @ np.linalg.svd(trends.T @ basis)[2][min(2, basis.shape[1] - 1) :].T
        weights = functions
        if whitening is not None:
            alternating = functions * (-1.0) ** np.arange(len(functions))[:, None]
            weights = whitening.T @ np.hstack([functions, alternating])
        return cls(functions.astype(np.float32), weights.astype(np.float32))

    def curves(self, frames: NDArray[Any]) -> Halves:
        """Return the coefficients of traces (m, n), each in units of its own noise."""
        (m, n), r = frames.shape, self.functions.shape[1]
        curves = Halves(np.empty((n, r), np.float32), np.empty((n, r), np.float32))
        step = max(CHUNK_VALUES // m, 1)
        for start in range(0, n, step):
            rows = slice(start, start + step)
            traces = frames[:, rows].astype(np.float32)
            if self.weights.shape[1] > r:
                curves.signal[rows], curves.noise[rows] = np.hsplit(traces.T @ self.weights, 2)
            else:  # half of the work
                even, odd = (traces[first::2].T @ self.weights[first::2] for first in (0, 1))
                np.add(even, odd, out=curves.signal[rows])
                np.subtract(even, odd, out=curves.noise[rows])
            Halves(curves.signal[rows], curves.noise[rows]).standardise()
        return curves
