"""What is known of each cluster and cell, for the report, the CSV file and NWB alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.palette import hex_colors
from zclust.figures.per_result import per_result
from zclust.figures.signals import as_given
from zclust.figures.style import time_unit
from zclust.responses import EventResponses, Transients
from zclust.result import Result

SIGNAL_UNITS = {"raw": "a.u.", "dff": "dF/F", "zscore": "z-score", "ratio": "ratio"}
P_VALUE = "p"
"""The ``digits`` of a column of p-values."""
TRANSIENTS = "Transients"
"""The ``group`` of the spontaneous measures."""


@dataclass(frozen=True)
class Column:
    """A value per cluster or cell, with a ``key`` and ``unit`` for files, a ``title`` for pages.

    An ``alias`` stands for the key in NWB, whose tables have a name of their own and whose names
    cannot hold all that a user's can. A page has a table for each ``group``.
    """

    key: str
    title: str
    meaning: str
    values: list[Any]
    unit: str = ""
    digits: str = ".2f"
    alias: str = ""
    group: str = ""

    @property
    def header(self) -> str:
        """The name in a CSV file."""
        return f"{self.key} ({self.unit})" if self.unit else self.key


@per_result
def cluster_table(result: Result) -> list[Column]:
    """Return the columns of the cluster table. Measures that need a calibration may be absent."""
    labels = range(1, result.n_clusters + 1)
    unit = SIGNAL_UNITS[result.settings.signal]
    columns = [
        Column("cluster", "Cluster", "Its value in the label map.", list(labels), digits="d"),
        Column("name", "Name", "The name given to it.", list(result.names), alias="cluster_name"),
        Column("color", "Colour", "Its colour in all figures.", hex_colors(result)),
    ]

    def add(key: str, title: str, meaning: str, values: NDArray[Any], *form: str) -> None:
        columns.append(Column(key, title, meaning, values.tolist(), *form))

    grid = result.fit.grid
    if result.has_pixels:
        add("n_pixels", "Pixels", "Its binned pixels.", result.sizes, "", ",d")
    if result.areas is not None:
        add("area", "Area (µm²)", "Its area, over all planes.", result.areas, "um^2", ",.5g")
        if len(grid.shape) == 3 and grid.plane_spacing:
            volumes = result.areas * grid.plane_spacing
            add("volume", "Volume (µm³)", "Area times plane spacing.", volumes, "um^3", ",.5g")
    if result.settings.keeps_level:  # The other signals average to zero.
        levels = result.mean_functions.mean(axis=1)
        add("mean", "Mean", "The average of its mean function.", levels, unit, ".5g")
    spread = result.traces.std(axis=1)
    add("sd", "SD", "The standard deviation of its unsmoothed mean trace.", spread, unit, ".3g")
    add(
        "agreement",
        "Agreement",
        "The mean correlation of each member's fitted curve with the other members'.",
        result.agreement,
    )
    add(
        "confidence",
        "Confidence",
        "The mean posterior probability of its members' label, times its reproducibility.",
        result.mean_confidence,
    )
    add(
        "r_squared",
        "R²",
        "The mean share of a member's variance that its fitted curve explains.",
        result.mean_r_squared,
    )
    counts = result.n_components
    add("n_components", "Components", "The mixture components merged into it.", counts, "", "d")
    add(
        "reproducibility",
        "Reproducibility",
        f"Its overlap (Dice, 0 to 1) with its match in {halves(result)} alone.",
        result.reproducibility,
    )
    if result.fit.rois is not None:
        add("n_cells", "Cells", "The cells in it.", result.cell_counts, "", ",d")
    if result.isolated:
        marks = np.isin(labels, result.isolated).astype(int)
        add("isolated", "Isolated", "1 if it was chosen to be shown alone.", marks, "", "d")
    moving = "Whether movement of the tissue explains most of its trace: it may be an artefact."
    marks = result.follows_movement.astype(int).tolist()
    marked = [Column("movement_artefact", "Follows movement", moving, marks, digits="d")]
    return [
        *columns,
        *_correlation_columns(result),
        *_response_columns(result, result.event_responses),
        *_transient_columns(result, result.transients),
        *marked * result.has_pixels,
    ]


@per_result
def cell_table(result: Result) -> list[Column]:
    """Return the columns of the table of cells, which are in the order in which they were given."""
    columns: list[Column] = []

    def add(key: str, meaning: str, values: Iterable[Any], unit: str = "", alias: str = "") -> None:
        listed = values.tolist() if isinstance(values, np.ndarray) else list(values)
        columns.append(Column(key, key, meaning, listed, unit, alias=alias))

    add("cell", "Its value in the label map of cells.", range(1, result.n_cells + 1))
    if has_own_ids(result):
        add("id", "Its name where it came from.", result.cell_ids, alias="source_id")
    add("cluster", "Its cluster, or 0 for none.", result.cell_clusters)
    add("found_by", "Its origin: activity, mean image, given or drawn.", result.cell_found_by)
    if result.has_pixels:
        add("n_pixels", "Its binned pixels.", result.cell_sizes)
    if result.cell_positions is not None:
        *planes, y, x = result.cell_positions.T
        for plane in planes:
            add("plane", "The plane of its centre, from 0.", plane.round())
        add("y", "The row of its centre in the original movie.", y, "pixels", "centre_y")
        add("x", "The column of its centre in the original movie.", x, "pixels", "centre_x")
    return [
        *columns,
        *_response_columns(result, result.cell_event_responses),
        *_transient_columns(result, result.cell_transients),
    ]


def has_own_ids(result: Result) -> bool:
    """Say whether the cells have names that another tool gave, or that edits have kept."""
    numbers = tuple(map(str, range(1, result.n_cells + 1)))
    return "given" in result.cell_found_by or result.cell_ids != numbers


def median_r_squared(result: Result) -> float:
    """Return the median share of a unit's variance that its fit explains."""
    values = result.fit.curves.r_squared
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def halves(result: Result) -> str:
    """Return the two halves of the data that reproducibility compares."""
    kind = "frames" if result.fit.clustering.halves == "frames" else "trials"
    return f"the odd and the even {kind}"


