"""summary.json: the outcome of a run, for scripts."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from zclust.result import Result

_ALONG_TIME = ("brightness_frames", "brightness", "motion_frames", "motion")


def summary(result: Result) -> dict[str, Any]:
    """Return the headline facts of a result as JSON values."""
    fit, grid, quality = result.fit, result.fit.grid, result.fit.quality
    shift = None if fit.shifts is None else np.hypot(*fit.shifts.T).max()
    confidence = result.confidence[result.labels > 0]
    facts = {
        "n_pixels": result.n_pixels,
        "n_clusters": result.n_clusters,
        "n_unlabelled": result.n_unlabelled,
        "recommended_clusters": result.recommended_clusters,
        "reproducibility": result.reproducibility.tolist(),
        "background": fit.evidence.background if fit.evidence else "none",
        "n_cells": None if result.cells is None else result.cells_active.sum(),
        "n_silent_cells": None if result.cells is None else (~result.cells_active).sum(),
        "cell_diameter_pixels": fit.evidence and fit.evidence.cell_diameter,
        "bad_frames": quality and sorted(chain(*quality.left_out.values())),
        "n_events": len(result.events),
        "quality": quality and {k: v for k, v in asdict(quality).items() if k not in _ALONG_TIME},
        "n_components": result.g,
        "chosen_components": fit.selection.g if fit.selection else result.recommended_clusters,
        "merge_level": result.merge_level,
        "n_basis": fit.n_basis,
        "basis": result.settings.basis,
        "signal": result.settings.signal,
        "preset": result.settings.preset,
        "covariance": fit.sweep.covariance if fit.sweep else "spherical",
        "criterion": fit.selection.criterion if fit.selection else "evidence",
        "slope": fit.selection and fit.selection.slope,
        "threshold": fit.threshold,
        "left_out": fit.left_out,
        "median_r_squared": np.median(fit.r_squared),
        "mean_confidence": confidence.mean(dtype=np.float64) if confidence.size else None,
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
    text = json.dumps(facts, default=lambda number: number.item())
    return dict(json.loads(text, parse_constant=lambda _: None))


def write(result: Result, path: Path, files: Sequence[str] = ()) -> None:
    """Write the summary, and the names of the ``files`` that were written with it."""
    content = {**summary(result), "files": list(files)}
    path.write_bytes(json.dumps(content, indent=2).encode() + b"\n")
