"""How many basis functions the traces need."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from zclust.functional.basis import Projection, design_matrix
from zclust.mixture.threads import thread_pool

FEWEST = 20
"""The paper's number. More are only ever added."""

TOLERATED = 0.08
"""The share of the signal's variance that may be missed: fits then correlate with it at 0.96."""

MOST = {"bspline": 256, "fourier": 257, "polynomial": 25}
"""They bound the memory for coefficients. Polynomials of higher degree ring at the ends."""


def choose_n_basis(
    traces: NDArray[np.float32], times: NDArray[np.float64], kind: str, tick: Callable[[], None]
) -> int:
    """Return the count with the least generalised cross-validation error over centred traces.

    GCV(d) = RSS(d) / (1 - d / m)^2, each trace scaled to the same variance. It favours too few
    functions for dim pixels, which see far more together than alone, so the count then rises
    until little structure is missed.
    """
    m = len(times)
    most = max(min(MOST[kind], m // 2), 4)
    # Twelve candidates are at most a quarter apart.
    counts = np.unique(np.geomspace(min(FEWEST, most), most, 12).round().astype(int))
    unit = _unit(traces).astype(np.float32)

    def scored(count: int) -> tuple[float, NDArray[np.float64]]:
        basis = Projection.of(design_matrix(kind, count, times)).orthonormal
        explained = np.square(unit @ basis.astype(np.float32)).sum(dtype=np.float64) / len(unit)
        return max(1 - explained, 1e-5) / (1 - count / (m + 1)) ** 2, basis

    with thread_pool(lambda *_: tick()) as pool:
        scores, bases = zip(*pool.map(scored, list(counts), per_report=2), strict=True)
    for count, basis in list(zip(counts, bases, strict=True))[np.argmin(scores) :]:
        tick()
        if missed_share(traces, basis) <= TOLERATED:
            return int(count)
    return int(counts[-1])


def missed_share(traces: NDArray[np.float32], basis: NDArray[np.float64]) -> float:
    """Return the share of the centred traces' structure in time that the basis leaves out.

    Structure is variance beyond the noise, which is measured by successive differences of the
    residuals. The share is 0 unless the residuals hold clearly more than noise would.
    """
    m, rank = basis.shape
    if m - rank < 8:  # Too few residuals to measure the noise.
        return 0.0
    unit = _unit(traces)
    residuals = unit - (unit @ basis) @ basis.T
    left = np.square(residuals).sum() / len(unit)
    # The expected sum of squared differences of unit white noise, after the same projection.
    expected = 2 * (m - 1) - np.square(np.diff(basis, axis=0)).sum()
    noise = np.square(np.diff(residuals)).sum() / len(unit) / expected
    missed = left - (m - rank) * noise
    # Within five standard errors of nothing, or mere rounding.
    if missed < 5 * left / np.sqrt(len(unit) * (m - rank)) or left < 1e-6:
        return 0.0
    return float(missed / max(1 - (m - 1) * noise, missed))


def _unit(traces: NDArray[np.float32]) -> NDArray[np.float64]:
    wide = traces.astype(np.float64)
    return np.asarray(wide / np.linalg.norm(wide, axis=1, keepdims=True).clip(1e-300))
