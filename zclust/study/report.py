"""A study's report: one page that needs no other file and runs no script."""

import base64
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import pandas as pd

from zclust.figures.report import style_sheet
from zclust.responses import RESPONSE_MEASURES
from zclust.study.comparisons import SIGNIFICANCE
from zclust.study.figures import FIGURES, type_colors
from zclust.study.findings import factor_of, measure_title, number_text, type_title
from zclust.study.model import Study
from zclust.wording import counted

_PIXELS_PER_POINT = 2  # on a screen, where a figure's 7-point text would be too small


@dataclass(frozen=True)
class _Row:
    cells: list[object]
    marked: bool = False
    color: str = ""


@dataclass(frozen=True)
class _Table:
    """``words`` are the heads of the columns that hold no numbers."""

    heads: list[str]
    words: list[str]
    rows: list[_Row]


def report(study: Study, pictures: dict[str, tuple[bytes, float]]) -> bytes:
    """Return the page, given each figure's PNG and its width in points."""
    import jinja2

    template = jinja2.Template(
        files(__package__).joinpath("report.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    figures = [
        {
            "data": base64.b64encode(png).decode(),
            "width": round(_PIXELS_PER_POINT * width),
            "title": FIGURES[name][1],
            "caption": FIGURES[name][2],
        }
        for name, (png, width) in pictures.items()
    ]
    page: str = template.render(
        study=study,
        style=style_sheet(),
        figures=figures,
        types=_types(study),
        comparisons=_comparisons(study),
        recordings=_recordings(study),
    )
    return page.encode("utf-8", "replace")


def _shown(value: Any, factor: int = 1) -> str:
    return "–" if pd.isna(value) else number_text(value * factor)


def _types(study: Study) -> _Table:
    measures, total = ("share", *RESPONSE_MEASURES), study.animals["animal"].nunique()
    heads = ["Type", "Responds to", "Animals", "Sources", "Reproducibility"]
    rows = []
    for row, color in zip(study.types.to_dict("records"), type_colors(study), strict=True):
        cells = [
            row["type"],
            row["responds_to"],
            f"{row['n_animals']} of {total}",
            row["n_sources"],
        ]
        cells += [
            _shown(row["reproducibility"]),
            *(_shown(row[name], factor_of(name, study)) for name in measures),
        ]
        rows.append(_Row(cells, color=color))
    return _Table([*heads, *(measure_title(name, study) for name in measures)], heads[:2], rows)


def _comparisons(study: Study) -> _Table:
    words = ["Type", "Measure", "Condition", "Reference", "Design"]
    heads = [*words, "Animals", "Difference", "95% CI", "Hedges' g", "p", "Corrected p", "Note"]
    rows = []
    for row in study.comparisons.to_dict("records"):
        measure, factor = row["measure"], factor_of(row["measure"], study)
        low, high = (_shown(row[end], factor) for end in ("ci_low", "ci_high"))
        cells = [type_title(row["type"]), measure_title(measure, study)]
        cells += [row["condition"], row["reference"], row["design"]]
        cells += [f"{row['n']}, {row['n_reference']}", _shown(row["difference"], factor)]
        cells += ["–" if pd.isna(row["ci_low"]) else f"{low} to {high}"]
        cells += [*(_shown(row[name]) for name in ("effect_size", "p", "p_adjusted")), row["note"]]
        rows.append(_Row(list(cells), marked=row["p_adjusted"] < SIGNIFICANCE))
    return _Table(heads, [*words, "Note"], rows)


def _recordings(study: Study) -> _Table:
    heads = [
        "StudyRecording",
        "Animal",
        "Condition",
        "Sources",
        "With a type",
        "Failure or warnings",
    ]
    rows = []
    for each in study.recordings:
        counts = [counted(len(each.types), each.source_name), f"{(each.types > 0).sum():,}"]
        trouble = each.error or ", ".join(dict.fromkeys(notice.code for notice in each.warnings))
        cells = [each.name, each.animal, each.condition, *(["–"] * 2 if each.error else counts)]
        rows.append(_Row([*cells, trouble], marked=bool(each.error)))
    return _Table(heads, [*heads[:3], heads[-1]], rows)
