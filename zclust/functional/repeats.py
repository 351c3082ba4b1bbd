"""From traces and events to each unit's mean response, and whether it is reliable."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from zclust.errors import InputError
from zclust.functional.basis import Matrix, Projection
from zclust.functional.least_squares import fit_traces
from zclust.functional.reliability import autocorrelation_test, discoveries, jitter_test

Samples = NDArray[np.float32]

_MOST_COLUMNS = 1024
"""Longer responses are binned in time: the cost of their principal axes grows as the cube."""

_FEWEST_LAGS = 4
"""Fewer samples have no shape to speak of, and leave a jitter no room."""

_DRIFT_WINDOWS = 4
"""The knots of the drift are at least so many windows apart, so that it follows no response."""

_VALUES_PER_CHUNK = 1_000_000  # A chunk and its sums stay in the processor's cache.


@dataclass(frozen=True, eq=False)
class MeanResponses:
    """The mean responses of n units, with the kinds side by side and NaN where there is no sample.

    Attributes
    ----------
    mean, halves : (n, m), (2, n, m)
        Over all repeats, and over the first, third, ... and the second, fourth, ... of each kind.
    p_values : (n,)
        Of the null hypothesis that a unit does not respond.
    """

    mean: Samples
    halves: Samples
    p_values: Matrix

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Which units respond, at a false discovery rate of 5%."""
        return discoveries(self.p_values)


