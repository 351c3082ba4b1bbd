"""A recording as a study sees it: its cells if it has any, and otherwise its clusters."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.export.atomic import explained
from zclust.figures.field import robust_limits
from zclust.imaging.grid import Grid
from zclust.pipeline.tables import prepare_table
from zclust.readers.traces import read_traces
from zclust.responses import Event, Transients, transients
from zclust.result import Result
from zclust.settings import Settings

# Nearly all cells of a raw table have a baseline to divide by, and few of one in dF/F have.
_WITH_BASELINE = 0.9
_TAKEN_AS_RAW = Notice(
    "taken_as_raw",
    "The traces could be dF/F or faint raw fluorescence, and are taken as raw, like the study's "
    "other tables. If they are dF/F, export all the tables alike.",
)


@dataclass(frozen=True, eq=False)
class Image:
    """Where sources lie: each pixel's, from 1, and the mean image in shades of grey."""

    labels: NDArray[np.unsignedinteger[Any]]
    anatomy: NDArray[np.uint8]
    grid: Grid


@dataclass(frozen=True, eq=False)
class Sources:
    """The n sources of one recording.

    Attributes
    ----------
    weights : (n,)
        1 for a cell. A cluster has its area, as it may hold one cell or a thousand.
    traces_file
        Holds their traces (n, T), so that memory does not grow with the number of recordings.
    has_dff : (n,)
        Where False, the trace has no baseline to divide by, and is raw: it has a shape but no size.
    digest
        Of the traces, by which a copy of a recording is known.
    """

    name: Literal["cell", "cluster"]
    ids: tuple[str, ...]
    weights: NDArray[np.float64]
    traces_file: Path
    has_dff: NDArray[np.bool_]
    digest: str
    times: NDArray[np.float64]
    time_unit: str
    events: tuple[Event, ...]
    transients: Transients
    warnings: tuple[Notice, ...]
    image: Image | None = None
    positions: NDArray[np.float64] | None = None

    def traces(self) -> NDArray[np.float32]:
        """Read the traces."""
        traces: NDArray[np.float32] = np.load(self.traces_file)
        return traces


def sources_of_result(result: Result, traces_file: Path) -> Sources:
    """Take the sources of an analysed recording."""
    rate = result.full_rate
    if rate is None:
        raise InputError(
            "Its result has no dF/F traces. Analyse the movie again, or list the movie itself."
        )
    name: Literal["cell", "cluster"] = "cell"
    if rate.cell_raw is not None and rate.cell_dff is not None and len(rate.cell_raw):
        raw, dff, labels = rate.cell_raw, rate.cell_dff, result.cells
        ids, weights = tuple(result.cell_ids), np.ones(len(raw))
    else:
        name, raw, dff, labels = "cluster", rate.raw, rate.dff, result.labels
        ids, weights = tuple(str(k + 1) for k in range(len(raw))), result.sizes.astype(np.float64)
    image = None
    if result.has_pixels and labels is not None:
        image = Image(labels, _grey(result.fit.pixels.images["mean"]), result.fit.grid)
    return Sources(
        name=name,
        ids=ids,
        weights=weights,
        **_measured(raw, dff, rate.times, traces_file),
        time_unit=result.fit.time_unit,
        events=result.events,
        warnings=result.warnings,
        image=image,
        positions=None if image else _in_plane(result.cell_positions),
    )


def sources_of_table(
    path: Path, settings: Settings, traces_file: Path, *, prefer_raw: bool = False
) -> Sources:
    """Take the cells of a table of traces. They need no clustering of their own.

    With ``prefer_raw``, what looks like dF/F is taken as raw if nearly all cells have a baseline.
    """
    table = prepare_table(read_traces(path, settings), settings)
    rate, notices = table.full_rate, table.notices
    if prefer_raw and rate.relative:
        dff = (as_raw := replace(rate, relative=False)).cell_dff
        if dff is not None and np.isfinite(dff).any(axis=1).mean() >= _WITH_BASELINE:
            rate = as_raw
            notices = tuple(_TAKEN_AS_RAW if n.code == "taken_as_dff" else n for n in notices)
    assert rate.cell_raw is not None
    assert rate.cell_dff is not None
    return Sources(
        name="cell",
        ids=table.cells.ids,
        weights=np.ones(len(rate.cell_raw)),
        **_measured(rate.cell_raw, rate.cell_dff, rate.times, traces_file),
        time_unit=table.recording.time_unit,
        events=table.protocol.events,
        warnings=notices,
        positions=_in_plane(table.cells.positions),
    )


def _measured(
    raw: NDArray[np.floating], dff: NDArray[np.floating], times: NDArray[np.float64], file: Path
) -> dict[str, Any]:
    has_dff = np.isfinite(dff).any(axis=1)
    traces = np.ascontiguousarray(dff if has_dff.all() else np.where(has_dff[:, None], dff, raw))
    with explained(file):
        np.save(file, traces)
    found = transients(traces, times)
    found.size[~has_dff] = np.nan
    digest = hashlib.sha256(traces.data).hexdigest() if traces.size else ""
    return {
        "traces_file": file,
        "has_dff": has_dff,
        "digest": digest,
        "times": times,
        "transients": found,
    }


def _in_plane(positions: NDArray[np.floating] | None) -> NDArray[np.float64] | None:
    if positions is None or not np.isfinite(positions).any():
        return None
    return positions[:, -2:].astype(np.float64)


def _grey(mean: NDArray[np.float32]) -> NDArray[np.uint8]:
    low, high = robust_limits(mean)
    return np.asarray(255 * np.clip(np.nan_to_num((mean - low) / (high - low)), 0, 1), np.uint8)
