"""Bring a stimulus table to a result."""

import os
from dataclasses import replace

from zclust.responses.stimulus import Stimulus, load_stimulus
from zclust.result import Fit, Result

NO_STIMULUS = Stimulus({}, (), ())
_TABLE_NOTICE = "table_"  # how the code of every notice about a table begins


def with_stimulus(result: Result, path: str | os.PathLike[str] | None) -> Result:
    """Return the result with another stimulus table, or with none. The movie is not needed."""
    fit, stimulus = result.fit, NO_STIMULUS
    if path is not None:
        frames = fit.grid.first_frame, fit.recorded_frames
        stimulus = load_stimulus(path, fit.frame_times, fit.time_unit, *frames)
    return Result(applied(fit, stimulus), result.settings.updated(stimulus=path))


def applied(fit: Fit, stimulus: Stimulus) -> Fit:
    """Return the fit with this table's columns, events and notices in place of any other's."""
    others = [notice for notice in fit.notices if not notice.code.startswith(_TABLE_NOTICE)]
    return replace(
        fit,
        stimulus={name: fit.grid.bin_frames(column) for name, column in stimulus.columns.items()},
        events=stimulus.events,
        stimulus_digest=stimulus.digest,
        notices=(*others, *stimulus.notices),
    )
