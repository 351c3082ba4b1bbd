"""report.html: one page that needs no other file and runs no script."""

import base64
import math
from collections import Counter
from functools import cache
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from zclust.figures import gallery
from zclust.figures.finding import BACKGROUND_NOTE, finding
from zclust.figures.methods import methods_paragraph, references
from zclust.figures.overview import leading_clusters
from zclust.figures.style import COLUMN, minus, p_text
from zclust.figures.table import P_VALUE, Column, cluster_table, halves, median_r_squared
from zclust.result import Result
from zclust.settings import Settings
from zclust.wording import counted

if TYPE_CHECKING:
    import jinja2

_ORIGINS = {
    "activity": "found by their activity",
    "mean image": "from the mean image",
    "given": "given",
    "drawn": "drawn by hand",
}
_NAMING = "cluster", "name", "color"
_MOST_ROWS = 300  # of a table on the page; clusters.csv has all


def write(result: Result, path: Path) -> None:
    """Write the finding, the warnings, the figures, the tables, the methods and the settings."""
    methods, groups = methods_paragraph(result), _groups(result)
    page = _template("report.html").render(
        result=result,
        source=result.fit.source,
        style=style_sheet(),
        finding=finding(result),
        facts=_facts(result),
        tables=[_table(result, *group, _MOST_ROWS) for group in groups.items()],
        settings=_settings(result.settings),
        methods=methods,
        references=references(methods),
        figures=_figures(result),
    )
    path.write_bytes(page.encode("utf-8", "replace"))


def notebook_view(result: Result) -> str:
    """Return HTML for a notebook: the finding, the warnings and the overview."""
    shown = gallery.FIGURES["overview"].applies(result)
    return _template("notebook.html").render(
        result=result, finding=finding(result), figure=shown and _figure(result, "overview")
    )


def style_sheet() -> str:
    """Return the CSS of a report."""
    return files(__package__).joinpath("report.css").read_text("utf-8")


