"""The analysis of a table of traces, which has cells and no pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice, SettingsError
from zclust.imaging.grid import AUTO_FRAMES, Grid
from zclust.imaging.signal import MAX_DFF_SD
from zclust.mixture import Mixture
from zclust.mixture.threads import serial_blas
from zclust.pipeline.cell_edits import apply_edits
from zclust.pipeline.cell_result import Context, cell_result
from zclust.pipeline.cells import CellSet, taken
from zclust.pipeline.checks import check_frames, check_settings
from zclust.pipeline.preparation import excluded_by_hand
from zclust.pipeline.provenance import source_of
from zclust.pipeline.unused import unused_settings
from zclust.progress import Progress, silent
from zclust.readers.traces import CellTraces
from zclust.responses.sampling import row_blocks
from zclust.result import Acquisition, BinnedStimulus, FullRate, Pixels, Result
from zclust.result.footprints import Footprints
from zclust.result.full_rate import BASELINE_PERCENTILE
from zclust.result.large_arrays import IN_MEMORY_BYTES
from zclust.result.stimulus import protocol_of, read_stimulus
from zclust.settings import Settings
from zclust.wording import counted

# dF/F that is measured from a trace's minimum has its baseline up to this many SDs above 0.
RELATIVE_BASELINE = 3
MEDIAN_SAMPLE = 200  # cells enough for a median


class TracePipeline:
    """Analyses one table of traces, as :class:`Pipeline` does a movie."""

    def __init__(self, table: CellTraces) -> None:
        self.table = table

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Do nothing, since nothing is kept between runs."""

    @serial_blas()
    def run(
        self,
        settings: Settings,
        *,
        mask: Any = None,
        rois: Any = None,
        progress: Progress = silent,
        on_fit: Callable[[Mixture], None] | None = None,
    ) -> Result:
        """Cluster the cells. A table takes neither a ``mask`` nor ``rois``."""
        if mask is not None or rois is not None:
            raise SettingsError("A table of traces has no pixels to mask or to outline.")
        table = prepare_table(self.table, settings)
        check_settings(table.recording.grid, settings)
        cells, nothing = table.cells, np.zeros(0, np.float32)
        empty = np.zeros((0, 0), np.float32)
        pixels = Pixels(
            empty > 0,
            {"mean": empty, "sd": empty},
            None,
            {},
            *(nothing, nothing, nothing),
            np.zeros(len(table.recording.times)),
        )
        unedited = replace(
            Footprints.of_labels(cells.labels, pixels.mask, cells.found_by),
            ids=cells.ids,
            description=f"The cells' traces were given ({self.table.description.rstrip('.')}).",
        )
        edited = apply_edits(unedited, settings.cell_edits, table.recording.grid)
        notices = *table.notices, *unused_settings(settings, table=True), *edited.notices
        known = Context(source_of(self.table), notices, table.recording, pixels, table.protocol)
        settings = settings.updated(cell_edits=edited.applied)
        return cell_result(
            known, cells.without(edited.rejected), unedited, settings, progress, on_fit
        )


@dataclass(frozen=True, eq=False)
class PreparedTable:
    """A table's cells on the frames that are analysed, before any clustering."""

    cells: CellSet
    recording: Acquisition
    protocol: BinnedStimulus
    notices: tuple[Notice, ...]
    offset: float

    @property
    def full_rate(self) -> FullRate:
        """The cells' traces and dF/F, as a result would have them, with no clusters."""
        recording, cells = self.recording, self.cells
        frames = recording.grid.first_frame + recording.analysed_frames
        times, raw = recording.analysed_times, cells.raw
        return FullRate(frames, times, raw[:0], raw, None, None, self.offset, cells.relative)


def prepare_table(table: CellTraces, settings: Settings) -> PreparedTable:
    """Put a table on a time axis, read its stimulus, and tell raw fluorescence from dF/F."""
    recording, values = _recording(table, settings), table.values
    stimulus, used = read_stimulus(settings.stimulus, recording), recording.analysed_frames
    # The result must not change with the caller's array, unless that is too large to copy.
    if recording.grid.excluded or values.nbytes <= IN_MEMORY_BYTES:
        values = taken(values, np.arange(len(values)), used)
    values = values[:, : len(used)]
    missing = sum(int(np.isnan(values[rows]).sum()) for rows in row_blocks(*values.shape))
    if missing == values.size:
        raise InputError(f"{table.name} has no value in the chosen frames. Check the table.")
    relative, notices = (
        _is_relative(values, settings.trace_offset),
        [*table.notices, *stimulus.notices],
    )
    if missing:
        message = (
            f"The table lacks {counted(missing, 'sample')} ({missing / values.size:.1%}). The gaps "
            "are bridged by straight lines in the fitted curves and in the clusters' binned "
            "traces, and left out everywhere else."
        )
        notices.append(Notice("missing_samples", message))
    if relative:
        message = (
            "The traces have their baseline near 0, so they are taken to be dF/F already. What is "
            "reported as dF/F is in the table's own units, such as per cent or z-scores."
        )
        notices.append(Notice("taken_as_dff", message))
    found_by: Any = ("given",) * len(values)
    cells = CellSet(table.ids, found_by, values, positions=table.positions, relative=relative)
    protocol = protocol_of(stimulus, recording.grid)
    return PreparedTable(cells, recording, protocol, tuple(notices), settings.trace_offset)


def _recording(table: CellTraces, settings: Settings) -> Acquisition:
    count, first = table.values.shape[1], table.first_frame
    time_bin = max(1, count // AUTO_FRAMES) if settings.time_bin == "auto" else settings.time_bin
    frames, interval = first + np.arange(count), table.frame_interval
    grid = Grid((count, 0, 0), 1, time_bin, (0, 0), first, interval, None, None)
    grid = replace(grid, excluded=tuple(excluded_by_hand(table, grid, settings)))
    check_frames(grid)
    times = np.asarray(
        frames * (interval or 1) if table.timestamps is None else table.timestamps, float
    )
    known = interval is not None or table.timestamps is not None
    binned = grid.bin_frames(times)
    return Acquisition(grid, binned, "s" if known else "frame", times, table.recorded_frames)


def _is_relative(values: NDArray[np.float32], offset: float) -> bool:
    """Say whether traces are changes from a baseline. Fluorescence stays well above the dark."""
    sample = values[:: 1 + len(values) // MEDIAN_SAMPLE].astype(np.float64) - offset
    traces = [trace[np.isfinite(trace)] for trace in sample]
    varying = [trace for trace in traces if trace.size and np.ptp(trace)]
    if not varying:
        return False
    lows = [np.percentile(trace, [0, BASELINE_PERCENTILE]) / trace.std() for trace in varying]
    lowest, baseline = np.median(lows, axis=0)
    return bool(lowest < 1 / MAX_DFF_SD and baseline < RELATIVE_BASELINE)
