"""summary.json: the outcome of a run, for scripts."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from zclust.figures.finding import finding
from zclust.figures.table import median_r_squared
from zclust.result import Result

_ALONG_TIME = ("brightness_frames", "brightness", "motion_frames", "motion", "nuisances")


def summary(result: Result) -> dict[str, Any]:
    """Return the headline facts of a result as JSON values."""
    fit, grid, quality = result.fit, result.fit.grid, result.fit.recording.quality
    shift = None if fit.recording.shifts is None else np.hypot(*fit.recording.shifts.T).max()
    cells, sizes = fit.rois is not None, result.sizes
    confidence = np.average(result.mean_confidence, weights=sizes) if sizes.sum() else None
    facts = {
        "n_pixels": result.n_pixels,
        "n_clusters": result.n_clusters,
        "n_unlabelled": result.n_unlabelled,
        "recommended_clusters": result.recommended_clusters,
        "reproducibility": result.reproducibility.tolist(),
        "finding": " ".join(finding(result)),
        "movement_artefact": (np.flatnonzero(result.follows_movement) + 1).tolist(),
        "n_cells": result.cells_active.sum() if cells else None,
        "n_silent_cells": (~result.cells_active).sum() if cells else None,
        "cell_diameter_pixels": result.cell_diameter,
        "bad_frames": quality and sorted(chain(*quality.left_out.values())),
        "n_events": len(result.events),
        "quality": quality and {k: v for k, v in vars(quality).items() if k not in _ALONG_TIME},
        "nuisances": [
            {"name": each.name, "kind": each.kind, "removed": each.removed}
            for each in result.nuisances
        ],
        "n_components": result.g,
        **result.method_facts,
        "merge_level": result.merge_level,
        "n_basis": fit.curves.n_basis,
        "basis": result.settings.basis,
        "signal": result.settings.signal,
        "preset": result.settings.preset,
        "threshold": fit.pixels.threshold,
        "left_out": fit.pixels.left_out,
        "median_r_squared": median_r_squared(result),
        "mean_confidence": confidence,
        "stability": result.stability and asdict(result.stability),
        "largest_shift_pixels": shift,
        "warnings": [{"code": note.code, "message": note.message} for note in result.warnings],
        "input": asdict(fit.source),
        "movie_shape": grid.movie_shape,
        "binned_shape": (grid.n_frames, *grid.shape),
        "bin": grid.bin,
        "time_bin": grid.time_bin,
        "origin": grid.origin,
        "first_frame": grid.first_frame,
        "frame_interval_s": grid.frame_interval,
        "pixel_size_um": grid.pixel_size,
        "plane_spacing_um": grid.plane_spacing,
        "versions": fit.versions,
    }
    # The round trip gives plain values, and null for the NaN that JSON lacks.
    text = json.dumps(facts, default=_plain)
    return dict(json.loads(text, parse_constant=lambda _: None))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else asdict(value)


def write(result: Result, path: Path, files: Sequence[str] = ()) -> None:
    """Write the summary, and the names of the ``files`` that were written with it."""
    content = {**summary(result), "files": list(files)}
    path.write_bytes(json.dumps(content, indent=2).encode() + b"\n")