@cache
def _template(name: str) -> "jinja2.Template":
    import jinja2

    text = files(__package__).joinpath(name).read_text("utf-8")
    template: jinja2.Template = jinja2.Template(
        text, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return template


def _facts(result: Result) -> dict[str, str]:
    fit, curves = result.fit, result.fit.curves
    scores = result.reproducibility[np.isfinite(result.reproducibility)]
    facts = {"Clusters": f"{result.n_clusters:,}, {result.count_origin}"}
    if scores.size:
        facts["Reproducibility"] = (
            f"median {np.median(scores):.2f}, lowest {scores.min():.2f}: the overlap of a cluster "
            f"with its match in {halves(result)} alone"
        )
    elif result.n_clusters:
        facts["Reproducibility"] = "Not measured for this result"
    removed = result.background_removed
    facts["Background"] = (
        f"A {removed} background was set aside only to find the clusters. " * (removed != "none")
        + BACKGROUND_NOTE
    )
    if fit.rois is not None:
        origins = Counter(result.cell_found_by)
        facts["Cells"] = ", ".join(f"{n:,} {_ORIGINS[by]}" for by, n in origins.items()) or "None"
        if result.cell_diameter is not None:
            facts["Cells"] += f"; about {result.cell_diameter:.3g} pixels across"
    if result.has_pixels:
        facts["Mask"] = f"{counted(result.n_pixels, 'pixel')}, {fit.mask.mean():.1%} of the image"
        facts["Mask"] += f"; {result.n_unlabelled:,} in no cluster" * bool(result.n_unlabelled)
        facts["Analysed"] = fit.grid.describe()
    facts["Fit"] = (
        f"{curves.n_basis} basis functions explain {median_r_squared(result):.0%} of the median "
        f"{result.unit_name}'s variance"
    )
    if result.events:
        kinds = Counter(event.name for event in result.events)
        facts["Events"] = "; ".join(f"{name}: {counted(n, 'trial')}" for name, n in kinds.items())
    if (full_rate := result.full_rate) is not None and result.n_clusters:
        facts["Full-rate traces"] = f"{counted(len(full_rate.times), 'frame')}, raw and as ΔF/F"
        if lacking := int(np.isnan(full_rate.dff).all(axis=1).sum()):
            facts["Full-rate traces"] += (
                f"; no ΔF/F for {counted(lacking, 'cluster')} with a baseline near or below the "
                "camera offset"
            )
    if (stability := result.stability) is not None:
        seeds = " and ".join(f"{index:.2f}" for index in stability.seeds)
        facts["Stability"] = (
            f"{seeds} against other seeds; {stability.halves:.2f} between odd and even frames "
            "(adjusted Rand index: 1 is identical, 0 is chance)"
        )
    elif fit.clustering.stability is not None:
        facts["Stability"] = "Measured for another labelling only. Run again to measure this one."
    return facts


def _figures(result: Result) -> dict[str, dict[str, Any]]:
    return {
        name: _figure(result, name)
        for name, entry in gallery.FIGURES.items()
        if entry.applies(result)
    }


def _figure(result: Result, name: str) -> dict[str, Any]:
    entry, png = gallery.FIGURES[name], gallery.png(result, name)
    return {
        "title": entry.title,
        "caption": entry.caption if isinstance(entry.caption, str) else entry.caption(result),
        "data": base64.b64encode(png.content).decode("ascii"),
        "wide": png.width > 1.4 * COLUMN,
    }


def _groups(result: Result) -> dict[str, list[Column]]:
    """Return the columns that are worth their room, by group. Names are, once there is one."""
    usual = {"name": "", "n_components": 1, "movement_artefact": 0}
    groups: dict[str, list[Column]] = {}
    for column in cluster_table(result):
        if column.key not in usual or any(value != usual[column.key] for value in column.values):
            groups.setdefault(column.group, []).append(column)
    keys = [column for column in groups[""] if column.key in _NAMING]
    return {title: columns if not title else keys + columns for title, columns in groups.items()}


def _table(result: Result, title: str, columns: list[Column], most: int) -> dict[str, Any]:
    rows = [label - 1 for label in leading_clusters(result, most)]
    cells = [_cells(column, rows) for column in columns]
    return {
        "title": title,
        "columns": columns,
        "explained": [column for column in columns if column.key not in _NAMING],
        "rows": ["".join(row) for row in zip(*cells, strict=True)],
    }


def _cells(column: Column, rows: list[int]) -> list[str]:
    """Return the HTML of some of a column's cells."""
    values, digits = [column.values[row] for row in rows], column.digits
    if column.key == "color":
        swatch = '<td><span class="swatch" style="background: {0}" title="{0}"></span></td>'
        return [swatch.format(value) for value in values]
    if column.key == "name":
        return [f'<td class="name">{escape(value)}</td>' for value in values]
    if column.key == "movement_artefact":
        return ['<td class="marked">yes</td>' if value else "<td></td>" for value in values]
    if digits.endswith("g"):  # One number of decimals for the column, from its largest value.
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0) or 1
        digits = f",.{max(0, int(digits[-2]) - 1 - math.floor(math.log10(largest)))}f"

    def text(value: float) -> str:
        if not math.isfinite(value):
            return "–"
        if digits == P_VALUE:
            return escape(p_text(value))
        return minus(format(value, digits if digits.endswith("d") else f"z{digits}"))

    return [f"<td>{text(value)}</td>" for value in values]


def _settings(settings: Settings) -> list[tuple[str, str, str, bool]]:
    """Return each setting's title, name and value, and whether that is not the default."""
    defaults, rows = Settings(), []
    for name in settings.flag_names():
        value = getattr(settings, name)
        if value is not None:
            text = ("yes" if value else "no") if isinstance(value, bool) else settings.text(name)
            title = str(Settings.model_fields[name].title)
            rows.append((title, name, text, value != getattr(defaults, name)))
    return rows
