"""The table of exports. A new one is a function ``write(result, path)`` and a line here."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from zclust.errors import OutputError
from zclust.export import archive, rois, summary, tables, tiffs, trace_tables
from zclust.export.atomic import replacing
from zclust.figures import gallery, report
from zclust.result import Result
from zclust.settings.options import suggestion


@dataclass(frozen=True)
class Export:
    """How to write one file, and for which results there is one."""

    write: Callable[[Result, Path], None]
    applies: Callable[[Result], bool] = lambda _: True


def _has_cells(result: Result) -> bool:
    return result.fit.rois is not None


def _has_outlines(result: Result) -> bool:
    return result.cells is not None


def _has_pixels(result: Result) -> bool:
    return result.has_pixels


def _has_cell_traces(result: Result, suffix: str) -> bool:
    return trace_tables.suffix_for(result.cell_traces) == suffix


def _has_full_rate(result: Result, kind: str, suffix: str) -> bool:
    return trace_tables.full_rate_suffix(result, kind) == suffix


_FULL_RATE_WRITERS = {
    "csv": trace_tables.write_full_rate,
    "npy": trace_tables.write_full_rate_array,
}
EXPORTS = {
    "labels.tif": Export(tiffs.write_labels, _has_pixels),
    "confidence.tif": Export(tiffs.write_confidence, _has_pixels),
    "r_squared.tif": Export(tiffs.write_r_squared, _has_pixels),
    "rois.zip": Export(rois.write, _has_pixels),
    "clusters.csv": Export(tables.write_clusters),
    "mean_functions.csv": Export(trace_tables.write_mean_functions),
    "traces.csv": Export(trace_tables.write_traces),
    "background.csv": Export(trace_tables.write_background),
    "cells.tif": Export(tiffs.write_cells, _has_outlines),
    "cell_rois.zip": Export(rois.write_cells, _has_outlines),
    "cells.csv": Export(tables.write_cells, _has_cells),
    "cell_traces.csv": Export(
        trace_tables.write_cell_traces, partial(_has_cell_traces, suffix="csv")
    ),
    "cell_traces.npy": Export(
        trace_tables.write_cell_trace_array, partial(_has_cell_traces, suffix="npy")
    ),
    **{
        f"full_rate_{kind}.{suffix}": Export(
            partial(write, kind=kind), partial(_has_full_rate, kind=kind, suffix=suffix)
        )
        for suffix, write in _FULL_RATE_WRITERS.items()
        for kind in trace_tables.FULL_RATE_UNITS
        if suffix == "csv" or kind.startswith("cell")
    },
    "event_averages.csv": Export(
        trace_tables.write_event_averages, gallery.FIGURES["event_averages"].applies
    ),
    "full_rate_event_averages.csv": Export(
        trace_tables.write_full_rate_averages, gallery.FIGURES["full_rate_event_averages"].applies
    ),
    "trials.csv": Export(
        tables.write_trials, lambda result: bool(result.n_clusters and result.event_responses)
    ),
    "cell_trials.csv": Export(
        tables.write_cell_trials, lambda result: bool(result.cell_event_responses)
    ),
    "criterion.csv": Export(tables.write_criterion),
    "nuisances.csv": Export(trace_tables.write_nuisances, gallery.FIGURES["nuisances"].applies),
    "shifts.csv": Export(trace_tables.write_shifts, gallery.FIGURES["shifts"].applies),
    **{
        f"figures/{name}.{suffix}": Export(partial(gallery.write, name=name), figure.applies)
        for suffix in gallery.FIGURE_FORMATS
        for name, figure in gallery.FIGURES.items()
    },
    "report.html": Export(report.write),
    "result.zclust": Export(archive.write),
    "summary.json": Export(summary.write),
}
"""Each export under its name in an output folder."""


def export(result: Result, path: str | os.PathLike[str], name: str) -> None:
    """Write the export called ``name`` to a path, replacing any file there only when complete."""
    if name not in EXPORTS:
        raise OutputError(f"There is no export {name!r}. {suggestion(name, EXPORTS)}")
    if not EXPORTS[name].applies(result):
        raise OutputError(f"This result has nothing for {name}. Choose another export.")
    with replacing(path, inputs=archive.inputs_of(result), suffix=Path(name).suffix) as temporary:
        EXPORTS[name].write(result, temporary)
