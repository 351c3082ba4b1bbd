"""What the tables show of clusters and of cells: a few columns at a time, to fit the panel."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from zclust.clustering.reproducibility import STABLE
from zclust.plugin.model.maps import in_own_units
from zclust.responses import EventResponses, Transients
from zclust.result import Result


class Measure(NamedTuple):
    """A column: its heading, tooltip and format, its values, which to doubt, and their colours."""

    heading: str
    help: str
    form: str
    values: Any
    doubtful: Any = None
    colors: Any = None

    def text(self, number: int) -> str:
        """Return the entry of a cluster or a cell, counted from 1."""
        value = self.values[number - 1]
        return "–" if value != value else format(value, self.form)


class Topic(NamedTuple):
    """A set of columns: "size", "transients", or the "response" or "correlation" with ``name``."""

    kind: str
    name: str = ""

    @property
    def title(self) -> str:
        words = {"size": "Size", "response": "Response to", "correlation": "Correlation with"}
        return f"{words.get(self.kind, 'Transients')} {self.name}".strip()


def topics(result: Result, *, cells: bool) -> list[Topic]:
    """Return the sets of columns that a result has, with the most telling first."""
    responses = result.cell_event_responses if cells else result.event_responses
    return [
        *(Topic("response", kind) for kind in responses),
        *(Topic("correlation", name) for name in result.responses if not cells),
        Topic("size"),
        *[Topic("transients")] * (result.full_rate is not None),
    ]


def cluster_columns(result: Result, topic: Topic) -> Iterator[Measure]:
    """Yield the columns for clusters. The exported table has all at once."""
    yield Measure("#", "The cluster's label and colour.", "d", np.arange(1, result.n_clusters + 1))
    yield Measure("Name", "Double-click to name a cluster.", "s", result.names)
    if (moving := result.follows_movement).any():
        help = (
            "Whether its trace follows the movement of the tissue, so that it may be an artefact."
        )
        yield Measure("Moves", help, "s", np.where(moving, "yes", "").tolist(), moving)
    help = (
        "Reproducibility: how well it is found again from half of the data, from 0 to 1. "
        f"Under {STABLE} it is doubtful."
    )
    yield Measure("Repeats", help, ".2f", result.reproducibility, result.reproducibility < STABLE)
    if topic.kind == "response":
        yield from _response(result.event_responses[topic.name], result)
    elif topic.kind == "correlation":
        yield from _correlation(result, topic.name)
    elif topic.kind == "transients" and result.transients is not None:
        yield from _transients(result.transients, result)
    else:
        yield from _size(result)


def cell_columns(result: Result, topic: Topic) -> Iterator[Measure]:
    """Yield the columns for cells."""
    yield Measure("Cell", "The cell's id, and its cluster's colour.", "s", result.cell_ids)
    clusters = np.where(result.cell_clusters, result.cell_clusters, np.nan)
    yield Measure("Cluster", "The cluster that it belongs to, if any.", ".0f", clusters)
    if topic.kind == "response":
        yield from _response(result.cell_event_responses[topic.name], result)
    elif topic.kind == "transients" and result.cell_transients is not None:
        yield from _transients(result.cell_transients, result)
    elif result.has_pixels:
        yield Measure("Pixels", "How many binned pixels it has.", ",d", result.cell_sizes)
        yield Measure("Found by", "Where its outline came from.", "s", result.cell_found_by)


def with_types(columns: Iterable[Measure], types: Any, palette: Any) -> list[Measure]:
    """Return some columns, with the study's types (NaN for none) if there are any."""
    listed = list(columns)
    if types is not None:
        colors = np.vstack([np.full(3, np.nan), palette])[np.nan_to_num(types).astype(int)]
        help = "Its type of response in the study, and that type's colour."
        listed.insert(2, Measure("Type", help, ".0f", types, colors=colors))
    return listed


def _size(result: Result) -> Iterator[Measure]:
    if result.n_cells:
        yield Measure("Cells", "How many cells it has.", ",d", result.cell_counts)
    else:
        yield Measure("Pixels", "How many binned pixels it has.", ",d", result.sizes)
    if result.areas is not None:
        yield Measure("µm²", "Its area, over all planes.", ",.0f", result.areas)
    help = "The mean correlation of a member's fitted curve with the other members'."
    yield Measure("Agree", help, ".2f", result.agreement)


def _response(response: EventResponses, result: Result) -> Iterator[Measure]:
    unit, in_percent = _dff_unit(result)
    help = f"The peak of the average over trials, in {unit}, less the baseline before the onset."
    yield Measure("Peak", help, "+.1%" if in_percent else "+.3g", response.peak)
    help = f"The time from the onset to half of that peak, in {_unit(result)}s."
    yield Measure("Latency", help, ".3g", response.latency)
    help = "Reliability: the mean correlation between two trials."
    yield Measure("Trial r", help, "z.2f", response.reliability)


def _correlation(result: Result, name: str) -> Iterator[Measure]:
    best = result.responses[name]
    help = f"The strongest correlation of its mean trace with {name}, over all delays."
    yield Measure("Best r", help, "+.2f", best.r)
    help = f"That delay, in {_unit(result)}s: positive when the cluster follows."
    yield Measure("Lag", help, "z.3g", best.lag)
    help = (
        "The chance of so strong a correlation, at any delay, if the two are unrelated. It is "
        "corrected for the number of clusters."
    )
    yield Measure("p", help, ".2g", best.p_adjusted)


def _transients(found: Transients, result: Result) -> Iterator[Measure]:
    yield Measure("Rate", f"Transients in each {_unit(result)}.", ".2g", found.rate)
    unit, in_percent = _dff_unit(result)
    yield Measure(
        "Size", f"Their mean peak, in {unit}.", ".0%" if in_percent else ".3g", found.size
    )
    help = f"Their mean width at half of the peak, in {_unit(result)}s."
    yield Measure("Width", help, ".3g", found.duration)


def _dff_unit(result: Result) -> tuple[str, bool]:
    return ("the table's units", False) if in_own_units(result) else ("ΔF/F", True)


def _unit(result: Result) -> str:
    return "second" if result.fit.time_unit == "s" else "frame"