@dataclass(frozen=True, eq=False)
class Repeats:
    """Where the repeats of each kind of event lie in a recording. Make one with :meth:`of`.

    Attributes
    ----------
    times : (T,)
    lags : (L,)
        The evenly spaced times after an onset at which responses are taken.
    kinds, onsets
        The name of each kind and its onsets, ascending. Both are empty for whole traces.
    """

    times: Matrix
    lags: Matrix
    kinds: tuple[str, ...] = ()
    onsets: tuple[Matrix, ...] = ()

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        onsets: ArrayLike | None = None,
        kinds: Sequence[str] | NDArray[Any] | None = None,
        lags: ArrayLike | None = None,
        order: Sequence[str] | None = None,
    ) -> Self:
        """Lay out the repeats of events (e,) that have these ``onsets`` and ``kinds``.

        By default the ``lags`` reach from an onset to the next, and the kinds are in the ``order``
        of their names. If no kind repeats and no lags are given, a response is the whole trace,
        and its halves are the odd and the even frames.
        """
        at = np.asarray(times, np.float64)
        if at.ndim != 1 or len(at) < 2 * _FEWEST_LAGS or not (np.diff(at) > 0).all():
            raise InputError(
                f"Response types need at least {2 * _FEWEST_LAGS} frames, at times that increase."
            )
        starts = np.asarray(() if onsets is None else onsets, np.float64)
        names = np.asarray(["event"] * starts.size if kinds is None else kinds, str)
        if starts.ndim != 1 or names.shape != starts.shape or not np.isfinite(starts).all():
            raise InputError("Each event needs one finite onset and one kind.")
        step = _step(at)
        inside = (starts > at[0] - step) & (starts < at[-1])
        order = sorted(set(names[inside].tolist())) if order is None else order
        by_kind = tuple(np.unique(starts[inside & (names == name)]) for name in order)
        if lags is None and max(map(len, by_kind), default=0) < 2:
            step = max(2 * step, (at[-1] - at[0]) / _MOST_COLUMNS)
            return cls(at, np.arange(0, at[-1] - at[0], step) + _step(at) / 2)
        if lags is None:
            window = max(_window(by_kind), _FEWEST_LAGS * step)
            step = max(step, window / max(_FEWEST_LAGS, _MOST_COLUMNS // len(by_kind)))
            lags = step * np.arange(round(window / step))
        if len(lags := np.asarray(lags, np.float64)) < 2 or not (np.diff(lags) > 0).all():
            raise InputError("A response needs at least two lags, which increase.")
        return cls(at, lags, tuple(order), by_kind)

    def average(self, traces: Any, seed: int = 0) -> MeanResponses:
        """Remove the drift from traces (n, T), average their repeats, and test each unit."""
        parts = [(*self.means(part), self.p_values(part, seed)) for _, part in self.chunks(traces)]
        mean, halves, p_values = zip(*parts, strict=True)
        return MeanResponses(np.vstack(mean), np.hstack(halves), np.concatenate(p_values))

    def chunks(
        self, traces: Any, wanted: NDArray[np.bool_] | None = None
    ) -> Iterator[tuple[NDArray[np.intp], Samples]]:
        """Yield the rows of a few of the wanted units, and their samples (T, units) less the drift.

        The drift is the least-squares linear spline with a knot for each round of the protocol.
        """
        if len(traces.shape) != 2 or traces.shape[1] != len(self.times) or not traces.shape[0]:
            raise InputError(
                f"The traces need a row per unit and a column for each of the {len(self.times)} "
                f"times, but their shape is {traces.shape}."
            )
        basis, size = self._drift_basis(), max(64, _VALUES_PER_CHUNK // len(self.times))
        for start in range(0, traces.shape[0], size):
            rows = np.arange(start, min(start + size, traces.shape[0]))
            rows = rows if wanted is None else rows[wanted[rows]]
            if len(rows):
                part = np.asarray(traces[start : start + size])[rows - start]
                yield rows, _without_drift(part, basis)

    def means(self, samples: Samples) -> tuple[Samples, Samples]:
        """Return the mean responses (n, m) and those of two halves (2, n, m), from a chunk."""
        present = ~np.isnan(samples)
        values = np.where(present, samples, 0)
        counted = (present[:, :1] if present.all() else present).astype(np.float32)
        sums = np.array([(half @ values).T for half in self._halves])
        counts = np.array([(half @ counted).T for half in self._halves])
        with np.errstate(invalid="ignore"):
            return sums.sum(axis=0) / counts.sum(axis=0), sums / counts

    def p_values(self, samples: Samples, seed: int) -> Matrix:
        """Test each unit of a chunk for a response. Without repeats, for more than white noise."""
        values, step = np.nan_to_num(samples), _step(self.lags)
        if not (starts := self._separate_repeats()):
            return autocorrelation_test(values)
        grid = np.arange(self.times[0], self.times[-1] + step / 2, step)
        resample = _interpolation(self.times, grid, step)
        # Pauses in the recording are cut out. A jitter into one would make chance look rare.
        recorded = np.flatnonzero(resample @ np.isfinite(samples).any(axis=1))
        edges = [np.rint((each + self.lags[0] - grid[0]) / step) for each in starts]
        firsts = [np.searchsorted(recorded, each) for each in edges]
        ends = np.searchsorted(recorded, np.concatenate(edges) + len(self.lags))
        length = int(np.quantile(ends - np.concatenate(firsts), 0.5, method="higher"))
        if length < 2:
            return np.ones(samples.shape[1])
        return jitter_test(resample[recorded] @ values, firsts, length, seed)

    @cached_property
    def _halves(self) -> list[Any]:
        """Two sparse matrices (m, T), each of which sums the repeats in one half."""
        step = _step(self.lags)
        if not self.kinds:
            whole = _interpolation(self.times, self.times[0] + self.lags, step)
            return [whole * (np.arange(len(self.times)) % 2 == half) for half in (0, 1)]
        nothing = sparse.csr_array((len(self.lags), len(self.times)), dtype=np.float32)

        def summed(onsets: Matrix) -> Any:
            return sum((_interpolation(self.times, t + self.lags, step) for t in onsets), nothing)

        return [sparse.vstack([summed(each[half::2]) for each in self.onsets]) for half in (0, 1)]

    def _separate_repeats(self) -> list[Matrix]:
        """The onsets of the kinds that repeat, less those within half a window of the one before.

        Windows that mostly overlap would count the same samples twice, as evidence.
        """
        events = sorted((t, k) for k, each in enumerate(self.onsets) if len(each) > 1 for t in each)
        kept, free = [list[float]() for _ in self.onsets], -np.inf
        for onset, kind in events:
            if onset >= free:
                kept[kind].append(onset)
                free = onset + np.ptp(self.lags) / 2
        return [np.array(each) for each in kept if len(each) > 1]

    def _drift_basis(self) -> Matrix:
        """An orthonormal basis (T, r) of the drift."""
        span, rounds = np.ptp(self.times), max(map(len, self.onsets), default=1)
        pieces = max(1, min(rounds, int(span / (_DRIFT_WINDOWS * np.ptp(self.lags)))))
        position = (self.times - self.times[0]) / span * pieces
        hats = (1 - np.abs(position[:, None] - np.arange(pieces + 1))).clip(0)
        return Projection.of(hats).orthonormal


def _step(times: Matrix) -> float:
    return float(np.median(np.diff(times)))


def _window(onsets: tuple[Matrix, ...]) -> float:
    """How long a response lasts at the most: the usual time from one event to the next.

    That is the lower quartile of the gaps, weighted by their length, so that a cue just before
    each stimulus does not shorten it. It never exceeds the usual gap between repeats of a kind.
    """
    gaps = np.diff(np.unique(np.concatenate(onsets)))
    usual = np.quantile(gaps, 0.25, weights=gaps, method="inverted_cdf")
    return float(min(usual, np.median(np.concatenate([np.diff(each) for each in onsets]))))


def _interpolation(times: Matrix, at: Matrix, step: float) -> Any:
    """The sparse matrix (points, T) that smooths a trace by a triangular kernel, at some times.

    The kernel's half-width is a frame or ``step``, whichever is longer: it interpolates linearly,
    or averages neighbouring frames. A row sums to 1, or to 0 where no frame is that near.
    """
    width = max(step, _step(times)) * (1 - 1e-6)  # Rounding must not let the next frame in.
    first, end = np.searchsorted(times, at - width, "right"), np.searchsorted(times, at + width)
    rows = np.repeat(np.arange(len(at)), end - first)
    frames = np.arange(len(rows)) - np.repeat(np.cumsum(end - first) - end, end - first)
    weights = (1 - np.abs(times[frames] - at[rows]) / width).clip(1e-9)
    weights /= np.bincount(rows, weights)[rows]
    return sparse.csr_array((weights.astype(np.float32), (rows, frames)), (len(at), len(times)))


def _without_drift(traces: NDArray[Any], basis: Matrix) -> Samples:
    """Return the residuals (T, n) of traces (n, T). They are 0 where only rounding is left."""
    values = traces.astype(np.float64)
    missing = ~np.isfinite(values)
    values[missing] = np.nan
    values[missing.all(axis=1)] = 0
    rounding = 4 * np.finfo(np.float32).eps * np.nanmax(np.abs(values), axis=1)
    values -= fit_traces(values, np.arange(len(basis), dtype=float), basis).coefficients @ basis.T
    values[np.nanmax(np.abs(values), axis=1) <= rounding] = 0
    values[missing] = np.nan
    return np.ascontiguousarray(values.T, np.float32)
