"""Bring a stimulus table to a fit."""

import os
from dataclasses import replace

from zclust.imaging.grid import Grid
from zclust.responses.stimulus import Stimulus, load_stimulus
from zclust.result.fit import Acquisition, BinnedStimulus, Fit

_TABLE_NOTICE = "table_"  # how the code of every notice about a table begins


def read_stimulus(path: str | os.PathLike[str] | None, recording: Acquisition) -> Stimulus:
    """Read a table onto a recording's unbinned frames. No path gives an empty table."""
    if path is None:
        return Stimulus({}, (), ())
    frames = recording.grid.first_frame, recording.recorded_frames
    return load_stimulus(path, recording.frame_times, recording.time_unit, *frames)


def with_protocol(fit: Fit, stimulus: Stimulus) -> Fit:
    """Return the fit with this table's columns, events and notices in place of any other's."""
    others = [notice for notice in fit.notices if not notice.code.startswith(_TABLE_NOTICE)]
    protocol = protocol_of(stimulus, fit.grid)
    return replace(fit, protocol=protocol, notices=(*others, *stimulus.notices))


def protocol_of(stimulus: Stimulus, grid: Grid) -> BinnedStimulus:
    """Return a table on the binned frames."""
    columns = {name: grid.bin_frames(column) for name, column in stimulus.columns.items()}
    return BinnedStimulus(columns, stimulus.events, stimulus.digest)