def _correlation_columns(result: Result) -> list[Column]:
    columns, unit = [], time_unit(result)
    for number, (name, best) in enumerate(result.responses.items(), 1):
        plain = f"Pearson's correlation of its unsmoothed mean trace with {name}."
        delay = f"The lag of that, in {unit}; positive when the cluster follows {name}."
        chance = f"The chance that an unrelated trace fits {name} so well at any lag; uncorrected."
        holm = f"That p-value for {name}, corrected for the number of clusters (Holm)."
        for key, identifier, meaning, values, digits in [
            ("r", "correlation", plain, result.stimulus_correlations[name], ".2f"),
            ("best r", "best_correlation", f"The strongest with {name} over lags.", best.r, ".2f"),
            ("lag", "lag", delay, best.lag, ".3g" if unit == "s" else ".0f"),
            ("p", "p_value", chance, best.p, P_VALUE),
            ("p adjusted", "p_adjusted", holm, best.p_adjusted, P_VALUE),
        ]:
            form = "", digits, f"{identifier}_{number}", _group(name)
            columns.append(Column(f"{key}: {name}", key, meaning, values.tolist(), *form))
    return columns


def _response_columns(result: Result, kinds: dict[str, EventResponses]) -> list[Column]:
    columns, unit = [], time_unit(result)
    for number, (name, found) in enumerate(kinds.items(), 1):
        peak = f"The largest change from baseline of its mean response to {name}, with its sign."
        area = f"The integral of that response after the onset, in ΔF/F × {unit}."
        latency = f"The time from the onset until that response reaches half its peak, in {unit}."
        alike = f"The mean correlation of two trials of {name}: 1 if alike, 0 without a response."
        for key, measure, title, meaning, digits in [
            ("peak dF/F", "peak", "Peak ΔF/F", peak, ".3g" if as_given(result) else ".1%"),
            ("area", "area", "Area", area, ".3g"),
            ("latency", "latency", f"Latency ({unit})", latency, ".3g"),
            ("reliability", "reliability", "Reliability", alike, ".2f"),
        ]:
            form = "", digits, f"response_{measure}_{number}", _group(name)
            values = getattr(found, measure).tolist()
            columns.append(Column(f"{key}: {name}", title, meaning, values, *form))
    return columns


def _transient_columns(result: Result, found: Transients | None) -> list[Column]:
    if found is None:
        return []
    time = time_unit(result)
    size_digits = ".3g" if as_given(result) else ".1%"
    rate = "Hz" if time == "s" else "per frame"
    return [
        Column(
            f"transient {measure}",
            f"{measure.capitalize()} ({unit.replace('dF', 'ΔF')})",
            meaning,
            getattr(found, measure).tolist(),
            unit,
            digits,
            f"transient_{measure}",
            TRANSIENTS,
        )
        for measure, unit, digits, meaning in [
            ("rate", rate, ".3g", "How often its ΔF/F has a transient, evoked or not."),
            ("size", "dF/F", size_digits, "Its transients' mean peak above the baseline."),
            ("duration", time, ".3g", "Its transients' mean width at half their height."),
        ]
    ]


def _group(name: str) -> str:
    return f"Response to {name}"
