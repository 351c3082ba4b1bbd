"""What is known of each cluster, for the report, the CSV file and NWB alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.figures.palette import hex_colors
from zclust.figures.style import time_unit
from zclust.result import Result

SIGNAL_UNITS = {"raw": "a.u.", "dff": "dF/F", "zscore": "z-score"}
P_VALUE = "p"
"""The ``digits`` of a column of p-values."""


@dataclass(frozen=True)
class Column:
    """A value per cluster, under a ``key`` and a ``unit`` for files and a ``title`` for pages.

    An ``alias`` stands for the key in NWB, whose tables have a name of their own and whose names
    cannot hold all that a user's can.
    """

    key: str
    title: str
    meaning: str
    values: list[Any]
    unit: str = ""
    digits: str = ".2f"
    alias: str = ""

    @property
    def header(self) -> str:
        """The name in a CSV file."""
        return f"{self.key} ({self.unit})" if self.unit else self.key


def cluster_table(result: Result) -> list[Column]:
    """Return the columns of the cluster table. Measures that need a calibration may be absent."""
    labels = range(1, result.n_clusters + 1)
    unit = SIGNAL_UNITS[result.settings.signal]
    columns = [
        Column("cluster", "Cluster", "Its value in the label map.", list(labels), digits="d"),
        Column("name", "Name", "The name given to it.", list(result.names), alias="cluster_name"),
        Column("color", "Colour", "Its colour in all figures.", hex_colors(result)),
        Column("n_pixels", "Pixels", "Its binned pixels.", result.sizes.tolist(), digits=",d"),
    ]

    def add(key: str, title: str, meaning: str, values: NDArray[Any], *form: str) -> None:
        columns.append(Column(key, title, meaning, values.tolist(), *form))

    grid = result.fit.grid
    if result.areas is not None:
        add("area", "Area (µm²)", "Its area, over all planes.", result.areas, "um^2", ",.5g")
        if len(grid.shape) == 3 and grid.plane_spacing:
            volumes = result.areas * grid.plane_spacing
            add("volume", "Volume (µm³)", "Area times plane spacing.", volumes, "um^3", ",.5g")
    if result.settings.signal == "raw":  # The other signals average to zero.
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
        "The mean posterior probability of its pixels' label, times its reproducibility.",
        _cluster_means(result, result.confidence[result.fit.mask]),
    )
    add(
        "r_squared",
        "R²",
        "The mean share of a member's variance that its fitted curve explains.",
        _cluster_means(result, result.fit.r_squared),
    )
    counts = result.n_components
    add("n_components", "Components", "The mixture components merged into it.", counts, "", "d")
    add(
        "reproducibility",
        "Reproducibility",
        "Its overlap (Dice, 0 to 1) with its match in the odd and in the even frames alone.",
        result.reproducibility,
    )
    if result.cells is not None:
        cells = np.bincount(result.cell_clusters, minlength=result.n_clusters + 1)[1:]
        add("n_cells", "Cells", "The cells in it.", cells, "", "d")
    if result.isolated:
        marks = np.isin(labels, result.isolated).astype(int)
        add("isolated", "Isolated", "1 if it was chosen to be shown alone.", marks, "", "d")
    return columns + _response_columns(result)


def _response_columns(result: Result) -> list[Column]:
    columns, unit = [], time_unit(result)
    for number, (name, best) in enumerate(result.responses.items(), 1):
        plain = f"Pearson's correlation of its unsmoothed mean trace with {name}."
        delay = f"The lag of that, in {unit}; positive when the cluster follows {name}."
        chance = f"The chance that an unrelated trace fits {name} so well at any lag; uncorrected."
        for key, identifier, meaning, values, digits in [
            ("r", "correlation", plain, result.stimulus_correlations[name], ".2f"),
            ("best r", "best_correlation", f"The strongest with {name} over lags.", best.r, ".2f"),
            ("lag", "lag", delay, best.lag, ".3g" if unit == "s" else ".0f"),
            ("p", "p_value", chance, best.p, P_VALUE),
        ]:
            title, alias = f"{key}: {name}", f"{identifier}_{number}"
            columns.append(Column(title, title, meaning, values.tolist(), "", digits, alias))
    return columns


def _cluster_means(result: Result, values: NDArray[np.float32]) -> NDArray[np.float64]:
    return np.asarray(np.bincount(result.pixel_labels, values)[1:] / result.sizes)
