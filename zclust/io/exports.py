"""The table of exports. A new one is a function ``write(result, path)`` and a line here."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from zclust.errors import OutputError
from zclust.figures import gallery, report
from zclust.io import archive, rois, summary, tables, tiffs
from zclust.io.atomic import replacing
from zclust.options import suggestion
from zclust.result import Result


@dataclass(frozen=True)
class Export:
    """How to write one file, and for which results there is one."""

    write: Callable[[Result, Path], None]
    applies: Callable[[Result], bool] = lambda _: True


def _has_cells(result: Result) -> bool:
    return result.cells is not None


EXPORTS = {
    "labels.tif": Export(tiffs.write_labels),
    "confidence.tif": Export(tiffs.write_confidence),
    "r_squared.tif": Export(tiffs.write_r_squared),
    "rois.zip": Export(rois.write),
    "clusters.csv": Export(tables.write_clusters),
    "mean_functions.csv": Export(tables.write_mean_functions),
    "traces.csv": Export(tables.write_traces),
    "background.csv": Export(tables.write_background),
    "cells.tif": Export(tiffs.write_cells, _has_cells),
    "cell_rois.zip": Export(rois.write_cells, _has_cells),
    "cells.csv": Export(tables.write_cells, _has_cells),
    "cell_traces.csv": Export(tables.write_cell_traces, _has_cells),
    "criterion.csv": Export(tables.write_criterion),
    "shifts.csv": Export(tables.write_shifts, gallery.FIGURES["shifts"].applies),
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
