"""Mistakes in a study table, found without reading any recording."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

from zclust.batch.ledger import outlines_file
from zclust.errors import InputError, SettingsError
from zclust.paths import folded_name
from zclust.settings import Settings
from zclust.study.comparisons import MIN_ANIMALS
from zclust.study.table import Row
from zclust.wording import counted

# The settings by which two rows can take different data from one file.
_PARTS = ("channel", "plane", "position", "cycle", "frames", "crop", "dataset")
# difflib's ratio above which a column is a misspelt setting: "stimulis" is, and "date" is not.
_SIMILAR = 0.8


@dataclass(frozen=True)
class Problem:
    """A mistake, in a row (from 0; None for the whole table) and a column."""

    row: int | None
    column: str
    message: str


def default_settings(settings: Settings | None) -> Settings:
    """Return the settings that a study's rows start from."""
    return Settings(preset="activity") if settings is None else settings


def check_rows(rows: Sequence[Row], settings: Settings | None = None) -> list[Problem]:
    """Return every mistake in a study's rows, in their order. A table fit to run has none."""
    if not rows:
        return [Problem(None, "recording", "The table has no rows. Add one for each recording.")]
    settings = default_settings(settings)
    problems = [
        *_misspelt_columns(rows),
        *(each for index, row in enumerate(rows) for each in _in_row(index, row, settings)),
        *_listed_twice(rows, settings),
        *_spelt_two_ways(rows, "animal"),
        *_spelt_two_ways(rows, "condition"),
        *_misspelt_conditions(rows),
    ]
    return sorted(problems, key=lambda each: -1 if each.row is None else each.row)


def refuse_mistakes(rows: Sequence[Row], settings: Settings) -> None:
    """Raise an error that lists all the mistakes, if there are any."""
    if problems := check_rows(rows, settings):
        lines = (
            f"  {'' if each.row is None else f'Row {each.row + 1}: '}{each.message}"
            for each in problems
        )
        raise InputError(
            f"The study table has {counted(len(problems), 'mistake')}, and nothing was analysed. "
            "Rows count from the first below the header.\n" + "\n".join(lines)
        )


def _misspelt_columns(rows: Sequence[Row]) -> Iterator[Problem]:
    known = Settings.flag_names()
    for name in dict.fromkeys(name for row in rows for name in row.settings):
        if name == "types":
            yield Problem(None, name, "One set of types serves all rows. Give it with --types.")
        elif name not in known and (near := difflib.get_close_matches(name, known, 1, _SIMILAR)):
            yield Problem(None, name, f"There is no setting {name!r}. Did you mean {near[0]!r}?")


def _in_row(index: int, row: Row, settings: Settings) -> Iterator[Problem]:
    for column, cell in (
        ("recording", row.paths),
        ("animal", row.animal),
        ("condition", row.condition),
    ):
        if not cell:
            yield Problem(index, column, f"The {column} is blank. Fill it in.")
    files = [("recording", path) for path in row.paths]
    try:
        files += row.applied_to(settings).files().items()
    except SettingsError as error:
        column = next((name for name in row.changes if str(error).startswith(name)), "")
        yield Problem(index, column, str(error))
    for column, path in files:
        if not (outlines_file(path) if column == "rois" else path).exists():
            start = " Paths start from the table's folder." * (
                column in ("recording", *row.changes)
            )
            yield Problem(index, column, f"{path} does not exist.{start}")


def _listed_twice(rows: Sequence[Row], settings: Settings) -> Iterator[Problem]:
    first: dict[object, int] = {}
    for index, row in enumerate(rows):
        try:
            own = row.applied_to(settings)
            files = frozenset(_identity(path) for path in row.paths)
            key = files, own.rois and own.rois.resolve(), *(getattr(own, name) for name in _PARTS)
        except (OSError, SettingsError):
            continue
        if files and first.setdefault(key, index) != index:
            message = (
                f"{row.paths[0].name} is in row {first[key] + 1} already. Remove one, or give each "
                "its own frames, plane or position."
            )
            yield Problem(index, "recording", message)


def _identity(path: Path) -> object:
    status = path.stat()
    # Some network drives number all their files 0.
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _spelt_two_ways(rows: Sequence[Row], column: str) -> Iterator[Problem]:
    first: dict[str, int] = {}
    for index, row in enumerate(rows):
        name = getattr(row, column)
        earlier = first.setdefault(_plain(name), index)
        if name != (other := getattr(rows[earlier], column)):
            message = f"The {column} {name!r} is {other!r} in row {earlier + 1}. Spell both alike."
            yield Problem(index, column, message)


def _plain(name: str) -> str:
    """Return a name without its case, a closing stop or ".0", or whatever joins its words."""
    name = re.sub(r"[.,;]$|(?<=\d)\.0$", "", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"(?<=[^\W\d_])[\s_-]+(?=\w)|(?<=\w)[\s_-]+(?=[^\W\d_])", "", name)


def _misspelt_conditions(rows: Sequence[Row]) -> Iterator[Problem]:
    """Name a condition that is too rare to be tested, and one slip of the hand from a commoner."""
    animals = {row.condition: set[str]() for row in rows}
    for row in rows:
        animals[row.condition].add(row.animal)
    for usual, rare in permutations(animals, 2):
        counts = len(animals[rare]), len(animals[usual])
        later = list(animals).index(rare) > list(animals).index(usual)
        rarer = counts[0] < counts[1] or (counts == (1, 1) and later)
        if rarer and counts[0] < MIN_ANIMALS and _one_slip_apart(rare, usual):
            message = (
                f"The condition {rare!r} looks like a misspelling of {usual!r}. Correct it or, if "
                "both are meant, give them names that differ more."
            )
            for index, row in enumerate(rows):
                if row.condition == rare:
                    yield Problem(index, "condition", message)


def _one_slip_apart(first: str, second: str) -> bool:
    """Say whether one letter of a word is added, changed, or swapped with its neighbour.

    Digits, signs and very short words tell conditions apart on purpose: "drug A", "Cre+".
    """
    words = [re.findall(r"[^\W\d_]+|\S", folded_name(name)) for name in (first, second)]
    differing = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
    if len(words[0]) != len(words[1]) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < 3:
        return False
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    swapped = short[:at] + short[at : at + 2][::-1] + short[at + 2 :]
    return long[at + 1 :] in (short[at:], short[at + 1 :]) or swapped == long
