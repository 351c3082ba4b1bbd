"""Phrases that messages, pages and the window share."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath


def counted(number: int, noun: str) -> str:
    """Return a number and its noun, such as "1 cluster" or "1,200 pixels"."""
    return f"{number:,} {noun}{'s' * (int(number) != 1)}"


def listing(items: Iterable[object], limit: int = 4) -> str:
    """Return the first few items, with files by their names, and how many more there are."""
    words = [item.name if isinstance(item, PurePath) else str(item) for item in items]
    rest = len(words) - limit
    return ", ".join(words[:limit]) + (f" and {rest:,} more" if rest > 0 else "")


def are(items: Sequence[object], state: str) -> str:
    """Return a sentence such as "a.tif is missing." or "a.tif, b.tif are missing."."""
    return f"{listing(items)} {'is' if len(items) == 1 else 'are'} {state}."
