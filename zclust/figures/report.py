"""report.html: one page that needs no other file and runs no script."""

import base64
import math
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from zclust.figures import gallery
from zclust.figures.methods import BACKGROUNDS, methods_paragraph, references
from zclust.figures.style import COLUMN
from zclust.figures.table import P_VALUE, Column, cluster_table
from zclust.result import Result
from zclust.result.partitions import Level
from zclust.settings import Settings
from zclust.wording import counted


def write(result: Result, path: Path) -> None:
    """Write the warnings, the figures, the cluster table, the settings and the methods."""
    import jinja2

    template = jinja2.Template(
        files(__package__).joinpath("report.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    columns = [column for column in cluster_table(result) if _tells(column)]
    methods = methods_paragraph(result)
    page = template.render(
        result=result,
        source=result.fit.source,
        facts=_facts(result),
        figures=_figures(result),
        columns=columns,
        rows=[[_cell(column, row) for column in columns] for row in range(result.n_clusters)],
        settings=_settings(result.settings),
        methods=methods,
        references=references(methods),
    )
    path.write_bytes(page.encode("utf-8", "replace"))


def _facts(result: Result) -> dict[str, str]:
    fit = result.fit
    scores, evidence = result.reproducibility[np.isfinite(result.reproducibility)], fit.evidence
    source = f"from {counted(result.g, 'mixture component')}"
    if isinstance(result.partition, Level):
        source = f"where the recommended number is {result.recommended_clusters}"
        if result.n_clusters == result.recommended_clusters:
            source = "as recommended"
    facts = {"Clusters": f"{result.n_clusters}, {source}"}
    if scores.size:
        facts["Reproducibility"] = (
            f"median {np.median(scores):.2f}, lowest {scores.min():.2f}: the overlap of a cluster "
            "with its match in half of the frames"
        )
    elif result.n_clusters:
        facts["Reproducibility"] = "Not measured. Run the analysis again to measure it."
    if evidence is not None:
        facts["Background"] = BACKGROUNDS[evidence.background].capitalize()
    if evidence is not None and evidence.cell_diameter is not None:
        facts["Cells"] = (
            f"{result.cells_active.sum()} active and {evidence.n_silent} from the mean image, "
            f"about {evidence.cell_diameter:.3g} pixels across"
        )
    facts |= {
        "Mask": f"{counted(result.n_pixels, 'pixel')}, {fit.mask.mean():.1%} of the image"
        + f"; {result.n_unlabelled:,} of them in no cluster" * bool(result.n_unlabelled),
        "Analysed": fit.grid.describe(),
        "Fit": f"{fit.n_basis} basis functions explain {np.median(fit.r_squared):.0%} of the "
        "median pixel's variance",
    }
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
    elif fit.stability is not None:
        facts["Stability"] = "Measured for another labelling only. Run again to measure this one."
    return facts


def _figures(result: Result) -> list[dict[str, Any]]:
    figures = []
    for name, entry in gallery.FIGURES.items():
        if entry.applies(result):
            png = gallery.png(result, name)
            data = base64.b64encode(png.content).decode("ascii")
            caption = entry.caption if isinstance(entry.caption, str) else entry.caption(result)
            wide = png.width > 1.4 * COLUMN
            figures.append({"title": entry.title, "caption": caption, "data": data, "wide": wide})
    return figures


def _tells(column: Column) -> bool:
    """Say whether a column is worth its room: names are, once there is one."""
    usual = {"name": "", "n_components": 1}
    return column.key not in usual or any(value != usual[column.key] for value in column.values)


def _cell(column: Column, row: int) -> str:
    value = column.values[row]
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return "–"
    digits = column.digits
    if digits == P_VALUE:  # Smaller values are beyond what the calibration can vouch for.
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if digits.endswith("g"):  # One number of decimals for the column, from its largest value.
        largest = np.nanmax(np.abs(column.values)) or 1
        digits = f",.{max(0, int(digits[-2]) - 1 - math.floor(math.log10(largest)))}f"
    return format(value, digits if digits.endswith("d") else f"z{digits}").replace("-", "−")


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
