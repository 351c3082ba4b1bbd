"""PsychoPy's tables: a row per trial, with when each component started and stopped."""

import re
from dataclasses import replace

from zclust.readers.tables.table import Table
from zclust.readers.tables.values import is_missing
from zclust.responses.tables.event_table import MAX_KINDS, kind_columns
from zclust.wording import listing

# What PsychoPy adds to the experimenter's conditions. Loops and components put a dot in a name.
_BOOKKEEPING = re.compile(
    r".*\..*|this[A-Z]\w*|notes|participant|session|date|exp[A-Z]\w*|psychopyVersion|frameRate|OS"
)


def as_event_table(table: Table) -> Table:
    """Return PsychoPy's table with a row for each showing of a component; others as they are."""
    components = [name[: -len(".started")] for name in table.columns if name.endswith(".started")]
    if not components:
        return table

    def times(name: str) -> list[str]:
        cells = table.columns.get(name, [""] * len(table.lines))
        return ["" if cell == "None" or is_missing(cell) else cell for cell in cells]

    components = [component for component in components if any(times(f"{component}.started"))]
    conditions = [
        name
        for name in table.columns
        if not _BOOKKEEPING.fullmatch(name) and len(set(table.words(name)) - {""}) > 1
    ]
    few = [
        name for name in conditions if len(set(table.words(name))) * len(components) <= MAX_KINDS
    ]
    sources = kind_columns(table, few)
    source = sources[0] if len(sources) == 1 else None
    words = table.words(source) if source else [""] * len(table.lines)
    if source and not table.is_text(source):
        words = [word and f"{source} = {word}" for word in words]
    rows = [
        (line, onset, offset, f"{component}: {word}" if word else component)
        for component in components
        for line, onset, offset, word in zip(
            table.lines,
            times(f"{component}.started"),
            times(f"{component}.stopped"),
            words,
            strict=True,
        )
        if onset or offset
    ]
    if not rows:
        return table
    table.note(
        "table_clock_assumed",
        "Took PsychoPy's clock to start with the recording's first frame. If the recording began "
        "later, subtract that time from the columns '.started' and '.stopped'.",
    )
    if unused := [repr(name) for name in conditions if name != source]:
        table.note(
            "table_columns_left_out",
            f"Left out {listing(unused)}. To tell events apart by such a column, call it "
            "'condition'.",
        )
    lines, *columns = map(list, zip(*rows, strict=True))
    names = ("onset (s)", "offset (s)", "name")
    return replace(table, columns=dict(zip(names, columns, strict=True)), lines=lines)
